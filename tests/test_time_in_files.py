"""Files whose time, order or grouping is easy to get wrong. Those in ``files`` are invented, in real styles."""

import json

import numpy as np
import pandas as pd
import pytest
from support import REAL_DATA, ROOT, needs_real_data, unreliable_fits_allowed

import amle
from amle import DataError, read_series
from amle._cli.main import main
from amle._tables.time_names import runs_backwards, time_role


def file(code):
    [path] = (ROOT / "tests" / "files").glob(f"{code}_*")
    return path


def exact_fit(series, model="vasicek", **options):
    with unreliable_fits_allowed():
        return amle.fit(model, series, method="exact", **options)


@pytest.fixture
def read(tmp_path):
    def write_and_read(header, *columns, separator=",", **options):
        rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
        (tmp_path / "data.txt").write_text("\n".join([header, *rows]) + "\n")
        return read_series(tmp_path / "data.txt", **options)

    return write_and_read


@pytest.mark.parametrize(
    ("code", "column", "clock", "kappa", "sigma"),
    [
        ("a1", None, "auto", 0.0362, 0.855),
        ("a3", None, "auto", 8.81, 1.216),
        ("b1", None, "auto", 31.0, 1.008),
        ("b2", None, "auto", 23.3, 0.836),
        ("b3", None, "trading", 602, 0.190),
        ("b4", None, "auto", 27.4, 0.988),
        ("c3", "POSITION_X", "auto", 0.515, 0.947),
    ],
)
def test_estimates_on_the_right_clock(code, column, clock, kappa, sigma):
    result = exact_fit(read_series(file(code), column), clock=clock)
    assert result.params[["kappa", "sigma"]].tolist() == pytest.approx([kappa, sigma], rel=3e-3)
    assert not any("clock" in text for text in result.warnings)


def test_nights_that_count_in_full_are_pointed_out():
    assert 'clock="trading"' in " ".join(exact_fit(read_series(file("b3"))).notes)


def test_ages_run_backwards():
    series = read_series(file("c2"))
    assert series.index.is_monotonic_decreasing
    assert exact_fit(series, "gbm").params["mu"] == pytest.approx(0.000731, rel=2e-3)
    assert exact_fit(read_series(file("c2"), backward=False), "gbm").params["mu"] == pytest.approx(-0.000718, rel=2e-3)


def test_a_bare_age_runs_forwards_unless_told(read):
    assert read("age,x", [1, 2, 4], [5, 6, 7]).tolist() == [5, 6, 7]
    back = read("age,x", [1, 2, 4], [5, 6, 7], backward=True)
    assert back.tolist() == [7, 6, 5]
    assert amle.Likelihood("ou", back[::-1]).loglike([1, 6, 1]) == amle.Likelihood("ou", [7, 6, 5], [2, 1]).loglike(
        [1, 6, 1]
    )


@pytest.mark.parametrize(
    ("code", "column", "count", "first", "total", "dt"),
    [
        ("c5", "close", 12, "2023-11-14 22:14Z", 599.69, 1 / 525_960),
        ("d1", "RF", 24, "2020-01", 7.22, 1 / 12),
        ("d2", 4, 24, "2020-01", 9594.31, 1 / 12),
        ("d2", "monthly average", 24, "2020-01", 9594.31, 1 / 12),
        ("d3", None, 12, 0, 2.349, 10),
        ("d4", "Close", 12, "2020-01", 2.349, 1 / 12),
        ("e1", None, 12, "2024-01-01", 2.349, 1 / 365.25),
        ("e2", None, 12, "2024-01-02 16:00", 2.349, 5 / 525_960),
        ("e4", None, 24, "2020-01", None, 1 / 12),
    ],
)
def test_headers_and_dates_in_parts(code, column, count, first, total, dt):
    series = read_series(file(code), column)
    assert (len(series), series.index[0]) == (count, first and pd.Timestamp(first))
    assert total is None or series.sum() == pytest.approx(total, abs=1e-3)
    assert exact_fit(series, "brownian").dt == pytest.approx(dt)


def test_a_second_table_is_named():
    assert "Yearly factors" in exact_fit(read_series(file("d1"), "RF")).notes[0]


@pytest.mark.parametrize(
    ("code", "column", "message"),
    [
        ("c4", "POSITION_X", "by='TRACK_ID'"),
        ("f1", None, "time runs across"),
        ("f1", "2015", "time runs across"),
        ("f2", None, "by='LOCATION'"),
        ("g1", None, r"'-99.99' \(line 24\).*code for a missing.*na_values=-99.99"),
        ("g2", None, "no values"),
    ],
)
def test_refusals(code, column, message):
    with pytest.raises(DataError, match=message):
        read_series(file(code), column)


