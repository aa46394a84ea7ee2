"""The years and the series of rows to predict or project, read from where the fitted table had its own."""

import numpy as np
import pandas as pd

from survest._core.inputs.frames import missing_column
from survest._core.notices import warn
from survest._core.time.arithmetic import has_one_row_a_year
from survest._core.time.finding import EARLIEST, LATEST, Naming, as_years, find_years, values_of
from survest._core.time.timeline import NAMED, Timeline
from survest._core.types import Array
from survest._core.words import quoted
from survest.exceptions import DataError, DataWarning, ReliabilityWarning

_FAR_YEARS = 100
_FAR_FROM_A_GUESS = 20


def _read(fitted: Timeline, frame: pd.DataFrame) -> Timeline:
    """Only the fit's own column, one that is called the year, or the index will do."""
    if fitted.year_label is None and fitted.year_source == NAMED:
        return Timeline(len(frame))
    found = find_years(frame, Naming(fitted.year_label, amounts=frame.columns))
    if found.years is None and fitted.years is not None and fitted.year_label is None:
        years = as_years(frame.index)  # a few rows do not look like a survey's years
        if years is not None and EARLIEST <= years.min() <= years.max() <= LATEST:
            return Timeline(len(frame), years)
    return found


def years_of(fitted: Timeline, frame: pd.DataFrame, is_optional: bool = False) -> Array | None:
    """The years of rows that can do without any, as a projection's can.

    A row without one among others is refused, unless a year `is_optional`, as for a model that does not follow time.
    """
    found = _read(fitted, frame)
    if is_optional and found.is_undated.any():
        template = "The year is missing in {rows:rows}, so these rows are stepped through with no dates."
        warn(DataWarning, "missing_year", template, rows=frame.index[found.is_undated])
        return None
    if found.years is not None:
        found.refuse_undated(frame)
    return found.years


def required_years(fitted: Timeline, frame: pd.DataFrame) -> Array:
    """The years of rows whose predictions depend on them."""
    found = _read(fitted, frame)
    found.refuse_undated(frame)
    if fitted.year_source == NAMED and found.year_label != fitted.year_label:
        raise missing_column(frame, fitted.year_label)
    if found.years is None:
        where = "its index" if fitted.year_label is None else quoted(fitted.year_label)
        raise DataError(f"The fit took its years from {where}, so X needs them too, in an index or a column.")
    return found.years


def is_on_calendar(fitted: Timeline, frame: pd.DataFrame) -> bool:
    """Whether the rows' years can be set against those of one fitted series. An index with no name may number rows."""
    return fitted.as_one_series().is_ordered and (
        fitted.year_label is not None or _read(fitted, frame).year_label is None
    )


def series_of(fitted: Timeline, frame: pd.DataFrame) -> Array:
    """Each row's series. It is -1 for one that was not fitted. Rows need not name their series if only one was."""
    if fitted.series_names is None:
        return np.zeros(len(frame), dtype=np.int64)
    columns = []
    for label in fitted.series_labels:
        if (values := values_of(frame, label)) is None:
            if len(fitted.series_names) == 1:
                return np.zeros(len(frame), dtype=np.int64)
            raise missing_column(frame, label, "series")
        columns.append(values)
    known = {tuple(names): number for number, names in enumerate(fitted.series_names)}
    return np.array([known.get(names, -1) for names in zip(*columns, strict=True)], dtype=np.int64)


def warn_if_far_in_time(years: Array, timeline: Timeline, remedy: str) -> None:
    """Warn of years so far from the fitted ones as to be something else. With none, rows count from 0."""
    fitted = timeline.in_row_order() if timeline.years is None else timeline.years[~timeline.is_undated]
    distances = np.maximum(fitted.min() - years, years - fitted.max())
    is_guessed = timeline.years is not None and timeline.year_label is None
    if distances.max() > (_FAR_FROM_A_GUESS if is_guessed else max(_FAR_YEARS, np.ptp(fitted))):
        source = " Those came from an index with no name, which may hold row numbers." if is_guessed else ""
        warn(
            ReliabilityWarning,
            "far_year",
            "The year {year} is far from those that were fitted, {first} to {last}, which say little of it.{source} "
            "{remedy}",
            year=years[distances.argmax()],
            first=fitted.min(),
            last=fitted.max(),
            source=source,
            remedy=remedy,
        )


def warn_if_several_series(timeline: Timeline, frame: pd.DataFrame, remedy: str) -> None:
    """Warn of a projection's rows that hold several of the fitted series, side by side in time."""
    if not timeline.series_labels or any(values_of(frame, label) is None for label in timeline.series_labels):
        return
    series = series_of(timeline, frame)
    years = years_of(timeline, frame)
    if years is not None and (np.diff(years) <= 0).any() and has_one_row_a_year(years, series) and np.ptp(series):
        names = " and ".join(map(quoted, timeline.series_labels))
        warn(
            DataWarning,
            "series_stepped_as_one",
            "These rows hold several series by {columns}, but are stepped through as one. {remedy}",
            columns=names,
            remedy=remedy,
        )
