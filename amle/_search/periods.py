"""The frequencies that a series suggests for a sine or a cosine in its model."""

from typing import NamedTuple

import numpy as np

from amle._arrays import Floats, Integers
from amle._modelling.equation import Equation
from amle._modelling.evaluation import evaluate
from amle._modelling.nodes import Call, Node, parameters, varies, walk
from amle._search.problem import Batch

_MOST_MOVES, _MOST_CELLS, _PEAKS = 1 << 18, 1 << 16, 4
_PADDING, _CELLS_IN_A_PERIOD = 4, 6


def frequencies(equation: Equation) -> set[int]:
    """The parameters of each sine or cosine that has no phase of its own."""
    nodes = (*walk(equation.drift), *walk(equation.diffusion))
    angles = [node.argument for node in nodes if isinstance(node, Call) and node.function in ("sin", "cos")]
    return {p for angle in angles if varies(angle) and len(set(parameters(angle))) == 1 for p in parameters(angle)}


class Spectrum(NamedTuple):
    batch: Batch
    series: Integers

    def peaks(self, angle: Node, theta: Floats, of_noise: bool) -> Floats:
        """A column for each series: by what factor ``angle`` should be multiplied, the likeliest first."""
        result = np.full((_PEAKS, len(self.series)), np.nan)
        for row, size in enumerate(np.minimum(self.batch.data.sizes[self.series], _MOST_MOVES).tolist()):
            moves = self.batch.data.picked(self.series[row : row + 1], (np.arange(size) + 0.5) / size)
            x0, x1, dt = (moves[name][:, 0] for name in ("x0", "x1", "dt"))
            known = {name: each[:, 0] + np.array([[0], [name == "t"]]) * dt for name, each in moves.items()}
            start, end = evaluate(angle, theta[row], np.stack([x0, x1]), known)
            if 0 < (width := np.ptp(start)) < np.inf:
                found = _periodogram_peaks(
                    (start - start.min()) / width, (end - start) / width, _surprises(x0, x1, dt, of_noise)
                )
                result[: len(found), row] = found / width
        return result


def _surprises(x0: Floats, x1: Floats, dt: Floats, of_noise: bool) -> Floats:
    """The moves less a drift that is linear in x; for the diffusion, their sizes less the mean size."""
    root, centred = np.sqrt(dt), x0 - np.average(x0, weights=dt)
    residuals = (x1 - x0) / root
    for term in (root, root * centred):
        residuals = residuals - term * ((term * residuals).sum() / (term * term).sum())
    return np.abs(residuals) - np.abs(residuals).mean() if of_noise else residuals


def _periodogram_peaks(places: Floats, moves: Floats, surprises: Floats) -> Floats:
    """``places`` lie between 0 and 1. A period shorter than two typical ``moves`` leaves no trace."""
    most_turns = np.clip(0.5 / max(np.median(np.abs(moves)), 1e-300), 4, _MOST_CELLS / _CELLS_IN_A_PERIOD)
    cells = 1 << int(np.ceil(np.log2(_CELLS_IN_A_PERIOD * most_turns)))
    binned = np.bincount(np.rint(places * cells).astype(np.int64), np.nan_to_num(surprises))
    power = np.abs(np.fft.rfft(binned, _PADDING * cells))[: int(_PADDING * most_turns) + 2]
    tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    return 2 * np.pi / _PADDING * tops[np.argsort(-power[tops], kind="stable")[:_PEAKS]]
