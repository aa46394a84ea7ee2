"""Deciding a table's years and series. Nothing else in survest looks for them.

What the user named wins, and False says that there is none. Next comes a column that is called the year, or a stock.
Last comes a guess from values, which is recorded as one. A column that the model measures is taken for nothing else,
unless it is called the year.
"""

import contextlib
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survest._core.inputs.frames import find_column, is_false, with_index_column
from survest._core.inputs.values import yearly_periods
from survest._core.time.arithmetic import are_far_out, count_distinct, has_one_row_a_year, numbered, year_step
from survest._core.time.timeline import EVIDENT, GUESSED, NAMED, Timeline
from survest._core.types import Array, Column

_YEAR_NAME = re.compile(
    r"(?P<brood>(?-i:BY|YC)|(brood|cohort)[ _.]?(year|yr)([ _.]?class)?|(year|yr)[ _.]?class)"
    r"|(?P<other>(spawn(ing)?|return|run|survey|sampl(e|ing)|calendar|entry|release)[ _.]?(year|yr))"
    r"|year|yr\.?|jahr|ann[ée]e|año",
    re.IGNORECASE,
)
_PLACE_NAME = re.compile(
    r"((?P<stock>stock|site|population|pop|river|stream|creek|lake|pond|tank|station|reef|plot|herd|colony)"
    r"|species|region|area|basin|watershed|catchment|district|ocean|sea)([ _.]?(id|name|code))?",
    re.IGNORECASE,
)
_CODE_NAME = re.compile(r"(.*[ _.])?(id|code)", re.IGNORECASE)
_TIME_NAME = re.compile(r"t|time|step|period|generation|season|quarter|month|week|day|date", re.IGNORECASE)
# Such as 1990/91, 1990-07-01, or 1990* with a footnote.
_YEAR_TEXT = r"^\s*(\d{4})(?:[/-]\d\d|[/-]\d{4}|[/-]\d\d?[/-]\d\d?(?:[ T][\d:.]+)?| ?[*†‡¹²³a-z()]{1,3})\s*$"
EARLIEST = 1800
LATEST = 2200
# Of the years from the first to the last. Measurements that happen to lie near 2000 leave more of them out.
_LEAST_FILLED = 0.6
_MOST_GROUPINGS = 12  # pairs of them are tried


class Naming(NamedTuple):
    """What a model's arguments say of a table."""

    year: Any = None  # a column; False for none; None to look for it
    series: Any = None
    amounts: Collection[Column] = ()  # the labels of the columns that it takes as measurements
    groups: Collection[Column] = ()  # and of those that it takes as levels
    series_argument: str = ""

    def by_label(self) -> "Naming":
        """The naming without positions, for a model that sees other columns than the table's."""
        year, series = (None if type(each) is int else each for each in (self.year, self.series))
        return self._replace(year=year, series=series)

    @classmethod
    def shared(cls, namings: Iterable["Naming"]) -> "Naming":
        """One naming for several models of a table. It has what any of them names or looks for, in any order."""
        years, series, amounts, groups, _ = zip(*namings, strict=True)
        year, stock = (
            min(each, key=lambda given: (is_false(given), given is None, str(given))) for each in (years, series)
        )
        return cls(year, stock, set().union(*amounts), set().union(*groups))


def is_called_year(label: Column) -> bool:
    """Whether a column's name is "year", "brood_year" or the like."""
    return _YEAR_NAME.fullmatch(str(label)) is not None


def is_called_place(label: Column) -> bool:
    """Whether a column's name is that of a stock, a species, a site or a region."""
    return _PLACE_NAME.fullmatch(str(label)) is not None


def _is_called(pattern: re.Pattern[str], kind: str, label: Column) -> bool:
    return (found := pattern.fullmatch(str(label))) is not None and found[kind] is not None


def _as_numbers(values: pd.Series | pd.Index) -> Array:
    """Numbers as they are, and the years of dates, periods and texts such as "1990/91". Anything else is NaN."""
    if values.dtype.kind in "iuf":
        return values.to_numpy(dtype=float, na_value=np.nan)
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values).year.to_numpy(dtype=float)
    if (periods := yearly_periods(values)) is not None:
        return periods
    codes, levels = pd.factorize(np.array([str(cell) for cell in values], dtype=object))
    texts = pd.Series(levels, dtype=object).str.replace(_YEAR_TEXT, r"\1", regex=True)
    return pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)[codes]


