"""How variable food moves a population, through recruitment and through adult survival (Okamoto et al., Figure 4)."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survest._core.blocks import row_blocks
from survest._core.inputs.arguments import check_count, check_number, check_numbers, make_rng
from survest._core.notices import warn
from survest._core.projection import check_paths
from survest._core.stats.autoregression import autocorrelated
from survest._core.types import Array, Column, Seed
from survest._core.words import listing
from survest.exceptions import SimulationWarning
from survest.stages.estimator import StageSurvivalModel
from survest.stages.model import layout as at
from survest.stages.model.data import training_covariates
from survest.stages.model.forms import Rates
from survest.stages.model.recruitment import Recruitment, check_recruitment
from survest.stages.model.scaling import typical_rows

SCENARIOS = ("recruitment", "adult_survival", "both", "recruitment_constant_survival")
_BURN_IN = 100


class Population(NamedTuple):
    """What every scenario shares. Counts are in the stage model's unit."""

    rates: Rates  # of one draw and one row; each run has its own offsets
    recruitment: Recruitment
    recruit_food: Column
    unit: float
    lag: int

    def run(self, offset: Array, food: Array, start: float, constant: Array | None = None) -> tuple[Array, Array]:
        """Adults in each year of many runs, and each run's mean survival, which may be held `constant`.

        `offset` is the part of η that counts do not change, and `food` the recruits'. Years are the last axis.
        """
        shape = np.broadcast_shapes(offset.shape, food.shape)
        adults = np.full(shape, start)
        survival = np.empty(shape)
        with np.errstate(over="ignore", invalid="ignore"):
            for t in range(shape[-1] - 1):
                brood = max(t - self.lag, 0)
                spawners = adults[..., brood] * self.unit
                juveniles = (
                    self.recruitment.median_recruits(spawners, {self.recruit_food: food[..., brood]}) / self.unit
                )
                rates = self.rates._replace(offset=offset[..., t])
                survival[..., t] = rates.survival(adults[..., t], juveniles) if constant is None else constant
                adults[..., t + 1] = survival[..., t] * (adults[..., t] + rates.g * juveniles)
        return adults, survival[..., _BURN_IN:-1].mean(axis=-1)


def truncated_food(z: Array, observed: Array, cv: float) -> Array:
    """Standard normals `z`, turned into a normal of this CV around the observed mean, cut to the observed range."""
    mean = observed.mean()
    if cv == 0:
        return np.full(z.shape, mean)
    low, high = special.ndtr((np.array([observed.min(), observed.max()]) - mean) / (cv * mean))
    return mean + cv * mean * special.ndtri((low + (high - low) * special.ndtr(z)).clip(1e-16, 1 - 1e-16))


def _observed_food(role: str, label: Column, covariates: Any) -> Array:
    if label not in covariates:
        raise ValueError(
            f"{role} must be a covariate of its model ({listing(covariates) or 'it has none'}); got {label!r}."
        )
    if isinstance(covariates[label].dtype, pd.CategoricalDtype):
        raise ValueError(f"{label!r} is a factor, so it has no CV.")
    values = np.asarray(covariates[label], dtype=float)
    if values.min() < 0:
        raise ValueError(f"{label!r} has negative values, so it has no CV. Fit it as an amount, not an anomaly.")
    return values


