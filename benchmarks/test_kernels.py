"""One pass over 10⁶ daily transitions."""

import ctypes

import numpy as np
import pytest
from conftest import seconds
from peers import CIR, DAY, cir_loglike, jax_evaluate
from scipy import special

import amle
from amle._codegen.bytecode import Stage
from amle._densities.request import Request
from amle._kernels import loader, tiers, toolchain
from amle._likelihood.forms import forms

N = 10**6
CKLS = [*CIR, 0.5]

PEAK_SOURCE = """
#include "vector.h"
/* 12 independent chains hide the latency. They are no array, which the compiler might keep in memory. */
#define EACH(F) F(0) F(1) F(2) F(3) F(4) F(5) F(6) F(7) F(8) F(9) F(10) F(11)
#define START(i) V a##i = SPLAT(i);
#define STEP(i) a##i = FMA(a##i, b, b);
#define PLUS(i) +a##i
double multiply_adds(double start) {
    V b = SPLAT(start);
    EACH(START)
    for (long k = 0; k < 10000000 / LANES; k++) { EACH(STEP) }
    return lane_sum(EACH(PLUS));
}
"""
PEAK_OPERATIONS = 2 * 12 * 10**7


def one_pass(model, theta, x, threads=1):
    likelihood = amle.Likelihood(model, x[: N + 1], DAY, threads=threads)
    return lambda: likelihood.evaluate(theta)


def operations(code, *stages):
    names = [line.op for part in code.parts if part.stage in stages for line in part.instructions]
    fused = sum(name.startswith("multiply_") or name.endswith("_product") for name in names)
    return fused + sum(name not in ("at", "point", "column") for name in names)


def on(monkeypatch, setting, call):
    def run():
        monkeypatch.setenv("AMLE_KERNELS", setting)
        return call()

    return run


def nanoseconds(*times):
    return " against ".join(f"{time / N * 1e9:.3g}" for time in times) + " ns per transition"


@pytest.mark.parametrize(("model", "theta"), [("cir", CIR), ("ckls", CKLS)])
def test_against_numpy(race, report, daily, variant, model, theta):
    assert one_pass(model, theta, daily)()[0] == pytest.approx(cir_loglike(CIR, daily[: N + 1], DAY), rel=1e-12)
    own, numpy = race(one_pass(model, theta, daily), lambda: cir_loglike(CIR, daily[: N + 1], DAY), 21)
    if model == "cir":
        report(
            f"CIR `evaluate`, one thread{variant}: speed over NumPy's value alone",
            numpy / own,
            "×",
            "≥ 7",
            nanoseconds(own, numpy),
        )
    else:
        report(
            f"CKLS `evaluate`, one thread{variant}: time over that NumPy baseline",
            own / numpy,
            "×",
            "≤ 0.8",
            nanoseconds(own, numpy),
        )


def test_against_jax(race, report, daily, variant):
    own, peer = one_pass("cir", CIR, daily), jax_evaluate(daily[: N + 1], DAY)
    for ours, theirs in zip(own(), peer(CIR), strict=True):
        assert ours == pytest.approx(np.asarray(theirs), rel=1e-6)
    # Ten passes to JAX's one, so that neither is timed mostly on cold caches.
    ten, peer = race(lambda: [own() for _ in range(10)], lambda: peer(CIR))
    own = ten / 10
    target = "≥ 100" if tiers.setting().variant == "avx512" else "≥ 80"
    report(
        f"CIR `evaluate`, one thread{variant}: speed over JAX on all cores",
        peer / own,
        "×",
        target,
        nanoseconds(own, peer),
    )


