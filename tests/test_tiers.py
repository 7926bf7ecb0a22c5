"""When a kernel is interpreted and when it is compiled, and what goes wrong with compilers."""

import os
import platform
import signal
import subprocess
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import run_python, start_python

import amle
from amle._kernels import loader, tiers

MODEL = amle.Model("k*(a - x)/2", "s")
THETA = [2, 2, 3]
DENSITY = 'import amle; print(amle.logpdf(amle.Model("k*(a - x)/2", "s"), [2, 2, 3], 0, 1, 0.1))'


def density():
    return amle.logpdf(MODEL, THETA, 0, 1, 0.1)


def is_running(pid):
    status = Path(f"/proc/{pid}/stat")
    return status.exists() and status.read_text().rpartition(")")[2].split()[0] != "Z"


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def busy_likelihood():
    """Each pass takes some hundredths of a second, so a few dozen repay the compiler."""
    return amle.Likelihood(amle.Model("k*(a - x)", "sqrt(b + c*x^2)"), np.tile([0.1, 0.5], 10_000), 0.01)


def test_a_short_fit_compiles_nothing(compiler):
    result = amle.fit(amle.Model("k*(a - x)", "s*x^(2*r)", domain=(0, None)), amle.load_example())
    expected = amle.fit("ckls", amle.load_example()).params * [1, 1, 1, 0.5]
    assert result.params.tolist() == pytest.approx(expected.tolist(), rel=1e-7)
    assert compiler.runs() == 0


def test_work_done_leads_to_compiling_and_changes_no_bit(compiler, busy_likelihood):
    first, passes = busy_likelihood.loglike([1, 1, 1, 1]), 1
    while not compiler.runs():
        assert busy_likelihood.loglike([1, 1, 1, 1]) == first
        passes += 1
        assert passes < 2000
    assert passes > 3


def test_work_foreseen_is_compiled_before_it_starts(compiler):
    amle.Likelihood(MODEL, np.zeros(3 * 10**7), 0.1, order=8).evaluate(THETA)
    assert compiler.runs() == 1


def test_eight_threads_compile_once(compiler, monkeypatch):
    monkeypatch.setenv("AMLE_KERNELS", "compiled")
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(lambda _: density(), range(8)))) == 1
    assert compiler.runs() == 1


@pytest.mark.parametrize(
    ("setting", "runs"), [("interpreter", 0), ("numpy", 0), ("portable", 1), ("portable,auto", 0), ("compiled", 1)]
)
def test_a_tier_can_be_pinned(compiler, monkeypatch, setting, runs):
    monkeypatch.setenv("AMLE_KERNELS", setting)
    assert density() == pytest.approx(amle.logpdf("vasicek", [1, 2, 3], 0, 1, 0.1), rel=1e-13)
    assert compiler.runs() >= 1 if runs else compiler.runs() == 0


@pytest.mark.parametrize("setting", ["fast", "compiled,interpreter"])
def test_an_unknown_setting_is_refused(monkeypatch, setting):
    monkeypatch.setenv("AMLE_KERNELS", setting)
    with pytest.raises(amle.ModelError, match="AMLE_KERNELS"):
        density()


@pytest.mark.parametrize(("name", "cause"), [("false", "false failed"), ("no'such cc", "was not found.*unset CC")])
def test_a_bad_compiler_is_named_once_and_only_when_time_is_lost(
    new_process, monkeypatch, busy_likelihood, name, cause
):
    monkeypatch.setenv("CC", name)
    monkeypatch.setattr(loader, "_REAL_TIME", 0.1)
    amle.fit(MODEL, amle.load_example())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2000):
            if not caught:
                busy_likelihood.loglike([1, 1, 1, 1])
        busy_likelihood.loglike([1, 1, 1, 1])
    [warning] = caught
    with pytest.raises(UserWarning, match=cause):
        raise warning.message


def test_a_compiler_may_have_an_apostrophe_in_its_path(compiler, monkeypatch):
    monkeypatch.setenv("AMLE_KERNELS", "compiled")
    monkeypatch.setenv("CC", f"{compiler.script.rename(compiler.script.with_name(chr(39) + 'cc'))} -DUNUSED")
    density()
    assert compiler.runs() == 1


