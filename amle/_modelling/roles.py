"""What each parameter does, read off the formulas. This steers the search for start values."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from amle._modelling.equation import Equation
from amle._modelling.nodes import (
    MINUS_ONE,
    STATE,
    Call,
    Node,
    Parameter,
    Power,
    Product,
    Sum,
    fold,
    has_state,
    parameters,
    varies,
    walk,
)

Positions = frozenset[int]


@dataclass(frozen=True)
class Roles:
    levels: Positions  # added to x or subtracted from it
    coefficients: Positions  # only in the diffusion, and not inside a function or an exponent
    exponents: Positions  # the ρ of x^ρ in the diffusion
    factors: Positions  # the diffusion is a power of each of these times something else
    amplitudes: Positions  # the scale, and the b of any other term b·x^c in the diffusion
    scale: int | None  # one of the factors that appears nowhere else
    rate: int | None  # the κ of a drift κ·g(x)·(α - h(x)) or -κ·g(x)
    pair: tuple[int, int] | None  # the κ and α of any drift that is κ times a sum with the term ±α
    affine: bool  # the drift is a + b·x, with both terms present


@lru_cache(maxsize=256)
def roles(equation: Equation) -> Roles:
    drift, diffusion = equation.drift, equation.diffusion
    in_drift = frozenset(parameters(drift))
    levels = {
        position
        for node in (*walk(drift), *walk(diffusion))
        if isinstance(node, Sum) and STATE in map(unsigned, node.terms)
        for position in _bare(map(unsigned, node.terms))
    }
    powers_of_x = [node.exponent for node in walk(diffusion) if isinstance(node, Power) and node.base == STATE]
    scales = [p for p in _factors(diffusion) if p not in in_drift and parameters(diffusion).count(p) == 1]
    products = [node.factors for node in walk(diffusion) if isinstance(node, Product)]
    amplitudes = [p for factors in products if any(map(_has_free_exponent, factors)) for p in _bare(factors)]
    return Roles(
        levels=frozenset(levels),
        coefficients=frozenset(parameters(diffusion)) - in_drift - _enclosed(diffusion) - levels,
        exponents=frozenset(parameters(*(each for each in powers_of_x if not varies(each)))),
        factors=frozenset(_factors(diffusion)),
        amplitudes=frozenset(scales[:1] + amplitudes) - in_drift,
        scale=scales[0] if scales else None,
        rate=_rate(drift),
        pair=_pair(drift),
        affine=degrees(drift, STATE) == {0, 1},
    )


def _has_free_exponent(tree: Node) -> bool:
    return isinstance(tree, Power) and varies(tree.base) and bool(parameters(tree.exponent))


def unsigned(tree: Node) -> Node:
    match tree:
        case Product((sign, rest)) if sign == MINUS_ONE:
            return rest
    return tree


def _bare(trees: Iterable[Node]) -> list[int]:
    return [tree.position for tree in trees if isinstance(tree, Parameter)]


def degrees(tree: Node, variable: Node) -> set[float]:
    """The powers of ``variable`` in the tree multiplied out; ½ stands for anything not polynomial."""

    def combine(node: Node, parts: list[set[float]]) -> set[float]:
        if node == variable:
            return {1}
        if all(part == {0} for part in parts):
            return {0}
        if isinstance(node, Sum):
            return set().union(*parts)
        if not isinstance(node, Product):
            return {0.5}
        powers: set[float] = {0}
        for part in parts:
            powers = {a + b if a % 1 == b % 1 == 0 else 0.5 for a in powers for b in part}
        return powers

    return fold(tree, combine)


def _factors(tree: Node) -> list[int]:
    """The parameters of which some fixed power multiplies the whole tree."""

    def combine(node: Node, parts: list[list[int]]) -> list[int]:
        match node:
            case Product():
                return [position for part in parts for position in part]
            case Power(_, exponent) if not varies(exponent) and not parameters(exponent):
                return parts[0]
        return _bare([node])

    return fold(tree, combine)


def _enclosed(tree: Node) -> Positions:
    """The parameters inside a function or an exponent."""
    arguments = [node.argument for node in walk(tree) if isinstance(node, Call)]
    exponents = [node.exponent for node in walk(tree) if isinstance(node, Power)]
    return frozenset(parameters(*arguments, *exponents))


def _pair(drift: Node) -> tuple[int, int] | None:
    if not isinstance(drift, Product):
        return None
    rates = _bare(drift.factors)
    levels = [p for factor in drift.factors if isinstance(factor, Sum) for p in _bare(map(unsigned, factor.terms))]
    return (rates[0], levels[0]) if len(rates) == len(levels) == 1 and rates != levels else None


def _rate(drift: Node) -> int | None:
    if not isinstance(drift, Product) or not has_state(drift):
        return None
    bare, is_negated = _bare(drift.factors), MINUS_ONE in drift.factors
    if len(bare) != 1:
        return None
    match [factor for factor in drift.factors if isinstance(factor, Sum)]:
        case [] if drift.factors[0] == MINUS_ONE and len(parameters(drift)) == 1:
            return bare[0]
        case [Sum((level, Product((sign, *_))))] if sign == MINUS_ONE and not has_state(level) and not is_negated:
            return bare[0]
    return None
