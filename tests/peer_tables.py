"""Simulated tables with the columns that the peers' scripts read, so that comparisons with them run anywhere."""

import numpy as np

from survest import datasets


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
