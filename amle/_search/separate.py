"""Pooled paths in which some parameters take a value for each path.

The estimator sees only the profile likelihood of the shared parameters. Each pass first climbs, path by path, to the
best separate values, so time and memory are linear in the number of paths.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from amle._arrays import Floats, Integers
from amle._data.pooled import Pooled
from amle._densities.request import Request
from amle._likelihood.density import Density, Sums
from amle._likelihood.transitions import Moves, Transitions
from amle._search import euler, matrices
from amle._search.estimates import Estimates
from amle._search.estimator import estimate
from amle._search.local_fit import climb
from amle._search.newton import Status
from amle._search.problem import Batch, Options
from amle._search.starts import Start, find_starts

T = TypeVar("T")

_INNER_TOLERANCE = 0.01  # standard errors; a last step squares it
_EULER = ("scoring", 0)
_ROUNDING = 1e-12  # as a share of the information on a parameter


class Solution(NamedTuple):
    """A row for each path."""

    theta: Floats
    sums: Sums
    status: Integers
    # It takes a path's score to that of the shared parameters, with the separate ones kept at their best.
    projection: Floats


@dataclass(frozen=True)
class Separated:
    """``Transitions`` for one series, in which θ's entries for the separate parameters mean nothing."""

    paths: Batch
    separate: Integers
    options: Options
    sizes: Integers
    best: dict[tuple[str, int], tuple[float, Floats]]  # the highest point so far of each density, to start from
    recent: dict[bytes, tuple[Density, Solution]] = field(default_factory=dict)

    def thinned(self, sizes: Integers) -> Transitions:
        return self

    def take(self, series: Integers) -> Transitions:
        return replace(self, sizes=self.sizes[series])

    def picked(self, series: Integers, shares: Floats) -> dict[str, Floats]:
        return self._moves.chosen(slice(None)).picked(0 * series, shares)

    def each(self, series: int, function: Callable[..., T], *args: Any) -> list[T]:
        return [function(self, *args)]

    def rows(self, request: Request, theta: Floats, threads: int) -> tuple[Floats, int]:
        solution = self.solve(Density(request.equation, request.method, request.order), theta)
        rows = self._moves.rows_of_each(request, solution.theta, threads)
        moved = np.repeat(solution.projection[:, :, self.separate], self._moves.sizes, axis=0)
        own, rows[1 + self.separate] = rows[1 + self.separate], 0
        rows[1:] += np.einsum("tij,jt->it", moved, own)
        return rows, 0

    def sums(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
        one = self._euler_sums if request.output == "scoring" else self._sums
        return np.array([one(request, theta) for theta in thetas])

    def solve(self, density: Density, theta: Floats, may_borrow: bool = False) -> Solution:
        """With ``may_borrow``, another density's solution will do, since the projection corrects for the difference."""
        known = self.recent.get(theta.tobytes())
        if known is not None and (may_borrow or known[0] == density):
            return known[1]
        key, inner = (density.method, density.order), self._inner(theta)
        near = self._near(theta, key) if key in self.best else self._euler(theta, inner).theta
        start = Start(near, euler.score(self.paths, near, self._all, inner, iterations=0).information)
        top = climb(self.paths, self._all, density, near, start, inner, _INNER_TOLERANCE)
        sums = density.sums("curvature", self.paths.data, top.theta, self._all, self.options.threads)
        sums.value[top.status >= Status.RAN_AWAY] = np.nan
        self._remember(key, float(sums.value.sum()), top.theta)
        self.recent.clear()
        self.recent[theta.tobytes()] = (
            density,
            (result := Solution(top.theta, sums, top.status, self._projection(-sums.matrix))),
        )
        return result

    @property
    def _moves(self) -> Moves:
        assert isinstance(self.paths.data, Moves)
        return self.paths.data

    @property
    def _all(self) -> Integers:
        return np.arange(len(self.paths.low))

    def _inner(self, theta: Floats) -> Options:
        shared = {p: float(value) for p, value in enumerate(theta) if p not in self.separate}
        return replace(self.options, fixed=shared, start={})

    def _near(self, theta: Floats, key: tuple[str, int]) -> Floats:
        near = np.tile(theta, (len(self._all), 1))
        near[:, self.separate] = self.best[key][1][:, self.separate]
        return near

    def _remember(self, key: tuple[str, int], value: float, thetas: Floats) -> None:
        if value > self.best.get(key, (-np.inf, None))[0]:
            self.best[key] = value, thetas

    def _euler(self, theta: Floats, inner: Options) -> euler.Candidates:
        found = euler.refine(self.paths, self._near(theta, _EULER), self._all, inner)
        self._remember(_EULER, float(found.value.sum()), found.theta)
        return found

    def _projection(self, information: Floats) -> Floats:
        result = np.tile(np.eye(information.shape[1]), (len(information), 1, 1))
        inverse = np.nan_to_num(matrices.invert_regularised(matrices.restricted(information, self.separate)))
        result[:, :, self.separate] = -information[:, :, self.separate] @ inverse
        result[:, self.separate] = 0
        return result

    def _sums(self, request: Request, theta: Floats) -> Floats:
        density = Density(request.equation, request.method, request.order)
        solution = self.solve(density, theta, may_borrow=request.output in ("value", "gradient"))
        arguments = self.paths.data, solution.theta, self._all, self.options.threads
        if request.output == "value":
            return np.array([density.values(*arguments).sum() + 0 * (solution.sums.value.sum() + theta.sum()), 0])
        sums = solution.sums if request.output == "curvature" else density.sums(request.output, *arguments)
        return np.array(
            [sums.value.sum(), *_projected(solution.projection, sums.score, sums.matrix), sums.unresolved.sum()]
        )

    def _euler_sums(self, request: Request, theta: Floats) -> Floats:
        inner = replace(self._inner(theta), euler_form=request.form or 0)
        at = euler.euler_sums(self.paths.data, self._euler(theta, inner).theta, self._all, inner)
        projection, total = self._projection(at.derivatives()[1]), at.table.sum(axis=0)
        parts = np.concatenate([_projected(projection, *at.derivatives(part)) for part in at.parts()])
        total[2 : 2 + len(parts)], total[-1] = parts, 0
        return total


def _projected(projection: Floats, score: Floats, matrix: Floats) -> Floats:
    """The sum over the paths of a score and of a matrix's upper triangle, as a kernel lays them out."""
    total = matrices.times(projection, score).sum(axis=0)
    if not matrix.size:
        return total
    return np.append(
        total, (projection @ matrix @ projection.transpose(0, 2, 1)).sum(axis=0)[np.triu_indices(len(total))]
    )


class SeparateFit(NamedTuple):
    estimates: Estimates  # of the shared parameters
    batch: Batch
    options: Options  # in which the separate ones count as fixed, at their medians
    solution: Solution

    @property
    def data(self) -> Separated:
        assert isinstance(self.batch.data, Separated)
        return self.batch.data

    @np.errstate(all="ignore")
    def absorbed(self) -> Integers:
        """The shared parameters whose effect the separate ones can undo, as that of a dose given to each path."""
        free, matrix, projection = self.options.free, -self.solution.sums.matrix, self.solution.projection
        sizes = np.sqrt(np.abs(np.diag(matrix.sum(axis=0))))[free]
        left = (projection @ matrix @ projection.transpose(0, 2, 1)).sum(axis=0)[np.ix_(free, free)]
        if not np.isfinite(shares := left / np.outer(sizes, sizes)).all():
            return free[:0]
        values, vectors = np.linalg.eigh(shares)
        return free[(np.abs(vectors[:, values < _ROUNDING]) > 0.1).any(axis=1)]


def separated(sample: Pooled, separate: Integers, options: Options, starts: Floats) -> Separated:
    """``starts`` has a row of θ for each path."""
    packed, sizes = sample.packed, np.array([sample.nobs])
    moves = Moves.of_columns(sample.columns, np.cumsum(sample.count) - sample.count, sample.count)
    paths = Batch(moves, *packed.extremes, packed.durations)
    return Separated(paths, separate, options, sizes, {_EULER: (-np.inf, starts)})


@np.errstate(all="ignore")
def fit_separately(sample: Pooled, separate: Integers, options: Options) -> SeparateFit:
    """From Euler's fit in which all is shared."""
    whole = replace(Batch.of_one(sample), rivals={})
    [theta] = find_starts(whole, options).theta
    data = separated(sample, separate, options, np.tile(theta, (len(sample.count), 1)))
    batch, shared = replace(whole, data=data), [p for p in options.free.tolist() if p not in separate]

    def outer(theta: Floats, middle: Floats) -> Options:
        fixed = options.fixed | {p: float(middle[p]) for p in separate.tolist()}
        return replace(options, fixed=fixed, start={p: float(theta[p]) for p in shared}, rescues=False)

    [theta] = euler.refine(batch, theta[None], np.zeros(1, dtype=np.int64), outer(theta, theta)).theta
    final = outer(theta, np.median(data.best[_EULER][1], axis=0))
    estimates = estimate(batch, final)
    return SeparateFit(
        estimates, batch, final, data.solve(estimates.density(options.model._equation, 0), estimates.theta[0])
    )


@dataclass(frozen=True)
class AmongOthers:
    """``Transitions`` for one path, with the other paths' profile likelihood added as a parabola in the shared θ."""

    own: Transitions
    centre: Floats
    value: float
    score: Floats
    hessian: Floats

    @property
    def sizes(self) -> Integers:
        return self.own.sizes

    def thinned(self, sizes: Integers) -> Transitions:
        return self

    def take(self, series: Integers) -> Transitions:
        return replace(self, own=self.own.take(series))

    def picked(self, series: Integers, shares: Floats) -> dict[str, Floats]:
        return self.own.picked(series, shares)

    def each(self, series: int, function: Callable[..., T], *args: Any) -> list[T]:
        return self.own.each(series, function, *args)

    def sums(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
        sums, shift, size = self.own.sums(request, thetas, series, threads), thetas - self.centre, len(self.centre)
        if request.output != "scoring":
            sums[:, 0] += self.value + matrices.dot(shift, self.score + shift @ self.hessian / 2)
        if request.output == "curvature":
            sums[:, 1 : 1 + size] += self.score + shift @ self.hessian
            sums[:, 1 + size : -1] += self.hessian[np.triu_indices(size)]
        return sums
