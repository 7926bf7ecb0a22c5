"""The anonymous form of a model, which is all that the kernel generator sees."""

import math
from dataclasses import dataclass

from amle._modelling.formula import Tree


@dataclass(frozen=True)
class Equation:
    """Drift and diffusion with parameters numbered 0 to ``size - 1``, on the open interval (lower, upper)."""

    drift: Tree
    diffusion: Tree
    size: int
    lower: float = -math.inf
    upper: float = math.inf
