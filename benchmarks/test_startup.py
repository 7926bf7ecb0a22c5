"""What a user waits for the first time: compiles, the cache and the command line."""

import os
import subprocess
import sys

TIMED = """
import time, amle
x = amle.simulate("cir", [0.892, 0.09, 0.1817], 2000, 1 / 12, seed=1)
start = time.perf_counter()
{}
print(time.perf_counter() - start)
"""


def in_new_process(statement, cache):
    environment = os.environ | {"AMLE_CACHE_DIR": str(cache)}
    return float(subprocess.check_output([sys.executable, "-c", TIMED.format(statement)], env=environment))


def test_a_new_model(report, tmp_path):
    fit = 'assert amle.fit(amle.Model("k*tanh(a - x)", "s*x^r", domain=(0, None)), x, 1 / 12).reliable'
    report("A new four-parameter model: formula to first fit", in_new_process(fit, tmp_path), " s", "≤ 15")
    report("The same fit in a new process, from the cache", in_new_process(fit, tmp_path), " s", "≤ 1")


def test_order_six_of_ckls(report, tmp_path):
    fit = 'amle.fit("ckls", x, 1 / 12, order=6)'
    report("CKLS at order 6: first fit, with all its compiles", in_new_process(fit, tmp_path), " s", "≤ 60")


def test_the_command_line(race, report):
    def python(*arguments):
        return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    own, imports = race(
        python("-m", "amle", "fit", "--example", "--model", "cir"), python("-c", "import pandas, scipy.optimize"), 5
    )
    report("`amle fit --example`: time over importing pandas and `scipy.optimize`", own / imports, "×", "≤ 1.5")
