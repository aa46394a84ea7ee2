"""The contract that every survest estimator keeps.

To add an estimator:

1. Give it typed records for its specification, its checked data and its fit. Read every column through `_core.inputs`,
   and warn through `_core.notices.warn`.
2. Subclass `Estimator`, whose docstring lists the hooks to write; or with a posterior, `BayesianEstimator`. Set
   `_max_rows`. List the arguments that name columns in `_term_arguments`, `_group_arguments` and `_series_argument`, so
   that none is taken for the year or the stock. A model that follows time also writes `_followed_years`.
3. Add a case to `tests/helpers/families.py`, and to `tests/stress/subjects.py`. `tests/core/test_quick_folds.py` then
   holds any `_score_rows` to the result of a clone's `fit`.
4. Export it from `survest/__init__.py`, and give it a guide, an example and its limits.
"""

import copy
import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from survest._core.crossval import CVResult, Reader, make_folds, read_study, score_folds
from survest._core.display import as_html, as_text
from survest._core.inputs.arguments import check_choice, check_limit, make_rng, tail_of
from survest._core.inputs.covariates import Factor
from survest._core.inputs.fold_context import timeline_of_part
from survest._core.inputs.frames import (
    as_frame,
    as_target,
    column_name,
    label_of,
    labels_named,
    listed,
    target_name,
    with_index_column,
)
from survest._core.inputs.transformed import blame_scaler, warn_if_scaled
from survest._core.inputs.values import check_enough_rows, series_numbers
from survest._core.inputs.written_terms import levels_in
from survest._core.notices import KeptWarning, LabelsOf, record_warnings
from survest._core.projection import check_paths, warn_of_wild_draws
from survest._core.saving.storage import Attributes, Stored, record, upgrades
from survest._core.scores import Scales, score_of_one_row
from survest._core.stats.residuals import autocorrelation_frame
from survest._core.time.finding import Naming, find_timeline, is_called_year
from survest._core.time.summary import TimelineSummary, summarise
from survest._core.time.timeline import GUESSED, NAMED, Timeline
from survest._core.types import Array, Column, Progress, Seed, Table
from survest._core.words import counted, listing, name_rows
from survest.exceptions import DataError

Method = TypeVar("Method", bound=Callable[..., Any])

_PRIVATE_IN_FORMAT_1 = frozenset(
    {
        "_abundances",
        "_draws",
        "_fit",
        "_index",
        "_labels",
        "_mixture",
        "_model",
        "_options",
        "_series",
        "_target_name",
        "_training",
    }
)


def information_criteria(loglik: float, n_parameters: float, n_rows: int) -> tuple[float, float]:
    """AIC and AICc; the second is inf when no degrees of freedom are left."""
    aic = 2 * n_parameters - 2 * loglik
    residual_df = n_rows - n_parameters - 1
    return aic, aic + 2 * n_parameters * (n_parameters + 1) / residual_df if residual_df > 0 else np.inf


@record("table")
class TableShape:
    """What a fit remembers of its table, besides the values that it used."""

    labels: list[Column]
    index: pd.Index
    target_name: str
    timeline: Timeline  # whether or not the model uses it
    target: Array | None = None  # `y`, which formats 1 to 3 did not keep

    @property
    def observed(self) -> Array:
        """The values of `y` that were not missing."""
        return np.empty(0) if self.target is None else self.target[~np.isnan(self.target)]

    @property
    def years(self) -> Array | None:
        return self.timeline.years


@upgrades("table", from_format=2)
def _table_from_format_2(fields: Attributes) -> Attributes:
    years = fields.pop("years", None)
    labels = filter(is_called_year, [*fields["labels"], *fields["index"].names])
    return fields | {"timeline": Timeline(len(fields["index"]), years, None if years is None else next(labels, None))}


@upgrades("timeline", from_format=3)
def _timeline_from_format_3(fields: Attributes) -> Attributes:
    return {"n_rows": 0, "series_numbers": fields.pop("series"), **fields}  # the table knows how many rows there are


@upgrades("table", from_format=3)
def _table_from_format_3(fields: Attributes) -> Attributes:
    groupings = fields.pop("groupings", None)
    return fields | {"timeline": replace(fields["timeline"], n_rows=len(fields["index"]), groupings=groupings)}


