"""The approximate posterior of ``method="laplace"``: Hamiltonian Monte Carlo on the Kalman filter's likelihood.

`kalman` integrates the states out. Laplace's approximation, the mode and the curvature there, whitens the parameters.
Short chains of leapfrog steps with a Metropolis correction (Neal 2011) then sample them. States are drawn afterwards by
the simulation smoother, and their importance weights under the exact model measure how good the approximation is.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._bayes import mode, sampler
from survest._bayes.draws import some_draws
from survest._bayes.target import Target, Whitening
from survest._core.blocks import row_blocks
from survest._core.compiled.interrupts import interruptibly, short_slices
from survest._core.compiled.jit import kernel
from survest._core.stats.descent import WALL, minimise
from survest._core.types import Array
from survest.exceptions import FitError
from survest.stages.fitting import kalman, posterior
from survest.stages.model import layout as at
from survest.stages.model import parameters
from survest.stages.model.observation import coordinates_at
from survest.stages.model.parameters import Model, priors_of
from survest.stages.model.specification import Specification

_MOST_DENSE = 32
_WIDEST = 2.0
_PATH_LENGTHS = (1.0, 5.0)
_MOST_LEAPS = 24
_RULED_OUT = 50.0  # a fall in log weight
_ACCEPTANCE = 0.8
_WEIGHED_DRAWS = 100


@kernel
def open_log_density(x: Array, gradient: Array, data: Array, arrivals: Array, by_arrivals: Array) -> float:
    """`log_density` for sites that fish join. The derivatives in each site's `arrivals` are added to `by_arrivals`."""
    unpacked = posterior.unpack(x, data)
    model = unpacked.process
    work = np.empty((len(model.rows), kalman.WORK_WIDTH))
    total = unpacked.log_prior - model.settings.latent_constant + kalman.forward(model, work, arrivals)
    posterior.carry_back(x, data, unpacked, kalman.backward(model, work, arrivals), gradient)
    for i in range(len(work)):
        by_arrivals[int(model.rows[i, at.SITE])] += work[i, kalman.BY_ARRIVALS]
    return total


@kernel
def log_density(x: Array, gradient: Array, data: Array) -> float:
    """The parameters' approximate log posterior, with every constant; its gradient is written to `gradient`."""
    return open_log_density(x, gradient, data, np.zeros(len(x)), np.zeros(len(x)))  # each site has coordinates in x


def make_target(spec: Specification, model: Model) -> Target:
    """The posterior over the coordinates that come before the states'."""
    return Target(log_density, None, posterior.make_target(spec, model).data)


def n_parameters(spec: Specification, model: Model) -> int:
    """The number of coordinates that come before the states'."""
    return len(spec.estimated) + len(spec.site_names) * model.settings.n_sites + model.settings.n_years


def find_local_mode(
    target: Target, whitening: Whitening, held: list[int] | None = None, is_last_positive: bool = False
) -> tuple[Array, float]:
    """The mode that is uphill of the whitening's centre, and its height. The `held` coordinates do not move."""
    dense = len(whitening.root)
    scale = whitening.scale.copy()
    scale[held or []] = 0.0
    whitening = whitening._replace(scale=scale)

    def descent(q: Array) -> tuple[float, Array]:
        value, gradient = target.evaluate(whitening.forward(q))
        gradient *= -scale
        gradient[:dense] = gradient[:dense] @ whitening.root
        return -value, gradient

    bounds = (
        [(None, None)] * (len(scale) - 1) + [(-whitening.centre[-1] / scale[-1], None)] if is_last_positive else None
    )
    found = minimise(descent, np.zeros(len(scale)), bounds=bounds, gtol=0.01, ftol=0)
    return whitening.forward(found.point), -found.value


def laplace_whitening(spec: Specification, model: Model, target: Target) -> Whitening:
    """Laplace's approximation: the mode, and the curvature there. With many sites, only the globals' is taken."""
    size = n_parameters(spec, model)
    first = parameters.first_whitening(spec, model)
    peak, height = find_local_mode(target, Whitening(first.centre[:size], first.scale[:size], first.root))
    if not height > -WALL:
        raise FitError("The approximate likelihood is zero where it was tried. Use method='mcmc'.")
    dense = size if size <= _MOST_DENSE else len(first.root)
    root = mode.curvature_root(target, peak, _WIDEST, dense)[0]
    return Whitening(peak, np.where(np.arange(size) < dense, 1.0, 0.5), root)


class _Randoms(NamedTuple):
    """The random numbers of each chain and iteration."""

    momenta: Array
    jitters: Array
    lengths: Array  # of the paths
    thresholds: Array


@kernel
def _kick(momentum: Array, gradient: Array, whitening: Whitening, step: float) -> None:
    """A leapfrog update of the momentum."""
    dense = len(whitening.root)
    for i in range(len(momentum)):
        pull = step * whitening.scale[i] * gradient[i]
        if i >= dense:
            momentum[i] += pull
        for j in range(dense if i < dense else 0):
            momentum[j] += whitening.root[i, j] * pull


@kernel
def _drift(x: Array, momentum: Array, whitening: Whitening, step: float) -> None:
    """A leapfrog update of the position."""
    dense = len(whitening.root)
    for i in range(len(x)):
        speed = momentum[i] if i >= dense else 0.0
        for j in range(dense if i < dense else 0):
            speed += whitening.root[i, j] * momentum[j]
        x[i] += step * whitening.scale[i] * speed


