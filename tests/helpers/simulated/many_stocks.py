"""Simulated groups of stocks, with their true curves."""

import numpy as np
import pandas as pd
from scipy.special import lambertw


def _red(rng, rho, shape, heavy=False):
    errors = rng.standard_t(4, shape) / np.sqrt(2) if heavy else rng.standard_normal(shape)
    for t in range(1, len(errors)):
        errors[t] = rho * errors[t - 1] + np.sqrt(1 - rho**2) * errors[t]
    return errors


def group(rng, n_stocks=6, n_years=25, *, is_closed=False, is_odd=False, effect=0.0, missing=0.15):
    """A table with `z` = ln(R/S), and each stock's true ln α and S_MSY.

    With `is_closed`, spawners are the harvested recruits of four years before. With `is_odd`, the errors have heavy
    tails, productivities are skewed, and the stocks feel the year effects unequally.
    """
    shape = n_years + 20, n_stocks
    spread = rng.exponential(1, n_stocks) - 1 if is_odd else rng.standard_normal(n_stocks)
    log_alpha = 1.5 + 0.3 * spread
    beta = np.exp(rng.uniform(-13, -7, n_stocks))
    sd = 0.55 * np.exp(0.2 * rng.standard_normal(n_stocks))
    loading = rng.uniform(0.2, 1.8, n_stocks) if is_odd else 1.0
    sst = rng.normal(0, 1, shape)
    noise = 0.35 * loading * _red(rng, 0.45, (shape[0], 1), is_odd) + effect * sst
    noise += sd * (np.sqrt(0.35) * _red(rng, 0.65, shape) + np.sqrt(0.65) * _red(rng, 0.0, shape, is_odd))
    spawners = 0.65 * np.exp(0.25 * rng.standard_normal(n_stocks) + rng.normal(-0.15, 0.55, shape)) / beta
    rates = rng.uniform(0.2, 0.7, shape)
    for t in range(4, shape[0] if is_closed else 0):
        run = spawners[t - 4] * np.exp(log_alpha - beta * spawners[t - 4] + noise[t - 4])
        spawners[t] = np.clip((1 - rates[t]) * run, 0.005 / beta, 5 / beta)  # strays, and the room in the river
    names = [f"stock {k:03}" for k in range(n_stocks)]
    columns = {"spawners": spawners, "sst": sst, "z": log_alpha - beta * spawners + noise}
    table = pd.DataFrame({name: values[20:].T.ravel() for name, values in columns.items()})
    table = table.assign(stock=np.repeat(names, n_years), year=np.tile(1980 + np.arange(n_years), n_stocks))
    table = table[rng.random(len(table)) >= missing].reset_index(drop=True)
    truth = {"log_alpha": log_alpha, "S_MSY": (1 - lambertw(np.exp(1 - log_alpha)).real) / beta}
    return table.assign(recruits=table["spawners"] * np.exp(table["z"])), pd.DataFrame(truth, names)


def for_the_peer():
    """The table behind tests/expected/recruitment/own_many_stocks.json."""
    return group(np.random.Generator(np.random.PCG64(0)), 24, 40, effect=0.2)[0].drop(columns="recruits")


def with_a_depleted_stock(rng, rho, *, is_closed=False, is_alone=False, n_stocks=8, n_years=30):
    """A group whose errors are AR(1). Its first stock is so far below capacity that it has no density dependence.

    Spawners change slowly, or with `is_closed` are the recruits of four years before, harvested about as hard as they
    can bear. With `is_alone`, only the first stock's errors are autocorrelated.
    """
    shape = n_years + 20, n_stocks
    is_first = np.arange(n_stocks) == 0
    noise = 0.5 * _red(rng, np.where(is_first, rho, rho * (not is_alone)), shape) + 0.25 * _red(rng, 0.3, (shape[0], 1))
    beta = np.where(is_first, 0.0, 1e-3)
    spawners = 700 * np.exp(0.55 * _red(rng, 0.8, shape))
    for t in range(24, shape[0] if is_closed else 0):
        left = np.where(is_first, np.exp(-1.5), 0.45) * np.exp(0.2 * rng.standard_normal(n_stocks))
        spawners[t] = left * spawners[t - 4] * np.exp(1.5 - beta * spawners[t - 4] + noise[t - 4])
    columns = {"spawners": spawners, "z": 1.5 - beta * spawners + noise}
    table = pd.DataFrame({name: values[20:].T.ravel() for name, values in columns.items()})
    names = [f"stock {k:03}" for k in range(n_stocks)]
    return table.assign(stock=np.repeat(names, n_years), year=np.tile(1980 + np.arange(n_years), n_stocks))