def test_the_exact_density_against_scipy(race, report, daily, variant):
    (kappa, alpha, sigma), x = CIR, daily[: N + 1]
    scale, index = 2 * kappa / (sigma**2 * -np.expm1(-kappa * DAY)), 2 * kappa * alpha / sigma**2 - 1
    u, v = scale * np.exp(-kappa * DAY) * x[:-1], scale * x[1:]
    z, exact = 2 * np.sqrt(u * v), amle.Likelihood("cir", x, DAY, method="exact", threads=1)
    logs = np.log(scale * special.ive(index, z)) + index / 2 * np.log(v / u) - (np.sqrt(u) - np.sqrt(v)) ** 2
    assert exact.loglike(CIR) == pytest.approx(logs.sum(), rel=1e-10)
    own, peer = race(lambda: exact.evaluate(CIR), lambda: special.ive(index, z), 5)
    report(
        f"Exact CIR `evaluate`{variant}: time over `scipy.special.ive`",
        own / peer,
        "×",
        "≤ 0.25",
        nanoseconds(own, peer),
    )


def test_two_threads(race, report, daily):
    two, one = race(one_pass("cir", CIR, daily, 2), one_pass("cir", CIR, daily), 101)
    report("Two threads: speed over one", one / two, "×", "≥ 1.6")


def test_the_loops_are_vectorised(race, report, daily, monkeypatch):
    call, best = one_pass("cir", CIR, daily), tiers.setting().variant
    own, portable = race(on(monkeypatch, best, call), on(monkeypatch, "portable", call))
    report(f"The {best} kernel: speed over the portable one", portable / own, "×", detail=nanoseconds(own, portable))


def test_the_interpreter(race, report, daily, monkeypatch):
    likelihood = amle.Likelihood(amle.Model("k*(a - x)", "sqrt(b + c*x^2)"), daily[: N // 10 + 1], DAY, threads=1)
    interpreted, compiled = (
        on(monkeypatch, f"{tiers.setting().variant},{tier}", lambda: likelihood.evaluate([0.9, 0.09, 0.001, 0.2]))
        for tier in ("interpreter", "compiled")
    )
    assert np.array_equal(interpreted()[2], compiled()[2])
    own, best = race(interpreted, compiled, 21)
    what = "A four-parameter formula's `evaluate`, n = 10⁵: interpreted time over compiled"
    report(what, own / best, "×", "≤ 5", nanoseconds(10 * own, 10 * best))


def test_a_typed_formula_is_as_fast(race, report, daily, monkeypatch):
    monkeypatch.setenv("AMLE_KERNELS", tiers.setting().variant)
    typed = amle.Model("(a - x)*k", "s*x^0.5", domain=(0, None))  # spelled so that it is not the prebuilt kernel
    own, built_in = race(one_pass(typed, CIR[[1, 0, 2]], daily), one_pass("cir", CIR, daily), 51)
    report("CIR typed as a formula: time over the built-in one", own / built_in, "×", "≤ 1.2")


@pytest.mark.parametrize(("model", "theta"), [("cir", CIR), ("ckls", CKLS)])
def test_share_of_the_peak(race, report, daily, tmp_path, model, theta):
    (tmp_path / "peak.c").write_text(PEAK_SOURCE)
    toolchain.compile_library(
        toolchain.find_compiler(), tmp_path / "peak.c", tmp_path / "peak.so", tiers.setting().variant, 60
    )
    multiply_adds = ctypes.CDLL(str(tmp_path / "peak.so")).multiply_adds
    own, peak = race(one_pass(model, theta, daily), lambda: multiply_adds(ctypes.c_double(0.5)), 21)
    assert seconds(lambda: multiply_adds(ctypes.c_double(0.5))) > 1e-4  # the loop was not optimised away

    usual = Request(getattr(amle.models, model)._equation, "curvature", "expansion", 2)
    request = forms(usual, is_even=True, is_long=True)[0]
    count = operations(loader.kernel(request).code, Stage.POINTS, Stage.MOVES)
    rate, most = count * N / own, PEAK_OPERATIONS / peak
    detail = f"{count} operations per transition; {rate / 1e9:.0f} of {most / 1e9:.0f} G/s"
    report(f"{model.upper()} kernel: share of the multiply-add peak", 100 * rate / most, "%", detail=detail)
