"""Figures of the stage model (Okamoto et al.)."""

from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.frames import column_name
from survest._core.types import Column
from survest._core.words import listing
from survest.plot._style import BLUE, ORANGE, Axes, Panels, band, check_fitted, contours, figure, single, wrapped
from survest.stages import StageSurvivalModel


@figure
def fitted_states(model: StageSurvivalModel, *, axes: Panels = None) -> Panels:
    """A panel for each site: its adult counts, and the true adults with their 95% intervals.

    Parameters
    ----------
    model : StageSurvivalModel
        Fitted.
    axes : array of Axes, optional
        One for each panel; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    check_fitted(model, StageSurvivalModel)
    series = model.adult_series()
    step = series.columns[1]
    axes = wrapped(axes, len(model.sites_), height=2.6)
    for ax, site in zip(axes, model.sites_, strict=True):
        table = series[[name == site for name in series["site"]]].set_index(step)
        band(ax, table.index, table["lower"], table["upper"])
        ax.plot(table["true"], color=BLUE, label="True adults")
        ax.plot(table["counted"], "o", color="black", markersize=3, label="Counts")
        ax.set(xlabel=step.capitalize(), ylabel=column_name(series.columns.name), title=site)
        ax.locator_params(axis="x", integer=True, nbins=5)
    axes[0].legend(frameon=False, fontsize=8)
    return axes


@figure
def added_variable(model: StageSurvivalModel, *, level: float = 0.95, axes: Panels = None) -> Panels:
    """Logit realised survival against each predictor, adjusted for the others, as yearly means (Figure 2).

    Parameters
    ----------
    model : StageSurvivalModel
        Fitted.
    level : float, default=0.95
        The coverage of bands and intervals.
    axes : array of Axes, optional
        One for each panel; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    check_fitted(model, StageSurvivalModel)
    variables = model.added_variables(level).groupby("variable", sort=False)
    axes = wrapped(axes, variables.ngroups)
    for ax, (name, table) in zip(axes, variables, strict=True):
        x = table["predictor"]
        y = table["logit_survival"]
        ax.hlines(y, table["predictor_lower"], table["predictor_upper"], color=BLUE, linewidth=0.6)
        ax.vlines(x, table["logit_survival_lower"], table["logit_survival_upper"], color=BLUE, linewidth=0.6)
        ax.plot(x, y, "o", color=BLUE, markersize=4)
        ax.axline((0, 0), slope=-model.posterior_[name].mean(), color=ORANGE)
        ax.set(xlabel=f"{name}, adjusted (standard deviations)", ylabel="Logit survival, adjusted")
    return axes


@figure
def adult_survival_surface(
    model: StageSurvivalModel, *, covariate: Column = None, site: Any = None, level: float = 0.95, ax: Axes = None
) -> Axes:
    """Survival over adults and one covariate, between the two surfaces of its interval, in 3-D (Figure 3A).

    The rest are at their means, and by default the site is the average one. `ax` must be 3-D axes.

    Parameters
    ----------
    model : StageSurvivalModel
        Fitted.
    covariate : column, optional
        By default, the first.
    site : name, optional
        One of `sites_`.
    level : float, default=0.95
        The coverage of bands and intervals.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    check_fitted(model, StageSurvivalModel)
    table = model.survival_surface(covariate, site=site, level=level)
    x, y = np.meshgrid(*table.index.levels, indexing="ij")
    ax = single(ax, height=5.0, subplot_kw={"projection": "3d"})
    ax.plot_wireframe(x, y, table["survival"].to_numpy().reshape(x.shape), color=BLUE, linewidth=0.8)
    for end in ("lower", "upper"):
        ax.plot_surface(x, y, table[end].to_numpy().reshape(x.shape), color="grey", alpha=0.25, linewidth=0)
    across, up = map(column_name, table.index.names)
    ax.set(xlabel=across, ylabel=up, zlabel=f"Annual survival ({level:.0%} band)")
    ax.view_init(22, -50)
    ax.set_box_aspect(None, zoom=0.88)
    return ax


@figure
def equilibrium_surface(table: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """The table of `StageSurvivalModel.equilibrium`, over the two covariates that it varies (Figure 3B).

    Parameters
    ----------
    table : DataFrame
        From `StageSurvivalModel.equilibrium`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    varied = [
        name
        for name in table.columns.drop(["adults", "lower", "upper", "catch"], errors="ignore")
        if table[name].nunique() > 1
    ]
    if len(varied) != 2:
        raise ValueError(f"The table must vary two covariates; it varies {listing(varied) or 'none'}.")
    ax = single(ax)
    grid = table.pivot(index=varied[1], columns=varied[0], values="adults")
    contours(ax, grid.columns, grid.index, grid.to_numpy(), "Adults at equilibrium")
    ax.set(xlabel=varied[0], ylabel=varied[1])
    return ax
