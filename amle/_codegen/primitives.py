"""The operations of a Graph as SymPy expressions, from which SymPy gives their derivatives and their C."""

from functools import cache

import sympy

from amle._modelling.formula import FUNCTIONS

ARGUMENTS = a, b, c = sympy.symbols("a b c")


class where(sympy.Function):
    """The second argument where the first is positive, else the third."""

    def fdiff(self, argindex: int) -> sympy.Expr:
        return sympy.S.Zero if argindex == 1 else where(self.args[0], int(argindex == 2), int(argindex == 3))


def _defined_by_derivative(name: str, derivative: sympy.Expr) -> sympy.FunctionClass:
    def fdiff(self: sympy.Function, argindex: int = 1) -> sympy.Expr:
        return derivative.subs(a, self.args[0])

    return type(name, (sympy.Function,), {"fdiff": fdiff})


def _derivative_chain(*names: str) -> dict[str, sympy.Expr]:
    """Functions each of which is the derivative of the one before."""
    chain = {names[-1]: sympy.Function(names[-1])(a)}
    for name, following in zip(names[-2::-1], names[:0:-1], strict=True):
        chain[name] = _defined_by_derivative(name, chain[following])(a)
    return chain


PRIMITIVES: dict[str, sympy.Expr] = {
    "add": a + b,
    "subtract": a - b,
    "multiply": a * b,
    "reciprocal": 1 / a,
    "sqrt": sympy.sqrt(a),
    "where": where(a, b, c),
    # The logarithm, but -inf rather than NaN below zero.
    "log_positive": _defined_by_derivative("log_positive", 1 / a)(a),
    # The argument, up to a size whose exponential is as good as infinite. The slope past that does not matter.
    "capped": _defined_by_derivative("capped", sympy.S.One)(a),
    **{name: getattr(sympy, name)(a) for name in FUNCTIONS},
    **_derivative_chain("log_gamma", "digamma", "trigamma"),
    # exp_moment_k(a) is ∫₀¹ v^k exp(a·v) dv, so exp_moment_0 is (exp(a) - 1)/a without the hole at 0.
    **_derivative_chain(*(f"exp_moment_{k}" for k in range(4))),
}


@cache
def partial_derivative(op: str, *positions: int) -> sympy.Expr:
    return PRIMITIVES[op].diff(*(ARGUMENTS[position] for position in positions))
