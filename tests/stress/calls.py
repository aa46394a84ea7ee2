"""A call of every public method and figure. Each takes a `Trial`, and returns the numbers that must be finite."""

import tempfile
from pathlib import Path

import numpy as np

import survest
from survest import datasets, plot, simulation
from tests.stress import commands, properties
from tests.stress.commands import at_age
from tests.stress.properties import ordered, p_value
from tests.stress.trial import Refused


def method(name, *arguments, **options):
    """A call whose arguments do not depend on the table."""
    return lambda t: getattr(t.model, name)(*arguments, **options)


def on_rows(name):
    return lambda t: getattr(t.model, name)(t.new)


def with_interval(name, *arguments):
    return lambda t: ordered(getattr(t.model, name)(*arguments))


def figure(name, given=lambda t: t.model, **options):
    """It is drawn one time in four, since laying it out takes longer than all else."""

    def draw(t):
        arguments = given(t)
        axes = np.ravel(getattr(plot, name)(*arguments if isinstance(arguments, tuple) else [arguments], **options))
        assert any(ax.has_data() for ax in axes)
        if t.pick(True, False, False, False):
            axes[0].figure.canvas.draw()

    return {f"plot.{name}": draw}


def figures(*names):
    return {key: call for name in names for key, call in figure(name).items()}


def projection(t, **options):
    found = t.model.simulate(t.future, 20, 0, t.pick(True, False), start=t.pick(None, None, None, 5.0), **options)
    assert not np.isnan(found.paths).any() and str(found)
    found.prob_below(1.0, ever=True)
    found.recovery_time(1.0)
    return found


def simulate(t, **options):
    """A population that has died out has a log of -inf."""
    paths = projection(t, **options).paths
    return paths[paths > -np.inf]


def report(t):
    """A page takes seconds, so most cases that draw it pass it over."""
    if t.rng.random() > 0.2:
        raise Refused
    with tempfile.TemporaryDirectory() as folder:
        is_mean = hasattr(t.model, "reference_points") and t.pick(False, True)
        page = survest.report(t.model, Path(folder) / "page.html", bias_correction=is_mean)
        assert "Fitted to" in page.read_text("utf-8")


def comparison(t):
    groups = t.pick(None, *[label for label in ("stock", "year") if label in t.X])
    return survest.compare({"$a$": t.model}, t.X, t.y, cv=2, groups=groups)


def residual_table(t):
    """Only a row with a gap may lack a residual."""
    table = t.model.residual_table()
    assert table.index.equals(t.X.index)
    return table[t.X.notna().all(axis=1).to_numpy() & ~np.isnan(np.asarray(t.y, float))]


def a_column(t):
    return t.pick(None, *t.model.training_data()[0])


def threshold_test(t):
    resampling = t.pick("auto", "auto", "residual", "wild", "ar1", "year")
    test = t.model.threshold_test(19, 0, resampling=resampling)
    return test.pvalue if "no verdict" in str(test) else p_value(test)


def density_test(t):
    test = t.model.density_dependence_test(19, 0)
    return p_value(test), [] if test.by_regime is None else ordered(test.by_regime)


def regime_probabilities(t):
    chances = t.model.predict_regime_proba(t.new)
    assert ((chances >= 0) & (chances <= 1)).all() and np.allclose(chances.sum(axis=1), 1)


def regimes(t):
    assert np.array_equal(t.model.predict_regime(t.X), t.model.regime_)
    if t.model.line is None:
        assert np.bincount(t.model.regime_, minlength=2).min() >= max(t.model.min_fraction * len(t.X) - 1e-9, 1)


def life(t):
    return {"spawners_per_recruit": t.pick(1.0, 0.01), "adult_survival": t.pick(0.0, 0.7)}


def life_or_ages(t):
    return t.pick(life, lambda t: {"at_age": at_age(t)})(t)


def reference_points(t):
    """A point that the curve lacks has a note, and an interval may be open."""
    table = ordered(t.model.reference_points(**which_curve(t)))
    assert table[["lower", "upper"]].notna().all(axis=None)
    return table.loc[table["note"] == "", "estimate"]


