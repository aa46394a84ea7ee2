"""The cells of one sheet of a workbook.

The reader fills in the whole rectangle up to a sheet's last cell, so one far cell could exhaust the memory. Each sheet
that it will load is measured first.
"""

import io
import zipfile
from collections.abc import Callable
from typing import Any

from survest._core.inputs.arguments import check_limit
from survest._core.words import argument, listing
from survest.exceptions import DataError, LimitError
from survest.tables.files import packing
from survest.tables.grid import MAX_UNPACKED_BYTES, TOO_LARGE, Row, check_cells, trimmed
from survest.tables.spelling import ERRORS, MISSING, SOME_ERROR

_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
Sheet = str | int | None


def is_workbook(raw: bytes) -> bool:
    """Whether a file is a workbook, by its first bytes, since names mislead."""
    return raw.startswith((_ZIP, _COMPOUND_FILE))


def _chosen(names: list[str], sheet: Sheet, has_cells: Callable[[str], Any]) -> str:
    if not names:
        raise DataError("The workbook has no sheets. It may be damaged.")
    if sheet is None:
        used = list(filter(has_cells, names))
        if len(used) > 1:
            raise DataError(
                f"The workbook has several sheets ({listing(map(repr, used))}). Choose one with {argument('sheet')}."
            )
        return (used or names)[0]
    alike = [name for name in names if name.strip().casefold() == str(sheet).strip().casefold()]
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if not alike:
        raise DataError(
            f"The workbook has no sheet {sheet!r}. It has {listing(map(repr, names))}: set {argument('sheet')}."
        )
    return str(sheet) if sheet in alike else alike[0]


def _opened(raw: bytes) -> Any:
    from python_calamine import CalamineWorkbook

    return CalamineWorkbook.from_filelike(io.BytesIO(raw))


def _sheet(book: Any, name: str) -> Any:
    return book.get_sheet_by_name(name, load_merged_cells=False)


def _cells(book: Any, name: str) -> list[list[Any]]:
    """A sheet's values. An empty cell is None, and an error is given as its text."""
    from python_calamine import CellError

    def text_of(error: CellError) -> str:
        return error.value if error.value in ERRORS or error.value in MISSING else SOME_ERROR

    sheet = _sheet(book, name)
    check_cells((sheet.total_height + 1) * (sheet.total_width + 1))
    rows = sheet.to_python(skip_empty_area=False, preserve_errors=True, empty_as_none=True)
    return [[text_of(cell) if isinstance(cell, CellError) else cell for cell in row] for row in rows]


def _check_unpacked(packed: zipfile.ZipFile, unread: set[str]) -> None:
    size = sum(each.file_size for each in packed.infolist() if each.filename not in unread)
    check_limit(size, MAX_UNPACKED_BYTES, "unpacked bytes", TOO_LARGE)


def _of_xlsx(raw: bytes, packed: zipfile.ZipFile, sheet: Sheet) -> tuple[list[list[Any]], packing.Places]:
    """Only the chosen sheet is loaded, so the others may be of any size."""
    _check_unpacked(packed, {name for name in packed.namelist() if name.startswith("xl/worksheets/")})
    parts = packing.xlsx_parts(packed)
    name = _chosen(list(parts), sheet, lambda each: packing.xlsx_has_cells(packed, parts[each]))
    _check_unpacked(packed, set(parts.values()) - {parts[name]})
    contents = packed.read(parts[name])
    check_cells(packing.xlsx_area(contents))
    return _cells(_opened(raw), name), packing.xlsx_uncalculated(contents, packing.xlsx_awaits_calculation(packed))


def _cells_and_marks(raw: bytes, sheet: Sheet) -> tuple[list[list[Any]], packing.Places]:
    content = b""
    if raw.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(raw)) as packed:
            if "xl/workbook.xml" in packed.namelist():
                return _of_xlsx(raw, packed, sheet)
            _check_unpacked(packed, set())
            content = packed.read("content.xml") if "content.xml" in packed.namelist() else b""
            check_cells(packing.ods_area(content))
    book = _opened(raw)
    name = _chosen(book.sheet_names, sheet, lambda each: _sheet(book, each).height)
    cells = _cells(book, name)
    if raw.startswith(_COMPOUND_FILE):
        return cells, packing.xls_uncalculated(raw, cells)
    return cells, packing.ods_marks(content, book.sheet_names.index(name))


def workbook_rows(raw: bytes, sheet: Sheet) -> list[Row]:
    """Every row of the named sheet, or of the only one that holds anything."""
    try:
        cells, marks = _cells_and_marks(raw, sheet)
    except (DataError, LimitError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged archive can raise anything, and the reader's panics are no Exception
        raise DataError(
            f"The workbook cannot be opened ({error}). It may be damaged, have a password, or be an archive of other "
            "files. Save the table again as xlsx or CSV."
        ) from None
    for (i, j), text in marks.items():
        cells += [[] for _ in range(i + 1 - len(cells))]
        if i >= 0:
            cells[i] += [""] * (j + 1 - len(cells[i]))
            cells[i][j] = text
    return [Row(line, ["" if cell is None else trimmed(cell) for cell in row]) for line, row in enumerate(cells, 1)]
