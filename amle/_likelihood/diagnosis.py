"""Why a density is undefined or unresolved, in words that name the place."""

import math

import numpy as np

from amle._arrays import NO_INPUTS, Flags, Floats, Inputs
from amle._data.intake import Sample
from amle._data.observations import Observations
from amle._errors import ApproximationWarning, DataError, ModelError, warn
from amle._kernels.structure import structure
from amle._likelihood.density import Density
from amle._likelihood.transitions import panel_of
from amle._modelling import nodes, parameters
from amle._modelling.evaluation import evaluate
from amle._modelling.model import Model, ends, label
from amle._modelling.nodes import Node

_STATES_ALONG_A_MOVE = 65


def check_inside(model: Model, states: Floats, name: str) -> None:
    lower, upper = ends(model.domain)
    if states.size and not lower < states.min() <= states.max() < upper:
        first = int(np.argmin((lower < states) & (states < upper)))
        place = f" at position {first}" if states.ndim else ""
        raise DataError(
            f"{name} is {states.flat[first]:g}{place}, outside the domain ({lower:g}, {upper:g}) of {label(model)}."
        )


def undefined_likelihood(model: Model, density: Density, sample: Sample, theta: Floats) -> ModelError:
    moves = [move for move in sample.map(_first_undefined, density, theta) if move]
    if not moves:
        return ModelError(f"The log-likelihood overflows at {parameters.describe(model, theta)}.")
    return undefined_move(model, theta, *moves[0])


def _first_undefined(window: Observations, density: Density, theta: Floats) -> tuple[dict[str, float], str] | None:
    if not window.nobs:
        return None
    [values], _ = panel_of(window).rows(density.request("value"), theta, 1)
    first = int(np.argmin(values < math.inf))
    if values[first] < math.inf:
        return None
    return one_move(window.columns, first), window.place_of_move(first)


def one_move(columns: Inputs, position: int) -> dict[str, float]:
    return {name: float(each[position] if np.ndim(each) else each) for name, each in columns.items()}


def undefined_move(model: Model, theta: Floats, move: dict[str, float], place: str) -> ModelError:
    x0, x1 = move["x0"], move["x1"]
    states = np.concatenate([[x0, x1], np.linspace(x0, x1, _STATES_ALONG_A_MOVE)])
    cause = undefined_coefficient(model, theta, states, move) or undeclared_side(model, states)
    cause = cause or "The density overflows or is undefined"
    return ModelError(
        f"{cause}, in the move from {x0:g} to {x1:g} {place}, with {parameters.describe(model, theta)}. "
        "Check the parameters, the model's domain and the scale of the data."
    )


def undefined_coefficient(model: Model, theta: Floats, states: Floats, inputs: Inputs = NO_INPUTS) -> str | None:
    equation, names = model._equation, {"t": "t"} | {f"u{k}": name for k, name in enumerate(model.exog)}

    def place(tree: Node, bad: Flags) -> str:
        known = {"x": states} | {names[column]: inputs[column] for column in nodes.inputs(tree)}
        return ", ".join(f"{name} = {np.broadcast_to(each, bad.shape)[bad][0]:g}" for name, each in known.items())

    if (bad := ~(evaluate(equation.diffusion, theta, states, inputs) > 0)).any():
        return f"The diffusion {model.diffusion!r} is not positive at {place(equation.diffusion, bad)}"
    if (bad := ~np.isfinite(evaluate(equation.drift, theta, states, inputs))).any():
        return f"The drift {model.drift!r} is not finite at {place(equation.drift, bad)}"
    return None


def undeclared_side(model: Model, states: Floats) -> str | None:
    """For a diffusion such as -s*x, which is positive at these states."""
    if states.max() < 0 and model._equation.lower < structure(model._equation).lower == 0:
        return f"The diffusion {model.diffusion!r} is taken to be for x > 0 unless the model has domain=(None, 0)"
    return None


def unresolved_text(density: Density, count: float) -> str:
    if density.method == "composed":
        return (
            f"The chain of shorter steps did not converge for {count:.0f} transitions: they come near a boundary, or "
            "are far from what the model expects. Check the parameters, and look for outliers."
        )
    if density.method == "numerical":
        return (
            f"The numerical density did not converge for {count:.0f} transitions: they are dozens of standard "
            "deviations from what the model expects, or its formulas are not smooth there. Check the parameters, "
            "and look for outliers."
        )
    return (
        f"The quadrature did not converge for {count:.0f} transitions: the drift or the diffusion changes too "
        "sharply within those moves. Check the model's domain, and look for outliers."
    )


def warn_if_unresolved(density: Density, count: float) -> None:
    if count:
        warn(unresolved_text(density, count), ApproximationWarning)
