"""Stepping a site's adults forward, and finding where they would settle."""

import math
from collections.abc import Callable

import numpy as np

from survest._core.jit import kernel
from survest._core.types import Array
from survest.stages.predictive import Rates

# Equilibria are sought from 1e-6 to 1e6 times the mean count.
_LOG_GRID = np.linspace(-np.log(1e6), np.log(1e6), 140)


@kernel
def survival_at(
    is_shepherd: bool, offset: float, by_adults: float, by_juveniles: float, baseline: float, old: float, young: float
) -> float:
    """`Rates.survival`, for kernels."""
    if is_shepherd:
        old = math.log(max(old, 1e-300))
        young = math.log(max(young, 1e-300))
    odds = math.exp(min(offset + by_adults * old + by_juveniles * young, 700))
    return baseline / (1 + odds * (1 - baseline if is_shepherd else 1.0))


@kernel
def advance(rates: tuple, first: int, stop: int, juveniles: Array, noise: Array, error: Array, adults: Array) -> None:
    """Steps `first` to `stop` of one site: column t + 1 of `adults` is filled in from column t.

    `error` holds each path's AR(1) error, and is carried on. The first is drawn from its long-run spread.
    """
    is_shepherd, offset, by_adults, by_juveniles, baseline, g, sigma, phi = rates
    for path in range(len(adults)):
        for t in range(first, stop):
            old = adults[path, t]
            young = juveniles[path, t]
            carry = phi[path, 0]
            error[path] = carry * error[path] + sigma[path, t] * noise[path, t] / math.sqrt(1 - carry**2 * (t == 0))
            total = old + g[path, 0] * young
            if 0 < total < math.inf:
                effects = by_adults[path, 0], by_juveniles[path, 0]
                survival = survival_at(is_shepherd, offset[path, t], *effects, baseline[path, t], old, young)
                total = math.exp(np.log(survival * total) + error[path])
            adults[path, t + 1] = total


def equilibria(rates: Rates, juveniles_of: Callable[[Array], Array]) -> Array:
    """The largest number of adults that just replaces itself, of shape (draws, rows); 0 or inf if there is none."""

    def grows(log_adults: Array) -> Array:
        adults = np.exp(log_adults)
        return rates.step(adults, juveniles_of(adults)) > adults

    low: Array = np.full(rates.offset.shape, -np.inf)
    for level in _LOG_GRID:
        low[grows(np.full((1, low.shape[1]), level))] = level
    is_inside = np.isfinite(low) & (low < _LOG_GRID[-1])
    found = np.where(is_inside, low, 0.0)
    width = _LOG_GRID[1] - _LOG_GRID[0]
    for _ in range(32):
        width /= 2
        found += width * grows(found + width)
    return np.where(is_inside, np.exp(found), np.where(np.isfinite(low), np.inf, 0.0))
