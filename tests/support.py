"""What several test files share."""

import json
import os
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest

import amle

CIR = {"kappa": 0.892, "alpha": 0.09, "sigma": 0.1817}
VASICEK = {"kappa": 0.858, "alpha": 0.0891, "sigma": 0.0468}
ROOT = Path(__file__).resolve().parents[1]
REAL_DATA = ROOT.parent / "shared" / "data"

needs_real_data = pytest.mark.skipif(not REAL_DATA.is_dir(), reason="the real series in ../shared/data are absent")


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def real_series(name, column=None):
    table = pd.read_csv(REAL_DATA / name, index_col=0, parse_dates=True)
    return table[column or table.columns[0]]


def fed_funds():
    return real_series("FEDFUNDS.csv")["1963":"1998"] / 100


@contextmanager
def unreliable_fits_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", amle.ApproximationWarning)
        warnings.simplefilter("ignore", amle.ConvergenceWarning)
        yield


def distance(result, exact):
    """The largest gap between two fits, in the Hessian standard errors of the second."""
    return ((result.params - exact.params).abs() / np.sqrt(np.diag(exact.cov_params("hessian")))).max()


def precise_cir(kappa, alpha, sigma, x0, x, dt):
    """The exact log density, to mpmath's precision."""
    c, index = 2 * kappa / (sigma**2 * -mpmath.expm1(-kappa * dt)), 2 * kappa * alpha / sigma**2 - 1
    u, v = c * x0 * mpmath.exp(-kappa * dt), c * x
    return mpmath.log(c * (v / u) ** (index / 2) * mpmath.besseli(index, 2 * mpmath.sqrt(u * v))) - u - v


def start_python(code, **environment):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], env=os.environ | environment, **pipes)


def run_python(code, **environment):
    process = start_python(code, **environment)
    output, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    return output


def euler_path(drift, diffusion, x0, dt, n, seed, substeps=10):
    """By a scheme that shares nothing with amle's."""
    h, x, values = dt / substeps, x0, [x0]
    for shocks in (h**0.5 * np.random.default_rng(seed).standard_normal((n, substeps))).tolist():
        for shock in shocks:
            x += drift(x) * h + diffusion(x) * shock
        values.append(x)
    return np.array(values, dtype=float)
