"""How often default 95% intervals hold the truth with seasons, an outside series and pooled paths.

Run it with ``python benchmarks/design_coverage.py``. It exits with 1 if a share is outside 93% to 97%. The paths come
from closed forms in NumPy, not from ``amle.simulate``.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import signal

import amle

FITS, BATCH = 1500, 125
BOOTSTRAPS, SHORT_PATHS = 40, 200
DRIVEN = amle.Model("kappa*(a + b*u - x)", "sigma*exp(c*u)", exog=["u"])


def autoregression(kappa, dt, shocks):
    return signal.lfilter([1], [1, -np.exp(-kappa * dt)], shocks)


def spread(kappa, dt):
    return np.sqrt(-np.expm1(-2 * kappa * dt) / (2 * kappa))


def seasonal(random):
    kappa, m, a, b, sigma = truth = 30, 10, 4, 2, 8
    dt, turn = 1 / 52, 2j * np.pi
    cycle = m + ((a - 1j * b) * kappa / (kappa + turn) * np.exp(turn * dt * np.arange(1041))).real
    x = cycle + autoregression(kappa, dt, sigma * spread(kappa, dt) * random.standard_normal(len(cycle)))
    return amle.fit("seasonal_ou", x, dt, threads=1), truth


def driven(random):
    kappa, a, b, sigma, c = truth = 0.3, 1, 2, 1, 0.2
    u = autoregression(0.1, 1, 0.5 * random.standard_normal(1001))
    shocks = -np.expm1(-kappa) * (a + b * u) + sigma * np.exp(c * u) * spread(kappa, 1) * random.standard_normal(len(u))
    return amle.fit(DRIVEN, autoregression(kappa, 1, np.append(a, shocks[:-1])), 1, exog={"u": u}, threads=1), truth


def pooled(random, cov_type="sandwich"):
    kappa, alpha, sigma = truth = 0.5, 0.06, 0.1
    dt, x = 0.25, [random.uniform(0.02, 0.12, 200)]
    scale = sigma**2 * -np.expm1(-kappa * dt) / (4 * kappa)
    for _ in range(20):
        x.append(scale * random.noncentral_chisquare(4 * kappa * alpha / sigma**2, x[-1] * np.exp(-kappa * dt) / scale))
    paths = [path[: random.integers(2, 22)] for path in np.transpose(x)]
    return amle.fit_pooled("cir", paths, dt, cov_type=cov_type, threads=1), truth


DESIGNS = {
    "`seasonal_ou`, 20 years of weeks": seasonal,
    "An outside series in drift and diffusion, 1,000 steps": driven,
    "200 pooled CIR paths of 1 to 20 steps": pooled,
    'The same with `cov_type="cluster"`': lambda random: pooled(random, "cluster"),
}


def hits(job):
    design, seed = job
    warnings.simplefilter("ignore")
    random = np.random.default_rng([list(DESIGNS).index(design), seed])
    fits = (DESIGNS[design](random) for _ in range(BATCH))
    return [[fit.reliable, *((fit.params - truth).abs() < 1.959964 * fit.bse)] for fit, truth in fits]


def corrected(job):
    """κ as fitted and as corrected, and whether the bootstrap's interval holds the true 1."""
    steps, seed = job
    warnings.simplefilter("ignore")
    random, dt = np.random.default_rng([steps, seed]), 0.25
    shocks = random.standard_normal((SHORT_PATHS, steps + 1)) * np.append(spread(1, np.inf), [spread(1, dt)] * steps)
    paths = autoregression(1, dt, shocks) + 3 * random.standard_normal((SHORT_PATHS, 1))
    fit = amle.fit_pooled("ou", paths, dt, separate=["alpha"], method="exact", threads=1)
    boot = fit.bootstrap(60, seed=seed)
    lower, upper = boot.conf_int().loc["kappa"]
    return fit.params["kappa"], boot.params["kappa"], lower < 1 < upper


def main():
    print("| Design | Reliable | Coverage, by parameter |\n|---|---|---|")
    missed = False
    with ProcessPoolExecutor() as pool:
        for design in DESIGNS:
            batches = pool.map(hits, [(design, seed) for seed in range(FITS // BATCH)])
            reliable, *shares = 100 * np.concatenate(list(batches)).mean(axis=0)
            print(f"| {design} | {reliable:.1f} | {', '.join(f'{share:.1f}' for share in shares)} |", flush=True)
            missed |= not all(93 <= share <= 97 for share in shares)
        print("\n| Steps in a path | Mean κ | Corrected | Its standard deviation | Coverage |\n|---|---|---|---|---|")
        for steps in (4, 10, 30):
            fitted, mended, hit = np.transpose(list(pool.map(corrected, [(steps, seed) for seed in range(BOOTSTRAPS)])))
            print(f"| {steps} | {fitted.mean():.2f} | {mended.mean():.2f} | {mended.std():.2f} | {hit.mean():.0%} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
