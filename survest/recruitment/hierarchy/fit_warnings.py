"""What may be wrong with a fit of many stocks."""

import numpy as np
import pandas as pd

from survest._core.display import written
from survest._core.notices import warn
from survest._core.types import Array
from survest._core.words import listing
from survest.exceptions import BoundaryWarning, ConvergenceWarning, DataWarning, IdentifiabilityWarning
from survest.recruitment.hierarchy.data import FEWEST_STOCKS, Layout
from survest.recruitment.hierarchy.fit import Fit
from survest.recruitment.hierarchy.variances import LEAST_VARIANCE

_FEWEST_BROODS = 3
# A stock is unlike its group when its recruits per spawner are this many times the median stock's, or as few; and
# that is also this many of the group's robust SDs.
_UNLIKE_RATIO = 10.0
_UNLIKE_SDS = 4.0
_WIDEST_RATIO = 100.0  # where half of a group is in other units, no one stock stands out


def _outlying_levels(levels: Array) -> Array:
    """Each level's distance from the median, where that is far; and otherwise 0."""
    gaps = levels - np.median(levels)
    is_far = np.abs(gaps) > max(np.log(_UNLIKE_RATIO), _UNLIKE_SDS * 1.4826 * np.median(np.abs(gaps)))
    return gaps * is_far


def _warn_of_odd_stocks(layout: Layout) -> None:
    gaps = np.zeros(len(layout.group_of))
    for panel in layout.panels:
        levels = panel.values[..., -1].sum(axis=1) / layout.n_broods[panel.stocks]
        gaps[panel.stocks] = _outlying_levels(levels)
        if not gaps[panel.stocks].any() and np.ptp(levels) > np.log(_WIDEST_RATIO):
            low, high = layout.stock_names[panel.stocks[[levels.argmin(), levels.argmax()]]]
            ratio = written(np.exp(min(np.ptp(levels), 700)), 2)
            warn(
                DataWarning,
                "unlike_stocks",
                "A group's stocks are too unlike to be pooled: {highest!r} has {ratio} times the recruits per spawner "
                "of {lowest!r}. Their recruits may be in different units.",
                highest=high,
                ratio=ratio,
                lowest=low,
            )
    if gaps.any():
        odd = listing(
            f"{layout.stock_names[k]!r} ({written(np.exp(min(gaps[k], 700)), 3)} times)" for k in gaps.nonzero()[0]
        )
        warn(
            DataWarning,
            "odd_stock",
            "A stock is unlike the rest of its group in recruits per spawner: {stocks}. Pooling takes stocks as "
            "alike, so this one distorts the others. If its recruits are in other units, convert them; if not, fit it "
            "alone.",
            stocks=odd,
        )


def warn_of_curves(stocks: pd.DataFrame) -> None:
    """Warn of the stocks whose curves are unreliable."""
    if (is_exact := stocks["sigma"] ** 2 < 2 * LEAST_VARIANCE).any():
        warn(
            IdentifiabilityWarning,
            "exact_fit",
            "A stock lies exactly on its curve and year effects: {stocks:names}. Its recruits may come from a model, "
            "or copy another stock's, and then its intervals mean nothing.",
            stocks=stocks.index[is_exact],
        )
    if (is_rising := stocks["beta"] <= 0).any():
        warn(
            BoundaryWarning,
            "rising_survival",
            "A stock's survival does not fall with its spawners: {stocks:names}. It has no reference points. Its "
            "projections keep beta at 0 or above, so they differ from its predictions.",
            stocks=stocks.index[is_rising],
        )


def warn_of_fit(fit: Fit) -> None:
    """Give every warning that the fit calls for."""
    layout = fit.layout
    if not fit.has_converged:
        warn(
            ConvergenceWarning,
            "not_converged",
            "The search for the variances stopped before it converged, so intervals may be wrong.",
        )
    _warn_of_odd_stocks(layout)
    if (is_small := np.bincount(layout.group_of) < FEWEST_STOCKS).any():
        warn(
            IdentifiabilityWarning,
            "small_group",
            "A group has fewer than {fewest} stocks: {groups:names}. Its stocks borrow little, and its year effects "
            "are mostly their own errors. Join it to a like group.",
            fewest=FEWEST_STOCKS,
            groups=layout.group_names[is_small],
        )
    if (is_short := layout.n_broods < _FEWEST_BROODS).any():
        warn(
            IdentifiabilityWarning,
            "short_stock",
            "A stock has fewer than {fewest} broods: {stocks:names}. So few say little of its size, on which its beta "
            "and its reference points rest.",
            fewest=_FEWEST_BROODS,
            stocks=layout.stock_names[is_short],
        )
