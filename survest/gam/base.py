"""What the three GAM estimators share."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from survest._core.arguments import check_choice, check_level, check_number, make_rng
from survest._core.covariates import is_factor, learnable, make_factor
from survest._core.estimator import Estimator, information_criteria
from survest._core.projection import Projection, check_paths, make_projection
from survest._core.residuals import autocorrelation_frame, residual_frame
from survest._core.roles import Role, warn_if_far, warn_of_defaults, warn_of_swept_up
from survest._core.storage import Attributes
from survest._core.tables import check_distinct_roles, find_columns
from survest._core.types import Array, Column, Columns, Seed, Table
from survest._core.values import numbers, warn_if_categorical
from survest.gam import doubts, dynamics, effects, predictive, report, upgrade
from survest.gam.bases import BASES
from survest.gam.fitting import fit_gam
from survest.gam.specification import LineSearch, Specification, basis_sizes, is_keyword, read_data

MAX_ROWS = 200_000


class Roles(NamedTuple):
    """The labels of the columns that have each job."""

    density: list[Column]
    smooth: list[Column]
    linear: list[Column]
    interactions: list[Column]
    threshold: list[Column]


class BaseGAM(Estimator):
    """Penalised regression of log survival on smooths of density and the environment."""

    _max_rows = MAX_ROWS

    def __init__(
        self,
        *,
        density: Columns = 0,
        smooth: Columns = "rest",
        linear: Columns = (),
        k: Any = 4,
        basis: str = "tp",
        criterion: str = "gcv",
        gamma: float = 1.0,
    ) -> None:
        self.density = density
        self.smooth = smooth
        self.linear = linear
        self.k = k
        self.basis = basis
        self.criterion = criterion
        self.gamma = gamma

    @property
    def predicts_log_survival(self) -> bool:
        """True: a GAM can be a stage of a `StageChain`."""
        return True

    def fit(self, X: Table, y: Table) -> Self:
        """Fit to covariates `X`, of shape (n_rows, n_columns), and log survival `y`."""
        frame, target = self._start_fit(X, y)
        self._spec = self._specify(frame)
        self._data = read_data(self._spec, frame, target)
        self._doubt_roles(frame, target)
        self._fit = fit_gam(self._spec, self._data)
        self._publish()
        doubts.warn_if_autocorrelated(self.residuals_, self._table.years)
        return self

    def predict_se(self, X: Table) -> Array:
        """The standard error of `predict`, as mgcv's ``se.fit``, of shape (n_rows,).

        It takes the smoothing and the line as known, and each curve as its basis. `predict_interval` does not.
        """
        values = self._values(self._frame(X))
        blocks = self._fit.as_known().components(values, with_noise=False)
        return np.concatenate([predictive.standard_error(parts) for _, parts in blocks])

    def predict_surface(self, columns: Sequence[Column] | None = None) -> pd.Series:
        """Predictions on a 100 x 100 grid over two columns' training ranges, with the others at their medians.

        By default the columns are the density and the last covariate of the threshold, or else of the model.
        The Series is indexed by their values.
        """
        self._check_fitted()
        grid, values = effects.surface_grid(self._spec, self._data, self._fit, columns)
        return pd.Series(self._fit.mean(values), index=grid, name=self._table.target_name)

    def partial_effects(self, X: Table, regime: int | None = None) -> pd.DataFrame:
        """Each term's share of the prediction, centred over the training rows.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
        regime : {0, 1}, optional
            For a `ThresholdGAM`, use this regime's curve for every row instead of the row's own.

        Returns
        -------
        DataFrame
            A "baseline" column and one for each term. Rows sum to the prediction (of the best line).
        """
        frame = self._frame(X)
        if regime not in (None, *range(self._spec.n_regimes)):
            raise ValueError(f"regime must be None or one of {list(range(self._spec.n_regimes))}; got {regime!r}.")
        values = self._values(frame)
        regimes = self._fit.line.regime(values) if regime is None else np.full(len(values), regime, dtype=int)
        return pd.DataFrame(self._fit.effects(values, regimes), index=frame.index, columns=["baseline", *self.terms_])

    def effect_curve(self, column: Column = None, level: float = 0.95) -> pd.DataFrame:
        """The effect of one column, by default the density, at 100 values over each regime's own rows.

        It is indexed by those values, and has `regime`, `effect`, `lower` and `upper`. A density's effect
        includes the intercept, and any interactions with their covariates at their medians. A threshold model's is
        that of its best line. A factor has a row for each level.
        """
        self._check_fitted()
        return effects.Effect(self._spec, self._data, self._fit, column).curve(check_level(level))

    def partial_residuals(self, column: Column = None) -> pd.DataFrame:
        """Each training row's `regime`, `value` of the column, and `partial_residual` around `effect_curve`."""
        self._check_fitted()
        return effects.Effect(self._spec, self._data, self._fit, column).partial_residuals(self._table.index)

    def training_data(self) -> tuple[pd.DataFrame, pd.Series]:
        """The columns of `X` that the model was offered, and `y`."""
        self._check_fitted()
        columns: dict[Column, Any] = dict(zip(self._spec.labels, self._data.values.T, strict=True))
        for factor in self._spec.factors:
            columns[factor.label] = pd.Categorical.from_codes(columns[factor.label].astype(int), factor.levels)
        return self._labelled(columns, self._data.y)

    def residual_table(self) -> pd.DataFrame:
        """Each training row's `fitted` value, `residual`, `standardised` residual and that one's `normal_quantile`."""
        self._check_fitted()
        standardised = self.residuals_ / np.sqrt(self.scale_)
        return residual_frame(
            self._data.y - self.residuals_, self.residuals_, standardised, self._table.index, self._table.years
        )

    def residual_autocorrelation(self) -> pd.DataFrame:
        """By lag in rows: the `autocorrelation`, its 95% `limit` under independence, and Ljung and Box's `pvalue`."""
        return autocorrelation_frame(self.residual_table())

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Parametric terms with intervals, and each smooth's `edf` and approximate `p_value`.

        All of it is conditional on the terms, the smoothing and the line that were chosen.
        """
        self._check_fitted()
        return report.summary_table(self._fit.terms, self._fit.places, self._fit.solution, check_level(level))

    def simulate(
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        start: float | None = None,
    ) -> Projection:
        """Step log abundance forward by predicted log survival plus a resampled residual.

        Parameters
        ----------
        X : table of shape (n_steps, n_columns)
            Successive steps. The (first) density column is read in the first row only.
        n_paths : int, default=1000
        random_state : int, Generator or RandomState, optional
        parameter_uncertainty : bool, default=True
            Draw each path's line, coefficients and residual variance. Otherwise use the
            estimates, and the residuals as they are.
        start : float, optional
            The starting log abundance, in place of the first row's. With no density it defaults to 0.

        Returns
        -------
        Projection
            Log abundance after each row's step.
        """
        frame = self._frame(X)
        rng = make_rng(random_state)
        n_paths = check_paths(n_paths, len(frame) + len(self._fit.solution.coef))
        abundance = self._spec.density[0] if self._spec.density else None
        drivers = self._values(frame, without=abundance)
        if start is None:
            start = 0.0 if abundance is None else numbers(frame.iloc[:1], self._spec.labels[abundance])[0]
        start = check_number("start", start)
        drawn = dynamics.draw_paths(self._fit, self.residuals_, (n_paths, len(frame)), parameter_uncertainty, rng)
        paths = dynamics.project(self._fit, abundance, drivers, start, drawn)
        return make_projection(paths, frame.index, "log abundance", years=self._years_of(frame))

    def _specify(self, frame: pd.DataFrame) -> Specification:
        roles = self._find_roles(frame)
        labels = list(dict.fromkeys(itertools.chain.from_iterable(roles)))
        amounts = roles.interactions + roles.threshold
        factors = [
            make_factor(frame, label) for label in roles.linear if is_factor(frame[label]) and label not in amounts
        ]
        warn_if_categorical(frame, roles.density + roles.smooth + roles.interactions, "a smooth")

        def places(named: list[Column]) -> list[int]:
            return [labels.index(label) for label in named]

        return Specification(
            labels=labels,
            target_name=self._table.target_name,
            density=places(roles.density),
            smooth=places(roles.smooth),
            linear=places(roles.linear),
            interactions=places(roles.interactions),
            sizes=basis_sizes(self.k, frame, labels),
            basis=check_choice("basis", self.basis, BASES),
            criterion=check_choice("criterion", self.criterion, ("gcv", "reml")),
            gamma=check_number("gamma", self.gamma, 1),
            selects_smooths=is_keyword(self.smooth, "auto"),
            interaction_form=self._interaction_form(),
            search=self._line_search(places(roles.threshold), len(frame)),
            factors=factors,
        )

    def _find_roles(self, frame: pd.DataFrame) -> Roles:
        density = find_columns(frame, self.density, "density")
        linear = find_columns(frame, self.linear, "linear")
        if is_keyword(self.smooth, "rest", "auto"):
            rest = [label for label in self._table.labels if label not in density + linear]
            smooth = [label for label in rest if not isinstance(frame[label].dtype, pd.CategoricalDtype)]
            linear += [label for label in rest if label not in smooth]
        else:
            smooth = find_columns(frame, self.smooth, "smooth")
        check_distinct_roles(density=density, smooth=smooth, linear=linear)
        return Roles(density, learnable(frame, smooth), learnable(frame, linear), interactions=[], threshold=[])

    def _positional_roles(self) -> list[Role]:
        return [
            Role(
                "density",
                self.density,
                0,
                self._roles()["density"],
                r"^x$|abund|dens|spawn|ssb|biomass|stock_?size|egg|larv",
            )
        ]

    def _doubt_roles(self, frame: pd.DataFrame, y: Array) -> None:
        roles = self._roles()
        warn_of_defaults(frame, self._positional_roles(), self._spec.labels)
        if is_keyword(self.smooth, "rest", "auto"):
            swept = [label for label in roles["smooth"] if label not in roles["threshold"]]
            warn_of_swept_up(frame, swept, y, self._spec.labels)

    def _roles(self) -> dict[str, list[Column]]:
        spec = self._spec
        threshold = [] if spec.search is None else spec.search.columns
        roles = Roles._fields, (spec.density, spec.smooth, spec.linear, spec.interactions, threshold)
        return {role: [spec.labels[j] for j in columns] for role, columns in zip(*roles, strict=True)}

    def _interaction_form(self) -> str:
        return "smooth"

    def _line_search(self, columns: list[int], n_rows: int) -> LineSearch | None:
        return None

    def _publish(self) -> None:
        fit = self._fit
        n_rows = len(self._data.y)
        df = fit.solution.df
        self.terms_ = [term.label for term in fit.terms]
        self.residuals_ = self._data.y - fit.mean(self._data.values)
        self.scale_ = float(fit.solution.scale)
        self.edf_ = float(n_rows - df)
        self.gcv_ = float(n_rows * self.scale_ * df / (n_rows - self._spec.gamma * self.edf_) ** 2)
        self.loglik_ = float(-n_rows / 2 * (np.log(2 * np.pi * self.scale_ * df / n_rows) + 1))
        is_searched = self._spec.search is not None and self._spec.search.fixed_line is None
        n_parameters = self.edf_ + 1 + is_searched * len(fit.line.columns)
        self.aic_, self.aicc_ = information_criteria(self.loglik_, n_parameters, n_rows)
        names, contrasts = report.parametric_contrasts(fit.terms, fit.places)
        self.params_ = pd.Series(contrasts @ fit.solution.coef, index=names)

    def _fit_from_format_1(self, old: Attributes) -> Attributes:
        return upgrade.from_format_1(old)

    def _facts(self) -> str:
        return f"GCV {self.gcv_:.5g}, edf {self.edf_:.2f}, residual variance {self.scale_:.4g}."

    def _values(self, frame: pd.DataFrame, without: int | None = None) -> Array:
        """The model's columns. Those of terms that selection dropped are not read, and nor is `without`."""
        used = [j for j in self._fit.used if j != without]
        values = self._spec.read(frame, used)
        amounts = [j for j in used if self._spec.factor(j) is None]
        warn_if_far(
            values[:, amounts], self._data.values[:, amounts], [self._spec.labels[j] for j in amounts], frame.index
        )
        return values

    def _predict(self, frame: pd.DataFrame) -> Array:
        predictions = self._fit.mean(self._values(frame))
        doubts.warn_if_absurd(predictions, self._data.y, frame.index)
        return predictions

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        blocks = self._fit.components(self._values(frame), with_noise)
        return np.concatenate([predictive.interval(parts, tail) for _, parts in blocks])

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        blocks = self._fit.components(self._values(frame), with_noise=True)
        return np.concatenate([predictive.log_density(parts, y[rows]) for rows, parts in blocks])

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        blocks = self._fit.components(self._values(frame), with_noise=True)
        return np.concatenate([predictive.sample(parts, n_samples, rng) for _, parts in blocks])
