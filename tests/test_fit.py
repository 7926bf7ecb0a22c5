import json
import pickle

import numpy as np
import pytest
from support import CIR, VASICEK, fed_funds, needs_real_data, real_series, reference

import amle
from amle import ConvergenceWarning, Model, ModelError


@needs_real_data
@pytest.mark.parametrize("row", reference("fits"), ids=lambda row: f"{row['file']}-{row['model']}-{row['order']}")
def test_reference_fits_from_automatic_starts(row):
    data = real_series(row["file"])[row["first"] : row["last"]].to_numpy() * row["scale"]
    named = getattr(amle.models, row["model"])
    for model in (row["model"], Model(named.drift, named.diffusion, domain=named.domain)):
        result = amle.fit(model, data, row["dt"], order=row["order"])
        assert (result.nobs, result.llf) == (row["nobs"], pytest.approx(row["llf"], abs=1e-4))
        for name, value in row["params"].items():
            assert result.params[name] == pytest.approx(value, abs=0.002 * row["bse"]["hessian"][name])
        for kind, errors in row["bse"].items():
            assert np.sqrt(np.diag(result.cov_params(kind))) == pytest.approx(list(errors.values()), rel=0.005)


@needs_real_data
def test_known_answers_on_real_series():
    variance = (real_series("VIX.csv").to_numpy() / 100) ** 2
    answers = [
        ("vasicek", fed_funds(), None, [0.261251, 0.071701, 0.022368], 1566.455),
        ("cir", fed_funds(), None, [0.218947, 0.072064, 0.066653], 1688.743),
        ("cir", real_series("FEDFUNDS.csv") / 100, None, [0.04766, 0.04841, 0.06298], 3256.481),
        ("cir", variance[::21], 1 / 12, [3.39479, 0.043600, 0.350445], 1028.2845),
        ("cir", variance[::63], 1 / 4, [2.59216, 0.042916, 0.320630], 306.6739),
    ]
    for model, data, dt, params, llf in answers:
        result = amle.fit(model, data, dt, method="exact")
        assert result.params.tolist() == pytest.approx(params, rel=1e-4)
        assert (result.llf, result.approximation_error, result.order) == (pytest.approx(llf, abs=1e-3), 0, None)
    with pytest.warns(amle.ApproximationWarning, match="euler"):
        euler = amle.fit("ckls", real_series("Irates.csv", "r1")["1964-07":"1989-04"], method="euler")
    kappa, alpha, sigma, rho = euler.params
    assert [kappa * alpha, kappa, sigma, rho] == pytest.approx([2.07695, 0.26319, 0.13022, 1.45132], rel=0.002)
    assert euler.llf == pytest.approx(-237.8786, abs=1e-3)


def test_exact_vasicek_is_the_regression_estimate():
    x = amle.simulate("vasicek", VASICEK, 400, 0.5, seed=0)
    slope, intercept = np.polyfit(x[:-1], x[1:], 1)
    kappa, variance = -np.log(slope) / 0.5, np.var(x[1:] - slope * x[:-1])
    expected = [kappa, intercept / (1 - slope), np.sqrt(2 * kappa * variance / (1 - slope**2))]
    assert amle.fit("vasicek", x, 0.5, method="exact").params.tolist() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("model", ["vasicek", "cir", "ckls"])
@pytest.mark.parametrize(("scale", "time"), [(100, 1), (1e4, 1), (1, 365), (1e4, 365), (1e-9, 3e7), (1e12, 1e-4)])
def test_the_units_of_value_and_time_change_nothing(path, model, scale, time):
    base, other = amle.fit(model, path, 1 / 12), amle.fit(model, path * scale, time / 12)
    rho = base.params.get("rho", {"vasicek": 0, "cir": 0.5}.get(model))
    factors = [1 / time, scale, scale ** (1 - rho) / np.sqrt(time), 1][: len(base.params)]
    assert other.params.tolist() == pytest.approx((base.params * factors).tolist(), rel=1e-7)
    assert other.llf == pytest.approx(base.llf - base.nobs * np.log(scale), rel=1e-10)
    assert (other.order, other.approximation_error) == (base.order, pytest.approx(base.approximation_error, rel=0.1))


def test_a_level_far_from_zero_changes_nothing():
    x = amle.simulate("vasicek", VASICEK, 500, 1 / 12, seed=0)
    base, shifted = amle.fit("vasicek", x, 1 / 12), amle.fit("vasicek", x + 1e5, 1 / 12)
    assert (shifted.params - [0, 1e5, 0]).tolist() == pytest.approx(base.params.tolist(), rel=1e-6)


def test_fixing_rho_gives_cir(path):
    cir, held = amle.fit("cir", path, 1 / 12), amle.fit("ckls", path, 1 / 12, fixed={"rho": 0.5})
    assert held.params.tolist() == pytest.approx([*cir.params, 0.5], rel=1e-8)
    assert held.bse.tolist() == pytest.approx([*cir.bse, np.nan], rel=1e-5, nan_ok=True)
    assert (held.aic, held.bic) == pytest.approx((6 - 2 * cir.llf, 3 * np.log(600) - 2 * cir.llf))
    assert "fixed" in held.summary()


