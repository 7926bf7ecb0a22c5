"""Programs written against a release, and what they stored, keep working."""

import base64
import io
import json
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import amle


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(ROOT / "tools" / "record_release.py"))["record"]()


@pytest.fixture(params=sorted((ROOT / "tests" / "released").glob("*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_every_name_flag_and_column_is_still_there(released, today):
    assert set(released["names"]) <= set(today["names"])
    assert released["catalogue"].items() <= today["catalogue"].items()
    for kind in ("flags", "columns"):
        for name, listed in released[kind].items():
            assert set(listed) <= set(today[kind][name]), name


def test_every_call_still_means_the_same(released, today):
    for function, before in released["arguments"].items():
        now = today["arguments"][function]
        if function == "amle.fit":  # test_auto.py holds the new default to the answers of the old
            before = [[*each[:2], "'auto'"] if each[0] == "method" else each for each in before]
        by_position = [argument for argument in before if argument[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(by_position)] == by_position, function
        assert [argument for argument in before if argument not in now] == [], function
        assert all(argument[2] is not None for argument in now if argument not in before), function


def test_a_pickled_model_opens_whole(released):
    model = pickle.loads(base64.b64decode(released["pickled_model"]))
    assert (model.drift, model.diffusion, model.params) == ("λ*(m - x)", "sqrt(v*x)/pi", ("λ", "m", "v", "pi"))
    assert (model.domain, dict(model.bounds), model.name) == ((0, None), {"λ": (0, 10)}, "mine")
    expected = amle.logpdf("cir", [1, 2, 0.5], 1, 1.1, 0.1)
    assert amle.logpdf(model, [1, 2, 1, 2], 1, 1.1, 0.1) == pytest.approx(expected, rel=1e-12)


def test_a_fit_has_the_same_keys_and_values(released, today):
    for key, value in released["to_dict"].items():
        assert today["to_dict"][key] == (pytest.approx(value) if isinstance(value, float | dict) else value), key


def test_seeded_exact_paths_and_their_csv_are_the_same(released, today):
    for name, paths in released["paths"].items():
        assert np.array(today["paths"][name]) == pytest.approx(np.array(paths), rel=1e-13)
    tables = (pd.read_csv(io.StringIO(each["csv"])) for each in (released, today))
    pd.testing.assert_frame_equal(*tables, rtol=1e-13, atol=0)
