"""Sampling the posterior of a table of runs, and turning its draws into parameters and numbers of fish."""

import functools
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from survest._bayes import sampler
from survest._bayes.priors import prior_quantiles
from survest._bayes.target import Target, Whitening
from survest._core.compiled.interrupts import interruptibly
from survest._core.inputs.arguments import check_limit
from survest._core.saving.storage import record
from survest._core.stats.autoregression import innovation_sd
from survest._core.types import Array
from survest.exceptions import FitError
from survest.recruitment.runs import posterior as at
from survest.recruitment.runs.data import Data
from survest.recruitment.runs.layout import Layout, first_guess, make_layout, make_problem
from survest.recruitment.runs.specification import Specification

_WARM_UP = (60, 150)
# An escapement goal should not move with the seed, and these take under a second.
_FIRST_DRAWS = 4000
# Each fit's last `left_out_densities`, with their draws. WAIC and LOO need the same ones, which take a few seconds.
_LAST_DENSITIES: "WeakKeyDictionary[Fit, tuple[Array, Array]]" = WeakKeyDictionary()


class Parameters(NamedTuple):
    """Rows of parameters, in the fit's scales."""

    values: Array  # at `posterior`'s places
    maturity: Array

    @property
    def error_sd(self) -> Array:
        """The long-run SD of log survival, at the mean escapement."""
        return self.values[:, at.SIGMA] / innovation_sd(self.values[:, at.RHO])

    @property
    def maturity_shapes(self) -> Array:
        """The shape parameters of the Dirichlet distribution of a brood's shares by age."""
        return self.maturity / self.values[:, [at.SPREAD]] ** 2

    @property
    def rate_shapes(self) -> tuple[Array, Array]:
        """The shape parameters of the Beta distribution of harvest rates."""
        return at.rate_shapes(self.values[:, at.RATE_MEAN], self.values[:, at.RATE_SPREAD])

    def take(self, rows: Array) -> "Parameters":
        """Some of the rows, which may be repeated."""
        return Parameters(self.values[rows], self.maturity[rows])

    def coefficients(self, layout: Layout) -> Array:
        """The coefficients of the standardised covariates."""
        return self.values[:, at.COVARIATES : at.COVARIATES + len(layout.centre)]

    def of_measures(self, layout: Layout) -> list[Array]:
        """Each measure's q, and what multiplies its SD. The first measure is the escapement itself."""
        return np.split(self.values[:, at.COVARIATES + len(layout.centre) :], 2, axis=1)


class States(NamedTuple):
    """Rows of all that is unknown. Numbers of fish are in the data's units."""

    values: Array
    maturity: Array
    spawners: Array  # (rows, years)
    harvest: Array
    cells: Array  # (rows, broods, ages), from the first brood
    expected: Array  # (rows, broods that were spawned in the table): ln(R/S) on the curve
    errors: Array  # likewise: around it, over their long-run SD

    @property
    def parameters(self) -> Parameters:
        return Parameters(self.values, self.maturity)

    @property
    def runs(self) -> Array:
        return self.spawners + self.harvest

    @property
    def recruits(self) -> Array:
        """The recruits of the broods that were spawned in the table."""
        return self.cells[:, -self.errors.shape[1] :].sum(axis=2)

    @property
    def parents(self) -> Array:
        """The spawners of the broods that were spawned in the table."""
        return self.spawners[:, : self.errors.shape[1]]

    def median(self) -> "States":
        """The median of each state, as a single row."""
        return States(*(np.median(each, axis=0, keepdims=True) for each in self))


