"""The bootstrap test of density dependence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from survest.stages import make_transitions
from survest.stages.fitting import open_model
from tests.helpers.monte_carlo import assert_within
from tests.helpers.simulated import null_surveys, open_surveys
from tests.helpers.stage_fits import quick
from tests.helpers.support import finite_differences


def test_the_test_holds_its_size_and_finds_a_real_effect():
    pvalues = []
    for seed in range(60):
        table, counts, options = null_surveys.four_sites(seed)
        pvalues.append(
            quick(table, counts, **options, covariates=(), n_draws=10).density_dependence_test(9, seed).pvalue
        )
    assert_within(np.mean(pvalues), 0.55, np.sqrt(1 / 12 / 60))
    model = quick()
    result = model.density_dependence_test(39, 0)
    assert result.pvalue <= 0.05
    assert_array_equal(result.null_statistics, model.density_dependence_test(39, 0, n_jobs=2).null_statistics)
    assert "density_dependence_test()" in str(model)
    with pytest.raises(ValueError, match="no density to test"):
        quick(form="constant").density_dependence_test()


@pytest.mark.parametrize("name", list(open_surveys.NULLS)[:4])
def test_surveys_that_break_the_model_give_no_more_false_alarms_than_chance_allows(name):
    """Before the null allowed for these, the p-values' mean was far below a half."""
    rng = np.random.default_rng(0)
    pvalues = []
    for _ in range(25):
        surveys, errors = open_surveys.NULLS[name](rng)
        options = {"adults_sd": None, "juveniles_sd": None, "covariates": ()} | errors
        model = quick(*make_transitions(surveys, site="site"), **options, n_draws=10)
        pvalues.append(model.density_dependence_test(9, rng).pvalue)
    assert np.sum(np.array(pvalues) <= 0.1) <= stats.binom.ppf(0.999, 25, 0.1)
    assert np.mean(pvalues) > 0.55 - 3.1 * np.sqrt(1 / 12 / 25)


@pytest.mark.parametrize("options", [{}, {"form": "shepherd", "ar1": True, "adults_sd": None}])
def test_the_gradient_of_the_model_with_immigrants(options):
    fitted = quick(**options, n_draws=10)
    spec, model = open_model.make_open_model(fitted._spec, fitted._data)
    target = open_model.make_target(spec, model, 0.5)
    point = open_model.first_whitening(spec, model).centre + 0.2
    expected = finite_differences(lambda x: target.evaluate(x)[0], point)
    assert_allclose(target.evaluate(point)[1], expected, rtol=1e-5, atol=1e-5)
