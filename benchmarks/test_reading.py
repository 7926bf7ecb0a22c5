"""Reading a clean CSV costs at most twice what pandas does, and grows linearly with its rows."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from amle import fit_many, read_series

BLOCK = 10**5


def write_csv(path, rows, digits=17, line_end="\n"):
    random = np.random.default_rng(0)
    with path.open("w", newline=line_end) as file:
        file.write("date,rate\n")
        for start in range(0, rows, BLOCK):
            times = np.datetime64("2000-01-01T00:00:00") + np.arange(start, start + BLOCK).astype("m8[m]")
            pairs = zip(times.astype(str).tolist(), random.normal(5, 1, BLOCK).tolist(), strict=True)
            file.writelines(f"{when},{rate:.{digits}g}\n" for when, rate in pairs)
    return path


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("digits", "line_end", "kind"), [(5, "\r\n", "5 digits, CRLF"), (17, "\n", "17 digits")])
def test_a_million_rows(race, report, tmp_path, digits, line_end, kind):
    path = write_csv(tmp_path / "rates.csv", 10**6, digits, line_end)
    own, pandas = race(lambda: read_series(path), lambda: pd.read_csv(path, parse_dates=["date"]), 3)
    report(f"`read_series`, 10⁶ rows ({kind}): time over `pandas.read_csv`", own / pandas, "×", "≤ 2")


def test_growth_to_ten_million_rows(race, report, tmp_path):
    small, large = write_csv(tmp_path / "small.csv", 10**6), write_csv(tmp_path / "large.csv", 10**7)
    long, short = race(lambda: read_series(large), lambda: read_series(small), 2)
    memory = peak_bytes(lambda: read_series(large)) / peak_bytes(lambda: read_series(small))
    large.unlink()
    report("`read_series`: time per row at 10⁷ over 10⁶", long / short / 10, "×", "≤ 1.3")
    report("`read_series`: memory per row at 10⁷ over 10⁶", memory / 10, "×", "≤ 1.3")


def write_tracks(path, count, length=12):
    frame = pd.DataFrame({"track": np.repeat(np.arange(count), length), "frame": np.tile(np.arange(length), count)})
    steps = np.random.default_rng(0).standard_normal((count, length))
    frame.assign(x=steps.cumsum(axis=1).ravel().round(4)).to_csv(path, index=False)
    return path


def test_growth_to_a_hundred_thousand_stacked_series(race, report, tmp_path):
    small, large = write_tracks(tmp_path / "small.csv", 10**4), write_tracks(tmp_path / "large.csv", 10**5)

    def fit(path):
        return fit_many("brownian", read_series(path, by="track"))

    long, short = race(lambda: fit(large), lambda: fit(small), 2)
    memory = peak_bytes(lambda: fit(large)) / peak_bytes(lambda: fit(small))
    report(
        "Stacked series, read and fitted: time per series at 10⁵ over 10⁴",
        long / short / 10,
        "×",
        "≤ 1.3",
        f"{long:.2g} s",
    )
    report("The same: memory per series", memory / 10, "×", "≤ 1.3")
