"""Figures of the stage model (Okamoto et al.)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survest._core.arguments import check_level
from survest._core.notices import listing
from survest._core.tables import column_name
from survest._core.types import Array, Column
from survest.plot._style import BLUE, ORANGE, Axes, Panels, band, check_fitted, contours, single, span, wrapped
from survest.stages import StageSurvivalModel, parameters, predictive, projections
from survest.stages import layout as at


def fitted_states(model: StageSurvivalModel, *, axes: Panels = None) -> Panels:
    """A panel for each site: its adult counts, and the true adults with their 95% intervals."""
    check_fitted(model, StageSurvivalModel)
    state = model._model
    places = model._training["places"]
    years = model._training["years"]
    rows = model._training["rows"][places]
    axes = wrapped(axes, len(model.sites_), height=2.6)
    for ax, k in zip(axes, parameters.site_order(state), strict=True):
        own = rows[:, at.SITE] == k
        time = np.arange(own.sum()) if years is None else years[own]
        ends = []
        for shift, name, column in ((1, "next_adults", at.NEXT), (0, "adults", at.ADULTS)):
            table = model.states_.loc[own, [name, f"{name}_lower", f"{name}_upper"]].to_numpy()
            ends.append(pd.DataFrame(np.column_stack([table, rows[own, column] * state["unit"]]), index=time + shift))
        table = ends[0].combine_first(ends[1]).reindex(range(time.min(), time.max() + 2))
        band(ax, table.index, table[1], table[2])
        ax.plot(table[0], color=BLUE, label="True adults")
        ax.plot(table[3], "o", color="black", markersize=3, label="Counts")
        ax.set(xlabel="Step" if years is None else "Year", ylabel=column_name(state["adults"]), title=state["sites"][k])
        ax.locator_params(axis="x", integer=True, nbins=5)
    axes[0].legend(frameon=False, fontsize=8)
    return axes


def added_variable_points(model: StageSurvivalModel) -> dict[str, Array]:
    """Appendix A's algorithm: for each predictor, its residuals and logit survival's, of shape (2, draws, years)."""
    state = model._model
    rows = model._training["rows"]
    years = model._training["years"]
    states = model._states(model._some_draws(1000))
    settings = state["settings"]
    scaled = {
        "adults": (states[at.TRUE_ADULTS] - settings[at.ADULTS_CENTRE]) / settings[at.ADULTS_SPREAD],
        "juveniles": (states[at.TRUE_JUVENILES] - settings[at.JUVENILES_CENTRE]) / settings[at.JUVENILES_SPREAD],
    }
    columns = {name: scaled[name] for name in state["density"]}
    columns |= dict(zip(map(column_name, state["covariates"]), rows[:, at.COVARIATES :].T, strict=True))
    groups = (
        np.arange(len(rows))
        if years is None
        else np.unique(years, return_inverse=True)[1][np.argsort(model._training["places"])]
    )
    survival = states[at.SURVIVAL].clip(1e-12, 1 - 1e-12)
    parts = special.logit(survival), *columns.values(), survival * np.expm1(states[at.ERROR]), survival * (1 - survival)
    *yearly, excess, slope = (
        pd.DataFrame(v.T).groupby(groups).mean().to_numpy().T for v in np.broadcast_arrays(*parts)
    )
    # Expected survival lies on the line by construction, so the process error is added. Realised survival can
    # pass 1, so that is done to first order, as for a GLM's working residuals.
    means = np.stack([yearly[0] + excess / slope, *yearly[1:]], axis=2)
    means -= means.mean(axis=1, keepdims=True)
    found = {}
    for j, name in enumerate(columns, 1):
        pair = means[..., [j, 0]]
        others = np.delete(means, [0, j], axis=2)
        found[name] = np.moveaxis(pair - others @ (np.linalg.pinv(others) @ pair), 2, 0)
    return found


def added_variable(model: StageSurvivalModel, *, level: float = 0.95, axes: Panels = None) -> Panels:
    """Logit realised survival against each predictor, adjusted for the others, as yearly means (Figure 2)."""
    check_fitted(model, StageSurvivalModel)
    if model._model["is_shepherd"] or not model._model["density"] + model._model["covariates"]:
        raise ValueError("Added-variable plots need form='logistic' with a predictor: only its logit is linear.")
    points = added_variable_points(model)
    tail = check_level(level)
    axes = wrapped(axes, len(points))
    for ax, (name, residuals) in zip(axes, points.items(), strict=True):
        x, y = residuals.mean(axis=1)
        ends = np.quantile(residuals, [tail, 1 - tail], axis=1)
        ax.hlines(y, *ends[:, 0], color=BLUE, linewidth=0.6)
        ax.vlines(x, *ends[:, 1], color=BLUE, linewidth=0.6)
        ax.plot(x, y, "o", color=BLUE, markersize=4)
        ax.axline((0, 0), slope=-model.posterior_[name].mean(), color=ORANGE)
        ax.set(xlabel=f"{name}, adjusted (standard deviations)", ylabel="Logit survival, adjusted")
    return axes


def adult_survival_surface(
    model: StageSurvivalModel, *, covariate: Column = None, site: Any = None, level: float = 0.95, ax: Axes = None
) -> Axes:
    """Survival over adults and one covariate, between the two surfaces of its interval, in 3-D (Figure 3A).

    The rest are at their means, and by default the site is the average one. `ax` must be 3-D axes.
    """
    check_fitted(model, StageSurvivalModel)
    state = model._model
    seen = model._training["rows"]
    tail = check_level(level)
    covariates = projections.training_covariates(state, seen)
    covariate = next(iter(covariates), None) if covariate is None else covariate
    if covariate not in covariates:
        raise ValueError(f"covariate must be one of the model's ({listing(covariates) or 'it has none'}).")
    x, y = np.meshgrid(span(seen[:, at.ADULTS], count=18), span(covariates[covariate], count=18))
    rows = projections.typical_rows(state, x.size, {covariate: y.ravel()}, site)
    rates = predictive.rates(state, projections.typical_draws(model._fit["draws"]), rows)
    draws = rates.survival(x.ravel(), seen[:, at.JUVENILES].mean()).reshape(-1, *x.shape)
    ax = single(ax, height=5.0, subplot_kw={"projection": "3d"})
    x = x * state["unit"]
    ax.plot_wireframe(x, y, draws.mean(axis=0), color=BLUE, linewidth=0.8)
    for end in np.quantile(draws, [tail, 1 - tail], axis=0):
        ax.plot_surface(x, y, end, color="grey", alpha=0.25, linewidth=0)
    ax.set(
        xlabel=column_name(state["adults"]), ylabel=column_name(covariate), zlabel=f"Annual survival ({level:.0%} band)"
    )
    ax.view_init(22, -50)
    ax.set_box_aspect(None, zoom=0.88)
    return ax


def equilibrium_surface(table: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """The table of `StageSurvivalModel.equilibrium`, over the two covariates that it varies (Figure 3B)."""
    varied = [name for name in table.columns[:-3] if table[name].nunique() > 1]
    if len(varied) != 2:
        raise ValueError(f"The table must vary two covariates; it varies {listing(varied) or 'none'}.")
    ax = single(ax)
    grid = table.pivot(index=varied[1], columns=varied[0], values="adults")
    contours(ax, grid.columns, grid.index, grid.to_numpy(), "Adults at equilibrium")
    ax.set(xlabel=varied[0], ylabel=varied[1])
    return ax
