"""Ranking models on the same folds."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survest._core.crossval import (
    CVResult,
    Study,
    fit_clone,
    make_folds,
    read_study,
    score_folds,
    standard_error,
    unwrap,
)
from survest._core.display import with_assumption
from survest._core.estimator import scales_of, scored_rows
from survest._core.inputs.arguments import check_flag
from survest._core.inputs.frames import listed
from survest._core.inputs.written_terms import WrittenFactor, WrittenSmooth, columns_in
from survest._core.notices import Notice, attributed_to, give, warn
from survest._core.scores import Scales
from survest._core.time.finding import is_called_year
from survest._core.types import Columns, Progress, Table
from survest._core.words import Note, listing
from survest.exceptions import FitError, ReliabilityWarning
from survest.gam import AdditiveGAM, ContinuousGAM, ThresholdGAM
from survest.gam.model.specification import is_keyword

BASELINE = "Density only"
# A gap is worth a warning when it is at least this share of the best model's error.
_MATERIAL_GAP = 0.25
_FEWEST_ROWS = 10
_LIKELIHOODS = ("log_score", "aic", "aicc", "waic", "loo")
_LINE_OPTIONS = (
    "min_fraction",
    "candidates",
    "line",
    "average",
    "select_threshold",
    "extrapolation",
    "switch",
    "switch_intercept",
)
_BY_LOG_SCORE = (
    "The models are ranked by log score, since a few huge values of y decide a squared error. So delta and delta_se "
    "are of the log score too."
)
_BY_SKEWED_ERRORS = (
    "The models have no log score in common, so they are ranked by squared error, which a few huge values of y may "
    "decide."
)
_ROWS_FOR_YEARS = (
    "The criteria of the fit to every row are no evidence of a threshold: they count rows, and any split of the years "
    "lowers them."
)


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
        to every row (lower is better). Each column is on one scale: `aic` and `aicc` are of `y`, even where a curve's
        own `aic_` is of ln(R/S), and a score that cannot be put on the best model's scale is NaN. Squared errors are
        weighted by the models' `weights` or trials. Where the folds hold out whole years or groups, the standard errors
        take those as the independent units. The table prints a footnote that says which of these apply, and keeps it in
        ``attrs["assumption"]``. Tweedie and gamma models are ranked by `log_score`, and `delta` is then the gap in
        that, since a few huge values would decide their squared errors.

    Notes
    -----
    If two models have different weights, none are used, with a warning. A row with a gap that one model cannot predict
    across is scored for none. If some model has no log score on the best one's scale, Tweedie and gamma models are
    ranked by `cv_mse` too.

    A count's probability cannot be compared with a density, or with the probability of a count that has other trials or
    weights. A stage model that estimates `adults_sd` gives a count of 0 a probability. GCV has another scale for each
    family, weights and `gamma`, and for each fitted ρ, θ or power.

    A term that is constant in a fold's training rows is left out of that fold, with a warning. A fold that fails raises
    a `FoldError`, and never drops out of the mean.

    Examples
    --------
    >>> from survest.datasets import make_threshold_survival
    >>> X, y = make_threshold_survival(random_state=0)
    >>> compare(formulations("log_abundance", ["temperature", "wind"]), X, y).index[0]
    'TGAM'
    """
    if not isinstance(estimators, Mapping) or not estimators:
        raise ValueError("estimators must be a dict of names and estimators, such as {'GAM': AdditiveGAM()}.")
    return ranked_by_folds(estimators, read_study(X, y, cv, groups, estimators.values()), n_jobs, progress)


