"""Is the default fit the full maximum-likelihood estimate, and does ``reliable`` mean what it says?

Default fits are compared with exact ones: of Vasicek and CIR, and of two models whose formulas hide their exact law.
Run it with ``python benchmarks/reliability_study.py``. It exits with 1 if a target is missed.
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import amle

KAPPA_DT = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 1, 3)
FELLER_RATIOS = (0.5, 1, 2, 4, 8, 20)
REPLICATIONS = {100: 100, 1000: 60, 10_000: 16, 100_000: 4}  # by length
DISGUISED_REPLICATIONS = {100: 10, 1000: 3}
GROWTH_RATES, GROWTH_NOISES, GROWTH_REPLICATIONS = (0.03, 0.1, 0.3, 1), (0.003, 0.01, 0.03, 0.1), {30: 8, 100: 4}
NAMES = ["kappa", "alpha", "sigma"]
KAPPA, ALPHA = 0.5, 0.6

# If z = x + x³ is CIR, or log z is Vasicek, then x follows these.
Z, SLOPE = "(x + x^3)", "(1 + 3*x^2)"
DISGUISED_CIR = amle.Model(
    f"kappa*(alpha - {Z})/{SLOPE} - 3*sigma^2*x*{Z}/{SLOPE}^3", f"sigma*sqrt({Z})/{SLOPE}", domain=(0, None)
)
DISGUISED_GROWTH = amle.Model(
    f"kappa*{Z}*(alpha - log({Z}))/{SLOPE} - 3*sigma^2*x*{Z}^2/{SLOPE}^3", f"sigma*{Z}/{SLOPE}", domain=(0, None)
)


def undisguised(z):
    """The root of x + x³ = z."""
    return 2 / np.sqrt(3) * np.sinh(np.arcsinh(1.5 * np.sqrt(3) * z) / 3)


def run_design(seed, design):
    family, model, disguise, truth, dt, n, reps, x0 = design
    paths = amle.simulate(model, truth, n, dt, paths=reps, seed=seed, x0=x0)
    default = amle.fit_many(disguise, undisguised(paths), dt) if disguise else amle.fit_many(model, paths, dt)
    exact = amle.fit_many(model, paths, dt, method="exact", cov_type="hessian")
    gaps = (default[NAMES] - exact[NAMES]).abs() / exact[[f"{name}_se" for name in NAMES]].to_numpy()
    columns = {"family": family, "kappa_dt": truth[0] * dt, "sigma": truth[2], "n": n, "seed": seed}
    return default[["reliable", "method"]].assign(distance=gaps.max(axis=1), has_answer=exact["reliable"], **columns)


def designs(kappa_dts, feller_ratios, replications, disguised_replications, growth):
    for kappa_dt in kappa_dts:
        dt = kappa_dt / KAPPA
        yield from (("Vasicek", "vasicek", None, [KAPPA, ALPHA, 0.2], dt, *size, None) for size in replications.items())
        for ratio in feller_ratios:
            truth = [KAPPA, ALPHA, np.sqrt(2 * KAPPA * ALPHA / ratio)]
            yield from (("CIR", "cir", None, truth, dt, *size, None) for size in replications.items())
            for size in disguised_replications.items():
                yield "CIR in disguise", "cir", DISGUISED_CIR, truth, dt, *size, None
    for rate, noise, size in itertools.product(*growth[:2], growth[2].items()):
        yield "Growth in disguise", "exp_ou", DISGUISED_GROWTH, [rate, 1.5, noise], 1, *size, 0.1


def run_study(
    kappa_dts=KAPPA_DT,
    feller_ratios=FELLER_RATIOS,
    replications=REPLICATIONS,
    disguised_replications=DISGUISED_REPLICATIONS,
    growth=(GROWTH_RATES, GROWTH_NOISES, GROWTH_REPLICATIONS),
    apply=map,
):
    listed = designs(kappa_dts, feller_ratios, replications, disguised_replications, growth)
    return pd.concat(apply(run_design, itertools.count(), listed), ignore_index=True)


def headline(fits):
    """Of the series whose exact fit is reliable: the share of default fits that are reliable and within 0.1 standard
    errors of it, and the share that are reliable and more than 0.25 off."""
    fits = fits[fits.has_answer]
    return (fits.reliable & (fits.distance <= 0.1)).mean(), (fits.reliable & (fits.distance > 0.25)).mean()


def main():
    with ProcessPoolExecutor() as pool:
        fits = run_study(apply=pool.map)
    shares = "Reliable and within 0.1 | Reliable, but over 0.25 away | By the expansion"
    print(f"| Model | Series | With an exact answer | {shares} |")
    print("|---|---|---|---|---|---|")
    for family, part in [*fits.groupby("family", sort=False), ("All", fits)]:
        (right, wrong), share = headline(part), (part.method[part.has_answer] == "expansion").mean()
        print(f"| {family} | {len(part):,} | {part.has_answer.sum():,} | {right:.2%} | {wrong:.2%} | {share:.0%} |")
    right, wrong = headline(fits)
    return int(right < 0.99 or wrong > 0.001)


if __name__ == "__main__":
    sys.exit(main())
