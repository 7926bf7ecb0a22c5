"""The exact log density of the closed-form family: a Gaussian or a Bessel law for y."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import sympy

from amle._codegen.graph import Operand, Value
from amle._densities.closed_form import log_power_diffusion, transformed_ends
from amle._densities.diffusion import Diffusion, Family
from amle._densities.expansion import LOG_TWO_PI
from amle._densities.forcing import response
from amle._densities.move import MoveGraph
from amle._densities.pseudo import log_normal
from amle._densities.translation import T0, T

# From √(ν² + z²) = 25 up, Debye's series is good to 3e-13 with 10 terms; below, 45 power terms reach 1e-16.
_DEBYE_FROM = 25.0
_DEBYE_TERMS = 10
_POWER_TERMS = 45
_QUICK_FROM, _QUICK_TERMS = 80.0, 6  # good to 1e-13
_FORGOTTEN, _MOST_HALVINGS = 50.0, 8  # so between 25 and 50 e-folds are kept
_FAR_FROM, _FAR_TERMS, _FAR_ERROR = 40.0, 10, 1e-13

# log(I_ν(z)·exp(-z)) from ν and two factors of z, of which the second depends on the data alone.
Bessel = Callable[[Value, Value, Value], Value]


class _Step(NamedTuple):
    """In y = scale·h, for the scale at the start of the move."""

    growth: Value  # the logarithm of the factor on y0
    shift: Value  # the change of y that the slope, and for a Gaussian law the pull, lead to
    variance: Value


def log_density(model: Diffusion, family: Family, graph: MoveGraph, bessel: Bessel | None = None) -> Value:
    start = model.at(graph, graph.x0)
    h0, h1 = transformed_ends(model, family, graph)
    scale, (growth, shift, variance) = start(family.scale), _step(model, family, graph, h0)
    log_diffusion, gap = log_power_diffusion(model, graph), scale * (h1 - h0) - shift
    if not family.radial:
        return log_normal(gap, variance) - log_diffusion

    nu = start(family.pull) - 0.5
    # The boundary reflects for -1 < ν < 0. From -1 down it can only absorb, and that law has the index -ν.
    index = graph.where(nu + 1, nu, -nu)
    log_ratio = start(family.power) * (graph.x1.through("log") - graph.x0.through("log")) - growth
    log_end = start(family.power) * graph.x1.through("log")
    front = (scale / variance).through("log") + log_end + nu * log_ratio - gap**2 * (0.5 / variance)
    scaled = (bessel or _log_scaled_bessel)(index, scale**2 * growth.through("exp") / variance, h0 * h1)
    return front + scaled - log_diffusion


def moments(model: Diffusion, graph: MoveGraph) -> list[Value]:
    """For h, the transform of x without its scale: the log variance of a step, its growth, and either its mean from
    h0 = 0 in standard deviations, or the pull of a radial law."""
    family, start = model.family, model.at(graph, graph.x0)
    assert family is not None
    growth, shift, variance = _step(model, family, graph, graph.zero)
    last = start(family.pull) if family.radial else shift / variance.through("sqrt")
    log_variance = variance.through("log") - 2 * start(family.scale).through("log")
    return [each + graph.where(graph.x0, 0, 0) for each in (log_variance, growth, last)]  # one for each transition


def _step(model: Diffusion, family: Family, graph: MoveGraph, h0: Value) -> _Step:
    start, dt = model.at(graph, graph.x0), graph.dt
    slope, pull = start(family.slope), sympy.S.Zero if family.radial else family.pull
    if not model.has_time:
        is_at_x0 = not family.radial and h0 is not graph.zero
        rate = start(model.unit_drift) if is_at_x0 else start(pull) + start(family.scale) * slope * h0
        growth = slope * dt
        return _Step(growth, rate * (dt * growth.through("exp_moment_0")), dt * (2 * growth).through("exp_moment_0"))
    if not family.slope.has(T) and not family.scale.has(T) and (forced := response(pull, slope, dt, start)) is not None:
        growth = slope * dt
        shift = forced + growth * growth.through("exp_moment_0") * start(family.scale) * h0
        return _Step(growth, shift, dt * (2 * growth).through("exp_moment_0"))
    # The integrals run back in time from the end of the move. After a long gap, only its last stretch matters.
    span = dt
    for _ in range(0 if family.slope.has(T) else _MOST_HALVINGS):
        span = graph.where(-slope * span - _FORGOTTEN, span / 2, span)
    at = model.at(graph, graph.x0, graph.named["t"] + (dt - span * graph.abscissa))
    later_growth = (span * graph.abscissa * graph.running(0, at(family.slope))).through("exp")
    first_scale = family.scale.xreplace({T: T0})
    rate = at(pull * first_scale / family.scale) + at(family.slope) * (start(family.scale) * h0)
    variance = span * graph.integral((later_growth * at(first_scale / family.scale)) ** 2)
    return _Step(dt * graph.integral(at(family.slope)), span * graph.integral(later_growth * rate), variance)


def _log_scaled_bessel(nu: Value, factor: Value, product: Value) -> Value:
    """For any arguments. It never overflows or underflows."""
    graph, z = nu.graph, factor * product
    large = nu**2 + z**2 - _DEBYE_FROM**2
    # The unused branch gets a harmless argument, or its infinities would reach the derivatives.
    debye, power = _debye(nu, graph.where(large, z, _DEBYE_FROM)), _power_series(nu, graph.where(large, 1, z))
    return graph.where(large, debye, power)


def quick_bessel(nu: Value, factor: Value, product: Value) -> Value:
    """At a fifth of the cost, or NaN unless ν or z is large."""
    z = factor * product
    return _debye(nu, z, _QUICK_TERMS) + z.graph.where(nu**2 + z**2 - _QUICK_FROM**2, 0, math.nan)


def far_bessel(nu: Value, factor: Value, product: Value) -> Value:
    """The logarithm of Hankel's series in 1/z, or NaN unless z is far above ν. With even steps, the derivatives of
    such a series need only the totals of the powers."""
    graph, square = nu.graph, nu**2
    # For f = log(I_ν(z)·exp(-z)·√(2πz)), Bessel's equation is f″ + f′² + 2f′ = (ν² - 1/4)/z². f′ = Σ slopes[k]/z^(k+2).
    slopes = [(square - 0.25) / 2]
    for k in range(1, _FAR_TERMS + 2):
        slopes.append((slopes[-1] * (k + 1) - graph.sum(slopes[i] * slopes[k - 2 - i] for i in range(k - 1))) / 2)
    *kept, next_one, last = (each / -k * factor**-k for k, each in enumerate(slopes, 1))
    series = graph.sum(each * product**-k for k, each in enumerate(kept, 1))
    # The terms can vanish, as at ν = 1/2, where their derivatives do not. The floor on z covers that.
    least = _FAR_FROM / factor
    for k, each in enumerate((next_one, last), _FAR_TERMS + 1):
        bound = ((each / _FAR_ERROR) ** 2).through("log") / (2 * k)
        least = graph.where(bound - least.through("log"), bound.through("exp"), least)
    leading = (LOG_TWO_PI + factor.through("log") + product.through("log")) * -0.5
    return leading + series + graph.where(product - least, 0, math.nan)


def _power_series(nu: Value, z: Value) -> Value:
    quarter_square = z**2 / 4
    series = z.graph.constant(1)
    for k in range(_POWER_TERMS, 0, -1):
        series = 1 + quarter_square * series * (1 / (k * (nu + k)))
    return nu * (z / 2).through("log") - (nu + 1).through("log_gamma") + series.through("log") - z


def _debye(nu: Value, z: Value, terms: int = _DEBYE_TERMS) -> Value:
    radius = (nu**2 + z**2).through("sqrt")
    excess = nu**2 / (radius + z)  # radius - z
    series = _horner([_horner(row, nu**2 / radius**2) for row in _debye_coefficients()[: terms + 1]], 1 / radius)
    # ν·log(z/(ν + radius)). A large ν would magnify the rounding of that ratio, so its remainder is added back.
    shortfall = (nu + excess) / z
    ratio = 1 + shortfall
    log_ratio = ratio.through("log") + (shortfall - (ratio - 1)) / ratio
    return excess - nu * log_ratio - (LOG_TWO_PI + radius.through("log")) / 2 + series.through("log")


def _horner(coefficients: list[float] | list[Value], argument: Value) -> Value:
    result = argument.graph.zero
    coefficient: Operand
    for coefficient in coefficients[::-1]:
        result = result * argument + coefficient
    return result


@cache
def _debye_coefficients() -> list[list[float]]:
    """Debye's polynomials u_k(p)/p^k, as coefficients in p²."""
    p = sympy.Symbol("p")
    u, rows = sympy.Poly(1, p, domain=sympy.QQ), []
    for k in range(_DEBYE_TERMS + 1):
        rows.append([float(coefficient) for coefficient in u.all_coeffs()[::-1][k::2]])
        u = u.diff() * (p**2 * (1 - p**2) / 2) + (u * ((1 - 5 * p**2) / 8)).integrate()
    return rows
