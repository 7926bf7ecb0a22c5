"""Models with time in their coefficients, against laws that a change of clock or of scale gives."""

import math
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import distance, fed_funds, needs_real_data, precise_cir, real_series

import amle
from amle import Model

POSITIVE = (0, None)
CLOCKED = Model(
    "exp(g*t)*kappa*(alpha - x)", "sigma*sqrt(exp(g*t)*x)", domain=POSITIVE, params=["kappa", "alpha", "sigma", "g"]
)
SCALED = Model(
    "kappa*(alpha*exp(g*sin(t)) - x) + g*cos(t)*x",
    "sigma*sqrt(exp(g*sin(t))*x)",
    domain=POSITIVE,
    params=CLOCKED.params,
)
LINEAR = Model("(kappa + g*sin(t))*(alpha*t - x)", "sigma*exp(g*cos(t))", params=CLOCKED.params)
THETA, T0 = [0.9, 0.6, 0.35, 0.5], 0.7
SEASONAL = [6, 10, 4, 2, 3]


def exact(model, theta, x0, x, dt):
    kappa, alpha, sigma, g = theta
    if model is CLOCKED:
        return precise_cir(kappa, alpha, sigma, x0, x, (mpmath.exp(g * (T0 + dt)) - mpmath.exp(g * T0)) / g)
    if model is SCALED:
        before, after = (mpmath.exp(g * mpmath.sin(t)) for t in (T0, T0 + dt))
        return precise_cir(kappa, alpha, sigma, x0 / before, x / after, dt) - mpmath.log(after)
    end = T0 + dt

    def decay(t):
        return mpmath.exp(-kappa * (end - t) + g * (mpmath.cos(end) - mpmath.cos(t)))

    mean = x0 * decay(T0) + mpmath.quad(
        lambda t: decay(t) * (kappa + g * mpmath.sin(t)) * alpha * t, [T0, end], method="gauss-legendre"
    )
    variance = mpmath.quad(
        lambda t: (decay(t) * sigma * mpmath.exp(g * mpmath.cos(t))) ** 2, [T0, end], method="gauss-legendre"
    )
    return mpmath.log(mpmath.npdf(x, mean, mpmath.sqrt(variance)))


MODELS = pytest.mark.parametrize("model", [CLOCKED, SCALED, LINEAR], ids=["clocked", "scaled", "linear"])


@MODELS
@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_error_falls_as_the_step_to_the_order_plus_one(model, order):
    # At order 4 the error of shorter steps is below that of rounding.
    end, steps = (0.4, (0.04, 0.02)) if order == 4 else (0.56, (0.01, 0.005))
    for method in ("expansion", "log_expansion")[: 1 + (order == 4)]:
        coarse, fine = (
            amle.logpdf(model, THETA, 0.5, end, dt, order=order, method=method, t0=T0)
            - exact(model, THETA, 0.5, end, dt)
            for dt in steps
        )
        assert math.log2(coarse / fine) == pytest.approx(order + 1, abs=0.25)


@MODELS
@pytest.mark.parametrize(
    ("method", "dt", "tolerance"), [("exact", 1.5, 1e-8), ("log_expansion", 0.03, 1e-6), ("composed", 1.0, 3e-3)]
)
def test_value_score_and_hessian_against_high_precision(model, method, dt, tolerance):
    value, score, hessian = amle.Likelihood(model, [0.5, 0.56], dt, t0=T0, method=method, order=4).evaluate(THETA)
    units = np.eye(4, dtype=int)

    def derivative(orders):
        return float(mpmath.diff(lambda *theta: exact(model, theta, 0.5, 0.56, dt), THETA, orders.tolist()))

    assert value == pytest.approx(float(exact(model, THETA, 0.5, 0.56, dt)), abs=tolerance / 10)
    assert score == pytest.approx(list(map(derivative, units)), rel=tolerance, abs=tolerance)
    for i, j in [(0, 1), (2, 2), (2, 3), (3, 3)]:
        assert hessian[i, j] == pytest.approx(derivative(units[i] + units[j]), rel=10 * tolerance, abs=10 * tolerance)


def test_a_formula_in_which_t_cancels_gives_the_usual_answer(path):
    for drift in ("kappa*(alpha - x) + t - t", "kappa*(alpha - x)*(sin(t)^2 + cos(t)^2)"):
        timed, usual = (
            amle.fit(Model(drift, "sigma*sqrt(x)", domain=POSITIVE), path, 1 / 12, order=2),
            amle.fit("cir", path, 1 / 12, order=2),
        )
        assert [*timed.params, timed.llf] == pytest.approx([*usual.params, usual.llf], rel=1e-7)


