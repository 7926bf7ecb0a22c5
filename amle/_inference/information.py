"""The Fisher information of one transition of a stationary model."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from amle._arrays import Flags, Floats
from amle._choices import InformationMethod
from amle._data.numbers import as_step
from amle._densities.request import TRUE_METHODS, Request
from amle._errors import ApproximationWarning, ModelError, warn
from amle._kernels.panel import Panel
from amle._kernels.threads import thread_count
from amle._law.process import Process
from amle._law.stationary import StationaryLaw, stationary_law
from amle._likelihood.density import Density, choose_density, symmetric
from amle._likelihood.transitions import Moves
from amle._modelling import parameters
from amle._modelling.catalogue import resolve
from amle._modelling.model import Model
from amle._simulation.transition import log_densities, transition_rule

_METHODS = get_args(InformationMethod)
_NEGLIGIBLE_PROBABILITY, _RARE_START = 1e-16, 1e-11
# Where the truncated sum passes through zero, its Hessian has a pole and no expectation. Moves whose two
# forms of the expansion differ by more than this in log density are left out, and their probability is checked.
_BROKEN = 1.0
_TOLERATED_PROBABILITY = 1e-3
_TAIL, _MOST_FROM_THE_TAILS = 1e-8, 0.02


def fisher_information(
    model: Model | str, params: Any, dt: float, *, method: InformationMethod = "first_order", order: int = 2
) -> pd.DataFrame:
    """The Fisher information of one transition, under the stationary law.

    Parameters
    ----------
    model : Model or str
    params : mapping, Series or sequence
    dt : float
    method : {"first_order", "expansion", "exact", "numerical"}
        Equation (6.2) of Chang and Chen (2011), negated; -N(θ, J, δ), the expected negative Hessian of the
        expansion; or the exact matrix, from the exact density of a model that has one or the numerical density of any.
    order : int
        J, for ``"expansion"``.

    Returns
    -------
    DataFrame
        With the parameters' names on both axes.

    Raises
    ------
    ModelError
        If there is no stationary law, or an expectation diverges.
    """
    model, step = resolve(model, params), as_step(dt)
    if method not in _METHODS:
        raise ModelError(f"Unknown method {method!r}. Use one of {', '.join(_METHODS)}.")
    process = Process(model, parameters.vector(model, params))
    density = None if method == "first_order" else choose_density(model._equation, method, order)
    law = stationary_law(process, within_domain=method not in TRUE_METHODS)
    if method not in TRUE_METHODS:
        matrix = _first_order(process, law, step)  # if this diverges, so does every order
    if density is not None:
        matrix, left_out = by_quadrature(process, law, step, density)
        if not np.isfinite(matrix).all() or left_out > 0.5:
            raise ModelError(f"The information of {process} cannot be computed: the density breaks down.")
        if left_out > _TOLERATED_PROBABILITY:
            warn(
                f"The density breaks down on moves with a probability of {left_out:.2g}, which the information "
                "leaves out. Use a shorter dt, or another order or method.",
                ApproximationWarning,
            )
    return pd.DataFrame(matrix, index=list(model.params), columns=list(model.params))


def _first_order(process: Process, law: StationaryLaw, dt: float) -> Floats:
    request = Request(process.model._equation, "information")
    integrands, _ = Panel.whole(x=law.x, dt=dt).rows(request, process.theta, 1)
    matrix = symmetric(np.array([[law.expectation(row) for row in integrands]]), len(process.theta))[0]
    if not np.isfinite(matrix).all():
        names = [process.model.params[p] for p in np.argwhere(~np.isfinite(matrix))[0]]
        remedy = f' Use method="{"numerical" if process.exact_law is None else "exact"}".'
        raise ModelError(
            f"The expectation for the entry ({', '.join(names)}) diverges for {process}: the stationary law has too "
            f"much weight near an end of the domain. For cir that happens when 2·kappa·alpha ≤ sigma².{remedy}"
        )
    return matrix


@np.errstate(all="ignore")
def by_quadrature(process: Process, law: StationaryLaw, dt: float, density: Density) -> tuple[Floats, float]:
    """The matrix, and the probability of the moves that it leaves out."""
    if process.exact_law is None:  # each start then costs hundreds of numerical densities
        law = StationaryLaw(process, law.line, width=2)
    threads, likely = thread_count(None), law.weights > (_NEGLIGIBLE_PROBABILITY if process.exact_law else _RARE_START)
    x0 = law.x[likely]
    x, probabilities = transition_rule(process, law.line, x0, dt, threads)
    probabilities *= law.weights[likely, None]
    if density.method == "expansion":
        forms = (density, Density(density.equation, "log_expansion", density.order))
        gap = np.subtract(*(log_densities(process, form, x0, x, dt, threads) for form in forms))
        probabilities[~(np.abs(gap) < _BROKEN)] = 0
    kept = probabilities > _NEGLIGIBLE_PROBABILITY
    moves: dict[str, Floats | float] = {"x0": np.broadcast_to(x0[:, None], x.shape)[kept], "x1": x[kept], "dt": dt}
    weights = probabilities[kept]
    if density.method in TRUE_METHODS:
        scores = Moves.whole(**moves).rows(density.rough().request("scores"), process.theta, threads)[0][1:]
        matrix = (scores * weights) @ scores.T
        is_rare = (_in_a_tail(law.weights)[likely, None] | _in_a_tail(probabilities))[kept]
        if (diverges := scores[:, is_rare] ** 2 @ weights[is_rare] > _MOST_FROM_THE_TAILS * np.diag(matrix)).any():
            raise ModelError(
                f"The information on {process.model.params[diverges.argmax()]} diverges for {process}, or nearly: "
                "rare moves decide it, as when the parameter moves a wall that paths come near."
            )
    else:
        each = np.arange(len(weights))
        singly = Moves.of_columns(moves, each, np.ones_like(each))
        hessians = density.sums("curvature", singly, np.tile(process.theta, (len(each), 1)), each, threads).matrix
        matrix = -np.einsum("t,tij->ij", weights, hessians)
    return (matrix + matrix.T) / (2 * weights.sum()), 1 - weights.sum()


def _in_a_tail(probabilities: Floats) -> Flags:
    """Along the last axis. The outermost nodes count, since a rule that stops short of a wall has no thinner tail."""
    below, rank = np.cumsum(probabilities, axis=-1), np.cumsum(probabilities > 0, axis=-1)
    is_outermost = np.minimum(rank, rank[..., -1:] - rank + 1) <= 4
    return is_outermost | (np.minimum(below, below[..., -1:] - below + probabilities) < _TAIL * below[..., -1:])
