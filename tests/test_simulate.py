import numpy as np
import pytest
from scipy import stats
from support import CIR, VASICEK

import amle
from amle import DataError, Model, ModelError, simulate

CKLS = CIR | {"rho": 0.5}


def cir_law(kappa, alpha, sigma, x0, dt):
    scale = sigma**2 * -np.expm1(-kappa * dt) / (4 * kappa)
    return stats.ncx2(4 * kappa * alpha / sigma**2, x0 * np.exp(-kappa * dt) / scale, scale=scale)


def assert_follows(draws, law):
    assert stats.kstest(draws, law.cdf).pvalue > 0.002


@pytest.mark.parametrize("sigma", [0.18, 0.5, 1.2])  # 9.9, 1.3 and 0.22 degrees of freedom
def test_exact_cir_steps_compose_to_the_exact_law(sigma):
    ends = simulate("cir", CIR | {"sigma": sigma}, 3, [0.1, 0.5, 0.2], x0=0.05, paths=50_000, seed=0)[:, -1]
    assert_follows(ends, cir_law(0.892, 0.09, sigma, 0.05, 0.8))


def test_the_other_exact_laws():
    def ends(model, params):
        return simulate(model, params, 2, 0.5, x0=2, paths=20_000, seed=0)[:, -1]

    assert_follows(ends("gbm", [0.1, 0.4]), stats.lognorm(0.4, scale=2 * np.exp(0.02)))
    assert_follows(ends("vasicek", [1, 5, 2]), stats.norm(5 - 3 / np.e, np.sqrt(2 - 2 / np.e**2)))
    assert_follows(1 / ends("three_halves", [2, 0.6, 0.3]), cir_law(1.2, 2.09 / 1.2, 0.3, 0.5, 1))


@pytest.mark.parametrize(
    ("sigma", "dt", "paths"),
    [
        (0.18, 1 / 252, 10**5),
        (0.18, 1, 10**5),
        (0.35, 0.25, 50_000),
        (0.5, 0.25, 20_000),
        (1.3, 1, 20_000),
        (3, 1, 20_000),
    ],
)
def test_the_scheme_has_no_visible_bias_even_where_it_reaches_the_boundary(sigma, dt, paths):
    ends = simulate("ckls", CKLS | {"sigma": sigma}, 1, dt, x0=0.04, paths=paths, seed=1)[:, 1]
    law = cir_law(0.892, 0.09, sigma, 0.04, dt)
    assert_follows(ends, law)
    assert ends.mean() == pytest.approx(law.mean(), abs=3.5 * law.std() / np.sqrt(len(ends)))


@pytest.mark.parametrize(
    ("model", "params", "law"),
    [
        ("vasicek", VASICEK, stats.norm(0.0891, 0.0468 / np.sqrt(1.716))),
        ("cir", [1, 2, 1], stats.gamma(4, scale=0.5)),
        ("igbm", [1, 2, 1], stats.invgamma(3, scale=4)),
        ("jacobi", [1.5, 0.4, 0.5], stats.beta(4.8, 7.2)),
        ("jacobi", [0.525, 1 / 21, 0.5**0.5], stats.beta(0.1, 2)),
        ("pearson", [1, 0, 0.25, 0, 1], stats.t(5, scale=np.sqrt(0.8))),
    ],
)
def test_paths_start_in_the_stationary_law_and_stay_there(model, params, law):
    paths = simulate(model, params, 2, 0.5, paths=20_000, seed=2)
    assert_follows(paths[:, 0], law)
    assert_follows(paths[:, 2], law)


@pytest.mark.parametrize(("model", "params"), [("cir", CIR), ("ckls", CKLS)])
def test_seeds_follow_numpy_and_threads_do_not_matter(model, params):
    def draw(seed, threads=None):
        return simulate(model, params, 5, 0.1, paths=700, seed=seed, threads=threads)

    random = np.random.default_rng(3)
    assert np.array_equal(draw(3, 1), draw(3, 4))
    assert np.array_equal(draw(3), draw(random))
    assert not np.isin(draw(3), draw(random)).any()
    assert simulate(model, params, 5, 0.1).shape == (6,)
    assert simulate(model, params, 0, 0.1, x0=[1, 2], paths=2).tolist() == [[1], [2]]


def test_paths_are_reflected_at_both_ends():
    ends = simulate("jacobi", [1, 0.5, 1.3], 1, 1, x0=0.9, paths=500, seed=0)[:, 1]
    assert ends.mean() == pytest.approx(0.5 + 0.4 / np.e, abs=3 * ends.std() / np.sqrt(500))
    assert ends.min() < 0.001 < 0.999 < ends.max()


