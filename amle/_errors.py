"""The errors and warnings that amle raises."""

import sys
import traceback
import warnings


class DataError(ValueError):
    """The observations, their time steps or their file cannot be used as given."""


class ModelError(ValueError):
    """The formulas, the parameters or the options for a model cannot be used as given."""


class ConvergenceWarning(UserWarning):
    """The optimiser found no interior, well-determined maximum."""


class ApproximationWarning(UserWarning):
    """An approximation may be too far from the exact result."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's call, however deep in amle it arises."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())]
    outermost = max(depth for depth, module in enumerate(modules) if module.split(".")[0] == "amle")
    warnings.warn(message, category, stacklevel=outermost + 2)
