"""Simulated surveys with known true adults, each with the arguments that fit it."""

import numpy as np
from scipy import special

from survest.datasets import make_stage_counts
from survest.stages import make_transitions
from tests.helpers.support import STAGES

ERRORS = {"adults_sd": 1.0, "juveniles_sd": 0.7}
CONSTANT = {"density_effect": 0, "food_effect": 0}


def four_sites(seed):
    """The null of `false_alarms`."""
    return *make_stage_counts(**CONSTANT, random_state=seed), STAGES | ERRORS


def one_site(seed):
    """Twenty years, with the errors estimated."""
    return *make_stage_counts(1, 20, **CONSTANT, random_state=seed), STAGES


def lognormal_with_gaps(seed):
    """Errors with a CV of 0.15 and 0.25, and one year in five skipped."""
    rng = np.random.default_rng([seed, 1])
    surveys = make_stage_counts(**CONSTANT, adults_sd=0, juveniles_sd=0, as_surveys=True, random_state=seed)
    surveys[["adults", "juveniles"]] *= rng.lognormal(0, [0.15, 0.25], (len(surveys), 2))
    options = {"observation": "lognormal", "adults_sd": 0.15, "juveniles_sd": 0.25}
    return *make_transitions(surveys[rng.random(len(surveys)) > 0.2], site="site", fill_gaps=True), STAGES | options


def with_density_dependence(seed):
    """The generator's defaults."""
    return *make_stage_counts(random_state=seed), STAGES | ERRORS | {"covariates": ["food"]}


def third_missing(seed):
    """The same with a third of the years skipped. The true next adults come last."""
    rng = np.random.default_rng([seed, 1])
    truth = make_stage_counts(adults_sd=0, juveniles_sd=0, as_surveys=True, random_state=seed)
    surveys = truth.copy()
    surveys[["adults", "juveniles"]] = rng.normal(truth[["adults", "juveniles"]], [1.0, 0.7]).clip(0)
    surveys.loc[rng.random(len(surveys)) < 1 / 3, ["adults", "juveniles"]] = np.nan
    X, y = make_transitions(surveys, site="site", fill_gaps=True)
    return X, y, STAGES | ERRORS | {"covariates": ["food"]}, make_transitions(truth, site="site")[1].to_numpy()


def naive_pvalue(X, y):
    """Of the regression of apparent log survival on the adults' count, with site effects."""
    apparent = np.log(np.maximum(y, 0.1) / (X["adults"] + 0.8 * X["juveniles"]))
    kept = apparent.notna()
    x, z = (values[kept] - values[kept].groupby(X["site"]).transform("mean") for values in (X["adults"], apparent))
    df = kept.sum() - X["site"].nunique() - 1
    r = np.corrcoef(x, z)[0, 1]
    return 2 * special.stdtr(df, -abs(r) * np.sqrt(df / (1 - r**2)))