@pytest.mark.parametrize("fixed", [["kappa"], ["alpha"], ["sigma"], ["kappa", "alpha"], list(CIR)])
def test_the_score_vanishes_in_whatever_is_left_free(path, fixed):
    result = amle.fit("cir", path, 1 / 12, order=2, fixed={name: CIR[name] for name in fixed})
    value, score, _ = amle.Likelihood("cir", path, 1 / 12).evaluate(result.params)
    assert result.params[fixed].tolist() == [CIR[name] for name in fixed]
    assert np.nan_to_num(score * result.bse) == pytest.approx(np.zeros(3), abs=1e-8)
    assert result.llf == pytest.approx(value)


@pytest.mark.parametrize("start", [CIR, [50, 3, 9], [-1, 0, 1e-4], {"kappa": 0}, {"sigma": 5}])
def test_any_start_reaches_the_same_maximum(path, start):
    expected = amle.fit("cir", path, 1 / 12).params.tolist()
    assert amle.fit("cir", path, 1 / 12, start=start).params.tolist() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fixed": {"rho": 1}}, "fixed names rho"),
        ({"start": CIR | {"sigma": -1}}, "not positive.*start="),
        ({"fixed": {"sigma": -1}}, "diffusion.*not positive"),
        ({"method": "magic"}, "Unknown method"),
        ({"cov_type": "robust"}, "Unknown cov_type"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_options_are_refused(path, options, cause):
    with pytest.raises(ModelError, match=cause):
        amle.fit("cir", path, 1 / 12, **options)


def test_a_diffusion_that_cannot_be_positive_on_the_data_is_refused(path):
    with pytest.raises(ModelError, match=r"diffusion.*not positive at x = -"):
        amle.fit(Model("kappa*(alpha - x)", "sigma*sqrt(x)"), path - 0.09, 1 / 12)


@pytest.mark.parametrize(("name", "bound"), [("kappa", (None, 0.5)), ("alpha", (0.12, 1)), ("sigma", (0, 0.17))])
def test_an_estimate_on_a_bound_is_the_restricted_maximum_and_says_so(path, name, bound):
    model = Model("kappa*(alpha - x)", "sigma*sqrt(x)", domain=(0, None), bounds={name: bound})
    with pytest.warns(ConvergenceWarning, match=f"{name} is on its bound") as caught:
        result = amle.fit(model, path, 1 / 12, order=3)
    assert caught[0].filename == __file__
    assert result.params[name] in bound
    assert (result.converged, result.reliable) == (True, False)
    held = amle.fit("cir", path, 1 / 12, order=3, fixed={name: result.params[name]})
    assert result.params.tolist() == pytest.approx(held.params.tolist(), rel=1e-7)


def test_bounds_that_do_not_bind_change_nothing(path):
    model = Model("kappa*(alpha - x)", "sigma*sqrt(x)", domain=(0, None), bounds=dict.fromkeys(CIR, (0, 5)))
    assert amle.fit(model, path, 1 / 12).params.tolist() == pytest.approx(amle.fit("cir", path, 1 / 12).params.tolist())


@pytest.mark.parametrize("trend", [np.exp(np.linspace(0, 3, 300)), np.linspace(1, 20, 300)])
@pytest.mark.parametrize("model", ["vasicek", "cir"])
def test_a_series_without_mean_reversion_says_so(model, trend):
    data = trend + np.random.default_rng(0).normal(0, 0.05, 300).cumsum()
    with pytest.warns(ConvergenceWarning, match="no mean reversion"):
        result = amle.fit(model, data, 1 / 12, method="log_expansion")
    assert not result.reliable
    assert "no mean reversion" in result.summary()


def test_a_likelihood_with_no_maximum_is_not_reliable():
    alternating = np.tile([1.0, -1.0], 100) + np.random.default_rng(0).normal(0, 0.3, 200)
    with pytest.warns(ConvergenceWarning, match="kappa"):
        result = amle.fit("vasicek", alternating, 1, method="exact")  # kappa heads for infinity
    assert not result.reliable


def test_parameters_that_cannot_be_separated_are_named(path):
    with pytest.warns(ConvergenceWarning, match="Not identified: a, b\\."):
        result = amle.fit(Model("a*b*x", "s*x", domain=(0, None)), path, 1 / 12)
    gbm = amle.fit("gbm", path, 1 / 12)
    assert [result.params["a"] * result.params["b"], result.params["s"]] == pytest.approx(gbm.params.tolist(), rel=1e-6)
    assert result.bse.tolist() == [np.inf, np.inf, pytest.approx(gbm.bse["sigma"], rel=1e-4)]


@pytest.mark.parametrize("length", [2**18 - 1, 2**18, 2**20])
def test_a_long_series_is_copied_too(length):
    data = amle.simulate("vasicek", VASICEK, length - 1, 1 / 12, seed=0)
    likelihood = amle.Likelihood("vasicek", data, 1 / 12)
    expected = amle.logpdf("vasicek", VASICEK, data[:-1], data[1:], 1 / 12).sum()
    data[:] = 1
    assert likelihood.loglike(VASICEK) == pytest.approx(expected, rel=1e-12)


def test_the_result_is_plain_data_and_keeps_its_own_copy(path):
    data = path.copy()
    result = amle.fit("ckls", data, 1 / 12, fixed={"rho": 0.5})
    data[:] = 1
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain["params"] == result.params.to_dict()
    assert (plain["bse"]["rho"], plain["model"], plain["nobs"], plain["warnings"]) == (None, "ckls", 600, [])
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    assert result.resid.std() == pytest.approx(1, abs=0.01)
    assert (result.conf_int(0.1)["upper"] - result.params).iloc[0] == pytest.approx(1.6448536 * result.bse.iloc[0])
