import copy
import multiprocessing
import pickle
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from support import CIR, start_python

import amle
from amle import DataError, Likelihood, ModelError


def test_the_methods_agree_with_each_other_and_with_logpdf(path):
    likelihood = Likelihood("cir", path, 1 / 12)
    value, score, hessian = likelihood.evaluate(CIR)
    assert value == pytest.approx(amle.logpdf("cir", CIR, path[:-1], path[1:], 1 / 12).sum(), rel=1e-13)
    assert likelihood.loglike(pd.Series(CIR)[::-1]) == pytest.approx(value, rel=1e-13)
    assert likelihood.score(list(CIR.values())) == pytest.approx(score, rel=1e-10)
    assert likelihood.score_obs(CIR).shape == (600, 3)
    assert likelihood.score_obs(CIR).sum(axis=0) == pytest.approx(score, rel=1e-10)
    assert np.array_equal(likelihood.hessian(CIR), hessian.T)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
@pytest.mark.parametrize("model", ["cir", "ckls"])
def test_a_copy_gives_the_same_bits(path, copied, model):
    likelihood, theta = Likelihood(model, path, 1 / 12), CIR | ({"rho": 0.5} if model == "ckls" else {})
    before = copied(likelihood)
    expected = likelihood.loglike(theta), likelihood.hessian(theta).tolist()
    for each in (before, copied(likelihood)):
        assert (each.loglike(theta), each.hessian(theta).tolist()) == expected


@pytest.mark.parametrize(("value", "cause"), [(np.inf, "infinite"), (-np.inf, "infinite"), (0, "not positive")])
def test_a_bad_value_is_found_in_any_place(path, value, cause):
    for place in range(19):
        x = path[:19].copy()
        x[place] = value
        with pytest.raises(DataError, match=f"{cause}.*position {place}"):
            Likelihood("cir", x, 1 / 12)
        assert f"position {place}" in amle.fit_many("cir", [x, x], 1 / 12).message[1]


def test_a_missing_value_is_found_in_any_place(path):
    for place in range(1, 18):
        x, steps = path[:19].copy(), np.ones(17)
        x[place], steps[place - 1] = np.nan, 2
        expected = Likelihood("cir", np.delete(x, place), steps / 12).loglike(CIR)
        assert Likelihood("cir", x, 1 / 12).loglike(CIR) == pytest.approx(expected, rel=1e-13)


def test_logpdf_broadcasts():
    values = amle.logpdf("cir", CIR, [[0.08], [0.09]], [0.07, 0.08, 0.1], [0.1, 0.2, 0.3])
    assert values.shape == (2, 3)
    assert values[1, 2] == amle.logpdf("cir", CIR, 0.09, 0.1, 0.3)
    assert amle.logpdf("cir", CIR, [], 0.1, 0.1).shape == (0,)


def test_every_kind_of_array_works():
    whole = np.array([5, 6, 4, 5, 7, 6])
    expected = Likelihood("cir", whole.astype(float), 0.25).loglike([1, 5, 1])
    kinds = [
        whole,
        whole.tolist(),
        whole.astype(np.float32),
        whole.astype(">f8"),
        np.repeat(whole, 2).astype(float)[::2],
        whole[:, None],
        pd.Series(whole, dtype="Int64"),
        pd.DataFrame({"r": whole}),
    ]
    assert [Likelihood("cir", data, Fraction(1, 4)).loglike([1, 5, 1]) for data in kinds] == [expected] * len(kinds)


def test_a_missed_observation_lengthens_its_transition():
    expected = Likelihood("cir", [0.08, 0.09, 0.07], [0.3, 0.1]).loglike(CIR)
    holed = np.array([np.nan, 0.08, np.nan, np.nan, 0.09, 0.07, np.nan])
    kinds = [holed, np.ma.masked_equal(np.nan_to_num(holed), 0), pd.Series(holed).astype("Float64")]
    for data in kinds:
        assert Likelihood("cir", data, 0.1).loglike(CIR) == pytest.approx(expected, rel=1e-14)
    assert Likelihood("cir", holed, [9, 0.05, 0.2, 0.05, 0.1, 9]).loglike(CIR) == pytest.approx(expected, rel=1e-14)


GOOD = [0.05, 0.06, 0.04, 0.05, 0.07, 0.06]


