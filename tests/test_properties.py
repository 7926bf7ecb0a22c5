"""Seeded properties over random formulas, parameters and series."""

import contextlib
import os
import subprocess
import sys

import numpy as np
import pytest
from support import CIR, ROOT, unreliable_fits_allowed

import amle
from amle import _core

FUNCTIONS = ["sin", "cos", "tanh", "atan", "asinh", "exp", "sinh", "cosh"]
INSIDE_UNIT = ["tan", "asin", "acos", "atanh"]
VARIANTS = [*(f"{variant},interpreter" for variant in _core.instruction_sets()), "compiled"]


def random_formula(random, depth):
    """Smooth and of moderate size for 0 < x < 2."""
    if depth == 0:
        return random.choice(["x", "a*x", "(x - b)", "sqrt(x)", "log(x)/2", "x^c", "1/(b + x)"])
    left, right = random_formula(random, depth - 1), random_formula(random, depth - 1)
    shapes = [
        f"({left} + {right})/2",
        f"{left}*{right}/2",
        f"{random.choice(FUNCTIONS)}({left}/2)",
        f"{random.choice(INSIDE_UNIT)}(tanh({left})/2)",
        f"acosh(2 + ({left})^2)/2",
        f"(1 + ({left})^2)^(-tanh({right}))",
    ]
    return random.choice(shapes)


def random_case(seed):
    random = np.random.default_rng(seed)
    diffusion = f"s*exp({random_formula(random, 1)}/3)" if seed % 3 else "s*x^c"
    domain = [(0, None), (0, 3), (None, None), (None, 4)][seed % 4]
    model = amle.Model(f"k*(1 - x) + {random_formula(random, 2)}/2", diffusion, domain=domain)
    theta = np.array([0.2 if name == "s" else 1 for name in model.params]) * random.uniform(0.6, 1.2, len(model.params))
    x = np.exp(np.cumsum(random.normal(0, 0.03, 40)))
    x[5] = x[4]
    options = {"order": 1 + seed % 4, "method": ["expansion", "log_expansion"][seed % 5 % 2]}
    return model, theta, x, random.uniform(0.01, 0.03, 39), options


def assert_close(actual, expected, tolerance):
    assert np.abs(np.subtract(actual, expected)).max() <= tolerance * (1 + np.abs(expected).max())


