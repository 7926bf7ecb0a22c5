"""Turn what a user passes as ``model`` into a Model."""

import difflib
from collections.abc import Sized
from typing import Any

from amle import models
from amle._errors import ModelError
from amle._modelling.model import Model, with_pi_as_a_parameter


def resolve(model: Model | str, *values: Any) -> Model:
    """``values`` are those that the call gives to parameters. One for ``pi`` makes it a parameter."""
    if isinstance(model, Model):
        return with_pi_as_a_parameter(model) if any(_may_give_pi(model, given) for given in values) else model
    if not isinstance(model, str):
        raise ModelError(f"model must be a Model or a catalogue name such as 'cir', not {type(model).__name__}.")
    name = model.strip().lower()
    if name not in models.__all__:
        guess = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, models.__all__, 1))
        raise ModelError(f"Unknown model {model!r}.{guess} The catalogue has {', '.join(models.__all__)}.")
    return getattr(models, name)


def _may_give_pi(model: Model, values: Any) -> bool:
    if hasattr(values, "items"):
        return any(str(name) == "pi" for name, _ in values.items())
    return isinstance(values, Sized) and getattr(values, "ndim", 1) == 1 and len(values) == len(model.params) + 1
