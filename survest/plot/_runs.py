"""Figures of a stock's runs and their ages."""

import itertools

from survest._core.inputs.arguments import tail_of
from survest.plot._style import BLUE, COLOURS, MARKERS, Panels, band, check_fitted, figure, legend_above, wrapped
from survest.recruitment.age_structured import AgeStructuredStockRecruit, shares_by_age, years_and_counts


@figure
def runs(model: AgeStructuredStockRecruit, *, level: float = 0.95, axes: Panels = None) -> Panels:
    """Each year's run, escapement and harvest rate, among what was counted. An index is drawn over its q.

    Parameters
    ----------
    model : AgeStructuredStockRecruit
        Fitted.
    level : float, default=0.95
        The coverage of the bands.
    axes : array of Axes, optional
        One for each of the three panels; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    check_fitted(model, AgeStructuredStockRecruit)
    table, counts = years_and_counts(model, tail_of(level))
    axes = wrapped(axes, 3, 1, width=7.0, height=2.5)
    for ax, name in zip(axes, ("run", "escapement", "harvest_rate"), strict=True):
        band(ax, table.index, table[f"{name}_lower"], table[f"{name}_upper"], label=f"{level:.0%} interval")
        ax.plot(table[name], color=BLUE, label="Estimate")
        styles = zip(itertools.cycle(MARKERS), itertools.cycle(("black", *COLOURS[1:-1])))
        for (label, values), (marker, colour) in zip(counts[name].items(), styles, strict=False):
            if values.notna().any():
                ax.plot(values, marker, color=colour, markersize=3.5, label=label)
        ax.locator_params(axis="x", integer=True)
        ax.set(
            xlabel="Year", ylabel=name.replace("_", " ").capitalize(), ylim=(0, 1 if name == "harvest_rate" else None)
        )
        legend_above(ax, 6)
    return axes


@figure
def age_composition(model: AgeStructuredStockRecruit, *, level: float = 0.95, axes: Panels = None) -> Panels:
    """Each age's share of each year's run, against its share of that year's sample.

    Parameters
    ----------
    model : AgeStructuredStockRecruit
        Fitted.
    level : float, default=0.95
        The coverage of the bands.
    axes : array of Axes, optional
        One for each age; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    check_fitted(model, AgeStructuredStockRecruit)
    ages = shares_by_age(model, tail_of(level)).groupby("age")
    axes = wrapped(axes, ages.ngroups, 2, width=4.4, height=2.6)
    for ax, (age, table) in zip(axes, ages, strict=True):
        years = table.index.get_level_values("year")
        band(ax, years, table["share_lower"], table["share_upper"], label=f"{level:.0%} interval")
        ax.plot(years, table["share"], color=BLUE, label="Fitted")
        ax.plot(years, table["sampled"], "o", color="black", markersize=3.5, label="Sampled")
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="Year", ylabel=f"Share of the run at age {age}", ylim=(0, None))
    legend_above(axes[0])
    return axes
