"""The precision matrices of the stocks' own errors, Q = (v K)⁻¹, used without being formed.

A Kalman filter's gains give K = L F Lᵀ, and the smoother's backward pass gives Q (de Jong 1989). For years j < t,

    Q[t, j] = -entry[t] gain[j] Π kept[m],    over j < m < t

So a product Q x takes time that is linear in the years. A year without a brood has no gain and keeps all, which makes
its row and its column 0. Derivatives are by the complex step, which is exact to rounding (Squire and Trapp 1998).
"""

from typing import Any, NamedTuple

import numpy as np

from survest._core.compiled.jit import kernel
from survest._core.types import Array
from survest.recruitment.hierarchy.data import Panel
from survest.recruitment.hierarchy.variances import Process

# The rows of a stock's terms.
_PRECISION, _GAIN, _KEPT, _DIAGONAL, _ENTRY = range(5)
_COMPLEX_STEP = 1e-30


@kernel
def _filter(years: Array, step: int, is_seen: Array, rho: Any, share: Any, own: Array, terms: Array) -> Any:
    """Fill `terms`, which comes as zeros of shape (stocks, 5, years). Returns the sum of ln|v K|."""
    n_stocks, n_years = is_seen.shape
    log_determinant = 0 * share
    for i in range(n_stocks):
        state = share
        before = -1
        for t in range(n_years):
            terms[i, _KEPT, t] = 1.0
            if not is_seen[i, t]:
                continue
            if before >= 0:
                # A stock's broods are whole steps apart, by the step's definition.
                steps = (years[t] - years[before]) // step
                carried = rho.real ** (steps - 1) * (rho.real + steps * (rho - rho.real))  # rho ** steps
                terms[i, _GAIN, before] = carried * state / (state + 1 - share)
                terms[i, _KEPT, before] = carried - terms[i, _GAIN, before]
                state = carried * state * terms[i, _KEPT, before] + share * (1 - carried * carried)
            variance = (state + 1 - share) * own[i]
            terms[i, _PRECISION, t] = 1 / variance
            log_determinant += np.log(variance)
            before = t
        later = 0 * share  # the information of the later broods about the next state
        for t in range(n_years - 1, -1, -1):
            if is_seen[i, t]:
                precision, gain, kept = terms[i, _PRECISION, t], terms[i, _GAIN, t], terms[i, _KEPT, t]
                terms[i, _DIAGONAL, t] = precision + gain * gain * later
                terms[i, _ENTRY, t] = precision - gain * kept * later
                later = precision + kept * kept * later
    return log_determinant


@kernel
def _multiply(terms: Array, values: Array) -> None:
    """Replace `values`, of shape (stocks, years, columns), by Q `values`."""
    n_stocks, n_years, n_columns = values.shape
    for i in range(n_stocks):
        for c in range(n_columns):
            predicted = 0.0
            for t in range(n_years):
                value = values[i, t, c]
                values[i, t, c] = (value - predicted) * terms[i, _PRECISION, t]
                predicted = terms[i, _KEPT, t] * predicted + terms[i, _GAIN, t] * value
            later = 0.0
            for t in range(n_years - 1, -1, -1):
                innovation = values[i, t, c]
                values[i, t, c] = innovation - terms[i, _GAIN, t] * later
                later = innovation + terms[i, _KEPT, t] * later


@kernel
def _add_lower_triangles(terms: Array, total: Array, reach: Array) -> None:
    """`total` is (years, years), and `reach` is scratch for a row of it."""
    for i in range(len(terms)):
        for t in range(len(total)):
            reach[t] = terms[i, _GAIN, t]
            if terms[i, _PRECISION, t] > 0:
                entry, kept = terms[i, _ENTRY, t], terms[i, _KEPT, t]
                total[t, t] += terms[i, _DIAGONAL, t]
                for j in range(t):
                    total[t, j] -= entry * reach[j]
                    reach[j] *= kept


@kernel
def _inner_products(terms: Array, matrix: Array, reach: Array, products: Array) -> None:
    """Add each stock's ⟨matrix, Q⟩ to `products`. `matrix` is symmetric, and `reach` is scratch for a row of it."""
    for i in range(len(terms)):
        for t in range(len(matrix)):
            reach[t] = 0.0
        for t in range(len(matrix) - 1, -1, -1):
            if terms[i, _PRECISION, t].real > 0:
                entry, kept = terms[i, _ENTRY, t], terms[i, _KEPT, t]
                products[i] += terms[i, _DIAGONAL, t] * matrix[t, t] - 2 * terms[i, _GAIN, t] * reach[t]
                for j in range(t):
                    reach[j] = reach[j] * kept + entry * matrix[t, j]


class Traces(NamedTuple):
    """What a group's gradient needs of Q and a symmetric matrix S."""

    by_stock: Array  # ⟨S, Q⟩
    derivatives: Array  # of Σ (ln|v K| + ⟨S, Q⟩), by the coordinates of rho and of the share


class OwnPrecision:
    """Q, for each stock of a group."""

    def __init__(self, panel: Panel, process: Process, own: Array) -> None:
        self._panel = panel
        self._process = process
        self._own = own
        self._terms, self.log_determinant = self._filtered(float(process.rho), float(process.share))

    def _filtered(self, rho: complex, share: complex) -> tuple[Array, Any]:
        panel = self._panel
        terms = np.zeros((len(self._own), 5, len(panel.years)), type(rho))
        return terms, _filter(panel.years, panel.step, panel.is_seen, rho, share, self._own, terms)

    def times(self, values: Array, places: Array | None = None) -> Array:
        """Q `values`, of shape (stocks, years, columns); or for the stocks at `places`, which may repeat."""
        products = np.array(values, dtype=float, order="C")
        _multiply(self._terms if places is None else self._terms[places], products)
        return products

    def matrix(self, place: int) -> Array:
        """One stock's Q."""
        return self.times(np.eye(len(self._panel.years))[None], np.array([place]))[0]

    def total(self) -> Array:
        """The sum of the stocks' Q."""
        lower = np.zeros((len(self._panel.years),) * 2)
        _add_lower_triangles(self._terms, lower, np.empty(len(lower)))
        return lower + lower.T - np.diag(lower.diagonal())

    def traces(self, matrix: Array) -> Traces:
        """The traces that the gradient needs, for a symmetric matrix of years by years."""
        matrix = np.ascontiguousarray(matrix)
        process = self._process
        derivatives = np.empty(2)
        for k, (of_rho, of_share) in enumerate(np.diag(process.slopes * _COMPLEX_STEP).tolist()):
            terms, log_determinant = self._filtered(complex(process.rho, of_rho), complex(process.share, of_share))
            products = np.zeros(len(terms), complex)
            _inner_products(terms, matrix, np.empty(len(matrix), complex), products)
            derivatives[k] = (log_determinant + products.sum()).imag / _COMPLEX_STEP
        return Traces(products.real, derivatives)
