"""The stage model's parameters: their priors (Table B.1), their starting values and their names."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats

from survest._bayes import priors
from survest._bayes.target import Whitening
from survest._core.saving.storage import record
from survest._core.types import Array
from survest.stages.model import layout as at
from survest.stages.model.draws import Draws, new_site
from survest.stages.model.observation import Prior, log_jacobian, log_mass_above_zero, pooled_prior
from survest.stages.model.scaling import Scaling, Transitions
from survest.stages.model.specification import Specification

SPIKE = 0.05
SLAB = 5.0
USUAL_CV = 0.2  # of a count
_UNIFORM = {
    "intercept": (-5, 5),
    "site_sd": (0, 5),
    "g": (0, 1),
    "phi": (-0.9, 0.9),
    "year_sd": (0, 5),
    "baseline_sd": (0, 1.5),
    "sigma": (0, 100),
}
_RANGES = {"phi": (-1, 1), "sigma": (0, np.inf)}
_MOST_MIXED_SITES = 8
# Even a count that is four errors above 0 may be of no fish, once a site's process error is far out in its tail.
_CLEAR_OF_ZERO = 0.035
_HALF_STRETCH = 0.025
_STARTS = {
    "site_sd": 0.3,
    "g": 0.5,
    "adults_sd": 0.1,
    "juveniles_sd": 0.1,
    "year_sd": 0.3,
    "baseline_logit": 1.5,
    "baseline_sd": 0.5,
}


@record("stages.model")
class Model:
    """The posterior of one table, ready for the kernels."""

    scaling: Scaling
    rows: Array
    places: Array  # each training row's place among `rows`
    priors: Array  # a row for each estimated global, and a last one for the process errors
    fixed: Array  # the values of the other globals
    settings: at.Settings


def make_model(spec: Specification, transitions: Transitions, largest_g: float = 1.0) -> Model:
    """Add the priors and the constants to scaled transitions."""
    scaling = transitions.scaling
    fixed = np.zeros(len(spec.global_names))
    fixed[at.ADULTS_SD] = spec.adults_sd or 0.0
    fixed[at.JUVENILES_SD] = spec.juveniles_sd or 0.0
    fixed /= _units(spec, scaling)
    table = _prior_table(spec, scaling, transitions.rows, largest_g)
    return Model(
        scaling, transitions.rows, transitions.places, table, fixed, _settings(spec, scaling, transitions.rows, fixed)
    )


def with_counts(spec: Specification, model: Model, scaling: Scaling, rows: Array) -> Model:
    """The same model, priors and coordinates for other counts of the same rows."""
    settings = _settings(spec, scaling, rows, model.fixed)._replace(
        site_se=model.settings.site_se, year_se=model.settings.year_se
    )
    return replace(model, scaling=scaling, rows=rows, settings=settings)


def _units(spec: Specification, scaling: Scaling) -> Array:
    """What each global parameter is multiplied by to be reported."""
    factors = np.ones(len(spec.global_names))
    factors[[at.ADULTS_SD, at.JUVENILES_SD]] = 1.0 if spec.observation.is_relative else scaling.unit
    return factors


def error_prior(median: float) -> Any:
    """The prior of an observation error that is estimated."""
    return stats.lognorm(0.75, scale=median)


def _prior_table(spec: Specification, scaling: Scaling, rows: Array, largest_g: float) -> Array:
    defaults = {name: priors.frozen("uniform", low, high - low) for name, (low, high) in _UNIFORM.items()}
    defaults["baseline_logit"] = priors.frozen("norm", 0, 1.5)
    for name, column in (("adults_sd", at.ADULTS), ("juveniles_sd", at.JUVENILES)):
        typical = 1.0 if spec.observation.is_relative else scaling.unit * max(rows[:, column].mean(), 1e-3)
        if getattr(spec, name) is None:
            defaults[name] = error_prior(USUAL_CV * typical)
    table = []
    for j in [*spec.estimated, -1]:
        name, unit = ("sigma", 1.0) if j < 0 else (spec.global_names[j], _units(spec, scaling)[j])
        if spec.selects and j >= at.BY_ADULTS:
            if name in spec.priors:
                raise ValueError(
                    f"With select=True the prior of {name!r} is the spike and slab. Remove it from priors."
                )
            table.append(priors.spike_and_slab_row(SPIKE, SLAB))
            continue
        low, high = _RANGES.get(name, (0 if name.endswith("_sd") and j < at.BY_ADULTS else -np.inf, np.inf))
        if j == at.G:
            low, high = 0, largest_g
        if j == at.JUVENILES_SD and scaling.pooling is not None:  # the error is part of the counts' variance
            high = np.sqrt(scaling.pooling.variance)
        prior = spec.priors.get(name) or defaults.get(name) or priors.frozen("uniform", -10, 20)
        table.append(priors.prior_row(name, prior, low, high, unit, is_location=j == at.INTERCEPT or j >= at.BY_ADULTS))
    return np.array(table)


def is_censored(spec: Specification, counts: Array) -> Array:
    """The counts whose likelihood is the chance of a count at or below 0, and not a density.

    With `adults_sd` estimated, a density at 0 would let the likelihood rise without limit as it shrank.
    """
    return (counts == 0) & (spec.adults_sd is None)


def _crude_survival(rows: Array) -> tuple[float, float]:
    """Mean survival if half the juveniles mature, and the scatter of its log."""
    rows = rows[~np.isnan(rows[:, at.NEXT])]
    before = rows[:, at.ADULTS] + rows[:, at.JUVENILES] / 2
    scatter = np.std(np.log((rows[:, at.NEXT] + 0.1) / (before + 0.1)))
    return float(np.clip(rows[:, at.NEXT].sum() / before.sum(), 0.05, 0.85)), max(float(scatter), 1e-3)


def _density_scale(spec: Specification, name: str, counts: Array) -> tuple[float, float]:
    """The centre and the spread of one stage's `density_term`."""
    if name not in spec.density:
        return 0.0, 1.0
    return (np.log(counts[counts > 0]).mean(), 1.0) if spec.form.is_shepherd else (counts.mean(), counts.std(ddof=1))


