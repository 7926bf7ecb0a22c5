"""The two-pass fit of a long series, against the usual way on the same data."""

import numpy as np
import pytest
from support import CIR, distance

import amle
from amle import Model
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


@pytest.mark.parametrize("x", [DAILY + 1e6, amle.simulate("cir", [0.1, 5, 1e-7], 40_000, DAY, x0=1, seed=1)])
def test_moves_that_drown_in_rounding_are_pointed_out(x):
    with pytest.warns(amle.ApproximationWarning, match="rounding spoils"):
        assert not amle.fit("cir", x, DAY).reliable
