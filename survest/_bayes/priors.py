"""Priors as rows of numbers that kernels can read, and the maps from the real line to their supports.

A parameter x is a function of an unconstrained coordinate u: exp(u) from a single bound, a logistic curve or a smoothed
line between two, and sinh(u) under a spike and slab. The log prior of u is ln p(x) + ln|dx / du|.
"""

import functools
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from survest._core.compiled.jit import inner_kernel, kernel
from survest._core.stats.distributions import invert_cdf
from survest._core.types import Array
from survest._core.words import listing

KIND, FIRST, SECOND, LOC, SCALE, LOW, HIGH, IS_LOCATION, CONSTANT, WIDTH = range(10)
_FAMILIES = ("uniform", "norm", "lognorm", "gamma", "beta", "t")
_UNIFORM, _NORMAL, _LOGNORMAL, _GAMMA, _BETA, _STUDENT, _SPIKE_AND_SLAB = range(7)
# Distributions that are one of those families, cut short or with a shape fixed.
_ALIASES = {
    "halfnorm": ("norm", ()),
    "truncnorm": ("norm", ()),
    "expon": ("gamma", (1.0,)),
    "cauchy": ("t", (1.0,)),
    "halfcauchy": ("t", (1.0,)),
}


class Constrained(NamedTuple):
    """A parameter at one coordinate of the real line."""

    value: float
    change: float  # its derivative in the coordinate
    log_prior: float  # of the coordinate
    prior_slope: float  # that one's derivative


class WrittenPrior:
    """A frozen SciPy distribution, which prints as the call that made it."""

    def __init__(self, prior: Any) -> None:
        self.prior = prior

    def __repr__(self) -> str:
        prior = self.prior
        if hasattr(prior, "alpha"):
            return f"dirichlet({np.ravel(prior.alpha).tolist()})"
        if not hasattr(prior, "kwds"):
            return repr(prior)
        arguments = [*map(str, prior.args), *(f"{name}={value}" for name, value in prior.kwds.items())]
        return f"{prior.dist.name}({', '.join(arguments)})"


def check_priors(priors: Any, names: Collection[str]) -> dict[str, Any]:
    """The user's priors, if each is a supported SciPy distribution for one of the model's parameters."""
    if priors is not None and not isinstance(priors, Mapping):
        raise ValueError(f"priors must be a dict of parameter names and SciPy distributions; got {priors!r}.")
    for name, prior in (priors or {}).items():
        if name not in names:
            raise ValueError(f"priors names {name!r}, but this model's parameters are {listing(names, 30)}.")
        if getattr(getattr(prior, "dist", None), "name", None) not in (*_FAMILIES, *_ALIASES):
            raise ValueError(
                f"The prior of {name!r} must be a frozen scipy.stats distribution, such as norm(0, 1), from "
                f"{listing([*_FAMILIES, *_ALIASES], 20)}; got {prior!r}."
            )
    return dict(priors or {})


def prior_row(
    name: str, prior: Any, low: float = -np.inf, high: float = np.inf, unit: float = 1.0, is_location: bool = False
) -> Array:
    """A distribution cut to (low, high), as the prior of the parameter divided by `unit`."""
    return _prior_row(name, prior, float(low), float(high), float(unit), is_location).copy()


@functools.lru_cache(maxsize=256)  # the folds of a cross-validation share most of their priors
def _prior_row(name: str, prior: Any, low: float, high: float, unit: float, is_location: bool) -> Array:
    keys = [*(prior.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(keys, prior.args, strict=False)), **prior.kwds}
    family, shapes = _ALIASES.get(prior.dist.name, (prior.dist.name, [given[key] for key in keys[:-2]]))
    low, high = np.clip(prior.support(), low, high)
    below, above = prior.cdf([low, high])
    if not above - below > 1e-6:
        raise ValueError(f"The prior of {name!r} is invalid, or has no mass where that parameter can lie.")
    row = np.array(
        [_FAMILIES.index(family), *[*shapes, 0, 0][:2], given["loc"], given["scale"], low, high, is_location, 0]
    )
    row[LOC : HIGH + 1] /= unit
    middle = prior.ppf((below + above) / 2)
    row[CONSTANT] = prior.logpdf(middle) + np.log(unit / (above - below)) - _log_kernel(middle / unit, row)[0]
    return row


@functools.cache
def frozen(family: str, *arguments: float) -> Any:
    """A SciPy distribution, which takes a millisecond to make."""
    return getattr(stats, family)(*arguments)


def spike_and_slab_row(spike: float, slab: float) -> Array:
    """An even mixture of two normals around 0, with these standard deviations."""
    return np.array([_SPIKE_AND_SLAB, spike, slab, 0, 1, -np.inf, np.inf, 1, -np.log(8 * np.pi) / 2])


