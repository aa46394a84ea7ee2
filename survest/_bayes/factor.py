"""Bayes factors between two fitted models."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import clone

from survest._bayes.estimator import BayesianEstimator
from survest._bayes.evidence import log_evidence
from survest._core.inputs.arguments import make_rng
from survest._core.notices import warn
from survest._core.types import Seed, Table
from survest.exceptions import ReliabilityWarning


def _evidence(model: BayesianEstimator, rng: np.random.Generator) -> tuple[float, float]:
    value, error = log_evidence(*model._integrand(), rng)
    return value + model._observations().log_jacobian, error


def bayes_factor(first: Any, second: Any, X: Table = None, y: Table = None, random_state: Seed = 0) -> pd.Series:
    """The evidence for one Bayesian model over another, by bridge sampling.

    Unlike an estimate, it depends strongly on the priors of the parameters that only one model has.

    Parameters
    ----------
    first, second : StageSurvivalModel or TypeIISurvivalRegressor
        Fitted to the same data; or with `X` and `y`, cloned and fitted here.
    X, y : optional
        The data to fit both models to, if they are not fitted already.
    random_state : int, Generator or RandomState, default=0
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Series
        `two_ln_b`, positive in favour of `first` (above 10 is very strong); its Monte Carlo error
        `two_ln_b_mcse`; the `probability` of `first` at even prior odds; and each model's log marginal
        likelihood, `log_evidence_first` and `log_evidence_second`.
    """
    if not isinstance(first, BayesianEstimator) or type(first) is not type(second):
        raise ValueError("bayes_factor needs two StageSurvivalModels, or two TypeIISurvivalRegressors.")
    if X is not None or y is not None:
        first, second = (clone(model).fit(X, y) for model in (first, second))
    first._check_sampled()
    second._check_sampled()
    ours = first._observations()
    theirs = second._observations()
    if ours.is_discrete != theirs.is_discrete or not np.array_equal(np.sort(ours.y), np.sort(theirs.y), equal_nan=True):
        raise ValueError(
            "The models must be fitted to the same y, and both must treat it as counted or both as measured."
        )
    rng = make_rng(random_state)
    above, above_se = _evidence(first, rng)
    below, below_se = _evidence(second, rng)
    error = 2 * np.hypot(above_se, below_se)
    if not error <= 1:
        warn(
            ReliabilityWarning,
            "imprecise_bayes_factor",
            "two_ln_b has a Monte Carlo error of {error:.1f}. Fit both models with more n_draws.",
            error=error,
        )
    found = {"two_ln_b": 2 * (above - below), "two_ln_b_mcse": error, "probability": special.expit(above - below)}
    return pd.Series({**found, "log_evidence_first": above, "log_evidence_second": below})
