"""Which columns hold codes, such as 001, 37E5, 4.10 or NA, that reading as numbers or as gaps would spoil."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from survest._core.time.finding import is_called_place
from survest.tables.columns.column import Column, Reading
from survest.tables.files.text import quoted_cells
from survest.tables.spelling import MISSING, is_number, is_word, plain_name, rough_number

_PADDED = re.compile(r"0[0-9]+")
_LIKE_A_POWER = re.compile(r"[0-9]{2,}E[0-9]+")  # such as the ICES rectangle 37E5
# A float holds 15 digits.
_LONG_DIGITS = re.compile(r"[0-9]{16,}")
_DECIMALS = re.compile(r"[.,][0-9]")
_ENDS_IN_ZERO = re.compile(r"[0-9]+[.,][1-9]0")  # such as 4.10, which would be shown as 4.1
_INITIALS = re.compile(r"[A-Z]{2,4}")
_CALENDAR_NAME = re.compile(
    r"(.*[ _.])?(year|yr|yy|month|mon|mo|mm|week|wk|j?day|dd|doy|hour|hr|hh|min|minute|age)", re.I
)
_CODE_NAME = re.compile(r"(.*[ _.])?(code|id|site|station|area|(sub)?div(ision)?|stratum|rect(angle)?|tag)", re.I)
# A column with more values than this is taken for measurements, unless its name says otherwise.
MOST_UNNAMED_CODES = 200


def is_called_a_code(name: str, reading: Reading) -> bool:
    """Whether a column's name is that of a stock, a place or a code, or the user has given it such a role."""
    return bool(_CODE_NAME.fullmatch(name)) or is_called_place(name) or plain_name(name) in reading.named


def _are_padded_as_codes(name: str, texts: Sequence[str], reading: Reading) -> bool:
    """Whether any leading zeros are part of names. A month's are not, and nor are a few among amounts of any length."""
    n_padded = sum(cell[0] == "0" and len(cell) > 1 for cell in texts)
    if not n_padded or _CALENDAR_NAME.fullmatch(name):
        return False
    would_merge = len({cell.lstrip("0") for cell in texts}) < len(texts)
    is_one_length = len(set(map(len, texts))) == 1
    return bool(would_merge or is_one_length or 2 * n_padded >= len(texts) or is_called_a_code(name, reading))


def _one_number_twice(cells: Sequence[Any]) -> tuple[str, str] | None:
    """Two cells such as 27.1 and 27.10, the longer one last."""
    spelt: dict[float, str] = {}
    for cell in cells:
        is_decimal = isinstance(cell, str) and _DECIMALS.search(cell) and is_number(cell)
        if is_decimal and (other := spelt.setdefault(rough_number(cell), cell)) != cell:
            return min(other, cell, key=len), max(cell, other, key=len)
    return None


def _has_few_values(column: Column) -> bool:
    """Whether each value fills several rows, as a stock's code does."""
    return len(column.cells) <= MOST_UNNAMED_CODES and min(Counter(column.places.tolist()).values()) > 2


def a_code(column: Column, reading: Reading) -> Any:
    """A cell that shows that a column of digits holds names. Or None."""
    present = [cell for cell in column.cells if is_number(cell) or is_word(cell)]
    present = [cell for cell in present if cell not in reading.codes]
    texts = [cell for cell in present if isinstance(cell, str)]
    digits = list(filter(is_number, texts))
    if all(cell.isalnum() for cell in digits):
        has_gaps = len(present) < len(column.cells)  # which would make its whole numbers floats
        patterns = [_LONG_DIGITS] if has_gaps or max(map(len, digits), default=0) > 18 else []
        patterns += [_PADDED] if _are_padded_as_codes(column.name, digits, reading) else []
        patterns += [] if any(map(str.isdecimal, texts)) or len(texts) < len(present) else [_LIKE_A_POWER]
        for pattern in patterns:
            if (cell := next(filter(pattern.fullmatch, texts), None)) is not None:
                return cell
    is_called = is_called_a_code(column.name, reading)
    if is_called or (reading.separator is None and len(texts) == len(present)):
        # A spreadsheet keeps 4.1 as a number, and 4.10 only as text.
        spellings = [str(cell) for cell in present]
        if pair := _one_number_twice(spellings):
            return pair[1]
        if is_called and not column.name.casefold().endswith("area") and _has_few_values(column):
            return next(filter(_ENDS_IN_ZERO.fullmatch, spellings), None)
    return None


def may_be_codes(column: Column) -> tuple[str, str] | None:
    """Two spellings of one number, in a column that nothing else shows to hold codes."""
    pair = _one_number_twice(column.cells) if len(column.cells) <= MOST_UNNAMED_CODES else None
    return pair if pair and _has_few_values(column) else None


def is_na_a_name(column: Column, reading: Reading) -> bool | None:
    """Whether NA, in a column of text, is a name such as the North Atlantic's. None if it has none, or plainly not."""
    if "NA" not in column.cells or "NA" in reading.codes:
        return None
    names = [cell for cell in column.cells if isinstance(cell, str) and cell not in MISSING]
    is_called = is_called_a_code(column.name, reading)
    if not names or not (is_called or any(_INITIALS.fullmatch(name) and len(name) == 2 for name in names)):
        return None
    if reading.separator is not None:  # R puts text in quotation marks, and never a gap or a number
        own, other = (
            quoted_cells(reading.source, column.line_of(cell), reading.separator) for cell in ("NA", names[0])
        )
        is_quoted, is_other_quoted = (any(each[column.place : column.place + 1]) for each in (own, other))
        if is_quoted and not all(own):
            return True
        if is_other_quoted and not is_quoted:
            return None
    counts = dict(zip(column.cells, np.bincount(column.places).tolist(), strict=True))
    is_as_common = 2 * counts["NA"] >= min(count for cell, count in counts.items() if cell not in MISSING)
    return is_called and is_as_common and any(map(_INITIALS.fullmatch, names))
