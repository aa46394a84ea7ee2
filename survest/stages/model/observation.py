"""How a count is related to the true number of fish: equations 3 and 4 of Okamoto et al. (2016).

    NORMAL       count = true + sd z       The true number is normal around the count, and is cut off at 0.
    LOGNORMAL    count = true exp(sd z)

All that differs between the two is in this file. A new kind takes a code, a row of `OBSERVATIONS`, and a branch of each
function that is given `observation`, the code. `sd` is the shared error times the row's own multiple of it.

A count also has a surrogate: a normal density in the log of the true adults that is close to its likelihood. The exact
posterior uses it only to scale its coordinates, and the Kalman filter to choose where to linearise.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from survest._bayes.priors import softplus
from survest._core.compiled.jit import formula, inline_kernel, inner_kernel, kernel
from survest._core.inputs.arguments import check_choice
from survest._core.types import Array
from survest.stages.model.layout import Settings

NORMAL, LOGNORMAL = range(2)
LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# The four derivatives that `true_count_at` gives.
Changes = tuple[float, float, float, float]
VALUE_BY_Z, DENSITY_BY_Z, VALUE_BY_SD, DENSITY_BY_SD = range(4)


class Observation(NamedTuple):
    """What the code outside this file needs to know of a kind of observation error."""

    code: int
    is_relative: bool  # the SD is of a count's log, so it has no units
    allows_zero: bool  # a count can be 0, and a count of 0 allows true fish
    largest_sd: float = math.inf


OBSERVATIONS = {
    "normal": Observation(NORMAL, is_relative=False, allows_zero=True),
    # A log error of 3 is a factor of 350 each way, 95% of the time.
    "lognormal": Observation(LOGNORMAL, is_relative=True, allows_zero=False, largest_sd=3.0),
}


def find_observation(name: str) -> Observation:
    """The kind of error of this name, unless it is one for which there are no formulas."""
    observation = OBSERVATIONS[check_choice("observation", name, OBSERVATIONS)]
    if observation.code not in (NORMAL, LOGNORMAL):
        raise NotImplementedError(
            f"The {name} error is not built yet. It still needs a branch of each function in "
            "stages/model/observation.py, and then its code in find_observation."
        )
    return observation


def on_error_scale(counts: Any, observation: int) -> Any:
    """Counts on the scale on which their errors are added."""
    return np.log(counts) if observation == LOGNORMAL else counts


def from_error_scale(values: Any, observation: int) -> Any:
    """The inverse of `on_error_scale`."""
    return np.exp(values) if observation == LOGNORMAL else values


def rescaled(values: Array, unit: float, observation: int) -> Array:
    """Values on the errors' scale, once the counts are divided by `unit`."""
    return values - np.log(unit) if observation == LOGNORMAL else values / unit


def observe(true: Array, sd: Array, observation: int, z: Array) -> Array:
    """The count of `true` fish, given a standard normal `z`. It may be below 0."""
    return true * np.exp(sd * z) if observation == LOGNORMAL else true + sd * z


def standardised_errors(counts: Array, true: Array, sd: Array, observation: int) -> Array:
    """The inverse of `observe`: the `z` that would make each count."""
    return (np.log(counts / true) if observation == LOGNORMAL else counts - true) / sd


def recordable_errors(z: Array, true: Array, sd: Array, observation: int) -> Array:
    """Standard normals, raised where they would make a count below 0."""
    return z if observation == LOGNORMAL else np.maximum(z, -true / sd)


def true_counts(counts: Array, sd: Array, observation: int, z: Array) -> Array:
    """The true fish behind `counts`, at the quantile of the standard normal `z`."""
    if observation == LOGNORMAL:
        return counts * np.exp(sd * z)
    above = special.ndtr(counts / np.maximum(sd, 1e-100)) * special.ndtr(-z)
    return np.maximum(counts - sd * special.ndtri(above), 0.0)


def log_jacobian(counts: Array, observation: int) -> float:
    """What turns the log density of counts on the errors' scale into that of the counts themselves."""
    return -np.log(counts).sum() if observation == LOGNORMAL else 0.0


def log_mass_above_zero(centres: Array, sds: Array, observation: int) -> float:
    """The log of the share of some `Prior`s that is left once they are cut off at 0."""
    return 0.0 if observation == LOGNORMAL else special.log_ndtr(centres[sds > 0] / sds[sds > 0]).sum()


class Prior(NamedTuple):
    """Equations 3 and 4: a true count is normal and cut off at 0, or is lognormal, around its `centre`."""

    centre: Any
    sd: Any
    centre_change: Any  # its derivative in the log of the shared observation error
    sd_change: Any  # that of the log of `sd`


@formula
def shrunk(count: Any, centre: Any, share: Any, observation: int) -> Any:
    """A count moved towards a `centre`, which is a log if the errors are lognormal."""
    return (
        count**share * np.exp((1 - share) * centre) if observation == LOGNORMAL else centre + share * (count - centre)
    )


@formula
def pooled_prior(count: Any, centre: Any, sd: Any, variance: float, observation: int) -> Prior:
    """The true juveniles, when counts whose error is `sd` vary about their centre with this `variance`."""
    share = np.maximum(1 - sd * sd / variance, 1e-12)
    mean = shrunk(count, centre, share, observation)
    by_share = mean * (np.log(np.maximum(count, 1e-300)) - centre) if observation == LOGNORMAL else count - centre
    return Prior(mean, sd * np.sqrt(share), -2 * (1 - share) * by_share, 2 - 1 / share)


