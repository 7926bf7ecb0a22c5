"""Between a formula's nodes and SymPy's expressions, with the few identities that reveal a model's structure."""

import sympy

from amle._codegen import expressions
from amle._modelling.nodes import Call, Input, Node, Number, Parameter, Power, Product, Sum, fold

X, T = sympy.symbols("x t")
T0 = sympy.Symbol("t0")  # the time at the start of a move, in what is not to change along it
LOG = expressions.function("log")


def parameter(position: int) -> sympy.Symbol:
    return sympy.Symbol(f"p{position}")


def to_sympy(tree: Node, is_positive: bool) -> sympy.Expr:
    """If x ``is_positive``, its powers are taken out of roots and logarithms."""

    def combine(node: Node, parts: list[sympy.Expr]) -> sympy.Expr:
        match node:
            case Number(value):
                return sympy.Rational(value)
            case Parameter(position):
                return parameter(position)
            case Input(column):
                return sympy.Symbol(column)
            case Sum():
                return sympy.Add(*parts)
            case Product():
                return expressions.product(parts)
            case Power():
                return _power(parts[0], parts[1], is_positive)
            case Call("log", _):
                return _log(parts[0], is_positive)
            case Call("exp", _):
                return _exp(parts[0], is_positive)
            case Call(function, _):
                return expressions.call(function, parts[0])
        return X

    return fold(tree, combine)


def to_nodes(expression: sympy.Expr) -> Node:
    """The way back, for an expression without x."""
    if expression.is_Atom:
        value = expressions.number(expression)
        if value is not None:
            return Number(value)
        return Parameter(int(expression.name[1:])) if expression.name[0] == "p" else Input(expression.name)
    parts = tuple(map(to_nodes, expression.args))
    if isinstance(expression, expressions.Whole):
        return parts[0]
    if expression.is_Add or expression.is_Mul:
        return Sum(parts) if expression.is_Add else Product(parts)
    return Power(*parts) if expression.is_Pow else Call(type(expression).__name__, *parts)


def _power_of_x(expression: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """k and the rest, where the expression is x^k times the rest."""
    pairs = [(factor, *factor.as_base_exp()) for factor in sympy.Mul.make_args(expression)]
    degree = sympy.Add(*(exponent for _, base, exponent in pairs if base == X))
    return degree, sympy.Mul(*(factor for factor, base, _ in pairs if base != X))


def _power(base: sympy.Expr, exponent: sympy.Expr, is_positive: bool) -> sympy.Expr:
    if exponent.has(X, T):
        return sympy.exp(exponent * _log(base, is_positive))
    # With a free exponent, x^g·c^-g could overflow where (x/c)^g does not.
    splits = is_positive and exponent.is_Rational and not expressions.is_steep(base, exponent)
    degree, rest = _power_of_x(base) if splits else (sympy.S.Zero, base)
    return expressions.power(X, degree * exponent) * expressions.power(rest, exponent)


def _log(argument: sympy.Expr, is_positive: bool) -> sympy.Expr:
    if isinstance(argument, sympy.exp):
        return argument.args[0]
    degree, rest = _power_of_x(argument) if is_positive else (sympy.S.Zero, argument)
    return degree * LOG(X) + expressions.call("log", rest)


def _exp(argument: sympy.Expr, is_positive: bool) -> sympy.Expr:
    """exp(c·log b) is b^c."""
    powers, others = [], []
    for term in sympy.Add.make_args(argument):
        coefficient, varying = term.as_independent(X, as_Add=False)
        if isinstance(varying, LOG):
            powers.append(_power(varying.args[0], coefficient, is_positive))
        else:
            others.append(term)
    return expressions.product([*powers, expressions.call("exp", sympy.Add(*others))])
