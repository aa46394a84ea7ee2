"""Transitions as the kernels read them: linked into runs, ordered and scaled."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_numbers
from survest._core.inputs.values import (
    canonical_order,
    check_independent,
    check_varies,
    group_labels,
    non_negative,
    whole_numbers,
)
from survest._core.saving.storage import record
from survest._core.types import Array, Column
from survest._core.words import listing
from survest.exceptions import DataError
from survest.stages.model import layout as at
from survest.stages.model.data import Data, Errors, read_covariates, read_errors, read_time
from survest.stages.model.missing import missing_adults, missing_juveniles, spread_of
from survest.stages.model.observation import rescaled, shrunk
from survest.stages.model.specification import Specification


@record("stages.pooling")
class Pooling:
    """Empirical Bayes for the juveniles, or for their logs if the errors are lognormal."""

    means: Array  # each site's, and then that of all
    variance: float  # of the counts about those
    real: float | None  # that of the true juveniles; None where the error is estimated


@record("stages.scaling")
class Scaling:
    """What new rows need in order to be read as the training rows were."""

    unit: float  # the mean adult count
    centre: Array  # of the covariates
    spread: Array
    sites: list[Any]
    years: Array  # those that have effects
    pooling: Pooling | None

    def standardised(self, covariates: Array) -> Array:
        """Covariates, as `read_covariates` gives them, on the model's scale."""
        return (covariates - self.centre) / self.spread

    def site_order(self) -> list[int]:
        """The sites' numbers in order of their names."""
        try:
            return sorted(range(len(self.sites)), key=self.sites.__getitem__)
        except TypeError:
            return sorted(range(len(self.sites)), key=lambda k: str(self.sites[k]))


@record("stages.transitions")
class Transitions:
    """The training rows in an order that their content alone decides.

    First come the first rows of all runs, then their second rows, and so on, since steps that do not wait on
    each other run side by side in the processor.
    """

    scaling: Scaling
    rows: Array  # with the columns that `layout` names
    places: Array  # each training row's place among them


def make_pooling(spec: Specification, data: Data, sites: Array, is_strict: bool = True) -> Pooling:
    """Unless `is_strict`, juveniles that cannot be pooled as they are get the nearest that can be."""
    if is_strict and not spec.observation.allows_zero and (data.juveniles == 0).any():
        raise DataError(f"{spec.juveniles!r} has zeros, which lognormal errors cannot pool. Use observation='normal'.")
    means, variance = spread_of(data.juveniles, sites, spec.observation)
    error = (spec.juveniles_sd or 0.0) ** 2 * (1.0 if data.juveniles_sd is None else np.nanmean(data.juveniles_sd**2))
    if is_strict and not variance > error:
        raise DataError(
            f"{spec.juveniles!r} varies no more within sites than juveniles_sd={np.sqrt(error):g} alone "
            "would make it, so pooling would leave nothing of it. Check juveniles_sd."
        )
    size = 1.0 if spec.observation.is_relative else np.nanmean(data.adults)
    variance = max(variance, 1e-12 * size**2)
    real = variance - error if is_strict else max(variance - error, variance / 20)
    return Pooling(means, variance, None if spec.juveniles_sd is None else real)


def write_counts(
    rows: Array, spec: Specification, scaling: Scaling, adults: Array, juveniles: Array, errors: Errors
) -> None:
    """Write the counts that start each step, scaled and pooled, and their errors."""
    for column, values in zip((at.ADULTS_ERROR, at.JUVENILES_ERROR, at.NEXT_ERROR), errors, strict=True):
        rows[:, column] = 1.0 if values is None else np.nan_to_num(values, nan=1.0)
    pooling = scaling.pooling
    if pooling is not None:
        centre = pooling.means[rows[:, at.SITE].astype(int)]
        rows[:, at.JUVENILES_CENTRE] = rescaled(centre, scaling.unit, spec.observation.code)
        if pooling.real is not None and spec.juveniles_sd:
            share = pooling.real / (pooling.real + (spec.juveniles_sd * rows[:, at.JUVENILES_ERROR]) ** 2)
            juveniles = shrunk(juveniles, centre, share, spec.observation.code)
            rows[:, at.JUVENILES_ERROR] *= np.sqrt(share)
    rows[:, at.ADULTS] = adults / scaling.unit
    rows[:, at.JUVENILES] = juveniles / scaling.unit


def write_training_counts(rows: Array, spec: Specification, scaling: Scaling, data: Data) -> None:
    """Write every count. A missing one is what the site's other counts suggest, with a spread."""
    write_counts(rows, spec, scaling, data.adults, data.juveniles, data.errors)
    rows[:, at.NEXT] = data.y / scaling.unit
    sites = rows[:, at.SITE].astype(int)
    for counts, guess, column, spread_column in (
        (data.adults, missing_adults, at.ADULTS, at.ADULTS_SPREAD),
        (data.juveniles, missing_juveniles, at.JUVENILES, at.JUVENILES_SPREAD),
    ):
        is_missing = np.isnan(counts)
        if is_missing.any():
            unit = scaling.unit
            scaled = replace(data, adults=data.adults / unit, juveniles=data.juveniles / unit, y=data.y / unit)
            centres, sds = guess(scaled, sites, spec.observation)
            rows[is_missing, column] = centres[is_missing]
            rows[is_missing, spread_column] = np.maximum(sds[is_missing], 1e-3)


