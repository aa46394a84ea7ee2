"""Simulated tables with the columns that the peers' scripts read, so that comparisons with them run anywhere."""

import numpy as np
import pandas as pd
from scipy import signal, special

from survest import datasets
from survest.stages import make_transitions


def threshold():
    X, y = datasets.make_threshold_survival(32, random_state=5)
    return X.set_axis(["x", "e1", "e2"], axis=1), y.rename("y")


def stocks():
    X, y = datasets.make_stock_recruit(25, n_stocks=30, random_state=5)
    return X.assign(recruits=y)


def smolts():
    X, y = datasets.make_smolt_survival(100, random_state=5)
    return X.assign(survival=y, wild=X.index % 2, velocity=np.cos(X.index**2))


def stages():
    surveys = datasets.make_stage_counts(adults_sd=1.06, juveniles_sd=0.74, as_surveys=True, random_state=5)
    return surveys.rename(columns={"food": "prey"}).assign(habitat=np.cos(surveys.index**2))


def pooled(n_stocks=8, n_years=20, seed=5, effect=1.0, is_additive=False):
    """Stocks that share their years, with a few years missing and a response of each family.

    With `is_additive` there is no interaction, and no effect of the year.
    """
    rng = np.random.Generator(np.random.PCG64(seed))
    stock, year = np.indices((n_stocks, n_years)).reshape(2, -1)
    x, e1, e2, errors, effort = rng.standard_normal((5, len(stock)))
    for row in np.flatnonzero(year):
        errors[row] = 0.5 * errors[row - 1] + np.sqrt(0.75) * errors[row]
    eta = (
        -0.4 * x - 0.15 * x**2 + np.sin(e1) * (0.5 + 0.2 * x * (not is_additive)) + effect * (e2 > 0) * (0.5 + 0.4 * x)
    )
    groups = rng.normal(0, 0.5, n_stocks)[stock] + rng.normal(0, 0.3, n_years)[year] * (not is_additive)
    trials = rng.integers(5, 40, len(stock))
    table = pd.DataFrame({"x": x, "e1": e1, "e2": e2, "year": 1980 + year, "trials": trials, "effort": 1 + effort / 3})
    table = table.assign(
        stock=[f"stock {k}" for k in stock],
        kind=rng.choice(["chum", "pink", "sockeye"], len(stock)),
        w=rng.uniform(0.5, 3, len(stock)),
        y=eta + groups + 0.5 * errors,
        share=rng.binomial(trials, special.expit(eta + groups)) / trials,
        count=rng.poisson(np.exp(eta + table["effort"]) * rng.gamma(4, 1 / 4, len(stock))),
    )
    table["amount"] = np.exp(table["y"])
    return table[rng.random(len(table)) > 0.05].reset_index(drop=True)


def pooled_salmon(salmon):
    """The same columns for the Gulf of Alaska's chum and sockeye. Its counts and shares are made from real survival."""
    rows = salmon.query("region == 'GOA' and species != 'Pink'").dropna().reset_index(drop=True)
    spawners = np.log(rows["spawners"])
    x = spawners - spawners.groupby(rows["stock"]).transform("mean")
    y = np.log(rows["recruits"]) - spawners
    table = rows[["stock", "year"]].assign(x=x, e1=rows["pdo"], e2=rows["sst"], kind=rows["species"], y=y)
    table = table.assign(
        w=1 + rows["year"] % 3, effort=x / 2, trials=20, share=np.round(20 * special.expit(y - 1)) / 20
    )
    return table.assign(count=np.round(np.exp(y + x / 2)).astype(int), amount=np.exp(y))


def gulf_of_alaska(salmon, region="region == 'GOA'"):
    """Litzow et al.'s pooled model: log survival, and log spawners about each stock's own mean."""
    rows = salmon.query(region).reset_index(drop=True)
    spawners = np.log(rows["spawners"])
    return rows.assign(
        x=spawners - spawners.groupby(rows["stock"]).transform("mean"), y=np.log(rows["recruits"]) - spawners
    )


