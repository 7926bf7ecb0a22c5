"""The stationary law of any model, from its speed density exp(∫2μ/σ² dx)/σ² on an adaptive grid."""

import math

import numpy as np

from amle._arrays import Flags, Floats
from amle._errors import ModelError
from amle._kernels.rules import rule
from amle._law.process import Process

_NODES = 8
_REACH, _FIRST_WIDTH = 60.0, 0.125  # in a logarithmic coordinate v, so scales from 1e-26 to 1e26 are seen
_REACH_TO_A_NONZERO_END = 20.0  # nearer than this, x cannot tell its distance from the end
_NEGLIGIBLE = 50.0  # in log density
_MOST_CHANGE, _LEAST_CELLS, _MOST_CELLS = 1.0, 64, 50_000


class StationaryLaw:
    """Nodes ``x`` with probabilities ``weights``. Power-law tails beyond them are extrapolated."""

    @np.errstate(all="ignore")
    def __init__(self, process: Process) -> None:
        self.process = process
        lower, upper = process.domain
        self.on_real_line = math.isinf(lower) and math.isinf(upper)
        left, right = (_REACH if end == 0 or math.isinf(end) else _REACH_TO_A_NONZERO_END for end in (lower, upper))
        edges = self._valid_part(np.arange(-left, right + _FIRST_WIDTH / 2, _FIRST_WIDTH))
        anchor = None
        for rounds_left in reversed(range(80)):
            log_density, at_edges, anchor = self._log_density(edges, anchor)
            both = np.column_stack([log_density, at_edges[:-1], at_edges[1:]])
            top, change = np.fmax.reduce(both, axis=1) - np.nanmax(both), np.ptp(both, axis=1)
            split = (change > _MOST_CHANGE) & (top + change > -_NEGLIGIBLE)
            if not split.any() and (top > -_NEGLIGIBLE).sum() < _LEAST_CELLS:
                split = top > -_NEGLIGIBLE
            if not split.any() or len(edges) > _MOST_CELLS or not rounds_left:
                break
            edges = np.unique(np.concatenate([edges, (edges[:-1] + edges[1:])[split] / 2]))
        self.edges, self.v = edges, _nodes(edges).ravel()
        self.x = self._state(self.v)[0]
        self.widths = np.outer(np.diff(edges), rule(_NODES).weights).ravel()
        self.density = np.nan_to_num(np.exp(log_density - np.nanmax(log_density))).ravel()
        mass = self._integral(self.density)
        if split.any() or not 0 < mass < math.inf:
            raise self._no_law("its paths drift off to an end of the domain or to infinity")
        self.density /= mass
        self.weights = self.density * self.widths

    @np.errstate(all="ignore")
    def expectation(self, values: Floats) -> float:
        """Of a function with these values at ``x``; infinite if the integral diverges."""
        return self._integral(np.where(self.density > 0, values * self.density, 0))

    def draws(self, random: np.random.Generator, count: int) -> Floats:
        cumulative = np.concatenate([[0], np.cumsum(self.weights)])
        limits = self.edges[0] + np.concatenate([[0], np.cumsum(self.widths)])
        return self._state(np.interp(random.random(count) * cumulative[-1], cumulative, limits))[0]

    def _no_law(self, cause: str) -> ModelError:
        return ModelError(f"The model {self.process} has no stationary law: {cause}.")

    def _state(self, v: Floats) -> tuple[Floats, Floats]:
        return (np.sinh(v), np.cosh(v)) if self.on_real_line else self.process.from_line(v)

    def _slope_and_level(self, v: Floats) -> tuple[Floats, Floats]:
        """The log density in v is the integral of the first plus the second."""
        x, stretch = self._state(v)
        diffusion = self.process.diffusion(x)
        return 2 * self.process.drift(x) / diffusion * (stretch / diffusion), np.log(stretch) - 2 * np.log(diffusion)

    def _valid_part(self, edges: Floats) -> Floats:
        """The longest run of edges at which the formulas are defined and do not overflow."""
        slope, level = self._slope_and_level(edges)
        valid: Flags = (np.abs(slope) < 1e250) & np.isfinite(level)
        starts, stops = np.flatnonzero(np.diff(valid, prepend=False, append=False)).reshape(-1, 2).T
        if not len(starts) or (stops - starts).max() < 3:
            raise self._no_law("the diffusion is not positive in its domain")
        longest = np.argmax(stops - starts)
        return edges[starts[longest] : stops[longest]]

    def _log_density(self, edges: Floats, anchor: float | None) -> tuple[Floats, Floats, float]:
        """At the nodes and the edges. The sums run outwards from the mode, lest the tails swamp it."""
        abscissas, weights, running = rule(_NODES)
        slope, level = self._slope_and_level(_nodes(edges))
        gains = slope * np.diff(edges)[:, None]
        rises = gains @ weights
        if anchor is None:
            turns = np.flatnonzero((rises[:-1] > 0) & (rises[1:] <= 0)) + 1
            anchor = float(edges[turns[np.argmin(np.abs(edges[turns]))]]) if len(turns) else 0.0
        home = int(np.argmin(np.abs(edges - anchor)))
        potential = np.concatenate([-np.cumsum(rises[:home][::-1])[::-1], [0], np.cumsum(rises[home:])])
        within = abscissas * (gains @ running[0].T)
        from_right = (np.arange(len(rises)) < home)[:, None]
        at_nodes = np.where(from_right, potential[1:, None] + (within - rises[:, None]), potential[:-1, None] + within)
        at_edges = potential + self._slope_and_level(edges)[1]
        return at_nodes + level, at_edges, float(edges[np.nanargmax(at_edges)])

    def _integral(self, integrand: Floats) -> float:
        total, size = float(integrand @ self.widths), np.abs(integrand) @ self.widths
        for outer, inner, edge in ((0, 2 * _NODES, self.edges[0]), (-1, -2 * _NODES, self.edges[-1])):
            if abs(integrand[outer]) > 1e-14 * size:
                decay = np.log(abs(integrand[inner] / integrand[outer])) / abs(self.v[inner] - self.v[outer])
                if not decay > 1e-6:
                    return math.inf
                total += integrand[outer] * np.exp(-decay * abs(edge - self.v[outer])) / decay
        return total if math.isfinite(total) else math.inf


def _nodes(edges: Floats) -> Floats:
    return edges[:-1, None] + np.outer(np.diff(edges), rule(_NODES).abscissas)
