"""The numerical density against exact laws, changes of variable, and a reference made by another method."""

import numpy as np
import pytest
from scipy import special, stats
from support import CIR, reference

import amle
from amle import Model, _core

KAPPA, ALPHA = 0.5, 0.06


def numerical(model, params, x0, x, dt):
    return amle.logpdf(model, params, x0, x, dt, method="numerical")


def cir_params(feller):
    return [KAPPA, ALPHA, np.sqrt(2 * KAPPA * ALPHA / feller)]


def assert_same_pass(actual, expected, tolerance=1e-5):
    size = np.sqrt(np.abs(np.diag(expected[2])))
    assert actual[0] == pytest.approx(expected[0], abs=tolerance)
    assert np.abs((actual[1] - expected[1]) / size).max() < tolerance
    assert np.abs((actual[2] - expected[2]) / np.outer(size, size)).max() < 10 * tolerance


@pytest.mark.parametrize(
    "entry", reference("true_densities"), ids=lambda entry: f"{entry['diffusion']}-{entry['dt']:.2g}"
)
def test_reference_densities(entry):
    model = Model(entry["drift"], entry["diffusion"], domain=entry["domain"])
    theta = np.array([entry["params"][name] for name in model.params])
    for point in entry["points"]:
        likelihood = amle.Likelihood(model, [point["x0"], point["x"]], entry["dt"], method="numerical")
        value, score, _ = likelihood.evaluate(theta)
        expected = theta * point["score"]
        assert value == pytest.approx(point["logpdf"], abs=1e-4)
        assert np.abs(theta * score - expected).max() < 1e-3 * max(1, np.abs(expected).max())


@pytest.mark.parametrize("feller", [0.2, 1, 10, 1000])
@pytest.mark.parametrize("kappa_dt", [1e-4, 1e-2, 1, 10])
def test_ties_and_fifteen_sigma_moves_agree_with_the_exact_density(feller, kappa_dt):
    params, dt, decay = cir_params(feller), kappa_dt / KAPPA, np.exp(-kappa_dt)
    x0 = stats.gamma(feller, scale=ALPHA / feller).ppf([[0.001], [0.5], [0.99]])
    spread = params[2] * np.sqrt((x0 * decay + ALPHA * (1 - decay) / 2) * (1 - decay) / KAPPA)
    x = np.hstack([x0, ALPHA + (x0 - ALPHA) * decay + spread * np.array([-15, -2, 0, 5, 15])])
    x0, x = np.broadcast_to(x0, x.shape)[x > 0], x[x > 0]
    expected = amle.logpdf("cir", params, x0, x, dt, method="exact")
    assert numerical("cir", params, x0, x, dt) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("variant", _core.instruction_sets())
@pytest.mark.parametrize(
    ("model", "params", "x0"),
    [
        ("cir", cir_params(0.2), None),
        ("three_halves", [10, 0.08, 0.8], None),
        ("vasicek", [2, 1e6, 0.5], None),
        ("radial_ou", [0.2, 1, 1], None),
        ("brownian", [50, 1], 0),
        ("exp_ou", [0.7, 8, 0.002], 50),  # the drift is up to a thousand times the noise
    ],
)
def test_value_score_and_hessian_with_unequal_steps(monkeypatch, variant, model, params, x0):
    monkeypatch.setenv("AMLE_KERNELS", f"{variant},interpreter")
    steps = np.random.default_rng(0).exponential(0.4, 60)
    x = amle.simulate(model, params, 60, steps, x0=x0, seed=1)
    own, exact = (amle.Likelihood(model, x, steps, method=method) for method in ("numerical", "exact"))
    assert_same_pass(own.evaluate(params), exact.evaluate(params))
    assert own.score_obs(params) == pytest.approx(exact.score_obs(params), rel=1e-3, abs=1e-3)


def test_values_may_lie_as_near_a_boundary_as_a_double_allows():
    moves = ("cir", cir_params(0.05), [1e-300, 1e-3, 1e-120, 1], [1e-3, 1e-300, 1e-120, 1], 0.004)
    assert numerical(*moves) == pytest.approx(amle.logpdf(*moves, method="exact"), abs=1e-5)


def test_a_tie_against_a_strong_drift_goes_through_a_chain_of_shorter_steps():
    params = cir_params(1000)
    own, exact = (amle.Likelihood("cir", [0.12, 0.12, 0.1], 1, method=method) for method in ("numerical", "exact"))
    assert exact.loglike(params) < -50
    assert_same_pass(own.evaluate(params), exact.evaluate(params))


def test_what_does_not_converge_is_reported():
    with pytest.warns(amle.ApproximationWarning, match="numerical density did not converge for 1 "):
        numerical("vasicek", [1, 0, 1e-3], 1, 1, 1)


@pytest.mark.parametrize("feller", [0.3, 8])
@pytest.mark.parametrize("diffusion", ["s*sqrt(x + c)", "s*sqrt(sinh(x + c)/cosh(x + c)*(x + c)/tanh(c + x))"])
def test_a_wall_that_moves_with_a_parameter(feller, diffusion):
    theta = np.array([KAPPA, ALPHA - 0.015, cir_params(feller)[2], 0.015])
    x = np.maximum(amle.simulate("cir", cir_params(feller), 40, 0.5, seed=2), 1e-4) - 0.015

    def exact(at):
        return amle.Likelihood("cir", x + at[3], 0.5, method="exact").loglike([at[0], at[1] + at[3], at[2]])

    steps = np.diag([5e-5, 5e-6, 3e-5, 1e-3 * (x.min() + 0.015)])
    score = [(exact(theta + a) - exact(theta - a)) / (2 * a.sum()) for a in steps]
    hessian = [
        [
            sum(i * j * exact(theta + i * a + j * b) for i in (1, -1) for j in (1, -1)) / (4 * a.sum() * b.sum())
            for a in steps
        ]
        for b in steps
    ]
    own = amle.Likelihood(Model("k*(m - x)", diffusion), x, 0.5, method="numerical").evaluate(theta)
    assert_same_pass(own, (exact(theta), np.array(score), np.array(hessian)), 1e-4)


