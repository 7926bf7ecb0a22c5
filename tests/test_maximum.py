"""The default fit finds the highest maximum, reports its natural form, and says why when there is none."""

import math
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from support import REAL_DATA, ROOT, euler_path, needs_real_data, unreliable_fits_allowed

import amle
from amle import Model, _core
from amle._modelling.linear_part import linear_part

POSITIVE = (0, None)
ZOO = runpy.run_path(str(ROOT / "benchmarks" / "zoo.py"))
ALLEE = Model("r*x*(x/A - 1)*(1 - x/K)", "sigma*x", domain=POSITIVE)


@pytest.fixture(scope="module")
def washboard():
    return euler_path(lambda x: 200 - 500 * math.sin(2 * math.pi * x / 8.2), lambda x: 600**0.5, 0, 1e-4, 20_000, 0, 4)


@pytest.fixture(scope="module")
def allee():
    x = euler_path(lambda x: 0.1 * x * (x / 200 - 1) * (1 - x / 1000), lambda x: 0.1 * x, 900, 0.25, 800, 3)
    return amle.fit(ALLEE, x, 0.25)


@pytest.mark.parametrize("name", ["grazing", "rotor", "Morse", "quadratic variance"])
def test_a_cut_of_the_zoo(name):
    fits = ZOO["run"](name, range(3), n=1500, substeps=8)
    assert (fits.shortfall < 0.1).all()
    assert fits.reliable.any()


@pytest.mark.parametrize(("name", "row"), [("gene switch", 9), ("lake", 1)])
def test_a_switch_where_the_path_seldom_goes(name, row):
    animal = ZOO["ZOO"][name]
    model, x = Model(*animal[1:3], domain=animal.domain), ZOO["paths"](animal, list(range(10)))[row]
    found, started = (amle.fit_many(model, [x], animal.dt, method="euler", start=each) for each in (None, animal.truth))
    assert found.llf[0] > started.llf[0] - 0.2


def test_a_period_among_many_maxima(washboard):
    result = amle.fit(Model("F - A*sin(2*pi*x/L)", "sqrt(2*D)"), washboard, 1e-4)
    assert result.reliable
    assert result.params.index.tolist() == ["F", "A", "L", "D"]
    assert result.params["L"] == pytest.approx(8.2, abs=0.03)
    assert result.params["A"] == pytest.approx(500, abs=90)
    assert any("A=-" in note and "L=-8." in note for note in result.notes)
    equilibria = result.equilibria()
    assert np.diff(equilibria.x[equilibria.stable]) == pytest.approx(result.params["L"])


def test_a_phase_is_reported_near_zero_with_a_positive_amplitude():
    x = euler_path(lambda x: 3 + 4 * math.sin(3 * x + 1), lambda x: 1.5, 0, 0.005, 4000, 1, 4)
    result = amle.fit(Model("w - a*sin(n*x + phi)", "s"), x, 0.005)
    assert (np.abs(result.params - [3, 4, 3, 1 - math.pi, 1.5]) < 4 * result.bse).all()


def test_the_diffusion_takes_its_natural_form_too():
    x = euler_path(lambda x: 2, lambda x: 1 + 0.5 * math.cos(2 * x + 2), 0, 0.01, 2000, 1, 4)
    result = amle.fit(Model("mu", "s*(1 + a*cos(w*x + p))"), x, 0.01)
    assert (np.abs(result.params - [2, 1, 0.5, 2, 2]) < 4 * result.bse).all()


def test_a_bound_on_a_linear_parameter_is_the_fit_with_it_fixed():
    drift, x = "a*tanh(x/w) - b*x", euler_path(lambda x: 2 * math.tanh(2 * x) - 2 * x, lambda x: 1, 0, 0.02, 3000, 1, 4)
    with pytest.warns(amle.ConvergenceWarning, match="b is on its bound"):
        bounded = amle.fit(Model(drift, "s", bounds={"b": (0, 1.2)}), x, 0.02)
    assert bounded.converged
    assert bounded.llf == pytest.approx(amle.fit(Model(drift, "s"), x, 0.02, fixed={"b": 1.2}).llf, abs=1e-4)


def test_a_quadratic_by_its_roots_is_the_quadratic_by_its_coefficients():
    x = euler_path(lambda x: 0.007 * (x + 65) * (x + 50), lambda x: 0.8, -65, 0.1, 20_000, 0, 4)
    roots, plain = (amle.fit(Model(drift, "s"), x, 0.1) for drift in ("k*(x - a)*(x - b)", "a + b*x + c*x^2"))
    assert roots.reliable
    assert roots.llf == pytest.approx(plain.llf, abs=1e-4)
    assert roots.params[["a", "b"]].tolist() == pytest.approx(sorted(np.roots(plain.params[["c", "b", "a"]])), rel=1e-4)


def test_no_pole_lies_among_the_data():
    x = euler_path(lambda x: -0.15 * math.tan((x - 7.46) / 0.107), lambda x: 0.08, 7.46, 1 / 252, 1000, 0, 20)
    k, m, b, _ = (result := amle.fit(Model("-k*tan((x - m)/b)", "s"), x, 1 / 252)).params
    assert result.reliable
    assert k > 0
    assert m - b * math.pi / 2 < x.min() < x.max() < m + b * math.pi / 2


@needs_real_data
def test_the_lynx_maximum_lies_beyond_a_ridge():
    lynx = pd.read_csv(REAL_DATA / "hare-lynx-1845-1935.csv")["lynx"].to_numpy()
    with unreliable_fits_allowed():
        assert amle.fit(Model("r*x*(1 - (x/K)^theta)", "sigma*x", domain=POSITIVE), lynx, 1).llf > -341.2