def keeps_warnings(fit: Method) -> Method:
    """Let `fit` leave what it warned of in `warnings_`."""

    @functools.wraps(fit)
    def recorded(self: "Estimator", *arguments: Any, **options: Any) -> Any:
        with record_warnings() as notices:
            fitted = fit(self, *arguments, **options)
        kept = list(map(KeptWarning.of, notices))
        self.__dict__.update(_warnings=kept, warnings_=list(map(str, kept)))
        return fitted

    return cast(Method, recorded)


class Estimator(Stored, RegressorMixin, BaseEstimator):
    """The base of the estimators.

    A family's `fit` calls `_fit_table`, which runs three hooks: `_read` checks the arguments and the table, `_learn`
    fits the rows, and `_publish` sets the remaining attributes. A fold of `genuine_cv` runs `_learn` and then
    `_score_rows`, if `_fold_factors` allows it; otherwise it fits a clone.

    The family also writes `simulate`, `summary`, `residual_table` and `_roles`; and `_predict`, `_interval`,
    `_log_density` and `_sample`, which receive a frame with the labels seen in `fit`. It may write `_facts`, `_scales`,
    and for a table with gaps `_may_have_gaps` and `_allows_missing_y`.
    """

    _max_rows: int
    # The arguments that name columns: those of the model's terms, of its groups, and the one for its series.
    _term_arguments: tuple[str, ...] = ()
    _group_arguments: tuple[str, ...] = ()
    _series_argument = ""
    # Of the terms' arguments, those whose columns no scaler may change.
    _unscaled_arguments: tuple[str, ...] = ()
    _table: TableShape
    _data: Any  # the family's record of the training rows, whose `take` selects some
    params_: pd.Series
    warnings_: list[str]
    _warnings: list[KeptWarning] | None = None  # 0.1.0 kept none

    @property
    def predicts_log_survival(self) -> bool:
        """Whether `y` is log survival, so that the estimator can be a stage of a `StageChain`."""
        return False

    @functools.cached_property
    def timeline_(self) -> TimelineSummary:
        """What the fit decided about its table: each row's `years` and `series`, or None; and the `step`."""
        self._check_fitted()
        return summarise(self._table.timeline, self._find_cohorts())

    def predict(self, X: Table) -> Array:
        """Predict `y` for each row of `X`.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_rows,)
            The predictions, on the scale of `y`.
        """
        return self._predict(self._frame(X))

    def predict_interval(self, X: Table, level: float = 0.95, kind: str = "prediction") -> Array:
        """Equal-tailed intervals for each row of `X`.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.
        level : float, default=0.95
            The coverage.
        kind : {"prediction", "mean"}, default="prediction"
            For a new observation, or for the fitted curve.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The lower and the upper ends, on the scale of `y`.

        Notes
        -----
        A Bayesian model's intervals are quantiles of 20,000 or more simulated values, with fixed random numbers. They
        use at most 2,000 posterior draws, or 8,000 for runs by age. They carry the posterior's Monte Carlo error, which
        on real trout surveys is 1% of the width in the median row, and 4% in the worst.
        """
        check_choice("kind", kind, ("prediction", "mean"))
        return self._interval(self._frame(X), tail_of(level), kind == "prediction")

    def log_density(self, X: Table, y: Table) -> Array:
        """How likely the model finds each observation.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.
        y : array-like of shape (n_rows,)
            The observations.

        Returns
        -------
        ndarray of shape (n_rows,)
            The log predictive density, on the scale of `y`. For a count it is a log probability.
        """
        frame = self._frame(X)
        return self._log_density(frame, series_numbers(as_target(y, X, frame), "y"))

    def sample_y(self, X: Table, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw new observations from the predictive distribution, independently for each row.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.
        n_samples : int, default=1
            The number of draws for each row.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        ndarray of shape (n_rows, n_samples)
            The draws, on the scale of `y`.

        Warns
        -----
        SimulationWarning
            If a few huge draws put a row's mean over ten times the largest `y` that was fitted. Quantiles still hold.
        """
        frame = self._frame(X)
        draws = self._sample(frame, check_paths(n_samples, len(frame), "n_samples"), make_rng(random_state))
        warn_of_wild_draws(draws, self._table.observed, frame.index)
        return draws

    def score(self, X: Table, y: Table, sample_weight: Table = None) -> float:
        """The coefficient of determination, R², of `predict`.

        A model that can be fitted to a table with gaps scores the rows that have `y` and all that `predict` needs.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.
        y : array-like of shape (n_rows,)
            The observations.
        sample_weight : array-like of shape (n_rows,), optional
            Each row's weight in the score.

        Returns
        -------
        float
            R². It is 1 at best, and below 0 where the mean of `y` would predict better.

        Warns
        -----
        ReliabilityWarning
            If there is one row, which has no variance. Its squared error is then set against the variance of `y` in it
            and the training rows. The mean of that over leave-one-out folds is the R² of the held-out predictions.
        """
        frame, observed, is_scored = self._scored_rows(X, y)
        if sample_weight is not None:
            sample_weight = as_target(sample_weight, X, as_frame(X), "sample_weight")[is_scored]
        predicted = self.predict(frame)
        if len(observed) == 1:
            return score_of_one_row(observed[0], predicted[0], self._table.observed)
        return float(r2_score(observed, predicted, sample_weight=sample_weight))

    def genuine_cv(
        self,
        X: Table,
        y: Table,
        cv: Any = None,
        groups: Any = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> CVResult:
        """Cross-validate, learning everything again in each fold. It needs no earlier `fit`.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The predictors, as for `fit`.
        y : array-like of shape (n_rows,)
            The response, as for `fit`.
        cv : int, splitter or iterable of (train, test), optional
            By default one year is held out at a time, or one row if the table has no years, or one group when `groups`
            is given. Folds that split a year's rows warn.
        groups : array-like of shape (n_rows,), or the name of a column of `X`, optional
            Each row's group, such as its year. A group's rows are held out together.
        n_jobs : int, optional
            The number of joblib workers. It changes no result.
        progress : bool or "auto", default="auto"
            Whether to show a progress bar. "auto" shows one for a long job, in a terminal or a notebook.

        Returns
        -------
        CVResult
            Each row's held-out prediction, error and log density, with their means.

        Raises
        ------
        FoldError
            If any fold fails. A fold never drops out of the mean.
        """
        study = read_study(X, y, cv, groups, [self])
        return score_folds(self, make_folds(study, [Reader(self, study.frame)]), n_jobs, progress)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates, with their uncertainty and intervals."""
        raise NotImplementedError

    def residual_table(self) -> pd.DataFrame:
        """The training rows' fitted values and residuals, as `residual_frame` lays them out."""
        raise NotImplementedError

    def residual_autocorrelation(self) -> pd.DataFrame:
        """The autocorrelation of the standardised residuals, within each series.

        Returns
        -------
        DataFrame
            By lag in steps, which are years or else rows: the `autocorrelation`, its 95% `limit` under independence,
            and Ljung and Box's `pvalue`. A lag that no two rows are apart has no row.
        """
        return autocorrelation_frame(self.residual_table()["standardised"].to_numpy(), self._table.timeline)

    def describe(self) -> str:
        """Describe the fit in words, as is printed above `summary`.

        Returns
        -------
        str
            The arguments, the column that each role found, and the fit's main facts.
        """
        self._check_fitted()
        found = {role: [label for label in labels if label is not None] for role, labels in self._roles().items()}
        roles = [f"{role} = {listing(map(column_name, labels), 20)}" for role, labels in found.items() if labels]
        columns = "; ".join([*roles, f"y = {self._table.target_name}"])
        size = counted(len(self._table.index), "row")
        lines = repr(self), f"Columns: {columns}.", self._time_in_words(), f"Fitted to {size}. {self._facts()}"
        return "\n".join(filter(None, lines)).strip()

    def _predict(self, frame: pd.DataFrame) -> Array:
        """Each row's prediction, on the scale of `y`."""
        raise NotImplementedError

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        """Each row's interval, with `tail` beyond each end: of a new observation `with_noise`, else of the curve."""
        raise NotImplementedError

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        """The log predictive density of each row's `y`."""
        raise NotImplementedError

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        """Predictive draws, of shape (rows, n_samples)."""
        raise NotImplementedError

    def _start_fit(self, X: Table, y: Table) -> tuple[pd.DataFrame, Array]:
        """Forget any earlier fit, and read the training data."""
        for name in [name for name in vars(self) if name.endswith("_") and not name.startswith("_")]:
            delattr(self, name)
        frame = as_frame(X)
        check_limit(len(frame), self._max_rows, f"rows for {type(self).__name__}")
        series = as_target(y, X, frame)
        timeline = timeline_of_part(X) or find_timeline(frame, self._naming(frame))
        target = series_numbers(series, target_name(series), not self._allows_missing_y)
        self._table = TableShape(
            frame.columns.tolist(), frame.index.copy(), target_name(series), timeline, target.copy()
        )
        check_enough_rows(len(frame), 2)
        self.n_features_in_ = frame.shape[1]
        if all(isinstance(label, str) for label in frame.columns):
            self.feature_names_in_ = np.array(self._table.labels, dtype=object)
        return self._with_named_levels(frame), target

    @property
    def _allows_missing_y(self) -> bool:
        return False

    @property
    def _scales(self) -> Scales:
        """What the fitted model's `log_density` and criteria measure."""
        return Scales()

    @property
    def _fitted_quantity(self) -> str:
        """What the `fitted` column of `residual_table` is of."""
        return self._table.target_name

    def _weights_column(self) -> Column:
        """The argument that gives each row's precision or trials, by which cross-validation weighs its errors."""
        return None

    def _start_error(self, frame: pd.DataFrame) -> Array:
        """The SD of the error in each row's log abundance at the start."""
        return np.zeros(len(frame))

    def _as_if_exact(self) -> Self:
        """The fitted model with no observation error in the starting abundance."""
        return self

    def _may_have_gaps(self) -> list[Any]:
        """The arguments, as given, whose columns may have gaps in `fit` but not in `predict`."""
        return []

    def _scorable(self, frame: pd.DataFrame, labels: list[Column]) -> Array:
        """Which rows can be predicted by a fit to a table with these `labels`. The others are never scored."""
        if not (arguments := self._may_have_gaps()):
            return np.ones(len(frame), dtype=bool)
        fitted = pd.DataFrame(columns=labels)
        named = (label for each in arguments for label in labels_named(fitted, each))
        return frame[[label for label in named if label in frame.columns]].notna().all(axis=1).to_numpy()

    def _scored_rows(self, X: Table, y: Table) -> tuple[pd.DataFrame, Array, Array]:
        """The rows that a score is of, their `y`, and which they are."""
        frame = self._frame(X)
        observed = series_numbers(as_target(y, X, frame), "y", not self._allows_missing_y)
        is_scored = ~np.isnan(observed) & self._scorable(frame, self._table.labels)
        if not is_scored.any():
            raise DataError(
                f"There is nothing to score: y, or a value that predict needs, is missing in {name_rows(frame.index)}. "
                "Use genuine_cv or compare, which pass over such rows, or make the folds larger."
            )
        return frame[is_scored], observed[is_scored], is_scored

    @keeps_warnings
    def _fit_table(self, X: Table, y: Table) -> Self:
        """The body of each family's `fit`."""
        self._read_table(X, y)
        self._learn(self._data, self._table.index, self._table.timeline)
        self._publish()
        return self

    def _read_for_folds(self, frame: pd.DataFrame, y: pd.Series) -> list[Factor] | None:
        """Read the whole table once, for all the folds. Returns `_fold_factors`."""
        self._read_table(frame, y)
        return self._fold_factors()

    def _read_table(self, X: Table, y: Table) -> None:
        frame, target = self._start_fit(X, y)
        unscaled = "year", *self._unscaled_arguments
        try:
            self._read(frame, target)
        except DataError as error:
            blame_scaler(error, frame, {name: labels_named(frame, self._columns_given(name)) for name in unscaled})
            raise
        self._table.timeline.warn_of_years(self._table.index)  # after `_read`, which may refuse them
        warn_if_scaled(frame, {role: labels for role, labels in self._roles().items() if role in unscaled})

    def _columns_given(self, name: str) -> Any:
        """The column or columns that an argument names, before any check."""
        return getattr(self, name, None)

    def _run_fold(self, train: Array, test: Array) -> tuple[Array, Array]:
        """Predictions and log densities of the `test` rows that were read, from a fit to the `train` rows alone."""
        fold = object.__new__(type(self))
        fold.__dict__.update(vars(self))
        if "random_state" in vars(self):  # every fold starts from the same state of a generator, as a clone would
            fold.__dict__["random_state"] = copy.deepcopy(vars(self)["random_state"])
        index = self._table.index
        fold._learn(self._data.take(train), LabelsOf(index, train), self._table.timeline.take(train))
        return fold._score_rows(self._data.take(test), LabelsOf(index, test))

    def _read(self, frame: pd.DataFrame, y: Array) -> None:
        """Set `_spec` from the arguments, and `_data` from the table. No row may learn from another here."""
        raise NotImplementedError

    def _learn(self, data: Any, labels: pd.Index, timeline: Timeline) -> None:
        """Fit some rows: set `_data` and `_fit`, and warn of what is wrong. `labels` name the rows in messages."""
        raise NotImplementedError

    def _publish(self) -> None:
        """Set the fitted attributes that `_learn` has not. A fold skips this. `params_` marks a fit as finished."""

    def _fold_factors(self) -> list[Factor] | None:
        """The factors whose levels `_read` found; or None if each fold must read its own rows.

        A fold whose training rows lack one of those levels reads for itself too.
        """
        return None

    def _score_rows(self, held_out: Any, labels: pd.Index) -> tuple[Array, Array]:
        """The predictions and log densities of some rows of the data, which `_learn` was not given."""
        raise NotImplementedError

    def _with_named_levels(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The year and the series may be levels of the index, which are then added as columns."""
        for name in ("year", self._series_argument):
            frame = with_index_column(frame, getattr(self, name, None))
        return frame

    def _naming(self, frame: pd.DataFrame) -> Naming:
        """What the arguments say of a table's columns. One that names no column is left for `_read` to refuse."""
        year, series = (getattr(self, name, None) for name in ("year", self._series_argument))
        groups = {label for name in self._group_arguments for label in labels_named(frame, getattr(self, name))}
        terms = {label for name in self._term_arguments for label in labels_named(frame, getattr(self, name))}
        written = (each for name in self._term_arguments for each in listed(getattr(self, name)))
        levels = set(labels_named(frame, [column for each in written for column in levels_in(each)]))
        if self._takes_the_rest:
            terms.update(label for label in frame.columns if label not in groups)
        kinds = zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True)
        amounts = {label for label, kind in kinds if label in terms and label not in levels and kind.kind in "biuf"}
        return Naming(year, series, amounts, groups | (terms - amounts), self._series_argument)

    @property
    def _takes_the_rest(self) -> bool:
        """Whether every column that no argument names gets a term."""
        return False

    def _find_cohorts(self) -> str | None:
        """Whether the cohorts are "linked" or "separate", which takes too long to decide in every fit and fold."""
        return None

    @property
    def _has_settled_years(self) -> bool:
        """Whether the years order the rows unambiguously, so that a fold's rows can keep those of the whole table."""
        return self._table.timeline.is_ordered and self._table.timeline.year_source != GUESSED

    @property
    def _followed_years(self) -> Array | None:
        """The years by which the fit linked one row to another, if it did."""
        return None

    @property
    def _follows_series(self) -> bool:
        """Whether the fit linked rows only within each of the timeline's series."""
        return False

    def _time_in_words(self) -> str:
        timeline = self._table.timeline
        followed = self._followed_years
        if followed is not None and (timeline.years is None or not np.array_equal(followed, timeline.years)):
            return f"{timeline.in_words() or 'No years were found.'} The rows are taken as successive."
        is_joined = followed is not None and timeline.series_labels and not self._follows_series
        return timeline.in_words() + (" The model takes them as one series." if is_joined else "")

    def _labelled(self, columns: dict[Column, Any], y: Array) -> tuple[pd.DataFrame, pd.Series]:
        """Copies of training columns and of `y`, with the training rows' labels."""
        X = pd.DataFrame(columns, index=self._table.index.copy(), copy=True)
        return X, pd.Series(y, index=X.index, name=self._table.target_name, copy=True)

    def _upgraded(self, attributes: Attributes, number: int) -> Attributes:
        attributes = super()._upgraded(attributes, number)
        if number < 4 and "warnings_" in attributes:  # these formats held each as "<class>: <text>" alone
            attributes["_warnings"] = [KeptWarning(*each.split(": ", 1)) for each in attributes["warnings_"]]
        if number < 4 and "_table" in attributes and (year := attributes.get("year")) is not None:
            table = attributes["_table"]  # these formats did not record that the years had been named
            timeline = replace(table.timeline, year_label=label_of(year, table.labels), year_source=NAMED)
            attributes["_table"] = replace(table, timeline=timeline)
        return attributes

    def _from_format_1(self, attributes: Attributes) -> Attributes:
        arguments = inspect.signature(type(self)).parameters.values()
        defaults = {each.name: each.default for each in arguments if each.default is not each.empty}
        kept = {name: value for name, value in attributes.items() if name not in _PRIVATE_IN_FORMAT_1}
        if "params_" in attributes:
            kept["_table"] = TableShape(
                attributes["_labels"],
                attributes["_index"],
                attributes["_target_name"],
                Timeline(len(attributes["_index"])),
            )
            kept |= self._fit_from_format_1(attributes)
        return defaults | kept

    def _fit_from_format_1(self, old: Attributes) -> Attributes:
        """The family's own fitted attributes, from those of 0.1.0."""
        raise NotImplementedError

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)

    def _frame(self, X: Table) -> pd.DataFrame:
        """Read new data. Columns are matched by label where both tables have labels, else by position."""
        self._check_fitted()
        if isinstance(X, pd.Series) and X.index.dtype.kind == "O" and X.index.isin(self._table.labels).any():
            return X.to_frame().T.infer_objects()  # one row of a table
        frame = as_frame(X)
        if hasattr(X, "columns"):
            fitted_on_array = self._table.labels == list(range(len(self._table.labels)))
            if not fitted_on_array or frame.columns.dtype.kind in "iu":
                return self._with_named_levels(frame)
        elif getattr(X, "name", None) in self._table.labels:
            return frame
        if frame.shape[1] != self.n_features_in_:
            raise DataError(
                f"X has {frame.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Without labels, columns are matched by position. For one "
                "row, pass X.iloc[[row]]."
            )
        return frame.set_axis(self._table.labels, axis=1)

    def _roles(self) -> dict[str, list[Column]]:
        """The columns that each argument found."""
        raise NotImplementedError

    def _facts(self) -> str:
        """A line about the fit, shown above the summary."""
        return ""

    def _display(self) -> tuple[str, pd.DataFrame]:
        return self.describe(), self.summary()

    def __sklearn_is_fitted__(self) -> bool:
        return "params_" in vars(self)

    def __str__(self) -> str:
        return as_text(*self._display()) if self.__sklearn_is_fitted__() else repr(self)

    def _repr_html_(self) -> str:
        if self.__sklearn_is_fitted__():
            return as_html(*self._display())
        return as_html(f"{self!r}\nNot fitted.", pd.DataFrame())

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        return {"text/plain": str(self), "text/html": self._repr_html_()}


