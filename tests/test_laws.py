"""Stationary laws and exit times against closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import amle
from amle import Model

LAWS = {
    "Gamma, reaching zero": ("cir", [1, 0.04, 1], stats.gamma(0.08, scale=0.5)),
    "Gamma, narrow": ("cir", [1, 0.04, 0.01], stats.gamma(800, scale=5e-5)),
    "inverse Gamma, no variance": ("igbm", [0.1, 2, 1], stats.invgamma(1.2, scale=0.4)),
    "inverse Gamma": ("igbm", [0.6, 2, 1], stats.invgamma(2.2, scale=2.4)),
    "Beta, reaching both ends": ("jacobi", [0.25, 0.2, 1], stats.beta(0.1, 0.4)),
    "normal, far from zero": ("ou", [2, 1e4, 0.02], stats.norm(1e4, 0.01)),
    "Student": ("modified_cir", [0.25, 1], stats.t(1.5, scale=1.5**-0.5)),
}


@pytest.mark.parametrize("name", LAWS)
def test_stationary_laws(name):
    model, params, exact = LAWS[name]
    law, chances = amle.stationary(model, params), np.array([1e-9, 1e-3, 0.2, 0.5, 0.9, 0.999])
    x = exact.ppf(chances)
    assert law.ppf(chances) == pytest.approx(x, rel=1e-7, abs=1e-12 * (name == "Student"))
    for method in ("pdf", "cdf", "sf"):
        assert getattr(law, method)(x) == pytest.approx(getattr(exact, method)(x), rel=1e-7, abs=0), method
    assert (law.mean(), law.std()) == pytest.approx((exact.mean(), exact.std()), rel=1e-7)
    assert stats.kstest(law.rvs(2000, random_state=0), exact.cdf).pvalue > 1e-3


def test_a_law_with_many_wells():
    law = amle.stationary(Model("-x + 20*sin(30*x)", "1"), [])
    x = np.linspace(-7, 7, 200_001)
    density = np.exp(-(x**2) - 4 / 3 * np.cos(30 * x))
    assert law.pdf(x[::5000]) == pytest.approx(density[::5000] / integrate.simpson(density, x=x), rel=1e-6)


def test_the_edges_of_a_law():
    law = pickle.loads(pickle.dumps(amle.stationary("cir", [1, 1, 1])))
    assert law.cdf([[-1, 0, np.inf]]).tolist() == [[0, 0, 1]]
    assert law.pdf(-1) == 0
    assert law.ppf([0, 1]).tolist() == [0, np.inf]
    assert np.isnan(law.ppf(2))
    assert np.isnan(amle.stationary("modified_cir", [-0.2, 1]).mean())
    with pytest.raises(amle.ModelError, match="no stationary law"):
        amle.stationary("gbm", [0.1, 0.2])


@pytest.mark.parametrize("mu", [0.3, -40, 1e-3])
def test_brownian_motion_between_two_barriers(mu):
    chance = math.expm1(-2 * mu) / math.expm1(-6 * mu)
    found = amle.exit_time("brownian", [mu, 1], 1, lower=0, upper=3)
    assert found == pytest.approx(((3 * chance - 1) / mu, chance), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("model", "params", "x0", "barriers", "expected"),
    [
        ("brownian", [0.5, 1], 1, {"upper": 3}, (4, 1)),
        ("brownian", [-0.5, 1], 1, {"lower": 0}, (2, 0)),
        ("brownian", [0, 1], 1, {"upper": 3}, (math.inf, 1)),
        ("brownian", [-0.5, 1], 1, {"upper": 3}, (math.inf, math.exp(-2))),
        ("brownian", [0, 1], 3, {"upper": 3}, (0, 1)),
        ("ou", [1, 0, 1], 0, {"upper": 3}, (math.pi**0.5 * integrate.quad(special.erfcx, -3, 0)[0], 1)),
        ("gbm", [0.1, 0.2], 1, {"lower": 0, "upper": 2}, (math.log(2) / 0.08, 1)),
        (Model("0", "sqrt(x*(1 - x))"), [], 0.3, {"lower": 0, "upper": 1}, (2 * stats.entropy([0.3, 0.7]), 0.3)),
        # A squared Bessel process of dimension 1 is B², which reflects at 0 unless that is a barrier.
        (Model("1", "2*sqrt(x)"), [], 1, {"upper": 9}, (8, 1)),
        (Model("1", "2*sqrt(x)"), [], 1, {"lower": 0, "upper": 9}, (2, 1 / 3)),
    ],
)
def test_exit_times(model, params, x0, barriers, expected):
    assert amle.exit_time(model, params, x0, **barriers) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("x0", "barriers", "message"),
    [(1, {}, "Give a barrier"), (1, {"lower": 2}, "must lie between"), (-1, {"upper": 2}, "outside the domain")],
)
def test_bad_barriers(x0, barriers, message):
    with pytest.raises(amle.DataError, match=message):
        amle.exit_time("cir", [1, 1, 1], x0, **barriers)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_steep_sigmoid_in_any_unit(unit):
    params = {"k": 3, "m": 2 * unit, "s": unit, "c": 2.3 * unit, "w": 1e-3 * unit}
    laws = [
        amle.stationary(Model("k*(m - x)", f"s + {step}"), params)
        for step in ("2*s/(1 + exp((c - x)/w))", "s + s*tanh((x - c)/(2*w))")
    ]
    assert laws[0].std() == pytest.approx(laws[1].std(), rel=1e-7)
    assert 0.4 < laws[0].std() / unit < 1.3
