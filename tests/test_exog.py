"""Outside series: a parameter that differs from one transition to the next."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import REAL_DATA, needs_real_data

import amle
from amle import DataError, Model
from amle._cli.main import main

DRIVEN, THETA = Model("kappa*(a + b*gas - x)", "sigma", exog=["gas"]), [0.3, 1, 0.5, 0.4]
DAYS = pd.date_range("2020-01-01", periods=401)
GAS = pd.Series(amle.simulate("ou", [0.05, 4, 0.5], 400, 1, seed=1), DAYS, name="gas")
PRICE = pd.Series(amle.simulate(DRIVEN, THETA, 400, 1, x0=3, exog={"gas": GAS}, seed=2), DAYS, name="price")


@pytest.fixture(scope="module")
def driven():
    return amle.fit(DRIVEN, PRICE, 1, exog=GAS.to_frame().assign(other="text"))


def test_a_linear_model_is_a_regression(driven):
    design = np.column_stack([np.ones(400), GAS[:-1], PRICE[:-1]])
    constant, on_gas, memory = np.linalg.lstsq(design, PRICE[1:], rcond=None)[0]
    expected = [-np.log(memory), constant / (1 - memory), on_gas / (1 - memory)]
    assert (np.abs(driven.params[:3] - expected) < 0.02 * driven.bse[:3]).all()
    assert (np.abs(driven.params - THETA) < 3 * driven.bse).all()
    assert stats.kstest(driven.resid, "norm").pvalue > 0.01
    assert pickle.loads(pickle.dumps(DRIVEN)) == DRIVEN


@pytest.mark.parametrize("method", ["expansion", "numerical", "kessler"])
def test_each_step_has_the_density_of_the_model_with_those_values(method):
    model = Model("k*(m - x)", "s*x^r", exog=["m", "s"], domain=(0, None))
    x, m, s = [0.5, 0.6, 0.45, 0.5], [0.4, 0.7, 0.4], [0.3, 0.2, 0.3]
    found = amle.Likelihood(model, x, 0.2, exog={"m": m, "s": s}, method=method).evaluate([1.5, 0.7])
    parts = [
        amle.Likelihood("ckls", x[k : k + 2], 0.2, method=method).evaluate([1.5, m[k], s[k], 0.7]) for k in range(3)
    ]
    value, score, hessian = (sum(each) for each in zip(*parts, strict=True))
    assert found[0] == pytest.approx(value, rel=1e-7)
    assert found[1] == pytest.approx(score[::3], rel=1e-6)
    assert found[2] == pytest.approx(hessian[::3, ::3], rel=1e-5)
    assert amle.logpdf(
        model, [1.5, 0.7], x[:-1], x[1:], 0.2, exog={"m": m, "s": s}, method=method
    ).sum() == pytest.approx(value)


def test_paths_without_an_exact_law_follow_the_outside_series():
    model = Model("k*(m - x)", "s*sqrt(1 + x^2)", exog=["m"])
    paths = amle.simulate(model, [2, 0.3], 3, 0.5, x0=0, exog={"m": [1, -2, 3]}, paths=20_000, seed=0)
    means = [0]
    for m in (1, -2, 3):
        means.append(m + (means[-1] - m) * np.exp(-1))
    assert paths.mean(axis=0) == pytest.approx(means, abs=0.01)


def test_matching_by_date_and_by_position(driven):
    longer = pd.concat([GAS, pd.Series(9.0, pd.date_range("2010-01-01", periods=5))]).rename("gas")[::-1]
    for data, exog in [
        (PRICE, {"gas": longer}),
        (PRICE, longer.rename_axis("date").reset_index()),
        (PRICE[::-1], {"gas": GAS.to_numpy()[::-1]}),
        (PRICE.to_numpy(), {"gas": GAS[:-1]}),
    ]:
        assert amle.fit(DRIVEN, data, 1, exog=exog).llf == pytest.approx(driven.llf, abs=1e-9)
    holes = PRICE.mask(PRICE.index.day == 9)
    by_date, by_position = (
        amle.fit(DRIVEN, each, 1, exog={"gas": GAS.mask(holes.isna())}) for each in (holes, holes.to_numpy())
    )
    assert by_date.llf == pytest.approx(by_position.llf)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (None, "takes the outside series gas: give exog="),
        ({"oil": GAS}, "no column called gas. Its columns are oil"),
        ({"gas": GAS.drop(DAYS[40])}, "gas is missing on 2020-02-10"),
        ({"gas": GAS.shift(1, freq="h")}, "missing on 2020-01-01.*399 other"),
        ({"gas": GAS.to_numpy()[:300]}, "has 300 values and the data have 401"),
        ({"gas": 0 * GAS + 2}, "gas is constant"),
        ({"gas": GAS.tz_localize("UTC")}, "time zone"),
        ({"gas": GAS.astype(str)}, "gas must be real numbers"),
    ],
)
def test_bad_outside_series(exog, message):
    with pytest.raises(DataError, match=message):
        amle.fit(DRIVEN, PRICE, 1, exog=exog)


def test_forecasts_and_the_bootstrap(driven):
    kappa, a, b, _ = driven.params
    expected = a + 8 * b + (PRICE.iloc[-1] - a - 8 * b) * np.exp(-kappa * np.arange(1, 4))
    assert driven.forecast(3, exog={"gas": 8})["mean"].to_numpy() == pytest.approx(expected)
    assert driven.bootstrap(100, seed=0).bse.tolist() == pytest.approx(driven.bse.tolist(), rel=0.3)
    with pytest.raises(DataError, match="start of each of the 3 steps"):
        driven.forecast(3, exog={"gas": GAS})


def test_many_series_share_it_or_have_their_own(driven):
    other, dated = amle.fit(DRIVEN, PRICE[:200], 1, exog={"gas": -GAS[:200]}), {"a": PRICE, "b": PRICE[:200]}
    stacked = pd.concat(dated)
    for data, exog in [
        (dated, {"gas": GAS}),
        (pd.DataFrame(dated), GAS.to_frame()),
        (list(dated.values()), {"gas": [GAS, -GAS]}),
        ({key: each.to_numpy() for key, each in dated.items()}, {"a": GAS.to_frame(), "b": {"gas": -GAS[:200]}}),
        (stacked, pd.concat({"b": GAS, "a": GAS}).to_frame()),
        (stacked.sample(frac=1, random_state=0), {"gas": GAS}),
    ]:
        assert sorted(amle.fit_many(DRIVEN, data, 1, exog=exog).llf) == pytest.approx([driven.llf, other.llf])
    assert amle.fit_rolling(DRIVEN, PRICE, 200, 1, step=500, exog={"gas": GAS}).llf.tolist() == pytest.approx(
        [other.llf]
    )


def test_the_command_line(driven, tmp_path, capsys):
    pd.DataFrame({"price": PRICE, "gas": GAS}).to_csv(file := str(tmp_path / "power.csv"))
    model = ["--drift", DRIVEN.drift, "--diffusion", "sigma", "--exog", "gas", "--dt", "1"]
    assert main(["fit", file, *model, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["llf"] == pytest.approx(driven.llf)
    assert main(["fit", file, *(word.replace("gas", "oil") for word in model)]) == 2
    assert "no column 'oil'. Give --exog one of" in capsys.readouterr().err
    assert (
        main(
            [
                "simulate",
                *model,
                "--exog-file",
                file,
                "--params",
                "kappa=.3,a=1,b=.5,sigma=.4",
                "-n",
                "400",
                "--x0",
                "3",
                "--seed",
                "2",
            ]
        )
        == 0
    )
    assert float(capsys.readouterr().out.split(",")[-1]) == pytest.approx(PRICE.iloc[-1])


@needs_real_data
def test_spanish_electricity():
    frame = pd.read_csv(REAL_DATA / "spain-electricity.csv", sep=";")
    result = amle.fit(
        Model("kappa*(a + b*Demand + c*Gas - x)", "sigma", exog=["Demand", "Gas"]), frame["Price"], 1, exog=frame
    )
    errors = np.array([0.0105, 1.55, 0.00245, 0.0213, 0.0092])
    assert result.reliable
    assert (np.abs(result.params - [0.082825, 3.10908, -0.000817, 0.125599, 0.526882]) < 0.05 * errors).all()


def test_times_decide_the_order_of_an_outside_series_in_a_fit_and_in_a_forecast():
    model, u = amle.Model("k*(a + b*u - x)", "s", exog=["u"]), np.random.default_rng(0).standard_normal(203)
    x = amle.simulate(model, [0.5, 1, 2, 0.5], 200, 1, x0=1, exog={"u": u[:200]}, seed=1)
    times, days = pd.Index(np.arange(201.0), name="time"), pd.date_range("2020", periods=203)
    backwards = amle.fit(model, pd.Series(x, times), exog={"u": pd.Series(u[:201], times)[::-1]})
    result = amle.fit(model, pd.Series(x, days[:201]), 1, exog=(frame := pd.DataFrame({"u": u}, days)))
    assert backwards.llf == pytest.approx(result.llf)
    assert result.forecast(3, exog=frame[::-1]).equals(result.forecast(3, exog={"u": u[200:]}))
    with pytest.raises(amle.DataError, match="0 values from 2020-07-19"):
        result.forecast(3, exog=frame[:3])
    with pytest.raises(amle.DataError, match="no value for 2020-07-19, where the first step starts"):
        result.forecast(2, exog=frame[201:])
    with pytest.raises(amle.DataError, match="not as far apart"):
        result.forecast(3, exog=frame.resample("h").ffill())
    with pytest.raises(amle.DataError, match="After 2020-07-19, the times"):
        result.forecast(2, exog=frame.drop(days[201]))
    with pytest.raises(amle.DataError, match="no value for 200,"):
        backwards.forecast(2, exog={"u": pd.Series([1, 2], pd.Index([201, 202], name="time"))})
    with pytest.warns(UserWarning, match="by position, although its times are not the data's: they start at 5 and 0"):
        amle.fit(model, pd.Series(x, times), exog={"u": pd.Series(u[:201], times + 5)})


def test_an_outside_series_that_the_model_does_not_declare():
    with pytest.warns(UserWarning, match=r"exog=\['gas'\]"):
        amle.fit_many(Model("k*(gas - x)", "s"), [PRICE], 1, exog={"gas": GAS})


def test_row_numbers_that_disagree_are_pointed_out_and_a_dummy_may_be_boolean():
    frame = pd.DataFrame({"price": PRICE, "gas": GAS}).reset_index(drop=True)
    with pytest.raises(DataError, match="label 41 in the row where the data have 40, and one row fewer"):
        amle.fit(DRIVEN, frame.price, 1, exog=frame.drop(40))
    with pytest.warns(UserWarning, match="label 1 in the row where the data have 0"):
        amle.Likelihood(DRIVEN, frame.price[:-1], 1, exog=frame[1:])
    as_flags, as_numbers = (
        amle.Likelihood(DRIVEN, PRICE, 1, exog={"gas": each}) for each in (GAS > 4, 1.0 * (GAS > 4))
    )
    assert as_flags.loglike(THETA) == as_numbers.loglike(THETA)