def food_scenarios(
    model: StageSurvivalModel,
    recruitment: Recruitment,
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
        The model of adult survival.
    recruitment : Recruitment, such as a fitted HeteroscedasticStockRecruit
        It makes the juveniles from the adults `lag` years before.
    food, recruit_food : column
        The food covariate of each; by default they have the same name.
    cv : float or list of float
        The CVs of food before it is cut to the observed range.
    correlation, phi : float, default=0.88 and 0.65
        Between the two foods, and between successive years, before that cut.
    lag : int, default=2
        The years from spawning until the young are counted as juveniles.
    site : optional
        By default, the average of the fitted sites.
    n_years, n_replicates : int, default=1000 and 20
        The length of each run, and the number of runs.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    DataFrame
        A row for each `scenario` and `cv`, with the realised `food_cv`, `adults_mean` and `adults_cv`.

    Notes
    -----
    The two foods are correlated AR(1) normals, mapped onto normals that are cut to the observed range. That lowers
    their CV, so the table gives the realised one.
    """
    if not isinstance(model, StageSurvivalModel):
        raise ValueError(f"model must be a fitted StageSurvivalModel; got {model!r}.")
    model._check_fitted()
    spec = model._spec
    fit = model._fit
    scaling = fit.model.scaling
    recruit_food = food if recruit_food is None else recruit_food
    seen = _observed_food("food", food, training_covariates(spec, model._data))
    recruits_seen = _observed_food("recruit_food", recruit_food, check_recruitment(recruitment).training_covariates())
    sizes = check_numbers("cv", cv, 0)
    length = check_count("n_years", n_years, 10) + _BURN_IN
    n_replicates = check_paths(n_replicates, 20 * length, "n_replicates")
    noise = make_rng(random_state).standard_normal((length, 2, n_replicates))
    z = autocorrelated(noise, check_number("phi", phi, -1, 1, "()")).T
    correlation = check_number("correlation", correlation, -1, 1)
    recruits_z = correlation * z[:, 0] + np.sqrt(1 - correlation**2) * z[:, 1]
    draws = fit.draws.each(lambda values: values.mean(axis=0, keepdims=True)).typical()

    def rates_at(amounts: Array) -> Rates:
        return draws.rates(fit.model.settings, typical_rows(spec, scaling, amounts.size, {food: amounts.ravel()}, site))

    steady = rates_at(np.array([seen.mean()]))
    population = Population(steady, recruitment, recruit_food, scaling.unit, check_count("lag", lag))
    calm = np.full((1, 1, length), steady.offset.item())
    typical = fit.model.rows[:, at.ADULTS].mean()
    start = population.run(calm, np.full(calm.shape, recruits_seen.mean()), typical)[0][0, 0, -1]
    rows = []
    # A year's step is taken for several CVs, scenarios and replicates at once, in that order of axes.
    for block in row_blocks(len(sizes), len(SCENARIOS) * z[:, 0].size):
        amounts = np.array([truncated_food(z[:, 0], seen, size) for size in sizes[block]])
        theirs = np.array([truncated_food(recruits_z, recruits_seen, size) for size in sizes[block]])
        offset = rates_at(amounts).offset.reshape(amounts.shape)
        offsets = np.stack([np.broadcast_to(calm, offset.shape), offset, offset], axis=1)
        foods = np.stack([theirs, np.full(theirs.shape, recruits_seen.mean()), theirs], axis=1)
        adults, survival = population.run(offsets, foods, start)
        held = population.run(calm, theirs, start, survival[:, 0].mean(axis=1, keepdims=True))[0]
        for k, size in enumerate(sizes[block]):
            realised = amounts[k].std(ddof=1) / amounts[k].mean()
            for scenario, own in zip(SCENARIOS, [*adults[k], held[k]], strict=True):
                rows.append((scenario, size, realised, *_mean_and_cv(own[:, _BURN_IN:] * scaling.unit, scaling.unit)))
    table = pd.DataFrame(rows, columns=["scenario", "cv", "food_cv", "adults_mean", "adults_cv"])
    if (lost := table["adults_cv"].isna()).any():
        names = listing(table["scenario"][lost].unique())
        warn(
            SimulationWarning,
            "no_cv",
            "The adults died out or grew without limit in {scenarios}, so their CV is NaN.",
            scenarios=names,
        )
    return table.sort_values("scenario", key=lambda names: names.map(SCENARIOS.index), kind="stable", ignore_index=True)


def _mean_and_cv(adults: Array, typical: float) -> tuple[float, float]:
    if not (adults < 1e9 * typical).all():
        return np.inf, np.nan
    if not (adults[:, -1] > 1e-9 * typical).all():
        return adults.mean(), np.nan
    return adults.mean(), np.mean(adults.std(axis=1, ddof=1) / adults.mean(axis=1))
