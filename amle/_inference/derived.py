"""Functions of the estimates, with their standard errors: users' formulas, and the equilibria of the drift."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from amle._arrays import Floats
from amle._errors import ModelError
from amle._inference.fitted import Fitted
from amle._law.equilibria import zeros_of_the_drift
from amle._modelling import formula
from amle._modelling.evaluation import change, evaluate, slope
from amle._modelling.nodes import Node, has_state
from amle._modelling.roles import roles
from amle._search.probes import Probes

_POINTS_ALONG, _MOST_LISTED = 2001, 20
_OF_A_PATH = re.compile(r"\w+\[[^\]]*\]")


def derive(fitted: Fitted, formulas: Mapping[str, Any], critical: float) -> pd.DataFrame:
    if not formulas:
        raise ModelError('Give at least one formula, as in derive(half_life="log(2)/kappa").')
    rows = [_derived(fitted, *_tree(fitted, name, text), name, critical) for name, text in formulas.items()]
    return pd.DataFrame(rows, list(formulas), ["estimate", "se", "lower", "upper"])


def _tree(fitted: Fitted, name: str, text: Any) -> tuple[Node, list[int]]:
    """With its parameters numbered in their order, and the position of each in ``fitted.params``."""
    if not isinstance(text, str):
        raise ModelError(f"The formula for {name} must be a string, not {text!r}.")
    # One path's own parameter, as alpha[b], is no name to the parser.
    aliases = {each: f"of_a_path_{k}" for k, each in enumerate(_OF_A_PATH.findall(text))}
    tree = formula.parse(_OF_A_PATH.sub(lambda found: aliases[found[0]], text), f"formula for {name}")
    written, positions = {alias: each for each, alias in aliases.items()}, {}
    for each in formula.names(tree) + ["x"] * has_state(tree):
        fitted.owner(full := written.get(each, each))  # it raises for a parameter with a value for each path
        if full in fitted.params:
            positions[each] = fitted.params.index(full)
        elif full != "pi":
            known = ", ".join(fitted.params[:_MOST_LISTED])
            raise ModelError(f"The formula for {name} has {full}, but the parameters are {known}.")
    return formula.numbered(tree, list(positions)), list(positions.values())


@np.errstate(invalid="ignore")
def _derived(fitted: Fitted, tree: Node, positions: list[int], name: str, critical: float) -> list[float]:
    theta = fitted.values[positions]
    if not math.isfinite(value := float(evaluate(tree, theta, 0.0))):
        raise ModelError(f"The formula for {name} has no finite value for {fitted.process}.")
    gradient, free = _gradient(tree, theta, 0.0), np.flatnonzero(np.isin(positions, fitted.free))
    if not len(used := free[gradient[free] != 0]):
        return [value, 0.0, value, value]
    matrix = fitted.block(np.array(positions)[used])
    error = math.inf if np.isinf(matrix).any() else float(np.sqrt(gradient[used] @ matrix @ gradient[used]))
    if len(free) != 1 or not 0 < error < math.inf:
        return [value, error, value - critical * error, value + critical * error]
    # Of one parameter: the image of that parameter's interval, which a half-life's skew calls for.
    reach, sides = critical * math.sqrt(matrix[0, 0]), []
    for side in (-1, 1):
        points = np.repeat(theta[:, None], _POINTS_ALONG, axis=1)
        points[used[0]] += np.linspace(0, side * reach, _POINTS_ALONG)
        sides.append(_until_a_break(tree, points, used[0]))
    return [value, error, np.concatenate(sides).min(), np.concatenate(sides).max()]


@np.errstate(all="ignore")
def _until_a_break(tree: Node, points: Floats, position: int) -> Floats:
    """The values up to where the formula ends or has a pole. If they grow without bound there, the last is infinite."""
    values = evaluate(tree, points, np.zeros(points.shape[1]))
    slopes = change(tree, points, np.eye(len(points))[:, position, None], 0.0) * np.diff(points[position])[0]
    # At a pole a value jumps against both its slopes, or the slope turns while it grows.
    jumps = (np.diff(values) * slopes[:-1] < 0) & (np.diff(values) * slopes[1:] < 0)
    steepens = np.append(False, np.abs(slopes[1:-1]) > 1.2 * np.abs(slopes[:-2]))
    breaks = ~np.isfinite(values[1:]) | ((jumps | (slopes[1:] * slopes[:-1] < 0)) & steepens)
    if not breaks.any():
        return values
    last = int(breaks.argmax())
    inside, outside = points[:, last], points[:, last + 1]
    trail = [values[last]]
    for _ in range(40):  # towards the break
        middle = (inside + outside) / 2
        value = float(evaluate(tree, middle, 0.0))
        rise = float(change(tree, middle, outside - inside, 0.0))
        if rise * slopes[last] > 0 and (value - trail[-1]) * slopes[last] >= 0 and math.isfinite(value):
            inside, trail = middle, [*trail, value]
        else:
            outside = middle
    settles = abs(trail[-1] - trail[len(trail) * 3 // 4]) < 0.1 * abs(trail[-1] - trail[0])
    return np.append(values[: last + 1], trail[-1] if settles else np.copysign(np.inf, slopes[last]))


def _gradient(tree: Node, theta: Floats, x: float) -> Floats:
    return change(tree, theta[:, None], np.eye(len(theta)), np.full(len(theta), x))


class Equilibrium(NamedTuple):
    x: float
    stable: bool
    rate: float  # the size of the drift's slope
    x_se: float
    rate_se: float

    def half_lives(self, critical: float) -> tuple[float, float, float]:
        """The estimate, and the interval that the rate's gives."""
        rates = self.rate + np.array([0, critical, -critical]) * np.array([0, self.rate_se, self.rate_se])
        with np.errstate(divide="ignore"):
            estimate, lower, upper = (math.log(2) / np.maximum(rates, 0)).tolist()
        return estimate, lower, upper