def test_a_wall_that_a_parameter_places_far_from_zero():
    x = amle.simulate("cir", [1, 1, 0.3], 1000, 1 / 12, seed=2)
    shifted = amle.fit(Model("k*(a - x - c)", "s*sqrt(x + c)"), x - 3, 1 / 12)
    assert shifted.llf > amle.fit("cir", x, 1 / 12).llf - 0.01
    assert shifted.params["c"] == pytest.approx(3, abs=0.5)


def test_a_swap_is_named_and_start_chooses_it(allee):
    r, low, high, _ = allee.params
    assert low < high
    assert any(f"A={high:.6g}, K={low:.6g}" in note for note in allee.notes)
    swapped = amle.fit(ALLEE, allee._sample.values, 0.25, start={"A": 1000, "K": 200})
    assert swapped.params[["r", "A", "K"]].tolist() == pytest.approx([r, high, low], rel=1e-4)


def test_a_bootstrap_keeps_to_the_estimate_s_own_maximum(allee):
    with unreliable_fits_allowed():
        boot = allee.bootstrap(20, seed=0)
    assert abs(boot.bias["K"]) < allee.bse["K"]
    assert boot.bse["K"] < 2 * allee.bse["K"]


def test_periods_that_the_data_cannot_rank_are_flagged():
    # Far from zero, a period and its neighbours differ by a whole turn and nothing else.
    x = 500 + euler_path(lambda x: -x - 3 * math.sin(4 * x), lambda x: 1.5, 0, 0.01, 3000, 0, 4)
    with pytest.warns(amle.ConvergenceWarning, match="cannot rank two maxima"):
        amle.fit(Model("k*(500 - x) + a*sin(w*x)", "s"), x, 0.01)


def test_negative_autocorrelation_is_named():
    x = 60 + np.random.default_rng(3).standard_normal(15)
    with pytest.warns(amle.ConvergenceWarning, match="autocorrelation of successive values is -0.") as caught:
        amle.fit("ou", x, 1 / 252)
    assert len(caught) == 1
    assert "autocorrelation" in amle.fit_many("ou", x[None], 1 / 252).message[0]


@pytest.mark.parametrize(
    ("drift", "count"),
    [
        ("r*x*(1 - x/K) - c*x^2/(x^2 + h^2)", 3),
        ("(m - x)/tau", 2),
        ("k*(a + b*x + c*x^2)", 3),
        ("k*(x - a)*(x - b)", 2),
        ("s^2*(m - x)", 1),
        ("a*b*x", 1),
    ],
)
def test_one_step_solves_the_linear_part(drift, count):
    from amle._modelling.evaluation import change, evaluate

    equation, random = Model(drift, "1")._equation, np.random.default_rng(0)
    part, x = linear_part(equation.drift, frozenset(range(equation.size))), np.linspace(1, 5, 9)
    theta = random.uniform(1, 2, equation.size)
    goal = theta.copy()
    goal[list(part.positions)] = random.uniform(-3, 3, count)
    slopes = np.transpose([change(equation.drift, theta, np.eye(len(theta))[p], x) for p in part.positions])
    step = np.linalg.lstsq(slopes, evaluate(equation.drift, goal, x) - evaluate(equation.drift, theta, x), rcond=None)[
        0
    ]
    assert _core.LinearSteps(part).stepped(theta[None], step[None])[0] == pytest.approx(goal)


class TestPi:
    model = Model("-k*sin(pi*x)", "s*pi")

    def test_it_is_a_number_throughout_once_it_stands_in_an_angle(self):
        spelled = Model(f"-k*sin({math.pi}*x)", f"s*{math.pi}")
        assert self.model.params == pickle.loads(pickle.dumps(self.model)).params == ("k", "s")
        assert amle.logpdf(self.model, [1, 0.2], 0.1, 0.2, 0.1) == pytest.approx(
            amle.logpdf(spelled, [1, 0.2], 0.1, 0.2, 0.1)
        )

    def test_it_is_a_parameter_otherwise(self):
        assert Model("k*(pi - x)", "s").params == ("k", "pi", "s")
        assert Model("-k*sin(pi*x)", "s", params=["pi", "k", "s"]).params == ("pi", "k", "s")
        assert "pi" in Model("-k*sin(pi*x)", "s", bounds={"pi": (3, 4)}).params

    def test_calls_that_give_it_a_value_get_that_value(self):
        three, x = Model("-k*sin(3*x)", "s*3"), np.cos(np.arange(60) / 5)
        expected = amle.logpdf(three, [1, 0.2], 0.1, 0.2, 0.1)
        for params in ([1, 3, 0.2], {"k": 1, "pi": 3, "s": 0.2}):
            assert amle.logpdf(self.model, params, 0.1, 0.2, 0.1) == pytest.approx(expected)
            assert len(amle.Likelihood(self.model, x, 0.1).score(params)) == 3
            assert amle.simulate(self.model, params, 3, 0.1, x0=0, seed=0) == pytest.approx(
                amle.simulate(three, [1, 0.2], 3, 0.1, x0=0, seed=0)
            )
        with unreliable_fits_allowed():
            held, plain = (
                amle.fit(self.model, x, 0.1, fixed={"pi": 3}, method="euler"),
                amle.fit(three, x, 0.1, method="euler"),
            )
        assert held.params.to_dict() == pytest.approx(plain.params.to_dict() | {"pi": 3}, rel=1e-5)
