"""A fitted curve as the source of recruits, in its own projections and in other models'."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from survest._core.inputs.surveys import rows_by_group
from survest._core.projection import Schedule
from survest._core.stats.autoregression import autocorrelated
from survest._core.time.arithmetic import numbered
from survest._core.time.new_rows import is_on_calendar, warn_if_far_in_time, years_of
from survest._core.time.timeline import Timeline
from survest._core.types import Array
from survest._core.words import name_rows
from survest.exceptions import DataError
from survest.recruitment.dynamics import step as stepping
from survest.recruitment.fitting.likelihood import RHO, SCALE
from survest.recruitment.model.specification import Series
from survest.recruitment.results.curve_draws import CurveDraws


def draw_broods(
    curve: CurveDraws, covariates: Array, years: Array, n_paths: int, is_uncertain: bool, rng: np.random.Generator
) -> stepping.Broods:
    """Each path's parameters, for broods with these covariates. A walk goes on from the last fitted year."""
    spec, series = curve.spec, curve.series
    estimates = curve.for_paths(n_paths, is_uncertain, rng)
    walks = np.empty((0, 0))
    if spec.drifts:
        steps = np.diff(np.maximum(years - series.last_year, 0), prepend=0) / series.step
        walks = np.cumsum(rng.standard_normal((n_paths, len(years))) * np.sqrt(steps), axis=1)
        walks *= np.sqrt(estimates[:, RHO] * np.exp(estimates[:, SCALE]))[:, None]
    return stepping.Broods(spec.curve.family, spec.variance.code, estimates, series.columns_at(covariates), walks)


def brood_years(curve: CurveDraws, timeline: Timeline, frame: pd.DataFrame, schedule: Schedule) -> Array:
    """A projection's brood years. Unless it shares a calendar with the fit, they follow the last one fitted."""
    spec, series = curve.spec, curve.series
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


def brood_errors(curve: CurveDraws, broods: stepping.Broods, shocks: Array, years: Array) -> Array:
    """AR(1) errors from `shocks` of shape (years, paths). Lines such as the odd and the even years are independent."""
    spec, series = curve.spec, curve.series
    if spec.drifts:
        return shocks
    rho = broods.estimates[:, RHO]
    errors = np.empty(shocks.shape)
    steps, lines = np.divmod(years - series.last_year, series.step)
    for rows in rows_by_group(numbered(lines)):
        errors[rows] = autocorrelated(shocks[rows], rho, np.diff(steps[rows]))
    follows = (steps > 0) & (lines == 0)
    if spec.uses_residuals and follows.any():
        started = np.vstack([_last_errors(series, broods), shocks[follows]])
        errors[follows] = autocorrelated(started, rho, np.diff(steps[follows], prepend=0))[1:]
    return errors


def _last_errors(series: Series, broods: stepping.Broods) -> Array:
    """The last fitted year's standardised error, under each path's own parameters."""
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
