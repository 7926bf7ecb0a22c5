"""How often 95% intervals of each kind hold the truth, and how often the test of reversion rejects a random walk.

Run it with ``python benchmarks/coverage_study.py``. It exits with 1 if the test's size is outside 4% to 6%.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import amle

TRUTH, N, SPANS = pd.Series({"kappa": 0.5, "alpha": 0.06, "sigma": 0.1}), 500, (5, 20, 100)
SERIES, WALKS, BATCH = 2000, 6000, 250
KINDS = ("hessian", "opg", "sandwich", "hac")


def coverage(job):
    span, seed = job
    warnings.simplefilter("ignore")
    dt, rows = span / TRUTH["kappa"] / N, []
    for x in amle.simulate("cir", TRUTH, N, dt, paths=BATCH, seed=[span, seed]):
        if not (fit := amle.fit("cir", x, dt, threads=1)).converged:
            continue
        for kind in KINDS:
            errors = np.sqrt(np.diag(fit.cov_params(kind)))
            rows.append((f"Normal, {kind}", span, *((fit.params - TRUTH).abs() < 1.959964 * errors)))
        rows.append(("Profile, sandwich", span, *TRUTH.between(*fit.conf_int(method="profile").T.to_numpy())))
    return pd.DataFrame(rows, columns=["kind", "span", *TRUTH.index])


def rejections(seed):
    warnings.simplefilter("ignore")
    walks = np.random.default_rng(seed).standard_normal((BATCH, N + 1)).cumsum(axis=1)
    fits = [amle.fit("ou", walk, 1, threads=1) for walk in walks]
    return [
        (fit.reversion_test(199, seed=k).pvalue <= 0.05, fit.reliable and fit.conf_int().lower["kappa"] > 0)
        for k, fit in enumerate(fits)
    ]


def main():
    with ProcessPoolExecutor() as pool:
        held = pd.concat(pool.map(coverage, [(span, seed) for span in SPANS for seed in range(SERIES // BATCH)]))
        by_test, by_interval = np.concatenate(list(pool.map(rejections, range(WALKS // BATCH)))).mean(axis=0)
    print("| Interval | " + " | ".join(f"κT = {span}" for span in SPANS) + " |\n" + "|---" * (1 + len(SPANS)) + "|")
    for kind, part in held.groupby("kind", sort=False):
        cells = (
            ", ".join(f"{100 * share:.1f}" for share in row) for row in part.groupby("span")[TRUTH.index].mean().values
        )
        print(f"| {kind} | {' | '.join(cells)} |")
    print(f"Series that converged: {len(held) // (len(KINDS) + 1):,} of {SERIES * len(SPANS):,}")
    print(f"Of {WALKS:,} random walks, the test rejects {by_test:.1%} and the normal interval {by_interval:.1%}.")
    return int(not 0.04 <= by_test <= 0.06)


if __name__ == "__main__":
    sys.exit(main())
