import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from survest.exceptions import DataError
from survest.tables import add_lags


@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.integers(1990, 2000)), min_size=1, unique=True), st.integers(0, 12)
)
def test_a_lag_is_the_same_groups_value_that_many_years_before(keys, lag):
    table = pd.DataFrame(keys, columns=["stock", "year"], index=[7] * len(keys)).assign(sst=np.arange(len(keys)) / 2)
    before = table.copy()
    known = dict(zip(keys, table["sst"], strict=True))
    found = add_lags(table, "sst", lag, by="stock")[f"sst_lag{lag}"]
    np.testing.assert_array_equal(found, [known.get((stock, year - lag), np.nan) for stock, year in keys])
    pd.testing.assert_frame_equal(table, before)


def test_repeated_years_and_names_are_refused():
    table = pd.DataFrame({"year": [1, 1, 2], "stock": list("aba"), "sst": [1, 2, 3]})
    with pytest.raises(DataError, match="named with by="):
        add_lags(table, "sst", 1)
    with pytest.raises(DataError, match="would overwrite"):
        add_lags(table.assign(sst_lag1=0), "sst", 1, by="stock")
    with pytest.raises(ValueError, match="lags must be"):
        add_lags(table, "sst", -1, by="stock")
