"""Figures of stock and recruitment (Minto et al.)."""

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import tail_of
from survest._core.inputs.frames import column_name
from survest._core.types import Array
from survest.plot._style import (
    BLUE,
    GREY,
    ORANGE,
    Axes,
    Panels,
    band,
    check_fitted,
    figure,
    legend_above,
    panels,
    single,
)
from survest.recruitment import (
    TimeVaryingStockRecruit,
    variance_by_curve,
)
from survest.recruitment.base import BaseStockRecruit
from survest.recruitment.management import OneStockCurve, curve_of, reference_points_of
from survest.recruitment.meta.pooling import MetaAnalysis
from survest.recruitment.results.curve_draws import CurveDraws
from survest.recruitment.theory import FIGURE_2_ALPHA

_MOST_NAMES = 120


def draw_curve(
    ax: Axes,
    line: pd.Series,
    name: str,
    table: pd.DataFrame,
    level: float,
    broods: tuple[Array, Array],
    has_error: bool,
) -> None:
    """A curve among its broods, with the two bands of a table that is indexed and named as `curve_table` is."""
    years = f"{level:.0%} of new years" + (", true numbers" if has_error else "")
    band(ax, table.index, table["lower"], table["upper"], alpha=0.13, label=years)
    band(ax, table.index, table["curve_lower"], table["curve_upper"], alpha=0.3, label=f"{level:.0%} for the curve")
    ax.plot(table.index.to_numpy(), line, color=BLUE, label=name)
    ax.plot(*broods, "o", color="black", markersize=3.5, label="As counted" if has_error else None)


def draw_intervals(ax: Axes, curve: CurveDraws, level: float, as_recruits: bool = True) -> None:
    """A cross through each brood, if the model has estimated its true spawners and recruits."""
    if curve.broods is not None:
        spawners, recruits = curve.broods
        shares = [tail_of(level), 0.5, 1 - tail_of(level)]
        x, y = (
            np.quantile(each, shares, axis=0)
            for each in (spawners, recruits if as_recruits else np.log(recruits / spawners))
        )
        middles = curve.spawners, curve.spawners * np.exp(curve.log_survival) if as_recruits else curve.log_survival
        ax.hlines(middles[1], x[0], x[2], color=GREY, linewidth=0.6, label=f"{level:.0%} for each brood")
        ax.vlines(middles[0], y[0], y[2], color=GREY, linewidth=0.6)


def _log_survival_table(model: OneStockCurve, spawners: Array, level: float) -> pd.DataFrame:
    """The model's `curve_table`, or its like from the draws of a posterior."""
    if isinstance(model, BaseStockRecruit):
        return model.curve_table(spawners, level)
    recruits = reference_points_of(model).recruits(spawners, tail_of(level)).rename(columns={"curve": "median"})
    return np.log(recruits.clip(lower=1e-300).div(spawners, axis=0))


def _curve(model: OneStockCurve, level: float, ax: Axes, as_recruits: bool) -> Axes:
    check_fitted(model, OneStockCurve)
    ax = single(ax)
    curve = curve_of(model)
    spawners, seen = curve.spawners, curve.log_survival
    x = np.linspace(0.01 * spawners.min() if as_recruits else spawners.min(), spawners.max(), 200)
    table = _log_survival_table(model, x, level)
    if as_recruits:
        with np.errstate(over="ignore"):
            table = np.exp(table).mul(x, axis=0)
        seen = spawners * np.exp(seen)
        table = table.clip(upper=1e3 * seen.max())  # far above the frame, and finite
    draw_curve(ax, table["median"], "Median", table, level, (spawners, seen), curve.spec.has_counting_error)
    draw_intervals(ax, curve, level, as_recruits)
    ylabel = "Recruits" if as_recruits else "Log survival, ln(recruits / spawners)"
    ax.set(xlabel=column_name(curve.spec.spawners), ylabel=ylabel)
    if as_recruits:
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * seen.max()))
    legend_above(ax)
    return ax


