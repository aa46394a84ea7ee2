"""The posterior predictive distribution of next year's count, by Monte Carlo over the posterior's draws.

For each draw: true counts come from their priors around the row's counts, the step is taken with a process error of the
long-run SD σ / √(1 - φ²), and the result is counted with error.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from survest._bayes.checks import rank_correlation
from survest._bayes.draws import PREDICTIVE_DRAWS
from survest._core.blocks import row_blocks
from survest._core.stats.autoregression import innovation_sd
from survest._core.types import Array
from survest.stages.fitting import integrals, kalman
from survest.stages.model import layout as at
from survest.stages.model.draws import Draws
from survest.stages.model.observation import observe, recordable_errors, standardised_errors, true_counts
from survest.stages.model.parameters import Model, priors_of
from survest.stages.model.steps import Process

_INTERVAL_DRAWS = 20_000


def log_next(model: Model, draws: Draws, rows: Array, z: Array) -> tuple[Array, Array]:
    """The mean and SD of the log of next year's adults, with the rows' true counts at the two quantiles `z`."""
    step = draws.rates(model.settings, rows)
    pairs = zip(priors_of(model, draws, rows), z, strict=False)
    adults, juveniles = (true_counts(prior.centre, prior.sd, model.settings.observation, own) for prior, own in pairs)
    return np.log(np.maximum(step.step(adults, juveniles), 1e-300)), step.sigma / innovation_sd(step.phi)


def next_counts(model: Model, draws: Draws, rows: Array, z: Array) -> Array:
    """Next year's count from four standard normals. One that error would take below 0 is recorded as 0."""
    mean, sd = log_next(model, draws, rows, z)
    true = np.exp(np.minimum(mean + sd * z[2], 600))
    error = draws.shared[:, [at.ADULTS_SD]] * rows[:, at.NEXT_ERROR]
    return np.maximum(observe(true, error, model.settings.observation, z[3]), 0.0)


def _with_fixed_normals(draws: Draws, count: int, n_normals: int) -> tuple[Draws, Array]:
    """`count` draws, each with standard normals that are fixed, so that a result is always the same."""
    z = np.random.default_rng(0).standard_normal((n_normals, count, 1))
    return draws.take(np.arange(count) % len(draws)), z


def quantiles(model: Model, draws: Draws, rows: Array, levels: list[float]) -> Array:
    """Quantiles of next year's count in the data's units, of shape (rows, levels)."""
    draws, z = _with_fixed_normals(draws, _INTERVAL_DRAWS, 4)
    blocks = (next_counts(model, draws, rows[block], z) for block in row_blocks(len(rows), _INTERVAL_DRAWS))
    return np.vstack([np.quantile(block, levels, axis=0).T for block in blocks]) * model.scaling.unit


def sample(model: Model, draws: Draws, rows: Array, n_samples: int, rng: np.random.Generator) -> Array:
    """Independent draws of each row's next count, in the data's units."""
    out = np.empty((len(rows), n_samples))
    for i, row in enumerate(rows.copy()):
        site, year = row[[at.SITE, at.YEAR]].astype(int)
        own = Draws(draws.shared, draws.sites[:, :, [site]], draws.years[:, [year]])
        row[[at.SITE, at.YEAR]] = 0
        chosen = rng.integers(len(draws), size=n_samples)
        z = rng.standard_normal((4, n_samples, 1))
        out[i] = next_counts(model, own.take(chosen), row[None], z)[:, 0]
    return out * model.scaling.unit


def log_density(model: Model, draws: Draws, rows: Array, y: Array) -> Array:
    """The log density of each row's next count `y`, which is in the data's units."""
    draws, z = _with_fixed_normals(draws, PREDICTIVE_DRAWS, 2)
    unit = model.scaling.unit
    sums = []
    for block in row_blocks(len(rows), integrals.COST * PREDICTIVE_DRAWS):
        mean, sd = map(np.ascontiguousarray, log_next(model, draws, rows[block], z))
        error = draws.shared[:, [at.ADULTS_SD]] * rows[block, at.NEXT_ERROR]
        each = integrals.predictive_densities(y[block] / unit, mean, sd, error, model.settings, unit)
        sums.append(special.logsumexp(each, axis=0))
    return np.concatenate(sums) - np.log(PREDICTIVE_DRAWS)


def one_step_residuals(model: Model, draws: Draws) -> Array:
    """The Kalman filter's standardised innovations at the posterior medians, in the training rows' own order."""
    middle = draws.median()
    process = Process(model.settings, middle.shared[0], middle.sites[0], middle.years[0], model.rows)
    return kalman.innovations(process)[model.places]


def discrepancies(model: Model, states: Array, sd: Array, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
    """The three checks of Figure B.4 for each draw: of the counts, then of replicates."""
    is_counted = ~np.isnan(model.rows[:, at.NEXT])
    counted, multiple = model.rows[is_counted][:, [at.NEXT, at.NEXT_ERROR]].T
    states = states[..., is_counted]
    sd = sd * multiple
    true = states[at.TRUE_NEXT]
    steps = (np.arange(len(counted)) + 0.5) / len(counted)
    misfit = standardised_errors(counted, true, sd, model.settings.observation)
    errors, shocks = rng.standard_normal((2, *true.shape))
    errors = recordable_errors(errors, true, sd, model.settings.observation)
    for residuals, innovations in ((misfit, states[at.INNOVATION]), (errors, shocks)):
        distance = np.abs(special.ndtr(np.sort(innovations, axis=1)) - steps).max(axis=1) + steps[0]
        found = {"chi_squared": np.sum(residuals**2, axis=1), "spearman": rank_correlation(residuals, true)}
        yield {**found, "kolmogorov_smirnov": distance}
