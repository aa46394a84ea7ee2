"""The command's table: its columns, its years, and the rows that are used."""

import argparse
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survest._command.options import READING
from survest._core.inputs.frames import missing_column
from survest._core.inputs.values import numbers, refuse, refuse_uncalculated, whole_numbers
from survest._core.inputs.written_terms import s
from survest._core.notices import record_warnings
from survest._core.time.finding import Naming, find_years, is_called_year
from survest._core.types import Array
from survest._core.words import counted, listing
from survest.exceptions import DataError
from survest.tables import read_table
from survest.tables.columns.column import TextColumns
from survest.tables.spelling import as_name, plain_name, rough_number


def _free_name(name: str, taken: Iterable[str]) -> str:
    """The name; or if it could be mistaken for one that is taken, the name marked as survest's."""
    plain = set(map(plain_name, taken))
    marked = (f"{name} (survest {number})" for number in range(2, len(plain) + 2))
    return next(each for each in (name, f"{name} (survest)", *marked) if plain_name(each) not in plain)


class Table:
    """A file's rows, as they are chosen and left out.

    `frame` holds those that remain, with their years as numbers and with any columns that `add` made.
    """

    def __init__(
        self, arguments: argparse.Namespace, amounts: Collection[str | None], is_by_brood: bool = False
    ) -> None:
        """`amounts` name columns that cannot be the year. With `is_by_brood`, a brood year goes before any other."""
        options = {name: getattr(arguments, name) for name in READING if hasattr(arguments, name)}
        groups = [arguments.stock, arguments.species, *(arguments.factor or []), *dict(arguments.where)]
        as_text = TextColumns(arguments.as_text, [name for name in groups if name])
        with record_warnings() as notices:
            self.frame = read_table(arguments.file, as_text=as_text, **options)
        self.assumed = " ".join(str(note) for _, note in notices)
        self.frame.index = pd.RangeIndex(1, len(self.frame) + 1)
        self._as_read = self.frame.copy()
        self.n_rows = len(self.frame)
        self.left_out: list[tuple[str, int, list[str]]] = []  # each reason, with its count and any rows to name
        self.stock: str | None = None
        self._choose(arguments.where)
        self.year = self._find_year(arguments, {plain_name(name) for name in amounts if name}, is_by_brood)
        years = None if self.year is None else self.frame[self.year]
        if years is not None and years.is_unique and years.notna().all():
            self.frame.index = pd.Index(years.to_numpy(np.int64), name="year")

    def find(self, name: str, option: str) -> str:
        """The column of that name, or else the only one that differs in case, spaces, underscores and dots."""
        if name in self.frame:
            return name
        alike = [label for label in self.frame if plain_name(label) == plain_name(name)]
        alike = alike or [label for label in self.frame if re.fullmatch(rf"{re.escape(name)} \(\d+\)", label, re.I)]
        if len(alike) > 1:
            raise DataError(f"{option} {name} could be any of {listing(map(repr, alike))}. Give its exact name.")
        if not alike:
            raise missing_column(self.frame, name, option)
        return str(alike[0])

    def find_all(self, names: Iterable[str], option: str) -> list[str]:
        """`find` for each name."""
        return [self.find(name, option) for name in names]

    def find_terms(self, names: Iterable[str], option: str) -> list[Any]:
        """`find` for each name; but two that a comma joins, and that are no column's name, make a surface."""
        plain = set(map(plain_name, self.frame))
        parts = ([name] if plain_name(name) in plain else name.split(",") for name in names)
        found = [self.find_all(own, option) for own in parts]
        for own in (own for own in found if len(own) > 2):
            raise ValueError(f"{option} takes a column, or two with a comma between them; got {','.join(own)}.")
        return [own[0] if len(own) == 1 else s(*own) for own in found]

    def find_error(self, text: str | None, option: str) -> float | str | None:
        """An observation error: a number, or a column."""
        if text is None or (text not in self.frame and not np.isnan(rough_number(text))):
            return None if text is None else rough_number(text)
        if text.endswith("%"):
            raise ValueError(f"{option} is a fraction, such as 0.3 for 30%; got {text}.")
        return self.find(text, option)

    def _choose(self, conditions: Sequence[tuple[str, str]]) -> None:
        wanted: dict[str, list[str]] = {}
        for name, value in conditions:
            wanted.setdefault(self.find(name, "--where"), []).append(value)
        for label, values in wanted.items():
            is_kept = np.logical_or.reduce([self._has_value(label, value) for value in values])
            self.leave_out(~is_kept, f"whose {label} is not {' or '.join(values)}", is_named=False)

    def _has_value(self, label: str, value: str) -> Array:
        column = self.frame[label]
        refuse_uncalculated(column.to_numpy(dtype=object), self.frame.index, label)
        texts = column.map(as_name, na_action="ignore").astype(object).fillna("")
        is_equal = texts.isin([text for text in texts.unique() if rough_number(text) == rough_number(value)])
        is_equal |= column.isin([rough_number(value)])
        for is_match in (texts == value, texts.str.casefold() == value.casefold(), is_equal):
            if (is_match := is_match & (column.notna() | (value == ""))).any():
                return is_match.to_numpy()
        among = " of those that the other conditions keep" if self.left_out else ""
        raise DataError(
            f"--where matches no row{among}: {label!r} is never {value!r}. It has "
            f"{listing(map(repr, texts.unique()), 12)}."
        )

    def _find_year(self, arguments: argparse.Namespace, amounts: set[str], is_by_brood: bool) -> str | None:
        """The column of years, which is turned into whole numbers. Every model is then told it."""
        year = False if arguments.no_year else arguments.year and self.find(arguments.year, "--year")
        measured = [label for label in self.frame if plain_name(label) in amounts]
        self.timeline = find_years(self.frame, Naming(year, amounts=measured), is_by_brood)
        label, years = self.timeline.year_label, self.timeline.years
        if years is None:
            self.timeline.refuse_undated(self.frame)
            self.timeline.warn_of_years(self.frame.index)
            return None
        column = self.frame[label]
        is_unreadable = self.timeline.is_undated & column.notna().to_numpy()
        refuse(is_unreadable, self.frame.index, label, "value with no whole year", "Give each row its year.")
        self.timeline.warn_of_guesses()
        if not year and (others := [each for each in self.frame if is_called_year(each) and each != label]):
            print(f"The years are taken from {label!r}, and not from {others[0]!r}. --year names another column.")
        elif not year and str(label).casefold() != "year":
            print(f"The years are taken from {label!r}. --year names another column.")
        if column.dtype.kind not in "iuf":
            row = column.astype(str).str.len().where(column.notna()).argmax()
            print(f"In {label!r}, {column.iloc[row]} is taken as the year {years[row]:.0f}.")
        self.frame[label] = years
        return str(label)

    def required_year(self, option: str) -> str:
        """The column of years, or an error that names the option which needs one."""
        if self.year is None:
            if self.timeline.year_label is not None:
                whole_numbers(self.frame, self.timeline.year_label)  # it names the rows that hold no year
            raise DataError(f"{option} needs a column of years. Name it with --year.")
        return self.year

    def keep_years(self, span: Sequence[int] | None) -> None:
        """Keep only the rows within --years."""
        if span is not None:
            years = self.frame[self.required_year("--years")]
            is_outside = (years < span[0]) | (years > span[1])
            if not (years.notna() & ~is_outside).any():
                there = f"{years.min():.0f} to {years.max():.0f}"
                raise DataError(f"--years {span[0]} {span[1]} keeps no row. The years run from {there}.")
            self.leave_out(is_outside.to_numpy(), f"outside {span[0]} to {span[1]}", is_named=False)

    def names_of(self, is_chosen: Array) -> list[str]:
        """Some rows' stocks and years, or else their numbers."""
        rows = self.frame[is_chosen]
        names = [f"row {label}" for label in rows.index]
        if self.year is not None:
            names = [
                name if pd.isna(year) else f"{year:.0f}" for name, year in zip(names, rows[self.year], strict=True)
            ]
        if self.stock is None:
            return names
        return [
            name if pd.isna(stock) else f"{stock} {name}" for stock, name in zip(rows[self.stock], names, strict=True)
        ]

    def leave_out(self, is_out: Array, reason: str, is_named: bool = True) -> None:
        """Drop some rows, and keep a record of why."""
        if is_out.any():
            self.left_out.append((reason, int(is_out.sum()), self.names_of(is_out) if is_named else []))
            self.frame = self.frame[~is_out]
            self._as_read = self._as_read[~is_out]

    def add(self, name: str, values: Array) -> str:
        """Add a column after the others, and give its label, which is none of the user's."""
        label = _free_name(name, self.frame.columns)
        self.frame = self.frame.assign(**{label: values})
        return label

    def as_sheet(self, results: Mapping[str, Array]) -> pd.DataFrame:
        """The rows that remain, as they were read. Then come the columns that were added, and these `results`."""
        sheet = self._as_read.reset_index(drop=True)
        added = [(label, self.frame[label].to_numpy()) for label in self.frame.columns[sheet.shape[1] :]]
        added += results.items()
        if self.year is not None and not sheet[self.year].dropna().isin(self.frame[self.year]).all():
            added.append(("year", self.frame[self.year].to_numpy()))
        for name, values in added:
            sheet[_free_name(name, sheet.columns)] = values
        return sheet

    def left_out_in_words(self, most: int) -> list[str]:
        """A sentence for each reason, which names up to `most` rows."""
        return [
            f"Left out {counted(count, 'row')} {reason}{': ' if names else ''}{listing(names, most)}."
            for reason, count, names in self.left_out
        ]

    def finish(self) -> pd.DataFrame:
        """The rows to analyse, whose number is printed."""
        if not len(self.frame):
            raise DataError(" ".join(["No row is left.", *self.left_out_in_words(8)]))
        print(f"Using {len(self.frame):,} of the {self.n_rows:,} rows.", *self.left_out_in_words(8), sep="\n")
        if self.year is not None and self.frame[self.year].notna().all():
            self.frame = self.frame.astype({self.year: np.int64})
        return self.frame


def log_abundance(frame: pd.DataFrame, label: str, is_log: bool) -> pd.Series:
    """A column's natural log, or with `is_log` the column itself."""
    values = numbers(frame, label)
    if not is_log:
        remedy = "Those have no log. If the column holds logs already, pass --logs; or else leave those rows out."
        refuse(values <= 0, frame.index, label, "value <= 0", remedy)
    return pd.Series(values if is_log else np.log(values), index=frame.index)
