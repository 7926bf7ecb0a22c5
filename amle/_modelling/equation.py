"""The anonymous form of a model, which is all that the kernel generator sees."""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cached_property

from amle._modelling.nodes import Input, Node, Parameter, fold, inputs, with_branches


@dataclass(frozen=True)
class Equation:
    """Drift and diffusion with parameters numbered 0 to ``size - 1``, on the open interval (lower, upper)."""

    drift: Node
    diffusion: Node
    size: int
    lower: float = -math.inf
    upper: float = math.inf

    @cached_property
    def inputs(self) -> list[str]:
        return inputs(self.drift, self.diffusion)

    @property
    def has_time(self) -> bool:
        return "t" in self.inputs

    @cached_property
    def held(self) -> "Equation":
        """With the inputs as further parameters, in their order."""

        if not self.inputs:
            return self

        def combine(node: Node, parts: list[Node]) -> Node:
            return (
                Parameter(self.size + self.inputs.index(node.column))
                if isinstance(node, Input)
                else with_branches(node, parts)
            )

        drift, diffusion = fold(self.drift, combine), fold(self.diffusion, combine)
        return replace(self, drift=drift, diffusion=diffusion, size=self.size + len(self.inputs))

    @cached_property
    def _hash(self) -> int:
        return zlib.crc32(repr(self).encode())  # unlike hash(), the same in a worker that unpickles it

    def __hash__(self) -> int:
        return self._hash  # every pass looks its kernel up by this
