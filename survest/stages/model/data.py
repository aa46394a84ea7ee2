"""Reading and checking a table of transitions."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survest._core.inputs.role_checks import refuse_response
from survest._core.inputs.surveys import later_rows
from survest._core.inputs.transformed import warn_if_logged
from survest._core.inputs.values import (
    NEGATIVE,
    check_enough_rows,
    group_labels,
    non_negative,
    numbers,
    refuse,
    refuse_no_log,
)
from survest._core.notices import warn
from survest._core.saving.storage import record
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column
from survest._core.words import listing, name_rows
from survest.exceptions import DataError, DataWarning
from survest.stages.model.specification import Specification


@record("stages.data")
class Data:
    """Transitions, in the table's order and units. A value that is missing is NaN."""

    adults: Array
    juveniles: Array
    y: Array  # the adults of the next year
    covariates: Array  # for the Shepherd form, the logs of those that are not factors
    sites: Array  # each row's name, or None
    years: Array | None
    # These are None unless they were read from columns.
    time: Array | None = None
    adults_sd: Array | None = None
    juveniles_sd: Array | None = None
    next_sd: Array | None = None
    dates: Array | None = None  # the years that the table has, where their column was not named

    def take(self, rows: Array) -> "Data":
        """The data of some of the rows, such as a fold's."""
        fields: dict[str, Any] = {name: None if values is None else values[rows] for name, values in vars(self).items()}
        return Data(**fields)

    @property
    def errors(self) -> "Errors":
        return Errors(self.adults_sd, self.juveniles_sd, self.next_sd)

    def filled_covariates(self) -> Array:
        """The covariates, with each missing one at its mean."""
        return np.where(np.isnan(self.covariates), np.nanmean(self.covariates, axis=0), self.covariates)

    def site_numbers(self) -> Array:
        """Each row's site, numbered in the order met."""
        return pd.factorize(self.sites, use_na_sentinel=False)[0]

    def in_order(self) -> Array:
        """The rows by site, and then by year or else as they came."""
        years = self.dates if self.years is None else self.years
        return np.lexsort([self.site_numbers()] if years is None else [years, self.site_numbers()])

    def _next_rows(self) -> tuple[Array, Array]:
        """Each row's next at its site, or -1; and the years to that one, which are 1 if the table has none."""
        later = later_rows(self.site_numbers(), np.argsort(self.in_order()), 1)[0]
        years = self.dates if self.years is None else self.years
        return later, np.ones(len(later), dtype=int) if years is None else np.where(later >= 0, years[later] - years, 0)

    def _ends_at(self, later: Array) -> Array:
        """Whether each row's `y` is the count that starts a later row. Those that were float32 differ a little."""
        return np.isclose(self.y, self.adults[later], rtol=1e-6, atol=0)

    def spanned_gaps(self) -> Array:
        """The years from each row to the next, if the steps evidently run across the gaps between rows; or else 0.

        They do if every row before a gap ends with the count that the next one starts with.
        """
        later, gaps = self._next_rows()
        is_gap = (gaps > 1) & ~np.isnan(self.y + self.adults[later])
        return gaps * (is_gap.sum() > 1 and self._ends_at(later)[is_gap].all())

    @property
    def step(self) -> int:
        """The years that a step takes, if they are all alike: 2 for a survey in every other year."""
        lengths = np.unique(self.spanned_gaps())
        return int(lengths[-1]) if np.count_nonzero(lengths) == 1 else 1

    def links(self) -> tuple[Array, Array]:
        """Each row's successor at its site, or -1; and whether that one starts from another count than its `y`."""
        later, gaps = self._next_rows()
        if self.years is not None:
            is_timed = False if self.time is None else np.round(self.time) == gaps
            later = np.where((gaps == 1) | is_timed | (self.spanned_gaps() > 0), later, -1)
        return later, (later >= 0) & ~(self._ends_at(later) | np.isnan(self.y + self.adults[later]))


class Errors(NamedTuple):
    """What multiplies each row's observation errors. Each is None where one error is for all rows."""

    adults: Array | None
    juveniles: Array | None
    following: Array | None


def next_sd_column(spec: Specification) -> str:
    """The column that `make_transitions` adds for the next year's error."""
    return f"{spec.adults_sd_column}_next"


