"""What one cell spells: a number, a word, or a gap."""

import functools
import re
from typing import Any

import numpy as np

from survest._core.inputs.values import UNSAVED

MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>"})
# These are missing only among numbers.
PLACEHOLDERS = frozenset({".", "-", "--", "–", "—", "na", "None"})
SOME_ERROR = "#ERROR!"
ERRORS = frozenset({"#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", SOME_ERROR})
SPACES = " '’\u00a0\u202f\u2009"
OTHER_MARK = {".": ",", ",": "."}
_GAPS = MISSING | PLACEHOLDERS | ERRORS
_NOT_WORDS = _GAPS | {UNSAVED}
_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
_PLAIN = str.maketrans({"−": "-"} | dict.fromkeys(SPACES))


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}([{group}{SPACES}][0-9]{{3}})+"
    return re.compile(rf"[-+−]?((({whole})([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+−]?[0-9]+)?|[Ii]nf)")


# By decimal mark.
NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@functools.lru_cache(maxsize=4096)  # finding the layout asks of each cell several times
def is_number(cell: Any) -> bool:
    """Whether a cell is a number with either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_word(cell: Any) -> bool:
    """Whether a cell is text, and does not stand for a number or for its absence."""
    return isinstance(cell, str) and cell not in _NOT_WORDS and not is_number(cell)


def says_unknown(word: str) -> bool:
    """Whether a word, such as "n.d.", stands in the place of a value that is not known."""
    return re.fullmatch(r"n[./]?[ad]\.?|unk(nown)?\.?|missing|no data|\?+", word, re.IGNORECASE) is not None


def value_of(cell: Any, mark: str) -> Any:
    """A cell among numbers: its number with that decimal mark, NaN for a gap, or else the cell itself."""
    if not isinstance(cell, str):
        return cell
    if cell in _GAPS:
        return np.nan
    if not NUMBER[mark].fullmatch(cell):
        return cell
    plain = cell.translate(_PLAIN).replace(OTHER_MARK[mark], "").replace(mark, ".")
    return int(plain) if _WHOLE.fullmatch(plain) else float(plain)


def rough_number(cell: Any) -> float:
    """A cell's number before its column's decimal mark is known, or NaN."""
    if not is_number(cell):
        return np.nan
    return float(value_of(cell, "." if NUMBER["."].fullmatch(str(cell)) else ","))


def as_name(cell: Any) -> str:
    """A cell as text. A workbook holds every number as a float."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def plain_name(name: str) -> str:
    """A column's name without its case, spaces, underscores and dots."""
    return re.sub(r"[\s_.]+", "", name).casefold()
