"""A small, quick case of every estimator, for the tests of what they have in common."""

import functools
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

import survest
from survest import datasets
from tests.helpers.simulated import many_stocks
from tests.helpers.support import SIMULATED_STAGES, SMOLTS, ignoring

QUICK = {"n_chains": 2, "n_draws": 150, "random_state": 0}


class Case(NamedTuple):
    estimator: Any
    X: Any
    y: Any
    covariate: str  # a column that may hold any number
    abundance: str


def _cases():
    X, y = datasets.make_threshold_survival(30, random_state=1)
    gam = {"density": "log_abundance", "smooth": ["wind"]}
    threshold = {**gam, "threshold": ["temperature", "wind"]}
    names = "wind", "log_abundance"
    yield "additive", Case(survest.AdditiveGAM(**gam), X, y, *names)
    yield "continuous", Case(survest.ContinuousGAM(**gam, interactions=["temperature"]), X, y, *names)
    yield "threshold", Case(survest.ThresholdGAM(**threshold), X, y, *names)
    yield "averaged", Case(survest.ThresholdGAM(**threshold, average=True), X, y, *names)

    larvae = X["log_abundance"] + y
    stages = [("egg", survest.AdditiveGAM(**gam)), ("larva", survest.AdditiveGAM(density="log_larvae", smooth=()))]
    chain = survest.StageChain(stages=stages, abundances=["log_abundance", "log_larvae"])
    yield "chain", Case(chain, X.assign(log_larvae=larvae), 0.7 * larvae + 0.3 * np.sin(larvae.index), *names)

    X, y = datasets.make_stock_recruit(30, random_state=1)
    estimator = survest.HeteroscedasticStockRecruit(spawners="spawners", covariates=["sst"], year="year", ar1=True)
    yield "recruitment", Case(estimator, X.assign(sst=np.cos(X["year"])), y, "sst", "spawners")

    drifting = survest.TimeVaryingStockRecruit(spawners="spawners", covariates=["sst"], year="year")
    yield "drift", Case(drifting, X.assign(sst=np.cos(X["year"])), y * np.exp(np.sin(X["year"] / 5)), "sst", "spawners")

    table = many_stocks.group(np.random.Generator(np.random.PCG64(1)), 4, 12, missing=0)[0]
    pooled = survest.HierarchicalStockRecruit(covariates=["sst"], year="year")
    yield "pooled", Case(pooled, table[["spawners", "sst", "stock", "year"]], table["recruits"], "sst", "spawners")

    X, y = datasets.make_salmon_runs(30, random_state=1)
    estimator = survest.AgeStructuredStockRecruit(escapement_cv="escapement_cv", covariates=["sst"], **QUICK)
    yield "runs", Case(estimator, X.assign(sst=np.cos(X["year"])), y, "sst", "harvest")

    X, y = datasets.make_smolt_survival(60, random_state=1)
    for method in ("mcmc", "ml"):
        estimator = survest.TypeIISurvivalRegressor(**SMOLTS, reach=["temperature"], method=method, **QUICK)
        yield f"predation_{method}", Case(estimator, X, y, "temperature", "smolts")

    X, y = datasets.make_stage_counts(3, 11, random_state=1)
    yield "stages", Case(survest.StageSurvivalModel(**SIMULATED_STAGES, **QUICK), X, y, "food", "adults")
    yield (
        "stages_laplace",
        Case(survest.StageSurvivalModel(**SIMULATED_STAGES, **QUICK, method="laplace"), X, y, "food", "adults"),
    )


CASES = dict(_cases())


def fit(name, X=None, y=None):
    case = CASES[name]
    with ignoring():
        return clone(case.estimator).fit(case.X if X is None else X, case.y if y is None else y)


fitted = functools.cache(fit)
