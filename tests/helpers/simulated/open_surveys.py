"""Simulated surveys with constant survival, which break the stage model's assumptions as real ones do.

Each entry of `NULLS` takes a generator, and gives the surveys and the arguments that a user would pass.
"""

from functools import partial

import numpy as np
import pandas as pd

KNOWN = {"adults_sd": 1.0, "juveniles_sd": 0.7}


def steady(rng, young=7.0, errors=(1.0, 0.7), arrivals=0.0, shared=0.0, seen=1.0, n_sites=4, process_sd=0.1, rho=0.0):
    """21 years with a survival of 0.6, and g = 0.8. With errors=None the counts are Poisson.

    `shared` is the share of the juveniles' and the process errors' variance that all sites have in common, `seen` is
    how well juveniles are seen beside adults, and `rho` is the autocorrelation of the juveniles' log.
    """
    z = np.sqrt(shared) * rng.normal(size=(2, 41, 1)) + np.sqrt(1 - shared) * rng.normal(size=(2, 41, n_sites))
    for t in range(1, 41):
        z[0, t] = rho * z[0, t - 1] + np.sqrt(1 - rho**2) * z[0, t]
    juveniles = young * np.exp(0.45 * z[0] - 0.1)
    adults = np.full((41, n_sites), (0.48 * young + arrivals) / 0.4)
    for t in range(40):
        adults[t + 1] = (0.6 * (adults[t] + 0.8 * juveniles[t]) + arrivals) * np.exp(process_sd * z[1, t])
    true = np.array([adults[20:], juveniles[20:]])
    counts = rng.poisson(true) if errors is None else rng.normal(true, np.reshape(errors, (2, 1, 1))).clip(0)
    years, sites = np.indices((21, n_sites)).reshape(2, -1)
    columns = {"adults": counts[0].ravel(), "juveniles": seen * counts[1].ravel()}
    return pd.DataFrame({"site": sites, "year": 2000 + years, **columns})


def _null(options, rng, **truth):
    return steady(rng, **truth), options


def _schools(rng):
    """Negative binomial counts, with a CV of 0.2 beyond Poisson's."""
    surveys = steady(rng, young=30.0, errors=(0, 0))
    stages = ["adults", "juveniles"]
    surveys[stages] = rng.poisson(surveys[stages] * rng.gamma(25, 1 / 25, (len(surveys), 2)))
    return surveys, {}


def _patchy(rng):
    """Poisson counts of fish that are seen with a lognormal error of SD 0.4."""
    surveys = steady(rng, young=12.0, errors=(0, 0))
    stages = ["adults", "juveniles"]
    surveys[stages] = rng.poisson(surveys[stages] * rng.lognormal(-0.08, 0.4, (len(surveys), 2)))
    return surveys, {}


def _visibility(rng):
    """Each year's water lets every site's divers see more, or fewer, of both stages."""
    surveys = steady(rng)
    surveys[["adults", "juveniles"]] *= rng.lognormal(0, 0.1, (21, 1))[surveys["year"] - 2000]
    return surveys, {}


NULLS = {
    "Poisson counts, estimated errors": partial(_null, {}, young=12.0, errors=None),
    "Sites share good years": partial(_null, KNOWN, shared=0.7),
    "Juveniles half as well seen": partial(_null, KNOWN | {"juveniles_sd": 0.35}, seen=0.5),
    "A tenth of the adults are immigrants": partial(_null, KNOWN, arrivals=1.1),
    "Counts with a lognormal error of 0.4 beyond Poisson's": _patchy,
    # The test was not tuned on the next three.
    "One site, with runs of good juvenile years": partial(_null, KNOWN, n_sites=1, rho=0.7),
    "Counts of schools": _schools,
    "Visibility changes from year to year": _visibility,
}
