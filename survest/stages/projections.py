"""The tables behind `simulate` and `equilibrium`, with juveniles given or made by a stock-recruit fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survest._bayes.estimator import spaced
from survest._core.arguments import check_limit, check_number, check_numbers
from survest._core.notices import listing, warn
from survest._core.surveys import rows_by_group
from survest._core.tables import column_name
from survest._core.types import Array, State
from survest._core.values import distinct_years, group_labels, non_negative, refuse, whole_numbers
from survest.exceptions import SimulationWarning
from survest.stages import counts, dynamics, predictive
from survest.stages import layout as at

MAX_GRID = 10_000
_EQUILIBRIUM_DRAWS = 200


def check_recruitment(recruitment: Any) -> None:
    """Refuse anything but a fitted stock-recruit estimator."""
    if not hasattr(recruitment, "_recruiter"):
        raise ValueError(f"recruitment must be a fitted HeteroscedasticStockRecruit; got {recruitment!r}.")
    recruitment._check_fitted()


def _site_rows(frame: pd.DataFrame, model: State) -> list[Array]:
    """Each site's rows, which must be successive years."""
    sites = np.zeros(len(frame), dtype=int)
    if model["site"] is not None:
        sites = pd.factorize(group_labels(frame, model["site"]))[0]
    if model["year"] in frame.columns:
        steps = pd.Series(distinct_years(frame, model["year"], sites)).groupby(sites).diff().fillna(1).to_numpy()
        remedy = "Each site's rows must be successive years: sort them, and fill any gaps."
        refuse(steps != 1, frame.index, model["year"], "value out of sequence", remedy)
    return rows_by_group(sites)


def site_paths(
    frame: pd.DataFrame,
    model: State,
    draws: State,
    recruitment: Any,
    lag: int,
    is_uncertain: bool,
    rng: np.random.Generator,
) -> Array:
    """Adults after each row's step, with one of `draws` for each path."""
    shared = draws["shared"]
    unit = model["unit"]
    rows = counts.read_rows(frame, model, with_counts=False)
    paths = np.empty((len(shared), len(frame)))
    unseen = rows[:, at.YEAR] < 0
    if unseen.any():  # each new year has its own effect, which the sites share
        years, numbers = np.unique(whole_numbers(frame, model["year"])[unseen], return_inverse=True)
        rows[unseen, at.YEAR] = draws["years"].shape[1] + numbers
        effects = shared[:, [at.YEAR_SD]] * rng.standard_normal((len(shared), len(years)))
        draws = {**draws, "years": np.hstack([draws["years"], effects])}
    for own in _site_rows(frame, model):
        if rows[own[0], at.SITE] < 0:
            draws["sites"][:, :, -1] = predictive.new_site(shared, draws["sites"][:, :, :-1], model["is_shepherd"], rng)
        part = frame.iloc[own]
        given = len(own) if recruitment is None else min(lag, len(own))
        adults = np.empty((len(shared), len(own) + 1))
        juveniles = np.empty((len(shared), len(own)))
        adults[:, 0] = non_negative(part.iloc[:1], model["adults"])[0] / unit
        juveniles[:, :given] = non_negative(part.iloc[:given], model["juveniles"]) / unit
        rates = predictive.rates(model, draws, rows[own]).for_kernels()
        state = juveniles, rng.standard_normal(juveniles.shape), np.zeros(len(shared)), adults
        dynamics.advance(rates, 0, given, *state)
        if given < len(own):
            recruits_of = recruitment._recruiter(part.iloc[: len(own) - lag], len(shared), is_uncertain, rng)
            for t in range(given, len(own)):
                juveniles[:, t] = recruits_of(t - lag, adults[:, t - lag] * unit) / unit
                dynamics.advance(rates, t, t + 1, *state)
        with np.errstate(over="ignore"):
            paths[:, own] = adults[:, 1:] * unit
    return paths