@figure
def stock_recruit_curve(model: OneStockCurve, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """Recruits against spawners, with a band that follows the variance. Covariates are at their means.

    Parameters
    ----------
    model : stock-recruit estimator
        Fitted.
    level : float, default=0.95
        The coverage of bands and intervals.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    return _curve(model, level, ax, True)


@figure
def productivity(model: TimeVaryingStockRecruit, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """ln α through time, among each year's log survival with density and covariates taken out.

    Parameters
    ----------
    model : TimeVaryingStockRecruit
        Fitted.
    level : float, default=0.95
        The coverage of bands and intervals.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    check_fitted(model, TimeVaryingStockRecruit)
    ax = single(ax)
    table = model.productivity(level)
    residuals = model.residual_table()
    years = residuals.get("year", table.index)
    band(ax, table.index, table["lower"], table["upper"], label=f"{level:.0%} band")
    ax.plot(table["log_alpha"], color=BLUE, label="Productivity")
    seen = table["log_alpha"].loc[years].to_numpy() + residuals["residual"].to_numpy()
    ax.plot(years, seen, "o", color="black", markersize=3.5, label="Single years")
    ax.locator_params(axis="x", integer=True)
    ax.set(
        xlabel="Brood year" if "year" in residuals else "Row", ylabel="ln α: log recruits per spawner at low abundance"
    )
    legend_above(ax)
    return ax


@figure
def survival_against_spawners(model: OneStockCurve, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """Log survival against spawners, where a changing variance is plain to see (Figure 1).

    Parameters
    ----------
    model : stock-recruit estimator
        Fitted.
    level : float, default=0.95
        The coverage of bands and intervals.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    return _curve(model, level, ax, False)


@figure
def variance_theory(*, larval_variance: float = 0.5, axes: Panels = None) -> Panels:
    """Recruitment, survival and the variance of survival under six curves, in 3 x 6 panels (Figure 2).

    Dotted lines are without density dependence. The depensatory curve is survest's own, with γ = 2.

    Parameters
    ----------
    larval_variance : float, default=0.5
        The variance of log survival before density acts.
    axes : array of Axes, optional
        One for each panel; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    curves = variance_by_curve(larval_variance).groupby("curve", sort=False)
    axes = panels(axes, 3, curves.ngroups, 2.3, 2.1, sharex=True, sharey="row")
    for column, (name, table) in zip(axes.T, curves, strict=True):
        s = table.index.get_level_values("spawners")
        plain = (FIGURE_2_ALPHA * s, np.log(FIGURE_2_ALPHA), larval_variance)
        for ax, quantity, without in zip(column, table, plain, strict=True):
            ax.plot(s, table[quantity], color=BLUE)
            ax.plot(s, np.full(len(s), without), ":", color=GREY)
        column[0].set(title=name, ylim=(0, 150))
        column[2].set(xlabel="Spawners", ylim=(0, 4.2 * larval_variance))
    for ax, label in zip(axes[:, 0], ("Recruits", "ln(R/S)", "Variance of ln(R/S)"), strict=True):
        ax.set_ylabel(label)
    return axes


@figure
def forest(result: MetaAnalysis, *, ax: Axes = None) -> Axes:
    """Each species' η1, or each population's, with 95% intervals and the overall estimate (Figure 3).

    Parameters
    ----------
    result : MetaAnalysis
        From `meta_analysis`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    by_species = len(result.species) > 0
    table = (result.species if by_species else result.populations).sort_values("eta1")
    is_named = len(table) <= _MOST_NAMES
    places = np.arange(len(table))
    ax = single(ax, width=7.0, height=2 + 0.14 * min(len(table), _MOST_NAMES))
    ax.errorbar(table["eta1"], places, xerr=1.96 * table["eta1_se"], fmt="o", color=BLUE, markersize=3, linewidth=0.8)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.axvspan(*result.overall[["lower", "upper"]], color=ORANGE, alpha=0.3, linewidth=0, label="Overall, 95% interval")
    ax.axvline(result.overall["eta1"], color=ORANGE, linestyle="--")
    names = (
        [f"{name} ({n})" for name, n in table["n_populations"].items()] if by_species else list(map(str, table.index))
    )
    ax.set_yticks(places if is_named else [], names if is_named else [], fontsize=7, parse_math=False)
    ax.set(xlabel="η1: change in log variance from no spawners to the most seen", ylim=(-1, len(table)))
    ax.set_ylabel("Species (populations)" if by_species else "Population")
    ax.legend(frameon=False, loc="lower right", fontsize=8)
    return ax
