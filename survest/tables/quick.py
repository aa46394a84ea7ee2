"""Reading a long text file quickly: its layout from its two ends, and its body by pandas' parser.

The result is that of reading every row in Python. Where a check below cannot show that, `read_quickly` gives None, and
every row is read. A column that pandas might misread is taken as text, and goes through the same rules as any other.
"""

import io
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survest._core.time.finding import is_called_year
from survest._core.types import Array
from survest.exceptions import DataError, LimitError
from survest.tables.columns import cells
from survest.tables.columns.codes import MOST_UNNAMED_CODES
from survest.tables.columns.column import Column, Reading
from survest.tables.files import text
from survest.tables.grid import check_cells, trimmed
from survest.tables.rows import names
from survest.tables.rows.layout import Layout, Placing, find_layout
from survest.tables.rows.stacking import may_be_a_name, names_of
from survest.tables.rows.summaries import may_hold_subtotals, may_label_a_summary
from survest.tables.spelling import MISSING, is_word

SMALLEST_BYTES = 40_000
_HEAD_BYTES = (3_000, 30_000, 300_000)
_FEWEST_ROWS = 20  # of data, at each end
_BLOCK = 2**18
# Earlier versions round the last digit of some numbers, unless they are asked not to.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


class _Ends(NamedTuple):
    """What a file's two ends show."""

    layout: Layout
    start: int  # of the body, in bytes
    stop: int
    lines: range  # the body's
    assumed: list[str]


def _after_lines(raw: bytes, start: int, count: int) -> int:
    """The place that is so many lines after `start`."""
    for _ in range(count):
        start = raw.find(b"\n", start) + 1 or len(raw)
    return start


def _tail_start(raw: bytes, skipfooter: int) -> int:
    """Where the last rows begin. A spreadsheet may have left thousands of empty ones below them."""
    last = raw[-_BLOCK:]
    place = len(raw) - len(last) + len(last.rstrip(b",;| \t\r\n"))
    for _ in range(2 * _FEWEST_ROWS + skipfooter):
        place = max(raw.rfind(b"\n", 0, place), 0)
    return place + 1


def _read_ends(raw: bytes, size: int, separator: str, placing: Placing) -> _Ends | None:
    head_stop = _after_lines(raw, max(size, _after_lines(raw, 0, _FEWEST_ROWS + 2)), 1)
    tail_start = _tail_start(raw, min(placing.skipfooter or 0, 10_000))
    if tail_start <= head_stop:
        return None
    tail_line = raw.count(b"\n", 0, tail_start) + 1
    assumed: list[str] = []
    head = text.text_rows(raw[:head_stop].decode(), separator, placing.left_out, assumed)
    tail = text.text_rows(raw[tail_start:].decode(), separator, placing.left_out, [], tail_line)
    layout = find_layout(head + tail, placing, separator, assumed)
    lines = np.array([row.line for row in layout.body])
    n_head = np.sum(lines < tail_line)
    is_unbroken = np.sum(np.diff(lines) > 1) == 1 and _FEWEST_ROWS <= n_head <= len(lines) - _FEWEST_ROWS // 2
    is_labelled = layout.body[-1].filled[0] <= layout.body[0].filled[0]  # or else it may sum the rest
    if not (is_unbroken and is_labelled and layout.shape.numeric):
        return None
    body = range(lines[0], lines[-1] + 1)
    if any(line in body for line in placing.left_out.lines):
        return None
    start = _after_lines(raw, 0, body.start - 1)
    return _Ends(layout, start, _after_lines(raw, tail_start, body.stop - tail_line), body, assumed)


def _parse(raw: bytes, ends: _Ends, separator: str, **options: Any) -> pd.DataFrame:
    file = io.BytesIO(raw)
    file.seek(ends.start)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such a column is read again, as text
        return pd.read_csv(
            file,
            sep=separator,
            header=None,
            nrows=len(ends.lines),
            engine="c",
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            **_EXACT,
            **options,
        )