def ranked_by_folds(
    estimators: Mapping[str, Any], study: Study, n_jobs: int | None, progress: Progress, with_criteria: bool = True
) -> pd.DataFrame:
    """The table of `compare`, with or without the criteria of the fits to every row."""
    # The fits to every row come first: they are quick, and they find bad data before any fold is made.
    criteria = {}
    readers = {}
    for name, estimator in estimators.items():
        with attributed_to(str(name)):
            readers[name] = unwrap(fit_clone(estimator, study.frame, study.target(), study.groups), study.frame)
            criteria[name] = _criteria(readers[name].model) if with_criteria else {}
    study = make_folds(study, readers.values())
    results = {
        name: score_folds(estimator, study, n_jobs, progress, str(name)) for name, estimator in estimators.items()
    }
    scales = {name: scales_of(reader.model) for name, reader in readers.items()}
    is_skewed = any(each.is_skewed for each in scales.values())
    is_one_scale = len({each.likelihood for each in scales.values()}) == 1
    is_by_log_score = is_skewed and is_one_scale and not np.isnan([each.log_score for each in results.values()]).any()
    ranking = sorted(results, key=lambda name: -results[name].log_score if is_by_log_score else results[name].mse)
    best = results[ranking[0]]
    rows = []
    for name in ranking:
        result = results[name]
        if is_by_log_score:
            delta = best.log_score - result.log_score
            delta_se = standard_error(best.log_densities - result.log_densities, None, study.clusters)
        else:
            _warn_if_few_rows_decide(ranking[0], best, name, result)
            delta = result.mse - best.mse
            delta_se = standard_error(result.squared_errors - best.squared_errors, study.weights, study.clusters)
        scores = {"cv_mse": result.mse, "cv_se": result.se, "delta": delta, "delta_se": delta_se}
        rows.append({**scores, "log_score": result.log_score, **criteria[name]})
    table = pd.DataFrame(rows, index=pd.Index(ranking, name="model", tupleize_cols=False))
    reasons = []
    if is_skewed:
        reasons.append(_BY_LOG_SCORE if is_by_log_score else _BY_SKEWED_ERRORS)
    reasons += _on_one_scale(table, [scales[name] for name in ranking])
    if with_criteria and any(each.counts_years_as_rows for each in scales.values()):
        reasons.append(_ROWS_FOR_YEARS)
    notes = dict.fromkeys(line for result in results.values() for line in result.note.splitlines())
    footnote = "\n".join([*notes, *reasons])
    table = with_assumption(table, footnote) if footnote else table
    if is_by_log_score:
        table.attrs["ranked_by"] = "log_score"
    return table


def _blank_unlike(table: pd.DataFrame, columns: pd.Index, scales: list[Hashable]) -> pd.Index:
    """Keep these scores only where they are on the scale of the best model that has any. Returns the other models."""
    has_scores = table[columns].notna().any(axis=1).to_numpy()
    is_unlike = has_scores & [scale != scales[has_scores.argmax()] for scale in scales]
    table.loc[is_unlike, columns] = np.nan
    return table.index[is_unlike]


def _on_one_scale(table: pd.DataFrame, scales: list[Scales]) -> list[str]:
    """Blank each score that is not on its column's scale, and give the reasons."""
    reasons = []
    likelihoods = table.columns.intersection(_LIKELIHOODS)
    if len(unlike := _blank_unlike(table, likelihoods, [each.likelihood for each in scales])):
        note = Note(
            "unlike_scores",
            "Some of these models give the probability of a count, and others a density or the probability of another "
            "count, so their log scores and criteria cannot be compared. Those of {models:list} are left out. Go by "
            "cv_mse.",
            models=unlike,
        )
        give(Notice(ReliabilityWarning, note))
        reasons.append(str(note))
    if len(unlike := _blank_unlike(table, table.columns.intersection(["gcv"]), [each.gcv for each in scales])):
        reasons.append(
            f"The gcv of {listing(unlike)} is left out, since GCV has another scale for each family, weights, gamma, "
            "rho, theta and power."
        )
    return reasons


def _warn_if_few_rows_decide(best_name: str, best: CVResult, name: str, other: CVResult) -> None:
    gaps = np.nan_to_num(other.squared_errors - best.squared_errors) * (1.0 if best.weights is None else best.weights)
    if other.mse < (1 + _MATERIAL_GAP) * best.mse or np.count_nonzero(gaps) < _FEWEST_ROWS:
        return
    worst = np.argsort(-gaps)[:2]
    is_enough = np.cumsum(gaps[worst]) >= gaps.sum()
    if is_enough.any():
        rows = best.index[worst[: is_enough.argmax() + 1]]
        warn(
            ReliabilityWarning,
            "few_rows_decide",
            "One or two rows decide this comparison: {model!r} has {ratio:written3} times the error of {best!r}, but "
            "without {rows:rows} it has the lower. Look at genuine_cv(X, y).to_frame().",
            model=name,
            ratio=other.mse / best.mse,
            best=best_name,
            rows=rows,
        )


