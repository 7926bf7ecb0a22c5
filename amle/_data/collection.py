"""From whatever a user passes as several series to their labels and their values."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from amle._arrays import Floats, Integers
from amle._data.containers import as_pandas
from amle._data.dated import Axis, axis_of
from amle._data.intake import observe, with_missing
from amle._data.numbers import as_floats, as_step, as_steps
from amle._data.observations import Observations
from amle._data.packed import Packed
from amle._data.timing import Clock, Steps, in_order, steps_between
from amle._errors import DataError


class Collection(NamedTuple):
    labels: pd.Index
    one: Callable[[int], Observations]  # the careful way to any series, which raises if it cannot be used
    packed: Packed | None = None  # the quick way to those at ``rows``, in which a missing value is NaN
    rows: Integers | None = None  # by default all


def collect(data: Any, clock: Clock) -> Collection:
    data = as_pandas(data)
    if isinstance(data, pd.Series | pd.DataFrame):
        axis = axis_of(data, clock.dt is not None, clock.kind)
        if axis.keys is not None and (isinstance(data, pd.Series) or axis.groups().max() > 0):
            return _from_stack(_only_column(data), axis, clock)
    if isinstance(data, pd.DataFrame):
        return _from_frame(data, clock)
    if isinstance(data, np.ndarray) and data.dtype != object:
        if data.ndim != 2:
            raise DataError(f"data has the wrong shape {data.shape}: give a row for each series. For one, use fit.")
        rows = as_floats(data, "data")
        packed = _packed_rows(rows, with_missing(np.zeros(rows.shape[1]), clock))
        return Collection(pd.RangeIndex(len(rows)), lambda row: observe(rows[row], clock).load(), packed)
    if isinstance(data, str | pd.Series) or not isinstance(data, Iterable):
        raise DataError(f"data must hold several series, and is a {type(data).__name__}. For one series, use fit.")
    items = list(data.values() if isinstance(data, Mapping) else data)
    if items and all(map(np.isscalar, items)):
        raise DataError("data must hold several series, and holds single values. For one series, use fit.")
    if all(isinstance(item, list | tuple | np.ndarray) for item in items):
        as_steps(clock.dt)
    labels = pd.Index(list(data)) if isinstance(data, Mapping) else pd.RangeIndex(len(items))
    return Collection(labels, lambda row: observe(items[row], clock).load())


def _only_column(data: pd.Series | pd.DataFrame) -> pd.Series:
    if isinstance(data, pd.DataFrame) and data.shape[1] != 1:
        columns, levels = (", ".join(map(str, names)) for names in (data.columns[:8], data.index.names))
        raise DataError(
            f"data holds series that are stacked by ({levels}), in several columns ({columns}). Keep one of those."
        )
    return data.iloc[:, 0] if isinstance(data, pd.DataFrame) else data


def _packed_rows(rows: Floats, like: Observations) -> Packed | None:
    return Packed.of_rows(rows, like.steps, like.rivals) if len(rows) and like.nobs else None


def _from_frame(frame: pd.DataFrame, clock: Clock) -> Collection:
    # The row numbers, taken for data, show how the dates order and time a column with no gaps.
    row_numbers = pd.Series(np.arange(len(frame)), frame.index).loc[frame.index.to_flat_index().notna()]
    like, packed = with_missing(row_numbers, clock) if len(frame) else None, None
    if like is not None and len(like.values) == len(frame) and all(dtype.kind in "fiu" for dtype in frame.dtypes):
        packed = _packed_rows(frame.to_numpy(dtype=float, na_value=np.nan).T[:, like.values.astype(int)], like)
    return Collection(frame.columns, lambda column: observe(frame.iloc[:, column], clock).load(), packed)


def _from_stack(data: pd.Series, axis: Axis, clock: Clock) -> Collection:
    assert axis.keys is not None
    values, groups = as_floats(data, "data"), axis.groups()
    by_group = np.argsort(groups, kind="stable")
    borders = np.searchsorted(groups[by_group], np.arange(groups.max() + 2))
    labels = axis.keys[by_group[borders[:-1]]]

    def one(row: int) -> Observations:
        return observe(data.iloc[by_group[borders[row] : borders[row + 1]]], clock).load()

    if clock.dt is not None:
        as_step(clock.dt)
    ordered = in_order(values, axis, groups, clock.kind == "rows")
    rows = np.arange(len(values)) if ordered.rows is None else ordered.rows
    is_usable = np.bincount(groups[rows], minlength=len(labels)) > 1
    is_usable[groups[rows[ordered.repeated]]] = False
    if not (is_kept := is_usable[groups[rows]]).any():
        return Collection(labels, one)
    rows, ranks = rows[is_kept], (rows if ordered.ranks is None else ordered.ranks)[is_kept]
    within = np.diff(groups[rows]) == 0
    first = np.append(0, np.flatnonzero(~within) + 1)
    count = np.diff(first, append=len(rows)) - 1
    if axis.times is None or clock.kind == "rows":
        periods, dt = np.where(within, np.diff(ranks), 1), clock.undated_steps(0)
        found = Steps(dt if (periods == 1).all() else dt * periods, dt, "given", {})
    elif axis.times.dtype.kind in "fium":
        found = steps_between(axis.times[rows], within, clock)
    else:
        found = _on_their_own_calendars(axis.times[rows], first, count, clock)
    return Collection(
        labels, one, Packed(values[rows], found.steps, first, count, found.rivals), np.flatnonzero(is_usable)
    )


def _on_their_own_calendars(times: pd.Index, first: Integers, count: Integers, clock: Clock) -> Steps:
    """Each series of dates is timed as ``fit`` would time it. Most share their dates with others."""
    steps, ticks, rivals = np.ones(len(times) - 1), times.asi8, dict[str, Floats]()
    known: dict[bytes, Steps] = {}
    for start, stop in zip(first.tolist(), (first + count).tolist(), strict=True):
        if (key := ticks[start : stop + 1].tobytes()) not in known:
            known[key] = steps_between(times[start : stop + 1], None, clock)
        steps[start:stop] = known[key].steps
        for advice, own in known[key].rivals.items():
            if advice not in rivals:
                rivals[advice] = np.full(len(steps), np.nan)
            rivals[advice][start:stop] = own
    return Steps(steps, np.nan, "", {advice: np.where(np.isnan(own), steps, own) for advice, own in rivals.items()})
