"""No search hands on a point that is not finite, whatever SciPy returns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from survest import AdditiveGAM
from survest._core.stats.descent import WALL, minimise
from tests.helpers import families
from tests.helpers.simulated import dependent_nulls
from tests.helpers.support import ROOT, ignoring


@pytest.fixture
def ending_at_nan(monkeypatch):
    """Makes every search run as usual, and then report NaN."""
    search = optimize.minimize

    def spoilt(*arguments, **options):
        found = search(*arguments, **options)
        found.update(x=found.x * np.nan, fun=np.nan, jac=found.jac * np.nan)
        return found

    return lambda: monkeypatch.setattr(optimize, "minimize", spoilt)


def test_a_search_steps_back_from_where_the_objective_is_not_finite():
    def objective(x):
        return (x[0] - np.log(x[0]), 1 - 1 / x) if x[0] > 0 else (np.nan, x * np.nan)

    assert minimise(objective, [30.0]).point == pytest.approx([1.0], abs=1e-3)


def test_an_objective_that_is_nowhere_finite_gives_the_start_and_no_convergence():
    found = minimise(lambda x: (np.inf, np.zeros(2)), [1.0, 2.0])
    assert (found.point.tolist(), found.value) == ([1.0, 2.0], WALL) and np.isinf(found.gradient).all()


def test_bounds_may_fix_every_coordinate():
    found = minimise(lambda x: (x @ x, 2 * x), [3.0], bounds=[(3.0, 3.0)])
    assert (found.point.tolist(), found.value) == ([3.0], 9.0)


@pytest.mark.parametrize("name", ["pooled", "predation_ml"])
def test_a_fit_keeps_the_lowest_point_seen_when_scipy_ends_at_nan(name, ending_at_nan):
    expected = families.fit(name).summary()
    ending_at_nan()
    assert_allclose(families.fit(name).summary(), expected, rtol=1e-3, atol=1e-5)


def test_the_gams_and_the_stage_model_survive_it_too(ending_at_nan):
    threshold, X, y = dependent_nulls.two_regions(np.random.default_rng(0))
    mixed = AdditiveGAM(density="x", smooth=(), random=["stock"])

    def results():
        with ignoring():
            return mixed.fit(X, y).params_["sd(stock)"], threshold.fit(X, y).threshold_test(19, 0).statistic

    expected = results()
    ending_at_nan()
    assert_allclose(results(), expected, rtol=1e-3)
    assert np.isfinite(families.fit("stages_laplace").params_).all()


def test_no_other_module_calls_scipys_minimize():
    callers = [path.name for path in ROOT.glob("survest/**/*.py") if "minimize(" in path.read_text("utf-8")]
    assert callers == ["descent.py"]
