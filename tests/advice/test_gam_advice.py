"""The advice of the GAMs, and of the checks of any table."""

import io

import numpy as np
import pandas as pd
from scipy import special

from survest import AdditiveGAM, ContinuousGAM, ThresholdGAM, compare, plot
from survest.model_selection import LeaveOneYearOut
from survest.terms import factor, s
from tests.helpers.advice import advice, changing, each_of, follow, heard, patched
from tests.helpers.simulated import counted
from tests.helpers.surveys import MAP, small_survey

rng = np.random.Generator(np.random.PCG64(0))
T = pd.DataFrame(rng.normal(size=(48, 4)), columns=["x", "e", "f", "y"]).assign(year=range(1970, 2018), n=2000)
T = T.assign(
    river=list("abc") * 16, three=[1.0, 2, 4] * 16, count=rng.poisson(5, 48), fahrenheit=(T["e"] * 1.8).round(2)
)
SHARES = rng.binomial(2000, special.expit(-2 - 0.5 * T["x"] + 0.6 * T["y"])) / 2000
CLUMPED = rng.poisson(np.exp(3 + T["y"]))
RED = T["y"].rolling(8, min_periods=1).sum()
PANEL = pd.DataFrame({"x": rng.normal(size=300), "year": np.repeat(range(15), 20), "stock": np.tile(range(20), 15)})
PANEL = PANEL.assign(e=rng.normal(size=15).repeat(20), latitude=np.tile(rng.uniform(45, 60, 20), 15))
BY_YEAR, BY_STOCK = (rng.normal(size=20)[PANEL[label]] + rng.normal(size=300) for label in ("year", "stock"))
# Some years' whole cohorts live or die.
EXTREMES = np.round(special.expit(2 * T["y"]) * 2000).mask(T["y"] > 1, 2000).mask(T["y"] < -1, 0) / 2000
REPEATED = pd.concat([T] * 3, ignore_index=True)
OVERLAPPING, OVER_TWO_YEARS = counted.overlapping(np.random.default_rng(0))
BINOMIAL = {"family": "binomial", "weights": "n"}


def gam(X=T, y=None, kind=AdditiveGAM, **options):
    return kind(**{"density": "x", "smooth": ()} | options).fit(X, X["y"] if y is None else y)


def threshold(**options):
    return gam(**{"kind": ThresholdGAM, "threshold": "e"} | options)


def bootstrapped(resampling="residual", years=None, **options):
    return threshold(**options).threshold_test(19, 0, resampling=resampling, year=years)


def default_test(X, y, **options):
    return threshold(X=X, y=y).threshold_test(19, 0, **options)


def spoilt(value, column="x", rows=(3,)):
    return T.assign(
        **{column: T[column].astype(object if isinstance(value, str) else float).mask(T.index.isin(rows), value)}
    )


def from_text(cell, sep, **options):
    text = f"x{sep}e{sep}y\n" + "".join(f"{k % 7}{sep}{cell.format(k)}{sep}{k % 5}\n" for k in range(1, 20))
    return gam(pd.read_csv(io.StringIO(text), sep=sep, **options), linear=["e"])


def wrong_separator(**options):
    return gam(pd.read_csv(io.StringIO(T.to_csv(sep=";")), **options), T["y"])


def exploding(n_steps):
    return gam(y=3 * T["x"] + T["y"] / 10, k=2).simulate(T.iloc[[0] * n_steps], 5, 0)


def one_wild_row():
    X = spoilt(30.0, "e")
    return {"plain": AdditiveGAM(density="x", smooth=()), "e": AdditiveGAM(density="x", smooth=(), linear=["e"])}, X


def folds(**options):
    return AdditiveGAM(density="x", smooth=()).genuine_cv(options.pop("X", T), T["y"], **options)


def mapped(X=None, y=None, **options):
    X = HAULS if X is None else X
    return gam(X, X["log_catch"] if y is None else y, **{"density": None, "smooth": [MAP]} | options)


def moved(column, value):
    return HAULS.assign(**{column: HAULS[column].mask(HAULS.index == 3, value)})


