"""First guesses of the parameters, from the formulas and the scale of the data alone.

A random guess is built from the outside of a formula in. The terms of a sum get like sizes at some observed state, and
the argument of a function varies by about 1 over the data. So the guesses follow the units, whatever they are.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from amle._arrays import Flags, Floats, Integers
from amle._modelling.equation import Equation
from amle._modelling.formula import constant_value
from amle._modelling.nodes import Call, Node, Parameter, Power, Product, Sum, parameters, varies, walk
from amle._modelling.roles import roles
from amle._search.periods import Spectrum
from amle._search.probes import EXTREMES, Probes
from amle._search.problem import Batch, Options, once_for_the_options

_PROBES = 10
_WIDTHS = {"tan": np.pi, "asin": 2, "acos": 2, "atanh": 2}  # of the stretch on which each is defined
_OF_POSITIVE_NUMBERS = ("log", "acosh")


@once_for_the_options
def needs_a_search(options: Options) -> bool:
    """False if least squares finds the drift, and the diffusion is a scale times a power of x."""
    equation = options.model._equation
    easy = roles(equation).exponents - set(parameters(equation.drift))
    hard = [*options.nonlinear, *(options.linear.positions if options.linear.has_reciprocals else ())]
    return any(p not in easy and p not in options.start for p in hard)


def plain(batch: Batch, series: Integers, options: Options) -> Floats:
    """One guess for each series."""
    levels, rates, others = _plain_roles(options)
    theta = others.repeat(len(series), axis=0)
    for p in levels:
        theta[:, p] = (batch.low[series] + batch.high[series]) / 2
    for p in rates:
        theta[:, p] = 1 / batch.duration[series]
    for p, value in options.start.items():
        theta[:, p] = value
    return admissible(theta, options)


@once_for_the_options
def _plain_roles(options: Options) -> tuple[list[int], list[int], Floats]:
    """The parameters that are levels, those that are rates, and a row of guesses for the others."""
    role = roles(options.model._equation)
    rates = [p for p in options.linear.positions if p not in role.levels | role.exponents]
    others = [0.5 if p in role.exponents else 1.0 for p in range(len(options.model.params))]
    return sorted(role.levels), rates, np.array([others])


def scattered(
    batch: Batch, series: Integers, theta: Floats, drawn: Iterable[int], count: int, options: Options, seed: int
) -> Floats:
    """``count`` guesses for each row of ``theta``, with new values for the parameters ``drawn``."""
    equation, rows = options.model._equation, np.repeat(np.arange(len(series)), count)
    probes = Probes.of(batch, series).at(slice(_PROBES)).take(rows)
    draw = _Draw(probes, theta[rows], set(drawn), count, Spectrum(batch, series), seed)
    draw.shape(equation.diffusion, probes.noise, _Aim(is_positive=True, is_noise=True))
    draw.shape(equation.drift, 8 * probes.noise**2 / (probes.x[1] - probes.x[0]) * draw.jitter(), _Aim())
    return admissible(draw.theta, options)


def hill_exponents(equation: Equation) -> set[int]:
    """The exponents in a denominator of the drift, as the n of 1/(1 + (K/x)^n). A large one makes a switch."""
    powers = [node for node in walk(equation.drift) if isinstance(node, Power)]
    below = [node for each in powers if (constant_value(each.exponent) or 0) < 0 for node in walk(each.base)]
    return {each.exponent.position for each in powers if isinstance(each.exponent, Parameter) and each in below}


def nudged(theta: Floats, moved: Iterable[int], count: int, options: Options, seed: int) -> Floats:
    """``count`` guesses near each row, in which the parameters ``moved`` change by between 0.1% and 20%."""
    random, result = np.random.default_rng(seed), np.repeat(theta, count, axis=0)
    for p in sorted(moved):
        shares = random.permutation(np.geomspace(1e-3, 0.2, count) * (-1) ** np.arange(count))
        result[:, p] *= np.tile(1 + shares * random.uniform(0.8, 1, count), len(theta))
    return admissible(result, options)


def admissible(theta: Floats, options: Options) -> Floats:
    """With the fixed values put in, and whatever is past a bound put inside it."""
    lower, upper = options.lower, options.upper
    if options.model.bounds:
        for bound, outside, inward in ((lower, theta < lower, 1), (upper, theta > upper, -1)):
            margin = 0.01 * np.minimum(np.abs(theta - bound), upper - lower)
            theta = np.where(outside, bound + inward * margin, theta)
    for p, value in options.fixed.items():
        theta[:, p] = value
    return theta


class _Aim(NamedTuple):
    """What a part of a formula should be like on the data."""

    is_positive: bool = False
    by_spread: bool = False  # its size is how far it varies, and not its value
    is_centred: bool = False  # it is zero in the middle of the data
    is_noise: bool = False  # it belongs to the diffusion
    at_most: Flags | bool = False  # for each guess, its size is its largest value


class _Draw:
    """Each series gets the same random numbers, so a fit is reproducible and does not depend on its batch."""

    def __init__(
        self, probes: Probes, theta: Floats, waiting: set[int], count: int, spectrum: Spectrum, seed: int
    ) -> None:
        self.probes, self.theta, self.waiting, self.count, self.spectrum = probes, theta, waiting, count, spectrum
        self.random = np.random.default_rng(seed)

    def uniform(self) -> Floats:
        """Evenly spread, in a random order."""
        return np.tile((self.random.permutation(self.count) + 0.5) / self.count, len(self.theta) // self.count)

    def jitter(self, spread: float = 1.5) -> Floats:
        return np.exp(spread * special.ndtri(self.uniform()))

    def sign(self) -> Floats:
        return np.where(self.uniform() < 0.75, 1.0, -1.0)

    def is_open(self, node: Node) -> bool:
        return not self.waiting.isdisjoint(parameters(node))

    def values(self, node: Node) -> Floats:
        return self.probes.values(node, self.theta)

    def somewhere(self, values: Floats) -> Floats:
        """Next to a random observation. A pole right on one would explain that move away."""
        probe = EXTREMES + (self.uniform() * (_PROBES - EXTREMES)).astype(int)
        columns = np.arange(len(probe))
        return 0.999 * values[probe, columns] + 0.001 * values[(probe + 1) % _PROBES, columns]

    def anywhere(self, values: Floats) -> Floats:
        """A size at an observation, or one between the extremes: a threshold may lie where the path seldom goes."""
        low, high, share = values.min(axis=0), values.max(axis=0), self.uniform()
        return np.where(
            (low > 0) & (self.uniform() < 0.5), low ** (1 - share) * high**share, np.abs(self.somewhere(values))
        )

    def size_of(self, node: Node, aim: _Aim) -> Floats:
        values = self.values(node)
        if aim.by_spread and varies(node):
            return np.ptp(values, axis=0)
        return np.where(aim.at_most, np.abs(values).max(axis=0), self.anywhere(values))

    def shape(self, node: Node, size: Floats | None, aim: _Aim) -> None:
        """Give values to the waiting parameters in ``node``, so that it has about this size if they can."""
        if not self.is_open(node):
            return
        if not varies(node):
            natural = np.where(self.values(node)[0] < 0, -1, 1) * self.sign()
            self.place(node, (self.jitter() if size is None else size) * (1 if aim.is_positive else natural))
        elif isinstance(node, Product):
            self._product(node.factors, size, aim)
        elif isinstance(node, Sum):
            self._sum(node.terms, size, aim)
        elif isinstance(node, Power):
            self._power(node, size, aim)
        elif isinstance(node, Call):
            self._call(node, size, aim)

    def place(self, node: Node, value: Floats) -> None:
        """Give a part without x this value, or its size if no parameter can give it that sign."""
        if not self.is_open(node):
            return
        match node:
            case Parameter(position):
                self.theta[:, position] = np.where(np.isfinite(value) & (value != 0), value, 1)
                self.waiting.remove(position)
            case Sum(parts) | Product(parts):
                carrier = next(part for part in parts if self.is_open(part))
                others = type(node)(tuple(part for part in parts if part is not carrier))
                for part in parts:
                    if part is not carrier:
                        self.place(part, self.jitter(0.7))
                rest = self.values(others)[0]
                self.place(carrier, value - rest if isinstance(node, Sum) else value / rest)
            case Power(base, exponent) if self.is_open(base):
                self.place(exponent, self._exponent(_Aim()))
                power = self.values(exponent)[0]
                self.place(base, np.abs(value) ** (1 / power) * np.where(power % 2 == 1, np.sign(value), 1))
            case Power(base, exponent):
                self.place(exponent, np.log(np.abs(value)) / np.log(self.values(base)[0]))
            case Call("exp", argument):
                self.place(argument, np.log(np.abs(value)))
            case Call("log", argument):
                self.place(argument, np.exp(np.clip(value, -200, 200)))
            case Call(_, argument):
                self.place(argument, self.uniform())

    def _product(self, factors: tuple[Node, ...], size: Floats | None, aim: _Aim) -> None:
        waiting = [factor for factor in factors if self.is_open(factor)]
        carrier = next((factor for factor in waiting if not varies(factor)), waiting[0])
        others = Product(tuple(factor for factor in factors if factor is not carrier))
        for factor in sorted(others.factors, key=lambda factor: not varies(factor)):
            self.shape(factor, None, aim._replace(by_spread=False))
        if size is not None:
            size = size / self.size_of(others, aim._replace(by_spread=aim.by_spread and not varies(carrier)))
        if aim.is_positive and size is not None and not varies(carrier):
            self.place(carrier, size * np.sign(self.values(others)[EXTREMES]))
        else:
            self.shape(carrier, size, aim)

    def _sum(self, terms: tuple[Node, ...], size: Floats | None, aim: _Aim) -> None:
        known = [term for term in terms if not self.is_open(term) and (varies(term) or not aim.by_spread)]
        if known:
            size = self.size_of(Sum(tuple(known)), aim)
        varying = [term for term in terms if varies(term) and self.is_open(term)]
        for term in varying:
            # Half of the guesses let the terms meet exactly, as data far from zero need.
            factor = np.where(self.uniform() < 0.5, 1, self.jitter()) if known or len(varying) > 1 else 1
            inner = aim._replace(is_positive=False)
            if aim.is_positive and known and isinstance(term, Product):  # so that 1 - x/K has no zero among the data
                inner = inner._replace(at_most=self.uniform() < 0.5)
                factor = np.where(inner.at_most, 1 - self.uniform() ** 2, factor)
            self.shape(term, None if size is None else size * factor, inner)
            size = self.size_of(term, aim) if size is None else size
        for term in terms:
            if self.is_open(term):
                self.place(term, self._offset(Sum(tuple(each for each in terms if not self.is_open(each))), aim))

    def _offset(self, rest: Node, aim: _Aim) -> Floats:
        """A number to add to ``rest``: one that gives the sum a zero among the data, near them, or far off."""
        values, choice = self.values(rest), self.uniform()
        low, high, here = values.min(axis=0), values.max(axis=0), self.somewhere(values)
        if aim.is_centred:
            return -(low + high) / 2 + (high - low) * 0.1 * (self.uniform() - 0.5)
        gap, far = (high - low) * self.jitter() / 2, self.anywhere(values) * self.jitter()
        if aim.is_positive:
            return np.where((choice < 0.6) & (far + low > 0), far, gap - low)
        options = [-here, -low - (high - low) * self.uniform(), gap - low, -high - gap]
        return np.select([choice < 0.35, choice < 0.65, choice < 0.75, choice < 0.85], options, far * self.sign())

    def _exponent(self, aim: _Aim) -> Floats:
        usual = [0, 0.1, 0.8, 1], [-1, 0, 2, 4]
        return np.interp(self.uniform(), *(usual if aim.is_noise else ([0, 0.05, 0.2, 0.8, 1], [-4, -1, 0, 4, 12])))

    def _power(self, node: Power, size: Floats | None, aim: _Aim) -> None:
        if varies(node.exponent):
            self._call(Call("exp", Product((node.exponent, Call("log", node.base)))), size, aim)
            return
        self.place(node.exponent, self._exponent(aim))
        power, number = self.values(node.exponent)[0], constant_value(node.exponent)
        root = None if size is None else size ** (1 / np.copysign(np.maximum(np.abs(power), 0.3), power))
        is_whole = number is not None and number > 0 and number.is_integer()
        self.shape(node.base, root, aim._replace(is_positive=not is_whole, by_spread=aim.by_spread and is_whole))

    def _call(self, node: Call, size: Floats | None, aim: _Aim) -> None:
        function, argument, inner = node.function, node.argument, _Aim(by_spread=True, is_noise=aim.is_noise)
        argument = argument.argument if isinstance(argument, Call) and argument.function == "capped" else argument
        if function in _OF_POSITIVE_NUMBERS:
            self.shape(
                argument, self.jitter(1) + (function == "acosh"), inner._replace(is_positive=True, by_spread=False)
            )
        elif function in _WIDTHS:
            self.shape(argument, _WIDTHS[function] * (1 - 0.7 * self.uniform() ** 2), inner._replace(is_centred=True))
        elif function in ("sin", "cos"):
            self._angle(argument, inner)
        elif function == "exp" and size is not None and isinstance(argument, Sum) and not aim.by_spread:
            self.shape(Sum(tuple(filter(varies, argument.terms))), 2 * self.jitter(1), inner)
            for term in argument.terms:  # a constant here is the logarithm of a factor
                if self.is_open(term):
                    rest = self.values(argument) - self.values(term)
                    self.place(term, np.log(size) - self.somewhere(rest))
        else:
            self.shape(argument, (2 if aim.is_noise else 5) * self.jitter(1.3), inner)

    def _angle(self, argument: Node, aim: _Aim) -> None:
        """Most guesses take their frequency from a peak of the periodogram, which is far too narrow to hit by luck."""
        terms = argument.terms if isinstance(argument, Sum) else (argument,)
        varying = Sum(tuple(filter(varies, terms)))
        turn = 2 * np.pi * self.jitter(1)
        if self.is_open(varying):
            waiting, before = set(self.waiting), self.theta.copy()
            self.shape(varying, np.ones(len(turn)), aim)
            first = self.theta[:: self.count]
            spread = np.ptp(self.values(varying), axis=0)[:: self.count]  # the probes need not span all of the time
            peaks = np.repeat(spread * self.spectrum.peaks(varying, first, aim.is_noise), self.count, axis=1)
            rank = (len(peaks) * self.uniform() ** 2).astype(int)
            # A second harmonic may be the stronger. The shift tries each phase that the frequency can give.
            peak = peaks[rank, np.arange(len(rank))] / np.where(self.uniform() < 0.1, 2, 1) + 3 * (self.uniform() - 0.5)
            turn = np.where((self.uniform() < 0.8) & (peak > 0), peak, turn)
            self.waiting, self.theta = waiting, before
        self.shape(varying, turn, aim)
        for term in terms:
            self.place(term, 2 * np.pi * (self.uniform() - 0.5))
