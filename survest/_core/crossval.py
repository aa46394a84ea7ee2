"""Genuine cross-validation: a clone is fitted from nothing in each fold."""

import contextlib
import copy
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, LeaveOneGroupOut, LeaveOneOut, PredefinedSplit, check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from survest._core.display import Displayed
from survest._core.inputs.arguments import check_limit
from survest._core.inputs.fold_context import Part, fitting
from survest._core.inputs.frames import as_frame, as_target, find_column, target_name
from survest._core.inputs.values import group_labels, numbers, series_numbers, yearly_periods
from survest._core.notices import Notice, collecting, give, repeats, warn
from survest._core.parallel import run_tasks
from survest._core.time.finding import Naming, find_timeline, find_years, is_called_year
from survest._core.time.timeline import NAMED, SPLITTER_NEEDS_YEARS, Timeline
from survest._core.types import Array, Column, Progress, Table
from survest._core.words import counted, listing, name_rows, quoted
from survest.exceptions import DataError, DataWarning, FoldError, ReliabilityWarning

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
    weights : ndarray or None
        Each row's weight in `mse`, such as its trials; None if rows count alike.
    clusters : ndarray or None
        Each row's year or group, numbered, where the folds held those out whole; otherwise None.
    note : str
        Says so if the default folds held out whole years, if the rows are weighted, if some have gaps, or if a
        factor has no level for the held-out rows; else "".
    """

    predictions: Array
    observed: Array
    squared_errors: Array
    log_densities: Array
    index: pd.Index
    n_folds: int
    weights: Array | None = None
    clusters: Array | None = None
    note: str = ""

    @property
    def mse(self) -> float:
        """The mean squared prediction error: the paper's genuine CV. It is weighted if the rows are."""
        if self.weights is None:
            return float(np.nanmean(self.squared_errors))
        is_scored = ~np.isnan(self.squared_errors)
        return float(np.average(self.squared_errors[is_scored], weights=self.weights[is_scored]))

    @property
    def se(self) -> float:
        """The standard error of `mse`, with the `clusters`, or else the rows, taken as independent."""
        return standard_error(self.squared_errors, self.weights, self.clusters)

    @property
    def log_score(self) -> float:
        """The mean log predictive density; higher is better. NaN for a model with no density."""
        return float(np.mean(self.log_densities[~np.isnan(self.squared_errors)]))

    def to_frame(self) -> pd.DataFrame:
        """The results, with a row for each row of `X`.

        Returns
        -------
        DataFrame
            `observed`, `predicted`, `squared_error` and `log_density`.
        """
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
        headline = f"Genuine CV: {counted(self.n_folds, 'fold')}, {scored} of {len(self.index)} rows scored"
        return f"{headline}\n{self.note}".strip(), scores


def standard_error(values: Array, weights: Array | None, clusters: Array | None) -> float:
    """The sandwich standard error of the weighted mean of the values that are present, with clusters independent."""
    is_present = ~np.isnan(values)
    present = values[is_present]
    groups = np.arange(len(present)) if clusters is None else np.unique(clusters[is_present], return_inverse=True)[1]
    n_groups = groups.max(initial=-1) + 1
    if n_groups < 2 or np.isinf(present).any():
        return np.nan if n_groups < 2 else np.inf
    unit = np.abs(present).max() or 1.0  # the square of a wild fold's squared error can overflow
    shares = np.ones(len(present)) if weights is None else weights[is_present]
    shares = shares / shares.sum()
    totals = np.bincount(groups, shares * (present / unit - shares @ (present / unit)))
    return float(unit * np.sqrt(totals @ totals * n_groups / (n_groups - 1)))


class Study(NamedTuple):
    """A checked table, with its cross-validation folds."""

    frame: pd.DataFrame
    y: Array
    target_name: str
    groups: Array | None
    splitter: Any
    timeline: Timeline
    note: str
    # `make_folds` gives the rest.
    folds: Sequence[Fold] = ()
    weights: Array | None = None
    clusters: Array | None = None

    def target(self, rows: Array | slice = slice(None)) -> pd.Series:
        """Some of `y`, under the name by which a fit's checks and messages know it."""
        return pd.Series(self.y[rows], index=self.frame.index[rows], name=self.target_name)


