"""Reference points by age: what they cost, whether their intervals hold, and whether they match brute force.

Usage: python -m tests.benchmarks.recruitment.at_age_study [speed|coverage|agreement ...]
"""

from tests.benchmarks import timing  # noqa: F401  # isort: skip

import os
import sys
import time
from collections import Counter

import numpy as np
import pandas as pd

from survest import HeteroscedasticStockRecruit
from survest._core.notices import collecting
from survest.recruitment import pair_by_brood_year
from survest.recruitment.model.curves import CURVES
from tests.helpers.marine import equilibria, life_table
from tests.helpers.simulated.dependent_nulls import red_noise
from tests.helpers.support import read_table

N_TABLES = int(os.environ.get("N_TABLES", "400"))
AT_AGE = life_table()
FISHING = np.geomspace(1e-4, 10, 20_000)
POINTS = ["F_MSY", "S_MSY", "MSY"]


def speed():
    """The saithe's time with `at_age` over that without: with new draws, and with the last call's draws kept."""
    X, y = pair_by_brood_year(read_table("saithe"), 3, spawners="ssb")
    at_age = read_table("saithe_at_age")
    for curve in CURVES:
        model = HeteroscedasticStockRecruit(spawners="ssb", curve=curve).fit(X, y)
        for seed in (None, 0):
            rounds = []
            for _ in range(6):
                marks = [time.process_time()]
                for options in ({"spawners_per_recruit": 12.19}, {"at_age": at_age}):
                    model.reference_points(random_state=seed, **options)
                    marks.append(time.process_time())
                rounds.append(np.diff(marks))
            plain, by_age = np.median(rounds[1:], axis=0)
            print(f"{curve}, {seed=}: {plain:.3f} s and {by_age:.3f} s, {by_age / plain:.2f} times", flush=True)


def _ricker(spawners):
    return 4 * spawners * np.exp(-spawners / 500)


def fished_stock(rng, rho, error, n_years=40):
    """An age-structured stock whose F rises to about twice F_MSY and falls again. Its spawners are its own recruits."""
    fishing = np.interp(np.arange(n_years + 50), [50, 75, 50 + n_years], [0.1, 0.75, 0.3])
    noise = 0.5 * red_noise(rng, rho, len(fishing))
    numbers = 400 * np.exp(-0.3 * np.arange(len(AT_AGE)))
    rows = []
    for f, shock in zip(fishing, noise, strict=True):
        spawners = numbers @ (AT_AGE["maturity"] * AT_AGE["weight"])
        alive = numbers * np.exp(-AT_AGE["natural_mortality"] - f * AT_AGE["selectivity"]).to_numpy()
        numbers = np.r_[_ricker(spawners) * np.exp(shock), alive[:-2], alive[-2:].sum()]
        rows.append([spawners * np.exp(error * rng.standard_normal()), numbers[0]])
    return pd.DataFrame(rows[50:], columns=["spawners", "recruits"]).assign(year=1980 + np.arange(n_years))


def coverage():
    """Of 95% intervals, where errors are independent or not, and spawners are counted exactly or not."""
    spawners = np.geomspace(1e-3, 1e5, 200_000)
    plain = equilibria(AT_AGE, spawners, _ricker(spawners), FISHING)
    best = plain["yield"].idxmax()
    truth = np.array([best, *plain.loc[best, ["spawners", "yield"]]])
    cases = [(0, 0, {}), (0.5, 0, {}), (0.5, 0, {"ar1": True}), (0, 0.3, {}), (0, 0.3, {"spawners_sd": 0.3})]
    for rho, error, options in cases:
        covers = []
        for seed in range(N_TABLES):
            table = fished_stock(np.random.default_rng(seed), rho, error)
            model = HeteroscedasticStockRecruit(spawners="spawners", **options).fit(table, table["recruits"])
            points = model.reference_points(at_age=AT_AGE).loc[POINTS]
            covers.append((points["lower"] <= truth) & (truth <= points["upper"]))
        print(f"{rho=}, {error=}, {options}: truth {truth.round(2)}", np.mean(covers, axis=0).round(3), flush=True)


def agreement():
    """Each curve of every tenth RAM Legacy stock, with a simulated life in its units, against brute force."""
    stocks = list(read_table("ram_legacy").query("spawners > 0 and recruits > 0").groupby("stock"))[::10]
    for curve in CURVES:
        notes, gaps = Counter(), [0.0]
        for _, rows in stocks:
            at_age = life_table(unfished=5 * rows["spawners"].mean() / rows["recruits"].mean())
            model = HeteroscedasticStockRecruit(spawners="spawners", curve=curve).fit(rows, rows["recruits"])
            points = model.reference_points(at_age=at_age)
            notes[points.loc["F_MSY", "note"][:30]] += 1
            if not np.isnan(msy := points.loc["MSY", "estimate"]):
                spawners = points.loc["S_MSY", "estimate"] * np.geomspace(1e-5, 1e5, 200_000)
                plain = equilibria(at_age, spawners, model.median_recruits(spawners), FISHING)
                gaps.append(abs(plain["yield"].max() / msy - 1))
        print(curve, f"{len(gaps) - 1} have an MSY, off by at most {max(gaps):.2g}", dict(notes), flush=True)


if __name__ == "__main__":
    with collecting():
        for study in sys.argv[1:] or ["speed", "coverage", "agreement"]:
            globals()[study]()
