"""Which tables and figures a model's report has."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from survest import plot
from survest._bayes.estimator import BayesianEstimator
from survest._core.crossval import final_estimator
from survest._core.estimator import Estimator
from survest._report import findings
from survest._report.findings import threshold_conclusion, with_interval
from survest._report.goals import goal_table
from survest.gam import ThresholdGAM
from survest.gam.base import BaseGAM, columns_to_draw
from survest.predation import TypeIISurvivalRegressor
from survest.recruitment import AgeStructuredStockRecruit, HierarchicalStockRecruit, TimeVaryingStockRecruit
from survest.recruitment.management import OneStockCurve
from survest.recruitment.meta.pooling import MetaAnalysis
from survest.simulation import StageChain
from survest.stages import StageSurvivalModel

_MOST_SITES = 24
_MOST_TRACES = 12


class Item(NamedTuple):
    """A table, a sentence or a figure that has not been made yet."""

    caption: str
    make: Callable[[], Any]
    key: str = ""  # by which the finding quotes it


def points_by_stock(points: pd.DataFrame) -> pd.DataFrame:
    """The chief reference points of many stocks, in one row for each."""
    cells = pd.Series([with_interval(*row) for row in points.iloc[:, :3].to_numpy()], points.index)
    rate = "F_MSY" if "F_MSY" in points.index.unique("point") else "U_MSY"
    table = pd.DataFrame({name: cells.xs(name, level="point") for name in ("S_gen", "S_MSY", rate, "MSY")})
    notes = [[note and f"{name}: {note}" for note in points["note"].xs(name, level="point")] for name in table]
    table["note"] = [next(filter(None, (own[1], *own)), "") for own in zip(*notes, strict=True)]
    table.attrs = dict(points.attrs)
    return table


def _threshold_test_in_words(model: ThresholdGAM, is_wrapped: bool = False) -> str:
    conclusion = threshold_conclusion(model.threshold_test(random_state=0), model)
    if is_wrapped:
        return f"{conclusion} The test does not repeat what the stage's pipeline or search chose."
    return conclusion


def results(model: Any, conditions: Mapping[str, Any]) -> Iterator[Item]:
    """The estimates, and what users of that family go on to report. `conditions` are those of reference points."""
    if isinstance(model, MetaAnalysis):
        yield Item("Overall", lambda: model.overall.to_frame("overall").T)
        for name in ("species", "populations", "excluded"):
            if len(getattr(model, name)):
                yield Item(name.capitalize(), partial(getattr, model, name))
        return
    if isinstance(model, ThresholdGAM):
        yield Item("Is the threshold real?", partial(_threshold_test_in_words, model), findings.THRESHOLD)
    for name, stage in model.estimators_.items() if isinstance(model, StageChain) else ():
        if isinstance(inner := final_estimator(stage), ThresholdGAM):
            tested = partial(_threshold_test_in_words, inner, inner is not stage)
            yield Item(f"Stage {name}. Is the threshold real?", tested, f"{findings.THRESHOLD} {name}")
    yield Item("Estimates, with 95% intervals", model.summary)
    if isinstance(model, HierarchicalStockRecruit):
        yield Item("Each stock's curve, with 95% intervals", lambda: model.stocks_)
    if isinstance(model, OneStockCurve | HierarchicalStockRecruit):
        when = f" for {findings.last_year(model)}" if isinstance(model, TimeVaryingStockRecruit) else ""
        points = partial(model.reference_points, **conditions)
        yield Item(f"Reference points{when}, in the table's own units", points, findings.POINTS)
    if isinstance(model, AgeStructuredStockRecruit):
        goals = partial(goal_table, model, conditions)
        yield Item("The chance that each escapement gives most of MSY", goals, findings.GOALS)
        yield Item("The next run, with its 95% interval", model.forecast, findings.FORECAST)
        yield Item("Each year's run, with 95% intervals", lambda: model.runs_)
        yield Item("Each brood, with 95% intervals", lambda: model.broods_)
    if isinstance(model, TypeIISurvivalRegressor) and model.response != "none":
        yield Item("Attack rate and handling time", model.holling_parameters, findings.FEEDING)
    if hasattr(model, "inclusion_"):
        yield Item("The evidence for each variable", lambda: model.inclusion_)


def _gam_figures(model: BaseGAM) -> Iterator[Item]:
    if isinstance(model, ThresholdGAM):
        yield Item("The best line, and the rows on each side.", partial(plot.threshold_plane, model))
        if model.line is None:
            yield Item("Other lines that the data allow.", partial(plot.regime_probability, model))
    curves, surfaces = columns_to_draw(model)
    for pair in surfaces:
        caption = f"The effect of {pair[0]} and {pair[1]}, drawn only near the rows that it was fitted to."
        yield Item(caption, partial(plot.regime_maps, model, columns=pair))
    for column in curves:
        caption = f"The effect of {column}, among its partial residuals."
        yield Item(caption, partial(plot.regime_curves, model, column=column))


def _family_figures(model: Any, conditions: Mapping[str, Any]) -> Iterator[Item]:
    if isinstance(model, BaseGAM):
        yield from _gam_figures(model)
    if isinstance(model, AgeStructuredStockRecruit):
        yield Item("Each year's run, escapement and harvest rate, among the counts.", partial(plot.runs, model))
        if "maturity_spread" in model.params_:
            yield Item("The ages of each run, as fitted and as sampled.", partial(plot.age_composition, model))
    if isinstance(model, OneStockCurve):
        yield Item("The curve, with its reference points.", partial(plot.benchmarks, model, **conditions))
        if "at_age" in conditions:
            yield Item("Yield at each fishing mortality.", partial(plot.equilibrium_yield, model, **conditions))
        profile = partial(plot.yield_profile, model, **conditions)
        yield Item("The chance that so many spawners give most of MSY.", profile)
        yield Item("Log survival and its scatter.", partial(plot.survival_against_spawners, model))
    if isinstance(model, HierarchicalStockRecruit):
        yield Item("Each stock's curve, from its own broods alone and pooled.", partial(plot.alone_and_pooled, model))
        if model.stocks_["group"].nunique() <= _MOST_SITES:
            yield Item("The good and bad years that stocks share.", partial(plot.year_effects, model))
    if isinstance(model, TimeVaryingStockRecruit):
        yield Item("Productivity through time.", partial(plot.productivity, model))
    if isinstance(model, TypeIISurvivalRegressor):
        if model.response != "none":
            yield Item("The functional response.", partial(plot.prey_eaten, model))
        yield Item("Observed against expected survival.", partial(plot.observed_against_fitted, model))
    if isinstance(model, StageSurvivalModel):
        if len(model.sites_) <= _MOST_SITES:
            yield Item("The counts, and the true adults behind them.", partial(plot.fitted_states, model))
        if model.form in findings.PREDICTED_FORMS:
            yield Item("Survival against each predictor, given the others.", partial(plot.added_variable, model))
    if isinstance(model, MetaAnalysis):
        yield Item("Each estimate of eta1, and the overall one.", partial(plot.forest, model))


def figures(model: Any, conditions: Mapping[str, Any]) -> Iterator[Item]:
    """Each item returns its axes."""
    if isinstance(model, StageChain):
        for name, stage in model.estimators_.items():
            yield from (Item(f"Stage {name}. {each.caption}", each.make) for each in figures(stage, {}))
    yield from _family_figures(model, conditions)
    if isinstance(model, Estimator) and not isinstance(model, StageChain):  # whose stages have shown theirs
        caption = "Residuals. They should have no pattern, follow the line, and stay within the grey band."
        yield Item(caption, partial(plot.residual_diagnostics, model))
    if isinstance(model, BayesianEstimator) and hasattr(model, "posterior_"):
        names = pd.Index(model.params_.index)[:_MOST_TRACES].tolist()
        yield Item(
            "Where a posterior is like its prior, the data said little.",
            partial(plot.prior_posterior, model, names=names),
        )
        yield Item("The chains should overlap, with no trend.", partial(plot.traces, model, names=names))
