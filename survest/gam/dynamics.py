"""Stepping log abundance forward through a fitted GAM."""

import math

import numpy as np

from survest._core.jit import kernel
from survest._core.types import Array, State
from survest.gam.bases import evaluate_at
from survest.gam.terms import design, term_input, term_slices


def project(model: State, drivers: Array, start: float, coef: Array, lines: Array, noise: Array) -> Array:
    """Paths of log abundance, with one row of `coef`, `lines` and `noise` for each path.

    `drivers` holds the model's columns; its column `model["abundance"]`, if there is one, is not read.
    """
    terms = model["terms"]
    column = model["abundance"]
    at_zero = drivers.copy()
    at_one = drivers.copy()
    if column is not None:
        at_zero[:, column] = 0.0
        at_one[:, column] = 1.0
    moving = [(t, s) for t, s in zip(terms, term_slices(terms), strict=True) if column in t["inputs"]]
    # Every term's input is affine in the abundance, so two evaluations give it for any abundance.
    affine = np.empty((len(drivers), len(moving), 2))
    shapes = np.zeros((len(moving), 3), dtype=np.int64)
    n_breaks = max((len(term["basis"]["breaks"]) for term, _ in moving), default=0)
    breaks = np.zeros((len(moving), n_breaks))
    tables = np.zeros((len(moving), 2, n_breaks, max((term["k"] for term, _ in moving), default=0)))
    for j, (term, columns) in enumerate(moving):
        basis = term["basis"]
        zero = term_input(term, at_zero)
        affine[:, j] = np.column_stack([zero - basis["centre"], term_input(term, at_one) - zero]) / basis["spread"]
        shapes[j] = columns.start, columns.stop, len(basis["breaks"])
        breaks[j, : shapes[j, 2]] = basis["breaks"]
        tables[j, :, : shapes[j, 2], : term["k"] - 1] = basis["values"], basis["slopes"]
    covariates = np.stack([at_zero, at_one - at_zero], axis=2)[:, model["threshold"]].copy()
    splines = (affine, shapes, breaks, tables)
    return _step(start, design(terms, at_zero), splines, covariates, model["places"], coef, lines, noise)


@kernel
def _step(
    start: float,
    rows: Array,
    splines: tuple[Array, Array, Array, Array],
    covariates: Array,
    places: Array,
    coef: Array,
    lines: Array,
    noise: Array,
) -> Array:
    affine, shapes, breaks, tables = splines
    paths = np.empty(noise.shape)
    for path in range(len(paths)):
        x = start
        for t in range(len(rows)):
            if math.isfinite(x):
                for j in range(len(shapes)):
                    z = affine[t, j, 0] + affine[t, j, 1] * x
                    out = rows[t, shapes[j, 0] : shapes[j, 1]]
                    evaluate_at(z, breaks[j, : shapes[j, 2]], tables[j, 0], tables[j, 1], out)
                along = 0.0
                survival = 0.0
                for j in range(covariates.shape[1]):
                    along += lines[path, j] * (covariates[t, j, 0] + covariates[t, j, 1] * x)
                regime = 1 if along > lines[path, -1] else 0
                for j in range(rows.shape[1]):
                    survival += rows[t, j] * coef[path, places[regime, j]]
                x += survival + noise[path, t]
            paths[path, t] = x
    return paths
