"""What the stage model asks of a source of juveniles."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from survest._core.types import Array, Column, Seed, Table


@runtime_checkable
class Recruitment(Protocol):
    """A fitted model that makes juveniles from adults. Both stock-recruit estimators are."""

    def training_covariates(self) -> pd.DataFrame:
        """The covariates that it was fitted to; a table with no columns if it has none."""

    def median_recruits(self, spawners: Array, covariates: Mapping[Column, Any] | None = None) -> Array:
        """The recruits of an array of `spawners`, with covariates that broadcast to it. The others are typical."""

    def recruit_sampler(
        self, X: Table, n_paths: int, random_state: Seed = None, parameter_uncertainty: bool = True
    ) -> Callable[[int, Array], Array]:
        """A function from a row's position among the brood years `X`, and each path's spawners, to random recruits."""


def check_recruitment(recruitment: Any) -> Recruitment:
    """Refuse anything else, or one that is not fitted."""
    if not isinstance(recruitment, Recruitment):
        raise ValueError(
            f"recruitment must be a fitted HeteroscedasticStockRecruit, or another Recruitment; got {recruitment!r}."
        )
    recruitment.training_covariates()
    return recruitment
