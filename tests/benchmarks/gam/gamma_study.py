"""The gamma family's false alarms and coverage, on simulated errors of other shapes and on real stocks.

Usage: python -m tests.benchmarks.gam.gamma_study [tables]
"""

from tests.benchmarks import timing  # noqa: F401  # isort: skip

import sys

import numpy as np
import pandas as pd

from survest import AdditiveGAM, ThresholdGAM
from tests.helpers import support
from tests.helpers.simulated.dependent_nulls import NULLS

N_TABLES = int(sys.argv[1]) if sys.argv[1:] else 400
ERRORS = {
    "gamma, CV 0.5": lambda rng, size: rng.gamma(4, 1 / 4, size),
    "gamma, CV 1.4": lambda rng, size: rng.gamma(0.5, 2, size),
    "lognormal, SD 1": lambda rng, size: rng.lognormal(-0.5, 1, size),
}


def independent(errors, seed, n_rows=30):
    """A false alarm; and the shares of new amounts, and of their means, that the intervals hold."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows + 10, 2)), columns=["x", "e"])
    mean = np.exp(-0.4 * X["x"] - 0.1 * X["x"] ** 2)
    y = mean * errors(rng, len(X))
    options = {"density": "x", "smooth": (), "family": "gamma"}
    model = ThresholdGAM(**options, threshold="e").fit(X[:n_rows], y[:n_rows])
    found = [model.threshold_test(99, rng).pvalue <= 0.05]
    for fitted in (AdditiveGAM(**options).fit(X[:n_rows], y[:n_rows]), model):
        for kind, truth in (("prediction", y), ("mean", mean)):
            found.append(truth[n_rows:].between(*fitted.predict_interval(X[n_rows:], kind=kind).T).mean())
    return found


def dependent(null, seed):
    rng = np.random.default_rng(seed)
    model, X, y = null(rng)
    return model.set_params(family="gamma").fit(X, np.exp(y)).threshold_test(99, rng).pvalue <= 0.05


print("False alarms; coverage of new amounts and of means, by an additive and by a threshold model")
for name, errors in ERRORS.items():
    print(name, np.mean([independent(errors, seed) for seed in range(N_TABLES)], axis=0).round(3), flush=True)
for name, null in NULLS.items():
    print(name, np.mean([dependent(null, seed) for seed in range(N_TABLES)]), flush=True)
inside = []
for _, rows in support.read_table("pacific_salmon").dropna().groupby("stock"):
    X, y = rows.assign(x=np.log(rows["spawners"])), rows["recruits"]
    model = ThresholdGAM(density="x", smooth=(), threshold="sst", offset="x", family="gamma")
    for is_held in np.arange(len(X)) % 5 == np.arange(5)[:, None]:
        inside.extend(y[is_held].between(*model.fit(X[~is_held], y[~is_held]).predict_interval(X[is_held]).T))
print(f"Salmon recruits, held out of a threshold model: {np.mean(inside):.3f} of {len(inside)} are covered")