def _has_padded_digits(raw: bytes, ends: _Ends, separator: str) -> bool:
    """Whether any cell may start with a 0 and another digit."""
    for start in range(max(ends.start - 1, 0), ends.stop, _BLOCK):
        block = np.frombuffer(raw, np.uint8, min(_BLOCK + 2, len(raw) - start), start)
        places = np.flatnonzero((block[1:-1] == ord("0")) & (block[:-2] < ord("0")) | (block[:-2] == ord(separator)))
        places = places[(block[places + 1] == ord("0")) & (block[places + 2] - np.uint8(ord("0")) < 10)]
        if np.isin(block[places], list(f'{separator}\n" '.encode())).any():
            return True
    return False


def _as_column(name: str, values: pd.Series, lines: range, place: int) -> Column:
    """A column from pandas' text, trimmed as every cell is."""
    places, found = pd.factorize(values.to_numpy(object))
    distinct = found.tolist()
    joined = "\n".join(["", *distinct, ""])
    if not joined.isascii() or any(edge in joined for edge in (" \n", "\n ", "\t\n", "\n\t")):
        again, found = pd.factorize(np.array(list(map(trimmed, distinct)), dtype=object))
        places, distinct = again[places], found.tolist()
    return Column(name, distinct, places, lines, place)


def _is_plain(raw: bytes, ends: _Ends, separator: str, columns: Sequence[Column], width: int) -> bool:
    """Whether every line is one row of `width` cells, and no row is a comment."""
    n_separators = raw.count(separator.encode(), ends.start, ends.stop)
    for column in columns:
        joined = "\x00".join(["", *column.cells])
        if "\n" in joined or "\r" in joined or "\x00#" in joined.replace("\x00#N/A", ""):
            return False
        if separator in joined:
            n_separators -= np.bincount(column.places) @ [cell.count(separator) for cell in column.cells]
    # pandas refuses a row that is too long, so none can make up for one that is too short.
    return bool(n_separators == (width - 1) * len(ends.lines))


def _has_odd_rows(ends: _Ends, columns: dict[int, Column], table: pd.DataFrame) -> bool:
    """Whether a row may be empty, a summary or another header."""
    shape = ends.layout.shape
    header = names_of(ends.layout.header[-1]) if ends.layout.header else []
    is_gap = table.isna().to_numpy()
    numeric = [column for place, column in columns.items() if place in shape.numeric]
    n_names = sum(np.array(list(map(may_be_a_name, each.cells)), dtype=int)[each.places] for each in numeric)
    if is_gap.all(axis=1).any() or np.any(n_names > 1):
        return True
    for place, column in columns.items():
        if place in shape.numeric or place in shape.yearly:
            words = filter(is_word, column.cells)
            if any(cell.casefold() in header or is_called_year(cell) or may_label_a_summary(cell) for cell in words):
                return True
        elif place == min(columns) and may_hold_subtotals(column.cells):
            return True
        elif shape.yearly:
            lacks_year = is_gap[:, min(shape.yearly[0], is_gap.shape[1] - 1)]
            if any(may_label_a_summary(column.cells[k]) for k in np.unique(column.places[lacks_year])):
                return True
    return False


