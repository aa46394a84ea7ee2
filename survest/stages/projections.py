"""The tables behind `simulate` and `equilibrium`, with juveniles given or made by a stock-recruit fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survest._bayes.draws import spaced
from survest._core.arguments import check_limit, check_number, check_numbers
from survest._core.notices import listing, warn
from survest._core.surveys import rows_by_group
from survest._core.tables import column_name
from survest._core.types import Array, Column
from survest._core.values import distinct_years, group_labels, non_negative, refuse, whole_numbers
from survest._core.waiting import interruptibly
from survest.exceptions import SimulationWarning
from survest.stages import dynamics
from survest.stages import layout as at
from survest.stages.counts import Data, logged, read_covariates
from survest.stages.draws import Draws, new_site
from survest.stages.parameters import Model
from survest.stages.recruitment import Recruitment, check_recruitment
from survest.stages.scaling import Scaling, read_rows
from survest.stages.specification import Specification

MAX_GRID = 10_000
_EQUILIBRIUM_DRAWS = 200


def _site_rows(frame: pd.DataFrame, spec: Specification, time: Array) -> list[Array]:
    """Each site's rows, which must be successive years."""
    sites = np.zeros(len(frame), dtype=int)
    if spec.site is not None:
        sites = pd.factorize(group_labels(frame, spec.site))[0]
    if spec.year in frame.columns:
        steps = pd.Series(distinct_years(frame, spec.year, sites)).groupby(sites).diff().fillna(1).to_numpy()
        remedy = "Each site's rows must be successive years: sort them, and fill any gaps."
        spans = pd.Series(np.maximum(np.round(time), 1)).groupby(sites).shift().to_numpy()
        refuse((steps != 1) & (steps != spans), frame.index, spec.year, "value out of sequence", remedy)
    return rows_by_group(sites)


def site_paths(
    frame: pd.DataFrame,
    spec: Specification,
    model: Model,
    draws: Draws,
    recruitment: Recruitment | None,
    lag: int,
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
    for own in _site_rows(frame, spec, rows[:, at.TIME]):
        if rows[own[0], at.SITE] < 0:
            draws.sites[:, :, -1] = new_site(shared, draws.sites[:, :, :-1], spec.form.is_shepherd, rng)
        part = frame.iloc[own]
        given = len(own) if recruitment is None else min(lag, len(own))
        adults = np.empty((len(shared), len(own) + 1))
        juveniles = np.empty((len(shared), len(own)))
        adults[:, 0] = non_negative(part.iloc[:1], spec.adults)[0] / unit
        juveniles[:, :given] = non_negative(part.iloc[:given], spec.juveniles) / unit
        rates = draws.rates(model.settings, rows[own]).contiguous()
        state = dynamics.Paths(
            adults, juveniles, rng.standard_normal(juveniles.shape), np.zeros(len(shared)), 1 - harvest[own]
        )
        interruptibly(100 * len(shared) * given, dynamics.advance, rates, 0, given, state, description="Paths")
        if recruitment is not None and given < len(own):
            recruits_of = recruitment.recruit_sampler(part.iloc[: len(own) - lag], len(shared), rng, is_uncertain)
            for t in range(given, len(own)):
                juveniles[:, t] = recruits_of(t - lag, adults[:, t - lag] * unit) / unit
                dynamics.advance(rates, t, t + 1, state)
        with np.errstate(over="ignore"):
            paths[:, own] = adults[:, 1:] * unit
    return paths


def _levels(name: str, given: Any, known: Mapping[Column, Any]) -> dict[Any, Array]:
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"{name} must be a dict of covariates and their values; got {given!r}.")
    for label in set(given or {}) - set(known):
        raise ValueError(f"{name} names {label!r}, but that model's covariates are {listing(known) or 'none'}.")
    found = {}
    for label, values in (given or {}).items():
        is_factor = isinstance(known[label].dtype, pd.CategoricalDtype)
        found[label] = (
            np.atleast_1d(np.array(values, dtype=object)) if is_factor else check_numbers(f"{name}[{label!r}]", values)
        )
    return found


def typical_rows(spec: Specification, scaling: Scaling, size: int, columns: Mapping[Any, Array], site: Any) -> Array:
    """Rows at given covariates and the training means of the others (the geometric ones, for the Shepherd form)."""
    if site is not None and site not in scaling.sites:
        raise ValueError(f"site must be one of {listing(scaling.sites)}; got {site!r}.")
    rows = at.blank_rows(size, len(scaling.centre))
    rows[:, at.SITE] = -1 if site is None else scaling.sites.index(site)
    values = np.tile(scaling.centre, (size, 1))
    given = replace(spec, covariates=spec.covariates.only(list(columns)))
    values[:, spec.covariates.places(list(columns))] = read_covariates(pd.DataFrame(columns, range(size)), given)
    rows[:, at.COVARIATES :] = scaling.standardised(values)
    return rows


def training_covariates(spec: Specification, data: Data) -> dict[Column, Any]:
    """Each covariate, in the data's units."""
    values = data.filled_covariates()
    logs = spec.covariates.places(logged(spec))
    values[:, logs] = np.exp(values[:, logs])
    return spec.covariates.columns(values)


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
    found = dynamics.equilibria(some.rates(model.settings, rows), juveniles_of, 1 - harvest) * unit
    lower, median, upper = np.quantile(found, [tail, 0.5, 1 - tail], axis=0, method="nearest")
    if np.isinf(median).any():
        warn(
            SimulationWarning, f"In {np.isinf(median).sum()} of {size} rows nothing limits the adults, so they are inf."
        )
    names = [*map(column_name, ours), *(f"recruit_{column_name(label)}" for label in theirs)]
    table = pd.DataFrame({**dict(zip(names, grid, strict=True)), "adults": median, "lower": lower, "upper": upper})
    if not harvest.any():
        return table
    catch = np.where(harvest > 0, median, 0.0) * harvest / np.maximum(1 - harvest, 1e-300)
    return table.assign(harvest_rate=harvest, catch=catch)
