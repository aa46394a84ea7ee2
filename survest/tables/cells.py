"""From the columns' cells to a table: which are numbers, how those are spelt, and which are codes."""

import datetime
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survest._core.types import Array
from survest._core.words import argument, listing
from survest.exceptions import DataError
from survest.tables import spelling
from survest.tables.spelling import ERRORS, MISSING, NUMBER, OTHER_MARK, PLACEHOLDERS, SPACES, is_number, is_word

_SAMPLE_CELLS = 2000
_TRUTHS = {"true": True, "false": False}
_PADDED = re.compile(r"0[0-9]+")
_LIKE_A_POWER = re.compile(r"[0-9]{2,}E[0-9]+")  # such as the ICES rectangle 37E5
# A float holds 15 digits.
_LONG_DIGITS = re.compile(r"[0-9]{16,}")
_CALENDAR_NAME = re.compile(
    r"(.*[ _.])?(year|yr|yy|month|mon|mo|mm|week|wk|j?day|dd|doy|hour|hr|hh|min|minute|age)", re.I
)
_CODE_NAME = re.compile(r"(.*[ _.])?(code|id|site|station|area|(sub)?div(ision)?|stratum|rect(angle)?|tag)", re.I)


class Column(NamedTuple):
    """A column's name, its distinct cells in the order that they come, and each row's place among those."""

    name: str
    cells: list[Any]
    places: Array
    lines: Sequence[int]

    @classmethod
    def of(cls, name: str, cells: Sequence[Any], lines: Sequence[int]) -> "Column":
        """From every row's cell."""
        known: dict[tuple[bool, Any], int] = {}  # True equals 1.0, so truth values are kept apart
        places = [known.setdefault((isinstance(cell, bool), cell), len(known)) for cell in cells]
        return cls(name, [cell for _, cell in known], np.array(places, dtype=np.intp), lines)

    def where(self, cell: Any) -> str:
        """A cell, for a message."""
        return f"{cell!r} in {self.name!r} (line {self.lines[(self.places == self.cells.index(cell)).argmax()]})"

    def spread(self, values: pd.Series) -> pd.Series:
        """Each row's value, from those of the distinct cells."""
        return pd.Series(values.array.take(self.places), dtype=values.dtype, copy=False)


class Reading(NamedTuple):
    """What is known of the file before its cells are read."""

    mark: str | None  # the decimal mark, if it was given
    separator: str | None  # None for a workbook
    codes: frozenset[str]  # that the user gave for a missing value
    values: list[float]  # those of them that are numbers


def reading_of(decimal: str | None, thousands: str | None, na_values: Any) -> Reading:
    """The arguments, checked."""
    if decimal not in (None, ".", ",") or thousands not in (None, ".", ",", *SPACES):
        raise ValueError(f"decimal and thousands must each be '.' or ','; got {decimal!r} and {thousands!r}.")
    if decimal is not None and decimal == thousands:
        raise ValueError(f"decimal and thousands cannot both be {decimal!r}.")
    if isinstance(na_values, Mapping):
        raise TypeError("na_values must be a list of codes for every column, and not a dict.")
    codes = list(na_values) if isinstance(na_values, Collection) and not isinstance(na_values, str) else [na_values]
    values = [spelling.rough_number(str(code)) for code in codes]
    mark = decimal or OTHER_MARK.get(thousands or "")
    return Reading(mark, None, frozenset(map(str, codes)), [each for each in values if not np.isnan(each)])


class Marks(NamedTuple):
    """What a column's numbers show of their decimal mark."""

    sure: dict[str, str]  # for each mark, a cell that can have no other
    unsure: dict[str, str]  # for each mark, a cell such as 1,234, in which it may separate thousands


def is_numeric(column: Column, reading: Reading) -> bool:
    """Whether more of its cells are numbers than words. A long column is judged by cells that are evenly spaced."""
    is_absent = MISSING | reading.codes
    stride = 1 + len(column.places) // _SAMPLE_CELLS
    for places in (column.places[::stride], column.places):
        counts = ((column.cells[place], count) for place, count in Counter(places.tolist()).items())
        signs = [count * (is_number(cell) - is_word(cell)) for cell, count in counts if cell not in is_absent]
        if any(signs):
            return sum(signs) > 0
    return False