def reference_points_by_year(t):
    if len(t.model.productivity_) > 12:  # each year takes as long as a case
        raise Refused
    ordered(t.model.reference_points_by_year())


def lag(t):
    return t.pick(1, 2, {2: 0.4, 3: 0.6})


def harvest_table(t):
    typical = float(t.X["parents"].median())
    policies = t.pick({"harvest_rates": [0, 0.5]}, {"escapement_goals": [typical]})
    return t.model.harvest_table(
        t.future, 20, 0, benchmark=t.pick("S_gen", typical), lag=lag(t), burn_in=t.pick(0, 1), **policies, **life(t)
    )


def policies_of_runs(t):
    typical = float(t.y.median())
    policies = t.pick({"harvest_rates": [0, 0.5]}, {"escapement_goals": [typical]})
    return t.model.harvest_table(t.future, 20, 0, benchmark=t.pick("S_gen", typical), burn_in=t.pick(0, 1), **policies)


def a_stock(t):
    return t.future["stock"].iloc[0]


def which_curve(t):
    """The options of a reference point: the life history, the median or the mean curve, and a drifting one's year."""
    options = life_or_ages(t) | {"bias_correction": t.pick(False, True)}
    if isinstance(t.model, survest.TimeVaryingStockRecruit):
        options["year"] = t.pick(None, t.model.productivity_.index[0])
    return options


def yield_profile(t, **options):
    chances = t.model.yield_profile(t.new["parents"].tolist(), t.pick(0.9, 0.1), **options, **which_curve(t))
    assert ((chances >= 0) & (chances <= 1)).all(axis=None)


def prob_below_benchmarks(t):
    return t.model.prob_below_benchmarks(t.new["parents"].tolist(), **which_curve(t)).dropna(axis=1)


def mixed_fishery(t):
    typical = float(t.X["parents"].median())
    benchmark = t.pick("S_gen", "replacement", typical)
    years = t.future["year"]
    future = t.X.iloc[t.whole].drop_duplicates("stock").drop(columns="year").merge(years, how="cross")
    return t.model.harvest_table(future, 20, 0, harvest_rates=[0, 0.5], benchmark=benchmark, lag=lag(t), **life(t))


def each_stock(t):
    table = t.model.stocks_
    for name in ("alpha", "beta", "sigma"):
        ordered(table, f"{name}_lower", f"{name}_upper")
    return table.loc[:, "alpha":"sigma_upper"]


def meta_analysis(t):
    """Of the table's stocks, or of its two halves."""
    table = t.X.assign(recruits=t.y if t.model.target == "recruits" else t.X["parents"] * np.exp(t.y), kind="cod")
    if t.X["stock"].nunique() < 3:
        table["stock"] = np.arange(len(table)) % t.pick(2, 5)
    options = {
        "min_pairs": 4,
        "min_contrast": 1,
        "species": t.pick(None, "kind"),
        "drop_curve_years": t.pick(False, True),
    }
    return survest.meta_analysis(table, t.model, spawners="parents", **options)


def predictive_check(t):
    return t.model.posterior_predictive_check()


def holling_parameters(t):
    table = t.model.holling_parameters(t.new[:1])
    for name in ("attack_rate", "handling_time"):
        ordered(table, f"{name}_lower", f"{name}_upper")
    return table[["attack_rate", "handling_time"]]


def recruitment(t):
    whole = t.X.iloc[t.whole]
    rows = whole[(whole["older"] > 0) & (whole["young"] > 0)]
    return survest.HeteroscedasticStockRecruit(spawners="older", covariates=["flow"]).fit(rows, rows["young"])


def equilibrium(t):
    source = t.pick(lambda t: float(t.X["young"].mean()), recruitment)(t)
    return ordered(t.model.equilibrium(source, harvest_rate=[0, 0.3]))[["adults", "catch"]]


def equilibria(t):
    flows = t.X["flow"].astype(float).quantile([0.2, 0.8]).tolist()
    return t.model.equilibrium(recruitment(t), recruit_covariates={"flow": flows}, harvest_rate=[0, 0.3])


