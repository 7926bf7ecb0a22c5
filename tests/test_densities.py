"""Every density against something independent: the 400-bit reference, mpmath or SciPy."""

import itertools
import os

import mpmath
import numpy as np
import pytest
from scipy import stats
from support import CIR, reference

import amle
from amle import _core

CASES = [
    pytest.param(entry, list(points), id=f"{number}-{entry['model']}-{key[0]}-{key[1]}")
    for number, entry in enumerate(reference("densities"))
    for key, points in itertools.groupby(
        sorted(entry["points"], key=lambda point: (point["method"], point["order"])),
        key=lambda point: (point["method"], point["order"]),
    )
]


def assert_near(actual, expected, tolerance):
    assert np.abs(np.subtract(actual, expected)).max() <= tolerance * max(1, np.abs(expected).max())


def on_tiers(case):
    """Compiling every kernel takes minutes, so only ``make tiers`` does. The tiers are held to equal bits elsewhere."""
    entry, points = case.values
    settings = [f"{variant},interpreter" for variant in _core.instruction_sets()]
    if os.environ.get("AMLE_TEST_ALL_TIERS"):
        settings += [f"{variant},compiled" for variant in _core.instruction_sets()]
    elif entry["model"] in ("cir", "ckls", "jacobi") and (points[0]["method"], points[0]["order"]) == ("expansion", 2):
        settings.append("compiled")
    return [pytest.param(entry, points, setting, id=f"{case.id}-{setting}") for setting in settings]


@pytest.mark.parametrize(("entry", "points", "setting"), [each for case in CASES for each in on_tiers(case)])
def test_reference_points_by_name_and_by_formula(monkeypatch, entry, points, setting):
    monkeypatch.setenv("AMLE_KERNELS", setting)
    typed = amle.Model(entry["drift"], entry["diffusion"], domain=entry["domain"])
    for model, point in itertools.product((entry["model"], typed), points):
        options = {"order": point["order"], "method": point["method"]}
        value = amle.logpdf(model, entry["params"], point["x0"], point["x"], entry["dt"], **options)
        if point["logpdf"] is None:
            assert value == -np.inf
            continue
        total, score, hessian = amle.Likelihood(model, [point["x0"], point["x"]], entry["dt"], **options).evaluate(
            entry["params"]
        )
        assert_near([value, total], point["logpdf"], 1e-9)
        assert_near(score, point["score"], 1e-7)
        assert_near(hessian, point["hessian"], 1e-7)


@pytest.mark.parametrize(("entry", "points"), [case for case in CASES if case.values[1][0]["order"] in (2, 3)])
def test_reference_scores_without_a_declared_domain(entry, points):
    model = amle.Model(entry["drift"], entry["diffusion"])
    for point in [point for point in points if point["logpdf"] is not None][-2:]:
        likelihood = amle.Likelihood(
            model, [point["x0"], point["x"]], entry["dt"], order=point["order"], method=point["method"]
        )
        assert_near(likelihood.score_obs(entry["params"])[0], point["score"], 1e-7)
        assert_near(likelihood.score(entry["params"]), point["score"], 1e-7)


def exact_cir(kappa, alpha, sigma, x0, x, dt):
    c = 2 * kappa / (sigma**2 * -mpmath.expm1(-kappa * dt))
    u, v, q = c * x0 * mpmath.exp(-kappa * dt), c * x, 2 * kappa * alpha / sigma**2 - 1
    bessel = mpmath.besseli(q, 2 * mpmath.sqrt(u * v), maxterms=10**6, maxprec=10**5)
    return mpmath.log(c) - u - v + q / 2 * mpmath.log(v / u) + mpmath.log(bessel)


@pytest.mark.parametrize(
    ("params", "x0", "x", "dt"),
    [
        ((0.5, 0.07, 0.15), 0.06, 0.08, 1 / 12),
        ((0.5, 0.07, 0.15), 0.06, 0.06001, 1e-8),  # I_ν overflows
        ((0.5, 0.07, 0.002), 0.06, 0.0699, 10),  # ν = 17499
        ((0.5, 0.07, 0.02), 1e-7, 0.003, 1 / 12),  # I_ν underflows
        ((0.5, 0.07, 0.9), 1e-9, 1e-12, 1 / 12),  # Feller's condition is broken
        ((0.5, 0.07, 0.9), 0.3, 0.5, 1 / 12),
        ((0.5, 0.07, 0.3), 0.0465, 0.047, 1 / 12),  # either side of the switch between the two series
        ((0.5, 0.07, 0.3), 0.0465, 0.0475, 1 / 12),
        ((3, 0.07, 0.2), 0.2, 0.01, 5),
        ((-0.3, -0.1, 0.2), 0.1, 0.2, 0.5),
    ],
)
def test_exact_cir_and_its_derivatives_match_high_precision(params, x0, x, dt):
    value, score, hessian = amle.Likelihood("cir", [x0, x], dt, method="exact").evaluate(params)
    with mpmath.workdps(40):

        def derivative(*positions):
            orders = [positions.count(p) for p in range(3)]
            return float(mpmath.diff(lambda *theta: exact_cir(*theta, *map(mpmath.mpf, (x0, x, dt))), params, orders))

        assert_near(value, derivative(), 1e-10)
        assert_near(score, [derivative(p) for p in range(3)], 1e-8)
        assert_near(hessian[2], [derivative(2, p) for p in range(3)], 1e-8)
        assert_near(hessian[0, :2], [derivative(0, p) for p in range(2)], 1e-8)