def _levels(name: str, given: Any, means: dict[Any, float]) -> dict[Any, Array]:
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"{name} must be a dict of covariates and their values; got {given!r}.")
    for label in set(given or {}) - set(means):
        raise ValueError(f"{name} names {label!r}, but that model's covariates are {listing(means) or 'none'}.")
    return {label: check_numbers(f"{name}[{label!r}]", values) for label, values in (given or {}).items()}


def typical_rows(model: State, size: int, columns: Mapping[Any, Array], site: Any) -> Array:
    """Rows at given covariates and the training means of the others, in an average year."""
    frame = pd.DataFrame({**covariate_means(model), **columns}, index=range(size))
    rows = counts.read_rows(frame, {**model, "site": None, "years": ()}, with_counts=False)
    if site is not None and site not in model["sites"]:
        raise ValueError(f"site must be one of {listing(model['sites'])}; got {site!r}.")
    rows[:, at.SITE] = -1 if site is None else model["sites"].index(site)
    return rows


def typical_draws(draws: State) -> State:
    """Draws in which site -1 is the average of the fitted sites, and every year is the average year."""
    sites = draws["sites"].copy()
    sites[:, :, -1] = sites[:, :, :-1].mean(axis=2)
    return {**draws, "sites": sites, "years": np.zeros((len(sites), 1))}


def covariate_means(model: State) -> dict[Any, float]:
    """The training means; for the Shepherd form, the geometric ones."""
    return dict(
        zip(model["covariates"], np.exp(model["centre"]) if model["is_shepherd"] else model["centre"], strict=True)
    )


def training_covariates(model: State, rows: Array) -> dict[Any, Array]:
    """Each covariate of a scaled table, in the data's units."""
    values = rows[:, at.COVARIATES :] * model["spread"] + model["centre"]
    return dict(zip(model["covariates"], (np.exp(values) if model["is_shepherd"] else values).T, strict=True))


def equilibrium_table(
    model: State, draws: State, recruitment: Any, covariates: Any, recruit_covariates: Any, site: Any, tail: float
) -> pd.DataFrame:
    """The equilibrium at each combination of the covariates' values."""
    is_fitted = hasattr(recruitment, "fit")
    if is_fitted:
        check_recruitment(recruitment)
    else:
        check_number("recruitment", recruitment, 0)
    ours = _levels("covariates", covariates, covariate_means(model))
    theirs = _levels("recruit_covariates", recruit_covariates, recruitment._covariate_means() if is_fitted else {})
    axes = [*ours.values(), *theirs.values()]
    size = int(np.prod([len(axis) for axis in axes], dtype=object))
    check_limit(size, MAX_GRID, "combinations of covariates")
    grid = [values.ravel() for values in np.meshgrid(*axes, indexing="ij")]
    rows = typical_rows(model, size, dict(zip(ours, grid, strict=False)), site)
    brood = dict(zip(theirs, grid[len(ours) :], strict=True))

    def juveniles_of(adults: Array) -> Array:
        return (recruitment._median_recruits(adults * model["unit"], brood) if is_fitted else recruitment) / model[
            "unit"
        ]

    draws = typical_draws(predictive.taken(draws, spaced(len(draws["shared"]), _EQUILIBRIUM_DRAWS)))
    found = dynamics.equilibria(predictive.rates(model, draws, rows), juveniles_of) * model["unit"]
    lower, median, upper = np.quantile(found, [tail, 0.5, 1 - tail], axis=0, method="nearest")
    if np.isinf(median).any():
        warn(
            SimulationWarning, f"In {np.isinf(median).sum()} of {size} rows nothing limits the adults, so they are inf."
        )
    names = [*map(column_name, ours), *(f"recruit_{column_name(label)}" for label in theirs)]
    return pd.DataFrame({**dict(zip(names, grid, strict=True)), "adults": median, "lower": lower, "upper": upper})
