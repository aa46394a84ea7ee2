"""The stage model's parameters: which it has, their priors (Table B.1), their starting values and their names."""

from typing import Any

import numpy as np
from scipy import special, stats

from survest._bayes import priors
from survest._bayes.target import Whitening
from survest._core.tables import column_name
from survest._core.types import Array, State
from survest.stages import layout as at
from survest.stages import predictive

SPIKE = 0.05
SLAB = 5.0
SITE_NAMES = ("site_intercept", "sigma", "site_baseline")
_UNIFORM = {
    "intercept": (-5, 5),
    "site_sd": (0, 5),
    "g": (0, 1),
    "phi": (-0.9, 0.9),
    "year_sd": (0, 5),
    "baseline_sd": (0, 1.5),
    "sigma": (0, 100),
}
_RANGES = {"g": (0, 1), "phi": (-1, 1), "sigma": (0, np.inf)}
_STARTS = {
    "site_sd": 0.3,
    "g": 0.5,
    "adults_sd": 0.1,
    "juveniles_sd": 0.1,
    "year_sd": 0.3,
    "baseline_logit": 1.5,
    "baseline_sd": 0.5,
}


def global_names(model: State) -> list[str]:
    """Every global parameter, estimated or not."""
    return [*at.GLOBALS, *map(column_name, model["covariates"])]


def estimated_places(model: State, ar1: bool, by_year: bool) -> list[int]:
    """The global parameters that this model estimates."""
    has = {
        at.PHI: ar1,
        at.ADULTS_SD: model["adults_sd"] is None,
        at.JUVENILES_SD: model["juveniles_sd"] is None,
        at.YEAR_SD: by_year,
        at.BASELINE_LOGIT: model["is_shepherd"],
        at.BASELINE_SD: model["is_shepherd"],
        at.BY_ADULTS: "adults" in model["density"],
        at.BY_JUVENILES: "juveniles" in model["density"],
    }
    return [j for j in range(len(global_names(model))) if has.get(j, True)]


def units(model: State) -> Array:
    """What each global parameter is multiplied by to be reported."""
    factors = np.ones(len(global_names(model)))
    factors[[at.ADULTS_SD, at.JUVENILES_SD]] = 1.0 if model["is_lognormal"] else model["unit"]
    return factors


def prior_table(model: State, rows: Array, given: dict[str, Any], select: bool) -> Array:
    """A row for each estimated global, and a last one for the process errors."""
    defaults = {name: stats.uniform(low, high - low) for name, (low, high) in _UNIFORM.items()}
    defaults["baseline_logit"] = stats.norm(0, 1.5)
    for name, column in (("adults_sd", at.ADULTS), ("juveniles_sd", at.JUVENILES)):
        typical = 1.0 if model["is_lognormal"] else model["unit"] * max(rows[:, column].mean(), 1e-3)
        defaults[name] = stats.lognorm(0.75, scale=0.2 * typical)
    table = []
    for j in [*model["estimated"], -1]:
        name, unit = ("sigma", 1.0) if j < 0 else (global_names(model)[j], units(model)[j])
        if select and j >= at.BY_ADULTS:
            if name in given:
                raise ValueError(
                    f"With select=True the prior of {name!r} is the spike and slab. Remove it from priors."
                )
            table.append(priors.spike_and_slab_row(SPIKE, SLAB))
            continue
        low, high = _RANGES.get(name, (0 if name.endswith("_sd") and j < at.BY_ADULTS else -np.inf, np.inf))
        prior = given.get(name) or defaults.get(name) or stats.uniform(-10, 20)
        table.append(priors.prior_row(name, prior, low, high, unit, is_location=j == at.INTERCEPT or j >= at.BY_ADULTS))
    return np.array(table)


def is_censored(model: State, counts: Array) -> Array:
    """The counts whose likelihood is the chance of a count at or below 0, and not a density.

    With `adults_sd` estimated, a density at 0 would let the likelihood rise without limit as it shrank.
    """
    return (counts == 0) & (model["adults_sd"] is None)


def _crude_survival(rows: Array) -> tuple[float, float]:
    """Mean survival if half the juveniles mature, and the scatter of its log."""
    before = rows[:, at.ADULTS] + rows[:, at.JUVENILES] / 2
    scatter = np.std(np.log((rows[:, at.NEXT] + 0.1) / (before + 0.1)))
    return float(np.clip(rows[:, at.NEXT].sum() / before.sum(), 0.05, 0.85)), max(float(scatter), 1e-3)