@pytest.mark.parametrize(
    ("data", "dt", "cause"),
    [
        ([*GOOD, 0, 0.1], 1, "One value is not positive.*position 6.*real line"),
        ([np.nan, *GOOD, -1, -2], 1, "Two values.*position 7"),
        ([*GOOD, np.inf], 1, "infinite.*position 6"),
        ([0.05] * 9, 1, "constant"),
        (GOOD[:3], 1, "Too few observations"),
        ([], 1, "Too few observations"),
        ([np.nan] * 9, 1, "Too few observations"),
        (GOOD, None, "dt is missing"),
        (GOOD, 0, "dt must be positive"),
        (GOOD, np.nan, "dt must be positive"),
        (GOOD, [1, 1, -1, 1, 1], "dt must be positive.*position 2"),
        (GOOD, [1] * 6, "dt has the wrong shape.*5 transitions"),
        (GOOD, "1/12", "dt must be numbers"),
        (GOOD, np.timedelta64(1, "D"), "dt must be real"),
        ([GOOD, GOOD], 1, "wrong shape.*fit_many"),
        ([GOOD, [1]], 1, "wrong shape"),
        (0.05, 1, "wrong shape"),
        (pd.DataFrame({"a": GOOD, "b": GOOD}), 1, r"columns \(a, b\)"),
        ([*GOOD, "n/a"], 1, "'n/a' at position 6"),
        (np.array(GOOD) + 0j, 1, "real numbers"),
        ("rates.csv", 1, "read_series"),
    ],
)
def test_bad_data_is_refused_with_cause_and_place(data, dt, cause):
    with pytest.raises(DataError, match=cause):
        amle.fit("cir", data, dt)


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ([1, 2], "3 values in the order"),
        ({"kappa": 1, "alpha": 1}, "no value for sigma"),
        (CIR | {"rho": 1}, "names rho"),
        (CIR | {"alpha": np.nan}, "alpha must be a finite"),
        (CIR | {"sigma": -0.1}, "diffusion.*not positive at x = 0.05"),
        (CIR | {"sigma": 0}, "diffusion.*not positive"),
    ],
)
def test_bad_parameters_are_refused(params, cause):
    with pytest.raises(ModelError, match=cause):
        Likelihood("cir", GOOD, 0.1).evaluate(params)
    with pytest.raises(ModelError, match=cause):
        amle.logpdf("cir", params, 0.05, 0.06, 0.1)


def test_a_sum_that_is_not_positive_is_minus_infinity_and_has_no_derivatives():
    likelihood = Likelihood("cir", [0.09, 0.004, 0.008], 0.25, order=1)
    assert likelihood.loglike(CIR) == -np.inf
    with pytest.warns(amle.ApproximationWarning, match="log_expansion"):
        assert np.isnan(likelihood.score(CIR)).all()
    with pytest.warns(amle.ApproximationWarning):
        assert np.isnan(likelihood.score_obs(CIR)[1]).all()


@pytest.fixture(scope="module")
def long_path():
    return amle.simulate("cir", CIR, 300_001, 1 / 252, seed=3)


def fingerprint(model, data, threads):
    result = amle.fit(model, data, 1 / 252, threads=threads)
    return result.params.to_numpy().tobytes(), result.llf, result.cov_params().to_numpy().tobytes()


@pytest.mark.parametrize("model", ["cir", "ckls"])
def test_any_number_of_threads_gives_the_same_bits(long_path, model):
    assert len({fingerprint(model, long_path, threads) for threads in (1, 2, 3, 16)}) == 1


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_fitting_works_after_a_fork(long_path):
    expected = fingerprint("cir", long_path, 4)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fingerprint, ("cir", long_path, 4)).get(60) == expected


def test_concurrent_fits_from_python_threads(long_path):
    fresh = amle.Model("k*(a - x)*1.25", "s*sqrt(x)", domain=(0, None))  # derived while the threads race
    jobs = [(model, long_path[start:], 2) for start in range(4) for model in (fresh, "ckls")]
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda job: fingerprint(*job), jobs))
    assert together == [fingerprint(*job) for job in jobs]


def test_ctrl_c_stops_a_pass_that_would_take_minutes():
    process = start_python(
        "import amle, numpy, signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "likelihood = amle.Likelihood('ckls', numpy.tile([1e-6, 1e3], 10**7), 1, order=3, method='log_expansion')\n"
        "print(flush=True)\n"
        "likelihood.evaluate([1, 1, 1, 1.5])"
    )
    try:
        process.stdout.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=15)[1]
    finally:
        process.kill()
