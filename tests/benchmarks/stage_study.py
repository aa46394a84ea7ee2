"""The stage model's false alarms, its test, its quick method, its gaps and its hardest real survey.

Usage: python -m tests.benchmarks.stage_study [intervals|test|laplace|gaps|surfperch ...]
"""

from tests.benchmarks import timing  # noqa: F401  # isort: skip

import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from survest import StageSurvivalModel
from survest.datasets import make_stage_counts
from survest.stages import make_transitions
from tests.helpers.false_alarms import SETTINGS, false_alarms
from tests.helpers.simulated import null_surveys, open_surveys
from tests.helpers.support import JAGS_STAGES, SIMULATED_STAGES, STAGES, read_table


def intervals():
    """The share of 95% intervals of the adults' effect that exclude 0, when survival is constant."""
    print(pd.DataFrame([false_alarms(seed, SETTINGS) for seed in range(300)]).mean().round(3))


def _open_survey(make, seed):
    surveys, options = make(np.random.default_rng([seed, 2]))
    return *make_transitions(surveys, site="site"), STAGES | options


def test():
    cases = {name: partial(_open_survey, make) for name, make in open_surveys.NULLS.items()}
    for name in ("with_density_dependence", "four_sites", "one_site", "lognormal_with_gaps"):
        cases[name] = getattr(null_surveys, name)
    for name, make in cases.items():
        found = []
        for seed in range(200 if name == "with_density_dependence" else 500):
            X, y, options = make(seed)
            model = StageSurvivalModel(**options, method="laplace", n_chains=1, n_draws=10, random_state=0).fit(X, y)
            found.append([model.density_dependence_test(19, seed).pvalue, null_surveys.naive_pvalue(X, y)])
        print(name, "the test and the naive regression reject", np.mean(np.array(found) <= 0.05, axis=0), flush=True)


def real_surveys():
    trout = read_table("mack_creek_cutthroat").rename(columns={"older": "adults", "yoy": "juveniles"})
    yield "trout", *make_transitions(trout.assign(site=trout["section"] + trout["reach"]), site="site"), STAGES
    yield "bison", *make_transitions(read_table("konza_bison")), STAGES | {"site": None}
    yield "surfperch", *make_transitions(read_table("surfperch"), site="site"), JAGS_STAGES


def laplace():
    """One fifth of the rows is held out. Gaps between the methods are in MCMC's predictive or posterior SDs."""
    cases = [(f"simulated {seed}", *make_stage_counts(random_state=seed), SIMULATED_STAGES) for seed in range(4)]
    for sd in (2.0, 4.0):
        noisy = make_stage_counts(adults_sd=sd, process_sd=sd / 10, random_state=0)
        cases.append((f"error {sd}", *noisy, SIMULATED_STAGES | {"adults_sd": sd}))
    for name, X, y, options in [*cases, *real_surveys()]:
        train, held = next(KFold(5, shuffle=True, random_state=0).split(X))
        exact, quick = (
            StageSurvivalModel(**options, method=method, random_state=0).fit(X.iloc[train], y.iloc[train])
            for method in ("mcmc", "laplace")
        )
        rows = X.iloc[held]
        spread = np.ptp(exact.predict_interval(rows, 0.683), axis=1) / 2
        gaps = np.abs(quick.predict(rows) - exact.predict(rows)) / spread
        shifts = ((quick.params_ - exact.params_) / exact.summary()["sd"]).abs()
        print(
            f"{name}: predictions {gaps.mean():.3f} (most {gaps.max():.2f}); adults {shifts['adults']:.2f}; "
            f"{shifts.idxmax()} {shifts.max():.2f}; weights {quick._fit.weight_spread:.2f}",
            flush=True,
        )


def gaps():
    covered = []
    for seed in range(20):
        X, y, options, truth = null_surveys.third_missing(seed)
        row = []
        for method in ("mcmc", "laplace"):
            states = StageSurvivalModel(**options, method=method, n_draws=200, random_state=0).fit(X, y).states_
            inside = (states["next_adults_lower"] <= truth) & (truth <= states["next_adults_upper"])
            row += [inside.mean(), inside[y.isna()].mean()]
        covered.append(row)
    print("States covered, all and missing, by MCMC and then by Laplace", np.mean(covered, axis=0).round(3))


def surfperch(seeds=range(20)):
    X, y = make_transitions(read_table("surfperch"), site="site")
    for seed in seeds:
        start = time.process_time()
        table = StageSurvivalModel(**JAGS_STAGES, random_state=seed).fit(X, y).summary()
        least = table[["ess_bulk", "ess_tail"]].min(axis=1)
        print(
            f"Seed {seed}: {time.process_time() - start:.1f} s, R-hat {table['r_hat'].max():.3f}, ESS "
            f"{least.min():.0f} ({least.idxmin()})",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (intervals, test, laplace, gaps, surfperch)}
    for name in sys.argv[1:] or parts:
        parts[name]()
