"""The data as kernels take them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from amle._arrays import Floats, Integers
from amle._data.intake import Sample
from amle._data.observations import WINDOW, Observations
from amle._data.stream import Stream
from amle._densities.request import EXPANSIONS, QUICK, Request
from amle._kernels.panel import Panel, by_series
from amle._kernels.structure import structure
from amle._likelihood import composed, numerical

T = TypeVar("T")

_LARGEST_SAMPLE = 1 << 20
_WORTH_A_QUICK_FORM = 16_384  # transitions; fewer would not repay a second kernel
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
        if self.length >= _WORTH_A_QUICK_FORM and _has_a_quick_form(request):
            return self._quickly_if_it_can(request, thetas, series, threads)
        if request.method not in _SERIES_BY_SERIES:
            return Panel.sums(self, request, thetas, series, threads)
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

    def _quickly_if_it_can(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
        """Each job of a long series tries the quick form first."""
        jobs, owner, starts = self.jobs_of(series)
        if not len(long := np.flatnonzero(self.sizes[series][owner] >= _WORTH_A_QUICK_FORM)):
            return by_series(self.sums_of_jobs(request, thetas, jobs, owner, threads), starts)
        quick = self.sums_of_jobs(request._replace(form=QUICK), thetas, jobs[long], owner[long], threads)
        sums = np.full((len(jobs), quick.shape[1]), np.nan)
        sums[long] = quick
        if len(rest := np.flatnonzero(np.isnan(sums[:, 0]))):
            sums[rest] = self.sums_of_jobs(request, thetas, jobs[rest], owner[rest], threads)
        return by_series(sums, starts)

    def _compact(self, series: int) -> "Moves":
        return self.chosen(self.take(np.array([series])).places()[1])

    def each(self, series: int, function: Callable[..., T], *args: Any) -> list[T]:
        first = self.first[self.offsets[series]]
        starts = range(first, first + self.sizes[series], WINDOW)
        return [function(self.chosen(slice(start, min(start + WINDOW, starts.stop))), *args) for start in starts]


def _has_a_quick_form(request: Request) -> bool:
    if request.method in EXPANSIONS:
        return request.order <= 2 and structure(request.equation).has_series
    family = structure(request.equation).family if request.method == "exact" else None
    return family is not None and family.radial and not request.equation.has_time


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
