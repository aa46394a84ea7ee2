"""Checks of the locations over which a surface is fitted, and how far a new location is from them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay, KDTree

from survest._core.notices import Notice, give, warn
from survest._core.types import Array, Column
from survest._core.words import Note
from survest.exceptions import DataError, DataWarning
from survest.gam.model.surface_basis import as_places

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_LENGTHS = {"km", "m", "nm", "metres", "meters", "utm"}
# A place is stray if it is this many times as far from the middle as nine in ten of them are, at most. Where more than
# a few are so far, they are another part of the survey.
_STRAY = 4.0
_FEWEST_FOR_STRAYS = 20
_MOST_STRAYS = 3
_SHARE_OF_STRAYS = 0.005
_MOST_UNEVEN = 25.0  # the ratio of two columns' SDs
# A place is near another within this share of the survey's extent, which is mgcv's `too.far`; and within this many
# times the spacing of a sparse survey's stations.
_NEAR = 0.1
_NEAR_SPACINGS = 1.5
_STATION = 0.02  # of the extent: places that round to the same are one station


def _is_called(label: Column, *names: str) -> bool:
    """Whether a word of its name, as in "start_lat" or "ShootLat", is one of these, and none is a unit of length."""
    words = {word.casefold() for word in _WORD.findall(str(label))}
    return not words.isdisjoint(names) and words.isdisjoint(_LENGTHS)


def is_longitude(label: Column) -> bool:
    """Whether a column is called the longitude."""
    return _is_called(label, "lon", "long", "lng", "longitude")


def is_latitude(label: Column) -> bool:
    """Whether a column is called the latitude."""
    return _is_called(label, "lat", "latitude")


def _check_meridian(degrees: Array, label: Column, index: pd.Index) -> None:
    """Refuse longitudes that would be close, but for the seam at which their numbers start again."""
    ordered = np.sort(degrees)
    gaps = np.diff(ordered)
    if ordered[0] < -180 or ordered[-1] > 360 or gaps.max() <= 180:
        return
    is_east = degrees > ordered[gaps.argmax()]
    is_signed = ordered[-1] <= 180
    note = Note(
        "across_meridian",
        "{column:column} lies on both sides of {seam} degrees ({rows:rows} on one), so neighbouring places are taken "
        "to be {gap:.0f} degrees apart. {remedy} If only a sign is wrong, correct it.",
        column=label,
        seam=180 if is_signed else "0 or 180",
        rows=index[is_east if is_east.mean() < 0.5 else ~is_east],
        gap=gaps.max(),
        remedy="Add 360 to the negative longitudes." if is_signed else "Subtract 360 from the longitudes above 180.",
    )
    if is_longitude(label):
        raise DataError(str(note))
    if is_signed and gaps.max() > 320:
        give(Notice(DataWarning, note))


def are_stray(points: Array) -> Array:
    """Which points are far from the rest, in either column."""
    distances = np.abs(points - np.median(points, axis=0))
    usual = np.quantile(distances, 0.9, axis=0)
    is_far = ((distances > _STRAY * usual) & (usual > 0)).any(axis=1)
    return is_far & (
        len(points) >= _FEWEST_FOR_STRAYS and is_far.sum() <= _MOST_STRAYS + _SHARE_OF_STRAYS * len(points)
    )


def check_places(points: Array, labels: Sequence[Column], index: pd.Index) -> None:
    """Refuse, or warn of, training points that would distort their surface."""
    for values, label in zip(points.T, labels, strict=True):
        _check_meridian(values, label, index)
    if (is_stray := are_stray(points)).any():
        warn(
            DataWarning,
            "stray_place",
            "{columns:columns} put {rows:rows} far from all the others, as at ({place[0]:written}, "
            "{place[1]:written}). So far out, a row tilts the surface and takes up its basis. Correct it, or drop it.",
            columns=labels,
            rows=index[is_stray],
            place=points[is_stray][0],
        )
    sds = points[~is_stray].std(axis=0)
    if sds.max() > _MOST_UNEVEN * sds.min() > 0 and not any(map(is_longitude, labels)):
        warn(
            DataWarning,
            "uneven_surface",
            "A surface is as smooth along a unit of one column as of the other, but {column:column} has "
            "{ratio:written3} times the SD of {other:column}. So it can hardly bend along the second. Unless they are "
            "in the same units, divide each by its SD.",
            column=labels[sds.argmax()],
            other=labels[sds.argmin()],
            ratio=sds.max() / sds.min(),
        )


def _spacing(points: Array) -> float:
    """The length within which nine in ten of the lines between neighbouring stations lie."""
    stations = points[np.unique(as_places(np.round(points / _STATION)), return_index=True)[1]]
    if len(stations) < 4:
        return 1.0
    corners = stations[Delaunay(stations - stations.mean(axis=0), qhull_options="QJ").simplices]
    return float(np.quantile(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2), 0.9))


def remoteness(points: Array, known: Array, survey: Array) -> Array:
    """Each point's distance from the nearest that is `known`, where 1 is as far as is still near in this `survey`."""
    inner = survey[~are_stray(survey)]
    extent = np.maximum(np.ptp(inner, axis=0), 1e-300)
    distances = KDTree(known / extent).query(points / extent)[0]
    return distances / max(_NEAR, _NEAR_SPACINGS * _spacing(inner[np.lexsort(inner.T)] / extent))
