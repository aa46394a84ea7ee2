"""Fitting the predation model to checked cohorts, by sampling or by maximum likelihood.

Both start from the mode, found by L-BFGS-B. The sampler is whitened by the curvature there. Under maximum likelihood, a
normal distribution with that curvature stands in for the posterior.
"""

import numpy as np
from scipy import stats

from survest._bayes import mode, sampler
from survest._bayes.draws import PREDICTIVE_DRAWS, some_draws
from survest._bayes.target import Target, Whitening
from survest._core.inputs.values import canonical_order
from survest._core.notices import warn
from survest._core.saving.storage import record
from survest._core.stats.descent import WALL
from survest._core.types import Array
from survest.exceptions import ConvergenceWarning, FitError, IdentifiabilityWarning
from survest.predation.fitting import parameters
from survest.predation.fitting.parameters import Scaling
from survest.predation.fitting.posterior import make_target, parameters_of
from survest.predation.model.data import Data, check_design
from survest.predation.model.specification import Specification

_WARM_UP = (80,)
_MOST_DENSE = 60
# A coordinate whose standard error is above this is on a ridge, or running off to a bound.
WIDEST = 3.0


@record("predation.model")
class Model:
    """The posterior of one table, ready for the kernels."""

    scaling: Scaling
    priors: Array
    rows: Array  # scaled, in an order that their values alone decide
    places: Array  # each training row's place among them

    def target(self, spec: Specification) -> Target:
        """The log posterior, for the sampler and the optimiser."""
        return make_target(spec, self.priors, self.rows)


@record("predation.maximum")
class Maximum:
    """The results that only a maximum-likelihood fit has."""

    loglik: float
    se: Array  # of each parameter, or of its log if it is positive
    is_flat: Array  # the likelihood, in that parameter


@record("predation.fit")
class Fit:
    """Estimates, as the kernels' parameters."""

    model: Model
    centre: Array  # the posterior medians, or the maximum
    draws: Array  # rows that stand for the uncertainty
    chains: Array | None  # every unconstrained draw
    maximum: Maximum | None

    @property
    def point(self) -> Array:
        """The rows that a prediction is averaged over."""
        return self.draws if self.maximum is None else self.centre[None]


def fit_cohorts(spec: Specification, data: Data, rng: np.random.Generator) -> Fit:
    """The fit, which does not depend on the order of the rows."""
    check_design(spec, data.rows)
    order = canonical_order(data.rows)
    scaling = parameters.make_scaling(spec, data.rows[order])
    model = Model(scaling, parameters.prior_table(spec, scaling), scaling.scaled(data.rows[order]), np.argsort(order))
    target = model.target(spec)
    peak, height, converged = mode.find_mode(target, parameters.starting_points(spec, model.priors, model.rows))
    if not height > -WALL:
        raise FitError("The likelihood is zero wherever it was tried. Check the units of time, and any priors.")
    root, is_flat = mode.curvature_root(
        target, peak, WIDEST, len(peak) if len(peak) <= _MOST_DENSE else len(model.priors)
    )
    if spec.sampling is not None:
        return _sample(spec, spec.sampling, model, Whitening(peak, np.ones(len(peak)), root), rng)
    if not converged:
        warn(
            ConvergenceWarning,
            "not_converged",
            "The optimiser stopped while the likelihood was still rising. Try {method='mcmc'}.",
        )
    if is_flat.any():
        names = np.array(spec.parameter_names)[is_flat].tolist()
        remedy = "Drop that term, or use {method='mcmc'}."
        if names == ["tau"]:  # sampling error explains all the scatter
            remedy = (
                "Use {likelihood='binomial'}, or {method='mcmc'}." if spec.form.is_counted else "Use {method='mcmc'}."
            )
        warn(
            IdentifiabilityWarning,
            "flat_likelihood",
            "The likelihood is flat in {parameters:list}: the estimate is on a ridge, or is running off to 0 or "
            "infinity, and only its interval means much. " + remedy,
            parameters=names,
        )
    return _at_maximum(spec, model, peak, height, root, is_flat)


def reported(spec: Specification, model: Model, coordinates: Array) -> dict[str, Array]:
    """Each parameter in the data's units, at coordinates in the last axis."""
    return parameters.in_data_units(spec, model.scaling, parameters_of(coordinates, model.target(spec)))


def on_normal_scale(spec: Specification, model: Model, coordinates: Array) -> Array:
    """`reported` in the last axis, with the logs of the parameters that are positive."""
    return parameters.on_normal_scale(spec, model.scaling, parameters_of(coordinates, model.target(spec)))


def _sample(
    spec: Specification, sampling: sampler.Sampling, model: Model, whitening: Whitening, rng: np.random.Generator
) -> Fit:
    target = model.target(spec)
    starts = whitening.forward(rng.uniform(-1, 1, (sampling.n_chains, len(whitening.centre))))
    starts[[not np.isfinite(target.evaluate(start)[0]) for start in starts]] = whitening.centre
    walkers = sampler.Chains(target, whitening, starts, rng)

    def judged(draws: Array) -> dict[str, Array]:
        """The diagnostics go by ranks, so logs serve as well, and never overflow."""
        return dict(zip(spec.parameter_names, np.moveaxis(on_normal_scale(spec, model, draws), -1, 0), strict=True))

    chains = sampler.sample(walkers, _WARM_UP * (1 + bool(spec.random)), sampling.n_draws, judged)
    every = parameters_of(chains, target)
    return Fit(
        model,
        np.median(every, axis=(0, 1)),
        parameters.with_unseen(spec, some_draws(every, PREDICTIVE_DRAWS)),
        chains,
        None,
    )


def _normal_points(size: int) -> Array:
    """Fixed, evenly spread points of a standard normal, which stand in for a posterior after maximum likelihood."""
    half = stats.norm.ppf((stats.qmc.Sobol(size, scramble=False).random(512) + 0.5 / 512) % 1)
    return np.vstack([half, -half])


def _along_log_tangent(spec: Specification, target: Target, peak: Array, root: Array, points: Array) -> Array:
    """Draws that are normal in the logs of the positive parameters.

    A ridge on which one treatment's rates run off, and the others' stay, is straight in those logs. In the optimiser's
    coordinates it bends, so a draw far along its tangent would move the other treatments too.
    """
    positive = [each.place for each in spec.parameters if each.is_positive]

    def logged(coordinates: Array) -> Array:
        values = parameters_of(coordinates, target)
        values[..., positive] = np.log(np.maximum(values[..., positive], 1e-300))
        return values

    draws = logged(peak) + points @ (logged(peak + 1e-4 * root) - logged(peak - 1e-4 * root)) / 2e-4
    draws[:, positive] = np.exp(draws[:, positive])
    return draws


def _at_maximum(spec: Specification, model: Model, peak: Array, height: float, root: Array, is_flat: Array) -> Fit:
    target = model.target(spec)
    changes = (
        on_normal_scale(spec, model, peak + 1e-4 * root) - on_normal_scale(spec, model, peak - 1e-4 * root)
    ) / 2e-4
    points = _normal_points(len(peak))
    if is_flat.any() and spec.form.n_alpha + spec.form.n_gamma:
        draws = _along_log_tangent(spec, target, peak, root, points)
    else:
        draws = parameters_of(peak + points @ root, target)
    return Fit(
        model,
        parameters_of(peak, target),
        draws,
        None,
        Maximum(float(height), np.linalg.norm(changes, axis=0), is_flat),
    )
