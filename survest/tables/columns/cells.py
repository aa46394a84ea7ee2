"""From the columns' cells to a table: which are numbers, and how those are spelt."""

import contextlib
import datetime
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from survest._core.inputs.values import UNSAVED
from survest._core.words import argument, listing
from survest.exceptions import DataError
from survest.tables import spelling
from survest.tables.columns import codes
from survest.tables.columns.column import Column, Reading
from survest.tables.spelling import ERRORS, MISSING, NUMBER, OTHER_MARK, PLACEHOLDERS, is_number, is_word

_SAMPLE_CELLS = 2000
_TRUTHS = {"true": True, "false": False}


class Marks(NamedTuple):
    """What a column's numbers show of their decimal mark."""

    sure: dict[str, str]  # for each mark, a cell that can have no other
    unsure: dict[str, str]  # for each mark, a cell such as 1,234, in which it may separate thousands


def is_numeric(column: Column, reading: Reading) -> bool:
    """Whether more of its cells are numbers than words. A long column is judged by cells that are evenly spaced."""
    if reading.is_kept(column.name):
        return False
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


def _may_group_thousands(column: Column, own: Marks, reading: Reading) -> bool:
    """Whether a column such as 1.200, 950 may have points between its thousands."""
    if own.sure or list(own.unsure) != ["."]:
        return False
    return reading.separator == ";" or any(
        isinstance(cell, str) and cell.isdecimal() and len(cell) > 2 for cell in column.cells
    )


def is_plainly_numeric(column: Column, own: Marks, reading: Reading) -> bool:
    """Whether these cells are numbers, with no sign that the column holds codes or that its points may group digits."""
    may_be_codes = codes.is_called_a_code(column.name, reading) and any(own)
    is_ambiguous = may_be_codes or _may_group_thousands(column, own, reading)
    return not is_ambiguous and codes.a_code(column, reading) is None and not any(map(is_word, column.cells))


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


def _gaps_among_text(column: Column, reading: Reading, assumed: list[str]) -> frozenset[str]:
    """The cells that are missing values in a column that holds no numbers."""
    if reading.is_kept(column.name):
        return reading.codes | ERRORS | {""}
    gaps = reading.codes | ERRORS | MISSING
    is_name = codes.is_na_a_name(column, reading)
    if is_name:
        assumed.append(f"{column.where('NA')} is a name (if not, set {argument('na_values', 'NA')})")
    elif is_name is not None:
        assumed.append(f"{column.where('NA')} is a missing value (if not, set {argument('as_text', column.name)})")
    return gaps - {"NA"} if is_name else gaps


def _others(column: Column, reading: Reading, assumed: list[str]) -> pd.Series:
    cells = pd.Series(column.cells, dtype=object)
    is_gap = cells.isin(_gaps_among_text(column, reading, assumed))
    if reading.values:
        is_gap |= cells.map(spelling.rough_number).isin(reading.values)
    present = [] if reading.is_kept(column.name) else cells[~is_gap]
    if len(present) and all(isinstance(cell, datetime.date) for cell in present):
        with contextlib.suppress(pd.errors.OutOfBoundsDatetime):  # pandas 2 holds only the years 1678 to 2261
            return column.spread(pd.to_datetime(pd.Series(cells.mask(is_gap, None).tolist())))
    if len(present) and all(str(cell).casefold() in _TRUTHS for cell in present):
        return column.spread(pd.Series([_TRUTHS.get(str(cell).casefold(), np.nan) for cell in cells]))
    names = cells if reading.separator else cells.map(spelling.as_name).astype(object)
    return column.spread(pd.Series(names.mask(is_gap, np.nan).tolist()))


def make_columns(
    columns: Sequence[Column], reading: Reading, assumed: list[str], shown: Collection[str] = ()
) -> dict[str, pd.Series]:
    """Each column's values. `shown` holds the decimal marks that the table's other columns are sure of."""
    if unsaved := [f"{each.name!r} (line {each.line_of(UNSAVED)})" for each in columns if UNSAVED in each.cells]:
        assumed.append(
            f"you do not need {listing(unsaved, 4)}, where there is {UNSAVED} (if you do, open the workbook in a "
            "spreadsheet program, recalculate it and save it)"
        )
    marks = {}
    for column in columns:
        if errors := sorted(ERRORS.intersection(column.cells) - reading.codes):
            assumed.append(f"spreadsheet errors, such as {column.where(errors[0])}, are missing values")
        if not is_numeric(column, reading):
            continue
        if (code := codes.a_code(column, reading)) is None:
            marks[column.name] = marks_of(column)
        else:
            assumed.append(f"{column.where(code)} is a code, so that column is text")
    shown = {each for own in marks.values() for each in own.sure}.union(shown)
    table = {}
    with_commas = []
    grouped = []
    for column in columns:
        if column.name not in marks:
            table[column.name] = _others(column, reading, assumed)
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
        if pair := codes.may_be_codes(column):
            remedy = argument("as_text", column.name)
            assumed.append(f"{pair[0]!r} and {column.where(pair[1])} are one number (if not, set {remedy})")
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
