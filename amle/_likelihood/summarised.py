"""Long series in two passes, where a log-expansion is a sum of (θ alone) × (the data alone).

One pass sums the factors of the data. That density then costs nothing more, so it can give the start and the error
estimate. From so near a start, one more pass gives all that the fit's own density has to add.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from amle import _core
from amle._arrays import Flags, Floats, Integers, any_of, rows_where
from amle._densities.request import Request
from amle._kernels.panel import Panel
from amle._likelihood.density import Density, symmetric
from amle._likelihood.transitions import Transitions

T = TypeVar("T")


def negligible_step(sizes: Integers) -> Floats:
    """In standard errors. Over such a step, the matrices change by about a millionth."""
    return np.minimum(1e-9 * sizes, 1e-2)


class Summarised:
    """``Transitions`` whose ``chosen`` series answer for ``summary`` from their sums, and remember their last pass."""

    def __init__(self, data: Transitions, chosen: Flags, summary: Density, own: Density, threads: int) -> None:
        self.data, self.chosen, self.is_whole = data, chosen, not any_of(~chosen)
        self.sizes, series, size = data.sizes, rows_where(chosen), summary.equation.size
        found = data.sums(summary.request("statistics"), np.zeros((len(series), size)), series, threads)
        table = np.zeros((found.shape[1] - 1, len(chosen)))
        table[:, series] = found[:, :-1].T
        columns = {f"s{k}": column for k, column in enumerate(table)}
        self.statistics = Panel.of_columns(columns, np.arange(len(chosen)), np.ones(len(chosen), dtype=np.int64))
        self.of_summary, self.of_own = summary.request("from_statistics"), own.request("everything")
        self.curved = 1 + size + size * (size + 1) // 2  # sums up to the end of the Hessian
        self.last_theta = np.full((len(chosen), size), np.nan)
        self.last_sums = np.zeros((len(chosen), 2 * self.curved - size))

    def sums(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
        is_own = request.method == self.of_own.method and request.order == self.of_own.order
        is_summary = request.method == self.of_summary.method and request.order == self.of_summary.order
        if is_summary and request.output in ("gradient", "curvature"):
            shortcut = self._from_the_statistics
        elif is_own and request.output in ("curvature", "everything"):
            shortcut = self._with_the_outer_product if request.output == "curvature" else self._from_the_last_pass
        else:
            return self.data.sums(request, thetas, series, threads)
        if self.is_whole or (is_chosen := self.chosen[series]).all():
            return shortcut(request, thetas, series, threads)
        rest = self.data.sums(request, thetas[~is_chosen], series[~is_chosen], threads)
        result = np.empty((len(series), rest.shape[1]))
        result[~is_chosen], result[is_chosen] = rest, shortcut(request, thetas[is_chosen], series[is_chosen], threads)
        return result

    def _from_the_statistics(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
        sums = self.statistics.sums(self.of_summary, thetas, series, 1)
        return sums if request.output == "curvature" else _first_and_last(sums, 1 + thetas.shape[1])

    def _with_the_outer_product(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
        sums = self.data.sums(self.of_own, thetas, series, threads)
        self.last_theta[series], self.last_sums[series] = thetas, sums
        return _first_and_last(sums, self.curved)

    def _from_the_last_pass(self, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
        size, last, step = thetas.shape[1], self.last_sums[series], thetas - self.last_theta[series]
        score, bend = last[:, 1 : 1 + size], _core.times(symmetric(last[:, 1 + size : self.curved], size), step)
        value = last[:, 0] + (step * (score + bend / 2)).sum(axis=1)
        result = np.concatenate([value[:, None], score + bend, last[:, 1 + size :]], axis=1)
        near = negligible_step(self.sizes[series])
        if len(far := rows_where(~(np.abs((step * bend).sum(axis=1)) < near**2))):
            result[far] = self.data.sums(request, thetas[far], series[far], threads)
        return result

    def thinned(self, sizes: Integers) -> Transitions:
        return self.data.thinned(sizes)

    def take(self, series: Integers) -> Transitions:
        return self.data.take(series)

    def picked(self, series: Integers, shares: Floats) -> dict[str, Floats]:
        return self.data.picked(series, shares)

    def each(self, series: int, function: Callable[..., T], *args: Any) -> list[T]:
        return self.data.each(series, function, *args)


def _first_and_last(sums: Floats, count: int) -> Floats:
    return np.concatenate([sums[:, :count], sums[:, -1:]], axis=1)
