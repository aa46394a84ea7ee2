"""The bootstrap test of "no threshold".

The null model holds unpenalised smooths of every covariate, the threshold's included. Projecting it out of
the response makes the statistic's distribution free of the true additive curves, so resamples need only
errors. The alternative adds a change of intercept and slope, and a penalised change of curvature.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg
from tqdm import tqdm

from survest._core.display import Displayed
from survest._core.distributions import autocorrelated, decorrelated
from survest._core.jit import kernel
from survest._core.parallel import progress_bar
from survest._core.types import Array, Progress
from survest._core.values import check_enough_rows
from survest.exceptions import FitError
from survest.gam.search import add_row, eliminate, move_row
from survest.gam.splits import Splits

RESAMPLING = ("residual", "wild", "ar1")
_RESAMPLES_PER_CALL = 1000
_LINES_PER_CALL = 20_000
# Ridge penalties on the change of curvature, relative to its largest eigenvalue; the first forbids any.
_PENALTIES = (math.inf, 3.0, 1.0, 0.3, 0.1, 0.01)


@dataclass(frozen=True, repr=False, eq=False)
class ThresholdTest(Displayed):
    """What `ThresholdGAM.threshold_test` returns.

    Attributes
    ----------
    statistic : float
        n ln(GCV without a threshold / GCV with the best one).
    pvalue : float
        The share of resamples, counting the data as one, with a statistic as large.
    null_statistics : ndarray of shape (n_boot,)
    resampling : str
    """

    statistic: float
    pvalue: float
    null_statistics: Array
    resampling: str

    def _display(self) -> tuple[str, pd.DataFrame]:
        table = pd.DataFrame({"statistic": self.statistic, "pvalue": self.pvalue}, index=[""])
        return f"Test of no threshold: {len(self.null_statistics)} {self.resampling} resamples", table


def bootstrap_test(
    null_design: Array,
    switching: tuple[Array, int],
    y: Array,
    searches: list[tuple[Array, Splits]],
    *,
    times: Array,
    n_boot: int,
    resampling: str,
    rng: np.random.Generator,
    progress: Progress,
) -> ThresholdTest:
    """Run the test. `switching` is the columns that change with the regime, and how many lead unpenalised."""
    basis = linalg.orth(null_design, rcond=1e-9)
    check_enough_rows(len(y), basis.shape[1] + switching[1] + 3, "The test holds a smooth of every covariate.")
    residuals = y - basis @ (basis.T @ y)
    if residuals.std() < 1e-9 * y.std():
        raise FitError("The additive model fits y exactly, so there are no errors to resample.")
    errors, rho = _error_pool(residuals, basis, times, resampling)
    batches = [min(_RESAMPLES_PER_CALL, n_boot - done) for done in range(0, n_boot, _RESAMPLES_PER_CALL)]
    with progress_bar((len(batches) + 1) * sum(len(s.lines) for _, s in searches), "Test", progress) as bar:

        def statistics(responses: Array) -> Array:
            found = []
            for points, splits in searches:
                found.append(threshold_statistics(basis, switching, responses, points, splits, bar))
            return np.max(found, axis=0)

        observed = float(statistics(residuals[:, None])[0])
        null = np.concatenate([statistics(_resample(errors, rho, times, resampling, size, rng)) for size in batches])
    if not np.isfinite(observed):
        raise FitError("No line adds anything to smooths of the threshold covariates, so there is nothing to test.")
    return ThresholdTest(observed, float(1 + np.sum(null >= observed)) / (n_boot + 1), null, resampling)


def _error_pool(residuals: Array, basis: Array, times: Array, resampling: str) -> tuple[Array, float]:
    """What is resampled, and the errors' autocorrelation."""
    rho = 0.0
    if resampling == "ar1":
        # The residuals' own autocorrelation is far too low after so many coefficients; REML's is not.
        order = np.argsort(times)
        columns = np.column_stack([basis, residuals])[order]
        gaps = np.diff(times[order])

        def restricted_deviance(rho: float) -> float:
            logs = 2 * np.log(np.abs(np.diag(np.linalg.qr(decorrelated(columns, rho, gaps), mode="r"))))
            return (len(basis) - basis.shape[1]) * logs[-1] + logs[:-1].sum() + np.log1p(-(rho ** (2 * gaps))).sum()

        rho = min(np.linspace(-0.95, 0.95, 77), key=restricted_deviance)
        whitened = decorrelated(columns, rho, gaps)
        basis = linalg.orth(whitened[:, :-1])
        residuals = whitened[:, -1] - basis @ (basis.T @ whitened[:, -1])
    return residuals / np.sqrt(np.maximum(1 - np.sum(basis**2, axis=1), 1e-6)), rho


