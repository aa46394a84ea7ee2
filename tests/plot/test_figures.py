import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics import r2_score

from survest import AdditiveGAM, ThresholdGAM, compare, meta_analysis, plot
from survest.datasets import make_stock_recruit
from survest.plot._labels import label_points
from survest.simulation import LifeCycle, recruitment_sensitivity, sweep_trend_detection
from tests.helpers import marine, surveys
from tests.helpers.families import CASES, fitted


def of(name):
    return lambda: (fitted(name),)


def stocks():
    X, y = make_stock_recruit(n_stocks=4, random_state=0)
    return (meta_analysis(X.assign(recruits=y, species=X["stock"].str[-1]), species="species"),)


def sweep():
    return (sweep_trend_detection(LifeCycle.coho(), shape=[0.2, 1], capacity=[10, 100], random_state=0),)


def sensitivities():
    return (recruitment_sensitivity([0, 2], [0.5, 1], 0.25, [0.5, 0.8], 5, random_state=0),)


def one_covariate():
    return (ThresholdGAM(threshold="wind").fit(CASES["threshold"].X, CASES["threshold"].y),)


def mapped(name):
    estimator, response = surveys.CASES[name]
    return lambda: (clone(estimator).fit(surveys.small_survey(), surveys.small_survey()[response]),)


ARGUMENTS = {
    "added_variable": [of("stages")],
    "adult_survival_surface": [of("stages")],
    "age_composition": [of("runs")],
    "runs": [of("runs")],
    "alone_and_pooled": [of("pooled")],
    "year_effects": [of("pooled")],
    "yield_profile": [of("recruitment"), of("drift"), of("runs")],
    "benchmarks": [of("recruitment"), of("drift"), of("runs")],
    "catch_against_risk": [lambda: (fitted("drift").harvest_table(CASES["drift"].X, 50, 0),)],
    "chain_stages": [
        lambda: (fitted("chain").simulate(CASES["chain"].X, 10), *CASES["chain"][1:3]),
        lambda: (dict.fromkeys("ab", fitted("chain").simulate(CASES["chain"].X, 10, 0, False)), *CASES["chain"][1:3]),
    ],
    "prey_eaten": [of("predation_ml")],
    "productivity": [of("drift")],
    "residuals_by_distance": [of("threshold"), one_covariate],
    "comparison": [lambda: (compare({"GAM": CASES["additive"].estimator}, *CASES["additive"][1:3], cv=3),)],
    "detection_by_capacity": [sweep],
    "detection_by_shape": [sweep],
    "detection_by_stage": [lambda: (LifeCycle.coho(), [0.2, 1], [0.2])],
    "equilibrium_slope": [tuple],
    "equilibrium_surface": [
        lambda: (pd.DataFrame({"a": [1, 1, 2, 2], "b": [1, 2, 1, 2], "adults": range(4), "lower": 0, "upper": 9}),)
    ],
    "equilibrium_yield": [lambda: (fitted("drift"), marine.life_table())],
    "fitted_states": [of("stages")],
    "food_variability": [lambda: (pd.DataFrame({"scenario": "both", "food_cv": [0, 0.1], "adults_cv": [0, 0.2]}),)],
    "forest": [stocks],
    "observed_against_fitted": [of("predation_mcmc"), of("predation_ml")],
    "predation_rate": [of("predation_mcmc"), of("predation_ml")],
    "predictive_check": [lambda: (fitted("stages").posterior_predictive_check(),)],
    "prior_posterior": [of("predation_mcmc"), of("stages")],
    "projection_fan": [lambda: (fitted("threshold").simulate(CASES["threshold"].X, 20),)],
    "regime_curves": [of("threshold"), of("continuous"), mapped("by")],
    "regime_maps": [mapped("tweedie"), mapped("surface"), mapped("surface_by")],
    "regime_probability": [of("threshold"), one_covariate],
    "residual_diagnostics": [of("averaged"), of("recruitment"), of("drift"), of("pooled")],
    "sensitivity_change_contours": [sensitivities],
    "sensitivity_contours": [sensitivities],
    "stock_change": [tuple],
    "stock_recruit_curve": [of("recruitment"), of("runs")],
    "survival_against_spawners": [of("recruitment"), of("runs")],
    "survival_surface": [of("threshold"), of("additive")],
    "threshold_criterion": [of("threshold"), one_covariate],
    "threshold_plane": [of("threshold"), one_covariate],
    "traces": [of("predation_mcmc"), of("stages")],
    "transition_curves": [tuple],
    "trend_frequencies": [lambda: (LifeCycle.coho(),)],
    "variance_theory": [tuple],
}


