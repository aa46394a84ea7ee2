"""A GAM's projection: what its errors, its offset and its family add to each step."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_number
from survest._core.inputs.role_checks import warn_if_far
from survest._core.inputs.values import group_labels, numbers, refuse
from survest._core.stats.autoregression import autocorrelated
from survest._core.time.arithmetic import year_step
from survest._core.types import Array
from survest.gam.dynamics import step
from survest.gam.dynamics.abundance import Abundance, find_abundance, warn_if_paths_leave_the_data
from survest.gam.fitting.estimates import Fit
from survest.gam.model.response.family import Family
from survest.gam.model.specification import Data, Specification
from survest.gam.results.diagnostics import independent_residuals
from survest.gam.results.prediction import read_values

_ENDLESS = 290.0  # a log abundance


class _Start(NamedTuple):
    """Where a projection stands to the fitted rows."""

    years: Array | None  # of the projection's rows, if they increase
    series: int  # among the fitted ones, or -1
    residuals: Array  # of the fitted rows


def _steps_between(spec: Specification, data: Data, frame: pd.DataFrame, years: Array | None) -> Array | None:
    """The steps of the AR(1) errors from each row to the next, or None if they are all 1."""
    step = year_step(data.years, data.series)
    if spec.year is not None and spec.year in frame.columns:
        gaps = np.diff(numbers(frame, spec.year))
        remedy = f"The rows must be one series in order, a multiple of {step} years apart."
        is_wrong = np.append(False, (gaps <= 0) | (gaps % step != 0))
        refuse(is_wrong, frame.index, spec.year, "value out of sequence", remedy)
    return None if years is None else np.maximum(np.diff(years) // step, 1)


def _autocorrelated_errors(
    spec: Specification, data: Data, rho: float, shocks: Array, gaps: Array | None, start: _Start
) -> Array:
    """AR(1) errors from `shocks` of shape (steps, paths). Those after a series' last year go on from its last error."""
    errors = autocorrelated(shocks.copy(), rho, gaps)
    own = np.flatnonzero(data.series == start.series)
    if not (spec.uses_residuals and len(own)):
        return errors
    last = own[data.years[own].argmax()]
    step = year_step(data.years, data.series)
    since = step * np.arange(1, len(shocks) + 1) if start.years is None else start.years - data.years[last]
    follows = (since > 0) & (since % step == 0)
    if follows.any():
        first = np.full(shocks.shape[1], start.residuals[last] * np.sqrt(data.weights[last]))
        started = np.vstack([first, shocks[follows]])
        errors[follows] = autocorrelated(started, rho, np.diff(since[follows] // step, prepend=0))[1:]
    return errors


def _gaussian_errors(
    spec: Specification, data: Data, fit: Fit, frame: pd.DataFrame, shocks: Array, start: _Start
) -> Array:
    """Each step's error, from independent `shocks` of shape (paths, steps)."""
    if spec.ar1:
        gaps = _steps_between(spec, data, frame, start.years)
        shocks = _autocorrelated_errors(spec, data, fit.nuisance.rho, shocks.T, gaps, start).T.copy()
    return shocks if spec.weights is None else shocks / np.sqrt(spec.read_weights(frame))


def _new_effects(
    spec: Specification,
    fit: Fit,
    frame: pd.DataFrame,
    drivers: Array,
    n_paths: int,
    is_uncertain: bool,
    rng: np.random.Generator,
) -> Array | float:
    """Each path's own draw for each level of a random effect that the fit never saw."""
    total: Array | float = 0.0
    for j, sd in fit.nuisance.sds.items():
        codes, levels = pd.factorize(group_labels(frame, spec.labels[j]))
        n_levels = len(spec.factors[j].levels)
        is_new = drivers[:, j] == n_levels
        effects = rng.normal(0, sd, (n_paths, len(levels)))
        if is_uncertain and is_new.any():
            # The SD is known only as well as so many levels can say. So is the error of their mean, whose variance
            # the intercept's draws hold at the estimate, SD² / levels.
            ratio = (n_levels - 1) / rng.chisquare(n_levels - 1, (n_paths, 1))
            effects *= np.sqrt(np.maximum(ratio + (ratio - 1) / n_levels, 0))
        total = total + effects[:, codes] * is_new
    return total


def _drawn_paths(
    family: Family,
    fit: Fit,
    abundance: Abundance,
    drivers: Array,
    weights: Array,
    start: float,
    drawn: step.Paths,
    rng: np.random.Generator,
) -> Array:
    """Draws from the family, a step at a time. `drawn.noise` holds all else that is added to the linear predictor."""
    paths = np.empty(drawn.noise.shape)
    now = np.full(len(paths), start)
    for t in range(len(drivers)):
        is_living = np.isfinite(now)
        x = np.where(is_living, now, 0.0)
        total = step.project(
            fit, abundance, drivers[t : t + 1], x, drawn._replace(noise=drawn.noise[:, t : t + 1].copy())
        )[:, 0]
        following = family.next_log_abundance(x, total, weights[t], drawn.scale, rng)
        now = np.where(is_living, np.where(total > _ENDLESS, np.inf, following), now)
        paths[:, t] = now
    return paths


def project(
    spec: Specification,
    data: Data,
    fit: Fit,
    frame: pd.DataFrame,
    *,
    counted: Data,
    residuals: Array,
    years: Array | None,
    series: int,
    start: float | None,
    n_paths: int,
    is_uncertain: bool,
    rng: np.random.Generator,
) -> Array:
    """Log abundance after each row's step, for each path. `data` are the rows as fitted, and `counted` as they came."""
    family = fit.family(spec)
    abundance = find_abundance(spec, counted)
    drivers = read_values(spec, data, fit, frame, without=abundance.column)
    if start is None and abundance.column is None and family.log_trials(counted.weights) is not None:
        start = np.log(spec.read_weights(frame.iloc[:1])[0])
    elif start is None and abundance.column is not None:
        start = (numbers(frame.iloc[:1], spec.labels[abundance.column])[0] - abundance.origin) / abundance.slope
    start = check_number("start", 0.0 if start is None else start)
    if (j := abundance.column) is not None:
        warn_if_far(np.array([[abundance.density(start)]]), counted.values[:, [j]], [spec.labels[j]], frame.index[:1])
    pool = independent_residuals(spec, data, fit, residuals)
    drawn = step.draw_paths(fit, family, pool, (n_paths, len(frame)), is_uncertain, rng)
    added = np.zeros(drawn.noise.shape) + _new_effects(spec, fit, frame, drivers, n_paths, is_uncertain, rng)
    if not abundance.is_offset:
        added += spec.read_offset(frame)
    if spec.has_additive_errors:
        real = np.sqrt(fit.real_share)
        added += _gaussian_errors(spec, data, fit, frame, drawn.noise * real, _Start(years, series, residuals * real))
        paths = step.project(fit, abundance, drivers, start, drawn._replace(noise=added))
    else:
        weights = family.step_weights(lambda: spec.read_new_weights(frame), len(frame))
        paths = _drawn_paths(family, fit, abundance, drivers, weights, start, drawn._replace(noise=added), rng)
    warn_if_paths_leave_the_data(spec, data, abundance, paths, frame.index)
    return paths