def _may_be_codes(values: Array) -> bool:
    """Whether there are so few values that two spellings of one, such as 4.1 and 4.10, would be reported."""
    return all(len(pd.unique(each)) <= MOST_UNNAMED_CODES for each in (values[:: 1 + len(values) // 4000], values))


def _is_read_right(values: pd.Series, is_sure: bool, is_padded: bool) -> bool:
    """Whether pandas' numbers are those that the cells spell, and the cells are no codes."""
    if values.dtype not in (np.int64, np.float64):
        return False
    array = values.to_numpy()
    if array.dtype.kind == "f" and _may_be_codes(array):
        return False
    if not np.fmax.reduce(np.abs(array)) < 1e15 and not (is_sure and not np.isinf(array).any()):
        return False
    return is_sure or not is_padded


def _read_body(raw: bytes, ends: _Ends, reading: Reading) -> pd.DataFrame | None:
    assert reading.separator is not None
    separator = reading.separator
    layout = names.aligned(ends.layout, separator, ends.assumed)
    width = len(layout.body[0].cells)
    if layout.body is not ends.layout.body or width < max((len(row.cells) for row in layout.header), default=0):
        return None
    check_cells(width * len(ends.lines))
    given = names.column_names(layout.header, [True] * width, [])
    samples = {j: Column.of(name, layout.body, j) for j, name in given.items()}
    marks = {j: cells.marks_of(own) for j, own in samples.items() if cells.is_numeric(own, reading)}
    shown = {mark for own in marks.values() for mark in own.sure}
    mark = reading.mark or ("," if shown == {","} and separator != "," else ".")
    trusted = [
        j
        for j, own in marks.items()
        if {*own.sure, *own.unsure} <= {mark} and cells.is_plainly_numeric(samples[j], own, reading)
    ]
    as_text = dict.fromkeys((j for j in given if j not in trusted), object)
    gaps = {j: list(MISSING) for j in trusted}
    parsed = _parse(raw, ends, separator, decimal=mark, dtype=as_text, na_values=gaps)
    if parsed.shape != (len(ends.lines), width):
        return None
    is_padded = any(not marks[j].sure for j in trusted) and _has_padded_digits(raw, ends, separator)
    to_reread = [j for j in trusted if not _is_read_right(parsed[j], bool(marks[j].sure), is_padded)]
    # Where the ends hold whole numbers alone, a fraction between them might be 1.200 for 1200.
    to_reread += [j for j in trusted if j not in to_reread and not any(marks[j]) and (parsed[j] % 1 > 0).any()]
    again = _parse(raw, ends, separator, usecols=to_reread, dtype=object, na_filter=False) if to_reread else parsed
    texts = {j: (again if j in to_reread else parsed)[j] for j in given if j in to_reread or j not in trusted}
    if any(values.hasnans for values in texts.values()):
        return None
    columns = {j: _as_column(given[j], values, ends.lines, j) for j, values in texts.items()}
    if not _is_plain(raw, ends, separator, list(columns.values()), width):
        return None
    made = cells.make_columns(list(columns.values()), reading, ends.assumed, shown)
    values = {j: made[given[j]] if j in columns else cells.without_codes(parsed[j], reading) for j in given}
    table = pd.DataFrame(values, copy=False)
    if _has_odd_rows(ends, columns, table):
        return None
    if reading.mark is None and mark == ",":
        cells.say_decimal_commas([given[j] for j in trusted if j not in columns and any(marks[j])], ends.assumed)
    kept = names.column_names(
        layout.header, [j not in columns or not MISSING.issuperset(columns[j].cells) for j in given], ends.assumed
    )
    return pd.DataFrame({name: values[j] for j, name in kept.items()}, copy=False)


def read_quickly(raw: bytes, reading: Reading, placing: Placing, assumed: list[str]) -> pd.DataFrame | None:
    """The table of a file in UTF-8, or None if every row must be read."""
    separator = reading.separator
    if len(raw) < SMALLEST_BYTES or separator not in (",", ";", "\t", "|"):
        return None
    if (b"\r" in raw and re.search(rb"\r[^\n]", raw)) or (b"\\" in raw and b'\\"' in raw):
        return None
    for size in _HEAD_BYTES:
        try:
            if (ends := _read_ends(raw, size, separator, placing)) is None:
                continue
            table = _read_body(raw, ends, reading)
        except LimitError:
            raise
        except (DataError, pd.errors.ParserError):  # the whole file's message is the one to give
            continue
        if table is not None:
            assumed += ends.assumed
        return table
    return None
