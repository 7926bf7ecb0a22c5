"""Reading a clean CSV costs at most twice what pandas does, and grows linearly with its rows."""

import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from amle._data.spacing import date_spacing
from amle._files.reader import read_series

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


def best_seconds(call, rounds):
    seconds = []
    for _ in range(rounds):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def time_ratio(benchmark, call, reference, rounds):
    reference_seconds = best_seconds(reference, rounds)
    benchmark.pedantic(call, rounds=rounds)
    seconds = best_seconds(call, rounds) if benchmark.disabled else benchmark.stats.stats.min
    benchmark.extra_info["time_ratio"] = seconds / reference_seconds
    return seconds / reference_seconds


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("digits", "line_end"), [(5, "\n"), (17, "\n"), (5, "\r\n")], ids=["5", "17", "CRLF"]
)
def test_a_million_rows_take_at_most_twice_as_long_as_in_pandas(benchmark, tmp_path, digits, line_end):
    path = write_csv(tmp_path / "rates.csv", 10**6, digits, line_end)
    ratio = time_ratio(
        benchmark, lambda: read_series(path), lambda: pd.read_csv(path, parse_dates=["date"]), 5
    )
    assert ratio <= 2


def test_time_and_memory_grow_linearly_to_ten_million_rows(benchmark, tmp_path):
    small, large = write_csv(tmp_path / "small.csv", 10**6), write_csv(tmp_path / "large.csv", 10**7)
    ratio = time_ratio(benchmark, lambda: read_series(large), lambda: read_series(small), 2)
    memory_ratio = peak_bytes(lambda: read_series(large)) / peak_bytes(lambda: read_series(small))
    benchmark.extra_info["memory_ratio"] = memory_ratio
    large.unlink()
    assert ratio <= 13
    assert memory_ratio <= 11


def test_spacing_ten_million_times_costs_a_few_passes_over_them(benchmark):
    index = pd.date_range("2000-01-01", periods=10**7, freq="min")
    assert time_ratio(benchmark, lambda: date_spacing(index), lambda: np.diff(index.asi8), 3) <= 20
