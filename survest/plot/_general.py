"""Figures for any family."""

import numpy as np
import pandas as pd

from survest._core.estimator import Estimator, fitted_quantity
from survest._core.projection import Projection, steps_in_order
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
    positions,
    single,
    wrapped,
)


@figure
def comparison(table: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """The table of `compare`: each model's held-out score, with the standard error of its gap from the best.

    Parameters
    ----------
    table : DataFrame
        From `compare`.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    ax = single(ax, height=1.4 + 0.5 * len(table))
    places = -np.arange(len(table))
    is_by_error = table.attrs.get("ranked_by") != "log_score"
    scores = table["cv_mse" if is_by_error else "log_score"]
    ax.errorbar(scores, places, xerr=table["delta_se"], fmt="o", color=BLUE, capsize=3)
    ax.axvline(scores.min() if is_by_error else scores.max(), color=GREY, linestyle=":")
    ax.set_yticks(places, [str(name) for name in table.index], parse_math=False)
    name = "mean squared error" if is_by_error else "log score, where higher is better"
    ax.set(xlabel=f"Genuine CV: {name}\n(± SE of the gap from the best)", ylabel="Model")
    if is_by_error and scores.max() > 10 * scores.min() > 0:  # one wild model would flatten the rest
        ax.set(xscale="log", xlim=(scores.min() / 2, None))
    ax.set_ylim(places[-1] - 0.5, 0.5)
    return ax


@figure
def residual_diagnostics(model: Estimator, *, axes: Panels = None) -> Panels:
    """Four panels of standardised residuals: against fitted values, against a normal, in order, and their ACF.

    The last two follow the table's years, or without them the order of its rows.

    Parameters
    ----------
    model : estimator
        Any of survest's, fitted.
    axes : array of Axes, optional
        One for each panel; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    check_fitted(model, Estimator)
    table = model.residual_table()
    residuals = table["standardised"]
    label = "Standardised residual"
    against, normal, ordered, lagged = axes = wrapped(axes, 4, 2)
    for ax, x, name in (
        (against, table["fitted"], f"Fitted {fitted_quantity(model)}"),
        (ordered, *positions(table.index, table.get("year"))),
    ):
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.plot(x, residuals, "o", color=BLUE, markersize=4)
        ax.set(xlabel=name, ylabel=label)
    normal.plot(table["normal_quantile"], residuals, "o", color=BLUE, markersize=4)
    normal.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    normal.set(xlabel="Normal quantile", ylabel=label)
    lags = model.residual_autocorrelation()
    p_value = lags["pvalue"].iloc[-1]
    lags = lags.dropna()
    lagged.bar(lags.index, lags["autocorrelation"], width=0.4, color=BLUE)
    lagged.bar(lags.index, 2 * lags["limit"], 1.0, -lags["limit"], color=GREY, alpha=0.15, linewidth=0, zorder=0)
    lagged.locator_params(axis="x", integer=True)
    lagged.set(xlabel=f"Lag in steps (Ljung-Box p = {p_value:.2g})", ylabel="Autocorrelation")
    return axes


@figure
def projection_fan(projection: Projection, *, level: float | None = None, ax: Axes = None) -> Axes:
    """The median of simulated paths, with their central 50% and 95%, and perhaps a `level` of concern.

    Parameters
    ----------
    projection : Projection
        From `simulate`.
    level : float, optional
        An abundance to mark with a line.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    order = steps_in_order(projection)
    ax = single(ax)
    x, name = positions(projection.index, projection.years)
    if projection.end_years is not None:
        x, name = projection.end_years, "Year"
    shown = order if projection.is_empty is None else order[~projection.is_empty[order]]
    x = x[shown]
    ends = projection.quantiles([0.025, 0.25, 0.5, 0.75, 0.975]).to_numpy()[shown].T
    band(ax, x, ends[0], ends[4], alpha=0.15, label="95% of paths")
    band(ax, x, ends[1], ends[3], alpha=0.3, label="50% of paths")
    ax.plot(x, ends[2], color=BLUE, label="Median")
    if level is not None:
        ax.axhline(level, color=ORANGE, linestyle="--", label=f"{level:g}")
    ax.locator_params(axis="x", integer=True)
    after = ", after the step" if projection.end_years is None else ""
    ax.set(xlabel="Step" if name == "Row" else name, ylabel=f"Simulated {projection.quantity}{after}")
    legend_above(ax)
    return ax
