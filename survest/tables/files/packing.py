"""What the workbook reader does not say: how large a sheet is before it is loaded, and which formulas lack values."""

import itertools
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from survest._core.inputs.values import UNSAVED
from survest.tables.grid import check_cells
from survest.tables.spelling import SOME_ERROR

Places = dict[tuple[int, int], str]  # by row and column from 0

_CELL = rb"<(?:\w+:)?c\s([^>]*?\br=[\"']([A-Z]{1,3})(\d+)[\"'][^>]*)(?<!/)>"
_XLSX_CELL = re.compile(_CELL)
_XLSX_WHOLE_CELL = re.compile(_CELL + rb"((?:[^<]|<(?!/?(?:\w+:)?c[\s>]))*+)")
_XLSX_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*|/)?>([^<]*)")
_XLSX_ARRAY = re.compile(rb"\bref=[\"']([A-Z]{1,3})(\d+):([A-Z]{1,3})(\d+)")
_XLSX_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>]")
_XLSX_TEXT = re.compile(rb"\bt=[\"']str[\"']")
_SAVED_BY_XLWT = b"\x5c\x00\x70\x00None "  # the record of who saved it, as xlwt leaves it
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*)?/?>")
_ODS_REPEATS = re.compile(rb"-repeated=[\"'](\d+)")


def _column_number(letters: bytes) -> int:
    """The number of a column, counted from 1, given its letters."""
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(letters[::-1]))


def xlsx_parts(packed: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's file in the archive, by the sheet's name."""
    book = ElementTree.fromstring(packed.read("xl/workbook.xml"))
    links = ElementTree.fromstring(packed.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:] for link in links}
    return {
        sheet.get("name", ""): targets[next(value for key, value in sheet.items() if key.endswith("}id"))]
        for sheet in book.iterfind(".//{*}sheet")
    }


def xlsx_has_cells(packed: zipfile.ZipFile, part: str) -> bool:
    """Whether a sheet holds a value. It reads no further than the first."""
    with packed.open(part) as file:
        last = b""
        for block in iter(lambda: file.read(2**16), b""):
            if re.search(rb"<(\w+:)?(v>[^<]|is>)", last + block):
                return True
            last = block[-20:]
    return False


def xlsx_area(sheet: bytes) -> int:
    """The cells of the rectangle that reaches a sheet's last row and column."""
    height = 0
    letters = b""
    for cell in _XLSX_CELL.finditer(sheet):
        height = max(height, int(cell[3]))
        letters = max(letters, cell[2].rjust(3))
    return height * _column_number(letters.strip())


def xlsx_awaits_calculation(packed: zipfile.ZipFile) -> bool:
    """Whether the program that wrote the workbook left its formulas to be calculated when it is opened."""
    return re.search(rb"fullCalcOnLoad=[\"'](1|true)", packed.read("xl/workbook.xml")) is not None


def _filled_by(cell: re.Match[bytes]) -> Iterator[tuple[int, int]]:
    """The places that a cell's formula fills: its own, or an array's."""
    array = _XLSX_ARRAY.search(cell[4]) if b"array" in cell[4] else None
    left, top, right, bottom = array.groups() if array else (cell[2], cell[3]) * 2
    rows, columns = range(int(top) - 1, int(bottom)), range(_column_number(left) - 1, _column_number(right))
    check_cells(rows.stop * columns.stop)
    return itertools.product(rows, columns)


def xlsx_uncalculated(sheet: bytes, awaits_calculation: bool) -> Places:
    """The cells whose formulas were never calculated.

    Some programs save no value with such a formula, and others 0. So in a workbook that awaits calculation, a column's
    formulas count as calculated only if one of them has another value.
    """
    unsaved: list[tuple[int, int]] = []
    zeros: list[tuple[int, int]] = []
    calculated = set()  # columns
    cells = _XLSX_WHOLE_CELL.finditer(sheet) if _XLSX_FORMULA.search(sheet) else ()
    for cell in (cell for cell in cells if _XLSX_FORMULA.search(cell[4])):
        value = saved[1] if (saved := _XLSX_VALUE.search(cell[4])) else None
        if value is None or not (value or _XLSX_TEXT.search(cell[1])):  # a result that is text may be empty
            unsaved += _filled_by(cell)
        elif awaits_calculation and value in (b"0", b"0.0", b""):
            zeros += _filled_by(cell)
        else:
            calculated.add(_column_number(cell[2]) - 1)
        check_cells(len(unsaved) + len(zeros))
    return dict.fromkeys([*unsaved, *(place for place in zeros if place[1] not in calculated)], UNSAVED)


def _ods_cells(content: bytes) -> Iterator[tuple[int, range, range, bytes]]:
    """Each run of cells with a value, or with a formula and no text: its sheet's number, rows, columns and tag."""
    sheet = -1
    rows = columns = range(0)
    for part in _ODS_PART.finditer(content):
        repeats = _ODS_REPEATS.search(part[0])
        count = int(repeats[1]) if repeats else 1
        if part[1] == b"table":
            sheet += 1
            rows = range(0)
        elif part[1] == b"table-row":
            rows = range(rows.stop, rows.stop + count)
            columns = range(0)
        else:
            columns = range(columns.stop, columns.stop + count)
            if b"value-type" in part[0] or (b":formula=" in part[0] and part[0].endswith(b"/>")):
                yield sheet, rows, columns, part[0]


def ods_area(content: bytes) -> int:
    """As `xlsx_area`, for the largest sheet. The reader loads them all."""
    area = 0
    widths: dict[int, int] = {}
    for sheet, rows, columns, _ in _ods_cells(content):
        widths[sheet] = max(widths.get(sheet, 0), columns.stop)
        area = max(area, rows.stop * widths[sheet])
    return area


def ods_marks(content: bytes, sheet: int) -> Places:
    """The cells of one sheet that hold a formula with no value, or an error, which the reader takes for text."""
    runs = _ods_cells(content) if b'value-type="error"' in content or b":formula=" in content else ()
    return {
        (i, j): SOME_ERROR if b"value-type" in tag else UNSAVED
        for number, rows, columns, tag in runs
        if number == sheet and (b'value-type="error"' in tag or b"value-type" not in tag)
        for i in rows
        for j in columns
    }


def xls_uncalculated(raw: bytes, cells: list[list[Any]]) -> Places:
    """Python's xlwt, which writes Excel's older format, saves empty text for each formula and for nothing else."""
    rows = enumerate(cells) if _SAVED_BY_XLWT in raw[:4096] else ()
    return {(i, j): UNSAVED for i, row in rows for j, cell in enumerate(row) if cell == ""}
