"""The kernels for equal steps and the quick forms, against the kernel that takes any move."""

from itertools import pairwise

import mpmath
import numpy as np
import pandas as pd
import pytest
from support import CIR, precise_cir

import amle
from amle import Model, _core
from amle._densities.request import QUICK, QUICKEST
from amle._kernels import rules
from amle._likelihood import transitions

DAY = 1 / 252
DAILY = amle.simulate("cir", CIR, 20_000, DAY, seed=0)
SEASONAL = Model("k*(a + b*sin(2*pi*t) - x)", "s")


@pytest.fixture
def runs(monkeypatch):
    """The form of each kernel that runs, whether it is for equal steps, and its number of jobs."""
    found, sums_of_jobs = [], transitions.Moves.sums_of_jobs

    def recording(self, request, thetas, jobs, *rest):
        found.append((request.form, request.is_even, len(jobs.first)))
        return sums_of_jobs(self, request, thetas, jobs, *rest)

    monkeypatch.setattr(transitions.Moves, "sums_of_jobs", recording)
    return found


@pytest.fixture
def compared(monkeypatch, runs):
    """Hold a pass to that of the general kernel, and tell which kernels it ran."""

    def compare(model, theta, x, dt, **options):
        likelihood = amle.Likelihood(model, x, dt, **options)
        runs.clear()
        found, own_runs = likelihood.evaluate(theta), runs.copy()
        with monkeypatch.context() as patch:
            patch.setattr(transitions, "forms", lambda request, *_: (request,))
            expected = likelihood.evaluate(theta)
        assert [run[:2] for run in runs[len(own_runs) :]] == [(None, False)]
        for own, general in zip(found, expected, strict=True):
            assert own == pytest.approx(general, rel=1e-9, abs=1e-7)
        return own_runs

    return compare


@pytest.mark.parametrize(
    ("model", "theta", "options"),
    [
        ("vasicek", [0.9, 0.09, 0.05], {}),
        ("vasicek", [0.9, 0.09, 0.05], {"method": "exact"}),
        ("cir", [0.9, 0.09, 0.18], {}),
        ("cir", [0.9, 0.09, 0.18], {"order": 3}),
        ("cir", [0.9, 0.09, 0.18], {"method": "exact"}),
        ("three_halves", [9, 0.09, 2], {"method": "log_expansion", "order": 4}),
        ("gbm", [0.1, 0.6], {}),
        (SEASONAL, [0.9, 0.09, 0.02, 0.05], {}),
    ],
)
def test_equal_steps_have_a_kernel_of_their_own_at_any_length(compared, model, theta, options):
    for count in (*range(5, 21), 63, 64, 65, 255, 256, 257, 513, 8191, 8193):
        for dt in (DAY, np.full(count, DAY)):
            assert all(is_even for _, is_even, _ in compared(model, theta, DAILY[: count + 1], dt, **options))


@pytest.mark.parametrize("place", [0, 4000, 8191, 8192, 9998])
def test_one_odd_step_takes_the_general_kernel(compared, place):
    dt = np.full(9999, DAY)
    dt[place] *= 3
    assert compared("cir", CIR, DAILY[:10_000], dt) == [(None, False, 2)]


@pytest.mark.parametrize(
    ("model", "theta", "method"),
    [
        ("cir", [0.9, 0.09, 0.18], "exact"),
        ("cir", [0.9, 0.01, 0.18], "exact"),
        ("ckls", [0.9, 0.09, 0.18, 0.5], "expansion"),
        ("ckls", [0, 0.09, 0.7, 1], "log_expansion"),
        ("ckls", [0.9, 0.09, 1.1, 1.3], "log_expansion"),
        (Model("a/x + b*x^3", "s*x^0.4", domain=(0, None)), [0.001, -5, 0.15], "expansion"),
    ],
)
@pytest.mark.parametrize("place", [8200, 9000])  # within the first glance at a job, and after it
def test_quick_forms_leave_the_hard_moves_to_the_usual_one(compared, model, theta, method, place):
    x = DAILY.copy()
    x[place : place + 3] = [2e-4, 1e-4, 5e-4] if method != "expansion" else x[place - 1] * np.array([2.5, 1, 0.4])
    found = compared(model, theta, x, DAY, method=method)
    assert [(form, jobs) for form, _, jobs in found] == [(QUICKEST, 3), (QUICK, 1), (None, 1)]
    uneven = np.resize([DAY, DAY, 1.5 * DAY], len(x) - 1)
    assert compared(model, theta, x, uneven, method=method) == [(QUICK, False, 3), (None, False, 1)]


@pytest.mark.parametrize(
    ("drift", "diffusion", "theta", "method"),
    [
        ("k*(u/10 - x)", "s*x", [2, 0.7], "expansion"),
        ("k*u*x", "s*x^r", [0.1, 0.2, 0.6], "log_expansion"),
        ("k*(0.1 - x)", "s*u*x^r", [1, 0.2, 0.6], "expansion"),
        ("k*(0.1 - x)", "s*x^(u/2)", [1, 0.2], "expansion"),
        ("k*(u/10 - x)", "s*sqrt(u*x)", [1, 0.2], "expansion"),
        ("k*u*(0.1 - x)", "s*sqrt(u*x)", [1, 0.2], "exact"),
        ("k*u*(u/10 - x)", "s*u", [1, 0.05], "expansion"),
        ("k*u*(0.1 + sin(t)/50 - x)", "s*sqrt(x)", [1, 0.2], "expansion"),
    ],
)
def test_no_form_takes_an_outside_series_for_a_constant(compared, drift, diffusion, theta, method):
    model = Model(drift, diffusion, exog=["u"], domain=(0, None) if "x" in diffusion else (None, None))
    u = np.random.default_rng(0).uniform(0.8, 1.2, len(DAILY))
    assert compared(model, theta, DAILY, DAY, method=method, exog={"u": u})[0][1]


