"""Figures of many stocks that were fitted together."""

from typing import Any

import numpy as np

from survest._core.inputs.arguments import check_limit
from survest._core.words import listing
from survest.plot._style import BLUE, GREY, ORANGE, Panels, band, check_fitted, figure, legend_above, panels, wrapped
from survest.recruitment import HierarchicalStockRecruit

_MOST_NAMES = 120
MAX_GROUPS = 60


@figure
def alone_and_pooled(model: HierarchicalStockRecruit, *, axes: Panels = None) -> Panels:
    """Each stock's ln α and density dependence, from its own broods alone and pooled, in two panels.

    Density dependence is β times the stock's mean spawners, so that stocks of any size can be compared.

    Parameters
    ----------
    model : HierarchicalStockRecruit
        Fitted.
    axes : array of Axes, optional
        One for each panel; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    check_fitted(model, HierarchicalStockRecruit)
    table = model.stocks_
    table = table.iloc[np.lexsort((table["alpha"], table["group"].factorize(sort=True)[0]))]
    places = -np.arange(len(table))
    axes = panels(axes, 1, 2, 4.4, 2 + 0.15 * min(len(table), _MOST_NAMES), sharey=True)[0]
    ends = ["", "_lower", "_upper", "_alone"]
    with np.errstate(divide="ignore"):
        productivity = np.log(table[[f"alpha{end}" for end in ends]].to_numpy().T)
    crowding = table[[f"beta{end}" for end in ends]].to_numpy().T * table["mean_spawners"].to_numpy()
    for ax, (pooled, lower, upper, alone) in zip(axes, (productivity, crowding), strict=True):
        ax.hlines(places, lower, upper, color=BLUE, linewidth=1)
        ax.plot(pooled, places, "o", color=BLUE, markersize=4, label="Pooled, with its 95% interval")
        ax.plot(alone, places, "^", color=ORANGE, markersize=4, markerfacecolor="none", label="Alone")
        for place in np.flatnonzero(np.diff(table["group"].factorize()[0])):
            ax.axhline(-place - 0.5, color=GREY, linewidth=0.5)
    is_named = len(table) <= _MOST_NAMES
    names = [f"{name} ({n})" for name, n in table["n_broods"].items()]
    axes[0].set_yticks(places if is_named else [], names if is_named else [], fontsize=7, parse_math=False)
    axes[0].set(xlabel="Productivity, ln α", ylabel="Stock (broods)", ylim=(-len(table), 1))
    axes[1].set(xlabel="Density dependence, β × mean spawners", ylim=(-len(table), 1))
    axes[1].axvline(0, color=GREY, linewidth=0.8)
    legend_above(axes[0])
    return axes


@figure
def year_effects(model: HierarchicalStockRecruit, *, group: Any = None, axes: Panels = None) -> Panels:
    """The year effects that each group's stocks share, with 95% intervals, in a panel for each group.

    Parameters
    ----------
    model : HierarchicalStockRecruit
        Fitted.
    group : name, optional
        Draw this group alone.
    axes : array of Axes, optional
        One for each panel; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    check_fitted(model, HierarchicalStockRecruit)
    tables = dict(list(model.year_effects_.reset_index().groupby("group", sort=False)))
    if group is not None:
        if group not in tables:
            raise ValueError(f"The fit has no group {group!r}; it has {listing(map(repr, tables))}.")
        tables = {group: tables[group]}
    check_limit(len(tables), MAX_GROUPS, "groups in one figure", "Name one with group=.")
    size = {"width": 6.0, "height": 4.0} if len(tables) == 1 else {"height": 2.6}
    axes = wrapped(axes, len(tables), 3, sharey=True, **size)
    for ax, (name, table) in zip(axes, tables.items(), strict=True):
        ax.axhline(0, color=GREY, linewidth=0.8)
        band(ax, table["year"], table["lower"], table["upper"])
        ax.plot(table["year"], table["effect"], "o-", color=BLUE, markersize=2.5, linewidth=1)
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="Year", ylabel="Year effect on ln(R/S)", title="" if model.group is None else str(name))
    return axes