@pytest.mark.parametrize("name", plot.__all__)
def test_every_figure_draws_data_on_labelled_axes(name):
    for arguments in ARGUMENTS[name]:
        axes = np.atleast_2d(getattr(plot, name)(*arguments()))
        assert all(ax.has_data() for ax in axes.ravel())
        assert all(ax.get_xlabel() for ax in axes[-1])
        assert all(ax.get_ylabel() for ax in axes[:, 0])


def test_the_plane_shows_the_fitted_line_and_the_years_on_the_axes_given():
    model, ax = fitted("threshold"), plt.subplots()[1]
    assert plot.threshold_plane(model, ax=ax) is ax
    assert_allclose(ax.lines[0].get_xydata() @ model.threshold_coef_, model.threshold_)
    assert [text.get_text() for text in ax.texts] == list(map(str, CASES["threshold"].X.index))


def test_the_labels_of_close_points_do_not_overlap():
    ax = plt.subplots()[1]
    label_points(ax, 0.5 + np.array([0, 0.01, 0.02, 0.01]), 0.5 + np.array([0, 0.01, 0, -0.01]), ["1990"] * 4)
    boxes = [text.get_window_extent().padded(-1) for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 4


def test_the_wrong_number_of_labels_is_refused():
    with pytest.raises(ValueError, match=r"training rows; got 2"):
        plot.threshold_plane(fitted("threshold"), labels=[1990, 1991])


def test_partial_residuals_are_the_effect_plus_the_residual():
    model, X = fitted("threshold"), CASES["threshold"].X
    points = model.partial_effects(X)[["baseline", "s(log_abundance)"]].sum(axis=1) + model.residuals_
    assert_allclose(plot.regime_curves(model).lines[1].get_ydata(), points[model.regime_ == 0])


def test_added_variable_points_follow_the_fitted_slope():
    model = fitted("stages")
    x, y = model.added_variables().loc["food", ["predictor", "logit_survival"]].to_numpy().T
    assert np.polyfit(x, y, 1)[0] == pytest.approx(-model.params_["food"], abs=model.posterior_["food"].std())


def test_distances_are_from_the_line_and_residuals_from_density_alone():
    model, (_, X, y, *_) = fitted("threshold"), CASES["threshold"]
    table = model.residuals_by_distance()
    assert_allclose(table["residual"], AdditiveGAM(smooth=()).fit(X, y).residuals_, atol=1e-6)
    points = X[model.threshold_columns_]
    normal = model.threshold_coef_ * points.std()
    feet = points - np.outer(table["distance"], normal / np.linalg.norm(normal) * points.std())
    assert_allclose(feet @ model.threshold_coef_, model.threshold_)


def test_a_validation_period_is_shaded_and_scored_apart():
    _, X, y, *_ = CASES["chain"]
    projection = fitted("chain").simulate(X, 10, 0, False)
    ax = plot.chain_stages(projection, X, y, validation=X.index[:5])[-1]
    fitted_r2, held_out = (r2_score(y.iloc[rows], projection.mean().iloc[rows]) for rows in (slice(5, None), slice(5)))
    assert f"{fitted_r2:.2f} ({held_out:.2f} not fitted)" in ax.get_title("left")
    assert len(ax.patches) == 5


def test_the_wrong_model_is_refused():
    with pytest.raises(TypeError, match="needs a fitted ThresholdGAM"):
        plot.threshold_plane(fitted("additive"))
