"""The futures of many stocks, which move together through their groups' year effects.

Each path takes its variances from one point of the design, and its curves and past year effects from their posterior
there. Future year effects, and each stock's own errors, go on from the past ones by Matheron's rule: a draw that
ignores the past, plus the prediction of how far that draw's past was wrong.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from survest._core.inputs.surveys import rows_by_group
from survest._core.projection import Schedule
from survest._core.stats.autoregression import autocorrelated
from survest._core.time.arithmetic import numbered
from survest._core.types import Array
from survest.recruitment.dynamics.paths import Futures
from survest.recruitment.dynamics.step import Broods, Life
from survest.recruitment.hierarchy.curves import as_estimates, series_of
from survest.recruitment.hierarchy.fit import Fit
from survest.recruitment.hierarchy.likelihood import N_CURVE
from survest.recruitment.hierarchy.posterior import Posterior, posteriors_at
from survest.recruitment.hierarchy.summary import mean_covariates
from survest.recruitment.hierarchy.variances import Process
from survest.recruitment.model.curves import DERISO
from survest.recruitment.model.variances import CONSTANT


class Start(NamedTuple):
    """One stock's rows of a projection, in order of year."""

    stock: int
    rows: Array  # their positions in the table
    years: Array
    covariates: Array
    schedule: Schedule
    ages: Array
    spawners: Array  # of the starting years


def _conditional_draws(
    process: Process,
    variance: float,
    fitted: Array,
    precision: Array,
    past: Array,
    years: Array,
    rng: np.random.Generator,
) -> Array:
    """Draws of a process in `years`, given each path's `past` in the `fitted` years, whose `precision` is given."""
    every = np.union1d(fitted, years)
    free = rng.standard_normal((len(every), len(past)))
    for rows in rows_by_group(numbered(every % process.step)):
        free[rows] = autocorrelated(free[rows], process.rho, np.diff(every[rows]) // process.step)
    free = np.sqrt(variance * process.share) * free + np.sqrt(variance * (1 - process.share)) * rng.standard_normal(
        free.shape
    )
    weights = precision @ (variance * process.correlation(fitted, years))
    return free[every.searchsorted(years)].T + (past - free[every.searchsorted(fitted)].T) @ weights


def _truncated_at_zero(slopes: Array, mean: float, sd: float) -> Array:
    """Normal draws, moved to the same quantiles of the part of their distribution that is above 0."""
    return mean - sd * special.ndtri_exp(special.log_ndtr((mean - slopes) / sd) + special.log_ndtr(mean / sd))


def _draw_group(
    posterior: Posterior, starts: list[Start], slope_shocks: Array, is_uncertain: bool, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """For each of a group's stocks, each path's (level, slope, c), and its errors in ln(R/S)."""
    group = posterior.group
    panel = posterior.panel
    n_paths = len(slope_shocks)
    shocks = np.column_stack([rng.standard_normal((n_paths, posterior.years.stop)), slope_shocks])
    shared = posterior.draw_shared(shocks * is_uncertain)
    years = np.unique(np.concatenate([each.years for each in starts]))
    past = shared[:, posterior.years]
    effects = _conditional_draws(
        group.shared_process, group.variances.of_years, panel.years, group.year_precision, past, years, rng
    )
    for each in starts:
        place = int(panel.stocks.searchsorted(each.stock))
        curves = posterior.draw_curves(place, shared, rng.standard_normal((n_paths, N_CURVE)) * is_uncertain)
        past = posterior.own_errors(place, curves, shared)
        variance = group.own[place]
        errors = _conditional_draws(
            group.own_process, variance, panel.years, group.own_precision.matrix(place), past, each.years, rng
        )
        # As in `predict`, a year that the stock was fitted to is run again, with a new error of its own.
        is_fitted = np.isin(each.years, panel.years[panel.is_seen[place]])
        errors[:, is_fitted] = np.sqrt(variance) * rng.standard_normal((n_paths, is_fitted.sum()))
        if is_uncertain:
            loadings = posterior.loadings[place, 1]
            sd = np.sqrt(loadings @ posterior.covariance @ loadings + group.curve_covariance[place, 1, 1])
            curves[:, 1] = _truncated_at_zero(curves[:, 1], posterior.curves[place, 1], sd)
        yield (
            np.column_stack([curves, shared[:, posterior.slopes]]),
            errors + effects[:, years.searchsorted(each.years)],
        )


def draw_futures(
    fit: Fit, starts: list[Start], life: Life, n_paths: int, is_uncertain: bool, rng: np.random.Generator
) -> list[Futures]:
    """The futures of each of `starts`. A path has the same row in all of them."""
    layout = fit.layout
    points = fit.points if is_uncertain else fit.point[None]
    chosen = rng.permutation(max(n_paths, len(points)))[:n_paths] % len(points)
    curves = {each.stock: np.empty((n_paths, N_CURVE + len(layout.centre))) for each in starts}
    errors = {each.stock: np.empty((n_paths, len(each.rows))) for each in starts}
    for number in np.unique(chosen):
        paths = np.flatnonzero(chosen == number)
        slope_shocks = rng.standard_normal((len(paths), len(layout.centre)))
        for group, posterior in enumerate(posteriors_at(layout, points[number])):
            if own := [each for each in starts if layout.group_of[each.stock] == group]:
                for each, drawn in zip(own, _draw_group(posterior, own, slope_shocks, is_uncertain, rng), strict=True):
                    curves[each.stock][paths], errors[each.stock][paths] = drawn
    futures = []
    for each, centre in zip(starts, mean_covariates(layout)[list(curves)], strict=True):
        series = series_of(layout, each.stock)
        own_curves = curves[each.stock]
        own_curves[:, 0] += own_curves[:, 1:] @ np.append(1.0, centre)  # from the level to ln α
        # The errors are on their own scale already, so the log variance is 0.
        estimates = as_estimates(layout, each.stock, series, own_curves, 0.0)
        broods = Broods(DERISO, CONSTANT, estimates, series.columns_at(each.covariates), np.empty((0, 0)))
        futures.append(
            Futures(broods, life, each.ages, each.spawners, errors[each.stock], series.largest, each.schedule)
        )
    return futures
