"""From whatever a user passes as several series to their labels and their values."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from amle._arrays import Floats, Integers
from amle._data.containers import as_pandas
from amle._data.dated import axis_of
from amle._data.intake import observe, with_missing
from amle._data.numbers import as_floats, as_steps
from amle._data.observations import Observations
from amle._data.packed import Packed
from amle._data.stacks import Stack, lay_out
from amle._data.timing import Clock
from amle._errors import DataError
from amle._modelling.model import Model


class Collection(NamedTuple):
    labels: pd.Index
    one: Callable[[int], Observations]  # the careful way to any series, which raises if it cannot be used
    packed: Packed | None = None  # the quick way to those at ``rows``, in which a missing value is NaN
    rows: Integers | None = None  # by default all


class Given(NamedTuple):
    """Several series in any form."""

    labels: pd.Index
    item: Callable[[int], Any]
    stack: Callable[[], Stack]
    table: pd.DataFrame | Floats | None = None  # if they all have the same rows
    is_stacked: bool = False


def several(data: Any, clock: Clock) -> Given:
    data = as_pandas(data)
    if isinstance(data, pd.Series | pd.DataFrame):
        axis = axis_of(data, clock.dt is not None, clock.kind)
        if axis.keys is not None and (isinstance(data, pd.Series) or axis.groups().max() > 0):
            stack = Stack.of_series(series := _only_column(data), axis)
            by_group = np.argsort(stack.groups, kind="stable")
            borders = np.searchsorted(stack.groups[by_group], np.arange(len(stack.labels) + 1))
            return Given(
                stack.labels,
                lambda row: series.iloc[by_group[borders[row] : borders[row + 1]]],
                lambda: stack,
                None,
                True,
            )
    if isinstance(data, pd.DataFrame):
        return Given(
            data.columns,
            lambda j: data.iloc[:, j],
            lambda: Stack.of_rows(data.columns, as_floats(data, "data").T, axis),
            data,
        )
    if isinstance(data, np.ndarray) and data.dtype != object:
        if data.ndim != 2:
            raise DataError(f"data has the wrong shape {data.shape}: give a row for each series. For one, use fit.")
        rows, numbers = as_floats(data, "data"), pd.RangeIndex(len(data))
        return Given(numbers, rows.__getitem__, lambda: Stack.of_rows(numbers, rows, None), rows)
    if isinstance(data, str | pd.Series) or not isinstance(data, Iterable):
        raise DataError(f"data must hold several series, and is a {type(data).__name__}. For one series, use fit.")
    items = list(data.values() if isinstance(data, Mapping) else data)
    if items and all(map(np.isscalar, items)):
        raise DataError("data must hold several series, and holds single values. For one series, use fit.")
    if all(isinstance(item, list | tuple | np.ndarray) for item in items):
        as_steps(clock.dt)
    labels = pd.Index(list(data)) if isinstance(data, Mapping) else pd.RangeIndex(len(items))
    return Given(labels, items.__getitem__, lambda: Stack.of_items(labels, items, clock))


def collect(data: Any, clock: Clock, model: Model, exog: Any) -> Collection:
    """For a fit of each. With inputs, ``one`` only tells what is wrong with a series."""
    given = several(data, clock)
    collection = Collection(given.labels, lambda row: observe(given.item(row), clock).load())
    if given.is_stacked or model._equation.inputs:
        laid = lay_out(given.stack(), clock, False, model, exog)
        return collection if laid is None else collection._replace(packed=laid.packed, rows=laid.series)
    if isinstance(given.table, pd.DataFrame):
        return collection._replace(packed=_packed_columns(given.table, clock))
    if given.table is not None:
        return collection._replace(
            packed=_packed_rows(given.table, with_missing(np.zeros(given.table.shape[1]), clock))
        )
    return collection


def _only_column(data: pd.Series | pd.DataFrame) -> pd.Series:
    if isinstance(data, pd.DataFrame) and data.shape[1] != 1:
        columns, levels = (", ".join(map(str, names)) for names in (data.columns[:8], data.index.names))
        raise DataError(
            f"data holds series that are stacked by ({levels}), in several columns ({columns}). Keep one of those."
        )
    return data.iloc[:, 0] if isinstance(data, pd.DataFrame) else data


def _packed_rows(rows: Floats, like: Observations) -> Packed | None:
    return Packed.of_rows(rows, like.steps, like.rivals) if len(rows) and like.nobs else None


def _packed_columns(frame: pd.DataFrame, clock: Clock) -> Packed | None:
    # The row numbers, taken for data, show how the dates order and time a column with no gaps.
    row_numbers = pd.Series(np.arange(len(frame)), frame.index).loc[frame.index.to_flat_index().notna()]
    like = with_missing(row_numbers, clock) if len(frame) else None
    if like is None or len(like.values) < len(frame) or any(dtype.kind not in "fiu" for dtype in frame.dtypes):
        return None
    return _packed_rows(frame.to_numpy(dtype=float, na_value=np.nan).T[:, like.values.astype(int)], like)
