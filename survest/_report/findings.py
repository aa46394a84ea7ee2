"""What a fit has found, in a few sentences that may be quoted, and what those rest on."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from survest._core.display import written
from survest._core.words import counted, listing
from survest._report.goals import goal_in_words
from survest.gam import ThresholdGAM
from survest.gam.base import BaseGAM
from survest.gam.bootstrap.density_test import slopes_in_words
from survest.gam.bootstrap.resampling import ThresholdTest
from survest.gam.threshold import years_of_survey
from survest.predation import TypeIISurvivalRegressor
from survest.recruitment import AgeStructuredStockRecruit, HierarchicalStockRecruit, TimeVaryingStockRecruit
from survest.recruitment.management import OneStockCurve
from survest.recruitment.meta.pooling import MetaAnalysis
from survest.stages import StageSurvivalModel

_LEVEL = 0.05
_RARE = 0.025  # of a posterior predictive p-value
_SHORT_SERIES = 30
PREDICTED_FORMS = ("logistic", "shepherd")  # of the stage model
# The keys of the results that a finding quotes.
POINTS = "reference points"
FEEDING = "feeding"
GOALS = "goals"
FORECAST = "forecast"
THRESHOLD = "threshold"


def threshold_conclusion(test: ThresholdTest, model: ThresholdGAM) -> str:
    """The conclusion that a threshold test supports, as a sentence."""
    if math.isnan(test.pvalue):
        return f"These data cannot say whether there is a threshold. {test.doubt}"
    if test.pvalue <= _LEVEL and test.doubt:
        return f"Do not claim a threshold on this test (p = {test.pvalue:.2g}). {test.doubt}"
    if test.pvalue <= _LEVEL:
        return (
            f"These data support a threshold (p = {test.pvalue:.2g}), if its columns were chosen beforehand. The test "
            f"does not say that this line is the right one, or what causes the change. {test.note}"
        )
    n_years = years_of_survey(model)
    n_units, unit = (len(model.regime_), "rows") if n_years is None else (n_years, "years")
    power = f" With {n_units} {unit} the test misses many real ones." if n_units < _SHORT_SERIES else ""
    return (
        f"These data do not show a threshold (p = {test.pvalue:.2g}): a search finds a line this good in data that "
        f"have none, so do not report it as a finding. Nor do they rule one out.{power}"
    )


def density_conclusion(model: BaseGAM) -> str:
    """The conclusion that a test of density dependence supports, as a sentence."""
    try:
        test = model.density_dependence_test(random_state=0)
    except ValueError as error:
        return f"Density dependence could not be tested. {error}"
    within = "" if test.by_regime is None else " within the regimes"
    slopes = "".join(f" {sentence}" for sentence in slopes_in_words(test))
    if not test.pvalue <= _LEVEL:
        return f"These data do not show that survival falls with density{within} (p = {test.pvalue:.2g}).{slopes}"
    limit = f"unless the counts are off by more than about {test.critical_sd:.0%}"
    limit = (
        limit if math.isfinite(test.critical_sd) else "and no observation error that these data allow would explain it"
    )
    return f"Survival falls with density{within} (p = {test.pvalue:.2g}), {limit}.{slopes}"


def meta_conclusion(result: MetaAnalysis) -> str:
    """The conclusion that a pooled η1 supports, as a sentence."""
    overall = result.overall
    estimate = f"eta1 = {overall['eta1']:.2f}, 95% interval {overall['lower']:.2f} to {overall['upper']:.2f}"
    if not (overall["upper"] < 0 or overall["lower"] > 0):
        return f"These populations do not show that the variance of survival changes with abundance ({estimate})."
    end = "low" if overall["eta1"] < 0 else "high"
    return (
        f"Around these curves, recruits per spawner scatter more at {end} abundance "
        f"({estimate}). That need not be survival itself: productivity that drifts makes this interval too narrow, "
        "and observation error that changes with the size of a run can give the same result."
    )


def with_interval(estimate: float, lower: float, upper: float, figures: int = 3) -> str:
    """Such as "1,200 (900 to 1,600)"."""
    if math.isnan(estimate):
        return "none"
    top = written(upper, figures) if upper < math.inf else "no limit"
    return f"{written(estimate, figures)} ({written(lower, figures)} to {top})"


def _of_terms(model: BaseGAM) -> str:
    pvalues = model.summary()["p_value"].dropna()
    clear = [name for name, pvalue in pvalues.items() if pvalue <= _LEVEL and not str(name).startswith("intercept")]
    return f"The terms with p under 0.05 are {listing(clear)}." if clear else "No term has p under 0.05."


def _of_gam(model: BaseGAM, threshold: Any) -> list[str]:
    if isinstance(model, ThresholdGAM) and threshold:
        return [threshold]
    has_test = model.density is not None and model.predicts_log_survival
    return [density_conclusion(model), _of_terms(model)] if has_test else [_of_terms(model)]


def _of_curve(model: OneStockCurve, points: pd.DataFrame) -> list[str]:
    when = f" at the productivity of {last_year(model)}" if isinstance(model, TimeVaryingStockRecruit) else ""
    is_by_age = "F_MSY" in points.index
    spawners, rate = points.loc["S_MSY"], points.loc["F_MSY" if is_by_age else "U_MSY"]
    if math.isnan(spawners["estimate"]):
        return [f"These data give no spawners for the maximum sustained yield{when}. {spawners['note']}"]
    if is_by_age:
        found = (
            f"is about {with_interval(*points.loc['MSY'].iloc[:3])}. It comes from a fishing mortality of "
            f"{with_interval(*rate.iloc[:3])}, which leaves a spawning biomass of {with_interval(*spawners.iloc[:3])}"
        )
    else:
        percent = f"{rate['estimate']:.0%} ({rate['lower']:.0%} to {min(rate['upper'], 1):.0%})"
        found = f"comes from about {with_interval(*spawners.iloc[:3])} spawners, by catching {percent} of each run"
    named = {point["note"]: point.name for point in (rate, spawners) if point["note"]}
    notes = [f"Note on {name}: {note}" for note, name in reversed(named.items())]
    return [f"The maximum sustained yield{when} {found}. The ranges are 95% intervals.", *notes]


def misfits_of_runs(model: AgeStructuredStockRecruit) -> list[str]:
    """What the posterior predictive check finds against the two assumptions that real stocks most often break."""
    pvalues = model.posterior_predictive_check().pvalue
    found = []
    if not _RARE <= (trend := pvalues.get("maturity_trend", 0.5)) <= 1 - _RARE:
        ages, forecasts = ("younger", "high") if trend > 0.5 else ("older", "low")
        found.append(
            f"Broods have come to return {ages}. The model has no such trend, so its forecasts may be too {forecasts}."
        )
    if pvalues["chi_squared"] < _RARE:
        found.append(
            "The counts disagree with the fit, or with each other, by more than their CVs allow. So the CVs seem too "
            "small, and each year's interval too narrow."
        )
    return found


def _of_runs(model: AgeStructuredStockRecruit, goals: Any, forecast: Any) -> list[str]:
    found = [goal_in_words(goals)] if isinstance(goals, pd.DataFrame) else []
    if isinstance(forecast, pd.DataFrame):
        found.append(f"The run of {forecast.index[0]} is forecast at {with_interval(*forecast.iloc[0])}.")
    return found + misfits_of_runs(model)


def _of_stocks(points: pd.DataFrame) -> list[str]:
    is_by_age = "F_MSY" in points.index.unique("point")
    name, noun, form = ("F_MSY", "fishing mortality", ".2g") if is_by_age else ("U_MSY", "harvest rate", ".0%")
    rates = points.xs(name, level="point")["estimate"]
    known = rates.dropna()
    lacking = f" {counted(len(rates) - len(known), 'stock')} had no such rate." if len(known) < len(rates) else ""
    if not len(known):
        return [f"These data give no stock a {noun} for the maximum sustained yield."]
    return [
        f"The {noun} that gives the maximum sustained yield runs from {known.min():{form}} for {known.idxmin()} to "
        f"{known.max():{form}} for {known.idxmax()}, with a median of {known.median():{form}} over "
        f"{counted(len(known), 'stock')}. "
        f"One rate on them all overfishes any whose own is lower.{lacking}"
    ]


def _of_feeding(model: TypeIISurvivalRegressor, table: Any) -> list[str]:
    if not isinstance(table, pd.DataFrame):
        return ["This model has no rates of predation to report."]
    ends = ["", "_lower", "_upper"]
    names = {"attack_rate": "attack rate", "handling_time": "handling time"}
    if len(table) > 1:
        spans = [
            f"{words} runs from {written(table[name].min(), 3)} to {written(table[name].max(), 3)}"
            for name, words in names.items()
        ]
        return [f"Over the table's {len(table)} cases, a predator's {', and its '.join(spans)}, in the data's units."]
    found = [
        f"{words} is {with_interval(*(table[name + end].iloc[0] for end in ends))}" for name, words in names.items()
    ]
    sentence = f"A predator's {', and its '.join(found)}, in the data's units and with 95% intervals."
    if model.response != "type1":
        sentence += " The longer the handling time, the safer each prey is in a crowd."
    return [sentence]


def _of_stages(model: StageSurvivalModel) -> list[str]:
    table = model.summary()
    # The predictors' coefficients come before the intercept.
    names = list(table.index[: table.index.get_loc("intercept")]) if model.form in PREDICTED_FORMS else []
    sentences = []
    for name in names:
        row = table.loc[name]
        course = "falls with" if row["lower"] > 0 else "rises with" if row["upper"] < 0 else "is not clearly related to"
        sentences.append(
            f"{course} {name}, whose coefficient is {with_interval(row['estimate'], row['lower'], row['upper'], 2)}"
        )
    if not sentences:
        return ["This form of survival does not depend on density or on any covariate."]
    found = f"Adult survival {'; and '.join(sentences)}. The ranges are 95% intervals."
    if any(table.loc[name, "lower"] > 0 for name in {"adults", "juveniles"}.intersection(names)):
        found += " Short, noisy series often show false density dependence, so test it before you claim it."
    return [found]


def last_year(model: TimeVaryingStockRecruit) -> str:
    """The year of a drifting curve's reference points."""
    return f"the last year ({model.productivity_.index[-1]})"


