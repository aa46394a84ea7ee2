"""Density dependence beside a threshold: false alarms, power, and each regime's slope.

Usage: python -m tests.benchmarks.gam.regime_study [steps|harder|calibration|irrelevant ...]
"""

from tests.benchmarks import timing  # noqa: F401  # isort: skip

import os
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

from survest import AdditiveGAM
from survest.exceptions import FitError
from tests.helpers.simulated import counted, regimes
from tests.helpers.support import read_table

N_TABLES = int(os.environ.get("N_TABLES", "500"))


def _percent(outcome, make, rng):
    rows = []
    for _ in range(N_TABLES):
        try:
            rows.append(outcome(*make(rng)))
        except FitError:
            continue
    return (100 * pd.DataFrame(rows).mean()).round(1).to_dict() | {"refused": N_TABLES - len(rows)}


def _size_and_power(name, make, rng):
    """The test "across" ignores the regimes. The "known" one is told the true regimes, and so needs no search."""

    def outcome(slope, model, X, y):
        test = model.fit(X, y).density_dependence_test(99, rng)
        table = test.by_regime
        found = {"rejects": test.pvalue <= 0.05, "regime rejects": (table["pvalue"] <= 0.05).mean()}
        found["covers"] = ((table["lower"] < slope) & (table["upper"] > slope)).mean()
        plain = AdditiveGAM(density="x", smooth=(), linear=model.threshold, density_sd=model.density_sd)
        if not slope:
            found["across"] = plain.fit(X, y).density_dependence_test(99, rng).pvalue <= 0.05
        elif make.func is regimes.cohorts:
            plain.set_params(linear="warm").fit(X.assign(warm=X["sst"] > 0), y)
            found["known"] = plain.density_dependence_test(99, rng).pvalue <= 0.05
        return found

    for slope in (0.0, -0.4):
        print(
            name,
            make.keywords,
            slope,
            _percent(partial(outcome, slope), partial(make, slopes=(slope, slope)), rng),
            flush=True,
        )


def steps(rng):
    for sd in (0.0, 0.3):
        for more_fish, step in ((1, -1), (1, 1), (1, 0), (0, 0)):
            _size_and_power("60 cohorts", partial(regimes.cohorts, more_fish=more_fish, step=step, sd=sd), rng)
    for n in (60, 200):
        _size_and_power("Poor counts", partial(regimes.cohorts, sd=0.4, n=n), rng)


def harder(rng):
    for make in (regimes.two_covariates, regimes.shift_in_time, regimes.skewed_and_unequal):
        for step, sd in ((-1, 0.0), (1, 0.0), (-1, 0.3)):
            _size_and_power(make.__name__, partial(make, step=step, sd=sd), rng)
    for make in (regimes.several_stocks, regimes.rare_regime, regimes.three_regimes, regimes.noisy_covariate):
        _size_and_power(make.__name__, partial(make), rng)
    for threshold in ("sst", "year"):
        _size_and_power("One population", partial(regimes.one_population, threshold=threshold), rng)


def _with_and_without_regimes(rng, model, X, y):
    plain = AdditiveGAM(density="x", smooth=model.smooth, density_sd=model.density_sd, cohorts=model.cohorts)
    tests = {"threshold": model, "additive": plain}
    return {name: each.fit(X, y).density_dependence_test(39, rng).pvalue <= 0.05 for name, each in tests.items()}


def irrelevant(rng):
    """Regimes that are not there should find no more density dependence than the additive model does."""
    nulls = {
        "Cohorts with red densities and errors": partial(counted.cohorts, sd=0.2, rho=0.6, n=41),
        "A long-lived stock, AR(1) survival of 0.5": partial(counted.long_lived, n=41),
        "The same at 0.7": partial(counted.long_lived, n=41, rho=0.7),
    }
    outcome = partial(_with_and_without_regimes, rng)
    for name, make in nulls.items():
        print(name, _percent(outcome, partial(regimes.irrelevant_climate, make=make), rng), flush=True)
    found = []
    for _, rows in read_table("ram_legacy").query("recruits > 0").groupby("stock"):
        rows = rows.sort_values("year").tail(45)
        X, y = rows[["year"]].assign(x=np.log(rows["spawners"]), sd=0.0), np.log(rows["recruits"] / rows["spawners"])
        if len(rows) >= 25:
            model, X, y = regimes.irrelevant_climate(rng, lambda _, table=(X, y): table)
            found.append(outcome(model.set_params(cohorts="linked"), X, y))
    print(len(found), "RAM Legacy stocks", (100 * pd.DataFrame(found).mean()).round(1).to_dict())


def calibration(rng):
    """The fitted slope where the true one is 0, and the threshold test where only abundance steps."""

    def slopes(model, X, y):
        table = model.set_params(k=2).fit(X, y).summary().loc[["x:regime0", "x:regime1"]]
        return {"slope": table["estimate"].mean(), "covers": ((table["lower"] < 0) & (table["upper"] > 0)).mean()}

    def threshold(model, X, y):
        return {"rejects": model.fit(X, y).threshold_test(99, rng).pvalue <= 0.05}

    for options in ({"more_fish": 1.5, "sd": 0.4, "n": 200}, {"sd": 0.3}, {"sd": 0.3, "step": 1}):
        print(options, _percent(slopes, partial(regimes.cohorts, **options), rng), flush=True)
    print("Two covariates", _percent(slopes, partial(regimes.two_covariates, sd=0.3, n=60), rng), flush=True)
    for more_fish in (1, 2):
        print(more_fish, _percent(threshold, partial(regimes.cohorts, more_fish=more_fish, step=0, sd=0.3), rng))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (steps, harder, calibration, irrelevant)}
    for name in sys.argv[1:] or parts:
        print(name)
        parts[name](np.random.default_rng(list(parts).index(name)))
