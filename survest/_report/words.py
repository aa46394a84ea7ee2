"""What each model assumes, in plain words."""

from typing import Any

from survest._core.inputs.counting import error_in_words
from survest.gam import ContinuousGAM, ThresholdGAM
from survest.gam.base import BaseGAM, columns_to_draw
from survest.gam.model.response.families import FAMILIES
from survest.predation import TypeIISurvivalRegressor
from survest.recruitment import AgeStructuredStockRecruit, HierarchicalStockRecruit, TimeVaryingStockRecruit
from survest.recruitment.base import BaseStockRecruit
from survest.recruitment.meta.pooling import MetaAnalysis
from survest.stages import StageSurvivalModel

ADVICE = {
    "DataWarning": "Check the table before you use any result.",
    "BoundaryWarning": "Do not quote that estimate alone. Give its interval, or fit a simpler model.",
    "IdentifiabilityWarning": "Do not interpret the terms concerned. Predictions within the data may still hold.",
    "ConvergenceWarning": "Do not use these estimates until the fit converges.",
    "ReliabilityWarning": "Follow the message's advice, and check that your conclusion stands.",
    "SimulationWarning": "Do not use the simulated quantities concerned.",
}
_VARIANCES = {
    "constant": "one variance",
    "loglinear": "a variance that changes with the spawners; a negative eta1 means more scatter when they are few",
    "mechanistic": "a variance that follows the curve's slope",
}
_EXACT_SPAWNERS = (
    "Spawners are taken as exact. Error in them overstates productivity and the safe harvest rate, and "
    "understates S_MSY."
)
_MANY_STOCKS = (
    "Each stock's recruits follow its own Ricker curve. Its productivity, its density dependence and its variance are "
    "drawn towards its group's, the more so the less its own broods say. A group's stocks share good and bad years. "
    "In the estimates, level is a typical stock's ln(R/S) at its mean spawners, and slope is how much higher that is "
    "when spawners are few."
)
_PREDATION = {
    "none": "No predation is modelled",
    "type1": "Each prey's risk from predators is the same however many prey there are (Type I)",
    "type2": "Predators become sated, so each prey is safer in a larger cohort (Type II)",
    "type3": "Predators turn to the prey as it becomes common, and then become sated (Type III)",
}
_SURVIVALS = {"constant": "is constant at each site", "yearly": "varies at random from year to year"}


def _gam(model: BaseGAM) -> list[str]:
    terms = ", ".join(["an intercept", *model.terms_])
    sentences = [
        f"{FAMILIES[model.family].predictor_in_words} is the sum of {terms}. "
        "A term written s(x) is a smooth curve in x"
        + (", and s(x,z) is a smooth surface." if columns_to_draw(model)[1] else ".")
    ]
    if isinstance(model, ThresholdGAM):
        columns = " and ".join(map(str, model.threshold_columns_))
        intercept = "" if "intercept" in model.params_ else "its own intercept, and "
        sentences.append(
            f"A line in {columns} divides the rows into two regimes. Each has {intercept}its own copy of "
            "each term marked with a regime below. The estimates and their p-values take that line as known."
        )
    if isinstance(model, ContinuousGAM):
        sentences.append("Through the terms of two columns, the environment changes the effect of density gradually.")
    if model.ar1:
        sentences.append("Each year's error is correlated with the last one's, by rho.")
    if model.density_sd:
        return [*sentences, f"The counts have {error_in_words(model.density_sd)}. Effects are those of true abundance."]
    if model.density is None:
        return [*sentences, "The columns are taken as exact."]
    return [*sentences, "The columns are taken as exact: error in a count of abundance looks like density dependence."]


def _stock_recruit(model: Any) -> list[str]:
    drifts = isinstance(model, TimeVaryingStockRecruit)
    curve = "a Ricker curve whose productivity drifts from year to year" if drifts else f"the {model.curve} curve"
    errors = "Errors are autocorrelated, by rho." if getattr(model, "ar1", False) else "Errors are independent."
    if model.recruits_sd:
        errors += f" The recruits have {error_in_words(model.recruits_sd)}, which that variance leaves out."
    return [
        f"Recruits follow {curve}. Their log is normal around it, with {_VARIANCES[model.variance]}. {errors}",
        f"The spawners have {error_in_words(model.spawners_sd)}, and the estimates are of their true numbers."
        if model.spawners_sd
        else _EXACT_SPAWNERS,
    ]


def _runs(model: AgeStructuredStockRecruit) -> list[str]:
    errors = "Errors are autocorrelated, by rho." if model.ar1 else "Errors are independent."
    ages = "They all return at one age."
    if "maturity_spread" in model.params_:
        ages = "They return at several ages, in shares that vary at random from brood to brood, with no trend."
    return [
        f"A brood's recruits follow a Ricker curve of its true escapement. Their log is normal around it, with "
        f"{_VARIANCES[model.variance]}. {errors} {ages} Each year's run is caught or escapes.",
        "The escapement, the harvest and any index are counted with lognormal error and no bias. Each age sample is "
        "taken as a random sample of its run. What is missing is estimated, and every estimate is a posterior median.",
    ]


def _predation(model: TypeIISurvivalRegressor) -> list[str]:
    prey = "The prey fall in number as they are eaten" if model.depletion else "Their number is held at its start"
    method = "posterior medians" if model.method == "mcmc" else "by maximum likelihood"
    return [
        f"A cohort of prey is exposed for some time. {_PREDATION[model.response]}. {prey}. The estimates are {method}, "
        f"under the {model.likelihood.replace('_', '-')} likelihood."
    ]


def _stages(model: StageSurvivalModel) -> list[str]:
    survival = _SURVIVALS.get(model.form, "depends on density and any covariates; a positive coefficient lowers it")
    return [
        "Next year's adults are the survivors of this year's adults, and of the share g of juveniles that mature. "
        f"Every count has error. Survival {survival}. The population is taken as closed."
    ]


def in_words(model: Any) -> list[str]:
    """A few paragraphs on what a fitted model assumes."""
    if isinstance(model, BaseGAM):
        return _gam(model)
    if isinstance(model, BaseStockRecruit):
        return _stock_recruit(model)
    if isinstance(model, AgeStructuredStockRecruit):
        return _runs(model)
    if isinstance(model, HierarchicalStockRecruit):
        return [_MANY_STOCKS, _EXACT_SPAWNERS]
    if isinstance(model, TypeIISurvivalRegressor):
        return _predation(model)
    if isinstance(model, StageSurvivalModel):
        return _stages(model)
    if isinstance(model, MetaAnalysis):
        return [
            "Each population has its own stock-recruit curve, whose log variance changes by eta1 from no spawners to "
            "the most seen. The overall eta1 is their mean, allowing for real differences among them.",
        ]
    stages = ", then ".join(model.estimators_)
    return [f"A year-class passes through {stages}. Each stage's log survival has its own model and its own errors."]
