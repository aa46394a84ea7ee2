"""Operating figures of ThresholdGAM's inference, on simulated tables.

Usage: python -m tests.benchmarks.gam.threshold_study [PART ...], with the parts at the foot of this file
"""

import itertools
import sys
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd

from survest import AdditiveGAM, ThresholdGAM
from survest.gam.fitting import fit, line_weights
from tests.helpers.simulated.threshold_truths import (
    ADDITIVE,
    REPORTING,
    TUNING,
    additive_coverage,
    additive_table,
    holds_split,
    threshold_table,
)

SIZES = (22, 40, 100)
NOISE = 0.5


def model(**options):
    return ThresholdGAM(smooth=[2], **options)


def excess(fitted, X, mean):
    return np.mean((fitted.predict(X) - mean) ** 2)


def tuning(rng):
    rows = []
    for n, truth, noise, _ in itertools.product((22, 40), TUNING.values(), (0.3, 0.5, 0.8), range(25)):
        X, y, side, X_test, mean = threshold_table(truth, n, noise, rng, 200)
        for share, power, measure in itertools.product((1, 0.75, 0.6, 0.45), (1, 0, -1, -2), (0, 1)):
            with patch.multiple(line_weights, DF_SHARE=share, DETERMINANT_POWER=power, MEASURE_POWER=measure):
                fitted = model(criterion="reml", average=True).fit(X, y)
                covered = holds_split(fitted.threshold_confidence_set(), X[:, 1:], side)
                rows.append((share, power, measure, n, excess(fitted, X_test, mean), covered))
    table = pd.DataFrame(rows, columns=["df_share", "det_power", "measure_power", "n", "excess", "covered"])
    return table.groupby(list(table.columns[:4])).agg({"excess": ["median", "mean"], "covered": "mean"}).unstack()


def rejections(X, y, rng):
    fitted = model().fit(X, y)
    kinds = ("residual", "wild")
    return {kind: fitted.threshold_test(199, rng, resampling=kind).pvalue <= 0.05 for kind in kinds}


def size(rng):
    rows = [
        {"rho": rho, "n": n, "truth": name, **rejections(*additive_table(truth, n, NOISE, rng, rho), rng)}
        for rho, n, (name, truth) in itertools.product((0, 0.6), SIZES, ADDITIVE.items())
        for _ in range(400 if rho else 1000)
    ]
    table = pd.DataFrame(rows)
    return pd.concat([table, table.assign(truth="all")]).groupby(["rho", "n", "truth"]).mean()


def power(rng):
    rows = [
        {"n": n, **rejections(*threshold_table(truth, n, NOISE, rng)[:2], rng)}
        for n, truth, _ in itertools.product(SIZES, REPORTING.values(), range(150))
    ]
    return pd.DataFrame(rows).groupby("n").mean()


def claims(rng):
    rows = []
    for n, truth, _ in itertools.product(SIZES, ADDITIVE.values(), range(50)):
        X, y = additive_table(truth, n, NOISE, rng)
        pair = ThresholdGAM(), AdditiveGAM()
        gcv = [each.fit(X, y).gcv_ for each in pair]
        cv = [each.genuine_cv(X, y, cv=10 if n > 40 else None).mse for each in pair]
        rows.append({"n": n, "lower_gcv": gcv[0] < gcv[1], "lower_genuine_cv": cv[0] < cv[1]})
    return pd.DataFrame(rows).groupby("n").mean()


def sets(rng):
    rows = []
    for n, truth, _ in itertools.product(SIZES, REPORTING.values(), range(200)):
        X, y, side, *_ = threshold_table(truth, n, NOISE, rng)
        fitted = model().fit(X, y)
        lines = fitted.threshold_confidence_set()
        share = len(lines) / fitted.n_candidates_
        rows.append({"n": n, "covered": holds_split(lines, X[:, 1:], side), "share": share, "lines": len(lines)})
    return pd.DataFrame(rows).groupby("n").agg({"covered": "mean", "share": "median", "lines": "median"})


def averaging(rng):
    models = {
        "best line, GCV": model(),
        "best line, REML": model(criterion="reml"),
        "average, REML": model(criterion="reml", average=True),
    }
    rows = []
    for n, truth, _ in itertools.product((22, 40), REPORTING.values(), range(400)):
        X, y, _, X_test, mean = threshold_table(truth, n, NOISE, rng, 100)
        observed = mean + NOISE * rng.standard_normal(len(mean))
        for name, each in models.items():
            low, high = each.fit(X, y).predict_interval(X_test).T
            rows.append((n, name, excess(each, X_test, mean), np.mean((low <= observed) & (observed <= high))))
    table = pd.DataFrame(rows, columns=["n", "model", "excess", "covered"])
    return table.groupby(["n", "model"]).agg({"excess": "median", "covered": "mean"})


def intervals(rng):
    coverage = {n: {c: additive_coverage(n, 1000, rng, criterion=c).mean() for c in ("gcv", "reml")} for n in SIZES}
    return pd.DataFrame(coverage).T


def costs(rng):
    rows = []
    for n, truth, noise, _ in itertools.product((22, 40), [*TUNING.values(), None], (0.3, 0.5, 0.8), range(40)):
        if truth is None:
            X, y = additive_table(ADDITIVE["curved"], n + 100, noise, rng)
            X, y, X_test, observed = X[:n], y[:n], X[n:], y[n:]
        else:
            X, y, _, X_test, mean = threshold_table(truth, n, noise, rng, 100)
            observed = rng.normal(mean, noise)
        for search, share in itertools.product((0, 0.5, 1, 2), (1, 0.5, 0.25, 0.1)):
            with patch.object(fit, "SEARCH_COST", search), patch.object(line_weights, "BEST_LINES_SHARE", share):
                fitted = model().fit(X, y)
            low, high = fitted.predict_interval(X_test).T
            rows.append(
                (
                    search,
                    share,
                    n,
                    np.mean((low < observed) & (observed < high)),
                    fitted.log_density(X_test, observed).mean(),
                )
            )
    return (
        pd.DataFrame(rows, columns=["search_cost", "best_share", "n", "covered", "log_score"])
        .groupby(["search_cost", "best_share", "n"])
        .mean()
        .unstack()
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (tuning, size, power, claims, sets, averaging, intervals, costs)}
    for name in sys.argv[1:] or parts:
        print(name, parts[name](np.random.default_rng(list(parts).index(name))).round(3).to_string(), sep="\n")
