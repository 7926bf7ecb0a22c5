"""Check the parameter values that a user passes."""

import math
from typing import Any, Protocol

import numpy as np

from amle._arrays import Floats
from amle._errors import ModelError
from amle._modelling.model import Model


class Named(Protocol):
    @property
    def params(self) -> tuple[str, ...]: ...


def vector(model: Model, params: Any) -> Floats:
    """All the values, in the model's order."""
    given = by_position(model, params, "params")
    if missing := [name for position, name in enumerate(model.params) if position not in given]:
        raise ModelError(f"params has no value for {', '.join(missing)}.")
    return np.array([given[position] for position in range(len(given))], dtype=float)


def by_position(model: Named, values: Any, argument: str) -> dict[int, float]:
    """Any of the values by name, or all of them in order."""
    names = model.params
    if values is None:
        return {}
    if hasattr(values, "items"):
        pairs = [(str(name), value) for name, value in values.items()]
    elif hasattr(values, "__len__") and getattr(values, "ndim", 1) == 1 and len(values) == len(names):
        pairs = list(zip(names, values, strict=True))
    else:
        raise ModelError(
            f"{argument} must be a mapping by name, or {len(names)} values in the order "
            f"{', '.join(names)}; not {values!r}."
        )
    if unknown := [name for name, _ in pairs if name not in names]:
        raise ModelError(f"{argument} names {', '.join(unknown)}, but the parameters are {', '.join(names[:20])}.")
    return {names.index(name): _number(value, name, argument) for name, value in pairs}


def describe(model: Model, theta: Floats) -> str:
    return ", ".join(f"{name}={value:.6g}" for name, value in zip(model.params, theta, strict=True))


def _number(value: Any, name: str, argument: str) -> float:
    try:
        number = math.nan if isinstance(value, str) or np.iscomplexobj(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"In {argument}, {name} must be a finite number, not {value!r}.")
    return number