def as_years(values: pd.Series | pd.Index) -> Array | None:
    """Whole years, with NaN for a cell that holds none; or None if most do not. Mid-years, such as 1990.5, will do."""
    if values.dtype == np.int64:
        return values.to_numpy(copy=True)
    numbers = _as_numbers(values)
    numbers = np.where(np.abs(numbers) < 1e15, numbers, np.nan)
    parts = np.sort(numbers[~np.isnan(numbers)] % 1)
    is_year = np.abs(numbers % 1 - parts[len(parts) // 2]) < 1e-6 if len(parts) else False
    if 2 * np.sum(is_year) <= values.notna().sum():
        return None
    return np.floor(numbers).astype(np.int64) if np.all(is_year) else np.where(is_year, np.floor(numbers), np.nan)


def evident_years(values: pd.Series | pd.Index) -> Array | None:
    """The years of a column that has no telling name, if but for slips it holds most of some run of calendar years."""
    years = as_years(values)
    if years is None or not EARLIEST <= np.sort(years)[np.sum(years == years) // 2] <= LATEST:
        return None
    if values.dtype.kind in "MO" and pd.Series(values.astype(str)).groupby(years).nunique().median() > 1:
        return None  # several dates in a year are a finer scale of time, which the year alone would misstate
    run = np.unique(years[(years == years) & ~are_far_out(years)]).astype(np.int64)
    step = min(year_step(run), 2)
    return years if len(run) > 1 and len(run) * step >= _LEAST_FILLED * (np.ptp(run) + step) else None


def values_of(frame: pd.DataFrame, label: Column) -> pd.Series | pd.Index | None:
    """A column, or else a level of the index."""
    if label is None:
        return None
    if label in frame.columns:
        return frame[label]
    return frame.index.get_level_values(label) if label in frame.index.names else None


def _named(frame: pd.DataFrame, column: Any) -> Column:
    """The label that an argument names. If it names none, the family's own check says so."""
    if isinstance(column, str):
        return column if column in frame.columns or column in frame.index.names else None
    with contextlib.suppress(ValueError, TypeError):
        return find_column(frame, column, "year")
    return None


def _unmeasured(frame: pd.DataFrame, amounts: Collection[Column]) -> Iterator[tuple[Column, pd.Series | pd.Index]]:
    """The other columns, and then the levels of the index. One with no name has a label of None."""
    yield from ((label, frame[label]) for label in frame.columns.tolist() if label not in amounts)
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.start >= EARLIEST:  # else it numbers the rows
        names = enumerate(frame.index.names)
        yield from ((name, frame.index.get_level_values(k)) for k, name in names if name not in amounts)


def find_years(frame: pd.DataFrame, naming: Naming, prefers_brood: bool | None = None) -> Timeline:
    """A timeline of the years alone. Of several columns that are called the year, `prefers_brood` may choose one."""
    if is_false(naming.year):
        return Timeline(len(frame), year_source=NAMED)
    if (label := _named(frame, naming.year)) is not None:
        return Timeline(len(frame), as_years(values_of(frame, label)), label, NAMED)
    if called := list(filter(is_called_year, [*frame.columns.tolist(), *frame.index.names])):
        called = [label for label in called if not _is_called(_YEAR_NAME, "other", label)] or called
        called.sort(key=lambda label: _is_called(_YEAR_NAME, "brood", label) != prefers_brood)
        found = [(label, years) for label in called if (years := as_years(values_of(frame, label))) is not None]
        if not found:
            return Timeline(len(frame), None, called[0])
        label, years = found[0]
        # A year of return that is always so long after the brood's orders and groups the rows alike.
        is_disputed = any(pd.Series(other - years).nunique() > 1 for _, other in found[1:])
        return Timeline(len(frame), years, label, GUESSED if is_disputed else EVIDENT)
    for label, values in _unmeasured(frame, naming.amounts):
        if (years := evident_years(values)) is not None:
            is_date = values.dtype.kind == "M" or yearly_periods(values) is not None
            return Timeline(len(frame), years, label, EVIDENT if is_date else GUESSED)
    return Timeline(len(frame))


def _codes(values: pd.Series | pd.Index) -> Array:
    return pd.factorize(values.to_numpy(dtype=object), sort=True, use_na_sentinel=False)[0]


def _find_groupings(frame: pd.DataFrame, naming: Naming, timeline: Timeline) -> dict[Column, Array]:
    """The columns that may name stocks or places. One of numbers does so only by its name, or as the model's groups."""
    labels = [*frame.columns.tolist(), *frame.index.names]
    passed = {each for each in labels if is_called_year(each) or _TIME_NAME.fullmatch(str(each))}
    if timeline.years is not None and not timeline.shares_years:  # no other column could tell a year's rows apart
        passed.update(each for each in labels if not is_called_place(each))
    found = {}
    for label, values in _unmeasured(frame, {None, timeline.year_label, *passed, *naming.amounts}):
        has_names = values.dtype.kind == "O" or label in naming.groups or _is_called(_PLACE_NAME, "stock", label)
        if has_names or ((is_called_place(label) or _CODE_NAME.fullmatch(str(label))) and as_years(values) is not None):
            with contextlib.suppress(TypeError):  # a column that no model uses may hold anything
                codes = _codes(values)
                if 0 < codes.max() < len(codes) // 2:
                    found[label] = codes
    return found


def places_of(timeline: Timeline) -> dict[Column, Array]:
    """The groupings that are called stocks, species, sites or regions."""
    return {label: codes for label, codes in (timeline.groupings or {}).items() if is_called_place(label)}


def _choose_series(timeline: Timeline) -> list[Column]:
    """The grouping, or else the pair of them, that tells each year's rows apart; or else one that is called a stock."""
    years = (dated := timeline.dated()).years
    groupings = dated.groupings or {}
    called = [label for label in groupings if _is_called(_PLACE_NAME, "stock", label)]
    if years is not None and not timeline.shares_years:  # only stocks that take turns, as odd and even pinks do
        return [
            each for each in called if count_distinct(groupings[each], years % 2) == count_distinct(years % 2) == 2
        ][:1]
    likeliest = sorted(groupings, key=lambda label: (label not in called, groupings[label].max()))[:_MOST_GROUPINGS]
    for labels in itertools.chain(zip(likeliest), itertools.combinations(likeliest, 2)) if years is not None else ():
        series = numbered(*(groupings[label] for label in labels))
        if series.max() < len(series) // 2 and has_one_row_a_year(years, series):  # type: ignore[arg-type]
            return list(labels)
    return likeliest[:1] if called else []


def with_series_chosen(timeline: Timeline, groups: Collection[Column] = ()) -> Timeline:
    """The timeline, with the series that suit its years, unless the user named them. `groups` are the model's own."""
    if timeline.series_source == NAMED or not timeline.groupings:
        return timeline
    labels = _choose_series(timeline)
    numbers = numbered(*(timeline.groupings[label] for label in labels)) if labels else None
    source = EVIDENT if all(is_called_place(label) or label in groups for label in labels) else GUESSED
    return replace(timeline, series_numbers=numbers, series_labels=tuple(labels), series_source=source)


def find_timeline(frame: pd.DataFrame, naming: Naming) -> Timeline:
    """Decide the table's years and series. This neither warns nor refuses: the code that uses the timeline does."""
    timeline = find_years(frame, naming)
    if is_false(naming.series):
        return replace(timeline, series_source=NAMED)
    groupings = _find_groupings(frame, naming, timeline)
    timeline = replace(timeline, groupings=groupings, series_argument=naming.series_argument)
    if (label := _named(frame, naming.series)) is not None:
        numbers = _codes(values_of(frame, label))
        timeline = replace(timeline, series_numbers=numbers, series_labels=(label,), series_source=NAMED)
    timeline = with_series_chosen(timeline, naming.groups)
    if timeline.series_numbers is None:
        return timeline
    firsts = np.unique(timeline.series_numbers, return_index=True)[1]
    names = [np.asarray(values_of(frame, label), dtype=object)[firsts] for label in timeline.series_labels]
    return replace(timeline, series_names=np.column_stack(names))


def year_table(frame: pd.DataFrame, year: Any, amounts: Collection[Column] = ()) -> tuple[pd.DataFrame, Column]:
    """A table with its years in a column, and that column's label, for a function whose `year` defaults to "year"."""
    is_default = isinstance(year, str) and year == "year" and values_of(frame, year) is None
    timeline = find_years(frame, Naming(amounts=amounts)) if is_default else Timeline(len(frame))
    if timeline.years is None:
        year = find_column(with_index_column(frame, year), year, "year")
        timeline = find_years(frame, Naming(year))
    timeline.refuse_undated(frame)
    timeline.warn_of_guesses()
    if year not in frame.columns or not (frame[year].dtype.kind in "iuf" and (frame[year] == timeline.years).all()):
        frame = frame.copy()
        frame[year] = timeline.years
    return frame, year
