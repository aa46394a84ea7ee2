"""Labelling points so that the labels keep off each other."""

import itertools
from collections.abc import Sequence

import numpy as np

from survest._core.types import Array
from survest.plot._style import Axes

# Sizes are in points.
_FONT = 7
_MARKER = 3.0
_SIDES = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
_MOST_ARRANGED = 300


def label_points(ax: Axes, x: Array, y: Array, labels: Sequence[str]) -> None:
    """Write each label on the side of its point where it covers least. The axes' limits must be final."""
    is_drawn = np.isfinite(x) & np.isfinite(y)
    if not is_drawn.any():
        return
    points = np.column_stack([x, y])[is_drawn]
    labels = list(itertools.compress(labels, is_drawn))
    size = ax.get_position().size * ax.figure.bbox.size / ax.figure.dpi * 72
    places = ax.transLimits.transform(points) * size
    halves = np.array([(0.32 * _FONT * len(label), _FONT / 2) for label in labels])
    gaps = _SIDES * np.where(_SIDES.all(axis=1), _MARKER - 1, _MARKER + 1)[:, None]
    centres = places[:, None] + gaps + _SIDES * halves[:, None]
    sides = _arrange(centres, halves, places, size) if len(labels) <= _MOST_ARRANGED else [0] * len(labels)
    for label, point, side in zip(labels, points, sides, strict=True):
        across, up = _SIDES[side] + 1
        alignment = {"ha": ("right", "center", "left")[across], "va": ("top", "center", "bottom")[up]}
        ax.annotate(label, point, xytext=gaps[side], textcoords="offset points", fontsize=_FONT, **alignment)


def _arrange(centres: Array, halves: Array, markers: Array, size: Array) -> list[int]:
    """For each label, which of its `centres`, of shape (labels, sides, 2), overlaps the rest and the frame least."""
    count = len(markers)
    sides = [0] * count
    boxes = np.vstack([centres[:, 0], markers])
    reaches = np.vstack([halves, np.full((count, 2), _MARKER)])
    for i in list(range(count)) * 3:
        overlaps = (halves[i] + reaches - np.abs(centres[i, :, None] - boxes)).clip(0).prod(axis=2)
        overlaps[:, [i, count + i]] = 0
        outside = (np.abs(centres[i] - size / 2) + halves[i] - size / 2).clip(0).sum(axis=1)
        sides[i] = int(np.argmin(overlaps.sum(axis=1) + _FONT * outside))
        boxes[i] = centres[i, sides[i]]
    return sides
