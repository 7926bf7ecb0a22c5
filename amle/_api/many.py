"""Fit one model to many series, or to the windows of one."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from amle._arrays import Integers
from amle._choices import ClockKind, FitOptions
from amle._data.checks import check_for_fit, passes_for_fit
from amle._data.collection import Collection, collect
from amle._data.containers import as_pandas
from amle._data.inputs import warn_if_undeclared, with_inputs
from amle._data.intake import with_missing
from amle._data.numbers import as_count
from amle._data.observations import Observations, without_missing
from amle._data.packed import Packed
from amle._data.timing import Clock
from amle._errors import DataError
from amle._kernels.structure import structure
from amle._likelihood.density import ON_A_MESH
from amle._modelling.model import Model
from amle._search.problem import Batch, Options, check_options
from amle._search.table import Columns, as_frame, empty_columns, fit_columns
from amle._search.tasks import BATCH_SERIES, BATCH_TRANSITIONS, run_batches, run_side_by_side

_LEAST_BATCHES_FOR_AN_EXECUTOR = 16


def fit_many(
    model: Model | str,
    data: Any,
    dt: Any = None,
    *,
    clock: ClockKind = "auto",
    t0: float | None = None,
    exog: Any = None,
    executor: Any = None,
    **fit_options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Fit the model to each of many series. Each row is what ``fit`` gives for that series.

    Parameters
    ----------
    model : Model or str
    data : 2-D array, DataFrame, list, dict or stacked Series
        A row for each series of an array, a column for each of a DataFrame, series of any lengths, or a Series
        indexed by (series, time).
    dt, clock, t0, exog
        As for ``fit``, and the same for all series. An outside series may also have a row, a column or an entry for
        each.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
    **fit_options
        As for ``fit``.

    Returns
    -------
    DataFrame
        A row for each series: the parameters, ``NAME_se``, ``llf``, ``nobs``, ``order``, ``converged``,
        ``reliable``, ``approximation_error``, ``message`` and ``method``. A series that cannot be fitted has NaN
        estimates and the reason in ``message``. No warnings are issued: look at ``reliable``.
    """
    options = check_options(model, **fit_options)
    warn_if_undeclared(options.model, exog)
    return _fit_all(collect(data, Clock(dt, clock, t0), options.model, exog), options, executor)


def fit_rolling(
    model: Model | str,
    data: Any,
    window: int,
    dt: Any = None,
    *,
    step: int = 1,
    clock: ClockKind = "auto",
    t0: float | None = None,
    exog: Any = None,
    executor: Any = None,
    **fit_options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Fit the model to each window of a series.

    Parameters
    ----------
    model : Model or str
    data : list, array, Series or one-column DataFrame
    window : int
        The number of observations in a window, as in pandas; it has one transition fewer.
    dt, clock, t0, exog
        As for ``fit``.
    step : int
        The number of observations from one window to the next.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
    **fit_options
        As for ``fit``.

    Returns
    -------
    DataFrame
        As from ``fit_many``, indexed by the date or the position of each window's last observation.
    """
    options, timing = check_options(model, **fit_options), Clock(dt, clock, t0)
    warn_if_undeclared(options.model, exog)
    series = with_inputs(with_missing(as_pandas(data), timing), options.model, timing, exog)
    window = as_count(window, "window", len(options.free) + 2)
    if window > len(series.values):
        raise DataError(
            f"The window of {window} is longer than the series, which has {len(series.values)} observations."
        )
    first = np.arange(0, len(series.values) - window + 1, as_count(step, "step", 1))
    packed = Packed(series.values, series.steps, first, np.full(len(first), window - 1), series.rivals, series.inputs)

    def one(row: int) -> Observations:
        return without_missing(series.window(int(first[row]), int(first[row]) + window))

    return _fit_all(Collection(series.index[first + window - 1], one, packed), options, executor)


def _fit_all(collection: Collection, options: Options, executor: Any) -> pd.DataFrame:
    """Clean series are fitted where they lie in ``packed``. The others go through ``one`` and the usual checks."""
    index, one, packed, places = collection
    columns, free = empty_columns(options, len(index)), len(options.free)
    clean, groups = np.zeros(len(index), dtype=bool), []
    if packed is not None:
        usable = np.flatnonzero(passes_for_fit(*packed.extremes, packed.count, options.model, free))
        rows = usable if places is None else places[usable]
        clean[rows] = True
        groups = [(rows[part], packed.take(usable[part])) for part in _batches(packed.count[usable], executor)]
    others: dict[int, Observations] = {}
    for row in np.flatnonzero(~clean).tolist():
        try:
            series = one(row)
            columns["nobs"][row] = series.nobs
            check_for_fit(series, options.model, free)
            others[row] = series
        except DataError as error:
            columns["message"][row] = str(error)
    rows = np.array(list(others), dtype=np.int64)
    for part in _batches(columns["nobs"][rows], executor):
        groups.append((rows[part], Packed.of_observations([others[row] for row in rows[part].tolist()])))

    batches = [batch for _, batch in groups]
    if executor is None and min(len(batches), options.threads) > 1 and _is_quick(options):
        results = run_side_by_side(_fit_packed, batches, options, "series")
    else:
        results = run_batches(_fit_packed, batches, options, executor, "series")
    for (rows, _), result in zip(groups, results, strict=True):
        for name, column in result.items():
            columns[name][rows] = column
    return as_frame(columns, index)


def _is_quick(options: Options) -> bool:
    has_a_law = structure(options.model._equation).family is not None
    return has_a_law and not options.nonlinear and options.density.method not in ON_A_MESH


def _batches(counts: Integers, executor: Any) -> list[Integers]:
    """Consecutive positions in ``counts``, in groups of bounded size."""
    if not len(counts):
        return []
    load = np.cumsum(np.maximum(counts / BATCH_TRANSITIONS, 1 / BATCH_SERIES))
    wanted = 2 * np.ceil(load[-1] / 2) if load[-1] > 1 else 1  # they may run in pairs
    wanted = max(wanted, 1 if executor is None else _LEAST_BATCHES_FOR_AN_EXECUTOR)
    return np.split(np.arange(len(counts)), np.flatnonzero(np.diff(np.ceil(load / load[-1] * wanted))) + 1)


def _fit_packed(packed: Packed, options: Options) -> Columns:
    return fit_columns(Batch.of_many(packed), options)
