"""What the estimator is asked: a batch of series, and the options that all of them share."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache, wraps
from typing import Any, TypeVar, get_args

import numpy as np

from amle._arrays import Flags, Floats, Integers, any_of
from amle._choices import CovType
from amle._data.intake import Sample
from amle._data.packed import Packed
from amle._data.pooled import Pooled
from amle._densities.request import EXPANSIONS
from amle._errors import ModelError
from amle._kernels.threads import thread_count
from amle._likelihood.density import FIRST_AUTOMATIC_ORDER, Density, choose_density
from amle._likelihood.transitions import Moves, Transitions, transitions_of
from amle._modelling import nodes, parameters
from amle._modelling.catalogue import resolve
from amle._modelling.events import drift_may_have_events
from amle._modelling.linear_part import LinearPart, linear_part
from amle._modelling.model import Model, ends
from amle._modelling.roles import roles

T = TypeVar("T")

COVARIANCE_TYPES = get_args(CovType)
_SHARES = np.arange(128) / 128
_LEAST_NOISE = 1e-3  # of the range of the data


@dataclass(frozen=True)
class Batch:
    data: Transitions
    low: Floats  # these have an entry for each series
    high: Floats
    duration: Floats
    rivals: Mapping[str, Floats] = field(default_factory=dict)  # other values for the column dt, as in Observations
    paths: Integers | None = None  # if each series pools several paths, the transitions of each

    @classmethod
    def of_one(cls, sample: Sample) -> "Batch":
        low, high = sample.extremes
        return cls(
            transitions_of(sample),
            np.array([low]),
            np.array([high]),
            np.array([sample.duration]),
            sample.rivals,
            sample.count if isinstance(sample, Pooled) else None,
        )

    @classmethod
    def of_many(cls, packed: Packed) -> "Batch":
        moves = Moves.of_series(packed.values, packed.steps, packed.first, packed.count, packed.inputs)
        return cls(moves, *packed.extremes, packed.durations, packed.rivals)

    def sampled(self, sizes: Integers) -> "Batch":
        """With about so many transitions of each series, or all where those have no noise, as under a long peg."""
        if (sample := self.data.thinned(sizes)) is self.data:
            return self
        moves = sample.picked(np.arange(len(sizes)), _SHARES)
        steps = moves["x1"] - moves["x0"]
        noise = (steps.max(axis=0) - steps.min(axis=0)) * np.sqrt(self.data.sizes)  # over the whole span
        if any_of(is_quiet := noise < _LEAST_NOISE * (self.high - self.low)):
            sample = self.data.thinned(np.where(is_quiet, self.data.sizes, sizes))
        return replace(self, data=sample)

    def take(self, series: Integers) -> "Batch":
        return Batch(
            self.data.take(series), self.low[series], self.high[series], self.duration[series], paths=self.paths
        )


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
    euler_form: int = 0  # that of a request for its scoring
    rescues: bool = True  # a start at which the density is undefined gets a look around it

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def known(self) -> dict[Hashable, Any]:
        return {}

    @cached_property
    def free(self) -> Integers:
        return np.array([p for p in range(len(self.model.params)) if p not in self.fixed], dtype=np.int64)

    @cached_property
    def linear(self) -> LinearPart:
        """Of the free parameters that only the drift has."""
        equation = self.model._equation
        return linear_part(equation.drift, frozenset(self.free.tolist()) - set(nodes.parameters(equation.diffusion)))

    @cached_property
    def nonlinear(self) -> list[int]:
        """The free parameters that take a search: all but the linear part and the scale of the diffusion."""
        solved = {*self.linear.positions, roles(self.model._equation).scale}
        return [p for p in self.free.tolist() if p not in solved]

    @cached_property
    def has_curved_valleys(self) -> bool:
        """Whether a step in some parameter of the drift takes a change of its linear part to stay near the maximum."""
        equation, linear = self.model._equation, self.linear
        if drift_may_have_events(equation):  # the probes that find a valley would miss them
            return False
        if not linear.is_plain and set(linear.positions) != set(roles(equation).pair or ()):
            return True
        return bool(linear.positions) and not set(nodes.parameters(equation.drift)).isdisjoint(self.nonlinear)

    def inside(self, theta: Floats) -> Flags:
        """For each row, whether its linear part is clear of the bounds."""
        chosen = list(self.linear.positions)
        return ((theta <= self.lower) | (theta >= self.upper))[:, chosen].sum(axis=1) == 0

    def among_free(self, positions: Collection[int | None]) -> Flags:
        """For each parameter, whether it is free and one of ``positions``."""
        return np.array([p in positions and p not in self.fixed for p in range(len(self.model.params))], dtype=bool)


def once_for_the_options(function: Callable[..., T]) -> Callable[..., T]:
    """Keep the result with its first argument."""

    @wraps(function)
    def remembering(options: Options, *args: Hashable) -> T:
        try:
            return options.known[function, args]
        except KeyError:
            return options.known.setdefault((function, args), function(options, *args))

    return remembering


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
    model, threads = resolve(model, start, fixed), thread_count(threads)
    if start is None and fixed is None and {type(order), type(method), type(cov_type)} <= {str, int}:
        return _usual_options(model, order, method, cov_type, threads, id(model))
    return _options(model, order, method, cov_type, threads, start, fixed)


@lru_cache(maxsize=32)
def _usual_options(model: Model, order: int | str, method: str, cov_type: str, threads: int, _: int) -> Options:
    """Fits in a loop then share all that is worked out from them. The last argument keeps equal models apart."""
    return _options(model, order, method, cov_type, threads, None, None)


def _options(model: Model, order: Any, method: Any, cov_type: str, threads: int, start: Any, fixed: Any) -> Options:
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
    return Options(model, density, *choices, begun, held, lower, upper, check_cov_type(cov_type), threads)


def check_cov_type(cov_type: str) -> str:
    if cov_type not in COVARIANCE_TYPES:
        raise ModelError(f"Unknown cov_type {cov_type!r}. Use one of {', '.join(COVARIANCE_TYPES)}.")
    return cov_type
