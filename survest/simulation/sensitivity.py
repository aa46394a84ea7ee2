"""How much of the variability in recruitment reaches the adults (Okamoto et al., equation 8 and Figure 5)."""

import math
from typing import Any

import numpy as np
import pandas as pd

from survest._core.compiled.interrupts import interruptibly
from survest._core.inputs.arguments import check_count, check_limit, check_number, check_numbers, make_rng
from survest._core.inputs.frames import as_frame
from survest._core.inputs.values import matrix
from survest._core.parallel import run_tasks
from survest._core.stats.autoregression import autocorrelated
from survest._core.types import Array, Progress, Seed, Table
from survest.simulation.delay_difference import slope_sums

MAX_COMBINATIONS = 1_000_000
MAX_YEARS = 10_000
MAX_REPLICATES = 1_000_000
RECRUITMENT_CVS = np.arange(1, 11) / 10
# This many replicates at ten CVs stay in the processor's cache.
_REPLICATES_PER_BLOCK = 25
_FEWEST_TASKS = 16
_SETTINGS = ["gamma", "productivity", "compensation", "mean_survival"]


def draw_recruitment_noise(n_years: int, n_replicates: int, phi: float, rng: np.random.Generator) -> Array:
    """Multipliers of recruitment with mean 1 (equations A.7 and A.8), of shape (years, CVs x replicates)."""
    sigma = np.repeat(np.sqrt(np.log1p(RECRUITMENT_CVS**2)), n_replicates)
    return np.exp(sigma * autocorrelated(rng.standard_normal((n_years, len(sigma))), phi) - sigma**2 / 2)


def _run_blocks(lives: Array, starts: range, n_replicates: int, n_years: int, phi: float, seed: int) -> Array:
    centred = RECRUITMENT_CVS - RECRUITMENT_CVS.mean()
    sums = np.zeros((len(lives), 2))
    for start in starts:
        size = min(_REPLICATES_PER_BLOCK, n_replicates - start)
        rng = np.random.default_rng([seed, start])
        recruitment_noise = draw_recruitment_noise(n_years, size, phi, rng)
        sums += interruptibly(
            2 * len(lives) * recruitment_noise.size, slope_sums, lives, recruitment_noise, centred / (centred @ centred)
        )
    return sums


def recruitment_sensitivity(
    gamma: Any,
    productivity: Any,
    compensation: Any,
    mean_survival: Any,
    n_replicates: int = 100,
    n_years: int = 100,
    phi: float = 0.65,
    n_jobs: int | None = None,
    random_state: Seed = None,
    *,
    progress: Progress = "auto",
) -> pd.DataFrame:
    """The slope of the adults' CV on recruitment's CV, over CVs of 0.1 to 1, for each combination.

    A' = A exp(-z) / (1 + (1 - exp(-z)) A^γ) + α A₋₂^β exp(ε - σ²/2). Runs start at the equilibrium, and z is
    solved in each for the mean survival. All combinations use the same random numbers.

    Parameters
    ----------
    gamma, productivity, compensation, mean_survival : float or list of float
        The adults' density dependence γ, from 0 to 10; α; β, from 0 to below 1; and s̄.
    n_replicates, n_years : int, default=100
        The number of runs at each CV, and the length of each.
    phi : float, default=0.65
        The autocorrelation of ε.
    n_jobs : int, optional
        The number of joblib workers. It changes no result.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers. The same seed gives the same result.
    progress : bool or "auto", default="auto"
        Whether to show a progress bar. "auto" shows one for a long job, in a terminal or a notebook.

    Returns
    -------
    DataFrame
        The four settings, `sensitivity`, and its Monte Carlo error `sensitivity_mcse`.

    Notes
    -----
    The paper's equation A.6 should read CV = √(exp σ² - 1). The first year's error has the long-run variance.

    References
    ----------
    Okamoto, Schmitt and Holbrook (2016). Stochastic density effects on adult fish survival and implications for
    population fluctuations. Ecology Letters 19: 153-162. doi:10.1111/ele.12547

    Examples
    --------
    >>> table = recruitment_sensitivity([0, 2], 1.0, 0.25, 0.65, random_state=0)
    >>> table["sensitivity"].is_monotonic_decreasing
    True
    """
    axes = [
        check_numbers("gamma", gamma, 0, 10),
        check_numbers("productivity", productivity, 0, ends="(]"),
        check_numbers("compensation", compensation, 0, 1, "[)"),
        check_numbers("mean_survival", mean_survival, 0, 1, "()"),
    ]
    check_limit(math.prod(map(len, axes)), MAX_COMBINATIONS, "combinations")
    check_limit(n_years := check_count("n_years", n_years, 2), MAX_YEARS, "years")
    check_limit(n_replicates := check_count("n_replicates", n_replicates), MAX_REPLICATES, "replicates")
    shared = n_replicates, n_years, check_number("phi", phi, -1, 1, "()"), int(make_rng(random_state).integers(2**63))
    table = pd.MultiIndex.from_product(axes, names=_SETTINGS).to_frame(index=False)
    g, alpha, beta, survival = table.to_numpy().T
    lives = np.column_stack([g, beta, survival, g * np.log(alpha / (1 - survival)) / (1 - beta)])
    # The tasks depend on the job alone, never on n_jobs, so neither does the order of any sum.
    blocks = range(0, n_replicates, _REPLICATES_PER_BLOCK)
    parts = [blocks[i : i + 8] for i in range(0, len(blocks), 8)]
    # Each group of settings makes the same random series again, so groups are as large as leaves enough tasks.
    each = math.ceil(len(lives) / max(math.ceil(_FEWEST_TASKS / len(parts)), math.ceil(len(lives) / 128)))
    groups = range(0, len(lives), each)
    tasks = ((lives[first : first + each], part, *shared) for first in groups for part in parts)
    run: dict[str, Any] = {"n_jobs": n_jobs, "progress": progress, "prefer": "threads", "description": "Sensitivity"}
    sums = np.zeros((len(lives), 2))
    for number, found in enumerate(run_tasks(_run_blocks, tasks, total=len(groups) * len(parts), **run)):
        sums[groups[number // len(parts)] :][:each] += found
    mean, square = sums.T / n_replicates
    error = np.sqrt(np.maximum(square - mean**2, 0) / (n_replicates - 1)) if n_replicates > 1 else np.inf
    return table.assign(sensitivity=mean, sensitivity_mcse=error)


def sensitivity_change(table: Table) -> pd.DataFrame:
    """How much sensitivity rises when mean survival falls from each level to the next lower one.

    Parameters
    ----------
    table : DataFrame
        From `recruitment_sensitivity`, with two or more levels of `mean_survival`.

    Returns
    -------
    DataFrame
        `gamma`, `productivity`, `compensation`, `from_survival`, `to_survival` and `change`.
    """
    columns = [*_SETTINGS, "sensitivity"]
    ordered = pd.DataFrame(matrix(as_frame(table), columns), columns=columns).sort_values(_SETTINGS)
    higher = ordered.groupby(_SETTINGS[:3]).shift(-1).dropna()
    if higher.empty:
        raise ValueError("sensitivity_change needs at least two levels of mean_survival.")
    lower = ordered.loc[higher.index]
    found = {"from_survival": higher["mean_survival"], "to_survival": lower["mean_survival"]}
    return (
        lower[_SETTINGS[:3]].assign(**found, change=lower["sensitivity"] - higher["sensitivity"]).reset_index(drop=True)
    )
