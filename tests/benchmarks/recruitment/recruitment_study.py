"""Operating figures of the stock-recruit fits. Usage: python -m tests.benchmarks.recruitment.recruitment_study"""

import collections
import warnings

import numpy as np
import pandas as pd

from survest import HeteroscedasticStockRecruit, meta_analysis
from survest.datasets import make_stock_recruit
from survest.recruitment.model.curves import CURVES
from survest.recruitment.results import intervals
from tests.helpers.support import read_table


def outcomes(stocks):
    counts = {}
    for curve in CURVES:
        counts[curve] = collections.Counter()
        for _, stock in stocks.groupby("stock"):
            model = HeteroscedasticStockRecruit(spawners="spawners", curve=curve).fit(stock, stock["recruits"])
            counts[curve].update(model.flags_ or ["ordinary"])
    return pd.DataFrame(counts).T.fillna(0).astype(int)


def pooled_under_constant_variance(stocks, rng):
    """Each real stock's spawners and its own Ricker line, with new errors of constant variance."""
    z = np.log(stocks["recruits"] / stocks["spawners"])
    line = pd.concat(
        pd.Series(np.polynomial.Polynomial.fit(S, z[S.index], 1)(S.to_numpy()), S.index)
        for _, S in stocks.groupby("stock")["spawners"]
    )
    sd, pooled = (z - line).groupby(stocks["stock"]).transform("std"), []
    for _ in range(100):
        simulated = stocks.assign(recruits=stocks["spawners"] * np.exp(line + sd * rng.standard_normal(len(sd))))
        pooled.append(
            {m: meta_analysis(simulated, HeteroscedasticStockRecruit(method=m)).overall["eta1"] for m in ("ml", "reml")}
        )
    return pd.DataFrame(pooled).agg(["mean", "sem"])


def coverage(rng):
    rows = []
    for eta1 in (0, -0.002):
        for _ in range(1500):
            X, y = make_stock_recruit(30, eta1=eta1, random_state=rng)
            for method in ("ml", "reml"):
                model = HeteroscedasticStockRecruit(method=method).fit(X, y)
                eta = intervals.list_parameters(model._spec, model._fit)["eta1"]
                low, high = intervals.profile_interval(model._spec, model._fit, eta, 0.025)
                wald = abs(model.params_["eta1"] - eta1) < 1.96 * model.stderr_["eta1"]
                rows.append({"eta1": eta1, "method": method, "profile": low < eta1 < high, "wald": wald})
    return pd.DataFrame(rows).groupby(["method", "eta1"]).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    real = read_table("ram_legacy").query("recruits > 0")
    for table in (
        outcomes(real),
        pooled_under_constant_variance(real, np.random.default_rng(0)),
        coverage(np.random.default_rng(1)),
    ):
        print(table.round(3).to_string())
    for method in ("ml", "reml"):
        for species in (None, "species"):
            print(method, meta_analysis(real, HeteroscedasticStockRecruit(method=method), species=species))
