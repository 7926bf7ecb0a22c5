"""Values of a formula on NumPy, for checks, plots and stationary laws."""

from functools import reduce
from typing import Any

import numpy as np

from amle._arrays import NO_INPUTS, Floats, Inputs
from amle._modelling.formula import FUNCTIONS
from amle._modelling.nodes import Call, Input, Node, Number, Parameter, Power, Product, Sum, fold

_UFUNCS = {name: getattr(np, "arc" + name[1:] if name[0] == "a" else name) for name in FUNCTIONS}
_UFUNCS["capped"] = lambda z: np.where(np.real(z) > 200, 200.0, z)  # as in special.h


def evaluate(tree: Node, theta: Floats, x: Floats | float, inputs: Inputs = NO_INPUTS) -> Floats:
    """The formula at each ``x``; NaN or infinite, without a warning, where it is undefined."""

    def combine(node: Node, operands: list[Any]) -> Any:
        match node:
            case Number(value):
                return np.float64(value)
            case Parameter(position):
                return theta[position]
            case Input(column):
                return inputs[column]
            case Sum():
                return reduce(np.add, operands)
            case Product():
                return reduce(np.multiply, operands)
            case Power():
                return np.power(*operands)
            case Call(function, _):
                return _UFUNCS[function](*operands)
        return x

    with np.errstate(all="ignore"):
        return np.asarray(fold(tree, combine) + np.zeros_like(x, dtype=float))


def slope(tree: Node, theta: Floats, x: Floats | float, inputs: Inputs = NO_INPUTS) -> Floats:
    """The formula's derivative in x, by a complex step, which has no cancellation."""
    step = 1e-20 * (np.abs(x) + 1e-100)
    return evaluate(tree, theta, x + 1j * step, inputs).imag / step


def change(tree: Node, theta: Floats, direction: Floats, x: Floats | float, inputs: Inputs = NO_INPUTS) -> Floats:
    """Likewise, its derivative along a direction in θ."""
    return evaluate(tree, theta + 1e-40j * direction, x, inputs).imag * 1e40
