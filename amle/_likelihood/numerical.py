"""Passes of the numerical density: the native inversion, and a chain of shorter steps for the moves that it leaves."""

from dataclasses import replace
from enum import IntEnum

import numpy as np
from scipy import special

from amle._arrays import Flags, Floats, Integers
from amle._densities.request import Request
from amle._kernels.panel import Panel
from amle._likelihood.chain import chained
from amle._likelihood.inversion import Inversion, unresolved
from amle._modelling.equation import Equation

# A chain takes as long as some 50,000 other moves. More than this in a job mark parameters that are far off.
_MOST_CHAINS = 16
_TAIL_ERROR = 1e-3  # relative; it moves a normal score by less
_DEPTHS = {"value": 0, "gradient": 1, "scores": 1, "curvature": 2}


class Effort(IntEnum):
    """What stands for the order of this density."""

    UPPER_BOUND = -1  # no chains: an unresolved move counts with the most that it can have
    USUAL = 0
    SECOND_OPINION = 1


def _inversion(request: Request) -> Inversion:
    fineness = int(request.order == Effort.SECOND_OPINION)
    return Inversion(request.equation.held, _DEPTHS[request.output], fineness, wants_outer=request.output == "scores")


def sums(panel: Panel, request: Request, thetas: Floats, series: Integers, threads: int) -> Floats:
    """As ``Panel.sums``."""
    inversion, jobs = _inversion(request), panel.jobs_of(series)
    totals = inversion.sums(panel, jobs, thetas[jobs.owner], threads)
    counts = totals[:, -1] * np.isfinite(totals[:, 0]) * (request.order != Effort.UPPER_BOUND)
    for row in np.flatnonzero((counts > 0) & (counts <= _MOST_CHAINS)):
        part = panel.chosen(slice(jobs.first[row], jobs.first[row] + jobs.count[row]))
        found = _mended(inversion, part, thetas[jobs.owner[row]], threads)
        own = found[:-2]
        outer: Floats | list = (own[1:] @ own[1:].T)[np.triu_indices(len(own) - 1)] if inversion.wants_outer else []
        totals[row] = [*own.sum(axis=1), *outer, unresolved(found).sum()]
    return jobs.by_series(totals)


def rows(panel: Panel, request: Request, theta: Floats, threads: int) -> tuple[Floats, int]:
    """As ``Panel.rows``."""
    if request.equation.inputs:
        return jets(panel, request, theta, threads)[::2]
    run = Inversion.rows if request.order == Effort.UPPER_BOUND else _mended
    found = run(_inversion(request), panel, theta, threads)
    return found[:-2], int(unresolved(found).sum())


def jets(panel: Panel, request: Request, theta: Floats, threads: int) -> tuple[Floats, Floats, int]:
    """For one series with outside series, which count as further parameters: the rows of the log density and its
    gradient, the sums of its Hessian's upper triangle, and the number of unresolved moves."""
    inversion, size = _inversion(request), len(theta)
    found, thetas = _held_rows(inversion, request.equation, panel, theta, threads)
    if request.order != Effort.UPPER_BOUND and len(which := np.flatnonzero(unresolved(found))) <= _MOST_CHAINS:
        _mend(found, which, inversion, panel, thetas, threads)
    second = found[1 + inversion.equation.size : -2]
    hessian = second[np.triu_indices(inversion.equation.size)[1] < size].sum(axis=1) if len(second) else np.zeros(0)
    return found[: 1 + size * (inversion.depth > 0)], hessian, int(unresolved(found).sum())


def _held_rows(
    inversion: Inversion, equation: Equation, panel: Panel, theta: Floats, threads: int
) -> tuple[Floats, Floats]:
    """``inversion.rows``, and the parameters of each move. Moves with the same inputs share their sweeps."""
    if not equation.inputs:
        return inversion.rows(panel, theta, threads), np.broadcast_to(theta, (panel.length, len(theta)))
    held = np.column_stack([np.broadcast_to(panel.columns[name], panel.length) for name in equation.inputs])
    distinct, group, counts = np.unique(held, axis=0, return_inverse=True, return_counts=True)
    order, thetas = (
        np.argsort(group.ravel(), kind="stable"),
        np.column_stack([np.tile(theta, (len(distinct), 1)), distinct]),
    )
    grouped = Panel.of_columns(panel.chosen(order).columns, np.cumsum(counts) - counts, counts)
    jobs, rows = grouped.jobs_of(np.arange(len(counts))), np.full((inversion.jet + 2, panel.length), np.nan)
    replace(inversion, wants_outer=False).sums(grouped, jobs, thetas[jobs.owner], threads, rows)
    return rows[:, np.argsort(order)], thetas[group.ravel()]


@np.errstate(all="ignore")
def normal_scores(
    panel: Panel, equation: Equation, theta: Floats, threads: int, mends: bool = True
) -> tuple[Floats, int]:
    """Φ⁻¹ of the distribution function at each move's end, and the number that are unresolved."""
    inversion = Inversion(equation.held, wants_tail=True)
    found, thetas = _held_rows(inversion, equation, panel, theta, threads)
    found = _smaller_tail(found)
    if mends:
        _mend(found, np.flatnonzero(_is_rough(found))[:_MOST_CHAINS], inversion, panel, thetas, threads)
    return -found[-1] * special.ndtri_exp(found[0]), int(_is_rough(found).sum())


def _is_rough(tails: Floats) -> Flags:
    return tails[1] - tails[0] > np.log(_TAIL_ERROR)


def _smaller_tail(found: Floats) -> Floats:
    """One that is lost in the error of the other is taken to be that error."""
    log_tail, log_error, side = found
    is_large = log_tail > -np.log(2)
    other = np.fmax(np.log(-np.expm1(log_tail)), log_error)
    return np.array([np.where(is_large, other, log_tail), log_error, np.where(is_large, -side, side)])


def _mended(inversion: Inversion, panel: Panel, theta: Floats, threads: int) -> Floats:
    found = inversion.rows(panel, theta, threads)
    _mend(
        found,
        np.flatnonzero(unresolved(found)),
        inversion,
        panel,
        np.broadcast_to(theta, (panel.length, len(theta))),
        threads,
    )
    return found


def _mend(found: Floats, which: Integers, inversion: Inversion, panel: Panel, thetas: Floats, threads: int) -> None:
    moves = np.broadcast_arrays(*(panel.columns[name] for name in ("x0", "x1", "dt")))
    for k in which:
        x0, x1, dt = (float(column[k]) for column in moves)
        again = chained(inversion, thetas[k].copy(), x0, x1, dt, threads)
        if again is not None and again[-2] < found[-2, k]:
            found[:, k] = again
