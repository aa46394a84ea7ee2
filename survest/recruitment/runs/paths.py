"""Runs that have not been seen: the fitted broods return, and their spawners make new ones.

    run[t] = Σ R[t - a] p[t - a, a],    S[t] = min((1 - harvest rate[t]) run[t], escapement goal)

The broods that had begun to return come from the posterior, with what their youngest fish said of them. Each later one
has the next AR(1) error, and its own Dirichlet shares p.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from survest._core.compiled.interrupts import interruptibly
from survest._core.compiled.jit import kernel
from survest._core.inputs.arguments import check_each, check_numbers
from survest._core.inputs.role_checks import warn_if_far, warn_if_far_above
from survest._core.projection import Schedule, read_schedule
from survest._core.stats.autoregression import autocorrelated
from survest._core.types import Array, Column
from survest.exceptions import DataError
from survest.recruitment.dynamics.step import Broods, Policy, recruits_of_brood
from survest.recruitment.runs import posterior as at
from survest.recruitment.runs.curve import RICKER, as_estimates, variance_code
from survest.recruitment.runs.data import read_covariates
from survest.recruitment.runs.fit import Fit, Parameters, States


class Start(NamedTuple):
    """Where the paths stand, some steps before the first that is asked for. Numbers are in the data's units."""

    place: int  # on the fit's calendar, of the first brood that is simulated
    spawners: Array  # (paths, steps): those of the steps that are already known
    returning: Array  # (paths, oldest age): the fish of earlier broods that return in each step from `place`
    errors: Array | None  # the standardised error of the brood before, if it has one


class RunFutures(NamedTuple):
    """All that is random in some paths. Its arrays begin at `start.place`."""

    broods: Broods
    ages: Array
    start: Start
    errors: Array  # (paths, steps)
    shares: Array  # (steps, paths, ages)
    largest: float
    schedule: Schedule

    @property
    def n_starting(self) -> int:
        """No step of the result is only a starting value."""
        return 0

    @property
    def generation(self) -> int:
        return int(self.ages[-1])

    def empty_steps(self) -> Array:
        """Every step has a run."""
        return np.zeros(self.errors.shape[1] - self.start.spawners.shape[1], dtype=bool)

    def under(self, policy: Policy) -> tuple[Array, Array]:
        """The paths of escapement, and the catch of each run. The rates may have a row for each path."""
        known, returning = self.start.spawners / self.largest, self.start.returning / self.largest
        policy = Policy(np.atleast_2d(policy.rates), policy.goal / self.largest)
        found = np.empty((2, len(self.errors), len(self.empty_steps())))
        arguments = self.broods, self.ages, known, returning, policy, self.errors, self.shares, found
        interruptibly(100 * self.errors.size, _project, *arguments, description="Paths")
        with np.errstate(over="ignore"):
            found *= self.largest
        return found[0], found[1]


@kernel
def _project(
    broods: Broods,
    ages: Array,
    known: Array,
    returning: Array,
    policy: Policy,
    errors: Array,
    shares: Array,
    out: Array,
) -> None:
    """Write the scaled escapement and catch of each step after the `known` ones into `out`."""
    n_steps, n_known = errors.shape[1], known.shape[1]
    runs = np.empty(n_steps + ages[-1])  # the last brood's oldest fish have a place
    for path in range(len(errors)):
        for t in range(len(runs)):
            runs[t] = returning[path, t] if t < returning.shape[1] else 0.0
        for t in range(n_steps):
            if t < n_known:
                spawners = known[path, t]
            else:
                is_finite = runs[t] < math.inf
                rate = policy.rates[path % len(policy.rates), t - n_known]
                spawners = min((1 - rate) * runs[t], policy.goal) if is_finite else math.inf
                out[0, path, t - n_known] = spawners
                out[1, path, t - n_known] = runs[t] - spawners if is_finite else math.inf
            recruits = recruits_of_brood(broods, path, t, spawners, errors[path, t])
            for a in range(len(ages)):
                runs[t + ages[a]] += recruits * shares[t, path, a] if shares[t, path, a] else 0.0


def fitted_returns(fit: Fit, states: States, places: Array, before: int) -> Array:
    """The fish that return at each of some places on the calendar, of the fitted broods that were spawned `before`."""
    returns = fit.data.return_places
    is_earlier = returns - fit.data.ages < before
    return np.column_stack([states.cells[:, is_earlier & (returns == place)].sum(axis=1) for place in places])


