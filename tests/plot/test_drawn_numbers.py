"""Each figure draws the numbers of the public table behind it. `test_<figure>` is that figure's test."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D
from numpy.testing import assert_allclose
from sklearn.metrics import r2_score

from survest import AdditiveGAM, HeteroscedasticStockRecruit, ThresholdGAM, compare, meta_analysis, plot
from survest.datasets import make_stock_recruit
from survest.recruitment import variance_by_curve
from survest.simulation import (
    LifeCycle,
    food_scenarios,
    recruitment_sensitivity,
    sensitivity_change,
    survey_runs,
    sweep_trend_detection,
)
from tests.helpers import marine
from tests.helpers.drawn import has_band, has_bars, has_horizontal_line, has_series, has_vertical_line
from tests.helpers.families import CASES, fitted
from tests.helpers.support import ignoring
from tests.helpers.surveys import small_survey, survey_model

LEVEL = 0.8  # not the default, so that a figure that drops its level fails


@pytest.fixture
def grids(monkeypatch):
    """Matplotlib keeps only the outlines of a contour plot or a surface, so this lists the points given to each."""
    given = []

    def recording(method):
        def draw(ax, x, y, z, **options):
            across, up = np.meshgrid(x, y) if np.ndim(x) == 1 else (x, y)
            given.append(pd.Series(np.ravel(z), index=[np.ravel(across), np.ravel(up)]).sort_index())
            return method(ax, x, y, z, **options)

        return draw

    for kind, name in ((Axes, "contourf"), (Axes3D, "plot_wireframe"), (Axes3D, "plot_surface")):
        monkeypatch.setattr(kind, name, recording(getattr(kind, name)))
    return given


def assert_same_grid(drawn, wanted):
    assert_allclose(drawn.reset_index().to_numpy(), wanted.sort_index().reset_index().to_numpy())


def equation_2(stock, a, capacity, b):
    return a * stock / (1 + b * (a * stock / capacity) ** b)


def test_every_figure_has_a_test_here():
    assert [name for name in plot.__all__ if f"test_{name}" not in globals()] == []


def test_threshold_plane():
    model, X = fitted("threshold"), CASES["threshold"].X
    ax = plot.threshold_plane(model)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("temperature", "wind")
    for regime, own in X.groupby(model.regime_):
        assert has_series(ax, own["temperature"], own["wind"])
        assert_allclose(ax.collections[regime].get_offsets()[:, 1], own["wind"])
    assert_allclose(ax.lines[0].get_xydata() @ model.threshold_coef_, model.threshold_)
    assert_allclose([text.xy for text in ax.texts], X[["temperature", "wind"]])


def test_regime_probability(grids):
    model = fitted("threshold")
    ax = plot.regime_probability(model, level=LEVEL)
    points = grids[0].index.to_frame(name=model.threshold_columns_)
    assert_allclose(grids[0], model.predict_regime_proba(points)[:, 1])
    lines = model.threshold_confidence_set(LEVEL)
    assert len(ax.lines) == len(lines) + 1
    for drawn, line in zip(ax.lines, lines.itertuples(), strict=False):
        assert_allclose(drawn.get_xydata() @ [line.a1, line.a2], line.r)


def test_threshold_criterion():
    model = fitted("threshold")
    table = model.threshold_profile()
    ax = plot.threshold_criterion(model)
    assert has_series(ax, table["angle"][::-1], table["offset"][::-1])
    assert_allclose(ax.collections[0].get_array(), table["criterion"][::-1])
    assert has_series(ax, table["angle"][:1], table["offset"][:1], "Best line")

    model = ThresholdGAM(threshold="wind").fit(*CASES["threshold"][1:3])
    table = model.threshold_profile()
    assert has_series(plot.threshold_criterion(model), table["r"], table["criterion"])


def test_residuals_by_distance():
    table = fitted("threshold").residuals_by_distance()
    ax = plot.residuals_by_distance(fitted("threshold"))
    assert all(has_series(ax, own["distance"], own["residual"]) for _, own in table.groupby("regime"))
    x, y = ax.lines[2].get_data()
    slope = table["distance"].cov(table["residual"]) / table["distance"].var()
    assert_allclose(y, table["residual"].mean() + slope * (x - table["distance"].mean()))


def test_regime_curves():
    model = fitted("threshold")
    ax = plot.regime_curves(model, level=LEVEL)
    for _, curve in model.effect_curve(level=LEVEL).groupby("regime"):
        assert has_series(ax, curve.index, curve["effect"])
        assert has_band(ax, curve.index, curve["lower"], curve["upper"])
    for _, own in model.partial_residuals().groupby("regime"):
        assert has_series(ax, own["value"], own["partial_residual"])

    _, X, y, *_ = CASES["additive"]
    model = AdditiveGAM(smooth=(), linear=["bay"]).fit(X.assign(bay=np.resize(["a", "b", "c"], len(X))), y)
    curve = model.effect_curve("bay", LEVEL)
    ax = plot.regime_curves(model, column="bay", level=LEVEL)
    assert has_bars(ax, range(3), curve["lower"], range(3), curve["upper"])


def test_survival_surface(grids):
    model, X = fitted("threshold"), CASES["threshold"].X
    ax = plot.survival_surface(model, columns=["wind", "log_abundance"])
    assert_same_grid(grids[0], model.predict_surface(["wind", "log_abundance"]))
    assert has_series(ax, X["wind"], X["log_abundance"])


def test_regime_maps(grids):
    X = small_survey().query("sst < 2.2 or lon < -167")
    model = survey_model(line=(1, 2.2), min_fraction=0).fit(X, X["catch"])
    axes = plot.regime_maps(model)
    for regime, (ax, drawn) in enumerate(zip(axes[:2], grids, strict=False)):
        hauls = X.loc[model.regime_ == regime, ["lon", "lat"]]
        places = drawn.dropna().index.to_frame(False, ["lon", "lat"])
        with ignoring():
            effects = model.partial_effects(places.assign(year=2001, day=120, depth=90, sst=2 + regime / 2))
        assert_allclose(drawn.dropna(), effects["s(lon,lat)"])
        assert has_series(ax, hauls["lon"], hauls["lat"])
        assert places["lon"].max() < hauls["lon"].max() + 1.2
    assert_same_grid(grids[2], grids[1] - grids[0])
    assert len({tuple(ax.collections[0].levels) for ax in axes}) == 1
    assert axes[0].get_aspect() == pytest.approx(1 / np.cos(np.radians(X["lat"].mean())), rel=0.02)


def test_comparison():
    with ignoring():
        table = compare({name: CASES[name].estimator for name in ("additive", "threshold")}, *CASES["additive"][1:3], 5)
    ax = plot.comparison(table)
    error, se, places = table["cv_mse"], table["delta_se"], ax.get_yticks()
    assert [label.get_text() for label in ax.get_yticklabels()] == table.index.tolist()
    assert has_series(ax, error, places)
    assert has_bars(ax, error - se, places, error + se, places)


@pytest.mark.parametrize("name", ["threshold", "recruitment"])
def test_residual_diagnostics(name):
    table, lags = fitted(name).residual_table(), fitted(name).residual_autocorrelation()
    *panels, lagged = plot.residual_diagnostics(fitted(name))
    for ax, column in zip(panels, ["fitted", "normal_quantile", "year"], strict=True):
        assert has_series(ax, table[column], table["standardised"])
    assert_allclose(lagged.containers[0].datavalues, lags["autocorrelation"])
    assert f"p = {lags['pvalue'].iloc[-1]:.2g}" in lagged.get_xlabel()


def test_projection_fan():
    X = CASES["threshold"].X
    projection = fitted("threshold").simulate(X, 50, 0)
    ax = plot.projection_fan(projection, level=4.0)
    assert has_series(ax, X.index + 1, np.median(projection.paths, axis=0), "Median")
    assert has_band(ax, X.index + 1, *np.quantile(projection.paths, [0.025, 0.975], axis=0), "95% of paths")
    assert has_band(ax, X.index + 1, *np.quantile(projection.paths, [0.25, 0.75], axis=0), "50% of paths")
    assert has_horizontal_line(ax, 4.0)


def assert_draws_the_curve(ax, model, transform):
    x = ax.lines[0].get_xdata()
    table = model.curve_table(x, LEVEL).apply(lambda column: transform(x, column))
    assert has_series(ax, x, table["median"], "Median")
    assert has_band(ax, x, table["lower"], table["upper"], "80% of new years")
    assert has_band(ax, x, table["curve_lower"], table["curve_upper"], "80% for the curve")


def test_stock_recruit_curve():
    model, (_, X, y, *_) = fitted("recruitment"), CASES["recruitment"]
    ax = plot.stock_recruit_curve(model, level=LEVEL)
    assert_draws_the_curve(ax, model, lambda spawners, survival: spawners * np.exp(survival))
    assert has_series(ax, X["spawners"], y)


def test_survival_against_spawners():
    model, (_, X, y, *_) = fitted("recruitment"), CASES["recruitment"]
    ax = plot.survival_against_spawners(model, level=LEVEL)
    assert_draws_the_curve(ax, model, lambda spawners, survival: survival)
    assert has_series(ax, X["spawners"], np.log(y / X["spawners"]))


def test_benchmarks():
    options = {"spawners_per_recruit": 0.7, "adult_survival": 0.2, "level": LEVEL}
    ax = plot.benchmarks(fitted("recruitment"), **options)
    points = fitted("recruitment").reference_points(**options).loc[["S_gen", "S_MSY", "S_max"]]
    right = ax.get_xlim()[1]
    for point, bar in zip(points.itertuples(), ax.collections[-3:], strict=True):
        assert has_series(ax, [point.estimate] * 2, [0, 1], f"{point.Index} = {point.estimate:.3g}")
        assert_allclose(bar.get_segments()[0][:, 0], [point.lower, min(point.upper, right)])
    # At replacement, 0.2 S + 0.7 R = S.
    assert has_series(ax, [0, right], [0, right * 0.8 / 0.7], "Replacement")


@pytest.mark.parametrize("curve", ["ricker", "hockey_stick", "depensatory_beverton_holt"])
def test_equilibrium_yield(curve):
    spawners, at_age = np.geomspace(1e-3, 1e7, 400_000), marine.life_table()
    with ignoring():
        model = HeteroscedasticStockRecruit(curve=curve, variance="constant").fit(*make_stock_recruit(random_state=0))
        recruits = model.predict(pd.DataFrame({"spawners": spawners}))
    ax = plot.equilibrium_yield(model, at_age)
    fishing, drawn = ax.lines[0].get_data()
    assert_allclose(drawn, marine.equilibria(at_age, spawners, recruits, fishing)["yield"], atol=2e-4 * drawn.max())
    rates = model.reference_points(at_age=at_age)["estimate"]["F_MSY":].dropna()
    assert_allclose([line.get_xdata()[0] for line in ax.lines[1:]], rates)


def test_productivity():
    model, (_, X, y, *_) = fitted("drift"), CASES["drift"]
    table = model.productivity(LEVEL)
    ax = plot.productivity(model, level=LEVEL)
    assert has_series(ax, table.index, table["log_alpha"], "Productivity")
    assert has_band(ax, table.index, table["lower"], table["upper"])
    seen = np.log(y / X["spawners"]) + model.params_["beta"] * X["spawners"] - model.params_["sst"] * X["sst"]
    assert has_series(ax, X["year"], seen, "Single years")


@pytest.mark.parametrize("column", ["risk", "risk_ever"])
def test_catch_against_risk(column):
    with ignoring():
        table = fitted("drift").harvest_table(CASES["drift"].X, 50, 0)
    ax = plot.catch_against_risk(table, ever=column == "risk_ever")
    risk = table[column]
    assert has_series(ax, risk, table["median_catch"])
    assert has_bars(ax, risk, table["catch_lower"], risk, table["catch_upper"])
    assert_allclose([float(text.get_text()) for text in ax.texts[:-1]], table.index)


def test_variance_theory():
    table = variance_by_curve(0.3)
    for column in plot.variance_theory(larval_variance=0.3).T:
        own = table.loc[column[0].get_title()]
        for ax, name in zip(column, ["recruits", "log_survival", "variance"], strict=True):
            assert has_series(ax, own.index, own[name])


@pytest.mark.parametrize("species", [None, "species"])
def test_forest(species):
    X, y = make_stock_recruit(n_stocks=4, random_state=0)
    result = meta_analysis(X.assign(recruits=y, species=X["stock"].str[-1]), species=species)
    ax = plot.forest(result)
    names = [label.get_text().split(" (")[0] for label in ax.get_yticklabels()]
    table = (result.species if species else result.populations).loc[names]
    estimate, half = table["eta1"], 1.96 * table["eta1_se"]
    assert has_series(ax, estimate, range(4))
    assert has_bars(ax, estimate - half, range(4), estimate + half, range(4))
    assert has_vertical_line(ax, result.overall["eta1"])
    overall = ax.patches[0]
    assert_allclose([overall.get_x(), overall.get_x() + overall.get_width()], result.overall[["lower", "upper"]])


def test_predation_rate():
    table = fitted("predation_mcmc").predation_rate(LEVEL)
    ax = plot.predation_rate(fitted("predation_mcmc"), level=LEVEL)
    assert has_series(ax, table.index, table["rate"])
    assert has_band(ax, table.index, table["lower"], table["upper"])
    assert_allclose(ax.lines[1].get_xdata(), CASES["predation_mcmc"].X["smolts"])


def test_prey_eaten():
    model, (_, X, y, *_) = fitted("predation_ml"), CASES["predation_ml"]
    curve = model.feeding_curves(LEVEL).loc["all rows"]
    ax = plot.prey_eaten(model, level=LEVEL)
    assert has_series(ax, curve.index, curve["eaten"])
    assert has_band(ax, curve.index, curve["lower"], curve["upper"])
    assert has_series(ax, X["smolts"], X["smolts"] * (1 - y))


def test_observed_against_fitted():
    model, (_, X, y, *_) = fitted("predation_mcmc"), CASES["predation_mcmc"]
    ax = plot.observed_against_fitted(model)
    expected = model.predict(X)
    assert has_series(ax, expected, y)
    assert has_bars(ax, expected, y - X["survival_se"], expected, y + X["survival_se"])


def test_traces():
    model = fitted("predation_mcmc")
    axes = plot.traces(model)
    assert [ax.get_ylabel() for ax in axes] == model.params_.index.tolist()
    for ax in axes:
        assert_allclose([line.get_ydata() for line in ax.lines], model.posterior_[ax.get_ylabel()])


@pytest.mark.parametrize(("name", "transform"), [("reach_temperature", np.asarray), ("alpha", np.log10)])
def test_prior_posterior(name, transform):
    model = fitted("predation_mcmc")
    (ax,) = plot.prior_posterior(model, names=[name])
    assert ax.get_xlabel() == ("log10 alpha" if name == "alpha" else name)
    heights, edges, _ = ax.patches[0].get_data()
    draws = transform(model.posterior_[name].ravel())
    assert_allclose(heights * np.diff(edges) * len(draws), np.histogram(draws, edges)[0])
    # The prior's mass under the line, against fresh draws. Each share has an error of at most 0.5 / √100,000.
    prior = transform(model.prior_draws(100_000, 1)[name])
    share = np.mean((edges[0] <= prior) & (prior <= edges[-1]))
    assert ax.lines[0].get_ydata() @ np.diff(edges) == pytest.approx(share, abs=4 * np.sqrt(2 * 0.25 / 100_000))


def test_predictive_check():
    check = fitted("stages").posterior_predictive_check()
    for ax, name in zip(plot.predictive_check(check), check.observed, strict=True):
        assert has_series(ax, check.observed[name], check.replicated[name])
        assert ax.get_title() == f"{name}, p = {check.to_frame().loc[name, 'pvalue']:.2f}"


def test_fitted_states():
    series = fitted("stages").adult_series()
    for ax in plot.fitted_states(fitted("stages")):
        own = series[series["site"] == ax.get_title()]
        assert has_series(ax, own["year"], own["true"], "True adults")
        assert has_series(ax, own["year"], own["counted"], "Counts")
        assert has_band(ax, own["year"], own["lower"], own["upper"])


def test_added_variable():
    model = fitted("stages")
    for ax, name in zip(plot.added_variable(model, level=LEVEL), ["adults", "food"], strict=True):
        own = model.added_variables(LEVEL).loc[name]
        x, y = own["predictor"], own["logit_survival"]
        assert has_series(ax, x, y)
        assert has_bars(ax, own["predictor_lower"], y, own["predictor_upper"], y)
        assert has_bars(ax, x, own["logit_survival_lower"], x, own["logit_survival_upper"])
        assert ax.lines[1].get_slope() == pytest.approx(-model.summary().loc[name, "mean"])


def test_adult_survival_surface(grids):
    options = {"site": "site_02", "level": LEVEL}
    plot.adult_survival_surface(fitted("stages"), **options)
    table = fitted("stages").survival_surface(**options)
    for drawn, name in zip(grids, ["survival", "lower", "upper"], strict=True):
        assert_same_grid(drawn, table[name])


def test_equilibrium_surface(grids):
    table = fitted("stages").equilibrium(4.0, {"food": [20, 25, 30]}, harvest_rate=[0.1, 0.2])
    ax = plot.equilibrium_surface(table)
    assert_same_grid(grids[0], table.set_index([ax.get_xlabel(), ax.get_ylabel()])["adults"])


def test_chain_stages():
    _, X, y, *_ = CASES["chain"]
    projection = fitted("chain").simulate(X, 20, 0, False)
    axes = plot.chain_stages(projection, X, y)
    for ax, stage, seen in zip(axes, projection.stages.values(), [X["log_larvae"], y], strict=True):
        mean = stage.paths.mean(axis=0)
        assert has_series(ax, X.index, mean, "Simulated mean")
        assert has_series(ax, X.index, seen, "Observed")
        assert has_band(ax, X.index, *np.quantile(stage.paths, [0.025, 0.975], axis=0))
        assert ax.get_title("left").endswith(f"R² = {r2_score(seen, mean):.2f}")


def test_food_variability():
    _, X, y, *_ = CASES["recruitment"]
    with ignoring():
        recruitment = type(fitted("recruitment"))(covariates=["food"]).fit(X.assign(food=25 + 5 * X["sst"]), y)
        table = food_scenarios(fitted("stages"), recruitment, "food", cv=[0.1, 0.2], n_years=50, random_state=0)
    ax = plot.food_variability(table)
    labels = ["Recruitment", "Adult survival", "Both", "Recruitment, with constant survival"]
    for (_, own), label in zip(table.groupby("scenario", sort=False), labels, strict=True):
        assert has_series(ax, own["food_cv"], own["adults_cv"], label)


@pytest.fixture(scope="module")
def sensitivities():
    return recruitment_sensitivity([0, 1, 2], [0.5, 1], [0.25, 0.5], [0.5, 0.65, 0.8], 5, random_state=0)


def test_sensitivity_contours(grids, sensitivities):
    axes = plot.sensitivity_contours(sensitivities).ravel()
    parts = sensitivities.groupby(["compensation", "mean_survival"])
    for ax, drawn, ((beta, survival), own) in zip(axes, grids, parts, strict=True):
        assert ax.get_title() == f"β = {beta}, survival {survival}"
        assert_same_grid(drawn, own.set_index(["gamma", "productivity"])["sensitivity"])


def test_sensitivity_change_contours(grids, sensitivities):
    axes = plot.sensitivity_change_contours(sensitivities).ravel()
    parts = sensitivity_change(sensitivities).groupby(["compensation", "from_survival", "to_survival"])
    for ax, drawn, ((beta, before, after), own) in zip(axes, grids, parts, strict=True):
        assert ax.get_title() == f"β = {beta}, survival {before} to {after}"
        assert_same_grid(drawn, own.set_index(["gamma", "productivity"])["change"])


def test_transition_curves():
    plain, scaled = plot.transition_curves(8.0, 500.0, [0.5, 2.0])
    for b, line, relative in zip([0.5, 2.0], plain.lines, scaled.lines, strict=True):
        assert_allclose(line.get_ydata(), equation_2(line.get_xdata(), 8, 500, b))
        equilibrium = 500 / 8 * (7 / b) ** (1 / b)
        assert_allclose(relative.get_ydata() * equilibrium, equation_2(relative.get_xdata() * equilibrium, 8, 500, b))


def test_stock_change():
    ax = plot.stock_change(5.0, 800.0, [0.5, 2.0], (50.0, 150.0))
    for b, line, arrow in zip([0.5, 2.0], ax.lines[::2], ax.texts, strict=True):
        assert_allclose(line.get_ydata(), equation_2(line.get_xdata(), 5, 800, b))
        assert_allclose([arrow.xyann[1], arrow.xy[1]], equation_2(np.array([50, 150]), 5, 800, b))


def test_equilibrium_slope():
    ax = plot.equilibrium_slope([4.0])
    b, slope = ax.lines[0].get_data()
    assert_allclose(slope, 1 - b * (4 - 1) / 4, atol=1e-10)
    assert has_series(ax, [4 / 3], [0])


def test_trend_frequencies():
    arguments = LifeCycle.coho(), 1, 2, 0.2, 15, 300, 0
    runs = survey_runs(*arguments)
    edges = np.histogram_bin_edges(runs["slope"], 25)
    for bars, sign in zip(plot.trend_frequencies(*arguments).containers, [-1, 1, 0], strict=True):
        assert_allclose(bars.datavalues, np.histogram(runs["slope"][runs["target_trend"] == sign], edges)[0])


def assert_draws_the_chances(ax, x, table, name):
    chance, error = table[name], table[f"{name}_mcse"]
    assert has_series(ax, x, chance)
    assert has_bars(ax, x, chance - error, x, chance + error)


def assert_draws_a_sweep(figure, across, other):
    table = sweep_trend_detection(LifeCycle.coho(), shape=[0.2, 1], capacity=[10, 100], random_state=0)
    for ax, name in zip(figure(table), ["detected_given_decline", "decline_given_detected"], strict=True):
        for _, own in table.groupby(other):
            assert_draws_the_chances(ax, own[across], own, name)


def test_detection_by_shape():
    assert_draws_a_sweep(plot.detection_by_shape, "shape", "capacity")


def test_detection_by_capacity():
    assert_draws_a_sweep(plot.detection_by_capacity, "capacity", "shape")


def test_detection_by_stage():
    for stage, ax in enumerate(plot.detection_by_stage(LifeCycle.coho(), [0.2, 1.0], [0.6], random_state=0)):
        table = sweep_trend_detection(LifeCycle.coho(shape=0.6), stage=stage, shape=[0.2, 1.0], random_state=0)
        assert_draws_the_chances(ax, table["shape"], table, "detected_given_decline")


def test_alone_and_pooled():
    table = fitted("pooled").stocks_.sort_values("alpha")
    places = -np.arange(len(table))
    axes = plot.alone_and_pooled(fitted("pooled"))
    drawn = np.log(table.filter(like="alpha")), table.filter(like="beta").mul(table["mean_spawners"], axis=0)
    for ax, own, name in zip(axes, drawn, ["alpha", "beta"], strict=True):
        assert has_series(ax, own[name], places) and has_series(ax, own[f"{name}_alone"], places, "Alone")
        assert has_bars(ax, own[f"{name}_lower"], places, own[f"{name}_upper"], places)
    assert [each.get_text() for each in axes[0].get_yticklabels()] == [f"{name} (12)" for name in table.index]


def test_year_effects():
    table = fitted("pooled").year_effects_.loc["all"]
    (ax,) = plot.year_effects(fitted("pooled"))
    assert has_series(ax, table.index, table["effect"]) and has_band(ax, table.index, table["lower"], table["upper"])


@pytest.mark.filterwarnings("ignore:.*Its size may be too low")
@pytest.mark.parametrize(("name", "options"), [("recruitment", {}), ("pooled", {"stock": "stock 002"})])
def test_yield_profile(name, options):
    spawners = CASES[name].X["spawners"].quantile([0.1, 0.4, 0.7]).to_numpy()
    ax = plot.yield_profile(fitted(name), spawners, shares=[0.85, 0.6], **options)
    for share in (0.85, 0.6):
        assert has_series(ax, spawners, fitted(name).yield_profile(spawners, share, **options), f"{share:.0%} of MSY")


def test_runs():
    model, (_, X, y, *_) = fitted("runs"), CASES["runs"]
    counts = {"run": y + X["harvest"], "escapement": y, "harvest_rate": X["harvest"] / (y + X["harvest"])}
    for ax, (name, counted) in zip(plot.runs(model, level=LEVEL), counts.items(), strict=True):
        lower, middle, upper = np.quantile(model.posterior_[name], [0.1, 0.5, 0.9], axis=(0, 1))
        assert has_band(ax, X["year"], lower, upper) and has_series(ax, X["year"], middle)
        assert has_series(ax, X["year"], counted)


def test_age_composition():
    X = CASES["runs"].X
    axes = plot.age_composition(fitted("runs"))
    for ax, age in zip(axes, ("age4", "age5", "age6"), strict=True):
        assert has_series(ax, X["year"], X[age] / 100, "Sampled")
        assert np.corrcoef(ax.lines[0].get_ydata(), X[age])[0, 1] > 0.9
    assert_allclose(sum(ax.lines[0].get_ydata() for ax in axes), 1, atol=0.03)  # they are medians


@pytest.mark.parametrize("name", ["benchmarks", "stock_recruit_curve"])
def test_the_curve_of_runs_has_each_broods_intervals(name):
    model = fitted("runs")
    ax, table = getattr(plot, name)(model), model.broods_
    x, y = table["spawners"], table["recruits"]
    assert has_series(ax, x, y)
    assert has_bars(ax, table["spawners_lower"], y, table["spawners_upper"], y)
    assert has_bars(ax, x, table["recruits_lower"], x, table["recruits_upper"])
    spawners, drawn = ax.lines[0].get_xydata().T
    alpha, beta, sst = (model.posterior_[each].reshape(-1, 1) for each in ("alpha", "beta", "sst"))
    curves = alpha * spawners * np.exp(sst * CASES["runs"].X["sst"][:26].mean() - beta * spawners)
    assert_allclose(np.mean(curves < drawn, axis=0), 0.5, atol=0.01)
