"""Refuse data that a model cannot have produced, or that are too poor to fit."""

import math

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._data.inputs import refuse_constants
from amle._data.intake import Sample
from amle._data.observations import Observations
from amle._errors import DataError
from amle._modelling.model import Model, ends, label

_NUMBER_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def check_states(sample: Sample, model: Model) -> None:
    if sample.nobs < 1:
        raise DataError("Too few observations: a transition takes 2 values that are not missing.")
    (low, high), (lower, upper) = sample.extremes, ends(model.domain)
    if not -math.inf < low <= high < math.inf:
        raise DataError(f"{_outside(sample, -math.inf, math.inf, 'infinite')} Correct it, or mark it missing with NaN.")
    if not lower < low <= high < upper:
        if (lower, upper) == (0, math.inf):
            found, needs = _outside(sample, lower, upper, "not positive"), "positive values only"
        else:
            found, needs = _outside(sample, lower, upper, "outside the domain"), "values strictly inside it"
        raise DataError(
            f"{found} The model {label(model)} has the domain ({lower:g}, {upper:g}) and takes {needs}. "
            "Use a model on the real line, such as vasicek, or a part of the series without them."
        )


def check_for_fit(sample: Sample, model: Model, free: int) -> None:
    if sample.nobs <= free:
        raise DataError(
            f"Too few observations: {sample.nobs} transitions for {free} free parameters. "
            f"A fit takes at least {free + 2} values that are not missing."
        )
    check_states(sample, model)
    if sample.inputs:
        refuse_constants(model, sample.load().columns)
    low, high = sample.extremes
    if low == high:
        raise DataError(
            f"The series is constant: all {sample.nobs + 1} values are {low:g}, so there is no noise to fit."
        )


def passes_for_fit(low: Floats, high: Floats, nobs: Integers, model: Model, free: int) -> Flags:
    """``check_for_fit`` for many series at once, without the reasons. A NaN extreme fails."""
    lower, upper = ends(model.domain)
    return (nobs > free) & (lower < low) & (low < high) & (high < upper)


def _outside(sample: Sample, lower: float, upper: float, state: str) -> str:
    found = sample.map(_count_outside, lower, upper)
    count = found[0][0] + sum(inner for _, inner, _ in found[1:])
    first = next(first for _, _, first in found if first)
    if count == 1:
        return f"One value is {state}: it is {first}."
    words = (
        f"{_NUMBER_WORDS[count].capitalize()} values ({count} of {sample.nobs + 1})"
        if count < 10
        else f"{count} values"
    )
    return f"{words} are {state}; the first is {first}."


def _count_outside(window: Observations, lower: float, upper: float) -> tuple[int, int, str]:
    """The count with and without the value that the window shares with the one before, and the first."""
    outside = ~((lower < window.values) & (window.values < upper))
    first = int(np.argmax(outside))
    where = f"{window.place(first)} ({window.values[first]:g})" if outside[first] else ""
    return int(outside.sum()), int(outside[1:].sum()), where
