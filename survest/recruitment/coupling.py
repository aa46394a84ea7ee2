"""A fitted curve as the source of recruits, in its own projections and in other models'."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from survest._core.autoregression import autocorrelated
from survest._core.notices import warn
from survest._core.residuals import year_step
from survest._core.roles import find_years
from survest._core.types import Array, Column
from survest.exceptions import SimulationWarning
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


def rows_per_step(spec: Specification, fit: Fit, frame: pd.DataFrame, lag: int) -> int:
    """How many rows of a projection make one step of the errors.

    Without years to say, rows are single years if `lag` is a multiple of the step, and otherwise whole steps.
    """
    step = fit.series.step
    years = find_years(frame, spec.year) if step > 1 else None
    if years is not None:
        return max(1, step // year_step(years))
    return step if lag % step == 0 else 1


def brood_errors(broods: dynamics.Broods, shocks: Array, stride: int) -> Array:
    """AR(1) errors from `shocks` of shape (years, paths). Lines such as the odd and the even years are independent."""
    errors = np.empty(shocks.shape)
    for line in range(min(stride, len(shocks))):
        errors[line::stride] = autocorrelated(shocks[line::stride], broods.estimates[:, RHO])
    return errors


def warn_if_wild(paths: Array, largest: float, index: pd.Index) -> None:
    """Warn when a few paths carry the mean far past the median and past anything that was seen."""
    with np.errstate(over="ignore"):
        means = paths.mean(axis=0)
    step = int(means.argmax())
    if np.isfinite(means[step]) and means[step] > 10 * max(largest, np.median(paths[:, step])):
        warn(
            SimulationWarning,
            f"The mean of the paths reaches {means[step]:.3g} (row {index[step]}), where their median is "
            f"{np.median(paths[:, step]):.3g} and the most seen was {largest:.3g}. A very wide variance lets a few "
            "paths carry it. Use quantiles, or variance='constant'.",
        )


def sampler(
    broods: dynamics.Broods, largest: float, stride: int, rng: np.random.Generator
) -> Callable[[int, Array], Array]:
    """A function from a brood year's position, and each path's spawners, to their recruits."""
    errors = brood_errors(broods, rng.standard_normal((broods.columns.shape[1], len(broods.estimates))), stride)

    def recruits(row: int, spawners: Array) -> Array:
        if not 0 <= row < len(errors) or np.shape(spawners) != errors[0].shape:
            raise ValueError(f"Give a row from 0 to {len(errors) - 1}, and spawners of shape {errors[0].shape}.")
        return dynamics.recruits(broods, row, np.asarray(spawners) / largest, errors[row]) * largest

    return recruits


def median_recruits(spec: Specification, fit: Fit, spawners: Array, covariates: Mapping[Column, Array]) -> Array:
    """The curve at spawners of any shape, with covariates that are not given at their means."""
    values = np.tile(fit.series.centre, (spawners.size, 1))
    for label, given in covariates.items():
        if label not in spec.covariates.labels:
            raise ValueError(f"The curve has no covariate {label!r}; it has {spec.covariates.labels}.")
        own = np.broadcast_to(given, spawners.shape).ravel()
        factor = spec.covariates.factor(label)
        values[:, spec.covariates.places([label])] = (
            own[:, None] if factor is None else factor.indicators(pd.DataFrame({label: own}))
        )
    survival = predictive.mean_at(spec, fit, spawners.ravel(), values).reshape(spawners.shape)
    return spawners * np.exp(np.where(spawners > 0, survival, 0.0))
