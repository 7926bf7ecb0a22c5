"""When and where a path leaves an interval.

Seen from a state, each side has an escape rate ρ = 1/(m·∫s) and a reservoir G = ρ·∫m∫s, where m is the speed density,
s the scale density, and the integrals run from that side's end. The mean time is 2(G₋ + G₊)/(ρ₋ + ρ₊), and the chance
of leaving by one side is its share of the rates. Both follow differential equations along the line, whose
logarithms neither overflow nor cancel.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from amle._arrays import Floats
from amle._errors import ModelError
from amle._law.boundaries import LEAST_DECAY, far_end
from amle._law.line import Line
from amle._law.process import Process

_TOLERANCE = 1e-11


class ExitTime(NamedTuple):
    """The expected time to leave the interval, and the probability of leaving it through the upper barrier."""

    mean: float
    prob_upper: float


class _Side(NamedTuple):
    log_rate: float
    log_reservoir: float
    is_exit: bool


@np.errstate(all="ignore")
def exit_time(process: Process, x0: float, barriers: tuple[float, float]) -> ExitTime:
    """An infinite barrier is none."""
    if x0 in barriers:
        return ExitTime(0.0, float(x0 == barriers[1]))
    nearest = min(abs(barrier - x0) for barrier in barriers)
    line = process.line(process.walls(x0, within_domain=False), x0, nearest)
    below, above = (_side(process, line, side, barrier) for side, barrier in enumerate(barriers))
    log_rate = np.logaddexp(below.log_rate, above.log_rate)
    leaks = any(not side.is_exit and side.log_rate > -math.inf for side in (below, above))
    mean = 2 * np.exp(np.logaddexp(below.log_reservoir, above.log_reservoir) - log_rate)
    return ExitTime(
        math.inf if leaks else float(mean), float(np.exp(above.log_rate - log_rate)) if above.is_exit else 0.0
    )


def _side(process: Process, line: Line, side: int, barrier: float) -> _Side:
    outward, end = (1 if side else -1), line.ends[side]
    if outward * barrier < outward * end - 1e-14 * abs(barrier):
        distance = abs(float(line.locate(barrier)))
        at = line.at(outward * distance)
        first = 1e-9 * min(distance, 1 / (1 + abs(float(at.pull))))
        start = [math.log(float(at.slowness) * first), math.log(first / 2)]
        return _Side(*_followed(process, line, outward, distance, first, start, escapes=True), True)

    distance, speed_decay, scale_decay = far_end(line, side)
    is_reached = scale_decay > LEAST_DECAY and speed_decay + scale_decay > LEAST_DECAY
    is_exit = is_reached and math.isfinite(end) and outward * barrier <= outward * end + 1e-14 * abs(end)
    if speed_decay > LEAST_DECAY and not is_exit:  # the end sends paths back
        return _Side(*_followed(process, line, outward, distance, 0, [0, -math.log(speed_decay)], escapes=False), False)
    if not scale_decay > LEAST_DECAY:  # paths come back from it, but take for ever on average
        return _Side(-math.inf, math.inf, False)
    start = [
        math.log(float(line.at(outward * distance).slowness) / scale_decay),
        -math.log(speed_decay + scale_decay) if is_reached else 0,
    ]
    return _Side(*_followed(process, line, outward, distance, 0, start, escapes=True), is_exit)


def _followed(
    process: Process, line: Line, outward: int, distance: float, first: float, start: list[float], escapes: bool
) -> tuple[float, float]:
    """From ``first`` inside the end at that distance, where ``start`` holds -log ρ and log G, to the line's centre."""
    from scipy.integrate import solve_ivp  # slow to import, and seldom needed

    def slopes(way: float, logs: Floats) -> list[float]:
        at = line.at(outward * (distance - way))
        growth = -outward * float(at.pull) + (float(at.slowness * np.exp(min(-logs[0], 600))) if escapes else 0)
        return [growth * escapes, float(np.exp(min(-logs[1], 600))) - growth]

    for method in ("LSODA", "Radau"):
        with warnings.catch_warnings(action="ignore"):
            solution = solve_ivp(slopes, (first, distance), start, method, rtol=_TOLERANCE, atol=_TOLERANCE)
        if solution.success and np.isfinite(solution.y[:, -1]).all():
            return -solution.y[0, -1] if escapes else -math.inf, solution.y[1, -1]
    raise ModelError(
        f"The exit time of {process} cannot be computed: its formulas overflow or are undefined on the way."
    )
