"""What is suspect in a table of runs that can still be fitted."""

import numpy as np
import pandas as pd

from survest._core.inputs.transformed import has_values_of_logs, warn_if_logged
from survest._core.notices import warn
from survest._core.types import Array, Column
from survest._core.words import counted
from survest.exceptions import DataWarning, IdentifiabilityWarning, ReliabilityWarning
from survest.recruitment.runs.data import Data
from survest.recruitment.runs.layout import mean_escapement
from survest.recruitment.runs.specification import CV_MEANING, Specification, ages_by_name

_LARGEST_SAMPLE = 1000
_FEWEST_SAMPLES = 5
# Samples whose sizes follow the runs this closely, on the scale of logs, are the runs themselves.
_FOLLOWS_RUN = 0.995
# The mean harvest over the mean escapement. These are harvest rates of 0.5% and of 98%.
_PLAUSIBLE_HARVEST = (0.005, 50.0)
_SMALL_HARVEST = 0.05  # below it, harvests that are all 100 or less may be percentages
# Counts are stray if they are at most this share of their column, and this many times from its nearest other value.
_STRAY_SHARE = 0.1
_STRAY_RATIO = 20.0
_SD_AT_CV_OF_ONE = np.sqrt(np.log(2))


def _warn_of_samples(data: Data, index: pd.Index) -> None:
    sizes = data.fish.sum(axis=1)
    if (is_large := data.by_row(sizes) > _LARGEST_SAMPLE).any():
        warn(
            DataWarning,
            "huge_age_samples",
            "The age samples reach {largest:written3} fish ({rows:rows}). Fish that are sampled together are alike, so "
            "such counts overstate how well the ages are known. Give each year's shares times an effective sample "
            "size, which is often about 100.",
            largest=sizes.max(),
            rows=index[is_large],
        )
        return
    for total in (data.counts[:, 0], data.counts[:, 0] + data.harvest):
        is_known = (sizes > 0) & ~np.isnan(total)
        logs = np.log([sizes[is_known], total[is_known]])
        if is_known.sum() > 5 and np.all(logs.std(axis=1) > 0.1) and np.corrcoef(logs)[0, 1] > _FOLLOWS_RUN:
            warn(
                DataWarning,
                "ages_are_runs",
                "The ages add up to a fixed multiple of each year's fish, so they seem to be the run by age, and not a "
                "sample of it. Give each year's shares times an effective sample size, which is often about 100.",
            )
            return


def _warn_of_ages(spec: Specification, frame: pd.DataFrame) -> None:
    """Warn where `ages` disagrees with the names of the table's columns."""
    named, used = ages_by_name(frame), {label: age for age, label in spec.ages.items()}
    unused = [label for label in named if label not in used and frame[label].fillna(0).any()]
    if unused and any(label in named for label in used):
        warn(
            DataWarning,
            "age_not_used",
            "The ages leave out {columns:columns}, whose fish count as none. Name it too; or add it to a "
            "neighbouring age, and drop it from the table.",
            columns=unused,
        )
    for label, age in used.items():
        if named.get(label) not in (None, age):
            warn(
                DataWarning,
                "age_unlike_its_column",
                "{column:column} is taken as the fish that return {age} years after they were spawned. Correct the "
                "age, or if it is right, rename the column.",
                column=label,
                age=age,
            )


def _warn_of_harvest(spec: Specification, data: Data) -> None:
    if not len(caught := data.harvest[data.harvest > 0]):
        return
    ratio = caught.mean() / mean_escapement(spec, data)
    if not _PLAUSIBLE_HARVEST[0] < ratio < _PLAUSIBLE_HARVEST[1] or (caught.max() <= 100 and ratio < _SMALL_HARVEST):
        warn(
            DataWarning,
            "harvest_units",
            "On average {column:column} is {ratio:written3} times the escapement, so it seems to be a rate, or in "
            "other units. Give the fish that were caught, in the escapement's units.",
            column=spec.harvest,
            ratio=ratio,
        )


def stray_counts(values: Array, may_be_low: bool = False) -> Array:
    """Which of a column's values are a few that a wide gap parts from the rest."""
    ordered = np.sort(values[values > 0])
    few = max(1, round(_STRAY_SHARE * len(ordered)))
    is_stray = np.zeros(len(values), dtype=bool)
    for below in np.flatnonzero(ordered[1:] > _STRAY_RATIO * ordered[:-1]):
        if below + 1 >= len(ordered) - few:
            is_stray |= values > ordered[below]
        elif below < few and not may_be_low:
            is_stray |= (values > 0) & (values <= ordered[below])
    return is_stray


