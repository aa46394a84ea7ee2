"""Spline bases: thin plate and cubic regression splines (Wood 2003, 2017), and P-splines (Eilers and Marx 1996).

A smooth f(x) = Σ βⱼ bⱼ(x) is penalised by its roughness: ∫ f″(x)² dx, or for P-splines the squared second differences
of β. The first two bases are those of Wood's mgcv, and the third is pyGAM's.

All three are held in one form: a table of values and slopes at the breaks, cubic between them and linear beyond. The
first column is the standardised covariate, which is not penalised. The others are orthogonal to that line over the
training rows, and are scaled so that their roughness penalty is a sum of squared coefficients.
"""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, eigsh

from survest._core.compiled.jit import deferred_kernel, inner_kernel
from survest._core.saving.storage import record
from survest._core.types import Array

BASES = ("tp", "cr", "ps")
MAX_KNOTS = 2000
_LARGEST_DENSE_EIGENPROBLEM = 200


@record("gam.basis")
class Basis:
    """A basis of one covariate, which is standardised by `centre` and `spread`."""

    centre: float
    spread: float
    breaks: Array
    values: Array  # (breaks, columns)
    slopes: Array

    @property
    def width(self) -> int:
        """The number of its columns, which is k - 1."""
        return self.values.shape[1]

    def columns(self, x: Array) -> Array:
        """The basis at `x`, of shape (len(x), k - 1)."""
        out = np.empty((len(x), self.width))
        self.write(x, out, 0)
        return out

    def write(self, x: Array, out: Array, start: int) -> None:
        """Write the basis at `x` into the columns of `out`, from column `start` on."""
        _evaluate(np.ascontiguousarray(x), self.centre, self.spread, self.breaks, self.values, self.slopes, out, start)

    def take(self, columns: Array | list[int]) -> "Basis":
        """The basis with only some of its columns."""
        values, slopes = (np.ascontiguousarray(each[:, columns]) for each in (self.values, self.slopes))
        return Basis(self.centre, self.spread, self.breaks, values, slopes)


def line_from_zero(spread: float) -> Basis:
    """The covariate over its `spread`, with no centring."""
    return Basis(0.0, spread, np.array([0.0, 1.0]), np.array([[0.0], [1.0]]), np.ones((2, 1)))


def make_basis(x: Array, distinct: Array, k: int, kind: str) -> Basis:
    """A centred basis of k - 1 columns for `x`, whose sorted `distinct` values number k or more."""
    centre = float(x.sum()) / len(x)
    centred = x - centre
    spread = math.sqrt(centred.dot(centred) / len(x))
    points = (distinct - centre) / spread
    if k <= 2:
        breaks = points[[0, -1]]
        curves = slopes = np.empty((2, 0))
    elif kind == "ps":
        breaks, curves, slopes = _p_spline(points[0], points[-1], k)
    else:
        count = k if kind == "cr" else min(len(points), MAX_KNOTS)
        breaks = points
        if count < len(points):
            breaks = np.interp(np.linspace(0, len(points) - 1, count), np.arange(len(points)), points)
        curves, slopes = _thin_plate(breaks, k)
    shape = len(breaks), 1 + curves.shape[1]
    basis = Basis(centre, spread, breaks, np.empty(shape), np.empty(shape))
    basis.values[:, 0] = breaks
    basis.values[:, 1:] = curves
    basis.slopes[:, 0] = 1.0
    basis.slopes[:, 1:] = slopes
    _take_out_line(basis.columns(x), breaks, basis.values, basis.slopes)
    return basis


@deferred_kernel
def _take_out_line(columns: Array, breaks: Array, values: Array, slopes: Array) -> None:
    """Make the curved columns orthogonal to 1 and to the first, with a mean square of 1 among them."""
    n_rows = len(columns)
    squares = 0.0
    for j in range(1, columns.shape[1]):
        level = 0.0
        trend = 0.0
        for i in range(n_rows):
            level += columns[i, j] / n_rows
            trend += columns[i, j] * columns[i, 0] / n_rows
        for i in range(n_rows):
            curve = columns[i, j] - level - trend * columns[i, 0]
            squares += curve * curve / n_rows
        for i in range(len(breaks)):
            values[i, j] -= level + trend * breaks[i]
            slopes[i, j] -= trend
    for i in range(len(breaks)):
        for j in range(1, columns.shape[1]):
            values[i, j] /= math.sqrt(squares)
            slopes[i, j] /= math.sqrt(squares)


