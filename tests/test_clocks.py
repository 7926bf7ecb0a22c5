"""Time in every kind of container, the named clocks, and the guard against a wrong one."""

import numpy as np
import pandas as pd
import pytest
from support import CIR, REAL_DATA, needs_real_data, unreliable_fits_allowed

import amle
from amle import DataError
from amle._data.intake import observe
from amle._data.timing import Clock

KEPT = np.flatnonzero(np.random.default_rng(0).random(120) < 0.7)
MONTHS = pd.date_range("1980", periods=120, freq="MS", name="time")[KEPT]
RATES = pd.Series(amle.simulate("cir", CIR, 119, 1 / 12, seed=1)[KEPT], MONTHS, name="rate")
BARS = (pd.bdate_range("2024-03-04", periods=20).to_numpy()[:, None] + np.arange(570, 960, 30).astype("m8[m]")).ravel()


def steps(data, dt=None, clock="auto"):
    sample = observe(data, Clock(dt, clock))
    return np.broadcast_to(sample.steps, sample.nobs)


def indexed(index):
    return pd.Series(np.arange(1.0, len(index) + 1), index)


def library(name):
    return pytest.importorskip(name)


FORMS = {
    "xarray": lambda s: library("xarray").DataArray(s),
    "xarray, other coordinate": lambda s: library("xarray").DataArray(s.to_numpy(), {"when": ("k", s.index)}, "k"),
    "dask": lambda s: library("dask.dataframe").from_pandas(s, 2),
    "polars": lambda s: library("polars").from_pandas(s.reset_index()),
    "arrow": lambda s: library("pyarrow").table(s.reset_index()),
    "arrow index": lambda s: s.set_axis(s.index.astype(pd.ArrowDtype(library("pyarrow").timestamp("us")))),
    "arrow dates": lambda s: s.set_axis(pd.Index(s.index.date, pd.ArrowDtype(library("pyarrow").date32()))),
    "column": lambda s: s.reset_index(),
    "records": lambda s: s.reset_index().to_records(index=False),
    "two levels": lambda s: pd.concat({"A": s}),
    "year and month": lambda s: s.set_axis(
        pd.MultiIndex.from_arrays([s.index.year, s.index.month], names=["year", "month"])
    ),
    "columns of parts": lambda s: pd.DataFrame({"year": s.index.year, "month": s.index.month, "rate": s.to_numpy()}),
    "grouped": lambda s: s.groupby([s.index.year, s.index.month]).mean(),
    "intervals": lambda s: s.set_axis(pd.IntervalIndex.from_arrays(s.index, s.index + pd.offsets.MonthBegin())),
    "text": lambda s: s.set_axis(s.index.strftime("%Y-%m-%d %H:%M:%S").rename(None)),
    "US text": lambda s: s.set_axis(s.index.strftime("%m/%d/%Y")),
    "digits": lambda s: s.set_axis(s.index.strftime("%Y%m%d").astype(int).rename(None)),
    "categories": lambda s: s.set_axis(pd.CategoricalIndex(s.index)),
    "decimal years": lambda s: s.set_axis(pd.Index(np.round(s.index.year + (s.index.month - 1) / 12, 3), name="Year")),
    "single precision": lambda s: s.set_axis(
        pd.Index((s.index.year - 1980 + (s.index.month - 1) / 12), "float32", name="t")
    ),
    "ages": lambda s: s.set_axis(pd.Index(2000 - s.index.year - s.index.month / 12, name="age_BP")),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dt", [None, 1 / 12])
def test_time_in_any_container_is_used(form, dt):
    sample = observe(FORMS[form](RATES.iloc[::-1]), Clock(dt))
    assert sample.values.tolist() == RATES.tolist()
    assert sample.steps == pytest.approx(np.diff(KEPT) / 12, rel=1e-7)


def test_years_newest_first():
    for name in ("year", None):
        years = pd.Series([4.0, 3, 2, 1], pd.Index([2019, 2018, 2016, 2015], name=name))
        assert observe(years, Clock(1)).values.tolist() == [1, 2, 3, 4]
        assert steps(years, 0.5).tolist() == [0.5, 1, 0.5]


def test_numbers_as_text():
    for index in (
        pd.Index(["3", "0", "1"], name="day"),
        pd.Index(["Week 3", "Week 0", "Week 1"]),
        pd.Index(["YR1993", "YR1990", "YR1991"]),
    ):
        assert steps(indexed(index)).tolist() == [1, 2]


def test_indexes_that_are_only_labels():
    for index in (
        pd.Index(MONTHS.year, name="year"),
        pd.Index(np.arange(30) % 12 + 1, name="month"),
        pd.Index(list("abcde")),
    ):
        assert set(steps(indexed(index), 0.1)) == {0.1}
    with pytest.raises(DataError, match="is a duplicate"):
        steps(indexed(pd.Index([0, 1, 2, 0, 1, 2], name="frame")), 0.1)
    with pytest.raises(DataError, match=r'seems to tell the time.*clock="rows"'):
        steps(broken := indexed(pd.Index(["2020-01-31", "2020-02-30", "2020-03-31"])), 0.1)
    assert steps(broken, 0.1, "rows").tolist() == [0.1, 0.1]


def test_time_need_not_be_the_last_axis():
    frame = pd.DataFrame({"a": RATES, "b": 2 * RATES})
    expected, array = amle.fit_many("cir", frame).llf.tolist(), library("xarray").DataArray(frame)
    for data in (array, array.T, frame.reset_index(), library("polars").from_pandas(frame.reset_index())):
        assert amle.fit_many("cir", data).llf.tolist() == expected
    with pytest.raises(DataError, match="time runs across"):
        amle.fit_many("cir", frame.T)


def test_each_stacked_series_has_its_own_calendar():
    daily = RATES.set_axis(pd.bdate_range("2020-01-01", periods=len(RATES)))
    many = {
        "monthly": RATES,
        "short": RATES[:1],
        "daily": daily.mask(daily > 0.15),
        "twice": RATES.iloc[[0, 1, 2, 3, 3, 4]],
    }
    stacked = pd.concat(many, names=["name"])
    expected = amle.fit_many("cir", many)
    for data in (stacked, stacked.sample(frac=1, random_state=0), stacked.reset_index()):
        pd.testing.assert_frame_equal(amle.fit_many("cir", data).loc[list(many)], expected, check_names=False)


def test_the_named_clocks_on_days():
    days = indexed(pd.DatetimeIndex(["2024-03-27", "2024-03-28", "2024-04-02", "2024-04-03", "2024-04-17"]))
    assert steps(days, clock="calendar") * 365.25 == pytest.approx([1, 5, 1, 14])
    assert steps(days, clock="trading") * 252 == pytest.approx([1, 1, 1, 10])
    assert steps(days[::-1], 2, "rows").tolist() == [2] * 4
    assert steps(days, 2, "calendar").tolist() == [2, 10, 2, 28]
    for dt, clock, data, message in [
        (None, "rows", days, "dt is missing"),
        (1, "solar", days, "Unknown clock"),
        (1, "trading", days.to_numpy(), "needs dates"),
        ([1, 2, 3, 4], "calendar", days, "array dt"),
    ]:
        with pytest.raises(DataError, match=message):
            amle.Likelihood("ou", data, dt, clock=clock)


def test_trading_time_for_bars_with_lunch_a_half_day_and_a_missing_bar():
    bars = pd.DatetimeIndex(BARS)
    bars = bars[(bars.hour != 12) & ~((bars.day == 8) & (bars.hour > 12))].delete(2)
    expected = np.where(np.arange(len(bars) - 1) == 1, 2, 1) / (252 * 11)
    for index in (bars, bars.tz_localize("America/New_York"), bars.tz_localize("Pacific/Auckland").tz_convert("UTC")):
        assert steps(indexed(index), clock="trading") == pytest.approx(expected)


def test_working_saturdays_and_other_weeks():
    dates = pd.bdate_range("2010-01-04", periods=700).to_numpy().copy()
    dates[4::35] += np.timedelta64(1, "D")
    evenings = (pd.bdate_range("2010-01-04", periods=700) + pd.Timedelta(hours=21)).tz_localize("America/New_York")
    for index in (dates, evenings.tz_convert("UTC")):
        assert set(steps(indexed(index))) == {1 / 252}


def test_weekdays_that_are_missed_too_often_for_holidays_count():
    assert steps(RATES.set_axis(pd.bdate_range("2020-01-01", periods=120)[KEPT])) == pytest.approx(np.diff(KEPT) / 252)


@pytest.mark.parametrize(
    ("index", "truth"),
    [
        (pd.DatetimeIndex(BARS), "trading"),
        (pd.bdate_range("2020-01-01", periods=600), "calendar"),
        (pd.Timestamp("2020") + pd.to_timedelta(np.cumsum(np.resize([1, 9, 2, 30], 200)), "D"), "rows"),
    ],
)
def test_a_wrong_clock_is_named_and_a_right_one_is_not(index, truth):
    right, inferred = steps(indexed(index), 0.01, truth), steps(indexed(index), 0.01)
    wrong = pd.DataFrame(amle.simulate("ou", [1, 0, 1], len(right), right, paths=50, seed=0).T, index)
    assert amle.fit_many("ou", wrong, 0.01).message.str.contains(f'higher with clock="{truth}"').mean() > 0.9
    assert not amle.fit_many("ou", wrong, 0.01, clock=truth).message.str.contains("clock").any()
    with pytest.warns(amle.ConvergenceWarning, match="contradict the clock"):
        assert not amle.fit("brownian", wrong[0]).reliable
    for rows in (len(index), 40):
        paths = amle.simulate("ou", [1, 0, 1], rows - 1, inferred[: rows - 1], paths=1000, seed=1)
        assert (
            amle.fit_many("ou", pd.DataFrame(paths.T, index[:rows]), 0.01).message.str.contains("clock").mean() <= 0.01
        )


def test_an_unnamed_index_that_the_moves_follow_is_named():
    times = np.cumsum(np.random.default_rng(0).exponential(0.1, 200))
    series = pd.Series(amle.simulate("ou", [1, 0, 1], 199, np.diff(times), seed=0), times)
    with pytest.warns(amle.ConvergenceWarning, match="rename_axis"):
        amle.fit("ou", series, 0.1)
    with pytest.raises(DataError, match="rename_axis"):
        amle.fit("ou", series)


@needs_real_data
def test_the_guard_is_quiet_on_real_series():
    files = dict.fromkeys(["FEDFUNDS", "10yrCMrate", "VIX", "henry-hub-daily", "melbourne-daily-min"])
    files |= dict.fromkeys(
        f"exports/{name}" for name in ("fred_DTB3_dots", "fred_DTB3_empty", "ecb_estr", "bundesbank_svensson_beta0")
    )
    files |= {"Irates": "r1", "exports/yahoo_TNX": "Close"} | {"exports/treasury_2000": "3 Mo"}
    for name, column in [*files.items(), ("exports/treasury_2000", "6 Mo")]:
        series = amle.read_series(REAL_DATA / f"{name}.csv", column)
        for model in ("vasicek", "cir", "gbm")[: 3 if series.min() > 0 else 1]:
            with unreliable_fits_allowed():
                assert "clock" not in " ".join(amle.fit(model, series).warnings), (name, model)