def food_scenarios(t):
    return simulation.food_scenarios(
        t.model, recruitment(t), "flow", cv=[0, 0.2], n_years=10, n_replicates=2, random_state=0
    )


EVERY = {
    **{check.__name__: check for check in properties.SOMETIMES},
    "simulate": simulate,
    "report": report,
    **figure("projection_fan", projection),
    **figure("comparison", comparison),
    "residual_table": residual_table,
    "residual_autocorrelation": method("residual_autocorrelation"),
    **figures("residual_diagnostics"),
}
GAM = {
    **EVERY,
    "training_data": method("training_data"),
    "predict_se": on_rows("predict_se"),
    "partial_effects": on_rows("partial_effects"),
    "predict_surface": method("predict_surface"),
    "concurvity": method("concurvity"),
    "density_dependence_test": density_test,
    "effect_curve": lambda t: ordered(t.model.effect_curve(a_column(t))),
    "partial_residuals": lambda t: t.model.partial_residuals(a_column(t)),
    **figures("regime_curves", "regime_maps", "survival_surface"),
}
CURVE = {
    **EVERY,
    "training_data": method("training_data"),
    "simulate": lambda t: simulate(t, lag=lag(t), harvest_rate=t.pick(0.0, 0.5), **life(t)),
    "predict_std": lambda t: (t.model.predict_std(t.new), t.model.predict(t.new, "mean")),
    "curve_table": lambda t: ordered(t.model.curve_table(t.new["parents"].tolist())),
    "training_covariates": method("training_covariates"),
    "median_recruits": lambda t: t.model.median_recruits(np.append(t.new["parents"], 0)),
    "recruit_sampler": lambda t: t.model.recruit_sampler(t.future, 3, 0)(1, t.future["parents"].to_numpy()[:3]),
    "reference_points": reference_points,
    "prob_below_benchmarks": prob_below_benchmarks,
    "harvest_table": harvest_table,
    "yield_profile": yield_profile,
    "meta_analysis": lambda t: meta_analysis(t).overall,
    **figures("stock_recruit_curve", "survival_against_spawners"),
    "plot.benchmarks": lambda t: plot.benchmarks(t.model, **which_curve(t)).has_data(),
    "plot.yield_profile": lambda t: plot.yield_profile(t.model, **which_curve(t)).has_data(),
    "command": commands.recruitment_command,
    "pair_by_brood_year": commands.brood_pairs,
    "add_lags": commands.lags,
    "plot.equilibrium_yield": lambda t: plot.equilibrium_yield(t.model, at_age(t)).has_data(),
    **figure("catch_against_risk", harvest_table),
    **figure("forest", meta_analysis),
}
POSTERIOR = {
    **EVERY,
    "waic": method("waic"),
    "loo": lambda t: t.model.loo(t.pick(False, True)),
    "posterior_predictive_check": lambda t: predictive_check(t).to_frame(),
    "prior_draws": method("prior_draws", 50, 0),
    "to_arviz": method("to_arviz"),
    "bayes_factor": lambda t: survest.model_selection.bayes_factor(t.model, t.model),
    **figures("traces", "prior_posterior"),
    **figure("predictive_check", predictive_check),
}
CALLS = {
    "AdditiveGAM": GAM,
    "ContinuousGAM": GAM,
    "ThresholdGAM": {
        **GAM,
        "predict_regime": regimes,
        "predict_regime_proba": regime_probabilities,
        "threshold_profile": lambda t: t.model.threshold_profile()[:1],
        "threshold_confidence_set": method("threshold_confidence_set"),
        "residuals_by_distance": method("residuals_by_distance"),
        "threshold_test": threshold_test,
        "command": commands.threshold_command,
        **figures("threshold_plane", "regime_probability", "threshold_criterion", "residuals_by_distance"),
    },
    "HeteroscedasticStockRecruit": {
        **CURVE,
        "heteroscedasticity_test": lambda t: p_value(t.model.heteroscedasticity_test()),
        "slope_at_origin": lambda t: ordered(t.model.slope_at_origin())["estimate"],
    },
    "TimeVaryingStockRecruit": {
        **CURVE,
        "productivity": with_interval("productivity", 0.8),
        "productivity_": lambda t: ordered(t.model.productivity_),
        "drift_test": lambda t: p_value(t.model.drift_test(19)),
        "reference_points_by_year": reference_points_by_year,
        **figures("productivity"),
    },
    "HierarchicalStockRecruit": {
        **EVERY,
        "training_data": method("training_data"),
        **{name: CURVE[name] for name in ("simulate", "predict_std", "reference_points", "prob_below_benchmarks")},
        "stocks_": each_stock,
        "year_effects_": lambda t: ordered(t.model.year_effects_),
        "yield_profile": lambda t: yield_profile(t, stock=t.pick(None, a_stock(t))),
        "harvest_table": mixed_fishery,
        **figures("alone_and_pooled", "year_effects"),
        **figure("catch_against_risk", mixed_fishery),
        "plot.yield_profile": lambda t: plot.yield_profile(t.model, stock=a_stock(t)).has_data(),
        "plot.benchmarks": lambda t: plot.benchmarks(t.model, stock=a_stock(t), **which_curve(t)).has_data(),
        "command": commands.recruitment_command,
    },
    "AgeStructuredStockRecruit": {
        **POSTERIOR,
        "simulate": lambda t: simulate(t, harvest_rate=t.pick(0.0, 0.5, 1.0)),
        "residual_table": lambda t: residual_table(t).query("year <= @t.model.broods_.index.max()"),
        "forecast": with_interval("forecast", 7),
        "runs_": lambda t: (ordered(t.model.runs_, "run_lower", "run_upper"), t.model.broods_),
        "reference_points": reference_points,
        "prob_below_benchmarks": lambda t: t.model.prob_below_benchmarks(t.new_y.fillna(0).tolist()).dropna(axis=1),
        "yield_profile": lambda t: t.model.yield_profile(
            t.new_y.fillna(0).tolist(), bias_correction=t.pick(False, True)
        ),
        "harvest_table": policies_of_runs,
        "command": commands.runs_command,
        **figures("runs", "age_composition", "benchmarks", "stock_recruit_curve", "survival_against_spawners"),
    },
    "TypeIISurvivalRegressor": {
        **POSTERIOR,
        "mortality": lambda t: t.model.mortality(t.new, t.pick("fraction", "hazard")),
        "true_survival": lambda t: ordered(t.model.true_survival(), "observed_lower", "observed_upper"),
        "predation_rate": with_interval("predation_rate"),
        "holling_parameters": holling_parameters,
        "effect_test": lambda t: p_value(t.model.effect_test()),
        "feeding_curves": with_interval("feeding_curves"),
        "feeding_data": method("feeding_data"),
        "training_data": method("training_data"),
        **figures("predation_rate", "prey_eaten", "observed_against_fitted"),
    },
    "StageSurvivalModel": {
        **POSTERIOR,
        "simulate": lambda t: simulate(
            t, recruitment=t.pick(lambda t: None, recruitment)(t), harvest_rate=t.pick(0, 0.3)
        ),
        "states_": lambda t: ordered(t.model.states_, "adults_lower", "adults_upper"),
        "survival_": lambda t: t.model.survival_,
        "combinations_": lambda t: t.model.combinations_ if t.model.select else None,
        "density_dependence_test": lambda t: p_value(t.model.density_dependence_test(4, 0)),
        "predict_survival": on_rows("predict_survival"),
        "adult_series": lambda t: ordered(t.model.adult_series())["true"].dropna(),
        "added_variables": method("added_variables"),
        "survival_surface": with_interval("survival_surface"),
        "equilibrium": equilibrium,
        "make_transitions": commands.transitions,
        **figures("fitted_states", "added_variable", "adult_survival_surface"),
        **figure("equilibrium_surface", equilibria),
        **figure("food_variability", food_scenarios),
    },
    "StageChain": {**EVERY, **figure("chain_stages", lambda t: (t.model.simulate(t.X, 5, 0), t.X, t.y))},
}
# The methods that the shared properties call.
IN_PROPERTIES = {
    *("fit", "predict", "predict_interval", "log_density", "sample_y", "score", "genuine_cv", "describe", "summary"),
    *("get_params", "set_params", "predicts_log_survival", "timeline_"),
}


