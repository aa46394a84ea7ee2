"""The parametric bootstrap test of "survival does not fall with density".

    statistic = sign(b) √(2 [log posterior at its mode - the same with density's coefficients b at 0])

The posterior is that of `open_model`. Surveys are simulated from the mode with b at 0, and each is refitted. In them
the sites share as much of each year's process error as the data suggest, and whole counts have errors that grow with
the true number, as a Poisson count's do.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survest._bayes.target import Whitening
from survest._core.parallel import run_tasks
from survest._core.significance import HypothesisTest, bootstrap_pvalue, describe_test
from survest._core.types import Array, Progress
from survest.stages.fitting import laplace, open_model, posterior
from survest.stages.model import layout as at
from survest.stages.model import parameters, scaling
from survest.stages.model.data import Data
from survest.stages.model.forms import Rates
from survest.stages.model.observation import observe, true_counts
from survest.stages.model.parameters import Model, priors_of
from survest.stages.model.specification import Specification

MAX_RESAMPLES = 100_000
_PER_TASK = 20
# The SDs of the immigrants' prior. In the statistic it is wide, so that its distribution barely depends on them. The
# surveys are simulated from a fit with a narrow one, or real density dependence would be taken for a flood of them.
_ANY_IMMIGRATION = 1.0
_LIKELY_IMMIGRATION = 0.14


@dataclass(frozen=True, repr=False, eq=False)
class DensityDependenceTest(HypothesisTest):
    """What `StageSurvivalModel.density_dependence_test` returns.

    Attributes
    ----------
    statistic : float
        The signed root of twice the rise in log posterior that density gives. It is positive if survival falls with it.
    pvalue : float
        The share of resamples, counting the data as one, with a statistic as large.
    null_statistics : ndarray of shape (n_boot,)
    """

    statistic: float
    pvalue: float
    null_statistics: Array

    def _verdict(self) -> str:
        method = f"{len(self.null_statistics)} simulated surveys give"
        null = "adult survival does not fall as density rises"
        return describe_test("no density dependence", method, null, self.pvalue)


class _Null(NamedTuple):
    """The fit without density dependence. `data` is in the order of the model's rows."""

    spec: Specification
    data: Data
    model: Model
    whitening: Whitening  # centred on that fit
    held: list[int]  # the coordinates of density's coefficients


def _statistic(null: _Null, model: Model) -> float:
    """The statistic of one survey."""
    target = open_model.make_target(null.spec, model, _ANY_IMMIGRATION)
    without, below = laplace.find_local_mode(target, null.whitening, null.held, is_last_positive=True)
    peak, above = laplace.find_local_mode(target, null.whitening._replace(centre=without), is_last_positive=True)
    return float(np.sign(peak[null.held].sum()) * np.sqrt(2 * max(above - below, 0.0)))


def _shared_variance(null: _Null, rates: Rates, arrivals: Array, years: Array) -> float:
    """The covariance of two sites' relative errors in one year, to which their own observation errors add nothing."""
    rows = null.model.rows
    sites = rows[:, at.SITE].astype(int)
    expected = rates.step(rows[:, at.ADULTS], rows[:, at.JUVENILES], arrivals)[0]
    misses = (rows[:, at.NEXT] - expected) / np.maximum(np.bincount(sites, expected) / np.bincount(sites), 1e-9)[sites]
    is_seen = ~np.isnan(misses) & (rows[:, at.ADULTS_SPREAD] == 0)
    if not is_seen.any():
        return 0.0
    misses = misses[is_seen] - misses[is_seen].mean()
    counts = np.bincount(years[is_seen])
    products = np.sum(np.bincount(years[is_seen], misses) ** 2) - misses @ misses
    return max(products / max(counts @ (counts - 1), 1), 0.0) * (1 - rates.phi[0, 0] ** 2)


def _innovations(null: _Null, rates: Rates, arrivals: Array, size: int, rng: np.random.Generator) -> Array:
    """The new part of each step's process error, in each of `size` surveys."""
    own = rng.standard_normal((size, len(arrivals)))
    if null.data.years is None:
        return rates.sigma * own
    years = np.unique(null.data.years, return_inverse=True)[1]
    shared = np.minimum(_shared_variance(null, rates, arrivals, years), rates.sigma**2)
    return np.sqrt(rates.sigma**2 - shared) * own + np.sqrt(shared) * rng.normal(size=(size, years.max() + 1))[:, years]


