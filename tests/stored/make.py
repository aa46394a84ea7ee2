"""Store a release's fits, results and signatures, for the tests that every later release must pass.

Usage, at each release: python tests/stored/make.py FOLDER

All the tables are simulated. Use the lowest supported pandas, whose pickles of those tables every later one opens.
"""

import gzip
import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import survest
from survest import datasets
from survest.model_selection import LeaveFutureOut, LeaveOneYearOut
from survest.simulation import LifeCycle
from survest.terms import factor, s

QUICK = {"n_chains": 2, "n_draws": 30, "random_state": 0}
MODULES = (
    "datasets",
    "exceptions",
    "model_selection",
    "plot",
    "recruitment",
    "simulation",
    "stages",
    "tables",
    "terms",
)
RESULT_CLASSES = (
    *("CVResult", "Projection", "ChainProjection", "ThresholdTest", "MetaAnalysis", "PredictiveCheck"),
    *("DensityTest", "DensityDependenceTest", "TimelineSummary"),
)


def gams():
    X, y = datasets.make_threshold_survival(24, random_state=3)
    line = {"density": "log_abundance", "threshold": ["temperature", "wind"], "smooth": ["wind"]}
    yield "additive", survest.AdditiveGAM(density="log_abundance", linear=["wind"], criterion="reml"), X, y
    yield "additive_array", survest.AdditiveGAM(smooth="auto", basis="ps", k=5), X.to_numpy(), y.to_numpy()
    yield "continuous", survest.ContinuousGAM(interactions=["wind"], basis="cr"), X, y
    yield "threshold", survest.ThresholdGAM(**line), X, y
    yield "threshold_averaged", survest.ThresholdGAM(**line, average=True, candidates=6), X, y
    yield "threshold_selected", survest.ThresholdGAM(**line, select_threshold=True), X, y
    yield "threshold_fixed", survest.ThresholdGAM(threshold="wind", smooth=(), line=(1, 8)), X, y
    larvae = X["log_abundance"] + y
    stages = [("egg", survest.ThresholdGAM(**line)), ("larva", survest.AdditiveGAM(density="larvae", smooth=()))]
    chain = survest.StageChain(stages=stages, abundances=["log_abundance", "larvae"])
    yield "chain", chain, X.assign(larvae=larvae), 0.7 * larvae + 0.3 * np.sin(larvae.index)


def curves():
    X, y = datasets.make_stock_recruit(25, random_state=3)
    X = X.assign(sst=np.cos(X["year"]))
    curve = survest.HeteroscedasticStockRecruit
    yield "ricker", curve(spawners="spawners"), X, y
    yield "ricker_ar1", curve(covariates=["sst"], year="year", ar1=True, method="reml"), X[::-1], y[::-1]
    yield "ricker_biennial", curve(year="year", ar1=True), X.assign(year=2 * X["year"]), y
    yield "beverton_holt", curve(curve="beverton_holt", variance="mechanistic"), X, y
    yield "shepherd", curve(curve="shepherd", variance="constant"), X, y
    for name in ("density_independent", "schaefer", "deriso_schnute", "hockey_stick", "depensatory_beverton_holt"):
        yield name, curve(curve=name), X, y
    yield "cushing", curve(curve="cushing", target="log_survival"), X, np.log(y / X["spawners"])


def predation():
    X, y = datasets.make_smolt_survival(40, random_state=3)
    columns = {"time": "travel_time", "prey": "smolts", "predators": "terns"}
    model = survest.TypeIISurvivalRegressor
    yield "predation_mcmc", model(**columns, se="survival_se", reach=["temperature"], dam=["spill"], **QUICK), X, y
    yield "predation_ml", model(**columns, se="survival_se", reach=["temperature"], method="ml"), X, y
    X = X.assign(smolts=np.ceil(X["smolts"] / 1e4))
    y = np.round(y.clip(0, 1) * X["smolts"]) / X["smolts"]
    yield "predation_trials", model(**columns, reach=None, depletion=True, likelihood="binomial", method="ml"), X, y
    yield "predation_type1", model(**columns, response="type1", likelihood="beta_binomial", **QUICK), X, y


