"""Which tier runs a kernel: what the user pinned, and what compiling would cost and save."""

import os
import sys
from functools import cache
from typing import NamedTuple

from amle import _core
from amle._codegen.bytecode import Bytecode, Stage
from amle._errors import ModelError

_AVAILABLE = _core.instruction_sets()
_TIERS = {"auto": "auto", "compiled": "compiled", "interpreter": "interpreter", "numpy": "interpreter"}

# Measured on a 2 GHz Xeon with gcc. Only their ratio matters, and that varies far less between machines.
_SECONDS_TO_START_COMPILING, _SECONDS_TO_COMPILE_ONE = 0.2, 0.5e-3
_SECONDS_SAVED_ON_ONE = {"avx512": 0.22e-9, "avx2": 0.28e-9, "portable": 0.3e-9}  # for one item
_USUAL_NODES = 4
_LEAST_TIME_LIMIT = 30 if sys.platform == "linux" else 300  # elsewhere, zig first builds its runtime library


class Setting(NamedTuple):
    variant: str  # the instruction set
    tier: str
    insists: bool  # the user named the tier, so falling short of it takes a warning


def setting() -> Setting:
    return _parsed(_core.environment_variable(b"AMLE_KERNELS"))


@cache
def _parsed(value: bytes) -> Setting:
    text = os.fsdecode(value)
    words = text.replace(",", " ").split()
    variants, tiers = [word for word in words if word in _AVAILABLE], [_TIERS[word] for word in words if word in _TIERS]
    if len(variants) > 1 or len(tiers) > 1 or len(variants) + len(tiers) < len(words):
        raise ModelError(
            f"AMLE_KERNELS is {text!r}. It takes a tier (auto, compiled or interpreter), an instruction set that "
            f"this machine runs ({', '.join(_AVAILABLE)}), or one of each with a comma between."
        )
    tier = tiers[0] if tiers else "compiled" if variants else "auto"
    return Setting((variants or _AVAILABLE)[0], tier, bool(tiers))


class Costs:
    """In processor seconds. Compiling once it would have paid for itself never costs over twice the best choice."""

    def __init__(self, code: Bytecode, variant: str) -> None:
        copies = code.abreast(variant)
        lines = code.length(*Stage) + (copies * code.length(Stage.MOVES) if copies > 1 else 0)
        self.compiling = _SECONDS_TO_START_COMPILING + _SECONDS_TO_COMPILE_ONE * lines
        self.time_limit = _LEAST_TIME_LIMIT + 10 * self.compiling
        self._per_item = _SECONDS_SAVED_ON_ONE[variant] * code.length(Stage.POINTS, Stage.MOVES, Stage.ROWS)
        self._per_node = _SECONDS_SAVED_ON_ONE[variant] * code.length(Stage.NODES)

    def saving(self, interpreted: _core.Kernel, items_ahead: float) -> float:
        """On all the work that this kernel has done, and on that which is about to come."""
        items, nodes = interpreted.items_done + items_ahead, interpreted.nodes_done + _USUAL_NODES * items_ahead
        return items * self._per_item + nodes * self._per_node
