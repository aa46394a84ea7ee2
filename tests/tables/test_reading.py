import csv
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from survest.exceptions import DataError, DataWarning, LimitError
from survest.tables import read_table
from tests.helpers.files import read

CLEAN = "year,river,spawners,sst\n1990,Rivière,1200,0.5\n1991,Tay,800,-1.25\n1992,Tay,15000,\n1993,Dee,950,2.0\n"
TABLE = pd.read_csv(io.StringIO(CLEAN))
HEADER, _, BODY = CLEAN.partition("\n")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


ORDINARY = {
    "clean": (CLEAN, ""),
    "mark": (CLEAN.encode("utf-8-sig"), ""),
    "utf-16": (CLEAN.encode("utf-16"), ""),
    "utf-16 with no mark": (CLEAN.encode("utf-16-be"), ""),
    "code page": (CLEAN.encode("cp1252"), "cp1252, so that it holds 'Rivière'"),
    "old Mac lines": (CLEAN.replace("\n", "\r"), ""),
    "tabs": (CLEAN.replace(",", "\t"), "tabs"),
    "decimal commas": (EUROPEAN, "commas are decimal marks in 'sst'"),
    "declared": ("sep=;\r\n" + CLEAN.replace(",", ";"), ""),
    "title": ("Salmon, by brood,,,\nSource:,ICES\n\n" + CLEAN, "header is on line 4"),
    "title with a number": ("Downloaded,2020\n\n" + CLEAN, "header is on line 3"),
    "units": (f"{HEADER}\n,,(fish),°C\n{BODY}", "holds units"),
    "dashes for units": (f"{HEADER}\n-,-,-,-\n{BODY}", "holds units"),
    "separate accents": (CLEAN.replace("è", "e\u0300"), ""),
    "notes below": (CLEAN + "\n* provisional\nSource: ICES,,,\n", "2 rows of notes"),
    "a long note below": (CLEAN + "\nyear, here, is that of the brood, not of the return\n", "1 row of notes"),
    "spaces": (CLEAN.replace(",", " , "), ""),
    "empty rows and columns": ("\n" + CLEAN.replace("\n", ",,\n,,,,,\n"), ""),
    "spaced thousands": (CLEAN.replace("15000", "15\u00a0000"), ""),
    "typeset minus": (CLEAN.replace("-", "−"), ""),
    "aligned": (CLEAN.replace(",\n", ",NA\n").replace(",", "   "), "spaces"),
    "a dash for a gap": (CLEAN.replace(",\n", ",-\n"), "is a missing value"),
}


@pytest.mark.parametrize("form", ORDINARY)
def test_an_ordinary_file_gives_the_clean_table_and_says_what_was_assumed(tmp_path, form):
    contents, assumption = ORDINARY[form]
    table, said = read(tmp_path, contents)
    pd.testing.assert_frame_equal(table, TABLE)
    assert assumption in said
    assert bool(said) == bool(assumption)


AMBIGUOUS = {
    "thousands": (
        CLEAN.replace("1200", '"1,200"'),
        r"'1,200' in 'spawners' \(line 2\).*thousands=','",
        {"thousands": ","},
    ),
    "points": (EUROPEAN.replace("1200", "1.200"), r"'1.200'.*thousands='.'", {"thousands": "."}),
    "two headers": ("when,where,adults,sea\n" + CLEAN, r"two header rows.*skiprows=\[0\]", {"skiprows": [0]}),
    "groups": (",site,,climate\n" + CLEAN, "two header rows", {"header": 1}),
    "totals": (CLEAN + "Total,,17950,\n", "totals, on line 6.*skipfooter=1", {"skipfooter": 1}),
    "bare totals": (CLEAN + ",,17950,1.25\nSource: ICES\n", "skipfooter=2", {"skipfooter": 2}),
    "joined": (CLEAN.replace("1992", f"{HEADER}\n1992"), r"comes again on line 4.*skiprows=\[3\]", {"skiprows": [3]}),
}


