"""The isotropic thin plate regression spline of two covariates (Wood 2003), which is mgcv's ``s(x, z)``.

    f(u) = a + bᵀu + Σ δᵢ r² ln r,    where r is the distance from u to knot i

Its roughness is δᵀEδ, where E holds r² ln r among the knots. δ is kept within the k eigenvectors of E whose eigenvalues
are largest in size. As in `bases`, the plane comes first and is not penalised. The other columns are orthogonal to it
over the training rows, and their roughness is the sum of their squared coefficients.

Distances are in the covariates' own units, as in mgcv. Other units would change the eigenvectors, though very little.
"""

import numpy as np
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import cdist

from survest._core.saving.storage import record
from survest._core.types import Array
from survest.gam.model.bases import MAX_KNOTS, leading_eigenvectors, ridge_weights

_ROWS_PER_BLOCK = 32  # so that their distances to the knots stay in the processor's cache


@record("gam.surface_basis")
class SurfaceBasis:
    """A basis of a pair of covariates. Its `knots` and its `plane` are measured from their `centre`."""

    centre: Array
    knots: Array
    weights: Array  # (knots, columns)
    plane: Array  # (3, columns): what each adds of 1 and of the two covariates
    # The training rows' distinct `places`, and the basis there, since each row would otherwise meet every knot again.
    places: Array
    at_places: Array

    @property
    def width(self) -> int:
        """The number of its columns, which is k - 1."""
        return self.plane.shape[1]

    def columns(self, points: Array) -> Array:
        """The basis at some points, of shape (rows, k - 1)."""
        wanted = as_places(points)
        nearest = np.minimum(self.places.searchsorted(wanted), len(self.places) - 1)
        out = self.at_places[nearest]
        if (is_new := self.places[nearest] != wanted).any():
            centred = points[is_new] - self.centre
            out[is_new] = _radial_times(centred, self.knots, self.weights) + _with_ones(centred).dot(self.plane)
        return out


def as_places(points: Array) -> Array:
    """Pairs as complex numbers, which NumPy can sort and search."""
    return points[:, 0] + 1j * points[:, 1]


def _with_ones(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points])


def _radial(points: Array, knots: Array) -> Array:
    """r² ln r², of shape (points, knots)."""
    squares = cdist(points, knots, "sqeuclidean")
    squares += 1e-300
    logs = np.log(squares)
    logs *= squares
    return logs


def _radial_times(points: Array, knots: Array, weights: Array) -> Array:
    out = np.empty((len(points), weights.shape[1]))
    for start in range(0, len(points), _ROWS_PER_BLOCK):
        rows = slice(start, start + _ROWS_PER_BLOCK)
        out[rows] = _radial(points[rows], knots).dot(weights)
    return out


def _among(knots: Array) -> Array:
    """E, of which only the lower triangle is filled, in the column order that BLAS reads."""
    radial = np.zeros((len(knots), len(knots)))
    for start in range(0, len(knots), _ROWS_PER_BLOCK):
        rows = slice(start, start + _ROWS_PER_BLOCK)
        radial[rows, start:] = _radial(knots[rows], knots[start:])
    return radial.T


def make_surface_basis(points: Array, places: Array, k: int) -> SurfaceBasis:
    """A centred basis of k - 1 columns for `points` off any one line, at k or more sorted, distinct `places`."""
    centre = points.mean(axis=0)
    sds = points.std(axis=0)
    centred = np.column_stack([places.real, places.imag]) - centre
    is_knot = np.zeros(len(places), dtype=bool)
    by_rank = np.lexsort(centred.T[sds.argsort()])  # the same whichever covariate is named first
    is_knot[by_rank[np.linspace(0, len(places) - 1, min(len(places), MAX_KNOTS)).round().astype(int)]] = True
    knots = centred[is_knot]
    weights = np.zeros((len(knots), k - 1))
    columns = np.zeros((len(places), k - 1))
    plane = np.zeros((3, k - 1))
    plane[1:, :2] = np.diag(1 / sds)
    if k > 3:
        radial = _among(knots)
        times = LinearOperator(radial.shape, lambda vector: blas.dsymv(1.0, radial, vector, lower=True), dtype=float)
        eigenvalues, vectors = leading_eigenvectors(radial, k, times)
        curved = ridge_weights(eigenvalues, vectors, knots / sds)
        columns[is_knot, 2:] = (vectors * eigenvalues).dot(vectors.T.dot(curved))  # which is E times those weights
        columns[~is_knot, 2:] = _radial_times(centred[~is_knot], knots, curved)
        root_share = np.sqrt(np.bincount(places.searchsorted(as_places(points))) / len(points))[:, None]
        flat, bent = _with_ones(centred / sds) * root_share, columns[:, 2:] * root_share
        trend = np.linalg.lstsq(flat, bent)[0]
        size = np.linalg.norm(bent - flat.dot(trend))
        weights[:, 2:], plane[:, 2:] = curved / size, -trend / (size * np.append(1.0, sds)[:, None])
        columns /= size
    return SurfaceBasis(centre, knots, weights, plane, places, columns + _with_ones(centred).dot(plane))
