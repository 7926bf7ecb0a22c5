"""From values and their axis to ordered series with their time steps. One series is a stack of one."""

from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from amle._arrays import Flags, Floats, Integers
from amle._choices import ClockKind
from amle._data.clocks import Spacing, rival_clocks, spacing_of
from amle._data.dated import Axis
from amle._data.numbers import as_steps, steps_for
from amle._data.observations import Observations, Origin, Timing, label_text, spanning_steps
from amle._errors import DataError
from amle._tables.assembly import is_in_order

CLOCKS = get_args(ClockKind)
_NIGHTS_COUNT = (
    'Nights and other long gaps count in full. For a market that closes, use clock="trading" (--clock trading); to '
    'confirm elapsed time, use clock="calendar".'
)


@dataclass(frozen=True)
class Clock:
    """How the user asked for the data to be timed."""

    dt: Any = None
    kind: str = "auto"
    t0: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in CLOCKS:
            raise DataError(f"Unknown clock {self.kind!r}. Use one of {', '.join(CLOCKS)}.")
        steps = as_steps(self.dt) if self.dt is not None or self.kind == "rows" else None
        if isinstance(steps, np.ndarray) and self.kind in ("calendar", "trading"):
            raise DataError(f'An array dt gives every step, so it does not go with clock="{self.kind}".')

    def undated_steps(self, count: int, index: pd.Index | None = None) -> Floats | float:
        if self.kind in ("calendar", "trading"):
            raise DataError(f'clock="{self.kind}" needs dates, and the data have none. Give dt alone.')
        if self.dt is None and index is not None and index.dtype.kind in "fiu" and not isinstance(index, pd.RangeIndex):
            raise DataError(
                "dt is missing. Give the time between observations, such as dt=1/12. If the index holds the times, "
                'say so with data.rename_axis("time").'
            )
        return steps_for(self.dt, count)


class Ordered(NamedTuple):
    rows: Integers | None  # those with values, oldest first within each series; None for all rows as they are
    ranks: Integers | None  # the place of each among the rows of its series, with or without values
    repeated: Integers  # places in ``rows`` whose time is that of the row before
    was_sorted: bool


def in_order(values: Floats, axis: Axis, groups: Integers | None, keeps_ties: bool) -> Ordered:
    present, times, nowhere = ~np.isnan(values), axis.times, np.zeros(0, dtype=np.int64)
    if times is not None and (undated := times.isna() & present).any():
        raise DataError(f"The value at position {undated.argmax()} has no date. Give it one, or drop it.")
    keys = np.arange(len(values)) if times is None else times.to_numpy() if times.dtype.kind in "fiu" else times.asi8
    if is_in_order(keys, groups):
        rows = None if present.all() else np.flatnonzero(present)
        return Ordered(rows, rows, nowhere, False)
    falls = groups is None and bool((np.diff(keys[present]) <= 0).all() and keys[present][:1] > keys[present][-1:])
    order = np.arange(len(keys))[::-1] if falls and keeps_ties else np.argsort(keys, kind="stable")
    order = order if groups is None else order[np.argsort(groups[order], kind="stable")]
    ranks = np.flatnonzero(present[order])
    rows = order[ranks]
    is_same = (np.diff(keys[rows]) == 0) & (True if groups is None else np.diff(groups[rows]) == 0)
    if keeps_ties and is_same.any() and not falls and groups is None:  # sorting would shuffle them
        rows = ranks = np.flatnonzero(present)
    return Ordered(rows, ranks, nowhere if keeps_ties else np.flatnonzero(is_same) + 1, bool((np.diff(rows) < 0).any()))


def duplicate_text(label: Any) -> str:
    word = "time" if isinstance(label, float | int | np.number) else "date"
    return (
        f"The {word} {label_text(label)} is a duplicate. Keep one value for each {word}. For several stacked series, "
        'index them by (series, time) and use fit_many; for one with equal steps, give dt and clock="rows".'
    )


class Steps(NamedTuple):
    steps: Floats | float
    period: Floats | float
    source: str
    rivals: dict[str, Floats]

    @property
    def notes(self) -> tuple[str, ...]:
        return (_NIGHTS_COUNT,) * ("overnight" in self.source and bool(self.rivals))


def steps_between(times: pd.Index, within: Flags | None, clock: Clock) -> Steps:
    """``within`` marks the steps that stay in one series; the others get one period."""
    spacing = spacing_of(times, within, clock.kind)
    period, source = spacing.length, spacing.description
    if clock.dt is not None:
        period, source = float(clock.dt), f"given; periods from {source}"

    def lengths(spacing: Spacing) -> Floats:
        if within is None:
            return spacing.periods * period
        result = np.full(len(within), period)
        result[within] *= spacing.periods
        return result

    rivals = rival_clocks(times, within, spacing) if clock.kind == "auto" else {}
    steps = period if (spacing.periods == 1).all() else lengths(spacing)
    return Steps(steps, period, source, {advice: lengths(rival) for advice, rival in rivals.items()})


def timed_observations(values: Floats, axis: Axis, clock: Clock, name: str | None) -> Observations:
    """One series whose index tells the time."""
    assert axis.times is not None
    ordered, given = (
        in_order(values, axis, None, clock.kind == "rows"),
        None if clock.dt is None else as_steps(clock.dt),
    )
    rows, labels, times = ordered.rows, axis.labels, axis.times
    if rows is not None:
        labels, times, values = labels[rows], times[rows], values[rows]
    if len(ordered.repeated):
        raise DataError(duplicate_text(labels[ordered.repeated[0]]))
    if isinstance(given, np.ndarray):
        given = _given_steps(given, np.arange(len(values)) if rows is None else rows, len(axis.labels))
        found = Steps(given, given, "given", {})
    elif len(values) < 2:
        found = Steps(given or np.nan, given or np.nan, "given", {})
    elif clock.kind == "rows":
        assert given is not None
        is_even = ordered.ranks is None or ordered.ranks[-1] - ordered.ranks[0] < len(values)
        found = Steps(
            given if ordered.ranks is None or is_even else spanning_steps(given, ordered.ranks),
            given,
            "given for each row",
            {},
        )
    else:
        found = steps_between(times, None, clock)
    source = found.source + "; sorted oldest first" * ordered.was_sorted
    timing = Timing(found.period, source, len(axis.labels) - len(values), (*axis.notes, *found.notes))
    return Observations(
        values, found.steps, labels, timing, False, name, found.rivals, origin=Origin(len(axis.labels), rows, times)
    )


def _given_steps(given: Floats, rows: Integers, count: int) -> Floats:
    """They may be for all the rows or for those with values, and are in the order of the rows."""
    steps = (
        spanning_steps(given, np.sort(rows))
        if given.shape == (count - 1,)
        else np.asarray(steps_for(given, len(rows) - 1))
    )
    if (np.diff(rows) > 0).all():
        return steps
    if (np.diff(rows) > 0).any():
        raise DataError("The dates are out of order, so dt does not match the transitions. Sort the series.")
    return steps[::-1].copy()
