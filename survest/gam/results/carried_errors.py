"""What the AR(1) errors of the fitted years say of a new year's, for `use_residuals`.

    E[y] = x β + Σ wₖ (yₖ - xₖ β) = (x - Σ wₖ xₖ) β + Σ wₖ yₖ

The sum is over the fitted year on each side, in the same series. So the curve's variance is that of x - Σ wₖ xₖ. Under
the best line that is exact, and every other line's variance is changed in the same proportion.
"""

from typing import NamedTuple

import numpy as np

from survest._core.stats.autoregression import bridge
from survest._core.time.arithmetic import fitted_neighbours
from survest._core.types import Array
from survest.gam.fitting.estimates import Fit
from survest.gam.model.specification import Data


class Carried(NamedTuple):
    """How each new row's distribution changes."""

    shift: Array  # of its mean
    left: Array  # the share of its error's variance that remains
    factor: Array  # of its curve's variance


def carry_errors(data: Data, fit: Fit, values: Array, weights: Array, years: Array, series: Array) -> Carried:
    """Condition new rows, with these columns, weights, years and series, on the fitted years' AR(1) errors."""
    sides, steps = fitted_neighbours(data.years, data.series, years, series)
    shares, left = bridge(fit.nuisance.rho, steps)
    shares = shares * np.sqrt(data.weights[sides] / weights)
    own = fit.coefficient_rows(values)
    given = own.copy()
    shift = np.zeros(len(values))
    for share, rows in zip(shares, sides, strict=True):
        shift += share * (data.y[rows] - data.offset[rows] - fit.mean(data.values[rows]))
        given -= share[:, None] * fit.coefficient_rows(data.values[rows])
    covariance = fit.mixture.covariance[0] if len(fit.mixture.weight) == 1 else fit.solution.covariance
    before, after = (np.sum(rows @ covariance * rows, axis=1) for rows in (own, given))
    return Carried(shift, left, np.maximum(after, 0.0) / np.maximum(before, 1e-300))