def cycle(t):
    """A life cycle of up to three stages, from the sound to the doomed and the explosive."""
    count = t.pick(1, 2, 3)

    def each(*choices):
        return [t.pick(*choices) for _ in range(count)]

    productivity = [t.pick(1.0, 2.0, 92.5, 1e6), *each(1.0, 0.3, 1e-4)[1:]]
    shapes = each(0.0, 1e-3, 0.2, 1.0, 2.0, 20.0)
    return simulation.LifeCycle(
        productivity, each(100.0, 1e-6, 1e12), shapes, t.pick(0.0, 0.8, 4.0), t.pick(0.0, 0.9), duration=each(1, 1, 3)
    )


def decline(t):
    return t.pick(None, simulation.Decline(0, 0.99, 5), simulation.Decline(-1, -2.0, 1, "capacity"))


def sweep(t):
    grid = {"shape": [0.0, 1.0, 3.0], "capacity": [1.0, 1e9], "survey_years": t.pick(3, 20)}
    return simulation.sweep_trend_detection(cycle(t), n_runs=20, random_state=0, decline=decline(t), **grid)


def sensitivities(t):
    grid = (
        t.pick([0, 1], [4, 10]),
        t.pick([0.25, 1.5], [1e-6, 1e6]),
        t.pick(0.0, 0.5, 0.99),
        t.pick([0.01, 0.99], [0.5, 0.8]),
    )
    return simulation.recruitment_sensitivity(*grid, n_replicates=2, n_years=t.pick(2, 30), random_state=0)


