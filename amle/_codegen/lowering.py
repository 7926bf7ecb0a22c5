"""Turn SymPy expressions into Graph values."""

from collections.abc import Mapping

import sympy

from amle._codegen.expressions import Whole, number
from amle._codegen.graph import Graph, Value


class Lowering:
    """Lower expressions in which the keys of ``bindings`` stand for given values."""

    def __init__(self, graph: Graph, bindings: Mapping[sympy.Expr, Value]) -> None:
        self.graph = graph
        self.known = dict(bindings)
        self.logarithms: dict[Value, Value] = {}  # that are at hand

    def __call__(self, expression: sympy.Expr) -> Value:
        if expression not in self.known:
            self.known[expression] = self._lower(expression)
        return self.known[expression]

    def _lower(self, expression: sympy.Expr) -> Value:
        if expression.is_Atom:
            value = number(expression)
            assert value is not None, expression
            return self.graph.constant(value)
        if isinstance(expression, Whole):
            return self(expression.args[0])
        if expression.is_Add:
            return self.graph.sum(map(self, expression.args))
        if expression.is_Mul:
            return self.graph.product(map(self, expression.args))
        if expression.is_Pow:
            return self._power(*expression.args)
        return self.graph.apply(type(expression).__name__, *map(self, expression.args))

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> Value:
        if exponent.is_Integer:
            return self(base) ** int(exponent)
        if (2 * exponent).is_Integer:
            return self(base).through("sqrt") ** int(2 * exponent)
        logarithm = self.logarithms.get(self(base)) or self(base).through("log")
        return (self(exponent) * logarithm).through("exp")
