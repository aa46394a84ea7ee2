"""Simulated tables with two regimes, which may differ in abundance and in survival.

Each function takes a generator, and gives a `ThresholdGAM`, X and y. `slopes` are those within the two regimes.
"""

import numpy as np
import pandas as pd

from survest import ThresholdGAM
from tests.helpers.simulated.dependent_nulls import red_noise


def _model(threshold, sd, **options):
    return ThresholdGAM(density="x", smooth=(), threshold=threshold, density_sd=sd or None, **options)


def _counted(rng, is_warm, within, errors, more_fish, step, slopes, sd):
    start = 6 + more_fish * is_warm + within
    end = start - 1 + step * is_warm + np.where(is_warm, slopes[1], slopes[0]) * within + errors
    counted = start + rng.normal(0, sd, len(start))
    return counted, end - counted


def cohorts(rng, more_fish=1.0, step=-1.0, slopes=(0.0, 0.0), sd=0.0, n=60, spreads=(0.5, 0.5)):
    """Separate cohorts. Within a regime, log abundance has an SD of 0.5, and survival one of 0.2."""
    sst = rng.uniform(-2, 2, n)
    within = rng.normal(0, np.where(sst > 0, spreads[1], spreads[0]))
    x, y = _counted(rng, sst > 0, within, rng.normal(0, 0.2, n), more_fish, step, slopes, sd)
    return _model("sst", sd), pd.DataFrame({"x": x, "sst": sst}), y


def two_covariates(rng, more_fish=1.0, step=-1.0, slopes=(0.0, 0.0), sd=0.0, n=40):
    sst, wind = rng.normal(size=(2, n))
    x, y = _counted(rng, sst + wind > 0, rng.normal(0, 0.5, n), rng.normal(0, 0.2, n), more_fish, step, slopes, sd)
    return _model(["sst", "wind"], sd), pd.DataFrame({"x": x, "sst": sst, "wind": wind}), y


# The rest break the test's own assumptions, as real series do.
def shift_in_time(rng, more_fish=1.0, step=-1.0, slopes=(0.0, 0.0), sd=0.0, n=60):
    """The regime shifts half way. Abundance and survival are both AR(1), at 0.5."""
    years = 1960 + np.arange(n)
    x, y = _counted(
        rng,
        years >= 1960 + n // 2,
        0.5 * red_noise(rng, 0.5, n),
        0.2 * red_noise(rng, 0.5, n),
        more_fish,
        step,
        slopes,
        sd,
    )
    return _model("year", sd), pd.DataFrame({"x": x, "year": years}), y


def skewed_and_unequal(rng, more_fish=1.0, step=-1.0, slopes=(0.0, 0.0), sd=0.0, n=60):
    """Abundance is skewed, and survival's heavy-tailed errors are three times as wide when it is warm."""
    sst = 1.2 * red_noise(rng, 0.5, n)
    errors = np.where(sst > 0, 0.3, 0.1) * rng.standard_t(5, n) / np.sqrt(5 / 3)
    x, y = _counted(rng, sst > 0, 0.5 * (2 - rng.gamma(4, 0.5, n)), errors, more_fish, step, slopes, sd)
    return _model("sst", sd), pd.DataFrame({"x": x, "sst": sst, "year": 1960 + np.arange(n)}), y


def several_stocks(rng, slopes=(0.0, 0.0), sd=0.0):
    """Six stocks of 25 years. The bigger ones survive worse, and each feels the regime to its own degree."""
    X = pd.DataFrame({"year": np.tile(1980 + np.arange(25), 6), "stock": np.repeat(list("abcdef"), 25)})
    X["sst"] = np.tile(rng.uniform(-2, 2, 25), 6)
    size, felt = rng.normal(size=6).repeat(25), rng.uniform(0, 2, 6).repeat(25)
    x, y = _counted(
        rng, X["sst"].to_numpy() > 0, rng.normal(0, 0.5, 150), rng.normal(-0.4 * size, 0.2), felt, -felt, slopes, sd
    )
    return _model("sst", sd, random=["stock"]), X.assign(x=x + size), y


def _other_regimes(rng, regime_of, slopes=(0.0, 0.0), sd=0.0):
    sst = rng.uniform(-2, 2, 50)
    shift = regime_of(sst)
    x, y = _counted(
        rng, np.ones(50, dtype=bool), rng.normal(0, 0.5, 50), rng.normal(0, 0.2, 50), shift, -shift, slopes, sd
    )
    return _model("sst", sd), pd.DataFrame({"x": x, "sst": sst}), y


def rare_regime(rng, **options):
    """Seven years in fifty are warm, which is below the model's `min_fraction`."""
    return _other_regimes(rng, lambda sst: 1.0 * (sst > np.sort(sst)[-8]), **options)


def three_regimes(rng, **options):
    return _other_regimes(rng, lambda sst: 1.0 * (sst > -0.7) + (sst > 0.7), **options)


def noisy_covariate(rng, **options):
    """The covariate's error is a third of its SD, so about one year in twelve is on the wrong side of the line."""
    return _other_regimes(rng, lambda sst: 1.0 * (sst + rng.normal(0, 0.4, len(sst)) > 0), **options)


def irrelevant_climate(rng, make):
    """One of `counted`'s tables, with a threshold in two red covariates that have nothing to do with it."""
    X, y = make(rng)
    X = X.assign(sst=red_noise(rng, 0.5, len(X)), wind=red_noise(rng, 0.5, len(X)))
    return ThresholdGAM(density="x", smooth=["sst", "wind"], threshold=["sst", "wind"], density_sd="sd"), X, y


def one_population(rng, step=-0.3, slopes=(0.0, 0.0), sd=0.0, n=50, threshold="sst"):
    """A random walk, whose drift differs between warm years and cold, or between the early years and the late."""
    X = pd.DataFrame({"sst": red_noise(rng, 0.5, n), "year": 1960 + np.arange(n)})
    is_warm = (X[threshold] > X[threshold].median()).to_numpy()
    true = np.zeros(n + 1)
    for t in range(n):
        true[t + 1] = (1 + slopes[int(is_warm[t])]) * true[t] + step * (is_warm[t] - 0.5) + rng.normal(0, 0.2)
    counted = 7 + true + rng.normal(0, sd, n + 1)
    return _model(threshold, sd), X.assign(x=counted[:-1]), np.diff(counted)
