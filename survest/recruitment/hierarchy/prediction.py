"""The predictive distribution of ln(R/S) for any stock in any year: the best linear unbiased predictor.

    f = dᵀθ + xᵀc + ℓᵀr + κᵀ(z - Dθ - Xc - r)

ℓ carries the group's year effects to the row's year, and κ carries the stock's own errors. In a year that the stock was
fitted to κ is 0, so a fitted value is the curve and the year effect, and not the observation.

A stock that was never seen has a curve from its group's distribution. Its size is unknown, so its spawners say nothing:
it is taken at its mean spawners, with the variance that the fitted stocks' spawners add.
"""

from typing import NamedTuple

import numpy as np

from survest._core.blocks import row_blocks
from survest._core.types import Array
from survest.recruitment.hierarchy.data import Layout, curve_columns
from survest.recruitment.hierarchy.fit import Fit
from survest.recruitment.hierarchy.likelihood import N_CURVE
from survest.recruitment.hierarchy.posterior import Posterior, over_design, pooled_spread, posteriors_at
from survest.recruitment.hierarchy.variances import TAU
from survest.recruitment.results.prediction import Prediction

# The variance among groups' levels is estimated as if one more group lay this far, squared, from their mean.
_BETWEEN_GROUPS = 1.0


class Rows(NamedTuple):
    """Rows to predict. A stock or a group that the fit never saw is numbered -1."""

    stocks: Array
    groups: Array
    years: Array
    spawners: Array
    covariates: Array  # standardised

    def take(self, rows: Array) -> "Rows":
        """Some of them."""
        return Rows(*(each[rows] for each in self))


class _Moments(NamedTuple):
    mean: Array
    estimation: Array  # the variance from not knowing θ and u
    year: Array  # that of the part of the year effect that no fitted year foretells
    own: Array  # that of the like part of the stock's own error


def _year_weights(posterior: Posterior, years: Array) -> tuple[Array, Array]:
    """ℓ for each year, and the variance that it leaves."""
    group = posterior.group
    covariances = group.variances.of_years * group.shared_process.correlation(years, posterior.panel.years)
    weights = covariances @ group.year_precision
    return weights, np.maximum(group.variances.of_years - (weights * covariances).sum(axis=1), 0.0)


def _quadratic(rows: Array, matrix: Array) -> Array:
    return ((rows @ matrix) * rows).sum(axis=1)


def _of_fitted_stocks(layout: Layout, posterior: Posterior, rows: Rows) -> _Moments:
    group = posterior.group
    panel = posterior.panel
    places = panel.stocks.searchsorted(rows.stocks)
    covariances = group.own[places, None] * group.own_process.correlation(rows.years, panel.years)
    is_new = ~((rows.years[:, None] == panel.years) & panel.is_seen[places]).any(axis=1)
    carried = np.zeros(covariances.shape)  # κ
    carried[is_new] = group.own_precision.times(covariances[is_new, :, None], places[is_new])[..., 0]
    year_weights, fresh = _year_weights(posterior, rows.years)
    columns = curve_columns(rows.spawners / layout.mean_spawners[rows.stocks])
    on_curve = columns - (carried[:, None] @ panel.curve_columns[places])[:, 0]
    carried_values = (carried[:, None] @ panel.values[places])[:, 0]
    direct = np.column_stack(
        [np.zeros(on_curve.shape), year_weights - carried, rows.covariates - carried_values[:, :-1]]
    )
    mean = carried_values[:, -1] + (on_curve * posterior.curves[places]).sum(axis=1) + direct @ posterior.mean
    on_shared = direct + (on_curve[:, None] @ posterior.loadings[places])[:, 0]
    of_curve = (on_curve[:, None] @ group.curve_covariance[places] @ on_curve[..., None])[:, 0, 0]
    own = group.own[places] - (carried * covariances).sum(axis=1)
    return _Moments(mean, _quadratic(on_shared, posterior.covariance) + of_curve, fresh, own)


def _of_new_stocks(posterior: Posterior, rows: Rows) -> _Moments:
    variances = posterior.group.variances
    panel = posterior.panel
    year_weights, fresh = _year_weights(posterior, rows.years)
    on_shared = np.column_stack([curve_columns(np.ones(len(fresh))), year_weights, rows.covariates])
    among = variances.among_stocks
    slope_squared = posterior.mean[1] ** 2 + posterior.covariance[1, 1] + among[1, 1]
    by_spawners = slope_squared * np.mean(panel.curve_columns[panel.is_seen, 1] ** 2)
    # The mean of ln v is itself estimated from the group's stocks.
    own = np.exp(np.log(posterior.group.own).mean() + variances.common[TAU] ** 2 * (1 + 1 / len(panel.stocks)) / 2)
    estimation = _quadratic(on_shared, posterior.covariance) + among[0, 0] + by_spawners
    return _Moments(on_shared @ posterior.mean, estimation, fresh, np.full(len(fresh), own))


def _of_new_groups(posteriors: list[Posterior], rows: Rows) -> _Moments:
    """The average over the groups of a new stock's moments, in a year that is far from any that was fitted."""
    far = rows._replace(years=np.full(len(rows.years), np.iinfo(np.int32).min))
    found = np.array([_of_new_stocks(each, far) for each in posteriors])
    mean, estimation, year, own = found.mean(axis=0)
    between = (found[:, 0].var(axis=0) + _BETWEEN_GROUPS / len(posteriors)) * (1 + 1 / len(posteriors))
    return _Moments(mean, estimation + between, year, own)


def _moments(layout: Layout, posteriors: list[Posterior], rows: Rows) -> Array:
    """`_Moments`, as an array of shape (4, rows)."""
    found = np.empty((len(_Moments._fields), len(rows.years)))
    width = max(len(each.mean) + N_CURVE for each in posteriors)
    for number in np.unique(rows.groups):
        for is_new in (False, True):
            chosen = np.flatnonzero((rows.groups == number) & ((rows.stocks < 0) == is_new))
            for block in row_blocks(len(chosen), width**2):
                some = rows.take(chosen[block])
                if number < 0:
                    moments = _of_new_groups(posteriors, some)
                elif is_new:
                    moments = _of_new_stocks(posteriors[number], some)
                else:
                    moments = _of_fitted_stocks(layout, posteriors[number], some)
                found[:, chosen[block]] = moments
    return found


def predict(fit: Fit, rows: Rows, with_spread: bool = True) -> Prediction:
    """The prediction at the estimated variances, and `with_spread` a t that allows for their being estimated."""
    at = _Moments(*_moments(fit.layout, posteriors_at(fit.layout, fit.point), rows))
    sd = np.sqrt(at.year + at.own)
    if not with_spread:
        unknown = np.full(len(sd), np.nan)
        return Prediction(at.mean, sd, unknown, unknown, unknown)
    around = _Moments(*np.stack([_moments(fit.layout, each, rows) for each in over_design(fit)], axis=1))
    total_se, df = pooled_spread(at.mean, around.mean, around.estimation + around.year + around.own)
    curve_se, curve_df = pooled_spread(at.mean, around.mean, around.estimation + around.year)
    return Prediction(at.mean, sd, curve_se, total_se, df, curve_df=curve_df)
