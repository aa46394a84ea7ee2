"""Whether a factor takes up the regimes' intercepts, as that of the year does under a threshold in the year's climate.

A split that leaves every level wholly on one side has no intercepts to estimate. If the search has such splits, the
regimes share their intercept under every split, so that all can be fitted and compared.
"""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from survest._core.time.arithmetic import is_constant_within
from survest._core.types import Array
from survest.gam.model.specification import Data, LineSearch, Specification
from survest.gam.splits.candidates import fewest_rows
from survest.gam.splits.plane import regimes

# With fewer levels, a split that happens to part them is the factor over again, and is passed over.
_FEWEST_LEVELS = 5


def _can_split_between_levels(values: Array, levels: Array, min_fraction: float) -> bool:
    """Whether some admissible threshold in one covariate cuts through no level."""
    ranges = pd.Series(values).groupby(levels).agg(["min", "max", "size"]).sort_values("min").to_numpy()
    is_gap = np.maximum.accumulate(ranges[:-1, 1]) < ranges[1:, 0]
    below = ranges[:-1, 2].cumsum()
    is_admissible = np.minimum(below, len(values) - below) >= fewest_rows(min_fraction, len(values))
    return len(ranges) >= _FEWEST_LEVELS and bool((is_gap & is_admissible).any())


def _absorbs(search: LineSearch, covariates: Array, levels: Array, has_other_switches: bool) -> bool:
    if search.fixed_line is not None:
        return is_constant_within(regimes(covariates, search.fixed_line[None])[:, 0], levels)
    if all(is_constant_within(values, levels) for values in covariates.T):
        return True
    return has_other_switches and any(
        _can_split_between_levels(values, levels, search.min_fraction) for values in covariates.T
    )


def with_absorbed_intercepts(spec: Specification, data: Data) -> Specification:
    """The specification, with the factor that does so on these rows, if any."""
    if spec.search is None or not spec.fixed_factors:
        return spec
    for j, columns in itertools.product(spec.fixed_factors, spec.search.choices):
        if _absorbs(spec.search, data.values[:, columns], data.values[:, j], spec.has_switching_terms):
            return replace(spec, absorbing=j)
    return replace(spec, absorbing=None)
