"""Saving tables as a workbook. Text is written as text, so that none of it can become a formula or a link."""

import datetime
import io
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_limit
from survest._core.saving.writing import write_file

# What a spreadsheet can hold.
_MAX_ROWS = 1_048_575
_MAX_COLUMNS = 16_384
_LONGEST_TEXT = 32_767  # in one cell
_LARGEST_WHOLE = 10**15 - 1  # it keeps 15 digits
_FIRST_DATE = datetime.datetime(1900, 3, 1)
_WIDEST = 60


class _Styles(NamedTuple):
    date: Any
    date_and_time: Any


def _write_text(sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
    text = str(value).encode(errors="replace").decode()[:_LONGEST_TEXT]  # a file's name need not be valid Unicode
    if text.startswith("<r>") and text.endswith("</r>"):  # the library would take it as its own markup
        text += " "
    sheet.write_string(row, column, text, style)


def _write(sheet: Any, row: int, column: int, value: Any, styles: _Styles) -> None:
    """A value that a spreadsheet's numbers and dates cannot hold, such as an 18-digit tag, is written as text."""
    if pd.isna(value) or value == "":
        return
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, datetime.datetime) and value >= _FIRST_DATE:
        sheet.write_datetime(
            row, column, value, styles.date if value.time() == datetime.time() else styles.date_and_time
        )
    elif isinstance(value, numbers.Integral) and abs(int(value)) > _LARGEST_WHOLE:
        _write_text(sheet, row, column, value)
    elif isinstance(value, numbers.Real) and np.isfinite(float(value)):
        sheet.write_number(row, column, float(value))
    else:
        _write_text(sheet, row, column, value)


def write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """A sheet for each table. An index that has a name comes first."""
    import xlsxwriter

    contents = io.BytesIO()
    with xlsxwriter.Workbook(contents, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        styles = _Styles(*(book.add_format({"num_format": each}) for each in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss")))
        for name, table in tables.items():
            cells = table.reset_index(drop=table.index.names == [None], allow_duplicates=True)
            check_limit(len(cells), _MAX_ROWS, "rows in a sheet")
            check_limit(cells.shape[1], _MAX_COLUMNS, "columns in a sheet")
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for j, (label, values) in enumerate(cells.items()):
                _write_text(sheet, 0, j, label, bold)
                for i, value in enumerate(values, 1):
                    _write(sheet, i, j, value, styles)
                longest = max(len(str(each)) for each in [str(label), *values] if not isinstance(each, float))
                sheet.set_column(j, j, min(max(longest + 2, 13), _WIDEST))
    write_file(path, contents.getvalue())
