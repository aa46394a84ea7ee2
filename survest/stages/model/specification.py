"""The stage model's arguments, checked, with their columns found."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from survest._bayes.priors import check_priors, frozen
from survest._bayes.sampler import Sampling, check_sampling
from survest._core.inputs.arguments import check_choice, check_flag, check_limit, check_number
from survest._core.inputs.covariates import Covariates, find_covariates
from survest._core.inputs.frames import check_distinct_roles, check_free_names, find_column, find_columns, find_optional
from survest._core.inputs.role_checks import Role, warn_of_defaults
from survest._core.saving.storage import record
from survest._core.types import Column, Columns
from survest.stages.model import layout as at
from survest.stages.model.forms import FORMS, Form
from survest.stages.model.observation import OBSERVATIONS, Observation, find_observation

MAX_ROWS = 5000
MAX_COVARIATES = 30
SITE_NAMES = ("site_intercept", "sigma", "site_baseline")


@record("stages.specification")
class Specification:
    """An observation error that is estimated is None. One that is read from a column is 1, and multiplies it."""

    adults: Column
    juveniles: Column
    covariates: Covariates
    site: Column
    year: Column
    form_name: str
    density: list[str]
    adults_sd: float | None
    juveniles_sd: float | None
    observation_name: str
    ar1: bool
    selects: bool
    pools_juveniles: bool
    priors: dict[str, Any]  # the user's
    sampling: Sampling
    is_laplace: bool = False
    time: Column = None
    adults_sd_column: Column = None
    juveniles_sd_column: Column = None

    @property
    def form(self) -> Form:
        return FORMS[self.form_name]

    @property
    def observation(self) -> Observation:
        return OBSERVATIONS[self.observation_name]

    @property
    def covariate_names(self) -> list[str]:
        return self.covariates.names

    @property
    def global_names(self) -> list[str]:
        """Every global parameter, estimated or not."""
        return [*at.GLOBALS, *self.covariate_names]

    @property
    def site_names(self) -> tuple[str, ...]:
        """The parameters that each site has."""
        return SITE_NAMES[: 2 + self.form.is_shepherd]

    @property
    def estimated(self) -> list[int]:
        """The places of the global parameters that are estimated."""
        has = {
            at.PHI: self.ar1,
            at.ADULTS_SD: self.adults_sd is None,
            at.JUVENILES_SD: self.juveniles_sd is None,
            at.YEAR_SD: self.form.by_year,
            at.BASELINE_LOGIT: self.form.is_shepherd,
            at.BASELINE_SD: self.form.is_shepherd,
            at.BY_ADULTS: "adults" in self.density,
            at.BY_JUVENILES: "juveniles" in self.density,
        }
        return [j for j in range(len(self.global_names)) if has.get(j, True)]


def weak_priors(spec: Specification) -> dict[str, Any]:
    """The advised priors: survival is seldom near 0 or 1, sites are alike, and density's effect is moderate."""
    effects = {} if spec.selects else dict.fromkeys(spec.density, frozen("norm", 0, 0.5))
    return {"intercept": frozen("norm", 0, 1), "site_sd": frozen("halfnorm", 0, 0.5), **effects}


def _error(name: str, given: Any, ends: str) -> float | None:
    return None if given is None else 1.0 if isinstance(given, str) else check_number(name, given, 0, ends=ends)


def specify(
    frame: pd.DataFrame,
    *,
    adults: Column,
    juveniles: Column,
    covariates: Columns,
    site: Column,
    year: Column,
    form: str,
    density: str | Sequence[str] | None,
    adults_sd: float | str | None,
    juveniles_sd: float | str | None,
    observation: str,
    ar1: bool,
    select: bool,
    priors: Mapping[str, Any] | str | None,
    n_chains: int,
    n_draws: int | None,
    pool_juveniles: bool,
    method: str,
    time: Column,
) -> Specification:
    """Check the arguments against each other and against a table."""
    has_predictors = FORMS[check_choice("form", form, FORMS)].has_predictors
    largest_sd = find_observation(observation).largest_sd
    named = [density] if isinstance(density, str) else density or ()
    stages = sorted({check_choice("density", name, ("adults", "juveniles")) for name in named})
    spec = Specification(
        adults=find_column(frame, adults, "adults"),
        juveniles=find_column(frame, juveniles, "juveniles"),
        covariates=find_covariates(
            frame, find_columns(frame, covariates, "covariates") if has_predictors else [], year is not None
        ),
        site=find_optional(frame, site, "site"),
        year=find_optional(frame, year, "year"),
        form_name=form,
        density=stages if has_predictors else [],
        adults_sd=_error("adults_sd", adults_sd, "(]"),
        juveniles_sd=_error("juveniles_sd", juveniles_sd, "[]"),
        observation_name=observation,
        ar1=check_flag("ar1", ar1),
        selects=check_flag("select", select),
        pools_juveniles=check_flag("pool_juveniles", pool_juveniles),
        priors={},
        sampling=check_sampling(n_chains, n_draws),
        is_laplace=check_choice("method", method, ("mcmc", "laplace")) == "laplace",
        time=find_optional(frame, time, "time"),
        adults_sd_column=find_optional(frame, adults_sd if isinstance(adults_sd, str) else None, "adults_sd"),
        juveniles_sd_column=find_optional(
            frame, juveniles_sd if isinstance(juveniles_sd, str) else None, "juveniles_sd"
        ),
    )
    check_distinct_roles(
        adults=[spec.adults], juveniles=[spec.juveniles], site=[spec.site], covariates=spec.covariates.labels
    )
    check_free_names(spec.covariate_names, (*at.GLOBALS, *SITE_NAMES, "year_effect"))
    check_limit(len(spec.covariate_names), MAX_COVARIATES, "covariates")
    if spec.form.by_year and spec.year is None:
        raise ValueError("form='yearly' needs the year column.")
    if spec.selects and not spec.density and not spec.covariates:
        raise ValueError(f"select=True needs a density or a covariate to select, and form={form!r} has none here.")
    for name, sd in (("adults_sd", spec.adults_sd), ("juveniles_sd", spec.juveniles_sd)):
        if sd is not None and sd > largest_sd:
            raise ValueError(
                f"With observation='lognormal', {name} is the SD of the counts' logs, which is about their CV; got "
                f"{sd:g}. If that is in the counts' own units, divide it by the mean count, or use "
                "observation='normal'."
            )
    roles = [
        Role("adults", adults, 0, [spec.adults], r"^a$|adult|older|spawn|mature"),
        Role("juveniles", juveniles, 1, [spec.juveniles], r"^j$|juv|young|yoy|cal[fv]|recruit"),
    ]
    warn_of_defaults(frame, roles, [spec.adults, spec.juveniles, *spec.covariates.labels])
    if isinstance(priors, str):
        check_choice("priors", priors, ("weak",))
        return replace(spec, priors=weak_priors(spec))
    return replace(spec, priors=check_priors(priors, [*(spec.global_names[j] for j in spec.estimated), "sigma"]))
