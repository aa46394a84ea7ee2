"""The advice of the age-structured model."""

import numpy as np
import pandas as pd
from scipy import stats

from survest._command import main
from survest.model_selection import LeaveFutureOut
from tests.helpers import runs
from tests.helpers.advice import changing, each_of, follow, saved

T = runs.simulated(0, 20)
AGES = ["age4", "age5", "age6"]
Q = {"q[weir]": stats.lognorm(0.1, scale=0.5)}
EARLY = T.index < 13
INDEXED = T.assign(weir=T["escapement"] / 2, escapement=T["escapement"].mask(EARLY))


def model(X=T, **options):
    return runs.model_of(X, n_chains=2, n_draws=20, **options)


def fitted(X=T, **options):
    return model(X, **options).fit(X, X["escapement"])


def first_folds(X=INDEXED, first=13):
    folds = list(LeaveFutureOut(min_train_years=first).split(X))[:1]
    return model(X).genuine_cv(X, X["escapement"], folds)


def command(words, X=T):
    with saved(X.to_csv(index=False)) as path:
        main(["runs", str(path), "--escapement", "escapement", "--harvest", "harvest", *words.split()])


def scaled(factor):
    return T.assign(**{age: T[age] * factor for age in AGES})


def first_row(**values):
    return T.astype(float).assign(**{name: T[name].mask(T.index == 0, value) for name, value in values.items()})


UNAGED = T.assign(age4=0, age5=0, age6=0)
RENAMED = T.rename(columns={"age4": "four", "age5": "five", "age6": "six"})
CASES = [
    changing("Correct any year that is mistyped", fitted, {"X": T}, {"X": T[1:]}, X=first_row(year=1895)),
    changing(
        "Give 0 if that is right, or else",
        fitted,
        {"X": T.assign(harvest=0)},
        {"X": T.assign(harvest=[9000] + [0] * 19)},
        X=T.assign(harvest=[np.nan] + [0] * 19),
    ),
    changing(
        "Check its units, or leave it blank",
        fitted,
        {"X": T},
        {"X": first_row(escapement=np.nan)},
        X=first_row(escapement=40),
    ),
    changing(
        "Name it too; or add it",
        fitted,
        {"ages": {4: "age4", 5: "age5", 6: "age6"}},
        {"X": T.assign(age5=T["age5"] + T["age6"]).drop(columns="age6")},
        ages={4: "age4", 5: "age5"},
    ),
    changing(
        "if it is right, rename the column",
        fitted,
        {"ages": None},
        {"X": T.rename(columns={"age4": "jacks"}), "ages": {3: "jacks", 5: "age5", 6: "age6"}},
        ages={3: "age4", 5: "age5", 6: "age6"},
    ),
    changing(
        "Divide the prior's scale",
        fitted,
        {"priors": {"beta": stats.lognorm(1, scale=1 / 40_000)}},
        priors={"beta": stats.lognorm(1)},
    ),
    changing("Give them as in --ages", command, {"words": "--ages 4=age4 5=age5 6=age6"}, words="--ages 4 5 6"),
    changing("Name those columns with", fitted, {"ages": {4: "four", 5: "five"}}, X=RENAMED),
    changing("Name those columns with", command, {"words": "--ages 4=four 5=five"}, words="", X=RENAMED),
    changing("so name the years with", fitted, {"year": "year"}, year=False),
    changing(
        "The table has no column of years. Name it", fitted, {"year": "t"}, X=T.rename(columns={"year": "t"}), year=None
    ),
    changing("Fit each stock apart", fitted, {"X": T}, X=pd.concat([T, T])),
    changing("or a standard error by its count", fitted, {"X": T}, X=T.assign(escapement_cv=15)),
    changing(
        "Leave a year blank if it was not counted",
        fitted,
        {"X": first_row(escapement=np.nan)},
        {"X": first_row(escapement=50, escapement_cv=1)},
        X=first_row(escapement=0),
    ),
    changing("pass that alone, as in", fitted, {"ages": {4: None}}, X=UNAGED),
    changing("as in --ages 4.", command, {"words": "--ages 4"}, words="", X=UNAGED),
    changing("Give each share times the effective", fitted, {"X": T}, X=scaled(0.01)),
    changing("Give each year's shares times an effective", fitted, {"X": T}, X=scaled(50)),
    changing(
        "Fill in 0 if that is right",
        fitted,
        {"X": first_row(age4=0)},
        {"X": first_row(**dict.fromkeys(AGES, np.nan))},
        X=first_row(age4=np.nan),
    ),
    changing("An index alone does not say", fitted, {"priors": Q}, X=INDEXED[EARLY]),
    changing("An index alone does not say", first_folds, {"first": 14}),
    changing(
        "Give 0 for each year that had no fishery",
        fitted,
        {"X": T.assign(harvest=0)},
        {"X": T},
        X=T.assign(harvest=np.nan),
    ),
    changing("Add years; or in LeaveFutureOut", first_folds, {"first": 12}, X=T, first=11),
    changing("Give the fish that were caught", fitted, {"X": T}, X=T.assign(harvest=0.4)),
    changing("Add samples from more years", fitted, {"X": T}, X=scaled(T.index < 2)),
    changing(
        "even a rough estimate",
        fitted,
        {"X": T.assign(harvest_cv=np.where(EARLY, 0.6, 0.1))},
        X=T.assign(harvest=T["harvest"].mask(EARLY)),
    ),
    changing(
        "having stayed alike. Give its q a prior",
        fitted,
        {"priors": Q},
        X=INDEXED.assign(weir=INDEXED["weir"].where(EARLY)),
    ),
    changing(
        "fit the model without that year's row",
        lambda X: fitted(X).predict(T[-1:].assign(harvest=9.0)),
        {"X": T[:-1]},
        X=T,
    ),
    changing(
        "So start X at",
        lambda year: fitted().simulate(pd.DataFrame({"year": [year]}), 5),
        {"year": 2005},
        {"year": 2000},
        year=2010,
    ),
    changing(
        "Add up the columns of one total age", command, {"words": "--ages 4=age4 5=age5"}, words="--ages 4=age4 4=age5"
    ),
]


@each_of(CASES)
def test_following_the_advice_ends_the_trouble(case):
    follow(case)
