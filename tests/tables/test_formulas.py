"""Formulas that a program wrote, and that no spreadsheet has calculated."""

import openpyxl
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text

from survest import HeteroscedasticStockRecruit, meta_analysis
from survest.exceptions import DataError, DataWarning
from survest.tables import read_table
from tests.helpers.files import SPAWNERS, YEARS

NAMES = ["year", "spawners", "recruits"]
ROWS = [[year, n, f"=B{k}*3"] for k, (year, n) in enumerate(zip(YEARS, SPAWNERS, strict=True), 2)]


def by_xlsxwriter(path, values=None, is_array=False):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, NAMES)
        for k, row in enumerate(ROWS):
            sheet.write_row(k + 1, 0, row[:2])
            if not is_array:
                sheet.write_formula(k + 1, 2, row[2], None, 0 if values is None else values[k])
        if is_array:
            sheet.write_array_formula("C2:C11", "{=B2:B11*3}")


def as_an_array(path):
    by_xlsxwriter(path, is_array=True)


def by_openpyxl(path):
    book = openpyxl.Workbook()
    for row in (NAMES, *ROWS):
        book.active.append(row)
    book.save(path)


def by_xlwt(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("broods")
    for i, row in enumerate([NAMES, *ROWS]):
        for j, cell in enumerate(row):
            sheet.write(i, j, xlwt.Formula(cell[1:]) if i and j == 2 else cell)
    book.save(path)


def by_odfpy(path, is_calculated=False):
    sheet = table.Table(name="broods")
    sheet.addElement(row := table.TableRow())
    for name in NAMES:
        row.addElement(cell := table.TableCell(valuetype="string"))
        cell.addElement(text.P(text=name))
    for *numbers, formula in ROWS:
        sheet.addElement(row := table.TableRow())
        for number in numbers:
            row.addElement(table.TableCell(valuetype="float", value=number))
        row.addElement(cell := table.TableCell(formula=f"of:{formula}"))
        if is_calculated:
            cell.addElement(text.P())
    book = opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(sheet)
    book.save(path)


@pytest.mark.parametrize("write", [by_xlsxwriter, as_an_array, by_openpyxl, by_xlwt, by_odfpy])
def test_an_uncalculated_column_is_named_and_no_model_takes_it(tmp_path, write):
    write(tmp_path / "book.xlsx")
    with pytest.warns(DataWarning, match=r"'recruits' \(line 2\), where there is a formula with no saved value"):
        found = read_table(tmp_path / "book.xlsx")
    assert found["spawners"].tolist() == SPAWNERS
    assert set(found["recruits"]) == {"a formula with no saved value"}
    with pytest.raises(DataError, match="a formula with no saved value"):
        HeteroscedasticStockRecruit(spawners="spawners").fit(found, found["recruits"])
    with pytest.raises(DataError, match="a formula with no saved value"):
        meta_analysis(found.rename(columns={"recruits": "stock"}).assign(recruits=SPAWNERS))


def test_a_formula_whose_result_is_empty_text_is_a_gap(tmp_path):
    by_odfpy(tmp_path / "book.ods", is_calculated=True)
    assert read_table(tmp_path / "book.ods")["recruits"].isna().all()


def test_values_that_were_saved_with_their_formulas_are_read_even_if_one_is_0(tmp_path):
    values = [0, *(3 * n for n in SPAWNERS[1:])]
    by_xlsxwriter(tmp_path / "book.xlsx", values)
    assert read_table(tmp_path / "book.xlsx")["recruits"].tolist() == values