@kernel
def _hamiltonian(
    positions: Array, whitening: Whitening, data: Array, step: float, n_warmup: int, randoms: _Randoms, out: Array
) -> float:
    """Move each chain on, writing its draws to `out`. Returns the step size, which the warm-up tunes."""
    n_chains, size = positions.shape
    gradients = np.zeros((n_chains, size))
    values = np.empty(n_chains)
    for chain in range(n_chains):
        values[chain] = log_density(positions[chain], gradients[chain], data)
    for t in range(randoms.jitters.shape[1]):
        for chain in range(n_chains):
            x = positions[chain].copy()
            gradient = gradients[chain].copy()
            momentum = randoms.momenta[chain, t]
            own = step * randoms.jitters[chain, t]
            value = values[chain]
            gain = -value
            for i in range(size):
                gain += momentum[i] ** 2 / 2
            for _ in range(int(min(randoms.lengths[chain, t] / step + 1, _MOST_LEAPS))):
                _kick(momentum, gradient, whitening, own / 2)
                _drift(x, momentum, whitening, own)
                value = log_density(x, gradient, data)
                _kick(momentum, gradient, whitening, own / 2)
            gain += value
            for i in range(size):
                gain -= momentum[i] ** 2 / 2
            chance = math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0
            is_accepted = randoms.thresholds[chain, t] < chance
            values[chain] = value if is_accepted else values[chain]
            for i in range(size):
                if is_accepted:
                    positions[chain, i] = x[i]
                    gradients[chain, i] = gradient[i]
                if t >= n_warmup:
                    out[chain, t - n_warmup, i] = positions[chain, i]
            if t < n_warmup:
                step *= math.exp((chance - _ACCEPTANCE) / math.sqrt(4 + t * n_chains))
    return step


class HamiltonianChains(sampler.Chains):
    """Chains of the approximate posterior, whose paths and steps have random lengths."""

    def tune(self) -> None:
        self._call(max(80 // len(self.positions), 15), 1)

    def _call(self, n_warmup: int, n_draws: int, adapts_metric: bool = False) -> Array:
        n_chains, size = self.positions.shape
        shape = n_chains, n_warmup + n_draws
        randoms = _Randoms(
            self.rng.standard_normal((*shape, size)),
            self.rng.uniform(0.5, 1.3, shape),
            self.rng.uniform(*_PATH_LENGTHS, shape),
            self.rng.random(shape),
        )
        out = np.empty((n_chains, n_draws, size))
        self.positions = self.positions.copy()
        whitening = Whitening(*map(np.ascontiguousarray, self.whitening))
        arguments = self.positions, whitening, self.target.data, self.step_size, n_warmup, randoms, out
        self.step_size = interruptibly(30.0 * np.prod(shape) * len(self.target.data), _hamiltonian, *arguments)
        return out


@kernel
def _draw_states(draws: Array, data: Array, count_noise: Array) -> Array:
    log_fits = np.empty(len(draws))
    work = np.empty((count_noise.shape[1], kalman.WORK_WIDTH))
    for d in range(len(draws)):
        unpacked = posterior.unpack(draws[d], data)
        log_fits[d] = kalman.draw_states(unpacked.process, work, draws[d, unpacked.latents :], count_noise[d])
    return log_fits


def with_states(spec: Specification, model: Model, chains: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The chains with a draw of the states after each draw of the parameters; and each draw's approximate log fit."""
    n_rows = len(model.rows)
    n_runs = model.settings.n_runs
    size = chains.shape[2]
    flat = chains.reshape(-1, size)
    draws = np.hstack([flat, rng.standard_normal((len(flat), n_runs + 2 * n_rows))])
    noise = rng.standard_normal((len(flat), n_rows))
    data = make_target(spec, model).data
    log_fits = np.concatenate(
        [_draw_states(draws[part], data, noise[part]) for part in short_slices(len(flat), "States")]
    )
    adults, juveniles = priors_of(model, posterior.parameters_of(spec, model, flat), model.rows)
    first = adults._replace(centre=adults.centre[:n_runs], sd=adults.sd[:, :n_runs])
    for prior, start, stop in ((first, size, size + n_runs), (juveniles, size + n_runs, size + n_runs + n_rows)):
        draws[:, start:stop] = coordinates_at(prior, draws[:, start:stop], spec.observation.code)
    return draws.reshape(*chains.shape[:2], -1), log_fits


def _log_weights(spec: Specification, model: Model, draws: Array, log_fits: Array) -> Array:
    """The log importance weights that would make rows of `draws` exact."""
    blocks = row_blocks(len(draws), at.N_STATES * len(model.rows))
    exact = np.concatenate([posterior.states_of(spec, model, draws[rows])[at.LOG_FIT].sum(axis=1) for rows in blocks])
    return np.nan_to_num(exact - log_fits, nan=-1e30, neginf=-1e30)


def screened_states(spec: Specification, model: Model, chains: Array, rng: np.random.Generator) -> Array:
    """`with_states`, with the draw before in place of any that the exact model rules out.

    Across missing counts, the linearised model's errors can compound until a rare draw runs away.
    """
    draws, log_fits = with_states(spec, model, chains, rng)
    flat = draws.reshape(-1, draws.shape[2])
    weights = _log_weights(spec, model, flat, log_fits)
    sound = np.flatnonzero(weights >= np.median(weights) - _RULED_OUT)
    return flat[sound[np.searchsorted(sound, np.arange(len(flat)), side="right") - 1]].reshape(draws.shape)


def weight_spread(spec: Specification, model: Model, chains: Array, rng: np.random.Generator) -> float:
    """The spread of the log importance weights: an SD, from their quartiles."""
    draws, log_fits = with_states(spec, model, some_draws(chains, _WEIGHED_DRAWS)[None], rng)
    low, high = np.quantile(_log_weights(spec, model, draws[0], log_fits), [0.25, 0.75])
    return float((high - low) / 1.349)
