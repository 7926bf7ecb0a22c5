"""Approximate maximum likelihood for discretely observed diffusions."""

from amle import models
from amle._api.compare import compare
from amle._api.fit import fit
from amle._api.laws import exit_time, stationary
from amle._api.likelihood import Likelihood, logpdf
from amle._api.many import fit_many, fit_rolling
from amle._api.order_rule import recommended_order
from amle._api.pooled import fit_pooled
from amle._api.result import FitResult
from amle._api.summary import Summary
from amle._choices import FitOptions
from amle._data.example import load_example
from amle._errors import ApproximationWarning, ConvergenceWarning, DataError, ModelError
from amle._files.reader import read_series
from amle._inference.bootstrap import Bootstrap
from amle._inference.hypotheses import ChiSquareTest, ConfidenceRegion
from amle._inference.information import fisher_information
from amle._inference.monte_carlo import MonteCarlo, monte_carlo
from amle._inference.unit_root import ReversionTest
from amle._law.distribution import StationaryDistribution
from amle._law.exits import ExitTime
from amle._modelling.model import Model
from amle._simulation.simulate import simulate

__version__ = "0.1.0"

# Pickles and tracebacks then name the public place, which outlasts any move of the private modules.
for _class in (Model, DataError, ModelError, ApproximationWarning, ConvergenceWarning):
    _class.__module__ = __name__

__all__ = [
    "ApproximationWarning",
    "Bootstrap",
    "ChiSquareTest",
    "ConfidenceRegion",
    "ConvergenceWarning",
    "DataError",
    "ExitTime",
    "FitOptions",
    "FitResult",
    "Likelihood",
    "Model",
    "ModelError",
    "MonteCarlo",
    "ReversionTest",
    "StationaryDistribution",
    "Summary",
    "compare",
    "exit_time",
    "fisher_information",
    "fit",
    "fit_many",
    "fit_pooled",
    "fit_rolling",
    "load_example",
    "logpdf",
    "models",
    "monte_carlo",
    "read_series",
    "recommended_order",
    "simulate",
    "stationary",
]
