"""Fitting the stage model to checked transitions."""

from dataclasses import replace

import numpy as np

from survest._bayes import sampler
from survest._bayes.draws import PREDICTIVE_DRAWS, some_draws
from survest._bayes.target import Target
from survest._core.blocks import row_blocks
from survest._core.inputs.arguments import check_limit
from survest._core.saving.storage import record
from survest._core.types import Array
from survest.stages.fitting import integrals, laplace, selection
from survest.stages.fitting.posterior import make_target, parameters_of, states_of
from survest.stages.model import layout as at
from survest.stages.model import parameters
from survest.stages.model.data import Data
from survest.stages.model.draws import Draws, with_unseen
from survest.stages.model.parameters import Model
from survest.stages.model.scaling import scale_transitions
from survest.stages.model.specification import Specification

_WARM_UP = (50, 120)
# A trajectory ends when most coordinates turn back, and most are states. Where counts near 0 give the parameters long
# tails, slowing the states lets the parameters travel on.
_STATES_PACE = 0.5
_LAPLACE_DRAWS = 500
_LAPLACE_WARM_UP = 100


@record("stages.fit")
class Fit:
    """A sampled posterior."""

    model: Model
    chains: Array  # every unconstrained draw; with Laplace's method, of the parameters alone
    draws: Draws  # those that predictions use
    evidence: Array | None  # with selection, each coefficient's 2lnB and its error
    weight_spread: float = 0.0  # how far from exact the draws are
    states_seed: int = 0


def _has_many_counts_near_zero(spec: Specification, model: Model) -> bool:
    """Whether a quarter of the adults' counts are within four errors of 0."""
    counts, multiples = model.rows[~np.isnan(model.rows[:, at.NEXT])][:, [at.NEXT, at.NEXT_ERROR]].T
    return spec.observation.allows_zero and np.mean(counts <= 4 * model.fixed[at.ADULTS_SD] * multiples) > 0.25


def fit_stages(spec: Specification, data: Data, rng: np.random.Generator) -> Fit:
    """The fit, which does not depend on the order of the rows."""
    model = parameters.make_model(spec, scale_transitions(spec, data))
    n_chains = spec.sampling.n_chains
    n_draws = spec.sampling.n_draws

    def reported(chains: Array) -> dict[str, Array]:
        return parameters.reported(spec, model.scaling, parameters_of(spec, model, chains))

    # Each method has its own posterior, its own first guess at the scales, and its own sampler.
    if spec.is_laplace:
        target = laplace.make_target(spec, model)
        whitening = laplace.laplace_whitening(spec, model, target)
        kind: type[sampler.Chains] = laplace.HamiltonianChains
        windows: tuple[int, ...] = (max(_LAPLACE_WARM_UP // n_chains, 20),)
        # Passing between the spike and the slab takes longer.
        n_draws = n_draws or (None if spec.selects else max(_LAPLACE_DRAWS // n_chains, 50))
        check_limit(
            n_chains * (n_draws or 0) * 3 * len(model.rows), sampler.MAX_VALUES, "values in the draws", "Lower n_draws."
        )
    else:
        target = make_target(spec, model)
        whitening = parameters.first_whitening(spec, model)
        kind = sampler.Chains
        windows = _WARM_UP
    markov_chains = kind(
        target, whitening, whitening.forward(rng.uniform(-1, 1, (n_chains, len(whitening.centre)))), rng
    )
    if not spec.is_laplace and _has_many_counts_near_zero(spec, model):
        is_state = np.arange(len(whitening.centre)) >= laplace.n_parameters(spec, model)
        markov_chains.pace = np.where(is_state, _STATES_PACE, 1.0)
    chains = sampler.sample(markov_chains, windows, n_draws, reported)
    # Predictions use a thinned set of the draws, with one more site and year to stand for new ones.
    draws = with_unseen(parameters_of(spec, model, some_draws(chains, PREDICTIVE_DRAWS)), spec.form.is_shepherd)
    evidence = _evidence(spec, model, markov_chains, chains) if spec.selects else None
    if not spec.is_laplace:
        return Fit(model, chains, draws, evidence)
    return Fit(
        model, chains, draws, evidence, laplace.weight_spread(spec, model, chains, rng), int(rng.integers(2**62))
    )


def whole_chains(spec: Specification, fit: Fit) -> Array:
    """The draws of the parameters and the states. Laplace's method draws its states only when they are wanted."""
    if not spec.is_laplace:
        return fit.chains
    return laplace.screened_states(spec, fit.model, fit.chains, np.random.default_rng(fit.states_seed))


def _evidence(spec: Specification, model: Model, markov_chains: sampler.Chains, chains: Array) -> Array:
    def target_with(priors: Array) -> Target:
        return markov_chains.target._replace(data=make_target(spec, replace(model, priors=priors)).data)

    shared = parameters_of(spec, model, chains).shared
    chosen = {spec.global_names[j]: (k, shared[..., j]) for k, j in enumerate(spec.estimated) if j >= at.BY_ADULTS}
    return selection.evidence_for(markov_chains, target_with, model.priors, chosen)


def left_out_densities(spec: Specification, model: Model, draws: Array) -> Array:
    """For rows of unconstrained draws, each count's log density with its own true adults integrated out."""
    parts = []
    for block in row_blocks(len(draws), integrals.COST * len(model.rows)):
        own = parameters_of(spec, model, draws[block])
        rates = own.rates(model.settings, model.rows).contiguous()
        states = states_of(spec, model, draws[block])
        error = own.shared[:, [at.ADULTS_SD]] * model.rows[:, at.NEXT_ERROR]
        parts.append(integrals.left_out_densities(model.rows, states, rates, error, model.settings, model.scaling.unit))
    return np.vstack(parts)
