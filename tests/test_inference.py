import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CIR, VASICEK, fed_funds, needs_real_data, unreliable_fits_allowed
from test_simulate import cir_law

import amle
from amle import DataError, ModelError


@pytest.fixture(scope="module")
def cir(path):
    return amle.fit("cir", path, 1 / 12)


@pytest.fixture(scope="module")
def ckls(path):
    return amle.fit("ckls", path, 1 / 12)


def test_wald_tests_and_regions(ckls):
    z = (ckls.params["rho"] - 0.6) / ckls.bse["rho"]
    assert ckls.wald_test({"rho": 0.6}) == pytest.approx((z**2, 1, 2 * stats.norm.sf(abs(z))))
    region = ckls.conf_region(["sigma", "rho"], alpha=0.1, cov_type="opg")
    edge = region.boundary(7).iloc[2]
    assert ckls.wald_test(edge.to_dict(), "opg")[1:] == pytest.approx((2, 0.1))
    assert region.contains(0.99 * edge + 0.01 * region.center)
    assert not region.contains(1.01 * edge - 0.01 * region.center)
    with pytest.raises(ModelError, match="names beta"):
        ckls.wald_test({"beta": 1})


def test_likelihood_ratio_tests(path, cir, ckls):
    statistic = 2 * (ckls.llf - cir.llf)
    assert ckls.lr_test(cir) == pytest.approx((statistic, 1, stats.chi2.sf(statistic, 1)))
    with pytest.raises(ModelError, match="fewer free parameters"):
        cir.lr_test(ckls)
    with pytest.raises(DataError, match="different data"):
        ckls.lr_test(amle.fit("cir", path * 100, 1 / 12))
    held = amle.fit("cir", path, 1 / 12, fixed={"alpha": 0.09})
    with pytest.raises(ModelError, match="not nested"):
        amle.fit("vasicek", path, 1 / 12).lr_test(held)
    with pytest.raises(ModelError, match="alpha was fixed"):
        held.wald_test({"alpha": 1})


def test_compare_ranks_by_aic_and_keeps_what_it_cannot_fit(path, cir):
    table = amle.compare(["vasicek", "ckls", "cir"], path, 1 / 12, fixed={"rho": 1.0}, order=2)
    assert table.index[0] == "cir"
    assert (table["aic"].is_monotonic_increasing, table["k"].tolist()) == (True, [3, 3, 3])
    assert table.loc["cir", "aic"] == pytest.approx(cir.aic)
    with pytest.warns(amle.ApproximationWarning, match="No reliable fit for cir"):
        table = amle.compare(["cir", "vasicek"], path - 0.09, 1 / 12)
    assert list(table.index) == ["vasicek", "cir"]
    assert "not positive" in table.loc["cir", "message"]


@pytest.mark.parametrize(
    ("model", "params"), [("cir", CIR), ("ckls", {"kappa": 0.9, "alpha": 0.09, "sigma": 0.5, "rho": 1})]
)
def test_intervals_cover_at_their_level(model, params):
    paths = amle.simulate(model, params, 2500, 1 / 12, paths=1200, seed=8)
    for kind in ("sandwich", "hessian", "opg"):
        fits = amle.fit_many(model, paths, 1 / 12, order=2, cov_type=kind)
        for name, truth in params.items():
            assert 0.93 <= ((fits[name] - truth).abs() < 1.959964 * fits[f"{name}_se"]).mean() <= 0.97


@pytest.mark.parametrize("dt", [1 / 2520, 1 / 12, 1 / 2])
def test_residuals_are_the_normal_scores_of_the_exact_law(dt):
    x = amle.simulate("cir", CIR, 400, dt, seed=9)
    expected = stats.norm.ppf(cir_law(*CIR.values(), x[:-1], dt).cdf(x[1:]))
    with unreliable_fits_allowed():
        closed = amle.fit("cir", x, dt, fixed=CIR, method="exact").resid
        general = amle.fit("ckls", x, dt, fixed=CIR | {"rho": 0.5}, order=2, method="log_expansion").resid
    assert closed.to_numpy() == pytest.approx(expected, abs=1e-4)
    assert list(closed.index) == list(range(1, 401))
    assert general.to_numpy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("model", "params"), [("three_halves", [10, 0.08, 0.8]), ("ckls", [0.9, 0.09, 1.2, 1.4])])
