"""Gaussian pseudo-likelihoods, and the least-squares sums of Euler's that give start values."""

import math

import sympy

from amle._codegen.derivatives import Differentiator, upper_triangle
from amle._codegen.graph import Graph, Program, Value
from amle._densities.diffusion import Diffusion
from amle._densities.expansion import LOG_TWO_PI


def log_normal(deviation: Value, variance: Value) -> Value:
    return (LOG_TWO_PI + variance.through("log")) * -0.5 + deviation**2 * (-0.5 / variance)


def log_density(model: Diffusion, graph: Graph, method: str) -> Value:
    at, x, dt = model.at(graph, graph.x0), model.x, graph.dt
    mu, sigma = model.drift, model.diffusion
    move = graph.x1 - graph.x0

    def generator(function: sympy.Expr) -> sympy.Expr:
        return mu * function.diff(x) + sigma**2 * function.diff(x, 2) / 2

    # The mean of the move, and its variance in units of σ²·dt.
    if method == "euler":
        mean, spread = at(mu) * dt, graph.constant(1)
    elif method == "kessler":
        correction = at(generator(mu)) * (dt**2 / 2)
        mean = at(mu) * dt + correction
        second_order = at(sigma**2 * mu.diff(x) + generator(sigma**2) / 2) * dt**2
        spread = 1 + (second_order - correction * (mean + at(mu) * dt)) / (at(sigma**2) * dt)
    else:
        growth = at(mu.diff(x)) * dt
        first = growth.through("exp_moment_0")
        second = first - growth.through("exp_moment_1")
        mean = at(mu) * dt * first + at(sigma**2 * mu.diff(x, 2) / 2) * dt**2 * second
        spread = (2 * growth).through("exp_moment_0")
    density = log_normal((move - mean) * at(1 / sigma), dt * spread) - at(sigma).through("log")
    return graph.where(spread, density, -math.inf) if method == "kessler" else density


def scoring(model: Diffusion, graph: Graph) -> Program:
    """Euler's log-likelihood, the sum of squared standardised moves, and then for the drift and the
    diffusion in turn the score and the expected information; last, Σ∇log σ."""
    at, dt = model.at(graph, graph.x0), graph.dt
    drift, precision = at(model.drift), at(1 / model.diffusion)
    log_sigma = at(model.diffusion).through("log")
    if model.power_law is not None and model.lower >= 0:
        [(exponent, _, coefficient)] = model.power_law.flat()
        log_sigma = at(coefficient).through("log") + at(exponent) * graph.x0.through("log")
    residual = (graph.x1 - graph.x0 - drift * dt) * precision
    square = residual**2 / dt
    value = (LOG_TWO_PI + dt.through("log") + square) * -0.5 - log_sigma

    differentiator = Differentiator(graph)
    of_drift = [slope * precision for slope in differentiator.scores(drift)]
    of_sigma = differentiator.scores(log_sigma)
    pairs = upper_triangle(len(graph.theta))
    sums = [value, square]
    sums += [slope * residual for slope in of_drift] + [of_drift[i] * dt * of_drift[j] for i, j in pairs]
    sums += [slope * (square - 1) for slope in of_sigma] + [of_sigma[i] * 2 * of_sigma[j] for i, j in pairs]
    return Program([], [graph.total(term) for term in sums + of_sigma])
