"""The record of what a table is: each row's year and series, and how those were decided. `finding` makes it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from survest._core.inputs.frames import column_name
from survest._core.inputs.values import refuse, refuse_repeated_years, whole_numbers
from survest._core.notices import warn
from survest._core.saving.storage import record
from survest._core.time.arithmetic import (
    are_far_out,
    count_distinct,
    count_missing,
    has_one_row_a_year,
    repeated_years,
    year_step,
)
from survest._core.types import Array, Column
from survest._core.words import argument, counted, quoted
from survest.exceptions import DataWarning

# How a thing was decided: by the user's argument, by a column's name or type, or by a guess from its values.
NAMED = "named"
EVIDENT = "evident"
GUESSED = "guessed"
MOST_SLIPS = 0.1  # of the rows. Where more repeat a year, they are replicates
NEEDS_YEARS = "use_residuals=True needs ar1=True, and year= to say how far each row is from the fitted years."
SPLITTER_NEEDS_YEARS = "needs years: name their column with year=, or pass groups=."


@record("timeline")
class Timeline:
    """What was decided about a table. `years` are whole numbers, but NaN where a row has none."""

    n_rows: int
    years: Array | None = None
    year_label: Column = None  # of the column or the index level, even if it turned out to hold no years
    year_source: str = EVIDENT
    series_numbers: Array | None = None  # from 0
    series_labels: tuple[Column, ...] = ()
    series_names: Array | None = None  # (series, labels)
    series_source: str = EVIDENT
    series_argument: str = ""  # by which the model names its series, if it can
    groupings: dict[Column, Array] | None = None  # the columns that may name stocks or places, numbered

    @property
    def series(self) -> Array | None:
        if self.series_names is None:
            return None
        names = (own[0] if len(own) == 1 else tuple(own) for own in self.series_names)
        return np.fromiter(names, object)[self.series_numbers]

    @property
    def step(self) -> int:
        dated = self.dated()
        return 1 if dated.years is None else year_step(dated.years, dated.series_numbers)

    @property
    def is_undated(self) -> Array:
        """Which rows lack the year that the others have."""
        return np.zeros(self.n_rows, dtype=bool) if self.years is None else self.years != self.years

    @property
    def is_ordered(self) -> bool:
        """Whether each row has its own year within its series."""
        years = self.years
        return years is not None and years.dtype.kind == "i" and has_one_row_a_year(years, self.series_numbers)

    @property
    def shares_years(self) -> bool:
        """Whether some year has several rows."""
        return self.years is not None and not has_one_row_a_year(self.years[~self.is_undated], None)

    def series_or_zeros(self) -> Array:
        """Each row's series, where a table with none is one series."""
        return np.zeros(self.n_rows, dtype=np.int64) if self.series_numbers is None else self.series_numbers

    def in_row_order(self) -> Array:
        """Years for rows that are taken as successive within each series."""
        if self.series_numbers is None:
            return np.arange(self.n_rows)
        return pd.Series(self.series_numbers).groupby(self.series_numbers).cumcount().to_numpy()

    def as_one_series(self) -> "Timeline":
        """The timeline as a model of one series sees it."""
        return Timeline(self.n_rows, self.years, self.year_label, self.year_source)

    def take(self, rows: Array) -> "Timeline":
        """The timeline of some of the rows, such as a fold's."""
        years, series = (None if each is None else each[rows] for each in (self.years, self.series_numbers))
        if years is not None and years.dtype.kind == "f" and np.ptp(np.isnan(years).astype(int)) == 0:
            years = None if np.isnan(years[0]) else years.astype(np.int64)  # none has a year, or all have
        groupings = self.groupings and {label: codes[rows] for label, codes in self.groupings.items()}
        return replace(self, n_rows=len(rows), years=years, series_numbers=series, groupings=groupings)

    def dated(self) -> "Timeline":
        """The timeline of the rows that have a year."""
        return (
            self if self.years is None or self.years.dtype.kind == "i" else self.take(np.flatnonzero(~self.is_undated))
        )

    def without_repeats(self) -> "Timeline":
        """The timeline with no year in the few rows that repeat one in their stock, so that the rest can be ordered."""
        if self.years is None or self.series_numbers is None or self.is_ordered:
            return self
        is_repeated = repeated_years(self.series_numbers, self.years)
        if not 0 < is_repeated.mean() <= MOST_SLIPS:
            return self
        return replace(self, years=np.where(is_repeated, np.nan, self.years))

    def warn_of_years(self, index: pd.Index) -> None:
        """Name the rows whose year is blank, unreadable, wild or repeated, and those whose series is blank."""
        if self.series_names is not None and (is_blank := pd.isna(self.series_names).any(axis=1)).any():
            template = "{columns:names} is missing in {rows:rows}, which count as a series of their own. Fill it in."
            warn(
                DataWarning,
                "missing_series",
                template,
                columns=self.series_labels,
                rows=index[is_blank[self.series_numbers]],
            )
        where = "The index" if self.year_label is None else quoted(self.year_label)
        if self.years is None:
            if self.year_label is not None:
                template = "{where} does not hold whole years, so the table has none. Correct it, or pass {year=False}."
                warn(DataWarning, "unreadable_years", template, where=where)
            return
        if self.years.dtype.kind == "f":
            warn(
                DataWarning,
                "missing_year",
                "{where} is missing, or is no whole year, in {rows:rows}. Tests and diagnostics leave out a row that "
                "has no year, and cross-validation holds it out alone. Give each row its year.",
                where=where,
                rows=index[self.is_undated],
            )
        if (is_repeated := self.without_repeats().is_undated & ~self.is_undated).any():
            template = (
                "{where} has a year twice in one series ({rows:rows}), so tests leave those rows out. "
                "Give each row its year."
            )
            warn(DataWarning, "repeated_years", template, where=where, rows=index[is_repeated])
        if (is_wild := are_far_out(self.years)).any():
            warn(
                DataWarning,
                "wild_year",
                "{where} holds {years:list} ({rows:rows}), far from its other years, and that is taken as it stands. "
                "Correct it if it is a slip or a code for a gap.",
                where=where,
                years=np.unique(self.years[is_wild]).astype(int),
                rows=index[is_wild],
            )

    def warn_of_guesses(self, unless_row_order: bool = False) -> None:
        """For a result that depends on the years and the series: warn of either that was guessed.

        `unless_row_order` is for one that would take the rows as successive anyway, so that such years change nothing.
        """
        if self.year_source == GUESSED and not (unless_row_order and self._follows_row_order()):
            remedy = argument("year", self.year_label)
            if self.year_label is None:
                remedy = "X.rename_axis('year')"
            warn(
                DataWarning,
                "guessed_years",
                "The years are a guess, from {where}, and this result depends on them. If that is right, pass "
                "{remedy}. If not, name their column with {year=}, or pass {year=False}.",
                where="the index" if self.year_label is None else repr(self.year_label),
                remedy=remedy,
            )
        if self.series_source == GUESSED:
            remedy = "If that is right, give them in one column called 'stock'. If not, leave that out of the table."
            if self.series_argument:
                remedy = (
                    f"If that is right, name them, in one column, with {argument(self.series_argument)}. If not, "
                    f"pass {argument(self.series_argument, False)}."
                )
            warn(
                DataWarning,
                "guessed_series",
                "The stocks or sites are a guess, from {columns:names}, and this result depends on them. {remedy}",
                columns=self.series_labels,
                remedy=remedy,
            )

    def _follows_row_order(self) -> bool:
        series = self.series_or_zeros()
        return count_distinct(self.years - self.step * self.in_row_order(), series) == count_distinct(series)

    def refuse_undated(self, frame: pd.DataFrame) -> None:
        """Raise an error if any row lacks its year."""
        is_unreadable = self.years is None and self.year_label is not None and self.year_source == NAMED
        if is_unreadable or self.is_undated.any():
            if self.year_label in frame.columns and (is_unreadable or frame[self.year_label].dtype.kind == "f"):
                whole_numbers(frame, self.year_label)  # its error gives the cause
            label = "the index" if self.year_label is None else self.year_label
            remedy = "Give each row its year."
            refuse(self.is_undated | is_unreadable, frame.index, label, "missing or unreadable value", remedy)

    def refuses_repeats(self, is_dated: bool) -> bool:
        """Whether a year that comes twice is an error: if it was named, or the model uses the dates themselves."""
        return self.year_source == NAMED or (is_dated and self.year_source == EVIDENT)

    def years_to_follow(self, frame: pd.DataFrame, role: str = "", hint: str = "", *, is_dated: bool = False) -> Array:
        """The years for a model that links one row to the next. Without any, a series' rows are successive.

        So they are, with a warning, if years that the user did not name come twice in a series, which `role` names.
        A model that `is_dated` uses the years themselves, and not only their order, so it refuses those too.
        """
        self.refuse_undated(frame)
        if self.years is None:
            return self.in_row_order()
        if self.is_ordered:
            self.warn_of_guesses(unless_row_order=not is_dated)
            return self.years
        if self.refuses_repeats(is_dated):
            label = "year" if self.year_label is None else self.year_label
            refuse_repeated_years(self.years, self.series_numbers, frame.index, label, role, hint)
        warn(
            DataWarning,
            "repeated_years",
            "{where} has a year in several rows, so the rows are taken as successive, in their own order. If they are "
            "not, give each its own year.",
            where="The index" if self.year_label is None else quoted(self.year_label),
        )
        return self.in_row_order()

    def undated_in_words(self) -> str:
        """A sentence that says which rows a test left out for lack of a year; or "" if there are none."""
        count = int(self.is_undated.sum())
        return f"The test leaves out {counted(count, 'row')} with no year, or a repeated one." if count else ""

    def in_words(self) -> str:
        """What was found, as sentences; "" if there are neither years nor series."""
        dated = self.dated()
        series = ""
        if self.series_numbers is not None and (count := len(np.unique(self.series_numbers))) > 1:
            series = f"{count} series by {' and '.join(map(column_name, self.series_labels))}"
        if dated.years is None:
            return series and f"No years, and {series}."
        parts = [f"Years {dated.years.min()} to {dated.years.max()}"]
        if self.year_label is not None:
            parts.append(f"from {column_name(self.year_label)}")
        found = ", ".join([*parts, f"in {series}"] if series else parts)
        undated = f" The year is missing in {counted(self.n_rows - dated.n_rows, 'row')}." if dated is not self else ""
        if not dated.is_ordered:
            return f"{found}. Some have several rows.{undated}"
        n_missing = count_missing(dated.years, dated.series_or_zeros())
        step = f" A step is {self.step} years." if self.step > 1 else ""
        missing = counted(n_missing, "step" if step else "year") if n_missing else "none"
        return f"{found}, with {missing} missing.{step}{undated}"
