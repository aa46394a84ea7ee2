"""The gamma family, against SciPy, statsmodels and quadrature. `test_terms.py` holds it to mgcv."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from survest import AdditiveGAM, ThresholdGAM, compare, plot, report
from survest.exceptions import DataError, IdentifiabilityWarning
from survest.gam.model.response.families import FAMILIES
from tests.helpers.monte_carlo import assert_mean, assert_within, share_se
from tests.helpers.support import ignoring

LINE = {"density": None, "smooth": (), "linear": ["x"], "family": "gamma"}


def amounts(n_rows, seed=0, shape=2.0, step=0.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(3, 1, n_rows), "e": rng.normal(size=n_rows), "w": rng.uniform(0.5, 3, n_rows)})
    return X, np.exp(1 + X["x"] / 2 + step * (X["e"] > 0)) * rng.gamma(shape, 1 / shape, n_rows)


@given(st.floats(-3, 3), st.floats(-20, 20), st.floats(-4, 12))
def test_the_distribution_is_scipys(z, eta, log_shape):
    shape = np.exp(log_shape)
    peer = stats.gamma(shape, scale=np.exp(eta) / shape)
    y = peer.ppf(special.ndtr(z))
    assert FAMILIES["gamma"].log_density(y, eta, shape) == pytest.approx(peer.logpdf(y), abs=1e-7)
    assert FAMILIES["gamma"].cdf(y, eta, shape) == pytest.approx(special.ndtr(z), abs=1e-9)


def test_a_line_is_statsmodels_glm():
    """With an intercept and equal weights, Fletcher's correction is 0, and the scale is Pearson's."""
    X, y = amounts(30)
    model = AdditiveGAM(**LINE).fit(X, y)
    peer = sm.GLM(y, sm.add_constant(X["x"]), sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-12, use_t=True)
    found = model.summary().iloc[:2]
    assert_allclose(found[["estimate", "se", "p_value"]].T, [peer.params, peer.bse, peer.pvalues], rtol=1e-5)
    assert_allclose(
        [model.params_["scale"], model.scale_, model.deviance_], [peer.scale, peer.scale, peer.deviance], 1e-6
    )
    assert model.aic_ == pytest.approx(-2 * model.loglik_ + 2 * 3)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"threshold": "e"}, {"threshold": "e", "average": True}])
def test_densities_intervals_and_draws_agree(options):
    X, y = amounts(25, step=1.0)
    model = (ThresholdGAM if "threshold" in options else AdditiveGAM)(**LINE, **options).fit(X, y)
    row = X.iloc[[0]].assign(e=0.0)
    logs = np.linspace(-25, 12, 1500)
    density = np.exp(model.log_density(row.iloc[[0] * len(logs)], np.exp(logs)) + logs)
    cdf = integrate.cumulative_simpson(density, x=logs, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-4)
    ends = model.predict_interval(row, 0.9)[0]
    assert_allclose(np.interp(np.log(ends), logs, cdf), [0.05, 0.95], atol=2e-3)
    draws = model.sample_y(row, 40_000, 0)[0]
    for end in ends:
        assert_within(np.mean(draws < end), np.interp(np.log(end), logs, cdf), share_se(0.05, 40_000))


@pytest.mark.parametrize("errors", ["gamma", "lognormal"])
def test_intervals_cover_new_amounts_from_twelve_rows(errors):
    inside = []
    for seed in range(150):
        X, y = amounts(32, seed)
        if errors == "lognormal":
            y = np.exp(X["x"] / 2 + np.random.default_rng([seed, 1]).normal(0, 0.7, 32))
        with ignoring():
            low, high = AdditiveGAM(**LINE).fit(X[:12], y[:12]).predict_interval(X[12:], 0.9).T
        inside.append(np.mean((low < y[12:]) & (y[12:] < high)))
    assert_mean(np.array(inside), 0.9)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_units_of_y_and_of_the_weights_change_nothing(unit):
    X, y = amounts(40, step=1.0)
    model = ThresholdGAM(density="x", smooth=(), threshold="e", family="gamma", weights="w")
    wanted = model.fit(X, y).predict_interval(X), model.log_density(X, y), model.scale_
    X, y = X.assign(w=X["w"] * unit), y * unit
    assert_allclose(model.fit(X, y).predict_interval(X) / unit, wanted[0], rtol=1e-3)
    assert_allclose(model.log_density(X, y) + np.log(unit), wanted[1], atol=1e-3)
    assert model.scale_ / unit == pytest.approx(wanted[2], rel=1e-3)


def test_standardised_residuals_are_normal_however_skewed_the_amounts():
    X, y = amounts(500, shape=0.3)
    assert stats.kstest(AdditiveGAM(**LINE).fit(X, y).residual_table()["standardised"], "norm").pvalue > 0.001


def test_a_projection_draws_the_next_abundance():
    X, y = amounts(60)
    with pytest.raises(ValueError, match="both density and offset"):
        AdditiveGAM(density="x", smooth=(), family="gamma").fit(X, y).simulate(X[:1])
    model = AdditiveGAM(density="x", smooth=(), offset="x", family="gamma").fit(X, y)
    assert_mean(np.exp(model.simulate(X[:1], 20_000, 0, False).paths[:, 0]), model.predict(X[:1])[0])
    first = np.exp(model.simulate(X[:1], 20_000, 0).paths[:, 0])
    for end, share in zip(model.predict_interval(X[:1], 0.8)[0], (0.1, 0.9), strict=True):
        assert_within(np.mean(first < end), share, share_se(0.1, 20_000))


def test_it_is_compared_drawn_reported_and_stored(tmp_path):
    X, y = amounts(60, shape=8.0, step=1.5)
    options = {"density": "x", "smooth": (), "family": "gamma"}
    model = ThresholdGAM(**options, threshold="e").fit(X, y)
    assert abs(model.threshold_) < 0.2 and model.threshold_test(99, 0).pvalue == 0.01
    with ignoring():
        scores = compare(
            {"step": model, "none": AdditiveGAM(**options), "normal": AdditiveGAM(**LINE | {"family": "gaussian"})},
            X,
            y,
            cv=5,
        )
    assert list(scores["log_score"].sort_values().index) == ["normal", "none", "step"]
    assert plot.regime_curves(model).get_ylabel().startswith("Effect on log ")
    assert "a gamma-distributed amount is the sum" in report(model, tmp_path / "page.html").read_text("utf-8")
    assert_allclose(pickle.loads(pickle.dumps(model)).predict_interval(X), model.predict_interval(X), rtol=0)


def test_zeros_are_named_and_an_effect_for_each_row_is_left_to_the_scale():
    X, y = amounts(30)
    with pytest.raises(DataError, match=r"1 value <= 0 \(row 4\)"):
        AdditiveGAM(**LINE).fit(X, y.mask(y.index == 4, 0.0))
    with pytest.warns(IdentifiabilityWarning, match="a gamma model's own error"):
        model = AdditiveGAM(**LINE, random=["id"]).fit(X.assign(id=X.index), y)
    assert model.scale_ == pytest.approx(AdditiveGAM(**LINE).fit(X, y).scale_, rel=1e-5)


def test_the_log_density_of_an_outlying_amount_has_students_tail():
    """With a CV of 0.1%, a gamma is a normal, and a new observation is Student's t."""
    X, y = amounts(40, shape=1e6)
    model = AdditiveGAM(**LINE).fit(X, y)
    peer = sm.OLS(np.log(y), sm.add_constant(X["x"])).fit()
    first = peer.get_prediction()
    logs = first.predicted_mean[0] + 50 * first.se_obs[0]
    wanted = stats.t.logpdf(logs, peer.df_resid, first.predicted_mean[0], first.se_obs[0]) - logs
    assert model.log_density(X[:1], [np.exp(logs)])[0] == pytest.approx(wanted, abs=2)


def test_the_cost_of_a_degree_of_freedom_does_not_widen_a_gamma_models_intervals():
    """A line has no smoothing for `gamma` to change, and a Gaussian model's intervals do not move."""
    X, y = amounts(12, shape=1e4)
    ends = AdditiveGAM(**LINE, gamma=3).fit(X, y).predict_interval(X)
    peer = sm.OLS(np.log(y), sm.add_constant(X["x"])).fit().get_prediction().conf_int(obs=True)
    assert_allclose(np.diff(np.log(ends)), np.diff(peer), rtol=0.05)
