"""Ratios within one run, and the table of them on the performance page."""

import operator
import platform
import re
import statistics
import time
from importlib.metadata import version
from pathlib import Path

import pytest

import amle
from amle._kernels import tiers
from amle._kernels.threads import thread_count

PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"
REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
COMPARISONS = {"≥": operator.ge, "≤": operator.le}
rows = []


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


@pytest.fixture
def race(benchmark):
    """The median seconds of a call and of its reference. They take turns, so a noisy machine slows both."""

    def run(call, reference, rounds=9, warm=True):
        if warm:
            call(), reference()
        references = []
        benchmark.pedantic(call, setup=lambda: references.append(seconds(reference)), rounds=rounds)
        return benchmark.stats.stats.median, statistics.median(references)

    return run


@pytest.fixture
def report():
    """Add a row to the table. Its target, such as "≥ 7", shows in the terminal alone, and a miss is no failure."""

    def add(what, value, unit, target=None, detail=""):
        met = target is None or COMPARISONS[target[0]](value, float(target[1:].replace(",", "")))
        figure = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        goal = "" if target is None else f"{target}{unit}{'' if met else ' (missed)'}"
        rows.append((f"| {what} | {figure}{unit} | {detail} |", goal))

    return add


@pytest.fixture(params=["", *[", AVX2"] * (tiers.setting().variant == "avx512")], ids=lambda text: text[2:] or "best")
def variant(request, monkeypatch):
    """The best instruction set, and then AVX2, which many users have. It gives the words for a row's name."""
    if request.param:
        monkeypatch.setenv("AMLE_KERNELS", "avx2,auto")
    return request.param


@pytest.fixture(scope="session")
def daily():
    """10⁷ daily transitions of CIR."""
    return amle.simulate("cir", [0.892, 0.09, 0.1817], 10**7, 1 / 252, seed=0)


def pytest_terminal_summary(terminalreporter, config):
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "jax", "pymle-diffusion"))
    machine = (
        f"{named[1] if named else platform.machine()}, {thread_count(None)} cores, {tiers.setting().variant} kernels"
    )
    heading = [f"{machine}; Python {platform.python_version()}, {versions}.", ""]
    table = "\n".join([*heading, "| Measure | Result | Detail |", "|---|---|---|", *(row for row, _ in rows)])
    terminalreporter.write_line("\n".join([*heading, *(f"{row} {goal}" for row, goal in rows)]))
    if config.args == ["benchmarks"] and not config.option.keyword:  # a partial run leaves the page alone
        before, _, after = PAGE.read_text().split("<!-- table -->")
        PAGE.write_text(f"{before}<!-- table -->\n{table}\n<!-- table -->{after}")
