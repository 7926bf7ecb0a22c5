"""Values of a formula on NumPy, for checks, plots and stationary laws."""

from collections.abc import Callable
from functools import partial, reduce
from operator import add, mul
from typing import Any

import numpy as np

from amle._arrays import NO_INPUTS, Floats, Inputs
from amle._modelling.formula import FUNCTIONS
from amle._modelling.nodes import Call, Input, Node, Number, Parameter, Power, Product, Sum, fold

_OPERATIONS: dict[type, Callable[[Any, Any], Any]] = {Sum: add, Product: mul, Power: np.power}
_UFUNCS = {name: getattr(np, "arc" + name[1:] if name[0] == "a" else name) for name in FUNCTIONS}
_UFUNCS["capped"] = lambda z: np.where(np.real(z) > 200, 200.0, z)  # as in special.h

Function = Callable[[Any, Any, Inputs], Any]  # of θ, x and the inputs
_MOST_KEPT = 4096
_functions: dict[int, tuple[Node, Function]] = {}  # by the identity of a tree, since hashing one is as slow as using it


@np.errstate(all="ignore")
def evaluate(tree: Node, theta: Floats, x: Floats | float, inputs: Inputs = NO_INPUTS) -> Floats:
    """The formula at each ``x``; NaN or infinite, without a warning, where it is undefined."""
    return np.asarray(_compiled(tree)(theta, x, inputs) + np.zeros(np.shape(x)))


def constant(tree: Node, theta: Floats) -> Any:
    """The value of a formula of θ alone. The caller decides what NumPy warns of."""
    return _compiled(tree)(theta, None, NO_INPUTS)


def _compiled(tree: Node) -> Function:
    if (known := _functions.get(id(tree))) is None:
        if len(_functions) > _MOST_KEPT:
            _functions.clear()
        known = _functions[id(tree)] = tree, fold(tree, _function)
    return known[1]


def _function(node: Node, parts: list[Function]) -> Function:
    match node:
        case Number(value):
            number = np.float64(value)
            return lambda theta, x, inputs: number
        case Parameter(position):
            return lambda theta, x, inputs: theta[position]
        case Input(column):
            return lambda theta, x, inputs: inputs[column]
        case Power(_, Number()):  # on numbers, the operator is ten times as fast as np.power
            return _joined(pow, *parts)
        case Sum() | Product() | Power():
            return reduce(partial(_joined, _OPERATIONS[type(node)]), parts)
        case Call(function, _):
            return lambda *given: _UFUNCS[function](parts[0](*given))
    return lambda theta, x, inputs: x


def _joined(operation: Callable[[Any, Any], Any], left: Function, right: Function) -> Function:
    return lambda theta, x, inputs: operation(left(theta, x, inputs), right(theta, x, inputs))


def by_parameter(thetas: Floats) -> Floats:
    """Rows of θ as ``evaluate`` takes them. NumPy is several times as fast with numbers as with arrays of one."""
    return thetas[0] if len(thetas) == 1 else thetas.T


def slope(tree: Node, theta: Floats, x: Floats | float, inputs: Inputs = NO_INPUTS) -> Floats:
    """The formula's derivative in x, by a complex step, which has no cancellation."""
    return value_and_slope(tree, theta, x, inputs)[1]


def value_and_slope(tree: Node, theta: Floats, x: Floats | float, inputs: Inputs = NO_INPUTS) -> tuple[Floats, Floats]:
    """Where the formula is defined; elsewhere, complex arithmetic can make up a value."""
    step = 1e-20 * (np.abs(x) + 1e-100)
    found = evaluate(tree, theta, x + 1j * step, inputs)
    return found.real, found.imag / step


def change(tree: Node, theta: Floats, direction: Floats, x: Floats | float, inputs: Inputs = NO_INPUTS) -> Floats:
    """Likewise, its derivative along a direction in θ."""
    return evaluate(tree, theta + 1e-40j * direction, x, inputs).imag * 1e40
