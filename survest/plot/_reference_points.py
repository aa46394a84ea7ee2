"""Figures of reference points, yield and risk."""

import contextlib
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from survest._core.display import written
from survest._core.inputs.arguments import check_numbers, tail_of
from survest._core.inputs.frames import column_name
from survest._core.notices import collecting
from survest._core.types import Table
from survest.plot._labels import label_points
from survest.plot._recruitment import draw_curve, draw_intervals
from survest.plot._style import BLUE, COLOURS, GREY, Axes, band, check_fitted, figure, legend_above, single, style
from survest.recruitment.management import StockRecruitCurves, reference_points_of
from survest.recruitment.reference.points import ReferencePoints, check_profile


def _points_of(model: StockRecruitCurves, options: dict[str, Any]) -> ReferencePoints:
    check_fitted(model, StockRecruitCurves)
    return reference_points_of(model, **options)


def _write_below(ax: Axes, footnote: str) -> None:
    """Write what a figure rests on, below the axis' label."""
    text = "\n".join(textwrap.fill(line, 100) for line in footnote.splitlines())
    ax.annotate(text, (0.5, 0), (0, -4), ax.xaxis.label, "offset points", ha="center", va="top", fontsize=7, color=GREY)


def _mark(ax: Axes, points: ReferencePoints, names: list[str], tail: float, right: float, top: float) -> None:
    """Set the frame, and draw a line at each point, with its interval below the axis."""
    intervals = points.intervals(tail)
    for number, name in enumerate(names, 1):
        estimate, lower, upper = intervals[name]
        if not np.isnan(estimate):
            label = f"{name} = {written(estimate, 3)}" + (", off the figure" if estimate > right else "")
            ax.axvline(estimate, linewidth=1.2, label=label, **style(number))
            ax.hlines(-0.025 * number * top, lower, min(upper, right), color=COLOURS[number], linewidth=3)
    ax.set(xlim=(0, right), ylim=(-0.025 * (len(names) + 1) * top, top))
    legend_above(ax, 3)


def _of_stock(options: dict[str, Any]) -> str:
    return f" of {options['stock']}" if "stock" in options else ""


@figure
def benchmarks(
    model: StockRecruitCurves,
    *,
    spawners_per_recruit: float = 1.0,
    adult_survival: float = 0.0,
    level: float = 0.95,
    ax: Axes = None,
    **options: Any,
) -> Axes:
    """The curve with its replacement line, and the reference points S_gen, S_MSY and S_max with their intervals.

    Parameters
    ----------
    model : stock-recruit estimator
        Fitted.
    spawners_per_recruit, adult_survival : float
        As for the model's `reference_points`.
    level : float, default=0.95
        The coverage of bands and intervals.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    **options
        Any other option of `reference_points`, such as `bias_correction`, `covariates` or `at_age`. The curve that is
        drawn is the one that the points are of. A `HierarchicalStockRecruit` needs `stock`.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    tail = tail_of(level)
    points = _points_of(
        model, options | {"spawners_per_recruit": spawners_per_recruit, "adult_survival": adult_survival}
    )
    curve, life = points.curve, points.conditions.life
    recruits = curve.spawners * np.exp(curve.log_survival)
    x = np.linspace(0.01 * curve.spawners.min(), curve.spawners.max(), 200)
    table = points.recruits(x, tail).clip(upper=1e3 * recruits.max())  # far above the frame, and finite
    ax = single(ax, height=5.0)
    name = "Mean" if points.conditions.is_mean else "Median"
    draw_curve(ax, table["curve"], name, table, level, (curve.spawners, recruits), curve.spec.has_counting_error)
    draw_intervals(ax, curve, level)
    ax.set(xlabel=column_name(curve.spec.spawners) + _of_stock(options), ylabel="Recruits")
    right = ax.get_xlim()[1]
    top = min(ax.get_ylim()[1], 2 * max(recruits.max(), table["curve"].median()))
    replacing = right * (1 - life.adult_survival) / life.per_recruit
    ax.plot([0, right], [0, replacing], color=GREY, linewidth=1, label="Replacement")
    names = ["S_gen", "S_MSY", "S_max"]
    _mark(ax, points, names, tail, right, top)
    _write_below(ax, points.conditions.footnote(points.footnotes(names, tail)))
    return ax


@figure
def equilibrium_yield(
    model: StockRecruitCurves, at_age: Table, *, level: float = 0.95, ax: Axes = None, **options: Any
) -> Axes:
    """The sustained yield at each fishing mortality, with F_MSY, F_crash, F_0.1 and F_40%.

    Parameters
    ----------
    model : stock-recruit estimator
        Fitted.
    at_age : table
        As for the model's `reference_points`.
    level : float, default=0.95
        The coverage of the band and the intervals.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    **options
        Any other option of `reference_points`, such as `bias_correction`. A `HierarchicalStockRecruit` needs `stock`.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    tail = tail_of(level)
    points = _points_of(model, options | {"at_age": at_age})
    table = points.yields_by_fishing(tail)
    finite = table[["estimate", "lower"]].to_numpy()[np.isfinite(table[["estimate", "lower"]])]
    highest = finite.max(initial=0.0) or points.seen.spawners.max()
    top = 1.05 * np.clip(table["upper"].max(), highest, 2.5 * highest)
    table = table.clip(upper=10 * top)  # far above the frame, and finite
    ax = single(ax, height=5.0)
    band(ax, table.index, table["lower"], table["upper"], label=f"{level:.0%} interval")
    msy = points.estimates["MSY"]
    ax.plot(table["estimate"], color=BLUE, label="Yield" if np.isnan(msy) else f"Yield: MSY = {written(msy, 3)}")
    ax.set(xlabel="Fishing mortality, F", ylabel=f"Equilibrium yield{_of_stock(options)}, in the spawners' units")
    names = ["F_MSY", "F_crash", "F_0.1", "F_40%"]
    _mark(ax, points, names, tail, table.index[-1], top)
    _write_below(ax, points.conditions.footnote(points.footnotes(["MSY", *names], tail)))
    return ax


