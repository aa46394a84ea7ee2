"""A fitted stage model's labelled tables."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survest._bayes.draws import PREDICTIVE_DRAWS, some_draws
from survest._core.types import Array, Column
from survest._core.words import listing
from survest.stages.fitting.fit import Fit, whole_chains
from survest.stages.fitting.posterior import states_of
from survest.stages.model import layout as at
from survest.stages.model.data import Data, training_covariates
from survest.stages.model.forms import spans
from survest.stages.model.scaling import typical_rows
from survest.stages.model.specification import Specification

_STATES = {
    "adults": at.TRUE_ADULTS,
    "juveniles": at.TRUE_JUVENILES,
    "next_adults": at.TRUE_NEXT,
    "survival": at.SURVIVAL,
}
_ADDED_VARIABLE_DRAWS = 1000
_GRID_POINTS = 18
# Data cannot tell survivals nearer than this to 0 or 1 apart, though their logits differ without limit.
_NEAREST = 0.001
_FLATTEST = 0.09  # the logistic's slope at a survival of 0.9


def states_table(spec: Specification, fit: Fit, index: pd.Index) -> pd.DataFrame:
    """Each training row's true counts and survival, with 95% intervals."""
    states = states_of(spec, fit.model, some_draws(whole_chains(spec, fit), PREDICTIVE_DRAWS))
    columns = {}
    for name, row in _STATES.items():
        values = states[row][:, fit.model.places] * (1.0 if row == at.SURVIVAL else fit.model.scaling.unit)
        columns[name] = values.mean(axis=0)
        columns[f"{name}_lower"], columns[f"{name}_upper"] = np.quantile(values, [0.025, 0.975], axis=0)
    return pd.DataFrame(columns, index=index)


def adult_series(
    spec: Specification, data: Data, known_years: Array | None, states: pd.DataFrame, sites: list[Any]
) -> pd.DataFrame:
    """The true and the counted adults of each site in each year, with NaN in the gaps."""
    years = known_years if data.years is None else data.years
    if years is not None and pd.DataFrame({"site": data.site_numbers(), "year": years}).duplicated().any():
        years = None
    later, differs = data.links()
    lengths = np.ones(len(later), dtype=int)
    if years is not None:
        usual = data.step if data.time is None else np.maximum(data.time.round(), 1).astype(int)
        lengths = np.where((later >= 0) & ~differs, np.maximum(years[later] - years, 1), usual)
    parts = []
    for site in sites:
        own = np.array([name == site for name in data.sites])
        time = np.arange(own.sum()) if years is None else years[own]

        def at_end(name: str, counts: Array, shift: Array | int, own: Array = own, time: Array = time) -> pd.DataFrame:
            values = np.column_stack([states.loc[own, [name, f"{name}_lower", f"{name}_upper"]], counts[own]])
            return pd.DataFrame(values, index=time + shift, columns=["true", "lower", "upper", "counted"])

        both = at_end("next_adults", data.y, lengths[own]).combine_first(at_end("adults", data.adults, 0))
        span = pd.RangeIndex(time.min(), both.index.max() + 1, name="step" if years is None else "year")
        parts.append(both.reindex(span).reset_index().assign(site=[site] * len(span)))
    table = pd.concat(parts, ignore_index=True)
    return table[["site", *table.columns[:-1]]].rename_axis(columns=spec.adults)


def added_variables(spec: Specification, data: Data, fit: Fit, tail: float) -> pd.DataFrame:
    """Appendix A's algorithm: each predictor's residuals and logit survival's, given the other predictors."""
    if spec.form.is_shepherd or not (spec.density or spec.covariates):
        raise ValueError("Added variables need form='logistic' with a predictor: only its logit is linear.")
    model = fit.model
    settings = model.settings
    states = states_of(spec, model, some_draws(whole_chains(spec, fit), _ADDED_VARIABLE_DRAWS))
    scaled = {
        "adults": (states[at.TRUE_ADULTS] - settings.adults_centre) / settings.adults_spread,
        "juveniles": (states[at.TRUE_JUVENILES] - settings.juveniles_centre) / settings.juveniles_spread,
    }
    predictors = {name: scaled[name] for name in spec.density}
    predictors |= dict(zip(spec.covariate_names, model.rows[:, at.COVARIATES :].T, strict=True))
    dates = data.dates if data.years is None else data.years
    years = (np.arange(len(data.y)) if dates is None else dates)[np.argsort(model.places)]
    power = spans(model.rows[:, at.TIME], settings.compounds)[1]
    survival = (states[at.SURVIVAL] ** (1 / power)).clip(_NEAREST, 1 - _NEAREST)  # a year's

    def yearly(values: Array) -> Array:
        return pd.DataFrame(np.broadcast_to(values, survival.shape).T).groupby(years).mean().to_numpy().T

    # Expected survival lies on the line by construction, so the process error is added. Realised survival can
    # pass 1, so that is done to first order, as for a GLM's working residuals. Near 1 that would divide
    # by almost nothing, so the slope has a floor.
    excess = yearly(survival * np.expm1(states[at.ERROR] / power)) / np.maximum(
        yearly(survival * (1 - survival)), _FLATTEST
    )
    means = np.stack([yearly(special.logit(survival)) + excess, *map(yearly, predictors.values())], axis=2)
    means -= means.mean(axis=1, keepdims=True)
    parts = {}
    for j, name in enumerate(predictors, 1):
        pair = means[..., [j, 0]]
        others = np.delete(means, [0, j], axis=2)
        residuals = pair - others @ (np.linalg.pinv(others) @ pair)
        columns = {}
        for axis, draws in zip(("predictor", "logit_survival"), np.moveaxis(residuals, 2, 0), strict=True):
            columns[axis] = draws.mean(axis=0)
            columns[f"{axis}_lower"], columns[f"{axis}_upper"] = np.quantile(draws, [tail, 1 - tail], axis=0)
        parts[name] = pd.DataFrame(columns, index=np.unique(years))
    return pd.concat(parts, names=["variable", "step" if dates is None else "year"])


def survival_surface(
    spec: Specification, data: Data, fit: Fit, covariate: Column, site: Any, tail: float
) -> pd.DataFrame:
    """Survival over a grid of adults and one covariate."""
    model = fit.model
    every = training_covariates(spec, data)
    covariates = {label: values for label, values in every.items() if spec.covariates.factor(label) is None}
    covariate = next(iter(covariates), None) if covariate is None else covariate
    if covariate not in covariates:
        raise ValueError(
            f"covariate must be one of the model's that are numbers ({listing(covariates) or 'it has none'})."
        )
    axes = [
        np.linspace(np.nanmin(values), np.nanmax(values), _GRID_POINTS)
        for values in (data.adults, covariates[covariate])
    ]
    grid = pd.MultiIndex.from_product(axes, names=[spec.adults, covariate])
    adults, values = grid.to_frame().to_numpy().T
    rows = typical_rows(spec, model.scaling, len(grid), {covariate: values}, site)
    rates = fit.draws.typical().rates(model.settings, rows)
    draws = rates.survival(adults / model.scaling.unit, model.rows[:, at.JUVENILES].mean())
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    return pd.DataFrame({"survival": draws.mean(axis=0), "lower": lower, "upper": upper}, index=grid)
