"""Turn what a user passes as ``model`` into a Model."""

import difflib

from amle import models
from amle._errors import ModelError
from amle._modelling.model import Model


def resolve(model: Model | str) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise ModelError(f"model must be a Model or a catalogue name such as 'cir', not {type(model).__name__}.")
    name = model.strip().lower()
    if name not in models.__all__:
        guess = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, models.__all__, 1))
        raise ModelError(f"Unknown model {model!r}.{guess} The catalogue has {', '.join(models.__all__)}.")
    return getattr(models, name)