def test_the_other_exact_densities():
    x0, x, dt, decay = 0.5, np.array([0.3, 0.5, 0.9]), 0.4, np.exp(-0.8)
    spread = 0.3 * np.sqrt((1 - decay**2) / 4)
    inverse = [float(exact_cir(2 * 0.6, 2.09 / 1.2, 0.3, 1 / x0, 1 / end, dt)) - 2 * np.log(end) for end in x]
    expected = {
        ("brownian", (2, 0.3)): stats.norm.logpdf(x, x0 + 2 * dt, 0.3 * np.sqrt(dt)),
        ("gbm", (2, 0.3)): stats.lognorm.logpdf(x, 0.3 * np.sqrt(dt), scale=x0 * np.exp(1.955 * dt)),
        ("vasicek", (2, 0.6, 0.3)): stats.norm.logpdf(x, 0.6 - 0.1 * decay, spread),
        ("vasicek", (0, 0.6, 0.3)): stats.norm.logpdf(x, x0, 0.3 * np.sqrt(dt)),
        ("exp_ou", (2, 0.6, 0.3)): stats.lognorm.logpdf(x, spread, scale=x0**decay * np.exp(0.5775 * (1 - decay))),
        ("three_halves", (2, 0.6, 0.3)): inverse,
    }
    for (model, params), values in expected.items():
        assert amle.logpdf(model, params, x0, x, dt, method="exact") == pytest.approx(values, rel=1e-11)
    with pytest.raises(amle.ModelError, match="no exact density"):
        amle.logpdf("ckls", [1, 1, 1, 1], 1, 1, 1, method="exact")


def test_pseudo_likelihoods_are_the_usual_gaussians():
    (a, b, s), x0, x, dt = (0.7, 1.3, 0.4), 0.8, 0.9, 0.1
    mu, mu1, mu2, sigma = a - b * x0**3, -3 * b * x0**2, -6 * b * x0, s * x0
    kessler_mean = x0 + mu * dt + (mu * mu1 + sigma**2 * mu2 / 2) * dt**2 / 2
    second = 2 * mu * (mu1 * x0 + mu + sigma * s) + sigma**2 * (mu2 * x0 + 2 * mu1 + s**2)
    growth = np.expm1(mu1 * dt)
    moments = {
        "euler": (x0 + mu * dt, sigma**2 * dt),
        "kessler": (kessler_mean, x0**2 + (2 * mu * x0 + sigma**2) * dt + second * dt**2 / 2 - kessler_mean**2),
        "shoji_ozaki": (
            x0 + mu / mu1 * growth + sigma**2 * mu2 / 2 / mu1**2 * (growth - mu1 * dt),
            sigma**2 * np.expm1(2 * mu1 * dt) / (2 * mu1),
        ),
    }
    for method, (mean, variance) in moments.items():
        value = amle.logpdf(amle.Model("a - b*x^3", "s*x"), [a, b, s], x0, x, dt, method=method)
        assert value == pytest.approx(stats.norm.logpdf(x, mean, np.sqrt(variance)), rel=1e-11)


@pytest.mark.parametrize("dt", [1 / 252, 1 / 12, 1 / 2])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_quadrature_matches_the_closed_form_on_every_transition_of_a_series(dt, order):
    steps = dt * np.random.default_rng(0).integers(1, 4, 3000)
    x = amle.simulate("cir", CIR, 3000, steps, seed=2)
    x[1500] *= 30  # an outlier, whose block no probe can vouch for
    closed, general = (
        amle.logpdf(model, params, x[:-1], x[1:], steps, order=order, method="log_expansion")
        for model, params in (("cir", CIR), ("ckls", CIR | {"rho": 0.5}))
    )
    assert general == pytest.approx(closed, rel=1e-9, abs=1e-9)


def test_the_score_of_a_term_that_is_switched_off_is_still_resolved():
    likelihood = amle.Likelihood(amle.Model("a*sin(20*x)", "s"), [0, 1], 0.5, order=1, method="log_expansion")
    # At a = 0 the score is ∫sin(20x)dx - (δ/2)·∫20cos(20x)dx.
    assert likelihood.score([0, 1])[0] == pytest.approx((1 - np.cos(20)) / 20 - np.sin(20) / 4, rel=1e-8)


def test_a_move_that_no_rule_resolves_is_reported():
    with pytest.warns(amle.ApproximationWarning, match="quadrature did not converge for 1 "):
        amle.logpdf(amle.Model("a*tanh(500*x)", "s"), [1, 1], -1, 2, 0.1, order=1, method="log_expansion")


def test_a_large_level_costs_vasicek_no_accuracy():
    shifted = amle.logpdf("vasicek", [1, 2**30, 1], 2**30 + 0.5, 2**30 + 0.25, 0.1, order=3)
    assert shifted == pytest.approx(amle.logpdf("vasicek", [1, 0, 1], 0.5, 0.25, 0.1, order=3), rel=1e-13)


def test_recommended_order_is_table_one():
    table = {
        1 / 252: [1] * 4,
        1 / 52: [1] * 4,
        1 / 12: [1] * 4,
        1 / 4: [2] * 4,
        1 / 2: [4, 4, 5, 5],
        3 / 4: [10, 12, 13, 14],
    }
    assert {dt: [amle.recommended_order(n, dt) for n in (500, 1000, 2000, 4000)] for dt in table} == table
    with pytest.raises(amle.DataError, match="unit of time"):
        amle.recommended_order(500, 1)