def _warn_of_counts(label: Column, values: Array, sds: Array, index: pd.Index, may_be_low: bool) -> None:
    """Warn of suspect counts and CVs. Each array has a value for each training row."""
    if np.any(values > 0) and np.all(sds[values > 0] >= _SD_AT_CV_OF_ONE):
        template = "Every CV of {column:column} is 1 or more, so its counts say almost nothing. {meaning}"
        warn(DataWarning, "huge_cvs", template, column=label, meaning=CV_MEANING)
    if (is_stray := stray_counts(values, may_be_low)).any():
        warn(
            DataWarning,
            "stray_count",
            "{column:column} is {value:written} in {rows:rows}, over {ratio:g} times away from all its other years. "
            "One such count can decide the curve. Check its units, or leave it blank.",
            column=label,
            value=values[is_stray][0],
            rows=index[is_stray],
            ratio=_STRAY_RATIO,
        )


def _warn_of_gaps(spec: Specification, data: Data) -> None:
    """Warn when so much is missing that the model's assumptions, and not the counts, decide the result."""
    n_sampled = int(np.count_nonzero(data.fish.sum(axis=1)))
    if spec.has_several_ages and n_sampled < _FEWEST_SAMPLES:
        warn(
            ReliabilityWarning,
            "few_age_samples",
            "Ages were sampled in only {years}, which cannot show how broods differ in their ages. The curve and its "
            "intervals may be far off. Add samples from more years.",
            years=counted(n_sampled, "year"),
        )
    is_known = ~np.isnan(data.harvest[~np.isnan(data.counts).all(axis=1)])
    if is_known.mean() < 0.5:
        warn(
            ReliabilityWarning,
            "harvest_mostly_missing",
            "{column:column} is missing in {count} of the {n_years} years that were counted, and those are taken to "
            "have had harvest rates like the rest. Productivity rests on that. Give 0 for a year that had no fishery, "
            "and for the others even a rough estimate, with a large CV.",
            column=spec.harvest,
            count=np.sum(~is_known),
            n_years=len(is_known),
        )


def _warn_of_indices(spec: Specification, data: Data) -> None:
    """An index is calibrated by a prior, or by years that it shares with the escapement or with a calibrated index."""
    is_counted = ~np.isnan(data.counts)
    is_calibrated = np.array([True, *(name in spec.priors for name in spec.catchability_names)])
    for _ in spec.indices:
        is_calibrated |= is_counted[is_counted[:, is_calibrated].any(axis=1)].any(axis=0)
    for label, own, is_known in zip(spec.indices, is_counted.T[1:], is_calibrated[1:], strict=True):
        if not own.any():
            warn(DataWarning, "empty_index", "{column:column} has no values, so its q is only the prior.", column=label)
        elif not is_known:
            warn(
                IdentifiabilityWarning,
                "uncalibrated_index",
                "{column:column} shares no year with the escapement, even through another index. Its q then rests on "
                "the stock and its harvest rates having stayed alike. Give its q a prior, with {priors=}.",
                column=label,
            )


def warn_of_table(spec: Specification, data: Data, frame: pd.DataFrame, target_name: str) -> None:
    """Give every warning that the table calls for."""
    escapement = data.counts[~np.isnan(data.counts[:, 0]), 0]
    if len(escapement):
        warn_if_logged(escapement, target_name, "escapement", by_values=has_values_of_logs(escapement))
    for label, values, sds in zip([target_name, *spec.indices], data.counts.T, data.count_sds.T, strict=True):
        _warn_of_counts(label, data.by_row(values), data.by_row(sds), frame.index, may_be_low=False)
    # A fishery that is all but closed catches next to nothing.
    _warn_of_counts(
        spec.harvest, data.by_row(data.harvest), data.by_row(data.harvest_sds), frame.index, may_be_low=True
    )
    _warn_of_ages(spec, frame)
    _warn_of_samples(data, frame.index)
    _warn_of_harvest(spec, data)
    _warn_of_gaps(spec, data)
    _warn_of_indices(spec, data)
