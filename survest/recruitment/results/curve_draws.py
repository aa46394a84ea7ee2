"""The record of one stock's curve from which reference points, harvest tables and their figures are computed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survest._core.types import Array, Seed
from survest._core.words import Note
from survest.recruitment.model.specification import Series, Specification


class CurveDraws(NamedTuple):
    """A fitted curve, and draws of it. A vector of estimates has the places that `fitting.likelihood` names."""

    spec: Specification
    series: Series  # the broods as the curve was fitted to them, which sets the units of the estimates
    spawners: Array  # as they were counted, in the data's units
    log_survival: Array  # likewise
    covariates: Array  # the rows from which their slopes were learnt
    estimates: Array
    draw: Callable[[int, Seed], Array]  # so many plausible vectors. Refits take time, so they are made when asked for
    year: int | None = None  # whose productivity it has, if that drifts
    is_posterior: bool = False  # a reference point's estimate is then its median over the draws
    refit_constant: Callable[[], Array] | None = None  # the estimates with a constant variance, if the fit's is not
    caveat: Note | None = None  # on every point that is a number of fish, such as that its capacity is borrowed
    broods: tuple[Array, Array] | None = None  # draws of each brood's true spawners and recruits, if it has them

    def for_paths(self, n_paths: int, is_uncertain: bool, rng: np.random.Generator) -> Array:
        """A vector of estimates for each path of a projection."""
        return self.draw(n_paths, rng) if is_uncertain else np.tile(self.estimates, (n_paths, 1))
