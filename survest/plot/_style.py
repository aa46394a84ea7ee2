"""What every figure shares. Matplotlib is imported on first use, since it is slow to load."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from survest._core.crossval import final_estimator
from survest._core.display import written
from survest._core.types import Array

# A matplotlib Axes, and an array of them.
Axes: TypeAlias = Any
Panels: TypeAlias = Any

# Okabe and Ito's colours, which stay distinct under colour blindness. Markers and dashes differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "^", "s", "D", "v", "P", "X")
DASHES = ("-", "--", "-.", ":")
BLUE = COLOURS[0]
ORANGE = COLOURS[1]
GREY = "#666666"

# What messages call the classes that users never name.
_KINDS = {"StockRecruitCurves": "StockRecruit", "OneStockCurve": "single-stock StockRecruit"}

Arguments = ParamSpec("Arguments")


def figure(function: Callable[Arguments, Any]) -> Callable[Arguments, Any]:
    """Finish the axes that a function returns: users' names stay text, and ticks keep clear of each other."""

    @functools.wraps(function)
    def finished(*arguments: Arguments.args, **options: Arguments.kwargs) -> Any:
        axes = function(*arguments, **options)
        for ax in np.ravel(axes):
            _finish(ax)
        return axes

    return finished


def _finish(ax: Axes) -> None:
    from matplotlib import ticker

    legend = ax.get_legend()
    texts = [ax.title, *ax.texts, *([] if legend is None else [legend.get_title(), *legend.get_texts()])]
    for axis in (ax.xaxis, ax.yaxis, *([ax.zaxis] if hasattr(ax, "zaxis") else [])):
        texts.append(axis.label)
        if isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
            # Matplotlib's own offset and power sit in a corner, where a legend would cover them.
            axis.get_major_formatter().set_useOffset(False)
            if np.abs(axis.get_view_interval()).max() >= 1e5 or np.abs(axis.get_view_interval()).max() < 1e-3:
                axis.set_major_formatter(ticker.FuncFormatter(_short_number))
    is_narrow = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi < 4.5
    if isinstance(ax.xaxis.get_major_locator(), ticker.AutoLocator) and is_narrow:
        ax.locator_params(axis="x", nbins=4)
    elif isinstance(ax.xaxis.get_major_locator(), ticker.AutoLocator) and np.abs(ax.get_xlim()).max() >= 1e5:
        ax.locator_params(axis="x", nbins=5)  # such numbers are wide
    for text in texts:
        text.set_parse_math(False)


def _short_number(value: float, _: object = None) -> str:
    return (
        written(value, 6)
        if 1e-3 <= abs(value) < 1e8 or value == 0
        else np.format_float_scientific(value, 5, trim="-", exp_digits=1).replace("+", "")
    )


def style(number: int) -> dict[str, Any]:
    """The colour and dashes of one line among several."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def panels(axes: Panels, rows: int, columns: int, width: float = 3.8, height: float = 3.2, **options: Any) -> Array:
    """The given axes, or new ones, as an array of shape (rows, columns)."""
    if axes is None:
        from matplotlib import pyplot

        size = columns * width, rows * height
        return pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)[1]
    if np.size(axes) != rows * columns:
        raise ValueError(f"This figure needs {rows} x {columns} axes; got {np.size(axes)}.")
    return np.reshape(axes, (rows, columns))


def wrapped(axes: Panels, count: int, columns: int = 3, **options: Any) -> Array:
    """`count` axes in a flat array; new ones are laid out in rows."""
    if axes is not None:
        return panels(axes, 1, count)[0]
    flat = panels(None, -(-count // columns), min(count, columns), **options).ravel()
    for spare in flat[count:]:
        spare.remove()
    return flat[:count]


def single(ax: Axes, **options: Any) -> Axes:
    """The given axes, or new ones."""
    return panels(ax, 1, 1, **{"width": 6.0, "height": 4.4, **options})[0, 0]


def band(ax: Axes, x: Any, lower: Any, upper: Any, colour: str = BLUE, alpha: float = 0.2, **options: Any) -> None:
    """A shaded interval."""
    ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, **options)


def contours(ax: Axes, x: Array, y: Array, z: Array, label: str, **options: Any) -> None:
    """Filled contours with their key."""
    key = ax.figure.colorbar(ax.contourf(x, y, z, **{"levels": 12, "cmap": "viridis", **options}), ax=ax)
    key.set_label(label, parse_math=False)


def span(values: Array, margin: float = 0.0, count: int = 100) -> Array:
    """Evenly spaced points over the range of `values`, and a share `margin` beyond each end."""
    reach = margin * np.ptp(values)
    return np.linspace(np.min(values) - reach, np.max(values) + reach, count)


def check_fitted(model: Any, *kinds: type) -> None:
    """Refuse a model that the figure is not for."""
    if not isinstance(model, kinds):
        names = " or ".join(
            _KINDS.get(kind.__name__, kind.__name__.removeprefix("Base").removesuffix("Estimator")) for kind in kinds
        )
        inner = " Pass its last step, pipeline[-1], or a search's best_estimator_."
        hint = "" if final_estimator(model) is model else inner
        raise TypeError(f"This figure needs a fitted {names or 'survest'} model; got {type(model).__name__}.{hint}")
    check_is_fitted(model)


def positions(index: pd.Index, years: Any = None) -> tuple[Array, str]:
    """Where rows stand along an axis, and its label."""
    if index.dtype.kind in "iuf" and index.is_unique and index.name is not None:
        return index.to_numpy(), str(index.name)
    if years is not None:
        return np.asarray(years), "Year"
    return np.arange(1, len(index) + 1), "Row"


def legend_above(ax: Axes, columns: int = 4) -> None:
    """A legend above the axes, where it hides no data."""
    ax.legend(
        frameon=False,
        ncols=columns,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        fontsize=8,
        columnspacing=1,
        handlelength=1.5,
    )
