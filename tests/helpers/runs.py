"""Tables of runs by age: the real ones' models, and a simulator that can break each of the model's assumptions."""

import numpy as np
import pandas as pd
from scipy import special

from survest import AgeStructuredStockRecruit

REAL = {"chilkat_sockeye": "chilkat", "speel_sockeye": "speel", "yukon_chinook": "yukon"}
ALPHA, BETA = 4.0, 2e-5
S_MSY = (1 - special.lambertw(np.e / ALPHA).real) / BETA


def model_of(table, **options):
    """The model that `jags_ages.R` fits to a table."""
    indices = {name: f"{name}_cv" if f"{name}_cv" in table else None for name in ("tagging", "weir") if name in table}
    cvs = {"escapement_cv": "escapement_cv", "harvest_cv": "harvest_cv"}
    return AgeStructuredStockRecruit(**{**cvs, "indices": indices, "random_state": 0, **options})


def simulated(
    seed,
    n_years=35,
    *,
    maturity=None,
    spread=0.2,
    cv=0.15,
    true_cv=None,
    effective_size=100,
    effect=0.0,
    eta1=0.0,
    goal=None,
    fall=0.0,
):
    """A table that also has the `true_run`. The last arguments are what real stocks do and the model does not.

    The counts have `true_cv`, and state `cv`. Samples of 100 fish are worth `effective_size`. With a `goal`, managers
    catch about what the run has above it. ln α falls by `fall` over the table's years, around its mean.
    """
    rng = np.random.Generator(np.random.PCG64(seed))
    maturity = maturity or {4: 0.2, 5: 0.5, 6: 0.3}
    ages, shares = np.array(list(maturity)), np.array(list(maturity.values()))
    n_all = n_years + 30
    returns = np.zeros((n_all + ages[-1], len(ages)))
    returns[: ages[-1]] = 70_000 * shares * (np.arange(ages[-1])[:, None] < ages)
    sst = rng.normal(8, 1, n_all)
    rates = rng.beta(4.5, 5.5, n_all)
    drift = -fall * (np.clip((np.arange(n_all) - 30) / (n_years - ages[0]), 0, 1) - 0.5)
    error = 0.0
    for t in range(n_all):
        if goal:
            rates[t] = np.clip(1 - goal * rng.lognormal(0, 0.3) / returns[t].sum(), 0.02, 0.95)
        spawners = returns[t].sum() * (1 - rates[t])
        error = 0.4 * error + rng.normal(0, 0.5)
        noise = error * np.exp(eta1 * (spawners - 40_000) / 2) + effect * (sst[t] - 8) + drift[t]
        recruits = ALPHA * spawners * np.exp(noise - BETA * spawners)
        returns[t + ages, np.arange(len(ages))] = recruits * rng.dirichlet(shares / spread**2)
    returns, rates = returns[30:n_all], rates[30:]
    run = returns.sum(axis=1)
    errors = rng.lognormal(0, np.sqrt(np.log1p((cv if true_cv is None else true_cv) ** 2)), (2, n_years))
    fish = rng.multinomial(effective_size, returns / run[:, None]) * 100 // effective_size
    columns = {"escapement": run * (1 - rates) * errors[0], "harvest": run * rates * errors[1]}
    table = pd.DataFrame({"year": 1985 + np.arange(n_years), **columns, "escapement_cv": cv, "harvest_cv": cv})
    return table.assign(sst=sst[30:], true_run=run, **{f"age{age}": own for age, own in zip(ages, fish.T, strict=True)})


def for_the_peer():
    """With gaps of every kind, a rare age, and an index whose error is estimated."""
    table = simulated(1, 30, maturity={3: 0.02, 4: 0.4, 5: 0.58}).drop(columns=["sst", "true_run"])
    index = 0.4 * table["escapement"] * np.random.Generator(np.random.PCG64(2)).lognormal(0, 0.4, 30)
    table = table.assign(weir=index.where(table.index < 22))
    table.loc[[0, 1, 2, 3, 4, 12], "escapement"] = np.nan
    table.loc[[7, 12, 25], "harvest"] = np.nan
    table.loc[[9, 10, 12], ["age3", "age4", "age5"]] = 0
    return table.round(2)


def as_in_jags(model, unit):
    """A fit's draws, under the names and on the scales of `jags_ages.R`."""
    draws = model.posterior_
    found = {"ln_alpha": np.log(draws["alpha"]), "slope": draws["beta"] * unit}
    found |= {name: draws[name] for name in ("rho", "sigma", "maturity_spread")}
    found |= {f"maturity[{k}]": draws[name] for k, name in enumerate(model.params_.filter(like="maturity[").index, 1)}
    found |= {f"log_q_{name}": np.log(draws[f"q[{name}]"]) for name in model.indices}
    return found | {f"sd_{name}": draws[f"sd[{name}]"] for name, cv in model.indices.items() if cv is None}
