"""The advice of the stock-recruit curves, and of the life cycles."""

import sys

import numpy as np
import pandas as pd
import pytest

from survest import HeteroscedasticStockRecruit, StageChain, TimeVaryingStockRecruit, meta_analysis
from survest.recruitment import pair_by_brood_year
from survest.simulation import Decline, LifeCycle, survey_years_needed, sweep_trend_detection, trend_detection
from survest.tables import add_lags
from tests.helpers.advice import advice, changing, each_of, follow, heard
from tests.helpers.families import CASES as FAMILIES
from tests.helpers.families import fitted
from tests.helpers.marine import life_table
from tests.helpers.support import ignoring


def stock(seed=0, n=30, beta=1e-3, sd=0.5, spread=0.6, eta1=0.0):
    rng = np.random.Generator(np.random.PCG64(seed))
    s = 600 * np.exp(rng.normal(0, spread, n))
    noise = sd * np.exp(eta1 * s / s.max() / 2) * rng.standard_normal(n)
    return pd.DataFrame({"year": 1970 + np.arange(n), "spawners": s, "recruits": 4 * s * np.exp(noise - beta * s)})


T = stock()
FILLED = T.assign(recruits=T["recruits"].mask(T.index < 8, 50 * T["spawners"] ** 0.5))
RED = T.assign(recruits=T["recruits"] * np.exp(2 * np.sin(T["year"] / 4)))
LEVEL = T.assign(recruits=900 * T["recruits"] / (4 * T["spawners"] * np.exp(-1e-3 * T["spawners"])))
EXACT_AT_FIRST = stock(1, 20, sd=1e-9, eta1=40.0)
WIDENING = stock(1, 60, sd=0.2, eta1=6.5)
COLLAPSING = T.assign(recruits=T["recruits"].mask(T["spawners"] == T["spawners"].max(), 0.01))
FUTURE = pd.DataFrame({"spawners": [600.0] * 30})
AGES = life_table()
SPAWN_ONCE = {"age": [3, 4], "natural_mortality": 0.1, "maturity": [1, 0], "weight": 1, "selectivity": 1}
COHO = LifeCycle.coho()


def curve(X=T, kind=HeteroscedasticStockRecruit, **options):
    return kind(spawners="spawners", **options).fit(X, X["recruits"])


def noted(X, points=slice("S_MSY", "U_MSY"), **options):
    """A reference point's note is advice too."""
    if notes := "".join(curve(X).reference_points(**options)["note"][points]):
        raise ValueError(notes)


def by_age(table, **options):
    return curve().reference_points(at_age=table, **options)


def fished_down(n_years, burn_in):
    future = pd.DataFrame({"spawners": [600.0] * n_years})
    table = curve(variance="constant").harvest_table(future, 200, 0, harvest_rates=0.85, burn_in=burn_in)
    print(table, file=sys.stderr)


def with_errors(name, **options):
    return pair_by_brood_year(T.assign(**{name: np.linspace(0.1, 0.3, len(T))}), 3, **options)


def harvested(**options):
    return curve().harvest_table(FUTURE, 20, 0, **options)


def paired(scale):
    table = T.assign(three=0.4 * scale, four=0.6)
    return pair_by_brood_year(table, {3: "three", 4: "four"})


def counted_by_age(**options):
    table = T.assign(three=0.3 * T["recruits"], four=0.5 * T["recruits"])
    return pair_by_brood_year(table, {3: "three", 4: "four"}, **options)


def dated(first=2000, step=1, n_rows=30, start=(600.0, 600.0, 600.0)):
    return FUTURE[:n_rows].assign(year=first + step * np.arange(n_rows), spawners=np.resize(start, n_rows))


def drifting():
    return curve(RED, TimeVaryingStockRecruit)


def wild_catches():
    model = curve(stock(0, 24, 5e-4, 0.7, 0.4), variance="constant", method="reml")
    return model.harvest_table(FUTURE, 1000, 0, harvest_rates=[0.2, 0.4, 0.6], benchmark=100)


def sound_median_catches():
    with ignoring():
        assert wild_catches()["median_catch"].max() < 2 * 1410  # the true curve's maximum sustained yield


def simulated(X=T, **options):
    return curve(X, **options).simulate(FUTURE, 1000, 0)


def sound_quantiles():
    with ignoring():
        paths = simulated(WIDENING)
    assert paths.quantiles([0.25, 0.5, 0.75]).max(axis=None) < 10 * WIDENING["recruits"].max()


def chain_score(rows):
    _, X, y, *_ = FAMILIES["chain"]
    assert isinstance(fitted("chain"), StageChain)
    return fitted("chain").simulate(X, 5, 0, False).r2(X, y, rows=rows)


