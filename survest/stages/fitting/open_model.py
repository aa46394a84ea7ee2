"""The stage model of the test of density dependence: a wider one, which has the usual rival explanations in it.

    next adults = s (A + g J + m Ā) exp(ε)

Ā is the site's mean count of adults, and m ≥ 0 the immigrants as a share of it. Immigrants make small populations grow
faster than large ones, as density dependence does, and so do observation errors that are larger than was thought. Here
g may pass 1, since it is also how much better adults are seen than juveniles. The coordinates are those of `laplace`,
and then m.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from survest._bayes.priors import frozen
from survest._bayes.target import Target, Whitening
from survest._core.types import Array
from survest.stages.fitting import laplace
from survest.stages.model import layout as at
from survest.stages.model import parameters, scaling
from survest.stages.model.data import Data
from survest.stages.model.parameters import Model
from survest.stages.model.specification import Specification, weak_priors

_IMMIGRATION_STEP = 0.05  # the scale on which the optimiser moves m


def poisson_count_stages(spec: Specification, data: Data) -> dict[str, Array]:
    """The counts that are whole fish with an unknown error, by that error's name. They are at least Poisson."""
    stages = {"adults_sd": data.adults, "juveniles_sd": data.juveniles}
    known = {name: counts[~np.isnan(counts)] for name, counts in stages.items() if getattr(spec, name) is None}
    return {
        name: counts for name, counts in known.items() if not spec.observation.is_relative and (counts % 1 == 0).all()
    }


def make_open_model(spec: Specification, data: Data) -> tuple[Specification, Model]:
    """The user's priors are kept, but for those of density's own coefficients. The juveniles are always pooled."""
    largest_g = 1.0 if "g" in spec.priors else np.inf
    spec = replace(spec, selects=False, pools_juveniles=True)
    weak = weak_priors(spec)
    defaults = weak | {"g": frozen("lognorm", 1.0, 0.0, 0.8)}
    for name, counts in poisson_count_stages(spec, data).items():
        mean = max(counts.mean(), 1e-3)
        defaults[name] = parameters.error_prior(max(np.sqrt(mean), parameters.USUAL_CV * mean))
    spec = replace(spec, priors=defaults | spec.priors | {name: weak[name] for name in spec.density})
    return spec, parameters.make_model(spec, scaling.scale_transitions(spec, data, is_strict=False), largest_g)


def site_sizes(model: Model) -> Array:
    """Ā, each site's mean count of adults."""
    sites = model.rows[:, at.SITE].astype(int)
    return np.bincount(sites, model.rows[:, at.ADULTS]) / np.bincount(sites)


def _log_density(sizes: Array, prior_sd: float, x: Array, gradient: Array, data: Array) -> float:
    share = x[-1]
    by_arrivals = np.zeros(len(sizes))
    total = laplace.open_log_density(x[:-1], gradient[:-1], data, share * sizes, by_arrivals)
    gradient[-1] = by_arrivals @ sizes - share / prior_sd**2
    return total - (share / prior_sd) ** 2 / 2


def make_target(spec: Specification, model: Model, immigration_sd: float) -> Target:
    """The approximate posterior, less a constant. m has a half-normal prior of that SD."""
    return Target(partial(_log_density, site_sizes(model), immigration_sd), None, laplace.make_target(spec, model).data)


def first_whitening(spec: Specification, model: Model) -> Whitening:
    """Laplace's approximation with no immigrants."""
    closed = laplace.laplace_whitening(spec, model, laplace.make_target(spec, model))
    return Whitening(np.append(closed.centre, 0.0), np.append(closed.scale, _IMMIGRATION_STEP), closed.root)
