"""The warnings and errors that survest raises, as classes that can be filtered or caught."""

from sklearn.exceptions import ConvergenceWarning as _SklearnConvergenceWarning

__all__ = [
    "BoundaryWarning",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FitError",
    "FoldError",
    "IdentifiabilityWarning",
    "LimitError",
    "ReliabilityWarning",
    "SimulationWarning",
    "SurvestWarning",
]


class DataError(ValueError):
    """The table cannot be used. The message names the column, the rows and the cause."""


class LimitError(ValueError):
    """The job is past a stated limit of size."""


class FitError(ValueError):
    """The data are valid, but the model has no estimate for them."""


class FoldError(ValueError):
    """A cross-validation fold failed. The message names it; ``__cause__`` is the fold's own error."""


class SurvestWarning(UserWarning):
    """The base of every survest warning.

    Attributes
    ----------
    code : str
        A short fixed name for what is warned of, such as "autocorrelated". The manual lists warnings by it.
    """

    code: str = ""


class DataWarning(SurvestWarning):
    """The data look like a slip, or some rows could not be used."""


class BoundaryWarning(SurvestWarning):
    """An estimate lies on a bound of its range."""


class IdentifiabilityWarning(SurvestWarning):
    """The data cannot support part of the model."""


class ConvergenceWarning(SurvestWarning, _SklearnConvergenceWarning):
    """An optimiser or the sampler stopped short of its target."""


class ReliabilityWarning(SurvestWarning):
    """A result, such as PSIS-LOO or an interval that barely excludes 0, should not be trusted for these data."""


class SimulationWarning(SurvestWarning):
    """Simulated paths overflowed, or a simulated quantity has no cases."""
