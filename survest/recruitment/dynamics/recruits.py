"""A fitted curve as the source of recruits, in its own projections and in other models'."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.surveys import rows_by_group
from survest._core.projection import Schedule
from survest._core.stats.autoregression import autocorrelated
from survest._core.time.arithmetic import numbered
from survest._core.time.new_rows import is_on_calendar, warn_if_far_in_time, years_of
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column
from survest._core.words import name_rows
from survest.exceptions import DataError
from survest.recruitment.dynamics import step as stepping
from survest.recruitment.dynamics.reference_points import FittedCurve
from survest.recruitment.fitting.fit import Fit
from survest.recruitment.fitting.likelihood import RHO, SCALE
from survest.recruitment.model.specification import Specification
from survest.recruitment.results import drift, prediction


def draw_broods(
    spec: Specification,
    fit: Fit,
    covariates: Array,
    years: Array,
    n_paths: int,
    is_uncertain: bool,
    rng: np.random.Generator,
) -> stepping.Broods:
    """Each path's parameters, for broods with these covariates. A walk goes on from the last fitted year."""
    series = fit.series
    walks = np.empty((0, 0))
    if spec.drifts:
        estimates = drift.draw_estimates(spec, fit, series.last_year, n_paths, rng, is_uncertain)
        steps = np.diff(np.maximum(years - series.last_year, 0), prepend=0) / series.step
        walks = np.cumsum(rng.standard_normal((n_paths, len(years))) * np.sqrt(steps), axis=1)
        walks *= np.sqrt(estimates[:, RHO] * np.exp(estimates[:, SCALE]))[:, None]
    else:
        estimates = prediction.draw_estimates(spec, fit, n_paths, rng, is_uncertain)
    return stepping.Broods(spec.curve.family, spec.variance.code, estimates, series.columns_at(covariates), walks)


def brood_years(spec: Specification, fit: Fit, timeline: Timeline, frame: pd.DataFrame, schedule: Schedule) -> Array:
    """A projection's brood years. Unless it shares a calendar with the fit, they follow the last one fitted."""
    series = fit.series
    first = series.last_year + series.step
    is_dated = (spec.drifts or spec.uses_residuals) and is_on_calendar(timeline, frame)
    if is_dated and schedule.years is None and (given := years_of(timeline, frame)) is not None:
        where = name_rows(frame.index[1:][np.diff(given) <= 0])
        raise DataError(f"A projection's years must rise from row to row, and they do not at {where}.")
    if schedule.years is None:
        return first + np.arange(len(frame)) * schedule.step
    if not is_dated:
        return first + schedule.years - schedule.years[0]
    warn_if_far_in_time(schedule.years[:1], timeline, "Give the rows their calendar years.")
    return schedule.years


def brood_errors(spec: Specification, fit: Fit, broods: stepping.Broods, shocks: Array, years: Array) -> Array:
    """AR(1) errors from `shocks` of shape (years, paths). Lines such as the odd and the even years are independent."""
    if spec.drifts:
        return shocks
    rho = broods.estimates[:, RHO]
    errors = np.empty(shocks.shape)
    steps, lines = np.divmod(years - fit.series.last_year, fit.series.step)
    for rows in rows_by_group(numbered(lines)):
        errors[rows] = autocorrelated(shocks[rows], rho, np.diff(steps[rows]))
    follows = (steps > 0) & (lines == 0)
    if spec.uses_residuals and follows.any():
        started = np.vstack([_last_errors(fit, broods), shocks[follows]])
        errors[follows] = autocorrelated(started, rho, np.diff(steps[follows], prepend=0))[1:]
    return errors


def _last_errors(fit: Fit, broods: stepping.Broods) -> Array:
    """The last fitted year's standardised error, under each path's own parameters."""
    series = fit.series
    last = broods._replace(columns=series.columns[:, -1:].copy())
    s = np.full(len(broods.estimates), series.s[-1])
    median, raised = (np.log(stepping.recruits(last, 0, s, np.full(len(s), error)) / s) for error in (0.0, 1.0))
    return (series.z[-1] - median) / (raised - median)


def sampler(broods: stepping.Broods, largest: float, errors: Array) -> Callable[[int, Array], Array]:
    """A function from a brood year's position, and each path's spawners, to their recruits."""

    def recruits(row: int, spawners: Array) -> Array:
        if not 0 <= row < len(errors) or np.shape(spawners) != errors[0].shape:
            raise ValueError(f"Give a row from 0 to {len(errors) - 1}, and spawners of shape {errors[0].shape}.")
        return stepping.recruits(broods, row, np.asarray(spawners) / largest, errors[row]) * largest

    return recruits


def chosen_covariates(
    spec: Specification, fit: FittedCurve, covariates: Mapping[Column, Any], shape: tuple[int, ...]
) -> Array:
    """A row of covariates for each entry of an array. Those that are not given are at their means."""
    values = np.tile(fit.series.centre, (int(np.prod(shape)), 1))
    for label, given in covariates.items():
        if label not in spec.covariates.labels:
            raise ValueError(f"The curve has no covariate {label!r}; it has {spec.covariates.labels}.")
        own = pd.DataFrame({label: np.broadcast_to(given, shape).ravel()})
        values[:, spec.covariates.places([label])] = spec.covariates.only([label]).read(own)
    return values
