"""Compiling, caching and falling back, each in a process of its own."""

import os
import time

import pytest
from support import run_python, start_python

import amle

DENSITY = """
import sys, amle
print(amle.logpdf(amle.Model("mykappa*(myalpha - x)/2", "s"), [2, 2, 3], 0, 1, 0.1), "sympy" in sys.modules)
"""


def assert_right(output, compiled):
    value, imported_sympy = output.split()
    assert float(value) == pytest.approx(amle.logpdf("vasicek", [1, 2, 3], 0, 1, 0.1), rel=1e-13)
    assert imported_sympy == str(compiled)


def test_a_kernel_is_compiled_once_and_again_when_damaged(tmp_path):
    racers = [start_python(DENSITY, AMLE_CACHE_DIR=str(tmp_path)) for _ in range(3)]
    assert len({racer.communicate(timeout=200)[0].split()[0] for racer in racers}) == 1
    [entry] = tmp_path.iterdir()
    assert b"mykappa" not in entry.read_bytes()
    assert_right(run_python(DENSITY, AMLE_CACHE_DIR=str(tmp_path)), compiled=False)
    entry.write_bytes(entry.read_bytes()[:5000])
    assert_right(run_python(DENSITY, AMLE_CACHE_DIR=str(tmp_path)), compiled=True)


def test_a_slow_compile_says_so_and_a_kill_leaves_no_entry(tmp_path):
    slow = tmp_path / "slow-cc"
    slow.write_text('#!/bin/sh\n[ "$1" = --version ] || exec sleep 8\n')
    slow.chmod(0o755)
    cache = tmp_path / "cache"
    process = start_python(DENSITY, AMLE_CACHE_DIR=str(cache), CC=str(slow))
    assert "compiling this model's value kernel" in process.stderr.readline()
    process.kill()
    process.communicate()
    [abandoned] = cache.iterdir()
    os.utime(abandoned, (time.time() - 2 * 86400,) * 2)
    assert_right(run_python(DENSITY, AMLE_CACHE_DIR=str(cache)), compiled=True)
    assert [entry.suffix for entry in cache.iterdir()] == [".so"]


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()  # unlike permissions, this stops root too
    assert_right(
        run_python(DENSITY, AMLE_CACHE_DIR=str(tmp_path / "file" / "cache"), PYTHONWARNINGS="error"), compiled=True
    )


@pytest.mark.parametrize("environment", [{"PATH": "", "CC": ""}, {"CC": "false"}], ids=["absent", "broken"])
def test_without_a_compiler_numpy_gives_the_same_fit_and_one_warning(tmp_path, environment):
    code = """
import warnings, amle
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    result = amle.fit(amle.Model("k*(a - x)", "s*x^(2*r)", domain=(0, None)), amle.load_example())
assert len(caught) == 1 and "NumPy" in str(caught[0].message), caught
print(*result.params)
"""
    output = run_python(code, AMLE_CACHE_DIR=str(tmp_path), **environment)
    expected = amle.fit("ckls", amle.load_example()).params * [1, 1, 1, 0.5]
    assert list(map(float, output.split())) == pytest.approx(expected.tolist(), rel=1e-7)


def test_prebuilt_models_need_neither_sympy_nor_a_compiler(tmp_path):
    code = """
import sys, amle
for model in ("vasicek", "cir", "ckls", "gbm", "cev", "three_halves"):
    amle.fit(model, amle.load_example()[:"2007"]).summary()
print("sympy" in sys.modules)
"""
    assert run_python(code, AMLE_CACHE_DIR=str(tmp_path), PATH="", CC="", PYTHONWARNINGS="error") == "False\n"
