"""Build SymPy expressions that SymPy can handle in bounded time.

Left to itself, SymPy multiplies out exact powers of any size, evaluates towers of exponentials and proves signs by
isolating roots. So here no symbol has assumptions, no function but ``exp`` knows any identity, and a number that
would grow is a symbol.
"""

import math
import sys
from collections.abc import Callable
from fractions import Fraction
from functools import cache

import sympy

from amle._codegen.primitives import ARGUMENTS, PRIMITIVES, partial_derivative
from amle._errors import ModelError

_MOST_BITS = 64
_STEEP = 12
_LARGEST_IN_AN_EXPONENT = 1000


class Constant(sympy.Symbol):
    """A double that SymPy takes for a symbol. Its name is its value."""


class Whole(sympy.Function):
    """Its argument, as a base over whose factors SymPy does not spread a power."""

    is_number = False

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One


def is_steep(base: sympy.Expr, exponent: sympy.Expr) -> bool:
    """As (x/5000)^100 is, whose factors' own powers would overflow and underflow."""
    return bool(base.is_Mul and exponent.is_Rational and abs(exponent) >= _STEEP)


def number(expression: sympy.Expr) -> float | None:
    """The value of a single number, or None for anything else."""
    if isinstance(expression, Constant):
        return float(expression.name)
    if not expression.is_Atom or expression.is_Symbol:
        return None
    return float(expression) if expression.is_real else math.nan


def _computed(function: Callable[..., float], *arguments: float) -> sympy.Expr:
    try:
        value = function(*arguments)
    except (ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise ModelError("A formula is not real and finite: look for a division by zero or a negative under a root.")
    if function in (math.exp, math.pow) and abs(value) < sys.float_info.min and arguments[0] != 0:
        raise ModelError("A number in a formula is too small for a double. Rescale the data, or regroup the terms.")
    simple = Fraction(value).limit_denominator(_LARGEST_IN_AN_EXPONENT)
    if simple == value and abs(value) <= _LARGEST_IN_AN_EXPONENT:
        return sympy.Rational(simple)
    return Constant(repr(value)) if value > 0 else -Constant(repr(-value))


def _value(expression: sympy.Expr) -> float | None:
    """The value of any arithmetic on numbers."""
    if expression.is_Atom:
        return number(expression)
    if not (expression.is_Add or expression.is_Mul):
        return None
    values = [value for value in map(_value, expression.args) if value is not None]
    if len(values) < len(expression.args):
        return None
    return sum(values) if expression.is_Add else math.prod(values)


def _bits(rational: sympy.Rational) -> int:
    return int(max(abs(rational.p), rational.q).bit_length())


def product(factors: list[sympy.Expr]) -> sympy.Expr:
    coefficient, rest = sympy.Mul(*factors).as_coeff_Mul(rational=True)
    is_long = rest != 1 and _bits(coefficient) > _MOST_BITS
    return (_computed(float, float(coefficient)) if is_long else coefficient) * rest


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if base.is_Rational and exponent.is_Integer and _bits(base) * abs(exponent) <= 4 * _MOST_BITS and base != 0:
        return base**exponent
    if base == 1:
        return base
    of_base, of_exponent = _value(base), _value(exponent)
    if of_base is not None and of_exponent is not None:
        return _computed(math.pow, of_base, of_exponent)
    if of_exponent is not None and not exponent.is_Rational:
        exponent = _computed(float, of_exponent)
    if is_steep(base, exponent):
        return sympy.Pow(Whole(base), exponent)
    large = [each for each in exponent.atoms(sympy.Rational) if abs(each) > _LARGEST_IN_AN_EXPONENT]
    exponent = exponent.xreplace({each: _computed(float, float(each)) for each in large})
    if of_base is not None:
        return sympy.Pow(Constant(repr(of_base)), exponent)
    if isinstance(base, sympy.exp):
        return sympy.exp(base.args[0] * exponent)
    coefficient, rest = base.as_coeff_Mul(rational=True)
    if abs(coefficient) == 1:
        return sympy.Pow(base, exponent)
    return power(abs(coefficient), exponent) * power(rest if coefficient > 0 else -rest, exponent)


def call(name: str, argument: sympy.Expr) -> sympy.Expr:
    if type(argument).__name__ == "a" + name:  # as in tan(atan(x))
        return argument.args[0]
    value = _value(argument)
    return function(name)(argument) if value is None else _computed(getattr(math, name), value)


@cache
def function(name: str) -> sympy.FunctionClass:
    """The primitive of this name, knowing nothing but its derivative."""
    if name == "exp":
        return sympy.exp

    def fdiff(self: sympy.Function, argindex: int = 1) -> sympy.Expr:
        return _derivative(name).xreplace({ARGUMENTS[0]: self.args[0]})

    return type(name, (sympy.Function,), {"fdiff": fdiff, "is_number": False})


@cache
def _derivative(name: str) -> sympy.Expr:
    return partial_derivative(name, 0).replace(
        lambda part: type(part).__name__ in PRIMITIVES, lambda part: function(type(part).__name__)(*part.args)
    )