@pytest.mark.parametrize("form", AMBIGUOUS)
def test_an_ambiguous_file_names_the_argument_that_settles_it(tmp_path, form):
    contents, message, remedy = AMBIGUOUS[form]
    with pytest.raises(DataError, match=message):
        read(tmp_path, contents)
    pd.testing.assert_frame_equal(read(tmp_path, contents, **remedy)[0], TABLE)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (BODY, "no header.*header=None"),
        (CLEAN.replace("0.5", "0,5"), "4 cells, but line 2"),
        (CLEAN.replace("0.5", '"0,5"'), "mixed"),
        (CLEAN.replace("Dee", '"Dee'), "line 5 is never closed"),
        (CLEAN.replace("Tay", "Tå").encode().replace(b"Dee", b"D\xe9e"), "UTF-8, but line 5"),
        ("<html><table></table></html>", "web page"),
        (bytes(range(256)), "neither text nor"),
        (b"PK\x03\x04 cut short", "cannot be opened"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, contents, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, contents)


def test_two_header_rows_can_be_joined_and_codes_made_missing(tmp_path):
    table, _ = read(tmp_path, ",Adults,\nyear,male,female\n1990,1,-999\n1991,3,4\n", header=[0, 1], na_values=[-999])
    assert table.columns.tolist() == ["year", "Adults male", "Adults female"]
    np.testing.assert_array_equal(table["Adults female"], [np.nan, 4])


def test_words_in_the_first_row_of_data_do_not_make_it_a_header(tmp_path):
    table, _ = read(tmp_path, "year,s,r\n1990,n.d.,n.d.\n1991,5,6\n1992,7,8\n1993,8,9\n")
    assert table["s"].tolist() == ["n.d.", 5, 7, 8]


def test_rs_row_names_and_another_alphabet_are_read(tmp_path):
    table, _ = read(tmp_path, '"year" "n"\n"1" 1990 5\n"2" 1991 7\n')
    assert table[["year", "n"]].to_numpy().tolist() == [[1990, 5], [1991, 7]]
    words = "год;река;численность производителей\n1990;Большая Камчатка;5\n1991;Озерная;7\n"
    assert read(tmp_path, words.encode("cp1251"))[0]["река"].tolist() == ["Большая Камчатка", "Озерная"]


def save(path, sheets):
    if path.suffix != ".xls":
        with pd.ExcelWriter(path) as writer:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
        return
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for (i, j), cell in pd.DataFrame(rows).stack().dropna().items():
            sheet.write(i, j, cell)
    book.save(path)


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_a_workbook_gives_the_clean_table(tmp_path, suffix):
    path = tmp_path / f"book{suffix}"
    rows = [[None, *row] for row in [["Salmon", None, None, None], [None] * 4, list(TABLE), *TABLE.to_numpy().tolist()]]
    save(path, {"Empty": [], "Data": rows})
    with pytest.warns(DataWarning, match="header is on line 3"):
        pd.testing.assert_frame_equal(read_table(path), TABLE)
    save(path, {"Notes": [["About"]], "Data": rows[2:]})
    with pytest.raises(DataError, match=r"several sheets \('Notes', 'Data'\).*sheet="):
        read_table(path)
    for sheet in ("data", 1):
        pd.testing.assert_frame_equal(read_table(path, sheet), TABLE)


def test_a_file_past_a_limit_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(50_000_001)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        packed.writestr("sheet.xml", bytes(250_000_001))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "sparse.xlsx")
    for name, what in {"large.csv": "bytes in a file", "packed.xlsx": "unpacked", "sparse.xlsx": "cells"}.items():
        with pytest.raises(LimitError, match=what):
            read_table(tmp_path / name)


@given(
    st.integers(0, 10**6),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([[], [["Survey of 2020"]], [["# exported"], []]]),
)
def test_a_table_in_any_dialect_reads_back(tmp_path_factory, seed, sep, decimal, encoding, newline, quoting, above):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 12)
    columns = {
        "year": 1980 + np.arange(n),
        "río": rng.choice(["Tay", "Loire, upper", 'the "Dee"', "a;b", "Mörrum"], n).tolist(),
        "mean length": rng.normal(size=n) * 10.0 ** rng.integers(-6, 7, n),
        "count": rng.integers(-5, 10**6, n),
    }
    table = pd.DataFrame(columns).iloc[:, rng.permutation(4)]
    rows = [[repr(c).replace(".", decimal) if isinstance(c, float) else c for c in row] for row in table.to_numpy()]
    text = io.StringIO(newline="")
    csv.writer(text, delimiter=sep, lineterminator=newline, quoting=quoting).writerows([*above, list(table), *rows])
    found, _ = read(tmp_path_factory.mktemp("dialect"), text.getvalue().encode(encoding))
    pd.testing.assert_frame_equal(found, table, check_exact=True)