def prior_quantiles(row: Array, probabilities: Array) -> Array:
    """Quantiles of the prior that a row describes."""
    if row[KIND] == _SPIKE_AND_SLAB:
        reach = np.full(len(probabilities), 10 * row[SECOND])
        return invert_cdf(
            lambda x, _: special.ndtr(x[:, None] / row[FIRST:LOC]).mean(axis=1), probabilities, -reach, reach
        )
    family = getattr(stats, _FAMILIES[int(row[KIND])])
    arguments = *row[FIRST : FIRST + family.numargs], row[LOC], row[SCALE]
    below, above = family.cdf(row[[LOW, HIGH]], *arguments)
    return family.ppf(below + (above - below) * probabilities, *arguments)


@functools.lru_cache(maxsize=256)
def _bulk(row: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(prior_quantiles(np.array(row), np.array([1e-3, 1 - 1e-3])))


def unconstrain(value: float, row: Array) -> float:
    """A starting point: the coordinate near `value`, or near the prior's bulk if `value` is outside it."""
    least, most = _bulk(tuple(row))
    value = float(np.clip(value, least, most))
    low = row[LOW]
    high = row[HIGH]
    if np.isfinite(low) and np.isfinite(high):
        return value if row[IS_LOCATION] else special.logit((value - low) / (high - low))
    return np.log(value - low) if np.isfinite(low) else np.log(high - value) if np.isfinite(high) else value


@inner_kernel
def _log_kernel(x: float, row: Array) -> tuple[float, float]:
    """The log density less its constant, and its derivative."""
    kind = row[KIND]
    a = row[FIRST]
    b = row[SECOND]
    t = (x - row[LOC]) / row[SCALE]
    value = 0.0
    slope = 0.0
    if kind == _NORMAL:
        value = -t * t / 2
        slope = -t
    elif kind == _LOGNORMAL:
        value = -np.log(t) * (1 + np.log(t) / (2 * a * a))
        slope = -(1 + np.log(t) / (a * a)) / t
    elif kind == _GAMMA:
        value = (a - 1) * np.log(t) - t
        slope = (a - 1) / t - 1
    elif kind == _BETA:
        value = (a - 1) * np.log(t) + (b - 1) * np.log1p(-t)
        slope = (a - 1) / t - (b - 1) / (1 - t)
    elif kind == _STUDENT:
        value = -(a + 1) / 2 * math.log1p(t * t / a)
        slope = -(a + 1) * t / (a + t * t)
    elif kind == _SPIKE_AND_SLAB:
        excess, share = softplus(math.log(b / a) + t * t * (b**-2 - a**-2) / 2)
        value = excess - math.log(b) - (t / b) ** 2 / 2
        slope = -t * (share / a**2 + (1 - share) / b**2)
    return value, slope / row[SCALE]


@kernel
def softplus(u: float) -> tuple[float, float]:
    """ln(1 + exp(u)), and its derivative, the logistic function."""
    small = math.exp(-abs(u))
    # log is twice as quick as log1p, and is exact enough wherever the result is not small.
    rest = math.log(1 + small) if u > -2 else math.log1p(small)
    return max(u, 0.0) + rest, (1.0 if u > 0 else small) / (1 + small)


@kernel
def constrain(u: float, row: Array) -> Constrained:
    """The parameter at coordinate `u`, with its Jacobian and its log prior. `bend` is d ln(Jacobian) / du."""
    low = row[LOW]
    high = row[HIGH]
    if math.isfinite(low) and math.isfinite(high):
        if row[IS_LOCATION]:  # linear in the middle, so that linear trade-offs stay linear
            soft = (high - low) / 20
            over, rising = softplus((u - low) / soft)
            past, falling = softplus((u - high) / soft)
            x = low + soft * (over - past)
            change = rising - falling
            log_change = np.log(change)
            bend = (1 - rising - falling) / soft
        else:
            log_odds, share = softplus(u)
            log_change = math.log(high - low) + u - 2 * log_odds
            bend = 1 - 2 * share
            x = low + (high - low) * share
            change = math.exp(log_change)
    elif math.isfinite(low) or math.isfinite(high):
        change = math.exp(u) if math.isfinite(low) else -math.exp(u)
        log_change = u
        bend = 1.0
        x = change + (low if math.isfinite(low) else high)
    elif row[KIND] == _SPIKE_AND_SLAB:  # widens the spike and narrows the slab, so that chains pass between them
        x = row[FIRST] * math.sinh(u)
        change = row[FIRST] * math.cosh(u)
        log_change = math.log(change)
        bend = x / change
    else:
        x = u
        change = 1.0
        log_change = 0.0
        bend = 0.0
    value, slope = _log_kernel(x, row)
    return Constrained(x, change, row[CONSTANT] + value + log_change, slope * change + bend)
