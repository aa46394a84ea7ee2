"""The tables behind `simulate` and `equilibrium`, with juveniles given or made by a stock-recruit fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survest._bayes.draws import spaced
from survest._core.compiled.interrupts import interruptibly
from survest._core.inputs.arguments import check_limit, check_number, check_numbers
from survest._core.inputs.frames import column_name
from survest._core.inputs.surveys import rows_by_group
from survest._core.inputs.values import distinct_years, group_labels, non_negative, refuse, whole_numbers
from survest._core.notices import warn
from survest._core.projection import ages_in_rows, start_of_each
from survest._core.types import Array
from survest.exceptions import DataWarning, SimulationWarning
from survest.stages.dynamics.step import Paths, advance, equilibria
from survest.stages.model import layout as at
from survest.stages.model.data import Data, read_time, training_covariates
from survest.stages.model.draws import Draws, new_site
from survest.stages.model.parameters import Model
from survest.stages.model.recruitment import Recruitment, check_recruitment
from survest.stages.model.scaling import _levels, read_rows, typical_rows
from survest.stages.model.specification import Specification

MAX_GRID = 10_000
_EQUILIBRIUM_DRAWS = 200


class Calendar(NamedTuple):
    """When a projection's rows are."""

    sites: list[Array]  # each one's rows
    lengths: Array  # the years that each row's step takes
    end_years: Array | None


def read_calendar(frame: pd.DataFrame, spec: Specification, years: Array | None, step: int) -> Calendar:
    """Each site's rows must follow one another. `step` is the years that a fitted step took."""
    sites = np.zeros(len(frame), dtype=int)
    if spec.site is not None:
        sites = pd.factorize(group_labels(frame, spec.site))[0]
    time = read_time(frame, spec)
    lengths = np.full(len(frame), float(step)) if time is None else time
    is_named = spec.year is not None and spec.year in frame.columns
    if is_named:
        years = distinct_years(frame, spec.year, sites)
    if years is None:
        return Calendar(rows_by_group(sites), lengths, None)
    whole = np.maximum(lengths.round(), 1).astype(int)
    gaps = pd.Series(years).groupby(sites).diff().fillna(1).to_numpy()
    is_late = (gaps != 1) & (gaps != pd.Series(whole).groupby(sites).shift().to_numpy())
    remedy = "Each site's rows must be successive years: sort them, and fill any gaps."
    if is_named:
        refuse(is_late, frame.index, spec.year, "value out of sequence", remedy)
    if (gaps <= 0).any():  # these are no dates, as when past years are resampled
        return Calendar(rows_by_group(sites), lengths, None)
    if is_late.any():
        warn(
            DataWarning,
            "skipped_years",
            "The projection skips years before {rows:rows}. {remedy}",
            rows=frame.index[is_late],
            remedy=remedy,
        )
    if (is_early := (gaps == 1) & (pd.Series(lengths).groupby(sites).shift().to_numpy() >= 2)).any():
        warn(
            DataWarning,
            "other_step",
            "A step takes {step:g} years, but there is one year before {rows:rows}. Each row is a whole step, "
            "whatever its year. Space the rows as the fitted ones were.",
            step=lengths.max(),
            rows=frame.index[is_early],
        )
    following = pd.Series(years).groupby(sites).shift(-1).to_numpy()
    return Calendar(rows_by_group(sites), lengths, np.where(following == years + 1, years + 1, years + whole))


def starting_adults(frame: pd.DataFrame, spec: Specification, calendar: Calendar, start: Any) -> list[float]:
    """The starting adults of each of the calendar's sites: from `start`, or else from its first row."""
    firsts = [frame.iloc[own[:1]] for own in calendar.sites]
    sites = [None if spec.site is None else row[spec.site].iloc[0] for row in firsts]
    return [
        non_negative(row, spec.adults)[0] if given is None else check_number("start", given, 0)
        for row, given in zip(firsts, start_of_each(start, sites, "site"), strict=True)
    ]


def _lag_in_rows(lag: int, lengths: Array) -> int:
    """A lag in years, among one site's steps."""
    if np.ptp(lengths) > 0.5 and lag > 1:
        warn(
            DataWarning,
            "lag_counts_rows",
            "The steps take from {shortest:g} to {longest:g} years, so lag counts rows.",
            shortest=lengths.min(),
            longest=lengths.max(),
        )
        return lag
    return lag if abs(lengths.mean() - 1) < 0.25 or lag == 1 else ages_in_rows([lag], lengths.mean())[0]


