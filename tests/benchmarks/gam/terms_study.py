"""The size of `threshold_test` at 5% with each new kind of error, on simulated tables of 6 stocks and 15 years.

Usage: python -m tests.benchmarks.gam.terms_study [tables]
"""

from tests.benchmarks import timing  # noqa: F401  # isort: skip

import sys

import numpy as np
from scipy import special

from survest import ThresholdGAM
from tests.helpers.simulated.peer_tables import pooled
from tests.helpers.term_cases import AR1, BINOMIAL, BOTH, NEGATIVE_BINOMIAL, POISSON

OPTIONS = {
    "random": {"random": ["stock"]},
    "ar1": AR1,
    "both": {**AR1, "random": ["stock"]},
    "binomial": BINOMIAL,
    "binomial_random": {**BINOMIAL, "random": ["stock"]},
    "yes_or_no": {"family": "binomial"},
    "poisson": POISSON,
    "negative_binomial": NEGATIVE_BINOMIAL,
}


def response(name, table, rng):
    eta = -0.4 * table["x"] - 0.15 * table["x"] ** 2 + 0.5 * np.sin(table["e1"]) + 0.3 * table["e2"]
    stock = table["stock"].factorize()[0]
    year = table["year"].to_numpy() - 1980
    if name in ("random", "both", "binomial_random"):
        eta += rng.normal(0, 0.7, 6)[stock]
    if name in ("random", "ar1", "both"):
        correlation = (0.0 if name == "random" else 0.6) ** np.abs(np.subtract.outer(np.arange(15), np.arange(15)))
        return eta + 0.5 * rng.multivariate_normal(np.zeros(15), correlation, 6)[stock, year]
    if OPTIONS[name]["family"] == "binomial":
        trials = 1 if name == "yes_or_no" else table["trials"]
        return rng.binomial(trials, special.expit(eta)) / trials
    return rng.poisson(np.exp(eta + table["effort"]) * (1 if name == "poisson" else rng.gamma(3, 1 / 3, len(table))))


def pvalue(name, seed):
    rng = np.random.default_rng([seed, 1])
    table = pooled(6, 15, seed)
    threshold = "year" if name in ("ar1", "both") else "e2"
    y = response(name, table.assign(e2=table["e2"] * (threshold == "e2")), rng)
    model = ThresholdGAM(**BOTH, threshold=threshold, **OPTIONS[name]).fit(table, y)
    return model.threshold_test(99, rng, resampling="residual").pvalue


for name in OPTIONS:
    print(
        name,
        np.mean([pvalue(name, seed) <= 0.05 for seed in range(int(sys.argv[1]) if sys.argv[1:] else 500)]),
        flush=True,
    )
