"""The default fit gives the full maximum-likelihood estimate, by whichever density that takes."""

import runpy

import dask.array
import numpy as np
import pytest
from support import CIR, REAL_DATA, ROOT, needs_real_data, reference, unreliable_fits_allowed

import amle
from amle import Model

STUDY = runpy.run_path(str(ROOT / "benchmarks" / "reliability_study.py"))
HARD = [0.5, 0.06, 0.35]  # a CIR that reaches zero


@needs_real_data
@pytest.mark.parametrize("row", reference("true_fits"), ids=lambda row: f"{row['data']['file']}-{row['drift']}")
def test_reference_fits(row):
    data = row["data"]
    x = amle.read_series(REAL_DATA / data["file"]).to_numpy()
    x = (x[x > 0] if data.get("positive_only") else x)[:: data["every"]] * data["scale"]
    model, errors = Model(row["drift"], row["diffusion"], domain=row["domain"]), list(row["hessian_se"].values())
    for options in ({}, {"method": "numerical"}):
        result = amle.fit(model, x ** data.get("power", 1), row["dt"], cov_type="hessian", **options)
        assert (result.reliable, result.method, result.order, result.nobs) == (True, "numerical", None, row["nobs"])
        assert (np.abs(result.params - list(row["params"].values())) / errors).max() < 0.005
        assert result.llf == pytest.approx(row["llf"], abs=0.005)
        assert result.bse.tolist() == pytest.approx(errors, rel=0.02)


def test_a_cut_of_the_study_meets_its_targets():
    fits = STUDY["run_study"]((0.003, 0.3), (0.5, 4), {100: 20, 1000: 5}, {100: 1}, ((0.3,), (0.01,), {30: 1}))
    right, wrong = STUDY["headline"](fits)
    assert right >= 0.99
    assert wrong <= 0.001
    assert set(fits.method) == {"expansion", "exact", "numerical"}


def test_an_easy_series_gets_the_expansion_and_a_named_estimator_is_kept(path):
    assert amle.fit("cir", path, 1 / 12).to_dict() == amle.fit("cir", path, 1 / 12, method="expansion").to_dict()
    x = amle.simulate("cir", HARD, 300, 0.6, seed=1)
    assert amle.fit("cir", x, 0.6).method == "exact"
    with unreliable_fits_allowed():
        named = [
            amle.fit("cir", x, 0.6, **options) for options in ({"order": 2}, {"method": "log_expansion", "order": 3})
        ]
    assert [(fit.method, fit.order, fit.reliable) for fit in named] == [
        ("expansion", 2, False),
        ("log_expansion", 3, False),
    ]


def test_every_way_to_fit_takes_the_same_route():
    x, options = amle.simulate("cir", HARD, 200, 0.6, seed=1), {"fixed": {"rho": 0.5}}
    exact = amle.fit("cir", x, 0.6, method="exact")
    result = amle.fit("ckls", x, 0.6, **options)
    assert (result.method, result.params.tolist()) == ("numerical", pytest.approx([*exact.params, 0.5], rel=1e-5))
    assert result.resid.to_numpy() == pytest.approx(exact.resid.to_numpy(), abs=1e-4)
    tables = [amle.fit_many("ckls", [x], 0.6, **options), amle.fit_rolling("ckls", x, 201, 0.6, **options)]
    for table in (*tables, amle.compare(["ckls"], x, 0.6, **options)):
        assert table[["method", "llf"]].iloc[0].tolist() == ["numerical", pytest.approx(exact.llf)]
    assert amle.fit("ckls", dask.array.from_array(x, chunks=120), 0.6, **options).llf == pytest.approx(exact.llf)
    assert set(result.bootstrap(3, seed=0).replications["method"]) == {"numerical"}


def test_ckls_is_not_caught_by_its_second_mode_on_a_series_that_reaches_zero():
    x = amle.simulate("cir", [1, 0.3, 1], 2000, 1, seed=1)[:400]
    assert amle.fit("ckls", x, 1).llf >= amle.fit("cir", x, 1).llf


def test_a_decay_to_a_boundary_needs_no_long_run_mean():
    decay = Model("-k*x", "s*sqrt(x)")
    assert amle.fit(decay, amle.simulate(decay, [0.05, 0.3], 40, 1, x0=500, seed=0), 1).reliable


def test_the_closed_form_family_is_known_however_it_is_spelt():
    expected = amle.logpdf("exp_ou", [0.3, np.log(40), 0.2], 5, 9, 1, method="exact")
    for drift, diffusion in [
        ("a*x*log(K/x)", "s*x"),
        ("-a*x*ln(x/K)", "sqrt(s^2*x^2)"),
        ("a*x*log(K^2/x^2)/2", "exp(log(s*x))"),
    ]:
        assert amle.logpdf(Model(drift, diffusion), [0.3, 40, 0.2], 5, 9, 1, method="exact") == pytest.approx(expected)
    expected = amle.logpdf("cir", [1, 2, 0.5], 1, 2, 1, method="exact")
    for drift, diffusion in [
        ("k*x*(a/x - 1)", "s*x^(log(2)/log(4))"),
        ("k*(a - x)*(1 + x)/(1 + x)", "s*x/sqrt(x)"),
        ("k*(sqrt(a) - sqrt(x))*(sqrt(a) + sqrt(x))", "s*sqrt(x)"),
    ]:
        assert amle.logpdf(Model(drift, diffusion), [1, 2, 0.5], 1, 2, 1, method="exact") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "params", "reverts"),
    [
        ("ckls", [-0.8, -0.03, 7, 1.5], True),  # the noise holds it in
        (Model("r*x*(1 - (x/K)^g)", "s*x", domain=(0, None)), [-1, 10, 0.3, -1], True),
        ("logistic", [0.2, 1, 1], False),  # the noise kills it
    ],
)
def test_mean_reversion_rests_on_the_law_and_not_on_a_sign(model, params, reverts):
    names = (getattr(amle.models, model) if isinstance(model, str) else model).params
    truth = dict(zip(names, params, strict=True)) | ({"g": -1, "s": 0.3} if "g" in names else {})
    x = amle.simulate(model, truth, 1500, 0.1, x0=1, seed=3)
    with unreliable_fits_allowed():
        result = amle.fit(model, x, 0.1, fixed={name: truth[name] for name in names[2:]})
    assert np.sign(result.params.iloc[0]) == np.sign(params[0]) or not reverts
    assert any("no mean reversion" in text for text in result.warnings) != reverts


def test_weight_beyond_a_declared_edge_gets_a_note(path):
    positive = Model("k*(a - x)", "s", domain=(0, None))
    result = amle.fit(positive, amle.load_example())
    assert result.reliable
    assert "of its weight below 0" in result.notes[-1]
    assert result.notes[-1] in result.summary()
    assert result.to_dict()["notes"] == result.notes
    assert amle.fit(positive, path + 1, 1 / 12).notes == amle.fit("cir", path, 1 / 12, start=CIR).notes == []
