"""The log density of order J, from either route's terms.

Both routes give the series log Σ c_j δ^j/j! = Σ w_k δ^k rather than the c_j: its terms are shorter, and the
paper's c_j follow from them by the recurrence for the exponential of a series.
"""

import math
from dataclasses import dataclass

from amle._codegen.graph import Value
from amle._codegen.separation import separated

LOG_TWO_PI = math.log(2 * math.pi)


@dataclass(frozen=True)
class Terms:
    squared_move: Value  # (y - y0)²
    drift_integral: Value  # the paper's A2
    log_diffusion: Value  # log σ(x)
    series: list[Value]  # w_1 … w_J


def log_density(terms: Terms, dt: Value, logarithmic: bool, multiplies_out: bool = False) -> Value:
    """Multiplied out, the truncated sum is linear in a few functions of θ, which shortens its Hessian."""
    graph = dt.graph
    gaussian = (LOG_TWO_PI + dt.through("log")) * -0.5 + graph.spread(terms.squared_move, -0.5 / dt)
    leading = gaussian - terms.log_diffusion + terms.drift_integral
    is_short = len(terms.series) <= 2  # longer terms have more parts than derivatives
    scaled = [graph.spread(w, dt**k) if is_short else w * dt**k for k, w in enumerate(terms.series, 1)]
    if logarithmic:
        return leading + graph.sum(scaled)
    paper_terms = [graph.constant(1)]  # c_j δ^j/j!
    for j in range(1, len(scaled) + 1):
        paper_terms.append(graph.sum(scaled[k - 1] * k * paper_terms[j - k] for k in range(1, j)) / j + scaled[j - 1])
    truncated = graph.sum(paper_terms)
    if multiplies_out:
        truncated = graph.sum(factor * data for data, factor in separated(truncated).items())
    return leading + truncated.through("log_positive")