def pooled_variance(spec: Specification, scaling: Scaling) -> float:
    """The scaled variance of the juveniles' counts, where kernels pool them; else 0."""
    if scaling.pooling is None or scaling.pooling.real is not None:
        return 0.0
    return scaling.pooling.variance / _units(spec, scaling)[at.JUVENILES_SD] ** 2


def _settings(spec: Specification, scaling: Scaling, rows: Array, fixed: Array) -> at.Settings:
    n_rows = len(rows)
    n_sites = len(scaling.sites)
    n_years = len(scaling.years)
    n_runs = int(np.sum(rows[:, at.BEFORE] < 0))
    survival, scatter = _crude_survival(rows)
    following = rows[~np.isnan(rows[:, at.NEXT])]
    n_normal = n_sites * (1 + spec.form.is_shepherd) + n_years + np.sum(~is_censored(spec, following[:, at.NEXT]))
    latent_constant = -(n_runs + 2 * n_rows) * np.log(2 * np.pi) / 2 - np.log(following[:, at.NEXT_ERROR]).sum()
    constant = -n_normal * np.log(2 * np.pi) / 2
    constant += log_jacobian(following[:, at.NEXT], spec.observation.code)
    if spec.juveniles_sd is not None:
        spreads = rows[:, at.JUVENILES_SPREAD]
        spreads = np.where(spreads > 0, spreads, fixed[at.JUVENILES_SD] * rows[:, at.JUVENILES_ERROR])
        latent_constant -= log_mass_above_zero(rows[:, at.JUVENILES], spreads, spec.observation.code)
    adults_centre, adults_spread = _density_scale(spec, "adults", rows[rows[:, at.ADULTS_SPREAD] == 0, at.ADULTS])
    juveniles_centre, juveniles_spread = _density_scale(
        spec, "juveniles", rows[rows[:, at.JUVENILES_SPREAD] == 0, at.JUVENILES]
    )
    return at.Settings(
        is_shepherd=spec.form.is_shepherd,
        observation=spec.observation.code,
        n_sites=n_sites,
        n_years=n_years,
        n_runs=n_runs,
        site_se=scatter / (1 - survival) * np.sqrt(n_sites / 2 / n_rows),
        year_se=scatter / (1 - survival) * np.sqrt(max(n_years, 1) / n_rows),
        constant=constant + latent_constant,
        adults_centre=adults_centre,
        adults_spread=adults_spread,
        juveniles_centre=juveniles_centre,
        juveniles_spread=juveniles_spread,
        n_columns=rows.shape[1],
        estimates_juveniles_sd=spec.juveniles_sd is None,
        censors_zeros=spec.adults_sd is None,
        juveniles_variance=pooled_variance(spec, scaling),
        latent_constant=latent_constant,
        stretches=True,
        centres_baselines=True,
        compounds=not spec.form.is_shepherd,
        clear_of_zero=_CLEAR_OF_ZERO,
        half_stretch=_HALF_STRETCH,
    )