def stages_with_gaps():
    """A third of the years were not surveyed. The food is known in all."""
    surveys = stages()
    skipped = (surveys.index % 21 % 20 > 0) & (np.random.Generator(np.random.PCG64(0)).random(len(surveys)) < 0.37)
    surveys.loc[skipped, ["adults", "juveniles"]] = np.nan
    return make_transitions(surveys, site="site", fill_gaps=True)


def two_predators(n=150, seed=5):
    """Terns and pikeminnow, and fifteen years that each have their own mortality in the reach."""
    rng = np.random.Generator(np.random.PCG64(seed))
    X = datasets.make_smolt_survival(n, random_state=seed)[0].assign(
        pikeminnow=rng.uniform(0, 9000, n), year=2000 + np.arange(n) % 15
    )
    rate = 0.03 * np.exp(rng.normal(0, 0.4, 15))[X["year"] - 2000]
    rate += 9 * X["terns"] / (X["smolts"] + 6e4) + 2 * X["pikeminnow"] / (X["smolts"] + 2e5)
    mean = np.exp(-rate * X["travel_time"])
    cv = rng.uniform(0.03, 0.15, n)
    y = rng.beta(60 * mean, 60 * (1 - mean)) * rng.lognormal(-np.log1p(cv**2) / 2, np.sqrt(np.log1p(cv**2)))
    return X.assign(survival=y, survival_se=cv * y)


def feeding_trials(seed=5):
    """Two species, the second of which has twice the α and the same γ, in trials without replacement."""
    prey = np.tile(np.repeat([5, 10, 20, 40, 80, 160], 5), 2)
    X = pd.DataFrame({"prey": prey, "hours": 2.0, "species": np.repeat(["crab", "lobster"], 30)})
    alpha = np.where(X["species"] == "crab", 6.0, 12.0)
    left = 15 * special.lambertw(prey / 15 * np.exp((prey - 2 * alpha) / 15)).real
    return X, np.random.Generator(np.random.PCG64(seed)).binomial(prey, left / prey) / prey


def every_column():
    """Six stocks of 30 years, with each column that the page "Coming from R" names."""
    rng = np.random.default_rng(5)
    table = pd.DataFrame({"stock": np.repeat(list("ABCDEF"), 30), "year": np.tile(np.arange(1990, 2020), 6)})
    n = len(table)
    x, e, z, lon, lat, day, offset = rng.normal(size=(7, n))
    sst = np.tile(rng.normal(size=30), 6)
    errors = signal.lfilter([0.3], [1, -0.5], rng.normal(size=(6, 30))).ravel()
    eta = (
        np.sin(x) * (1 + (sst > 0.2))
        + 0.3 * e**2
        + 0.2 * z
        + 0.3 * x * np.tanh(e)
        + np.repeat(rng.normal(0, 0.4, 6), 30)
    )
    gear = rng.choice(["net", "trawl"], n)
    mean = np.exp(eta / 2 + 1)
    spawners = rng.uniform(0.02, 1, n)  # in millions, since gls fails on large numbers
    shared = np.tile(signal.lfilter([0.3], [1, -0.5], rng.normal(size=30)), 6)
    log_survival = np.repeat(rng.normal(1.5, 0.4, 6), 30) - np.log1p(
        spawners / np.repeat(rng.uniform(0.15, 0.9, 6), 30)
    )
    return table.assign(
        x=x, e=e, z=z, lon=lon, lat=lat, day=day, sst=sst, gear=gear, o=offset / 5, w=rng.uniform(0.5, 2, n),
        y=eta + errors,
        mapped=np.sin(lon + (sst > 0.2)) * np.cos(lat) + np.sin(day) * (1 + (gear == "net")) + errors,
        trials=20,
        share=rng.binomial(20, special.expit(eta / 2)) / 20,
        count=rng.poisson(mean * rng.gamma(3, 1 / 3, n)),
        amount=mean * rng.gamma(3, 1 / 3, n),
        catch=rng.gamma(2 * rng.poisson(np.sqrt(mean)), 0.5),
        S=spawners,
        R=spawners * np.exp(log_survival + shared + errors * np.exp(0.5 - spawners)),
    ).round(6)  # fmt: skip