def trend_detection(t):
    """The chances that are conditional on an increase are NaN where there was none."""
    found = simulation.trend_detection(cycle(t), n_runs=20, random_state=0, decline=decline(t))
    return found.drop(found.filter(regex="given_increase|increase_given").index)


def trajectories(t):
    found = cycle(t).trajectories(15, 5, 0, start=t.pick(None, 10.0, 0.0), decline=decline(t))
    return [each.paths for each in found.values()]


# The studies fit nothing, so they draw their own settings. An equilibrium is inf where nothing limits the cycle.
STUDIES = {
    "equilibrium": lambda t: np.minimum(cycle(t).equilibrium(), 1.0),
    "slope": lambda t: cycle(t).slope(),
    "least_informative_shape": lambda t: cycle(t).least_informative_shape(),
    "trajectories": trajectories,
    "make_salmon_runs": lambda t: datasets.make_salmon_runs(
        t.pick(1, 12, 200), maturity_trend=t.pick(0.0, -3.0, 3.0), random_state=t.seed
    ),
    "make_survey_catches": lambda t: datasets.make_survey_catches(t.seed),
    "trend_detection": trend_detection,
    "survey_runs": lambda t: simulation.survey_runs(cycle(t), n_runs=5, random_state=0),
    "survey_years_needed": lambda t: simulation.survey_years_needed(cycle(t), max_years=10, n_runs=20, random_state=0)[
        1:
    ],
    "recruitment_sensitivity": sensitivities,
    **figure("detection_by_shape", sweep),
    **figure("detection_by_capacity", sweep),
    **figure("detection_by_stage", lambda t: (cycle(t), [0.2, 2.0], [1.0]), n_runs=20, random_state=0),
    **figure("trend_frequencies", cycle, n_runs=20, random_state=0),
    **figure("sensitivity_contours", sensitivities),
    **figure("sensitivity_change_contours", sensitivities),
    **figure("transition_curves", lambda t: (t.pick(0.5, 92.5), t.pick(1e-6, 1e12), [0.0, 20.0])),
    **figure("stock_change", lambda t: (t.pick(0.5, 8.0), t.pick(1e-6, 1e12))),
    **figure("equilibrium_slope", lambda t: [t.pick(1.01, 1e6), 3.0]),
    **figure("variance_theory", lambda t: ()),
}
