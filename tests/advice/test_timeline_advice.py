"""The advice about a table's years and series."""

import numpy as np

from survest import AdditiveGAM, HeteroscedasticStockRecruit, ThresholdGAM, compare
from survest.model_selection import LeaveOneYearOut
from tests.advice.test_gam_advice import BY_YEAR, PANEL, T, gam
from tests.helpers.advice import changing, each_of, follow
from tests.helpers.simulated import counted

BLANK = T.assign(year=T["year"].mask(T.index == 3))
SEASONS = T.rename(columns={"year": "season"})[::-1]
RUNS = PANEL.assign(run=PANEL["stock"].astype(str)).drop(columns="stock")


def in_time(threshold, X, y=None, **options):
    return gam(X, y, ThresholdGAM, threshold=threshold, **options).threshold_test(19, 0)


def autocorrelation(X):
    model = HeteroscedasticStockRecruit(spawners="s", target="log_survival")
    return model.fit(X.assign(s=np.exp(X["x"])), BY_YEAR).residual_autocorrelation()


def harvested(**options):
    return gam(
        *counted.harvested(np.random.default_rng(0), sd=0.3, low=0.1, high=0.7), **options
    ).density_dependence_test(19, 0)


def two_models(**options):
    models = {"one": AdditiveGAM(density="x", smooth=()), "other": AdditiveGAM(density="x", smooth=(), **options)}
    return compare(models, T.assign(counted=range(len(T))), T["y"], cv=3)


def folds(**options):
    return AdditiveGAM(density="x", smooth=()).genuine_cv(PANEL, BY_YEAR, **options)


CASES = [
    changing("Give each row its year", gam, {"X": T}, X=BLANK),
    changing("does not hold whole years", gam, {"X": T}, {"year": False}, X=T.assign(year=T["e"])),
    changing("Fill it in", gam, {"X": RUNS}, X=RUNS.assign(run=RUNS["run"].mask(RUNS.index == 3)), y=BY_YEAR),
    changing("Give them all the same year=", two_models, {"year": "year"}, year="counted"),
    changing("Correct it if it is a slip", gam, {"X": T}, X=T.replace({"year": {1975: 19755}})),
    changing("The years are a guess", gam, {"year": "season"}, {"year": False}, X=SEASONS, ar1=True),
    changing(
        "The years are a guess",
        gam,
        {"X": T.set_index("year")[::-1]},
        X=T.set_index("year").rename_axis(None)[::-1],
        ar1=True,
    ),
    changing(
        "name them, in one column", in_time, {"series": "run"}, {"series": False}, threshold="e", X=RUNS, y=BY_YEAR
    ),
    changing(
        "give them in one column called 'stock'", autocorrelation, {"X": PANEL}, {"X": RUNS.drop(columns="run")}, X=RUNS
    ),
    changing("rises in even steps", in_time, {"year": "season"}, {"year": False}, threshold="season", X=SEASONS),
    changing("If the rows follow one population, pass", harvested, {"cohorts": "linked"}, {"cohorts": "separate"}),
    changing("To hold out whole years", folds, {"cv": LeaveOneYearOut()}, cv=4),
]


@each_of(CASES)
def test_following_the_advice_ends_the_trouble(case):
    follow(case)
