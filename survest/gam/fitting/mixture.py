"""The fits that a GAM's predictions mix: a component for each line, or for each regime.

Under component k the linear predictor is a Student's t, with location x βₖ, variance x Vₖ xᵀ and dfₖ degrees of
freedom. Vₖ is the Bayesian covariance of the coefficients, as in mgcv (Wood 2017, section 6.10). `with_selection_cost`
widens it for the choices that the fit made.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survest._core.compiled.jit import kernel
from survest._core.saving.storage import record
from survest._core.types import Array
from survest.gam.fitting.extrapolation import Curves, write_term
from survest.gam.model.response.family import Family
from survest.gam.solvers.least_squares import LineFits

# Below this a t has no variance. Below 1 its draws overflow.
_FEWEST_DF = 3.0


@record("gam.mixture")
class Mixture:
    """The fits of one or more lines. The first axis of each array is the component."""

    weight: Array
    lines: Array  # rows of (coefficients..., threshold) in the data's units; without a threshold, (0,)
    coef: Array
    covariance: Array
    scale: Array
    df: Array


class Fits(NamedTuple):
    """The components' coefficients, for kernels."""

    coef: Array
    covariance: Array
    places: Array
    reach: Array
    slopes: Array  # of the extended terms
    slope_variance: float


def make_mixture(fits: LineFits, lines: Array, weight: Array) -> Mixture:
    """The mixture of several lines' fits."""
    return Mixture(weight / weight.sum(), lines, fits.coef, fits.covariance, fits.scale, fits.df)


@kernel
def moments(fits: Fits, curves: Curves, design: Array, z: Array, above: Array, with_variances: bool) -> Array:
    """The mean and its variance for each row under each component, of shape (2, rows, components)."""
    out = np.zeros((2, len(design), len(fits.coef)))
    scratch = np.empty(design.shape[1])
    for c in range(len(fits.coef)):
        for i in range(len(design)):
            row = design[i]
            regime = int(above[i, c])
            places = fits.places[regime]
            mean = 0.0
            variance = 0.0
            for j in range(z.shape[1]):
                beyond = write_term(curves, j, z[i, j], fits.reach[c, regime, j], row, scratch)
                mean += fits.slopes[j] * beyond
                variance += fits.slope_variance * beyond**2
            for a in range(len(row)):
                mean += row[a] * fits.coef[c, places[a]]
                for b in range(len(row) if with_variances and row[a] != 0 else 0):
                    variance += row[a] * fits.covariance[c, places[a], places[b]] * row[b]
            out[0, i, c] = mean
            out[1, i, c] = max(variance, 0.0)
    return out


def with_selection_cost(mixture: Mixture, cost: float) -> Mixture:
    """The mixture once `cost` degrees of freedom are paid for choices that it took as known.

    Variances are multiplied by 1 + cost / df. Residual df become df / (1 + cost / df), but are not lowered past 3.
    """
    inflation = 1 + cost / mixture.df
    covariance = mixture.covariance * inflation[:, None, None]
    return replace(
        mixture,
        covariance=covariance,
        scale=mixture.scale * inflation,
        df=np.maximum(mixture.df / inflation, np.clip(mixture.df, 1.0, _FEWEST_DF)),
    )


def draw_coefficients(mixture: Mixture, chosen: Array, family: Family, rng: np.random.Generator) -> tuple[Array, Array]:
    """Posterior draws of the coefficients and the root of the scale, one for each entry of `chosen`."""
    inflation = family.sd_multipliers(mixture.df[chosen], rng)
    coef = rng.standard_normal((len(chosen), mixture.coef.shape[1])) * inflation[:, None]
    for j in np.unique(chosen):
        eigenvalues, vectors = np.linalg.eigh(mixture.covariance[j])
        root = vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T
        coef[chosen == j] = mixture.coef[j] + coef[chosen == j] @ root
    return coef, np.sqrt(mixture.scale[chosen]) * inflation