def stages():
    X, y = datasets.make_stage_counts(2, 9, random_state=3)
    columns = {"adults": "adults", "juveniles": "juveniles", "site": "site", "year": "year", **QUICK}
    errors = {"adults_sd": 1.0, "juveniles_sd": 0.7}
    model = survest.StageSurvivalModel
    yield "stages", model(**columns, **errors, covariates=["food"], pool_juveniles=True), X, y
    yield "stages_shepherd", model(**columns, form="shepherd", covariates=["food"], observation="lognormal"), X, y
    yield "stages_yearly", model(**columns, **errors, form="yearly", ar1=False), X.drop(3), y.drop(3)
    yield "stages_selected", model(**columns, **errors, density=("adults", "juveniles"), select=True), X, y
    yield "stages_array", model(**QUICK), X[["adults", "juveniles"]][:8].to_numpy(), y[:8].to_numpy()


def since_format_2():
    X, y = datasets.make_threshold_survival(24, random_state=3)
    X = X.reset_index().assign(river=list("abc") * 8, trials=20)
    terms = {"density": "log_abundance", "smooth": ["wind"]}
    yield "pooled", survest.ThresholdGAM(**terms, threshold="wind", random=["river"], ar1=True, year="year"), X, y
    yield (
        "counts",
        survest.AdditiveGAM(**terms, linear=["river"], family="binomial", weights="trials"),
        X,
        np.round(20 / (1 + np.exp(y.mean() - y))) / 20,
    )
    yield "tensor", survest.ContinuousGAM(**terms, interactions=["wind"], form="tensor"), X, y
    yield (
        "drift",
        survest.TimeVaryingStockRecruit(spawners="spawners"),
        *datasets.make_stock_recruit(25, random_state=3),
    )
    X, y = datasets.make_smolt_survival(40, random_state=3)
    columns = {"time": "travel_time", "prey": "smolts", "se": "survival_se", "predators": ["terns", "temperature"]}
    yield (
        "predators",
        survest.TypeIISurvivalRegressor(**columns, random=["river"], **QUICK),
        X.assign(river=list("abcd") * 10),
        y,
    )
    columns = {"adults": "adults", "juveniles": "juveniles", "site": "site", "year": "year", **QUICK}
    quick = survest.StageSurvivalModel(**columns, method="laplace", priors="weak", pool_juveniles=True)
    yield "stages_laplace", quick, *datasets.make_stage_counts(2, 9, random_state=3)


def since_format_3():
    X, y = datasets.make_threshold_survival(24, random_state=3)
    terms = {"density": "log_abundance", "smooth": ["wind"], "density_sd": 0.2}
    yield "counted", survest.ThresholdGAM(**terms, threshold="temperature"), X, y
    carried = survest.AdditiveGAM(density="log_abundance", smooth=["wind"], ar1=True, year="year", use_residuals=True)
    yield "carried", carried, X.reset_index(), y.reset_index(drop=True)
    X, y = datasets.make_stock_recruit(25, random_state=3)
    errors = {"spawners": "spawners", "spawners_sd": 0.2, "recruits_sd": 0.1}
    yield "ricker_counted", survest.HeteroscedasticStockRecruit(**errors, ar1=True), X, y
    yield "drift_counted", survest.TimeVaryingStockRecruit(**errors), X, y
    X, y = datasets.make_stock_recruit(12, n_stocks=6, random_state=3)
    X = X.assign(sst=np.cos(X["year"]), region=X["stock"] > "stock_03")
    yield "many_stocks", survest.HierarchicalStockRecruit(group="region", covariates=["sst"]), X, y
    X, y = datasets.make_stage_counts(2, 9, random_state=3)
    columns = {"adults": "adults", "juveniles": "juveniles", "site": "site", "time": "years", **QUICK}
    yield "stages_timed", survest.StageSurvivalModel(**columns, adults_sd=3.0), X.assign(years=1.1), y


def since_format_4():
    X, y = datasets.make_survey_catches(random_state=3)
    X, y = X[::6], y[::6]
    place = s("lon", "lat", k=8)
    terms = {"density": None, "smooth": [s("depth", k=4), place], "linear": [factor("year")], "year": "year"}
    yield "survey", survest.ThresholdGAM(**terms, threshold="sst", switch=[place]), X, np.log1p(y)
    X, y = datasets.make_threshold_survival(30, random_state=3)
    X = X.assign(gear=["net", "trawl"] * 15)
    amounts = {"density": "log_abundance", "offset": "log_abundance", "cohorts": "separate"}
    survivors = np.exp(X["log_abundance"] + y)
    by_gear = {"smooth": [s("wind", k=3, by="gear")], "linear": ["gear"]}
    yield "gamma", survest.AdditiveGAM(**amounts, **by_gear, family="gamma"), X, survivors
    shared = {"smooth": (), "threshold": "wind", "switch_intercept": False, "year": False}
    yield "tweedie", survest.ThresholdGAM(**amounts, **shared, family="tweedie"), X, survivors * (X.index % 7 > 0)
    X, y = datasets.make_salmon_runs(20, random_state=3)
    model = survest.AgeStructuredStockRecruit
    yield "runs", model(escapement_cv="escapement_cv", **QUICK), X, y
    X = X.assign(weir=y * np.exp(0.2 * np.sin(X["year"]) - 1), sst=np.cos(X["year"]))
    options = {"indices": {"weir": None}, "covariates": ["sst"], "variance": "loglinear", **QUICK}
    yield "runs_indexed", model(**options, priors={"alpha": stats.lognorm(1, scale=3)}), X, y


