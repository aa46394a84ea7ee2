"""Whatever pandas holds comes back from a pickle as it was, and the pickle names nothing of pandas."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest

from survest._core.saving import storage
from survest.simulation import LifeCycle
from tests.helpers.families import CASES, fitted

DATES = pd.to_datetime(["2001-03-01", "2002-07-09", None])
COLUMNS = {
    "floats": [1.5, np.nan, 3.0],
    "text": ["a", None, "c"],
    "strings": pd.array(["a", None, "c"], dtype="string"),
    "objects": pd.Series(["a", (1, 2), pd.Timestamp("2001-01-01")], dtype=object).array,
    "nullable": pd.array([2**60 + 1, None, 3], dtype="Int64"),
    "truths": pd.array([True, None, False]),
    "ordered": pd.Categorical(["b", None, "a"], ["b", "a", "z"], ordered=True),
    "classes": pd.cut([1, 5, 9], [0, 4, 10]),
    "dates": DATES,
    "zoned": DATES.tz_localize("America/Juneau"),
    "durations": DATES - DATES[0],
    "periods": DATES.to_period("Y"),
    "sparse": pd.arrays.SparseArray([0.0, 1.0, 0.0]),
}


def pandas_names(stored):
    return [value for _, value, _ in pickletools.genops(stored) if str(value).startswith(("pandas", "pytz"))]


def reopened(value):
    stored = pickle.dumps(storage._flattened(value))
    assert not pandas_names(stored)
    return storage._rebuilt(3, pickle.loads(stored))


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_comes_back_as_values_as_an_index_and_as_scalars(name):
    table = pd.DataFrame(COLUMNS)
    for each in (
        table[[name]],
        table[[name]][:0],
        table.set_index(name),
        table.set_index([name, "floats"], drop=False),
    ):
        if name != "sparse" or each.index.names == [None]:
            pd.testing.assert_frame_equal(reopened(each), each)
    cells = table[name].tolist()
    assert list(map(repr, reopened(cells))) == list(map(repr, cells))
    assert reopened({cells[0]: 1}) == {cells[0]: 1}


@pytest.mark.parametrize("name", CASES)
def test_a_fit_holds_nothing_of_pandas(name):
    model = fitted(name)
    stored = pickle.dumps(model)
    assert not pandas_names(stored)
    pd.testing.assert_series_equal(pickle.loads(stored).params_, model.params_)


def test_format_2_is_not_upgraded_as_if_it_were_format_1():
    cycle = object.__new__(LifeCycle)
    cycle.__setstate__(LifeCycle([8.0, 0.5], 100, 1, duration=[1, 3]).__getstate__() | {"survest_format": 2})
    assert cycle.duration == (1, 3)
