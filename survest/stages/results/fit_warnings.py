"""Warnings about what a stage model's posterior says."""

import numpy as np

from survest._core.notices import warn
from survest._core.types import Array
from survest.exceptions import BoundaryWarning, ReliabilityWarning

_NEAR_ONE = 0.97
# An SD of log importance weights. Chosen by the "laplace" part of tests/benchmarks/stage_study.py.
_POOR = 2.5


def warn_if_marginal(adults_effect: Array) -> None:
    """Warn when the draws' 95% interval is above 0 and their 99.5% interval is not.

    Most false claims in tests/benchmarks/stage_study.py are of this kind. The bias is upwards, so an
    interval below 0 is not checked.
    """
    strict, usual = np.quantile(adults_effect, [0.0025, 0.025])
    if strict <= 0 < usual:
        warn(
            ReliabilityWarning,
            "marginal_density_dependence",
            "The evidence for density dependence is marginal: the 95% interval of the adults' coefficient is above 0, "
            "but its 99.5% interval is not. Under the paper's priors, short and noisy series often look like this "
            "when survival is constant. Before you claim density dependence, run density_dependence_test(), and refit "
            "with {priors='weak'} and {pool_juveniles=True}.",
        )


def warn_if_survival_at_bound(survival: Array, adults: Array, juveniles: Array, following: Array) -> None:
    """Warn when the counts want a survival above 1, which the model cannot give. The arrays are the rows'."""
    growth = np.nanmean(following) / (np.nanmean(adults) + np.nanmean(juveniles))
    if growth > 1 or np.median(survival) > _NEAR_ONE:
        warn(
            BoundaryWarning,
            "survival_at_bound",
            "The counts imply a survival near or above 1, which the model cannot give: next year's adults are "
            "{growth:.2f} times this year's adults and juveniles together, and the median survival is {survival:.3f}. "
            "Its coefficients then mean little. Check that adults and juveniles are in the same units and equally "
            "well seen, and that none move in.",
            growth=growth,
            survival=np.median(survival),
        )


def warn_if_poor(weight_spread: float) -> None:
    """Warn when the Laplace posterior is far from the exact one."""
    if not weight_spread <= _POOR:
        warn(
            ReliabilityWarning,
            "poor_laplace",
            "The Laplace approximation is poor here: its log importance weights have an SD of {spread:.3g}. That "
            "happens when counts are near 0 beside their error, or the process error is large. Use {method='mcmc'} "
            "for the estimates that you report.",
            spread=weight_spread,
        )


def warn_of_extrapolated_juveniles() -> None:
    """Warn when juveniles are missing at one end of the adults' range, where they are confounded with survival."""
    warn(
        ReliabilityWarning,
        "juveniles_extrapolated",
        "The juveniles are missing mostly in years whose adults are unlike the others', so their numbers there are "
        "extrapolated, and an error in that looks like an effect of density. Fit the years that have both counts too.",
    )
