"""Warnings about a GAM's residuals and predictions."""

import numpy as np
import pandas as pd
from scipy import special

from survest._core.notices import name_rows, warn
from survest._core.residuals import is_strong, lag_one
from survest._core.roles import FAR
from survest._core.types import Array
from survest.exceptions import ReliabilityWarning

_FEWEST_CLUSTERS = 8


def warn_if_absurd(predictions: Array, y: Array, index: pd.Index) -> None:
    """Warn of predictions far outside every response that the fit saw."""
    excess = np.maximum(y.min() - predictions, predictions - y.max())
    is_far = excess > FAR * np.ptp(y)
    if is_far.any():
        warn(
            ReliabilityWarning,
            f"A prediction is far outside the data: it is {predictions[excess.argmax()]:.4g} "
            f"({name_rows(index[is_far])}), and the fit saw y from {y.min():.4g} to {y.max():.4g}. A curve is being "
            "followed where no rows hold it.",
        )


def warn_if_autocorrelated(residuals: Array, years: Array | None) -> None:
    """Warn when each year's error is much like the last."""
    correlation, n_pairs = (0.0, 0) if years is None else lag_one(residuals, years)
    if is_strong(correlation, n_pairs):
        warn(
            ReliabilityWarning,
            f"The residuals are strongly autocorrelated ({correlation:.2f} at one step), so intervals and p-values are "
            "too sure. Cross-validate with LeaveOneYearOut(gap=1), and test a threshold with resampling='ar1'.",
        )


def warn_if_clustered(residuals: Array, groupings: list[Array]) -> None:
    """Warn when rows fall into groups, such as years, whose errors are alike."""
    for keys in groupings:
        groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        sizes = np.bincount(groups)
        if len(sizes) < _FEWEST_CLUSTERS or len(groups) < 1.5 * len(sizes):
            continue
        means = np.bincount(groups, residuals) / sizes
        among = sizes @ (means - residuals.mean()) ** 2 / (len(sizes) - 1)
        within = np.sum((residuals - means[groups]) ** 2) / (len(groups) - len(sizes))
        if special.fdtrc(len(sizes) - 1, len(groups) - len(sizes), among / max(within, 1e-300)) < 0.02:
            warn(
                ReliabilityWarning,
                f"The {len(groups)} rows fall into {len(sizes)} groups whose errors are alike, as when stocks share "
                "their years. Taken as independent, they show thresholds that are not there. Pass resampling='year' "
                "and year=.",
            )
            return
