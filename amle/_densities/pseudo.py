"""Gaussian pseudo-likelihoods, and the least-squares sums of Euler's that give start values."""

import math

from amle._codegen.derivatives import Differentiator, slope, upper_triangle
from amle._codegen.graph import Value
from amle._densities.diffusion import Diffusion
from amle._densities.expansion import LOG_TWO_PI
from amle._densities.move import MoveGraph
from amle._densities.request import AVERAGED, MIDWAY
from amle._modelling.nodes import GLANCES


def log_normal(deviation: Value, variance: Value) -> Value:
    return (LOG_TWO_PI + variance.through("log")) * -0.5 + deviation**2 * (-0.5 / variance)


def log_density(model: Diffusion, graph: MoveGraph, method: str) -> Value:
    at, x, dt = model.at(graph, graph.x0), graph.x0, graph.dt
    mu, move = at(model.drift), graph.x1 - graph.x0

    def in_time(value: Value) -> Value:
        return slope(value, graph.named["t"]) if model.has_time else graph.zero

    # The mean of the move, and its variance in units of σ²·dt.
    mean, spread = mu * dt, graph.constant(1)
    if method != "euler":
        variance, mu_slope = at(model.diffusion**2), slope(mu, x)
        bend = variance * slope(mu_slope, x) / 2 + in_time(mu)
    if method == "kessler":
        correction = (mu * mu_slope + bend) * (dt**2 / 2)
        variance_slope = slope(variance, x)
        variance_drift = mu * variance_slope + variance * slope(variance_slope, x) / 2 + in_time(variance)
        second_order = (variance * mu_slope + variance_drift / 2) * dt**2
        mean, spread = mean + correction, 1 + (second_order - correction * (2 * mean + correction)) / (variance * dt)
    elif method == "shoji_ozaki":
        growth = mu_slope * dt
        first = growth.through("exp_moment_0")
        second = first - growth.through("exp_moment_1")
        mean, spread = mean * first + bend * dt**2 * second, (2 * growth).through("exp_moment_0")
    density = log_normal((move - mean) * at(1 / model.diffusion), dt * spread) - at(model.diffusion).through("log")
    return graph.where(spread, density, -math.inf) if method == "kessler" else density


def scoring(model: Diffusion, graph: MoveGraph, form: int) -> list[Value]:
    """Euler's log-likelihood, the sum of squared standardised moves, and then for the drift and the
    diffusion in turn the score and the expected information; last, Σ∇log σ."""
    state = (graph.x0 + graph.x1) / 2 if form & MIDWAY else graph.x0
    at, dt = model.at(graph, state), graph.dt
    drift, precision = model.at(graph, graph.x0)(model.drift), at(1 / model.diffusion)
    log_sigma = at(model.diffusion).through("log")
    if form & AVERAGED:
        times = [graph.named["t"] + dt * ((k + 0.5) / GLANCES) for k in range(GLANCES)]
        drift = graph.sum(model.at(graph, graph.x0, t)(model.drift) for t in times) / GLANCES
        variance = graph.sum(model.at(graph, state, t)(model.diffusion) ** 2 for t in times) / GLANCES
        precision, log_sigma = 1 / variance.through("sqrt"), variance.through("log") / 2
        log_sigma += graph.where(at(model.diffusion), 0, math.nan)
    elif model.power_law is not None and model.lower >= 0:
        [(exponent, _, coefficient)] = model.power_law.flat()
        log_sigma = at(coefficient).through("log") + at(exponent) * state.through("log")
    residual = (graph.x1 - graph.x0 - drift * dt) * precision
    square = residual**2 / dt
    value = (LOG_TWO_PI + dt.through("log") + square) * -0.5 - log_sigma

    differentiator = Differentiator(graph)
    of_drift = [each * precision for each in differentiator.scores(drift)]
    of_sigma = differentiator.scores(log_sigma)
    pairs = upper_triangle(len(graph.theta))
    sums = [value, square]
    sums += [each * residual for each in of_drift] + [of_drift[i] * dt * of_drift[j] for i, j in pairs]
    sums += [each * (square - 1) for each in of_sigma] + [of_sigma[i] * 2 * of_sigma[j] for i, j in pairs]
    return [graph.total(term) for term in sums + of_sigma]