def read_errors(frame: pd.DataFrame, spec: Specification, adults: Array, juveniles: Array) -> Errors:
    """The errors' columns. That of the next count is NaN where the table does not say."""

    def read(label: Column, is_needed: Array, may_be_zero: bool = False) -> Array:
        values = non_negative(frame, label, is_needed)
        refuse(
            (values == 0) & (not may_be_zero),
            frame.index,
            label,
            "value of 0",
            "An adult count's error must be above 0.",
        )
        remedy = "With observation='lognormal' it is the SD of a count's log, which is about its CV."
        largest = spec.observation.largest_sd
        refuse(values > largest, frame.index, label, f"value above {largest:g}", remedy)
        return values

    young = None if spec.juveniles_sd_column is None else read(spec.juveniles_sd_column, ~np.isnan(juveniles), True)
    if spec.adults_sd_column is None:
        return Errors(None, young, None)
    nowhere = np.zeros(len(frame), dtype=bool)
    following = read(next_sd_column(spec), nowhere) if next_sd_column(spec) in frame else np.full(len(frame), np.nan)
    return Errors(read(spec.adults_sd_column, ~np.isnan(adults)), young, following)


def read_time(frame: pd.DataFrame, spec: Specification, required: bool | Array = True) -> Array | None:
    """The years that each step took."""
    if spec.time is None:
        return None
    time = non_negative(frame, spec.time, required)
    refuse(
        (time == 0) | (time > 20),
        frame.index,
        spec.time,
        "value outside 0 to 20",
        "It is the years between the two surveys.",
    )
    return np.nan_to_num(time, nan=1.0)


def read_covariates(frame: pd.DataFrame, spec: Specification, allows_missing: bool = False) -> Array:
    """The covariates, or for the Shepherd form their logs."""
    values = np.full((len(frame), len(spec.covariate_names)), np.nan)
    for label in spec.covariates.labels:
        present = frame[label].notna().to_numpy() if allows_missing else np.ones(len(frame), dtype=bool)
        if not present.any():
            continue
        own = spec.covariates.only([label]).read(frame if present.all() else frame[present])
        if label in logged(spec):
            refuse_no_log(own[:, 0], frame.index[present], label)
            own = np.log(own)
        values[np.ix_(present, np.array(spec.covariates.places([label])))] = own
    return values


def logged(spec: Specification) -> list[Column]:
    """The covariates that enter as logs."""
    return [
        label for label in spec.covariates.labels if spec.form.is_shepherd and spec.covariates.factor(label) is None
    ]


def check_counts(values: Array, index: pd.Index, label: Column, spec: Specification) -> None:
    """Refuse adult counts that the observation model cannot have made."""
    refuse(values < 0, index, label, "negative value", NEGATIVE)
    if not spec.observation.allows_zero:
        refuse(values == 0, index, label, "value of 0", "Lognormal errors never give 0: use observation='normal'.")


def read_steps(spec: Specification, frame: pd.DataFrame, y: Array, name: str, timeline: Timeline) -> Data:
    """The training rows, each checked by itself. No row has yet learnt anything from another."""
    # Only years can say which rows a missing count joins.
    is_required = spec.year is None
    adults = non_negative(frame, spec.adults, is_required)
    juveniles = non_negative(frame, spec.juveniles, is_required)
    covariates = read_covariates(frame, spec, not is_required)
    check_counts(adults, frame.index, spec.adults, spec)
    check_counts(y, frame.index, name, spec)
    for values, label in ((adults, spec.adults), (juveniles, spec.juveniles), (y, name)):
        warn_if_logged(values, label, "counts or densities")
    as_given = [label for label in spec.covariates.labels if spec.covariates.factor(label) is None]
    refuse_response(
        {label: numbers(frame, label, False) for label in as_given} | {spec.adults: adults, spec.juveniles: juveniles},
        y,
    )
    is_exact = not spec.observation.allows_zero or spec.juveniles_sd == 0
    if spec.form.is_shepherd and "juveniles" in spec.density and is_exact:
        refuse_no_log(juveniles, frame.index, spec.juveniles)
    sites = np.full(len(y), None) if spec.site is None else group_labels(frame, spec.site)
    timeline = timeline.as_one_series() if spec.site is None else timeline
    timeline.refuse_undated(frame)
    dates = timeline.years_to_follow(frame, "site") if spec.year is not None or timeline.is_ordered else None
    years, dates = (None, dates) if spec.year is None else (dates, None)
    time = read_time(frame, spec, ~np.isnan(adults + y))
    errors = read_errors(frame, spec, adults, juveniles)
    return Data(adults, juveniles, y, covariates, sites, years, time, *errors, dates)