def marks_of(column: Column) -> Marks:
    """A cell of each kind."""
    found = Marks({}, {})
    for cell in column.cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            fitting = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
            if len(fitting) == 1:
                found.sure.setdefault(fitting[0], cell)
            elif fitting:
                found.unsure.setdefault("." if "." in cell else ",", cell)
    return found


def _are_padded_as_codes(name: str, texts: Sequence[str]) -> bool:
    """Whether any leading zeros are part of names. A month's are not, and nor are a few among amounts of any length."""
    n_padded = sum(cell[0] == "0" and len(cell) > 1 for cell in texts)
    if not n_padded or _CALENDAR_NAME.fullmatch(name):
        return False
    would_merge = len({cell.lstrip("0") for cell in texts}) < len(texts)
    is_one_length = len(set(map(len, texts))) == 1
    return bool(would_merge or is_one_length or 2 * n_padded >= len(texts) or _CODE_NAME.fullmatch(name))


def _a_code(column: Column, reading: Reading) -> Any:
    """A cell that shows that a column of digits holds names, which reading as numbers would spoil. Or None."""
    present = [cell for cell in column.cells if is_number(cell) or is_word(cell)]
    present = [cell for cell in present if cell not in reading.codes]
    texts = [cell for cell in present if isinstance(cell, str)]
    if all(cell.isalnum() for cell in texts):
        patterns = [_LONG_DIGITS] if "" in column.cells or max(map(len, texts), default=0) > 18 else []
        patterns += [_PADDED] * _are_padded_as_codes(column.name, texts)
        patterns += [] if any(map(str.isdecimal, texts)) or len(texts) < len(present) else [_LIKE_A_POWER]
        for pattern in patterns:
            if (cell := next(filter(pattern.fullmatch, texts), None)) is not None:
                return cell
    if _CODE_NAME.fullmatch(column.name) or (reading.separator is None and len(texts) == len(present)):
        spelt: dict[float, str] = {}
        for cell in texts:  # such as the areas 27.1 and 27.10
            if "." in cell and "." in (other := spelt.setdefault(spelling.rough_number(cell), cell)) and other != cell:
                return cell
    return None


def _may_group_thousands(column: Column, own: Marks, reading: Reading) -> bool:
    """Whether a column such as 1.200, 950 may have points between its thousands."""
    if own.sure or list(own.unsure) != ["."]:
        return False
    return reading.separator == ";" or any(
        isinstance(cell, str) and cell.isdecimal() and len(cell) > 2 for cell in column.cells
    )


def is_plainly_numeric(column: Column, own: Marks, reading: Reading) -> bool:
    """Whether these cells are numbers, with no sign that the column holds codes or that its points may group digits."""
    is_doubtful = (_CODE_NAME.fullmatch(column.name) and any(own)) or _may_group_thousands(column, own, reading)
    return not is_doubtful and _a_code(column, reading) is None and not any(map(is_word, column.cells))


def _ambiguous(column: Column, mark: str, cell: str) -> DataError:
    return DataError(
        f"{column.where(cell)} is ambiguous: {mark!r} may separate thousands, or be a decimal mark. Say which, with "
        f"{argument('thousands', mark)} or {argument('decimal', mark)}."
    )


def _decimal_mark(column: Column, own: Marks, elsewhere: set[str], reading: Reading, assumed: list[str]) -> str:
    """A column's own numbers decide. Where they cannot, the other columns may confirm the plain reading."""
    if len(own.sure) == 2:
        raise DataError(
            f"Decimal points and decimal commas are mixed: {column.where(own.sure['.'])}, but "
            f"{column.where(own.sure[','])}. Correct one of them."
        )
    if own.sure:
        return next(iter(own.sure))
    # In a workbook, what the spreadsheet did not take for a number may have been typed with thousands.
    if own.unsure and any(isinstance(cell, float) and abs(cell) >= 100 for cell in column.cells):
        raise _ambiguous(column, *next(iter(own.unsure.items())))
    for mark, cell in own.unsure.items():
        if len(own.unsure) == 2 or (elsewhere or {"."}) != {mark}:
            raise _ambiguous(column, mark, cell)
    if _may_group_thousands(column, own, reading):
        texts = [cell for cell in column.cells if isinstance(cell, str) and is_number(cell)]
        has_wholes = any(cell.isdecimal() and cell != "0" for cell in texts)
        # Whatever writes a decimal as 1.200 would write 950.000 too.
        is_padded = any("." in cell and cell.endswith("0") for cell in texts)
        if has_wholes and not elsewhere and (reading.separator == ";" or is_padded):
            raise _ambiguous(column, ".", own.unsure["."])
        if not elsewhere or (has_wholes and is_padded):
            assumed.append(
                f"{column.where(own.unsure['.'])} has a decimal point (if not, set {argument('thousands', '.')})"
            )
    return next(iter(own.unsure), ".")


