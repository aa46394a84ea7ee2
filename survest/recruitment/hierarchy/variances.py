"""The variances of the mixed model, their coordinates, and the weak priors that keep them off their bounds.

    (level, slope) of a stock ~ Normal(its group's means, Σ)
    year effects of a group:    variance year_sd², correlation year_rho^k at k steps apart
    a stock's own errors:       variance v, correlation own_share x own_rho^k
    ln v ~ Normal(its group's mean, τ²)

Years that are not a whole number of steps apart, such as pink salmon's odd and even lines, are independent.

REML often puts a variance at 0 when stocks are few, and then pools them completely with false confidence. So the fit is
the mode of the coordinates' posterior (Chung et al. 2013), under a half-Cauchy prior of scale 1 for each SD and a
uniform one for each correlation and share. Every SD is in units of ln(R/S), so no prior depends on the data's units.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from survest._core.types import Array
from survest.recruitment.hierarchy.data import Layout

# Places in a point: ln of each SD, artanh of each correlation, and half the logit of the share. Each stock's ln v
# follows them.
LEVEL_SD, SLOPE_SD, CORRELATION, YEAR_SD, YEAR_RHO, OWN_SHARE, OWN_RHO, TAU = range(8)
N_COMMON = 8
_SDS = [LEVEL_SD, SLOPE_SD, YEAR_SD]
_CORRELATIONS = [CORRELATION, YEAR_RHO, OWN_RHO]
# Added to each v, so that a stock that lies exactly on its curve leaves the matrices invertible.
LEAST_VARIANCE = 1e-4
# The prior variance of a group's mean ln v around that of all groups.
_BETWEEN_GROUPS = 1.0


def within_bounds(points: Array) -> Array:
    """Points, moved to where every matrix can be inverted. Only data that have no error go past these bounds."""
    lowest = np.full(points.shape[-1], np.log(LEAST_VARIANCE) - 4)
    lowest[:N_COMMON] = -6.0
    lowest[_SDS] = np.log(LEAST_VARIANCE) / 2 - 2
    highest = np.full(points.shape[-1], 12.0)
    highest[:N_COMMON] = 6.0
    return np.clip(points, lowest, highest)


def natural(point: Array) -> Array:
    """The common parameters, from the coordinates along the last axis."""
    values = np.exp(point[..., :N_COMMON])
    values[..., _CORRELATIONS] = np.tanh(point[..., _CORRELATIONS])
    values[..., OWN_SHARE] = special.expit(2 * point[..., OWN_SHARE])
    return values


def _between(years: Array, others: Array, of_lags: Callable[[Array], Array]) -> Array:
    """A function of the lag, for each pair of years. Where lags are fewer than pairs, each is worked out once."""
    lags = np.abs(years[:, None] - others)
    longest = lags.max(initial=0)
    return of_lags(np.arange(longest + 1)).take(lags, axis=-1) if longest < lags.size else of_lags(lags)


class Process(NamedTuple):
    """Errors of variance 1 through the years, of which a `share` is AR(1) and the rest is independent."""

    rho: float
    share: float
    step: int

    def _correlation_at(self, lags: Array) -> Array:
        steps, off_line = np.divmod(lags, self.step)
        return np.where(steps == 0, 1.0, self.share * self.rho**steps) * (off_line == 0)

    def _derivatives_at(self, lags: Array) -> Array:
        steps, off_line = np.divmod(lags, self.step)
        lower = self.rho ** np.maximum(steps - 1, 0) * ((off_line == 0) & (steps > 0))
        by_rho, by_share = self.slopes
        return np.array([lower * steps * (self.share * by_rho), lower * (self.rho * by_share)])

    def correlation(self, years: Array, others: Array) -> Array:
        """Between each of `years` and each of `others`."""
        return _between(years, others, self._correlation_at)

    def derivatives(self, years: Array) -> Array:
        """The derivatives of the correlations among `years`, in the coordinates of `rho` and of `share`."""
        return _between(years, years, self._derivatives_at)

    @property
    def slopes(self) -> Array:
        """The derivatives of `rho` and `share` in their coordinates."""
        return np.array([1 - self.rho**2, 2 * self.share * (1 - self.share)])


@dataclass(frozen=True)
class Variances:
    """A point, on the natural scale."""

    common: Array
    own: Array  # each stock's v

    @classmethod
    def at(cls, point: Array) -> "Variances":
        """The variances at a point."""
        return cls(natural(point), np.exp(point[N_COMMON:]) + LEAST_VARIANCE)

    @cached_property
    def among_stocks(self) -> Array:
        """Σ, the covariance of a stock's level and slope."""
        level, slope, correlation = self.common[[LEVEL_SD, SLOPE_SD, CORRELATION]]
        return np.array([[level**2, correlation * level * slope], [correlation * level * slope, slope**2]])

    @cached_property
    def among_stocks_derivatives(self) -> Array:
        """The derivatives of Σ in its three coordinates."""
        level, slope, correlation = self.common[[LEVEL_SD, SLOPE_SD, CORRELATION]]
        by_correlation = (1 - correlation**2) * level * slope * (1 - np.eye(2))
        return np.stack([self.among_stocks * [[2, 1], [1, 0]], self.among_stocks * [[0, 1], [1, 2]], by_correlation])

    @property
    def of_years(self) -> float:
        return float(self.common[YEAR_SD] ** 2)

    def shared_process(self, step: int) -> Process:
        """The correlation through time of a group's year effects."""
        return Process(self.common[YEAR_RHO], 1.0, step)

    def own_process(self, step: int) -> Process:
        """The correlation through time of a stock's own errors."""
        return Process(self.common[OWN_RHO], self.common[OWN_SHARE], step)


