"""The transitions of any number of series, cut into jobs for ``_core``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from amle import _core
from amle._arrays import NO_INPUTS, Floats, Inputs, Integers, any_of
from amle._densities.request import Output, Request
from amle._kernels import loader, rules
from amle._kernels.threads import share
from amle._modelling.events import may_have_events

# Fixed, because the order of the additions must not depend on the number of threads.
JOB_LENGTH = 8192
# Below this many instructions for each thread, waking it costs more than it saves.
_WORTH_A_THREAD = 4_000_000
# Where a parameter is about zero, the term that it multiplies shows in the score but not in the value.
_ABOUT_ZERO = 1e-9
_NEWTON_STEPS = 3  # a Hessian is seldom wanted fewer times


@dataclass(slots=True)
class Jobs:
    """The pieces of some series."""

    first: Integers
    count: Integers
    owner: Integers  # the row of each one's series
    starts: Integers | None  # each series' first job, unless each has one
    work: int  # all their transitions

    def take(self, rows: Integers) -> "Jobs":
        return Jobs(self.first[rows], self.count[rows], self.owner[rows], None, int(self.count[rows].sum()))

    def by_series(self, sums: Floats) -> Floats:
        return sums if self.starts is None else _totals(sums, self.starts)


@dataclass(frozen=True)
class Panel:
    """Piece i holds ``count[i]`` transitions from ``first[i]`` on. Series s owns the pieces from
    ``offsets[s]`` up to ``offsets[s + 1]``. Series may overlap."""

    columns: Mapping[str, Floats | float]  # by the names that kernels declare; a number serves all transitions
    length: int  # of each array among them
    is_chained: bool  # each x1 is the next x0
    first: Integers
    count: Integers
    offsets: Integers

    @classmethod
    def of_series(
        cls, values: Floats, steps: Floats | float, first: Integers, count: Integers, inputs: Inputs = NO_INPUTS
    ) -> Self:
        """``inputs`` have an entry for each value."""
        columns = {"x0": values[:-1], "x1": values[1:], "dt": steps} | {
            name: each[:-1] for name, each in inputs.items()
        }
        return cls.of_columns(columns, first, count, is_chained=True)

    @classmethod
    def of_columns(
        cls, columns: Mapping[str, Floats | float], first: Integers, count: Integers, is_chained: bool = False
    ) -> Self:
        if len(count) == 1:  # in a third of the time
            stop = first[0] + count[0]
            starts = np.arange(first[0], stop, JOB_LENGTH)
            lengths = count if len(starts) == 1 else np.minimum(stop - starts, JOB_LENGTH)
            return cls(columns, _length(columns), is_chained, starts, lengths, np.array([0, len(starts)]))
        if not any_of((count > JOB_LENGTH) | (count == 0)):
            return cls(columns, _length(columns), is_chained, first, count, np.arange(len(count) + 1))
        pieces = -(-count // JOB_LENGTH)
        owner, rank = _ranks(pieces)
        skipped = rank * JOB_LENGTH
        lengths = np.minimum(count[owner] - skipped, JOB_LENGTH)
        return cls(columns, _length(columns), is_chained, first[owner] + skipped, lengths, _offsets(pieces))

    @classmethod
    def whole(cls, **columns: Floats | float) -> Self:
        return cls.of_columns(columns, np.zeros(1, dtype=np.int64), np.array([_length(columns)]))

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, some of which points into memory."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def sizes(self) -> Integers:
        return (
            self.count if len(self.count) == len(self.offsets) - 1 else np.add.reduceat(self.count, self.offsets[:-1])
        )

    def thinned(self, sizes: Integers) -> Self:
        """About ``sizes`` transitions of each series, taken from all along it."""
        kept = np.minimum(sizes / self.sizes, 1).repeat(self.offsets[1:] - self.offsets[:-1])
        return replace(self, count=np.ceil(self.count * kept).astype(np.int64))

    def chosen(self, places: Integers | slice) -> Self:
        """Those entries of the columns, as one series."""
        columns = self.columns.items()
        return self.whole(**{name: each[places] if isinstance(each, np.ndarray) else each for name, each in columns})

    def take(self, series: Integers) -> Self:
        jobs, pieces = self.jobs_of(series), self.offsets[series + 1] - self.offsets[series]
        return replace(self, first=jobs.first, count=jobs.count, offsets=_offsets(pieces))

    def places(self) -> tuple[Integers, Integers]:
        """For every transition, its series and its place in the columns."""
        pieces, ranks = _ranks(self.count)
        return _ranks(np.diff(self.offsets))[0][pieces], self.first[pieces] + ranks

    def picked(self, series: Integers, shares: Floats) -> dict[str, Floats]:
        """The transitions that lie these shares of the way along each series: a row for each share."""
        before = _offsets(self.count)
        ranks = before[self.offsets[series]] + (shares[:, None] * self.sizes[series]).astype(np.int64)
        pieces = np.searchsorted(before, ranks, "right") - 1
        places = self.first[pieces] + ranks - before[pieces]
        return {
            name: column[places] if isinstance(column, np.ndarray) else np.full(places.shape, column)
            for name, column in self.columns.items()
        }

    def sums(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
        """For each of ``series`` under its row of ``thetas``: the kernel's sums, then the number of
        transitions that the quadrature did not resolve."""
        return self._sweep(request, thetas, series, threads, None)

    def rows(self, request: Request, theta: Floats, threads: int) -> tuple[Floats, int]:
        """The kernel's rows for a panel of one series, and the number of unresolved transitions."""
        rows = np.empty((loader.kernel(request).row_count, self.length))
        sums = self._sweep(request, theta[None], np.zeros(1, dtype=np.int64), threads, rows)
        return rows, int(sums[0, -1])

    def rows_of_each(self, request: Request, thetas: Floats, threads: int) -> Floats:
        """The same for series that fill the columns, each under its row of ``thetas``."""
        rows = np.empty((loader.kernel(request).row_count, self.length))
        self._sweep(request, thetas, np.arange(len(thetas)), threads, rows)
        return rows

    def _sweep(self, request: Request, thetas: Floats, series: Integers, threads: int, rows: Floats | None) -> Floats:
        jobs = self.jobs_of(series)
        return jobs.by_series(self.sums_of_jobs(request, thetas, jobs, threads, rows))

    def sums_of_jobs(
        self, request: Request, thetas: Floats, jobs: Jobs, threads: int, rows: Floats | None = None
    ) -> Floats:
        """A row for each job."""
        first, count, owner, work = jobs.first, jobs.count, jobs.owner, jobs.work
        kernel = loader.kernel(request, work * (_NEWTON_STEPS if request.output == "curvature" else 1))
        sums = np.empty((len(first), kernel.sum_count + 1))
        if not work:
            return sums
        if (columns := self._known_columns.get(kernel.layout)) is None:
            columns = _core.Columns(kernel.code.columns, self.columns, self.length, self.is_chained)
            self._known_columns[kernel.layout] = columns
        sweep = _core.Sweep(kernel, columns, first, count, owner, np.ascontiguousarray(thetas), sums, rows)
        sweep.may_give_up = request.is_quick
        useful_threads = min(threads, len(first), work * kernel.weight // _WORTH_A_THREAD)
        if not kernel.uses_nodes and useful_threads < 2:
            sweep.work(_core.Worker(sweep), True)
            return sums
        new_worker: Callable[[], _core.Worker] = partial(_core.Worker, sweep)
        if kernel.uses_nodes:
            output: Output = "scores" if (np.abs(thetas) < _ABOUT_ZERO).any() else "value"
            output = "moments" if request.output == "moments" else output
            checker = loader.kernel(request._replace(output=output), 0 if kernel.code.has_power_sums else work)
            is_over_time = request.method == "exact" or request.output == "moments"
            is_fine = is_over_time and may_have_events(request.equation)
            ladder = rules.ladder(rules.EVENT_NODE_COUNTS if is_fine else rules.NODE_COUNTS)
            new_worker = partial(_core.Climber, sweep, checker, ladder)
        share(lambda is_caller: sweep.work(new_worker(), is_caller), sweep.stop, useful_threads)
        return sums

    def jobs_of(self, series: Integers) -> Jobs:
        if len(series) == 1 == len(self.offsets) - 1:
            return self._all_jobs
        if len(self.first) == len(self.offsets) - 1:
            owner, chosen, starts = np.arange(len(series)), series, None
        else:
            pieces = self.offsets[series + 1] - self.offsets[series]
            owner, rank = _ranks(pieces)
            chosen, starts = self.offsets[series][owner] + rank, _offsets(pieces)[:-1]
        count = self.count[chosen]
        return Jobs(self.first[chosen], count, owner, starts, int(count.sum()))

    @cached_property
    def _all_jobs(self) -> Jobs:
        """Of a panel with one series."""
        starts = None if len(self.first) == 1 else self.offsets[:1]
        return Jobs(self.first, self.count, np.zeros(len(self.first), dtype=np.int64), starts, int(self.sizes[0]))

    @cached_property
    def _known_columns(self) -> dict[str, _core.Columns]:
        return {}


@np.errstate(all="ignore")
def _totals(rows: Floats, starts: Integers) -> Floats:
    return np.add.reduceat(rows, starts)


def _length(columns: Mapping[str, Floats | float]) -> int:
    return next(len(column) for column in columns.values() if isinstance(column, np.ndarray))


def _offsets(lengths: Integers) -> Integers:
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def _ranks(lengths: Integers) -> tuple[Integers, Integers]:
    """For groups of these lengths laid end to end, each item's group and its rank in the group."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) - _offsets(lengths)[owner]
