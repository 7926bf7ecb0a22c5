"""The first two terms of the expansion with time, where μ_Y is a sum of powers whose coefficients move.

In the symbols of ``timed.py``, the a_j do not depend on y. The terms are then those of the model frozen at the start
of the move, plus means along it. With Y the whole move in y, v the share of it, n = m_1 - a_1·m_0 and
q = a_2/2 - 3·a_1²/8,

    w_0 gains  a_1·Y²/4,
    w_1 gains  Y·∫v·n + q·Y²/3 - a_1/4,
    w_2 gains  ∫v²·(n′/2 + Y·r - a_1·Y·n) - ∫v·(m_1′ + m_1·m_0) + a_1·∫(1/2 - 2v)·λ
               + Y²·(a_3/8 - a_1·a_2/8 + a_1³/32 - a_1·q/12) + a_1·Y·∫v·n/2 + q/6 - a_2/4 + a_1²/8,

where r = m_2 - a_1·n/2 - a_2·m_0. In the closed-form family the means are known too, so it takes no nodes.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy

from amle._codegen.graph import Value
from amle._codegen.lowering import Lowering
from amle._densities import closed_form, jets, quadrature
from amle._densities.diffusion import Diffusion
from amle._densities.expansion import Terms
from amle._densities.move import MoveGraph
from amle._densities.powers import PowerSum
from amle._densities.taylor import TaylorSeries
from amle._densities.translation import LOG, T0, T, X

_HIGHEST_ORDER = 2
_SERIES_UP_TO, _SERIES_TERMS = 0.01, 7  # in s²


class _Route(NamedTuple):
    """Functions of y are sums of powers. Their coefficients are symbols, so that SymPy gathers and cancels them."""

    frozen: Terms
    scale: sympy.Expr
    move: Value  # Y over the scale
    drifts: list[PowerSum]  # m_0, m_1, m_2
    slope: Callable[[PowerSum], PowerSum]  # in y
    mean: Callable[[int, PowerSum], Value]  # ∫₀¹ v^j·f dv


def applies(model: Diffusion, order: int) -> bool:
    if model.shape is not None and not model.shape.radial and model.diffusion.has(T):
        return False  # the parabolas of timed.py are shorter
    return order <= _HIGHEST_ORDER and (model.shape is not None or jets.uses_powers(model))


def terms(model: Diffusion, graph: MoveGraph, order: int) -> Terms:
    series = TaylorSeries(model, model.at(graph, graph.x0))
    a = a1, a2, a3 = _variance_rates(series)
    route = _by_nodes(series, graph, a, order) if model.shape is None else _in_closed_form(series, graph, a, order)
    frozen, scale, move, (m0, m1, m2), slope, mean = route
    in_y, of_a1, of_a2 = map(PowerSum.term, (scale, _named(series.at, a1), _named(series.at, a2)))
    n, q = m1 - of_a1 * m0, a2 / 2 - a1**2 * (3 / 8)
    square, shift = frozen.squared_move, move * mean(1, in_y * n)

    first = shift + q / 3 * square - a1 / 4
    inner = m2 - of_a2 * m0 - of_a1 * n * PowerSum.term(sympy.Rational(3, 2))  # r - a_1·n
    second = mean(2, slope(n)) / 2 + move * mean(2, in_y * inner) - mean(1, slope(m1) + m1 * m0)
    if not a1.equals(0):
        minus_twice_lambda = m0 * m0 + slope(m0)
        second += a1 * (mean(1, minus_twice_lambda) - mean(0, minus_twice_lambda) / 4 + shift / 2)
    second += square * (a3 / 8 - a1 * (a2 / 8 - a1**2 / 32 + q / 12)) + (q / 6 - a2 / 4 + a1**2 / 8)
    corrected = [own + gain for own, gain in zip(frozen.series, (first, second), strict=False)]
    return Terms(square, frozen.drift_integral + a1 / 4 * square, frozen.log_diffusion, corrected)


def _variance_rates(series: TaylorSeries) -> list[Value]:
    """a_1 to a_3, from the logarithm of the diffusion, in which the factors without time drop out."""
    assert series.model.power_law is not None
    [(_, _, coefficient)] = series.model.power_law.flat()
    moving = [factor for factor in sympy.Mul.make_args(coefficient) if factor.has(T)]
    logarithm = sympy.Add(*(each.args[0] if isinstance(each, sympy.exp) else LOG(each) for each in moving))
    l1, l2, l3 = (series(logarithm, 0, j) * 2 for j in (1, 2, 3))
    return [l1, l2 + l1**2 / 2, l3 + l1 * (l2 + l1**2 / 6)]


def _named(at: Lowering, value: Value) -> sympy.Expr:
    """A symbol that stands for the value."""
    if value.equals(0):
        return sympy.S.Zero
    at.known[symbol := sympy.Symbol(f"v{value.number}")] = value
    return symbol


def _in_time(series: TaylorSeries, function: PowerSum, a: Sequence[Value] = ()) -> list[PowerSum]:
    """Its first three Taylor coefficients in time; with ``a``, those of its product with the variance rate."""

    def coefficient(each: sympy.Expr, j: int) -> sympy.Expr:
        still, moving = each.as_independent(T, as_Add=False)
        parts = [series(moving, 0, j), *(rate * series(moving, 0, j - i) for i, rate in enumerate(a[:j], 1))]
        return still * _named(series.at, series.graph.sum(parts))

    return [PowerSum.collect((e, k, coefficient(each, j)) for e, k, each in function.flat()) for j in range(3)]


def _by_nodes(series: TaylorSeries, graph: MoveGraph, a: list[Value], order: int) -> _Route:
    model, drift = series.model, PowerSum.of(series.model.drift)
    assert model.power_law is not None and drift is not None
    [(exponent, _, coefficient)] = model.power_law.flat()
    first, nodes = coefficient.xreplace({T: T0}), quadrature.path(model, graph)
    plain = _in_time(series, drift * PowerSum.term(1 / first, -exponent))
    ito = _in_time(series, PowerSum.term(first * exponent / 2, exponent - 1), a)
    recursion = quadrature.Recursion(graph, jets.power_jet(model, nodes.at, 0).stretch, lambda j, m: graph.zero)

    def mean(j: int, function: PowerSum) -> Value:
        nodes.at.known |= {symbol: value for symbol, value in series.at.known.items() if not symbol.has(X)}
        return function.lower(nodes.at).integral(recursion.stretch * recursion.t**j) * recursion.per_length

    def slope(function: PowerSum) -> PowerSum:
        return PowerSum.term(first, exponent) * function.derivative()

    drifts = [left - right for left, right in zip(plain, ito, strict=True)]
    return _Route(quadrature.terms(model, graph, order), 1 / first, nodes.move * recursion.length, drifts, slope, mean)


def _in_closed_form(series: TaylorSeries, graph: MoveGraph, a: list[Value], order: int) -> _Route:
    """The powers are of y/scale; for a Gaussian model of its change, so that a far level cannot cancel."""
    model, at, family = series.model, series.at, series.model.shape
    assert family is not None
    (h0, h1), scale = closed_form.transformed_ends(model, family, graph), family.scale.xreplace({T: T0})
    drift = PowerSum.term(family.slope * scale, 1)
    if family.radial:
        pulls = _in_time(series, PowerSum.term(family.pull / scale, -1), a)
    else:
        pulls = _in_time(series, PowerSum.term(family.pull + family.slope * _named(at, h0) * scale))
        pulls[0] = PowerSum.term(_named(at, at(model.unit_drift)))  # as the frozen terms have it

    def moment(j: int, n: int) -> Value:
        return _radial_moment(h0, h1, j, n) if family.radial else (h1 - h0) ** n / (j + n + 1)

    def mean(j: int, function: PowerSum) -> Value:
        return graph.sum(at(each * _named(at, moment(j, int(n)))) for n, _, each in function.flat())

    def slope(function: PowerSum) -> PowerSum:
        return PowerSum.term(1 / scale) * function.derivative()

    drifts = [left + right for left, right in zip(_in_time(series, drift), pulls, strict=True)]
    return _Route(closed_form.terms(model, family, graph, order), scale, h1 - h0, drifts, slope, mean)


def _radial_moment(h0: Value, h1: Value, j: int, n: int) -> Value:
    """∫₀¹ v^j·h^n dv, as h goes evenly from h0 to h1; for j up to 2, and n from -2 to 2."""
    graph, move = h0.graph, h1 - h0
    if n >= 0:
        return graph.sum(h0 ** (n - i) * move**i * ((2 if 0 < i < n else 1) / (j + i + 1)) for i in range(n + 1))
    # With h = middle·(1 + s·u), these are the means of 1, u and u² over (1 + s·u)^-n, for u from -1 to 1.
    per_middle = 2 / (h0 + h1)
    s = move * per_middle / 2
    rest = _atanh_rest(s, h1.through("log") - h0.through("log"))
    if n == -1:
        means, unit = (1 + s**2 * rest, -s * rest, rest), per_middle
    else:
        whole = (h0 + h1) ** 2 / 4 / (h0 * h1)
        means, unit = (whole, s * (rest - whole), whole - 2 * rest), per_middle**2
    return unit * (means[0], (means[0] + means[1]) / 2, (means[0] + means[2]) / 4 + means[1] / 2)[j]


def _atanh_rest(s: Value, twice_atanh: Value) -> Value:
    """(atanh s - s)/s³."""
    series = s.graph.zero
    for k in reversed(range(_SERIES_TERMS)):
        series = series * s**2 + 1 / (2 * k + 3)
    return s.graph.where(s**2 - _SERIES_UP_TO, (twice_atanh / 2 - s) / s**3, series)