class Reader(NamedTuple):
    """A model, and a table as it reaches that model."""

    model: Any
    X: Table


def final_estimator(estimator: Any) -> Any:
    """The model at the heart of any pipelines and searches. Of a search that is not fitted, it is the template."""
    if isinstance(estimator, Pipeline):
        return final_estimator(estimator[-1])
    if _is_search(estimator):
        return final_estimator(getattr(estimator, "best_estimator_", estimator.estimator))
    return estimator


def _is_search(estimator: Any) -> bool:
    return all(hasattr(estimator, name) for name in ("cv", "estimator", "refit"))


def unwrap(estimator: Any, X: Table) -> Reader:
    """The model at the heart of any fitted pipelines and searches, and what their steps make of `X`."""
    if isinstance(estimator, Pipeline):
        return unwrap(estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X)
    return unwrap(estimator.best_estimator_, X) if hasattr(estimator, "best_estimator_") else Reader(estimator, X)


def held_out_log_density(estimator: Any, X: Table, y: Table) -> Array | None:
    """`log_density` of a fitted estimator, through any pipeline or search around it; None if it has none."""
    model, table = unwrap(estimator, X)
    return model.log_density(table, y) if hasattr(model, "log_density") else None


def _group_arguments(estimator: Any, has_years: bool) -> list[str]:
    """The arguments of `fit` through which an inner cross-validation that needs the groups gets them."""
    if isinstance(estimator, Pipeline):
        found = [f"{name}__{inner}" for name, step in estimator.steps for inner in _group_arguments(step, has_years)]
        return ["groups"] if found and get_config()["enable_metadata_routing"] else found
    cv = getattr(estimator, "cv", None)
    has_own_years = hasattr(cv, "year") and (getattr(cv, "year", None) is not None or has_years)
    needs_groups = hasattr(cv, "split") and get_routing_for_object(cv).consumes("split", ["groups"])
    return ["groups"] if needs_groups and not has_own_years else []


def fit_clone(estimator: Any, frame: pd.DataFrame, y: pd.Series, groups: Array | None) -> Any:
    """Fit a copy from nothing."""
    has_years = groups is not None and any(map(is_called_year, frame.columns))
    arguments = {} if groups is None else dict.fromkeys(_group_arguments(estimator, has_years), groups)
    return clone(estimator).fit(frame, y, **arguments)


def read_study(X: Table, y: Table, cv: Any, groups: Any, estimators: Collection[Any]) -> Study:
    """Check the data and the size of the job. `y` may have gaps if every estimator can train on such rows."""
    frame = as_frame(X)
    models = [final_estimator(estimator) for estimator in estimators]
    for model in models:
        check_limit(len(frame), getattr(model, "_max_rows", len(frame)), f"rows for {type(model).__name__}")
    series = as_target(y, X, frame)
    is_required = not all(getattr(model, "_allows_missing_y", False) for model in models)
    with collecting():  # each fold's fit repeats any warning about y's values
        target = series_numbers(series, target_name(series), is_required)
    if groups is not None:
        names = frame if isinstance(groups, str) else as_target(groups, X, frame, "groups").to_frame("groups")
        groups = _group_numbers(names, groups if isinstance(groups, str) else "groups")
    n_units, unit = (len(frame), "row") if groups is None else (len(np.unique(groups)), "group")
    if (cv is None or isinstance(cv, Integral)) and n_units < int(cv or 2):
        remedy = " Pass a smaller cv, or leave it None." if n_units > 1 else ""
        raise DataError(f"{cv or 2} folds cannot be made of {counted(n_units, unit)} (n_samples={len(frame)}).{remedy}")
    timeline = _shared_timeline(frame, estimators, cv)
    splitter, note = _choose_splitter(cv, groups, timeline)
    size = splitter.get_n_splits(frame, target, groups) * len(frame)
    check_limit(size, MAX_FOLD_ROWS, "folds x rows", "Pass cv=<number of folds>.")
    return Study(frame, target, target_name(series), groups, splitter, timeline, note)


