"""Several paths in one fit, with shared and with separate parameters."""

import json

import numpy as np
import pandas as pd
import pytest
from support import REAL_DATA, needs_real_data, unreliable_fits_allowed

import amle
from amle import DataError, Model, ModelError
from amle._cli.main import main

THETA, DT = [0.8, 2, 0.5], 0.2
LEVELS = np.array([1.0, 4, 2.5, -1])
PATHS = amle.simulate("ou", [0.8, 0, 0.5], 150, DT, paths=4, seed=0) + LEVELS[:, None]


def ragged(count=60, seed=0):
    random, paths = np.random.default_rng(seed), {}
    for k in range(count):
        times = np.cumsum(random.uniform(0.05, 0.4, random.integers(2, 12))) + k
        paths[f"p{k}"] = pd.Series(
            amle.simulate("cir", THETA, len(times) - 1, np.diff(times), seed=random), pd.Index(times, name="time")
        )
    return paths


def test_the_likelihood_is_the_sum_over_the_paths():
    paths = ragged()
    result = amle.fit_pooled("cir", paths, method="exact", cov_type="cluster")
    parts = [amle.Likelihood("cir", each, method="exact").evaluate(result.params) for each in paths.values()]
    values, scores, hessians = map(np.array, zip(*parts, strict=True))
    assert (result.llf, result.nobs) == (pytest.approx(values.sum()), sum(map(len, paths.values())) - 60)
    assert scores.sum(axis=0) == pytest.approx(0, abs=1e-5)
    bread = np.linalg.inv(hessians.sum(axis=0))
    assert result.cov_params().to_numpy() == pytest.approx(bread @ scores.T @ scores @ bread * 60 / 59, rel=1e-4)
    stacked = pd.concat(paths).sample(frac=1, random_state=0)
    assert amle.fit_pooled("cir", stacked, method="exact").llf == pytest.approx(result.llf)
    assert result.resid["p3"].to_numpy() == pytest.approx(
        amle.fit("cir", paths["p3"], fixed=result.params, method="exact").resid.to_numpy()
    )
    assert "60 paths" in result.summary()
    assert result.bootstrap(100, seed=0).bse.tolist() == pytest.approx(result.bse.tolist(), rel=0.35)


def test_pooling_one_path_is_fit(path):
    assert amle.fit_pooled("cir", [path], 1 / 12).to_dict() == amle.fit("cir", path, 1 / 12).to_dict()
    with pytest.raises(DataError, match=r"fit_many.*fit_pooled"):
        amle.fit("ou", PATHS, DT)
    with pytest.raises(ModelError, match="several paths"):
        amle.fit("cir", path, 1 / 12, cov_type="cluster")


def test_paths_of_one_transition_in_any_form():
    pairs = amle.simulate("ou", THETA, 1, 1.0, paths=500, seed=1)
    memory = np.polyfit(*pairs.T, 1)[0]
    for data in (pairs, pd.DataFrame(pairs.T), [*pairs, [3.0]], np.insert(pairs, 2, np.nan, axis=1)):
        result = amle.fit_pooled("ou", data, 1)
        assert result.params["kappa"] == pytest.approx(-np.log(memory), rel=2e-3)
        assert any("left out: 1, the first 500" in note for note in result.notes) == isinstance(data, list)


def test_errors_name_the_path():
    with pytest.raises(DataError, match=r"at position 1 of the path b \(-1\)"):
        amle.fit_pooled("cir", {"a": [1, 2, 3, 2], "b": [1, -1, 2]}, 1)
    with pytest.raises(DataError, match=r"In the path p1: The time .* is a duplicate"):
        amle.fit_pooled("cir", {key: each.iloc[[0, 0, 1]] if key == "p1" else each for key, each in ragged(5).items()})
    with pytest.raises(DataError, match="2 paths have a label that reads 1"):
        amle.fit_pooled("ou", {1: PATHS[0], "1": PATHS[1]}, DT, separate=["alpha"])
    with pytest.raises(DataError, match="the path 1 has 1 transitions for 1 separate"):
        amle.fit_pooled("ou", [PATHS[0], [1, 2]], DT, separate=["alpha"])


@pytest.fixture(scope="module")
def separate():
    return amle.fit_pooled("ou", PATHS, DT, separate=["alpha"], method="exact")


