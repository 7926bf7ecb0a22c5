"""What a user's type checker makes of the public signatures."""

import re

from mypy import api
from support import ROOT

PROGRAM = """
import numpy as np
import amle

x = [1.0, 2.0]
result: amle.FitResult = amle.fit("cir", x, 1, method="exact", order="auto", cov_type="hac", clock="rows")
one: float = amle.logpdf("cir", x, 1, 2.0, 0.1) + 1
total: float = amle.logpdf("cir", x, np.ones(3), [1, 2, 3], 0.1).sum()
options: amle.FitOptions = {"order": 3}
amle.fit_many("cir", [x], 1, **options)
test: amle.ChiSquareTest = result.wald_test({"kappa": 1})
amle.fit("cir", x, 1, method="exactt")  # wrong
amle.fit_many("cir", [x], 1, ordr=2)  # wrong
amle.fit_pooled("cir", [x], 1, cov_type="clustered")  # wrong
amle.compare(["cir"], x, 1, clock="wall")  # wrong
amle.Likelihood("cir", x, 1, method="auto")  # wrong
"""


def test_valid_calls_pass_and_misspelt_ones_do_not(monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT)
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nignore_missing_imports = True\nfollow_imports = "
        "silent\n[mypy-sympy.*,scipy.*,pandas.*,matplotlib.*,dask.*,distributed.*,pyarrow.*]\nfollow_imports = skip"
    )
    report, _, _ = api.run([f"--config-file={tmp_path / 'mypy.ini'}", f"--cache-dir={tmp_path}", "-c", PROGRAM])
    wrong = {number for number, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"<string>:(\d+): error", report))) == wrong, report