def finding(model: Any, made: Mapping[str, Any]) -> list[str]:
    """Sentences. `made` holds the report's results, by key."""
    points = made.get(POINTS)
    if isinstance(model, MetaAnalysis):
        return [meta_conclusion(model)]
    if isinstance(model, BaseGAM):
        return _of_gam(model, made.get(THRESHOLD))
    if isinstance(model, OneStockCurve | HierarchicalStockRecruit):
        if not isinstance(points, pd.DataFrame):
            return [f"This fit gives no reference points. {points}"]
        if isinstance(model, AgeStructuredStockRecruit):
            return _of_curve(model, points) + _of_runs(model, made[GOALS], made[FORECAST])
        return _of_curve(model, points) if isinstance(model, OneStockCurve) else _of_stocks(points)
    if isinstance(model, TypeIISurvivalRegressor):
        return _of_feeding(model, made.get(FEEDING))
    if isinstance(model, StageSurvivalModel):
        return _of_stages(model)
    stages = {name: stage for name, stage in getattr(model, "estimators_", {}).items() if isinstance(stage, BaseGAM)}
    found = [f"Stage {name}: {_of_gam(stage, made.get(f'{THRESHOLD} {name}'))[0]}" for name, stage in stages.items()]
    return found or ["No stage is a GAM, so none is tested here."]


def grounds(model: Any, made: Mapping[str, Any], n_warnings: int) -> str:
    """The assumptions on which the finding rests."""
    if isinstance(model, MetaAnalysis):
        text = f"This rests on {counted(len(model.populations), 'population')}, each with its own fitted curve."
    else:
        size = counted(model.timeline_.n_rows, "row")
        curve = f"the {model.curve} curve" if hasattr(model, "curve") else "the model that is described below"
        text = f"This rests on {size}, and on {curve}."
    if isinstance(points := made.get(POINTS), pd.DataFrame):
        text += f" {points.attrs['assumption']}"
        if not (isinstance(model, AgeStructuredStockRecruit) or getattr(model, "spawners_sd", False)):
            text += " Spawners are taken as exact."
    warnings = "warning" if n_warnings == 1 else counted(n_warnings, "warning")
    return f"{text} Read the {warnings} below before you use it." if n_warnings else text
