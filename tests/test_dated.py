import numpy as np
import pandas as pd
import pytest
from support import CIR

import amle
from amle import DataError

MONTHS = pd.date_range("1970-01-01", periods=601, freq="MS")


def assert_same_fit(first, second):
    assert first.params.tolist() == pytest.approx(second.params.tolist(), rel=1e-9)
    assert (first.nobs, first.llf) == (second.nobs, pytest.approx(second.llf, rel=1e-12))


@pytest.mark.parametrize(
    ("index", "dt"),
    [
        (MONTHS, 1 / 12),
        (MONTHS.to_period("M"), 1 / 12),
        (MONTHS.tz_localize("America/New_York"), 1 / 12),
        (pd.Index(MONTHS.date), 1 / 12),
        (MONTHS.strftime("%Y-%m-%d"), 1 / 12),
        (pd.bdate_range("2020-01-01", periods=601), 1 / 252),
        (pd.date_range("2020-01-01", periods=601, tz="Europe/Berlin"), 1 / 365.25),
        (pd.to_timedelta(np.arange(601), "D"), 1 / 365.25),
        (pd.Index(np.arange(601) * 0.1, name="time"), 0.1),
    ],
)
def test_dates_give_the_step_in_any_row_order(path, index, dt):
    expected, series = amle.fit("cir", path, dt), pd.Series(path, index)
    for data in (series, series.iloc[::-1], series.sample(frac=1, random_state=0).to_frame()):
        result = amle.fit("cir", data)
        assert_same_fit(result, expected)
        assert result.dt == pytest.approx(dt)


@pytest.mark.parametrize("index", [MONTHS, pd.bdate_range("2020-01-01", periods=601)])
def test_a_blank_value_and_an_absent_row_give_the_same_fit(path, index):
    blank = pd.Series(path, index).mask(np.isin(np.arange(601), [0, 7, 8, 300]))
    assert_same_fit(amle.fit("cir", blank), amle.fit("cir", blank.dropna()))
    assert "(4 missing values)" in amle.fit("cir", blank).summary()


def test_a_given_dt_is_the_length_of_a_period(path):
    blank = pd.Series(path, MONTHS).mask(np.arange(601) == 7)
    assert_same_fit(amle.fit("cir", blank.dropna(), 1.0), amle.fit("cir", blank.to_numpy(), 1.0))
    steps = np.linspace(0.05, 0.1, 600)
    assert_same_fit(amle.fit("cir", blank.iloc[::-1], steps[::-1]), amle.fit("cir", blank.to_numpy(), steps))


def test_the_summary_says_how_the_data_were_timed(path):
    result = amle.fit("cir", pd.Series(path, MONTHS).iloc[::-1])
    for words in ("1/12", "monthly dates", "sorted oldest first", "1970-01-01 to 2020-01-01"):
        assert words in " ".join(result.summary().split())
    assert result.resid.index.equals(MONTHS[1:])


def test_errors_name_the_date(path):
    with pytest.raises(DataError, match="on 1970-04-01"):
        amle.Likelihood("cir", pd.Series(path, MONTHS).mask(np.arange(601) == 3, 0))
    with pytest.raises(DataError, match="1970-02-01 is a duplicate"):
        amle.Likelihood("cir", pd.Series(path[:4], MONTHS[[0, 1, 2, 1]]))
    with pytest.raises(DataError, match="position 1 has no date"):
        amle.Likelihood("cir", pd.Series(path[:3], pd.DatetimeIndex(["2020-01-01", None, "2020-03-01"]))).loglike(CIR)
