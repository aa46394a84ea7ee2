"""The distribution of a new cohort's observed survival.

`error` is the variance of the estimate's log under the Beta likelihood, and otherwise the number of prey.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from survest._bayes.checks import rank_correlation
from survest._core.blocks import row_blocks
from survest._core.parallel import watched
from survest._core.stats.residuals import simulated_residuals
from survest._core.types import Array
from survest.predation.fitting.likelihoods import pointwise
from survest.predation.model.forms import ERROR, OBSERVED, TAU, Form
from survest.predation.model.responses import death_shares, hazard_table

_INTERVAL_DRAWS = 30_000
# With depletion a value takes microseconds, so blocks are this much smaller than memory needs, for Ctrl-C's sake.
_COST = 8


def hazard_blocks(form: Form, draws: Array, rows: Array) -> Iterator[Array]:
    """`hazard_table`, a block of rows at a time."""
    return (hazard_table(form, draws, rows[block]) for block in row_blocks(len(rows), _COST * len(draws)))


def death_blocks(form: Form, draws: Array, rows: Array) -> Iterator[Array]:
    """The share of each cohort that each source kills, in the shape of `hazard_table`, a block of rows at a time."""
    for block in row_blocks(len(rows), _COST * len(draws)):
        hazards = hazard_table(form, draws, rows[block])
        total = np.maximum(hazards.sum(axis=0), 1e-300)
        if form.depletion and form.power > 0:
            hazards[1:] = hazards[1:].sum(axis=0) * death_shares(form, draws, rows[block])
        yield hazards / total * -np.expm1(-total)


def pointwise_blocks(form: Form, draws: Array, rows: Array) -> Iterator[Array]:
    """`pointwise`, a block of rows at a time."""
    return (pointwise(form, draws, rows[block]) for block in row_blocks(len(rows), _COST * len(draws)))


def survival_blocks(form: Form, draws: Array, rows: Array) -> Iterator[Array]:
    """Expected survival, of shape (draws, rows), a block of rows at a time."""
    return (np.exp(-hazards.sum(axis=0)) for hazards in hazard_blocks(form, draws, rows))


def survival_by_row(form: Form, draws: Array, rows: Array) -> Iterator[Array]:
    """Each row's expected survival under every draw."""
    return (column for block in survival_blocks(form, draws, rows) for column in block.T)


def mean_survival(form: Form, draws: Array, rows: Array) -> Array:
    """Each row's expected survival, averaged over draws."""
    return np.concatenate([block.mean(axis=0) for block in survival_blocks(form, draws, rows)])


def replicate(form: Form, mean: Array, tau: Array, error: Any, rng: np.random.Generator) -> Array:
    """One observed survival for each expected survival in `mean`."""
    true = mean
    if form.has_tau:
        true = rng.beta(np.maximum(mean * tau, 1e-300), np.maximum((1 - mean) * tau, 1e-300))
    if not form.is_counted:
        return true * np.exp(np.sqrt(error) * rng.standard_normal(true.shape) - error / 2)
    return rng.binomial(np.asarray(error).astype(np.int64), true) / error


def variance(form: Form, mean: Array, tau: Array, error: Array) -> Array:
    """The variance of `replicate`."""
    among = mean * (1 - mean) * (1 / (tau + 1) if form.has_tau else 0.0)
    if not form.is_counted:
        return (among + mean**2) * np.exp(error) - mean**2
    return among + (mean * (1 - mean) - among) / error


def _fixed_replicates(form: Form, mean: Array, tau: Array, error: float) -> Array:
    """Many replicates of one row, over draws of the parameters. Their random numbers are always the same."""
    repeats = -(-_INTERVAL_DRAWS // len(mean))
    return replicate(form, np.tile(mean, repeats), np.tile(tau, repeats), error, np.random.default_rng(0))


def interval(form: Form, mean: Array, tau: Array, error: float, tail: float) -> Array:
    """One row's prediction interval."""
    return np.quantile(_fixed_replicates(form, mean, tau, error), [tail, 1 - tail], method="inverted_cdf")


def quantile_residuals(form: Form, draws: Array, rows: Array, order: Array) -> Array:
    """Each training row's randomised quantile residual, among replicates that have its own sampling error."""
    errors = rows[:, ERROR]
    y = np.round(rows[:, OBSERVED] * errors) / errors if form.is_counted else rows[:, OBSERVED]
    pairs = zip(watched(errors, "Rows"), survival_by_row(form, draws, rows), strict=True)
    return simulated_residuals((_fixed_replicates(form, mean, draws[:, TAU], error) for error, mean in pairs), y, order)


def discrepancies(form: Form, draws: Array, rows: Array, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
    """The predictive checks for each draw: of the cohorts, then of replicates."""
    mean = np.hstack(list(survival_blocks(form, draws, rows)))
    tau = draws[:, [TAU]]
    sd = np.sqrt(variance(form, mean, tau, rows[:, ERROR]) + 1e-300)
    for y in (rows[:, OBSERVED], replicate(form, mean, tau, rows[:, ERROR], rng)):
        residuals = (y - mean) / sd
        found = {"chi_squared": np.sum(residuals**2, axis=1), "spearman": rank_correlation(residuals, mean)}
        yield {**found, "largest_residual": np.abs(residuals).max(axis=1)}