@pytest.mark.parametrize("seed", range(24))
def test_derivatives_match_differences(seed):
    model, theta, x, dt, options = random_case(seed)
    if seed % 7 == 6:
        options = {"method": ["euler", "kessler", "shoji_ozaki"][seed // 7]}
    likelihood = amle.Likelihood(model, x, dt, **options)
    _, score, hessian = likelihood.evaluate(theta)
    direction = np.random.default_rng(seed).normal(size=len(theta)) * theta
    up, down = (likelihood.evaluate(theta + h * direction) for h in (1e-5, -1e-5))
    assert_close(score @ direction, (up[0] - down[0]) / 2e-5, 1e-6)
    assert_close(hessian @ direction, (up[1] - down[1]) / 2e-5, 1e-6)
    assert_close(likelihood.score_obs(theta).sum(axis=0), score, 1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_densities_integrate_to_one_more_closely_with_the_order(seed):
    model, theta, *_ = random_case(seed)
    x = np.linspace(0.7, 1.4, 281)

    def excess(dt, order):
        return abs(np.exp(amle.logpdf(model, theta, 1, x, dt, order=order)).sum() * 0.0025 - 1)

    assert excess(0.02, 4) < 1e-4 * max(excess(0.02, 1), 0.01)
    assert excess(0.002, 1) < excess(0.02, 1) / 50  # of order δ²


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 8])
def test_the_tiers_give_the_same_bits(monkeypatch, seed):
    model, theta, x, dt, options = random_case(seed)
    likelihood, results = amle.Likelihood(model, x, dt, **options), []
    variant = _core.instruction_sets()[seed % len(_core.instruction_sets())]
    for tier in ("compiled", "interpreter"):
        monkeypatch.setenv("AMLE_KERNELS", f"{variant},{tier}")
        results.append(np.concatenate([np.ravel(part) for part in likelihood.evaluate(theta)]))
    assert np.array_equal(*results)


@pytest.mark.parametrize(
    ("variant", "model", "method"),
    [(variant, model, "expansion") for variant in VARIANTS for model in ("cir", "ckls")]
    + [(variant, "cir", "exact") for variant in VARIANTS if variant != "compiled"],
)
def test_every_tier_agrees_at_lengths_around_the_block_and_vector_widths(monkeypatch, variant, model, method):
    theta = CIR | ({"rho": 0.6} if model == "ckls" else {})
    steps = np.random.default_rng(0).uniform(0.01, 0.05, 8200)
    x = amle.simulate("cir", CIR, 8200, steps, seed=0)
    lengths = [*range(1, 19), *(edge + offset for edge in (256, 272, 1024, 8192) for offset in (-1, 0, 1))]
    for dt in (steps, 0.03):
        monkeypatch.setenv("AMLE_KERNELS", "portable,interpreter")
        values = amle.logpdf(model, theta, x[:-1], x[1:], dt, method=method)
        whole = amle.Likelihood(model, x, dt, method=method)
        scores, hessian = whole.score_obs(theta), whole.hessian(theta)
        monkeypatch.setenv("AMLE_KERNELS", variant)
        assert_close(whole.hessian(theta), hessian, 1e-10)
        for n in lengths:
            own = dt if np.isscalar(dt) else dt[:n].copy()
            likelihood = amle.Likelihood(model, x[: n + 1], own, method=method)
            total, score, _ = likelihood.evaluate(theta)
            assert_close([total, likelihood.loglike(theta)], values[:n].sum(), 1e-9)
            assert_close(score, scores[:n].sum(axis=0), 1e-7)
            assert_close(likelihood.score_obs(theta), scores[:n], 1e-8)
            assert_close(
                amle.logpdf(model, theta, x[:n].copy(), x[1 : n + 1].copy(), own, method=method), values[:n], 1e-9
            )


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_vector_functions_are_accurate_over_the_whole_range(monkeypatch, variant):
    monkeypatch.setenv("AMLE_KERNELS", variant)
    x = np.concatenate([np.geomspace(1e-300, 1e300, 5001), np.linspace(0.5, 2, 5000)])
    # With no drift and no move, Euler's log density is -log σ(x) - log(2π·dt)/2.
    model = amle.Model("0", "s*x^r*sqrt(x)", domain=(0, None))
    values = amle.logpdf(model, [1, 0.25], x, x, 1 / (2 * np.pi), method="euler")
    assert values == pytest.approx(-0.75 * np.log(x), rel=2e-15, abs=1e-15)


@pytest.mark.parametrize("variant", VARIANTS)
def test_an_extreme_argument_and_its_moderate_neighbours_in_a_vector_are_both_right(monkeypatch, variant):
    monkeypatch.setenv("AMLE_KERNELS", variant)
    x = np.random.default_rng(0).choice([-708, -701, -699, -178, -176, 0.3, 2, 40, 177, 179, 699, 701, 708], 1000)
    model, dt = amle.Model("0", "exp(x) + s"), 1 / (2 * np.pi)
    assert amle.logpdf(model, [0], x, x, dt, method="euler") == pytest.approx(-x, rel=1e-15, abs=1e-15)
    x = np.abs(x) + 0.5  # a sum of logarithms is kept as a product, which must neither overflow nor lose digits
    expected = -(x[:-1] + np.pi * (np.diff(x) * np.exp(-x[:-1])) ** 2).sum()
    assert amle.Likelihood(model, x, dt, method="euler").loglike([0]) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("seed", range(8))
def test_rescaling_a_random_model_changes_nothing(seed):
    model, theta, x, dt, options = random_case(4 * seed)
    inner = [
        formula.replace("exp", "E#").replace("x", "(x/1000)").replace("E#", "exp")
        for formula in (model.drift, model.diffusion)
    ]
    scaled = amle.Model(f"1000/400*({inner[0]})", f"1000/20*({inner[1]})", domain=model.domain)
    expected = amle.logpdf(model, theta, x[:-1], x[1:], dt, **options) - np.log(1000)
    assert_close(amle.logpdf(scaled, theta, 1000 * x[:-1], 1000 * x[1:], 400 * dt, **options), expected, 1e-9)


def extreme_series(random):
    x = np.exp(np.cumsum(random.normal(0, 10.0 ** random.integers(-15, 1), random.choice([6, 30, 200]))))
    kind = random.integers(5)
    if kind == 0:
        x[random.integers(len(x))] *= 10.0 ** random.integers(-200, 200)
    elif kind == 1:
        x = np.sort(x)
    elif kind == 2:
        x[:-1] = x[0]
    elif kind == 3:
        x = np.resize(x[:2], len(x))
    return x * 10.0 ** random.choice([-100, -20, 0, 0, 0, 20, 100])


@pytest.mark.parametrize("seed", range(40))
def test_extreme_input_gives_a_result_or_a_named_error(seed):
    random = np.random.default_rng(seed)
    model = ["vasicek", "cir", "ckls", "gbm"][seed % 4]
    x, dt = extreme_series(random), 10.0 ** random.choice([-200, -12, -1, 0, 12, 200])
    named_errors = contextlib.suppress(amle.DataError, amle.ModelError)
    with unreliable_fits_allowed():
        with named_errors:
            result = amle.fit(model, x, dt, order=2)
            assert result.warnings or np.isfinite([result.llf, *result.params, *result.bse]).all()
            assert result.summary()
        theta = 10.0 ** random.integers(-150, 150, len(getattr(amle.models, model).params))
        with named_errors:
            assert (amle.logpdf(model, theta, x[:-1], x[1:], dt) < np.inf).all()
        with named_errors:
            value, score, hessian = amle.Likelihood(model, x, dt).evaluate(theta)
            assert value == -np.inf or np.isfinite([value, *score, *hessian.flat]).all()


def test_any_formula_gives_an_answer_or_a_named_error_in_bounded_time_and_memory():
    """Seven that are known to be hard, as drift and as diffusion, and some at random. ``make fuzz`` tries more."""
    command = [sys.executable, ROOT / "tools" / "fuzz_formulas.py", "-14", "21"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    assert done.stdout.startswith("21 formulas, 0 failures"), done.stdout + done.stderr
