"""The age-structured model: its agreement with JAGS, its coverage, and its forecasts of real runs.

Usage: python -m tests.benchmarks.recruitment.runs_study [agreement|coverage|forecasts|strays ...]
"""

from tests.benchmarks import timing  # noqa: F401  # isort: skip

import os
import sys
from collections import Counter

import numpy as np
import pandas as pd

from survest import datasets
from survest._core.notices import collecting
from survest.model_selection import LeaveFutureOut
from survest.recruitment.runs.table_warnings import stray_counts
from tests.helpers import runs
from tests.helpers.support import expected, read_table

N_TABLES = int(os.environ.get("N_TABLES", "100"))


def agreement():
    """Over ten seeds: the worst gap from JAGS's medians, and the fits' warnings."""
    for name, short in [*runs.REAL.items(), ("chilkat_sockeye", "chilkat_sticks")]:
        table, jags = read_table(name), expected(f"ages_{short}")
        gaps, goals, sizes = [], [], []
        with collecting() as notices:
            for seed in range(10):
                model = runs.model_of(table, random_state=seed).fit(table, table["escapement"])
                ours = runs.as_in_jags(model, jags["unit"])
                gaps.append(
                    {key: (np.median(own) - jags["quantiles"][key][1]) / jags["sd"][key] for key, own in ours.items()}
                )
                goals.append(model.reference_points().loc["S_MSY", "estimate"] / jags["quantiles"]["S_MSY"][1] - 1)
                sizes.append(model.summary()["ess_bulk"].min())
        worst = pd.DataFrame(gaps).abs().max().nlargest(2).round(3).to_dict()
        print(
            f"{short}: {worst} SDs; S_MSY {min(goals):+.1%} to {max(goals):+.1%}; ESS from {min(sizes):.0f}; {notices}"
        )


def _with_trend(trend):
    def make(seed):
        X, y = datasets.make_salmon_runs(41, maturity_trend=trend, random_state=seed)
        return X.assign(escapement=y, true_run=X["harvest"] + y)  # the run is as it was counted

    return make


def coverage():
    """Of 90% intervals, from 40 years. The last year is held out for the forecast."""
    cases = {
        "The model is true": _with_trend(0),
        "Mean age falls by half a year": _with_trend(-1),
        "Mean age falls by a year": _with_trend(-2.2),
        "CVs of 0.3 are given as 0.1": lambda seed: runs.simulated(seed, 41, cv=0.1, true_cv=0.3),
        "Samples of 100 are worth 20": lambda seed: runs.simulated(seed, 41, effective_size=20),
        "Managed to a goal": lambda seed: runs.simulated(seed, 41, goal=30_000),
        "ln alpha falls by 1": lambda seed: runs.simulated(seed, 41, fall=1.0),
    }
    for name, make in cases.items():
        found, codes = [], Counter()
        for seed in range(N_TABLES):
            table = make(seed)
            with collecting() as notices:
                model = runs.model_of(table, random_state=seed).fit(table[:-1], table["escapement"][:-1])
            codes.update(note.code for _, note in notices)
            columns = ["estimate", "lower", "upper"]
            ends = [
                model.summary(0.9).loc["alpha", columns] / runs.ALPHA,
                model.reference_points(level=0.9).loc["S_MSY", columns] / runs.S_MSY,
                model.forecast(level=0.9).iloc[0] / table["true_run"].iloc[-1],
            ]
            found.append(np.array(ends, dtype=float))
            trend = model.posterior_predictive_check().pvalue["maturity_trend"]
            codes["trend seen"] += not 0.025 <= trend <= 0.975
        middle, lower, upper = np.moveaxis(found, 2, 0)
        covers, ratios = np.mean((lower < 1) & (upper > 1), axis=0), np.median(middle, axis=0).round(2)
        print(f"{name}: alpha, S_MSY and the next run cover {covers}, at {ratios} of the truth; {codes}", flush=True)


def forecasts():
    """Each run from the years before it, against the whole table's estimate. The rival is the last five's mean."""
    for name in runs.REAL:
        table = read_table(name)
        model = runs.model_of(table)
        truth = model.fit(table, table["escapement"]).runs_["run"]
        first = max(15, table["escapement"].first_valid_index() + 1)
        rows = []
        with collecting() as notices:
            for train, test in LeaveFutureOut(min_train_years=first).split(table):
                model.fit(table.iloc[train], table["escapement"].iloc[train])
                ends = [*model.forecast(level=0.8).iloc[0], *model.forecast().iloc[0, 1:]]
                rows.append(np.array([model.runs_["run"].iloc[-5:].mean(), *ends]) / truth.iloc[test[0]])
        rival, ours, *ends = np.transpose(rows)
        gains = np.abs(np.log(rival)) - np.abs(np.log(ours))
        print(
            f"{name}, {len(rows)} runs: mean error {np.abs(ours - 1).mean():.0%} "
            f"against {np.abs(rival - 1).mean():.0%}; "
            f"closer in {np.sum(gains > 0)}; gain in |ln ratio| {gains.mean():.3f} (SE {pd.Series(gains).sem():.3f}); "
            f"median ratio {np.median(ours):.2f} against {np.median(rival):.2f}; 80% and 95% intervals cover "
            f"{[int(np.sum((ends[k] < 1) & (ends[k + 1] > 1))) for k in (0, 2)]}; "
            f"{Counter(note.code for _, note in notices)}",
            flush=True,
        )


def strays():
    """How many real salmon stocks have spawners that would be taken for a slip."""
    flagged = (
        read_table("pacific_salmon").groupby("stock")["spawners"].agg(lambda own: stray_counts(own.to_numpy()).any())
    )
    print(f"{flagged.sum()} of {len(flagged)} stocks have a stray count: {flagged.index[flagged].tolist()}")


parts = {part.__name__: part for part in (agreement, coverage, forecasts, strays)}
for name in sys.argv[1:] or parts:
    parts[name]()
