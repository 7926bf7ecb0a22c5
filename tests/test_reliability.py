import numpy as np
import pytest
from support import CIR, VASICEK, distance, needs_real_data, real_series, unreliable_fits_allowed

import amle
from amle import ApproximationWarning


def squared_vix(every):
    return ((real_series("VIX.csv") / 100) ** 2).iloc[::every].to_numpy()


@needs_real_data
def test_monthly_squared_vix_is_reliable_and_right():
    result = amle.fit("cir", squared_vix(21), 1 / 12)
    assert result.reliable
    assert distance(result, amle.fit("cir", squared_vix(21), 1 / 12, method="exact")) < 0.1


@needs_real_data
def test_quarterly_squared_vix_blames_transitions_and_names_the_remedy():
    with pytest.warns(ApproximationWarning, match=r'most to blame end at position \d+.*method="exact"'):
        result = amle.fit("cir", squared_vix(63), 1 / 4, method="expansion")
    assert not result.reliable
    assert distance(result, amle.fit("cir", squared_vix(63), 1 / 4, method="exact")) < 0.26  # the best of all orders


@pytest.mark.parametrize("order", ["auto", 1, 2, 3, 4, 5, 6])
@pytest.mark.parametrize(
    "case", [pytest.param(21, marks=needs_real_data), pytest.param(63, marks=needs_real_data), "tbill"]
)
def test_no_order_returns_a_runaway_maximum(case, order):
    arguments = (
        ("three_halves", amle.load_example() / 100) if case == "tbill" else ("cir", squared_vix(case), case / 252)
    )
    with unreliable_fits_allowed():
        result, exact = amle.fit(*arguments, method="expansion", order=order), amle.fit(*arguments, method="exact")
    assert distance(result, exact) < (0.1 if result.reliable else 5)
    assert result.reliable != bool(result.warnings)


@pytest.mark.parametrize("options", [{"order": 1}, {"order": 2}, {"method": "euler"}, {"method": "kessler"}])
def test_the_estimated_error_is_near_the_true_distance(options):
    x = amle.simulate("vasicek", VASICEK, 1000, 1 / 12, seed=4)
    with unreliable_fits_allowed():
        result = amle.fit("vasicek", x, 1 / 12, **options)
    assert result.approximation_error == pytest.approx(
        distance(result, amle.fit("vasicek", x, 1 / 12, method="exact")), rel=0.2
    )


def test_the_order_rises_with_the_step_and_ignores_its_unit():
    x = amle.simulate("vasicek", VASICEK, 2000, 1 / 2, seed=5)
    years, days = (amle.fit("vasicek", x, dt, method="expansion") for dt in (1 / 2, 365 / 2))
    assert years.order == days.order > 2
    assert distance(years, amle.fit("vasicek", x, 1 / 2, method="exact")) < 0.025


def test_a_likelihood_that_is_undefined_at_the_start_is_still_maximised():
    paths = amle.simulate("cir", CIR, 500, 1 / 4, paths=150, seed=6)
    undefined = [amle.Likelihood("cir", x, 1 / 4, order=1).loglike(CIR) == -np.inf for x in paths]
    assert sum(undefined) >= 3
    assert amle.fit_many("cir", paths, 1 / 4, order=1)["converged"].all()


def test_an_estimate_walled_in_by_one_transition_is_not_reliable():
    paths = amle.simulate("cir", [0.5, 0.06, np.sqrt(0.06 / 8)], 100_000, 1.2, paths=4, seed=207)
    fits, exact = (amle.fit_many("cir", paths, 1.2, **options) for options in ({"order": 4}, {"method": "exact"}))
    far = (fits["kappa"] - exact["kappa"]).abs() > 5 * exact["kappa_se"]
    assert (far & fits["converged"]).any()
    assert (fits["approximation_error"][far] > 1).all()


def test_where_every_order_fails_the_values_are_the_exact_estimate():
    x = amle.simulate("cir", [0.5, 0.06, 0.35], 1000, 0.6, seed=1)
    with pytest.warns(ApproximationWarning), pytest.warns(amle.ConvergenceWarning, match="from the exact density"):
        result = amle.fit("cir", x, 0.6, method="expansion")
    assert (result.converged, result.reliable) == (False, False)
    assert distance(result, amle.fit("cir", x, 0.6, method="exact")) < 1e-6


def test_fixed_values_at_which_the_expansion_fails_are_not_reliable(path):
    with pytest.warns(ApproximationWarning):
        result = amle.fit("cir", path, 1 / 12, fixed=CIR | {"kappa": 20}, order=2)
    assert abs(result.llf - amle.Likelihood("cir", path, 1 / 12, method="exact").loglike(result.params)) > 10


def test_rivals_neither_stall_nor_spoil_a_growth_curve_with_little_noise():
    z, slope = "(x + x^3)", "(1 + 3*x^2)"
    drift = f"kappa*{z}*(alpha - log({z}))/{slope} - 3*sigma^2*x*{z}^2/{slope}^3"
    path = amle.simulate("exp_ou", [1, 1.5, 0.01], 100, 1, x0=0.1, seed=387)
    x = 2 / np.sqrt(3) * np.sinh(np.arcsinh(1.5 * np.sqrt(3) * path) / 3)
    result = amle.fit(amle.Model(drift, f"sigma*{z}/{slope}", domain=(0, None)), x, 1)
    assert result.reliable
    assert distance(result, amle.fit("exp_ou", path, 1, method="exact")) < 0.02


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_an_expansion_that_overflows_says_to_rescale(unit):
    x = amle.simulate("ckls", [0.9, 0.09, 0.18, 0.5], 500, 1 / 12, seed=0)
    with pytest.warns(ApproximationWarning, match="overflow, so first try rescaling"):
        amle.fit("ckls", x * unit, 1 / 12, order=2)
