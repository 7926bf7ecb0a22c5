"""The first two terms of the expansion for sums of powers, as series in the size of the move. They take no nodes.

Let x̄ be the geometric mean of the two ends, 2d the logarithm of their ratio, y a power p of x, and v the share of the
way in y. The mean of x^e over v is x̄^e times an even series in d, whose coefficients depend on e and p alone. So is
its mean with the weight v(1 - v), which w_2 takes.
"""

import math
from functools import cache

import sympy
from sympy.polys.ring_series import rs_mul, rs_series_inversion

from amle._codegen.graph import Value
from amle._densities import jets
from amle._densities.closed_form import log_power_diffusion
from amle._densities.diffusion import Diffusion
from amle._densities.expansion import Terms
from amle._densities.move import EvenGraph, MoveGraph
from amle._densities.powers import PowerSum
from amle._densities.request import QUICKEST, Request

# Terms of the series for the length of a move, the drift's integral, w_1 and w_2.
_LENGTHS, _SHORTEST = (5, 5, 5, 4), (4, 4, 4, 3)
_WIDEST = 0.5  # of d times an exponent. It bounds the error in the score of a term whose coefficient is zero.
_TOLERANCE = 1e-10  # on the first terms left out, as for the quadrature
_RING, _D, _E, _P = sympy.ring("d e p", sympy.QQ)


def applies(model: Diffusion) -> bool:
    """With more than one parameter in the exponents, the coefficients would be too long."""
    if model.has_time or model.family is not None or not jets.uses_powers(model):
        return False
    assert model.unit_drift_powers is not None and model.power_law is not None
    shapes = [*model.unit_drift_powers.terms, *model.power_law.terms]
    return not any(logs for _, logs in shapes) and len(sympy.Tuple(*(e for e, _ in shapes)).free_symbols) <= 1


def terms(model: Diffusion, graph: MoveGraph, request: Request) -> tuple[Terms, Value]:
    """The terms, and a test that is positive where they are accurate."""
    drift, diffusion = model.unit_drift_powers, model.power_law
    assert drift is not None and diffusion is not None and request.order <= 2
    [(exponent, _, coefficient)] = diffusion.flat()
    means, per_y = _Means(model, graph, 1 - exponent), PowerSum.term(1 / coefficient, 1 - exponent)
    potential, _, bend = jets.potentials(model, 2)
    counts = _SHORTEST if request.form == QUICKEST else _LENGTHS
    length, length_rest = means.over_u(per_y, counts[0])
    first, first_rest = means.over_y(potential, False, counts[2])
    second, second_rest = means.over_y(bend * PowerSum.term(sympy.S.Half), True, counts[3])
    move, dt = 2 * means.d, graph.dt
    if isinstance(graph, EvenGraph) and request.output != "scores" and not model.inputs:
        pull, pull_rest = _over_the_job(model, graph, drift * per_y) / graph.count, graph.zero
    else:
        pull, pull_rest = (move * each for each in means.over_u(drift * per_y, counts[1]))
    errors = (move**2 * length * length_rest / dt, pull_rest, dt * first_rest, dt**2 * second_rest)
    test = _TOLERANCE**2 - graph.sum(error**2 for error in errors)
    spread = graph.sum(means.at(e) ** 2 for e, _ in (*(drift * per_y).terms, *per_y.terms)) + 1
    test = graph.where(_WIDEST**2 - spread * means.d**2, test, 0)
    return Terms(move**2 * length**2, pull, log_power_diffusion(model, graph), [first, second][: request.order]), test


def _over_the_job(model: Diffusion, graph: EvenGraph, function: PowerSum) -> Value:
    """Its integral over log x. If all moves have the same function, theirs add up to one from the first state to the
    last."""
    at, width = model.at(graph, graph.first), graph.last.through("log") - graph.first.through("log")
    return width * graph.sum(
        at(coefficient * model.x**exponent) * (at(exponent) * width).through("exp_moment_0")
        for exponent, _, coefficient in function.flat()
    )


class _Means:
    """Each comes with the first term that it leaves out."""

    def __init__(self, model: Diffusion, graph: MoveGraph, power: sympy.Expr) -> None:
        low, high = (end.through("log") for end in (graph.x0, graph.x1))
        self.graph, self.power, self.d = graph, power, (high - low) / 2
        self.at = model.at(graph, graph.x0.through("sqrt") * graph.x1.through("sqrt"))
        self.at.logarithms[self.at(model.x)] = (low + high) / 2

    def over_u(self, function: PowerSum, count: int) -> tuple[Value, Value]:
        return self._mean(function, sympy.S.Zero, False, count)

    def over_y(self, function: PowerSum, is_weighted: bool, count: int) -> tuple[Value, Value]:
        return self._mean(function, self.power, is_weighted, count)

    def _mean(self, function: PowerSum, power: sympy.Expr, is_weighted: bool, count: int) -> tuple[Value, Value]:
        graph, square, parts, rests = self.graph, self.d**2, [], []
        for (exponent, _, _), (coefficient, mixed, data) in zip(
            function.flat(), function.lower(self.at).terms, strict=True
        ):
            given = dict(zip(_RING.symbols[1:], (exponent, power), strict=True))
            *series, rest = (self.at(sympy.expand(each.xreplace(given))) for each in _series(is_weighted, count + 1))
            shape = graph.sum(each * (square**k * data) for k, each in enumerate(series))
            parts.append(coefficient * (shape * mixed))
            rests.append((coefficient * rest) * (data * mixed))
        return graph.sum(parts), graph.sum(rests) * square**count


@cache
def _series(is_weighted: bool, count: int) -> list[sympy.Expr]:
    """The coefficients of 1, d², d⁴ and so on."""
    precision = 2 * count + 2

    def sinhc(rate: sympy.polys.rings.PolyElement) -> sympy.polys.rings.PolyElement:
        return sum(((rate * _D) ** k / math.factorial(k + 1) for k in range(2, precision, 2)), _RING.one)

    per_length = rs_series_inversion(sinhc(_P), _D, precision)
    mean = sinhc(_E + _P)
    if is_weighted:  # v(1 - v) is (y - y0)(y1 - y)/(y1 - y0)², a sum of three powers
        cosh = sum(((_P * _D) ** k / math.factorial(k) for k in range(2, precision, 2)), _RING.one)
        mean = rs_mul(2 * cosh, sinhc(_E + 2 * _P), _D, precision) - sinhc(_E + 3 * _P) - mean
        mean = rs_mul(mean // (4 * (_P * _D) ** 2), per_length**2, _D, precision)
    mean = rs_mul(mean, per_length, _D, precision)
    return [mean.coeff_wrt(_D, 2 * k).as_expr() for k in range(count)]
