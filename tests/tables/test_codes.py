"""Names that look like numbers or like gaps."""

import pandas as pd
import pytest

from survest.exceptions import DataError, DataWarning
from survest.tables import read_table
from tests.helpers.files import read


def stacked(name, codes, n_years=4):
    return f"{name},year,n\n" + "".join(f"{code},{1000 + k},{k}\n" for code in codes for k in range(n_years))


@pytest.mark.parametrize("n_years", [4, 1500])
@pytest.mark.parametrize("name", ["stock", "Population", "river_name", "region"])
@pytest.mark.parametrize("codes", [["4.1", "4.10", "4.2"], ["4.11", "4.10", "4.12"], ["GOM", "NA", "GBK"]])
def test_a_stocks_code_stays_as_it_is_written(tmp_path, name, codes, n_years):
    table, said = read(tmp_path, stacked(name, codes, n_years))
    assert table[name].unique().tolist() == codes and f"'{codes[1]}' in '{name}'" in said


@pytest.mark.parametrize("n_years", [4, 1500])
@pytest.mark.parametrize(
    ("name", "codes"), [("unit", ["4.1", "4.10", "4.2"]), ("unit", ["SA", "NA", "NP"]), ("stock", ["Tay", "NA", "Dee"])]
)
def test_a_code_in_doubt_is_shown_with_the_argument_that_keeps_it(tmp_path, name, codes, n_years):
    contents = stacked(name, codes, n_years)
    said = read(tmp_path, contents)[1]
    assert f"'{codes[1]}' in '{name}' (line {n_years + 2})" in said and f"as_text='{name}'" in said
    table, said = read(tmp_path, contents, as_text=name)
    assert table[name].unique().tolist() == codes and not said


def test_codes_stay_apart_where_their_points_became_decimal_commas(tmp_path):
    contents = stacked("stock", ["4.1", "4.10"]).replace(",", ";").replace(".", ",")
    assert read(tmp_path, contents)[0]["stock"].unique().tolist() == ["4,1", "4,10"]


def test_rs_quotation_marks_tell_a_name_from_a_gap(tmp_path):
    table, said = read(tmp_path, '"stock","species","n"\n"Baltic","CO",5\n"NA",NA,6\n')
    assert table["stock"].tolist() == ["Baltic", "NA"] and table["species"].isna().tolist() == [False, True]
    assert "species" not in said
    assert read(tmp_path, '"stock","n"\n"Baltic","5"\n"NA","NA"\n')[0].isna().sum().tolist() == [1, 1]


def test_a_few_gaps_among_many_initials_are_no_name(tmp_path):
    assert read(tmp_path, stacked("species", ["SK"], 20) + "NA,2001,5\n")[0]["species"].isna().sum() == 1


@pytest.mark.parametrize(
    "codes", [["01", "1", "2", "2-a"], ["0630100", "0630101", "no tag"], ["9" * 20, "8" * 20, "n.d."]]
)
def test_a_word_among_codes_leaves_them_codes(tmp_path, codes):
    assert read(tmp_path, stacked("tag", codes))[0]["tag"].unique().tolist() == codes


def test_an_area_may_be_a_measurement(tmp_path):
    assert read(tmp_path, stacked("lake_area", ["12.5", "3.20"]))[0]["lake_area"].unique().tolist() == [12.5, 3.2]


def test_measurements_and_gaps_are_left_alone(tmp_path):
    table, said = read(tmp_path, "stock,sst,sex\n12.50,7.5,F\n13.25,7.50,NA\n11.00,8,M\n")
    assert table["stock"].tolist() == [12.5, 13.25, 11] and table["sst"].tolist() == [7.5, 7.5, 8]
    assert table["sex"].isna().tolist() == [False, True, False] and not said
    assert read(tmp_path, stacked("stock", ["SA", "NA"]), na_values="NA")[0]["stock"].isna().sum() == 4


@pytest.mark.parametrize("gap", ["", "NA", "-"])
def test_a_long_tag_beside_any_gap_keeps_its_digits(tmp_path, gap):
    table, _ = read(tmp_path, f"fish,n\n900226000123456701,1\n{gap},2\n900226000123456702,3\n")
    assert table["fish"][[0, 2]].tolist() == ["900226000123456701", "900226000123456702"]


def test_a_workbook_keeps_a_code_that_was_typed_as_text_beside_numbers(tmp_path):
    pd.DataFrame({"stock": [4.1, "4.10", 4.2], "n": [5, 6, 7]}).to_excel(tmp_path / "book.xlsx", index=False)
    with pytest.warns(DataWarning, match="is a code"):
        assert read_table(tmp_path / "book.xlsx")["stock"].tolist() == ["4.1", "4.10", "4.2"]


def test_as_text_must_name_columns(tmp_path):
    with pytest.raises(DataError, match="Did you mean 'stock'"):
        read(tmp_path, stacked("stock", "ab"), as_text=["stok"])
    with pytest.raises(TypeError, match="as_text"):
        read(tmp_path, stacked("stock", "ab"), as_text=0)
