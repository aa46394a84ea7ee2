"""Simulated tables whose abundances were counted with error. Each function takes a generator, and gives X and y."""

import numpy as np
import pandas as pd

from tests.helpers.simulated.dependent_nulls import red_noise


def cohorts(rng, sd, slope=0.0, n=35, rho=0.0, noise=0.5):
    """Separate cohorts, whose true log abundance has an SD of 0.8. With `rho`, it and the errors are AR(1)."""
    true = 0.8 * red_noise(rng, rho, n)
    end = true - 1 + slope * true + noise * red_noise(rng, rho, n)
    counted = true + sd * rng.normal(size=n)
    return pd.DataFrame({"x": counted + 7, "sd": sd, "year": 1980 + np.arange(n)}), end - counted


def walk(rng, sd, slope=0.0, n=35, drift=0.0, rho=0.0):
    """One population, whose steps have an SD of 0.25."""
    true = np.zeros(n + 1)
    for t, error in enumerate(red_noise(rng, rho, n)):
        true[t + 1] = (1 + slope) * true[t] + drift + 0.25 * error
    counted = 7 + true + sd * rng.normal(size=n + 1)
    return pd.DataFrame({"x": counted[:-1], "sd": sd, "year": 1980 + np.arange(n)}), np.diff(counted)


def improved_survey(rng):
    """The error falls from 0.6 to 0.1 half way."""
    return cohorts(rng, np.repeat([0.6, 0.1], 20), n=40)


def skewed_cohorts(rng, sd):
    """Abundance is skewed, the observation errors have heavy tails, and survival is wilder at low density."""
    true = 0.8 * (2 - rng.gamma(4, 0.5, 35))
    counted = true + sd * rng.standard_t(5, 35) / np.sqrt(5 / 3)
    end = true - 1 + 0.5 * np.exp(-true / 3) * rng.normal(size=35)
    return pd.DataFrame({"x": counted + 7, "sd": sd}), end - counted


def small_runs_counted_worse(rng, n=40):
    """A Ricker stock of constant variance. A count of N has an error of 0.25 (N / 1000)^-0.5. y is the recruits."""
    spawners = 1000 * np.exp(rng.normal(0, 0.8, n))
    recruits = 3 * spawners * np.exp(-3e-4 * spawners + 0.5 * rng.normal(size=n))
    sds = np.minimum(0.25 * (np.array([spawners, recruits]) / 1000) ** -0.5, 2)
    counted = np.array([spawners, recruits]) * np.exp(sds * rng.normal(size=(2, n)))
    return pd.DataFrame({"spawners": counted[0], "spawners_sd": sds[0], "recruits_sd": sds[1]}), counted[1]


def fished_stock(rng, sd, n=40, alpha=4.0, beta=1e-3):
    """A Ricker stock in a closed loop, with broods that return after four years and harvest rates from 0.1 to 0.8."""
    spawners = np.full(n + 24, 700.0)
    recruits = np.empty(n + 20)
    for t in range(n + 20):
        recruits[t] = alpha * spawners[t] * np.exp(-beta * spawners[t] + 0.6 * rng.normal())
        spawners[t + 4] = recruits[t] * rng.uniform(0.2, 0.9)
    counted = spawners[20 : n + 20] * np.exp(sd * rng.normal(size=n))
    return pd.DataFrame({"spawners": counted, "spawners_sd": sd, "year": 1980 + np.arange(n)}), recruits[20:]


def harvested(rng, sd=0.3, low=0.3, high=0.7):
    """A random walk that is counted exactly, and loses a changing share to a fishery between its end and next start."""
    growth = -np.log(1 - (low + high) / 2) + rng.normal(0, sd, 40)
    starts = 8 + np.append(0, np.cumsum(growth + np.log(1 - rng.uniform(low, high, 40)))[:-1])
    return pd.DataFrame({"year": 1980 + np.arange(40), "x": starts, "sd": 0.0}), pd.Series(growth)


def walk_with_gaps(rng, sd=0.2):
    """Three rows in ten are lost."""
    X, y = walk(rng, sd=sd)
    kept = np.sort(rng.choice(len(y), int(0.7 * len(y)), replace=False))
    return X.iloc[kept], y[kept]


