"""Columns of numbers that say when: years, 20240131, spreadsheet days, Unix time and plain time."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from amle._arrays import Floats
from amle._errors import DataError
from amle._tables.cells import Column, quoted
from amle._tables.dates import calendar_days, not_a_date
from amle._tables.time_names import time_role, words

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
