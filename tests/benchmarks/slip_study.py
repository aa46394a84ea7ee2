"""How often real stocks are taken to be scaled, logged or wild, when they are and when they are not.

Usage: python -m tests.benchmarks.slip_study
"""

import contextlib

import numpy as np
import pandas as pd

import survest
from survest._core.notices import collecting
from tests.helpers.support import read_table


def in_largest_units(values):
    """In thousands, millions or billions, so that the largest is below 1,000."""
    return values / 1000.0 ** np.floor(np.log10(values.max()) / 3)


def codes(model, x, y):
    """Of a fit to columns that have no names, and of 1,000 draws for each row. A refusal counts as noticing a log."""
    with collecting() as notices, contextlib.suppress(survest.exceptions.FitError):
        try:
            model.fit(x[:, None], y).sample_y(x[:, None], 1000, 0)
        except survest.exceptions.DataError:
            return {"looks_like_a_log"}
    return {note.code for _, note in notices}


def jobs(spawners, recruits):
    curve = survest.HeteroscedasticStockRecruit()
    survival = np.log(recruits / spawners)
    yield "As published", codes(curve, spawners, recruits)
    yield "Constant variance", codes(survest.HeteroscedasticStockRecruit(variance="constant"), spawners, recruits)
    yield "GAM, as published", codes(survest.AdditiveGAM(density_sd=0.01), np.log(spawners), survival)
    yield "Spawners in large units", codes(curve, in_largest_units(spawners), recruits)
    yield "Recruits in large units", codes(curve, spawners, in_largest_units(recruits))
    yield "Logged spawners", codes(curve, np.log(spawners), recruits)
    yield "Logged recruits", codes(curve, spawners, np.log(recruits))
    yield "Log survival as recruits", codes(curve, spawners, survival)


for name in ("ram_legacy", "pacific_salmon"):
    stocks = read_table(name).query("recruits > 0").groupby("stock")
    found = [
        {"job": job, **{code: code in given for code in ("looks_like_a_log", "scaled_column", "wild_draws")}}
        for _, rows in stocks
        for job, given in jobs(rows["spawners"].to_numpy(), rows["recruits"].to_numpy())
    ]
    print(f"{name}: {stocks.ngroups} stocks", pd.DataFrame(found).groupby("job", sort=False).sum(), sep="\n")
