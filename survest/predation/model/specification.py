"""The predation estimator's arguments, checked, with their columns found."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from survest._bayes.priors import check_priors
from survest._bayes.sampler import Sampling, check_sampling
from survest._core.inputs.arguments import check_choice, check_flag, check_limit
from survest._core.inputs.covariates import Covariates, Factor, find_covariates, learnable, make_factor
from survest._core.inputs.frames import check_distinct_roles, check_free_names, column_name, find_columns, find_optional
from survest._core.inputs.role_checks import Role, warn_of_defaults
from survest._core.saving.storage import record
from survest._core.types import Column, Columns
from survest.predation.model.forms import LIKELIHOODS, RESPONSES, TAU, Form, alpha_place, make_form, sd_place

MAX_ROWS = 20_000
MAX_COVARIATES = 50
MAX_PREDATORS = 10
MAX_LEVELS = 1000
_IF_UNCOUNTED = "If they were not counted, pass predators=None."


class Parameter(NamedTuple):
    """A parameter that is estimated."""

    name: str
    place: int  # among the kernels' parameters
    kind: str  # "reach_intercept", "dam_intercept", "slope", "alpha", "gamma", "sd" or "tau"

    @property
    def is_positive(self) -> bool:
        return self.kind in ("alpha", "gamma", "sd", "tau")


@record("predation.specification")
class Specification:
    """The estimator's arguments, checked. A column or a term that the model lacks is None."""

    time: Column
    prey: Column
    predators: list[Column]  # empty for one predator in every row
    se: Column
    reach: Covariates | None
    dam: Covariates | None
    response: str
    likelihood: str
    depletion: bool
    priors: dict[str, Any]  # the user's
    sampling: Sampling | None  # None for maximum likelihood
    alpha_by: Covariates
    gamma_by: Covariates
    random: list[Factor]

    @property
    def covariates(self) -> Covariates:
        """The covariates of the reach, the dam, α and γ. A column that is in several of them comes as often."""
        terms = [term for term in (self.reach, self.dam, self.alpha_by, self.gamma_by) if term is not None]
        return Covariates(
            [label for term in terms for label in term.labels], [each for term in terms for each in term.factors]
        )

    def coefficient_names(self, term: str) -> list[str]:
        """The names of the coefficients of "reach" or of "dam", without that word."""
        own = self.reach if term == "reach" else self.dam
        return [] if own is None else ["intercept", *own.names]

    @functools.cached_property
    def form(self) -> Form:
        sizes = len(self.coefficient_names("reach")), len(self.coefficient_names("dam"))
        others = max(len(self.predators), 1), len(self.alpha_by.names), len(self.gamma_by.names), len(self.random)
        return make_form(self.response, self.likelihood, self.depletion, *sizes, *others)

    @functools.cached_property
    def parameters(self) -> list[Parameter]:
        """The estimated parameters, in the order of the coordinates."""
        form = self.form
        rates = [(term, name) for term in ("reach", "dam") for name in self.coefficient_names(term)]
        found = [
            Parameter(f"{term}_{name}", j, f"{term}_intercept" if name == "intercept" else "slope")
            for j, (term, name) in enumerate(rates)
        ]
        for k in range(form.n_predators if form.has_predation else 0):
            whose = f"[{column_name(self.predators[k])}]" if form.n_predators > 1 else ""
            place = alpha_place(form, k)
            found += [Parameter(f"alpha{whose}", place, "alpha"), Parameter(f"gamma{whose}", place + 1, "gamma")][
                : 1 + (form.power > 0)
            ]
            slopes = [f"alpha{whose}_{name}" for name in self.alpha_by.names] + [
                f"gamma{whose}_{name}" for name in self.gamma_by.names
            ]
            found += [Parameter(name, j, "slope") for j, name in enumerate(slopes, place + 2)]
        found += [
            Parameter(f"sd({column_name(each.label)})", j, "sd") for j, each in enumerate(self.random, sd_place(form))
        ]
        return found + [Parameter("tau", TAU, "tau")] * form.has_tau

    @property
    def parameter_names(self) -> list[str]:
        return [each.name for each in self.parameters]

    @property
    def sources(self) -> list[int]:
        """The coordinates that are the logs of the reach's, the dam's and each predator's mean hazard."""
        return [
            j for j, each in enumerate(self.parameters) if each.kind in ("reach_intercept", "dam_intercept", "alpha")
        ]

    @property
    def effect_starts(self) -> list[int]:
        """Where each kind of random effect starts among the effects, and where the last ends.

        Each kind has one for each of its levels, and one more for any that the fit never saw.
        """
        return list(itertools.accumulate((len(factor.levels) + 1 for factor in self.random), initial=0))


