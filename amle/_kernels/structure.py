"""What the symbolic stage found out about a model, as it travels inside its scoring kernel."""

import json
from dataclasses import dataclass
from functools import lru_cache

from amle._densities.request import Request
from amle._kernels import loader
from amle._modelling.equation import Equation
from amle._modelling.nodes import Node, from_lists


@dataclass(frozen=True)
class Family:
    """The fields of ``amle._densities.diffusion.Family``, with formulas as trees."""

    radial: bool
    power: float
    scale: Node
    pull: Node
    slope: Node


@dataclass(frozen=True)
class Structure:
    lower: float  # the declared end of the domain, or 0 if the diffusion is positive only above that
    family: Family | None
    has_shape: bool  # that of the family, though perhaps with a pull that moves
    has_series: bool  # for short moves, up to order 2


@lru_cache(maxsize=256)
def structure(equation: Equation) -> Structure:
    facts = json.loads(loader.kernel(Request(equation, "scoring")).code.facts)
    family = facts["family"]
    if family is not None:
        trees = (from_lists(family[key]) for key in ("scale", "pull", "slope"))
        family = Family(facts["radial"], facts["power"], *trees)
    return Structure(facts["lower"], family, facts["has_shape"], facts["has_series"])
