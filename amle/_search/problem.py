"""What the estimator is asked: a batch of series, and the options that all of them share."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._data.intake import Sample
from amle._densities.request import EXPANSIONS
from amle._errors import ModelError
from amle._kernels.threads import thread_count
from amle._likelihood.density import Density, choose_density
from amle._likelihood.transitions import Transitions, transitions_of
from amle._modelling import parameters
from amle._modelling.catalogue import resolve
from amle._modelling.model import Model, ends

COVARIANCE_TYPES = ("sandwich", "hessian", "opg")
FIRST_AUTOMATIC_ORDER = 2


@dataclass(frozen=True)
class Batch:
    data: Transitions
    low: Floats  # these have an entry for each series
    high: Floats
    duration: Floats

    @classmethod
    def of_one(cls, sample: Sample) -> "Batch":
        low, high = sample.extremes
        return cls(transitions_of(sample), np.array([low]), np.array([high]), np.array([sample.duration]))


@dataclass(frozen=True)
class Options:
    model: Model
    density: Density  # the first to try
    chooses_order: bool
    chooses_method: bool
    start: dict[int, float]
    fixed: dict[int, float]
    lower: Floats
    upper: Floats
    cov_type: str
    threads: int
    scores_midway: bool = False  # Euler's diffusion is taken halfway along each move

    @cached_property
    def free(self) -> Integers:
        return np.array([p for p in range(len(self.model.params)) if p not in self.fixed], dtype=np.int64)

    def among_free(self, positions: Collection[int | None]) -> Flags:
        """For each parameter, whether it is free and one of ``positions``."""
        return np.array([p in positions and p not in self.fixed for p in range(len(self.model.params))], dtype=bool)


def check_options(
    model: Model | str,
    *,
    order: int | str = "auto",
    method: str = "auto",
    start: Any = None,
    fixed: Any = None,
    cov_type: str = "sandwich",
    threads: int | None = None,
    **unknown: Any,
) -> Options:
    if unknown:
        raise TypeError(f"Unknown option {', '.join(unknown)}. Use order, method, start, fixed, cov_type or threads.")
    model = resolve(model)
    any_order, any_method = (isinstance(option, str) and option == "auto" for option in (order, method))
    density = choose_density(
        model._equation, "expansion" if any_method else method, FIRST_AUTOMATIC_ORDER if any_order else order
    )
    lower, upper = np.array([ends(model.bounds.get(name, (None, None))) for name in model.params]).reshape(-1, 2).T
    held = parameters.by_position(model, fixed, "fixed")
    begun = {p: value for p, value in parameters.by_position(model, start, "start").items() if p not in held}
    for argument, values in (("start", begun), ("fixed", held)):
        for p, value in values.items():
            if not lower[p] <= value <= upper[p]:
                name = model.params[p]
                raise ModelError(f"In {argument}, {name}={value:g} is outside its bounds {model.bounds[name]}.")
    choices = any_order and density.method in EXPANSIONS, any_order and any_method
    return Options(model, density, *choices, begun, held, lower, upper, check_cov_type(cov_type), thread_count(threads))


def check_cov_type(cov_type: str) -> str:
    if cov_type not in COVARIANCE_TYPES:
        raise ModelError(f"Unknown cov_type {cov_type!r}. Use one of {', '.join(COVARIANCE_TYPES)}.")
    return cov_type