@record("runs.fit")
class Fit:
    """The posterior of one table."""

    spec: Specification
    data: Data
    layout: Layout
    chains: Array  # (chains, draws, coordinates)

    @property
    def draws(self) -> Array:
        """The chains, end to end."""
        return self.chains.reshape(-1, self.chains.shape[2])

    def target(self) -> Target:
        """The log posterior."""
        return at.make_target(make_problem(self.spec, self.data, self.layout))

    @functools.cached_property
    def states(self) -> States:
        """The states of every draw. They are not stored, as they take a hundredth of a second."""
        return self.states_of(self.draws)

    def by_chain(self, values: Array) -> Array:
        """A copy of rows that belong to `draws`, with an axis for the chains."""
        return values.reshape(*self.chains.shape[:2], *values.shape[1:]).copy()

    def states_of(self, draws: Array) -> States:
        """The states of some draws."""
        draws = np.ascontiguousarray(draws)
        data, unit = self.data, self.layout.unit
        n_broods, n_ages = data.return_places.shape
        shapes = [len(self.layout.fixed)], [n_ages], [at.HARVEST + 1, len(data.years)], [at.CURVE + 1, n_broods]
        values, maturity, years, broods, cells = found = [
            np.empty((len(draws), *shape)) for shape in (*shapes, [n_broods, n_ages])
        ]
        at.fill_states(draws, self.target().data, at.Work(*(each.reshape(len(draws), -1) for each in found)))
        spawned = broods[:, :, data.oldest :]
        errors = spawned[:, at.ERROR] / Parameters(values, maturity).error_sd[:, None]
        fish = unit * years[:, at.SPAWNERS], unit * years[:, at.HARVEST], unit * cells
        return States(values, maturity, *fish, spawned[:, at.CURVE], errors)

    def left_out_densities(self, draws: Array) -> Array:
        """Each year's log density of its counted escapement, with its true escapement integrated out."""
        known, found = _LAST_DENSITIES.get(self, (np.empty(0), np.empty(0)))
        if not np.array_equal(known, draws):
            counted, sds = self.data.counts[:, 0], self.data.count_sds[:, 0]
            found = np.empty((len(draws), len(counted)))
            arguments = np.ascontiguousarray(draws), self.target().data, np.log(self.states.spawners).std(axis=0) + 1e-3
            interruptibly(1e4 * found.size, at.left_out, *arguments, found, description="Likelihoods")
            found -= np.log(np.sqrt(2 * np.pi) * sds * counted)
            _LAST_DENSITIES[self] = draws, found
        return found


def in_data_units(spec: Specification, layout: Layout, parameters: Parameters) -> dict[str, Array]:
    """The parameters that are reported, by name. α is where every covariate is 0."""
    values = parameters.values
    coefficients = parameters.coefficients(layout) / layout.spread
    with np.errstate(over="ignore"):
        alpha = values[:, at.ALPHA] * np.exp(-coefficients @ layout.centre)
    found = {"alpha": alpha, "beta": values[:, at.BETA] / layout.unit}
    if spec.ar1:
        found["rho"] = values[:, at.RHO]
    found["sigma"] = values[:, at.SIGMA]
    if spec.is_loglinear:
        found |= {"eta0": log_variance_at_zero(parameters), "eta1": values[:, at.ETA1] / layout.unit}
    if spec.has_several_ages:
        found |= dict(zip(spec.maturity_names, parameters.maturity.T, strict=True))
        found["maturity_spread"] = values[:, at.SPREAD]
    found |= dict(zip(spec.covariates.names, coefficients.T, strict=True))
    catchabilities, sds = (each.T[1:] for each in parameters.of_measures(layout))
    found |= dict(zip(spec.catchability_names, catchabilities, strict=True))
    return found | {name: own for name, own in zip(spec.index_sd_names, sds, strict=True) if name}


def log_variance_at_zero(parameters: Parameters) -> Array:
    """η0: the log of the long-run variance of log survival, with no spawners."""
    return 2 * np.log(parameters.error_sd) - parameters.values[:, at.ETA1]


def prior_parameters(spec: Specification, layout: Layout, size: int, rng: np.random.Generator) -> Parameters:
    """Draws from the priors."""
    values = np.tile(layout.fixed, (size, 1))
    for place, prior in zip(layout.estimated, layout.priors, strict=True):
        values[:, place] = prior_quantiles(prior, rng.random(size))
    return Parameters(values, rng.dirichlet(spec.maturity_weights, size))


def reported(fit: Fit) -> dict[str, Array]:
    """`in_data_units` for all of a fit's draws, in arrays of shape (chains, draws)."""
    return {name: fit.by_chain(own) for name, own in in_data_units(fit.spec, fit.layout, fit.states.parameters).items()}


def fit_runs(spec: Specification, data: Data, rng: np.random.Generator) -> Fit:
    """Sample the posterior, from starts around what was counted. Its mode would be no start: it is at a spread of 0."""
    layout = make_layout(spec, data)
    problem = make_problem(spec, data, layout)
    target = at.make_target(problem)
    centre, sds = first_guess(data, problem)
    if not np.isfinite(target.evaluate(centre)[0]):
        raise FitError("The posterior is zero where the counts put the stock, so the counts or the priors are absurd.")
    n_chains, n_draws = spec.sampling.n_chains, spec.sampling.n_draws
    check_limit(
        n_chains * (n_draws or 0) * 4 * len(centre), sampler.MAX_VALUES, "values in the draws", "Lower n_draws."
    )
    whitening = Whitening(centre, sds, np.eye(int(problem.spawner_places[0])))
    chains = sampler.Chains(target, whitening, whitening.forward(rng.uniform(-1, 1, (n_chains, len(centre)))), rng)

    def judged(draws: Array) -> dict[str, Array]:
        return reported(Fit(spec, data, layout, draws))

    return Fit(spec, data, layout, sampler.sample(chains, _WARM_UP, n_draws, judged, _FIRST_DRAWS))