def _group_means(layout: Layout, values: Array) -> Array:
    return np.bincount(layout.group_of, values) / np.bincount(layout.group_of)


def _information_of_own(layout: Layout) -> Array:
    """The Fisher information about each ln v: half the degrees of freedom that the stock's curve leaves."""
    return np.maximum(layout.n_broods - 1.5, 0) / 2


def penalty(layout: Layout, point: Array) -> tuple[float, Array]:
    """-2 ln of the prior density of a point, and its gradient.

    The joint mode of τ and every ln v would be at τ = 0. So in place of the normal density's n ln τ² there stands
    Σ ln(1 + τ² information), which is what Laplace's method leaves when each ln v is integrated out.
    """
    # On these coordinates the half-Cauchy density is 1 / cosh, and the uniform one is 1 / cosh².
    powers = np.full(N_COMMON, 4.0)
    powers[[*_SDS, TAU]] = 2.0
    common = point[:N_COMMON]
    value = powers @ np.logaddexp(common, -common)
    gradient = np.append(powers * np.tanh(common), np.zeros(len(layout.group_of)))
    tau_squared = np.exp(2 * point[TAU])
    means = _group_means(layout, point[N_COMMON:])
    within = point[N_COMMON:] - means[layout.group_of]
    between = means - means.mean()
    sizes = np.bincount(layout.group_of)[layout.group_of]
    ratios = tau_squared * _information_of_own(layout)
    free = 1 - 1 / sizes  # each group's mean takes one stock's worth
    value += within @ within / tau_squared + between @ between / _BETWEEN_GROUPS + free @ np.log1p(ratios)
    gradient[TAU] += 2 * (free @ (ratios / (1 + ratios)) - within @ within / tau_squared)
    gradient[N_COMMON:] = 2 * (within / tau_squared + between[layout.group_of] / sizes / _BETWEEN_GROUPS)
    return float(value), gradient


def prior_information(layout: Layout, point: Array) -> Array:
    """Half the curvature of `penalty`: for the common coordinates, at the prior's mode. τ is taken as apart."""
    n_stocks = len(layout.group_of)
    information = np.zeros((N_COMMON + n_stocks, N_COMMON + n_stocks))
    tau_squared = np.exp(2 * point[TAU])
    ratios = tau_squared * _information_of_own(layout)
    common = np.full(N_COMMON, 2.0)
    common[[*_SDS, TAU]] = 1.0
    common[TAU] += 2 * np.sum(ratios / (1 + ratios))
    information[:N_COMMON, :N_COMMON] = np.diag(common)
    own = information[N_COMMON:, N_COMMON:]
    for panel in layout.panels:
        size = len(panel.stocks)
        own[np.ix_(panel.stocks, panel.stocks)] = (np.eye(size) - 1 / size) / tau_squared
    weights = 1 / np.bincount(layout.group_of)[layout.group_of]
    own += (
        np.outer(weights, weights)
        * ((layout.group_of[:, None] == layout.group_of) - 1 / len(layout.panels))
        / _BETWEEN_GROUPS
    )
    return information