CASES = [
    changing(
        "Then pass at_age",
        noted,
        {"spawners_per_recruit": 1, "at_age": AGES},
        X=T,
        points=["MSY"],
        spawners_per_recruit=2,
    ),
    changing(
        "If they are young fish, reference points need",
        noted,
        {"at_age": life_table(unfished=2000)},
        X=T.assign(recruits=T["recruits"] / 1000),
    ),
    changing("Give the weights so that", by_age, {"table": AGES}, table=life_table(unfished=2000)),
    changing("whole life. Leave out", by_age, {"adult_survival": 0}, table=AGES, adult_survival=0.5),
    changing(
        "Fill it in, since every age counts",
        by_age,
        {"table": AGES.assign(weight=AGES["weight"].mask(AGES["age"] == 1, 0))},
        table=AGES.assign(weight=AGES["weight"].mask(AGES["age"] == 1)),
    ),
    changing("Give one row for each age", by_age, {"table": AGES}, table=AGES[::2]),
    changing("give it that name", by_age, {"table": AGES.assign(catch_weight=1)}, table=AGES.assign(catch_wt=1)),
    changing(
        "set 'f_before_spawning' to 1", by_age, {"table": SPAWN_ONCE | {"f_before_spawning": 1}}, table=SPAWN_ONCE
    ),
    changing(
        "Add years to X, and leave out the first", fished_down, {"n_years": 60, "burn_in": 30}, n_years=15, burn_in=0
    ),
    changing("Add rows to X, or lower burn_in", fished_down, {"n_years": 60}, {"burn_in": 5}, n_years=15, burn_in=15),
    changing("If it is theirs, pass", with_errors, {"recruits_sd": "cv"}, {"recruits_sd": False}, name="cv"),
    changing(
        "Drop those rows or replace the values", curve, {"X": T[1:]}, X=T.assign(recruits=T["recruits"] * (T.index > 0))
    ),
    changing(
        "model's parameters. Rename it",
        curve,
        {"X": T.assign(rate=T["year"]), "covariates": ["rate"]},
        X=T.assign(beta=T["year"]),
        covariates=["beta"],
    ),
    changing("Compare curve='density_independent'", curve, {"curve": "density_independent"}, X=stock(beta=-1e-3)),
    changing(
        "Compare curve='density_independent', shape=None, variance='constant'.",
        curve,
        {"curve": "density_independent", "shape": None, "variance": "constant"},
        X=stock(beta=-1e-3),
        curve="shepherd",
        shape=2.0,
        variance="mechanistic",
    ),
    changing(
        "near there mean little. Use the Ricker curve",
        curve,
        {"curve": "ricker"},
        X=COLLAPSING,
        curve="schaefer",
        variance="constant",
    ),
    changing(
        "Use the intervals of summary(), or the Ricker", curve, {"curve": "ricker"}, X=LEVEL, curve="beverton_holt"
    ),
    changing(
        "Subtract each covariate's mean",
        curve,
        {"X": T.assign(pressure=T["year"] - T["year"].mean())},
        X=T.assign(pressure=T["year"] + 1e6),
        covariates=["pressure"],
    ),
    changing("Use variance='constant'.", curve, {"variance": "constant"}, X=EXACT_AT_FIRST, method="reml"),
    changing(
        "with shape=, or use a simpler curve",
        curve,
        {"shape": 0.5},
        {"curve": "ricker"},
        X=stock(10),
        curve="deriso_schnute",
    ),
    changing(
        "Use method='reml' or variance='constant'", curve, {"method": "reml"}, {"variance": "constant"}, X=stock(3, 8)
    ),
    changing(
        "The best finite maximum is reported", curve, {"method": "reml"}, {"variance": "constant"}, X=stock(39, 8)
    ),
    changing("every interval wrong. Leave them out", curve, {"X": FILLED[8:]}, X=FILLED),
    changing("Pass drop_curve_years=True", meta_analysis, {"drop_curve_years": True}, data=FILLED.assign(stock="a")),
    changing(
        "or compare TimeVaryingStockRecruit",
        curve,
        {"ar1": True},
        {"kind": TimeVaryingStockRecruit},
        X=RED,
    ),
    changing("too small. Pass ar1=True", curve, {"ar1": True, "year": "year"}, X=RED.set_index("year")),
    changing(
        "is constant. Use variance='constant'", curve, {"variance": "constant"}, curve="cushing", variance="mechanistic"
    ),
    changing(
        "Use the median",
        lambda kind, **options: curve(WIDENING, **options).predict(WIDENING, kind),
        {"kind": "median"},
        {"variance": "constant"},
        kind="mean",
    ),
    advice("Use the median and other quantiles", lambda: simulated(WIDENING), sound_quantiles),
    changing("than spawners, set ", noted, {"spawners_per_recruit": 1000}, X=T.assign(recruits=T["recruits"] / 1000)),
    changing(
        "not both",
        harvested,
        {"harvest_rates": None},
        {"escapement_goals": None},
        harvest_rates=0.2,
        escapement_goals=500,
    ),
    changing("Give benchmark as a number", harvested, {"benchmark": 100}, spawners_per_recruit=1e-3),
    changing(
        "Give a row from 0 to", lambda row: curve().recruit_sampler(T, 2, 0)(row, np.ones(2)), {"row": 29}, row=30
    ),
    changing(
        "set spawners_per_recruit", noted, {"spawners_per_recruit": 0.001}, X=T.assign(recruits=T["recruits"] * 1000)
    ),
    advice("Compare the policies by median_catch", wild_catches, sound_median_catches),
    changing(
        "Give a row for every year, or a lag that",
        lambda X, lag: curve().simulate(X, 5, 0, lag=lag),
        {"X": dated()},
        {"lag": 4},
        X=dated(step=2),
        lag=3,
    ),
    changing(
        "give it its spawners", lambda X: curve().simulate(X, 5, 0, lag=2), {"X": dated()}, X=dated(start=(600, 0))
    ),
    changing(
        "Add more rows to X",
        lambda n: curve().harvest_table(dated(n_rows=n, start=(0, 600)), 5, 0, lag=2),
        {"n": 10},
        n=2,
    ),
    changing(
        "Give the rows their calendar years", lambda first: drifting().predict(dated(first)), {"first": 2000}, first=1
    ),
    advice(
        "pass spawners_per_recruit= by name",
        lambda: drifting().reference_points(2),
        lambda: drifting().reference_points(spawners_per_recruit=2),
    ),
    changing(
        "generation sooner. Pass lag=",
        lambda lag: curve(T.assign(year=2 * T["year"] - 1970)).simulate(dated(start=(600, 0)), 5, 0, lag=lag),
        {"lag": 2},
        lag=1,
    ),
    changing("Divide a percentage by 100", curve, {"spawners_sd": 0.3}, spawners_sd=30),
    changing(
        "or a standard error in numbers of fish by the count",
        curve,
        {"X": T.assign(se=50 / T["spawners"])},
        X=T.assign(se=50),
        spawners_sd="se",
    ),
    advice(
        "Use TimeVaryingStockRecruit, which tells the two apart",
        lambda: curve(RED, ar1=True, use_residuals=True, recruits_sd=0.2),
        lambda: curve(RED, TimeVaryingStockRecruit, recruits_sd=0.2),
    ),
    changing("pass recruits=None", counted_by_age, {"recruits": None}),
    changing(
        "give it years=",
        lambda years: trend_detection(COHO, decline=Decline(0, 0.9, years), random_state=0),
        {"years": 20},
        years=1,
    ),
    changing("Divide percentages by 100", paired, {"scale": 1}, scale=100),
    changing(
        "which add_lags would overwrite. Rename it",
        lambda name: add_lags(T.assign(**{name: 0}), "spawners", 1),
        {"name": "other"},
        name="spawners_lag1",
    ),
    changing(
        "Give a True or False for each",
        chain_score,
        {"rows": np.arange(30) > 9},
        {"rows": FAMILIES["chain"].X.index[:9]},
        rows=[True],
    ),
    changing("Pass start=", LifeCycle([0.5], 100, 1).trajectories, {"start": 10}),
    changing("such as Decline('adults', 0.3)", COHO.trajectories, {"decline": Decline("adults", 0.3)}, decline=0.3),
    changing("Raise n_runs", trend_detection, {"n_runs": 2000}, cycle=COHO, n_runs=1, random_state=0),
    advice(
        "Use sweep_trend_detection",
        lambda: survey_years_needed(COHO, shape=[0.5, 1]),
        lambda: sweep_trend_detection(COHO, shape=[0.5, 1], random_state=0),
    ),
]


@each_of(CASES)
def test_following_the_advice_ends_the_trouble(case):
    follow(case)


@pytest.mark.parametrize(
    ("call", "trouble", "setting"),
    [
        (
            lambda: simulated(stock(0, 24, 5e-4, 0.7, 0.4), variance="constant"),
            "mean of the paths",
            "variance='constant'",
        ),
        (
            lambda: curve(stock(sd=3), variance="constant").predict(T, "mean"),
            "ten times the median",
            "variance='constant'",
        ),
        (lambda: curve(EXACT_AT_FIRST, method="reml"), "running away", "method='reml'"),
    ],
)
def test_a_setting_is_not_advised_to_one_who_has_it(call, trouble, setting):
    said, _ = heard(call)
    assert trouble in said and setting not in said


def test_a_drifting_ricker_is_not_advised_to_change_its_curve():
    said, _ = heard(lambda: curve(stock(beta=-1e-3), TimeVaryingStockRecruit))
    assert "beta is at its bound" in said and "Compare" not in said