def _simulate(null: _Null, size: int, rng: np.random.Generator) -> list[Data]:
    """Surveys with the same gaps, and fresh true juveniles, process errors and observation errors."""
    spec = null.spec
    model = null.model
    rows = model.rows
    data = null.data
    sites = rows[:, at.SITE].astype(int)
    draws = posterior.parameters_of(spec, model, null.whitening.centre[None, :-1])
    rates = draws.rates(model.settings, rows)
    arrivals = null.whitening.centre[-1] * open_model.site_sizes(model)[sites]
    adults, juveniles = (
        true_counts(prior.centre, prior.sd, spec.observation.code, rng.standard_normal((size, len(rows))))
        for prior in priors_of(model, draws, rows)
    )
    following = np.empty(adults.shape)
    errors = _innovations(null, rates, arrivals, size, rng)
    before = rows[:, at.BEFORE].astype(int)
    for i in range(len(rows)):
        if before[i] >= 0:
            adults[:, i] = following[:, before[i]]
            errors[:, i] += rates.phi[0, 0] * errors[:, before[i]]
        own = Rates(rates.is_shepherd, *(values[:, min(i, values.shape[1] - 1)] for values in rates[1:]))
        following[:, i] = own.step(adults[:, i], juveniles[:, i], arrivals[i]) * np.exp(np.minimum(errors[:, i], 20))
    tallied = open_model.poisson_count_stages(spec, data)

    def counted(true: Array, place: int, multiple: Array | None, seen: Array) -> Array:
        sd = draws.shared[0, place] * (1.0 if multiple is None else multiple)
        if at.GLOBALS[place] in tallied:  # a Poisson count of groups, of the size that gives the fitted error
            group = sd**2 / max(true.mean(), 1e-9)
            counts = group * rng.poisson(np.minimum(true / group, 1e15))
        else:
            counts = np.maximum(observe(true, sd, spec.observation.code, rng.standard_normal(true.shape)), 0.0)
        return np.where(np.isnan(seen), np.nan, counts * model.scaling.unit)

    y = counted(following, at.ADULTS_SD, data.next_sd, data.y)
    first = np.where(
        before >= 0, y[:, np.maximum(before, 0)], counted(adults, at.ADULTS_SD, data.adults_sd, data.adults)
    )
    young = counted(juveniles, at.JUVENILES_SD, data.juveniles_sd, data.juveniles)
    return [replace(data, adults=first[k], juveniles=young[k], y=y[k]) for k in range(size)]


def _null_statistics(null: _Null, size: int, rng: np.random.Generator) -> list[float]:
    model = null.model
    found = []
    for data in _simulate(null, size, rng):
        pooling = scaling.make_pooling(null.spec, data, model.rows[:, at.SITE].astype(int), is_strict=False)
        own = replace(model.scaling, pooling=pooling)
        rows = model.rows.copy()
        scaling.write_training_counts(rows, null.spec, own, data)
        found.append(_statistic(null, parameters.with_counts(null.spec, model, own, rows)))
    return found


def density_dependence_test(
    spec: Specification, data: Data, n_boot: int, rng: np.random.Generator, n_jobs: int | None, progress: Progress
) -> DensityDependenceTest:
    """Run the test."""
    spec, model = open_model.make_open_model(spec, data)
    held = [spec.estimated.index(spec.global_names.index(name)) for name in spec.density]
    whitening = open_model.first_whitening(spec, model)
    whitening.centre[held] = 0.0
    likely = open_model.make_target(spec, model, _LIKELY_IMMIGRATION)
    whitening = whitening._replace(centre=laplace.find_local_mode(likely, whitening, held, is_last_positive=True)[0])
    null = _Null(spec, data.take(np.argsort(model.places)), model, whitening, held)
    observed = _statistic(null, model)
    sizes = [min(_PER_TASK, n_boot - done) for done in range(0, n_boot, _PER_TASK)]
    tasks = (
        (null, size, np.random.default_rng(seed))
        for size, seed in zip(sizes, rng.integers(2**62, size=len(sizes)), strict=True)
    )
    found = run_tasks(
        _null_statistics, tasks, total=len(sizes), description="Surveys", n_jobs=n_jobs, progress=progress
    )
    statistics = np.concatenate(list(found))
    return DensityDependenceTest(observed, bootstrap_pvalue(observed, statistics), statistics)
