"""The stationary law of any model, from its speed density exp(∫2μ/σ² dx)/σ² on an adaptive grid."""

import math

import numpy as np
from numpy.polynomial import legendre

from amle._arrays import Floats
from amle._errors import ModelError
from amle._kernels.rules import rule
from amle._law.line import Line
from amle._law.process import Process
from amle._modelling.model import refuse_inputs

_NODES = 8
_REACH, _FIRST_WIDTH = 60.0, 0.125  # in the line's coordinate v, so scales from 1e-26 to 1e26 are seen
_REACH_TO_A_NONZERO_END = 20.0  # nearer than this, x cannot tell its distance from the end
_FARTHEST = 600.0  # for a draw from a tail
_MOST_STRETCHES = 4
_NEGLIGIBLE = 50.0  # in log density
_MOST_CHANGE, _LEAST_CELLS, _MOST_CELLS = 1.0, 64, 50_000
_MOST_ROUGHNESS, _FINEST = 1e-7, 1e-4  # the highest term of a cell's log density, and a cell's share of the first width


class StationaryLaw:
    """Nodes ``x`` with probabilities ``weights``. Power-law tails beyond them are extrapolated."""

    @np.errstate(all="ignore")
    def __init__(self, process: Process, line: Line, width: float = _FIRST_WIDTH) -> None:
        self.process, self.line = process, line
        left, right = (
            min(_REACH if end == 0 or math.isinf(end) else _REACH_TO_A_NONZERO_END, abs(limit))
            for end, limit in zip(line.ends, line.limits, strict=True)
        )
        edges = self._valid_part(width * np.arange(-(left // width), right // width + 1))
        anchor = None
        for rounds_left in reversed(range(80)):
            log_density, at_edges, anchor, roughness = self._log_density(edges, anchor)
            both = np.column_stack([log_density, at_edges[:-1], at_edges[1:]])
            top, change = np.fmax.reduce(both, axis=1) - np.nanmax(both), np.ptp(both, axis=1)
            is_rough = (
                (roughness > _MOST_ROUGHNESS) & (np.diff(edges) > _FINEST * width) & (len(edges) < _MOST_CELLS / 4)
            )
            split = ((change > _MOST_CHANGE) | is_rough & (width <= _FIRST_WIDTH)) & (top + change > -_NEGLIGIBLE)
            if not split.any() and (top > -_NEGLIGIBLE).sum() < _LEAST_CELLS:
                split = top > -_NEGLIGIBLE
            if not split.any() or len(edges) > _MOST_CELLS or not rounds_left:
                break
            edges = np.unique(np.concatenate([edges, (edges[:-1] + edges[1:])[split] / 2]))
        self.edges, self.v = edges, _nodes(edges).ravel()
        self.x = line.at(self.v).x
        self.widths = np.outer(np.diff(edges), rule(_NODES).weights).ravel()
        self.density = np.nan_to_num(np.exp(log_density - np.nanmax(log_density))).ravel()
        mass = self._integral(self.density)
        if split.any() or not 0 < mass < math.inf:
            raise _no_law(process, "its paths drift off to an end of the domain or to infinity")
        self.density /= mass
        self.weights = self.density * self.widths
        self.log_at_edges = at_edges - np.nanmax(log_density) - math.log(mass)

    @np.errstate(all="ignore")
    def expectation(self, values: Floats) -> float:
        """Of a function with these values at ``x``; infinite or NaN if the integral diverges."""
        return self._integral(np.where(self.density > 0, values * self.density, 0))

    def draws(self, random: np.random.Generator, count: int) -> Floats:
        (below, lower_decay), (above, upper_decay) = self._tails(self.density)
        cumulative = below + np.concatenate([[0], np.cumsum(self.weights)])
        limits = self.edges[0] + np.concatenate([[0], np.cumsum(self.widths)])
        chance = random.random(count) * (cumulative[-1] + above)
        v = np.interp(chance, cumulative, limits)
        low, high = chance < below, chance > cumulative[-1]
        v[low] += np.log(chance[low] / below) / lower_decay
        v[high] -= np.log1p((cumulative[-1] - chance[high]) / above) / upper_decay
        ends = self.line.ends
        return np.clip(self.line.at(np.clip(v, -_FARTHEST, _FARTHEST)).x, *np.nextafter(ends, ends[::-1]))

    def _valid_part(self, edges: Floats) -> Floats:
        """The run of edges around the centre at which the formulas are defined and do not overflow."""
        invalid = edges[~(np.abs(self.line.at(edges).pull) < 1e250) & (edges != 0)]
        valid = edges[
            (invalid[invalid < 0].max(initial=-np.inf) < edges) & (edges < invalid[invalid > 0].min(initial=np.inf))
        ]
        if len(valid) < 3:
            raise _no_law(self.process, "the diffusion is not positive in its domain")
        return valid

    def _log_density(self, edges: Floats, anchor: float | None) -> tuple[Floats, Floats, float, Floats]:
        """At the nodes and the edges, the mode, and each cell's roughness.

        The sums run outwards from the mode, lest the tails swamp it.
        """
        abscissas, weights, running = rule(_NODES)
        gains = self.line.at(_nodes(edges)).pull * np.diff(edges)[:, None]
        rises = gains @ weights
        if anchor is None:
            turns = np.flatnonzero((rises[:-1] > 0) & (rises[1:] <= 0)) + 1
            anchor = float(edges[turns[np.argmin(np.abs(edges[turns]))]]) if len(turns) else 0.0
        home = int(np.argmin(np.abs(edges - anchor)))
        potential = np.concatenate([-np.cumsum(rises[:home][::-1])[::-1], [0], np.cumsum(rises[home:])])
        within = abscissas * (gains @ running[0].T)
        from_right = (np.arange(len(rises)) < home)[:, None]
        at_nodes = np.where(from_right, potential[1:, None] + (within - rises[:, None]), potential[:-1, None] + within)
        highest = weights * legendre.legval(2 * abscissas - 1, np.eye(_NODES)[-1])
        return at_nodes, potential, float(edges[np.nanargmax(potential)]), np.abs(gains @ highest)

    def _integral(self, integrand: Floats) -> float:
        total = float(integrand @ self.widths) + sum(tail for tail, _ in self._tails(integrand))
        return total

    def _tails(self, integrand: Floats) -> list[tuple[float, float]]:
        """The integral beyond each end of the grid, and the rate at which the integrand decays there."""
        tails, size = [], np.abs(integrand) @ self.widths
        for outer, inner, edge in ((0, 2 * _NODES, self.edges[0]), (-1, -2 * _NODES, self.edges[-1])):
            tail, decay = 0.0, 1.0
            if abs(integrand[outer]) > 1e-14 * size:
                decay = np.log(abs(integrand[inner] / integrand[outer])) / abs(self.v[inner] - self.v[outer])
                tail = (
                    integrand[outer] * np.exp(-decay * abs(edge - self.v[outer])) / decay
                    if decay > 1e-6
                    else integrand[outer] * math.inf
                )
            tails.append((tail, decay))
        return tails


def stationary_law(process: Process, state: float | None = None, within_domain: bool = True) -> StationaryLaw:
    """Between the walls around ``state``; or else in the first stretch that has such a law."""
    refuse_inputs(process.model, "stationary law")
    states = process.likely_states() if state is None else np.array([state])
    failure = _no_law(process, "the diffusion is not positive in its domain")
    for _ in range(_MOST_STRETCHES):
        if not len(states):
            break
        line = process.line(process.walls(states[0], within_domain), states[0], _width(process, states[0]))
        try:
            return StationaryLaw(process, line)
        except ModelError as error:
            failure, states = error, states[(states < line.lower) | (states > line.upper)]
    raise failure


@np.errstate(all="ignore")
def _width(process: Process, state: float) -> float:
    """About how far from this state the speed density changes by a factor of e, if that is less than 1."""
    distances = np.geomspace(1e-30, 1, 61)
    x = state + np.outer([-1, 1], distances)
    is_far = ~(np.abs(process.drift(x) / process.diffusion(x) ** 2).max(axis=0) * distances < 1)
    return max(float(distances[is_far].min(initial=1)), 1e-9 * abs(state))


def _no_law(process: Process, cause: str) -> ModelError:
    return ModelError(f"The model {process} has no stationary law: {cause}.")


def _nodes(edges: Floats) -> Floats:
    return edges[:-1, None] + np.outer(np.diff(edges), rule(_NODES).abscissas)
