"""Whole fits with default options, long and many."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from conftest import PAGE, seconds
from peers import CIR, DAY, cir_loglike, pymle_fit

import amle

AGREEMENT = 0.5  # standard errors; pymle's hand-typed density is not quite the same


def distance(params, result):
    return (np.abs(params - result.params) / np.sqrt(np.diag(result.cov_params("hessian")))).max()


@pytest.mark.parametrize("tuned", [False, True])
def test_against_pymle(race, report, daily, variant, tuned):
    if variant and tuned:
        pytest.skip("the other three rows imply it")
    x, found = daily[: 10**5 + 1], []
    pymle_fit(x[:1000], DAY), amle.fit("cir", x, DAY)  # Numba compiles here
    own, peer = race(
        lambda: [amle.fit("cir", x, DAY).params for _ in range(1000)],  # seconds, to average the machine's swings
        lambda: found.append(pymle_fit(x, DAY, tuned=tuned)),
        3,
        False,
    )
    gap, own = distance(found[0], amle.fit("cir", x, DAY)), own / 1000
    assert gap < AGREEMENT
    detail = f"{own * 1e3:.3g} ms against {peer:.3g} s; {gap:.2g} standard errors apart"
    what = f"`fit`, n = 10⁵{variant}: speed over pymle{' with L-BFGS-B' * tuned}"
    report(what, peer / own, "×", None if tuned else "≥ 5,000", detail)


def test_passes_of_a_long_fit(race, report, daily):
    likelihood = amle.Likelihood("cir", daily, DAY)
    whole, one = race(lambda: amle.fit("cir", daily, DAY), lambda: likelihood.evaluate(CIR))
    report("`fit`, n = 10⁷: time over one `evaluate`", whole / one, "×", "≤ 10", f"{whole:.2g} s")
    tracemalloc.start()
    amle.fit("cir", daily, DAY)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report("Its memory beyond the input, per observation", peak / len(daily), " bytes", "≤ 32")


def test_a_whole_fit_against_numpy(race, report, daily, variant):
    x = daily[: 10**6 + 1]
    own, numpy = race(lambda: amle.fit("cir", x, DAY, threads=1).bse, lambda: cir_loglike(CIR, x, DAY))
    report(
        f"`fit`, n = 10⁶, one thread{variant}: time over NumPy's value alone",
        own / numpy,
        "×",
        "≤ 0.3",
        f"{own * 1e3:.2g} ms",
    )


def test_many_series(race, report, variant):
    paths, found = amle.simulate("cir", CIR, 500, 1 / 12, paths=10_000, seed=1), {}
    loop, default, tuned = [], [], []

    def the_others():
        turns = [
            (
                seconds(lambda k=k: [amle.fit("cir", x, 1 / 12).params for x in paths[k:500:10]]) / 50,
                seconds(lambda k=k: found.update({k: pymle_fit(paths[k], 1 / 12)})),
                seconds(lambda k=k: pymle_fit(paths[k], 1 / 12, tuned=True)),
            )
            for k in range(10)
        ]
        for times, mean in zip((loop, default, tuned), np.mean(turns, axis=0), strict=True):
            times.append(mean)

    each = race(lambda: amle.fit_many("cir", paths, 1 / 12), the_others, 9)[0] / len(paths)
    assert np.median([distance(params, amle.fit("cir", paths[k], 1 / 12)) for k, params in found.items()]) < AGREEMENT
    loop, default, tuned = (np.median(times[1:]) for times in (loop, default, tuned))  # the first warms up
    for what, own, target in (
        ("`fit_many`, 10,000 series of 500", each, "≥ 10,000"),
        ("One `fit` of such a series", loop, "≥ 200"),
    ):
        detail = f"{own * 1e3:.3g} against {default * 1e3:.3g} ms per series; {tuned / own:,.0f}× with L-BFGS-B"
        report(f"{what}{variant}: speed over pymle", default / own, "×", target, detail)


PRIVATE_MEMORY = """
import re, sys, threading, time, amle, numpy
def private():
    return int(re.search(r"RssAnon:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1000
samples = [private()]
fitting = threading.Thread(target=amle.fit, args=("cir", numpy.memmap(sys.argv[1], float, "r"), 1 / 252))
fitting.start()
while fitting.is_alive():
    samples.append(private())
    time.sleep(0.002)
print(max(samples) - samples[0])
"""


def test_growth_to_a_hundred_million(race, report, tmp_path):
    x = amle.simulate("cir", CIR, 10**8, DAY, seed=2)
    assert amle.fit("cir", x, DAY).reliable
    large, medium = race(lambda: amle.fit("cir", x, DAY), lambda: amle.fit("cir", x[: 10**7], DAY), 3)
    small = np.median([seconds(lambda: amle.fit("cir", x[: 10**6], DAY)) for _ in range(9)])
    report("`fit`: time per transition at 10⁷ over 10⁶", medium / small / 10, "×", "≤ 1.3")
    report("`fit`: time per transition at 10⁸ over 10⁷", large / medium / 10, "×", "≤ 1.3", f"{large:.2g} s at 10⁸")
    x.tofile(tmp_path / "series")
    used = subprocess.check_output([sys.executable, "-c", PRIVATE_MEMORY, tmp_path / "series"])
    (tmp_path / "series").unlink()
    report("`fit` on a memmap, n = 10⁸: private memory", float(used), " MB", "≤ 200")


def test_exact_simulation(race, report):
    random = np.random.default_rng(0)
    own, numpy = race(
        lambda: amle.simulate("cir", CIR, 10**6, DAY), lambda: random.noncentral_chisquare(9.7, 2700, 10**6)
    )
    report("An exact CIR path: time over NumPy's noncentral χ² draws", own / numpy, "×", "≤ 3")


@pytest.mark.filterwarnings("ignore::amle.ApproximationWarning")
def test_accuracy_against_time():
    from matplotlib.figure import Figure

    x, dt = amle.simulate("cir", CIR, 10_000, 1 / 12, seed=3), 1 / 12
    exact = amle.fit("cir", x, dt, method="exact")
    own = {f"J={order}": {"order": order} for order in (1, 2, 3, 4)} | {"Euler": {"method": "euler"}}
    contenders = {
        "amle": {name: lambda o=options: amle.fit("cir", x, dt, **o).params for name, options in own.items()},
        "pymle": {name: lambda d=name: pymle_fit(x, dt, d) for name in ("Euler", "AitSahalia", "Exact")},
        "pymle with L-BFGS-B": {name: lambda d=name: pymle_fit(x, dt, d, True) for name in ("AitSahalia", "Exact")},
    }
    figure, gaps = Figure((7, 4), layout="constrained"), {}
    axes = figure.subplots()
    for (package, fits), marker in zip(contenders.items(), "os^", strict=True):
        gaps[package] = [distance(call(), exact) for call in fits.values()]
        times = [min(seconds(call) for _ in range(7 if package == "amle" else 1)) for call in fits.values()]
        axes.loglog(times, gaps[package], marker, label=package)
        for name, point in zip(fits, zip(times, gaps[package], strict=True), strict=True):
            shift, side = (-6, "right") if "L-BFGS-B" in package else (6, "left")  # its points lie beside the default's
            axes.annotate(name, point, (shift, -3), textcoords="offset points", fontsize=9, ha=side)
    axes.set(xlabel="seconds for one fit", ylabel="distance from the exact estimate\n(standard errors)")
    axes.set_title("CIR, 10,000 monthly transitions")
    axes.margins(x=0.15)
    axes.legend(loc="center")
    figure.savefig(PAGE.with_name("accuracy.png"), dpi=110)
    assert gaps["amle"][:4] == sorted(gaps["amle"][:4], reverse=True)