ROWS = "2001,5,7\n2002,6,8\n2003,9,4\n2004,3,6\n"
NAMED = {
    "ages below a title": (f"Catch at age\nYear,1,2\n{ROWS}", ["Year", "1", "2"]),
    "years": ("stock,1990,1991\nTay,5,6\nDee,7,9\n", ["stock", "1990", "1991"]),
    "an empty corner": (",1,2,3\n2001,5,9,7\n2002,6,1,8\n", ["Unnamed: 0", "1", "2", "3"]),
    "salmon's ages": (
        "Brood year,Spawners,1.2,1.3\n2001,5,9,7\n2002,6,1,8\n",
        ["Brood year", "Spawners", "1.2", "1.3"],
    ),
    "comments": (f'# at the "weir, by year\nyear,s,r\n# moved\n{ROWS}#2005,1,1\n', ["year", "s", "r"]),
    "a commented header": (f"# counts\n#year,s,r\n{ROWS}", ["year", "s", "r"]),
    "commented names and units": ("#YY  MM WSPD\n#yr  mo m/s\n" + ROWS.replace(",", " "), ["YY", "MM", "WSPD"]),
    "a # for number": (f"#,year,r\n{ROWS}", ["#", "year", "r"]),
    "short names below a title": ("Counts at weir\nyear n t\n" + ROWS.replace(",", " "), ["year", "n", "t"]),
    "short names below a gap": (f"Weir,Alder,north\n\nyear,n,t\n{ROWS}", ["year", "n", "t"]),
    "short units": (f"Year,Catch,Fish\nyr,t,n\n{ROWS}", ["Year", "Catch", "Fish"]),
    "tabs and spaces": ("Year\tCatch   Index\n" + ROWS.replace(",", "\t"), ["Year", "Catch", "Index"]),
    "spaces over tabs": ("Year Catch Index\n" + ROWS.replace(",", "\t"), ["Year", "Catch", "Index"]),
    "doubled tabs": ("Year\t\tCatch\tIndex\n" + ROWS.replace(",", "\t"), ["Year", "Catch", "Index"]),
    "write.table": ('"year","n"\n"1",2001,5\n"2",2002,\n', ["Unnamed: 0", "year", "n"]),
    "units with a number": (f"year,s,r\n,1000,t\n{ROWS}", ["year", "s", "r"]),
    "no name over unfinished years": ("  a b\n2001 5 7\n2002 6 8\n2003 4 1\n2004 9\n", ["Unnamed: 0", "a", "b"]),
    "a last name of two words": ("# YEAR MONTH NPGO index\n" + ROWS.replace(",", " "), ["YEAR", "MONTH", "NPGO index"]),
    "a code for gaps below": (f"year,s,r\n{ROWS}-99.99\nSource\n", ["year", "s", "r"]),
    "one name twice": (f"year,n,n\n{ROWS}", ["year", "n (1)", "n (2)"]),
    "an unfinished year": ("year a b\n2001 5 7\n2002 6 8\n2003 9\n", ["year", "a", "b"]),
    "Spanish": (f"año;nº;¿río?\n{ROWS}".replace(",", ";").encode("cp1252"), ["año", "nº", "¿río?"]),
}


@pytest.mark.parametrize("form", NAMED)
def test_the_header_is_found_and_no_row_is_lost(tmp_path, form):
    contents, names = NAMED[form]
    table, _ = read(tmp_path, contents)
    assert table.columns.tolist() == names
    assert len(table) == len(re.findall(r"^(\"\d\",)?(200\d|Tay|Dee)", str(contents).replace("\\n", "\n"), re.M))


@pytest.mark.parametrize(
    "row", ["Min,3,4", "10-yr average,6,6", "2001-2004,6,6", "Mean 2001-04,6,6", "Goal,5,5", ",23,25", ",5.75,6.25"]
)
def test_a_summary_is_never_a_year(tmp_path, row):
    with pytest.raises(DataError, match=r"summary.*line 6.*skipfooter=1"):
        read(tmp_path, f"year,s,r\n{ROWS}{row}\n")


