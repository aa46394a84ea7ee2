"""What the posterior says of new rows.

`draws` is a dict of the globals (`shared`), the tables of `sites` and the effects of `years`, with draws in
the first axis. Each of the last two ends with one more site or year, drawn from their distribution, which
stands for any that the fit never saw.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from survest._bayes.estimator import PREDICTIVE_DRAWS, rank_correlation
from survest._core.estimator import row_blocks
from survest._core.types import Array, State
from survest.stages import integrals
from survest.stages import layout as at

_INTERVAL_DRAWS = 20_000


class Rates(NamedTuple):
    """Everything in a step but its counts, for each draw and each row."""

    is_shepherd: bool
    offset: Array
    by_adults: Array
    by_juveniles: Array
    baseline: Array
    g: Array
    sigma: Array
    phi: Array

    def survival(self, adults: Array, juveniles: Array) -> Array:
        """Equation 5 or 6b."""
        if self.is_shepherd:
            adults = np.log(np.maximum(adults, 1e-300))
            juveniles = np.log(np.maximum(juveniles, 1e-300))
        odds = np.exp(np.minimum(self.offset + self.by_adults * adults + self.by_juveniles * juveniles, 700))
        return self.baseline / (1 + odds * (1 - self.baseline if self.is_shepherd else 1))

    def for_kernels(self) -> tuple:
        """A plain tuple of contiguous arrays, so that kernels are compiled for one type only."""
        return (self.is_shepherd, *map(np.ascontiguousarray, self[1:]))

    def step(self, adults: Array, juveniles: Array) -> Array:
        """Equation 1 without its error."""
        return self.survival(adults, juveniles) * (adults + self.g * juveniles)


def new_site(shared: Array, sites: Array, is_shepherd: bool, rng: np.random.Generator) -> Array:
    """A site from their distribution for each draw, of shape (draws, 3). It borrows a fitted site's process error."""
    z = rng.standard_normal((2, len(shared)))
    sigma = sites[np.arange(len(shared)), at.SIGMA, rng.integers(sites.shape[2], size=len(shared))]
    baseline = (
        special.expit(shared[:, at.BASELINE_LOGIT] + shared[:, at.BASELINE_SD] * z[1]) if is_shepherd else z[1] ** 0
    )
    return np.column_stack([shared[:, at.INTERCEPT] + shared[:, at.SITE_SD] * z[0], sigma, baseline])


def with_unseen(shared: Array, sites: Array, years: Array, is_shepherd: bool) -> State:
    """`draws`, with the unseen site and year made from fixed random numbers."""
    rng = np.random.default_rng(0)
    sites = np.dstack([sites, new_site(shared, sites, is_shepherd, rng)])
    years = np.column_stack([years, shared[:, at.YEAR_SD] * rng.standard_normal(len(shared))])
    return {"shared": shared.copy(), "sites": sites, "years": years}


def rates(model: State, draws: State, rows: Array) -> Rates:
    """Arrays that broadcast to (draws, rows)."""
    shared = draws["shared"]
    settings = model["settings"]
    sites = draws["sites"][:, :, rows[:, at.SITE].astype(int)]
    by_adults = shared[:, [at.BY_ADULTS]] / settings[at.ADULTS_SPREAD]
    by_juveniles = shared[:, [at.BY_JUVENILES]] / settings[at.JUVENILES_SPREAD]
    offset = sites[:, at.SITE_INTERCEPT] + draws["years"][:, rows[:, at.YEAR].astype(int)]
    offset += shared[:, at.BY_COVARIATES :] @ rows[:, at.COVARIATES :].T
    offset -= by_adults * settings[at.ADULTS_CENTRE] + by_juveniles * settings[at.JUVENILES_CENTRE]
    process = shared[:, [at.G]], sites[:, at.SIGMA], shared[:, [at.PHI]]
    return Rates(model["is_shepherd"], offset, by_adults, by_juveniles, sites[:, at.BASELINE], *process)


def true_counts(counts: Array, sd: Array, is_lognormal: bool, z: Array) -> Array:
    """Equations 3 and 4, at the quantile of the standard normal `z`."""
    if is_lognormal:
        return counts * np.exp(sd * z)
    above = special.ndtr(counts / np.maximum(sd, 1e-100)) * special.ndtr(-z)
    return np.maximum(counts - sd * special.ndtri(above), 0.0)


