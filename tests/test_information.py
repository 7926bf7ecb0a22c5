import numpy as np
import pytest
from support import CIR, VASICEK

import amle
from amle import Model, ModelError, fisher_information


def first_order_cir(k, a, s, dt):
    slope = [[a, k, -2 * k * a / s], [k, 2 * k**3 / s**2, -2 * k**2 / s], [-2 * k * a / s, -2 * k**2 / s, 1.5 * k]]
    return np.diag([0, 0, 2 / s**2]) + dt / (2 * k * a - s**2) * np.array(slope)


def assert_matrix(actual, expected, tolerance):
    """Relative to the diagonal, so that zeros and small entries count."""
    size = np.sqrt(np.abs(np.diag(expected)))
    assert np.abs((np.asarray(actual) - expected) / np.outer(size, size)).max() < tolerance


@pytest.mark.parametrize("params", [VASICEK.values(), (50, 1e4, 0.01), (1e-4, -3e-6, 1e-9)])
def test_vasicek_matches_section_six_one(params):
    k, _, s = params = list(params)
    dt = 0.07 / k
    first = [[dt / (2 * k), 0, -dt / s], [0, dt * k**2 / s**2, 0], [-dt / s, 0, 2 / s**2]]
    assert_matrix(fisher_information("vasicek", params, dt), first, 1e-7)
    e = np.exp(2 * k * dt)
    i11 = 1 / (2 * k**2) + dt * (k * dt + k * dt * e - 2 * e + 2) / (k * (e - 1) ** 2)
    i13, i22 = (1 + 2 * k * dt - e) / (s * k * (e - 1)), 2 * k * np.expm1(k * dt) ** 2 / (s**2 * (e - 1))
    exact = [[i11, 0, i13], [0, i22, 0], [i13, 0, 2 / s**2]]
    assert_matrix(fisher_information("vasicek", params, dt, method="exact"), exact, 1e-7)
    assert_matrix(fisher_information("vasicek", params, dt, method="expansion", order=5), exact, 1e-5)


@pytest.mark.parametrize("params", [list(CIR.values()), [0.5, 0.04, 0.197], [2, 500, 0.1]])
def test_first_order_cir_matches_the_corrected_entries(params):
    information = fisher_information("cir", params, 1 / 12)
    assert list(information.index) == list(information.columns) == list(CIR)
    assert_matrix(information, first_order_cir(*params, 1 / 12), 1e-7)


def test_exact_cir_matches_the_reference_and_the_expansion_approaches_it():
    exact = fisher_information("cir", CIR, 1 / 12, method="exact").to_numpy()
    expected = [0.058562, 0.580411, -0.559590, 28.057148, -5.572121, 61.391601]
    assert exact[np.triu_indices(3)] == pytest.approx(expected, rel=1e-5)
    assert_matrix(fisher_information("cir", CIR, 1 / 12, method="expansion", order=3), exact, 0.01)


def test_a_general_model_agrees_with_its_closed_form_case_and_with_its_own_first_order():
    general = fisher_information("ckls", CIR | {"rho": 0.5}, 1 / 252, method="expansion")
    assert_matrix(general.iloc[:3, :3], fisher_information("cir", CIR, 1 / 252, method="exact").to_numpy(), 1e-3)
    assert_matrix(general, fisher_information("ckls", CIR | {"rho": 0.5}, 1 / 252).to_numpy(), 0.01)


def test_shared_parameters_follow_the_chain_rule():
    k, a, v = 0.892, 0.09, 0.0185
    s = np.sqrt(2 * k * v)
    jacobian = np.array([[1, 0, 0], [0, 1, 0], [v / s, 0, k / s]])
    shared = fisher_information(Model("k*(a - x)", "sqrt(2*k*v*x)", domain=(0, None)), [k, a, v], 1 / 12)
    assert_matrix(shared, jacobian.T @ first_order_cir(k, a, s, 1 / 12) @ jacobian, 1e-7)


@pytest.mark.parametrize(
    ("model", "params", "cause"),
    [
        ("gbm", [0.1, 0.2], "no stationary law"),
        ("gbm", [-0.1, 0.2], "no stationary law"),
        ("brownian", [0, 1], "no stationary law"),
        ("vasicek", [-1, 0, 1], "no stationary law"),
        ("vasicek", [1, 0, -1], "not positive"),
        ("cir", [0.5, 0.04, 0.3], "diverges"),
        ("cir", [0.5, 0.04, 0.2], "diverges"),
    ],
)
def test_what_does_not_exist_is_an_error(model, params, cause):
    with pytest.raises(ModelError, match=cause):
        fisher_information(model, params, 0.1)


def test_the_exact_information_is_finite_where_fellers_condition_fails():
    params = [0.5, 0.04, 0.3]
    x = amle.simulate("cir", params, 200_000, 0.5, seed=0)
    scores = amle.Likelihood("cir", x, 0.5, method="exact").score_obs(params)
    assert_matrix(fisher_information("cir", params, 0.5, method="exact"), scores.T @ scores / len(scores), 0.03)
