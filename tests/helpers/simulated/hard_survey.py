"""A simulated survey with everything that makes a state-space model hard to sample."""

import numpy as np
import pandas as pd


def hard_survey(seed, n_sites=12, n_years=24):
    """Sites of very different size, counts near 2 with error near 1, many zeros, missing years, and process
    errors from 0.1 to 0.9."""
    rng = np.random.Generator(np.random.PCG64(seed))
    sizes, sigmas = np.geomspace(0.4, 6, n_sites), rng.permutation(np.linspace(0.1, 0.9, n_sites))
    food, rows = rng.standard_normal(n_years), []
    for site, (size, sigma) in enumerate(zip(sizes, sigmas, strict=True)):
        adults, intercept = size, rng.normal(-0.6, 0.3)
        for year in range(n_years):
            juveniles = size * rng.gamma(1.0, 0.9) * (rng.random() < 0.65)
            counts = max(adults + rng.normal(0, 1), 0), max(juveniles + rng.normal(0, 0.5), 0) * (juveniles > 0)
            if rng.random() > 0.12:
                rows.append((f"reef {site}", 1995 + year, *np.round(counts, 1), food[year]))
            survival = 1 / (1 + np.exp(intercept + 0.15 * (adults - 2) - 0.4 * food[year]))
            adults = survival * (adults + 0.8 * juveniles) * rng.lognormal(0, sigma)
    return pd.DataFrame(rows, columns=["site", "year", "adults", "juveniles", "food"])


def sparse_survey(seed=0):
    """24 sites and about 610 steps. Half of the rows have no count of juveniles."""
    table = hard_survey(seed, 24, 33)
    return table.assign(juveniles=table["juveniles"].mask(np.random.default_rng(seed).random(len(table)) < 0.5))
