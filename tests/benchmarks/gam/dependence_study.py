"""The threshold test where errors are dependent, and the command's choice of model on real stocks.

Usage: python -m tests.benchmarks.gam.dependence_study [nulls|wrong_climate|power|new_stock|nested_cv ...]
"""

from tests.benchmarks import timing  # noqa: F401  # isort: skip

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import KFold

from survest import AdditiveGAM, ThresholdGAM, compare
from survest._command.threshold import ranked, rivals
from survest.model_selection.comparison import BASELINE
from tests.helpers.simulated.dependent_nulls import NULLS, panel
from tests.helpers.simulated.threshold_truths import REPORTING, threshold_table
from tests.helpers.support import read_table


def _outcomes(model, rng):
    auto, plain = (model.threshold_test(99, rng, resampling=kind) for kind in ("auto", "residual"))
    found = {"auto": auto.pvalue <= 0.05, "auto warns": bool(auto.doubt), "residual": plain.pvalue <= 0.05}
    return found | {"residual, unwarned": found["residual"] and not plain.doubt}


def _percent(rows):
    return (100 * pd.DataFrame(rows).mean()).round(1).to_dict() | {"tables": len(rows)}


def nulls(rng):
    for name, make in NULLS.items():
        tables = (make(rng) for _ in range(500))
        print(name, _percent([_outcomes(model.fit(X, y), rng) for model, X, y in tables]), flush=True)


def wrong_climate(rng):
    """Each RAM Legacy stock's last 25 to 45 years, against three stretches of the PDO and NPGO run backwards."""
    climate = read_table("originals/winter pdo npgo various smoothings")[["pdo2a", "npgo2a"]].dropna().to_numpy()[::-1]
    model = ThresholdGAM(density="x", threshold=["pdo", "npgo"])
    found = []
    for _, stock in read_table("ram_legacy").query("spawners > 0 and recruits > 0").groupby("stock"):
        rows = stock.sort_values("year").tail(45)
        steps = (rows["year"] - rows["year"].min()).to_numpy(int)
        for start in (
            rng.integers(len(climate) - steps[-1], size=3) if len(rows) >= 25 and steps[-1] < len(climate) else ()
        ):
            pdo, npgo = climate[start + steps].T
            X = rows[["year"]].assign(x=np.log(rows["spawners"]), pdo=pdo, npgo=npgo)
            model.set_params(smooth=["pdo", "npgo"]).fit(X, np.log(rows["recruits"] / rows["spawners"]))
            found.append(_outcomes(model, rng))
    print(_percent(found))


def power(rng):
    """At 40 independent rows, in a table with years and in one without."""
    found = []
    for truth in [*REPORTING.values()] * 400:
        X, y = threshold_table(truth, 40, 0.5, rng)[:2]
        model = ThresholdGAM(smooth=[2]).fit(X, y)
        tests = {"residual": {"resampling": "residual"}, "no years": {}, "years": {"year": np.arange(40)}}
        found.append({name: model.threshold_test(199, rng, **own).pvalue <= 0.05 for name, own in tests.items()})
    print(_percent(found))


def new_stock(rng):
    """The coverage of a 95% interval for a stock that the fit never saw, with 20 years of each of the others."""
    for n_stocks, sd in [(3, 1.0), (3, 0.3), (5, 1.0), (15, 1.0)]:
        covered = []
        for _ in range(500):
            X = panel(rng, 20, n_stocks)
            y = -0.5 * X["x"] + np.tile(rng.normal(0, sd, n_stocks), 20) + rng.normal(0, 0.4, len(X))
            model = AdditiveGAM(density="x", smooth=(), random=["stock"], criterion="reml").fit(X, y)
            ends = model.predict_interval(pd.DataFrame({"x": [0.0], "stock": ["new"]}))[0]
            covered.append(np.diff(stats.norm.cdf(ends, 0, np.hypot(sd, 0.4)))[0])
        print(f"{n_stocks} stocks with an SD of {sd}: {np.mean(covered):.1%}", flush=True)


def nested_cv(rng):
    """The held-out error of the model that the command ranks first, over that of density alone.

    The outer folds are five. Within each, the command's own leave-one-out comparison chooses.
    """
    models = rivals("x", ["pdo", "npgo"])
    ratios = []
    winners = []
    for _, rows in read_table("pacific_salmon").query("recruits > 0").dropna(subset=["pdo", "npgo"]).groupby("stock"):
        X = rows[["year", "pdo", "npgo"]].assign(x=np.log(rows["spawners"]))
        y = np.log(rows["recruits"] / rows["spawners"])
        if len(X) < 20:
            continue
        errors = np.zeros(3)
        for train, test in KFold(5, shuffle=True, random_state=int(rng.integers(2**31))).split(X):
            table = compare(models, X.iloc[train], y.iloc[train])
            winners.append(ranked(table).index[0])
            fits = (models[name].fit(X.iloc[train], y.iloc[train]) for name in (winners[-1], table.index[0], BASELINE))
            errors += [np.sum((fit.predict(X.iloc[test]) - y.iloc[test]) ** 2) for fit in fits]
        ratios.append(errors[:2] / errors[2])
    for name, logs in zip(("The command's first", "The lowest CV"), np.log(ratios).T, strict=True):
        print(f"{name}, {len(logs)} stocks: geometric mean {np.exp(logs.mean()):.3f} (SE {stats.sem(logs):.3f})")
    print(pd.Series(winners).value_counts(normalize=True).round(2).to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (nulls, wrong_climate, power, new_stock, nested_cv)}
    for name in sys.argv[1:] or parts:
        print(name)
        parts[name](np.random.default_rng(list(parts).index(name)))