def test_the_extra_compiler_is_found_by_itself_and_gives_the_same_bits(new_process, monkeypatch, tmp_path):
    pytest.importorskip("ziglang")
    likelihood = amle.Likelihood(amle.Model("k*tanh(a - x)", "s*x^r", domain=(0, None)), amle.load_example())
    interpreted = likelihood.score([1, 4, 0.5, 0.5])
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("AMLE_KERNELS", "compiled")
    assert np.array_equal(likelihood.score([1, 4, 0.5, 0.5]), interpreted)
    assert list((tmp_path / "cache").glob("*.so"))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flags are those of x86")
def test_a_wrapper_that_tunes_for_another_processor_cannot_spoil_the_cache(compiler, monkeypatch, tmp_path):
    compiler.behave('exec cc -march=skylake-avx512 "$@"')
    monkeypatch.setenv("AMLE_KERNELS", "portable")
    density()
    [library] = (tmp_path / "cache").glob("*.so")
    instructions = subprocess.check_output(["objdump", "-d", library], text=True)
    assert "%xmm" in instructions
    assert "%zmm" not in instructions


@pytest.fixture
def hanging(compiler, tmp_path):
    """A compiler whose child never ends, and a function that gives that child's number once it has started."""
    record = tmp_path / "child"
    compiler.behave(f"sleep 300 & echo $! > {record}.new; mv {record}.new {record}; wait")

    def child():
        wait_until(record.exists)
        return int(record.read_text())

    return child


def test_a_compiler_that_hangs_is_stopped(hanging, monkeypatch):
    monkeypatch.setenv("AMLE_KERNELS", "compiled")
    monkeypatch.setattr(tiers, "_LEAST_TIME_LIMIT", 0)
    with pytest.warns(UserWarning, match="did not finish in"):
        value = density()
    assert value == pytest.approx(amle.logpdf("vasicek", [1, 2, 3], 0, 1, 0.1), rel=1e-13)
    wait_until(lambda: not is_running(hanging()))


def test_a_slow_compile_says_so_and_ctrl_c_stops_it(hanging, tmp_path):
    interruptible = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    process = start_python(interruptible + DENSITY, AMLE_KERNELS="compiled")
    assert "compiling a kernel" in process.stderr.readline()
    os.kill(process.pid, signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=10)[1]
    wait_until(lambda: not is_running(hanging()))
    assert [entry.suffix for entry in (tmp_path / "cache").iterdir()] == [".code"]


def test_after_ctrl_c_no_waiting_thread_starts_another_compiler(compiler, monkeypatch):
    compiler.behave("kill -INT $$")
    monkeypatch.setenv("AMLE_KERNELS", "compiled")
    with pytest.raises(KeyboardInterrupt):
        density()
    density()
    assert compiler.runs() == 1


def test_a_library_that_does_not_load_is_blamed_on_the_compiler(compiler, monkeypatch):
    compiler.behave('while [ "$1" != -o ]; do shift; done; echo junk > "$2"')
    monkeypatch.setenv("AMLE_KERNELS", "compiled")
    with pytest.warns(UserWarning, match="compiler made a library that does not load"):
        density()


def test_the_main_models_need_neither_sympy_nor_a_compiler(tmp_path):
    code = """
import sys, amle
for model in ("vasicek", "cir", "ckls", "gbm", "cev", "three_halves"):
    amle.fit(model, amle.load_example()[:"2007"]).summary()
print("sympy" in sys.modules)
"""
    assert run_python(code, AMLE_CACHE_DIR=str(tmp_path), PATH="", CC="false", PYTHONWARNINGS="error") == "False\n"


def test_a_long_default_fit_finds_its_kernels_built_in(compiler, monkeypatch):
    x = amle.simulate("cir", [0.892, 0.09, 0.1817], 50_000, 1 / 252, seed=0)
    monkeypatch.setenv("AMLE_KERNELS", "compiled")
    assert all(amle.fit(model, x, 1 / 252).reliable for model in ("vasicek", "cir", "ckls"))
    assert compiler.runs() == 0
