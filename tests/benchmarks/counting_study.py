"""False alarms, power and coverage when abundance is counted with error.

Usage: python -m tests.benchmarks.counting_study [STUDY ...], where a study is one of the functions below.
"""

from survest._core.notices import collecting

from tests.benchmarks import timing  # isort: skip

import itertools
import os
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import lambertw
from sklearn.base import clone

from survest import AdditiveGAM, HeteroscedasticStockRecruit, ThresholdGAM, TimeVaryingStockRecruit, meta_analysis
from survest.exceptions import FitError
from tests.helpers.simulated import counted
from tests.helpers.support import read_table

N_TABLES = int(os.environ.get("N_TABLES", "500"))
# The stated errors, as multiples of the true ones.
STATED = {"exact": 0.0, "true": 1.0, "30% too small": 0.7, "30% too large": 1.3}
NULLS = {
    **{f"Cohorts, errors of {sd}": partial(counted.cohorts, sd=sd) for sd in (0.2, 0.35, 0.5)},
    **{f"One population, errors of {sd}": partial(counted.walk, sd=sd) for sd in (0.0, 0.2)},
    "One population with a changing catch": counted.harvested,
    "One population with three rows in ten lost": counted.walk_with_gaps,
    # These break the test's own assumptions.
    "Cohorts with red densities and errors": partial(counted.cohorts, sd=0.35, rho=0.6),
    "Skewed, heavy-tailed and unequal errors": partial(counted.skewed_cohorts, sd=0.35),
    "One growing population with red steps": partial(counted.walk, sd=0.2, drift=0.05, rho=0.3),
    "A long-lived stock with runs of good years": counted.long_lived,
    "The same, with longer runs": partial(counted.long_lived, rho=0.7),
    "20 stocks of 5 years, each with its own level": counted.several_walks,
    "11 stocks of 15 years": partial(counted.several_walks, n_stocks=11, n=15),
    "A changing catch, with no years and the newest row first": counted.newest_first,
    "Surveys every four years, and then yearly": counted.uneven_surveys,
    "Salmon of four ages, with a changing catch": counted.several_ages,
    "Growth that stops half way": counted.growth_that_stops,
    "Good and bad years that alternate": partial(counted.walk, sd=0.0, rho=-0.3),
}


def _by_stated_error(name, make, outcome, rng, stated=STATED):
    """Print the mean of `outcome(X, y)`, with each column of errors scaled. Refused tables are counted apart."""
    tables = [make(rng) for _ in range(N_TABLES)]
    found = {}
    for label, factor in stated.items():
        results = []
        for X, y in tables:
            scaled = {column: np.minimum(X[column] * factor, 2) for column in X if column.endswith("sd")}
            try:
                results.append(outcome(X.assign(**scaled), y))
            except FitError:
                continue
        refused = f" ({len(tables) - len(results)} refused)" * (len(results) < len(tables))
        found[label] = f"{np.mean(results, axis=0).round(3)}{refused}"
    print(name, found, flush=True)


def _rejects(rng, X, y):
    model = AdditiveGAM(density="x", smooth=(), linear=["stock"] * ("stock" in X), k=2, density_sd="sd").fit(X, y)
    return model.density_dependence_test(99, rng).pvalue <= 0.05


def alarms(rng):
    for name, make in NULLS.items():
        is_exact = not make(np.random.default_rng(0))[0]["sd"].any()
        _by_stated_error(name, make, partial(_rejects, rng), rng, {"true": 1.0} if is_exact else STATED)


def power(rng):
    """The test's power, and the coverage and the mean of the slope's estimate."""

    def outcome(X, y):
        slope = AdditiveGAM(density="x", smooth=(), k=2, density_sd="sd").fit(X, y).summary().loc["x"]
        return _rejects(rng, X, y), slope["lower"] < -0.4 < slope["upper"], slope["estimate"]

    for sd in (0.2, 0.35, 0.5):
        _by_stated_error(f"Errors of {sd}", partial(counted.cohorts, sd=sd, slope=-0.4), outcome, rng, {"true": 1})
    _by_stated_error("One population", partial(counted.walk, sd=0.2, slope=-0.4), outcome, rng, {"true": 1})


def threshold(rng):
    def outcome(X, y):
        model = ThresholdGAM(density="x", smooth=(), threshold="year", density_sd="sd").fit(X, y)
        test = model.threshold_test(99, rng)
        return test.pvalue <= 0.05, test.pvalue <= 0.05 and not test.doubt

    _by_stated_error("A survey that got better: all, and undoubted", counted.improved_survey, outcome, rng)
    _by_stated_error("Abundance that came to vary more", counted.wider_later, outcome, rng)