@np.errstate(all="ignore")
def equilibria(fitted: Fitted) -> list[Equilibrium]:
    drift, theta, found = fitted.options.model._equation.drift, fitted.process.theta, []
    low, high = fitted.sample.extremes
    for x, is_stable in zeros_of_the_drift(fitted.one_process("equilibria"), low, high):
        rate = slope(drift, theta, x)
        x_gradient = np.where((pull := _gradient(drift, theta, x)) == 0, 0, -pull / rate)
        h = 1e-5 * (min(high - low, abs(x)) if np.isnan(fitted.process.drift(np.array(-x))) else high - low)
        bend = (slope(drift, theta, x + h) - slope(drift, theta, x - h)) / (2 * h)
        rate_gradient = (_gradient(drift, theta, x + h) - _gradient(drift, theta, x - h)) / (2 * h) + bend * x_gradient
        errors = fitted.error_of(x_gradient), fitted.error_of(rate_gradient)
        found.append(Equilibrium(x, is_stable, abs(float(rate)), *errors))
    return found


@np.errstate(all="ignore")
def equilibria_table(fitted: Fitted) -> pd.DataFrame:
    x, stable, rate, x_se, rate_se = np.reshape(equilibria(fitted), (-1, 5)).T
    half_life = math.log(2) / rate
    columns = {"x": x, "stable": stable > 0, "half_life": half_life, "x_se": x_se}
    return pd.DataFrame(columns | {"half_life_se": half_life * rate_se / rate})


def stable_equilibria(fitted: Fitted) -> list[Equilibrium]:
    """Those among the data, or else the nearest. None if the drift is zero."""
    if fitted.params != fitted.options.model.params or fitted.options.model._equation.inputs:
        return _of_a_moving_level(fitted)
    try:
        stable = [each for each in equilibria(fitted) if each.stable]
    except ModelError:
        return []
    low, high = fitted.sample.extremes
    among = [each for each in stable if low <= each.x <= high]
    return among or sorted(stable, key=lambda each: max(low - each.x, each.x - high))[:1]


@np.errstate(all="ignore")
def _of_a_moving_level(fitted: Fitted) -> list[Equilibrium]:
    """Where time, outside series or the path move the level, a drift that is linear in x can still have one rate."""
    drift, theta, names = fitted.options.model._equation.drift, fitted.process.theta, fitted.options.model.params
    probes = Probes.of(fitted.batch, np.zeros(1, dtype=np.int64))
    rates = -probes.slopes(drift, theta[None])
    if not roles(fitted.options.model._equation).affine or not np.ptp(rates) < 1e-9 * rates.min():
        return []
    low, high = (
        change(drift, theta[:, None], np.eye(len(theta)), np.full(len(theta), x), probes.at((0, 0)).inputs)
        for x in fitted.sample.extremes
    )
    gradient = np.where(np.isclose(low, high, rtol=1e-12, atol=0), 0, (low - high) / np.ptp(fitted.sample.extremes))
    if any(names[p] not in fitted.params for p in np.flatnonzero(gradient)):
        return []
    return [Equilibrium(np.nan, True, float(rates[0, 0]), np.nan, fitted.error_of(gradient))]
