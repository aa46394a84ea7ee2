"""Reading a table of runs onto a calendar, from the first year in which fish were seen to the last.

A row in which nothing was seen is the same as no row: within the calendar it is a year of gaps.
"""

import math

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_limit
from survest._core.inputs.counting import read_count_error
from survest._core.inputs.covariates import Covariates
from survest._core.inputs.role_checks import refuse_response
from survest._core.inputs.values import (
    check_independent,
    check_varies,
    column_series,
    non_negative,
    numbers,
    refuse,
    refuse_no_log,
)
from survest._core.notices import warn
from survest._core.saving.storage import record
from survest._core.time.arithmetic import year_step
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column
from survest._core.words import argument, listing, name_rows, quoted
from survest.exceptions import DataError, DataWarning
from survest.recruitment.runs.specification import CV, CV_MEANING, Specification

MAX_YEARS = 200
_LONGEST_GAP = 20  # years
# A CV of 0 is a census. The sampler needs it to have some width.
_SMALLEST_SD = 0.001
_ZERO_COUNT = "Leave a year blank if it was not counted. If no fish came, give a small number with a large CV."


@record("runs.data")
class Data:
    """The table in its own units, with a row for every step from its first year to its last. A gap is NaN."""

    years: Array
    step: int  # the years in a step: 2 for one line of pink salmon, and otherwise 1
    places: Array  # each training row's among `years`; -1 for a blank row that is off the calendar
    ages: Array  # in steps
    counts: Array  # (years, measures): the escapement, and then each index of it
    count_sds: Array  # of their logs. An index's are NaN if they are estimated
    harvest: Array  # a gap between closed years is closed too, and so is 0
    harvest_sds: Array
    fish: Array  # (years, ages): each year's sample. All are 0 in a year that has none
    covariates: Array  # (years, coefficients)

    @property
    def oldest(self) -> int:
        """The oldest age, which is also the number of first broods: those that were spawned before the table."""
        return int(self.ages[-1])

    @property
    def n_spawned(self) -> int:
        """The number of broods that were spawned in the table, and have begun to return in it."""
        return len(self.years) - int(self.ages[0])

    @property
    def return_places(self) -> Array:
        """For each brood, from the first, and each age: the place of its year of return. It may be off the table."""
        return np.arange(-self.oldest, self.n_spawned)[:, None] + self.ages

    @property
    def is_fished(self) -> Array:
        """Which years had a fishery, whether or not its harvest is known."""
        return self.harvest != 0

    @property
    def is_seen(self) -> Array:
        """Which years have anything of their run."""
        return _is_seen(self.counts, self.harvest, self.fish)

    def by_row(self, values: Array) -> Array:
        """Each training row's value, from those of the calendar's years. It is NaN for a row that is off it."""
        return np.where(self.places < 0, np.nan, values[self.places])

    def places_of(self, years: Array, index: pd.Index, label: Column) -> Array:
        """Where some years stand on the calendar. They may be before or after it."""
        places, offsets = np.divmod(years - self.years[0], self.step)
        reason = f"The fitted runs come every {self.step} years, as in {self.years[-1]}."
        refuse(offsets != 0, index, label, "value between the fitted runs", reason)
        return places


def _is_seen(counts: Array, harvest: Array, fish: Array) -> Array:
    return ~np.isnan(counts).all(axis=1) | (harvest > 0) | (fish.sum(axis=1) > 0)


def read_sds(frame: pd.DataFrame, cv: CV, is_needed: Array | bool) -> Array:
    """The SD of the log of each row's count, √ln(1 + CV²). It may be missing where it is not needed."""
    cvs = read_count_error(frame, cv, is_needed, CV_MEANING)
    return np.maximum(np.sqrt(np.log1p(cvs**2)), _SMALLEST_SD)