def test_a_long_fit_with_an_outside_series_finds_the_true_rate():
    model = Model("k*(u - x)", "s*x", exog=["u"], domain=(0, None))
    exog = {"u": 1 + np.arange(20_001) // 500 % 2 / 2}
    result = amle.fit(model, amle.simulate(model, [2, 0.2], 20_000, DAY, x0=1, exog=exog, seed=2), DAY, exog=exog)
    assert abs(result.params["k"] - 2) < 3 * result.bse["k"] < 0.5


@pytest.mark.parametrize("rho", [0, 0.5, 1 - 1e-9, 1, 1.5])
def test_the_series_of_ckls_hold_up_to_the_widest_move_that_they_take(monkeypatch, runs, rho):
    monkeypatch.setattr(rules, "NODE_COUNTS", rules.NODE_COUNTS[4:])  # the fewest nodes err more than the series
    forms, repeats = set(), 3300
    for width in np.geomspace(0.01, 0.9, 15):
        cycle = 0.06 * np.exp(width * np.array([0, 1, 0.2, -0.7, 0.3]))
        theta = [0.9, 0.09, 10 * width * 0.06 ** (1 - rho), rho]
        once = amle.Likelihood("ckls", np.resize(cycle, 6), DAY)
        expected, information = once.evaluate(theta), np.linalg.norm(once.score_obs(theta), axis=0) * repeats**0.5
        found = amle.Likelihood("ckls", np.resize(cycle, 5 * repeats + 1), DAY).evaluate(theta)
        forms.add(runs[-1][0])
        value, score, hessian = (np.abs(own - repeats * each) for own, each in zip(found, expected, strict=True))
        assert value < 1e-10 * 5 * repeats
        assert (score / information).max() < 1e-6  # standard errors
        assert (hessian / np.outer(information, information)).max() < 1e-6
    assert forms >= {QUICKEST, None}


@pytest.mark.parametrize(
    ("index", "z", "form"),
    [
        (-0.9, 45, QUICKEST),
        (0.5, 41, QUICKEST),  # where the series is zero, but not its derivatives
        (0.5, 35, None),
        (3.9, 100, QUICKEST),
        (20, 1000, QUICKEST),
        (20, 100, QUICK),
        (300, 1e5, QUICKEST),
        (300, 2000, QUICK),
    ],
)
def test_the_short_bessel_functions_against_high_precision(runs, index, z, form):
    cycle, repeats = 0.1 * (1 + np.array([0, 0.1, 0.04, 0]) / z**0.5), 5500
    sigma = (0.4 / DAY / z) ** 0.5
    theta = [(index + 1) * sigma**2 / 0.2, 0.1, sigma]
    likelihood = amle.Likelihood("cir", np.resize(cycle[:-1], 3 * repeats + 1), DAY, method="exact")
    value, score, hessian = (each / repeats for each in likelihood.evaluate(theta))
    assert runs[-1][0] == form

    def precise(*params):
        return sum(precise_cir(*params, *move, DAY) for move in pairwise(cycle))

    with mpmath.workdps(30):
        point, unit = list(map(mpmath.mpf, theta)), np.eye(3, dtype=int)
        assert value == pytest.approx(float(precise(*point)), abs=1e-11)
        for i in range(3):
            assert score[i] * theta[i] == pytest.approx(mpmath.diff(precise, point, unit[i]) * theta[i], abs=1e-10)
            for j in range(i + 1):
                expected = mpmath.diff(precise, point, unit[i] + unit[j])
                assert abs(hessian[i, j] - expected) * theta[i] * theta[j] < 1e-9


def test_a_sum_is_not_multiplied_out_where_its_parts_would_cancel(compared):
    calm = [0.9, 1, 0.015]
    assert compared("cir", CIR, DAILY[:2000], DAY) == [(QUICK, True, 1)]
    x = amle.simulate("cir", calm, 2000, DAY, seed=0)
    assert compared("cir", calm, x, DAY) == [(QUICK, True, 1), (None, True, 1)]


@pytest.mark.parametrize("variant", _core.instruction_sets())
def test_vectors_abreast_give_the_bits_of_the_interpreter(monkeypatch, variant):
    for model, theta, method in (("cir", CIR, "expansion"), ("cir", CIR, "exact"), ("gbm", [0.1, 0.6], "expansion")):
        for count in (*range(5, 40), 16_384 + 77):
            likelihood, found = amle.Likelihood(model, DAILY[:count], DAY, method=method), []
            for tier in ("interpreter", "compiled"):
                monkeypatch.setenv("AMLE_KERNELS", f"{variant},{tier}")
                found.append([np.asarray(each).tolist() for each in likelihood.evaluate(theta)])
            assert found[0] == found[1]


def test_a_series_gets_the_same_bits_whatever_kernels_its_neighbours_take():
    with_a_gap = DAILY[:3000].copy()
    with_a_gap[1000] = np.nan
    parts = [DAILY[5000:9000], with_a_gap, DAILY, np.append(DAILY, [np.nan, DAILY[-1]]), DAILY[:400]]
    for model in ("cir", "ckls"):
        alone = pd.concat([amle.fit_many(model, [each], DAY) for each in parts], ignore_index=True)
        pd.testing.assert_frame_equal(amle.fit_many(model, parts, DAY), alone, check_exact=True)
