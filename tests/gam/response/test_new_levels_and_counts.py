"""Intervals for levels that a fit never saw, and the intervals and checks of counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from survest import AdditiveGAM, plot
from survest.exceptions import DataWarning, IdentifiabilityWarning
from survest.gam.model.response.families import FAMILIES
from tests.helpers.simulated.dependent_nulls import panel
from tests.helpers.support import ignoring

PLAIN = {"density": "x", "smooth": ()}


def test_a_new_stocks_interval_is_students_where_stocks_differ_far_more_than_years():
    """It is then the textbook prediction interval from three observations."""
    rng = np.random.default_rng(0)
    X = panel(rng, 30, 3)
    means = np.array([-1.0, 0.2, 2.0])
    model = AdditiveGAM(**PLAIN, k=2, random=["stock"], criterion="reml")
    model.fit(X, np.tile(means, 30) + rng.normal(0, 0.01, 90))
    new = pd.DataFrame({"x": [0.0], "stock": ["new"]})
    expected = stats.t.interval(0.95, 2, means.mean(), means.std(ddof=1) * np.sqrt(4 / 3))
    assert_allclose(model.predict_interval(new)[0], expected, rtol=0.02)
    for draws in (model.sample_y(new, 4000, 0), model.simulate(new, 4000, 0).paths):
        assert stats.binomtest(int(np.sum((draws < expected[0]) | (draws > expected[1]))), 4000, 0.05).pvalue > 0.001


@pytest.mark.parametrize("name", ["poisson", "negative_binomial"])
def test_a_weighted_count_is_a_smaller_count_scaled_up(name):
    family = FAMILIES[name].at({"theta": 3.0})
    counts = np.arange(12.0)
    eta = np.full(12, np.log(20))
    peer = stats.poisson(5) if name == "poisson" else stats.nbinom(3 / 4, 3 / 23)
    assert_allclose(family.cdf(4 * counts, eta, 0.25), peer.cdf(counts))
    assert_allclose(family.log_density(4 * counts, eta, 0.25), peer.logpmf(counts) - np.log(4))
    draws = family.draw(np.full(5000, eta[0]), 0.25, np.random.default_rng(0))
    assert stats.binomtest(int(np.sum(draws <= 4 * 3)), 5000, peer.cdf(3)).pvalue > 0.001


def test_intervals_cover_counts_that_were_scaled_up_from_a_tenth():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=400), "share": np.tile([0.1, 1.0], 200)})
    y = rng.poisson(np.exp(5 + 0.3 * X["x"]) * X["share"]) / X["share"]
    model = AdditiveGAM(**PLAIN, family="poisson", weights="share").fit(X, y)
    low, high = model.predict_interval(X).T
    assert np.sum(((y < low) | (y > high))[::2]) <= stats.binom.ppf(0.999, 200, 0.05)
    with pytest.warns(DataWarning, match="weight of 1"):
        assert_allclose(model.predict_interval(X[["x"]])[1::2], np.column_stack([low, high])[1::2])


def test_a_level_with_no_catch_is_not_in_a_new_levels_average():
    rng = np.random.default_rng(0)
    X = panel(rng, 6, 30).astype({"year": "category"})
    y = rng.poisson(np.exp(1.5 + 0.3 * X["x"])) * (X["year"] != 1972)
    model = AdditiveGAM(**PLAIN, k=2, linear=["year"], family="poisson")
    new = X[:3].assign(year=2020)
    with ignoring():
        expected = model.fit(X[X["year"] != 1972], y[X["year"] != 1972]).predict(new)
    with pytest.warns(IdentifiabilityWarning, match="exactly none"):
        model.fit(X, y)
    with pytest.warns(DataWarning, match="average"):
        assert_allclose(model.predict(new), expected, rtol=1e-4)


@pytest.fixture(scope="module")
def yes_or_no():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(-2, 2, 2000)})
    return AdditiveGAM(**PLAIN, family="binomial").fit(X, rng.binomial(1, special.expit(3 - X["x"])))


def test_the_residuals_of_a_true_yes_or_no_model_are_normal(yes_or_no):
    table = yes_or_no.residual_table()
    assert stats.kstest(table["standardised"], "norm").pvalue > 0.001 > stats.kstest(table["deviance"], "norm").pvalue
    assert table.equals(yes_or_no.residual_table())


def test_outlying_residuals_are_drawn_at_the_edge_and_do_not_flatten_the_curve(yes_or_no):
    ax = plot.regime_curves(yes_or_no)
    assert np.ptp(yes_or_no.effect_curve()["effect"]) > np.ptp(ax.get_ylim()) / 3
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_linestyle() == "None") == 2000
