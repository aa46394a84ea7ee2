"""How variable food moves a population, through recruitment and through adult survival (Okamoto et al., Figure 4)."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survest._core.arguments import check_count, check_number, check_numbers, make_rng
from survest._core.distributions import autocorrelated
from survest._core.jit import kernel
from survest._core.notices import listing, warn
from survest._core.projection import check_paths
from survest._core.types import Array, Column, Seed
from survest.exceptions import SimulationWarning
from survest.recruitment import HeteroscedasticStockRecruit
from survest.recruitment.curves import curve_at
from survest.recruitment.likelihood import BETA, INTERCEPT, SHAPE
from survest.stages import StageSurvivalModel, dynamics, predictive, projections
from survest.stages import layout as at

SCENARIOS = ("recruitment", "adult_survival", "both", "recruitment_constant_survival")
_BURN_IN = 100


@kernel
def run_scenario(
    rates: tuple[bool, float, float, float, float],
    offset: Array,
    curve: tuple[int, float, float, float],
    level: Array,
    lag: int,
    start: float,
    constant: float,
) -> tuple[Array, float]:
    """Adults in each year of each replicate, and their mean survival; that is `constant`, if it is above 0.

    `offset` is the part of η that counts do not change, and `level` is ln α; both are (replicates, years).
    """
    is_shepherd, by_adults, by_juveniles, baseline, g = rates
    family, beta, shape, to_curve = curve
    adults: Array = np.full(offset.shape, start)
    total = 0.0
    for r in range(len(adults)):
        for t in range(adults.shape[1] - 1):
            old = adults[r, t]
            brood = max(t - lag, 0)
            young = adults[r, brood] * math.exp(
                level[r, brood] + curve_at(family, adults[r, brood] * to_curve, beta, shape)[0]
            )
            young = young if adults[r, brood] > 0 else 0.0
            survival = constant or dynamics.survival_at(
                is_shepherd, offset[r, t], by_adults, by_juveniles, baseline, old, young
            )
            adults[r, t + 1] = survival * (old + g * young)
            total += survival * (t >= _BURN_IN)
    return adults, total / (len(adults) * (adults.shape[1] - 1 - _BURN_IN))


def truncated_food(z: Array, observed: Array, cv: float) -> Array:
    """Standard normals `z`, turned into a normal of this CV around the observed mean, cut to the observed range."""
    mean = observed.mean()
    if cv == 0:
        return np.full(z.shape, mean)
    low, high = special.ndtr((np.array([observed.min(), observed.max()]) - mean) / (cv * mean))
    return mean + cv * mean * special.ndtri((low + (high - low) * special.ndtr(z)).clip(1e-16, 1 - 1e-16))


def _observed_food(
    model: StageSurvivalModel, recruitment: HeteroscedasticStockRecruit, labels: list[Column]
) -> list[Array]:
    known = model._model["covariates"], recruitment._options["covariates"]
    for role, label, own in zip(("food", "recruit_food"), labels, known, strict=True):
        if label not in own:
            raise ValueError(
                f"{role} must be a covariate of its model ({listing(own) or 'it has none'}); got {label!r}."
            )
    found = [
        projections.training_covariates(model._model, model._training["rows"])[labels[0]],
        recruitment._training["values"][:, 1 + known[1].index(labels[1])],
    ]
    for label, values in zip(labels, found, strict=True):
        if values.min() < 0:
            raise ValueError(f"{label!r} has negative values, so it has no CV. Fit it as an amount, not an anomaly.")
    return found


def food_scenarios(
    model: StageSurvivalModel,
    recruitment: HeteroscedasticStockRecruit,
    food: Column,
    recruit_food: Column = None,
    *,
    cv: Any = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3),
    correlation: float = 0.88,
    phi: float = 0.65,
    lag: int = 2,
    site: Any = None,
    n_years: int = 1000,
    n_replicates: int = 20,
    random_state: Seed = None,
) -> pd.DataFrame:
    """The adults' variability under four accounts of what variable food does.

    Food acts on "recruitment" alone, on "adult_survival" alone, or on "both"; or on recruitment while survival
    is held at its mean in the first, "recruitment_constant_survival". Food is the only source of variation:
    parameters are at their posterior means, and there is no process error.

    Parameters
    ----------
    model : fitted StageSurvivalModel
    recruitment : fitted HeteroscedasticStockRecruit
        It makes the juveniles from the adults `lag` years before.
    food, recruit_food : column
        The food covariate of each; by default they have the same name.
    cv : float or list of float
        The CVs of food before it is cut to the observed range.
    correlation, phi : float, default=0.88 and 0.65
        Between the two foods, and between successive years, before that cut.
    lag : int, default=2
    site : optional
        By default, the average of the fitted sites.
    n_years, n_replicates : int, default=1000 and 20
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    DataFrame
        A row for each `scenario` and `cv`, with the realised `food_cv`, `adults_mean` and `adults_cv`.
    """
    if not isinstance(model, StageSurvivalModel):
        raise ValueError(f"model must be a fitted StageSurvivalModel; got {model!r}.")
    model._check_fitted()
    projections.check_recruitment(recruitment)
    labels = [food, food if recruit_food is None else recruit_food]
    lag = check_count("lag", lag)
    observed = _observed_food(model, recruitment, labels)
    length = check_count("n_years", n_years, 10) + _BURN_IN
    shape = check_paths(n_replicates, 20 * length, "n_replicates"), length
    noise = make_rng(random_state).standard_normal((length, 2, shape[0]))
    z = autocorrelated(noise, check_number("phi", phi, -1, 1, "()")).T
    correlation = check_number("correlation", correlation, -1, 1)
    normals = z[:, 0], correlation * z[:, 0] + np.sqrt(1 - correlation**2) * z[:, 1]
    state = model._model
    estimates = recruitment._fit["estimates"]
    means = recruitment._covariate_means()
    draws = projections.typical_draws({key: v.mean(axis=0, keepdims=True) for key, v in model._fit["draws"].items()})
    curve = (
        recruitment._options["family"],
        estimates[BETA],
        estimates[SHAPE],
        state["unit"] / recruitment._series["largest"],
    )

    def drivers(size: float) -> tuple[predictive.Rates, Array, float]:
        ours, theirs = (truncated_food(*pair, size).ravel() for pair in zip(normals, observed, strict=True))
        rates = predictive.rates(state, draws, projections.typical_rows(state, len(ours), {food: ours}, site))
        columns = recruitment._columns(np.column_stack(np.broadcast_arrays(*{**means, labels[1]: theirs}.values())))
        return rates, (estimates[INTERCEPT:] @ columns).reshape(shape), ours.std(ddof=1) / ours.mean()

    steady, steady_level, _ = drivers(0.0)
    fixed: Any = (
        steady.is_shepherd,
        *(float(a[0, 0]) for a in (steady.by_adults, steady.by_juveniles, steady.baseline, steady.g)),
    )
    typical = model._training["rows"][:, at.ADULTS].mean()
    rows = []
    start = run_scenario(fixed, steady.offset.reshape(shape), curve, steady_level, lag, typical, 0.0)[0][0, -1]
    for size in check_numbers("cv", cv, 0):
        rates, level, realised = drivers(size)
        mean_survival = 0.0
        for scenario in SCENARIOS:
            offset = (rates if scenario in ("adult_survival", "both") else steady).offset.reshape(shape)
            constant = mean_survival if scenario == SCENARIOS[-1] else 0.0
            adults, survival = run_scenario(
                fixed, offset, curve, steady_level if scenario == "adult_survival" else level, lag, start, constant
            )
            mean_survival = mean_survival or survival
            rows.append((scenario, size, realised, *_mean_and_cv(adults[:, _BURN_IN:] * state["unit"], state["unit"])))
    table = pd.DataFrame(rows, columns=["scenario", "cv", "food_cv", "adults_mean", "adults_cv"])
    if (lost := table["adults_cv"].isna()).any():
        names = listing(table["scenario"][lost].unique())
        warn(
            SimulationWarning,
            f"The adults died out or grew without limit in {names}, so their CV is NaN.",
        )
    return table.sort_values("scenario", key=lambda names: names.map(SCENARIOS.index), kind="stable", ignore_index=True)


def _mean_and_cv(adults: Array, typical: float) -> tuple[float, float]:
    if not (adults < 1e9 * typical).all():
        return np.inf, np.nan
    if not (adults[:, -1] > 1e-9 * typical).all():
        return adults.mean(), np.nan
    return adults.mean(), np.mean(adults.std(axis=1, ddof=1) / adults.mean(axis=1))