def _namings(estimator: Any, frame: pd.DataFrame) -> list[Naming]:
    """Which columns each survest model names, inside any wrappers. Positions hold inside a search, not a pipeline."""
    model = estimator.estimator if _is_search(estimator) else estimator
    if hasattr(model, "_naming"):
        return [model._naming(frame)]  # noqa: SLF001
    parts = model.get_params().values() if hasattr(model, "get_params") else ()
    return [part._naming(frame).by_label() for part in parts if hasattr(part, "_naming")]  # noqa: SLF001


def _shared_timeline(frame: pd.DataFrame, estimators: Collection[Any], cv: Any) -> Timeline:
    """The years that the folds go by: those that the models' own fits find, and never a column that one measures."""
    namings = [naming for estimator in estimators for naming in _namings(estimator, frame)]
    if not namings:  # another library's model may read any column
        timeline = find_years(frame, Naming(amounts=() if hasattr(cv, "year") else frame.columns))
        timeline.warn_of_years(frame.index)
        return timeline
    naming = Naming.shared(namings)
    timeline = find_years(frame, naming)
    if len({find_years(frame, each._replace(amounts=naming.amounts)).year_label for each in namings} - {None}) > 1:
        template = (
            "The models have different years, and the folds go by {column:column}. Give them all the same {year=}."
        )
        warn(DataWarning, "different_years", template, column=timeline.year_label)
    return timeline


def _year_numbers(timeline: Timeline) -> Array:
    """Each row's year, numbered from 0. A row that has none has a number to itself."""
    return np.unique(timeline.years, return_inverse=True, equal_nan=False)[1]  # type: ignore[call-overload]


def _choose_splitter(cv: Any, groups: Array | None, timeline: Timeline) -> tuple[Any, str]:
    """The splitter, and what the result says of it."""
    if groups is not None:
        return LeaveOneGroupOut() if cv is None else GroupKFold(cv) if isinstance(cv, Integral) else check_cv(cv), ""
    if (
        getattr(cv, "year", False) is None and timeline.year_label is not None
    ):  # one of ours, that was not told its years
        cv = copy.copy(cv)
        cv.year = timeline.year_label
        timeline.warn_of_guesses()
    elif getattr(cv, "year", False) is None and timeline.years is None and timeline.year_source != NAMED:
        raise ValueError(f"{type(cv).__name__} {SPLITTER_NEEDS_YEARS}")
    elif timeline.shares_years and not hasattr(cv, "year"):
        timeline.warn_of_guesses()
    if cv is not None:
        return check_cv(cv), ""
    if timeline.shares_years and (years := _year_numbers(timeline)).any():
        return PredefinedSplit(
            years
        ), "The rows of each year were held out together, since their errors are correlated."
    return LeaveOneOut(), ""


def _shared_weights(readers: list[Reader]) -> tuple[Array | None, str]:
    """The rows' weights or trials, and what the result says of them.

    Every model is scored by the same ones, even if it was not fitted with them.
    """
    columns: list[tuple[Column, Array]] = []
    for model, frame in readers:
        with contextlib.suppress(ValueError, TypeError), collecting():  # the model's fit says best what is wrong
            if (named := model._weights_column()) is not None:  # noqa: SLF001
                weights = numbers(frame, label := find_column(frame, named, "weights"))
                if not any(np.array_equal(weights, others) for _, others in columns):
                    columns.append((label, weights))
    if len(columns) == 1:
        return columns[0][1], f"Squared errors are weighted by {quoted(columns[0][0])}."
    if columns:
        warn(
            ReliabilityWarning,
            "different_weights",
            "The models have different weights ({columns:list}), so rows are scored alike.",
            columns=[label for label, _ in columns],
        )
    return None, ""