def _check_gaps(spec: Specification, steps: Data, index: pd.Index) -> None:
    """Refuse rows that hold too little, and warn of missing covariates."""
    check_enough_rows(int(np.sum(~np.isnan(steps.y))), 4 + len(spec.density) + len(spec.covariate_names))
    for label, values in ((spec.adults, steps.adults), (spec.juveniles, steps.juveniles)):
        if np.sum(~np.isnan(values)) < 2:
            raise DataError(
                f"{label!r} is missing in all rows but {np.sum(~np.isnan(values))}, and at least 2 are needed."
            )
    sites = steps.site_numbers()
    if (is_uncounted := (np.bincount(sites, ~np.isnan(steps.y)) == 0)[sites]).any():
        raise DataError(
            f"No step ends in a count of adults at {listing(map(repr, pd.unique(steps.sites[is_uncounted])))} "
            f"({name_rows(index[is_uncounted])}), so nothing holds the numbers there. Leave that site out."
        )
    lacking = np.isnan(steps.covariates)
    for label in spec.covariates.labels:
        if lacking[:, spec.covariates.places([label])].all():
            raise DataError(f"{label!r} is missing in every row.")
    if lacking.any():
        names = listing(map(repr, np.array(spec.covariate_names)[lacking.any(axis=0)].tolist()))
        where = name_rows(index[lacking.any(axis=1)])
        warn(
            DataWarning,
            "missing_covariate",
            "A missing covariate is taken to be at its mean: {columns} in {rows}. Fill in any that you know.",
            columns=names,
            rows=where,
        )


def joined(spec: Specification, steps: Data, index: pd.Index, name: str) -> Data:
    """The `steps` that a fit learns from, checked against each other, and sharing their common counts."""
    _check_gaps(spec, steps, index)
    later, differs = steps.links()
    if spec.time is None and len(lengths := np.setdiff1d(steps.spanned_gaps(), 0)) > 1:
        warn(
            DataWarning,
            "unequal_steps",
            "The steps take from {shortest} to {longest} years, and are all given the same survival. Put each step's "
            "years in a column, and name it with {time=}.",
            shortest=lengths[0],
            longest=lengths[-1],
        )
    if steps.years is not None:
        remedy = f"It must be the next year's {spec.adults!r}. Build X and y with survest.stages.make_transitions."
        refuse(differs, index, name, "value unlike the next year's count", remedy)
    elif differs.sum() > np.sum(later >= 0) / 2:
        warn(
            DataWarning,
            "steps_not_joined",
            "In most rows {target!r} is not the next row's {adults!r}, so the rows are taken as separate steps, and a "
            "count that is in two rows is used twice. Name the year and site columns.",
            target=name,
            adults=spec.adults,
        )
    return _with_shared_counts(steps, np.where(differs, -1, later))


def _with_shared_counts(data: Data, later: Array) -> Data:
    """A row's `y` and the next row's adults are one count, so each says what the other lacks; and so for its error."""
    linked = np.flatnonzero(later >= 0)
    adults = data.adults.copy()
    y = data.y.copy()
    adults[later[linked]] = np.where(np.isnan(adults[later[linked]]), y[linked], adults[later[linked]])
    y[linked] = np.where(np.isnan(y[linked]), adults[later[linked]], y[linked])
    if data.adults_sd is None or data.next_sd is None:
        return replace(data, adults=adults, y=y)
    own = np.where(np.isnan(data.adults_sd), np.nanmedian(data.adults_sd), data.adults_sd)
    following = np.where(np.isnan(data.next_sd), own[np.where(later >= 0, later, np.arange(len(y)))], data.next_sd)
    return replace(data, adults=adults, y=y, adults_sd=own, next_sd=following)


def training_covariates(spec: Specification, data: Data) -> dict[Column, Any]:
    """Each covariate, in the data's units."""
    values = data.filled_covariates()
    logs = spec.covariates.places(logged(spec))
    values[:, logs] = np.exp(values[:, logs])
    return spec.covariates.columns(values)
