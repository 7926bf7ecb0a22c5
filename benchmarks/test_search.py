"""What the search for the highest maximum and profile intervals cost."""

import numpy as np
import pytest
from peers import CIR
from zoo import ZOO, paths

import amle


@pytest.mark.parametrize("name", ["theta-logistic", "rotor", "shifted root", "wind"])
def test_the_search_in_many_series(race, report, name):
    animal = ZOO[name]
    model, data = amle.Model(*animal[1:3], domain=animal.domain), paths(animal._replace(n=1000), list(range(100)))
    searched, started = race(
        lambda: amle.fit_many(model, data, animal.dt),
        lambda: amle.fit_many(model, data, animal.dt, start=animal.truth),
        2,
    )
    what = f"`fit_many`, `{animal.drift}` and `{animal.diffusion}`: time over that with `start=`"
    report(what, searched / started, "×", "≤ 10", f"{searched / len(data) * 1e3:.2g} ms per series of 1,000")


@pytest.mark.parametrize(("model", "n"), [("cir", 500), ("cir", 10**6), ("ckls", 10**4)])
def test_profile_intervals(race, report, model, n):
    x = amle.simulate("cir", CIR, n, 1 / 12, seed=4)
    result = amle.fit(model, x, 1 / 12)
    assert np.isfinite(result.conf_int(method="profile")).all(axis=None)
    profiles, fit = race(lambda: result.conf_int(method="profile"), lambda: amle.fit(model, x, 1 / 12), 5)
    report(f"Profile intervals of `{model}`, n = {n:,}", profiles / fit, " fits", "≤ 15")