def _resample(errors: Array, rho: float, times: Array, resampling: str, size: int, rng: np.random.Generator) -> Array:
    if resampling == "wild":
        return errors[:, None] * rng.choice([-1.0, 1.0], (len(errors), size))
    if resampling == "residual":
        return rng.choice(errors, (len(errors), size))
    draws = rng.choice(errors - errors.mean(), (len(errors), size))
    order = np.argsort(times)
    draws[order] = autocorrelated(draws[order], rho, np.diff(times[order]))
    return draws


def threshold_statistics(
    basis: Array,
    switching: tuple[Array, int],
    responses: Array,
    points: Array,
    splits: Splits,
    bar: tqdm | None = None,
) -> Array:
    """The statistic of each column of `responses`, for the orthonormal null design `basis`."""
    columns, n_straight = switching
    residuals = responses - basis @ (basis.T @ responses)
    residuals /= np.maximum(np.linalg.norm(residuals, axis=0), 1e-150)
    data = np.ascontiguousarray(np.column_stack([columns, basis, residuals]))
    upper = np.zeros((columns.shape[1], data.shape[1]))
    above = np.zeros(len(data), dtype=bool)
    lowest = np.full(residuals.shape[1], np.inf)
    for first in range(0, len(splits.lines), _LINES_PER_CALL):
        stop = min(first + _LINES_PER_CALL, len(splits.lines))
        _lower_gcv(data, n_straight, points, splits.walk, first, stop, upper, above, lowest)
        if bar is not None:
            bar.update(stop - first)
    return -len(data) * np.log(np.maximum(lowest, 1e-300) * (len(data) - basis.shape[1]) ** 2)


@kernel
def _lower_gcv(
    data: Array,
    n_straight: int,
    points: Array,
    splits: tuple[Array, Array, Array],
    first: int,
    stop: int,
    upper: Array,
    above: Array,
    lowest: Array,
) -> None:
    """Lower each resample's best RSS / df² over some lines. Each line is factorised once for all resamples."""
    lines, moves, ends = splits
    n = len(data)
    d = len(upper)
    size = len(lowest)
    responses = data.shape[1] - size
    q = d - n_straight
    gram = np.zeros((d, d))
    weights = np.empty((d, d))
    squares = np.empty((d, size))
    rss = np.empty(size)
    for i in range(first, stop):
        for row in moves[ends[i - 1] if i else 0 : ends[i]]:
            add_row(row, move_row(row, lines[i], points, above), data, upper)
        for a in range(d):
            for b in range(a + 1):
                gram[a, b] = upper[a, b]
                for k in range(d, responses):
                    gram[a, b] -= upper[a, k] * upper[b, k]
        if math.isnan(eliminate(gram, 0, n_straight, n)):
            continue
        variances = _orthogonalise(gram, n_straight, weights)
        for a in range(d):
            scores = squares[a]
            scores[:] = 0.0
            for b in range(d):
                weight = weights[a, b]
                sums = upper[b, responses:]
                for s in range(size):
                    scores[s] += weight * sums[s]
            for s in range(size):
                scores[s] *= scores[s]
        for penalty in _PENALTIES:
            df = float(n - (responses - d))
            rss[:] = 1.0
            for a in range(d):
                if a < n_straight or variances[a] > 1e-9 * n:
                    share = 1.0 if a < n_straight else variances[a] / (variances[a] + penalty * variances[d - 1])
                    gain = share * (2 - share) / variances[a]
                    df -= share
                    for s in range(size):
                        rss[s] -= gain * squares[a, s]
            if df >= 2:
                for s in range(size):
                    lowest[s] = min(lowest[s], rss[s] / (df * df))
            if q == 0:
                break


@kernel
def _orthogonalise(gram: Array, n_straight: int, weights: Array) -> Array:
    """Rows of `weights` that make the switching columns orthogonal; returns their sums of squares."""
    d = len(gram)
    variances = np.empty(d)
    for a in range(d):
        variances[a] = gram[a, a]
        for b in range(d):
            weights[a, b] = 1.0 if a == b else 0.0
            for k in range(min(a, n_straight)):
                weights[a, b] -= gram[a, k] / gram[k, k] * weights[k, b]
    if n_straight < d:
        eigenvalues, vectors = np.linalg.eigh(gram[n_straight:, n_straight:].copy())
        before = weights[n_straight:].copy()
        for a in range(d - n_straight):
            variances[n_straight + a] = eigenvalues[a]
            for b in range(d):
                weights[n_straight + a, b] = 0.0
                for k in range(d - n_straight):
                    weights[n_straight + a, b] += vectors[k, a] * before[k, b]
    return variances
