"""A surface's effect on a grid, masked where it is far from the rows that it was fitted to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survest._core.types import Array, Column
from survest.gam.fitting.estimates import Fit
from survest.gam.model.places import are_stray, remoteness
from survest.gam.model.specification import Data, Specification
from survest.gam.model.term import N_GRID_POINTS, term_slices
from survest.gam.results.effects import typical_values

_DRAWN = 0.5  # of the distance at which a prediction would warn
_MARGIN = 0.05  # of the survey's extent


class SurfaceMap(NamedTuple):
    """One term's surfaces: one for each regime, if it switches."""

    label: str
    columns: list[Column]
    across: Array
    up: Array
    effects: Array  # (regimes, up, across), on the scale of the link; NaN far from that regime's rows
    places: list[Array]  # of each regime's rows


def surface_maps(spec: Specification, data: Data, fit: Fit, columns: Sequence[Column] | None) -> list[SurfaceMap]:
    """The maps over two `columns`, of which there is one for each level of a `by`. Terms that switch come first."""
    placed = [pair for pair in zip(fit.terms, term_slices(fit.terms), strict=True) if pair[0].surface]
    named = [{spec.labels[j] for j in term.surface} for term, _ in placed]
    wanted = set(columns) if columns is not None else named[0] if named else None
    if wanted not in named:
        which = "" if columns is None else f" over {columns!r}"
        raise ValueError(f"The model has no surface{which} to map. Put one in smooth, such as s('lon', 'lat').")
    maps = []
    for term, own in (pair for pair, labels in zip(placed, named, strict=True) if labels == wanted):
        survey = data.values[:, term.surface]
        inner = survey[~are_stray(survey)]
        margin = _MARGIN * np.ptp(inner, axis=0)
        across, up = np.linspace(inner.min(axis=0) - margin, inner.max(axis=0) + margin, N_GRID_POINTS).T
        points = np.column_stack([each.ravel() for each in np.meshgrid(across, up)])
        has_term = term.applies_to(data.values)
        values = np.tile(typical_values(spec, data), (len(points), 1))
        values[:, term.reads] = data.values[has_term.argmax(), term.reads]
        values[:, term.surface] = points
        regime = fit.line.regime(data.values) * term.switches
        places = [survey[has_term & (regime == side)] for side in range(1 + term.switches)]
        coef = fit.solution.coef[fit.places[: len(places)]]
        effects = coef[:, own] @ term.columns(values).T + (coef[:, :1] - coef[:, 0].mean())
        is_far = np.array([remoteness(points, each, survey) > _DRAWN for each in places])
        effects = np.where(is_far, np.nan, effects).reshape(len(places), len(up), len(across))
        maps.append(SurfaceMap(term.label, [spec.labels[j] for j in term.surface], across, up, effects, places))
    return maps
