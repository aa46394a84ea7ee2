"""Ranking models on the same folds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from survest._core.crossval import held_out_log_density, prepare_folds, score_folds, standard_error
from survest._core.notices import attributed_to
from survest._core.types import Array, Columns, Progress, Table
from survest.gam import AdditiveGAM, ContinuousGAM, ThresholdGAM
from survest.gam.specification import is_keyword


def compare(
    estimators: Mapping[str, Any],
    X: Table,
    y: Table,
    cv: Any = None,
    groups: Any = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> pd.DataFrame:
    """Rank models by genuine cross-validation on the same folds.

    Parameters
    ----------
    estimators : mapping of name to estimator
        Any scikit-learn regressors of the same `y`. They are cloned, never changed.
    X, y, cv, groups, n_jobs, progress
        As for `genuine_cv`.

    Returns
    -------
    DataFrame
        Indexed by name, best first. `cv_mse` and `cv_se` are the held-out squared error; `delta` and
        `delta_se` its paired difference from the best; `log_score` the mean held-out log density (higher is
        better). Then come whichever of `gcv`, `aic`, `aicc`, `waic` and `loo` the models have when fitted
        to every row (lower is better).

    Examples
    --------
    >>> from survest.datasets import make_threshold_survival
    >>> X, y = make_threshold_survival(random_state=0)
    >>> compare(formulations("log_abundance", ["temperature", "wind"]), X, y).index[0]
    'TGAM'
    """
    if not isinstance(estimators, Mapping) or not estimators:
        raise ValueError("estimators must be a dict of names and estimators, such as {'GAM': AdditiveGAM()}.")
    frame, target, folds = prepare_folds(X, y, cv, groups, estimators.values())
    # The fits to every row come first: they are quick, and they find bad data before any fold runs.
    criteria = {name: _criteria(name, estimator, frame, target) for name, estimator in estimators.items()}
    results = {
        name: score_folds(estimator, frame, target, folds, n_jobs, progress, str(name))
        for name, estimator in estimators.items()
    }
    ranking = sorted(results, key=lambda name: results[name].mse)
    rows = []
    best = results[ranking[0]]
    for name in ranking:
        result = results[name]
        delta_se = standard_error(result.squared_errors - best.squared_errors)
        scores = {
            "cv_mse": result.mse,
            "cv_se": result.se,
            "delta": result.mse - best.mse,
            "delta_se": delta_se,
        }
        rows.append({**scores, "log_score": result.log_score, **criteria[name]})
    return pd.DataFrame(rows, index=pd.Index(ranking, name="model", tupleize_cols=False))


def _criteria(name: str, estimator: Any, frame: pd.DataFrame, y: Array) -> dict[str, float]:
    with attributed_to(str(name)):
        model = clone(estimator).fit(frame, y)
        found = {key: getattr(model, f"{key}_") for key in ("gcv", "aic", "aicc") if hasattr(model, f"{key}_")}
        if hasattr(model, "posterior_"):
            found |= {"waic": model.waic()["waic"], "loo": model.loo()["loo"]}
    return found


def formulations(
    density: Columns = 0, threshold: Columns = (1, 2), smooth: Columns = None, **options: Any
) -> dict[str, Any]:
    """The paper's GAM, CGAM and TGAM for given columns, ready for `compare`.

    Parameters
    ----------
    density : column, default=0
        Log abundance.
    threshold : column or list of columns, default=(1, 2)
        The one or two covariates that may change density dependence.
    smooth : list of columns, optional
        The TGAM's additive covariates; by default, those of `threshold`. The GAM and CGAM get smooths of
        both these and `threshold`, so that all three see the same covariates.
    **options
        `linear`, `k`, `basis`, `criterion` or `gamma`, for all three.

    Returns
    -------
    dict
        "GAM", "CGAM" (whose interactions the criterion chooses, as in the paper) and "TGAM", unfitted.
    """

    def listed(columns: Any) -> list[Any]:
        return [] if columns is None else [columns] if np.ndim(columns) == 0 else list(columns)

    taken = listed(density) + listed(options.get("linear"))
    switching = [column for column in listed(threshold) if column not in taken]
    additive = switching if smooth is None else listed(smooth)
    if is_keyword(smooth, "rest", "auto"):
        own = shared = smooth
    else:
        own = additive  # type: ignore[assignment]
        shared = list(dict.fromkeys(switching + additive))
    return {
        "GAM": AdditiveGAM(density=density, smooth=shared, **options),
        "CGAM": ContinuousGAM(density=density, smooth=shared, interactions=threshold, form="auto", **options),
        "TGAM": ThresholdGAM(density=density, smooth=own, threshold=threshold, **options),
    }


def log_score(estimator: Any, X: Table, y: Table) -> float:
    """The mean log predictive density, for scikit-learn's ``scoring=``. Higher is better."""
    densities = held_out_log_density(estimator, X, y)
    if densities is None:
        raise TypeError(f"{type(estimator).__name__} has no log_density, so it has no log score.")
    return float(np.mean(densities))
