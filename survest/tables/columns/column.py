"""One column's cells, and what the user has said of how to read them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survest._core.types import Array
from survest.tables.grid import Row
from survest.tables.spelling import OTHER_MARK, SPACES, plain_name, rough_number


class Column(NamedTuple):
    """A column's name, its distinct cells in the order that they come, and each row's place among those."""

    name: str
    cells: list[Any]
    places: Array
    lines: Sequence[int]
    place: int  # among the file's columns

    @classmethod
    def of(cls, name: str, rows: Sequence[Row], place: int) -> "Column":
        """The column at a place in these rows."""
        cells = (row.at(place) for row in rows)
        known: dict[tuple[bool, Any], int] = {}  # True equals 1.0, so truth values are kept apart
        places = [known.setdefault((isinstance(cell, bool), cell), len(known)) for cell in cells]
        return cls(
            name, [cell for _, cell in known], np.array(places, dtype=np.intp), [row.line for row in rows], place
        )

    def line_of(self, cell: Any) -> int:
        """The first line that holds a cell."""
        return self.lines[(self.places == self.cells.index(cell)).argmax()]

    def where(self, cell: Any) -> str:
        """A cell, for a message."""
        return f"{cell!r} in {self.name!r} (line {self.line_of(cell)})"

    def spread(self, values: pd.Series) -> pd.Series:
        """Each row's value, from those of the distinct cells."""
        return pd.Series(values.array.take(self.places), dtype=values.dtype, copy=False)


class TextColumns(NamedTuple):
    """The command's form of `as_text`. Its options also say which columns name stocks or groups."""

    kept: Collection[str]
    named: Collection[str]


class Reading(NamedTuple):
    """What is known of the file before its cells are read."""

    mark: str | None  # the decimal mark, if it was given
    separator: str | None  # None for a workbook
    codes: frozenset[str]  # that the user gave for a missing value
    values: list[float]  # those of them that are numbers
    kept: dict[str, str]  # the columns to keep as text, by their plain names
    named: frozenset[str]  # the plain names of those that name stocks or groups
    source: bytes = b""  # a text file's, in UTF-8

    def is_kept(self, name: str) -> bool:
        """Whether the user wants a column as it is written."""
        return plain_name(name) in self.kept


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Collection) and not isinstance(given, str) else [given]


def reading_of(decimal: str | None, thousands: str | None, na_values: Any, as_text: Any) -> Reading:
    """The arguments, checked."""
    if decimal not in (None, ".", ",") or thousands not in (None, ".", ",", *SPACES):
        raise ValueError(f"decimal and thousands must each be '.' or ','; got {decimal!r} and {thousands!r}.")
    if decimal is not None and decimal == thousands:
        raise ValueError(f"decimal and thousands cannot both be {decimal!r}.")
    if isinstance(na_values, Mapping):
        raise TypeError("na_values must be a list of codes for every column, and not a dict.")
    kept, named = as_text if isinstance(as_text, TextColumns) else (_listed(as_text), ())
    if not all(isinstance(name, str) for name in kept):
        raise TypeError(f"as_text must be a column's name, or a list of names; got {as_text!r}.")
    codes = [str(code) for code in _listed(na_values)]
    return Reading(
        decimal or OTHER_MARK.get(thousands or ""),
        None,
        frozenset(codes),
        [value for value in map(rough_number, codes) if not np.isnan(value)],
        {plain_name(name): name for name in kept},
        frozenset(map(plain_name, named)),
    )
