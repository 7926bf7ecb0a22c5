"""What a user waits for the first time: a new formula, the cache and the command line."""

import os
import subprocess
import sys
import tempfile

import pytest
from conftest import REAL_DATA

FEDFUNDS = REAL_DATA / "FEDFUNDS.csv"
FORMULA = 'amle.Model("k*(a - x)", "sqrt(b + c*x^2)")'
IMPORTS = "import pandas, scipy.optimize, sympy"


def python(*arguments, cache=None):
    def run():
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | {"AMLE_CACHE_DIR": str(cache or empty)}
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)

    return run


def fit_of(model):
    if not FEDFUNDS.exists():
        pytest.skip("the real series in ../shared/data are absent")
    return f"import amle; assert amle.fit({model}, amle.read_series({str(FEDFUNDS)!r}) / 100).converged"


@pytest.mark.parametrize(
    ("name", "model", "target"), [("a new formula", FORMULA, "≤ 1.75"), ("`ait_sahalia`", '"ait_sahalia"', "≤ 3")]
)
def test_a_first_fit(race, report, name, model, target):
    own, imports = race(python("-c", fit_of(model)), python("-c", IMPORTS), 7)
    what = f"A process that fits {name} to FEDFUNDS with an empty cache: time over the imports"
    report(what, own / imports, "×", target, f"{own:.2g} s against {imports:.2g} s")


def test_a_second_fit(race, report, tmp_path):
    own, imports = race(python("-c", fit_of(FORMULA), cache=tmp_path), python("-c", IMPORTS), 5)
    report("That formula again, from the cache", own / imports, "×", "≤ 1")


def test_the_command_line(race, report):
    own, imports = race(
        python("-m", "amle", "fit", "--example", "--model", "cir"), python("-c", "import pandas, scipy.optimize"), 5
    )
    report("`amle fit --example`: time over importing pandas and `scipy.optimize`", own / imports, "×", "≤ 1.5")
