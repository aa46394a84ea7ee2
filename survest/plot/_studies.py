"""Figures of the chain of stages, and of Okamoto et al.'s simulation studies."""

import numpy as np
import pandas as pd

from survest._core.types import Table
from survest.plot._style import BLUE, MARKERS, Axes, Panels, band, figure, panels, positions, single, style
from survest.simulation import sensitivity_change
from survest.simulation.chain import ChainProjection

_SCENARIOS = {
    "recruitment_constant_survival": "Recruitment, with constant survival",
    "recruitment": "Recruitment",
    "adult_survival": "Adult survival",
    "both": "Both",
}


@figure
def chain_stages(projection: ChainProjection, X: Table, y: Table, *, axes: Panels = None) -> Panels:
    """Each stage's simulated and observed log abundance, with R² (Ciannelli et al., Figure 5)."""
    observed = projection.observed(X, y)
    r2 = projection.r2(X, y)
    x, label = positions(projection.index, projection.years)
    order = np.argsort(x, kind="stable")
    x = x[order]
    axes = panels(axes, len(projection.stages), 1, 7.0, 2.5)[:, 0]
    for ax, (name, stage) in zip(axes, projection.stages.items(), strict=True):
        table = stage.to_frame().iloc[order]
        band(ax, x, table["lower"], table["upper"], label="95% of paths")
        ax.plot(x, table["mean"], color=BLUE, label="Simulated mean")
        ax.plot(x, observed[name].iloc[order], "o", color="black", markersize=3.5, label="Observed")
        ax.set(xlabel=label, ylabel="Log abundance")
        ax.set_title(f"After {name}: R² = {r2[name]:.2f}", loc="left", parse_math=False)
    axes[0].legend(frameon=False, fontsize=8, ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
    return axes


@figure
def food_variability(table: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """The table of `food_scenarios`: the adults' CV against food's (Okamoto et al., Figure 4)."""
    ax = single(ax)
    for number, (scenario, label) in enumerate(_SCENARIOS.items()):
        own = table[table["scenario"] == scenario]
        ax.plot(own["food_cv"], own["adults_cv"], marker=MARKERS[number], markersize=4, label=label, **style(number))
    ax.set(xlabel="CV of food", ylabel="CV of adults")
    ax.legend(frameon=False, title="Food acts on")
    return ax


def _contour_panels(table: pd.DataFrame, value: str, titles: pd.Series, key: str, axes: Panels) -> Panels:
    if min(table["gamma"].nunique(), table["productivity"].nunique()) < 2:
        raise ValueError("Contours need at least two values each of gamma and productivity.")
    parts = table.groupby([table["compensation"], titles])
    axes = panels(axes, table["compensation"].nunique(), titles.nunique(), 3.3, 2.9)
    levels = np.histogram_bin_edges(table[value], 12)
    for ax, ((compensation, title), part) in zip(axes.ravel(), parts, strict=True):
        grid = part.pivot(index="productivity", columns="gamma", values=value)
        filled = ax.contourf(grid.columns, grid.index, grid.to_numpy(), levels=levels, cmap="viridis")
        ax.set(xlabel="Adult density dependence, γ", ylabel="Productivity, α")
        ax.set_title(f"β = {compensation:g}, survival {title}", fontsize=10)
    axes[0, 0].figure.colorbar(filled, ax=axes, label=key, format="%.2f")
    return axes


@figure
def sensitivity_contours(table: pd.DataFrame, *, axes: Panels = None) -> Panels:
    """The table of `recruitment_sensitivity`, a panel for each β and survival (Okamoto et al., Figure 5 A-F)."""
    titles = table["mean_survival"].map("{:g}".format)
    return _contour_panels(table, "sensitivity", titles, "Sensitivity: adults' CV per unit of recruitment's", axes)


@figure
def sensitivity_change_contours(table: pd.DataFrame, *, axes: Panels = None) -> Panels:
    """The same table's rise in sensitivity as survival falls (Okamoto et al., Figure 5 G-J)."""
    change = sensitivity_change(table)
    titles = change["from_survival"].map("{:g} to ".format) + change["to_survival"].map("{:g}".format)
    return _contour_panels(change, "change", titles, "Rise in sensitivity", axes)
