"""The stationary law as users see it."""

import math
from typing import Any

import numpy as np

from amle._arrays import Floats, Integers
from amle._data.numbers import as_floats, as_probability, generator
from amle._kernels.rules import gauss_legendre
from amle._law.process import Process
from amle._law.stationary import StationaryLaw, stationary_law

_NODES, _NEWTON_STEPS, _AT_A_TIME = 8, 6, 1 << 13
_FARTHEST = 700.0  # in the line's coordinate


class StationaryDistribution:
    """What ``stationary`` returns. Its methods are those of a frozen SciPy distribution."""

    @np.errstate(all="ignore")
    def __init__(self, law: StationaryLaw) -> None:
        self._law, self._line, self._edges, self._logs = law, law.line, law.edges, law.log_at_edges
        abscissas, _ = gauss_legendre(_NODES)
        lengths = np.diff(law.edges)
        gains = law.line.at(law.edges[:-1, None] + np.outer(lengths, abscissas)).pull * lengths[:, None]
        # Within a cell, the log density is a polynomial in the share s of the way across it.
        self._slopes = np.linalg.solve(np.vander(abscissas, increasing=True), gains.T)
        # Beyond the cells, it falls in a straight line: a power law in x.
        self._decays = np.maximum(law.line.at(law.edges[[0, -1]]).pull * [1, -1], 1e-6)
        cells, tails = law.weights.reshape(len(lengths), -1).sum(axis=1), np.exp(self._logs[[0, -1]]) / self._decays
        total = cells.sum() + tails.sum()
        self._logs = self._logs - np.log(total)
        self._below = np.cumsum([tails[0], *cells]) / total
        self._above = np.cumsum([tails[1], *cells[::-1]])[::-1] / total

    def __repr__(self) -> str:
        return f"<Stationary law of {self._law.process}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self._law.process, float(self._line.at(0.0).x))

    def support(self) -> tuple[float, float]:
        """The lowest and the highest state."""
        return self._line.lower, self._line.upper

    def logpdf(self, x: Any) -> Any:
        """The logarithm of the density."""
        return self._on_states(x, lambda v: self._log_density(v) - np.log(self._line.at(v).stretch), -np.inf, -np.inf)

    def pdf(self, x: Any) -> Any:
        """The density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: Any) -> Any:
        """The probability of a state below ``x``."""
        return self._on_states(x, lambda v: self._tail(v, 0), 0, 1)

    def sf(self, x: Any) -> Any:
        """The probability of a state above ``x``."""
        return self._on_states(x, lambda v: self._tail(v, 1), 1, 0)

    @np.errstate(all="ignore")
    def ppf(self, q: Any) -> Any:
        """The quantile: the inverse of ``cdf``."""
        q = as_floats(q, "q")
        result = np.select([q == 0, q == 1], self.support(), np.nan)
        for side, chosen in enumerate(((q > 0) & (q <= 0.5), (q > 0.5) & (q < 1))):
            if chosen.any():
                result[chosen] = self._line.at(self._quantile(1 - q[chosen] if side else q[chosen], side)).x
        return result[()]

    def median(self) -> float:
        """The median."""
        return float(self.ppf(0.5))

    def interval(self, confidence: float) -> tuple[float, float]:
        """The central interval with this probability."""
        tail = (1 - as_probability(confidence, "confidence")) / 2
        return float(self.ppf(tail)), float(self.ppf(1 - tail))

    def mean(self) -> float:
        """The mean: infinite if one tail is too heavy for it, and NaN if both are."""
        centre = self.median()
        return centre + self._law.expectation(self._law.x - centre)

    def var(self) -> float:
        """The variance; infinite if a tail is too heavy for it."""
        mean = self.mean()
        return self._law.expectation((self._law.x - mean) ** 2) if math.isfinite(mean) else abs(mean)

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    def rvs(self, size: Any = None, random_state: Any = None, *, seed: Any = None) -> Any:
        """Independent draws. ``random_state`` or ``seed`` is an integer or a NumPy generator."""
        source = seed if random_state is None else random_state
        random = source if isinstance(source, np.random.RandomState) else generator(source)
        return self.ppf(np.maximum(random.random(size), 1e-300))

    @np.errstate(all="ignore")
    def _on_states(self, x: Any, function: Any, below: float, above: float) -> Any:
        x = as_floats(x, "x")
        result = np.select([x <= self._line.lower, x >= self._line.upper], [below, above], np.nan)
        if (inside := (self._line.lower < x) & (x < self._line.upper)).any():
            v = self._line.locate(x[inside])
            parts = (function(v[first : first + _AT_A_TIME]) for first in range(0, len(v), _AT_A_TIME))
            result[inside] = np.concatenate(list(parts))
        return result[()]

    def _place(self, v: Floats) -> tuple[Integers, Floats, Floats]:
        """The cell, the share of the way across it, and how far the log density falls beyond the cells."""
        cell = np.clip(np.searchsorted(self._edges, v, "right") - 1, 0, len(self._edges) - 2)
        share = np.clip((v - self._edges[cell]) / np.diff(self._edges)[cell], 0, 1)
        return (
            cell,
            share,
            np.maximum((self._edges[0] - v) * self._decays[0], (v - self._edges[-1]) * self._decays[1]).clip(0),
        )

    def _within(self, cell: Integers, share: Floats) -> Floats:
        rise = np.zeros(share.shape)
        for power in range(_NODES, 0, -1):
            rise = (rise + self._slopes[power - 1, cell] / power) * share
        return self._logs[cell] + rise

    def _log_density(self, v: Floats) -> Floats:
        cell, share, fall = self._place(v)
        return self._within(cell, share) - fall

    def _tail(self, v: Floats, side: int) -> Floats:
        """The probability below ``v``, or for the ``side`` 1 above it."""
        (cell, share, fall), (abscissas, weights) = self._place(v), gauss_legendre(_NODES)
        length = np.abs(side - share)
        part = weights @ np.exp(self._within(cell, side * share + np.outer(abscissas, length))) * length
        result = (self._above[cell + 1] if side else self._below[cell]) + part * np.diff(self._edges)[cell]
        far_tail = np.where(v < self._edges[0], self._below[0], self._above[-1])
        is_own = (v > self._edges[-1]) if side else (v < self._edges[0])
        return np.minimum(np.where(is_own, far_tail * np.exp(-fall), result - far_tail * np.expm1(-fall)), 1)

    def _quantile(self, chance: Floats, side: int) -> Floats:
        """Newton's steps on the logarithm of the tail, which is nearly straight."""
        order, sign = slice(None, None, -1 if side else 1), -1 if side else 1
        tails, edges = np.log(np.maximum((self._above if side else self._below)[order], 1e-320)), self._edges[order]
        goal = np.log(chance)
        v = np.interp(goal, tails, edges) - sign * np.maximum(tails[0] - goal, 0) / self._decays[side]
        past = goal > tails[-1]  # the other tail holds over half of the law
        v[past] -= sign * np.log((1 - chance[past]) / -np.expm1(tails[-1])) / self._decays[1 - side]
        cell = np.searchsorted(tails, goal)
        bounds = np.concatenate([[-sign * _FARTHEST], edges, [sign * _FARTHEST]])
        low, high = np.sort([bounds[cell], bounds[cell + 1]], axis=0)
        for _ in range(_NEWTON_STEPS):
            tail = self._tail(v, side)
            v = np.clip(
                v + np.nan_to_num(sign * (goal - np.log(tail)) * tail / np.exp(self._log_density(v))), low, high
            )
        return v


def _rebuilt(process: Process, state: float) -> StationaryDistribution:
    return StationaryDistribution(stationary_law(process, state, within_domain=False))
