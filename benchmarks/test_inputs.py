"""What seasons, an outside series and pooling cost."""

import numpy as np
import pytest
from peers import CIR

import amle

SEASON = "a*cos(2*pi*t) + b*sin(2*pi*t)"


@pytest.mark.parametrize(
    ("plain", "diffusion", "method"),
    [("ou", "sigma", "expansion"), ("ou", "sigma", "exact"), ("cir", "sigma*sqrt(x)", "expansion")],
)
@pytest.mark.parametrize(("kind", "term"), [("seasons", SEASON), ("an outside series", "b*u")])
def test_a_pass(race, report, monkeypatch, daily, plain, diffusion, method, kind, term):
    monkeypatch.setenv("AMLE_KERNELS", "compiled")
    x = daily[: 10**6 + 1]
    exog = None if term == SEASON else {"u": np.random.default_rng(0).standard_normal(len(x))}
    model = amle.Model(f"kappa*(alpha + {term} - x)", diffusion, exog=list(exog or ()))
    theta = dict.fromkeys(model.params, 0.0) | dict(zip(("kappa", "alpha", "sigma"), CIR, strict=True))
    richer = amle.Likelihood(model, x, 1 / 252, method=method, threads=1, exog=exog)
    usual = amle.Likelihood(plain, x, 1 / 252, method=method, threads=1)
    assert richer.loglike(theta) == pytest.approx(usual.loglike(CIR), rel=1e-8)
    with_it, without = race(lambda: richer.evaluate(theta), lambda: usual.evaluate(CIR))
    detail = f"{with_it * 1e3:.3g} against {without * 1e3:.3g} ns per transition"
    report(f"A pass of `{plain}` ({method}) with {kind}: time over that without", with_it / without, "×", "≤ 3", detail)


def test_pooling(race, report, daily):
    one, paths = daily[: 10**6 + 1], daily[: 101 * 10**4].reshape(-1, 101)
    pooled, single = race(lambda: amle.fit_pooled("cir", paths, 1 / 252), lambda: amle.fit("cir", one, 1 / 252))
    report(
        "`fit_pooled`, 10⁴ paths of 100: time over one series of 10⁶",
        pooled / single,
        "×",
        "≤ 1.5",
        f"{pooled * 1e3:.2g} ms",
    )


def test_separate_parameters(race, report):
    paths = amle.simulate("ou", [2, 1, 1], 50, 0.05, paths=20_000, seed=0)
    many, few = race(
        *(lambda n=n: amle.fit_pooled("ou", paths[:n], 0.05, separate=["alpha"]) for n in (20_000, 2000)), 2
    )
    report("With `separate=`: time per path at 20,000 paths over 2,000", many / few / 10, "×", "≤ 1.3", f"{many:.2g} s")
