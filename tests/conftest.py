import os
import shutil
import tempfile

import pytest

import amle


def pytest_configure(config):
    """One empty cache for the run, which its workers and subprocesses share."""
    os.environ["MPLBACKEND"] = "Agg"
    if not hasattr(config, "workerinput") and "AMLE_CACHE_DIR" not in os.environ:
        folder = os.environ["AMLE_CACHE_DIR"] = tempfile.mkdtemp(prefix="amle-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def on_numpy(monkeypatch):
    """For tests of many models whose point is not the compiled code: they need not wait for the compiler."""
    monkeypatch.setenv("AMLE_KERNELS", "numpy")


@pytest.fixture(scope="session")
def path():
    """A monthly CIR series."""
    values = amle.simulate("cir", [0.892, 0.09, 0.1817], 600, 1 / 12, seed=1)
    values.flags.writeable = False
    return values