@pytest.mark.parametrize(("model", "sigma"), [("cir", 0.18), ("ckls", 0.18), ("ckls", 0.8)])
def test_a_path_may_start_on_a_boundary_that_it_leaves(model, sigma):
    params = (CKLS if model == "ckls" else CIR) | {"sigma": sigma}
    paths = simulate(model, params, 1, 0.5, x0=0, paths=3000, seed=0)
    assert not paths[:, 0].any()
    assert_follows(paths[:, 1], cir_law(0.892, 0.09, sigma, 1e-300, 0.5))


@pytest.mark.parametrize("rho", [0.5, 0.8])
def test_absorbed_paths_can_be_kept(rho):
    paths = simulate("cev", [0, 1, rho], 3, 1, x0=1, paths=10_000, seed=0, boundary="absorb")
    chance = stats.gamma(0.5 / (1 - rho)).sf(1 / (6 * (1 - rho) ** 2))
    assert (paths[:, -1] == 0).mean() == pytest.approx(chance, abs=3 * np.sqrt(chance * (1 - chance) / 10_000))
    assert not paths[paths[:, 1] == 0, 2:].any()


def test_either_end_may_absorb():
    neutral = Model("0", "s*sqrt(x*(1 - x))", domain=(0, 1))
    ends = simulate(neutral, [1], 20, 1.0, x0=0.3, paths=4000, seed=1, boundary="absorb")[:, -1]
    assert (set(ends), ends.mean()) == ({0, 1}, pytest.approx(0.3, abs=0.022))


def test_walls_may_depend_on_parameters():
    shifted = simulate(Model("k*(m - x)", "s*sqrt(x + c)"), [0.5, 0.005, 0.2, 0.015], 1, 1, paths=5000, seed=0)
    assert_follows(shifted[:, 1], stats.gamma(0.5, -0.015, 0.04))
    well = simulate(Model("-k*tan((x - m)/b)", "s"), [0.2, 7, 0.5, 0.2**0.5], 1, 1, paths=5000, seed=0)
    assert_follows(np.sin((well[:, 1] - 7) / 0.5), stats.uniform(-1, 2))


def test_a_boundary_that_turns_paths_back_only_very_near_it_acts_as_a_reflecting_one():
    def ends(am1):
        return simulate("ait_sahalia", [am1, 0, -0.3, -1, 0.05, 0.1], 1, 1, x0=0.01, paths=2000, seed=0)[:, 1]

    assert stats.ks_2samp(ends(1e-12), ends(0), method="asymp").pvalue > 0.002


def test_a_long_path_is_continuous_across_its_tiles():
    x = simulate("vasicek", [0.01, 0, 1], 100_000, 0.01, x0=50, seed=0)
    assert np.abs(np.diff(x)).max() < 0.6


def test_every_tier_takes_the_same_path(monkeypatch):
    paths = []
    for tier in ("compiled", "interpreter"):
        monkeypatch.setenv("AMLE_KERNELS", tier)
        paths.append(simulate("ckls", CKLS, 20, 0.1, paths=3, seed=0))
    assert np.array_equal(*paths)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "cause"),
    [
        (("gbm", [0.1, 0.2], 5, 1), {}, ModelError, "no stationary law.*x0"),
        (("gbm", [9, 0.2], 500, 1), {"x0": 1}, ModelError, "overflows"),
        (("cev", [-1, 2, 0.7], 50, 1), {"x0": 0.1, "seed": 0}, ModelError, 'absorbed at 0.*boundary="absorb"'),
        (("logistic", [1, 1, 1], 5, 1), {"x0": 0}, DataError, "outside the domain"),
        (("cir", CIR, 5, 1), {"boundary": "reflect"}, ModelError, "boundary must be"),
        (("double_well", [1, -5, 1], 50, 1), {"x0": 2, "seed": 0}, ModelError, "explodes"),
        ((Model("k*(a - x)", "s", domain=(0, None)), [1, 0.1, 5], 50, 1), {"x0": 1, "seed": 0}, ModelError, "leaves"),
        (("cir", CIR | {"sigma": -1}, 5, 1), {"x0": 1}, ModelError, "not positive"),
        (("cir", CIR, 5, 1), {"x0": -1}, DataError, "outside the domain"),
        (("cir", CIR, 2.5, 1), {}, DataError, "n must be"),
        (("cir", CIR, 5, -1), {}, DataError, "dt must be"),
        (("cir", CIR, 5, 1), {"seed": -1}, DataError, "seed"),
    ],
)
def test_what_cannot_be_simulated_is_an_error(arguments, options, error, cause):
    with pytest.raises(error, match=cause):
        amle.simulate(*arguments, **options)
