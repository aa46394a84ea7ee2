"""What a fitted GAM says of new rows, on the scale of `y`."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from survest._core.inputs.counting import read_count_error
from survest._core.inputs.role_checks import warn_if_far
from survest._core.types import Array
from survest.gam.fitting.estimates import Fit
from survest.gam.model.counting import Counting
from survest.gam.model.response.predictive import Components, Predictive
from survest.gam.model.specification import Data, Specification, rows_at_limit
from survest.gam.results import fit_warnings
from survest.gam.results.carried_errors import Carried, carry_errors


class NewRows(NamedTuple):
    """Rows to predict, checked."""

    values: Array
    offset: Array
    weights: Callable[[], Array]  # read only if they are needed
    labels: pd.Index
    years: Array | None = None  # these two are read only with `use_residuals`
    series: Array | None = None


def _warn_if_far(spec: Specification, data: Data, fit: Fit, values: Array, used: list[int], labels: pd.Index) -> None:
    amounts = [j for j in used if j not in spec.factors]
    warn_if_far(values[:, amounts], data.values[:, amounts], [spec.labels[j] for j in amounts], labels)
    fit_warnings.warn_if_off_the_map(spec, data, fit, values, labels)


def read_values(spec: Specification, data: Data, fit: Fit, frame: pd.DataFrame, without: int | None = None) -> Array:
    """The model's columns. Those of terms that selection dropped are not read, and nor is `without`."""
    used = [j for j in fit.used if j != without]
    values = spec.read(frame, used)
    _warn_if_far(spec, data, fit, values, used, frame.index)
    return values


def read_rows(spec: Specification, data: Data, fit: Fit, frame: pd.DataFrame) -> NewRows:
    """The rows of a table, checked for prediction."""
    if fit.counting is None:
        values = read_values(spec, data, fit, frame)
        return NewRows(values, spec.read_offset(frame), lambda: spec.read_new_weights(frame), frame.index)
    values = spec.read(frame, range(len(spec.labels)))  # every covariate helps to tell the true density
    rows = NewRows(values, spec.read_offset(frame), lambda: spec.read_new_weights(frame), frame.index)
    rows = _calibrated(spec, fit.counting, rows, read_count_error(frame, spec.density_sd))
    _warn_if_far(spec, data, fit, rows.values, fit.used, frame.index)
    return rows


def _calibrated(spec: Specification, counting: Counting, rows: NewRows, sds: Array) -> NewRows:
    """Counted rows, rewritten so that the curve at true densities gives their counted `y`."""
    true = counting.true_rows(spec, rows.values, sds)
    return rows._replace(
        values=true.values,
        offset=rows.offset - true.error,
        weights=lambda: counting.weights(rows.weights(), true.variance),
    )


def held_out_rows(spec: Specification, data: Data, fit: Fit, held_out: Data, labels: pd.Index) -> NewRows:
    """Rows that were read with the training `data`."""
    rows = NewRows(held_out.values, held_out.offset, lambda: held_out.weights, labels, held_out.years, held_out.series)
    if fit.counting is not None and held_out.density_sd is not None:
        rows = _calibrated(spec, fit.counting, rows, held_out.density_sd)
    _warn_if_far(spec, data, fit, rows.values, fit.used, labels)
    return rows


def mean_response(spec: Specification, fit: Fit, values: Array, offset: Array) -> Array:
    """The prediction for rows of the model's columns."""
    return fit.mean(values, lambda rows, eta: spec.family.link.mean(eta + offset[rows, None]))


class Forecast:
    """The predictions of one fit for some new rows."""

    def __init__(self, spec: Specification, data: Data, fit: Fit, rows: NewRows) -> None:
        self.spec = spec
        self.data = data
        self.fit = fit
        self.rows = rows
        self.values = rows.values
        self.offset = rows.offset
        self.family = fit.family(spec)
        self.carried: Carried | None = None
        if spec.uses_residuals and rows.years is not None and rows.series is not None:
            self.carried = carry_errors(data, fit, rows.values, rows.weights(), rows.years, rows.series)
            self.offset = rows.offset + self.carried.shift

    def _components(self, fit: Fit, noise: Array, is_scored: bool = False) -> Iterator[tuple[slice, Components]]:
        """Yield each block of rows, with the components of its linear predictor's distribution.

        A level with no finite effect has no finite variance either, and its draws would be of any size. So it is held
        at its limit, unless it `is_scored`: one catch there must not be called impossible.
        """
        factor = None if self.carried is None else self.carried.factor
        if not is_scored and (is_held := rows_at_limit(self.spec, self.data, self.values)).any():
            factor = np.where(is_held, 1e-20, 1.0)
        for rows, parts in fit.components(self.values, noise, self.family, factor):
            yield rows, parts._replace(means=parts.means + self.offset[rows, None])

    def _curves(self, fit: Fit) -> Iterator[Components]:
        return (parts for _, parts in self._components(fit, np.zeros(len(self.values))))

    def _observations(self, weights: Array, is_scored: bool = False) -> Iterator[tuple[slice, Predictive]]:
        noise = self.family.noise(weights) * (1.0 if self.carried is None else self.carried.left)
        for rows, parts in self._components(self.fit, noise, is_scored):
            yield rows, self.family.predictive(parts, weights[rows])

    def mean(self) -> Array:
        """Each row's prediction."""
        predictions = mean_response(self.spec, self.fit, self.values, self.offset)
        if self.spec.has_additive_errors or self.spec.offset is None:
            net = self.family.net_of_offset
            seen = net(self.data.y, self.data.offset)
            fit_warnings.warn_if_extrapolating(net(predictions, self.offset), seen, self.rows.labels)
        return predictions

    def standard_error(self) -> Array:
        """Each prediction's standard error by the delta method, as mgcv gives it."""
        link = self.family.link
        scaled = (
            each._replace(means=link.mean(each.means), sds=each.sds * link.mean_change(each.means))
            for each in self._curves(self.fit.as_known())
        )
        return np.concatenate([parts.standard_error() for parts in scaled])

    def interval(self, tail: float, with_noise: bool) -> Array:
        """Each row's interval: for a new observation `with_noise`, and otherwise for the curve."""
        if not with_noise:
            return self.family.link.mean(np.concatenate([parts.interval(tail) for parts in self._curves(self.fit)]))
        return np.concatenate([each.interval(tail) for _, each in self._observations(self.rows.weights())])

    def log_density(self, y: Array) -> Array:
        """The log predictive density of each row's `y`; for a count, its log probability."""
        weights = self.rows.weights()
        self.family.checked(y, weights, self.rows.labels, "y")
        return np.concatenate([each.log_density(y[rows]) for rows, each in self._observations(weights, True)])

    def sample(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Independent draws for each row."""
        return np.concatenate([each.sample(n_samples, rng) for _, each in self._observations(self.rows.weights())])