def test_residuals_are_standard_normal_under_the_true_model(model, params):
    x = amle.simulate(model, params, 5000, 1 / 12, seed=10)
    result = amle.fit(model, x, 1 / 12)
    assert stats.kstest(result.resid, "norm").pvalue > 0.05
    assert np.corrcoef(result.resid, np.diff(np.log(x)))[0, 1] > 0.8
    statistic, pvalue = re.search(r"Bera\) +(\S+) +2 +(\S+)", result.summary()).groups()
    assert (float(statistic), float(pvalue)) == pytest.approx(tuple(stats.jarque_bera(result.resid)), abs=0.006)


@pytest.mark.parametrize("model", ["cir", "ckls"])
def test_an_outlier_gets_a_finite_residual(model):
    x = amle.simulate("cir", CIR, 50, 1 / 252, x0=0.09, seed=0)
    x[-1] = 4 * x[-2]
    with unreliable_fits_allowed():
        result = amle.fit(model, x, 1 / 252, fixed=CIR | ({"rho": 0.5} if model == "ckls" else {}), order=2)
    assert result.resid.iloc[-1] == pytest.approx(2 * np.sqrt(x[-2] * 252) / 0.1817, rel=0.02)


@needs_real_data
def test_the_residual_tests_reject_vasicek_on_the_federal_funds_rate():
    [tests] = [
        part for part in amle.fit("vasicek", fed_funds()).summary().split("\n\n") if part.startswith("Residuals")
    ]
    pvalues = [float(line.split()[-1]) for line in tests.splitlines()[1:]]
    assert max(pvalues) < 1e-6


def test_forecasts_match_the_exact_law(path, cir):
    law = cir_law(*cir.params, path[-1], np.arange(1, 13) / 12)
    expected = np.column_stack([law.mean(), law.ppf(0.025), law.ppf(0.5), law.ppf(0.975)])
    assert list(cir.forecast(12)) == ["mean", "2.5%", "50%", "97.5%"]
    assert cir.forecast(12).to_numpy() == pytest.approx(expected, rel=1e-5)
    simulated = amle.fit("ckls", path, 1 / 12, fixed={"rho": 0.5}).forecast(12)
    assert simulated.to_numpy() == pytest.approx(expected, rel=0.04)
    with pytest.raises(DataError, match="unequal"):
        amle.fit("cir", path, np.linspace(0.08, 0.09, 600)).forecast(1)


def test_the_bootstrap_removes_most_of_the_bias_of_kappa():
    paths = amle.simulate("vasicek", VASICEK, 500, 1 / 12, paths=4000, seed=11)
    bias = amle.fit_many("vasicek", paths, 1 / 12)["kappa"].mean() - VASICEK["kappa"]
    removed = [
        amle.fit("vasicek", x, 1 / 12).bootstrap(250, seed=seed).bias["kappa"] for seed, x in enumerate(paths[:30])
    ]
    assert bias == pytest.approx(0.0992, abs=0.012)
    assert abs(bias - np.mean(removed)) < 0.3 * bias


def test_a_bootstrap_is_reproducible_on_any_executor(cir):
    boot = cir.bootstrap(300, seed=1)
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(cir.bootstrap(300, seed=1, executor=pool).replications, boot.replications)
    assert boot.params.tolist() == pytest.approx((2 * cir.params - boot.replications[list(CIR)].mean()).tolist())
    assert boot.bse["sigma"] == pytest.approx(cir.bse["sigma"], rel=0.2)
    assert boot.params.between(*boot.conf_int().T.to_numpy()).all()
    assert "300 replications, 0 failed" in repr(boot)


