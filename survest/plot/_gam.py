"""Figures of the GAMs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.frames import column_name
from survest._core.types import Array, Column
from survest.gam import ThresholdGAM
from survest.gam.base import BaseGAM, columns_to_draw
from survest.gam.model.places import remoteness
from survest.gam.model.response.families import FAMILIES
from survest.gam.model.specification import is_reml
from survest.gam.results.rounding import rounded_line
from survest.plot._labels import label_points
from survest.plot._style import (
    COLOURS,
    GREY,
    MARKERS,
    Axes,
    band,
    check_fitted,
    contours,
    figure,
    legend_above,
    single,
    span,
    style,
)

_MOST_LABELS = 100
_MOST_LINES = 150
_ENDLESS_BAND = 100.0  # on the log or the logit scale
_MOST_BOLD_POINTS = 300


def regime_name(model: Any, regime: int) -> str:
    """A regime's name and its side of the line, rounded only as far as leaves each row on its side."""
    if not isinstance(model, ThresholdGAM):
        return "Effect"
    lead = int(np.flatnonzero(np.abs(model.threshold_coef_) > 1e-9 * np.abs(model.threshold_coef_).max())[-1])
    scale = model.threshold_coef_[lead]
    names = [column_name(label) for label in model.threshold_columns_]
    side = ("≤", ">") if scale > 0 else ("≥", "<")
    points = model.training_data()[0][model.threshold_columns_].to_numpy(dtype=float)
    coef, limit = model.threshold_coef_ / scale, model.threshold_ / scale
    coef, limit = rounded_line(coef, limit, points, points @ coef > limit)
    others = "".join(
        f" {'−' if a > 0 else '+'} {abs(a):.15g} {name}" for a, name in zip(coef[:lead], names, strict=False)
    )
    return f"{regime}: {names[lead]} {side[regime]} {limit:.15g}{others}"


def effect_name(model: BaseGAM) -> str:
    """Such as "Effect on log catch"."""
    link = f"{FAMILIES[model.family].link.name} ".lstrip()
    return f"Effect on {link}{model.training_data()[1].name}"


def _draw_line(ax: Axes, line: Array, **options: Any) -> None:
    """The line a1 x + a2 y = r, or a1 x = r, across the present limits."""
    left, right = ax.get_xlim()
    bottom, top = ax.get_ylim()
    a1, a2, r = line if len(line) == 3 else (line[0], 0.0, line[1])
    if abs(a1) * (right - left) > abs(a2) * (top - bottom):
        ax.plot([(r - a2 * bottom) / a1, (r - a2 * top) / a1], [bottom, top], **options)
    else:
        ax.plot([left, right], [(r - a1 * left) / a2, (r - a1 * right) / a2], **options)
    ax.set(xlim=(left, right), ylim=(bottom, top))


def _plane(model: ThresholdGAM) -> tuple[Array, Array, list[str]]:
    """The training rows' two threshold covariates; or the one, and y."""
    X, y = model.training_data()
    columns = [*X[model.threshold_columns_].to_numpy().T, y.to_numpy()]
    return columns[0], columns[1], [*map(column_name, model.threshold_columns_), str(y.name)]


def _row_names(model: BaseGAM) -> Any:
    table = model.residual_table()
    return (
        table["year"]
        if "year" in table and table.index.name is None and table.index.dtype.kind in "iu"
        else table.index
    )


def _draw_plane(ax: Axes, model: ThresholdGAM) -> Axes:
    """The training rows by regime, and the line between them."""
    x, y, names = _plane(model)
    for regime in (0, 1):
        own = model.regime_ == regime
        ax.scatter(
            x[own],
            y[own],
            28,
            COLOURS[regime],
            marker=MARKERS[regime],
            edgecolors="white",
            linewidths=0.5,
            label=regime_name(model, regime),
            zorder=3,
        )
    ax.set(xlim=span(x, 0.07, 2), ylim=span(y, 0.07, 2), xlabel=names[0], ylabel=names[1])
    if len(model.threshold_columns_) == 1 and FAMILIES[model.family].is_skewed:
        smallest = np.quantile(y[y > 0], 0.05)
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(smallest)))
        ax.set_ylim(y.min() / 2 - smallest / 20 * (y.min() == 0), 2 * y.max())
    _draw_line(ax, np.append(model.threshold_coef_, model.threshold_), color="black")
    legend_above(ax, 1)
    return ax


