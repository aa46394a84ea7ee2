"""Simulated tables with no threshold, whose errors are dependent as real series' are.

Each function takes a generator, and gives a model, X and y.
"""

from functools import partial

import numpy as np
import pandas as pd

from survest import ThresholdGAM


def red_noise(rng, rho, *shape):
    """AR(1) along the first axis, with variance 1."""
    errors = rng.normal(size=shape)
    for t in range(1, len(errors)):
        errors[t] = rho * errors[t - 1] + np.sqrt(1 - rho**2) * errors[t]
    return errors


def panel(rng, n_years, n_stocks):
    """Rows in order of year, and then of stock."""
    years = np.repeat(1970 + np.arange(n_years), n_stocks)
    stocks = np.tile([f"s{k}" for k in range(n_stocks)], n_years)
    return pd.DataFrame({"x": rng.normal(size=len(years)), "year": years, "stock": stocks})


def _model(threshold, **options):
    return ThresholdGAM(density="x", smooth=(), threshold=threshold, **options)


def break_in_time(rng, rho):
    X = panel(rng, 45, 1)
    return _model("year"), X, -0.3 * X["x"] + 0.5 * red_noise(rng, rho, 45)


def pooled_break_in_time(rng, n_stocks=8):
    X = panel(rng, 40, n_stocks)
    y = -0.3 * X["x"] + 0.5 * red_noise(rng, 0.5, 40).repeat(n_stocks) + rng.normal(0, 0.5, len(X))
    return _model("year"), X, y


def trait_of_the_stock(rng, n_stocks=20):
    X = panel(rng, 15, n_stocks).assign(latitude=np.tile(rng.uniform(45, 60, n_stocks), 15))
    y = -0.3 * X["x"] + np.tile(rng.normal(0, 0.5, n_stocks), 15) + rng.normal(0, 0.5, len(X))
    return _model("latitude"), X, y


# The next three break the assumptions of the test's own model of the errors.
def smoothed_by_an_assessment(rng):
    """The errors are a running mean of three years, and density drifts."""
    X = panel(rng, 45, 1).assign(x=red_noise(rng, 0.8, 45))
    return _model("year"), X, -0.3 * X["x"] + np.convolve(rng.normal(size=47), np.ones(3) / 3, "valid")


def wilder_at_low_density(rng):
    """Red, heavy-tailed errors whose SD halves with each two SDs of density, as Minto et al. found it to fall."""
    X = panel(rng, 40, 1).assign(x=red_noise(rng, 0.7, 40), sst=red_noise(rng, 0.5, 40), wind=red_noise(rng, 0.3, 40))
    errors = red_noise(rng, 0.4, 40) / np.sqrt(rng.chisquare(5, 40) / 5) * 0.5 ** (X["x"] / 2)
    return _model(["sst", "wind"]), X, -0.3 * X["x"] + 0.2 * X["sst"] + 0.5 * errors


def two_regions(rng):
    """Each region has its own good years, each stock its own level, slope and SD, and the series start at any time."""
    X = panel(rng, 35, 10).assign(x=red_noise(rng, 0.6, 35, 10).ravel(), pdo=red_noise(rng, 0.6, 35).repeat(10))
    own = red_noise(rng, 0.4, 35, 10) * rng.uniform(0.2, 0.8, 10) + rng.normal(0, 0.5, 10)
    errors = own + 0.5 * red_noise(rng, 0.5, 35, 2).repeat(5, axis=1)
    y = np.tile(rng.normal(-0.3, 0.15, 10), 35) * X["x"] + errors.ravel()
    is_kept = X["year"] >= 1970 + np.tile(rng.integers(0, 15, 10), 35)
    return _model("pdo"), X[is_kept], y[is_kept]


def odd_and_even_lines(rng):
    """Two independent series in turn, as pink salmon are."""
    return _model("year"), (X := panel(rng, 44, 1)), -0.3 * X["x"] + 0.5 * red_noise(rng, 0.6, 22, 2).ravel()


def wilder_when_warm(rng):
    """The errors' SD grows by two thirds with each SD of the threshold covariate."""
    X = panel(rng, 45, 1).assign(sst=rng.normal(size=45))
    return _model("sst"), X, -0.3 * X["x"] + 0.5 * np.exp(X["sst"] / 2) * rng.normal(size=45)


NULLS = {
    **{f"A break in time, AR(1) errors of {rho}": partial(break_in_time, rho=rho) for rho in (0.3, 0.5, 0.6)},
    "The same at 0.5, shared by 8 stocks": pooled_break_in_time,
    "A trait of 20 stocks": trait_of_the_stock,
    "Errors smoothed by an assessment": smoothed_by_an_assessment,
    "Errors wilder at low density": wilder_at_low_density,
    "Two regions": two_regions,
    "Odd and even lines": odd_and_even_lines,
    "Errors wilder when it is warm": wilder_when_warm,
}