@pytest.mark.parametrize("labels", [["SD 25", "SD 26"], ["Tay", "Max Creek"], ["ND", "SD"], ["#1", "#2", "#3"]])
def test_a_place_is_not_a_summary_or_a_comment(tmp_path, labels):
    table, _ = read(tmp_path, "area,year,n\n" + "".join(f"{label},2001,5\n" for label in labels))
    assert table["area"].tolist() == labels


@pytest.mark.parametrize(
    "codes", [["37E5", "38E6"], ["37E5", "37F1", "38E6"], ["001", "12"], ["27.1", "27.10"], ["9" * 19]]
)
def test_codes_stay_text(tmp_path, codes):
    table, said = read(tmp_path, "site,n\n" + "".join(f"{code},5\n" for code in codes))
    assert table["site"].tolist() == codes and "is a code" in said


def test_padded_months_and_powers_are_numbers(tmp_path):
    table, said = read(tmp_path, "month,n\n01,1E5\n02,2000\n")
    assert table.to_numpy().tolist() == [[1, 1e5], [2, 2000]] and not said


@pytest.mark.parametrize("code", [-999, "-999", "-999,0", np.float64(-999)])
def test_a_code_for_a_gap_matches_by_value(tmp_path, code):
    table, _ = read(tmp_path, "year,sst\n2001,7.5\n2002,-999.00\n2003,-9.99\n", na_values=code)
    np.testing.assert_array_equal(table["sst"], [7.5, np.nan, -9.99])


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("year;n\n2001;1.200\n2002;950\n", "ambiguous.*thousands"),
        ("year\tn\n2001\t1.200\n2002\t950\n", "ambiguous.*thousands"),
        ('year,river,n\n2001,Tay,5\n2002,",6\n2003,",7\n', "lines 3 and 4 join"),
        (f"Weir counts\n{ROWS}", "a title and no header.*skiprows=1 and header=None"),
        ("stock,s,r\nTay,5,6\nTay,7,8\nTay Total,12,14\nDee,4,4\n", "summary.*Tay Total"),
        ("year,s,Ages,,\n,,1.2,1.3,2.2\n2001,5,6,7,9\n2002,5,3,7,8\n2003,1,3,7,8\n", r"two header.*header=\[0, 1\]"),
        (f"Year,R,SSB\n,Age 1,\n,thousands,tonnes\n{ROWS}", r"several header.*header=\[0, 1, 2\].*skiprows=\[1, 2\]"),
        ("year   s   h   r\n2001   5   6   7\n2002   5   6   7\n2003   5       7\n", "4 cells, but line 4"),
        ("year,n\n2001,5,3\n2002,6,1\n", "2 cells, but line 2"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, contents, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, contents)


def test_a_note_may_hold_a_line_break(tmp_path):
    table, _ = read(tmp_path, 'year,n,note\n2001,5,"high water\nlate, 2 days"\n2002,6,\n')
    assert table["year"].tolist() == [2001, 2002]


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
def test_a_workbook_s_errors_are_gaps_and_are_reported(tmp_path, suffix):
    rows = [["year", "n"], [2001, 5], ["#REF!", "#REF!"], [2003, "#DIV/0!"], [2004, 7]]
    book = xlwt.Workbook() if suffix == ".xls" else openpyxl.Workbook()
    sheet = book.add_sheet("counts") if suffix == ".xls" else book.active
    for (i, j), cell in np.ndenumerate(np.array(rows, dtype=object)):
        if suffix == ".xlsx":
            sheet.cell(i + 1, j + 1, cell)
        else:
            (sheet.row(i).set_cell_error if str(cell)[0] == "#" else sheet.row(i).write)(j, cell)
    book.save(tmp_path / f"book{suffix}")
    with pytest.warns(DataWarning, match=r"errors, such as '#DIV/0!' in 'n' \(line 4\)"):
        np.testing.assert_array_equal(read_table(tmp_path / f"book{suffix}")["n"], [5, np.nan, np.nan, 7])


def test_a_small_sheet_is_read_beside_one_that_is_too_large(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    for row in (["year", "n"], [2001, 5], [2002, "=B2+1"]):
        (book["small"] if "small" in book else book.create_sheet("small")).append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.warns(DataWarning, match="a formula with no saved value"):
        assert read_table(tmp_path / "book.xlsx", "small")["year"].tolist() == [2001, 2002]
