"""The local-level model: the Kalman filter and smoother of a random walk seen through noise.

    z[t] = a[t] + x[t] b + v[t],    a[t] = a[t - 1] + w[t]

This is the model of Peterman et al. (2003), with the recursions of Durbin and Koopman (2012, chapter 2), run on several
columns at once. The walk starts at 0. Its diffuse start is an intercept among the columns, so that generalised least
squares on the filter's innovations gives the start, β and the covariates' slopes together (de Jong 1991). Variances are
relative to exp(η0).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from survest._core.compiled.jit import formula, inner_kernel, kernel
from survest._core.compiled.linalg import bordered, solve_bordered
from survest._core.types import Array

# Starting values of the optimiser's coordinate. The first and last are its bounds.
WALK_STARTS = (0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.5, 10.5, 14.0)
_LINEAR_BELOW = 0.002


class WalkYears(NamedTuple):
    """The years that were fitted and those that are asked about, in order."""

    gaps: Array  # in steps
    s: Array
    is_seen: Array
    columns: Array  # ones, the covariates, -s, and then ln(R/S). They are 0 in a year that was not seen
    known: Array  # the observation variance


class Conditional(NamedTuple):
    """The coefficients and the smoothed walk, conditional on the variances."""

    coef: Array  # the walk's start, the covariates' slopes and β
    covariance: Array
    walks: Array  # (columns, years): the smoothed walk, were each column the response
    variance: Array  # the walk's, given the coefficients
    system: Array  # scratch


@formula
def ratio_from(coordinate: Any) -> Any:
    """The variance of the walk's step over that of an average year's error."""
    return _LINEAR_BELOW * np.expm1(coordinate)


@inner_kernel
def filter_walk(
    columns: Array, noise: Array, gaps: Array, ratio: float, predicted: Array, predicted_variance: Array
) -> None:
    """Write each year's walk as `predicted` from the years before, and that prediction's variance."""
    variance = 0.0
    for a in range(len(columns)):
        predicted[a, 0] = 0.0
    for t in range(len(noise)):
        predicted_variance[t] = variance
        if t + 1 < len(noise):
            gain = variance / (variance + noise[t])
            for a in range(len(columns)):
                predicted[a, t + 1] = predicted[a, t] + gain * (columns[a, t] - predicted[a, t])
            variance = variance / (1 + variance / noise[t]) + ratio * gaps[t + 1]


@kernel
def whiten_walk(
    columns: Array, noise: Array, gaps: Array, ratio: float, white: Array, predicted_variance: Array
) -> float:
    """Write the standardised innovations. Returns the covariance's log determinant."""
    filter_walk(columns, noise, gaps, ratio, white, predicted_variance)
    log_det = 0.0
    for t in range(len(noise)):
        log_det += math.log(predicted_variance[t] + noise[t])
        weight = 1 / math.sqrt(predicted_variance[t] + noise[t])
        for a in range(len(columns)):
            white[a, t] = (columns[a, t] - white[a, t]) * weight
    return log_det


def empty_conditional(every_year: WalkYears) -> Conditional:
    """Arrays for `condition` to fill."""
    size = len(every_year.columns) - 1
    return Conditional(
        np.empty(size),
        np.empty((size, size)),
        np.empty(every_year.columns.shape),
        np.empty(len(every_year.s)),
        bordered(size),
    )


@kernel
def condition(every_year: WalkYears, ratio: float, slope: float, out: Conditional) -> float:
    """Run the filter and the smoother into `out`, with β free to be negative. Returns the residual sum of squares."""
    columns = every_year.columns
    size = len(out.coef)
    noise = np.empty(len(every_year.s))
    least = 0.0  # where η1 runs away, a row that was counted exactly must not outweigh the rest beyond rounding
    for t in range(len(noise)):
        least = max(least, 1e-10 * every_year.known[t])
    for t in range(len(noise)):
        own = max(math.exp(slope * every_year.s[t]) + every_year.known[t], least)
        noise[t] = own if every_year.is_seen[t] else math.inf
    filter_walk(columns, noise, every_year.gaps, ratio, out.walks, out.variance)
    products = out.system
    products.fill(0.0)
    innovations = np.empty(size + 1)
    score = np.zeros(size + 1)  # Durbin and Koopman's r and N
    information = 0.0
    for t in range(len(noise) - 1, -1, -1):
        predicted_variance = out.variance[t]
        precision = 1 / (predicted_variance + noise[t])
        kept = 1 - predicted_variance * precision
        for a in range(size + 1):
            innovations[a] = columns[a, t] - out.walks[a, t]
            for b in range(a + 1):
                products[a, b] += innovations[a] * innovations[b] * precision
                products[b, a] = products[a, b]
            score[a] = innovations[a] * precision + kept * score[a]
            out.walks[a, t] += predicted_variance * score[a]
        information = precision + kept * kept * information
        out.variance[t] = max(predicted_variance - predicted_variance * predicted_variance * information, 0.0)
    solve_bordered(products, size)
    for a in range(size):
        out.coef[a] = products[a, size]
        for b in range(a + 1):
            out.covariance[a, b] = out.covariance[b, a] = products[a, b]
    return max(products[size, size], 0.0)