@figure
def threshold_plane(model: ThresholdGAM, *, labels: Sequence[Any] | None = None, ax: Axes = None) -> Axes:
    """The threshold line among the years (Ciannelli et al., Figure 3).

    Points are labelled by `labels`; by default, by their years or the training index if there are at most 100.

    Parameters
    ----------
    model : ThresholdGAM
        Fitted.
    labels : list, optional
        One for each training row.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    check_fitted(model, ThresholdGAM)
    if labels is not None and len(labels) != len(model.regime_):
        raise ValueError(f"labels needs one for each of the {len(model.regime_)} training rows; got {len(labels)}.")
    ax = _draw_plane(single(ax), model)
    x, y, _ = _plane(model)
    if labels is not None or len(x) <= _MOST_LABELS:
        label_points(ax, x, y, [str(label) for label in (_row_names(model) if labels is None else labels)])
    return ax


@figure
def regime_probability(model: ThresholdGAM, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """The covariate plane shaded by the probability of regime 1, with up to 150 lines of the confidence set.

    Parameters
    ----------
    model : ThresholdGAM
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
    check_fitted(model, ThresholdGAM)
    ax = single(ax)
    x, y, _ = _plane(model)
    grid = np.meshgrid(span(x, 0.07), span(y, 0.07 if len(model.threshold_columns_) == 2 else 1.0))
    frame = pd.DataFrame({label: values.ravel() for label, values in zip(model.threshold_columns_, grid, strict=False)})
    chance = model.predict_regime_proba(frame)[:, 1].reshape(grid[0].shape)
    contours(ax, *grid, chance, "Probability of regime 1", levels=np.linspace(0, 1, 11), cmap="cividis", alpha=0.55)
    lines = model.threshold_confidence_set(level).filter(["a1", "a2", "r"]).to_numpy()
    for number, line in enumerate(lines[:: -(-len(lines) // _MOST_LINES)]):
        _draw_line(ax, line, color=GREY, linewidth=0.4, alpha=0.6, label=None if number else f"{level:.0%} set")
    return _draw_plane(ax, model)


@figure
def threshold_criterion(model: ThresholdGAM, *, ax: Axes = None) -> Axes:
    """The criterion of every admissible line, over its angle and offset in standardised covariates.

    Parameters
    ----------
    model : ThresholdGAM
        Fitted.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    check_fitted(model, ThresholdGAM)
    ax = single(ax)
    table = model.threshold_profile()
    table = table[np.isfinite(table["criterion"])]
    family = FAMILIES[model.family]
    name = family.score_name
    if is_reml(model.criterion, model.ar1, family):
        name = "Negative restricted log-likelihood"
    if len(model.threshold_columns_) == 1:
        x = table["r"]
        y = table["criterion"]
        ax.plot(x, y, "o", color=COLOURS[0], markersize=3)
        ax.set(xlabel=f"Threshold in {column_name(model.threshold_columns_[0])}", ylabel=name)
    else:
        x = table["angle"]
        y = table["offset"]
        dots = ax.scatter(
            x[::-1],
            y[::-1],
            18,
            table["criterion"][::-1],
            cmap="viridis",
            vmax=table["criterion"].quantile(0.98),
            rasterized=True,
        )
        ax.figure.colorbar(dots, ax=ax, label=name, extend="max")
        ax.set(xlabel="Angle of the line's normal (degrees)", ylabel="Offset (standard deviations)")
    ax.plot(
        x.iloc[0],
        y.iloc[0],
        "o",
        markersize=13,
        fillstyle="none",
        color=COLOURS[1],
        markeredgewidth=2,
        label="Best line",
    )
    legend_above(ax)
    return ax


@figure
def residuals_by_distance(model: ThresholdGAM, *, ax: Axes = None) -> Axes:
    """What density alone leaves unexplained, against distance from the line (Ciannelli et al., Appendix B).

    Parameters
    ----------
    model : ThresholdGAM
        Fitted.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    check_fitted(model, ThresholdGAM)
    table = model.residuals_by_distance()
    ax = single(ax)
    for regime, own in table.groupby("regime"):
        ax.plot(
            own["distance"],
            own["residual"],
            MARKERS[regime],
            color=COLOURS[regime],
            markersize=4,
            label=regime_name(model, regime),
        )
    ends = span(table["distance"], count=2)
    trend = np.polyval(np.polyfit(table["distance"], table["residual"], 1), ends)
    ax.plot(ends, trend, color="black", label=f"Trend, r = {table['distance'].corr(table['residual']):.2f}")
    ax.axvline(0, color=GREY, linewidth=0.8)
    plain = "the mean" if model.density is None else "a GAM of density alone"
    ax.set(xlabel="Distance from the line (standard deviations)", ylabel=f"Residual of {plain}")
    legend_above(ax, 1)
    return ax


@figure
def regime_curves(model: BaseGAM, *, column: Column = None, level: float = 0.95, ax: Axes = None) -> Axes:
    """The effect of one column, by default the density, with its band and partial residuals.

    A threshold model's density has a curve for each regime, under the best line. It includes the intercept. A count's
    residual can be huge on the link's scale, so one that is far out is drawn at the edge, as a hollow triangle.

    Parameters
    ----------
    model : GAM
        Fitted.
    column : column, optional
        Any that has a term of its own.
    level : float, default=0.95
        The coverage of bands and intervals.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    check_fitted(model, BaseGAM)
    curves = model.effect_curve(column, level)
    points = model.partial_residuals(column)
    ax = single(ax)
    family = FAMILIES[model.family]
    is_finite = family.has_additive_errors | (curves["upper"] - curves["lower"] < _ENDLESS_BAND)
    shown = np.append(family.shown_residuals(points["partial_residual"]), curves["effect"][is_finite.to_numpy()])
    low, high = shown.min(), shown.max()
    keys = ["regime", "level"] if "level" in curves else ["regime"]
    dots = {"markersize": 4} if len(points) <= _MOST_BOLD_POINTS else {"markersize": 2, "alpha": 0.3, "zorder": 1}
    for number, (key, curve) in enumerate(curves.groupby(keys, observed=True)):
        regime = key[0]
        own = points[np.all([points[name] == value for name, value in zip(keys, key, strict=True)], axis=0)]
        names = [regime_name(model, regime)] if len(keys) == 1 or points["regime"].any() else []
        label = ", ".join([*map(str, key[1:]), *names])
        colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
        x = own["value"]
        if isinstance(x.dtype, pd.CategoricalDtype):
            shift = 0.2 * regime - 0.1 * points["regime"].any()
            errors = (curve["upper"] - curve["lower"]) / 2
            ax.errorbar(
                curve.index.codes + shift,
                curve["effect"],
                errors,
                fmt="_",
                markersize=14,
                color=colour,
                label=label,
            )
            ax.set_xticks(
                range(len(x.cat.categories)),
                map(str, x.cat.categories),
                parse_math=False,
                rotation=90 * (len(x.cat.categories) > 6),
            )
            x = x.cat.codes + shift
        else:
            band(ax, curve.index, curve["lower"], curve["upper"], colour)
            ax.plot(curve.index, curve["effect"], label=label, **style(number))
        residuals = own["partial_residual"]
        is_shown = residuals.between(low, high)
        ax.plot(x[is_shown], residuals[is_shown], marker, color=colour, **dots)
        for edge, arrow, is_beyond in ((low, "v", residuals < low), (high, "^", residuals > high)):
            if is_beyond.any():
                ax.plot(
                    x[is_beyond],
                    np.full(is_beyond.sum(), edge),
                    arrow,
                    color=colour,
                    fillstyle="none",
                    **dots,
                )
    ax.set_xlabel(column_name(curves.index.name))
    ax.set_ylabel(f"{effect_name(model)} ({level:.0%} band)")
    # One wide end of a band must not flatten the rest.
    low, high = span(np.array([low, high]), 0.5, 2)
    ax.set_ylim(max(low, ax.get_ylim()[0]), min(high, ax.get_ylim()[1]))
    if points["regime"].any() or len(keys) > 1:
        legend_above(ax, 1 if len(keys) == 1 else 3)
    return ax


@figure
def survival_surface(model: BaseGAM, *, columns: Sequence[Column] | None = None, ax: Axes = None) -> Axes:
    """Predictions over two `columns`, with the others at their medians (Ciannelli et al., Figure 4).

    By default they are those of a surface, which is drawn only near its rows; or the density and the last covariate of
    the threshold, or else of the model.

    Parameters
    ----------
    model : GAM
        Fitted.
    columns : two columns, optional
        Across, then up.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    from matplotlib.ticker import MaxNLocator

    check_fitted(model, BaseGAM)
    surface = model.predict_surface(columns)
    across, up = surface.index.names
    table, y = model.training_data()
    ax = single(ax)
    if any({across, up} == set(pair) for pair in columns_to_draw(model)[1]):
        places = table[[across, up]].to_numpy()
        surface = surface.mask(remoteness(surface.index.to_frame().to_numpy(), places, places) > 1)
    grid = surface.unstack(level=-1)
    # The colours span what was seen, so that one wild corner cannot flatten the rest.
    low, high = np.clip([surface.min(), surface.max()], y.min(), y.max())
    beyond = {(True, True): "both", (True, False): "min", (False, True): "max"}.get(
        (surface.min() < low, surface.max() > high), "neither"
    )
    levels = MaxNLocator(12).tick_values(low, high)
    contours(ax, grid.index, grid.columns, grid.to_numpy().T, f"Predicted {y.name}", levels=levels, extend=beyond)
    size = 14 if len(table) <= _MOST_BOLD_POINTS else 2
    ax.scatter(table[across], table[up], size, "white", edgecolors="black", linewidths=0.6 * size / 14, clip_on=False)
    ax.set(xlabel=column_name(across), ylabel=column_name(up))
    return ax