def test_t_is_the_decimal_year_the_index_or_the_sum_of_the_steps():
    model, x = Model("a*t", "1"), np.array([1.0, 3, 2])

    def expected(starts, steps):
        return stats.norm.logpdf(
            np.diff(x), 1e-3 * np.array(steps) * (starts + np.array(steps) / 2), np.sqrt(steps)
        ).sum()

    def loglike(data, *dt, **options):
        return amle.Likelihood(model, data, *dt, method="exact", **options).loglike([1e-3])

    dated = pd.Series(x, pd.DatetimeIndex(["2024-02-01", "2024-03-01", "2024-05-01"]))
    assert loglike(dated) == pytest.approx(expected(2024 + np.array([31, 60]) / 366, [1 / 12, 2 / 12]), rel=1e-12)
    assert loglike(dated, 5, t0=100) == pytest.approx(expected([100, 105], [5, 10]), rel=1e-12)
    assert loglike(pd.Series(x, pd.Index([40, 42, 47], name="day"))) == pytest.approx(
        expected([40, 42], [2, 5]), rel=1e-12
    )
    assert loglike([np.nan, 1, 3, np.nan, 2], 7) == pytest.approx(expected([7, 14], [7, 14]), rel=1e-12)
    with pytest.raises(amle.DataError, match="t0 goes with dt"):
        loglike(dated, t0=3)


def test_t_is_a_parameter_if_it_is_listed():
    assert Model("(m - x)/t", "s", params=["m", "t", "s"]).params == ("m", "t", "s")
    assert pickle.loads(pickle.dumps(CLOCKED)) == CLOCKED


def test_a_long_gap_in_a_fast_process():
    kappa, (m, a, b, sigma), w = 300, SEASONAL[1:], 2 * math.pi
    mean = m + ((a - 1j * b) * kappa / (kappa + 1j * w) * np.exp(1j * w * 5.3)).real
    found = amle.logpdf("seasonal_ou", [kappa, *SEASONAL[1:]], 0, 9, 5.3, method="exact")
    assert found == pytest.approx(stats.norm.logpdf(9, mean, sigma / math.sqrt(2 * kappa)), rel=1e-9)


@pytest.mark.parametrize(("kappa", "dt"), [(0, 0.3), (0.4, 1e-5), (-0.5, 1), (200, 0.004), (30, 2.7)])
def test_levels_trends_and_waves_in_closed_form_match_the_quadrature_over_time(kappa, dt):
    forcing, names = "m + b*(t - 2000) + a*cos(2*pi*t + phi) - sin(3*t)/2", ["kappa", "m", "b", "a", "phi", "s"]
    closed, general = (
        amle.Likelihood(
            Model(f"({forcing}){one} - kappa*x", "s", params=names), [0.5, 0.51], dt, t0=2003.3, method="exact"
        ).evaluate([kappa, 1, 0.2, 3, 0.4, 2])
        for one in ("", "*(sin(t)^2 + cos(t)^2)")
    )
    for found, expected in zip(closed, general, strict=True):
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-10)


def test_a_trend_in_calendar_years_fits_as_a_centred_one():
    centred, raw = (Model(f"k*(a + b*({t}) - x)", "s") for t in ("t - 2000", "t"))
    x = amle.simulate(centred, [2, 1, 0.3, 1], 600, 1 / 52, x0=0, t0=1995, seed=0)
    first, second = (amle.fit(model, x, 1 / 52, t0=1995) for model in (centred, raw))
    assert second.reliable
    assert second.llf == pytest.approx(first.llf, abs=1e-6)
    for found, expected in ((second.params, first.params), (second.bse, first.bse)):
        assert found.drop("a").tolist() == pytest.approx(expected.drop("a").tolist(), rel=1e-4)


