"""Checking once that a family's formulas all describe the distribution of its `log_density`.

A method that a new family inherits may belong to another distribution, and would give wrong numbers in silence.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from survest._core.types import Array
from survest.gam.model.response.distribution import IDENTITY
from survest.gam.model.response.family import SCALE, Family

_ETA = 0.4
_STEP = 1e-4
_N_DRAWS = 4000


def _agrees(wanted: Any, method: Callable[[], Any], slack: float = 1e-4) -> bool:
    with np.errstate(all="ignore"), contextlib.suppress(ValueError):
        return np.allclose(method(), wanted, rtol=slack, atol=slack)
    return False


def _disagreements(family: Family) -> list[str]:
    y, widths, ends, own_weight = family.outcomes()
    eta = np.full(len(y), _ETA)
    weight = np.full(len(y), own_weight)

    def slope(function: Callable[[Array], Array]) -> Array:
        return (function(eta + _STEP) - function(eta - _STEP)) / (2 * _STEP)

    def chances(at: Array) -> Array:
        return np.exp(family.log_density(y, at, weight)) * widths

    def slopes_of_slopes() -> Array:
        return slope(lambda at: np.array(family.slopes(y, at, weight))[:2])

    mean = chances(eta) @ y
    variance = chances(eta) @ (y - mean) ** 2
    score = slope(lambda at: family.log_density(y, at, weight))
    slopes = family.slopes(y, eta, weight)

    def draws() -> list[float]:
        drawn = family.draw(np.full(_N_DRAWS, _ETA), own_weight, np.random.default_rng(0))
        return [(drawn.mean() - mean) / np.sqrt(variance), np.log(drawn.std() / np.sqrt(variance))]

    holds = {
        "link": _agrees(mean, lambda: family.link.mean(eta))
        and _agrees(slope(chances) @ y, lambda: family.link.mean_change(eta)),
        "variance": _agrees(variance * own_weight, lambda: family.variance(eta)),
        "slopes": _agrees(score, lambda: slopes.score)
        and _agrees([-slopes.information, slopes.information_change], slopes_of_slopes),
        "deviance": _agrees(-2 * score, lambda: slope(lambda at: family.deviance(y, at, weight)))
        and _agrees(0.0, lambda: family.deviance(family.link.mean(eta), eta, weight)),
        "cdf": _agrees(np.cumsum(chances(eta)), lambda: family.cdf(ends, eta, weight)),
        "draw": _agrees(0.0, draws, 0.1),
    }
    return [name for name, is_right in holds.items() if not is_right]


@functools.cache
def what_it_lacks(family: Family) -> list[str]:
    """What a family still needs before it can be fitted."""
    missing = [f"a {each} of its own" for each in ("title", "predictor_in_words") if each not in vars(type(family))]
    if family.has_additive_errors and family.link is not IDENTITY:
        missing.append("another base class, since least squares cannot fit its link")
    if family.has_scale and not family.has_additive_errors and SCALE not in family.parameters:
        missing.append("SCALE among its parameters")
    # Not at its defaults, where a formula that forgot a parameter might be right.
    moved = family.at(
        {each.name: each.value(each.coordinate(getattr(family, each.name)) + 0.5) for each in family.parameters}
    )
    y, _, _, weight = moved.outcomes()
    if (moved.slopes(y, np.full(len(y), _ETA), np.full(len(y), weight)).information < 0).any():
        missing.append("a log-likelihood that is concave in the linear predictor, for IRLS")
    return missing or [f"a {each} that agrees with its log_density" for each in _disagreements(moved)]
