"""Several series of any lengths, end to end: put in order and timed all at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from amle._arrays import Flags, Floats, Integers
from amle._data.containers import as_pandas
from amle._data.dated import Axis, axis_of
from amle._data.inputs import outside_series, times_of
from amle._data.matching import Several
from amle._data.numbers import as_floats
from amle._data.observations import Origin, label_text, place_text
from amle._data.packed import Packed
from amle._data.timing import Clock, Steps, in_order, steps_between
from amle._errors import DataError
from amle._modelling.model import Model


class Stack(NamedTuple):
    """The rows as the user gave them."""

    labels: pd.Index  # of the series
    values: Floats
    groups: Integers  # the series of each row
    times: pd.Index | None
    shown: pd.Index | None = None  # the label of each row; by default its time or position
    stacked: pd.Index | None = None  # the index of a stacked Series

    @classmethod
    def of_series(cls, data: pd.Series, axis: Axis) -> "Stack":
        assert axis.keys is not None
        groups = axis.groups()
        labels = axis.keys[np.unique(groups, return_index=True)[1]]
        return cls(labels, as_floats(data, "data"), groups, axis.times, axis.labels, data.index)

    @classmethod
    def of_rows(cls, labels: pd.Index, rows: Floats, axis: Axis | None) -> "Stack":
        groups, places = np.divmod(np.arange(rows.size), max(rows.shape[1], 1))
        if axis is None or axis.times is None:
            return cls(labels, rows.ravel(), groups, None)
        return cls(labels, rows.ravel(), groups, axis.times[places], axis.labels[places])

    @classmethod
    def of_items(cls, labels: pd.Index, items: Sequence[Any], clock: Clock) -> "Stack":
        parts, axes = [], []
        for key, item in zip(labels, map(as_pandas, items), strict=True):
            parts.append(as_floats(item, f"The path {label_text(key)}"))
            if parts[-1].ndim != 1 and parts[-1].shape[1:] != (1,):
                raise DataError(
                    f"The path {label_text(key)} has the wrong shape {parts[-1].shape}: it must be one series."
                )
            is_labelled = isinstance(item, pd.Series | pd.DataFrame)
            axes.append(axis_of(item, clock.dt is not None, clock.kind).times if is_labelled else None)
        groups, values = (
            np.repeat(np.arange(len(parts)), list(map(len, parts))),
            np.concatenate([[], *(each.ravel() for each in parts)]),
        )
        timed = [times for times in axes if times is not None]
        if not timed:
            return cls(labels, values, groups, None)
        if len({getattr(times, "tz", None) for times in timed}) > 1:
            timed = [times.tz_convert("UTC") if getattr(times, "tz", None) else times for times in timed]
        if len(timed) < len(axes) or (times := timed[0].append(timed[1:])).dtype == object:
            raise DataError(
                "The paths tell their time in different ways. Give all of them dates, or numeric times, or none."
            )
        return cls(labels, values, groups, times)


class Laid(NamedTuple):
    """The series that have a transition and no repeated time."""

    packed: Packed
    series: Integers  # which of the stack's those are
    steps: Steps
    shown: pd.Index  # a label for each value
    is_positional: bool
    repeats: dict[int, Any]  # a repeated time of each series that has one


def lay_out(stack: Stack, clock: Clock, jointly: bool, model: Model, exog: Any) -> Laid | None:
    """``jointly``, all dates follow one calendar. None if no series can be used."""
    values, groups, lengths = stack.values, stack.groups, np.bincount(stack.groups, minlength=len(stack.labels))
    ordered = in_order(values, Axis(pd.RangeIndex(len(values)), stack.times), groups, clock.kind == "rows")
    rows = np.arange(len(values)) if ordered.rows is None else ordered.rows
    shown = stack.times if stack.shown is None else stack.shown
    repeats = (
        {int(groups[row]): shown[row] for row in rows[ordered.repeated][::-1].tolist()} if shown is not None else {}
    )
    is_usable = np.bincount(groups[rows], minlength=len(lengths)) > 1
    is_usable[list(repeats)] = False
    if not (is_kept := is_usable[groups[rows]]).any():
        return None
    rows, ranks = rows[is_kept], (rows if ordered.ranks is None else ordered.ranks)[is_kept]
    ranks = ranks - (np.cumsum(lengths) - lengths)[groups[rows]]
    within = np.diff(groups[rows]) == 0
    first = np.append(0, np.flatnonzero(~within) + 1)
    count, times = np.diff(first, append=len(rows)) - 1, None if stack.times is None else stack.times[rows]
    leads: Floats | float = 0.0  # the time before each series' first value
    if times is None or clock.kind == "rows" or np.ndim(clock.dt):
        found, leads = _by_position(clock, ranks, within, int(lengths.max()), first)
    elif jointly or times.dtype.kind in "fium":
        found = steps_between(times, within, clock)
    else:
        found = _on_their_own_calendars(times, first, count, clock)
    labels = pd.Index(ranks) if shown is None else shown[rows]

    def place(position: int) -> str:
        return f"{place_text(labels[position], shown is None)} of {label_text(stack.labels[groups[rows[position]]])}"

    inputs = {}
    if model.exog:
        own_rows = np.argsort(np.argsort(groups, kind="stable"))[rows] - (np.cumsum(lengths) - lengths)[groups[rows]]
        several = Several(stack.labels, groups[rows], own_rows, lengths, stack.stacked)
        inputs = outside_series(model, exog, Origin(len(values), rows, times), several, np.append(within, False), place)
    if model._equation.has_time:
        elapsed = np.append(0, np.cumsum(found.steps * within))
        inputs["t"] = times_of(times, elapsed - np.repeat(elapsed[first] - leads, count + 1), clock)
    packed = Packed(values[rows], found.steps, first, count, found.rivals, inputs)
    return Laid(packed, np.flatnonzero(is_usable), found, labels, shown is None, repeats)


def _by_position(clock: Clock, ranks: Integers, within: Flags, longest: int, first: Integers) -> tuple[Steps, Floats]:
    dt = clock.undated_steps(longest - 1)
    if isinstance(dt, np.ndarray):
        elapsed = np.append(0, np.cumsum(dt))
        steps = np.where(np.diff(ranks) == 1, np.append(dt, 1)[ranks[:-1]], np.diff(elapsed[ranks]))
        return Steps(np.where(within, steps, 1), dt, "given", {}), elapsed[ranks[first]]
    periods = np.where(within, np.diff(ranks), 1)
    return Steps(dt if (periods == 1).all() else dt * periods, dt, "given", {}), dt * ranks[first]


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