def test_monte_carlo_matches_an_independent_run():
    study = amle.monte_carlo("vasicek", VASICEK, 2000, 1 / 4, reps=1500, seed=0)
    kappa = study.table.xs("kappa", level="parameter")
    assert kappa["bias"].tolist() == pytest.approx([0.0088, -0.0190, 0.0104], abs=0.007)
    assert kappa["rmsd"].tolist() == pytest.approx([0, 0.0303, 0.0043], rel=0.15)
    assert kappa["asymptotic_bias"].iloc[1:].tolist() == pytest.approx(kappa["bias"].iloc[1:].tolist(), abs=0.01)
    information = amle.fisher_information("vasicek", VASICEK, 1 / 4, method="exact").to_numpy()
    for order in (1, 2):  # equation (5.7) by quadrature, with Var(θ̂) = I⁻¹/n
        inverse = np.linalg.inv(amle.fisher_information("vasicek", VASICEK, 1 / 4, method="expansion", order=order))
        expected = np.sqrt((inverse @ information @ inverse)[0, 0] / 2000)
        assert kappa.loc[f"J={order}", "asymptotic_sd"] == pytest.approx(expected, rel=0.07)
    assert kappa.loc["exact", "coverage"] == pytest.approx(0.95, abs=0.02)
    assert study.estimators.loc["exact", "ks_pvalue"] > 0.01
    assert study.estimators.loc["J=1", "unreliable"] > 1000


def test_monte_carlo_counts_what_fails():
    study = amle.monte_carlo("cir", CIR | {"sigma": 0.3}, 200, 1 / 2, reps=40, seed=0)
    counts = study.estimators
    assert (counts["used"] + counts["failed"] == 40).all()
    assert counts.loc["J=2", "failed"] == (~study.replications.loc["J=2", "converged"]).sum() > 0
    assert amle.monte_carlo("cir", CIR, 2000, 1 / 4, reps=40, seed=0).estimators.loc["J=1", "undefined"] > 0
    assert "failed" in repr(study)


def test_a_users_text_stays_text(path):
    from matplotlib import pyplot

    name = "<script>$\\oops$\x1b[2J"
    result = amle.fit("cir", pd.Series(path, pd.period_range("1970", periods=601, freq="M"), name=name))
    assert "<script>" not in result.summary()._repr_html_()
    assert "&lt;script&gt;" in result.summary()._repr_html_()
    assert "\x1b" not in result.summary()
    figure = result.plot()
    figure.canvas.draw()  # would raise on the bad TeX
    assert [axes.get_title()[:5] for axes in figure.axes] == ["Serie", "Resid", "Drift", "Diffu", "Histo"]
    pyplot.close(figure)


def test_forecast_means_are_exact_at_any_horizon():
    rates = amle.load_example()[:"2007"]
    gbm, three_halves = (amle.fit(model, rates) for model in ("gbm", "three_halves"))
    assert gbm.forecast(1, dt=400).loc[1, "mean"] == pytest.approx(rates.iloc[-1] * np.exp(400 * gbm.params["mu"]))
    kappa, alpha, sigma = three_halves.params
    for dt in (1e-4, 5):
        inverse = cir_law(kappa * alpha, (kappa + sigma**2) / (kappa * alpha), sigma, 1 / rates.iloc[-1], dt)
        expected = inverse.expect(lambda x: 1 / x, lb=inverse.ppf(1e-12), ub=inverse.isf(1e-12))
        assert three_halves.forecast(1, dt=dt).loc[1, "mean"] == pytest.approx(expected, rel=1e-6)


def test_absorbed_paths_stay_in_a_forecast_and_are_counted_in_a_bootstrap():
    result = amle.fit("cev", amle.load_example())
    forecast = result.forecast(8)
    assert forecast.loc[8, "2.5%"] == 0
    assert forecast.loc[8, "mean"] == pytest.approx(0.12 * np.exp(2 * result.params["mu"]), rel=0.06)
    with pytest.warns(amle.ConvergenceWarning, match="left out"):
        boot = result.bootstrap(20, seed=1)
    assert 0 < boot.replications["message"].str.contains("absorbed at 0").sum() <= boot.failed
