"""How many threads run, and that they run wherever Python does."""

import math

import pytest
from support import run_python

from amle._kernels import threads

VERSION_1 = "cpu,cpuacct/cpu.cfs_"


@pytest.mark.parametrize(
    ("group", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/pod/app", {"pod/cpu.max": "50000 100000", "pod/app/cpu.max": "400000 100000"}, 0.5),
        ("3:cpu,cpuacct:/docker/1", {VERSION_1 + "quota_us": "200000\n", VERSION_1 + "period_us": "100000\n"}, 2),
        ("3:cpu,cpuacct:/", {VERSION_1 + "quota_us": "-1", VERSION_1 + "period_us": "100000"}, math.inf),
    ],
)
def test_a_containers_quota_is_read(tmp_path, group, files, quota):
    written = {"proc/self/cgroup": f"5:memory:/\n{group}\n"} | {f"sys/fs/cgroup/{name}": files[name] for name in files}
    for name, text in written.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert threads.cpu_quota(tmp_path) == quota


def test_the_quota_limits_only_the_default(monkeypatch):
    monkeypatch.setattr(threads, "cpu_quota", lambda: 0.5)
    assert (threads.thread_count(None), threads.thread_count(3)) == (1, 3)


def test_a_fit_may_outlive_the_main_script():
    code = """
import threading, amle
x = amle.simulate("cir", [0.9, 0.09, 0.18], 300_000, 1 / 252, seed=0)
def late():
    threading.main_thread().join()
    print(amle.fit(amle.Model("a - b*x", "s*sqrt(x)"), x, 1 / 252, threads=2).reliable)
threading.Thread(target=late).start()
"""
    assert run_python(code) == "True\n"