def test_separate_values_are_a_fit_with_a_dummy_for_each_path(separate):
    dummies = Model("kappa*(a0*d0 + a1*d1 + a2*d2 + a3*d3 - x)", "sigma", exog=["d0", "d1", "d2", "d3"])
    exog = {f"d{k}": np.repeat(np.eye(4)[k][:, None], 151, axis=1) for k in range(4)}
    dense = amle.fit_pooled(dummies, PATHS, DT, exog=exog, method="exact")
    assert separate.params.index.tolist() == ["kappa", *(f"alpha[{k}]" for k in range(4)), "sigma"]
    assert (*separate.params, separate.llf, separate.aic) == pytest.approx(
        (*dense.params, dense.llf, dense.aic), rel=1e-6
    )
    assert separate.bse.to_numpy() == pytest.approx(dense.bse.to_numpy(), rel=1e-4)
    for kind in ("hessian", "sandwich"):
        assert separate.cov_params(kind).to_numpy() == pytest.approx(
            dense.cov_params(kind).to_numpy(), rel=1e-3, abs=1e-9
        )
    assert separate.conf_int(method="profile").to_numpy() == pytest.approx(
        dense.conf_int(method="profile").to_numpy(), abs=2e-3
    )
    assert separate.wald_test({"alpha[0]": 1, "alpha[2]": 2}) == pytest.approx(
        dense.wald_test({"a0": 1, "a2": 2}), rel=1e-3
    )
    assert separate.resid.to_numpy() == pytest.approx(dense.resid.to_numpy(), abs=1e-5)


def test_one_path_of_a_pooled_fit(separate):
    from matplotlib import pyplot

    own, (kappa, level) = separate.path(2), separate.params[["kappa", "alpha[2]"]]
    assert (own.params["alpha"], own.bse["alpha"]) == (level, separate.bse["alpha[2]"])
    assert own.forecast(1)["mean"][1] == pytest.approx(level + (PATHS[2, -1] - level) * np.exp(-kappa * DT))
    assert own.stationary().mean() == pytest.approx(level)
    assert own.equilibria().x_se[0] == pytest.approx(own.bse["alpha"])
    assert separate.derive(rate="kappa").se["rate"] == pytest.approx(separate.bse["kappa"])
    gap = separate.derive(gap="alpha[1] - alpha[0]").loc["gap"]
    matrix = separate.cov_params().loc[["alpha[1]", "alpha[0]"], ["alpha[1]", "alpha[0]"]].to_numpy()
    assert gap.estimate == separate.params["alpha[1]"] - separate.params["alpha[0]"]
    assert gap.se**2 == pytest.approx(matrix[0, 0] + matrix[1, 1] - 2 * matrix[0, 1])
    assert own.conf_int(method="profile").loc["kappa"].tolist() == pytest.approx(
        separate.conf_int(method="profile").loc["kappa"].tolist(), rel=1e-5
    )
    assert "600 (0 missing values) in all paths, and 150 in this one" in own.summary()
    assert separate.plot().axes[0].get_title() == "Paths (4 of 4)"
    pyplot.close("all")
    for call in (lambda: separate.forecast(1), separate.stationary, lambda: separate.derive(a="alpha")):
        with pytest.raises(ModelError, match=r"path\(label\)"):
            call()


def test_a_separate_scale_and_a_nonlinear_level():
    levels, noises = [50, 80, 120], [0.02, 0.05, 0.1]
    paths = [
        amle.simulate("gompertz", [0.3, level, noise], 200, 0.25, x0=5, seed=k)
        for k, (level, noise) in enumerate(zip(levels, noises, strict=True))
    ]
    result = amle.fit_pooled("gompertz", paths, 0.25, separate=["K", "sigma"])
    held = amle.fit_many("gompertz", paths, 0.25, fixed={"a": result.params["a"]}, method="exact")
    assert result.reliable
    assert result.params[1:].tolist() == pytest.approx([*held.K, *held.sigma], rel=2e-3)
    assert (np.abs(result.params - [0.3, *levels, *noises]) < 3.5 * result.bse).all()


def test_the_bias_of_short_paths_is_noted_and_corrected():
    paths = amle.simulate("ou", [0.8, 0, 0.5], 12, DT, paths=600, seed=2) + np.linspace(0, 5, 600)[:, None]
    result = amle.fit_pooled("ou", paths, DT, separate=["alpha"])
    assert result.params["kappa"] > 2 * 0.8
    assert any("does not shrink" in note for note in result.notes)
    with unreliable_fits_allowed():
        boot = result.bootstrap(16, seed=0)
    assert boot.params["kappa"] == pytest.approx(0.8, abs=0.2)
    assert boot.conf_int().lower["kappa"] < boot.params["kappa"] < boot.conf_int().upper["kappa"]