def test_long_steps_are_composed():
    # SymPy does not see that the extra factor is 1, so this spelling has no exact law.
    hidden = Model(CLOCKED.drift + "*(sin(t)^2 + cos(t)^2)", CLOCKED.diffusion, domain=POSITIVE, params=CLOCKED.params)
    x = amle.simulate(CLOCKED, [1, 0.6, 0.3, 0.005], 80, 1.0, x0=0.6, t0=-40, seed=2)
    result, right = amle.fit(hidden, x, 1, t0=-40), amle.fit(CLOCKED, x, 1, t0=-40, method="exact")
    assert (result.method, result.reliable) == ("composed", True)
    assert distance(result, right) < 0.02
    assert result.bse.tolist() == pytest.approx(right.bse.tolist(), rel=0.01)
    assert result.resid.to_numpy() == pytest.approx(right.resid.to_numpy(), abs=0.01)

    ends = amle.simulate(hidden, THETA, 2, 0.75, x0=0.5, t0=T0, paths=20_000, seed=0)[:, -1]
    by_law = amle.simulate(CLOCKED, THETA, 2, 0.75, x0=0.5, t0=T0, paths=20_000, seed=0)[:, -1]
    kappa, alpha, sigma, g = THETA
    clock = (math.exp(g * (T0 + 1.5)) - math.exp(g * T0)) / g
    scale = sigma**2 * -math.expm1(-kappa * clock) / (4 * kappa)
    law = stats.ncx2(4 * kappa * alpha / sigma**2, 0.5 * math.exp(-kappa * clock) / scale, scale=scale)
    assert min(stats.kstest(each, law.cdf).pvalue for each in (ends, by_law)) > 1e-3


@pytest.fixture(scope="module")
def seasonal():
    return amle.fit("seasonal_ou", amle.simulate("seasonal_ou", SEASONAL, 520, 1 / 52, x0=10, seed=0), 1 / 52)


def test_a_period_that_is_not_known(seasonal):
    result = amle.fit(Model("kappa*(m + A*cos(2*pi*t/P + phi) - x)", "sigma"), seasonal._sample.values, 1 / 52)
    assert result.llf > seasonal.llf - 0.01
    assert result.params[["A", "P"]].tolist() == pytest.approx([math.hypot(4, 2), 1], rel=0.1)


def test_what_follows_a_seasonal_fit(seasonal):
    from matplotlib import pyplot

    kappa, m, a, b, sigma = seasonal.params
    assert stats.kstest(seasonal.resid, "norm").pvalue > 0.01
    assert f"half-life {math.log(2) / kappa:.6g}" in " ".join(seasonal.summary().split())
    end = seasonal.conf_int(method="profile").upper["a"]
    fall = seasonal.llf - amle.fit("seasonal_ou", seasonal._sample.values, 1 / 52, fixed={"a": end}).llf
    assert 2 * fall == pytest.approx(3.84 * seasonal.bse["a"] ** 2 / seasonal.cov_params("hessian").a["a"], abs=0.05)
    assert seasonal.bootstrap(100, seed=0).bse.tolist() == pytest.approx(seasonal.bse.tolist(), rel=0.3)

    def drift(t, x):
        return kappa * (m + a * math.cos(2 * math.pi * t) + b * math.sin(2 * math.pi * t) - x)

    last, forecast = seasonal._sample.last_value, seasonal.forecast(26).loc[26]
    mean = integrate.solve_ivp(drift, (10, 10.5), [last], rtol=1e-10).y[0, -1]
    spread = sigma * math.sqrt(-math.expm1(-kappa) / (2 * kappa))
    assert forecast.tolist() == pytest.approx([mean, *stats.norm(mean, spread).ppf([0.025, 0.5, 0.975])], rel=1e-6)
    assert seasonal.simulate(26, paths=4000, seed=0)[:, -1].mean() == pytest.approx(mean, abs=0.05)
    assert "no stationary law" in seasonal.plot().axes[-1].get_title()
    assert seasonal.plot_forecast(26).axes[0].lines[-1].get_xdata()[-1] == pytest.approx(10.5)
    pyplot.close("all")


def test_many_series_and_windows_keep_their_time(seasonal):
    x = seasonal._sample.values
    rolling, many = (
        amle.fit_rolling("seasonal_ou", x, 300, 1 / 52, step=113),
        amle.fit_many("seasonal_ou", [x[:300], x], 1 / 52),
    )
    assert rolling.llf.iloc[1] == pytest.approx(amle.fit("seasonal_ou", x[113:413], 1 / 52, t0=113 / 52).llf)
    assert many.llf.tolist() == pytest.approx([rolling.llf.iloc[0], seasonal.llf])
    assert amle.compare(["ou", "seasonal_ou"], x, 1 / 52).llf.iloc[0] == seasonal.llf