def cases():
    """Each estimator, with its X and y, by name."""
    families = gams, curves, predation, stages, since_format_2, since_format_3, since_format_4
    return {name: case for family in families for name, *case in family()}


def record(model, X, y):
    """A fit with its table and what it said of the first rows."""
    first = X[:5]
    return {
        "model": model.fit(X, y),
        "X": X,
        "y": y,
        "predict": model.predict(X),
        "interval": model.predict_interval(first[:3]),
        "log_density": model.log_density(first, y[:5]),
        "paths": model.simulate(first[:3], 4, 0, False).paths,
        "estimates": model.summary()["estimate"],
    }


def results(fits):
    threshold, chain, counts = fits["threshold"], fits["chain"], fits["stages"]
    X, y = datasets.make_stock_recruit(20, n_stocks=3, random_state=3)
    found = {
        "CVResult": threshold["model"].genuine_cv(threshold["X"], threshold["y"], cv=3),
        "Projection": counts["model"].simulate(counts["X"], 5, 0),
        "ChainProjection": chain["model"].simulate(chain["X"], 5, 0),
        "ThresholdTest": threshold["model"].threshold_test(19, 0),
        "MetaAnalysis": survest.meta_analysis(X.assign(recruits=y, species="cod"), species="species"),
        "PredictiveCheck": counts["model"].posterior_predictive_check(),
        "LifeCycle": LifeCycle.coho(),
        "LeaveOneYearOut": LeaveOneYearOut("year", gap=1),
        "LeaveFutureOut": LeaveFutureOut(min_train_years=5),
        "unfitted": survest.ThresholdGAM(k=3),
        "DensityDependenceTest": fits["stages_laplace"]["model"].density_dependence_test(9, 0),
        "DensityTest": fits["counted"]["model"].density_dependence_test(19, 0),
        "Decline": survest.simulation.Decline("adults", 0.5),
        "TimelineSummary": fits["pooled"]["model"].timeline_,
        "survey_test": fits["survey"]["model"].threshold_test(19, 0),
        "runs_projection": fits["runs"]["model"].simulate(fits["runs"]["X"].tail(3), 5, 0),
        "s": s("lon", "lat", k=8, by="gear"),
        "factor": factor("year"),
    }
    return {name: {"result": result, "fields": dict(vars(result))} for name, result in found.items()}


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        f"{each.kind.name} {each.name}" + ("" if each.default is each.empty else f"={each.default!r}") for each in found
    ]


def signatures(result_classes):
    """Each public function's and method's parameters. A property, or a name that takes none, has None."""
    named = {kind.__name__: kind for kind in result_classes}
    named |= {f"survest.{name}": getattr(survest, name) for name in survest.__all__}
    for module in MODULES:
        named |= {
            f"survest.{module}.{name}": getattr(getattr(survest, module), name)
            for name in getattr(survest, module).__all__
        }
    found = {}
    for path, value in named.items():
        is_called = callable(value) and path.startswith("survest") and "exceptions" not in path
        found[path] = parameters(value) if is_called else None
        owners = [kind for kind in getattr(value, "__mro__", ()) if kind.__module__.startswith("survest")]
        for name in {
            name for kind in owners for name in vars(kind) if name[0] != "_" and not name.endswith("_request")
        }:
            member = getattr(value, name)
            found[f"{path}:{name}"] = parameters(member) if callable(member) else None
    return dict(sorted(found.items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    fits = {name: record(*case) for name, case in cases().items()}
    others = results(fits)
    for name, contents in (("fits", fits), ("results", others)):
        each = {key: pickle.dumps(value, protocol=4) for key, value in contents.items()}
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(each, protocol=4), mtime=0))
    classes = [type(others[name]["result"]) for name in RESULT_CLASSES]
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in signatures(classes).items())
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
