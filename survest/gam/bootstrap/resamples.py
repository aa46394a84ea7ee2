"""Resamples of the null model's errors, once they have been made independent.

    residual    residuals / √(1 - leverage), drawn with replacement; for counts, see `Working.draw`
    wild        the same, each kept in its row with a random sign
    clustered   a wild cluster bootstrap (Cameron, Gelbach and Miller 2008): one random sign for each year or stock

Where the dependence was estimated, `conditioning` then adjusts each resample to show as much of it as the data do.
"""

from functools import partial

import numpy as np
from scipy import linalg

from survest._core.inputs.surveys import rows_by_group
from survest._core.time.arithmetic import pairs_apart, year_step
from survest._core.types import Array
from survest.gam.bootstrap.conditioning import Conditioner, Form
from survest.gam.bootstrap.dependence import Dependence
from survest.gam.bootstrap.error_model import ErrorModel
from survest.gam.bootstrap.null_model import Draw, NullModel, Working, whitened

_STEP = 1e-4  # of a parameter, for the covariance's derivative


def _leverage_adjusted(model: NullModel) -> Array:
    """Residuals divided by √(1 - leverage)."""
    return model.residuals / np.sqrt(np.maximum(1 - np.sum(model.basis**2, axis=1), 1e-6))


def _leverage_adjusted_by_cluster(model: NullModel, clusters: Array) -> Array:
    """Each cluster's residuals times (I - H)^-½ of its own block of the hat matrix."""
    errors = model.residuals.copy()
    for rows in rows_by_group(clusters):
        directions, lengths, _ = np.linalg.svd(model.basis[rows], full_matrices=False)
        stretch = 1 / np.sqrt(np.maximum(1 - lengths**2, 1e-6)) - 1
        errors[rows] += directions @ (stretch * (directions.T @ model.residuals[rows]))
    return errors


def residual_draws(model: NullModel) -> Draw:
    """The residual bootstrap, for errors that are independent and identically distributed."""
    errors = _leverage_adjusted(model)
    return model.draw or (lambda size, rng: rng.choice(errors, (len(errors), size)))


def wild_draws(model: NullModel, clusters: Array | None = None) -> Draw:
    """The wild bootstrap, for errors of any variance that are independent between `clusters`, or else between rows."""
    errors = _leverage_adjusted(model) if clusters is None else _leverage_adjusted_by_cluster(model, clusters)
    groups = np.arange(len(errors)) if clusters is None else clusters
    return lambda size, rng: errors[:, None] * rng.choice([-1.0, 1.0], (groups.max() + 1, size))[groups]


def _lag2_quadratic_form(earlier: Array, later: Array, errors: Array) -> Array:
    """The quadratic form of the autocovariance at lag 2, which links the broods of one line of pink salmon."""
    product = np.zeros(errors.shape)
    product[earlier] = errors[later]
    product[later] += errors[earlier]
    return product


def dependent_draws(
    working: Working, found: Dependence, random: list[Array], slopes: Array, covariates: Array
) -> tuple[NullModel, Draw]:
    """The null model under the errors' estimated dependence, and resamples that keep it.

    `random` holds the levels of the model's own random effects, `slopes` the columns whose slopes may switch, and
    `covariates` those of the threshold.
    """
    errors = ErrorModel(found, random, slopes, working.root_weight**2)
    parameters = errors.estimate(working.columns, working.response)
    model = whitened(working, errors.precision(parameters))

    def score_form(step: Array) -> Form:
        def times(white: Array) -> Array:
            columns = model.root.transposed_times(white)
            change = errors.covariance_times(parameters + step, columns) - errors.covariance_times(parameters, columns)
            return model.root.times(change / _STEP)

        return times

    forms = list(map(score_form, _STEP * np.eye(len(parameters))))
    if found.has_series and found.years is not None:
        forms.append(
            partial(
                _lag2_quadratic_form, *pairs_apart(found.years, found.stocks, 2 * year_step(found.years, found.stocks))
            )
        )
    if found.clusters is None:
        # Residuals that are drawn with replacement lose any trend in their variance.
        trends = np.column_stack([slopes, covariates, *([] if found.years is None else [found.years])])
        trends = linalg.orth((trends - trends.mean(axis=0)) / np.maximum(trends.std(axis=0), 1e-300), rcond=1e-6)
        forms += [partial(np.multiply, trend[:, None] * np.sqrt(len(trend))) for trend in trends.T]
    conditioned = Conditioner(forms, model.basis, model.residuals)
    draw = residual_draws(model) if found.clusters is None else wild_draws(model, found.clusters)
    return model, lambda size, rng: conditioned(draw(size, rng))
