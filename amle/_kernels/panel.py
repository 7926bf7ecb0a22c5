"""The transitions of any number of series, cut into jobs for ``_core``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from amle import _core
from amle._arrays import NO_INPUTS, Floats, Inputs, Integers, any_of
from amle._densities.request import Output, Request
from amle._kernels import loader, rules
from amle._kernels.threads import share
from amle._modelling.events import may_have_events

# Fixed, because the order of the additions must not depend on the number of threads.
JOB_LENGTH = 8192
# Below this many transitions for each thread, waking it costs more than it saves; nodes weigh 16-fold.
_WORTH_A_THREAD = 65536
# Where a parameter is about zero, the term that it multiplies shows in the score but not in the value.
_ABOUT_ZERO = 1e-9
_NEWTON_STEPS = 3  # a Hessian is seldom wanted fewer times


@dataclass(frozen=True)
class Panel:
    """Piece i holds ``count[i]`` transitions from ``first[i]`` on. Series s owns the pieces from
    ``offsets[s]`` up to ``offsets[s + 1]``. Series may overlap."""

    columns: Mapping[str, Floats | float]  # by the names that kernels declare; a number serves all transitions
    length: int  # of each array among them
    is_chained: bool  # each x1 is the next x0, in the same memory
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

    @cached_property
    def sizes(self) -> Integers:
        return (
            self.count if len(self.count) == len(self.offsets) - 1 else np.add.reduceat(self.count, self.offsets[:-1])
        )

    def thinned(self, sizes: Integers) -> Self:
        """About ``sizes`` transitions of each series, taken from all along it."""
        kept = np.repeat(np.minimum(sizes / self.sizes, 1), np.diff(self.offsets))
        return replace(self, count=np.ceil(self.count * kept).astype(np.int64))

    def chosen(self, places: Integers | slice) -> Self:
        """Those entries of the columns, as one series."""
        columns = self.columns.items()
        return self.whole(**{name: each[places] if isinstance(each, np.ndarray) else each for name, each in columns})

    def take(self, series: Integers) -> Self:
        jobs, _, _ = self.jobs_of(series)
        pieces = self.offsets[series + 1] - self.offsets[series]
        return replace(self, first=self.first[jobs], count=self.count[jobs], offsets=_offsets(pieces))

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
        return {name: np.broadcast_to(column, self.length)[places] for name, column in self.columns.items()}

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
        jobs, owner, starts = self.jobs_of(series)
        return by_series(self.sums_of_jobs(request, thetas, jobs, owner, threads, rows), starts)

    def sums_of_jobs(
        self,
        request: Request,
        thetas: Floats,
        jobs: Integers,
        owner: Integers,
        threads: int,
        rows: Floats | None = None,
    ) -> Floats:
        """A row for each job, which takes the row ``owner`` of ``thetas``."""
        count = self.count[jobs]
        work = int(count.sum() if len(count) != 1 else count[0])
        kernel = loader.kernel(request, work * (_NEWTON_STEPS if request.output == "curvature" else 1))
        sums = np.empty((len(jobs), kernel.sum_count + 1))
        if not len(jobs):
            return sums
        columns = _core.Columns(kernel, self.columns, self.length, self.is_chained)
        sweep = _core.Sweep(kernel, columns, self.first[jobs], count, owner, np.ascontiguousarray(thetas), sums, rows)
        sweep.may_give_up = request.is_quick
        if not kernel.uses_nodes and work < 2 * _WORTH_A_THREAD:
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
            new_worker, work = partial(_core.Climber, sweep, checker, ladder), 16 * work
        useful_threads = min(threads, len(jobs), work // _WORTH_A_THREAD)
        share(lambda is_caller: sweep.work(new_worker(), is_caller), sweep.stop, useful_threads)
        return sums

    def jobs_of(self, series: Integers) -> tuple[Integers, Integers, Integers | None]:
        """The pieces of these series, the row of each one's series, and each series' first unless each has one."""
        if len(self.first) == len(self.offsets) - 1:
            owner, jobs, starts = np.arange(len(series)), series, None
        elif len(self.offsets) == 2 and len(series) == 1:
            jobs, starts = np.arange(len(self.first)), self.offsets[:1]
            owner = np.zeros_like(jobs)
        else:
            pieces = self.offsets[series + 1] - self.offsets[series]
            owner, rank = _ranks(pieces)
            jobs, starts = self.offsets[series][owner] + rank, _offsets(pieces)[:-1]
        return jobs, owner, starts


def by_series(sums: Floats, starts: Integers | None) -> Floats:
    if starts is None:
        return sums
    with np.errstate(all="ignore"):
        return np.add.reduceat(sums, starts)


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