def _group_numbers(frame: pd.DataFrame, label: str) -> Array:
    """Numbers stay as they are, since they may be years whose gaps count. Names are numbered."""
    names = group_labels(frame, label)
    if frame[label].dtype.kind in "iuf":
        return frame[label].to_numpy()
    years = yearly_periods(frame[label])
    return pd.factorize(names, sort=True)[0] if years is None else years


def make_folds(study: Study, readers: Iterable[Reader]) -> Study:
    """Fix the folds and the weights, so that every model meets the same ones. Rows with gaps are never scored."""
    ours = [Reader(model, as_frame(X)) for model, X in readers if hasattr(model, "_scorable")]
    is_scorable = ~np.isnan(study.y)
    for model, frame in ours:
        is_scorable &= model._scorable(frame, frame.columns.tolist())  # noqa: SLF001
    rows = np.arange(len(study.frame))
    folds = [(rows[train], rows[test]) for train, test in study.splitter.split(study.frame, study.y, study.groups)]
    folds = [(train, scored) for train, test in folds if len(scored := test[is_scorable[test]])]
    if not is_scorable.any():
        raise ValueError("Every row lacks a count or a covariate, so none can be scored. Compare models with loo().")
    if not folds:
        raise ValueError("cv made no folds.")
    for number, (train, test) in enumerate(folds):
        trained = np.bincount(train, minlength=len(rows))[test] > 0
        if trained.any():
            raise ValueError(f"Fold {number} trains on {name_rows(study.frame.index[test[trained]])}, which it scores.")
    # The years that a splitter was told go before any that were merely found, such as brood years beside entry years.
    if getattr(study.splitter, "year", None) is None or study.timeline.year_source == NAMED:
        _warn_of_split_years(study.timeline, folds)
    weights, weighted = _shared_weights(ours)
    gaps = "" if is_scorable.all() else f"Not scored, because of gaps: {name_rows(study.frame.index[~is_scorable])}."
    note = " ".join(filter(None, [study.note, weighted, gaps]))
    return study._replace(folds=folds, weights=weights, clusters=_clusters(study, folds), note=note)


def _warn_of_split_years(timeline: Timeline, folds: list[Fold]) -> None:
    if not timeline.shares_years or not (years := _year_numbers(timeline)).any():
        return
    if count := sum(np.bincount(years[train], minlength=len(years))[years[test]].any() for train, test in folds):
        warn(
            ReliabilityWarning,
            "folds_split_years",
            "{count} of {n_folds} folds train on the same years that they hold out. Rows of one year are alike, "
            "so a covariate of the year can seem to help when it does not. To hold out whole years, pass "
            "cv=LeaveOneYearOut(), with no groups.",
            count=count,
            n_folds=len(folds),
        )


def _clusters(study: Study, folds: list[Fold]) -> Array | None:
    """The years or the groups that the folds hold out whole. Such rows' errors are not independent."""
    last_fold = np.full(len(study.frame), -1)
    for number, (_, test) in enumerate(folds):
        last_fold[test] = number
    if hasattr(study.splitter, "year"):
        return last_fold
    if study.groups is not None:
        return study.groups
    if not study.timeline.shares_years:
        return None
    years = _year_numbers(study.timeline)
    is_scored = last_fold >= 0
    n_years = len(np.unique(years[is_scored]))
    is_whole = np.unique([years[is_scored], last_fold[is_scored]], axis=1).shape[1] == n_years
    return years if is_whole and n_years < is_scored.sum() else None


class _Reading(NamedTuple):
    """An estimator that has read the whole table, and the warnings that each fold's own reading would give."""

    reader: Any
    notices: list[Notice]
    levels: list[Array]  # for each factor, each row's level, numbered from 0

    def suits(self, train: Array) -> bool:
        """Whether these rows alone would have given the same levels."""
        return all(len(np.unique(codes[train])) == codes.max() + 1 for codes in self.levels)


