"""Simulation-based calibration of the predation model. Usage: python -m tests.benchmarks.predation_study [feeding]

Parameters are drawn from the priors and data from the model. If the posterior is right, the rank of each true
value among its draws is uniform. With `feeding`, it is the coverage of Holling's parameters and of a contrast.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

from survest import TypeIISurvivalRegressor
from survest.datasets import make_smolt_survival
from tests.helpers.simulated.peer_tables import feeding_trials
from tests.helpers.support import FEEDING, SMOLTS

PRIORS = {
    "reach_intercept": stats.norm(-4, 0.7),
    "reach_warmth": stats.norm(0, 0.2),
    "dam_intercept": stats.norm(-3, 0.7),
    "alpha": stats.lognorm(0.7, scale=8),
    "gamma": stats.lognorm(1.0, scale=6e4),
    "tau": stats.lognorm(0.8, scale=30),
}


def ranks(rng):
    X, truth = (
        make_smolt_survival(40, random_state=rng)[0],
        {name: prior.rvs(random_state=rng) for name, prior in PRIORS.items()},
    )
    X["warmth"] = X["temperature"] - 12
    rate = np.exp(truth["reach_intercept"] + truth["reach_warmth"] * X["warmth"]) + truth["alpha"] * X["terns"] / (
        X["smolts"] + truth["gamma"]
    )
    mu, cv = np.exp(-np.exp(truth["dam_intercept"]) - rate * X["travel_time"]), rng.uniform(0.03, 0.2, len(X))
    y = rng.beta(mu * truth["tau"], (1 - mu) * truth["tau"]) * rng.lognormal(
        -np.log1p(cv**2) / 2, np.sqrt(np.log1p(cv**2))
    )
    model = TypeIISurvivalRegressor(
        **SMOLTS, reach=["warmth"], dam=(), priors=PRIORS, n_chains=1, n_draws=597, random_state=rng
    )
    draws = model.fit(X.assign(survival_se=cv * y), np.maximum(y, 1e-300)).posterior_
    return {name: np.sum(draws[name][0, ::3] < value) for name, value in truth.items()}


def covered(seed, method):
    X, y = feeding_trials(seed)
    model = TypeIISurvivalRegressor(
        **FEEDING, alpha_by=["species"], method=method, n_chains=1, n_draws=500, random_state=seed
    ).fit(X, y)
    row = model.holling_parameters(X[:1]).iloc[0]
    ends = {name: row[[f"{name}_lower", f"{name}_upper"]] for name in ("attack_rate", "handling_time")}
    ends["contrast"] = model.summary().loc["alpha_species[lobster]", ["lower", "upper"]]
    return {
        name: low <= truth <= high
        for (name, (low, high)), truth in zip(ends.items(), [6 / 15, 1 / 6, np.log(2)], strict=True)
    }


warnings.simplefilter("ignore")
if sys.argv[1:] == ["feeding"]:
    for method in ("ml", "mcmc"):
        print(method, pd.DataFrame([covered(seed, method) for seed in range(200)]).mean().to_dict(), flush=True)
else:
    generator = np.random.default_rng(0)
    table = pd.DataFrame([ranks(generator) for _ in range(500)])
    uniform = table.apply(lambda own: stats.chisquare(np.bincount(own // 20, minlength=10)).pvalue)
    print(pd.DataFrame({"uniform_p": uniform, "covered_by_90": ((table >= 10) & (table < 190)).mean()}).round(3))
