"""Observations from a Series whose index says when they were made."""

from typing import Any

import numpy as np
import pandas as pd

from amle._arrays import Floats
from amle._data.numbers import as_steps, steps_for
from amle._data.observations import Observations, Timing, label_text, spanning_steps
from amle._data.spacing import date_spacing
from amle._errors import DataError

_TIME_NAMES = ("t", "time")


def time_index(index: pd.Index) -> pd.Index | None:
    """The index as dates or as plain times, or None if it tells no time."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind == "f":
        return index if str(index.name).strip().lower() in _TIME_NAMES else None
    if index.inferred_type in ("date", "datetime", "datetime64"):
        return pd.to_datetime(index, utc=getattr(index[0], "tzinfo", None) is not None)
    if index.inferred_type == "string" and len(index) and index.str.fullmatch(r"\d{4}-\d\d(-\d\d)?").all():
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce")
        return None if dates.hasnans else dates
    return None


def dated_observations(values: Floats, index: pd.Index, dt: Any, name: str | None) -> Observations:
    given = None if dt is None else as_steps(dt)
    note = ""
    present = ~np.isnan(values)
    if (undated := index.isna() & present).any():
        raise DataError(f"The value at position {undated.argmax()} has no date. Give it one, or drop it.")
    kept = np.flatnonzero(present)
    labels = index if len(kept) == len(index) else index[kept]
    if isinstance(given, np.ndarray):
        given = spanning_steps(given, kept) if given.shape == (len(index) - 1,) else steps_for(given, len(kept) - 1)
    if not labels.is_monotonic_increasing:
        if isinstance(given, np.ndarray):
            if not labels.is_monotonic_decreasing:
                raise DataError("The dates are out of order, so dt does not match the transitions. Sort the series.")
            given = given[::-1].copy()
        order = labels.argsort()
        kept, labels, note = kept[order], labels[order], "; sorted oldest first"
    if not labels.is_unique:
        repeated = label_text(labels[labels.duplicated().argmax()])
        raise DataError(f"The date {repeated} is a duplicate. Keep one value for each date.")

    steps: Floats | float
    if isinstance(given, np.ndarray) or len(labels) < 2:
        steps = period = given if given is not None else np.nan
        source = "given"
    else:
        periods, period, source = _spacing(labels)
        if given is not None:
            period, source = given, f"given; periods from {source}"
        steps = period if (periods == 1).all() else periods * period
    timing = Timing(period, source + note, len(index) - len(kept))
    return Observations(values if labels is index else values[kept], steps, labels, timing, False, name)


def _spacing(labels: pd.Index) -> tuple[Floats, float, str]:
    if isinstance(labels, pd.TimedeltaIndex):
        gaps, source = np.diff(labels.total_seconds()) / (365.25 * 86400), "elapsed time"
    elif labels.dtype.kind == "f":
        gaps, source = np.diff(labels), "the time index"
    else:
        spacing = date_spacing(labels)
        return spacing.periods, spacing.years, spacing.description
    typical = np.sort(gaps)[(len(gaps) - 1) // 2]
    whole = np.round(gaps / typical)
    if whole.min() >= 1 and np.abs(gaps / typical - whole).max() < 1e-6:  # a regular grid, but for rounding
        return whole, float(gaps.sum() / whole.sum()), source
    return gaps / typical, float(typical), source