def test_what_has_no_meaning_is_refused(seasonal):
    for call in (
        seasonal.stationary,
        seasonal.equilibria,
        seasonal.reversion_test,
        lambda: amle.stationary("seasonal_ou", SEASONAL),
        lambda: amle.exit_time("seasonal_ou", SEASONAL, 1, upper=2),
        lambda: amle.fisher_information("seasonal_ou", SEASONAL, 0.1),
        lambda: amle.monte_carlo("seasonal_ou", SEASONAL, 100, 0.1),
        lambda: amle.simulate("seasonal_ou", SEASONAL, 100, 0.1),
    ):
        with pytest.raises(amle.ModelError, match="time"):
            call()
    with pytest.raises(amle.ModelError, match=r'without t.*"exact"'):
        amle.logpdf("seasonal_ou", SEASONAL, 1, 1, 1, method="numerical")


@needs_real_data
@pytest.mark.parametrize(
    ("model", "data", "estimates", "errors", "llf"),
    [
        (
            Model(amle.models.seasonal_ou.drift, "sigma*exp(c*cos(2*pi*t) + d*sin(2*pi*t))"),
            lambda: real_series("melbourne-daily-min.csv"),
            [236.442, 11.1769, 3.90961, 1.65624, 60.5003, 0.05322, -0.05013],
            [9.95, 0.083, 0.117, 0.117, 0.96, 0.0175, 0.016],
            -8327.355,
        ),
        (
            Model("exp(g*(t - 1980))*kappa*(alpha - x)", "sigma*sqrt(exp(g*(t - 1980))*x)"),
            fed_funds,
            [-0.052445, 0.217885, 0.0684, 0.066925],
            [0.0119, 0.101, 0.0131, 0.0023],
            1698.183,
        ),
    ],
)
def test_real_series(model, data, estimates, errors, llf):
    result = amle.fit(model, data(), cov_type="hessian")
    assert result.reliable
    assert (np.abs(result.params - estimates) < 0.05 * np.array(errors)).all()
    assert (result.llf, *result.bse) == pytest.approx((llf, *errors), rel=0.02)
    assert result.llf == pytest.approx(llf, abs=0.05)


def test_an_event_between_two_observations_is_seen():
    model = Model("k*(a - x) + 200*exp(-((t - 10.04)/0.008)^2)", "s")
    x = amle.simulate("ou", [0.5, 5, 0.5], 240, 1 / 12, seed=0)
    x[121:] += 200 * 0.008 * math.sqrt(math.pi) * np.exp(-0.5 * (np.arange(121, 241) / 12 - 10.04))
    result = amle.fit(model, x, 1 / 12)
    assert (result.method, result.params["s"]) == ("exact", pytest.approx(0.5, rel=0.1))


@pytest.mark.parametrize("period", [7, 12, 24, 52])
def test_a_period_with_many_cycles_is_found(period):
    model = Model("k*(m + a*cos(2*pi*t/P) - x)", "s")
    paths = amle.simulate(model, [0.5, 10, 2, period, 1], 400, 1, x0=10, paths=3, seed=period)
    assert amle.fit_many(model, paths, 1, method="exact")["P"].tolist() == pytest.approx([period] * 3, rel=0.01)


NO_LAW = "s*(1 + x^2/1e9)"  # as good as constant


def test_an_event_between_two_observations_is_never_overlooked_without_an_exact_law():
    x = amle.simulate("ou", [0.5, 5, 0.5], 60, 1 / 12, seed=0)
    x[31:] += 1.5 * np.exp(-0.5 * (np.arange(31, 61) / 12 - 2.545))
    wide, sharp = (f"k*(a - x) + A*exp(-((t - 2.545)/{width})^2)/{width}" for width in (0.009, 0.0005))
    result, right = (amle.fit(Model(wide, noise), x, 1 / 12) for noise in (NO_LAW, "s"))
    assert (result.method, result.reliable, right.reliable) == ("composed", True, True)
    assert distance(result, right) < 0.02
    with pytest.warns(amle.ApproximationWarning, match=r"event in the step from t = 2\.5 "):
        amle.fit(Model(sharp, NO_LAW), x, 1 / 12, order=2, fixed={"A": 1})


@pytest.mark.parametrize("noise", ["s", NO_LAW])
def test_paths_feel_a_short_pulse(noise):
    paths = amle.simulate(Model("A*exp(-((t - 1.36)/0.01)^2)", noise), [100, 0.1], 3, 1, x0=0, paths=400, seed=0)
    assert paths.mean(axis=0) == pytest.approx([0, 0, math.sqrt(math.pi), math.sqrt(math.pi)], abs=0.03)


