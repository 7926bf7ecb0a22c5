"""The anonymous form of a model, which is all that the kernel generator sees."""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property

from amle._modelling.nodes import Node


@dataclass(frozen=True)
class Equation:
    """Drift and diffusion with parameters numbered 0 to ``size - 1``, on the open interval (lower, upper)."""

    drift: Node
    diffusion: Node
    size: int
    lower: float = -math.inf
    upper: float = math.inf

    @cached_property
    def _hash(self) -> int:
        return zlib.crc32(repr(self).encode())  # unlike hash(), the same in a worker that unpickles it

    def __hash__(self) -> int:
        return self._hash  # every pass looks its kernel up by this