def fitted_start(fit: Fit, states: States, rows: Array, first: int) -> Start:
    """The fitted broods from which paths start. They take these `rows` of the states, and first step at `first`."""
    place = min(first, fit.data.n_spawned)
    returning = fitted_returns(fit, states, place + np.arange(fit.data.oldest), place)
    errors = states.errors[rows, place - 1] if place else None
    return Start(place, states.spawners[rows, place:first], returning[rows], errors)


def given_start(fit: Fit, given: object, n_paths: int, first: int, label: Column) -> Start:
    """The user's escapements of one generation before the first step, in place of all that was fitted."""
    oldest = fit.data.oldest
    spawners = check_each("start", check_numbers("start", given, 0), oldest, "starting year")
    warn_if_far_above(spawners, np.nanmax([fit.layout.unit, *fit.data.counts[:, 0]]), label, pd.RangeIndex(-oldest, 0))
    return Start(first - oldest, np.tile(spawners, (n_paths, 1)), np.zeros((n_paths, oldest)), None)


def draw_shares(parameters: Parameters, n_broods: int, rng: np.random.Generator) -> Array:
    """Each brood's shares by age, of shape (broods, paths, ages)."""
    amounts = rng.standard_gamma(parameters.maturity_shapes, (n_broods, *parameters.maturity.shape))
    amounts /= amounts.sum(axis=2, keepdims=True)
    return amounts


def draw_futures(
    fit: Fit,
    largest: float,
    parameters: Parameters,
    start: Start,
    covariates: Array,
    schedule: Schedule,
    rng: np.random.Generator,
) -> RunFutures:
    """Futures through the rows of `covariates`. A missing covariate is drawn with the fitted mean and SD.

    `largest` is the most spawners of any fitted brood, past which the variance stops rising. A step's random numbers
    do not depend on how many steps follow it.
    """
    for_errors, for_shares, for_covariates = rng.spawn(3)
    known = start.place + np.arange(start.spawners.shape[1])
    is_fitted = (known >= 0) & (known < len(fit.data.years))
    earlier = np.where(is_fitted[:, None], fit.data.covariates[known * is_fitted], np.nan)
    standard = fit.layout.standardised(np.vstack([earlier, covariates]))
    n_paths, n_steps = len(parameters.values), len(standard)
    coefficients = parameters.coefficients(fit.layout)
    unknown = np.sqrt(coefficients**2 @ np.isnan(standard).T) * for_covariates.standard_normal((n_steps, n_paths)).T
    effects = np.ascontiguousarray(coefficients @ np.nan_to_num(standard).T + unknown)
    shocks = for_errors.standard_normal((1 + n_steps, n_paths))
    if start.errors is not None:
        shocks[0] = start.errors
    errors = autocorrelated(shocks, parameters.values[:, at.RHO])[1:].T.copy()
    estimates = as_estimates(fit, parameters, largest)
    broods = Broods(RICKER, variance_code(fit.spec), estimates, np.ones((1, n_steps)), effects)
    shares = draw_shares(parameters, n_steps, for_shares)
    return RunFutures(broods, fit.data.ages, start, errors, shares, largest, schedule)


def read_rows(fit: Fit, frame: pd.DataFrame, years: Array | None, label: Column) -> tuple[int, Schedule, Array]:
    """The place of a projection's first row, its schedule, and its covariates. Undated rows follow the fitted ones."""
    data = fit.data
    first = len(data.years)
    dates = read_schedule(years, frame.index, data.step)
    if dates.years is not None:
        first = int(data.places_of(dates.years, frame.index, label)[0])
        if not 0 <= first <= len(data.years) or dates.step != data.step:
            raise DataError(
                f"A projection starts from the fitted broods, and has a row for every run. So start X at "
                f"{data.years[-1] + data.step}, or at a fitted year, and go on in steps of {data.step}. It starts at "
                f"{dates.years[0]}, in steps of {dates.step}."
            )
    covariates = read_covariates(fit.spec.covariates, frame)
    warn_if_far(
        fit.layout.filled(covariates), fit.layout.filled(data.covariates), fit.spec.covariates.names, frame.index
    )
    # A row's result is of its own year, which is where a step from the year before ends.
    before = data.years[0] + (first - 1 + np.arange(len(frame))) * data.step
    return first, Schedule(before, data.step), covariates