def read_covariates(covariates: Covariates, frame: pd.DataFrame) -> Array:
    """A column for each coefficient, with NaN in the gaps."""
    values = np.full((len(frame), len(covariates.names)), np.nan)
    for label in covariates.labels:
        is_present = column_series(frame, label).notna().to_numpy()
        if is_present.any():
            values[np.ix_(is_present, covariates.places([label]))] = covariates.only([label]).read(frame[is_present])
    return values


def _read_counts(spec: Specification, frame: pd.DataFrame, y: Array, target_name: str) -> tuple[Array, Array]:
    indices = {label: numbers(frame, label, required=False) for label in spec.indices}
    refuse_response(indices, y)
    counts, sds = [], []
    for label, values, cv in zip(
        [target_name, *indices], [y, *indices.values()], [spec.escapement_cv, *spec.indices.values()], strict=True
    ):
        refuse_no_log(values, frame.index, label, _ZERO_COUNT)
        counts.append(values)
        sds.append(np.full(len(y), np.nan) if cv is None else read_sds(frame, cv, ~np.isnan(values)))
    return np.column_stack(counts), np.column_stack(sds)


def _read_samples(spec: Specification, frame: pd.DataFrame) -> Array:
    if not spec.has_several_ages:
        return np.zeros((len(frame), 1))
    labels = list(spec.ages.values())
    fish = np.column_stack([non_negative(frame, label, required=False) for label in labels])
    totals = np.nansum(fish, axis=1)
    if not totals.any():
        raise DataError(
            f"No year has an age sample in {listing(map(quoted, labels))}, so no run can be divided among its broods. "
            f"If every fish returns at one age, pass that alone, as in {argument('ages', {4: None})}."
        )
    if (is_shares := (np.abs(totals - 1) < 0.1) & (fish % 1 > 0).any(axis=1)).any():
        raise DataError(
            f"The ages in {listing(map(quoted, labels))} add up to 1 in {name_rows(frame.index[is_shares])}, so they "
            "seem to be shares. The model needs the number of fish in each year's sample. Give each share times the "
            "effective sample size, which is often about 100."
        )
    for label, is_blank in zip(labels, np.isnan(fish.T) & (totals > 0), strict=True):
        if is_blank.any():
            warn(
                DataWarning,
                "blank_age",
                "{column:column} is blank in {rows:rows}, where other ages were counted, so it is taken as no fish of "
                "that age. Fill in 0 if that is right. If not, leave all of that year's ages blank.",
                column=label,
                rows=frame.index[is_blank],
            )
    return np.nan_to_num(fish)


def _check_scale(spec: Specification, counts: Array, harvest: Array, target_name: str) -> None:
    """Refuse a table that does not say how large the runs were."""
    is_counted = ~np.isnan(counts)
    has_prior = np.isin(spec.catchability_names, list(spec.priors))
    if not is_counted[:, 0].any() and not is_counted[:, 1:][:, has_prior].any():
        remedy = (
            f" An index alone does not say how many fish there were. Give its q a prior, with {argument('priors')}; or "
            "in LeaveFutureOut, raise min_train_years until it takes in the first count."
        )
        raise DataError(f"{quoted(target_name)} is missing in every year." + (remedy if spec.indices else ""))
    if np.isnan(harvest).all():
        raise DataError(
            f"{quoted(spec.harvest)} is missing in every year, so nothing shows how many fish were caught. Give 0 for "
            "each year that had no fishery, and an estimate with its CV for the others."
        )


