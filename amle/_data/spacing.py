"""How much time passes between the dates of a series."""

from dataclasses import dataclass
from typing import NamedTuple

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

_LONGEST_HOLIDAY_DAYS = 7
# Some markets work a few weekend days in a year. Daily data have 29% of their dates there, and six-day weeks 17%.
_MOST_WEEKEND_SHARE = 0.1
_MOST_HOLIDAY_SHARE, _SPARE_HOLIDAYS = 0.12, 4  # of the weekdays; more absent ones are missed observations
_LEAST_TO_SHOW_A_WEEK = 12  # dates
_NIGHT_SECONDS, _LEAST_BREAK_SECONDS = 4 * 3600, 900
# Wide enough for "last business day" and "third Friday".
_MONTH_SLACK_DAYS = 5


@dataclass(frozen=True)
class Spacing:
    """The steps between consecutive dates, as multiples of one period."""

    periods: Floats
    """How many periods each step spans."""
    length: float
    """Of one period; for dates, in years."""
    description: str
    """How the period was found, in words for a fit summary."""


class Dates(NamedTuple):
    """Each date's day since 1970 on the wall clock, and its time of day in days; and each step's length in seconds."""

    days: Integers
    time_of_day: Floats
    seconds: Floats
    within: Flags | slice  # the steps that count; the others lead from one series to the next

    @classmethod
    def of(cls, index: pd.DatetimeIndex | pd.PeriodIndex, within: Flags | None) -> "Dates":
        steps = slice(None) if within is None else within
        if isinstance(index, pd.PeriodIndex) and _code(index) in (*_MONTHS_PER_PERIOD, "W", "D", "B"):
            days = index.asfreq("D", "start").asi8  # day numbers, unlike timestamps, have no year range to overflow
            return cls(days, np.zeros(len(days)), np.diff(days)[steps] * float(_SECONDS_PER_DAY), steps)
        stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        ticks = _TICKS_PER_SECOND[stamps.unit]
        days, rest = np.divmod(stamps.tz_localize(None).asi8, ticks * _SECONDS_PER_DAY)
        dates = cls(days, rest / (ticks * _SECONDS_PER_DAY), np.diff(stamps.asi8)[steps] / ticks, steps)
        # Local midnights, written in UTC, fall on both sides of a midnight as daylight saving comes and goes.
        if dates.seconds.min() > 0.9 * _SECONDS_PER_DAY and np.ptp(dates.time_of_day) > 0.5:
            is_late = dates.time_of_day > 0.5
            if np.ptp(dates.time_of_day - is_late) < 0.1:
                return dates._replace(days=days + is_late, time_of_day=dates.time_of_day - is_late)
        return dates

    def diff(self, values: np.ndarray) -> np.ndarray:
        return np.diff(values)[self.within]

    @property
    def is_intraday(self) -> bool:
        return bool((self.diff(self.days) <= 0).any())


def date_spacing(index: pd.DatetimeIndex | pd.PeriodIndex, within: Flags | None = None) -> Spacing:
    """Find the period of two or more sorted, distinct dates, and how many periods each step spans."""
    if isinstance(index, pd.PeriodIndex) and _code(index) in (*_MONTHS_PER_PERIOD, "W"):
        steps = np.diff(index.asi8)[slice(None) if within is None else within]
        period = int(np.gcd.reduce(steps))
        if _code(index) == "W":
            return _in_weeks(steps / period, period)
        return _in_months(steps / period, period * _MONTHS_PER_PERIOD[_code(index)])
    dates = Dates.of(index, within)
    if dates.is_intraday:
        return elapsed_spacing(dates)
    gaps = dates.diff(dates.days)
    mostly_consecutive = np.mean(gaps == 1) >= 0.5
    spacing = None if mostly_consecutive else _month_spacing(dates, gaps) or _week_spacing(dates, gaps)
    if spacing is None and (week := _working_week(dates)) is not None and np.mean(_weekdays(dates, week) <= 1) >= 0.5:
        spacing = _trading_days(dates, week)
    if spacing:
        return spacing
    if mostly_consecutive and np.ptp(dates.time_of_day) < 0.5:
        return Spacing(gaps.astype(float), 1 / _DAYS_PER_YEAR, "calendar days")
    return Spacing(gaps + dates.diff(dates.time_of_day), 1 / _DAYS_PER_YEAR, "days elapsed between the dates")


def elapsed_spacing(dates: Dates) -> Spacing:
    """With the median step as the period. Daily dates go by the wall clock, so daylight saving does not show."""
    seconds = dates.seconds
    if not dates.is_intraday:
        seconds = (dates.diff(dates.days) + dates.diff(dates.time_of_day)) * _SECONDS_PER_DAY
    period = _lower_median(seconds)
    description = f"time elapsed, typically {_duration(period)}"
    if dates.is_intraday and seconds.max() > max(1.5 * period, _NIGHT_SECONDS):
        description += '; overnight and weekend gaps count in full, which clock="trading" changes'
    return Spacing(seconds / period, period / (_SECONDS_PER_DAY * _DAYS_PER_YEAR), description)


