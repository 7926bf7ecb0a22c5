"""The true likelihood, where the expansion fails."""

import subprocess
import sys

import numpy as np
import pytest
from conftest import REAL_DATA
from peers import CIR, DAY, pymle_ctmc_fit

import amle

CKLS = [*CIR, 0.5]
PEAK_MEMORY = """
import resource, amle
x = amle.simulate("cir", [0.892, 0.09, 0.1817], 2 * 10**6, 1 / 252, seed=0)
def peak_after(n):
    amle.Likelihood("ckls", x[:n], 1 / 252, method="numerical", threads=1).evaluate([0.892, 0.09, 0.1817, 0.5])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
small = peak_after(10**5)
print(peak_after(len(x)) - small)
"""


@pytest.mark.skipif(not REAL_DATA.is_dir(), reason="the real series in ../shared/data are absent")
def test_against_a_markov_chain(race, report):
    x, found = (amle.read_series(REAL_DATA / "VIX.csv").to_numpy()[::21] / 100) ** 2, []
    result = amle.fit("ckls", x, 1 / 12, cov_type="hessian")
    own, peer = race(
        lambda: [amle.fit("ckls", x, 1 / 12) for _ in range(10)],
        lambda: found.append(pymle_ctmc_fit(x, 1 / 12)),
        2,
        False,
    )
    gap, own = (np.abs(found[0] - result.params) / result.bse).max(), own / 10
    assert gap < 0.5
    detail = f"{own * 1e3:.3g} ms against {peer:.3g} s; {gap:.2g} standard errors apart"
    report(
        "Default CKLS fit of monthly squared VIX: speed over pymle's `CTMCEstimator`", peer / own, "×", "≥ 50", detail
    )


def test_a_pass_is_linear_in_time_and_bounded_in_memory(race, report, daily):
    long, short = (amle.Likelihood("ckls", daily[: n + 1], DAY, method="numerical", threads=1) for n in (10**6, 10**5))
    large, small = race(lambda: long.evaluate(CKLS), lambda: short.evaluate(CKLS), 3, False)
    detail = f"{large:.2g} µs per transition"
    report("Numerical CKLS `evaluate`: time per transition at 10⁶ over 10⁵", large / small / 10, "×", "≤ 1.3", detail)
    gained = float(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY]))
    report("Its peak memory at 2·10⁶ less that at 10⁵", gained, " MB", "≤ 10")
