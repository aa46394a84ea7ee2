"""The populations of a meta-analysis, each by itself: reading its rows, screening them, and fitting its curve."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_limit
from survest._core.inputs.transformed import warn_if_logged
from survest._core.inputs.values import numbers, refuse_repeated_years
from survest._core.time.arithmetic import has_one_row_a_year
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column
from survest._core.words import argument
from survest.exceptions import DataError
from survest.recruitment.fitting.fit import Fit, checked_series, find_maximum, fit_at
from survest.recruitment.fitting.likelihood import SLOPE
from survest.recruitment.model.specification import MAX_ROWS, Data, Specification, read_sds
from survest.recruitment.results.fit_warnings import rows_on_a_curve

Given = TypeVar("Given")
Made = TypeVar("Made")

_FATAL = {
    "eta1_runaway": "No finite eta1: the likelihood rises without limit.",
    "exact_fit": "No finite eta1: the curve fits exactly.",
    "not_converged": "The optimiser did not converge.",
}


class Filters(NamedTuple):
    """What a population needs in order to be used, and which of its rows are."""

    min_pairs: int
    min_contrast: float
    drops_curve_years: bool


class Rows(NamedTuple):
    """One population's usable rows: nothing is missing in them, and neither count is 0."""

    data: Data  # its years are not yet checked
    is_strict: bool  # whether a year that comes twice is refused
    places: Array  # among all its rows
    n_dropped: int
    impossible: list[Column]  # the columns that hold negative or infinite values


@dataclass
class Population:
    """One population's result. It is used unless it has a `reason` not to be."""

    n: int = 0
    n_dropped: int = 0
    reason: str = ""
    fit: Fit | None = None
    n_on_curve: int = 0
    species: object = None

    def row(self) -> dict[str, object]:
        """The population's row in the tables of results."""
        found = {
            "n": self.n,
            "n_dropped": self.n_dropped,
            "n_on_curve": self.n_on_curve,
            "reason": self.reason,
            "species": self.species,
        }
        if self.fit is not None:
            found["eta1"] = self.fit.estimates[SLOPE]
            found["eta1_se"] = np.sqrt(self.fit.covariance[SLOPE, SLOPE])
            found["flags"] = ", ".join(self.fit.flags + ["recruits_from_curve"] * (self.n_on_curve > 0))
        return found


def read_populations(
    spec: Specification, frame: pd.DataFrame, recruits: Column, members: list[Array], timeline: Timeline
) -> Iterator[Rows]:
    """Each population's rows, given their positions in the table."""

    def read(label: Column) -> Array:
        return numbers(frame, label, required=False, infinite=True)

    spawners = read(spec.spawners)
    made = read(recruits)
    warn_if_logged(spawners, spec.spawners, "spawners")
    warn_if_logged(made, recruits, "recruits")
    covariates = np.full((len(frame), len(spec.covariate_names)), np.nan)
    for label in spec.covariates.labels:
        factor = spec.covariates.factor(label)
        covariates[:, spec.covariates.places([label])] = (
            read(label)[:, None] if factor is None else factor.indicators(frame)
        )
    sds = read_sds(spec, frame, required=False)
    values = np.column_stack([spawners, made, covariates])
    is_usable = ~np.isnan(values).any(axis=1) & (spawners != 0) & (made != 0)
    if spec.is_ordered:
        is_usable &= ~timeline.is_undated
    if sds is not None:
        is_usable &= ~np.isnan(sds).any(axis=1)
    is_bad = np.isinf(values) & is_usable[:, None]
    is_bad[:, :2] |= (values[:, :2] < 0) & is_usable[:, None]
    labels = [spec.spawners, recruits, *spec.covariate_names]
    has_bad = is_bad.any()
    with np.errstate(all="ignore"):  # in the rows that are left out or refused
        whole = Data(spawners, np.log(made) - np.log(spawners), covariates, timeline.years, sds)
    is_strict = timeline.refuses_repeats(spec.drifts)
    for rows in members:
        places = is_usable[rows].nonzero()[0]
        used = rows[places]
        bad = [labels[j] for j in np.flatnonzero(is_bad[used].any(axis=0))] if has_bad else []
        yield Rows(whole.take(used), is_strict, places, len(rows) - len(used), bad)


def _in_time(spec: Specification, rows: Rows) -> Data:
    """The rows, with the years that the model follows."""
    if not spec.is_ordered:
        return rows.data
    years = rows.places if rows.data.years is None else rows.data.years.astype(np.int64)
    if rows.is_strict:
        refuse_repeated_years(years, None, pd.Index(years), "year", "", "")
    return replace(rows.data, years=years if has_one_row_a_year(years, None) else rows.places)


def fit_block(spec: Specification, filters: Filters, block: list[Rows]) -> list[Population]:
    """The results of some populations.

    Each step is taken for all of them before the next, which keeps its code in the processor's cache.
    """
    found = [Population() for _ in block]
    data = _each(lambda pair: _screened(spec, filters, *pair), list(zip(block, found, strict=True)), found)
    series = _each(functools.partial(checked_series, spec), data, found)
    maxima = _each(functools.partial(find_maximum, spec), series, found)
    fits = _each(functools.partial(fit_at, spec), maxima, found)
    for population, fit in zip(found, fits, strict=True):
        if fit is not None:
            population.fit = fit
            population.reason = " ".join([_FATAL[name] for name in fit.flags if name in _FATAL])
    return found


def _each(step: Callable[[Given], Made], inputs: Sequence[Given | None], found: list[Population]) -> list[Made | None]:
    """A step's result for each population; None, and a reason, for one that has failed."""
    results: list[Made | None] = []
    for given, population in zip(inputs, found, strict=True):
        try:
            results.append(None if given is None else step(given))
        except (ValueError, ArithmeticError) as error:
            results.append(None)
            population.reason = str(error)
    return results


def _screened(spec: Specification, filters: Filters, rows: Rows, population: Population) -> Data:
    """The rows to fit. They are counted in `population`, even if they are then refused."""
    population.n = len(rows.places)
    population.n_dropped = rows.n_dropped
    if rows.impossible:
        raise DataError(f"{rows.impossible[0]!r} has negative or infinite values.")
    _check_size(filters, rows.data.spawners)
    data = _in_time(spec, rows)
    on_curve = rows_on_a_curve(data)
    n_on_curve = int(np.count_nonzero(on_curve))
    if not filters.drops_curve_years:
        population.n_on_curve = n_on_curve
        return data
    population.n -= n_on_curve
    population.n_dropped += n_on_curve
    data = data.take(np.flatnonzero(~on_curve))
    _check_size(filters, data.spawners)
    return data


def _check_size(filters: Filters, spawners: Array) -> None:
    if len(spawners) < filters.min_pairs:
        raise DataError(f"Too few pairs: {len(spawners)}, below {argument('min_pairs', filters.min_pairs)}.")
    check_limit(len(spawners), MAX_ROWS, "rows in one population")
    contrast = spawners[spawners.argmax()] / spawners[spawners.argmin()]  # far quicker than max() on a short series
    if contrast < filters.min_contrast * (1 - 1e-12):
        least = int(filters.min_contrast) if filters.min_contrast.is_integer() else filters.min_contrast
        raise DataError(f"Too little contrast in spawners: {contrast:.3g}, below {argument('min_contrast', least)}.")