def settings(model: State, rows: Array) -> State:
    """The kernels' `settings`, and the `fixed` values of the globals that are not estimated."""
    fixed = np.zeros(len(global_names(model)))
    values = np.zeros(at.CENSORS_ZEROS + 1)
    fixed[[at.ADULTS_SD, at.JUVENILES_SD]] = model["adults_sd"] or 0.0, model["juveniles_sd"] or 0.0
    fixed /= units(model)
    n_rows = len(rows)
    n_sites = len(model["sites"])
    n_years = len(model["years"])
    n_runs = np.sum(rows[:, at.BEFORE] < 0)
    values[: at.N_RUNS + 1] = model["is_shepherd"], model["is_lognormal"], n_sites, n_years, n_runs
    # Roughly how well the data fix one site's or one year's effect. It changes the sampler's speed, and nothing else.
    survival, scatter = _crude_survival(rows)
    values[[at.SITE_SE, at.YEAR_SE]] = (
        scatter / (1 - survival) * np.sqrt(np.array([n_sites / 2, max(n_years, 1)]) / n_rows)
    )
    for name, column, place in (
        ("adults", at.ADULTS, at.ADULTS_CENTRE),
        ("juveniles", at.JUVENILES, at.JUVENILES_CENTRE),
    ):
        counts = rows[:, column]
        values[place + 1] = 1.0
        if name in model["density"]:
            is_log = model["is_shepherd"]
            values[place : place + 2] = (
                (np.log(counts[counts > 0]).mean(), 1) if is_log else (counts.mean(), counts.std(ddof=1))
            )
    n_normal = (
        n_sites * (1 + model["is_shepherd"])
        + n_years
        + n_runs
        + 3 * n_rows
        - is_censored(model, rows[:, at.NEXT]).sum()
    )
    values[at.CONSTANT] = -n_normal * np.log(2 * np.pi) / 2
    if model["is_lognormal"]:
        values[at.CONSTANT] -= np.log(rows[:, at.NEXT]).sum()
    elif model["juveniles_sd"]:
        values[at.CONSTANT] -= special.log_ndtr(rows[:, at.JUVENILES] / fixed[at.JUVENILES_SD]).sum()
    values[at.N_COLUMNS :] = rows.shape[1], model["juveniles_sd"] is None, model["adults_sd"] is None
    return {"settings": values, "fixed": fixed}


def first_whitening(model: State, rows: Array) -> Whitening:
    """A plausible point with modest scales around it, for the warm-up to improve."""
    survival, scatter = _crude_survival(rows)
    guesses = {**_STARTS, "intercept": -special.logit(survival) + model["is_shepherd"] * 0.5}
    names = global_names(model)
    table = model["priors"]
    n_sites = len(model["sites"])
    shared = [
        priors.unconstrain(guesses.get(names[j], 0.0), row) for j, row in zip(model["estimated"], table, strict=False)
    ]
    n_latent = n_sites * model["is_shepherd"] + len(model["years"]) + int(model["settings"][at.N_RUNS]) + 2 * len(rows)
    sigmas = np.full(n_sites, priors.unconstrain(scatter, table[-1]))
    centre = np.concatenate([shared, np.zeros(n_sites), sigmas, np.zeros(n_latent)])
    scale = np.concatenate([np.full(len(shared), 0.15), np.full(2 * n_sites, 0.3), np.full(n_latent, 0.7)])
    return Whitening(centre, scale, np.eye(len(shared)))


def site_order(model: State) -> list[int]:
    """The sites' numbers in order of their names."""
    names = model["sites"]
    try:
        return sorted(range(len(names)), key=names.__getitem__)
    except TypeError:
        return sorted(range(len(names)), key=lambda k: str(names[k]))


def reported(model: State, shared: Array, sites: Array) -> dict[str, Array]:
    """Each reported parameter, from globals in the last axis of `shared` and tables of sites in those of `sites`."""
    names = global_names(model)
    factors = units(model)
    found = {names[j]: shared[..., j] * factors[j] for j in sorted(model["estimated"], key=lambda j: j < at.BY_ADULTS)}
    for row, name in enumerate(SITE_NAMES[: 2 + model["is_shepherd"]]):
        for k in site_order(model):
            found[name if model["site"] is None else f"{name}[{model['sites'][k]}]"] = sites[..., row, k]
    return found


def prior_draws(model: State, size: int, rng: np.random.Generator) -> dict[str, Array]:
    """Draws of the reported parameters from their priors."""
    shared = np.tile(model["fixed"], (size, 1))
    drawn = [priors.prior_quantiles(row, rng.random(size)) for row in model["priors"]]
    shared[:, model["estimated"]] = np.transpose(drawn[:-1])
    site = predictive.new_site(shared, np.tile(drawn[-1][:, None, None], (1, 3, 1)), model["is_shepherd"], rng)
    return reported(model, shared, np.broadcast_to(site[..., None], (size, 3, len(model["sites"]))))
