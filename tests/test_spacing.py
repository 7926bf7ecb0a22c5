import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas import offsets

from amle._data.spacing import date_spacing

DAY = 1 / 365.25


def dates(freq, n=40, start="2001-01-01", **options):
    return pd.date_range(start, periods=n, freq=freq, **options)


REGULAR = [
    (offsets.MonthBegin(), 1 / 12, "monthly dates"),
    (offsets.MonthEnd(), 1 / 12, "monthly dates"),
    (offsets.BMonthBegin(), 1 / 12, "monthly dates"),
    (offsets.BMonthEnd(), 1 / 12, "monthly dates"),
    (offsets.WeekOfMonth(week=2, weekday=4), 1 / 12, "monthly dates"),
    (offsets.QuarterBegin(), 1 / 4, "quarterly dates"),
    (offsets.BQuarterEnd(), 1 / 4, "quarterly dates"),
    (offsets.MonthEnd(6), 1 / 2, "half-yearly dates"),
    (offsets.YearBegin(), 1, "yearly dates"),
    (offsets.BYearEnd(), 1, "yearly dates"),
    (offsets.YearEnd(5), 5, "dates 5 years apart"),
    (offsets.Week(weekday=4), 1 / 52, "weekly dates"),
    (offsets.Week(4), 4 / 52, "dates 4 weeks apart"),
    (offsets.Day(), DAY, "calendar days"),
    (offsets.Minute(5), DAY / 288, "time elapsed, typically 5 minutes"),
]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize(("freq", "years", "description"), REGULAR, ids=str)
def test_regular_dates_with_holes(freq, years, description, unit):
    kept = np.delete(np.arange(40), [1, 7, 8, 9, 30])
    spacing = date_spacing(dates(freq).as_unit(unit)[kept])
    assert spacing.periods.dtype == np.float64
    assert_array_equal(spacing.periods, np.diff(kept))
    assert spacing.length == pytest.approx(years, rel=1e-14)
    assert spacing.description == description


@pytest.mark.parametrize(
    "index",
    [
        dates(offsets.MonthBegin()) + pd.Timedelta(days=14),
        dates(offsets.MonthEnd()).map(offsets.BDay().rollforward),
        pd.DatetimeIndex(["2020-01-31", "2020-02-29"]),
    ],
    ids=["mid-month", "month ends rolled into the next month", "two dates"],
)
def test_other_monthly_dates(index):
    spacing = date_spacing(index)
    assert spacing.length == 1 / 12
    assert_array_equal(spacing.periods, 1)


def test_an_unfinished_last_month_keeps_its_elapsed_time():
    index = dates(offsets.MonthBegin(), 24).append(pd.DatetimeIndex(["2002-12-16"]))
    spacing = date_spacing(index)
    assert spacing.length == 1 / 12
    assert_allclose(spacing.periods, [1] * 23 + [15 * DAY * 12])


def test_weekly_dates_moved_by_holidays():
    shifts = np.zeros(40)
    shifts[[0, 12, 20]] = -1, -2, 3
    spacing = date_spacing(dates(offsets.Week(weekday=4)) + pd.to_timedelta(shifts, unit="D"))
    assert spacing.length == 1 / 52
    assert_array_equal(spacing.periods, 1)


def test_holidays_take_no_time_and_long_gaps_count_weekdays():
    index = pd.bdate_range("2001-08-01", "2001-12-31")
    index = index.drop(pd.bdate_range("2001-09-11", "2001-09-14"))  # seven days, Monday to Monday
    index = index.drop(pd.bdate_range("2001-10-08", "2001-10-12"))  # ten days, Friday to Monday
    spacing = date_spacing(index)
    assert (spacing.length, spacing.description) == (1 / 252, "trading days")
    assert_array_equal(spacing.periods, np.where(index[1:] == "2001-10-15", 6, 1))


@pytest.mark.parametrize(
    "index",
    [
        dates("B", 200).union(pd.DatetimeIndex(["2001-02-03"])),
        dates(offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")),
        dates("B", 300, tz="Asia/Tokyo"),
        dates("B", 300, start="2001-01-01 20:00", tz="America/New_York"),
        dates("B") + pd.to_timedelta(np.resize([16, 16, 13], 40), unit="h"),
        dates("B").to_period("D"),
    ],
    ids=["a Saturday session", "Sunday to Thursday", "east", "west", "closing times", "periods"],
)
def test_other_trading_days(index):
    spacing = date_spacing(index)
    assert spacing.length == 1 / 252
    assert_array_equal(spacing.periods, 1)


def test_daylight_saving_changes_neither_days_nor_hours():
    daily = date_spacing(dates("D", 400, tz="Europe/London"))
    assert daily.length == DAY
    assert_array_equal(daily.periods, 1)
    hourly = date_spacing(dates(offsets.Hour(), 9000, tz="Europe/London"))
    assert hourly.description == "time elapsed, typically 1 hour"
    assert_array_equal(hourly.periods, 1)


def test_overnight_gaps_are_timed_by_the_clock_and_described():
    index = dates(offsets.Hour(), 72)
    spacing = date_spacing(index[(index.hour >= 9) & (index.hour <= 16)])
    assert_array_equal(spacing.periods, ([1] * 7 + [17]) * 2 + [1] * 7)
    assert "overnight" in spacing.description
    assert 'clock="trading"' in spacing.description


@pytest.mark.parametrize(
    "gaps", [[3, 11, 2, 40, 5, 1, 17, 9], [30] * 8, [10] * 30, [2, 2, 3] * 10, [1.5] * 20, [45, 100, 18, 75]]
)
def test_other_dates_count_elapsed_days(gaps):
    spacing = date_spacing(pd.Timestamp("2001-01-01") + pd.to_timedelta(np.cumsum([0, *gaps]), unit="D"))
    assert spacing.length == DAY
    assert_allclose(spacing.periods, gaps)


@pytest.mark.parametrize(
    ("freq", "years"),
    [("Y", 1), ("Q-MAR", 1 / 4), ("M", 1 / 12), ("2M", 1 / 6), ("W", 1 / 52), ("D", DAY), ("min", DAY / 1440)],
)
def test_periods(freq, years):
    spacing = date_spacing(pd.period_range("2001-01-01", periods=20, freq=freq).delete(2))
    assert spacing.length == pytest.approx(years, rel=1e-14)
    assert_array_equal(spacing.periods, [1, 2] + [1] * 16)


def test_dates_centuries_before_1970():
    spacing = date_spacing(pd.DatetimeIndex(np.arange("1300", "1400", dtype="M8[Y]").astype("M8[s]")))
    assert spacing.length == 1
    assert_array_equal(spacing.periods, 1)
