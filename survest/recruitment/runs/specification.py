"""The arguments of `AgeStructuredStockRecruit`, checked, with their columns found."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from survest._bayes.priors import check_priors
from survest._bayes.sampler import Sampling, check_sampling
from survest._core.inputs.arguments import check_choice, check_count, check_flag, check_limit
from survest._core.inputs.counting import check_count_error
from survest._core.inputs.covariates import Covariates, find_covariates
from survest._core.inputs.frames import (
    check_distinct_roles,
    check_free_names,
    column_name,
    find_column,
    find_columns,
    is_false,
    listed,
)
from survest._core.saving.storage import record
from survest._core.types import Array, Column, Columns
from survest._core.words import argument, argument_name, listing
from survest.exceptions import DataError

# A coefficient of variation: one number, or the name of a column of them.
CV: TypeAlias = float | str

MAX_AGE = 20
MAX_INDICES = 10
MAX_COVARIATES = 20
DEFAULT_CV = 0.1
CV_MEANING = "A CV is a fraction: 0.3 for 30%. Divide a percentage by 100, or a standard error by its count."
STATES = ("run", "escapement", "harvest_rate", "recruits")
_RESERVED_NAMES = ("alpha", "beta", "rho", "sigma", "eta0", "eta1", "maturity", "maturity_spread", *STATES)
# The name of an age's column; and of any that may be one, such as "age7+", or "age12" for the European age 1.2.
_AGE_NAME = re.compile(r"age[ _]?(\d)", re.IGNORECASE)
_LIKE_AN_AGE = re.compile(r"\s*age[ _]?\d[\d._]*(\+|_?plus)?\s*", re.IGNORECASE)


@record("runs.specification")
class Specification:
    """The model that the arguments describe."""

    harvest: Column
    ages: dict[int, Column]  # from the youngest. A lone age needs no column
    escapement_cv: CV
    harvest_cv: CV
    indices: dict[Column, CV | None]  # None where the error is estimated
    covariates: Covariates
    ar1: bool
    is_loglinear: bool
    priors: dict[str, Any]
    maturity_weights: Array  # of its Dirichlet prior
    sampling: Sampling

    @property
    def has_several_ages(self) -> bool:
        return len(self.ages) > 1

    @property
    def maturity_names(self) -> list[str]:
        return [f"maturity[{age}]" for age in self.ages] if self.has_several_ages else []

    @property
    def catchability_names(self) -> list[str]:
        return [f"q[{column_name(label)}]" for label in self.indices]

    @property
    def index_sd_names(self) -> list[str | None]:
        """For each index, the name of the SD of its log; None if its CV was given."""
        return [f"sd[{column_name(label)}]" if cv is None else None for label, cv in self.indices.items()]


def ages_by_name(frame: pd.DataFrame) -> dict[Column, int | None]:
    """The columns that are named like an age's, each with its total age; or with None, if its name is ambiguous."""
    names = {label: _AGE_NAME.fullmatch(str(label)) for label in frame.columns if _LIKE_AN_AGE.fullmatch(str(label))}
    return {label: None if name is None else int(name[1]) for label, name in names.items()}


def _find_ages(frame: pd.DataFrame, ages: Any) -> dict[int, Column]:
    if ages is None:
        named = ages_by_name(frame)
        ages = {age: label for label, age in named.items() if age is not None}
        if not ages or not len(named) == len(ages) == max(ages) - min(ages) + 1:
            listed_names = f" It has {listing(map(repr, named))}." if named else ""
            raise DataError(
                f"The table does not have one column for each total age, with a name such as 'age4'.{listed_names} "
                f"Name those columns with {argument('ages', {4: 'four', 5: 'five'})}."
            )
    if not isinstance(ages, Mapping) or not ages:
        raise ValueError(f"ages must be a dict of each age and its column, such as {{4: 'age4'}}; got {ages!r}.")
    role = argument_name("ages")
    for age in ages:
        check_limit(check_count(f"An age in {role}", age), MAX_AGE, "years of age")
    found = {
        int(age): None if ages[age] is None and len(ages) == 1 else find_column(frame, ages[age], role)
        for age in sorted(ages)
    }
    find_columns(frame, [label for label in found.values() if label is not None], role)  # it refuses a column twice
    return found


