"""Sort a Program's assignments into loops, and give a memory slot to each value that crosses between them."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

from amle._codegen.bytecode import Area, Stage
from amle._codegen.graph import MOVE, NODE, POINT, STEP, TOTAL, Level, Program, Value, needed_for

# A C compiler's time grows faster than the length of a function, so long stretches are cut.
_SEGMENT_LENGTH = 600

# Values that cost nothing to name again wherever they are used.
INLINE = ("constant", "abscissa", "weight")
MATRIX_PRODUCTS = ("running", "running_transposed")
TOTALS = ("total", "total_log")
_SLOW = ("exp", "sin", "cos")  # cutting loops at divisions too costs more in stores than it gains
# Their results are used only in a later loop.
_BARRIERS = ("across", *MATRIX_PRODUCTS, *_SLOW)

# From 0 up, even phases run once for a transition and odd phases loop over its nodes.
# What only the rows need has phases of its own, which a call for sums skips.
PREPARE, POINTS, ROW_POINTS, STEPS, ROWS, FINISH = -4, -3, -2, -1, 10**6, 10**6 + 2

_STAGES = {
    PREPARE: Stage.PREPARE,
    POINTS: Stage.POINTS,
    ROW_POINTS: Stage.ROW_POINTS,
    STEPS: Stage.STEPS,
    ROWS: Stage.ROWS,
    FINISH: Stage.FINISH,
}


@dataclass(eq=False)
class Segment:
    """One loop. A sum stands in the segment that adds to it."""

    phase: int
    values: list[Value]

    @property
    def stage(self) -> Stage:
        return _STAGES.get(self.phase, Stage.NODES if self.phase % 2 else Stage.MOVES)


@dataclass
class Schedule:
    segments: list[Segment]
    slots: dict[Value, int]  # within the value's area
    sizes: list[int]  # of each Area


def area(value: Value) -> Area:
    return _area_of(value.depends)


@cache
def _area_of(depends: int) -> Area:
    for flag, found in ((POINT, Area.POINTS), (NODE, Area.NODES), (MOVE, Area.MOVES), (STEP, Area.STEPS)):
        if depends & flag:
            return found
    return Area.FIXED


def schedule(program: Program) -> Schedule:
    values = [value for value in needed_for(program.rows + program.sums) if value.op not in INLINE]
    by_phase: dict[int, list[Value]] = defaultdict(list)
    for value, phase in _phases(program, values).items():
        by_phase[phase].append(value)
    segments = [
        Segment(phase, members[first : first + _SEGMENT_LENGTH])
        for phase, members in sorted(by_phase.items())
        for first in range(0, len(members), _SEGMENT_LENGTH)
    ]
    home = {value: segment for segment in segments for value in segment.values}
    stored = {*program.rows, *program.sums, *(v for v in values if v.op in ("across", *TOTALS, *MATRIX_PRODUCTS))}
    stored.update(arg for value in values for arg in value.args if home.get(arg) is not home[value])
    slots, sizes = {}, [0] * len(Area)
    for value in sorted(values, key=lambda value: value.op not in TOTALS):
        if value in stored:
            slots[value] = sizes[area(value)]
            sizes[area(value)] += 2 if value.op == "total_log" else 1
    return Schedule(segments, slots, sizes)


def _phases(program: Program, values: list[Value]) -> dict[Value, int]:
    """Slow operations run as early as they can, so that they share few loops. All else runs as late as it can, so
    that little is stored and the loops that wait on latency stay short."""
    in_loop = [value for value in values if value.depends & (MOVE | NODE) or value.op in TOTALS]
    phases = {value: _outer_phase(value.depends) for value in values}
    for value in in_loop:
        phase = max([0, *[phases.get(arg, 0) + (arg.op in _BARRIERS) for arg in value.args]])
        phases[value] = phase + (phase % 2 != _over_nodes(value))
    last = max((phases[value] for value in in_loop), default=0)
    always = set(needed_for([v for v in values if v.level == Level.NODE or v.op == "across"] + program.sums))
    needed_by: dict[Value, int] = {}
    for value in reversed(in_loop):
        if value not in always:
            phases[value] = ROWS
        elif value.op not in _SLOW:
            latest = needed_by.get(value, last + (value.op in _BARRIERS)) - (value.op in _BARRIERS)
            phases[value] = latest - (latest % 2 != _over_nodes(value))
        for arg in value.args:
            needed_by[arg] = min(needed_by.get(arg, last), phases[value])
    return {value: ROW_POINTS if phase == POINTS and value not in always else phase for value, phase in phases.items()}


@cache
def _outer_phase(depends: int) -> int:
    flags = {FINISH: TOTAL, POINTS: POINT, STEPS: STEP}
    return next((phase for phase, flag in flags.items() if depends & flag), PREPARE)


def _over_nodes(value: Value) -> bool:
    return value.op == "across" or (value.depends & NODE > 0 and value.op not in MATRIX_PRODUCTS)
