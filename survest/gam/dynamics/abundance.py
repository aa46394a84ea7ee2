"""How a GAM's density is related to the log abundance that a projection steps forward.

    density = origin + slope x ln N

Usually the two are the same. But a density is often centred or standardised, and then an offset of ln N, or a binomial
model's trials, tell by how much.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from survest._core.inputs.role_checks import FAR
from survest._core.inputs.transformed import scaler_evidence
from survest._core.inputs.values import LARGEST_LOG
from survest._core.notices import warn
from survest._core.types import Array, Column
from survest._core.words import quoted
from survest.exceptions import SimulationWarning
from survest.gam.model.generations import NATURAL_LOG
from survest.gam.model.specification import Data, Specification

_ROUNDING = 0.06  # of a log that was kept to one decimal
_SLOPES = (1.0, 1 / np.log(10), 1 / np.log(2))


class Abundance(NamedTuple):
    """The density as a function of log abundance."""

    column: int | None  # of the density
    origin: float = 0.0
    slope: float = 1.0
    is_offset: bool = False  # so `y` is the next abundance, or its log, and not a survival

    def density(self, log_abundance: Array | float) -> Array | float:
        return self.origin + self.slope * log_abundance


def _line_through(density: Array, logs: Array) -> tuple[float, float] | None:
    """The origin and the slope, if the density is these logs rounded, shifted, standardised or in another base."""
    if np.ptp(logs) == 0:
        return None
    for slope in (*_SLOPES, *[density.std() / logs.std()] * bool(scaler_evidence(density))):
        misses = density - slope * logs
        origin = float(np.median(misses))
        if np.abs(misses - origin).max() < 2 * _ROUNDING * max(slope, 1) and misses.std() < 0.2 * density.std():
            return (origin if abs(origin) > _ROUNDING / 3 else 0.0), float(slope)
    return None


def _looks_like_abundance(offset: Array, density: Array | None) -> bool:
    """A known mortality, which is the other use of an offset, is not far above 0 and does not follow the density."""
    follows = density is not None and np.ptp(offset) > 0 and np.corrcoef(offset, density)[0, 1] > 0.9
    return bool(follows or np.median(offset) > 1)


def looks_rescaled(density: Array, label: Column) -> bool:
    """Whether a density is evidently not a natural log: by a scaler's mark, its size, or its name."""
    return bool(
        scaler_evidence(density) or density.max() > LARGEST_LOG or re.search(r"log(10|2)(?!\d)", str(label).lower())
    )


def find_abundance(spec: Specification, data: Data) -> Abundance:
    """The relation that the training rows show. It warns where a projection's own assumption seems to be false."""
    column = spec.density[0] if spec.density else None
    density = None if column is None else data.values[:, column]
    in_offset = None if spec.offset is None or density is None else _line_through(density, data.offset)
    spec.family.check_projection(spec.family_name, in_offset is not None)
    if (log_trials := spec.family.log_trials(data.weights)) is not None:
        if column is None or density is None:
            return Abundance(column)
        # The trials may be a sample of the cohort. But if they are more than it, the density is not its log.
        may_be_sample = np.median(log_trials - density) < _ROUNDING
        line = _line_through(density, log_trials)
        if line is not None and not (may_be_sample and line[1] == 1):
            return Abundance(column, *line)
        if may_be_sample:
            return Abundance(column)
        cause = f"But {quoted(spec.labels[column])} is below the log of the trials. {NATURAL_LOG}"
    elif in_offset is not None:
        return Abundance(column, *in_offset, is_offset=True)
    elif spec.offset is not None and _looks_like_abundance(data.offset, density):
        cause = (
            f"But the offset {quoted(spec.offset)} looks like a log abundance that is not the density, so y does not "
            "look like log survival. Fit with that log abundance as both density and offset."
        )
    elif column is not None and density is not None and looks_rescaled(density, spec.labels[column]):
        cause = f"But {quoted(spec.labels[column])} looks standardised, or not a natural log. {NATURAL_LOG}"
    else:
        return Abundance(column)
    warn(
        SimulationWarning,
        "density_not_abundance",
        "A projection takes the density as log abundance, and adds log survival to it. {cause}",
        cause=cause,
    )
    return Abundance(column)


def warn_if_paths_leave_the_data(
    spec: Specification, data: Data, abundance: Abundance, paths: Array, index: pd.Index
) -> None:
    """Warn when the middle path starts a step far from any density that was fitted."""
    if abundance.column is None or paths.shape[1] < 2:
        return
    seen = data.values[:, abundance.column]
    middle = np.asarray(abundance.density(np.quantile(paths[:, :-1], 0.5, axis=0, method="nearest")))
    is_far = np.isfinite(middle) & (np.maximum(seen.min() - middle, middle - seen.max()) > FAR * np.ptp(seen))
    if is_far.any():
        warn(
            SimulationWarning,
            "far_paths",
            "By row {row} the median path's density is {value:.3g}, and the fit saw {column:column} from {low:.3g} to "
            "{high:.3g}. From there the model is extrapolating, as it is at once where y does not lead from one "
            "density to the next.",
            row=index[is_far.argmax() + 1],
            value=middle[is_far.argmax()],
            column=spec.labels[abundance.column],
            low=seen.min(),
            high=seen.max(),
        )
