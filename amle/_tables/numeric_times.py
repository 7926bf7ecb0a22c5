"""Columns of numbers that say when: years, 20240131, spreadsheet days, Unix time and plain time."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from amle._arrays import Floats
from amle._errors import DataError
from amle._tables.cells import Column, quoted
from amle._tables.dates import calendar_days, not_a_date
from amle._tables.time_names import runs_backwards, time_role, words

# Unix times from 1973 to 2286 in each unit; the ranges do not overlap.
_UNIX_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def numeric_index(values: Floats, column: Column) -> pd.Index:
    """Make dates of numbers that spell or count them, and a float index of the others."""
    if np.isnan(values).any():
        raise DataError(
            f"{column.at(int(np.isnan(values).argmax()))} in column {quoted(column.label)} gives no time"
            " for its value. Fill it in or remove the row."
        )
    role = time_role(column.label)
    if (packed := _packed(values, words(column.label), role)) is not None:
        return packed
    if runs_backwards(column.label):
        return pd.Index(values, dtype=float)
    low, high = values.min(), values.max()
    # A count of days or frames can pass through 2024 or 202401 too, but it does not skip from 202412 to 202501.
    is_count = role == "time" or (role == "period" and re.search(r"period|data|zeitraum", words(column.label)) is None)
    days = _spelled_days(values)
    if days is not None and (
        not is_count or low > 1e7 or (low > 1e5 and (low // 100 < high // 100 or role == "period"))
    ):
        if not np.isnat(days).any():
            return pd.DatetimeIndex(days.astype("M8[us]"))
        if not is_count and not (role == "year" and low < 1200 <= high < 2300):
            raise not_a_date(column, int(np.isnat(days).argmax()))
    for unit, ticks in _UNIX_UNITS.items():
        # Plain time can be any number, so it passes for Unix time only from 2001 on.
        if (1e9 if is_count else 1e8) * ticks <= low and high < 1e10 * ticks:
            microseconds = values / 1e3 if unit == "ns" else values * (1e6 / ticks)
            return pd.DatetimeIndex(np.rint(microseconds).astype(np.int64).astype("M8[us]"), tz="UTC")
    if role != "date" or 1000 <= low <= high < 3000:  # the latter are decimal years
        return pd.Index(values, dtype=float)
    outside = (values < 3000) | (values >= 100_000)
    if outside.any():
        raise not_a_date(column, int(np.argmax(np.abs(values - np.median(values)) * outside)))
    seconds = np.rint(values * 86_400).astype(np.int64).astype("m8[s]")
    return pd.DatetimeIndex(np.datetime64("1899-12-30", "us") + seconds)  # day 0 of spreadsheets


def _packed(values: Floats, name: str, role: str | None) -> pd.DatetimeIndex | None:
    """Digits in fields, as in 2024013109, 2024.01 for a month, 20241 for a quarter and 95950 for a time of day."""
    low, high = values.min(), values.max()
    is_month = role in ("date", "year") and 1000 < low < int(high) < 3000
    if not (is_month or (values[:100] == np.floor(values[:100])).all()):
        return None
    digits = np.rint(values * (100 if is_month else 1)).astype(np.int64)
    if np.abs(digits - values * (100 if is_month else 1)).max() > 1e-6:
        return None
    if is_month:
        stamps = (digits * 100 + 1) * 10**6
    elif "quarter" in name and 12_000 < low <= high < 23_000:
        stamps = (digits // 10 * 10_000 + (digits % 10 * 3 - 2) * 100 + 1) * 10**6
    elif (
        scale := next((each for each in (1, 100, 10_000) if 1.8e13 < low * each <= high * each < 2.1e13), None)
    ) is not None:
        stamps = digits * scale
    elif name == "time" and 0 <= low < high < 240_000 and len(values) > 2 and (digits % 100).max() < 60:
        gaps = np.abs(np.diff(digits))  # plain times have no jump of 41 at every full hundred
        if not np.median(gaps) < 40 < gaps.max():
            return None
        stamps = 19700101 * 10**6 + digits * (100 if high <= 2400 else 1)
    else:
        return None
    days = calendar_days(stamps // 10**10, stamps // 10**8 % 100, stamps // 10**6 % 100)
    hour, minute, second = stamps // 10**4 % 100, stamps // 100 % 100, stamps % 100
    if np.isnat(days).any() or hour.max() > 24 or max(minute.max(), second.max()) > 59:
        return None
    return pd.DatetimeIndex(days.astype("M8[us]") + (hour * 3600 + minute * 60 + second).astype("m8[s]"))


def _spelled_days(values: Floats) -> NDArray[np.datetime64] | None:
    """Read numbers of which most begin with a plausible year, with NaT for the others."""
    if not (1000 <= values[0] < 1e9 or 1000 <= values[-1] < 1e9) or (values != np.floor(values)).any():
        return None
    for scale, padding in ((1, 101), (100, 1), (10_000, 0)):
        plausible = (values >= 1200 * scale) & (values < 2300 * scale)
        if plausible.mean() > 0.5:
            digits = np.where(plausible, values, 0).astype(np.int64) * (10_000 // scale) + padding
            return calendar_days(digits // 10_000, digits // 100 % 100, digits % 100)
    return None