def test_an_upper_wall_is_as_sharp_as_one_at_zero():
    params, x0, x = [0.2, 0.015, 0.07, 0.49], 2.0 ** np.array([-20, -12, -6]), 2.0 ** np.array([-12, -30, -9])
    mirrored = Model("kappa*(1 - alpha - x)", "sigma*(1 - x)^rho")
    assert numerical(mirrored, params, 1 - x0, 1 - x, 5) == pytest.approx(numerical("ckls", params, x0, x, 5), abs=1e-6)


def test_each_well_of_a_tangent_has_its_own_law():
    model, x = Model("-k*tan((x - m)/b)", "s"), np.array([-1.5, -0.3, 0.9])
    power = 2 * 0.2 * 0.5 / 0.6**2  # of the cosine in the stationary law; paths reach the walls
    stationary = power * np.log(np.cos(x)) - np.log(0.5 * special.beta(0.5, (power + 1) / 2))
    wells = 7 + 0.5 * np.pi * np.array([[0], [3]])
    assert numerical(model, [0.2, 7, 0.5, 0.6], wells, wells + 0.5 * x, 60) == pytest.approx(
        np.tile(stationary, (2, 1))
    )
    assert numerical(model, [0.2, 7, 0.5, 0.6], 7, 8.5, 60) == -np.inf


def test_walls_at_the_two_roots_of_a_quadratic():
    params, x = [0.525, 0.1, 0.7], np.array([1e-4, 0.3, 0.99])
    between = Model("kappa*(m - x)", "sqrt(a + b*x + c*x^2)")  # 0.49·(x - 2)·(3 - x)
    own = numerical(between, [0.525, 2.1, -2.94, 2.45, -0.49], 2.5, 2 + x, 3)
    assert own == pytest.approx(numerical("jacobi", params, 0.5, x, 3), abs=1e-6)


def test_an_absorbing_boundary_takes_weight_away():
    x, weights = np.polynomial.laguerre.laggauss(30)
    density = np.exp(numerical("cev", [0, 1, 0.5], 1, x, 2) + x)
    assert density @ weights == pytest.approx(1 - np.exp(-1), abs=1e-6)


def test_neither_a_declared_edge_nor_a_removable_singularity_is_a_boundary():
    expected = amle.logpdf("vasicek", [1, 0.1, 2], 0.1, 0.2, 1, method="exact")
    for model in (Model("k*(a - x)", "s", domain=(0, None)), Model("k*(a - x)*sinh(x)/tanh(x)/cosh(x)", "s")):
        assert numerical(model, [1, 0.1, 2], 0.1, 0.2, 1) == pytest.approx(expected, abs=1e-6)


def test_a_term_that_is_switched_off_has_the_right_score():
    likelihood = amle.Likelihood(Model("a*sin(20*x)", "s"), [0, 1], 0.5, method="numerical")
    slope = (likelihood.loglike([1e-2, 1]) - likelihood.loglike([-1e-2, 1])) / 2e-2
    assert likelihood.score([0, 1])[0] == pytest.approx(slope, abs=1e-5)


def test_a_diffusion_that_is_not_positive_is_refused():
    with pytest.raises(amle.ModelError, match="not positive"):
        numerical("ckls", [1, 1, -1, 1], 1, 1, 1)


def test_the_number_of_threads_changes_no_bit():
    x = amle.simulate("cir", CIR, 20_000, 0.1, seed=0)
    values = {amle.Likelihood("cir", x, 0.1, method="numerical", threads=count).loglike(CIR) for count in (1, 3)}
    assert list(values) == [pytest.approx(amle.Likelihood("cir", x, 0.1, method="exact").loglike(CIR), abs=1e-4)]


@pytest.mark.parametrize(("feller", "dt"), [(0.24, 0.1), (5, 1)])
def test_the_exact_information_of_any_model(feller, dt):
    own = amle.fisher_information("ckls", [*cir_params(feller), 0.5], dt, method="numerical").iloc[:3, :3]
    exact = amle.fisher_information("cir", cir_params(feller), dt, method="exact")
    assert own.to_numpy() == pytest.approx(exact.to_numpy(), rel=1e-3)


def test_the_information_ignores_a_declared_edge_and_is_refused_where_it_is_infinite():
    edged = amle.fisher_information(Model("k*(a - x)", "s", domain=(0, None)), [1, 0.3, 1], 1, method="numerical")
    assert edged.to_numpy() == pytest.approx(
        amle.fisher_information("ou", [1, 0.3, 1], 1, method="exact").to_numpy(), abs=1e-6
    )
    with pytest.raises(amle.ModelError, match="information on c diverges"):
        amle.fisher_information(Model("k*(a - x - c)", "s*sqrt(x + c)"), [1, 0.2, 1, 1], 1, method="numerical")
