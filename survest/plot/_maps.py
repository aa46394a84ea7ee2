"""Maps of a GAM's surfaces."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from survest._core.inputs.arguments import check_limit
from survest._core.inputs.frames import column_name
from survest._core.types import Array, Column
from survest.gam.base import BaseGAM, maps_of
from survest.gam.model.places import is_latitude, is_longitude
from survest.gam.results.maps import SurfaceMap
from survest.plot._gam import effect_name, regime_name
from survest.plot._style import Axes, Panels, check_fitted, figure, panels

MAX_MAPPED_LEVELS = 30
# The colours end at this quantile of the effects' sizes, so that one wild corner cannot flatten the rest.
_COLOURED = 0.99


def _aspect(surface: SurfaceMap) -> float | None:
    """The length of a unit up over that of a unit across, if those are degrees of latitude and longitude."""
    across, up = surface.columns
    if is_longitude(across) and is_latitude(up) and np.abs(surface.up).mean() < 90:
        return float(1 / np.cos(np.radians(surface.up.mean())))
    return None


def _north_up(surface: SurfaceMap) -> SurfaceMap:
    if not (is_latitude(surface.columns[0]) and is_longitude(surface.columns[1])):
        return surface
    places = [each[:, ::-1] for each in surface.places]
    return SurfaceMap(surface.label, surface.columns[::-1], surface.up, surface.across, surface.effects.mT, places)


def _layers(model: BaseGAM, surface: SurfaceMap) -> list[tuple[str, Array, Array]]:
    """Each panel's title, effects and places."""
    if len(surface.effects) == 1:
        return [(surface.label, surface.effects[0], surface.places[0])]
    own = [(f"Regime {regime_name(model, side)}", surface.effects[side], surface.places[side]) for side in (0, 1)]
    return [*own, ("Regime 1 less regime 0", surface.effects[1] - surface.effects[0], np.vstack(surface.places))]


def _draw(ax: Axes, surface: SurfaceMap, effects: Array, places: Array, levels: Sequence[float]) -> Any:
    filled = ax.contourf(surface.across, surface.up, effects, levels=levels, cmap="RdBu_r", extend="both")
    size = float(np.clip(2000 / sum(map(len, surface.places)), 0.8, 8))
    ax.scatter(*places.T, size, "black", alpha=0.6, linewidths=0, rasterized=True)
    if np.isnan(effects).all():
        ax.text(0.5, 0.5, "The regimes share no ground", ha="center", transform=ax.transAxes)
    across, up = map(column_name, surface.columns)
    ax.set(xlim=surface.across[[0, -1]], ylim=surface.up[[0, -1]], xlabel=across, ylabel=up, facecolor="#CCCCCC")
    ax.set_aspect(_aspect(surface) or "auto")
    return filled


@figure
def regime_maps(model: BaseGAM, *, columns: Sequence[Column] | None = None, axes: Panels = None) -> Panels:
    """Each regime's surface and their difference, on one colour scale, with the rows marked.

    A surface is drawn only near its own regime's rows, and the difference only near both. Longitudes and latitudes are
    drawn in true proportion. A surface that does not switch has one map, and one with a `by` has a row for each level.

    Parameters
    ----------
    model : GAM
        Fitted, with a term such as ``s("lon", "lat")``.
    columns : two columns, optional
        Those of the surface, if the model has several. By default it is the first that switches.
    axes : array of Axes, optional
        One for each panel; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    from matplotlib.ticker import MaxNLocator

    check_fitted(model, BaseGAM)
    surfaces = list(map(_north_up, maps_of(model, columns)))
    check_limit(len(surfaces), MAX_MAPPED_LEVELS, "levels for regime_maps")
    layers = [_layers(model, surface) for surface in surfaces]
    sizes = np.abs([effects for row in layers for _, effects, _ in row])
    reach = max(float(np.nanquantile(sizes, _COLOURED)), 1e-12)
    levels = MaxNLocator(14, symmetric=True).tick_values(-reach, reach)
    first = surfaces[0]
    shape = 1.0 if (aspect := _aspect(first)) is None else aspect * np.ptp(first.up) / np.ptp(first.across)
    width = 3.9 + 1.0 / len(layers[0])
    grid = panels(axes, len(layers), len(layers[0]), width, 0.9 + 3.2 * float(np.clip(shape, 0.4, 1.6)))
    for surface, row, own_axes in zip(surfaces, layers, grid, strict=True):
        for (title, effects, places), ax in zip(row, own_axes, strict=True):
            filled = _draw(ax, surface, effects, places, levels)
            ax.set_title(f"{surface.label}\n{title}" if len(surfaces) > 1 and len(row) > 1 else title, fontsize=10)
    key = grid[0, 0].figure.colorbar(filled, ax=grid.ravel().tolist(), shrink=0.8 / min(len(grid), 2))
    key.set_label(effect_name(model), parse_math=False)
    return grid[0] if len(grid) == 1 else grid