def log_next(model: State, draws: State, rows: Array, z: Array) -> tuple[Array, Array]:
    """The mean and SD of the log of next year's adults, with the rows' true counts at the two quantiles `z`."""
    step = rates(model, draws, rows)
    shared = draws["shared"]
    adults = true_counts(rows[:, at.ADULTS], shared[:, [at.ADULTS_SD]], model["is_lognormal"], z[0])
    juveniles = true_counts(rows[:, at.JUVENILES], shared[:, [at.JUVENILES_SD]], model["is_lognormal"], z[1])
    return np.log(np.maximum(step.step(adults, juveniles), 1e-300)), step.sigma / np.sqrt(1 - step.phi**2)


def observe(true: Array, sd: Array, is_lognormal: bool, z: Array) -> Array:
    """A count of `true` adults."""
    return true * np.exp(sd * z) if is_lognormal else true + sd * z


def next_counts(model: State, draws: State, rows: Array, z: Array) -> Array:
    """Next year's count from four standard normals. One that error would take below 0 is recorded as 0."""
    mean, sd = log_next(model, draws, rows, z)
    true = np.exp(np.minimum(mean + sd * z[2], 600))
    return np.maximum(observe(true, draws["shared"][:, [at.ADULTS_SD]], model["is_lognormal"], z[3]), 0.0)


def taken(draws: State, chosen: Array) -> State:
    """Some of the draws."""
    return {name: values[chosen] for name, values in draws.items()}


def _with_fixed_normals(draws: State, count: int, n_normals: int) -> tuple[State, Array]:
    """`count` draws, each with standard normals that are fixed, so that a result is always the same."""
    z = np.random.default_rng(0).standard_normal((n_normals, count, 1))
    return taken(draws, np.arange(count) % len(draws["shared"])), z


def quantiles(model: State, draws: State, rows: Array, levels: list[float]) -> Array:
    """Quantiles of next year's count in the data's units, of shape (rows, levels)."""
    draws, z = _with_fixed_normals(draws, _INTERVAL_DRAWS, 4)
    blocks = (next_counts(model, draws, rows[block], z) for block in row_blocks(len(rows), _INTERVAL_DRAWS))
    return np.vstack([np.quantile(block, levels, axis=0).T for block in blocks]) * model["unit"]


def sample(model: State, draws: State, rows: Array, n_samples: int, rng: np.random.Generator) -> Array:
    """Independent draws of each row's next count, in the data's units."""
    out = np.empty((len(rows), n_samples))
    for i, row in enumerate(rows.copy()):
        site, year = row[[at.SITE, at.YEAR]].astype(int)
        own = {**draws, "sites": draws["sites"][:, :, [site]], "years": draws["years"][:, [year]]}
        row[[at.SITE, at.YEAR]] = 0
        chosen = rng.integers(len(draws["shared"]), size=n_samples)
        z = rng.standard_normal((4, n_samples, 1))
        out[i] = next_counts(model, taken(own, chosen), row[None], z)[:, 0]
    return out * model["unit"]


def log_density(model: State, draws: State, rows: Array, y: Array) -> Array:
    """The log density of each row's next count `y`, which is in the data's units."""
    draws, z = _with_fixed_normals(draws, PREDICTIVE_DRAWS, 2)
    error = draws["shared"][:, at.ADULTS_SD].copy()
    unit = model["unit"]
    sums = []
    for block in row_blocks(len(rows), PREDICTIVE_DRAWS):
        mean, sd = map(np.ascontiguousarray, log_next(model, draws, rows[block], z))
        each = integrals.predictive_densities(y[block] / unit, mean, sd, error, model["settings"], unit)
        sums.append(special.logsumexp(each, axis=0))
    return np.concatenate(sums) - np.log(PREDICTIVE_DRAWS)


def discrepancies(
    model: State, counted: Array, states: Array, sd: Array, rng: np.random.Generator
) -> Iterator[dict[str, Array]]:
    """The three checks of Figure B.4 for each draw: of the counts, then of replicates."""
    true = states[at.TRUE_NEXT]
    steps = (np.arange(len(counted)) + 0.5) / len(counted)
    misfit = (np.log(counted / true) if model["is_lognormal"] else counted - true) / sd
    errors, shocks = rng.standard_normal((2, *true.shape))
    errors = errors if model["is_lognormal"] else np.maximum(errors, -true / sd)  # no count is below 0
    for residuals, innovations in ((misfit, states[at.INNOVATION]), (errors, shocks)):
        distance = np.abs(special.ndtr(np.sort(innovations, axis=1)) - steps).max(axis=1) + steps[0]
        found = {"chi_squared": np.sum(residuals**2, axis=1), "spearman": rank_correlation(residuals, true)}
        yield {**found, "kolmogorov_smirnov": distance}
