"""Values of a formula on NumPy, for checks, plots and stationary laws."""

from functools import reduce
from typing import Any

import numpy as np

from amle._arrays import Floats
from amle._modelling.formula import FUNCTIONS, Tree

UFUNCS = {name: getattr(np, "arc" + name[1:] if name[0] == "a" else name) for name in FUNCTIONS}
_OPERATIONS = UFUNCS | {"sum": np.add, "product": np.multiply, "power": np.power}


def evaluate(tree: Tree, theta: Floats, x: Floats | float) -> Floats:
    """The formula at each ``x``; NaN or infinite, without a warning, where it is undefined."""

    def value(node: Tree) -> Any:
        if node[0] == "x":
            return x
        if node[0] in ("number", "parameter"):
            return np.float64(node[1]) if node[0] == "number" else theta[node[1]]
        operation, operands = _OPERATIONS[node[0]], [value(branch) for branch in node[1:]]
        return operation(*operands) if len(operands) == 1 else reduce(operation, operands)

    with np.errstate(all="ignore"):
        return np.asarray(value(tree) + np.zeros_like(x, dtype=float))
