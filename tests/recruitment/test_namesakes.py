"""Two stocks of one name are never fitted as one."""

import numpy as np
import pandas as pd
import pytest

from survest import HierarchicalStockRecruit, meta_analysis
from survest.datasets import make_stock_recruit
from survest.exceptions import DataError, DataWarning


def rivers(column, later=0):
    """Four stocks, of which the first two share a name. The second's years are `later` than the others'."""
    X, y = make_stock_recruit(25, n_stocks=4, random_state=0)
    number = pd.factorize(X["stock"])[0]
    X["year"] += later * (number == 1)
    names, kinds = np.array(["Alder", "Alder", "Birch", "Cedar"]), np.array(["chum", "pink", "chum", "pink"])
    return X.assign(recruits=y), X.assign(recruits=y, stock=names[number], **{column: kinds[number]})


@pytest.mark.parametrize(
    ("column", "later", "options"),
    [("species", 0, {}), ("Ocean.Region", 30, {}), ("kind", 0, {}), ("kind", 30, {"species": "kind"})],
)
def test_a_meta_analysis_fits_them_as_if_each_had_its_own_name(column, later, options):
    apart, shared = rivers(column, later)
    with pytest.warns(DataWarning, match=f"By '{column}', more than one stock is called 'Alder'"):
        found = meta_analysis(shared, min_contrast=1, **options).populations
    assert found.index.tolist() == ["Alder (chum)", "Alder (pink)", "Birch", "Cedar"]
    np.testing.assert_allclose(found["eta1"], meta_analysis(apart, min_contrast=1).populations["eta1"])


def test_a_species_may_be_spelt_in_two_cases_or_be_a_level_of_the_index():
    shared = rivers("species")[1]
    for table in (
        shared.assign(species=shared["species"].mask(shared.index == 3, "CHUM")),
        shared.set_index("species"),
    ):
        with pytest.warns(DataWarning, match="more than one stock"):
            assert meta_analysis(table, min_contrast=1).populations["n"].tolist() == [25] * 4


def test_numbered_stocks_can_be_split_too():
    shared = rivers("species")[1]
    with pytest.warns(DataWarning, match="more than one stock"):
        found = meta_analysis(shared.assign(stock=pd.factorize(shared["stock"])[0]), min_contrast=1).populations
    assert set(found.index) == {"0 (chum)", "0 (pink)", 1, 2}


def test_years_that_come_twice_warn_where_no_column_explains_them():
    with pytest.warns(DataWarning, match="A year comes twice in 'Alder'"):
        meta_analysis(rivers("species")[1].drop(columns="species"), min_contrast=1)


def test_a_change_of_gear_a_blank_species_or_one_repeated_year_splits_no_stock():
    table = rivers("species")[0].assign(species="chum", gear=lambda t: np.where(t["year"] < 1990, "net", "sonar"))
    table.loc[[3, 4], "species"] = None, "Chum"
    assert len(meta_analysis(table, min_contrast=1).populations) == 4
    with pytest.warns(DataWarning, match="A year comes twice"):
        assert len(meta_analysis(pd.concat([table, table[:1].assign(gear="weir")]), min_contrast=1).populations) == 4


@pytest.mark.parametrize(("column", "later"), [("species", 30), ("kind", 0)])
def test_the_pooled_model_refuses_them_and_names_the_column(column, later):
    table = rivers(column, later)[1]
    with pytest.raises(DataError, match=f"'{column}', such as 'Alder'"):
        HierarchicalStockRecruit().fit(table, table["recruits"])
