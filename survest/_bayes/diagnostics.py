"""Whether chains have converged: rank-normalised split R-hat, and bulk and tail ESS (Vehtari et al. 2021), by ArviZ.

Draws have shape (chains, draws, parameters).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from survest._core.notices import warn
from survest._core.types import Array
from survest._core.words import listing
from survest.exceptions import ConvergenceWarning

MOST_R_HAT = 1.01
LEAST_ESS = 400
_MOST_ROUGH_R_HAT = 1.1
_TAILS = (0.05, 0.95)
_AXES = {"chain_axis": 0, "draw_axis": 1}


@np.errstate(all="ignore")  # draws that overflow give NaN, which counts as not converged
def effective_size(draws: Array, method: str = "bulk") -> Array:
    """The effective sample size of each parameter."""
    from arviz_stats.base import array_stats

    options = {"prob": _TAILS} if method == "tail" else {}
    return np.atleast_1d(array_stats.ess(draws, method=method, **options, **_AXES))


def r_hat(draws: Array) -> Array:
    """Rank-normalised split R-hat. A lone chain is compared with itself, half against half."""
    from arviz_stats.base import array_stats

    half = draws.shape[1] // 2
    chains = draws if len(draws) > 1 else np.concatenate([draws[:, :half], draws[:, -half:]])
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(np.atleast_1d(array_stats.rhat(chains, **_AXES)), nan=np.inf, posinf=np.inf)


def run_length_factor(draws: Array) -> float:
    """The factor by which the chains must be lengthened to converge, roughly. It is at most 1 once they have."""
    by_size = LEAST_ESS / effective_size(draws).min()
    if by_size <= 1.5:
        by_size = max(by_size, LEAST_ESS / effective_size(draws, "tail").min())
    return float(by_size if by_size > 1.5 else max(by_size, (r_hat(draws).max() - 1) / (MOST_R_HAT - 1)))


def warn_unless_converged(draws: Array, names: Sequence[str], is_automatic: bool) -> None:
    """Name the parameters that miss either target."""
    sizes = np.minimum(effective_size(draws), effective_size(draws, "tail"))
    ratios = r_hat(draws)
    missed = np.flatnonzero(~((sizes >= LEAST_ESS) & (ratios <= MOST_R_HAT))).tolist()
    if missed:
        found = listing((f"{names[j]} (R-hat {ratios[j]:.3f}, ESS {sizes[j]:.0f})" for j in missed), 12)
        remedy = "Raise n_draws, or leave it None."
        if is_automatic:
            remedy = "Sampling reached its cap: simplify the model or give firmer priors."
        warn(
            ConvergenceWarning,
            "chains_not_converged",
            "The chains have not converged (R-hat <= {r_hat}, bulk and tail ESS >= {ess}) for {parameters}. {remedy}",
            r_hat=MOST_R_HAT,
            ess=LEAST_ESS,
            parameters=found,
            remedy=remedy,
        )


def warn_unless_mixed(draws: Array, names: Sequence[str]) -> None:
    """A loose check of a short run, by R-hat alone."""
    ratios = r_hat(draws)
    if missed := np.flatnonzero(ratios > _MOST_ROUGH_R_HAT).tolist():
        found = listing(f"{names[j]} (R-hat {ratios[j]:.2f})" for j in missed)
        warn(
            ConvergenceWarning,
            "chains_not_mixed",
            "The short chains have not mixed for {parameters}. Raise n_draws, or use {method='mcmc'}.",
            parameters=found,
        )


@np.errstate(over="ignore", invalid="ignore")
def summary_table(draws: Array, names: Sequence[str], tail: float) -> pd.DataFrame:
    """The posterior's summary, with its diagnostics."""
    flat = draws.reshape(-1, len(names))
    between, higher = (np.quantile(flat, [tail, 0.5, 1 - tail], axis=0, method=way) for way in ("linear", "higher"))
    lower, median, upper = np.where(np.isinf(higher), higher, between)  # nothing lies between draws that overflowed
    sd = flat.std(axis=0, ddof=1)
    columns = {"estimate": median, "mean": flat.mean(axis=0), "sd": sd, "lower": lower, "upper": upper}
    columns["mcse"] = sd / np.sqrt(effective_size(draws, "mean"))
    columns |= {"ess_bulk": effective_size(draws), "r_hat": r_hat(draws), "ess_tail": effective_size(draws, "tail")}
    return pd.DataFrame(columns, index=list(names))
