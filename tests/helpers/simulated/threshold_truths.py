"""Simulated tables for studying threshold inference. Columns are x, e1 and e2."""

import numpy as np

from survest import AdditiveGAM

# Each is (curve below the line, curve above it, additive effect of the environment).
TUNING = {
    "slope": (lambda x: 0 * x, lambda x: -1.2 * x, lambda a, b: 0.3 * b),
    "level": (lambda x: -0.4 * x, lambda x: -1.2 - 0.4 * x, lambda a, b: 0.3 * np.sin(b)),
    "bend": (lambda x: 0.2 * x, lambda x: -0.5 - 0.8 * x - 0.3 * x**2, lambda a, b: 0.2 * b**2),
}
REPORTING = {
    "compensation": (lambda x: -0.2 * x, lambda x: -1 - 1.2 * x, lambda a, b: -0.3 * b),
    "saturating": (lambda x: 0.5 + 0 * x, lambda x: -np.logaddexp(0, 2 * x), lambda a, b: 0.4 * np.tanh(b)),
    "crossing": (lambda x: 0.6 * x, lambda x: -0.9 * x, lambda a, b: 0.15 * b**2 - 0.2 * b),
}
ADDITIVE = {
    "straight": lambda x, a, b: -0.5 * x + 0.4 * a - 0.3 * b,
    "curved": lambda x, a, b: -0.5 * x - 0.2 * x**2 + 0.3 * a**2 + 0.5 * np.sin(b),
    "saturating": lambda x, a, b: -np.logaddexp(0, x) + 0.8 * np.tanh(a) + 0.3 * np.exp(b / 2),
}


def covariates(n, rng, correlation=0.0):
    x, a, b = rng.standard_normal((3, n))
    return np.column_stack([x, a, correlation * a + np.sqrt(1 - correlation**2) * b])


def threshold_table(truth, n, noise, rng, n_test=0):
    """X, y, the true sides, and test rows with their true means. The true split is admissible."""
    below, above, environment = truth
    while True:
        X = covariates(n + n_test, rng, rng.uniform(-0.5, 0.5))
        angle = rng.uniform(0, 2 * np.pi)
        side = X[:, 1] * np.cos(angle) + X[:, 2] * np.sin(angle) > rng.uniform(-0.4, 0.4)
        if 0.2 <= side[:n].mean() <= 0.8:
            break
    mean = np.where(side, above(X[:, 0]), below(X[:, 0])) + environment(X[:, 1], X[:, 2])
    return X[:n], mean[:n] + noise * rng.standard_normal(n), side[:n], X[n:], mean[n:]


def additive_table(truth, n, noise, rng, rho=0.0):
    """With `rho`, the errors and the covariates are all AR(1), which is what misleads a test."""
    draws = np.column_stack([covariates(n, rng, rng.uniform(-0.5, 0.5)), rng.standard_normal(n)])
    for t in range(1, n):
        draws[t] = rho * draws[t - 1] + np.sqrt(1 - rho**2) * draws[t]
    return draws[:, :3], truth(*draws[:, :3].T) + noise * draws[:, 3]


def shared_years_table(n_years, n_stocks, effect, rng):
    """X, y and the years of stocks that share a covariate, and over a third of their errors' variance."""
    year = np.tile(np.arange(n_years), n_stocks)
    x, e = rng.normal(size=len(year)), rng.normal(size=n_years)[year]
    errors = 0.6 * rng.normal(size=n_years)[year] + 0.8 * rng.normal(size=len(year))
    return np.column_stack([x, e]), -0.5 * x - effect * (1 + x) * (e > 0) + errors, year


def holds_split(lines, E, side):
    sides = lines["r"].to_numpy() < E @ lines[["a1", "a2"]].to_numpy().T
    return bool(((sides == side[:, None]).all(0) | (sides != side[:, None]).all(0)).any())


def additive_coverage(n, n_runs, rng, **options):
    """For each run, how often an AdditiveGAM's 95% prediction intervals hold new rows of a straight truth."""
    covered = []
    for _ in range(n_runs):
        X, y = additive_table(ADDITIVE["straight"], n + 50, 0.5, rng)
        low, high = AdditiveGAM(**options).fit(X[:n], y[:n]).predict_interval(X[n:]).T
        covered.append(np.mean((low < y[n:]) & (y[n:] < high)))
    return np.array(covered)
