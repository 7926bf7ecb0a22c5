"""What amle is timed against."""

import contextlib
import io
import math
import warnings

import numpy as np

CIR = np.array([0.892, 0.09, 0.1817])
DAY = 1 / 252


def cir_loglike(theta, x, dt, xp=np):
    """Order 2, vectorised by hand: one root and two logarithms for each observation, and A2 telescoped."""
    kappa, alpha, sigma = theta
    pull, slope = 2 * kappa * alpha / sigma**2 - 0.5, -kappa / 2
    a, b, c = -slope * (pull + 0.5), -(slope**2) / 2, pull * (1 - pull) / 2
    y = xp.sqrt(x) * (2 / sigma)
    product, move = y[:-1] * y[1:], y[1:] - y[:-1]
    square, inverse = move * move, 1 / product
    c1 = a + b * (square / 3 + product) + c * inverse
    c2 = c1 * c1 + b / 3 + c * inverse * inverse
    a1 = -square.sum() / (2 * dt) - xp.log(y[1:]).sum() - len(move) * xp.log(sigma**2 / 2)
    a2 = pull * xp.log(y[-1] / y[0]) + slope / 2 * (y[-1] ** 2 - y[0] ** 2)
    a3 = xp.log(1 + dt * c1 + dt**2 / 2 * c2).sum()
    return a1 + a2 + a3 - len(move) / 2 * math.log(2 * math.pi * dt)


def jax_evaluate(x, dt):
    """Value, gradient and Hessian from one compiled function, with the data already on the device."""
    import jax

    jax.config.update("jax_enable_x64", True)

    def loglike(theta, data):
        return cir_loglike(theta, data, dt, jax.numpy)

    compiled = jax.jit(lambda *both: (*jax.value_and_grad(loglike)(*both), jax.hessian(loglike)(*both)))
    data = jax.numpy.asarray(x)
    return lambda theta: jax.block_until_ready(compiled(theta, data))


def pymle_fit(x, dt, density="AitSahalia", tuned=False):
    """From a start near the truth. ``tuned`` swaps its default optimiser for L-BFGS-B."""
    from pymle.core import TransitionDensity
    from pymle.fit.AnalyticalMLE import AnalyticalMLE
    from pymle.fit.Minimizer import ScipyMinimizer
    from pymle.models import CIR as Model

    minimizer = ScipyMinimizer("L-BFGS-B", 1e-12, {"maxiter": 250}) if tuned else ScipyMinimizer()
    bounds, transition = [(0.01, 10), (0.001, 1), (0.01, 1)], getattr(TransitionDensity, f"{density}Density")(Model())
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return AnalyticalMLE(x, bounds, dt, transition, minimizer).estimate_params(np.array([1, 0.1, 0.2])).params


def pymle_ctmc_fit(x, dt, states=400):
    """CKLS by a Markov chain on a grid, from a start near the estimate. Its drift is a + b·x."""
    from pymle.ctmc.CTMCEstimator import CTMCEstimator
    from pymle.ctmc.Generator1D import Generator1D
    from pymle.ctmc.StateSpace import StateSpace
    from pymle.models import CKLS

    space = StateSpace.from_sample(sample=x, is_positive=True, N_states=states)
    binned, index = space.bin_path(x)
    generator = Generator1D(model=CKLS())
    generator.states = space.states
    bounds = [(0.001, 1), (-5, 5), (0.1, 10), (0.1, 2)]
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        estimator = CTMCEstimator(binned_sample=binned, s_index=index, dt=dt, generator=generator, param_bounds=bounds)
        a, b, sigma, rho = estimator.estimate_params(np.array([0.06, -1, 2, 1])).params
    return np.array([-b, -a / b, sigma, rho])