def test_the_size_of_a_narrow_yearly_pulse_is_found():
    model, truth = Model("k*(a - x) + A*exp(4000*(cos(2*pi*(t - 0.29)) - 1))", "s"), [2, 1, 200, 0.5]
    result = amle.fit(model, amle.simulate(model, truth, 240, 1 / 12, x0=1, seed=0), 1 / 12)
    assert result.reliable
    assert (np.abs(result.params - truth) < 3 * result.bse).all()
    assert result.notes == []
    assert result.conf_int(method="profile").loc["A"].tolist() == pytest.approx(result.conf_int().loc["A"], rel=0.03)


@pytest.mark.parametrize("level", ["", " + b*sin(3*t)"])
@pytest.mark.parametrize("noise", ["s", "s*exp(c*cos(t))"])
@pytest.mark.parametrize("power", ["1", "sqrt(x)", "x^r"])
def test_sums_of_powers_with_moving_coefficients_match_the_general_recursion(level, noise, power):
    drift, x = f"k*exp(t/3)*(a{level} - x)", [0.5, 0.5, 0.52, 0.9, 0.3]
    short, general = (
        Model(drift + rest, f"{noise}*{power}", domain=POSITIVE) for rest in ("", "*(sin(x)^2 + cos(x)^2)")
    )
    theta = [{"k": 0.9, "a": 0.6, "b": 0.2, "s": 0.7, "c": 0.4, "r": 0.8}[name] for name in short.params]
    found, expected = (amle.Likelihood(each, x, 0.2, t0=T0).evaluate(theta) for each in (short, general))
    for own, other in zip(found, expected, strict=True):
        assert own == pytest.approx(other, rel=1e-8, abs=1e-8)


def test_messages_speak_of_the_time(seasonal):
    x = seasonal._sample.values
    with pytest.raises(amle.ModelError, match=r"not finite at x = 10, t = 0"):
        amle.fit(Model("a*log(t) - x", "s"), x, 1 / 52)
    dated = pd.Series(x, pd.date_range("2020-05-03", periods=len(x), freq="W"))
    assert "With dt, t counts from 0 on 2020-05-03" in amle.fit("seasonal_ou", dated, 1 / 52).notes[0]
    with pytest.warns(amle.ConvergenceWarning) as caught:
        amle.fit(Model("k*(a + b*t + c*t^2 + d*t^3 - x)", "s"), dated, method="exact")
    assert any("as in (t - 2025." in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("drift", "diffusion", "truth"),
    [
        ("k*(m + a*tanh((t - c)/0.01) - x)", "s", {"a": 2}),
        ("k*(m + a*exp(-((t - c)/0.02)^2) - x)", "s", {"a": 40}),
        ("k*(m + a*exp(-((c - t)/w)^2) - x)", "s", {"a": 10, "w": 0.15}),
        ("k*(m - x)", "s*exp(a*tanh((t - c)/0.01))", {"a": 0.6}),
    ],
)
def test_the_date_of_an_event_is_found(drift, diffusion, truth):
    model, truth = Model(drift, diffusion), truth | {"k": 4, "m": 5, "c": 2011.3, "s": 1}
    paths = amle.simulate(model, truth, 300, 1 / 12, x0=3, t0=2000, paths=3, seed=0)
    found, started = (amle.fit_many(model, paths, 1 / 12, t0=2000, method="exact", start=at) for at in (None, truth))
    assert (found.llf > started.llf - 0.5).all()
    result = amle.fit(model, paths[0], 1 / 12, t0=2000, method="exact", start=truth)
    assert not [note for note in result.notes if "c=-" in note]


def test_a_forecast_from_weekdays_keeps_to_the_calendar():
    days, model = pd.bdate_range("2015", periods=2300), Model("k*(a*sin(2*pi*t) - x)", "s")
    wave = np.sin(2 * np.pi * (days.day_of_year - 1) / 365.25).to_numpy()
    series = pd.Series(wave + amle.simulate("ou", [100, 0, 0.5], 2299, 1 / 252, seed=0), days)
    result = amle.fit(model, series[:1500], clock="trading")
    assert result.forecast(800)["mean"].to_numpy() == pytest.approx(wave[1500:], abs=0.12)
    assert result.simulate(800, paths=50, seed=0).mean(axis=0)[1:] == pytest.approx(wave[1500:], abs=0.12)
