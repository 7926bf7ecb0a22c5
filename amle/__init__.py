"""Approximate maximum likelihood for discretely observed diffusions."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from amle import models
from amle._errors import ApproximationWarning, ConvergenceWarning, DataError, ModelError
from amle._modelling.model import Model

__version__ = "0.1.0"

# Imported on first use: setup.py needs this package before its compiled parts and NumPy exist.
_HOMES = {
    "logpdf": "_estimation.likelihood",
    "Likelihood": "_estimation.likelihood",
    "recommended_order": "_estimation.order_rule",
    "fit": "_fitting.fit",
    "FitResult": "_fitting.result",
    "compare": "_fitting.compare",
    "fit_many": "_fitting.many",
    "fit_rolling": "_fitting.many",
    "fisher_information": "_inference.information",
    "monte_carlo": "_inference.monte_carlo",
    "simulate": "_simulation.simulate",
    "read_series": "_files.reader",
    "load_example": "_data.example",
}

__all__ = [
    "ApproximationWarning",
    "ConvergenceWarning",
    "DataError",
    "FitResult",
    "Likelihood",
    "Model",
    "ModelError",
    "compare",
    "fisher_information",
    "fit",
    "fit_many",
    "fit_rolling",
    "load_example",
    "logpdf",
    "models",
    "monte_carlo",
    "read_series",
    "recommended_order",
    "simulate",
]

if _TYPE_CHECKING:
    from amle._data.example import load_example
    from amle._estimation.likelihood import Likelihood, logpdf
    from amle._estimation.order_rule import recommended_order
    from amle._files.reader import read_series
    from amle._fitting.compare import compare
    from amle._fitting.fit import fit
    from amle._fitting.many import fit_many, fit_rolling
    from amle._fitting.result import FitResult
    from amle._inference.information import fisher_information
    from amle._inference.monte_carlo import monte_carlo
    from amle._simulation.simulate import simulate
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'amle' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"amle.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
