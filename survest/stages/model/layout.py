"""Where things stand in the stage model's arrays.

The sampler's coordinates are the global parameters that the model has, then blocks for the sites' intercepts, process
errors and baselines, the years' effects, each run's first adults, the juveniles, and the next adults. Counts are
divided by the mean adult count. A run is a site's unbroken sequence of steps, each of which starts from the adults that
the one before left.

The kernels index by three columns, which `scaling.scale_transitions` writes. SITE and YEAR number the sites and years
that `Settings` counts. BEFORE is an earlier row, or else names one of the `n_runs` first rows, since rows are sorted by
their depth in their run.
"""

from typing import Any, NamedTuple

import numpy as np

from survest._core.compiled.jit import formula
from survest._core.saving.storage import stored_tuple
from survest._core.types import Array

# The global parameters. The covariates' coefficients come after them.
GLOBALS = (
    "intercept",
    "site_sd",
    "g",
    "phi",
    "adults_sd",
    "juveniles_sd",
    "year_sd",
    "baseline_logit",
    "baseline_sd",
    "adults",
    "juveniles",
)
INTERCEPT, SITE_SD, G, PHI, ADULTS_SD, JUVENILES_SD, YEAR_SD, BASELINE_LOGIT, BASELINE_SD, BY_ADULTS, BY_JUVENILES = (
    range(len(GLOBALS))
)
BY_COVARIATES = len(GLOBALS)
# The columns of the table of transitions. BEFORE is the row whose next adults are this row's, or -1 - the run's number.
ADULTS, JUVENILES, NEXT, SITE, YEAR, BEFORE, TIME = range(7)
# What each count's observation error is multiplied by.
ADULTS_ERROR, JUVENILES_ERROR, NEXT_ERROR = range(7, 10)
# A missing NEXT is NaN. Missing adults or juveniles are as `missing` says, with a spread that is otherwise 0.
ADULTS_SPREAD, JUVENILES_SPREAD, JUVENILES_CENTRE, COVARIATES = range(10, 14)
# The rows of a table of sites.
SITE_INTERCEPT, SIGMA, BASELINE = range(3)
# The rows of a table of states. ERROR is the AR(1) process error, and INNOVATION its standardised new part.
# LOG_FIT is the log density of that and of the count, less constants.
TRUE_ADULTS, TRUE_JUVENILES, TRUE_NEXT, SURVIVAL, ERROR, INNOVATION, LOG_FIT = range(7)
N_STATES = 7


@stored_tuple("stages.settings")
class Settings(NamedTuple):
    """The model's constants, for kernels."""

    is_shepherd: bool
    observation: int  # a code from `observation`
    n_sites: int
    n_years: int  # that have effects
    n_runs: int
    # Roughly how well the data fix one site's or one year's effect. They change the sampler's speed, and nothing else.
    site_se: float
    year_se: float
    constant: float  # of the log density
    adults_centre: float
    adults_spread: float
    juveniles_centre: float
    juveniles_spread: float
    n_columns: int  # of the table of transitions
    estimates_juveniles_sd: bool
    censors_zeros: bool
    juveniles_variance: float  # of their counts within sites, where they are pooled by an estimated error; else 0
    latent_constant: float  # the part of `constant` that goes when the states are integrated out
    stretches: bool  # the coordinates of counts near 0. Draws that were stored by 0.1.0 are without it
    centres_baselines: bool = False  # their coordinates are like the intercepts'. Stored draws may be without it
    compounds: bool = False  # see `forms.spans`. Logistic fits that were stored by 0.2.0 are without it
    # The squared CV of a count at which its stretch begins, and how much more gives half of it. These are 0.2.0's.
    clear_of_zero: float = 0.06
    half_stretch: float = 0.1


# Each field's place in the array.
_PLACE: Any = Settings._make(range(len(Settings._fields)))


@formula
def read_settings(flat: Array) -> Settings:
    """Settings that were written as an array of floats."""
    return Settings(
        is_shepherd=flat[_PLACE.is_shepherd] > 0,
        observation=int(flat[_PLACE.observation]),
        n_sites=int(flat[_PLACE.n_sites]),
        n_years=int(flat[_PLACE.n_years]),
        n_runs=int(flat[_PLACE.n_runs]),
        site_se=flat[_PLACE.site_se],
        year_se=flat[_PLACE.year_se],
        constant=flat[_PLACE.constant],
        adults_centre=flat[_PLACE.adults_centre],
        adults_spread=flat[_PLACE.adults_spread],
        juveniles_centre=flat[_PLACE.juveniles_centre],
        juveniles_spread=flat[_PLACE.juveniles_spread],
        n_columns=int(flat[_PLACE.n_columns]),
        estimates_juveniles_sd=flat[_PLACE.estimates_juveniles_sd] > 0,
        censors_zeros=flat[_PLACE.censors_zeros] > 0,
        juveniles_variance=flat[_PLACE.juveniles_variance],
        latent_constant=flat[_PLACE.latent_constant],
        stretches=flat[_PLACE.stretches] > 0,
        centres_baselines=flat[_PLACE.centres_baselines] > 0,
        compounds=flat[_PLACE.compounds] > 0,
        clear_of_zero=flat[_PLACE.clear_of_zero],
        half_stretch=flat[_PLACE.half_stretch],
    )


def blank_rows(size: int, n_covariates: int) -> Array:
    """Transitions of one year each, with ordinary errors."""
    rows = np.zeros((size, COVARIATES + n_covariates))
    rows[:, [TIME, ADULTS_ERROR, JUVENILES_ERROR, NEXT_ERROR]] = 1.0
    return rows