def _thin_plate(knots: Array, k: int) -> tuple[Array, Array]:
    """The rank-k thin plate regression spline. With k knots it is the cubic regression spline."""
    gaps = knots[:, None] - knots
    signed_squares = gaps * np.abs(gaps)
    radial = gaps * signed_squares
    weights = ridge_weights(*leading_eigenvectors(radial, k, radial), knots[:, None])
    return radial.dot(weights), 3 * signed_squares.dot(weights)


def leading_eigenvectors(radial: Array, k: int, times: Array | LinearOperator) -> tuple[Array, Array]:
    """The k eigenvalues of largest size, and their vectors, from a lower triangle and a way to multiply by it."""
    if len(radial) <= max(_LARGEST_DENSE_EIGENPROBLEM, 4 * k):
        # LAPACK is called directly, since at these sizes NumPy's checks take as long as the work.
        eigenvalues, vectors, _ = lapack.dsyevd(radial, lower=True)
    else:
        eigenvalues, vectors = eigsh(times, k=k, v0=np.exp(np.linspace(0, 1, len(radial))))
    kept = (-np.abs(eigenvalues)).argsort()[:k]
    return eigenvalues[kept], vectors.take(kept, axis=1)


def ridge_weights(eigenvalues: Array, vectors: Array, knots: Array) -> Array:
    """The knots' weights in each curved column of a thin plate spline, such that its roughness is a ridge penalty."""
    # Weights orthogonal to 1 and to the covariates make the spline linear far from its knots.
    free = lapack.dgesdd(np.vstack([vectors.sum(axis=0), knots.T.dot(vectors)]))[2][1 + knots.shape[1] :].T
    roughness, rotation, _ = lapack.dsyevd(free.T.dot(eigenvalues[:, None] * free), lower=True)
    return vectors.dot(free).dot(rotation) / np.sqrt(np.maximum(roughness, 1e-14 * roughness[-1]))


def _p_spline(low: float, high: float, k: int) -> tuple[Array, Array, Array]:
    """pyGAM's B-splines with its second-difference penalty."""
    from pygam import s

    degree = min(3, k - 1)
    term = s(0, n_splines=k, spline_order=degree, lam=1.0).compile(np.array([[low], [high]]))
    roughness, rotation = np.linalg.eigh(term.build_penalties().toarray())
    thirds = np.linspace(low, high, 3 * (k - degree) + 1)
    f = term.build_columns(thirds[:, None]).toarray() @ (rotation[:, 2:] / np.sqrt(roughness[2:]))
    # Four points fix each cubic piece, so these differences are its exact end slopes.
    stencil = np.array([-11, 18, -9, 2]) / (6 * (thirds[1] - thirds[0]))
    slopes = [stencil @ f[i : i + 4] for i in range(0, len(f) - 1, 3)] + [-stencil @ f[::-1][:4]]
    return thirds[::3].copy(), f[::3], np.array(slopes)


@inner_kernel
def evaluate_at(z: float, breaks: Array, values: Array, slopes: Array, out: Array) -> None:
    """Cubic Hermite interpolation of every column at one point."""
    last = len(breaks) - 1
    if not breaks[0] < z < breaks[last]:
        end = 0 if z <= breaks[0] else last
        for j in range(len(out)):
            out[j] = values[end, j] + slopes[end, j] * (z - breaks[end])
    else:
        left = 0
        right = last
        while right - left > 1:  # each pass halves that distance
            middle = (left + right) // 2
            if breaks[middle] <= z:
                left = middle
            else:
                right = middle
        width = breaks[right] - breaks[left]
        t = (z - breaks[left]) / width
        for j in range(len(out)):
            rise = (values[right, j] - values[left, j]) * t * t * (3 - 2 * t)
            bend = width * t * (1 - t) * ((1 - t) * slopes[left, j] - t * slopes[right, j])
            out[j] = values[left, j] + rise + bend


@deferred_kernel
def _evaluate(
    x: Array, centre: float, spread: float, breaks: Array, values: Array, slopes: Array, out: Array, start: int
) -> None:
    for i in range(len(x)):
        evaluate_at((x[i] - centre) / spread, breaks, values, slopes, out[i, start : start + values.shape[1]])
