"""Inclusion probabilities and Bayes factors under the spike-and-slab prior of Okamoto et al. (2016).

    b ~ ½ Normal(0, SPIKE) + ½ Normal(0, SLAB),    2lnB = 2 ln(evidence under the slab / evidence under the spike)

SPIKE and SLAB are standard deviations. The indicators are summed out, so each draw of a coefficient gives its chance of
being in the slab. When the spike is almost never visited that average says nothing of how strong the evidence is. Then
further runs, under a ladder of narrow priors, walk the coefficient down to 0, and reweighting joins them: Shirts and
Chodera's (2008) MBAR.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from tqdm import tqdm

from survest._bayes import priors
from survest._bayes.sampler import Chains
from survest._bayes.target import Target, Whitening
from survest._core.notices import warn
from survest._core.parallel import progress_bar
from survest._core.types import Array
from survest.exceptions import ReliabilityWarning
from survest.stages.model.parameters import SLAB, SPIKE

_DRAWS_PER_RUNG = 1200
_MOST_RUNGS = 60
_MOST_DOUBLINGS = 3
_WANTED_ERROR = 0.3
_N_BATCHES = 12
_MOST_LISTED = 12


class Rung(NamedTuple):
    """One run under a normal prior."""

    draws: Array  # of the coefficient, of shape (chains, draws)
    mean: float
    sd: float


Ladder = list[tuple[Chains, Rung]]


def _log_prior(b: Array, mean: float, sd: float) -> Array:
    return -(((b - mean) / sd) ** 2) / 2 - np.log(sd)


def two_ln_b(main: Array, rungs: list[Rung], left_out: int = -1) -> float:
    """Twice the log of the slab's evidence over the spike's, perhaps with one batch of every run left out."""
    runs = [
        b.ravel()[np.arange(b.size) * _N_BATCHES // b.size != left_out] for b in [main, *(rung.draws for rung in rungs)]
    ]
    b = np.concatenate(runs)
    sizes = np.array([len(run) for run in runs])
    slab = _log_prior(b, 0, SLAB)
    spike = _log_prior(b, 0, SPIKE)
    log_priors = np.array([np.logaddexp(slab, spike), *(_log_prior(b, rung.mean, rung.sd) for rung in rungs)])
    # Start from each run's evidence relative to the one before, then solve by Newton's method.
    own = np.split(log_priors, np.cumsum(sizes)[:-1], axis=1)
    steps = [special.logsumexp(own[k][k + 1] - own[k][k]) - np.log(sizes[k]) for k in range(len(rungs))]
    log_shares = np.log(sizes) - np.cumsum([0, *steps])
    for _ in range(200):
        chances = special.softmax(log_priors + log_shares[:, None], axis=0)
        excess = chances.sum(axis=1) - sizes
        if np.abs(excess).max() < 1e-6:
            break
        step = np.linalg.lstsq((np.diag(chances.sum(axis=1)) - chances @ chances.T)[1:, 1:], excess[1:])[0]
        log_shares[1:] -= step / max(1.0, np.abs(np.diff(step, prepend=0)).max())
    mixture = special.logsumexp(log_priors + log_shares[:, None], axis=0)
    return float(2 * (special.logsumexp(slab - mixture) - special.logsumexp(spike - mixture)))


def _estimate(main: Array, rungs: list[Rung]) -> tuple[float, float]:
    """2lnB, and its standard error by leaving out batches."""
    spread = np.std([two_ln_b(main, rungs, batch) for batch in range(_N_BATCHES)])
    return two_ln_b(main, rungs), float(spread * np.sqrt(_N_BATCHES - 1))


def _ladder_to_spike(
    walker: Chains, b: Array, j: int, under: Callable[[float, float], Target], bar: tqdm
) -> Ladder | None:
    """Runs whose priors move coefficient `j` from its posterior draws `b` to the spike; None if it is too far."""
    # The log-likelihood can be convex on the way, and a wider prior would then jump that stretch.
    sd = max(0.4 * float(b.std()), 1e-9)
    sign = np.sign(b.mean())
    ladder = []
    centre, scale, root = (values.copy() for values in walker.whitening)
    # Under a normal prior the coordinate is the coefficient itself.
    centre[j] = b.mean()
    scale[j] = sd / np.linalg.norm(root[j])
    mean = b.mean() - 3 * sign * sd
    walker.whitening = Whitening(centre, scale, root)
    walker.positions = walker.positions.copy()
    walker.positions[:, j] = b[:, -1]
    for _ in range(_MOST_RUNGS):
        walker = copy.copy(walker)
        walker.target = under(mean, sd)
        walker.tune()
        draws = walker.draw(max(_DRAWS_PER_RUNG // len(b), 100), bar)
        walker.whiten_by(draws)
        found = draws[..., j].copy()
        ladder.append((walker, Rung(found, mean, sd)))
        # The likelihood's slope here is what holds the draws away from their prior's mean.
        slope = sign * (found.mean() - mean) / sd**2
        if sign * found.mean() < max(slope * SPIKE**2, 0) + (0.5 * sd if sd > 2 * SPIKE else -0.5 * sd):
            return ladder
        mean -= sign * sd * np.clip(1.7 * sd / found.std(), 1, 2.5)
    return None


def _strong_evidence(
    chains: Chains, b: Array, j: int, under: Callable[[float, float], Target], name: str
) -> tuple[float, float]:
    """2lnB and its error from a ladder, whose runs are lengthened until the error is small."""
    with progress_bar(None, f"Evidence for {name}") as bar:
        ladder = _ladder_to_spike(copy.copy(chains), b, j, under, bar)
        if ladder is None:
            warn(
                ReliabilityWarning,
                "bayes_factor_overflows",
                "The evidence for {column!r} is too strong to measure, so its two_ln_b is inf.",
                column=name,
            )
            return np.inf, 0.0
        rungs = [rung for _, rung in ladder]
        value, error = _estimate(b, rungs)
        for _ in range(_MOST_DOUBLINGS):
            if error > _WANTED_ERROR:
                for k, (walker, _) in enumerate(ladder):
                    more = walker.draw(rungs[k].draws.shape[1], bar)[..., j]
                    rungs[k] = rungs[k]._replace(draws=np.hstack([rungs[k].draws, more]))
                value, error = _estimate(b, rungs)
    return value, error


def evidence_for(
    chains: Chains, target_with: Callable[[Array], Target], table: Array, coefficients: dict[str, tuple[int, Array]]
) -> Array:
    """2lnB and its error for each of `coefficients`, which maps a name to its coordinate and its posterior draws."""
    rows = []
    for name, (j, b) in coefficients.items():

        def under(mean: float, sd: float, j: int = j, name: str = name) -> Target:
            return target_with(np.vstack([table[:j], priors.prior_row(name, stats.norm(mean, sd)), table[j + 1 :]]))

        value, error = _estimate(b, [])
        if value > 4.5 or (value > 0 and error > _WANTED_ERROR):
            value, error = _strong_evidence(chains, b, j, under, name)
        rows.append([value, error])
    return np.array(rows)


def inclusion_table(evidence: Array, names: list[str]) -> pd.DataFrame:
    """Each variable's probability and 2lnB, with their Monte Carlo errors."""
    value, error = evidence.T
    probability = special.expit(value / 2)
    mcse = probability * (1 - probability) * error / 2
    columns = {"probability": probability, "two_ln_b": value, "probability_mcse": mcse, "two_ln_b_mcse": error}
    return pd.DataFrame(columns, index=names)


def combinations_table(coefficients: dict[str, Array]) -> pd.DataFrame:
    """Each set of variables with its probability, the likeliest first, from each coefficient's draws.

    Past 12 variables, only the 4,096 sets that are met most often are listed.
    """
    b = np.column_stack([draws.ravel() for draws in coefficients.values()])
    log_odds = _log_prior(b, 0, SLAB) - _log_prior(b, 0, SPIKE)
    size = len(coefficients)
    if size <= _MOST_LISTED:
        sets = (np.arange(2**size)[:, None] >> np.arange(size)) % 2 > 0
    else:
        met, counts = np.unique(np.random.default_rng(0).logistic(size=b.shape) < log_odds, axis=0, return_counts=True)
        sets = met[np.argsort(-counts)[: 2**_MOST_LISTED]]
    with_none = special.log_expit(-log_odds).sum(axis=1)
    chances = [np.exp(with_none + log_odds @ each).mean() for each in sets]
    names = np.array(list(coefficients))
    table = pd.DataFrame(
        sets, index=pd.Index([" + ".join(names[each]) or "none" for each in sets], name="variables"), columns=names
    )
    table.insert(size, "probability", chances, allow_duplicates=True)
    return table.iloc[np.argsort(chances, kind="stable")[::-1]]