def _check_cv(frame: pd.DataFrame, name: str, given: Any) -> CV | None:
    return None if given is None else check_count_error(frame, name, given, CV_MEANING) or 0.0


def _find_indices(frame: pd.DataFrame, indices: Any) -> dict[Column, CV | None]:
    given = dict(indices) if isinstance(indices, Mapping) else dict.fromkeys(listed(indices))
    check_limit(len(given), MAX_INDICES, "indices")
    labels = find_columns(frame, list(given), argument_name("indices"))
    return {label: _check_cv(frame, "indices", cv) for label, cv in zip(labels, given.values(), strict=True)}


def _maturity_weights(prior: Any, n_ages: int) -> Array:
    weights = np.ones(n_ages) if prior is None else np.array(getattr(prior, "alpha", ()), dtype=float)
    if weights.shape != (n_ages,):
        raise ValueError(
            f"The prior of 'maturity' must be a scipy.stats.dirichlet with a weight for each of the {n_ages} ages; "
            f"got {prior!r}."
        )
    return weights


def specify(
    frame: pd.DataFrame,
    *,
    year: Any,
    harvest: Column,
    ages: Any,
    escapement_cv: Any,
    harvest_cv: Any,
    indices: Any,
    covariates: Columns,
    ar1: bool,
    variance: str,
    priors: Any,
    n_chains: int,
    n_draws: int | None,
) -> Specification:
    """Check the arguments against each other and against a table."""
    if is_false(year):
        raise ValueError(
            f"A fish's brood is found from its year and its age, so name the years with {argument('year')}."
        )
    year_label = None if year is None else find_column(frame, year, argument_name("year"))
    found_ages = _find_ages(frame, ages)
    cvs = {"escapement_cv": escapement_cv, "harvest_cv": harvest_cv}
    checked = [DEFAULT_CV if cv is None else _check_cv(frame, name, cv) or 0.0 for name, cv in cvs.items()]
    scalars = dict(priors) if isinstance(priors, Mapping) else priors
    maturity = scalars.pop("maturity", None) if isinstance(scalars, dict) else None
    spec = Specification(
        harvest=find_column(frame, harvest, argument_name("harvest")),
        ages=found_ages,
        escapement_cv=checked[0],
        harvest_cv=checked[1],
        indices=_find_indices(frame, indices),
        covariates=find_covariates(frame, find_columns(frame, covariates, "covariates"), allows_missing=True),
        ar1=check_flag("ar1", ar1),
        is_loglinear=check_choice("variance", variance, ("constant", "loglinear")) == "loglinear",
        priors=scalars or {},
        maturity_weights=_maturity_weights(maturity, len(found_ages)),
        sampling=check_sampling(n_chains, n_draws),
    )
    counts = {"harvest": [spec.harvest], "ages": list(spec.ages.values()), "indices": list(spec.indices)}
    check_distinct_roles(year=[year_label], **counts)
    check_distinct_roles(covariates=spec.covariates.labels, **counts)
    check_limit(len(spec.covariates.names), MAX_COVARIATES, "covariates")
    check_free_names(spec.covariates.names, _RESERVED_NAMES)
    check_priors(scalars, _names_with_priors(spec))
    return spec


def _names_with_priors(spec: Specification) -> list[str]:
    optional = {"rho": spec.ar1, "eta1": spec.is_loglinear}
    optional |= dict.fromkeys(["maturity", "maturity_spread"], spec.has_several_ages)
    of_indices = [*spec.catchability_names, *filter(None, spec.index_sd_names)]
    return ["alpha", "beta", "sigma", *filter(optional.get, optional), *spec.covariates.names, *of_indices]
