import io
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import CIR, unreliable_fits_allowed

import amle
from amle import DataError, _progress
from amle._api import many
from amle._search import reversion


def assert_row_is_the_fit(row, *arguments, **options):
    with unreliable_fits_allowed():
        result = amle.fit(*arguments, **options)
    names = list(result.params.index)
    assert row[names].tolist() == pytest.approx(result.params.tolist(), rel=1e-8)
    assert row[[f"{name}_se" for name in names]].tolist() == pytest.approx(result.bse.tolist(), rel=1e-5, nan_ok=True)
    assert row["llf"] == pytest.approx(result.llf, rel=1e-10)
    assert (None if row["order"] is pd.NA else row["order"]) == result.order
    assert row[["nobs", "method", "converged", "reliable"]].tolist() == [
        result.nobs,
        result.method,
        result.converged,
        result.reliable,
    ]
    assert bool(row["message"]) == bool(result.warnings)


@pytest.mark.parametrize(
    ("model", "options"), [("cir", {}), ("ckls", {"order": 3, "fixed": {"alpha": 0.09}, "cov_type": "opg"})]
)
def test_each_row_is_what_fit_gives(model, options):
    paths = amle.simulate("cir", CIR, 200, 1 / 4, paths=25, seed=0)
    table = amle.fit_many(model, paths, 1 / 4, **options)
    assert options or table["method"].nunique() > 1
    for number, series in enumerate(paths):
        assert_row_is_the_fit(table.loc[number], model, series, 1 / 4, **options)


def test_batches_side_by_side_give_the_table_of_one_thread(monkeypatch):
    monkeypatch.setattr(many, "BATCH_SERIES", 7)
    paths = amle.simulate("cir", CIR, 200, 1 / 4, paths=60, seed=0)
    alone, both = (amle.fit_many("cir", paths, 1 / 4, threads=count) for count in (1, 2))
    pd.testing.assert_frame_equal(both, alone, check_exact=True)


@pytest.mark.parametrize("model", ["vasicek", "cir", "three_halves", "exp_ou"])
def test_the_quick_look_for_a_long_run_law_changes_no_verdict(monkeypatch, model):
    designs = [([0.05, 0.1, 0.1], 40), ([1, 0.1, 0.5], 150), ([1, 0.1, 0.1], 150), ([-0.3, -0.01, 0.1], 100)]
    paths = [x for theta, n in designs for x in amle.simulate("cir", theta, n, 1 / 52, x0=0.1, paths=6, seed=1)]
    quick = [amle.fit_many(model, [x], 1 / 52).message.item() for x in paths]
    monkeypatch.setattr(reversion, "_all_have_a_settled_law", lambda *_: False)
    assert amle.fit_many(model, paths, 1 / 52).message.tolist() == quick
    assert 0 < sum("no mean reversion" in message for message in quick) < len(paths)


def test_a_bad_series_gets_its_message_and_spoils_no_other(path):
    rows = np.tile(path, (5, 1))
    rows[0, 3], rows[1], rows[2, 5], rows[4, 9] = -1, 0.05, np.nan, np.inf
    steps = np.linspace(0.08, 0.09, 600)
    table = amle.fit_many("cir", rows, steps)
    for number, cause in ((0, "not positive: it is at position 3"), (1, "constant"), (4, "infinite")):
        assert cause in table.loc[number, "message"]
        assert np.isnan(table.loc[number, "kappa"])
    assert table["reliable"].tolist() == [False, False, True, True, False]
    for number in (2, 3):
        assert_row_is_the_fit(table.loc[number], "cir", rows[number], steps)


def test_lists_dicts_and_frames(path):
    long = amle.simulate("cir", CIR, 40_000, 1 / 12, seed=0)
    series = {"short": path[:100], "tiny": [1, 2], "text": ["a"], "long": long, "whole": list(path)}
    table = amle.fit_many("cir", series, 1 / 12)
    assert (list(table.index), table["converged"].tolist()) == (list(series), [True, False, False, True, True])
    for name in ("short", "long", "whole"):
        assert_row_is_the_fit(table.loc[name], "cir", series[name], 1 / 12)
    assert amle.fit_many("cir", list(series.values()), 1 / 12)["llf"].equals(table["llf"].reset_index(drop=True))

    frame = pd.DataFrame({"a": path, "b": path[::-1]}, pd.date_range("1970", periods=601, freq="MS")).iloc[::-1]
    frame.iloc[:50, 1] = np.nan
    table = amle.fit_many("cir", frame)
    for name in frame:
        assert_row_is_the_fit(table.loc[name], "cir", frame[name])
    assert amle.fit_many("cir", [], 1).empty


@pytest.mark.parametrize(
    ("data", "dt", "cause"), [(np.ones(9), 1, "use fit"), ([1, 2], 1, "use fit"), ([[1, 2]], None, "dt")]
)
def test_a_mistake_in_the_whole_call_is_an_error(data, dt, cause):
    with pytest.raises(DataError, match=cause):
        amle.fit_many("cir", data, dt)


def test_rolling_windows_are_fits_to_slices(path):
    holed = path.copy()
    holed[20], holed[590] = np.nan, 0
    table = amle.fit_rolling("cir", holed, 201, 1 / 12, step=100)
    assert list(table.index) == [200, 300, 400, 500, 600]
    assert "position 590" in table.loc[600, "message"]
    for end in table.index[:-1]:
        assert_row_is_the_fit(table.loc[end], "cir", holed[end - 200 : end + 1], 1 / 12)
    rates = amle.load_example()
    table = amle.fit_rolling("vasicek", rates, 120)
    assert table.index.equals(rates.index[119:])
    assert_row_is_the_fit(table.iloc[-1], "vasicek", rates.iloc[-120:])
    with pytest.raises(DataError, match="longer than the series"):
        amle.fit_rolling("cir", rates, 1000)


def test_a_process_pool_gives_the_same_table():
    paths = amle.simulate("cir", CIR, 200, 1 / 12, paths=50, seed=0)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        table = amle.fit_many("cir", paths, 1 / 12, executor=pool)
    pd.testing.assert_frame_equal(table, amle.fit_many("cir", paths, 1 / 12), check_exact=True)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(path, monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    amle.fit_many("cir", [path, path], 1 / 12)
    assert ("2 of 2 series" in stream.getvalue()) == is_terminal
