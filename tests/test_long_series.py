"""The shortcuts that only long series take, against the usual way on the same data."""

import numpy as np
import pytest
from support import CIR, distance

import amle
from amle import Model
from amle._likelihood import transitions
from amle._search import long_series

DAY = 1 / 252
DAILY = amle.simulate("cir", CIR, 40_000, DAY, seed=0)
UNEVEN = np.random.default_rng(0).choice([DAY, 3 * DAY], len(DAILY) - 1)


@pytest.mark.parametrize(
    ("model", "data", "dt", "options"),
    [
        ("cir", DAILY, DAY, {}),
        ("cir", DAILY, UNEVEN, {"fixed": {"alpha": 0.1}}),
        ("cir", amle.simulate("cir", CIR, 40_000, 1 / 12, seed=1), 1 / 12, {}),
        ("three_halves", 1 / DAILY, DAY, {}),
        ("vasicek", DAILY + 10, DAY, {}),
        ("vasicek", DAILY + 1e6, DAY, {}),
        ("gbm", DAILY, DAY, {}),
        ("exp_ou", DAILY, DAY, {"order": 2}),
        (Model("k*(a - x)", "s*sqrt(x)", bounds={"a": (0, 0.2), "k": (0, None)}), DAILY, DAY, {}),
    ],
)
def test_two_passes_give_the_fit_of_six(monkeypatch, model, data, dt, options):
    short = amle.fit(model, data, dt, **options)
    monkeypatch.setattr(long_series, "_LONG", np.inf)
    usual = amle.fit(model, data, dt, **options)
    assert (short.method, short.order, short.reliable) == (usual.method, usual.order, True)
    assert distance(short, usual) < 1e-6
    assert short.llf == pytest.approx(usual.llf, abs=1e-6)
    assert short.bse.to_numpy() == pytest.approx(usual.bse.to_numpy(), rel=1e-5, nan_ok=True)
    assert short.approximation_error == pytest.approx(usual.approximation_error, rel=1e-3, abs=1e-6)


def test_a_long_series_among_short_ones_gets_the_bits_of_its_own_fit():
    parts = [DAILY[:3000], DAILY, DAILY[5000:9000]]
    for model in ("cir", "ckls"):
        assert amle.fit_many(model, parts, DAY).llf.tolist() == [amle.fit(model, each, DAY).llf for each in parts]


@pytest.mark.parametrize(
    ("model", "theta", "method"),
    [
        ("cir", [0.9, 0.09, 0.18], "exact"),
        ("cir", [0.9, 0.01, 0.18], "exact"),
        ("ckls", [0.9, 0.09, 0.18, 0.5], "expansion"),
        ("ckls", [0, 0.09, 0.7, 1], "log_expansion"),
        ("ckls", [0.9, 0.09, 1.1, 1.3], "log_expansion"),
        (Model("a/x + b*x^3", "s*x^0.4", domain=(0, None)), [0.001, -5, 0.15], "expansion"),
    ],
)
def test_quick_forms_agree_with_the_usual_ones_and_leave_the_hard_moves_to_them(monkeypatch, model, theta, method):
    x = DAILY[:20_000].copy()
    x[9000:9003] = [2e-4, 1e-4, 5e-4] if method != "expansion" else x[8999] * np.array([2.5, 1, 0.4])
    likelihood, counts = amle.Likelihood(model, x, DAY, method=method), []
    sums_of_jobs = transitions.Moves.sums_of_jobs

    def counting(self, request, thetas, jobs, *rest):
        counts.append(len(jobs.first))
        return sums_of_jobs(self, request, thetas, jobs, *rest)

    monkeypatch.setattr(transitions.Moves, "sums_of_jobs", counting)
    found = likelihood.evaluate(theta)
    assert counts == [3, 1, 1]
    monkeypatch.setattr(transitions, "_WORTH_A_QUICK_FORM", np.inf)
    for own, usual in zip(found, likelihood.evaluate(theta), strict=True):
        assert own == pytest.approx(usual, rel=1e-9, abs=1e-7)


@pytest.mark.parametrize("x", [DAILY + 1e6, amle.simulate("cir", [0.1, 5, 1e-7], 40_000, DAY, x0=1, seed=1)])
def test_moves_that_drown_in_rounding_are_pointed_out(x):
    with pytest.warns(amle.ApproximationWarning, match="rounding spoils"):
        assert not amle.fit("cir", x, DAY).reliable
