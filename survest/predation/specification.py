"""The predation estimator's arguments, checked, with their columns found."""

import functools
from typing import Any

import pandas as pd

from survest._bayes.priors import check_priors
from survest._bayes.sampler import Sampling, check_sampling
from survest._core.arguments import check_choice, check_flag, check_limit
from survest._core.covariates import Covariates, find_covariates
from survest._core.roles import Role, warn_of_defaults
from survest._core.storage import record
from survest._core.tables import check_distinct_roles, check_free_names, find_columns, find_optional
from survest._core.types import Column
from survest.predation.forms import LIKELIHOODS, RESPONSES, Form, make_form

MAX_ROWS = 20_000
MAX_COVARIATES = 50


@record("predation.specification")
class Specification:
    """A column that the model does without is None, and so is a term that it lacks."""

    time: Column
    prey: Column
    predators: Column
    se: Column
    reach: Covariates | None
    dam: Covariates | None
    response: str
    likelihood: str
    depletion: bool
    priors: dict[str, Any]  # the user's
    sampling: Sampling | None  # None for maximum likelihood

    @property
    def covariates(self) -> Covariates:
        """The reach's and then the dam's."""
        terms = [term for term in (self.reach, self.dam) if term is not None]
        return Covariates(
            [label for term in terms for label in term.labels], [each for term in terms for each in term.factors]
        )

    def coefficient_names(self, term: str) -> list[str]:
        """Those of "reach" or of "dam", without that word."""
        own = self.reach if term == "reach" else self.dam
        return [] if own is None else ["intercept", *own.names]

    @functools.cached_property
    def form(self) -> Form:
        sizes = len(self.coefficient_names("reach")), len(self.coefficient_names("dam"))
        return make_form(self.response, self.likelihood, self.depletion, *sizes)

    @functools.cached_property
    def parameter_names(self) -> list[str]:
        """The estimated parameters, in the order of the coordinates."""
        form = self.form
        rates = [f"{term}_{name}" for term in ("reach", "dam") for name in self.coefficient_names(term)]
        others = {"alpha": form.has_predation, "gamma": form.power > 0, "tau": form.has_tau}
        return rates + [name for name, is_estimated in others.items() if is_estimated]


def _present(label: Column) -> list[Column]:
    return [] if label is None else [label]


def specify(
    frame: pd.DataFrame,
    *,
    time: Any,
    prey: Any,
    predators: Any,
    se: Any,
    reach: Any,
    dam: Any,
    response: Any,
    depletion: Any,
    likelihood: Any,
    method: Any,
    priors: Any,
    n_chains: Any,
    n_draws: Any,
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
        predators=find_optional(frame, predators if has_predation else None, "predators"),
        se=find_optional(frame, se, "se"),
        reach=None if reach is None else find_covariates(frame, find_columns(frame, reach, "reach")),
        dam=None if dam is None else find_covariates(frame, find_columns(frame, dam, "dam")),
        response=response,
        likelihood=likelihood,
        depletion=check_flag("depletion", depletion),
        priors={},
        sampling=sampling if is_sampled else None,
    )
    check_distinct_roles(time=[spec.time], predators=[spec.predators], se=[spec.se], prey=[spec.prey] * needs_prey)
    check_distinct_roles(se=[spec.se], covariates=spec.covariates.labels)
    check_free_names(spec.covariates.names, ["intercept"])
    check_limit(len(spec.covariates.names), MAX_COVARIATES, "covariates")
    roles = [
        Role("time", time, 0, _present(spec.time), r"^t$|time|day|hour|dur"),
        Role("prey", prey, 1, _present(spec.prey) * needs_prey, r"^n0?$|prey|initial|smolt|offered|dens|abund"),
        Role("predators", predators, 2, _present(spec.predators), r"^p$|pred|tern|bird|consumer"),
    ]
    warn_of_defaults(frame, roles, [label for role in roles for label in role.labels])
    spec.priors.update(check_priors(priors, spec.parameter_names))
    if spec.priors and not is_sampled:
        raise ValueError("priors are not used by method='ml'. Remove them, or use method='mcmc'.")
    return spec