def test_all_of_it_together():
    model = Model("k*(m + a*sin(2*pi*t) + b*u - x)", "s*sqrt(1 + x^2/100)", exog=["u"])
    outside = np.random.default_rng(0).standard_normal((5, 201))
    paths = [
        amle.simulate(model, [3, m, 2, 0.5, 1], 200, 0.02, x0=m, exog={"u": u}, seed=m) for m, u in enumerate(outside)
    ]
    result = amle.fit_pooled(model, paths, 0.02, exog={"u": outside}, separate="m")
    assert (result.reliable, result.method) == (True, "log_expansion")
    assert (np.abs(result.params - [3, *range(5), 2, 0.5, 1]) < 3.5 * result.bse).all()
    assert result.resid.std() == pytest.approx(1, abs=0.01)
    assert result.bootstrap(4, seed=0).failed == 0


def test_the_command_line(separate, tmp_path, capsys):
    pd.DataFrame(PATHS).stack().rename_axis(["cell", "frame"]).rename("x").to_csv(file := str(tmp_path / "cells.csv"))
    assert (
        main(
            [
                "fit",
                file,
                "--model",
                "ou",
                "--method",
                "exact",
                "--dt",
                "0.2",
                "--by",
                "cell",
                "--pooled",
                "--separate",
                "alpha",
                "--json",
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(separate.params.to_dict())


@needs_real_data
def test_neurons_and_pines():
    neuron = pd.read_csv(REAL_DATA / "neuron-240x2000.csv.gz").drop(columns="time")
    pooled, own = (amle.fit_pooled("vasicek", neuron, 0.00015, separate=each) for each in ([], ["alpha"]))
    pines = amle.fit_pooled("gompertz", amle.read_series(REAL_DATA / "loblolly.csv", by="Seed"))
    assert pooled.reliable and own.reliable and pines.reliable
    assert (np.abs(pooled.params - [26.915, 0.010470, 0.0136491]) < 0.05 * np.array([0.567, 6.6e-5, 1.4e-5])).all()
    assert own.params[["kappa", "sigma", "alpha[isi1]"]].tolist() == pytest.approx(
        [40.3762, 0.0136447, 0.0108722], rel=2e-5
    )
    assert (pooled.llf, own.llf) == pytest.approx(
        (3492458.53, 3493099.84), abs=0.05
    )  # the expansion's, not the exact one
    assert (np.abs(pines.params - [0.187679, 58.7946, 0.047873]) < 0.05 * np.array([0.0046, 1.25, 0.0041])).all()


def test_a_shared_parameter_that_the_separate_ones_absorb_is_not_identified():
    model, paths = Model("k*(a + b*u - x)", "s", exog=["u"]), amle.simulate("ou", [0.5, 1, 0.5], 50, 1, paths=6, seed=0)
    doses = np.repeat(np.arange(6.0), 51).reshape(6, 51)
    with pytest.warns(amle.ConvergenceWarning):
        result = amle.fit_pooled(model, paths, 1, exog={"u": doses}, separate="a", method="exact")
    assert any(text.startswith("Not identified: b.") for text in result.warnings)


def test_a_restarted_season_and_few_clusters_are_pointed_out():
    x = amle.simulate("seasonal_ou", [4, 10, 3, 0, 1], 120, 1 / 12, x0=10, seed=0)
    whole = pd.Series(x, pd.date_range("2010", periods=121, freq="MS"))
    with pytest.warns(UserWarning, match="t starts anew"):
        result = amle.fit_pooled("seasonal_ou", [whole[:60], whole[60:]], 1 / 12, cov_type="cluster")
    assert any("only 2 paths" in note for note in result.notes)


def test_the_correction_holds_on_paths_of_four_steps():
    paths = amle.simulate("ou", [1, 0, 1], 4, 0.25, paths=2000, seed=0) + np.linspace(-5, 5, 2000)[:, None]
    with unreliable_fits_allowed():
        result = amle.fit_pooled("ou", paths, 0.25, separate=["alpha"], method="exact")
        boot = result.bootstrap(8, seed=0)
    assert result.params["kappa"] > 4
    assert boot.params["kappa"] == pytest.approx(1, abs=0.45)


def test_every_parameter_can_be_separate_and_a_result_can_be_a_start():
    model = Model("k*(a + c*sin(2*pi*t) - x)", "s")
    paths = amle.simulate(model, [3, 1, 2, 1], 80, 0.1, x0=1, paths=2, seed=0)
    result = amle.fit_pooled(model, paths, 0.1, separate=model.params)
    assert result.llf == pytest.approx(amle.fit_many(model, paths, 0.1).llf.sum(), abs=1e-3)
    again = amle.fit_pooled(model, paths, 0.1, separate=model.params, start=result.params)
    assert again.llf == pytest.approx(result.llf)
    with pytest.raises(ModelError, match=r"cannot name a\[0\]"):
        amle.fit_pooled(model, paths, 0.1, separate="a", fixed={"a[0]": 1})
