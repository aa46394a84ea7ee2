"""Each estimator's options, which the stress test crosses. A test holds these lists to the constructors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from sklearn.linear_model import LinearRegression

import survest
from survest.gam.model.bases import BASES
from survest.gam.model.response.families import FAMILIES
from survest.predation.model.forms import LIKELIHOODS, RESPONSES
from survest.recruitment.model.curves import CURVES
from survest.recruitment.model.variances import VARIANCES
from survest.stages.model.forms import FORMS
from survest.terms import factor, s
from tests.stress import tables

BOTH = [False, True]


class Subject(NamedTuple):
    kind: type
    options: dict[str, list[Any]]  # values are JSON, so that a case can be written down
    make_table: Callable
    suits: Callable[[dict], bool]  # whether the options make a model, as far as they alone can say
    share: float  # of the long run's cases, which is less for the slow ones
    arguments: Callable[[dict, Any], dict] = lambda options, X: options  # for those that are not JSON


GAM = {
    "density": ["start", "start", None],
    "smooth": [[], ["wind"], ["sst", "wind"], "rest", "auto", ["map"], ["wind by habitat"]],
    "linear": [[], ["flow"], ["habitat"], ["year as levels"]],
    "k": [4, 2, 3, 7],
    "basis": list(BASES),
    "criterion": ["gcv", "reml"],
    "gamma": [1.0, 1.4],
    "random": [[], [], ["stock"], ["year"], ["stock", "year"]],
    "weights": [None, "trials"],
    "offset": [None, None, "effort", "start"],
    "family": ["gaussian", "gaussian", *FAMILIES],
    "ar1": BOTH,
    "year": [None, "year", "year", False],
    "series": [None, "stock", "stock", False],
    "cohorts": ["auto", "auto", "linked", "separate"],
    "use_residuals": [False, False, True],
    "density_sd": [None, None, 0.1, "start_sd"],
}
THRESHOLD = {
    "threshold": [["sst", "wind"], ["sst", "wind"], "sst", "year", ["start", "sst"]],
    "min_fraction": [0.2, 0.0, 0.45],
    "candidates": ["all", "all", "pairs", 7],
    "line": [None, None, None, "median"],
    "average": BOTH,
    "select_threshold": [False, False, True],
    "extrapolation": ["straight", "basis"],
    "switch": ["density", "density", [], ["wind"], ["habitat"], ["map"]],
    "switch_intercept": [True, True, False],
}
TERMS = {
    "map": s("sst", "wind", k=8),
    "wind by habitat": s("wind", k=3, by="habitat"),
    "year as levels": factor("year"),
}
CURVE = {
    "spawners": ["parents"],
    "covariates": [[], ["sst"], ["sst", "wind"], ["habitat", "flow"]],
    "year": [None, "year"],
    "method": ["ml", "reml"],
    "target": ["recruits", "log_survival"],
    "spawners_sd": [None, None, 0.1, "start_sd"],
    "recruits_sd": [None, None, 0.1, "start_sd"],
}
SAMPLING = {"n_chains": [2, 1], "n_draws": [40], "random_state": [0]}


def gam_suits(options):
    if options["linear"] == ["year as levels"] and "year" in options["random"]:
        return False
    if options.get("interactions") == "rest" and options["smooth"] in (["map"], ["wind by habitat"]):
        return False
    is_gaussian = options["family"] == "gaussian"
    can_calibrate = options["density_sd"] is None or (is_gaussian and options["density"] is not None)
    return can_calibrate and (is_gaussian if options["ar1"] else not options["use_residuals"])


def threshold_suits(options):
    has_term = {
        "wind": options["smooth"] not in ([], ["map"]),
        "habitat": options["linear"] == ["habitat"],
        "map": options["smooth"] == ["map"],
    }
    if not (
        options["switch_intercept"] or (options["density"] if options["switch"] == "density" else options["switch"])
    ):
        return False
    switches = options["switch"] == "density" or all(has_term[label] for label in options["switch"])
    is_searched = options["average"] or options["select_threshold"]
    return gam_suits(options) and switches and not (options["line"] and is_searched)


def gam_arguments(options, X):
    lists = {name: given for name, given in options.items() if name in ("smooth", "linear", "switch")}
    return options | {
        name: [TERMS.get(each, each) for each in given] for name, given in lists.items() if isinstance(given, list)
    }


def threshold_arguments(options, X):
    options = gam_arguments(options, X)
    if options["line"] is None:
        return options
    values = X[np.atleast_1d(options["threshold"])].astype(float)
    weights = (1 / values.std()).replace(np.inf, 1.0)
    return options | {"line": (*weights, np.nanmedian(values @ weights))}


def curve_suits(options):
    curve = CURVES[options["curve"]]
    return (
        (options["shape"] is None or curve.shape is None)
        and not (options["variance"] == "mechanistic" and curve.has_constant_elasticity)
        and (not options["use_residuals"] or bool(options["ar1"] and options["year"]))
        and not (options["use_residuals"] and (options["spawners_sd"] or options["recruits_sd"]))
    )


def predation_suits(options):
    is_sampled = options["method"] == "mcmc"
    return (
        (options["se"] is None or options["likelihood"] == "beta")
        and (options["response"] != "none" or options["reach"] is not None or options["dam"] is not None)
        and (not options["random"] or (is_sampled and options["reach"] is not None))
        and (options["priors"] is None or (is_sampled and options["likelihood"] != "binomial"))
    )


def predation_arguments(options, X):
    return options | {"priors": options["priors"] and {"tau": stats.gamma(3, scale=10)}}


def stages_suits(options):
    form = FORMS[options["form"]]
    has_variables = form.has_predictors and bool(options["density"] or options["covariates"])
    return (bool(options["year"]) or not form.by_year) and (has_variables or not options["select"])


def stages_arguments(options, X):
    errors = {name: float(X["error"].median()) for name in ("adults_sd", "juveniles_sd") if options[name] == "number"}
    return options | errors | ({"priors": {"g": stats.beta(4, 2)}} if options["priors"] == "own" else {})


def runs_arguments(options, X):
    priors = options["priors"] and {"alpha": stats.lognorm(1, scale=3), "sigma": stats.gamma(3, scale=0.2)}
    return options | {
        "priors": priors,
        "ages": options["ages"] and {int(age): own for age, own in options["ages"].items()},
    }


def chain_arguments(options, X):
    def stage(name, density):
        return {
            "additive": survest.AdditiveGAM(density=density, smooth=["wind"]),
            "factor": survest.AdditiveGAM(density=density, smooth=(), linear=["habitat"], ar1=True, year="year"),
            "threshold": survest.ThresholdGAM(density=density, smooth=(), threshold=["sst", "wind"], k=3),
            "curve": survest.HeteroscedasticStockRecruit(spawners="flow", target="log_survival"),
            "foreign": LinearRegression(),
        }[name]

    pairs = zip(options["stages"], options["abundances"], strict=True)
    return options | {"stages": [(f"{name} {k}", stage(name, density)) for k, (name, density) in enumerate(pairs)]}


SUBJECTS = {
    "AdditiveGAM": Subject(survest.AdditiveGAM, GAM, tables.cohorts, gam_suits, 0.15, gam_arguments),
    "ContinuousGAM": Subject(
        survest.ContinuousGAM,
        GAM
        | {
            "density": ["start"],
            "interactions": [["wind"], ["sst", "flow"], "rest"],
            "form": ["smooth", "linear", "auto", "varying", "tensor"],
        },
        tables.cohorts,
        gam_suits,
        0.13,
        gam_arguments,
    ),
    "ThresholdGAM": Subject(
        survest.ThresholdGAM, GAM | THRESHOLD, tables.cohorts, threshold_suits, 0.17, threshold_arguments
    ),
    "HeteroscedasticStockRecruit": Subject(
        survest.HeteroscedasticStockRecruit,
        CURVE
        | {
            "curve": list(CURVES),
            "shape": [None, None, 0.5, 2.0],
            "variance": list(VARIANCES),
            "ar1": BOTH,
            "use_residuals": BOTH,
        },
        tables.broods,
        curve_suits,
        0.13,
    ),
    "TimeVaryingStockRecruit": Subject(
        survest.TimeVaryingStockRecruit,
        CURVE | {"variance": ["constant", "loglinear"]},
        tables.broods,
        lambda options: True,
        0.10,
    ),
    "HierarchicalStockRecruit": Subject(
        survest.HierarchicalStockRecruit,
        {name: CURVE[name] for name in ("spawners", "covariates", "year", "target")}
        | {"stock": ["stock"], "group": [None, "region"]},
        tables.broods,
        lambda options: True,
        0.08,
    ),
    "AgeStructuredStockRecruit": Subject(
        survest.AgeStructuredStockRecruit,
        SAMPLING
        | {
            "year": ["year", None],
            "harvest": ["caught"],
            "ages": [{"2": "jacks", "3": "threes", "4": "fours"}, {"2": "threes", "4": "fours"}, {"2": None}],
            "escapement_cv": [None, 0.0, "error"],
            "harvest_cv": [None, 0.4, "error"],
            "indices": [None, {"weir": None}, {"weir": "error"}],
            "covariates": CURVE["covariates"],
            "ar1": BOTH,
            "variance": ["constant", "loglinear"],
            "priors": [None, "own"],
        },
        tables.runs,
        lambda options: True,
        0.06,
        runs_arguments,
    ),
    "TypeIISurvivalRegressor": Subject(
        survest.TypeIISurvivalRegressor,
        SAMPLING
        | {
            "time": ["days"],
            "prey": ["smolts"],
            "predators": ["terns", None, ["terns", "pike"]],
            "se": [None, "error"],
            "reach": [[], None, ["sst", "wind"], ["habitat"]],
            "dam": [None, None, [], ["flow"]],
            "response": list(RESPONSES),
            "depletion": BOTH,
            "likelihood": list(LIKELIHOODS),
            "method": ["ml", "mcmc"],
            "priors": [None, "own"],
            "alpha_by": [[], [], ["habitat"], ["sst"]],
            "gamma_by": [[], [], ["wind"]],
            "random": [[], ["stock"], ["year"]],
        },
        tables.passages,
        predation_suits,
        0.09,
        predation_arguments,
    ),
    "StageSurvivalModel": Subject(
        survest.StageSurvivalModel,
        SAMPLING
        | {
            "adults": ["older"],
            "juveniles": ["young"],
            "covariates": [[], ["flow"], ["sst", "wind"], ["habitat"]],
            "site": ["stock", "stock", None, False],
            "year": ["year", "year", None, False],
            "form": list(FORMS),
            "density": [["adults"], [], ["juveniles"], ["adults", "juveniles"]],
            "adults_sd": [None, "number", "error"],
            "juveniles_sd": [None, "number", "error", 0.0],
            "observation": ["normal", "lognormal"],
            "ar1": BOTH,
            "select": [False] * 7 + [True],
            "priors": [None, "weak", "own"],
            "pool_juveniles": BOTH,
            "method": ["mcmc", "laplace"],
            "time": [None, "elapsed"],
        },
        tables.surveys,
        stages_suits,
        0.09,
        stages_arguments,
    ),
    "StageChain": Subject(
        survest.StageChain,
        {
            "stages": [
                ["additive", "additive"],
                ["threshold", "additive"],
                ["factor", "threshold"],
                ["curve", "additive"],
                ["foreign", "foreign"],
            ],
            "abundances": [["start", "middle"]],
        },
        tables.life_histories,
        lambda options: True,
        0.04,
        chain_arguments,
    ),
}


def build(name, options, table):
    """An estimator that is not fitted, `X` and `y`."""
    subject = SUBJECTS[name]
    if not options.get("site", "stock") and options["year"]:
        table = table | {"quirks": [*table["quirks"], "one stock"]}
    X, y = subject.make_table(table, options)
    if name.endswith("GAM"):  # "rest" stands for whatever else is there
        named = {label for value in options.values() for label in np.ravel(value).tolist()}
        X = X[[label for label in X if label in named | {"sst", "wind"}]]
    if "foreign" in options.get("stages", ()):
        X = X[["start", "middle", "flow"]]
    return subject.kind(**subject.arguments(options, X)), X, y