def site_paths(
    frame: pd.DataFrame,
    spec: Specification,
    model: Model,
    draws: Draws,
    recruitment: Recruitment | None,
    calendar: Calendar,
    starts: list[float],
    years_of_lag: int,
    harvest: Array,
    is_uncertain: bool,
    rng: np.random.Generator,
) -> Array:
    """Adults after each row's step, with one of `draws` for each path."""
    shared = draws.shared
    unit = model.scaling.unit
    rows = read_rows(frame, spec, model.scaling, with_counts=False)
    paths = np.empty((len(shared), len(frame)))
    unseen = rows[:, at.YEAR] < 0
    if unseen.any():  # each new year has its own effect, which the sites share
        years, numbers = np.unique(whole_numbers(frame, spec.year)[unseen], return_inverse=True)
        rows[unseen, at.YEAR] = draws.years.shape[1] + numbers
        effects = shared[:, [at.YEAR_SD]] * rng.standard_normal((len(shared), len(years)))
        draws = replace(draws, years=np.hstack([draws.years, effects]))
    for own, start in zip(calendar.sites, starts, strict=True):
        if rows[own[0], at.SITE] < 0:
            draws.sites[:, :, -1] = new_site(shared, draws.sites[:, :, :-1], spec.form.is_shepherd, rng)
        part = frame.iloc[own]
        lag = 0 if recruitment is None else _lag_in_rows(years_of_lag, calendar.lengths[own])
        given = len(own) if recruitment is None else min(lag, len(own))
        adults = np.empty((len(shared), len(own) + 1))
        juveniles = np.empty((len(shared), len(own)))
        adults[:, 0] = start / unit
        juveniles[:, :given] = non_negative(part.iloc[:given], spec.juveniles) / unit
        rates = draws.rates(model.settings, rows[own]).contiguous()
        state = Paths(adults, juveniles, rng.standard_normal(juveniles.shape), np.zeros(len(shared)), 1 - harvest[own])
        interruptibly(100 * len(shared) * given, advance, rates, 0, given, state, description="Paths")
        if recruitment is not None and given < len(own):
            recruits_of = recruitment.recruit_sampler(part.iloc[: len(own) - lag], len(shared), rng, is_uncertain)
            for t in range(given, len(own)):
                juveniles[:, t] = recruits_of(t - lag, adults[:, t - lag] * unit) / unit
                advance(rates, t, t + 1, state)
        with np.errstate(over="ignore"):
            paths[:, own] = adults[:, 1:] * unit
    return paths


def equilibrium_table(
    spec: Specification,
    data: Data,
    model: Model,
    draws: Draws,
    *,
    recruitment: Any,
    covariates: Any,
    recruit_covariates: Any,
    harvest_rate: Any,
    site: Any,
    tail: float,
) -> pd.DataFrame:
    """The equilibrium at each combination of the covariates' values."""
    unit = model.scaling.unit
    is_fitted = hasattr(recruitment, "fit") or isinstance(recruitment, Recruitment)
    known = dict(check_recruitment(recruitment).training_covariates().items()) if is_fitted else {}
    if not is_fitted:
        check_number("recruitment", recruitment, 0)
    ours = _levels("covariates", covariates, training_covariates(spec, data))
    theirs = _levels("recruit_covariates", recruit_covariates, known)
    axes = [*ours.values(), *theirs.values(), check_numbers("harvest_rate", harvest_rate, 0, 1)]
    size = int(np.prod([len(axis) for axis in axes], dtype=object))
    check_limit(size, MAX_GRID, "combinations of covariates")
    *grid, harvest = [values.ravel() for values in np.meshgrid(*axes, indexing="ij")]
    rows = typical_rows(spec, model.scaling, size, dict(zip(ours, grid, strict=False)), site)
    brood = dict(zip(theirs, grid[len(ours) :], strict=True))

    def juveniles_of(adults: Array) -> Array:
        return (recruitment.median_recruits(adults * unit, brood) if is_fitted else recruitment) / unit

    some = draws.take(spaced(len(draws), _EQUILIBRIUM_DRAWS)).typical()
    found = equilibria(some.rates(model.settings, rows), juveniles_of, 1 - harvest) * unit
    lower, median, upper = np.quantile(found, [tail, 0.5, 1 - tail], axis=0, method="nearest")
    if np.isinf(median).any():
        warn(
            SimulationWarning,
            "no_equilibrium",
            "In {count} of {n_rows} rows nothing limits the adults, so they are inf.",
            count=np.isinf(median).sum(),
            n_rows=size,
        )
    names = [*map(column_name, ours), *(f"recruit_{column_name(label)}" for label in theirs)]
    table = pd.DataFrame({**dict(zip(names, grid, strict=True)), "adults": median, "lower": lower, "upper": upper})
    if not harvest.any():
        return table
    catch = np.where(harvest > 0, median, 0.0) * harvest / np.maximum(1 - harvest, 1e-300)
    return table.assign(harvest_rate=harvest, catch=catch)
