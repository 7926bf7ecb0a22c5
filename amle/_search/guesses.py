"""First guesses of the parameters, from their roles and the scale of the data alone."""

import numpy as np

from amle._arrays import Floats, Integers
from amle._modelling.nodes import parameters
from amle._modelling.roles import roles
from amle._search.problem import Batch, Options

_SEED = 2011  # the guesses are the same in every call, so a fit is reproducible


def needs_a_search(options: Options) -> bool:
    """False if least squares finds the drift, and the diffusion is a scale times a power of x."""
    equation = options.model._equation
    role = roles(equation)
    in_diffusion = set(parameters(equation.diffusion))
    easy = (role.linear - in_diffusion) | (role.exponents - set(parameters(equation.drift))) | {role.scale}
    return any(p not in easy and p not in options.start for p in options.free)


def plain(batch: Batch, series: Integers, options: Options) -> Floats:
    """One guess for each series."""
    role, size = roles(options.model._equation), len(options.model.params)
    low, high = batch.low[series], batch.high[series]
    theta = np.ones((len(series), size))
    for p in range(size):
        if p in role.levels:
            theta[:, p] = (low + high) / 2
        elif p in role.exponents:
            theta[:, p] = 0.5
        elif p in role.linear:
            theta[:, p] = 1 / batch.duration[series]
    for p, value in options.start.items():
        theta[:, p] = value
    return admissible(theta, options)


def scattered(batch: Batch, series: Integers, options: Options, count: int) -> Floats:
    """``count`` guesses for each series, the plain one first, in every unit that a parameter may have."""
    equation, random = options.model._equation, np.random.default_rng(_SEED)
    role = roles(equation)
    theta = np.repeat(plain(batch, series, options)[:, None], count, axis=1)
    low, high = batch.low[series, None], batch.high[series, None]
    spread, magnitude = (high - low) / 4, np.maximum(np.abs(low + high) / 2, (high - low) / 4)
    # Early guesses are positive and near the natural units. Among equally good fits the earliest wins.
    boldness = np.linspace(0, 1, count)
    for p in options.free:
        unit = np.where(random.random(count) < 0.5, spread, magnitude)
        jitter = np.exp(random.standard_normal(count) * 1.5 * np.sqrt(boldness))
        sign = np.where(random.random(count) < 0.5 * boldness, -1, 1)
        powers = random.choice([0, 0, 1, -1, -1, 2, -2], count)
        if p == role.scale or (p in role.linear and p not in parameters(equation.diffusion)):
            continue
        if p in role.exponents:
            guess = np.broadcast_to(random.uniform(-1, 4, count), unit.shape)
        elif p in role.levels:
            within = low + (high - low) * random.random(count)
            guess = np.where(random.random(count) < 0.4, within, sign * jitter * unit ** np.maximum(np.abs(powers), 1))
        else:
            guess = sign * jitter * unit**powers
        if p not in options.start:
            theta[:, 1:, p] = guess[:, 1:]
    return admissible(theta.reshape(-1, theta.shape[2]), options)


def admissible(theta: Floats, options: Options) -> Floats:
    """With the fixed values put in, and whatever is past a bound put inside it."""
    lower, upper = options.lower, options.upper
    if options.model.bounds:
        for bound, outside, inward in ((lower, theta < lower, 1), (upper, theta > upper, -1)):
            margin = 0.01 * np.minimum(np.abs(theta - bound), upper - lower)
            theta = np.where(outside, bound + inward * margin, theta)
    for p, value in options.fixed.items():
        theta[:, p] = value
    return theta
