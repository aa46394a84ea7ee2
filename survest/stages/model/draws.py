"""Draws of the stage model's parameters, and the rates that they give to rows."""

from collections.abc import Callable

import numpy as np
from scipy import special

from survest._core.saving.storage import record
from survest._core.types import Array
from survest.stages.model import layout as at
from survest.stages.model.forms import Rates, spans


@record("stages.draws")
class Draws:
    """The leading axes of each array are the draws.

    In a fit's own, `sites` and `years` end with one more, drawn from their distribution, which stands for any that
    the fit never saw.
    """

    shared: Array  # the globals
    sites: Array  # (..., the rows of a table of sites, sites)
    years: Array

    def __len__(self) -> int:
        return len(self.shared)

    def each(self, function: Callable[[Array], Array]) -> "Draws":
        """The draws, with `function` applied to each of the three arrays."""
        return Draws(function(self.shared), function(self.sites), function(self.years))

    def take(self, chosen: Array) -> "Draws":
        """Some of the draws."""
        return self.each(lambda values: values[chosen])

    def median(self) -> "Draws":
        """One draw, which has each parameter's median."""
        return self.each(lambda values: np.median(values, axis=0, keepdims=True))

    def typical(self) -> "Draws":
        """Draws in which site -1 is the average of the fitted sites, and every year is the average year."""
        sites = self.sites.copy()
        sites[:, :, -1] = sites[:, :, :-1].mean(axis=2)
        return Draws(self.shared, sites, np.zeros((len(sites), 1)))

    def rates(self, settings: at.Settings, rows: Array) -> Rates:
        """The rates of scaled `rows`."""
        shared = self.shared
        sites = self.sites[:, :, rows[:, at.SITE].astype(int)]
        by_adults = shared[:, [at.BY_ADULTS]] / settings.adults_spread
        by_juveniles = shared[:, [at.BY_JUVENILES]] / settings.juveniles_spread
        offset = sites[:, at.SITE_INTERCEPT] + self.years[:, rows[:, at.YEAR].astype(int)]
        offset += shared[:, at.BY_COVARIATES :] @ rows[:, at.COVARIATES :].T
        offset -= by_adults * settings.adults_centre + by_juveniles * settings.juveniles_centre
        time, power = spans(rows[:, at.TIME], settings.compounds)
        return Rates(
            is_shepherd=settings.is_shepherd,
            offset=offset * time,
            by_adults=by_adults * time,
            by_juveniles=by_juveniles * time,
            baseline=sites[:, at.BASELINE] ** time if (time != 1).any() else sites[:, at.BASELINE],
            g=shared[:, [at.G]],
            sigma=sites[:, at.SIGMA],
            phi=shared[:, [at.PHI]],
            power=power[None],
        )


def new_site(shared: Array, sites: Array, is_shepherd: bool, rng: np.random.Generator) -> Array:
    """A site from their distribution for each draw, of shape (draws, 3). It borrows a fitted site's process error."""
    z = rng.standard_normal((2, len(shared)))
    sigma = sites[np.arange(len(shared)), at.SIGMA, rng.integers(sites.shape[2], size=len(shared))]
    baseline = np.ones(len(shared))
    if is_shepherd:
        baseline = special.expit(shared[:, at.BASELINE_LOGIT] + shared[:, at.BASELINE_SD] * z[1])
    return np.column_stack([shared[:, at.INTERCEPT] + shared[:, at.SITE_SD] * z[0], sigma, baseline])


def with_unseen(draws: Draws, is_shepherd: bool) -> Draws:
    """Add the unseen site and year, made from fixed random numbers."""
    rng = np.random.default_rng(0)
    sites = np.dstack([draws.sites, new_site(draws.shared, draws.sites, is_shepherd, rng)])
    years = np.column_stack([draws.years, draws.shared[:, at.YEAR_SD] * rng.standard_normal(len(draws))])
    return Draws(draws.shared.copy(), sites, years)