def without_codes(numbers: pd.Series, reading: Reading) -> pd.Series:
    """The user's codes match by value, so -999 is also -999.00."""
    return numbers.mask(is_code) if reading.values and (is_code := numbers.isin(reading.values)).any() else numbers


def _numbers(column: Column, mark: str, reading: Reading) -> pd.Series:
    """A stray word stays as it is, so that a model that reads the column can name it."""
    values = pd.Series([np.nan if cell in reading.codes else spelling.value_of(cell, mark) for cell in column.cells])
    if all(isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 for cell in column.cells):
        values = values if values.hasnans else values.astype(np.int64)
    return column.spread(without_codes(values, reading))


def _others(column: Column, reading: Reading) -> pd.Series:
    cells = pd.Series(column.cells, dtype=object)
    is_gap = cells.isin(MISSING | ERRORS | reading.codes)
    if reading.values:
        is_gap |= cells.map(spelling.rough_number).isin(reading.values)
    present = cells[~is_gap]
    if len(present) and all(isinstance(cell, datetime.date) for cell in present):
        return column.spread(pd.to_datetime(pd.Series(cells.mask(is_gap, None).tolist())))
    if len(present) and all(str(cell).casefold() in _TRUTHS for cell in present):
        return column.spread(pd.Series([_TRUTHS.get(str(cell).casefold(), np.nan) for cell in cells]))
    names = cells if reading.separator else cells.map(spelling.as_name).astype(object)
    return column.spread(pd.Series(names.mask(is_gap, np.nan).tolist()))


def make_columns(
    columns: Sequence[Column], reading: Reading, assumed: list[str], shown: Collection[str] = ()
) -> dict[str, pd.Series]:
    """Each column's values. `shown` holds the decimal marks that the table's other columns are sure of."""
    marks = {}
    for column in columns:
        if errors := sorted(ERRORS.intersection(column.cells) - reading.codes):
            assumed.append(f"spreadsheet errors, such as {column.where(errors[0])}, are missing values")
        if not is_numeric(column, reading):
            continue
        if (code := _a_code(column, reading)) is None:
            marks[column.name] = marks_of(column)
        else:
            assumed.append(f"{column.where(code)} is a code, so that column is text")
    shown = {each for own in marks.values() for each in own.sure}.union(shown)
    table = {}
    with_commas = []
    grouped = []
    for column in columns:
        if column.name not in marks:
            table[column.name] = _others(column, reading)
            continue
        own = marks[column.name]
        chosen = reading.mark or _decimal_mark(column, own, shown, reading, assumed)
        table[column.name] = _numbers(column, chosen, reading)
        if reading.mark is None and chosen == ",":
            with_commas.append(column.name)
        if reading.mark is None and OTHER_MARK[chosen] in own.unsure:
            grouped.append(column.where(own.unsure[OTHER_MARK[chosen]]))
        if gaps := sorted(PLACEHOLDERS.intersection(column.cells) - reading.codes):
            assumed.append(f"{column.where(gaps[0])} is a missing value")
    say_decimal_commas(with_commas, assumed)
    if grouped:
        assumed.append(f"{listing(grouped, 2)} has a thousands separator, as the rest of its column shows")
    return table


def say_decimal_commas(names: Sequence[str], assumed: list[str]) -> None:
    """Add that assumption, if any column needed it."""
    if names:
        assumed.append(
            f"commas are decimal marks in {listing(map(repr, names), 4)} (if not, set {argument('decimal')})"
        )
