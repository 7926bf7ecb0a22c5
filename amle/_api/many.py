"""Fit one model to many series, or to the windows of one."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from amle._arrays import Integers
from amle._data.checks import check_for_fit, passes_for_fit
from amle._data.intake import observe, with_missing
from amle._data.numbers import as_count, as_floats, as_steps
from amle._data.observations import Observations, without_missing
from amle._errors import DataError
from amle._modelling.model import Model
from amle._search.problem import Options, check_options
from amle._search.table import Columns, Packed, as_frame, empty_columns, fit_columns
from amle._search.tasks import BATCH_SERIES, BATCH_TRANSITIONS, run_batches

_LEAST_BATCHES_FOR_AN_EXECUTOR = 16


def fit_many(
    model: Model | str, data: Any, dt: Any = None, *, executor: Any = None, **fit_options: Any
) -> pd.DataFrame:
    """Fit the model to each of many series. Each row is what ``fit`` gives for that series.

    Parameters
    ----------
    model : Model or str
    data : 2-D array, DataFrame, list or dict
        A row for each series of an array, a column for each of a DataFrame, or series of any lengths.
    dt : float or array, optional
        As for ``fit``, and the same for all series.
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
    if dt is not None:
        as_steps(dt)
    if isinstance(data, pd.DataFrame):
        return _fit_all(*_from_frame(data, dt), options, executor)
    if isinstance(data, np.ndarray) and data.dtype != object:
        if data.ndim != 2:
            raise DataError(f"data has the wrong shape {data.shape}: give a row for each series. For one, use fit.")
        rows = as_floats(data, "data")
        packed = _packed_rows(rows, with_missing(np.zeros(rows.shape[1]), dt))
        return _fit_all(pd.RangeIndex(len(rows)), packed, lambda row: observe(rows[row], dt).load(), options, executor)

    if isinstance(data, str | pd.Series) or not isinstance(data, Iterable):
        raise DataError(f"data must hold several series, and is a {type(data).__name__}. For one series, use fit.")
    items = list(data.values() if isinstance(data, Mapping) else data)
    if items and all(map(np.isscalar, items)):
        raise DataError("data must hold several series, and holds single values. For one series, use fit.")
    if not any(isinstance(item, pd.Series | pd.DataFrame) for item in items):
        as_steps(dt)
    index = pd.Index(list(data)) if isinstance(data, Mapping) else pd.RangeIndex(len(items))
    return _fit_all(index, None, lambda row: observe(items[row], dt).load(), options, executor)


def fit_rolling(
    model: Model | str,
    data: Any,
    window: int,
    dt: Any = None,
    *,
    step: int = 1,
    executor: Any = None,
    **fit_options: Any,
) -> pd.DataFrame:
    """Fit the model to each window of a series.

    Parameters
    ----------
    model : Model or str
    data : list, array, Series or one-column DataFrame
    window : int
        The number of observations in a window, as in pandas; it has one transition fewer.
    dt : float or array, optional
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
    options, series = check_options(model, **fit_options), with_missing(data, dt)
    window = as_count(window, "window", len(options.free) + 2)
    if window > len(series.values):
        raise DataError(
            f"The window of {window} is longer than the series, which has {len(series.values)} observations."
        )
    first = np.arange(0, len(series.values) - window + 1, as_count(step, "step", 1))
    packed = Packed(series.values, series.steps, first, np.full(len(first), window - 1))

    def one(row: int) -> Observations:
        return without_missing(series.window(int(first[row]), int(first[row]) + window))

    return _fit_all(series.index[first + window - 1], packed, one, options, executor)


def _packed_rows(rows: np.ndarray, like: Observations) -> Packed | None:
    return Packed.of_rows(rows, like.steps) if len(rows) and like.nobs else None


def _from_frame(frame: pd.DataFrame, dt: Any) -> tuple[pd.Index, Packed | None, Callable[[int], Observations]]:
    # The row numbers, taken for data, show how the dates order and time a column with no gaps.
    row_numbers = pd.Series(np.arange(len(frame)), frame.index).loc[frame.index.notna()]
    like = with_missing(row_numbers, dt) if len(frame) else None
    packed = None
    if like is not None and len(like.values) == len(frame) and all(dtype.kind in "fiu" for dtype in frame.dtypes):
        packed = _packed_rows(frame.to_numpy(dtype=float, na_value=np.nan).T[:, like.values.astype(int)], like)
    return frame.columns, packed, lambda column: observe(frame.iloc[:, column], dt).load()


def _fit_all(
    index: pd.Index, packed: Packed | None, one: Callable[[int], Observations], options: Options, executor: Any
) -> pd.DataFrame:
    """Clean series are fitted where they lie in ``packed``. The others go through ``one`` and the usual checks."""
    columns, free = empty_columns(options, len(index)), len(options.free)
    clean, groups = np.zeros(len(index), dtype=bool), []
    if packed is not None:
        whole = packed.batch()
        clean = passes_for_fit(whole.low, whole.high, packed.count, options.model, free)
        rows = np.flatnonzero(clean)
        groups = [(rows[part], packed.take(rows[part])) for part in _batches(packed.count[rows], executor)]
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

    results = run_batches(_fit_packed, [batch for _, batch in groups], options, executor, "series")
    for (rows, _), result in zip(groups, results, strict=True):
        for name, column in result.items():
            columns[name][rows] = column
    return as_frame(columns, index)


def _batches(counts: Integers, executor: Any) -> list[Integers]:
    """Consecutive positions in ``counts``, in groups of bounded size."""
    if not len(counts):
        return []
    load = np.cumsum(np.maximum(counts / BATCH_TRANSITIONS, 1 / BATCH_SERIES))
    wanted = max(np.ceil(load[-1]), 1 if executor is None else _LEAST_BATCHES_FOR_AN_EXECUTOR)
    return np.split(np.arange(len(counts)), np.flatnonzero(np.diff(np.ceil(load / load[-1] * wanted))) + 1)


def _fit_packed(packed: Packed, options: Options) -> Columns:
    return fit_columns(packed.batch(), options)
