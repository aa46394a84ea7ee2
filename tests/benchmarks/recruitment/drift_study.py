"""Benchmarks' coverage, the drift model's calibration, its forecasts of salmon, and what drift does to η1.

Usage: python -m tests.benchmarks.recruitment.drift_study [coverage|size|forecasts|eta1 ...]
"""

from tests.benchmarks import timing  # noqa: F401  # isort: skip

import sys

import numpy as np
import pandas as pd
from scipy import special

from survest import HeteroscedasticStockRecruit as Static
from survest import TimeVaryingStockRecruit as Drifting
from survest import meta_analysis
from survest.model_selection import LeaveFutureOut
from tests.helpers.support import read_table

LOG = {"spawners": "spawners", "year": "year", "target": "log_survival"}


def simulated(n, walk, rng):
    X = pd.DataFrame({"spawners": 600 * np.exp(rng.normal(0, 0.6, n)), "year": np.arange(n)})
    level = np.log(5) + np.cumsum(rng.normal(0, walk, n))
    return X, level, rng.normal(0, 0.5, n)


def coverage(n_series=500):
    rate = 1 - special.lambertw(np.e / 5).real
    ricker = {"S_MSY": rate / 1e-3, "S_gen": -special.lambertw(-rate / 5).real / 1e-3, "S_max": 1e3}
    ricker |= {"steepness": 0.2 * 5**0.8, "R0": np.log(5) / 1e-3}
    best = (np.sqrt(5) - 1) / 3e-3
    holt = {"S_MSY": best, "S_gen": best / (5 - 3e-3 * best), "steepness": 5 / 9, "R0": 4 / 3e-3}
    for curve, truth in (("ricker", pd.Series(ricker)), ("beverton_holt", pd.Series(holt))):
        for variance in ("loglinear", "constant"):
            rng = np.random.default_rng(0)
            covered = []
            for _ in range(n_series):
                X, level, errors = simulated(30, 0.0, rng)
                z = level + errors - (1e-3 * X["spawners"] if curve == "ricker" else np.log1p(3e-3 * X["spawners"]))
                points = Static(**LOG, curve=curve, variance=variance).fit(X, z).reference_points().loc[truth.index]
                covered.append((points["lower"] <= truth) & (truth <= points["upper"]))
            print(curve, variance, pd.DataFrame(covered).mean().round(3).to_dict(), flush=True)


def size(n_series=1000):
    for n in (25, 50):
        for walk in (0.0, 0.1, 0.3):
            rng = np.random.default_rng(0)
            rows = []
            for _ in range(n_series):
                X, level, errors = simulated(n, walk, rng)
                model = Drifting(**LOG).fit(X, level + errors - 1e-3 * X["spawners"])
                band = model.productivity_
                rows.append(
                    [
                        model.drift_test(99, rng).pvalue <= 0.05,
                        np.mean((band["lower"] <= level) & (level <= band["upper"])),
                    ]
                )
            print(f"{n} years, walk {walk}: rejects, covers", np.mean(rows, axis=0).round(3), flush=True)


def forecasts():
    shared = {**LOG, "variance": "constant", "method": "reml"}
    models = {
        "static": Static(**shared),
        "ar1": Static(**shared, ar1=True, use_residuals=True),
        "drift": Drifting(**shared),
    }
    rows = []
    for stock, X in read_table("pacific_salmon").groupby("stock"):
        z = np.log(X["recruits"] / X["spawners"]).to_numpy()
        for name, model in models.items() if len(X) >= 25 else ():
            scores = []
            for train, test in LeaveFutureOut().split(X):
                row = X.iloc[test]
                low, high = model.fit(X.iloc[train], z[train]).predict_interval(row)[0]
                scores.append(
                    [
                        (model.predict(row) - z[test])[0] ** 2,
                        model.log_density(row, z[test])[0],
                        low <= z[test][0] <= high,
                    ]
                )
            rows.append([stock, name, *np.mean(scores, axis=0)])
    table = pd.DataFrame(rows, columns=["stock", "model", "error", "log_score", "coverage"]).pivot(
        index="stock", columns="model"
    )
    ratios = np.exp(np.log(table["error"].div(table["error", "static"], axis=0)).mean())
    print(
        len(table),
        "stocks",
        pd.DataFrame(
            {"error": ratios, "log_score": table["log_score"].mean(), "coverage": table["coverage"].mean()}
        ).round(3),
        sep="\n",
    )


def eta1(n_nulls=8):
    stocks = read_table("ram_legacy").query("recruits > 0")
    models = {
        "static": Static(method="reml"),
        "ar1": Static(method="reml", ar1=True, year="year"),
        "drift": Drifting(variance="loglinear"),
    }
    for name, model in models.items():
        for drops in (False, True):
            result = meta_analysis(stocks, model, species="species", drop_curve_years=drops)
            print(
                name,
                f"drop_curve_years={drops}",
                len(result.populations),
                result.overall.round(3).to_dict(),
                flush=True,
            )
    # Under the null each stock keeps its spawners, and has its own fitted walk and a constant variance.
    fits = [
        (X, Drifting(spawners="spawners").fit(X, X["recruits"]).params_)
        for _, X in stocks.groupby("stock")
        if len(X) >= 15
    ]
    rng = np.random.default_rng(0)
    found = []
    for _ in range(n_nulls):
        parts = []
        for X, p in fits:
            walk = np.cumsum(rng.normal(0, p["sigma_walk"] * np.sqrt(np.diff(X["year"], prepend=X["year"].iloc[0]))))
            parts.append(
                X.assign(recruits=X["spawners"] * np.exp(rng.normal(walk, p["sigma"]) - p["beta"] * X["spawners"]))
            )
        found.append(
            {
                name: meta_analysis(pd.concat(parts), models[name], species="species").overall["eta1"]
                for name in ("static", "drift")
            }
        )
    print("Under a drifting null", pd.DataFrame(found).agg(["mean", "std"]).round(3), sep="\n")


parts = {part.__name__: part for part in (coverage, size, forecasts, eta1)}
for name in sys.argv[1:] or parts:
    parts[name]()