def test_a_code_can_be_settled_either_way():
    assert len(read_series(file("g1"), na_values=-99.99)) == 22
    assert read_series(file("g1"), na_values=[]).min() == -99.99


@pytest.mark.parametrize(("code", "by", "labels"), [("c4", "TRACK_ID", [0, 1, 2]), ("f2", "LOCATION", ["AAA", "BBB"])])
def test_stacked_series(code, by, labels, capsys):
    stacked = read_series(file(code), by=by)
    assert stacked.groupby(level=0).size().to_dict() == dict.fromkeys(labels, 12)
    table = amle.fit_many("brownian", stacked)
    assert table.index.tolist() == labels
    for label in labels:
        assert table.sigma[label] == pytest.approx(amle.fit("brownian", stacked[label]).params["sigma"])
    with pytest.raises(DataError, match=f"{len(labels)} series, told apart by '{by}'.*fit_many"):
        amle.fit("brownian", stacked)
    assert main(["fit", str(file(code)), "--model", "brownian", "--by", by, "--json"]) == 0
    assert [(row[by], row["sigma"]) for row in json.loads(capsys.readouterr().out)] == list(table.sigma.items())


def test_times_that_restart_without_repeating_name_the_series(read):
    with pytest.raises(DataError, match=r"start again at '0.2' \(line 5\).*by='animal'"):
        read("animal,time,x", "aaabbb", [0.1, 1.1, 2.3, 0.2, 1.4, 2.2], range(6))


def test_undated_stacks_are_indexed_by_position(read):
    columns = "track,x", [7, 8, 7, 8, 7, 8], [1.5, 2, "NA", 3, 2.5, 4]
    with pytest.raises(DataError, match="by='track'"):
        read(*columns, column="x")
    assert read(*columns, by="track").dropna().to_dict() == {(7, 0): 1.5, (7, 2): 2.5, (8, 0): 2, (8, 1): 3, (8, 2): 4}
    assert len(read(*columns, column="x", date_column=False)) == 6