def _present(label: Column) -> list[Column]:
    return [] if label is None else [label]


def specify(
    frame: pd.DataFrame,
    *,
    time: Column,
    prey: Column,
    predators: Columns,
    se: Column,
    reach: Columns,
    dam: Columns,
    response: str,
    depletion: bool,
    likelihood: str,
    method: str,
    priors: Mapping[str, Any] | None,
    n_chains: int,
    n_draws: int | None,
    alpha_by: Columns,
    gamma_by: Columns,
    random: Columns,
) -> Specification:
    """Check the arguments against each other and against a table."""
    is_sampled = check_choice("method", method, ("mcmc", "ml")) == "mcmc"
    sampling = check_sampling(n_chains, n_draws)
    has_predation, power = RESPONSES[check_choice("response", response, RESPONSES)]
    is_counted = LIKELIHOODS[check_choice("likelihood", likelihood, LIKELIHOODS)].is_counted
    if not has_predation and reach is None and dam is None:
        raise ValueError("With response='none', reach=None and dam=None, nothing causes mortality.")
    if is_counted and se is not None:
        raise ValueError(f"se is not used by likelihood={likelihood!r}. Remove it, or use likelihood='beta'.")
    needs_prey = power > 0 or is_counted
    if needs_prey and prey is None:
        raise ValueError("prey must name a column, for this response and likelihood.")
    has_prey = needs_prey or prey in frame.columns or prey in range(frame.shape[1])
    spec = Specification(
        time=find_optional(frame, time if has_predation or reach is not None else None, "time"),
        prey=find_optional(frame, prey if has_prey else None, "prey"),
        predators=find_columns(frame, predators if has_predation else None, "predators"),
        se=find_optional(frame, se, "se"),
        reach=None if reach is None else find_covariates(frame, find_columns(frame, reach, "reach")),
        dam=None if dam is None else find_covariates(frame, find_columns(frame, dam, "dam")),
        response=response,
        likelihood=likelihood,
        depletion=check_flag("depletion", depletion),
        priors={},
        sampling=sampling if is_sampled else None,
        alpha_by=find_covariates(frame, find_columns(frame, alpha_by if has_predation else (), "alpha_by")),
        gamma_by=find_covariates(frame, find_columns(frame, gamma_by if power else (), "gamma_by")),
        random=[make_factor(frame, label) for label in learnable(frame, find_columns(frame, random, "random"))],
    )
    if spec.random and reach is None:
        raise ValueError("random effects act on the reach's mortality, which reach=None leaves out. Pass reach=().")
    if spec.random and not is_sampled:
        raise ValueError(
            "random effects need method='mcmc'. For method='ml', name the groups as a factor in reach: a column of "
            "text or of categories."
        )
    check_limit(len(spec.predators), MAX_PREDATORS, "predators")
    check_limit(spec.effect_starts[-1] - len(spec.random), MAX_LEVELS, "levels of random effects")
    check_free_names(map(column_name, spec.predators * (len(spec.predators) > 1)), ["dam", "reach"])
    check_distinct_roles(time=[spec.time], predators=spec.predators, se=[spec.se], prey=[spec.prey] * needs_prey)
    check_distinct_roles(se=[spec.se], covariates=spec.covariates.labels)
    check_free_names(spec.covariates.names, ["intercept"])
    check_limit(len(spec.covariates.names), MAX_COVARIATES, "covariates")
    roles = [
        Role("time", time, 0, _present(spec.time), r"^t$|time|day|hour|dur"),
        Role("prey", prey, 1, _present(spec.prey) * needs_prey, r"^n0?$|prey|initial|smolt|offered|dens|abund"),
        Role("predators", predators, 2, spec.predators, r"^p$|pred|tern|bird|consumer", _IF_UNCOUNTED),
    ]
    warn_of_defaults(frame, roles, [label for role in roles for label in role.labels])
    spec.priors.update(check_priors(priors, spec.parameter_names))
    if spec.priors and not is_sampled:
        raise ValueError("priors are not used by method='ml'. Remove them, or use method='mcmc'.")
    return spec
