"""Run a Program on NumPy, for machines without a C compiler. ``_core`` drives it like a compiled kernel."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from amle._arrays import Floats
from amle._codegen.graph import NODE, POINT, Program, Value
from amle._kernels.rules import rule
from amle._modelling.evaluation import _UFUNCS as UFUNCS


def exp_moment(k: int, a: Floats) -> Floats:
    """∫₀¹ v^k exp(a·v) dv, by the same two formulas as ``special.h``."""
    series = np.polyval([1 / (math.factorial(j) * (j + k + 1)) for j in range(19, -1, -1)], a)
    moment = np.expm1(a) / a
    for j in range(1, k + 1):
        moment = (np.exp(a) - j * moment) / a
    return np.where(np.abs(a) < 1, series, moment)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **UFUNCS,
    **{name: getattr(np, name) for name in ("add", "subtract", "multiply", "reciprocal", "sqrt")},
    **{f"exp_moment_{k}": partial(exp_moment, k) for k in range(4)},
    "where": lambda test, a, b: np.where(test > 0, a, b),
    "log": lambda a: np.log(np.where(a > 0, a, np.nan)),
    "log_positive": lambda a: np.log(np.maximum(a, 0)),
    "log_gamma": special.gammaln,
    "digamma": special.digamma,
    "trigamma": partial(special.polygamma, 1),
}


class Interpreter:
    def __init__(self, program: Program, facts: str = "") -> None:
        self.program, self.facts = program, facts
        self.assignments = program.assignments()
        self.row_count, self.sum_count = len(program.rows), len(program.sums)
        self.uses_nodes = any(value.depends & NODE for value in self.assignments)
        self.has_power_sums = program.has_power_sums
        outputs = {*program.rows, *program.sums}
        self.last_use = {arg: value for value in self.assignments for arg in value.args if arg not in outputs}

    @np.errstate(all="ignore")
    def run(
        self, theta: Floats, x0: Floats, x1: Floats, dt: Floats, nodes: int = 0, sums: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """The rows of this block, and ``sums`` with its sums added. Node values have a leading axis."""
        n = len(x0)
        inputs: dict[str, Any] = {"dt": dt, "point": np.stack([x0, x1])}
        if self.uses_nodes:
            abscissas, weights, running = rule(nodes)
            inputs |= {"abscissa": abscissas[:, None], "weight": weights[:, None]}
        known: dict[Value, Any] = {}
        for value in self.assignments:
            op, args = value.op, [known[arg] for arg in value.args]
            if op in _OPERATIONS:
                result = _OPERATIONS[op](*args)
            elif op in ("constant", "theta"):
                result = np.float64(value.detail) if op == "constant" else theta[int(value.detail)]
            elif op == "at":
                assert value.args[0].depends & POINT
                result = args[0][int(value.detail)]
            elif op in ("across", "total"):
                result = np.broadcast_to(args[0], (nodes, n) if op == "across" else n).sum(axis=0)
            elif op == "total_log":
                result = _OPERATIONS["log" if value.detail else "log_positive"](args[0]).sum()
            elif op in ("running", "running_transposed"):
                matrix = running[int(value.detail)]
                result = (matrix if op == "running" else matrix.T) @ args[0]
            else:
                result = inputs[op]
            known[value] = result
            for arg in value.args:
                if self.last_use.get(arg) is value:
                    known.pop(arg, None)
        rows = np.empty((self.row_count, n))
        for row, value in zip(rows, self.program.rows, strict=True):
            row[:] = known[value]
        return rows, sums + np.array([known[value] for value in self.program.sums])
