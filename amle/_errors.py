"""The errors and warnings that amle raises."""


class DataError(ValueError):
    """The observations, their time steps or their file cannot be used as given."""


class ModelError(ValueError):
    """The formulas, the parameters or the options for a model cannot be used as given."""


class ConvergenceWarning(UserWarning):
    """The optimiser found no interior, well-determined maximum."""


class ApproximationWarning(UserWarning):
    """An approximation may be too far from the exact result."""