def first_whitening(spec: Specification, model: Model) -> Whitening:
    """A plausible point with modest scales around it, for the warm-up to improve."""
    settings = model.settings
    survival, scatter = _crude_survival(model.rows)
    guesses = {**_STARTS, "intercept": -special.logit(survival) + settings.is_shepherd * 0.5}
    names = [spec.global_names[j] for j in spec.estimated]
    shared = [priors.unconstrain(guesses.get(name, 0.0), row) for name, row in zip(names, model.priors, strict=False)]
    n_sites = settings.n_sites
    n_latent = n_sites * settings.is_shepherd + settings.n_years + settings.n_runs + 2 * len(model.rows)
    sigmas = np.full(n_sites, priors.unconstrain(scatter, model.priors[-1]))
    centre = np.concatenate([shared, np.zeros(n_sites), sigmas, np.zeros(n_latent)])
    scale = np.concatenate([np.full(len(shared), 0.15), np.full(2 * n_sites, 0.3), np.full(n_latent, 0.7)])
    # A site's intercept trades off against its baseline, so where the sites are few they are whitened together.
    mixes_sites = settings.is_shepherd and n_sites <= _MOST_MIXED_SITES
    return Whitening(centre, scale, np.eye(len(shared) + 3 * n_sites * mixes_sites))


def reported(spec: Specification, scaling: Scaling, draws: Draws) -> dict[str, Array]:
    """Each reported parameter: the coefficients, the other globals, and then the sites'."""
    names = spec.global_names
    factors = _units(spec, scaling)
    found = {
        names[j]: draws.shared[..., j] * factors[j] for j in sorted(spec.estimated, key=lambda j: j < at.BY_ADULTS)
    }
    for row, name in enumerate(spec.site_names):
        for k in scaling.site_order():
            found[name if spec.site is None else f"{name}[{scaling.sites[k]}]"] = draws.sites[..., row, k]
    return found


def prior_draws(spec: Specification, model: Model, size: int, rng: np.random.Generator) -> dict[str, Array]:
    """Draws of the reported parameters from their priors."""
    shared = np.tile(model.fixed, (size, 1))
    drawn = [priors.prior_quantiles(row, rng.random(size)) for row in model.priors]
    shared[:, spec.estimated] = np.transpose(drawn[:-1])
    site = new_site(shared, np.tile(drawn[-1][:, None, None], (1, 3, 1)), spec.form.is_shepherd, rng)
    sites = np.broadcast_to(site[..., None], (size, 3, model.settings.n_sites))
    return reported(spec, model.scaling, Draws(shared, sites, np.zeros((size, 1))))


def priors_of(model: Model, draws: Draws, rows: Array) -> tuple[Prior, Prior]:
    """The priors of the rows' true adults and juveniles, with errors of shape (draws, rows)."""
    settings = model.settings
    errors = draws.shared[:, [at.ADULTS_SD]] * rows[:, at.ADULTS_ERROR]
    adults = Prior(rows[:, at.ADULTS], np.where(rows[:, at.ADULTS_SPREAD] > 0, rows[:, at.ADULTS_SPREAD], errors), 0, 0)
    counts = rows[:, at.JUVENILES]
    young = Prior(counts, draws.shared[:, [at.JUVENILES_SD]] * rows[:, at.JUVENILES_ERROR], 0, 0)
    if settings.juveniles_variance:
        young = pooled_prior(
            counts, rows[:, at.JUVENILES_CENTRE], young.sd, settings.juveniles_variance, settings.observation
        )
    spread = rows[:, at.JUVENILES_SPREAD]
    return adults, Prior(np.where(spread > 0, counts, young.centre), np.where(spread > 0, spread, young.sd), 0, 0)
