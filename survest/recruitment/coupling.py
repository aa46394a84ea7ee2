"""A fitted curve as the source of another model's juveniles."""

from collections.abc import Callable, Mapping

import numpy as np

from survest._core.autoregression import autocorrelated
from survest._core.types import Array, Column
from survest.recruitment import dynamics, predictive
from survest.recruitment.fitting import Fit
from survest.recruitment.likelihood import RHO
from survest.recruitment.specification import Specification


def draw_broods(
    spec: Specification, fit: Fit, covariates: Array, n_paths: int, is_uncertain: bool, rng: np.random.Generator
) -> dynamics.Broods:
    """Each path's parameters, for brood years with these covariates."""
    estimates = predictive.draw_estimates(spec, fit, n_paths, rng, is_uncertain)
    return dynamics.Broods(spec.curve.family, spec.variance.code, estimates, fit.series.columns_at(covariates))


def sampler(broods: dynamics.Broods, largest: float, rng: np.random.Generator) -> Callable[[int, Array], Array]:
    """A function from a brood year's position, and each path's spawners, to their recruits."""
    shocks = rng.standard_normal((broods.columns.shape[1], len(broods.estimates)))
    errors = autocorrelated(shocks, broods.estimates[:, RHO])

    def recruits(row: int, spawners: Array) -> Array:
        if not 0 <= row < len(errors) or np.shape(spawners) != errors[0].shape:
            raise ValueError(f"Give a row from 0 to {len(errors) - 1}, and spawners of shape {errors[0].shape}.")
        return dynamics.recruits(broods, row, np.asarray(spawners) / largest, errors[row]) * largest

    return recruits


def median_recruits(spec: Specification, fit: Fit, spawners: Array, covariates: Mapping[Column, Array]) -> Array:
    """The curve at spawners of any shape, with covariates that are not given at their means."""
    values = np.tile(fit.series.centre, (spawners.size, 1))
    for label, given in covariates.items():
        if label not in spec.covariates:
            raise ValueError(f"The curve has no covariate {label!r}; it has {spec.covariates}.")
        values[:, spec.covariates.index(label)] = np.broadcast_to(given, spawners.shape).ravel()
    survival = predictive.mean_at(spec, fit, spawners.ravel(), values).reshape(spawners.shape)
    return spawners * np.exp(np.where(spawners > 0, survival, 0.0))
