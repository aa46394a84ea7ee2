"""A long file gives the same table, or the same refusal, by pandas' parser as by reading every row."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from survest._core.notices import collecting
from survest.exceptions import DataError
from survest.tables import quick, read_table

N_ROWS = 1500
_WORDS = "NA - . n.d. Total Min 007 1E5 37E5 1.200 -999.00 inf Infinity TRUE #REF! #N/A #3 1990-2000 é −5 +5 1e400 1_0"
ODD_CELLS = [*_WORDS.split(), "", " ", " 5 ", "15 000", "5\t", '"1,200"', '"5"', '"a\nb"', '"']
ODD_CELLS += ["9" * 19, "9" * 16, "0.1234567890123456789"]
ODD_LINES = [
    "",
    "# a comment",
    "{0}{0}{0}{0}",
    "1999",
    "YEAR{0}river{0}flow{0}snow{0}rain",
    '1999{0}"a \\"b\\" c"{0}5{0}5{0}5',
    "year{0}stock{0}count{0}sst{0}site",
    "1{0}2{0}3{0}4{0}5{0}6",
    "{0}Mean{0}5{0}5{0}5",
]


def long_rows(seed, decimal):
    rng = np.random.default_rng(seed)
    columns = {
        "year": 1950 + np.arange(N_ROWS) % 60,
        "stock": rng.choice(["Tay", "Dee", '"Loire, upper"', "Mörrum"], N_ROWS),
        "count": rng.integers(0, 10**5, N_ROWS),
        "sst": [repr(each).replace(".", decimal) for each in rng.normal(7, 1, N_ROWS).tolist()],
        "site": rng.integers(1, 40, N_ROWS),
    }
    return [list(columns), *(list(map(str, row)) for row in zip(*columns.values(), strict=True))]


def both_ways(path, **options):
    """Each way's table and assumptions, or None and its error."""
    for smallest in (quick.SMALLEST_BYTES, np.inf):
        with pytest.MonkeyPatch.context() as patch, collecting() as notices:
            patch.setattr(quick, "SMALLEST_BYTES", smallest)
            try:
                found = (
                    read_table(path, **options),
                    sorted(" ".join(str(note) for _, note in notices).split("that ")[1:]),
                )
            except DataError as error:
                found = None, str(error)
        yield found


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), ("\t", ".")])
def test_a_clean_file_is_read_by_pandas_to_the_last_digit(tmp_path, monkeypatch, sep, decimal):
    rows = long_rows(0, decimal)
    path = tmp_path / "long.csv"
    path.write_text("Salmon\n\n" + "".join(sep.join(row) + "\r\n" for row in rows) + "\nSource: simulated\n", "utf-8")
    monkeypatch.setattr("survest.tables.reading._from_rows", None)
    with collecting():
        table = read_table(path)
    assert table["sst"].tolist() == [float(row[3].replace(",", ".")) for row in rows[1:]]
    assert table.dtypes.map(lambda each: each.kind).tolist() == list("iOifi")


@settings(max_examples=150)
@given(
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ".")]),
    st.lists(
        st.tuples(st.sampled_from([2, 700, 900, N_ROWS]), st.integers(0, 4), st.sampled_from(ODD_CELLS)), max_size=2
    ),
    st.none() | st.none() | st.tuples(st.sampled_from([800, N_ROWS + 1]), st.sampled_from(ODD_LINES)),
    st.sampled_from(
        [{}, {}, {"na_values": -999}, {"skipfooter": 2}, {"skiprows": [750]}, {"header": 0}, {"thousands": ","}]
    ),
)
def test_oddities_anywhere_give_the_same_result_both_ways(tmp_path_factory, dialect, cells, line, options):
    sep, decimal = dialect
    rows = long_rows(1, decimal)
    for i, j, cell in cells:
        rows[i][j] = cell
    if line is not None:
        rows.insert(line[0], [line[1].format(sep)])
    path = tmp_path_factory.mktemp("long") / "long.csv"
    path.write_text("".join(sep.join(row) + "\n" for row in rows), "utf-8")
    (quickly, said), (slowly, wanted) = both_ways(path, **options)
    if slowly is None or quickly is None:
        assert said == wanted
    else:
        pd.testing.assert_frame_equal(quickly, slowly, check_exact=True)
        assert bool(said) == bool(wanted)
