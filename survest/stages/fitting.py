"""Fitting the stage model to checked transitions."""

from dataclasses import replace

import numpy as np

from survest._bayes import sampler
from survest._bayes.draws import PREDICTIVE_DRAWS, some_draws
from survest._bayes.target import Target
from survest._core.estimator import row_blocks
from survest._core.storage import record
from survest._core.types import Array
from survest.stages import integrals, parameters, selection
from survest.stages import layout as at
from survest.stages.counts import Data
from survest.stages.draws import Draws, with_unseen
from survest.stages.parameters import Model
from survest.stages.posterior import make_target, parameters_of, states_of
from survest.stages.scaling import scale_transitions
from survest.stages.specification import Specification

_WARM_UP = (50, 120)


@record("stages.fit")
class Fit:
    """A sampled posterior."""

    model: Model
    chains: Array  # every unconstrained draw
    draws: Draws  # those that predictions use
    evidence: Array | None  # with selection, each coefficient's 2lnB and its error


def fit_stages(spec: Specification, data: Data, rng: np.random.Generator) -> Fit:
    """The fit, which does not depend on the order of the rows."""
    model = parameters.make_model(spec, scale_transitions(spec, data))
    whitening = parameters.first_whitening(spec, model)
    starts = whitening.forward(rng.uniform(-1, 1, (spec.sampling.n_chains, len(whitening.centre))))
    walkers = sampler.Chains(make_target(spec, model), whitening, starts, rng)

    def reported(chains: Array) -> dict[str, Array]:
        return parameters.reported(spec, model.scaling, parameters_of(spec, model, chains))

    chains = sampler.sample(walkers, _WARM_UP, spec.sampling.n_draws, reported)
    draws = with_unseen(parameters_of(spec, model, some_draws(chains, PREDICTIVE_DRAWS)), spec.form.is_shepherd)
    return Fit(model, chains, draws, _evidence(spec, model, walkers, chains) if spec.selects else None)


def _evidence(spec: Specification, model: Model, walkers: sampler.Chains, chains: Array) -> Array:
    def target_with(priors: Array) -> Target:
        return make_target(spec, replace(model, priors=priors))

    shared = parameters_of(spec, model, chains).shared
    chosen = {spec.global_names[j]: (k, shared[..., j]) for k, j in enumerate(spec.estimated) if j >= at.BY_ADULTS}
    return selection.evidence_for(walkers, target_with, model.priors, chosen)


def left_out_densities(spec: Specification, model: Model, draws: Array) -> Array:
    """For rows of unconstrained draws, each count's log density with its own true adults integrated out."""
    parts = []
    for block in row_blocks(len(draws), integrals.COST * len(model.rows)):
        own = parameters_of(spec, model, draws[block])
        rates = own.rates(model.settings, model.rows).contiguous()
        states = states_of(spec, model, draws[block])
        error = own.shared[:, at.ADULTS_SD].copy()
        parts.append(integrals.left_out_densities(model.rows, states, rates, error, model.settings, model.scaling.unit))
    return np.vstack(parts)
