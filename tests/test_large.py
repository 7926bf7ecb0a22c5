"""Series larger than memory, and clusters."""

import os
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import dask.array
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import CIR

import amle

DT = 1 / 252


def assert_same_fit(result, expected):
    assert (result.nobs, result.reliable) == (expected.nobs, True)
    assert result.params.tolist() == pytest.approx(expected.params.tolist(), rel=1e-7)
    assert result.bse.tolist() == pytest.approx(expected.bse.tolist(), rel=1e-4)
    assert result.llf == pytest.approx(expected.llf, rel=1e-12)


@pytest.mark.parametrize(("dtype", "holes"), [(np.float64, False), (np.float32, False), (np.float64, True)])
def test_a_memory_map_is_fitted_in_bounded_memory(tmp_path, dtype, holes):
    values = amle.simulate("cir", CIR, 8_000_000, DT, seed=0).astype(dtype)
    if holes:
        values[[0, 2**20 - 1, 2**20, 3 * 2**20, -1]] = np.nan
    values.tofile(tmp_path / "series")
    tracemalloc.start()
    result = amle.fit("cir", np.memmap(tmp_path / "series", dtype, "r"), DT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (60e6 if holes or dtype == np.float32 else 5e6)  # the series in doubles takes 64e6
    assert_same_fit(result, amle.fit("cir", values, DT))


@pytest.mark.parametrize("varying", [False, True])
def test_each_transition_across_a_chunk_border_counts_once(path, varying):
    values = path.copy()
    values[[0, 1, 100, 101, 102, 103, 299, 600]] = np.nan
    dt = np.linspace(0.07, 0.09, 600) if varying else 1 / 12
    chunked = dask.array.from_array(values, chunks=((2, 1, 97, 3, 197, 1, 299, 1),))
    result, expected = amle.fit("cir", chunked, dt), amle.fit("cir", values, dt)
    assert_same_fit(result, expected)
    pd.testing.assert_series_equal(result.resid, expected.resid, atol=1e-6)
    pd.testing.assert_frame_equal(result.forecast(2, dt=0.1), expected.forecast(2, dt=0.1))
    assert result.summary().splitlines()[:5] == expected.summary().splitlines()[:5]
    values[[300, 400]] = 0
    with pytest.raises(amle.DataError, match=r"Two values.*position 300"):
        amle.fit("cir", dask.array.from_array(values, chunks=301), dt)


def die_once(block, marker):
    """Kill the worker that first gets here."""
    try:
        os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
    except FileExistsError:
        return block
    os._exit(1)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_with_empty_caches_and_dying_workers_gives_the_same_results(tmp_path):
    model = amle.Model("k*(a - x)*1.5", "s*sqrt(x)", domain=(0, None))
    long = amle.simulate("cir", CIR, 400_000, DT, seed=1)
    paths = amle.simulate("cir", CIR, 500, 1 / 52, paths=3000, seed=2)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path), "silence_logs": 50}
    cache = {"AMLE_CACHE_DIR": str(tmp_path / "cache")}
    with LocalCluster(n_workers=2, threads_per_worker=1, env=cache, **options) as cluster, Client(cluster) as client:
        with ThreadPoolExecutor(1) as caller:
            running = caller.submit(amle.fit_many, model, paths, 1 / 52, executor=client)
            while not running.done() and not any((tmp_path / "cache").glob("*.code")):
                time.sleep(0.01)
            assert not running.done()
            client.submit(die_once, 0, str(tmp_path / "first"), priority=100).result()
            table = running.result()
        chunked = dask.array.from_array(long, chunks=50_000).map_blocks(
            die_once, str(tmp_path / "second"), meta=long[:0]
        )
        result = amle.fit(model, chunked, DT)
        study = amle.monte_carlo("cir", CIR, 200, 1 / 12, reps=300, seed=0, executor=client)
    assert (tmp_path / "second").exists()
    assert_same_fit(result, amle.fit(model, long, DT))
    pd.testing.assert_frame_equal(table, amle.fit_many(model, paths, 1 / 52), check_exact=True)
    pd.testing.assert_frame_equal(study.table, amle.monte_carlo("cir", CIR, 200, 1 / 12, reps=300, seed=0).table)