def _calendar(spec: Specification, seen: Array) -> tuple[Array, int]:
    """The calendar's years and its step, from the years in which fish were seen."""
    seen = np.sort(seen)
    if (gaps := np.diff(seen) - 1).max(initial=0) > _LONGEST_GAP:
        raise DataError(
            f"Nothing was counted between {seen[gaps.argmax()]} and {seen[gaps.argmax() + 1]}, and no brood can be "
            f"followed across over {_LONGEST_GAP} years. Correct any year that is mistyped or has two digits; or fit "
            "the years on one side of that gap."
        )
    step = math.gcd(year_step(seen), *spec.ages)
    check_limit(np.ptp(seen) // step + 1, MAX_YEARS, f"years, from {seen[0]} to {seen[-1]},")
    return np.arange(seen[0], seen[-1] + 1, step), step


def _with_closures(harvest: Array) -> Array:
    """The calendar's harvests, with 0 for any that is missing where the nearest known ones on each side are 0."""
    known = pd.Series(harvest)
    return np.where((known.ffill().bfill() == 0) & (known.bfill().ffill() == 0), 0.0, harvest)


def _check_length(spec: Specification, data: Data) -> None:
    n_counted = int((~np.isnan(data.counts)).any(axis=1).sum())
    if n_counted < (needed := max(2 * data.oldest, data.oldest + 4 + len(spec.covariates.names))):
        raise DataError(
            f"The series is too short. With fish that return at up to age {max(spec.ages)}, this model needs the "
            f"escapement or an index of it in {needed} years, which is at least two generations. The table has it in "
            f"{n_counted} (n_samples={len(data.places)}). Add years; or in LeaveFutureOut, raise min_train_years."
        )


def _check_covariates(spec: Specification, data: Data) -> None:
    values = data.covariates[: data.n_spawned]
    names = spec.covariates.names
    for name, column in zip(names, values.T, strict=True):
        if np.isnan(column).all():
            raise DataError(f"{name!r} is missing for every brood that has begun to return.")
        check_varies(column[~np.isnan(column), None], [name])
    if len(names) > 1:
        check_independent(np.where(np.isnan(values), np.nanmean(values, axis=0), values), names)


def read_data(spec: Specification, frame: pd.DataFrame, y: Array, target_name: str, timeline: Timeline) -> Data:
    """The training rows, checked."""
    timeline.refuse_undated(frame)
    if timeline.years is None:
        raise DataError(f"The table has no column of years. Name it with {argument('year')}.")
    years = timeline.years_to_follow(frame, hint="Fit each stock apart.", is_dated=True)
    counts, count_sds = _read_counts(spec, frame, y, target_name)
    harvest = non_negative(frame, spec.harvest, required=False)
    fish = _read_samples(spec, frame)
    covariates = read_covariates(spec.covariates, frame)
    refuse_response({spec.harvest: harvest, **dict(zip(spec.covariates.names, covariates.T, strict=True))}, y)
    is_seen = _is_seen(counts, harvest, fish)
    calendar, step = _calendar(spec, years[is_seen]) if is_seen.any() else (years[:0], 1)
    places = pd.Index(calendar).get_indexer(years)
    _check_scale(spec, counts, harvest[places >= 0], target_name)

    def on_calendar(values: Array, gap: float = np.nan) -> Array:
        whole = np.full((len(calendar), *values.shape[1:]), gap)
        whole[places[places >= 0]] = values[places >= 0]
        return whole

    data = Data(
        years=calendar,
        step=step,
        places=places,
        ages=np.array(list(spec.ages)) // step,
        counts=on_calendar(counts),
        count_sds=on_calendar(count_sds),
        harvest=_with_closures(on_calendar(harvest)),
        harvest_sds=on_calendar(read_sds(frame, spec.harvest_cv, harvest > 0)),
        fish=on_calendar(fish, 0.0),
        covariates=on_calendar(covariates),
    )
    _check_length(spec, data)
    _check_covariates(spec, data)
    if (is_closed := is_seen & np.isnan(harvest) & (data.by_row(data.harvest) == 0)).any():
        warn(
            DataWarning,
            "harvest_taken_as_closed",
            "{column:column} is missing in {rows:rows}, and is 0 in the nearest years that have one, so the fishery is "
            "taken as closed then too. Give 0 if that is right, or else an estimate with a large CV.",
            column=spec.harvest,
            rows=frame.index[is_closed],
        )
    return data