def _read_once(estimator: Any, study: Study) -> _Reading | None:
    """Read the table once for all the folds, if that is possible. A user's subclass is cloned for each fold instead."""
    if not (hasattr(estimator, "_read_for_folds") and type(estimator).__module__.startswith("survest.")):
        return None
    with collecting() as notices, contextlib.suppress(ValueError, TypeError):  # the folds will say what is wrong
        reader = clone(estimator)
        factors = reader._read_for_folds(study.frame, study.target())  # noqa: SLF001
        if factors is not None:
            return _Reading(reader, notices, [factor.codes(study.frame) for factor in factors])
    return None


def _fold_on_arrays(reading: _Reading, fold: Fold) -> tuple[Array, Array | None, list[Notice]] | None:
    """Score a fold on the arrays that were read once. None means that the fold must fit a clone instead."""
    if not reading.suits(fold[0]):
        return None
    with collecting() as notices, contextlib.suppress(ValueError):
        predictions, densities = reading.reader._run_fold(*fold)  # noqa: SLF001
        if np.isfinite(predictions).all():
            return predictions, densities, reading.notices + notices
    return None


def _score_fold(
    estimator: Any, reading: _Reading | None, timeline: Timeline | None, study: Study, number: int, fold: Fold
) -> tuple[Array, Array | None, list[Notice]]:
    train, test = fold
    frame = study.frame
    groups = None if study.groups is None else study.groups[train]
    try:
        if reading is not None and (found := _fold_on_arrays(reading, fold)) is not None:
            return found
        with collecting() as notices:
            part = Part(frame, frame.take(train), timeline and timeline.take(train))
            with fitting(part):
                model = fit_clone(estimator, part.rows, study.target(train), groups)
            held_out = frame.take(test)
            predictions = np.ravel(model.predict(held_out))
            if not np.isfinite(predictions).all():
                raise ValueError("The prediction is not finite.")
            return predictions, held_out_log_density(model, held_out, study.y[test]), notices
    except Exception as error:
        where = f"Fold {number} (holding out {name_rows(frame.index[test])})"
        raise FoldError(f"{where} failed. {type(error).__name__}: {error}") from error


def _new_levels_in_words(notices: list[list[Notice]]) -> list[str]:
    """What is scored where every fold holds out a whole level of a factor."""
    columns = [{note.fields["column"] for _, note in own if note.code == "new_level"} for own in notices]
    return [
        f"No fold was fitted to its held-out level of {quoted(label)}, so those rows are scored at the average of the "
        "other levels, with no allowance for how levels differ. The scores then judge the level as well as the "
        "pattern within it. A random effect would allow for that."
        for label in sorted(set.intersection(*columns), key=str)
    ]


def score_folds(
    estimator: Any,
    study: Study,
    n_jobs: int | None,
    progress: Progress,
    description: str = "Genuine CV",
) -> CVResult:
    """Fit and score every fold."""
    frame = study.frame
    y = study.y
    folds = study.folds
    reading = _read_once(estimator, study)
    timeline = find_timeline(frame, estimator._naming(frame)) if hasattr(estimator, "_naming") else None  # noqa: SLF001
    table = study._replace(splitter=None, folds=[])
    tasks = ((estimator, reading, timeline, table, number, fold) for number, fold in enumerate(folds))
    results = list(
        run_tasks(_score_fold, tasks, total=len(folds), description=description, n_jobs=n_jobs, progress=progress)
    )
    rows = np.concatenate([test for _, test in folds])
    predicted = np.concatenate([result[0] for result in results])
    densities = np.concatenate([np.full(len(own), np.nan) if found is None else found for own, found, _ in results])
    totals = np.array([np.bincount(rows, each, len(y)) for each in (predicted, (predicted - y[rows]) ** 2, densities)])
    visits = np.bincount(rows, minlength=len(y))
    for notice, places in repeats(result[2] for result in results):
        give(notice.within(f"{description}, in {len(places)} of {len(folds)} folds ({listing(places, 4)})"))
    note = "\n".join(filter(None, [study.note, *_new_levels_in_words([result[2] for result in results])]))
    means = totals / np.where(visits > 0, visits, np.nan)
    return CVResult(means[0], y, means[1], means[2], frame.index, len(folds), study.weights, study.clusters, note)