def _criteria(model: Any) -> dict[str, float]:
    """The information criteria that a model has. All but GCV come from the likelihood of `y` itself."""
    shifts = {"gcv": 0.0} | dict.fromkeys(("aic", "aicc"), -2 * scales_of(model).log_jacobian)
    found = {key: getattr(model, f"{key}_") + shift for key, shift in shifts.items() if hasattr(model, f"{key}_")}
    if hasattr(model, "posterior_"):
        found["waic"] = model.waic()["waic"]
        try:
            found["loo"] = model.loo()["loo"]
        except FitError as error:
            warn(ReliabilityWarning, "no_loo", "{error}", error=str(error))
    return found


def formulations(
    density: Columns = 0, threshold: Columns = (1, 2), smooth: Columns = None, *, baseline: bool = False, **options: Any
) -> dict[str, Any]:
    """The paper's GAM, CGAM and TGAM for given columns, ready for `compare`.

    Parameters
    ----------
    density : column, default=0
        Log abundance, or None for a model with no density.
    threshold : column or list of columns, default=(1, 2)
        The one or two covariates that may change density dependence.
    smooth : list of columns, optional
        The TGAM's additive covariates; by default, those of `threshold`. The GAM and CGAM get smooths of
        both these and `threshold`, so that all three see the same covariates. But a `factor` of the year leaves no
        room for a smooth of the year's climate, so with one they have only these.
    baseline : bool, default=False
        Add "Density only", which has no smooth covariates and no term of the threshold's. It asks whether the
        environment helps at all, and on short series it often wins.
    **options
        `linear`, `k`, `basis`, `random`, `family` and the like, for all three; and the line's own, such as
        `min_fraction`, for the TGAM.

    Returns
    -------
    dict
        "GAM", "CGAM" (whose interactions the criterion chooses, as in the paper) and "TGAM", unfitted. With no
        density, or the density as its only threshold, gradual change is the GAM's own smooth, so the CGAM is that too.
    """
    taken = [column for each in listed(density) + listed(options.get("linear")) for column in columns_in(each)]
    written = [] if is_keyword(smooth, "rest", "auto") else listed(smooth)
    taken += [column for each in written if isinstance(each, WrittenSmooth) for column in each.columns]
    has_year_factor = any(
        isinstance(each, WrittenFactor) and (each.column == options.get("year") or is_called_year(each.column))
        for each in listed(options.get("linear"))
    )
    switching = [] if has_year_factor else [column for column in listed(threshold) if column not in taken]
    additive = switching if smooth is None else written
    own: Any
    shared: Any
    if is_keyword(smooth, "rest", "auto"):
        own = shared = smooth
    else:
        changing = [] if is_keyword(options.get("switch"), "density") else listed(options.get("switch"))
        own = list(dict.fromkeys(additive + [each for each in changing if columns_in(each)[0] not in taken]))
        shared = list(dict.fromkeys(switching + own))
    line_options = {name: options.pop(name) for name in _LINE_OPTIONS if name in options}
    interacting = [column for column in listed(threshold) if column not in listed(density)]
    continuous: Any = AdditiveGAM(density=density, smooth=shared, **options)
    if interacting and listed(density):
        continuous = ContinuousGAM(density=density, smooth=shared, interactions=interacting, form="auto", **options)
    models = {
        "GAM": AdditiveGAM(density=density, smooth=shared, **options),
        "CGAM": continuous,
        "TGAM": ThresholdGAM(density=density, smooth=own, threshold=threshold, **options, **line_options),
    }
    if check_flag("baseline", baseline):
        others = [column for column in listed(options.get("linear")) if column not in listed(threshold)]
        models[BASELINE] = AdditiveGAM(density=density, smooth=(), **options).set_params(linear=others or ())
    return models


def log_score(estimator: Any, X: Table, y: Table) -> float:
    """The mean log predictive density, for scikit-learn's ``scoring=``. It is of the same rows as `score`.

    Parameters
    ----------
    estimator : fitted estimator
        One of survest's, or a pipeline or a search around one.
    X : table of shape (n_rows, n_columns)
        The rows, with the columns that `fit` was given.
    y : array-like of shape (n_rows,)
        The observations.

    Returns
    -------
    float
        The score, for which higher is better.
    """
    model, table = unwrap(estimator, X)
    if not hasattr(model, "log_density"):
        raise TypeError(f"{type(model).__name__} has no log_density, so it has no log score.")
    return float(np.mean(model.log_density(*scored_rows(model, table, y))))