HAULS = small_survey()
ACROSS = HAULS.assign(lon=(HAULS["lon"] + 527) % 360 - 180)
WARM = {"kind": ThresholdGAM, "threshold": "sst"}
E_EFFECT = T["y"] + 2 * T["e"]
CASES = [
    # Any table.
    changing("Give each column its own", gam, {"X": T}, X=T.rename(columns={"f": "e"})),
    changing("so rows would be paired wrongly", gam, {"y": T["y"][::-1].loc[T.index]}, y=T["y"][::-1]),
    changing(
        "Drop the same rows from both",
        gam,
        {"X": T.drop([3, 9]), "y": T["y"].drop([3, 9])},
        {"y": T["y"].drop(9).to_numpy()},
        X=T.drop(3),
        y=T["y"].drop(9),
    ),
    changing("wrong separator: set sep=", wrong_separator, {"sep": ";"}),
    changing("; choose one", gam, {"smooth": ()}, {"linear": ()}, smooth=["e"], linear=["e"]),
    changing("looks like a decimal comma", from_text, {"decimal": ","}, cell="{},5", sep=";"),
    changing("or a decimal comma: read", from_text, {"thousands": ","}, {"decimal": ","}, cell="{},500", sep=";"),
    changing("read the file with thousands= set", from_text, {"thousands": " "}, cell="{} 500", sep=";"),
    changing(
        "convert them with pandas.to_numeric",
        gam,
        {"X": T.assign(x=pd.to_numeric(T["x"].astype(str)))},
        X=T.astype({"x": str}),
    ),
    changing(
        "Correct them, or leave the column out",
        gam,
        {"smooth": ()},
        {"smooth": (), "linear": ["river"]},
        smooth=["river"],
    ),
    changing(
        "take .dt.year",
        gam,
        {"X": T.assign(e=pd.to_datetime(T["year"].astype(str), format="%Y").dt.year)},
        X=T.assign(e=pd.to_datetime(T["year"].astype(str), format="%Y")),
        smooth=["e"],
    ),
    changing("If that is a missing-value code", gam, {"X": spoilt(-999).drop(3)}, {"X": spoilt(0)}, X=spoilt(-999)),
    changing("Drop those rows or fill them in", gam, {"X": spoilt(np.nan).drop(3)}, {"X": spoilt(0)}, X=spoilt(np.nan)),
    changing("Keep one row for each", gam, {"X": T}, X=pd.concat([T, T[:1]], ignore_index=True), ar1=True, year="year"),
    changing(
        "name their column with series=",
        gam,
        {"series": "unit"},
        X=PANEL.rename(columns={"stock": "unit"}),
        y=BY_YEAR,
        ar1=True,
        year="year",
    ),
    changing("learn from. Leave it out of the model", gam, {"smooth": ()}, smooth=["n"]),
    changing("rows). Leave it out of the model", gam, {"linear": ()}, X=T.assign(river="a"), linear=["river"]),
    changing("Leave one out", gam, {"linear": ["e"]}, X=T.assign(f=2 * T["e"]), linear=["e", "f"]),
    changing("Add rows or fit a smaller model", gam, {"X": T}, {"linear": ()}, X=T[:5], linear=["e", "f"]),
    changing("Take numpy.log of it first", gam, {"X": T.assign(x=T["x"] + 6)}, X=T.assign(x=np.exp(T["x"] + 6))),
    changing("Name its column with", gam, {"density": "x"}, X=T[["year", "x", "y"]], density=0),
    changing(
        "row numbers. Name the covariates", gam, {"smooth": ["e"]}, X=T[["x", "e", "year"]], y=T["y"], smooth="rest"
    ),
    changing(
        "another form. Name the covariates",
        gam,
        {"smooth": ["e"]},
        X=T[["x", "e", "f"]],
        y=T["f"] - T["x"],
        smooth="rest",
    ),
    changing(
        "or drop it from X", gam, {"smooth": ["e"]}, {"X": T[["x", "e"]]}, X=T[["x", "e", "y"]], y=T["y"], smooth="rest"
    ),
    changing("Check its units", lambda unit: gam().predict(T.assign(x=T["x"] * unit)), {"unit": 1}, unit=1000),
    advice("For one row, pass X.iloc[[row]]", lambda: gam().predict([[1.0, 2.0]]), lambda: gam().predict(T.iloc[[0]])),
    changing("Ask for fewer", lambda n: gam().sample_y(T, n), {"n": 1000}, n=10**8),
    changing("shorten the projection", exploding, {"n_steps": 20}, n_steps=600),
    changing("Pass cv=<number of folds>", patched("_core.crossval.MAX_FOLD_ROWS", 1000, folds), {"cv": 5}),
    changing("Pass a smaller cv", folds, {"cv": 3}, {"cv": None}, cv=5, groups="river"),
    changing(
        "or pass groups=",
        folds,
        {"cv": LeaveOneYearOut("brood")},
        {"groups": T["year"]},
        X=T.assign(brood=T["year"] - 1970).drop(columns="year"),
        cv=LeaveOneYearOut(),
    ),
    advice(
        "Look at genuine_cv(X, y).to_frame()",
        lambda: compare(*one_wild_row(), E_EFFECT),
        lambda: one_wild_row()[0]["e"].genuine_cv(one_wild_row()[1], E_EFFECT).to_frame(),
    ),
    # Terms.
    changing("Lower its k, or list it in linear", gam, {"k": 3}, {"smooth": (), "linear": ["three"]}, smooth=["three"]),
    changing(
        "Lower k or use fewer covariates",
        patched("gam.model.term_builder.MAX_COEFFICIENTS", 15, gam),
        {"k": 4},
        {"smooth": ()},
        smooth=["e", "f"],
        k=8,
    ),
    changing("straight line). Lower k", gam, {"k": 3}, {"smooth": ()}, X=T[:10], smooth=["e", "f"]),
    changing(
        "Offer fewer covariates",
        patched("gam.model.term_builder.MAX_TERM_SETS", 2, gam),
        {"X": T[["x", "e"]]},
        X=T[["x", "e", "f"]],
        y=T["y"],
        smooth="auto",
    ),
    changing("Use fewer terms", gam, {"linear": ["e"]}, X=T[:6], linear=["e", "f"], k=2),
    changing("or a smaller k", gam, {"k": 3}, X=T[:9], y=np.sin(3 * T["x"][:9]), k=8),
    changing("or criterion='reml'", gam, {"criterion": "reml"}, X=T[14:24], smooth=["e"], k=5),
    changing("Lower it or use fewer terms", gam, {"gamma": 1}, {"linear": ()}, X=T[:12], linear=["e", "f"], gamma=4),
    changing(
        "or use AdditiveGAM",
        gam,
        {"X": T, "interactions": ["e"]},
        {"kind": AdditiveGAM},
        X=T[["x"]],
        y=T["y"],
        kind=ContinuousGAM,
    ),
    advice(
        "For a factor, use effect_curve",
        lambda: plot.survival_surface(gam(linear=["river"]), columns=["x", "river"]),
        lambda: gam(linear=["river"]).effect_curve("river"),
    ),
    # Errors and families.
    changing("too small. Pass ar1=True.", gam, {"ar1": True}, y=RED),
    changing("Pass ar1=True", gam, {"ar1": True}, X=T.set_index("year"), y=RED.to_numpy()),
    changing(
        "Pass ar1=True",
        gam,
        {"ar1": True},
        X=pd.concat([T, T.assign(x=T["e"])]).assign(river=["a"] * 48 + ["b"] * 48),
        y=np.tile(RED, 2),
    ),
    changing("give each its own year", gam, {"X": T}, X=T[["x", "y"]].assign(year=T["year"] // 2), ar1=True),
    changing("Space the rows as the fitted ones were", lambda X: gam().simulate(X, 5, 0), {"X": T[:5]}, X=T[:10:2]),
    changing(
        "Simulate each one's rows by themselves",
        lambda X: gam(PANEL, BY_STOCK).simulate(X, 5, 0),
        {"X": PANEL[:60:20]},
        X=PANEL[:3],
    ),
    changing("Add a row for each missing year", lambda X: gam().simulate(X, 5, 0), {"X": T[:5]}, X=T[:5].drop(2)),
    changing(
        "Fit with the natural log of abundance as the density",
        lambda x: gam(T.assign(x=x)).simulate(T[:1], 5, 0),
        {"x": T["x"] / 2 + 7},
        x=(T["x"] - T["x"].mean()) / T["x"].std(),
    ),
    changing(
        "Fit with that log abundance as both density and offset",
        lambda density: gam(T.assign(e=T["e"] + 7), T["e"] + 7 + T["y"], density=density, offset="e").simulate(
            T[:1].assign(e=7.0), 5, 0
        ),
        {"density": "e"},
        density="x",
    ),
    changing("Leave it out of random", gam, {"random": ()}, random=["year"]),
    changing("Drop the rows that have none", gam, {"X": spoilt(0, "n").drop(3)}, X=spoilt(0, "n"), weights="n"),
    changing(
        "a random effect of the year, or a smooth of it",
        gam,
        {"ar1": False, "random": ["year"]},
        {"ar1": False, "smooth": ["year"]},
        y=T["count"],
        family="poisson",
        ar1=True,
    ),
    changing(
        "Fit the log of y, with family='gaussian' and ar1=True",
        gam,
        {"y": RED / 4, "family": "gaussian", "ar1": True},
        y=np.exp(RED / 4),
        family="gamma",
    ),
    changing(
        "If there are zeros, use family='tweedie'",
        gam,
        {"family": "tweedie"},
        y=T["y"].clip(0),
        family="gamma",
    ),
    changing(
        "Fit the log of y as a Gaussian response",
        gam,
        {"y": RED / 4, "family": "gaussian"},
        y=np.exp(RED / 4),
        family="gamma",
        ar1=True,
    ),
    changing("Give it in other units", gam, {"y": np.exp(T["y"])}, y=1e140 * np.exp(T["y"]), family="gamma"),
    changing("Use family='negative_binomial'", gam, {"family": "negative_binomial"}, y=CLUMPED, family="poisson"),
    changing("its own level of a random effect", gam, {"random": ["year"], "criterion": "reml"}, y=SHARES, **BINOMIAL),
    changing(
        "can grow without limit. Use criterion='reml'",
        gam,
        {"criterion": "reml"},
        y=EXTREMES,
        random=["year"],
        **BINOMIAL,
    ),
    changing("Keep one row for each level, and leave it out", gam, {"X": T, "random": ()}, X=REPEATED, random=["year"]),
    changing(
        "Name a factor as a linear term",
        gam,
        {"smooth": (), "linear": ["three"]},
        X=T.astype({"three": "category"}),
        smooth=["three"],
        k=3,
    ),
    changing(
        "Pass survivors / trials", gam, {"y": SHARES, "weights": "n"}, y=np.round(SHARES * 2000), family="binomial"
    ),
    changing(
        "with the log of its effort as offset",
        gam,
        {"y": T["count"], "offset": "e"},
        y=T["count"] / np.exp(T["e"]),
        family="poisson",
    ),
    changing(
        "Leave out the terms that single them out",
        gam,
        {"linear": ()},
        X=T.assign(is_a=1.0 * (T["river"] == "a")),
        y=T["count"] * (T["river"] != "a"),
        family="poisson",
        linear=["is_a"],
    ),
    changing(
        "raise min_fraction, or switch fewer terms",
        threshold,
        {"min_fraction": 0.45},
        y=T["count"] * (T["e"].rank() > 12),
        family="poisson",
    ),
    changing(
        "as both density and offset",
        lambda **options: gam(y=T["count"], family="poisson", **options).simulate(T[:2], 5, 0),
        {"offset": "x"},
    ),
    # Thresholds.
    changing(
        "such as candidates=90",
        patched("gam.splits.candidates.MAX_EXHAUSTIVE_ROWS", 40, threshold),
        {"candidates": 90},
        threshold=["e", "f"],
    ),
    changing("Lower candidates", threshold, {"candidates": 90}, threshold=["e", "f"], candidates=10**6),
    changing("pass select_threshold=True", threshold, {"select_threshold": True}, threshold=["e", "f", "three"]),
    changing("Add it to smooth or linear", threshold, {"smooth": ["f"]}, {"linear": ["f"]}, switch=["f"]),
    changing("Name only one of them", threshold, {"threshold": "e"}, threshold=["e", "fahrenheit"]),
    changing(
        "Check for ties in the threshold columns", threshold, {"min_fraction": 0.1}, X=T.assign(e=1.0 * (T.index > 5))
    ),
    changing(
        "Leave that term out, or make it a random effect",
        threshold,
        {"linear": ()},
        {"linear": (), "random": ["river"]},
        threshold="three",
        linear=["river"],
        switch=[],
    ),
    changing(
        "Fit it with line=None", lambda line: threshold(line=line).threshold_profile(), {"line": None}, line=(1, 0)
    ),
    changing("Use resampling='residual'", bootstrapped, {"resampling": "residual"}, ar1=True, resampling="ar1"),
    changing("as in year=X['year']", bootstrapped, {"years": T["year"]}, years="year", resampling="year"),
    changing(
        "training row: pass year=", bootstrapped, {"years": T["year"]}, X=T.drop(columns="year"), resampling="year"
    ),
    changing(
        "pass those as year=, with resampling='auto'",
        lambda **own: default_test(T.drop(columns="year"), T["y"] + np.sin(np.arange(len(T)) / 7) * 3, **own),
        {"year": T["year"]},
    ),
    changing("Use resampling='auto'", bootstrapped, {"resampling": "auto"}, X=PANEL, y=BY_YEAR),
    changing("Use resampling='auto'", bootstrapped, {"resampling": "auto"}, X=PANEL, y=BY_STOCK, threshold="latitude"),
    changing(
        "so the rows overlap in time",
        lambda X, y, **options: gam(X, y, **options).density_dependence_test(19, 0),
        {"X": OVERLAPPING[:-1], "y": np.diff(OVERLAPPING["x"])},
        {"X": OVERLAPPING.assign(stock=["even", "odd"] * 20), "series": "stock"},
        X=OVERLAPPING,
        y=OVER_TWO_YEARS,
    ),
    # Surveys.
    changing("If only a sign is wrong, correct it", mapped, {"X": HAULS}, X=moved("lon", 167.0)),
    changing("Add 360 to the negative", mapped, {"X": ACROSS.assign(lon=ACROSS["lon"] % 360)}, X=ACROSS),
    changing("Correct it, or drop it", mapped, {"X": HAULS}, {"X": HAULS.drop(3)}, X=moved("lat", 5.6)),
    changing(
        "divide each by its SD", mapped, {"X": HAULS.assign(depth=HAULS["depth"] / 45)}, smooth=[s("depth", "effort")]
    ),
    changing("no surface to fit. Use s(", mapped, {"smooth": [s("lon")]}, X=HAULS.assign(lat=HAULS["lon"] / -3)),
    changing(
        "distinct places, too few for", mapped, {"smooth": [s("lon", "lat", k=12)]}, X=pd.concat([HAULS[::25]] * 9)
    ),
    changing("in smooth, with density=None", mapped, {"density": None}, density=MAP),
    changing("Give k to that term", mapped, {"k": 4, "smooth": [s("lon", "lat", k=9)]}, k={"lon": 9}),
    changing("Write it alike in switch", mapped, {"switch": [MAP]}, **WARM, switch=[s("lon", "lat", k=9)]),
    changing(
        "so that they make fewer splits",
        patched("gam.fitting.fit.MAX_SEARCH_WORK", 10**6, mapped),
        {"X": HAULS.round({"depth": -1})},
        {"smooth": [s("lon", "lat", k=8)]},
        kind=ThresholdGAM,
        threshold="depth",
    ),
    changing("give each year one value", mapped, {"X": HAULS}, X=moved("sst", 2.0), **WARM, switch=[MAP]),
    changing(
        "Join it to another level, or drop its rows",
        mapped,
        {"X": HAULS},
        {"X": HAULS[HAULS["year"] != 2003]},
        X=HAULS.assign(gear=HAULS["gear"].mask(HAULS["year"] == 2003, "sled")),
        smooth=[s("day", by="gear")],
        switch=["day"],
        **WARM,
    ),
    changing(
        "or put the factor in random",
        mapped,
        {"linear": ()},
        {"linear": (), "random": ["year"]},
        smooth=["sst"],
        linear=[factor("year")],
    ),
    changing("name a term that differs by regime", mapped, {"switch": [MAP]}, linear=[factor("year")], **WARM),
    changing("Name a term in switch", mapped, {"switch": [MAP]}, **WARM, switch_intercept=False),
    changing(
        "Put one in smooth", lambda **options: plot.regime_maps(mapped(**options)), {"smooth": [MAP]}, smooth=["day"]
    ),
    changing(
        "put that column in random",
        mapped,
        {"linear": (), "random": ["year"]},
        y=HAULS["catch"] * (HAULS["year"] != 2003),
        linear=[factor("year")],
        family="tweedie",
    ),
    changing("If y is a count, use family=", gam, {"family": "negative_binomial"}, y=T["count"], family="tweedie"),
    changing("If it has no zeros, use family=", gam, {"family": "gamma"}, y=np.exp(2 * T["y"]), family="tweedie"),
]


@each_of(CASES)
def test_following_the_advice_ends_the_trouble(case):
    follow(case)


def test_an_effect_for_each_row_leaves_overdispersed_shares_with_no_warning():
    assert not gam(y=SHARES, random=["year"], criterion="reml", **BINOMIAL).warnings_


def test_reml_is_not_advised_to_one_who_uses_it():
    said, _ = heard(lambda: gam(T[:6], linear=["e", "f"], k=2, criterion="reml"))
    assert "nearly interpolates" in said and "reml" not in said
