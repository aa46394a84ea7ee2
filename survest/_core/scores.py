"""What a model's scores measure, and the score of a single row."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from survest._core.notices import warn
from survest._core.types import Array
from survest.exceptions import ReliabilityWarning


class Scales(NamedTuple):
    """Two models' scores can be compared only if they have the same `likelihood`, or for GCV the same `gcv`."""

    likelihood: Hashable = None  # None for a density of y; otherwise, what tells one kind of probability from another
    gcv: Hashable = None
    log_jacobian: float = 0.0  # what turns the log-likelihood behind `aic_` into that of y
    is_skewed: bool = False  # `y` is, so much that a few rows would decide a sum of squared errors
    counts_years_as_rows: bool = False  # its criteria take a split of a few years for evidence from many rows


def probability_of_counts(trials: Array) -> Hashable:
    """The `likelihood` of a model that gives the probability of the whole number y x `trials`."""
    return "counts", trials.astype(float).tobytes()


def score_of_one_row(observed: float, predicted: float, training: Array) -> float:
    """1 - (y - ŷ)² / Var y, with the variance of that row and the `training` rows together.

    Every leave-one-out fold then has the whole table's variance, so the folds' mean is 1 - PRESS / SST,
    and ranks models as their held-out squared error does.
    """
    warn(
        ReliabilityWarning,
        "score_of_one_row",
        "R² is not defined for one row, as in leave-one-out CV, so score used the variance of the training rows too. "
        "Pass scoring='neg_mean_squared_error', or scoring=survest.model_selection.log_score.",
    )
    variance = np.append(training, observed).var()
    return float(1 - (observed - predicted) ** 2 / variance) if variance > 0 else np.nan
