"""The survey models that tests and benchmarks share."""

import numpy as np

from survest import AdditiveGAM, ThresholdGAM
from survest.terms import factor, s

MAP = s("lon", "lat")
TERMS = {
    "density": None,
    "smooth": [s("day"), s("depth", k=5), MAP],
    "linear": [factor("year")],
    "family": "tweedie",
    "criterion": "reml",
    "year": "year",
}
SWITCHES = {"geography": MAP, "phenology": s("day")}


def survey_model(kind="geography", **options):
    """The models of `mgcv_spatial.R`."""
    if kind == "none":
        return AdditiveGAM(**TERMS | options)
    return ThresholdGAM(**TERMS | {"threshold": "sst", "switch": [SWITCHES[kind]]} | options)


def red_noise(rng, size, rho):
    values = rng.normal(size=size)
    for t in range(1, size):
        values[t] = rho * values[t - 1] + np.sqrt(1 - rho**2) * values[t]
    return values