def naming_of(model: Any, frame: pd.DataFrame) -> Naming:
    """What any regressor's arguments say of a table's columns."""
    return model._naming(frame) if isinstance(model, Estimator) else Naming()  # noqa: SLF001


def kept_warnings(model: Estimator) -> list[KeptWarning] | None:
    """What a fit warned of; None if it was stored before fits kept that."""
    return model._warnings  # noqa: SLF001


def fitted_quantity(model: Estimator) -> str:
    """What the `fitted` column of a model's `residual_table` is of."""
    return model._fitted_quantity  # noqa: SLF001


def scales_of(model: Any) -> Scales:
    """What any fitted regressor's scores measure."""
    return model._scales if isinstance(model, Estimator) else Scales()  # noqa: SLF001


def scored_rows(model: Any, X: Table, y: Table) -> tuple[Table, Table]:
    """The rows and the `y` that any fitted regressor's score is of."""
    return model._scored_rows(X, y)[:2] if isinstance(model, Estimator) else (X, y)  # noqa: SLF001


def start_error(model: Any, frame: pd.DataFrame) -> Array:
    """The observation error that any fitted regressor allows for in each row's starting abundance."""
    return model._start_error(frame) if isinstance(model, Estimator) else np.zeros(len(frame))  # noqa: SLF001


def as_if_exact(model: Any) -> Any:
    """Any fitted regressor, with no observation error in the starting abundance."""
    return model._as_if_exact() if isinstance(model, Estimator) else model  # noqa: SLF001
