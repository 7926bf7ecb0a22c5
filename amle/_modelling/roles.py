"""What each parameter does, read off the formulas. This steers the search for start values."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from amle._modelling.equation import Equation
from amle._modelling.formula import MINUS_ONE, STATE, Tree, branches, has_state, parameters, walk

Positions = frozenset[int]


@dataclass(frozen=True)
class Roles:
    linear: Positions  # the drift is linear in each of these taken alone, so least squares finds them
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
        if node[0] == "sum" and STATE in map(_unsigned, node[1:])
        for position in _bare(map(_unsigned, node[1:]))
    }
    powers_of_x = [node[2] for node in walk(diffusion) if node[:2] == ("power", STATE)]
    scales = [p for p in _factors(diffusion) if p not in in_drift and parameters(diffusion).count(p) == 1]
    products = [node[1:] for node in walk(diffusion) if node[0] == "product"]
    amplitudes = [p for factors in products if any(map(_has_free_exponent, factors)) for p in _bare(factors)]
    # Least squares cannot change the sign of a·b by moving both, so it gets only the first.
    cofactors = {p for node in walk(drift) if node[0] == "product" for p in _bare(node[1:])[1:]}
    return Roles(
        linear=frozenset(p for p in in_drift - cofactors if _degrees(drift, ("parameter", p)) <= {0, 1}),
        levels=frozenset(levels),
        coefficients=frozenset(parameters(diffusion)) - in_drift - _enclosed(diffusion) - levels,
        exponents=frozenset(p for exponent in powers_of_x for p in parameters(exponent)),
        factors=frozenset(_factors(diffusion)),
        amplitudes=frozenset(scales[:1] + amplitudes) - in_drift,
        scale=scales[0] if scales else None,
        rate=_rate(drift),
        pair=_pair(drift),
        affine=_degrees(drift, STATE) == {0, 1},
    )


def _has_free_exponent(tree: Tree) -> bool:
    return tree[0] == "power" and has_state(tree[1]) and bool(parameters(tree[2]))


def _unsigned(tree: Tree) -> Tree:
    return tree[2] if tree[:2] == ("product", MINUS_ONE) and len(tree) == 3 else tree


def _bare(trees: Iterable[Tree]) -> list[int]:
    return [tree[1] for tree in trees if tree[0] == "parameter"]


def _degrees(tree: Tree, variable: Tree) -> set[float]:
    """The powers of ``variable`` in the tree multiplied out; ½ stands for anything not polynomial."""
    if tree == variable:
        return {1}
    parts = [_degrees(branch, variable) for branch in branches(tree)]
    if all(part == {0} for part in parts):
        return {0}
    if tree[0] == "sum":
        return set().union(*parts)
    if tree[0] != "product":
        return {0.5}
    degrees: set[float] = {0}
    for part in parts:
        degrees = {a + b if a % 1 == b % 1 == 0 else 0.5 for a in degrees for b in part}
    return degrees


def _factors(tree: Tree) -> list[int]:
    """The parameters of which some fixed power multiplies the whole tree."""
    if tree[0] == "product":
        return [position for factor in tree[1:] for position in _factors(factor)]
    if tree[0] == "power" and not has_state(tree[2]) and not parameters(tree[2]):
        return _factors(tree[1])
    return _bare((tree,))


def _enclosed(tree: Tree) -> Positions:
    if tree[0] in ("sum", "product"):
        return frozenset().union(*map(_enclosed, tree[1:]))
    if tree[0] == "power":
        return _enclosed(tree[1]) | frozenset(parameters(tree[2]))
    return frozenset(parameters(tree) if branches(tree) else ())


def _pair(drift: Tree) -> tuple[int, int] | None:
    if drift[0] != "product":
        return None
    rates = _bare(drift[1:])
    levels = [p for factor in drift[1:] if factor[0] == "sum" for p in _bare(map(_unsigned, factor[1:]))]
    return (rates[0], levels[0]) if len(rates) == len(levels) == 1 and rates != levels else None


def _rate(drift: Tree) -> int | None:
    if drift[0] != "product" or not has_state(drift) or len(bare := _bare(drift[1:])) != 1:
        return None
    gaps = [f for f in drift[1:] if f[0] == "sum"]
    if not gaps:
        return bare[0] if drift[1] == MINUS_ONE and len(parameters(drift)) == 1 else None
    is_gap = len(gaps) == 1 and len(gaps[0]) == 3 and not has_state(gaps[0][1])
    return bare[0] if is_gap and gaps[0][2][:2] == ("product", MINUS_ONE) and MINUS_ONE not in drift else None
