"""The series of Tweedie's distribution with a power 1 < p < 2 (Jørgensen 1987; Dunn and Smyth 2005).

A catch is the sum of a Poisson number of clumps, each of a gamma-distributed size. For the mean μ and the scale φ,

    λ = μ^(2-p) / (φ (2 - p))       the mean number of clumps
    a = (2 - p) / (p - 1)           the shape of each

At its own mean, y > 0 has the density

    f(y) = exp(-(1 + a) λ) / y × Σⱼ zʲ / (j! Γ(j a)),    where z = λ^(1+a) aᵃ

The sum is Wright's function. SciPy's takes z, which overflows as p nears 1, and shares no work among the rows. The
terms peak at j = λ, with an SD of √(λ (p - 1)). So each sum here runs outwards from there, in strides that grow with
that SD: on so smooth a peak, the trapezoid rule is exact to rounding.
"""

import math

import numpy as np
from scipy import special

from survest._core.compiled.jit import kernel
from survest._core.types import Array

_REACH = 9.0  # in SDs. Terms further from the peak are lost in rounding
_STRIDES_PER_SD = 1.5
# Past this λ, the saddlepoint expansion is as exact as the series.
_MOST_CLUMPS = 1e4
# Past this λ, a quantile of the number of clumps comes from the Cornish-Fisher expansion.
_MOST_COUNTED = 30.0


def clump_shape(power: float) -> float:
    """The shape of each clump's gamma distribution."""
    return (2 - power) / (power - 1)


def log_density_at_mean(log_clumps: Array, power: float) -> Array:
    """ln(y f(y)) for a positive y that is its own mean, from ln λ."""
    flat = np.minimum(np.ravel(log_clumps), math.log(_MOST_CLUMPS))
    largest = math.exp(flat.max(initial=0.0))
    counts = np.arange(int(largest + _REACH * math.sqrt(largest)) + 25.0)
    shape = clump_shape(power)
    coefficients = counts * shape * math.log(shape) - special.gammaln(counts + 1) - special.gammaln(counts * shape)
    series = np.empty(len(flat))
    _sum_series(flat, shape, coefficients, series)
    if largest < _MOST_CLUMPS / 2:
        return series.reshape(np.shape(log_clumps))
    log_precision = np.maximum(log_clumps, 0.0) + math.log(2 - power)  # of the square of the CV's reciprocal
    saddlepoint = (log_precision - math.log(2 * math.pi)) / 2 + power * (power - 3) / 24 * np.exp(-log_precision)
    return np.where(log_clumps > math.log(_MOST_CLUMPS), saddlepoint, series.reshape(np.shape(log_clumps)))


@kernel
def _sum_series(log_clumps: Array, shape: float, coefficients: Array, out: Array) -> None:
    """`coefficients` reach past every peak, by more than its terms take to vanish."""
    for i in range(len(out)):
        clumps = math.exp(log_clumps[i])
        log_z = (1 + shape) * log_clumps[i]
        peak = int(clumps + 0.5) if clumps > 1 else 1
        stride = int(math.sqrt(peak / (1 + shape)) / _STRIDES_PER_SD) if peak > 9 * (1 + shape) else 1
        top = coefficients[peak] + peak * log_z
        total = 1.0
        for step in (-stride, stride):
            for j in range(peak + step, 0 if step < 0 else len(coefficients), step):
                fall = coefficients[j] + j * log_z - top
                if fall < -_REACH * _REACH / 2.5:
                    break
                total += math.exp(fall)
        out[i] = top + math.log(total * stride) - (1 + shape) * clumps


def cdf(share: Array, clumps: Array, power: float) -> Array:
    """The probability of at most this `share` of the mean: Σⱼ Poisson(j; λ) Gamma(share; j a, rate λ a)."""
    share, clumps = np.broadcast_arrays(share, np.clip(clumps, 1e-300, 1e12))
    shape = clump_shape(power)
    stride = np.maximum(np.floor(np.sqrt(clumps * (power - 1)) / _STRIDES_PER_SD), 1)
    first = np.maximum(np.floor(clumps - _REACH * np.sqrt(clumps)), 0)
    stride = np.where(first > 0, stride, 1)
    below, total = np.zeros((2, *share.shape))
    for step in range(int(np.max((clumps + _REACH * np.sqrt(clumps) + 10 - first) / stride, initial=0)) + 1):
        count = first + step * stride
        chance = np.exp(special.xlogy(count, clumps) - clumps - special.gammaln(count + 1))
        below += chance * np.where(count > 0, special.gammainc(np.maximum(count, 1) * shape, share * clumps * shape), 1)
        total += chance
    return below / total


def positive_counts(shares: Array, clumps: Array) -> Array:
    """Quantiles of the number of clumps, given that there is one."""
    few = np.clip(clumps, 1e-300, _MOST_COUNTED)
    chance = few / np.expm1(few)
    left = shares - chance
    counts = np.ones(left.shape)
    for count in range(2, int(4 * _MOST_COUNTED)):
        if not (is_more := left > 0).any():
            break
        counts += is_more
        chance = chance * few / count
        left -= chance
    z = special.ndtri(shares)
    return np.where(clumps > _MOST_COUNTED, np.round(clumps + np.sqrt(clumps) * z + (z * z - 1) / 6), counts)
