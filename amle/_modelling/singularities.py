"""The functions of x at whose zeros a model may have a wall: where its formulas end, blow up, or lose their noise."""

from functools import lru_cache
from typing import NamedTuple

from amle._modelling.equation import Equation
from amle._modelling.formula import constant_value
from amle._modelling.nodes import MINUS_ONE, STATE, Call, Node, Number, Power, Product, Sum, has_state, walk
from amle._modelling.roles import degrees

_ONE = Number(1)
_ZERO_WITH_THEIR_ARGUMENT = ("sinh", "tanh", "asin", "atan", "asinh", "atanh")


class WallFunction(NamedTuple):
    tree: Node
    is_linear: bool


@lru_cache(maxsize=256)
def wall_functions(equation: Equation) -> tuple[WallFunction, ...]:
    """The linear ones come first."""
    trees = _vanishing(equation.diffusion)
    for node in (*walk(equation.drift), *walk(equation.diffusion)):
        trees += _critical(node) if has_state(node) else []
    functions = [WallFunction(tree, degrees(tree, STATE) <= {0, 1}) for tree in dict.fromkeys(trees)]
    return tuple(sorted(functions, key=lambda function: not function.is_linear))


def _critical(node: Node) -> list[Node]:
    match node:
        case Power(base, exponent):
            power = constant_value(exponent)
            return [] if power is not None and power >= 0 and power.is_integer() else _vanishing(base)
        case Call("log", argument):
            return _vanishing(argument)
        case Call("tan", argument):
            return [Call("cos", argument)]
        case Call("asin" | "acos" | "atanh", argument):
            return [Sum((argument, MINUS_ONE)), Sum((argument, _ONE))]
        case Call("acosh", argument):
            return [Sum((argument, MINUS_ONE))]
    return []


def _vanishing(tree: Node) -> list[Node]:
    """The simplest parts of the tree, one of which is zero wherever it is."""
    match tree:
        case Product(factors):
            return [part for factor in factors for part in _vanishing(factor)]
        case Power(base, _):
            return _vanishing(base)
        case Call("exp" | "cosh", _):
            return []
        case Call(function, argument) if function in _ZERO_WITH_THEIR_ARGUMENT:
            return _vanishing(argument)
    return [tree] if has_state(tree) else []
