"""Every hypothesis test prints its null, and those that returned a Series still work as one."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal
from sklearn.base import clone

from survest._core.significance import HypothesisTest, bootstrap_pvalue
from tests.helpers.families import CASES, fitted
from tests.helpers.support import ignoring


def effect_test():
    estimator, X, y, *_ = CASES["predation_ml"]
    return clone(estimator).set_params(alpha_by=["spill"]).fit(X, y).effect_test()


AS_SERIES = {
    "variance of ln(R/S) is the same": lambda: fitted("recruitment").heteroscedasticity_test(),
    "productivity is the same": lambda: fitted("drift").drift_test(19),
    "do not depend on 'spill'": effect_test,
}
TESTS = AS_SERIES | {
    "the same in every row": lambda: fitted("threshold").threshold_test(19, 0),
    "that survival does not fall": lambda: fitted("threshold").density_dependence_test(19, 0),
    "does not fall as density rises": lambda: fitted("stages_laplace").density_dependence_test(9, 0),
}


@functools.cache
def result_of(null):
    with ignoring():
        return TESTS[null]()


@pytest.mark.parametrize("null", TESTS)
def test_a_test_prints_its_p_value_and_its_null_as_sentences(null):
    for result in (result_of(null), pickle.loads(pickle.dumps(result_of(null)))):
        assert isinstance(result, HypothesisTest) and np.isfinite(result.statistic)
        first, second, *_ = str(result).splitlines()
        assert first.startswith("Test of ") and first.endswith(f" p = {result.pvalue:.3g}.")
        assert second.startswith("The null hypothesis is that ") and null in second
        assert "The null hypothesis" in result._repr_html_()


@pytest.mark.parametrize("null", AS_SERIES)
def test_a_result_that_was_a_series_still_works_as_one(null):
    result = result_of(null)
    plain = pd.Series(result.to_dict())
    assert isinstance(result, pd.Series)
    assert result["pvalue"] == result.pvalue == result.iloc[-1] == list(result)[-1]
    for derived in (lambda s: 2 * s, lambda s: s.round(2), lambda s: s[["pvalue"]], lambda s: s.rename("a"), np.sqrt):
        assert_series_equal(derived(result), derived(plain))
        assert "null" not in repr(derived(result))
    assert pd.DataFrame([result, result]).equals(pd.DataFrame([plain, plain]))
    assert pd.concat({"a": result}, axis=1).equals(plain.to_frame("a"))
    assert result.to_json() == plain.to_json()
    assert b"pandas.core" not in pickle.dumps(result)


def test_the_bootstrap_counts_ties_and_the_data_themselves():
    assert bootstrap_pvalue(2.0, np.array([1.0, 2.0, 3.0])) == 3 / 4
    assert bootstrap_pvalue(9.0, np.arange(9.0)) == 1 / 10
