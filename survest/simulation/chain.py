"""Chaining fitted stages into a life history."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.base import clone

from survest._core.blocks import row_blocks
from survest._core.crossval import final_estimator, held_out_log_density
from survest._core.estimator import Estimator, as_if_exact, keeps_warnings, naming_of, start_error
from survest._core.inputs.arguments import make_rng
from survest._core.inputs.frames import find_columns, labels_named
from survest._core.inputs.role_checks import refuse_response
from survest._core.inputs.transformed import warn_if_scaled
from survest._core.inputs.values import canonical_order, check_enough_rows, numbers, warn_if_not_log
from survest._core.notices import attributed_to, collecting, warn
from survest._core.parallel import watched
from survest._core.projection import check_paths, check_row_values, make_projection
from survest._core.saving.storage import Attributes, record
from survest._core.stats.calibration import LEAST_REAL_SHARE
from survest._core.stats.residuals import residual_frame, simulated_residuals
from survest._core.time.finding import Naming
from survest._core.time.new_rows import years_of
from survest._core.types import Array, Column, Columns, Seed, Table
from survest.exceptions import ReliabilityWarning
from survest.simulation.chain_projection import ChainProjection as ChainProjection

# Format 1 names ChainProjection in this module, so it must stay importable from here.
MAX_ROWS = 200_000
_REFITS = 100
_PREDICTIVE_PATHS = 4000

# From a stage's number and its table, repeated for some paths, to their log survivals.
Step = Callable[[int, pd.DataFrame], Array]


@record("chain.stage")
class _Stage:
    """What a stage was fitted to, for refits."""

    table: pd.DataFrame
    fitted: Array
    order: Array  # of its rows, which their values alone decide
    # The share of its residuals' SD that is passed on, and likewise of its own predictive SD. The rest is observation
    # error.
    real: float = 1.0
    real_of_own: float = 1.0


@record("chain.fit")
class _Fit:
    abundances: list[Column]
    stages: list[_Stage]
    table: pd.DataFrame | None = None  # what prediction reads of the training rows. Formats 1 to 3 did not keep it


class StageChain(Estimator):
    """Stages of survival in a row, each starting from what the one before leaves (Ciannelli et al., Figure 5).

    A row is a year-class, and `y` its log abundance after the last stage. Each stage is fitted on the rows
    that have both its ends. Prediction reads only the first abundance and the covariates. Where a later stage has a
    `density_sd`, its true abundance is what is passed on, without that observation error.

    Parameters
    ----------
    stages : list of (name, estimator)
        Any regressors of log survival. Each sees `X` without the other stages' abundances, so name its
        columns by label. Their parameters are nested as ``<name>__<parameter>``.
    abundances : list of columns
        The log abundance at the start of each stage. It may be missing in any row, as may `y`.

    Attributes
    ----------
    estimators_ : dict of name to fitted estimator
    residuals_ : dict of name to ndarray
    params_ : Series
        Each stage's parameters as ``<name>__<parameter>``, with its `residual_sd`.

    Notes
    -----
    The stages' errors are taken as independent. Observation error in a middle stage makes them negatively correlated,
    and the paths too wide. A stage's `density_sd` corrects that, if the stage is the GAM itself and not a pipeline
    around it. Paths come from each stage's own `predict`, so that any regressor can be a stage.

    References
    ----------
    Ciannelli, Chan, Bailey and Stenseth (2004). Nonadditive effects of the environment on the survival of a large
    marine fish population. Ecology.

    Examples
    --------
    >>> import numpy as np
    >>> from survest import AdditiveGAM
    >>> from survest.datasets import make_threshold_survival
    >>> X, y = make_threshold_survival(random_state=0)
    >>> X["log_larvae"] = X["log_abundance"] + y
    >>> stages = [("egg", AdditiveGAM(density="log_abundance")), ("larva", AdditiveGAM(density="log_larvae"))]
    >>> chain = StageChain(stages=stages, abundances=["log_abundance", "log_larvae"])
    >>> list(chain.fit(X, 0.7 * X["log_larvae"] + np.sin(X.index)).simulate(X, 10, random_state=0).stages)
    ['egg', 'larva']
    """

    _max_rows = MAX_ROWS

    def __init__(self, *, stages: Sequence[tuple[str, Any]], abundances: Columns) -> None:
        self.stages = stages
        self.abundances = abundances

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The estimator's parameters.

        Parameters
        ----------
        deep : bool, default=True
            Also give each stage by its name, and that stage's own parameters.

        Returns
        -------
        dict
            The parameters, by name.
        """
        found = super().get_params(deep=False)
        for name, estimator in self._pairs() if deep else ():
            found[name] = estimator
            found |= {f"{name}__{key}": value for key, value in estimator.get_params().items()}
        return found

    def set_params(self, **params: Any) -> Self:
        """Set the estimator's parameters.

        Parameters
        ----------
        **params
            New values, by name. A stage's name replaces that stage, and ``<name>__<parameter>`` sets its parameter.

        Returns
        -------
        self
            The estimator.
        """
        self.stages = params.pop("stages", self.stages)
        if any(name in params for name, _ in self._pairs()):
            self.stages = [(name, params.pop(name, estimator)) for name, estimator in self.stages]
        return super().set_params(**params)

    @keeps_warnings
    def fit(self, X: Table, y: Table) -> Self:
        """Fit each stage to the change in log abundance across it.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A row for each year-class: its log abundance at the start of each stage, and the covariates.
        y : array-like of shape (n_rows,)
            Its log abundance after the last stage.

        Returns
        -------
        self
            The fitted estimator.
        """
        frame, last = self._start_fit(X, y)
        self._check_stages()
        abundances = find_columns(frame, self.abundances, "abundances")
        if len(abundances) != len(self.stages):
            raise ValueError(f"abundances must name one column for each of the {len(self.stages)} stages.")
        ends = [*(numbers(frame, label, required=False) for label in abundances), last]
        for label, values in zip([*abundances, self._table.target_name], ends, strict=True):
            warn_if_not_log(values, label, "log abundance")
        warn_if_scaled(frame, {"abundances": abundances})
        refuse_response(dict(zip(abundances, ends, strict=False)), last)
        params: dict[str, float] = {}
        self.estimators_ = {}
        self.residuals_ = {}
        self._fit = _Fit(abundances, [], frame.drop(columns=abundances[1:]).copy())
        for k, (name, estimator) in enumerate(self.stages):
            survival = ends[k + 1] - ends[k]
            rows = np.flatnonzero(~np.isnan(survival))
            check_enough_rows(len(rows), 3, f"Only so many have both ends of stage {name!r}.")
            table = self._seen_by(frame, k).take(rows)
            with attributed_to(f"Stage {name!r}"):
                model = self.estimators_[name] = clone(estimator).fit(table, survival[rows])
            fitted = np.ravel(model.predict(table))
            residuals = self.residuals_[name] = survival[rows] - fitted
            order = canonical_order(ends[k][rows], survival[rows])
            self._fit.stages.append(_Stage(table, fitted, order))
            own = {**getattr(model, "params_", {}), "residual_sd": np.sqrt(np.mean(residuals**2))}
            params |= {f"{name}__{key}": value for key, value in own.items()}
        self._fit.stages[:] = [self._without_counting(k) for k in range(len(self.stages))]
        self.params_ = pd.Series(params)
        return self

    def predict(self, X: Table) -> Array:
        """Push each row's first abundance through each stage's prediction in turn, without process error.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_rows,)
            Log abundance after the last stage.
        """
        return super().predict(X)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates of every stage.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            Each stage's own summary, if it has one, and its `residual_sd`, indexed by stage and term.
        """
        self._check_fitted()
        parts = {}
        for name, model in self.estimators_.items():
            spread = pd.DataFrame({"estimate": self.params_[f"{name}__residual_sd"]}, index=["residual_sd"])
            parts[name] = pd.concat([model.summary(level), spread]) if isinstance(model, Estimator) else spread
        return pd.concat(parts, names=["stage", "term"])

    def residual_table(self) -> pd.DataFrame:
        """The training rows' residuals, from the prediction through the whole chain. Each stage has its own too.

        The standardised ones are quantile residuals, from 4,000 paths of each row with a fixed seed, so none passes
        ±3.7. A row that lacks `y` or its first abundance has NaN.

        Returns
        -------
        DataFrame
            Each row's `fitted` value, `residual`, `standardised` residual and that one's `normal_quantile`; and its
            `year`, if the table has years.
        """
        self._check_fitted()
        frame, y = self._fit.table, self._table.target
        if frame is None or y is None:
            raise ValueError(
                "This chain was stored before fits kept the rows for its residuals. Fit it again to see them."
            )
        fitted, standardised = np.full((2, len(y)), np.nan)
        rows = np.flatnonzero(self._scorable(frame, self._table.labels) & ~np.isnan(y))
        if len(rows):
            fitted[rows] = self._predict(frame.take(rows))
            draws = (paths[-1] for _, paths in self._each_row(frame.take(rows), True))
            standardised[rows] = simulated_residuals(draws, y[rows], canonical_order(y[rows], fitted[rows]))
        return residual_frame(fitted, y - fitted, standardised, self._table.index, self._table.years)

    def simulate(
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        start: Any = None,
    ) -> ChainProjection:
        """Push each row's first abundance through the stages, adding a resampled residual in each.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            Year-classes. They do not affect each other.
        n_paths : int, default=1000
            The number of simulated paths.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.
        parameter_uncertainty : bool, default=True
            Share the paths among up to 100 refits of each stage to resampled residuals.
        start : float or array-like of shape (n_rows,), optional
            The log abundance before the first stage, in place of that in `X`.

        Returns
        -------
        ChainProjection
            The log abundance after the last stage, with each stage's in `stages`.
        """
        frame = self._frame(X)
        if start is not None:
            frame = frame.copy()
            frame[self._fit.abundances[0]] = check_row_values("start", start, X, frame)
        rng = make_rng(random_state)
        n_paths = check_paths(n_paths, len(frame) * len(self.estimators_))
        self._predict(frame)  # warnings are raised once for each row, not for each of its copies
        paths = np.empty((len(self.estimators_), n_paths, len(frame)))
        groups = np.array_split(np.arange(n_paths), min(n_paths, _REFITS) if parameter_uncertainty else 1)
        for group in watched(groups, "Refits"):
            pairs = [self._stage(k, rng if parameter_uncertainty else None) for k in range(len(paths))]

            def step(k: int, table: pd.DataFrame, pairs: list[tuple[Any, Array]] = pairs) -> Array:
                return np.ravel(pairs[k][0].predict(table)) + rng.choice(pairs[k][1], len(table))

            with collecting():
                paths[:, group] = self._push(frame, len(group), step)
        years = years_of(self._table.timeline, frame, is_optional=True)
        stages = {
            name: make_projection(own, frame.index, "log abundance", years=years)
            for name, own in zip(self.estimators_, paths, strict=True)
        }
        return ChainProjection(paths[-1], frame.index, "log abundance", None, years, stages, self._fit.abundances[1:])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags

    @property
    def _allows_missing_y(self) -> bool:
        return True

    def _may_have_gaps(self) -> list[Any]:
        return [self.abundances if np.ndim(self.abundances) == 0 else list(self.abundances)[:1]]  # type: ignore[arg-type]

    def _naming(self, frame: pd.DataFrame) -> Naming:
        """The columns that the stages name. Only labels count, since a stage sees fewer columns than the chain."""
        namings = [naming_of(final_estimator(stage), frame).by_label() for _, stage in self._pairs()]
        naming = Naming.shared(namings or [Naming()])
        return naming._replace(amounts={*naming.amounts, *labels_named(frame, self.abundances)})

    def _read_for_folds(self, frame: pd.DataFrame, y: pd.Series) -> None:
        """A stage may be any regressor, so each fold fits a clone of the chain."""

    def _fit_from_format_1(self, old: Attributes) -> Attributes:
        return {"_fit": _Fit(old["_abundances"], [_Stage(**stage) for stage in old["_training"]])}

    def _roles(self) -> dict[str, list[Column]]:
        return {"abundances": self._fit.abundances}

    def _pairs(self) -> list[tuple[str, Any]]:
        """The stages, or none while they are malformed: scikit-learn lets anything be set until `fit`."""
        try:
            return [(name, estimator) for name, estimator in self.stages if hasattr(estimator, "get_params")]
        except (TypeError, ValueError):
            return []

    def _check_stages(self) -> None:
        names = [name for name, _ in self._pairs()]
        if not names or len(names) != len(self.stages):
            raise ValueError("stages must be a list of (name, estimator), such as [('egg', AdditiveGAM())].")
        for name in names:
            if not isinstance(name, str) or "__" in name or name in ("stages", "abundances") or names.count(name) > 1:
                raise ValueError(
                    f"Stage names must be distinct text without '__', and not a parameter's; got {name!r}."
                )
        for name, estimator in self.stages:
            if isinstance(estimator, Estimator) and not estimator.predicts_log_survival:
                raise ValueError(f"Stage {name!r} must predict log survival, and {estimator!r} does not.")

    def _seen_by(self, frame: pd.DataFrame, k: int) -> pd.DataFrame:
        """What stage k sees, in the order of the columns in `fit`."""
        hidden = self._fit.abundances[:k] + self._fit.abundances[k + 1 :]
        # Another stage's column of observation errors is no covariate of this one.
        errors = [getattr(estimator, "density_sd", None) for _, estimator in self.stages]
        hidden += [label for label in errors if isinstance(label, str) and label != errors[k]]
        labels = [label for label in self._table.labels if label not in hidden]
        return frame.reindex(columns=[label for label in labels if label in frame or label == self._fit.abundances[k]])

    def _without_counting(self, k: int) -> _Stage:
        """Stage k's residuals hold the errors of the counts at its end and, unless it is the first, at its start."""
        models = list(self.estimators_.values())
        stage = self._fit.stages[k]
        at_end = 0.0
        if k + 1 < len(models):
            at_end = float(np.mean(start_error(models[k + 1], self._fit.stages[k + 1].table) ** 2))
        exact = as_if_exact(models[k]) if k else models[k]
        if not at_end and exact is models[k]:
            return stage
        total = own = float(np.var(list(self.residuals_.values())[k]))
        if exact is not models[k]:
            with collecting():
                widths = (np.ptp(each.predict_interval(stage.table), axis=1) for each in (exact, models[k]))
                own *= float(np.mean(next(widths) ** 2) / np.mean(next(widths) ** 2))
        if at_end > own:
            names = list(self.estimators_)
            warn(
                ReliabilityWarning,
                "counting_error_too_large",
                "The observation error at the start of stage {later!r}, {error:.2g}, is more than all the scatter that "
                "stage {earlier!r} has at its end, {scatter:.2g}. It may be too large, and then the chain's intervals "
                "are too narrow.",
                later=names[k + 1],
                error=np.sqrt(at_end),
                earlier=names[k],
                scatter=np.sqrt(own),
            )
        real = max(own - at_end, LEAST_REAL_SHARE * total)
        return replace(stage, real=np.sqrt(real / max(total, 1e-300)), real_of_own=np.sqrt(real / max(own, 1e-300)))

    def _stage(self, k: int, rng: np.random.Generator | None = None) -> tuple[Any, Array]:
        """A stage's estimator and centred residuals; with `rng`, those of a refit to resampled residuals."""
        name = list(self.estimators_)[k]
        training = self._fit.stages[k]
        model = self.estimators_[name]
        residuals = self.residuals_[name]
        order = training.order
        if rng is not None:
            errors = rng.choice(residuals[order] - residuals.mean(), len(order))[np.argsort(order)]
            with collecting():
                model = clone(model).fit(training.table, training.fitted + errors)
                refitted = np.ravel(model.predict(training.table))
            # The refit's misses of the real data are as large as new errors; its own residuals are smaller.
            residuals = training.fitted + residuals - refitted
        return as_if_exact(model) if k else model, (residuals[order] - residuals.mean()) * training.real

    def _push(self, frame: pd.DataFrame, n_paths: int, step: Step, n_stages: int | None = None) -> Array:
        """Log abundance after each stage, of shape (stages, paths, rows)."""
        start = numbers(frame, self._fit.abundances[0])
        out = np.empty((len(self.estimators_) if n_stages is None else n_stages, n_paths, len(frame)))
        for k in range(len(out)):
            table = self._seen_by(frame, k)
            for block in row_blocks(n_paths, len(frame) * (1 + table.shape[1])):
                before = out[k - 1, block] if k else np.broadcast_to(start, out[0, block].shape)
                out[k, block] = before + step(k, self._stacked(table, k, before)).reshape(before.shape)
        return out

    def _stacked(self, table: pd.DataFrame, k: int, abundance: Array) -> pd.DataFrame:
        """A copy of a stage's table for each row of `abundance`."""
        stacked = table.take(np.tile(np.arange(len(table)), len(abundance))).copy()
        stacked[self._fit.abundances[k]] = abundance.ravel()
        return stacked

    def _sampler(self, rng: np.random.Generator, with_noise: bool = True) -> Step:
        """Steps drawn from each stage's predictive distribution, or from its residuals if it has none."""

        def step(k: int, table: pd.DataFrame) -> Array:
            model, residuals = self._stage(k)
            if not isinstance(model, Estimator):
                errors = rng.choice(residuals, len(table))
                return np.ravel(model.predict(table)) + (errors if with_noise else errors / np.sqrt(len(residuals)))
            if with_noise:
                draws = model.sample_y(table, 1, rng)[:, 0]
                real = self._fit.stages[k].real_of_own
                return draws if real == 1 else draws * real + model.predict(table) * (1 - real)
            low, high = model.predict_interval(table, 0.95, "mean").T
            return rng.normal((low + high) / 2, (high - low) / (2 * special.ndtri(0.975)))

        return step

    def _predict(self, frame: pd.DataFrame) -> Array:
        models = [self._stage(k)[0] for k in range(len(self.estimators_))]
        return self._push(frame, 1, lambda k, table: np.ravel(models[k].predict(table)))[-1, 0]

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        self._predict(frame)  # bad input is reported once for each row, not for each of its copies
        with collecting():
            return self._push(frame, n_samples, self._sampler(rng))[-1].T

    def _each_row(self, frame: pd.DataFrame, with_noise: bool, n_stages: int | None = None) -> Any:
        """Each row and its paths. Their random numbers are fixed, so a result never depends on the other rows."""
        self._predict(frame)
        for i in watched(range(len(frame)), "Rows"):
            row = frame.iloc[[i]]
            step = self._sampler(np.random.default_rng(0), with_noise)
            with collecting():
                paths = self._push(row, _PREDICTIVE_PATHS, step, n_stages)
            yield row, paths

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        return np.array([np.quantile(paths[-1], [tail, 1 - tail]) for _, paths in self._each_row(frame, with_noise)])

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        last = len(self.estimators_) - 1
        out = []
        model, residuals = self._stage(last)
        for (row, paths), observed in zip(self._each_row(frame, True, last), y, strict=True):
            before = paths[-1] if last else numbers(row, self._fit.abundances[0])[None]
            table = self._stacked(self._seen_by(row, last), last, before)
            survival = observed - before.ravel()
            with collecting():
                own = held_out_log_density(model, table, survival)
            if own is None:
                spread = max(residuals.std(ddof=1), 1e-12)  # a stage may fit its few rows exactly
                own = stats.t.logpdf(survival, len(residuals) - 1, np.ravel(model.predict(table)), spread)
            out.append(special.logsumexp(own) - np.log(len(own)))
        return np.array(out)
