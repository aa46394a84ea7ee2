"""From a column's cells to numbers, however they are spelt."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survest._core.notices import listing
from survest.exceptions import DataError

MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>"})
# These are missing only among numbers.
_PLACEHOLDERS = frozenset({".", "-", "--", "–", "—", "na", "None"})
_TRUTHS = {"true": True, "false": False}
_SPACES = " '’\u00a0\u202f\u2009"
_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
_PLAIN = str.maketrans({"−": "-"} | dict.fromkeys(_SPACES))


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}([{group}{_SPACES}][0-9]{{3}})+"
    return re.compile(rf"[-+−]?((({whole})([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+−]?[0-9]+)?|[Ii]nf)")


# By decimal mark.
_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_OTHER = {".": ",", ",": "."}


class Column(NamedTuple):
    """A column's name and cells, with each cell's line. A missing cell is ""."""

    name: str
    cells: list[Any]
    lines: Sequence[int]

    def where(self, cell: Any) -> str:
        """A cell, for a message."""
        return f"{cell!r} in {self.name!r} (line {self.lines[self.cells.index(cell)]})"


def is_number(cell: Any) -> bool:
    """Whether a cell is a number with either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_word(cell: Any) -> bool:
    """Whether a cell is text, and does not stand for a number or for its absence."""
    return isinstance(cell, str) and cell not in MISSING and cell not in _PLACEHOLDERS and not is_number(cell)


class _Marks(NamedTuple):
    """What a column's numbers show of their decimal mark."""

    sure: dict[str, str]  # for each mark, a cell that can have no other
    unsure: dict[str, str]  # for each mark, a cell such as 1,234, in which it may separate thousands


def _is_numeric(column: Column) -> bool:
    return sum(map(is_number, column.cells)) > sum(map(is_word, column.cells))


def _marks(column: Column) -> _Marks:
    found = _Marks({}, {})
    for cell in dict.fromkeys(column.cells):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            fitting = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(fitting) == 1:
                found.sure.setdefault(fitting[0], cell)
            elif fitting:
                found.unsure.setdefault("." if "." in cell else ",", cell)
    return found


def _decimal_mark(column: Column, own: _Marks, elsewhere: set[str]) -> str:
    """A column's own numbers decide. Where they cannot, the other columns may confirm the plain reading."""
    if len(own.sure) == 2:
        raise DataError(
            f"Decimal points and decimal commas are mixed: {column.where(own.sure['.'])}, but "
            f"{column.where(own.sure[','])}. Correct one of them."
        )
    if own.sure:
        return next(iter(own.sure))
    for mark, cell in own.unsure.items():
        if len(own.unsure) == 2 or (elsewhere or {"."}) != {mark}:
            raise DataError(
                f"{column.where(cell)} is ambiguous: {mark!r} may separate thousands, or be a decimal mark. Say which, "
                f"with thousands={mark!r} or decimal={mark!r}."
            )
    return next(iter(own.unsure), ".")


def _value(cell: Any, mark: str) -> Any:
    if not isinstance(cell, str):
        return cell
    if cell == "" or cell in _PLACEHOLDERS:
        return np.nan
    if not _NUMBER[mark].fullmatch(cell):
        return cell
    plain = cell.translate(_PLAIN).replace(_OTHER[mark], "").replace(mark, ".")
    return int(plain) if _WHOLE.fullmatch(plain) else float(plain)


def _numbers(column: Column, mark: str) -> pd.Series:
    """A stray word stays as it is, so that a model that reads the column can name it."""
    series = pd.Series([_value(cell, mark) for cell in column.cells])
    # A workbook holds every number as a float.
    is_whole = all(isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 for cell in column.cells)
    return series.astype(np.int64) if is_whole else series


def _others(column: Column) -> pd.Series:
    present = [cell for cell in column.cells if cell != ""]
    if present and all(isinstance(cell, datetime.date) for cell in present):
        return pd.to_datetime(pd.Series([cell or None for cell in column.cells]))
    if present and all(str(cell).casefold() in _TRUTHS for cell in present):
        return pd.Series([_TRUTHS.get(str(cell).casefold(), np.nan) for cell in column.cells])
    names = (int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in column.cells)
    return pd.Series([np.nan if name == "" else str(name) for name in names])


def given_mark(decimal: str | None, thousands: str | None) -> str | None:
    """The decimal mark that the arguments settle."""
    if decimal not in (None, ".", ",") or thousands not in (None, ".", ",", *_SPACES):
        raise ValueError(f"decimal and thousands must each be '.' or ','; got {decimal!r} and {thousands!r}.")
    if decimal is not None and decimal == thousands:
        raise ValueError(f"decimal and thousands cannot both be {decimal!r}.")
    return decimal or _OTHER.get(thousands or "")


def make_table(columns: Sequence[Column], mark: str | None, assumed: list[str]) -> pd.DataFrame:
    """The table. `mark` is the decimal mark, if it is known."""
    marks = {column.name: _marks(column) for column in columns if _is_numeric(column)}
    shown = {each for own in marks.values() for each in own.sure}
    table = {}
    with_commas = []
    grouped = []
    for column in columns:
        if column.name not in marks:
            table[column.name] = _others(column)
            continue
        own = marks[column.name]
        chosen = mark or _decimal_mark(column, own, shown)
        table[column.name] = _numbers(column, chosen)
        if mark is None and chosen == ",":
            with_commas.append(repr(column.name))
        if mark is None and _OTHER[chosen] in own.unsure:
            grouped.append(column.where(own.unsure[_OTHER[chosen]]))
        if gaps := sorted(_PLACEHOLDERS.intersection(column.cells)):
            assumed.append(f"{column.where(gaps[0])} is a missing value")
    if with_commas:
        assumed.append(f"commas are decimal marks in {listing(with_commas, 4)} (if not, set decimal=)")
    if grouped:
        assumed.append(f"{listing(grouped, 2)} has a thousands separator, as the rest of its column shows")
    return pd.DataFrame(table)