def wider_later(rng, sd=0.4):
    """Survival never changes, but abundance starts to vary four times as much."""
    years = 1980 + np.arange(50)
    errors = rng.normal(0, sd, 50)
    counts = 8 + np.where(years > 2004, 1.25, 0.3) * rng.standard_normal(50) + errors
    return pd.DataFrame({"year": years, "x": counts, "sd": sd}), pd.Series(rng.normal(-2, 0.3, 50) - errors)


def declining(rng, sd=0.4):
    """A stock of constant productivity, whose spawners fall to a twelfth."""
    true = np.exp(np.linspace(8, 5.5, 50) + rng.normal(0, 0.15, 50))
    X = pd.DataFrame({"year": 1970 + np.arange(50), "spawners": true * rng.lognormal(0, sd, 50), "spawners_sd": sd})
    return X, pd.Series(true * np.exp(1.5 - true / 1000 + rng.normal(0, 0.3, 50)))


def long_lived(rng, sd=0.1, rho=0.5, adult_survival=0.7, slope=0.0, n=50):
    """A stock whose recruits join the adults at three to five years, and whose good years come in runs."""
    errors = np.zeros(n + 20)
    adults, recruits = np.ones(n + 20), np.ones(n + 20)
    for t in range(5, n + 20):
        errors[t] = rho * errors[t - 1] + np.sqrt(1 - rho**2) * rng.normal(0, 0.9)
        joining = recruits[t - 5 : t - 2] @ [0.3, 0.5, 0.2]
        adults[t] = (adult_survival * adults[t - 1] + (1 - adult_survival) * joining) * np.exp(rng.normal(0, 0.1))
        recruits[t] = 0.8 * adults[t] ** (1 + slope) * np.exp(errors[t])
    x = np.log(adults[20:]) + rng.normal(0, sd, n)
    return pd.DataFrame({"year": 1970 + np.arange(n), "x": x + 5, "sd": sd}), np.log(recruits[20:]) - x


def several_walks(rng, n_stocks=20, n=5):
    """Each stock is its own random walk, counted exactly."""
    parts = [walk(rng, 0.0, n=n) for _ in range(n_stocks)]
    tables = [X.assign(x=X["x"] + rng.normal(), stock=f"stock {k}") for k, (X, _) in enumerate(parts)]
    return pd.concat(tables, ignore_index=True), np.concatenate([y for _, y in parts])


def newest_first(rng):
    """A harvested walk, in a table that has no years."""
    X, y = harvested(rng, sd=0.5, high=0.6)
    return X.drop(columns="year")[::-1], y[::-1]


def uneven_surveys(rng, intervals=(4,) * 10 + (1,) * 25):
    """A walk that grows by 3% a year. Each row runs from one survey to the next."""
    years = np.cumsum([0, *intervals])
    counts = 7 + np.cumsum(rng.normal(0.03, 0.1, years[-1] + 1))[years]
    return pd.DataFrame({"year": 1950 + years[:-1], "x": counts[:-1], "sd": 0.0}), np.diff(counts)


def overlapping(rng, span=2):
    """A walk that is counted yearly. Each row's survival is over `span` years."""
    counts = 7 + np.cumsum(rng.normal(0, 0.25, 40 + span))
    return pd.DataFrame({"year": 1980 + np.arange(40), "x": counts[:40], "sd": 0.0}), counts[span:] - counts[:40]


def several_ages(rng, n=40):
    """Salmon that return at three to six years, of which a fishery takes 20 to 70%."""
    spawners = np.exp(rng.normal(9, 0.3, n + 10))
    survival = rng.normal(0.55, 0.4, n + 10)
    for t in range(6, n + 10):
        returns = (spawners * np.exp(survival))[t - 6 : t - 2] @ [0.15, 0.35, 0.35, 0.15]
        spawners[t] = returns * rng.uniform(0.3, 0.8)
    return pd.DataFrame({"year": 1970 + np.arange(n), "x": np.log(spawners[10:]), "sd": 0.0}), survival[10:]


def growth_that_stops(rng):
    """A walk that grows by 10% a year for 20 years, and then no more, for a reason other than density."""
    steps = rng.normal(np.repeat([0.1, 0.0], 20), 0.15)
    return pd.DataFrame({"year": 1980 + np.arange(40), "x": 7 + np.cumsum(steps) - steps, "sd": 0.0}), steps
