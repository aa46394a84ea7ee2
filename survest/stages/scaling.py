"""Transitions as the kernels read them: linked into runs, ordered and scaled."""

from typing import Any

import numpy as np
import pandas as pd

from survest._core.storage import record
from survest._core.types import Array
from survest._core.values import (
    canonical_order,
    check_independent,
    check_varies,
    group_labels,
    non_negative,
    whole_numbers,
)
from survest.exceptions import DataError
from survest.stages import layout as at
from survest.stages.counts import Data, read_covariates
from survest.stages.specification import Specification


@record("stages.pooling")
class Pooling:
    """Empirical Bayes for the juveniles, or for their logs if the errors are lognormal."""

    means: Array  # each site's, and then that of all
    share: float  # of the variance that is real

    def shrunk(self, counts: Array, sites: Array, is_lognormal: bool) -> Array:
        """Counts, moved towards their site's mean."""
        centre = self.means[sites.astype(int)]
        if is_lognormal:
            return counts**self.share * np.exp((1 - self.share) * centre)
        return centre + self.share * (counts - centre)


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


def _pooling(spec: Specification, counts: Array, sites: Array) -> Pooling:
    assert spec.juveniles_sd is not None
    if spec.is_lognormal and not counts.all():
        raise DataError(f"{spec.juveniles!r} has zeros, which lognormal errors cannot pool. Use observation='normal'.")
    values = np.log(counts) if spec.is_lognormal else counts
    means = np.bincount(sites, values) / np.bincount(sites)
    variance = np.sum((values - means[sites]) ** 2) / max(len(values) - len(means), 1)
    if not variance > spec.juveniles_sd**2:
        raise DataError(
            f"{spec.juveniles!r} varies no more within sites than juveniles_sd={spec.juveniles_sd:g} alone "
            "would make it, so pooling would leave nothing of it. Check juveniles_sd."
        )
    return Pooling(np.append(means, means.mean()), 1 - spec.juveniles_sd**2 / variance)


def _juveniles(spec: Specification, scaling: Scaling, counts: Array, sites: Array) -> Array:
    pooled = counts if scaling.pooling is None else scaling.pooling.shrunk(counts, sites, spec.is_lognormal)
    return pooled / scaling.unit


def read_rows(frame: pd.DataFrame, spec: Specification, scaling: Scaling, with_counts: bool = True) -> Array:
    """New data as a scaled table. A site or a year that the fit never saw is numbered -1."""
    rows = np.zeros((len(frame), at.COVARIATES + len(scaling.centre)))
    if spec.site is not None:
        numbers = {name: k for k, name in enumerate(scaling.sites)}
        rows[:, at.SITE] = [numbers.get(name, -1) for name in group_labels(frame, spec.site)]
    if with_counts:
        rows[:, at.ADULTS] = non_negative(frame, spec.adults) / scaling.unit
        rows[:, at.JUVENILES] = _juveniles(spec, scaling, non_negative(frame, spec.juveniles), rows[:, at.SITE])
    if len(scaling.years):
        rows[:, at.YEAR] = pd.Index(scaling.years).get_indexer(whole_numbers(frame, spec.year))
    rows[:, at.COVARIATES :] = scaling.standardised(read_covariates(frame, spec))
    return rows


def _check_predictors(spec: Specification, data: Data) -> None:
    counts = {"adults": data.adults, "juveniles": data.juveniles}
    labels = {"adults": spec.adults, "juveniles": spec.juveniles}
    values = np.column_stack([*(counts[name] for name in spec.density), data.covariates])
    names = [*(labels[name] for name in spec.density), *spec.covariate_names]
    check_varies(values, names)
    check_independent(values, names)
    if not data.adults.any():
        raise DataError(f"{spec.adults!r} is 0 in every row, so there is no survival to learn from.")


def scale_transitions(spec: Specification, data: Data) -> Transitions:
    """Link, order and scale the training rows."""
    _check_predictors(spec, data)
    n_rows = len(data.y)
    later, differs = data.links()
    later = np.where(differs, -1, later)
    depth = np.zeros(n_rows)
    for i in np.arange(n_rows) if data.years is None else np.argsort(data.years):
        if later[i] >= 0:
            depth[later[i]] = depth[i] + 1
    order = canonical_order(
        depth, data.adults, data.juveniles, data.y, data.covariates, depth if data.years is None else data.years
    )
    places = np.argsort(order)
    data = data.take(order)
    later = later[order]
    sites = data.site_numbers()
    rows = np.column_stack(
        [data.adults, data.juveniles, data.y, sites, np.zeros(n_rows), -1 - np.arange(n_rows), data.covariates]
    )
    rows[places[later[later >= 0]], at.BEFORE] = np.flatnonzero(later >= 0)
    years = np.empty(0, dtype=np.int64)
    if spec.form.by_year and data.years is not None:
        years, rows[:, at.YEAR] = np.unique(data.years, return_inverse=True)
    covariates = rows[:, at.COVARIATES :]
    spread = np.ones(covariates.shape[1]) if spec.form.is_shepherd else covariates.std(axis=0, ddof=1)
    # A level's coefficient is its whole difference from the baseline.
    spread[spec.covariates.places([factor.label for factor in spec.covariates.factors])] = 1.0
    scaling = Scaling(
        unit=rows[:, at.ADULTS].mean(),
        centre=covariates.mean(axis=0),
        spread=spread,
        sites=data.sites[np.unique(sites, return_index=True)[1]].tolist(),
        years=years,
        pooling=_pooling(spec, data.juveniles, sites) if spec.pools_juveniles else None,
    )
    rows[:, [at.ADULTS, at.NEXT]] /= scaling.unit
    rows[:, at.JUVENILES] = _juveniles(spec, scaling, data.juveniles, sites)
    rows[:, at.COVARIATES :] = scaling.standardised(covariates)
    return Transitions(scaling, np.ascontiguousarray(rows), places)
