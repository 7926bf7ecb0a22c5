"""The data as kernels take them."""

from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import Any, Protocol, TypeVar

import numpy as np

from amle import _core
from amle._arrays import Flags, Floats, Integers, rows_where
from amle._data.intake import Sample
from amle._data.observations import WINDOW, Observations
from amle._data.stream import Stream
from amle._densities.request import Request
from amle._kernels.panel import Panel
from amle._likelihood import composed, numerical
from amle._likelihood.forms import forms

T = TypeVar("T")

_LARGEST_SAMPLE = 1 << 20
_WORTH_A_QUICK_FORM = 16_384  # transitions; fewer would not repay a second kernel
_BOTH = (False, True)
_SERIES_BY_SERIES = {"numerical": numerical.jets, "composed": composed.jets}


class Transitions(Protocol):
    """What a density is summed over: Moves in memory, or a series that is read in pieces."""

    @property
    def sizes(self) -> Integers: ...
    def sums(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats: ...
    def thinned(self, sizes: Integers) -> "Transitions": ...
    def take(self, series: Integers) -> "Transitions": ...
    def picked(self, series: Integers, shares: Floats) -> dict[str, Floats]: ...
    def each(self, series: int, function: Callable[..., T], *args: Any) -> list[T]:
        """``function(moves, *args)`` for consecutive parts of one series, each small enough to hold its rows."""


class Moves(Panel):
    """A Panel with the columns ``x0``, ``x1``, ``dt`` and any inputs. It takes the densities that are no kernel too."""

    def sums(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
        if request.method == "numerical" and not request.equation.inputs:
            return numerical.sums(self, request, thetas, series, threads)
        if request.method not in _SERIES_BY_SERIES:
            return self._kernel_sums(request, thetas, series, threads)
        run = _SERIES_BY_SERIES[request.method]
        parts = (self._compact(each) for each in series.tolist())
        return np.array(
            [_summed(request, *run(part, request, theta, threads)) for part, theta in zip(parts, thetas, strict=True)]
        ).reshape(len(series), -1)

    def rows(self, request: Request, theta: Floats, threads: int) -> tuple[Floats, int]:
        if request.method == "composed":
            return composed.jets(self, request, theta, threads)[::2]
        return (numerical.rows if request.method == "numerical" else Panel.rows)(self, request, theta, threads)

    def rows_of_each(self, request: Request, thetas: Floats, threads: int) -> Floats:
        if request.method not in _SERIES_BY_SERIES:
            return Panel.rows_of_each(self, request, thetas, threads)
        return np.hstack([self._compact(row).rows(request, theta, threads)[0] for row, theta in enumerate(thetas)])

    @cached_property
    def _kinds(self) -> list[tuple[tuple[bool, bool], Flags]]:
        """The arguments of ``forms``, each with its series. So a series gets the same bits in any batch."""
        is_long, dt = self.sizes >= _WORTH_A_QUICK_FORM, self.columns["dt"]
        if not self.is_chained or not isinstance(dt, np.ndarray):
            if len(is_long) == 1:
                return [((self.is_chained, bool(is_long[0])), is_long)]
            is_even = np.full(len(is_long), self.is_chained)
        else:
            is_even = np.logical_and.reduceat(_core.is_constant(dt, self.first, self.count), self.offsets[:-1])
        kinds = [(kind, (is_even == kind[0]) & (is_long == kind[1])) for kind in product(_BOTH, _BOTH)]
        return [(kind, members) for kind, members in kinds if members.any()]

    def _kernel_sums(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
        if len(self._kinds) == 1:
            return self._by_the_first_that_can(forms(request, *self._kinds[0][0]), thetas, series, threads)
        groups = [(kind, rows) for kind, members in self._kinds if len(rows := rows_where(members[series]))]
        if not groups:
            return Panel.sums(self, request, thetas, series, threads)
        parts = [
            self._by_the_first_that_can(forms(request, *kind), thetas[rows], series[rows], threads)
            for kind, rows in groups
        ]
        return np.vstack(parts)[np.concatenate([rows for _, rows in groups]).argsort()]

    def _by_the_first_that_can(
        self, requests: tuple[Request, ...], thetas: Floats, series: Integers, threads: int
    ) -> Floats:
        """A job for which a quick form gives NaN goes on to the next."""
        jobs = self.jobs_of(series)
        sums = self.sums_of_jobs(requests[0], thetas, jobs, threads)
        for request in requests[1:]:
            if len(rest := rows_where(np.isnan(sums[:, 0]))):
                sums[rest] = self.sums_of_jobs(request, thetas, jobs.take(rest), threads)
        return jobs.by_series(sums)

    def _compact(self, series: int) -> "Moves":
        return self.chosen(self.take(np.array([series])).places()[1])

    def each(self, series: int, function: Callable[..., T], *args: Any) -> list[T]:
        first = self.first[self.offsets[series]]
        starts = range(first, first + self.sizes[series], WINDOW)
        return [function(self.chosen(slice(start, min(start + WINDOW, starts.stop))), *args) for start in starts]


def _summed(request: Request, rows: Floats, hessian: Floats, unresolved: int) -> Floats:
    """In the layout of a kernel's sums."""
    matrix = (rows[1:] @ rows[1:].T)[np.triu_indices(len(rows) - 1)] if request.output == "scores" else hessian
    return np.concatenate([rows.sum(axis=1), matrix, [unresolved]])


def transitions_of(sample: Sample) -> Transitions:
    return Streamed(sample) if isinstance(sample, Stream) else panel_of(sample)


def panel_of(series: Observations) -> Moves:
    return Moves.of_columns(series.columns, np.zeros(1, dtype=np.int64), np.array([series.nobs]), series.is_chained)


class Streamed:
    """One series, which may stand in several rows of a batch."""

    def __init__(self, stream: Stream, copies: int = 1, sample: Moves | None = None) -> None:
        self.stream, self.sizes = stream, np.full(copies, stream.nobs)
        if sample is not None:
            self._sample = sample

    def sums(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
        # Dask's workers are parallel already.
        parts = self.stream.map(_sums, request, thetas, 0 * series, 1 if self.stream.lazy else threads)
        with np.errstate(all="ignore"):
            return np.sum([part for part in parts if part is not None], axis=0)

    def thinned(self, sizes: Integers) -> Transitions:
        if sizes[0] >= self.stream.nobs > _LARGEST_SAMPLE:
            return self
        return self._sample.take(0 * sizes).thinned(sizes)

    def take(self, series: Integers) -> Transitions:
        return Streamed(self.stream, len(series), self._sample)

    def picked(self, series: Integers, shares: Floats) -> dict[str, Floats]:
        return self._sample.picked(0 * series, shares)

    def each(self, series: int, function: Callable[..., T], *args: Any) -> list[T]:
        return [part for parts in self.stream.map(_on_moves, function, args) for part in parts]

    @cached_property
    def _sample(self) -> Moves:
        parts = self.stream.map(_leading_pairs, min(_LARGEST_SAMPLE / self.stream.nobs, 1))
        x0, x1, dt = (np.concatenate(column) for column in zip(*parts, strict=True))
        return Moves.whole(x0=x0, x1=x1, dt=dt)


def _sums(chunk: Observations, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats | None:
    return panel_of(chunk).sums(request, thetas, series, threads) if chunk.nobs else None


def _on_moves(chunk: Observations, function: Callable[..., T], args: tuple[Any, ...]) -> list[T]:
    return panel_of(chunk).each(0, function, *args) if chunk.nobs else []


def _leading_pairs(chunk: Observations, share: float) -> tuple[Floats, Floats, Floats]:
    head = chunk.head(int(np.ceil(share * chunk.nobs)))
    values = head.values.copy()  # a view would keep the whole chunk alive
    return values[:-1], values[1:], np.broadcast_to(head.steps, head.nobs).copy()
