"""The parameters of a drift that one step of least squares finds, given the others.

Multiplied out, the drift is linear in as many products of them as there are parameters. For r·x·(1 - x/K) those
are r and r/K. Least squares gives the products, and the products give the parameters.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from amle._arrays import Integers
from amle._modelling.formula import constant_value
from amle._modelling.nodes import Node, Parameter, Power, Product, Sum, fold, parameters

Monomials = set[tuple[int, ...]] | None  # the powers of the parameters in each; None if there is no such form


@dataclass(frozen=True)
class LinearPart:
    positions: tuple[int, ...]
    powers: Integers  # of the parameters, a row for each product
    inverse: Integers

    @cached_property
    def is_plain(self) -> bool:
        """The products are the parameters themselves."""
        return np.count_nonzero(self.powers) == len(self.positions) and not self.has_reciprocals

    @cached_property
    def has_reciprocals(self) -> bool:
        return bool((self.powers < 0).any())


@lru_cache(maxsize=1024)
def linear_part(drift: Node, free: frozenset[int]) -> LinearPart:
    # Factors of whole terms go first, since they can cancel or reverse their terms.
    terms = drift.terms if isinstance(drift, Sum) else (drift,)
    factors = [factor for term in terms for factor in (term.factors if isinstance(term, Product) else [term])]
    bases = [factor.base if isinstance(factor, Power) else factor for factor in factors]
    leading = [each.position for each in (*factors, *bases) if isinstance(each, Parameter)]
    part = LinearPart((), *[np.zeros((0, 0), dtype=np.int64)] * 2)
    for p in dict.fromkeys(leading + parameters(drift)):
        part = (_part_of(drift, tuple(sorted({*part.positions, p}))) if p in free else None) or part
    return part


def _part_of(drift: Node, positions: tuple[int, ...]) -> LinearPart | None:
    none = (0,) * len(positions)

    def combine(node: Node, parts: list[Monomials]) -> Monomials:
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        if isinstance(node, Parameter):
            return {tuple(int(p == node.position) for p in positions)}
        if all(part == {none} for part in known):
            return {none}
        if isinstance(node, Sum):
            return set().union(*known)
        if isinstance(node, Product):
            products = {none}
            for part in known:
                products = {tuple(map(sum, zip(left, right, strict=True))) for left in products for right in part}
                if len(products) > 4 * len(positions):
                    return None
            return products
        power = constant_value(node.exponent) if isinstance(node, Power) else None
        if power is not None and power.is_integer() and len(known[0]) == 1:
            return {tuple(int(power) * each for each in monomial) for monomial in known[0]}
        return None

    powers = np.array(sorted((fold(drift, combine) or set()) - {none}, reverse=True), dtype=np.int64)
    if powers.shape != (len(positions),) * 2 or round(abs(np.linalg.det(powers))) != 1:
        return None
    return LinearPart(positions, powers, np.rint(np.linalg.inv(powers)).astype(np.int64))
