"""Headings of several lines, tables below tables, and R's files."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from survest.exceptions import DataError
from tests.helpers.files import BODY, RECRUITS, SPAWNERS, YEARS, read, remedies

NAMES = "year,spawners,recruits\n"
OTHER = "1950,7,8\n1951,9,3\n1952,4,6\n"


def refusal(folder, contents, **options):
    with pytest.raises(DataError) as caught:
        read(folder, contents, **options)
    return caught.value


@pytest.mark.parametrize(
    ("top", "names"),
    [
        (f"Appendix 2,2001,2010\n{NAMES}", ["year", "spawners", "recruits"]),
        ("Run by age,Alder Creek,coho\n\nyear,3,4\n", ["year", "3", "4"]),
    ],
)
def test_a_heading_with_numbers_in_it_is_not_data(tmp_path, top, names):
    table, _ = read(tmp_path, top + BODY)
    assert table.columns.tolist() == names and table["year"].tolist() == YEARS


@pytest.mark.parametrize(
    "top",
    ["Brood,River age,Sea age\nyear,1,2\n", f"{NAMES}yr,1000,1000\n", f"{NAMES},100,1000\n", f"{NAMES}goal,5,9\n"],
)
def test_a_line_that_may_be_heading_or_data_is_shown_with_the_arguments_for_each(tmp_path, top):
    error = refusal(tmp_path, top + BODY)
    assert "line 1 (" in str(error) and "line 2 (" in str(error)
    assert all(
        each in remedies(error) for each in ({"header": [0, 1]}, {"header": 1}, {"skiprows": [1]}, {"header": 0})
    )
    assert len(read(tmp_path, top + BODY, header=0)[0]) == len(YEARS) + 1


@pytest.mark.parametrize("line", ["\nAverage,684,1729\n", "\nyear,1000,1000\n", "Alder Creek\n"])
def test_a_line_below_the_header_never_takes_its_place(tmp_path, line):
    assert "line 1 ('year, spawners, recruits')" in str(refusal(tmp_path, NAMES + line + BODY))


def test_a_first_row_whose_year_is_unknown_is_data(tmp_path):
    assert read(tmp_path, f"{NAMES}unknown,5,9\n{BODY}")[0]["year"].tolist() == ["unknown", *YEARS]


def test_names_below_a_title_with_numbers_are_not_data_where_there_are_no_years(tmp_path):
    contents = "Table 3,1990,2001\nflow,depth,n\n5,7,8\n6,9,3\n8,4,6\n"
    assert {"skiprows": [0]} in remedies(refusal(tmp_path, contents))
    assert read(tmp_path, contents, skiprows=[0])[0]["flow"].tolist() == [5, 6, 8]


@pytest.mark.parametrize("top", ["", "\n\n", "# from the weir\n"])
def test_advice_on_a_table_with_no_header_keeps_its_short_first_rows(tmp_path, top):
    contents = f"{top}Alder Creek coho\n1999,300,\n2000,310,\n{BODY}"
    table, _ = read(tmp_path, contents, **remedies(refusal(tmp_path, contents))[-1])
    assert table["x0"].tolist() == [1999, 2000, *YEARS]
    assert len(read(tmp_path, top + BODY, **remedies(refusal(tmp_path, top + BODY))[0])[0]) == len(YEARS) - 1


STACKED = {
    "names in comments": (f"# Alder\n# {NAMES}{BODY}\n# Birch\n# year,recruits,spawners\n{OTHER}", "year"),
    "other names in comments": (f"#{NAMES}{BODY}#season,flow,snow\n{OTHER}", "season"),
    "names below comments": (f"# Counts\n{NAMES}{BODY}\n# Weather\nyear,flow,snow\n{OTHER}", "year"),
    "titles, a total and a note": (f"{NAMES}{BODY}Total,6845,17295\n* rough\nWeather\nyear,flow,snow\n{OTHER}", "year"),
    "no name in common": (f"{NAMES}{BODY}\nseason,flow,snow\n{OTHER}", "season"),
    "ages": (f"{NAMES}{BODY}year,3,4\n{OTHER}", "year"),
    "a narrower table": (f"#{NAMES}{BODY}#year,flow\n1950,7\n1951,9\n1952,4\n", "year"),
    "no blank line": (f"{NAMES}{BODY}season,flow,snow\n{OTHER}", "season"),
    "a title over ages": (f"{NAMES}{BODY}\nTable 2. Ages\nBrood,1.2,1.3\n{OTHER}", "Brood"),
    "spaces": (f"# {NAMES}{BODY}# year,flow,snow\n{OTHER}".replace(",", " "), "year"),
}


@pytest.mark.parametrize("form", STACKED)
def test_a_second_table_is_refused_and_either_can_be_read(tmp_path, form):
    contents, name = STACKED[form]
    error = refusal(tmp_path, contents)
    first, second, _ = remedies(error)
    assert "second table" in str(error)
    assert read(tmp_path, contents, **first)[0].to_numpy().T.tolist() == [YEARS, SPAWNERS, RECRUITS]
    assert read(tmp_path, contents, **second)[0][name].tolist() == [1950, 1951, 1952]


@pytest.mark.parametrize("options", [{}, {"skiprows": 1, "header": 0}, {"header": 1}])
def test_tables_with_one_header_can_be_joined_without_their_titles(tmp_path, options):
    contents = f"Alder\n{NAMES}{BODY}\nBirch\n{NAMES.upper()}{OTHER}"
    joined, first, second = remedies(refusal(tmp_path, contents, **options))
    for remedy, years in ((joined, [*YEARS, 1950, 1951, 1952]), (first, YEARS), (second, [1950, 1951, 1952])):
        assert read(tmp_path, contents, **options | remedy)[0].iloc[:, 0].tolist() == years


def test_a_first_table_is_no_title_of_a_longer_and_wider_one(tmp_path):
    contents = f"Birch\n{NAMES}{OTHER}\nAlder\nyear,spawners,recruits,sst\n" + BODY.replace("\n", ",7.5\n")
    first, second, _ = remedies(refusal(tmp_path, contents))
    assert read(tmp_path, contents, **first)[0]["year"].tolist() == [1950, 1951, 1952]
    assert read(tmp_path, contents, **second)[0]["year"].tolist() == YEARS


@pytest.mark.parametrize("n_rows", [5, 5000])
def test_a_second_table_is_refused_where_there_are_no_years(tmp_path, n_rows):
    rows = "Tay,15,27\nDee,12,31\n" * n_rows
    assert "second table" in str(refusal(tmp_path, f"stock,s,r\n{rows}river,length,mass\n{rows}"))


@pytest.mark.parametrize("remark", ["# weir washed out", "# year 2006 missing"])
def test_a_comment_between_successive_years_is_a_remark(tmp_path, remark):
    contents = f"# {NAMES}{BODY}".replace("2007", f"{remark}\n2007").replace(",", " ")
    assert read(tmp_path, contents)[0]["year"].tolist() == YEARS


def test_a_first_fish_that_was_not_weighed_is_data(tmp_path):
    assert len(read(tmp_path, "id,weight,length\n1,,\n2,1950,55\n3,2010,56\n4,1890,54\n")[0]) == 4


def test_a_file_of_labelled_values_is_no_table(tmp_path):
    assert "second table" in str(refusal(tmp_path, "# log_a:\n1.2\n# log_b:\n-5.4\n# sigma:\n0.5\n"))


@pytest.mark.parametrize("line", ["# weir moved, new gear, see notes", "#2011,5,6", "2011,closed,no count"])
def test_a_remark_among_the_rows_is_no_header(tmp_path, line):
    assert read(tmp_path, f"{NAMES}{BODY}{line}\n{OTHER}")[0]["year"].tolist()[-3:] == [1950, 1951, 1952]


TOPS = ["Alder Creek\n", "\n", "# exported\n", "Table 1,2001,2010\n", "Brood,Adults,Adults\n"]
LOWER = ["yr,fish,fish\n", ",1000,1000\n", ",3,4\n", "class,1,2\n", ",(n),(n)\n"]


@given(st.lists(st.sampled_from(TOPS), max_size=3), st.booleans(), st.lists(st.sampled_from(LOWER), max_size=1))
def test_under_any_heading_no_row_is_lost_whichever_advice_is_followed(tmp_path_factory, tops, has_names, lower):
    folder = tmp_path_factory.mktemp("heading")
    contents = "".join([*tops, *([NAMES, *lower] if has_names else []), BODY])
    try:
        assert read(folder, contents)[0].iloc[:, 0].tolist() == YEARS
    except DataError as error:
        assert remedies(error)
        for remedy in remedies(error):
            options = dict(remedy)
            for _ in range(len(tops) + 2):  # each further line of the heading may need its own answer
                try:
                    years = read(folder, contents, **options)[0].iloc[:, 0].tolist()
                    break
                except DataError as further:
                    options |= remedies(further)[-1]
            else:
                pytest.fail(f"The advice leads nowhere: {options}")
            is_first_row_names = not has_names and isinstance(remedy.get("header"), int)
            assert years[-9:] == YEARS[1:] and (is_first_row_names or years[-10] == YEARS[0])


@pytest.mark.parametrize("sep", [" ", "\t", ","])
@pytest.mark.parametrize(
    ("written", "note"),
    [('""', None), (r'"a \"big\" flood"', 'a "big" flood'), (r'"5\" mesh"', '5" mesh'), (r'"\"rough\""', '"rough"')],
)
def test_rs_write_table_is_read_with_its_quotation_marks_and_empty_text(tmp_path, sep, written, note):
    rows = [['"n"', '"note"'], *([f'"{k}"', str(n), written] for k, n in enumerate(SPAWNERS, 1))]
    table, _ = read(tmp_path, "".join(sep.join(row) + "\n" for row in rows))
    assert table["n"].tolist() == SPAWNERS
    assert table["note"].isna().all() if note is None else set(table["note"]) == {note}


def test_a_cell_may_end_in_a_backslash(tmp_path):
    assert read(tmp_path, 'folder,n\n"C:\\fish\\",5\n"D:\\",6\n')[0]["folder"].tolist() == ["C:\\fish\\", "D:\\"]


def test_row_names_are_told_from_a_separator_at_the_end_of_each_line(tmp_path):
    named = "".join(f"{k}\t{year}\t{k + 4}\t\n" for k, year in enumerate(YEARS, 1))
    assert read(tmp_path, f"year\tn\tnote\n{named}")[0]["year"].tolist() == YEARS
    assert read(tmp_path, f"id\tyear\tn\n{named}")[0]["year"].tolist() == YEARS
    subset = '"s","r","note"\n"1",15,41,\n"3",22,52,\n"7",37,93,\n'
    assert read(tmp_path, subset)[0]["s"].tolist() == [15, 22, 37]
    assert "do not start with row names" in read(tmp_path, subset.replace('"', ""))[1]
    one_column = "".join(f'"{year}" {n}\n' for year, n in zip(YEARS, SPAWNERS, strict=True))
    assert read(tmp_path, f'"n"\n{one_column}')[0]["n"].tolist() == SPAWNERS


def test_semicolons_win_where_every_comma_may_be_a_decimal_mark(tmp_path):
    table, _ = read(tmp_path, "river;species;gear;sst\nTay;salmon;net;7,5\nDee;trout;rod;8,25\nEsk;trout;net;6,1\n")
    assert table["sst"].tolist() == [7.5, 8.25, 6.1]