def trading_spacing(dates: Dates) -> Spacing:
    """Open time only. A step across a night or a daily break is one bar, as the first bar of a session is."""
    week = _working_week(dates)
    week = _week_without(5) if week is None else week
    if not dates.is_intraday:
        return _trading_days(dates, week)
    bar, end_days = _lower_median(dates.seconds), dates.days[1:][dates.within]
    days, day_of_step = np.unique(end_days, return_inverse=True)
    is_long = dates.seconds > max(1.5 * bar, _LEAST_BREAK_SECONDS)
    # A break, such as for lunch, ends at the same time on many days.
    reopenings = np.rint(dates.time_of_day[1:][dates.within][is_long] * 288).astype(np.int64)
    is_closed = is_long & (dates.seconds >= _NIGHT_SECONDS)
    is_closed[is_long] |= np.bincount(reopenings, minlength=289)[reopenings] >= max(len(days) / 4, 2)
    periods = np.where(is_closed, 1, dates.seconds / bar)
    totals = np.bincount(day_of_step, periods)
    totals[0] += days[0] == dates.days[0]  # the first bar has no step
    session = -_lower_median(-totals / (1 if isinstance(dates.within, slice) else _series_a_day(dates, days)))
    absent = (_weekdays(dates, week) - 1) * (dates.diff(dates.days) > _LONGEST_HOLIDAY_DAYS)
    return Spacing(
        periods + absent * session,
        1 / (_TRADING_DAYS_PER_YEAR * session),
        f"trading time, {session:.4g} bars of {_duration(bar)} a day",
    )


def _series_a_day(dates: Dates, days: Integers) -> Integers:
    """How many of the stacked series have steps that end on each of these days."""
    ends = dates.days[1:]
    is_first = np.append(True, (np.diff(ends) != 0) | ~np.asarray(dates.within)[:-1])[dates.within]
    return np.bincount(np.searchsorted(days, ends[dates.within][is_first]), minlength=len(days))


def _code(index: pd.PeriodIndex) -> str:
    return index.freqstr.lstrip("0123456789").partition("-")[0]


def _lower_median(values: Floats) -> float:
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])


def _month_spacing(dates: Dates, gaps: Integers) -> Spacing | None:
    """Space dates that keep their place in the month."""
    every_so_many_days = len(gaps) > 3 and gaps[0] <= 31 and (gaps == gaps[0]).all()
    if every_so_many_days or np.median(gaps) < _DAYS_PER_MONTH - 2 * _MONTH_SLACK_DAYS:
        return None
    days = dates.days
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
        dates, nearest.astype(np.int64), days_off <= _MONTH_SLACK_DAYS, gaps / _DAYS_PER_MONTH, days_off.max() < 2
    )
    return _in_months(*found) if found else None


def _week_spacing(dates: Dates, gaps: Integers) -> Spacing | None:
    """Space dates that keep their weekday, except where a holiday moves them."""
    days = dates.days
    counts = np.bincount(days % 7, minlength=7)
    if counts.max() < 0.7 * len(days):
        return None
    nearest = (days - counts.argmax() + 3) // 7
    found = _whole_steps(dates, nearest, np.ones(len(days), bool), gaps / 7, counts.max() == len(days))
    return _in_weeks(*found) if found else None


def _whole_steps(
    dates: Dates, nearest: Integers, on_grid: Flags, elapsed: Floats, exact: bool
) -> tuple[Floats, int] | None:
    """Count steps on a grid of months or weeks, giving periods per step and grid units per period.

    Steps to and from the odd date off the grid, such as an unfinished last month, keep their elapsed time.
    """
    steps = dates.diff(nearest)
    whole = (on_grid[1:] & on_grid[:-1])[dates.within] & (steps > 0)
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


def _working_week(dates: Dates) -> Flags | None:
    """Monday first. The two days off are neighbours, but other calendars and time zones move them."""
    days = dates.days[np.append(True, np.diff(dates.days) != 0)]
    counts = np.bincount((days + 3) % 7, minlength=7)  # 1970 began on a Thursday
    is_short = len(days) < _LEAST_TO_SHOW_A_WEEK
    for first_day_off in (5, 4) if is_short else (5, 4, 6, 3, 0):
        week = _week_without(first_day_off)
        # One Sunday does not show a Sunday-to-Thursday week, and visits on two weekdays show none.
        is_worked = (first_day_off == 5 or counts[6] > 1) if is_short else counts[week].min() > counts.max() / 10
        if is_worked and counts[~week].sum() <= _MOST_WEEKEND_SHARE * len(days) * (not is_short):
            return week
    return None


def _week_without(first_day_off: int) -> Flags:
    return (np.arange(7) - first_day_off) % 7 > 1


def _weekdays(dates: Dates, week: Flags) -> Integers:
    """How many working days each step passes."""
    passed = np.append(0, np.cumsum(week))
    weeks, day = np.divmod(dates.days + 3, 7)
    return dates.diff(weeks * passed[-1] + passed[day])


def _trading_days(dates: Dates, week: Flags) -> Spacing:
    """A holiday takes no time. But holidays are short and rare, and they do not come three times in a row."""
    weekdays = np.maximum(_weekdays(dates, week), 1)
    skips = weekdays > 1
    thrice = np.convolve(skips, np.ones(3), "full") == 3
    is_holiday = (dates.diff(dates.days) <= _LONGEST_HOLIDAY_DAYS) & (np.convolve(thrice, np.ones(3), "valid") == 0)
    if (weekdays[is_holiday] - 1).sum() > _MOST_HOLIDAY_SHARE * weekdays[is_holiday].sum() + _SPARE_HOLIDAYS:
        is_holiday[:] = False
    return Spacing(np.where(is_holiday, 1.0, weekdays), 1 / _TRADING_DAYS_PER_YEAR, "trading days")


def _duration(seconds: float) -> str:
    units = (("day", _SECONDS_PER_DAY), ("hour", 3600), ("minute", 60))
    name, length = next((unit for unit in units if seconds % unit[1] == 0), ("second", 1))
    return f"{seconds / length:g} {name}{'' if seconds == length else 's'}"
