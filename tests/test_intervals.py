"""Profiles, HAC errors, the test of reversion, derived quantities, and the notes that point to them."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import euler_path, unreliable_fits_allowed

import amle
from amle import Model
from amle._cli.main import main
from amle._search.covariance import bandwidth

DT = 1 / 12


@pytest.fixture(scope="module")
def demo():
    return amle.fit("cir", amle.load_example())


@pytest.mark.parametrize("cov_type", ["hessian", "sandwich"])
def test_profile_intervals_against_scipy(path, cov_type):
    x = path[:200]

    def llf(kappa, alpha, sigma):
        scale = sigma**2 * -math.expm1(-kappa * DT) / (4 * kappa)
        return stats.ncx2.logpdf(
            x[1:], 4 * kappa * alpha / sigma**2, x[:-1] * math.exp(-kappa * DT) / scale, 0, scale
        ).sum()

    result = amle.fit("cir", x, DT, cov_type=cov_type, method="exact")
    scales = result.bse**2 / np.diag(result.cov_params("hessian"))
    for name, ends in result.conf_int(method="profile").iterrows():
        others = result.params.drop(name)
        for end in ends:
            top = optimize.minimize(lambda f, e=end, n=name, o=others: -llf(**{n: e}, **(o * np.exp(f))), [0, 0])
            assert 2 * (llf(*result.params) + top.fun) / scales[name] == pytest.approx(3.8415, abs=0.003)
    by_default = amle.fit("cir", x, DT, cov_type=cov_type).conf_int(method="profile")
    assert ((by_default - result.conf_int(method="profile")).abs().max(axis=1) < 0.03 * result.bse).all()


def test_an_open_end_is_infinite_and_a_level_keeps_to_the_domain(demo):
    assert demo.conf_int(method="profile").loc["alpha"].tolist() == [0, math.inf]
    assert any("far from normal in alpha," in note for note in demo.notes)
    ends = amle.fit(Model("kappa*(alpha - x)", "sigma*x^rho"), amle.load_example(), fixed={"rho": 0}).conf_int(
        0.01, method="profile"
    )
    assert ends.loc["alpha"].tolist() == [-math.inf, math.inf]
    assert ends.loc["rho"].isna().all()


def test_a_profile_is_the_fit_with_that_parameter_fixed(demo):
    table = demo.profile("kappa")
    assert table.llf.max() == pytest.approx(demo.llf, abs=0.01)
    with unreliable_fits_allowed():
        for row in table.iloc[[3, 30]].itertuples():
            held = amle.fit("cir", amle.load_example(), fixed={"kappa": row.kappa})
            assert (row.llf, row.sigma) == pytest.approx((held.llf, held.params["sigma"]), rel=1e-3)
    with pytest.raises(amle.ModelError, match="names rho"):
        demo.profile("rho")


def test_profiles_do_not_depend_on_how_a_model_is_written(path):
    rate = amle.fit("cir", path, DT, cov_type="hessian").conf_int(method="profile").loc["kappa"]
    time = amle.fit(Model("(m - x)/tau", "s*sqrt(x)"), path, DT, cov_type="hessian").conf_int(method="profile")
    assert (1 / time.loc["tau"]).tolist()[::-1] == pytest.approx(rate.tolist(), rel=1e-3)


def test_hac_errors_are_newey_and_west_s_and_allow_for_clusters_of_volatility():
    random, n = np.random.default_rng(0), 3000
    volatility = np.exp(amle.simulate("ou", [0.2, 0, 0.3], n - 1, 1, paths=100, seed=1))
    walks = np.insert((volatility * random.standard_normal((100, n))).cumsum(axis=1), 0, 0, axis=1)
    table, plain = (amle.fit_many("brownian", walks, 1, cov_type=kind) for kind in ("hac", "sandwich"))
    assert table.sigma_se.mean() == pytest.approx(table.sigma.std(), rel=0.2)
    assert plain.sigma_se.mean() < 0.7 * table.sigma.std()

    result = amle.fit("brownian", walks[0], 1, cov_type="hac")
    scores = amle.Likelihood("brownian", walks[0], 1).score_obs(result.params)
    lags, bread = max(map(bandwidth, scores.T)), result.cov_params("hessian").to_numpy()
    weights = np.clip(1 - np.abs(np.subtract.outer(np.arange(n), np.arange(n))) / (lags + 1), 0, 1)
    assert result.cov_params().to_numpy() == pytest.approx(bread @ scores.T @ weights @ scores @ bread)
    assert result.bse["sigma"] == table.sigma_se[0]


def test_the_test_of_reversion_is_dickey_and_fuller_s(path):
    x = np.random.default_rng(5).standard_normal(1000).cumsum()
    with unreliable_fits_allowed():
        test, of_logs = (amle.fit(*each, 1).reversion_test() for each in (("ou", x), ("exp_ou", np.exp(x / 50))))
    line = stats.linregress(x[:-1], np.diff(x))
    assert test.statistic == pytest.approx(line.slope / line.stderr)
    assert of_logs == pytest.approx(test)
    assert amle.fit("cir", path, DT).reversion_test(999).pvalue == 0.001


def test_random_walks_get_a_note_and_seldom_pass_for_reverting():
    walks = np.random.default_rng(0).standard_normal((600, 101)).cumsum(axis=1)
    with unreliable_fits_allowed():
        fits = [amle.fit("ou", walk, 1) for walk in walks]
    pvalues = [fit.reversion_test(199, seed).pvalue for seed, fit in enumerate(fits)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    misleading = [fit for fit in fits[:60] if fit.reliable and fit.conf_int().lower["kappa"] > 0]
    assert len(misleading) > 10
    assert all("reversion_test" in " ".join(fit.notes) for fit in misleading)


def test_a_long_span_gets_no_note():
    assert amle.fit("cir", amle.simulate("cir", [0.9, 0.09, 0.18], 2000, DT, seed=0), DT).notes == []


def test_derived_quantities(demo):
    table = demo.derive(half_life="log(2)/kappa", pull="kappa*alpha", turn="2*pi")
    (kappa, alpha, _), covariance = demo.params, demo.cov_params().to_numpy()[:2, :2]
    expected = [
        math.log(2) / kappa,
        math.log(2) / kappa**2 * demo.bse["kappa"],
        math.log(2) / demo.conf_int().upper["kappa"],
        math.inf,
    ]
    assert table.loc["half_life"].tolist() == pytest.approx(expected)
    assert table.se["pull"] == pytest.approx(np.sqrt([alpha, kappa] @ covariance @ [alpha, kappa]))
    assert table.loc["turn"].tolist() == [2 * math.pi, 0, 2 * math.pi, 2 * math.pi]
    assert demo.derive(0.5, s="sigma").iloc[0, 2:].tolist() == pytest.approx(demo.conf_int(0.5).loc["sigma"].tolist())
    assert f"half-life {expected[0]:.6g} {expected[1]:.4g} {expected[2]:.4g} inf" in " ".join(demo.summary().split())
    with pytest.raises(amle.ModelError, match="has beta, but the parameters are"):
        demo.derive(a="beta")


def test_equilibria_of_a_double_well():
    result = amle.fit("double_well", euler_path(lambda x: x - x**3, lambda x: 0.8, 1, 0.02, 5000, 0, 2), 0.02)
    table = result.equilibria()
    expected = result.derive(x="sqrt(a/b)", outer="log(2)/(2*a)", inner="log(2)/a")
    assert table.stable.tolist() == [True, False, True]
    assert table.x.tolist() == pytest.approx(expected.estimate["x"] * np.array([-1, 0, 1]))
    assert table.x_se.tolist() == pytest.approx(expected.se["x"] * np.array([1, 0, 1]))
    assert table.iloc[:, [2, 4]].to_numpy() == pytest.approx(
        expected.loc[["outer", "inner", "outer"], ["estimate", "se"]].to_numpy()
    )


def test_paths_and_forecasts_of_a_fit(demo):
    expected = amle.simulate("cir", demo.params, 5, 0.25, x0=amle.load_example().iloc[-1], paths=2, seed=1)
    assert (demo.simulate(5, paths=2, seed=1) == expected).all()
    kappa, alpha, sigma = demo.params
    assert demo.forecast(4, x0=10)["mean"][4] == pytest.approx(alpha + (10 - alpha) * math.exp(-kappa))
    assert demo.stationary().var() == pytest.approx(alpha * sigma**2 / (2 * kappa))
    with pytest.raises(amle.DataError, match="outside the domain"):
        demo.forecast(4, x0=-1)


def test_the_figures_show_the_numbers(demo):
    from matplotlib import pyplot

    [axes] = demo.plot_forecast(8).axes
    assert axes.lines[-1].get_ydata()[1:] == pytest.approx(demo.forecast(8)["mean"].to_numpy())
    assert axes.lines[-1].get_xdata()[-1].round("D") in pd.date_range("2011-06-28", "2011-07-04")
    [axes] = demo.plot_profile("sigma").axes
    assert axes.lines[0].get_ydata() == pytest.approx(demo.profile("sigma").llf.to_numpy() - demo.llf, abs=0.01)
    x, density = demo.plot().axes[-1].lines[0].get_data()
    assert density == pytest.approx(demo.stationary().pdf(x))
    pyplot.close("all")


def test_the_command_line_adds_them_to_its_report(demo, capsys):
    main(
        ["fit", "--example", "--model", "cir", "--json", "--profile", "--reversion-test", "--derive", "h=log(2)/kappa"]
    )
    report = json.loads(capsys.readouterr().out)
    assert report["profile"]["alpha"] == {"lower": 0, "upper": None}
    assert report["derived"]["h"]["estimate"] == pytest.approx(math.log(2) / demo.params["kappa"])
    assert report["tests"]["reversion"] == demo.reversion_test()._asdict()


def test_a_bootstrap_with_many_failures_gives_no_interval():
    result = amle.fit("ou", amle.simulate("ou", [1.5, 0, 1], 20, 1, seed=1), 1)
    with pytest.warns(amle.ConvergenceWarning) as caught:
        boot = result.bootstrap(100, seed=0)
    assert "too many for intervals" in str(caught[0].message)
    assert "95%" not in repr(boot)
    with pytest.warns(amle.ConvergenceWarning, match="too many for an interval"):
        assert boot.conf_int().isna().all(axis=None)
