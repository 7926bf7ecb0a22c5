"""A kernel as a flat list of instructions. The interpreter runs it and its C is printed from it, so the two do the
same arithmetic in the same order. The numbers here are those of ``_native/interpreter.h``."""

import hashlib
import json
import zlib
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Literal, NamedTuple

# A short loop waits on its own results, unless it takes several vectors abreast, line by line.
_ABREAST = {"portable": 2, "avx2": 2, "avx512": 4}
_ABREAST_UP_TO = 200  # instructions; each is compiled once more for each of those vectors
_AHEAD_UP_TO = 60  # a longer loop loses by it


class Column(NamedTuple):
    name: str
    role: Literal["start", "end", "steady", "each"]  # see the methods of Graph that declare them


class Area(IntEnum):
    """Where an operand lives. FIXED to NODES are described in ``_native/runtime.h``."""

    CONSTANTS = 0
    RULE = 1  # the abscissa and the weight of the current node
    FIXED = 2
    POINTS = 3
    STEPS = 4
    MOVES = 5
    NODES = 6
    LOCALS = 7  # do not outlive their part


class Stage(IntEnum):
    """When a part runs. Those whose name has ROW run only if rows are wanted."""

    PREPARE = 0
    POINTS = 1
    ROW_POINTS = 2
    STEPS = 3
    MOVES = 4
    NODES = 5  # these take turns with MOVES
    ROWS = 6
    FINISH = 7


class Instruction(NamedTuple):
    op: str
    detail: int  # which parameter, column, end, power, row or sum
    target: int
    sources: list[int]


class Part(NamedTuple):
    stage: Stage
    instructions: list[Instruction]


def operand(area: Area, slot: int) -> int:
    return slot * len(Area) + area


def place(operand: int) -> tuple[Area, int]:
    slot, area = divmod(operand, len(Area))
    return Area(area), slot


@dataclass(frozen=True)
class Bytecode:
    columns: list[Column]
    constants: list[float]
    parts: list[Part]
    sizes: list[int]  # slots in each Area
    totals: int  # the first FIXED slots, which hold running sums
    row_count: int
    sum_count: int
    has_power_sums: bool
    facts: str

    @property
    def uses_nodes(self) -> bool:
        return any(part.stage == Stage.NODES for part in self.parts)

    def length(self, *stages: Stage) -> int:
        return sum(len(part.instructions) for part in self.parts if part.stage in stages)

    @property
    def weight(self) -> int:
        """About how many instructions an item takes, with its loading and any search for a number of nodes."""
        return 20 + self.length(Stage.POINTS, Stage.MOVES) + 10 * self.length(Stage.NODES)

    def abreast(self, variant: str) -> int:
        """How many vectors its compiled loops over transitions take at once."""
        return 1 if self.uses_nodes or self.length(Stage.MOVES) > _ABREAST_UP_TO else _ABREAST[variant]

    def works_ahead(self, variant: str) -> bool:
        """Whether its one loop over transitions does the points too. With AVX-512, no root waits for the divider."""
        loops = [part.stage for part in self.parts if Stage.POINTS <= part.stage <= Stage.ROWS]
        is_simple = [stage for stage in loops if stage != Stage.STEPS] == [Stage.POINTS, Stage.MOVES]
        return is_simple and variant != "avx512" and self.length(Stage.MOVES) <= _AHEAD_UP_TO

    @cached_property
    def symbol(self) -> str:
        """The name of its compiled form."""
        return "amle_" + hashlib.sha256(self._text).hexdigest()[:32]

    @cached_property
    def _text(self) -> bytes:
        return json.dumps({field.name: getattr(self, field.name) for field in fields(self)}).encode()

    def packed(self) -> bytes:
        return zlib.compress(self._text, 1)

    @classmethod
    def unpack(cls, packed: bytes) -> "Bytecode":
        text = zlib.decompress(packed)
        found = json.loads(text)
        found["columns"] = [Column(*column) for column in found["columns"]]
        found["parts"] = [Part(Stage(stage), list(map(Instruction._make, lines))) for stage, lines in found["parts"]]
        bytecode = cls(**found)
        vars(bytecode)["_text"] = text
        return bytecode
