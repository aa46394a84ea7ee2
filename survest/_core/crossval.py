"""Genuine cross-validation: a clone is fitted from nothing in each fold."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import LeaveOneGroupOut, LeaveOneOut, check_cv
from sklearn.pipeline import Pipeline

from survest._core.arguments import check_limit
from survest._core.display import Displayed
from survest._core.notices import Notice, collecting, counted, listing, name_rows, warn
from survest._core.parallel import run_tasks
from survest._core.tables import as_frame, as_target, target_name
from survest._core.types import Array, Progress, Table
from survest._core.values import group_labels, series_numbers
from survest.exceptions import FoldError

MAX_FOLD_ROWS = 100_000_000

Fold = tuple[Array, Array]


@dataclass(frozen=True, repr=False, eq=False)
class CVResult(Displayed):
    """What `genuine_cv` returns. Each array has one entry for each row of `X`.

    Attributes
    ----------
    predictions : ndarray
        Each row's prediction by a model that never saw it. NaN for a row that no fold held out; the
        mean for a row that several did.
    observed, squared_errors, log_densities : ndarray
        `y`, and each row's held-out squared error and log predictive density.
    index : pandas.Index
        The row labels.
    n_folds : int
    """

    predictions: Array
    observed: Array
    squared_errors: Array
    log_densities: Array
    index: pd.Index
    n_folds: int

    @property
    def mse(self) -> float:
        """The mean squared prediction error: the paper's genuine CV."""
        return float(np.nanmean(self.squared_errors))

    @property
    def se(self) -> float:
        """The standard error of `mse`, with rows taken as independent."""
        return standard_error(self.squared_errors)

    @property
    def log_score(self) -> float:
        """The mean log predictive density; higher is better. NaN for a model with no density."""
        return float(np.mean(self.log_densities[~np.isnan(self.squared_errors)]))

    def to_frame(self) -> pd.DataFrame:
        """One row for each row of `X`."""
        columns = {
            "observed": self.observed,
            "predicted": self.predictions,
            "squared_error": self.squared_errors,
            "log_density": self.log_densities,
        }
        return pd.DataFrame(columns, index=self.index)

    def _display(self) -> tuple[str, pd.DataFrame]:
        scored = int(np.sum(~np.isnan(self.squared_errors)))
        scores = pd.DataFrame({"mse": self.mse, "se": self.se, "log_score": self.log_score}, index=[""])
        return (
            f"Genuine CV: {counted(self.n_folds, 'fold')}, {scored} of {len(self.index)} rows scored",
            scores,
        )


def standard_error(values: Array) -> float:
    """The standard error of the mean of the values that are present."""
    present = values[~np.isnan(values)]
    return float(present.std(ddof=1) / np.sqrt(len(present))) if len(present) > 1 else np.nan


def held_out_log_density(estimator: Any, X: Table, y: Table) -> Array | None:
    """`log_density` of a fitted estimator, through any pipeline or search around it; None if it has none."""
    if isinstance(estimator, Pipeline):
        return held_out_log_density(estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X, y)
    if hasattr(estimator, "best_estimator_"):
        return held_out_log_density(estimator.best_estimator_, X, y)
    return estimator.log_density(X, y) if hasattr(estimator, "log_density") else None


def prepare_folds(
    X: Table, y: Table, cv: Any, groups: Any, estimators: Iterable[Any]
) -> tuple[pd.DataFrame, Array, list[Fold]]:
    """Check the data and fix the folds, so that every model compared meets the same ones.

    Where every estimator can train on rows with no `y`, such rows are trained on and never scored.
    """
    is_required = not all(getattr(estimator, "allows_missing_y", False) for estimator in estimators)
    frame = as_frame(X)
    with collecting():  # each fold's fit repeats any warning about y
        series = as_target(y, X, frame)
        target = series_numbers(series, target_name(series), is_required)
    if isinstance(groups, str):
        groups = pd.factorize(group_labels(frame, groups), sort=True)[0]
    elif groups is not None:
        groups = as_target(groups, X, frame, "groups").to_numpy()
    default = LeaveOneOut() if groups is None else LeaveOneGroupOut()
    splitter = default if cv is None else check_cv(cv)
    size = splitter.get_n_splits(frame, target, groups) * len(frame)
    check_limit(size, MAX_FOLD_ROWS, "folds x rows", "Pass cv=<number of folds>.")
    folds = [(np.arange(len(frame))[a], np.arange(len(frame))[b]) for a, b in splitter.split(frame, target, groups)]
    folds = [(train, scored) for train, test in folds if len(scored := test[~np.isnan(target[test])])]
    if not folds:
        raise ValueError("cv made no folds.")
    for number, (train, test) in enumerate(folds):
        trained = np.bincount(train, minlength=len(frame))[test] > 0
        if trained.any():
            raise ValueError(f"Fold {number} trains on {name_rows(frame.index[test[trained]])}, which it scores.")
    return frame, target, folds


def _run_fold(
    estimator: Any, frame: pd.DataFrame, y: Array, number: int, fold: Fold
) -> tuple[Array, Array | None, list[Notice]]:
    train, test = fold
    try:
        with collecting() as notices:
            model = clone(estimator).fit(frame.take(train), y[train])
            held_out = frame.take(test)
            predictions = np.ravel(model.predict(held_out))
            if not np.isfinite(predictions).all():
                raise ValueError("The prediction is not finite.")
            return predictions, held_out_log_density(model, held_out, y[test]), notices
    except Exception as error:
        where = f"Fold {number} (holding out {name_rows(frame.index[test])})"
        raise FoldError(f"{where} failed. {type(error).__name__}: {error}") from error


def _repeat_warnings(notices: Iterable[list[Notice]], n_folds: int, description: str) -> None:
    """Warn once for each kind of warning, since the folds' messages differ only in their details."""
    kinds: dict[tuple[type[Warning], str], tuple[str, set[int]]] = {}
    for number, fold_notices in enumerate(notices):
        for category, message in fold_notices:
            wording = "".join(filter(str.isalpha, message))[:45]
            kinds.setdefault((category, wording), (message, set()))[1].add(number)
    for (category, _), (message, folds) in kinds.items():
        warn(
            category,
            f"{description}, in {len(folds)} of {n_folds} folds ({listing(sorted(folds), 4)}): {message}",
        )


def score_folds(
    estimator: Any,
    frame: pd.DataFrame,
    y: Array,
    folds: list[Fold],
    n_jobs: int | None,
    progress: Progress,
    description: str = "Genuine CV",
) -> CVResult:
    """Fit and score every fold."""
    tasks = ((estimator, frame, y, number, fold) for number, fold in enumerate(folds))
    results = list(
        run_tasks(_run_fold, tasks, total=len(folds), description=description, n_jobs=n_jobs, progress=progress)
    )
    totals = np.zeros((3, len(y)))
    visits = np.zeros(len(y))
    for (_, test), (predicted, densities, _) in zip(folds, results, strict=True):
        totals[0, test] += predicted
        totals[1, test] += (predicted - y[test]) ** 2
        totals[2, test] += np.nan if densities is None else densities
        visits[test] += 1
    _repeat_warnings((result[2] for result in results), len(folds), description)
    means = totals / np.where(visits > 0, visits, np.nan)
    return CVResult(means[0], y, means[1], means[2], frame.index, len(folds))