@figure
def yield_profile(
    model: StockRecruitCurves, spawners: Any = None, *, shares: Any = (0.9, 0.8, 0.7), ax: Axes = None, **options: Any
) -> Axes:
    """The chance that each escapement gives at least a share of MSY, above a rug of the escapements that were seen.

    Parameters
    ----------
    model : stock-recruit estimator
        Fitted.
    spawners : list of float, optional
        The escapements. By default they run from 0 to the most that was seen, or to three times S_MSY if that is more.
    shares : float or list of float, default=(0.9, 0.8, 0.7)
        The shares of MSY, each of which has a line.
    ax : Axes, optional
        Where to draw; by default, on a new figure.
    **options
        For the model's `yield_profile`. A `HierarchicalStockRecruit` needs `stock`.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    shares = check_numbers("shares", options.pop("share", shares), 0, 1, "()")
    points = _points_of(model, options)
    seen = points.curve.spawners
    if spawners is None:
        right = np.clip(3 * np.nan_to_num(points.estimates["S_MSY"]), seen.max(), 5 * seen.max())
        spawners = np.linspace(0, right, 300)
    noun = "Escapement" if points.conditions.at_age is None else "Spawning biomass"
    column = column_name(points.curve.spec.spawners)
    ax = single(ax, height=5.0)
    for number, share in enumerate(shares):
        with collecting() if number else contextlib.nullcontext():
            profile = points.yield_profile(*check_profile(spawners, share))
        ax.plot(profile.index, profile.to_numpy(), label=f"{100 * share:g}% of MSY", **style(number))
    label = "Escapements seen" if points.conditions.at_age is None else "Biomasses seen"
    ax.plot(seen, np.full(len(seen), -0.03), "|", color="black", label=label)
    ax.set(
        xlabel=noun + _of_stock(options) + ("" if column.casefold() == noun.casefold() else f" ({column})"),
        ylabel="Chance of at least that catch",
        ylim=(-0.06, 1.02),
    )
    legend_above(ax)
    _write_below(ax, points.conditions.footnote(points.footnotes(["S_MSY"])))
    return ax


@figure
def catch_against_risk(table: pd.DataFrame, *, ever: bool = False, ax: Axes = None) -> Axes:
    """The table of `harvest_table`: each policy's median catch against its `risk`, or with `ever` its `risk_ever`.

    The bars hold the middle half of the paths. The mean catch is not drawn, since a few wild paths can carry it.

    Parameters
    ----------
    table : DataFrame
        From `harvest_table`.
    ever : bool, default=False
        Use the share of paths that ever fall below the benchmark.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    ax = single(ax, height=5.0)
    risk = table["risk_ever" if ever else "risk"].to_numpy()
    catch = table["median_catch"].to_numpy()
    ax.plot(risk, catch, "o-", color=BLUE, markersize=4, linewidth=1)
    if "catch_lower" in table:
        ax.vlines(risk, table["catch_lower"], table["catch_upper"], color=BLUE, alpha=0.35, linewidth=1)
    which, others = ("stocks", "stocks") if "n_stocks" in table else ("paths", "years")
    level = table["benchmark"].iloc[0]
    level = f"their {level}" if isinstance(level, str) else f"{written(level, 3)} spawners"
    ax.set(
        xlabel=f"Share of {which} ever below {level}" if ever else f"Share of {others} below {level}",
        ylabel="Yearly catch: median, and middle half of paths",
        ylim=(0, None),
    )
    ax.set_title(f"By {str(table.index.name).replace('_', ' ')}", loc="left", fontsize=10)
    ax.margins(x=0.08)
    label_points(ax, risk, catch, [f"{written(value, 3)}" for value in table.index])
    _write_below(ax, table.attrs.get("assumption", "Catches rest on the units that recruits were given."))
    return ax
