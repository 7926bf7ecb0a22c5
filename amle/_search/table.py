"""Estimates for a batch of series, as rows of a table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from amle._arrays import Floats, Integers
from amle._data.observations import Observations
from amle._densities.request import METHODS
from amle._errors import ModelError
from amle._likelihood.transitions import Moves
from amle._search import matrices
from amle._search.covariance import covariance
from amle._search.estimator import estimate
from amle._search.problem import Batch, Options
from amle._search.verdict import NO_START, Verdict

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Packed:
    """Series that lie in one array, in rising order of both ends. Series s has ``count[s]`` transitions."""

    values: Floats
    steps: Floats | float
    first: Integers
    count: Integers

    @classmethod
    def of_rows(cls, rows: Floats, steps: Floats | float) -> "Packed":
        count, width = rows.shape
        if isinstance(steps, np.ndarray):
            steps = np.tile(np.append(steps, 0), count)[:-1]
        return cls(rows.ravel(), steps, np.arange(count) * width, np.full(count, width - 1))

    @classmethod
    def of_observations(cls, many: list[Observations]) -> "Packed":
        count, steps = np.array([series.nobs for series in many]), many[0].steps
        first = np.cumsum(count + 1) - (count + 1)
        values = np.concatenate([series.values for series in many])
        if any(isinstance(series.steps, np.ndarray) or series.steps != steps for series in many):
            steps = np.zeros(len(values) - 1)
            for series, start in zip(many, first, strict=True):
                steps[start : start + series.nobs] = series.steps
        return cls(values, steps, first, count)

    def __len__(self) -> int:
        return len(self.first)

    def take(self, series: Integers) -> "Packed":
        """With only the stretch of the array that these series use, so that a worker is sent no more."""
        first, count = self.first[series], self.count[series]
        start, stop = first[0], first[-1] + count[-1]
        steps = self.steps[start:stop] if isinstance(self.steps, np.ndarray) else self.steps
        return Packed(self.values[start : stop + 1], steps, first - start, count)

    def reduced(self, ufunc: np.ufunc, array: Floats, extra: int) -> Floats:
        """``ufunc`` over ``count + extra`` entries of ``array`` for each series."""
        limits = np.column_stack([self.first, self.first + self.count + extra]).ravel()
        if limits[-1] == len(array) > limits[:-1].max():
            return ufunc.reduceat(array, limits[:-1])[::2]
        return ufunc.reduceat(np.append(array, np.nan), limits)[::2]

    def batch(self) -> Batch:
        low, high = (self.reduced(ufunc, self.values, 1) for ufunc in (np.minimum, np.maximum))
        duration = (
            self.reduced(np.add, self.steps, 0) if isinstance(self.steps, np.ndarray) else self.steps * self.count
        )
        return Batch(Moves.of_series(self.values, self.steps, self.first, self.count), low, high, duration)


def empty_columns(options: Options, count: int) -> Columns:
    """As they stand for a series that could not be fitted."""
    names = options.model.params
    columns = {name: np.full(count, np.nan) for name in (*names, *(f"{name}_se" for name in names), "llf")}
    columns |= {name: np.zeros(count, dtype=np.int64) for name in ("nobs", "order")}
    columns |= {name: np.zeros(count, dtype=bool) for name in ("converged", "reliable")}
    columns |= {"approximation_error": np.full(count, np.nan), "message": np.full(count, "", dtype=object)}
    if len(columns) < 2 * len(names) + 7:
        raise ModelError(f"A parameter has the name of another column of the table ({', '.join(columns)}). Rename it.")
    return columns if "method" in names else columns | {"method": np.full(count, None, dtype=object)}


def fit_columns(batch: Batch, options: Options) -> Columns:
    estimates = estimate(batch, options)
    verdict, names = Verdict(estimates, batch, options), options.model.params
    columns = empty_columns(options, len(estimates.llf))
    with np.errstate(invalid="ignore"):
        errors = np.sqrt(matrices.diagonal(covariance(estimates, batch, options, options.cov_type)))
    columns |= dict(zip(names, estimates.theta.T, strict=True))
    columns |= {f"{names[p]}_se": error for p, error in zip(options.free, errors.T, strict=True)}
    columns |= {"llf": estimates.llf, "nobs": batch.data.sizes, "order": estimates.order}
    columns |= {"converged": verdict.converged, "reliable": verdict.reliable, "approximation_error": estimates.error}
    started = matrices.finite(estimates.theta)
    if "method" not in names:
        columns["method"][started] = np.array(METHODS, dtype=object)[estimates.method[started]]
    for row in np.flatnonzero(~verdict.reliable).tolist():
        columns["message"][row] = " ".join(reason.text for reason in verdict.reasons(row)) if started[row] else NO_START
    return columns


def as_frame(columns: Columns, index: pd.Index | None = None) -> pd.DataFrame:
    frame = pd.DataFrame(columns, index=index)
    return frame.assign(order=frame["order"].astype("Int64").mask(frame["order"] == 0))
