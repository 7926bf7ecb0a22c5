"""Estimates for a batch of series, as rows of a table."""

import numpy as np
import pandas as pd

from amle._densities.request import METHODS
from amle._errors import ModelError
from amle._search import matrices
from amle._search.covariance import covariance
from amle._search.estimator import estimate
from amle._search.problem import Batch, Options
from amle._search.verdict import NO_START, Verdict

Columns = dict[str, np.ndarray]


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
    order = pd.arrays.IntegerArray(columns["order"], mask=columns["order"] == 0)
    return pd.DataFrame(columns | {"order": order}, index=index)