@kernel
def surrogate(count: float, sd: float, observation: int) -> tuple[float, float, float]:
    """A Gaussian in log adults that stands in for a count's likelihood: its mean, its variance, and the count's CV²."""
    if observation == LOGNORMAL:
        return math.log(count), sd * sd, 0.0
    square = count * count + sd * sd
    noise = sd * sd / square
    return math.log(square) / 2, surrogate_variance(sd, noise, observation), noise


@formula
def surrogate_variance(sd: float, noise: float, observation: int) -> float:
    """A count near 0 rules out little below it, so it gets less weight than its CV² suggests."""
    return sd * sd if observation == LOGNORMAL else noise * (1 + 3 * noise)


@formula
def surrogate_rise(noise: float) -> float:
    """The derivative of the log of the surrogate's variance in the log of the error. That of its mean is `noise`."""
    return 2 * (1 - noise) * (1 + 6 * noise) / (1 + 3 * noise)


@kernel
def log_normal_cdf(x: float) -> tuple[float, float]:
    """ln Φ(x), and its derivative."""
    if x < -30:
        return -(x**2) / 2 - math.log(-x * math.sqrt(2 * math.pi)) - x**-2, -x - 1 / x
    mass = math.erfc(-x / math.sqrt(2)) / 2
    return math.log(mass), math.exp(-(x**2) / 2) / (mass * math.sqrt(2 * math.pi))


@inner_kernel
def true_count_at(prior: Prior, z: float, observation: int, is_estimated: bool) -> tuple[float, float, Changes]:
    """A true count, its log density, and the derivatives of both: in z, and in the log of the error."""
    sd = prior.sd
    if observation == LOGNORMAL or sd == 0:
        rise = math.exp(sd * z)
        value = prior.centre * rise
        return value, -z * z / 2, (value * sd, -z, value * sd * z * prior.sd_change + rise * prior.centre_change, 0.0)
    c = prior.centre / sd
    c_change = prior.centre_change / sd - c * prior.sd_change
    size, share = softplus(c + z) if c + z < 36 else (c + z, 1.0)
    value = sd * size
    log_density = c + z - size - (size - c) ** 2 / 2
    mills = 0.0
    if is_estimated and c < 8:
        log_mass, mills = log_normal_cdf(c)
        log_density -= log_mass
    value_by_sd = value * prior.sd_change + sd * share * c_change
    density_by_sd = c_change * ((1 - share) * (1 + size - c) - mills)
    return value, log_density, (sd * share, 1 - share - (size - c) * share, value_by_sd, density_by_sd)


@kernel
def prior_moments(prior: Prior, observation: int) -> tuple[float, float, float, float]:
    """A true count's mean and variance, and their derivatives in the log of the observation error."""
    sd = prior.sd
    if observation == LOGNORMAL or sd == 0:
        rise = math.exp(sd * sd / 2)
        mean = prior.centre * rise
        change = rise * prior.centre_change + mean * sd * sd * prior.sd_change
        excess = rise * rise - 1
        return (
            mean,
            mean * mean * excess,
            change,
            2 * mean * (change * excess + mean * (excess + 1) * sd * sd * prior.sd_change),
        )
    c = prior.centre / sd
    c_change = prior.centre_change / sd - c * prior.sd_change
    mills = log_normal_cdf(c)[1] if c < 5 else 0.0
    cut = mills * (mills + c)
    variance = sd * sd * (1 - cut)
    change = prior.centre_change + sd * (mills * prior.sd_change - cut * c_change)
    variance_change = 2 * variance * prior.sd_change - sd * sd * (mills - cut * (2 * mills + c)) * c_change
    return prior.centre + sd * mills, variance, change, variance_change


def coordinates_at(prior: Prior, scores: Array, observation: int) -> Array:
    """The sampler's coordinates of the true counts at normal `scores` of their priors, which are cut off at 0."""
    if observation == LOGNORMAL:
        return scores
    sd = np.maximum(prior.sd, 1e-100)
    size = np.maximum(true_counts(prior.centre, sd, observation, scores) / sd, 1e-12)
    return np.where(
        prior.centre > 30 * sd,
        scores,
        np.where(prior.sd > 0, size + np.log(-np.expm1(-size)) - prior.centre / sd, scores),
    )


@formula
def is_normal_in_logs(observation: int) -> bool:
    """Whether the surrogate is the count's very likelihood, so that the Kalman filter need not linearise it."""
    return observation == LOGNORMAL


@formula
def misfit_of(count: float, surrogate_mean: float, log_true: float, true: float, observation: int) -> float:
    """A count's error, on the errors' scale. The caller has the logs already."""
    return surrogate_mean - log_true if observation == LOGNORMAL else count - true


@formula
def misfit_fall(true: float, observation: int) -> float:
    """Minus the derivative of `misfit_of` in the log of the true adults."""
    return 1.0 if observation == LOGNORMAL else true


@inline_kernel
def log_count_density(count: float, log_true: float, sd: float, settings: Settings) -> float:
    """A count's log-likelihood, less `log_count_constant`."""
    misfit = (math.log(count) - log_true if settings.observation == LOGNORMAL else count - math.exp(log_true)) / sd
    return log_normal_cdf(misfit)[0] if count == 0 and settings.censors_zeros else -(misfit**2) / 2


@inline_kernel
def log_count_constant(count: float, sd: float, settings: Settings, unit: float) -> float:
    """The part of a count's log-likelihood, in the data's units, that the true adults do not change."""
    if count == 0 and settings.censors_zeros:
        return 0.0
    return -math.log(unit * (sd * count if settings.observation == LOGNORMAL else sd)) - LOG_ROOT_TWO_PI
