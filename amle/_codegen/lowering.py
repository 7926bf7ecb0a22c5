"""Turn SymPy expressions into Graph values."""

from collections.abc import Mapping

import sympy

from amle._codegen.graph import Graph, Value
from amle._codegen.primitives import PRIMITIVES
from amle._errors import ModelError


class Lowering:
    """Lower expressions in which the keys of ``bindings`` stand for given values."""

    def __init__(self, graph: Graph, bindings: Mapping[sympy.Expr, Value]) -> None:
        self.graph = graph
        self.known = dict(bindings)

    def __call__(self, expression: sympy.Expr) -> Value:
        if expression not in self.known:
            self.known[expression] = self._lower(expression)
        return self.known[expression]

    def _lower(self, expression: sympy.Expr) -> Value:
        if expression.is_Atom:
            if not expression.is_real:
                raise ModelError("A formula is not real and finite: look for a zero or a negative under a root.")
            return self.graph.constant(float(expression))
        if expression.is_Add:
            return self.graph.sum(map(self, expression.args))
        if expression.is_Mul:
            return self.graph.product(map(self, expression.args))
        if expression.is_Pow:
            return self._power(*expression.args)
        name = type(expression).__name__
        if name not in PRIMITIVES:
            raise ModelError(f"A formula simplifies to one with {name}, which is not a smooth function.")
        return self.graph.apply(name, *map(self, expression.args))

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> Value:
        if exponent.is_Integer:
            return self(base) ** int(exponent)
        if (2 * exponent).is_Integer:
            return self(base).through("sqrt") ** int(2 * exponent)
        return (self(exponent) * self(base).through("log")).through("exp")
