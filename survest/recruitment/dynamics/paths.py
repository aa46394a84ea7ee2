"""A stock's simulated futures, drawn once so that every way of harvesting it meets the same ones."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from survest._core.compiled.interrupts import interruptibly
from survest._core.inputs.arguments import check_count, check_each, check_number, check_numbers
from survest._core.inputs.values import non_negative
from survest._core.notices import warn
from survest._core.projection import Schedule, ages_in_rows, check_paths, read_schedule
from survest._core.time.arithmetic import year_step
from survest._core.time.new_rows import years_of
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column
from survest.exceptions import DataError, DataWarning
from survest.recruitment.dynamics import recruits
from survest.recruitment.dynamics.step import Broods, Life, Policy, project
from survest.recruitment.results.curve_draws import CurveDraws

# Shares that were rounded for a table may miss 1 by this much.
SHARE_SLACK = 0.02


def check_shares(name: str, shares: Mapping[Any, Any]) -> dict[int, float]:
    """Ages with shares that add up to 1. They are returned in order, with any rounding taken out."""
    found = {
        check_count(f"An age in {name}", age, 0): check_number(f"The share of age {age}", share, 0, 1)
        for age, share in shares.items()
    }
    total = sum(found.values())
    if abs(total - 1) > SHARE_SLACK + 1e-9:
        raise ValueError(f"The shares in {name} must add up to 1; they add up to {total:g}.")
    return {age: share / total for age, share in sorted(found.items()) if share}


class Harvestable(Protocol):
    """What a projection and a harvest table need of a stock's futures."""

    @property
    def errors(self) -> Array:
        """The broods' errors, with a row for each path."""

    @property
    def largest(self) -> float:
        """The most spawners that were fitted."""

    @property
    def schedule(self) -> Schedule:
        """When the steps are."""

    @property
    def n_starting(self) -> int:
        """How many of the first steps only repeat starting values."""

    @property
    def generation(self) -> int:
        """The steps until a brood's oldest fish return."""

    def empty_steps(self) -> Array:
        """The steps that reach a year with no run."""

    def under(self, policy: Policy) -> tuple[Array, Array]:
        """The paths of spawners, and the catch that was taken from each of their runs."""


class Futures(NamedTuple):
    """All that is random in some paths, and what they start from."""

    broods: Broods
    life: Life
    ages: Array
    start: Array
    errors: Array
    largest: float
    schedule: Schedule

    @property
    def n_starting(self) -> int:
        return len(self.ages) - 1

    @property
    def generation(self) -> int:
        return len(self.ages)

    def empty_steps(self) -> Array:
        """The steps that reach a year in which no starting spawner has descendants: odd years, for even-year pinks."""
        oldest = len(self.ages)
        has_run = np.append(self.start > 0, np.zeros(self.errors.shape[1] + 1 - oldest, dtype=bool))
        if not has_run.any():
            return np.zeros(len(has_run) - 1, dtype=bool)
        for t in range(oldest, len(has_run)):
            has_run[t] = has_run[t - oldest : t] @ self.ages[::-1] + has_run[t - 1] * self.life.adult_survival > 0
        return ~has_run[1:]

    def warn_if_a_line_is_empty(self) -> None:
        """Warn, for a stock that has a run in every year, if some starting year leaves none."""
        if n_empty := self.empty_steps()[self.n_starting :].sum():
            warn(
                DataWarning,
                "empty_line",
                "A starting year has no spawners, so {count} later years have no run, and they count as no risk. If "
                "that line of the stock is not extinct, give it its spawners.",
                count=n_empty,
            )

    def under(self, policy: Policy) -> tuple[Array, Array]:
        """The paths of spawners, and the catch that was taken from each of their runs."""
        catch = np.zeros(self.errors.shape)
        policy = policy._replace(goal=policy.goal / self.largest)
        arguments = self.broods, self.life, self.ages, self.start / self.largest, policy, self.errors, catch
        paths = interruptibly(100 * self.errors.size, project, *arguments, description="Paths")
        with np.errstate(over="ignore"):
            paths *= self.largest
            catch *= self.largest
        return paths, catch


def read_start(
    frame: pd.DataFrame, spawners: Column, years: Array | None, lag: Any, step: int, error_step: int, given: Any
) -> tuple[Schedule, Array, Array]:
    """One stock's schedule, the share of a brood that returns after each number of rows, and the starting spawners.

    The fitted broods were `step` years apart, and the fit linked their errors at steps of `error_step` years. Spawners
    that are `given` take the place of the table's.
    """
    shares = check_shares("lag", lag) if isinstance(lag, Mapping) else {check_count("lag", lag): 1.0}
    check_count("An age in lag", min(shares))
    # Without years to say, rows are single years if the lag is a multiple of the fit's step, and otherwise whole steps.
    is_in_years = math.gcd(*shares) % error_step == 0
    schedule = read_schedule(years, frame.index, 1 if is_in_years else error_step)
    if years is not None and schedule.years is None and np.ptp(years) and year_step(years) == step:
        schedule = Schedule(None, step)  # fitted years in another order are still whole steps
    if years is not None and schedule.step % step and math.gcd(*shares) % step:
        warn(
            DataWarning,
            "lag_shorter_than_step",
            "The fitted broods are {step} years apart, but these rows and this lag give the stock a generation "
            "sooner. Pass {step:lag=}.",
            step=step,
        )
    if years is not None:
        shares = dict(zip(ages_in_rows(shares, schedule.step), shares.values(), strict=True))
    oldest = max(shares)
    if given is None:
        start = non_negative(frame.iloc[:oldest], spawners, required=False)
    elif len(frame) < oldest:
        raise DataError(
            f"With lag={lag}, X needs a row for each of the {oldest} starting years, and it has {len(frame)}."
        )
    else:
        start = check_each("start", check_numbers("start", given, 0), oldest, "starting year")
    if np.sum(~np.isnan(start)) < oldest:
        raise DataError(
            f"Too few starting years: lag={lag} needs {spawners!r} in each of the first {oldest} rows, and X has "
            f"it in {np.sum(~np.isnan(start))} of them."
        )
    return schedule, np.array([shares.get(age, 0.0) for age in range(1, oldest + 1)]), start


def draw_futures(
    curve: CurveDraws,
    frame: pd.DataFrame,
    *,
    life: Life,
    lag: Any,
    start: Any,
    timeline: Timeline,
    n_paths: int,
    is_uncertain: bool,
    rng: np.random.Generator,
) -> Futures:
    """Futures through the rows of `frame`, for a fit to a table with this `timeline`."""
    spec, series = curve.spec, curve.series
    covariates = spec.covariates.read_new(frame, curve.covariates)
    years = years_of(timeline, frame, is_optional=not spec.is_ordered)
    schedule, ages, spawners = read_start(frame, spec.spawners, years, lag, timeline.step, series.step, start)
    n_paths = check_paths(n_paths, len(frame) + len(curve.estimates))
    years = recruits.brood_years(curve, timeline, frame, schedule)
    shocks = rng.standard_normal((n_paths, len(frame)))
    broods = recruits.draw_broods(curve, covariates, years, n_paths, is_uncertain, rng)
    errors = recruits.brood_errors(curve, broods, shocks.T, years).T.copy()
    return Futures(broods, life, ages, spawners, errors, series.largest, schedule)