@pytest.mark.parametrize("rows", [60, 3000])
def test_interleaved_stacks_with_two_keys(read, rows):
    k = np.arange(rows)
    columns = "site,depth id,day,x", np.array(["a", "b", "c"])[k % 3], k % 2, 2 * (k // 6), k / 4
    with pytest.raises(DataError, match=r"by=\['site', 'depth id'\]"):
        read(*columns, column="x", date_column="day")
    stacked = read(*columns, by=["site", "depth id"])
    assert stacked["b", 1].to_dict() == {2 * j: (6 * j + 1) / 4 for j in range(rows // 6)}


def test_any_column_of_times_is_time_for_a_fit(read):
    series = read("depth,x", [1, 2, 4], [5, 6, 8], date_column="depth")
    assert series.index.name == "depth"
    assert amle.Likelihood("ou", 2 * series).loglike([1, 6, 1]) == amle.Likelihood("ou", [10, 12, 16], [1, 2]).loglike(
        [1, 6, 1]
    )


def test_a_column_can_always_be_chosen_by_number(read):
    columns = "Date,3,2,x", ["2020-01", "2020-02"], [1.5, 2.5], [3.5, 4.5], [5.5, 6.5]
    assert [read(*columns, column=each).iloc[0] for each in (4, 2, "#2")] == [5.5, 3.5, 1.5]


@pytest.mark.parametrize(
    ("header", "columns", "last"),
    [
        ("Year,Month,Day,Hour,Minute,x", ([2024] * 3, [2] * 3, [29] * 3, [9, 9, 10], [0, 30, 0]), "2024-02-29 10:00"),
        ("Date,Hour,x", (["2024-02-29"] * 3, [22, 23, 24]), "2024-03-01"),
        ("YEAR,DOY,x", ([2024] * 3, [59, 60, 61]), "2024-03-01"),
        ("year,week,x", ([2020, 2020, 2021], [52, 53, 1]), "2021-01-04"),
        ("Year,Mon,x", ([2020] * 3, ["Jan", "Feb", "Mar"]), "2020-03-01"),
        ("DATE,TIME,x", ([20240229] * 3, [930, 1000, 1030]), "2024-02-29 10:30"),
        ("DATE,TIME,x", ([20240229, 20240229, 20240301], ["23:00", "23:30", "00:00"]), "2024-03-01"),
        ("TIME,x", ([202011, 202012, 202101],), "2021-01-01"),
    ],
)
def test_dates_in_parts(read, header, columns, last):
    assert read(header, *columns, [1.5, 2.5, 3.5]).index[2] == pd.Timestamp(last)


def test_what_names_say():
    times = [
        "Time (s)",
        "time_ms",
        "t [µs]",
        "t/s",
        "Time.s.",
        "TimeSec",
        "Elapsed time",
        "POSITION_T",
        "Frame",
        "T (s)",
        "age",
    ]
    ages = [
        "Age (yr BP)",
        "Time (ka)",
        "age_calBP",
        "gas_age_BP",
        "Age [ka BP]",
        "years b2k",
        "Age (Ma)",
        "age_kyr",
        "cal yr B.P.",
        "Year (BCE)",
        "years_before_1950",
    ]
    assert {time_role(name) for name in times + ages} == {"time"}
    assert [name for name in times + ages if runs_backwards(name)] == ages
    assert {time_role(name) for name in ("T", "T (K)", "reaction time", "day", "open_time")} == {"period"}
    assert {time_role(name) for name in ("T2M", "Tmax", "x", "s", "average", "MA", "10 Yr", "3 Mo", "BP", "min")} == {
        None
    }


@needs_real_data
@pytest.mark.parametrize(
    ("name", "column", "count", "total", "first"),
    [
        ("french_factors.csv", "RF", 1080, 301.6, pd.Timestamp("1926-07")),
        ("noaa_co2.txt", 4, 752, 267398.36, pd.Timestamp("1958-03")),
        ("oni.csv", "NINO34_ANOM", 1816, 21.02, pd.Timestamp("1871-01")),
        ("LR04.csv", 2, 2115, 7864.35, 5320),
    ],
)
def test_real_exports(name, column, count, total, first):
    series = read_series(REAL_DATA / "exports" / name, column)
    assert (len(series), series.sum(), series.index[0]) == (count, pytest.approx(total), first)
    if name == "LR04.csv":
        assert amle.fit("vasicek", series).params[["kappa", "sigma"]].tolist() == pytest.approx(
            [0.0151, 0.0906], abs=1e-4
        )


@needs_real_data
def test_the_oecd_export_names_its_series():
    path = REAL_DATA / "exports" / "oecd.csv"
    with pytest.raises(DataError, match=r"by=\['LOCATION', 'SUBJECT'\]"):
        read_series(path)
    expected = pd.read_csv(path).groupby(["LOCATION", "SUBJECT"])["Value"].sum().to_dict()
    assert read_series(path, by=["LOCATION", "SUBJECT"]).groupby(level=[0, 1]).sum().to_dict() == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("name", "cells", "first", "seconds"),
    [
        ("MESS_DATUM", [2020010122, 2020010123, 2020010200], "2020-01-01 22:00", 3600),
        ("TIMESTAMP_START", [202001012300, 202001012330, 202001020000], "2020-01-01 23:00", 1800),
        ("date", [20200101235950, 20200102000000, 20200102000010], "2020-01-01 23:59:50", 10),
        ("timestamp", ["20200101 235900", "20200102 000000", "20200102 000100"], "2020-01-01 23:59", 60),
        ("Date", [1871.12, 1872.01, 1872.02], "1871-12-01", 31 * 86_400),
        ("quarter", [20003, 20004, 20011], "2000-07-01", 92 * 86_400),
        ("time", [95940, 95950, 100000, 100010], "1970-01-01 09:59:40", 10),
        ("Time (mm:ss)", ["00:55", "01:00", "01:05"], "1970-01-01 00:00:55", 5),
        ("elapsed", ["24:55", "25:00", "25:05"], "1970-01-01 00:24:55", 5),
        ("lap", ["00:05.0", "00:05.5", "00:06.0"], "1970-01-01 00:00:05", 0.5),
    ],
)
def test_packed_dates_and_stopwatch_times(read, name, cells, first, seconds):
    index = read(f"{name},y", cells, np.arange(len(cells)) + 0.5).index
    assert list(index) == list(pd.date_range(first, periods=len(cells), freq=pd.Timedelta(seconds=seconds)))


def test_values_with_the_name_of_a_time(read):
    scattered, y = np.random.default_rng(0).normal(20, 3, 30).round(3), np.arange(30) + 0.5
    for header, other in [
        ("day,t,y", scattered),
        ("frame,time,y", scattered),
        ("minute,T,y", np.sort(scattered)[::-1]),
    ]:
        assert read(header, range(30), other, y, column="y").tolist() == y.tolist()
    with pytest.raises(DataError, match="'time' is not in order"):
        read("trial,time,y", range(1, 31), scattered, y, column="y")
    assert read("id,age,day,y", [1, 1, 2, 2], [40, 40, 55, 55], [0, 3, 0, 5], y[:4], column="y", by="id").index[3] == (
        2,
        5,
    )


def test_months_beside_years_are_no_series(read):
    assert read("Year,Period,Value", [2020, 2020, 2021], ["M11", "M12", "M01"], [1.5, 2, 3]).index[2] == pd.Timestamp(
        "2021-01"
    )
