"""Fit the bundled series with a prebuilt model and with a formula. Run by the installed package's Python."""

import math
from pathlib import Path

import amle

package = Path(amle.__file__).parent
assert "site-packages" in package.parts, package
assert (package / "py.typed").exists() and (package / "_core.pyi").exists()

rates = amle.load_example()
prebuilt = amle.fit("ckls", rates)
typed = amle.fit(amle.Model("a - b*x", "s*x^r", domain=(0, None)), rates)
assert prebuilt.reliable and typed.reliable
assert math.isclose(prebuilt.llf, typed.llf, abs_tol=1e-6), (prebuilt, typed)
for name in ("vasicek", "cir", "ckls", "gbm", "cev", "three_halves"):
    assert amle.fit(name, rates[:"2007"]).reliable, name
print(prebuilt)
