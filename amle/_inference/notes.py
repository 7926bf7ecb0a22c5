"""Cautions about a fit that do not make it unreliable."""

import contextlib

import numpy as np
from scipy import special

from amle._errors import ModelError
from amle._kernels.panel import Panel
from amle._law.process import Process
from amle._law.stationary import stationary_law
from amle._likelihood import numerical
from amle._modelling.model import ends

_NOTABLE_WEIGHT = 1e-3


def weight_beyond_the_domain(process: Process, extremes: tuple[float, float], dt: float) -> list[str]:
    """An edge at which the formulas carry on is no boundary for the density."""
    notes: list[str] = []
    if process.model.domain == (None, None):
        return notes
    walls = process.walls(extremes[0], within_domain=False).places[0].tolist()
    for edge, wall, nearest, outward in zip(ends(process.model.domain), walls, extremes, (-1, 1), strict=True):
        if not outward * edge < outward * wall - 1e-12 * abs(edge):
            continue
        move = Panel.whole(x0=np.array([nearest]), x1=np.array([edge]), dt=dt)
        [score], _ = numerical.normal_scores(move, process.model._equation, process.theta, 1, mends=False)
        weights = {f"one step from {nearest:.4g}": float(special.ndtr(-outward * score))}
        with contextlib.suppress(ModelError):
            law = stationary_law(process, nearest, within_domain=False)
            weights["in the long run"] = float(law.weights[outward * law.x > outward * edge].sum())
        when = max(weights, key=lambda key: np.nan_to_num(weights[key]))
        if weights[when] > _NOTABLE_WEIGHT:
            notes.append(
                f"The fitted law puts {100 * weights[when]:.2g}% of its weight {'above' if outward > 0 else 'below'} "
                f"{edge:g} {when}, outside the declared domain. The formulas carry on past that edge, so the "
                "likelihood takes it for no boundary."
            )
    return notes
