"""What a fit whose productivity drifts says of any year: predictions, draws of the parameters, and the test.

Estimates come from the Kalman smoother of `random_walk`, at the fitted variances. Intervals and draws are averaged over
the variances' restricted posterior, by a midpoint rule in the walk's ratio and Gauss-Hermite in η1, since a walk that
is estimated at 0 is seldom known to be 0. The test is a parametric bootstrap of the restricted likelihood ratio.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import lapack

from survest._core.blocks import row_blocks
from survest._core.significance import SeriesResult, bootstrap_pvalue, describe_test
from survest._core.stats.calibration import excess_variance, sampler_through_time
from survest._core.types import Array
from survest.recruitment.fitting import optimiser, random_walk
from survest.recruitment.fitting.fit import (
    Fit,
    degrees_of_freedom,
    fit_series,
    make_problem,
    make_region,
    process_variance_shares,
    slope_starts,
)
from survest.recruitment.fitting.likelihood import BETA, INTERCEPT, RHO, SCALE, SLOPE, SMALLEST_VARIANCE
from survest.recruitment.fitting.random_walk import WALK_STARTS, Conditional, WalkYears
from survest.recruitment.model.specification import Data, Specification
from survest.recruitment.model.variances import LOGLINEAR
from survest.recruitment.results.prediction import Prediction, mean_at

_N_CELLS = 12
_N_CALIBRATING = 200  # draws of the true spawners, to which the test's null is fitted
_RULED_OUT = 14.0  # a rise in deviance
_HERMITE = ((-np.sqrt(3), 1 / 6), (0.0, 2 / 3), (np.sqrt(3), 1 / 6))


class _Node(NamedTuple):
    """One value of the variances."""

    weight: float
    ratio: float
    slope: float


class _Moments(NamedTuple):
    """For some rows, the mean of ln(R/S) and its variance over exp(η0)."""

    mean: Array
    variance: Array


def _nodes(spec: Specification, fit: Fit) -> Iterator[_Node]:
    """The variances' posterior, under a prior that is flat in arctan(σ_walk / σ). η1 is taken to be normal."""
    problem = make_problem(spec, fit.series)._replace(is_reml=True)
    coarse = np.sort(np.append(WALK_STARTS, fit.point[RHO]))
    deviances = optimiser.deviances_along(problem, fit.point, RHO, coarse)
    near = np.flatnonzero(deviances < deviances.min() + _RULED_OUT)
    edges = np.linspace(coarse[max(near[0] - 1, 0)], coarse[min(near[-1] + 1, len(coarse) - 1)], _N_CELLS + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    prior = np.diff(np.arctan(np.sqrt(random_walk.ratio_from(edges))))
    weights = special.softmax(np.log(prior) - optimiser.deviances_along(problem, fit.point, RHO, middles) / 2)
    se = np.sqrt(fit.covariance[SLOPE, SLOPE])
    steepest = slope_starts(spec, problem)[-1] / problem.span
    for away, share in _HERMITE if spec.variance.code == LOGLINEAR else ((0.0, 1.0),):
        slope = np.clip(fit.estimates[SLOPE] + away * se, -steepest, steepest) if away else fit.estimates[SLOPE]
        for weight, ratio in zip(weights, random_walk.ratio_from(middles), strict=True):
            yield _Node(weight * share, ratio * np.exp(slope * problem.mean_s), slope)


def _design(s: Array, columns: Array) -> Array:
    return np.concatenate([columns, -s[None]])


def _relative_known(fit: Fit) -> Array | float:
    """The observation variances over exp(η0). Where η0 is varied, they are taken to vary with it."""
    return 0.0 if fit.series.known is None else fit.series.known * np.exp(-fit.estimates[SCALE])


def _walk_years(fit: Fit, years: Array) -> tuple[WalkYears, Array]:
    """The fitted years with some others, and the places of those others."""
    series = fit.series
    both = np.concatenate([series.years, years])
    every = np.unique(both)
    places = every.searchsorted(both)
    seen = places[: len(series.s)]
    columns = np.zeros((len(series.columns) + 2, len(every)))
    columns[:-1, seen] = _design(series.s, series.columns)
    columns[-1, seen] = series.z
    gaps = (every - np.concatenate([every[:1], every[:-1]])) / series.step
    known = np.zeros(len(every))
    known[seen] = _relative_known(fit)
    return WalkYears(gaps, -columns[-2], columns[0] > 0, columns, known), places[len(series.s) :]


def _condition_at(fit: Fit, every_year: WalkYears, node: _Node, found: Conditional) -> float:
    """`random_walk.condition` at a node. Its η1 moves η0, so the observation variances over exp(η0) move too."""
    shift = (node.slope - fit.estimates[SLOPE]) * fit.series.s.mean()
    return random_walk.condition(
        every_year._replace(known=every_year.known * np.exp(shift)), node.ratio, node.slope, found
    )


def _bounded(coef: Array, covariance: Array) -> Array:
    """Coefficients in the last axis, with β held at 0 where it would be negative and the rest moved to suit."""
    return coef - np.minimum(coef[..., -1:], 0) * covariance[-1] / covariance[-1, -1]


def _moments(found: Conditional, design: Array, places: Array) -> _Moments:
    unexplained = design - found.walks[:-1, places]
    mean = found.walks[-1, places] + _bounded(found.coef, found.covariance) @ unexplained
    return _Moments(mean, found.variance[places] + np.sum(found.covariance @ unexplained * unexplained, axis=0))


def _at_estimates(fit: Fit, every_year: WalkYears) -> Conditional:
    found = random_walk.empty_conditional(every_year)
    random_walk.condition(every_year, fit.estimates[RHO], fit.estimates[SLOPE], found)
    return found


def smoothed(fit: Fit, spawners: Array, covariates: Array, years: Array) -> _Moments:
    """Each row's mean at the fitted variances."""
    every_year, places = _walk_years(fit, years)
    design = _design(spawners / fit.series.largest, fit.series.columns_at(covariates))
    return _moments(_at_estimates(fit, every_year), design, places)


def predict(spec: Specification, fit: Fit, spawners: Array, covariates: Array, years: Array) -> Prediction:
    """A t around the estimate, whose spread takes in each value of the variances and how far it moves the mean."""
    every_year, places = _walk_years(fit, years)
    s = spawners / fit.series.largest
    design = _design(s, fit.series.columns_at(covariates))
    found = _at_estimates(fit, every_year)
    mean = _moments(found, design, places).mean
    residual_df = degrees_of_freedom(spec, fit.series)[0]
    curve = np.zeros(len(s))
    noise = np.zeros(len(s))
    for node in _nodes(spec, fit):
        least = SMALLEST_VARIANCE * np.exp(-node.slope * fit.series.s.mean())  # the scale is that at no spawners
        scale = max(_condition_at(fit, every_year, node, found) / residual_df, least)
        own = _moments(found, design, places)
        curve += node.weight * (scale * own.variance + (own.mean - mean) ** 2)
        noise += node.weight * scale * np.exp(np.minimum(node.slope * s, 600))
    sd = np.exp(np.minimum(fit.estimates[SCALE] + fit.estimates[SLOPE] * s, 600) / 2)
    return Prediction(mean, sd, np.sqrt(curve), np.sqrt(curve + noise), np.full(len(s), float(residual_df)))


def productivity(spec: Specification, fit: Fit, tail: float) -> pd.DataFrame:
    """ln α at every step from the first year to the last, where the covariates are 0."""
    series = fit.series
    years = np.arange(series.years[0], series.last_year + 1, series.step)
    rows = np.zeros(len(years)), np.zeros((len(years), len(series.centre))), years
    mean, variance = smoothed(fit, *rows)
    ends = predict(spec, fit, *rows).interval(tail, False)
    table = np.column_stack([mean, np.sqrt(variance * np.exp(fit.estimates[SCALE])), *ends])
    return pd.DataFrame(table, index=pd.Index(years, name="year"), columns=["log_alpha", "se", "lower", "upper"])


def diffuse_log_likelihood(spec: Specification, fit: Fit) -> float:
    """The log-likelihood that was maximised, with the diffuse coefficients flat in the data's own units."""
    if not spec.is_reml:
        return -fit.deviance / 2
    series = fit.series
    plain = lapack.dgeqrf(_design(series.s, series.columns).T)[0]
    return float(
        -fit.deviance / 2
        - np.log(np.abs(np.diagonal(plain))).sum()
        - np.log(series.spread).sum()
        - np.log(series.largest)
    )


def innovations(fit: Fit, residuals: Array) -> Array:
    """Standardised one-step errors, from `residuals` about the first year's curve, in order of time."""
    white = np.empty((1, len(residuals)))
    noise = np.exp(fit.estimates[SLOPE] * fit.series.s) + _relative_known(fit)
    random_walk.whiten_walk(residuals[None], noise, fit.series.gaps, fit.estimates[RHO], white, np.empty(len(noise)))
    return white[0] / np.exp(fit.estimates[SCALE] / 2)


def estimates_in(fit: Fit, year: int) -> Array:
    """The vector of estimates, with that year's productivity as its intercept."""
    estimates = fit.estimates.copy()
    estimates[INTERCEPT] = smoothed(fit, np.zeros(1), fit.series.centre[None], np.array([year])).mean[0]
    return estimates


def _root(covariance: Array) -> Array:
    """L with L Lᵀ = `covariance`. A steep η1 makes a row nearly exact, and a variance can then round to below 0."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(np.maximum(values, 0))


def draw_estimates(spec: Specification, fit: Fit, year: int, size: int, rng: np.random.Generator) -> Array:
    """Plausible vectors of estimates for a year."""
    every_year, (place,) = _walk_years(fit, np.array([year]))
    found = random_walk.empty_conditional(every_year)
    nodes = list(_nodes(spec, fit))
    chosen = rng.choice(len(nodes), size, p=[node.weight for node in nodes])
    residual_df = degrees_of_freedom(spec, fit.series)[0]
    draws = np.tile(fit.estimates, (size, 1))
    for k in np.unique(chosen):
        rows = np.flatnonzero(chosen == k)
        rss = _condition_at(fit, every_year, nodes[k], found)
        draws[rows, SCALE] = np.log(max(rss, 1e-300) / rng.chisquare(residual_df, len(rows)))
        errors = rng.standard_normal((len(rows), len(found.coef))) @ _root(found.covariance).T
        coef = _bounded(found.coef + errors * np.exp(draws[rows, SCALE, None] / 2), found.covariance)
        level = found.walks[-1, place] - coef @ found.walks[:-1, place]
        coef[:, 0] += rng.normal(level, np.sqrt(found.variance[place] * np.exp(draws[rows, SCALE])))
        draws[rows, INTERCEPT:] = coef[:, :-1]
        draws[rows, BETA] = np.maximum(coef[:, -1], 0)
        draws[rows, RHO] = nodes[k].ratio
        draws[rows, SLOPE] = nodes[k].slope
    return draws


def _null_series(spec: Specification, static: Fit, counted: Data, rng: np.random.Generator) -> Callable[[int], Array]:
    """A source of so many series of z from the static fit.

    Spawners that change slowly are calibrated with errors that do too, and those look like drift. So with observation
    errors, each series has its own draw of the true spawners, which knows their course through time.
    """
    series = static.series
    sd = np.exp((static.estimates[SCALE] + static.estimates[SLOPE] * series.s) / 2)
    if series.calibration is None:
        mean = mean_at(spec, static, series.s * series.largest, series.columns[1:].T * series.spread + series.centre)
        sd /= np.sqrt(process_variance_shares(spec, series, static.estimates))
        return lambda size: rng.normal(mean, sd, (size, len(mean)))
    assert series.known is not None and counted.years is not None and counted.sds is not None
    order = counted.years.argsort()
    logs = np.log(counted.spawners[order])
    spawners_sd, recruits_sd = counted.sds[order].T
    usual = series.calibration.coef @ series.columns
    log_recruits = series.z + series.calibration.at(logs, spawners_sd, series.columns.T).mean
    true = sampler_through_time(logs - usual, spawners_sd, series.gaps[1:])

    def true_logs(size: int) -> Array:
        return usual + true(rng.standard_normal((len(logs), size))).T

    # The null's curve and variance are fitted again, to those draws' means and with their scatter taken out.
    some = true_logs(_N_CALIBRATING)
    weights = 1 / np.hypot(sd, np.sqrt(series.known))
    design = np.column_stack([series.columns.T, -np.exp(some).mean(axis=0) / series.largest])
    response = log_recruits - some.mean(axis=0)
    coef = np.linalg.lstsq(design * weights[:, None], response * weights)[0]

    def curve(logs: Array) -> Array:
        return logs + coef[:-1] @ series.columns - coef[-1] * np.exp(logs) / series.largest

    known = curve(some).var(axis=0) + recruits_sd**2
    sd = np.sqrt(excess_variance(design / sd[:, None], response / sd, known / sd**2).variance * sd**2 + recruits_sd**2)
    return lambda size: rng.normal(curve(true_logs(size)), sd) - log_recruits + series.z


def drift_test(spec: Specification, fit: Fit, counted: Data, n_boot: int, rng: np.random.Generator) -> pd.Series:
    """The restricted likelihood ratio, against its distribution in series simulated from the static fit."""
    series = fit.series
    static_spec = replace(spec, drifts=False, is_reml=True)
    static = fit_series(static_spec, series)
    problem = make_problem(replace(spec, is_reml=True), series)._replace(z=series.z.copy())

    def statistics(responses: Array) -> Array:
        still, moving = (
            optimiser.refit(problem, make_region(spec, problem, fixed), responses) for fixed in ({RHO: 0.0}, {})
        )
        gain = still.deviances - moving.deviances
        return np.where(gain > 1e-7, gain, 0.0)

    observed = statistics(series.z[None])[0]
    draw = _null_series(static_spec, static, counted, rng)
    sizes = (len(range(n_boot)[rows]) for rows in row_blocks(n_boot, len(series.z)))
    pvalue = bootstrap_pvalue(observed, np.concatenate([statistics(draw(size)) for size in sizes]))
    null = "productivity is the same in every year, and the errors are independent"
    headline = describe_test("no drift", f"{n_boot} simulated series give", null, pvalue)
    return SeriesResult({"statistic": observed, "pvalue": pvalue}, headline=headline)
