"""Does ``reliable`` mean what it says? Default fits of Vasicek and CIR against exact estimates.

Run it with ``python benchmarks/reliability_study.py``. It exits with 1 if a target is missed.
"""

import itertools
import sys

import numpy as np
import pandas as pd

import amle

KAPPA_DT = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 1, 3)
FELLER_RATIOS = (0.5, 1, 2, 4, 8, 20)
REPLICATIONS = {100: 100, 1000: 60, 10_000: 16, 100_000: 4}  # by length
NAMES = ["kappa", "alpha", "sigma"]
KAPPA, ALPHA = 0.5, 0.06


def run_design(model, kappa_dt, feller, n, reps, seed):
    dt, sigma = kappa_dt / KAPPA, np.sqrt(2 * KAPPA * ALPHA / feller) if model == "cir" else 0.02
    paths = amle.simulate(model, [KAPPA, ALPHA, sigma], n, dt, paths=reps, seed=seed)
    default = amle.fit_many(model, paths, dt)
    exact = amle.fit_many(model, paths, dt, method="exact", cov_type="hessian")
    gaps = (default[NAMES] - exact[NAMES]).abs() / exact[[f"{name}_se" for name in NAMES]].to_numpy()
    # A reliable fit with no exact maximum to compare with counts as wrong.
    distance = gaps.max(axis=1).where(exact["converged"], np.inf)
    design = {"model": model, "kappa_dt": kappa_dt, "feller": feller, "n": n}
    return default[["reliable", "order", "approximation_error"]].assign(distance=distance, **design)


def run_study(kappa_dts=KAPPA_DT, feller_ratios=FELLER_RATIOS, replications=REPLICATIONS):
    models = [("vasicek", np.inf)] + [("cir", ratio) for ratio in feller_ratios]
    designs = itertools.product(models, kappa_dts, replications.items())
    return pd.concat(
        [
            run_design(model, kappa_dt, feller, n, reps, seed)
            for seed, ((model, feller), kappa_dt, (n, reps)) in enumerate(designs)
        ],
        ignore_index=True,
    )


def headline(fits):
    """The share of reliable fits that are over 0.25 standard errors off, and of easy fits called reliable."""
    easy = (fits.kappa_dt <= 0.1) & (fits.n * fits.kappa_dt >= 20) & (fits.feller >= 4)
    return (fits.distance[fits.reliable] > 0.25).mean(), fits.reliable[easy].mean()


def main():
    fits = run_study()
    wrong, accepted = headline(fits)
    print("Share called reliable, by Feller ratio (inf is Vasicek) and κδ:")
    print(fits.pivot_table("reliable", "feller", "kappa_dt").to_string(float_format="{:.2f}".format))
    distances = fits.distance[fits.reliable]
    print(f"\n{len(fits):,} fits, {len(distances):,} called reliable")
    print(
        f"Reliable, but over 0.25 standard errors off: {(distances > 0.25).sum()}, or {wrong:.2%} (target: at most 1%)"
    )
    print(f"99th percentile of a reliable fit's distance: {distances.quantile(0.99):.3f} standard errors")
    print(f"Called reliable where κδ ≤ 0.1, nκδ ≥ 20, Feller ratio ≥ 4: {accepted:.2%} (target: at least 95%)")
    return int(wrong > 0.01 or accepted < 0.95)


if __name__ == "__main__":
    sys.exit(main())