def _new_rows(
    scaling: Scaling, covariates: Array, sites: Array | None, years: Array | None, time: Array | None
) -> Array:
    """A scaled table with no counts. A site or a year that the fit never saw is numbered -1."""
    rows = at.blank_rows(len(covariates), len(scaling.centre))
    if sites is not None:
        numbers = {name: k for k, name in enumerate(scaling.sites)}
        rows[:, at.SITE] = [numbers.get(name, -1) for name in sites]
    if len(scaling.years):
        rows[:, at.YEAR] = pd.Index(scaling.years).get_indexer(years)
    if time is not None:
        rows[:, at.TIME] = time
    rows[:, at.COVARIATES :] = scaling.standardised(covariates)
    return rows


def _with_next_errors(errors: Errors) -> Errors:
    """In new rows, a next count whose error is not given has that of the first."""
    if errors.following is None or errors.adults is None:
        return errors
    return errors._replace(following=np.where(np.isnan(errors.following), errors.adults, errors.following))


def read_rows(frame: pd.DataFrame, spec: Specification, scaling: Scaling, with_counts: bool = True) -> Array:
    """New data as a scaled table."""
    sites = None if spec.site is None else group_labels(frame, spec.site)
    years = whole_numbers(frame, spec.year) if len(scaling.years) else None
    rows = _new_rows(scaling, read_covariates(frame, spec), sites, years, read_time(frame, spec))
    if with_counts:
        adults = non_negative(frame, spec.adults)
        juveniles = non_negative(frame, spec.juveniles)
        errors = _with_next_errors(read_errors(frame, spec, adults, juveniles))
        write_counts(rows, spec, scaling, adults, juveniles, errors)
    return rows


def held_out_rows(spec: Specification, scaling: Scaling, steps: Data) -> Array:
    """`read_rows`, for steps that have been read."""
    rows = _new_rows(scaling, steps.covariates, steps.sites, steps.years, steps.time)
    write_counts(rows, spec, scaling, steps.adults, steps.juveniles, _with_next_errors(steps.errors))
    return rows


def _check_predictors(spec: Specification, data: Data) -> None:
    counts = {"adults": data.adults, "juveniles": data.juveniles}
    labels = {"adults": spec.adults, "juveniles": spec.juveniles}
    values = np.column_stack([*(counts[name] for name in spec.density), data.covariates])
    values = np.where(np.isnan(values), np.nanmean(values, axis=0), values)
    names = [*(labels[name] for name in spec.density), *spec.covariate_names]
    check_varies(values, names)
    check_independent(values, names)
    if not (data.adults > 0).any():
        raise DataError(f"{spec.adults!r} is 0 in every row, so there is no survival to learn from.")


def scale_transitions(spec: Specification, data: Data, is_strict: bool = True) -> Transitions:
    """Link, order and scale the training rows. `is_strict` is as for `make_pooling`."""
    _check_predictors(spec, data)
    n_rows = len(data.y)
    later, differs = data.links()
    later = np.where(differs, -1, later)
    depth = np.zeros(n_rows)
    for i in data.in_order():
        if later[i] >= 0:
            depth[later[i]] = depth[i] + 1
    steps = depth if data.years is None else data.years
    # Rounded counts can tie in all of the first keys.
    last = [each for each in (data.time, *data.errors) if each is not None]
    last.append(np.unique(data.sites.astype(str), return_inverse=True)[1])
    order = canonical_order(depth, data.adults, data.juveniles, data.y, data.covariates, steps, *last)
    places = np.argsort(order)
    data = data.take(order)
    later = later[order]
    sites = data.site_numbers()
    rows = at.blank_rows(n_rows, data.covariates.shape[1])
    rows[:, at.SITE] = sites
    rows[:, at.BEFORE] = -1 - np.arange(n_rows)
    rows[:, at.TIME] = 1.0 if data.time is None else data.time
    rows[places[later[later >= 0]], at.BEFORE] = np.flatnonzero(later >= 0)
    years = np.empty(0, dtype=np.int64)
    if spec.form.by_year and data.years is not None:
        years, rows[:, at.YEAR] = np.unique(data.years, return_inverse=True)
    covariates = data.covariates
    spread = np.ones(covariates.shape[1]) if spec.form.is_shepherd else np.nanstd(covariates, axis=0, ddof=1)
    # A level's coefficient is its whole difference from the baseline.
    spread[spec.covariates.places([factor.label for factor in spec.covariates.factors])] = 1.0
    scaling = Scaling(
        unit=float(np.nanmean(data.adults)),
        centre=np.nanmean(covariates, axis=0),
        spread=spread,
        sites=data.sites[np.unique(sites, return_index=True)[1]].tolist(),
        years=years,
        pooling=make_pooling(spec, data, sites, is_strict) if spec.pools_juveniles else None,
    )
    write_training_counts(rows, spec, scaling, data)
    rows[:, at.COVARIATES :] = scaling.standardised(data.filled_covariates())
    return Transitions(scaling, np.ascontiguousarray(rows), places)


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
