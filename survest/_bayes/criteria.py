"""WAIC and PSIS-LOO (Vehtari, Gelman and Gabry 2017), from pointwise log-likelihoods of shape (chains, draws, rows).

    elpd by WAIC = Σ [ln mean(likelihood) - var(log-likelihood)]
    elpd by LOO = Σ ln(weighted mean of the likelihood),    with Pareto-smoothed weights 1 / likelihood

Each is reported as -2 elpd. ArviZ smooths the weights.
"""

import contextlib

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from survest._bayes.diagnostics import effective_size
from survest._core.notices import warn
from survest._core.types import Array
from survest.exceptions import FitError, ReliabilityWarning

# Past this posterior variance of a row's log-likelihood, WAIC's expansion begins to fail.
_MOST_VARIANCE = 0.4
# The Pareto fit needs five draws in a tail, which is a fifth of them.
_FEWEST_DRAWS = 25


def _log_mean(log_likelihood: Array) -> Array:
    return logsumexp(log_likelihood, axis=(0, 1)) - np.log(log_likelihood[..., 0].size)


def _totals(name: str, pointwise: Array, penalty: float) -> dict[str, float]:
    se = np.sqrt(len(pointwise) * pointwise.var(ddof=1))
    return {name: -2 * pointwise.sum(), "se": 2 * se, "elpd": pointwise.sum(), f"p_{name}": penalty}


def waic(log_likelihood: Array, index: pd.Index) -> pd.Series:
    """WAIC on the deviance scale."""
    variance = log_likelihood.var(axis=(0, 1), ddof=1)
    if (variance > _MOST_VARIANCE).any():
        warn(
            ReliabilityWarning,
            "waic_unreliable",
            "WAIC may be unreliable: the log-likelihood's posterior variance is above {limit} in {rows:rows}. Check "
            "it with loo() or genuine_cv().",
            limit=_MOST_VARIANCE,
            rows=index[variance > _MOST_VARIANCE],
        )
    return pd.Series(_totals("waic", _log_mean(log_likelihood) - variance, variance.sum()))


def _smoothed_weights(log_likelihood: Array, efficiency: float) -> tuple[Array, float]:
    """One row's Pareto-smoothed log weights, and their k. A tail of ties, as from a stuck chain, cannot be smoothed."""
    from arviz_stats.base import array_stats

    # ArviZ raises an error if the whole tail is ties, and gives NaN if most of it is.
    with contextlib.suppress(ValueError), np.errstate(divide="ignore", invalid="ignore"):
        log_weights, k = array_stats.psislw(log_likelihood, r_eff=efficiency)  # it negates the log-likelihoods
        if np.isfinite(k) and not np.isnan(log_weights).any():
            return log_weights, float(k)
    return -log_likelihood, np.inf


def pointwise_loo(log_likelihood: Array, index: pd.Index) -> pd.DataFrame:
    """Each row's leave-one-out log density, and the Pareto k of its importance weights."""
    flat = log_likelihood.reshape(-1, len(index))
    if len(flat) < _FEWEST_DRAWS:
        raise FitError(
            f"PSIS-LOO needs at least {_FEWEST_DRAWS} draws, and the fit has {len(flat)}. Raise n_draws, or leave it "
            "None."
        )
    likelihood = np.exp(log_likelihood - flat.max(axis=0))
    varies = np.ptp(flat, axis=0) > 1e-9
    efficiency = effective_size(likelihood[..., varies][..., :50], "mean").mean() / len(flat)
    elpd = flat[0].copy()
    k = np.zeros(len(index))
    for row in np.flatnonzero(varies):
        log_weights, k[row] = _smoothed_weights(flat[:, row], min(efficiency, 1.0))
        elpd[row] = np.logaddexp.reduce(log_weights + flat[:, row]) - np.logaddexp.reduce(log_weights)
    limit = min(0.7, 1 - 1 / np.log10(len(flat)))
    if not (k <= limit).all():
        warn(
            ReliabilityWarning,
            "loo_unreliable",
            "PSIS-LOO is unreliable in {rows:rows}, where Pareto k is above {limit:.2f}: they are highly influential. "
            "Use genuine_cv().",
            rows=index[~(k <= limit)],
            limit=limit,
        )
    return pd.DataFrame({"elpd": elpd, "pareto_k": k}, index=index)


def loo(log_likelihood: Array, index: pd.Index) -> pd.Series:
    """PSIS-LOO on the deviance scale."""
    rows = pointwise_loo(log_likelihood, index)
    elpd = rows["elpd"].to_numpy()
    totals = _totals("loo", elpd, float(np.sum(_log_mean(log_likelihood) - elpd)))
    return pd.Series({**totals, "max_pareto_k": rows["pareto_k"].max()})