def drift(rng):
    def outcome(X, y):
        model = TimeVaryingStockRecruit(spawners="spawners", spawners_sd="spawners_sd").fit(X, y)
        return model.drift_test(99, rng)["pvalue"] <= 0.05

    _by_stated_error("A declining stock", counted.declining, outcome, rng)


def linked(rng):
    """Rejections, and those with no warning, where the cohorts are guessed and where the user says they are linked."""

    def outcome(model):
        with collecting() as notices:
            rejects = model.density_dependence_test(99, rng).pvalue <= 0.05
        return rejects, rejects and not notices

    for name, make in {
        "Salmon of four ages": counted.several_ages,
        "25 years of them": partial(counted.several_ages, n=25),
    }.items():
        tables = [make(rng) for _ in range(N_TABLES)]
        for cohorts in ("auto", "linked"):
            model = AdditiveGAM(density="x", smooth=(), k=2, cohorts=cohorts)
            print(name, cohorts, np.mean([outcome(model.fit(X, y)) for X, y in tables], axis=0).round(3))
    model = AdditiveGAM(density="x", smooth=(), k=2, density_sd="sd")
    for sd in (0.0, 0.35):
        tables = [counted.cohorts(rng, sd, -0.4) for _ in range(N_TABLES)]
        print("Separate, with a slope", sd, np.mean([outcome(model.fit(X, y)) for X, y in tables], axis=0).round(3))


def _curve(**options):
    return HeteroscedasticStockRecruit(spawners="spawners", spawners_sd="spawners_sd", method="reml", **options)


def variance(rng):
    """Claims of more variance at low abundance; rejections either way; and estimates of η1 that are negative."""

    def outcome(X, y):
        model = _curve(recruits_sd="recruits_sd").fit(X, y)
        eta1 = model.params_["eta1"] * X["spawners"].max()
        rejects = model.heteroscedasticity_test()["pvalue"] <= 0.05
        return rejects and eta1 < 0, rejects, eta1 < 0

    _by_stated_error("Small runs counted worse", counted.small_runs_counted_worse, outcome, rng)


def benchmarks(rng):
    """The coverage of U_MSY and S_MSY at a CV of 0.5, and U_MSY over its true value."""
    rate = 1 - lambertw(np.e / 4).real

    def outcome(X, y):
        points = _curve(variance="constant").fit(X, y).reference_points().loc[["U_MSY", "S_MSY"]]
        is_covered = (points["lower"] < [rate, 1000 * rate]) & (points["upper"] > [rate, 1000 * rate])
        return *is_covered, np.nan_to_num(points["estimate"].iloc[0], nan=rate) / rate

    make = partial(counted.fished_stock, sd=np.sqrt(np.log(1.25)))
    _by_stated_error("A closed loop", make, outcome, rng, {"exact": 0.0, "true": 1.0})


def fraser_pink():
    """Each brood's return is the spawners and the catch two years on."""
    table = read_table("fraser_pink")
    run = table["spawners"] + table["harvest"]
    run_sd = np.hypot(table["spawners"] * table["spawners_cv"], table["harvest"] * table["harvest_cv"]) / run
    sds = {"spawners_sd": table["spawners_cv"], "recruits_sd": run_sd.shift(-1)}
    X = table[["year", "spawners"]].assign(**{name: np.sqrt(np.log1p(cv**2)) for name, cv in sds.items()})
    return X[:-1], run.shift(-1)[:-1]


def _in_jags(X, y, draws=10_000, round_=0):
    if "x" in X:
        table = pd.DataFrame({"start": X["x"], "end": X["x"] + y, "start_sd": X["sd"], "end_sd": 0.0})
    else:
        table = pd.DataFrame({"start": np.log(X["spawners"]), "end": np.log(y), "start_sd": X["spawners_sd"]})
        table["end_sd"] = X.get("recruits_sd", 0.0)
    return timing.run_r("jags_counted.R", table, "line" if "x" in X else "ricker", draws, round_)


def _like_jags(X):
    if "x" in X:
        return AdditiveGAM(density="x", smooth=(), k=2, density_sd="sd")
    return _curve(variance="constant", recruits_sd="recruits_sd" if "recruits_sd" in X else None)


