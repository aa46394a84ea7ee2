"""What pooling stocks is worth, whether its intervals hold, and what it costs.

Usage: python -m tests.benchmarks.recruitment.hierarchy_study
    [short|forecasts|coverage|peer|size|largest|warned|borrowed ...]
"""

from tests.benchmarks import timing  # isort: skip

import collections
import os
import sys
from functools import partial

import numpy as np
import pandas as pd

from survest import HeteroscedasticStockRecruit, HierarchicalStockRecruit
from survest.datasets import make_stock_recruit
from survest.model_selection import LeaveFutureOut
from tests.helpers.simulated import many_stocks
from tests.helpers.support import read_table

N_TABLES = int(os.environ.get("N_TABLES", "200"))
COLUMNS = {"spawners": "spawners", "year": "year", "target": "log_survival"}
STATIC = {"variance": "constant", "method": "reml", **COLUMNS}


def salmon():
    table = read_table("pacific_salmon").sort_values(["stock", "year"])
    return table.assign(z=np.log(table["recruits"] / table["spawners"]), group=table["species"] + table["region"])


def _geometric_means(ratios):
    return np.exp(np.log(ratios).groupby(level=0).mean()).round(3)


def short():
    """Every fourth stock of a group keeps its last ten broods, and its earlier ones are predicted."""
    found = {}
    for _, rows in salmon().groupby("stock").filter(lambda own: len(own) >= 20).groupby("group"):
        numbers = pd.factorize(rows["stock"])[0]
        is_early = rows.groupby("stock").cumcount(ascending=False) >= 10
        for turn in range(4 if numbers.max() >= 3 else 0):
            is_hidden = is_early & (numbers % 4 == turn)
            train = rows[~is_hidden]
            pooled = HierarchicalStockRecruit(**COLUMNS).fit(train, train["z"])
            for stock, test in rows[is_hidden].groupby("stock"):
                own = train[train["stock"] == stock]
                alone = HeteroscedasticStockRecruit(**STATIC).fit(own, own["z"])
                ours, theirs = (np.mean((each.predict(test) - test["z"]) ** 2) for each in (pooled, alone))
                found[test["species"].iloc[0], stock] = (
                    ours / theirs,
                    test["z"].between(*pooled.predict_interval(test).T).mean(),
                )
    table = pd.DataFrame(found, ["ratio", "coverage"]).T
    print(
        len(table),
        "stocks",
        np.exp(np.log(table["ratio"]).mean()),
        table["coverage"].mean(),
        (table["ratio"] < 1).mean(),
    )
    print(_geometric_means(table["ratio"]), table["coverage"].groupby(level=0).mean())


def forecasts():
    """One-step forecasts of each stock's years after its first 15, as ratios to its static Ricker's squared error."""
    table = salmon()
    future = LeaveFutureOut("year")
    found = {}
    for _, rows in table.groupby("group"):
        if rows["stock"].nunique() < 3:
            continue
        first = rows.groupby("stock")["year"].nth(15).min()
        folds = [each for each in future.split(rows) if rows["year"].iloc[each[1][0]] >= first]
        pooled = HierarchicalStockRecruit(**COLUMNS).genuine_cv(rows, rows["z"], folds, progress=False).predictions
        for stock, own in rows.groupby("stock"):
            static, red = (
                HeteroscedasticStockRecruit(**STATIC, **options).genuine_cv(own, own["z"], future, progress=False)
                for options in ({}, {"ar1": True, "use_residuals": True})
            )
            errors = (pooled - rows["z"])[own.index[15:]] ** 2
            found[own["species"].iloc[0], stock] = errors.mean(skipna=False), red.mse, static.mse, len(errors)
    errors = pd.DataFrame(found, ["pooled", "AR(1)", "static", "n"]).T
    totals = errors.mul(errors["n"], axis=0).groupby(level=0).sum()
    print("The typical stock", _geometric_means(errors.iloc[:, :2].div(errors["static"], axis=0)), sep="\n")
    print("All forecasts", totals.iloc[:, :2].div(totals["static"], axis=0).round(3), sep="\n")


