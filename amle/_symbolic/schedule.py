"""Sort a Program's assignments into loops, and give a memory slot to each value that crosses between them."""

from collections import defaultdict
from dataclasses import dataclass, field

from amle._symbolic.graph import MOVE, NODE, POINT, STEP, TOTAL, Level, Program, Value

# A C compiler's time grows faster than the length of a function, so long stretches are cut.
_SEGMENT_LENGTH = 600

# Values that cost nothing to name again wherever they are used.
INLINE = ("constant", "abscissa", "weight", "live")
MATRIX_PRODUCTS = ("running", "running_transposed")
SUMS = ("across", "total")

# Within a transition, even phases run once and odd phases loop over the nodes.
PREPARE, POINTS, STEPS, FINISH = -3, -2, -1, 10**6


@dataclass
class Segment:
    """One C function. A sum stands in the segment that adds to it."""

    phase: int
    values: list[Value] = field(default_factory=list)

    @property
    def over_nodes(self) -> bool:
        return self.phase > 0 and self.phase % 2 == 1


@dataclass
class Schedule:
    segments: list[Segment]
    home: dict[Value, Segment]
    slots: dict[str, dict[Value, int]]  # by memory area: "point", "node" or "fixed"


def area(value: Value) -> str:
    return "point" if value.depends & POINT else "node" if value.level == Level.NODE else "fixed"


def schedule(program: Program) -> Schedule:
    values = [value for value in program.assignments() if value.op not in INLINE]
    ready: dict[Value, int] = {}
    by_phase: dict[int, list[Value]] = defaultdict(list)
    for value in values:
        phase = _phase(value, max((ready.get(arg, PREPARE) for arg in value.args), default=PREPARE))
        by_phase[phase].append(value)
        ready[value] = phase + (value.op in (*MATRIX_PRODUCTS, "across"))
    segments = [
        Segment(phase, members[first : first + _SEGMENT_LENGTH])
        for phase, members in sorted(by_phase.items())
        for first in range(0, len(members), _SEGMENT_LENGTH)
    ]
    home = {value: segment for segment in segments for value in segment.values}
    stored = {*program.rows, *program.sums, *(value for value in values if value.op in (*SUMS, *MATRIX_PRODUCTS))}
    stored.update(arg for value in values for arg in value.args if home.get(arg) is not home[value])
    slots: dict[str, dict[Value, int]] = {"point": {}, "node": {}, "fixed": {}}
    for value in values:
        if value in stored:
            taken = slots[area(value)]
            taken[value] = len(taken)
    return Schedule(segments, home, slots)


def _phase(value: Value, earliest: int) -> int:
    if value.op != "total":
        if value.depends & TOTAL:
            return FINISH
        if not value.depends & (MOVE | NODE):
            return POINTS if value.depends & POINT else STEPS if value.depends & STEP else PREPARE
    over_nodes = value.op == "across" or (value.level == Level.NODE and value.op not in MATRIX_PRODUCTS)
    phase = max(earliest, 0)
    if value.op in MATRIX_PRODUCTS:
        phase = max(phase, 1)
    return phase + (phase % 2 != over_nodes)
