import csv
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from survest._core.notices import collecting
from survest.exceptions import DataError, DataWarning, LimitError
from survest.tables import read_table

CLEAN = "year,river,spawners,sst\n1990,Rivière,1200,0.5\n1991,Tay,800,-1.25\n1992,Tay,15000,\n1993,Dee,950,2.0\n"
TABLE = pd.read_csv(io.StringIO(CLEAN))
HEADER, _, BODY = CLEAN.partition("\n")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, contents, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    with collecting() as notices:
        return read_table(path, **options), " ".join(message for _, message in notices)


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
        (CLEAN.replace("sst", "year"), "2 columns 'year'"),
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