def coverage():
    """Of the 95% intervals of ln α and S_MSY, with their Monte Carlo errors. Each stock has about 13 or 21 broods."""
    rng = np.random.default_rng(0)
    kinds = {
        "as modelled": {},
        "closed loop": {"is_closed": True},
        "closed and odd": {"is_closed": True, "is_odd": True},
    }
    for name, options in kinds.items():
        for n_stocks, n_years in [(5, 15), (5, 25), (20, 15), (20, 25)]:
            shares = []
            for _ in range(N_TABLES if n_stocks == 5 else N_TABLES // 2):
                table, truth = many_stocks.group(rng, n_stocks, n_years, **options)
                model = HierarchicalStockRecruit(**COLUMNS).fit(table, table["z"])
                alpha = np.exp(truth["log_alpha"]).between(model.stocks_["alpha_lower"], model.stocks_["alpha_upper"])
                some = truth.index[:5]
                points = pd.DataFrame({stock: model.reference_points(stock).loc["S_MSY"] for stock in some}).T
                shares.append([alpha.mean(), truth["S_MSY"][some].between(points["lower"], points["upper"]).mean()])
            errors = np.std(shares, axis=0) / np.sqrt(len(shares))
            print(name, n_stocks, n_years, np.mean(shares, axis=0).round(3), errors.round(3), flush=True)


def peer():
    """Against glmmTMB on the Gulf of Alaska's stocks: by species, and as one group."""
    table = salmon().query("region == 'GOA'")[["stock", "species", "year", "spawners", "z"]]
    for name, rows in [*table.query("species != 'Pink'").groupby("species"), ("all", table)]:
        model = HierarchicalStockRecruit(**COLUMNS)
        ours = timing.seconds(lambda model=model, rows=rows: model.fit(rows, rows["z"]), 5)
        for variances in ("equal", "own"):
            theirs = timing.run_r("glmmtmb_stocks.R", rows, variances, 3)
            stocks = model.stocks_.loc[theirs["stocks"]]
            se = np.log(stocks["alpha_upper"] / stocks["alpha_lower"]) / 3.92
            gaps = np.abs(np.sum(theirs["curves"], axis=1) - np.log(stocks["alpha"])) / se
            print(
                f"{name}, {variances}: {ours:.3f} s, {theirs['seconds'] / ours:.0f} times as fast. ln α differs by a "
                f"median of {gaps.median():.2f} SE, and at most {gaps.max():.2f}",
                flush=True,
            )


def size():
    """The CPU seconds and peak MB of a fit to all the salmon, and to ten copies; in their groups, and as one."""
    for group in ("group", None):
        for copies in (1, 10):
            setup = (
                "from tests.benchmarks.recruitment.hierarchy_study import *\nt = salmon()\n"
                f"model = HierarchicalStockRecruit(group={group!r}, **COLUMNS).fit(t[:300], t['z'][:300])\n"
                f"t = pd.concat([t.assign(stock=t['stock'] + str(k)) for k in range({copies})], ignore_index=True)\n"
                "t['z'] += np.random.default_rng(0).normal(0, 0.3, len(t))"
            )
            print(group, copies, timing.in_fresh_process(setup, "model.fit(t, t['z'])"), flush=True)


def largest():
    """The CPU seconds of a fit to RAM Legacy, as one group and by species; and to simulated tables at the limits."""
    marine = read_table("ram_legacy").query("spawners > 0 and recruits > 0")
    cases = {"RAM Legacy": (marine, None), "by species": (marine, "species")}
    for n_stocks, n_years in ((2000, 50), (250, 200)):
        X, y = make_stock_recruit(n_years, n_stocks=n_stocks, random_state=0)
        cases[f"{n_stocks} stocks of {n_years} years"] = X.assign(recruits=y), None
    for name, (rows, group) in cases.items():
        fit = partial(HierarchicalStockRecruit(year="year", group=group).fit, rows, rows["recruits"])
        print(f"{name}: {timing.seconds(fit):.1f} s", flush=True)


def warned():
    """The warnings of each real group: of salmon, and of a marine species' assessed stocks."""
    marine = read_table("ram_legacy").query("spawners > 0 and recruits > 0")
    for name, groups in {"salmon": salmon().groupby("group"), "marine": marine.groupby("species")}.items():
        fits = [
            HierarchicalStockRecruit(year="year").fit(rows, rows["recruits"])
            for _, rows in groups
            if rows["stock"].nunique() >= 3
        ]
        print(name, len(fits), collections.Counter(text[:60] for each in fits for text in each.warnings_))


def borrowed():
    """How often a depleted stock has the note that its capacity is borrowed, and how often a sound neighbour has."""
    for is_closed in (False, True):
        for rho, is_alone in ((0.0, False), (0.5, False), (0.8, False), (0.8, True)):
            noted = []
            for seed in range(N_TABLES):
                rng = np.random.default_rng(seed)
                table = many_stocks.with_a_depleted_stock(rng, rho, is_closed=is_closed, is_alone=is_alone)
                model = HierarchicalStockRecruit(**COLUMNS).fit(table, table["z"])
                noted.append([model._curve_draws(stock).caveat is not None for stock in model.stocks_.index[:2]])
            print(f"{is_closed=} {rho=} {is_alone=}", np.mean(noted, axis=0), flush=True)
    table = salmon()
    model = HierarchicalStockRecruit(group="group", **COLUMNS).fit(table, table["z"])
    print("real salmon", sum(model._curve_draws(stock).caveat is not None for stock in model.stocks_.index))


if __name__ == "__main__":
    for study in sys.argv[1:] or ["short", "forecasts", "coverage", "peer", "size", "largest", "warned", "borrowed"]:
        globals()[study]()
