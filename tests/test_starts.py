"""Automatic starts find the maximum next to the truth, for the catalogue and for awkward formulas."""

import numpy as np
import pytest
from support import unreliable_fits_allowed

import amle
from amle import Model
from amle._data.intake import observe
from amle._data.timing import Clock
from amle._search.problem import Batch, check_options
from amle._search.starts import find_starts

POSITIVE = {"domain": (0, None)}
CASES = {
    "brownian": [0.3, 2],
    "igbm": [1, 0.08, 0.3],
    "gbm": [0.05, 0.2],
    "cev": [0.02, 0.3, 0.7],
    "three_halves": [10, 0.08, 0.8],
    "logistic": [0.002, 500, 0.2],
    "gompertz": [0.8, 500, 0.2],
    "exp_ou": [1.2, -2.5, 0.4],
    "ait_sahalia": [0.0007, -0.035, 0.68, -4.06, 0.84, 1.5],
    "ait_sahalia_96": [0.01, -0.05, 0.3, -12, 0.0002, 0.001, 6, 3.5],
    "radial_ou": [2, 1, 0.7],
    "jacobi": [1.5, 0.4, 0.4],
    "pearson": [1, 0.5, 0.1, -0.1, 0.3],
    "modified_cir": [1, 0.5],
    "hyperbolic": [2, 0.9],
    "double_well": [1, 1, 0.8],
    Model("(m - x)/tau", "exp(v)"): [300, 2, 2],
    Model("-k*(x - m)", "sqrt(v)"): [1, -40, 9],
    Model("-k*tanh((x - m)/w)", "s"): [60, 1000, 10, 25],
    Model("-k*x + a*sin(w*x)", "s"): [0.5, 2, 3, 1],
    Model("a - b*x/(c + x)", "s*sqrt(x)", **POSITIVE): [20, 50, 30, 1],
    Model("k*(m - x)", "s*exp(b*x)"): [1, 0.05, 0.01, 12],
    Model("r*x*(1 - (x/c)^g)", "s*x", **POSITIVE): [3, 2000, 2, 0.8],
    Model("k*(m - x)", "s*sqrt(x + c)", domain=(-0.02, None)): [1, 0.01, 0.06, 0.02],
    Model("-k*tan(x)", "s", domain=(-np.pi / 2, np.pi / 2)): [2, 0.6],
    Model("s^2*(m - x)", "s*sqrt(-x)", domain=(None, 0)): [0.8, -5],
}


@pytest.mark.parametrize("model", CASES, ids=lambda model: model if isinstance(model, str) else model.drift)
def test_the_automatic_start_leads_to_the_maximum_near_the_truth(model):
    truth = CASES[model]
    x0 = 100.0 if model in ("brownian", "gbm", "cev") else None
    data = amle.simulate(model, truth, 4000, 1 / 50, x0=x0, seed=7)
    with np.errstate(all="ignore"):
        [start] = find_starts(Batch.of_one(observe(data, Clock(1 / 50))), check_options(model)).theta
    with unreliable_fits_allowed():  # the error of order 1 is beside the point
        result = amle.fit(model, data, 1 / 50, order=1, method="log_expansion", start=start)
    gain = result.llf - amle.Likelihood(model, data, 1 / 50, order=1, method="log_expansion").loglike(truth)
    assert result.converged
    assert 0 <= gain < 13  # half a χ² with at most 8 degrees of freedom
    assert (np.abs(result.params - truth) < 4 * result.bse).all()


@pytest.mark.parametrize("scale", [0.01, 1, 100])
def test_a_diffusion_of_several_terms_is_found_in_any_unit(scale):
    result = amle.fit("pearson", amle.load_example() * scale, order=2)
    assert result.params["kappa"] == pytest.approx(0.01715, abs=1e-5)


def test_a_product_of_parameters_may_have_to_be_negative():
    rates = amle.load_example()
    with pytest.warns(amle.ConvergenceWarning, match="Not identified: a, b"):
        result = amle.fit(Model("a*b*x", "s"), rates)
    assert result.llf == pytest.approx(amle.fit("vasicek", rates, fixed={"alpha": 0}).llf, abs=1e-6)


def test_a_search_on_a_sample_keeps_the_diffusion_positive_on_the_whole_series():
    model = Model("k*(m - x)", "s*sqrt(x - c)")
    x = amle.simulate("cir", [1, 1, 0.3], 16_000, 1 / 252, x0=1, seed=0) + 5
    x[-2000:] -= np.linspace(0, 3, 2000)  # past the sampled part, and below the c that suits it
    with unreliable_fits_allowed():
        assert amle.fit(model, x, 1 / 252, order=1).params["c"] < x.min()


def pegged(n, slope=0):
    """It floats only where a sample, which takes the first part of each stretch of 8192, does not look."""
    x = amle.simulate("ou", [2, 0, 0.5], n, 1 / 252, seed=2)
    x[:-2001] = x[-2001] + slope * np.arange(2000 - n, 0)
    return x


@pytest.mark.parametrize(("n", "slope"), [(40_000, 0), (40_000, 1e-5), (400_000, 0)])
def test_a_long_series_whose_sample_has_no_noise(n, slope):
    x = pegged(n, slope)
    result = amle.fit("ou", x, 1 / 252, method="exact")
    assert result.params["kappa"] == pytest.approx(-252 * np.log(np.polyfit(x[:-1], x[1:], 1)[0]), rel=1e-6)


def test_a_search_whose_sample_has_no_noise():
    x = pegged(400_000)
    with unreliable_fits_allowed():
        richer = amle.fit(Model("k*(a - x)", "sqrt(b + c*x^2)"), x, 1 / 252, method="euler")
    assert richer.llf >= amle.fit("ou", x, 1 / 252, method="exact").llf


def test_a_long_series_whose_sample_misses_an_impossible_value():
    x = amle.simulate("cir", [2, 1, 0.5], 40_000, 1 / 252, seed=1)
    for model, value in ((Model("k*(m - x)", "s*sqrt(x)"), 0), (Model("m*x", "s*x"), -1)):
        x[24_000] = value
        with pytest.raises(amle.ModelError, match=f"diffusion .* is not positive at x = {value}"):
            amle.fit(model, x, 1 / 252)


def test_an_odd_power_on_negative_data_asks_for_its_domain():
    x, formulas = amle.simulate("gbm", [0.05, 0.2], 200, 1 / 12, x0=1, seed=0), ("m*x", "-s*x")
    with pytest.raises(amle.ModelError, match=r"domain=\(None, 0\)"):
        amle.fit(Model(*formulas), -x, 1 / 12)
    with pytest.raises(amle.ModelError, match=r"domain=\(None, 0\)"):
        amle.logpdf(Model(*formulas), [0.05, 0.2], -1, -1.01, 1 / 12)
    mirrored = amle.fit(Model(*formulas, domain=(None, 0)), -x, 1 / 12)
    assert mirrored.llf == pytest.approx(amle.fit("gbm", x, 1 / 12).llf, abs=1e-6)
