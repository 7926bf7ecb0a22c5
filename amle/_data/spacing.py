"""How much time passes between the dates of a series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from amle._arrays import Flags, Floats, Integers

_DAYS_PER_YEAR = 365.25
_DAYS_PER_MONTH = _DAYS_PER_YEAR / 12
_TRADING_DAYS_PER_YEAR = 252
_SECONDS_PER_DAY = 86_400
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MONTHS_PER_PERIOD = {"Y": 12, "A": 12, "Q": 3, "M": 1}
_MONTH_STEP_NAMES = {1: "monthly dates", 3: "quarterly dates", 6: "half-yearly dates", 12: "yearly dates"}

# Monday first. The second is the week of the exchanges that close on Friday and Saturday.
_WORKING_WEEKS = (np.array([1, 1, 1, 1, 1, 0, 0], bool), np.array([1, 1, 1, 1, 0, 0, 1], bool))
_LONGEST_HOLIDAY_DAYS = 7
# Exchanges hold the odd weekend session; calendar-day data have 29% of their dates there.
_MOST_WEEKEND_SHARE = 0.02
# Wide enough for "last business day" and "third Friday".
_MONTH_SLACK_DAYS = 5


@dataclass(frozen=True)
class Spacing:
    """The steps between consecutive dates, as multiples of one period."""

    periods: Floats
    """How many periods each step spans."""
    years: float
    """The length of one period in years."""
    description: str
    """How the period was found, in words for a fit summary."""


def date_spacing(index: pd.DatetimeIndex | pd.PeriodIndex) -> Spacing:
    """Find the period of two or more sorted, distinct dates, and how many periods each step spans."""
    if isinstance(index, pd.PeriodIndex):
        return _period_spacing(index)
    ticks_per_second = _TICKS_PER_SECOND[index.unit]
    ticks_per_day = ticks_per_second * _SECONDS_PER_DAY
    wall_clock = index.tz_localize(None).to_numpy().view(np.int64)
    days = wall_clock // ticks_per_day
    if (days[1:] <= days[:-1]).any():
        return _intraday_spacing(np.diff(index.asi8), ticks_per_second)
    return _day_spacing(days, (wall_clock - days * ticks_per_day) / ticks_per_day)


def _period_spacing(index: pd.PeriodIndex) -> Spacing:
    code = index.freqstr.lstrip("0123456789").partition("-")[0]
    if code in _MONTHS_PER_PERIOD or code == "W":
        steps = np.diff(index.asi8)
        period = int(np.gcd.reduce(steps))
        if code == "W":
            return _in_weeks(steps / period, period)
        return _in_months(steps / period, period * _MONTHS_PER_PERIOD[code])
    if code in ("D", "B"):
        # Day numbers, unlike timestamps, have no year range to overflow.
        return _day_spacing(index.asfreq("D").asi8, np.zeros(len(index)))
    return date_spacing(index.to_timestamp())


def _day_spacing(days: Integers, time_of_day: Floats) -> Spacing:
    """Space dates that fall on different days, given as days since 1970 and fractions of a day."""
    gaps = np.diff(days)
    mostly_consecutive = np.mean(gaps == 1) >= 0.5
    spacing = None if mostly_consecutive else _month_spacing(days, gaps) or _week_spacing(days, gaps)
    spacing = spacing or _trading_day_spacing(days, gaps)
    if spacing:
        return spacing
    if mostly_consecutive and np.ptp(time_of_day) < 0.5:
        return Spacing(gaps.astype(float), 1 / _DAYS_PER_YEAR, "calendar days")
    return Spacing(gaps + np.diff(time_of_day), 1 / _DAYS_PER_YEAR, "days elapsed between the dates")


def _month_spacing(days: Integers, gaps: Integers) -> Spacing | None:
    """Space dates that keep their place in the month."""
    every_so_many_days = len(gaps) > 3 and gaps[0] <= 31 and (gaps == gaps[0]).all()
    if every_so_many_days or np.median(gaps) < _DAYS_PER_MONTH - 2 * _MONTH_SLACK_DAYS:
        return None
    months = days.astype("M8[D]").astype("M8[M]")
    first_days = months.astype("M8[D]").view(np.int64)
    lengths = (months + np.timedelta64(1, "M")).astype("M8[D]").view(np.int64) - first_days
    phases = (days - first_days + 0.5) / lengths
    # A mean on the circle, because a month end can roll forward into the next month.
    usual_phase = np.angle(np.exp(2j * np.pi * phases).sum()) / (2 * np.pi)
    positions = months.view(np.int64) + phases - usual_phase
    nearest = np.rint(positions)
    days_off = np.abs(positions - nearest) * _DAYS_PER_MONTH
    found = _whole_steps(
        nearest.astype(np.int64), days_off <= _MONTH_SLACK_DAYS, gaps / _DAYS_PER_MONTH, days_off.max() < 2
    )
    return _in_months(*found) if found else None


def _week_spacing(days: Integers, gaps: Integers) -> Spacing | None:
    """Space dates that keep their weekday, except where a holiday moves them."""
    counts = np.bincount(days % 7, minlength=7)
    if counts.max() < 0.7 * len(days):
        return None
    nearest = (days - counts.argmax() + 3) // 7
    found = _whole_steps(nearest, np.ones(len(days), bool), gaps / 7, counts.max() == len(days))
    return _in_weeks(*found) if found else None


def _whole_steps(nearest: Integers, on_grid: Flags, elapsed: Floats, exact: bool) -> tuple[Floats, int] | None:
    """Count steps on a grid of months or weeks, giving periods per step and grid units per period.

    Steps to and from the odd date off the grid, such as an unfinished last month, keep their elapsed time.
    """
    steps = np.diff(nearest)
    whole = on_grid[1:] & on_grid[:-1] & (steps > 0)
    if whole.mean() < 0.85:
        return None
    period = int(np.gcd.reduce(steps[whole]))
    # A few scattered dates can lie near a grid by chance.
    if not exact and np.mean(steps == period) < 0.5:
        return None
    return np.where(whole, steps, elapsed) / period, period


def _in_months(periods: Floats, months: int) -> Spacing:
    length = f"{months} months" if months % 12 else f"{months // 12} years"
    return Spacing(periods, months / 12, _MONTH_STEP_NAMES.get(months, f"dates {length} apart"))


def _in_weeks(periods: Floats, weeks: int) -> Spacing:
    return Spacing(periods, weeks / 52, "weekly dates" if weeks == 1 else f"dates {weeks} weeks apart")


def _trading_day_spacing(days: Integers, gaps: Integers) -> Spacing | None:
    """Space dates that mostly follow each other through the working week."""
    counts = np.bincount((days + 3) % 7, minlength=7)  # 1970 began on a Thursday
    dates = days.astype("M8[D]")
    for week in _WORKING_WEEKS:
        if counts[~week].sum() > _MOST_WEEKEND_SHARE * len(days):
            continue
        if week[6] and counts[6] < 2:  # one Sunday does not show a Sunday-to-Thursday week
            continue
        weekdays = np.busday_count(dates[:-1], dates[1:], weekmask=week.tolist())
        if np.mean(weekdays <= 1) >= 0.5:
            periods = np.where(gaps > _LONGEST_HOLIDAY_DAYS, weekdays, 1).astype(float)
            return Spacing(periods, 1 / _TRADING_DAYS_PER_YEAR, "trading days")
    return None


def _intraday_spacing(steps: Integers, ticks_per_second: int) -> Spacing:
    """Space times by the clock, with the median step as the period."""
    middle = (len(steps) - 1) // 2
    period = int(np.partition(steps, middle)[middle])
    seconds = period / ticks_per_second
    description = f"time elapsed, typically {_duration(seconds)}"
    if steps.max() > max(1.5 * period, 4 * 3600 * ticks_per_second):
        description += (
            "; overnight and weekend gaps count in full (to override this, pass an array dt"
            " with one length per transition)"
        )
    return Spacing(steps / period, seconds / (_SECONDS_PER_DAY * _DAYS_PER_YEAR), description)


def _duration(seconds: float) -> str:
    units = (("day", _SECONDS_PER_DAY), ("hour", 3600), ("minute", 60))
    name, length = next((unit for unit in units if seconds % unit[1] == 0), ("second", 1))
    return f"{seconds / length:g} {name}{'' if seconds == length else 's'}"