def jags(rng):
    """Each estimate's distance from the posterior median, in posterior SDs."""
    makers = {
        "A line, errors of 0.35": partial(counted.cohorts, sd=0.35, slope=-0.4),
        "A line, errors of 0.5": partial(counted.cohorts, sd=0.5, slope=-0.4),
        "A closed loop, errors of 0.3": partial(counted.fished_stock, sd=0.3),
        "A closed loop, errors of 0.47": partial(counted.fished_stock, sd=0.47),
    }
    tables = [(name, make(rng)) for name, make in makers.items() for _ in range(3)]
    for name, (X, y) in [*tables, ("Fraser pink", fraser_pink())]:
        model = _like_jags(X).fit(X, y)
        p = model.params_
        ours = [*p, np.sqrt(model.scale_)] if "x" in X else [np.log(p["alpha"]), p["beta"], np.exp(p["eta0"] / 2)]
        peer = _in_jags(X, y)
        gaps = (np.array(ours) - list(peer["median"].values())) / list(peer["sd"].values())
        print(name, dict(zip(peer["sd"], gaps.round(2).tolist(), strict=True)), flush=True)


def speed(rng):
    """Medians of five rounds: the time over that with exact counts, and JAGS' time to an ESS of 400 over the fit's."""
    X, y = counted.cohorts(rng, 0.35, -0.4)
    lines = X.assign(sst=rng.normal(size=35), wind=rng.normal(size=35)), y
    cases = {
        "A line": (_like_jags(X), (X, y)),
        "ThresholdGAM": (ThresholdGAM(density="x", smooth=["wind"], threshold=["sst", "wind"], density_sd="sd"), lines),
        "Ricker, Fraser pink": (_like_jags(fraser_pink()[0]), fraser_pink()),
        "The same with log-linear variance": (_curve(recruits_sd="recruits_sd"), fraser_pink()),
    }
    for name, (model, table) in cases.items():
        exact = clone(model).set_params(**{key: None for key in model.get_params() if key.endswith("_sd")})
        ratios = []
        for round_ in range(5):
            fits = [timing.seconds(partial(each.fit, *table), 15) for each in (model, exact)]
            folds = [timing.seconds(partial(each.genuine_cv, *table)) for each in (model, exact)]
            has_peer = name.startswith(("A line", "Ricker"))
            peer = _in_jags(*table, 2000, round_)["seconds_for_400"] if has_peer else np.nan
            ratios.append([fits[0] / fits[1], folds[0] / folds[1], peer / fits[0], 1000 * fits[0]])
        print(name, dict(zip(("fit", "CV", "JAGS", "ms"), np.median(ratios, axis=0).round(2).tolist(), strict=True)))


def refits(_):
    """The CPU seconds of reference points with AR(1) errors too, for RAM Legacy's median length and its slowest."""
    stocks = read_table("ram_legacy").query("spawners > 0 and recruits > 0")
    sizes = stocks["stock"].value_counts().sort_index().sort_values(kind="stable")
    options = {"spawners": "spawners", "ar1": True, "spawners_sd": 0.2, "recruits_sd": 0.5, "method": "reml"}
    for stock in (sizes.index[len(sizes) // 2], "TIGERFLATSE"):
        rows = stocks[stocks["stock"] == stock]
        for curve, variance in itertools.product(("ricker", "shepherd", "hockey_stick"), ("loglinear", "mechanistic")):
            model = HeteroscedasticStockRecruit(curve=curve, variance=variance, **options).fit(rows, rows["recruits"])
            start = time.process_time()
            model.reference_points()
            print(f"{stock}, {len(rows)} years, {curve}, {variance}: {time.process_time() - start:.0f} s", flush=True)


def ram_legacy(_):
    """The pooled η1 if both counts of a brood had an error of c (its spawners / the stock's most)^-0.5, up to 1."""
    stocks = read_table("ram_legacy").query("spawners > 0 and recruits > 0")
    model = HeteroscedasticStockRecruit(method="reml", spawners_sd="spawners_sd", recruits_sd="recruits_sd")
    relative = stocks["spawners"] / stocks.groupby("stock")["spawners"].transform("max")
    for c in (0, 0.05, 0.1, 0.15, 0.2, 0.25):
        sd = np.minimum(c * relative**-0.5, 1.0)
        found = meta_analysis(stocks.assign(spawners_sd=sd, recruits_sd=sd), model)
        print(c, len(found.populations), found.overall.round(2).to_dict(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        part.__name__: part
        for part in (alarms, power, threshold, variance, benchmarks, jags, speed, ram_legacy, drift, linked, refits)
    }
    for name in sys.argv[1:] or parts:
        print(name)
        parts[name](np.random.default_rng(list(parts).index(name)))
