"""The formulation with continuous interactions."""

from collections.abc import Sized
from typing import Any

import pandas as pd

from survest._core.inputs.arguments import check_choice
from survest._core.inputs.covariates import learnable
from survest._core.inputs.frames import check_distinct_roles, find_columns
from survest._core.types import Column, Columns
from survest.gam.base import BaseGAM
from survest.gam.model.roles import Roles, RowRoles, unnamed
from survest.gam.model.specification import is_keyword


class ContinuousGAM(BaseGAM):
    """An additive model in which density dependence changes gradually with the environment.

    Equation 2 of Ciannelli et al. (2004): y = b + f(X) + Σ g(E) + Σ s(X̂ Ê) + ε, where X̂ and Ê are scaled by
    their standard deviations and shifted to start at 0.

    Parameters
    ----------
    density, smooth, linear, k, basis, criterion, gamma, random, weights, offset, family, ar1, year, series
        As for `AdditiveGAM`, whose attributes it also has. An interaction takes its covariate's `k`.
    use_residuals, density_sd, cohorts
        As for `AdditiveGAM`.
    interactions : list of columns or "rest", default="rest"
        Covariates that interact with density. "rest" is those offered to `smooth`.
    form : {"smooth", "linear", "auto", "varying", "tensor"}, default="smooth"
        The form of each interaction. "auto" lets the criterion make each a smooth, a line or nothing, and
        keeps at least one. "varying" makes the density's slope a smooth of the covariate, mgcv's ``s(e, by=x)``;
        "tensor" is its ``ti(x, e)``. As in mgcv, "varying" depends a little on where the log abundance is 0, and so on
        its units.

    References
    ----------
    Ciannelli, Chan, Bailey and Stenseth (2004). Nonadditive effects of the environment on the survival of a large
    marine fish population. Ecology.

    Examples
    --------
    >>> from survest.datasets import make_threshold_survival
    >>> X, y = make_threshold_survival(random_state=0)
    >>> ContinuousGAM(interactions=["wind"], form="linear").fit(X, y).params_.index.tolist()
    ['intercept', 'log_abundance*wind']
    """

    _term_arguments = (*BaseGAM._term_arguments, "interactions")  # noqa: SLF001

    def __init__(
        self,
        *,
        density: Columns = 0,
        smooth: Columns = "rest",
        linear: Columns = (),
        k: Any = 4,
        basis: str = "tp",
        criterion: str = "gcv",
        gamma: float = 1.0,
        interactions: Columns = "rest",
        form: str = "smooth",
        random: Columns = (),
        weights: Column = None,
        offset: Column = None,
        family: str = "gaussian",
        ar1: bool = False,
        year: Column = None,
        series: Column = None,
        use_residuals: bool = False,
        density_sd: float | str | None = None,
        cohorts: str = "auto",
    ) -> None:
        super().__init__(
            density=density,
            smooth=smooth,
            linear=linear,
            k=k,
            basis=basis,
            criterion=criterion,
            gamma=gamma,
            random=random,
            weights=weights,
            offset=offset,
            family=family,
            ar1=ar1,
            year=year,
            series=series,
            use_residuals=use_residuals,
            density_sd=density_sd,
            cohorts=cohorts,
        )
        self.interactions = interactions
        self.form = form

    @property
    def _takes_the_rest(self) -> bool:
        has_no_smooths = self.smooth is None or (isinstance(self.smooth, Sized) and not len(self.smooth))
        return super()._takes_the_rest or (is_keyword(self.interactions, "rest") and has_no_smooths)

    def _find_roles(self, frame: pd.DataFrame, rows: RowRoles) -> Roles:
        roles = super()._find_roles(frame, rows)
        if is_keyword(self.interactions, "rest"):
            rest = unnamed(frame, *roles.density, *roles.linear, *roles.random, *rows)
            interacting = roles.smooth or learnable(frame, [] if roles.compound else rest)
        else:
            interacting = find_columns(frame, self.interactions, "interactions")
        if not roles.density or not interacting:
            raise ValueError(
                f"ContinuousGAM needs a density and a covariate to interact with it (X has {frame.shape[1]} "
                "feature(s)). Name them with density and interactions, or use AdditiveGAM."
            )
        check_distinct_roles(density=roles.density, interactions=interacting)
        return roles._replace(interactions=interacting)

    def _interaction_form(self) -> str:
        return check_choice("form", self.form, ("smooth", "linear", "auto", "varying", "tensor"))
