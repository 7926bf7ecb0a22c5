import gc
import os
import shutil
import tempfile

import pytest

import amle
from amle._kernels import loader


def pytest_configure(config):
    """One empty cache for the run, which its workers and subprocesses share."""
    os.environ["MPLBACKEND"] = "Agg"
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads spin, and the workers fill the cores already
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or every subprocess compiles the package anew
    if not hasattr(config, "workerinput") and "AMLE_CACHE_DIR" not in os.environ:
        folder = os.environ["AMLE_CACHE_DIR"] = tempfile.mkdtemp(prefix="amle-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_collection_finish():
    gc.freeze()  # the imports and the collected tests would be scanned in every full collection


@pytest.fixture
def new_process(monkeypatch, tmp_path):
    """An empty cache and no kernel in memory. Calling it forgets the kernels again, as a new process would."""
    monkeypatch.setenv("AMLE_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("AMLE_KERNELS", raising=False)
    monkeypatch.setattr(loader, "_state", loader._State())
    return lambda: setattr(loader, "_state", loader._State())


class CountingCompiler:
    def __init__(self, folder):
        self.script, self.log = folder / "counting-cc", folder / "compiles"
        self.log.touch()
        self.behave('exec cc "$@"')

    def behave(self, command):
        lines = ["#!/bin/sh", 'case "$*" in *--version) exec cc "$@";; esac', f"echo >> {self.log}", command]
        self.script.write_text("\n".join(lines))
        self.script.chmod(0o755)

    def runs(self):
        return len(self.log.read_text())


@pytest.fixture
def compiler(new_process, monkeypatch, tmp_path):
    counting = CountingCompiler(tmp_path)
    monkeypatch.setenv("CC", str(counting.script))
    return counting


@pytest.fixture(scope="session")
def path():
    """A monthly CIR series."""
    values = amle.simulate("cir", [0.892, 0.09, 0.1817], 600, 1 / 12, seed=1)
    values.flags.writeable = False
    return values
