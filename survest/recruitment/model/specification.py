"""What a curve is fitted from: its specification, its checked data, and those data scaled for the kernels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_choice, check_flag, check_limit, check_number
from survest._core.inputs.counting import CountError, check_count_error, read_count_error
from survest._core.inputs.covariates import Covariates, find_covariates
from survest._core.inputs.frames import check_distinct_roles, check_free_names, find_column, find_columns, find_optional
from survest._core.inputs.role_checks import Role, refuse_response, warn_of_defaults
from survest._core.inputs.transformed import (
    LARGEST_LIKELY_LOG,
    has_values_of_logs,
    is_named_as_log,
    log_remedy,
    warn_if_logged,
)
from survest._core.inputs.values import (
    canonical_order,
    check_enough_rows,
    numbers,
    refuse_no_log,
    warn_if_not_log,
)
from survest._core.saving.storage import record
from survest._core.stats.calibration import Calibration
from survest._core.time.arithmetic import year_step
from survest._core.time.timeline import NEEDS_YEARS, Timeline
from survest._core.types import Array, Column, Columns
from survest._core.words import argument
from survest.exceptions import DataError
from survest.recruitment.model.curves import CURVES, Curve, find_curve
from survest.recruitment.model.variances import CONSTANT, MECHANISTIC, VARIANCES, Variance, find_variance

MAX_ROWS = 20_000
MAX_COVARIATES = 50
_RESERVED_NAMES = ("alpha", "beta", "shape", "eta0", "eta1", "sigma_epsilon", "sigma_delta", "rho")
MAX_STEPS = 100_000
_IF_SURVIVAL = "If it is ln(recruits / spawners), pass target='log_survival'."


@record("recruitment.specification")
class Specification:
    """The estimator's arguments, checked, with their columns found."""

    spawners: Column
    covariates: Covariates
    year: Column
    curve_name: str
    shape: float | None  # None where it is estimated
    variance_name: str
    ar1: bool
    is_reml: bool
    is_log: bool  # y is ln(R/S)
    drifts: bool = False
    uses_residuals: bool = False
    spawners_sd: CountError = None
    recruits_sd: CountError = None

    @property
    def has_counting_error(self) -> bool:
        return self.spawners_sd is not None or self.recruits_sd is not None

    @property
    def is_ordered(self) -> bool:
        """Whether the model follows the rows through time."""
        return self.ar1 or self.drifts

    @property
    def curve(self) -> Curve:
        return CURVES[self.curve_name]

    @property
    def variance(self) -> Variance:
        return VARIANCES[self.variance_name]

    @property
    def covariate_names(self) -> list[str]:
        return self.covariates.names

    @property
    def n_curve(self) -> int:
        """How many of β and the shape are estimated."""
        return self.curve.has_beta + (self.shape is None)

    @property
    def n_parameters(self) -> int:
        """Every estimated parameter, the variance's included."""
        return 2 + self.n_curve + len(self.covariate_names) + (self.variance.code != CONSTANT) + self.is_ordered


@record("recruitment.data")
class Data:
    """Broods, in the table's order and units."""

    spawners: Array
    z: Array  # ln(R/S)
    covariates: Array  # (rows, covariates)
    years: Array | None  # always there for AR(1) errors or drift; otherwise they only inform warnings
    sds: Array | None = None  # (rows, 2): the errors in the logs of the spawners and of the recruits
    known: Array | None = None  # the variance that observation error adds to z, once the spawners have been calibrated

    def take(self, rows: Array) -> "Data":
        """The data of some of the rows, such as a fold's."""
        years, sds, known = (None if each is None else each[rows] for each in (self.years, self.sds, self.known))
        return Data(self.spawners[rows], self.z[rows], self.covariates.take(rows, axis=0), years, sds, known)


@record("recruitment.series")
class Series:
    """Broods as the kernels read them: scaled, and in order of year or else of their values."""

    s: Array  # spawners over the largest
    z: Array
    columns: Array  # (1 + covariates, rows): ones, then the standardised covariates
    gaps: Array  # steps since the row before
    largest: float
    centre: Array
    spread: Array
    step: int = 1  # the years in one step of AR(1) errors, or of the walk
    last_year: int = 0
    # With observation error, `s` and `z` are those of calibrated spawners: see `fitting.counting`.
    known: Array | None = None
    calibration: Calibration | None = None

    @property
    def years(self) -> Array:
        """Each row's year, for a series that is in order of time."""
        steps = np.cumsum(self.gaps)
        return self.last_year + (steps - steps[-1]) * self.step

    def columns_at(self, covariates: Array) -> Array:
        """`columns` for new rows."""
        standard = (covariates - self.centre) / self.spread
        return np.ascontiguousarray(np.concatenate([np.ones((1, len(standard))), standard.T]))


def chosen_covariates(
    spec: Specification, series: Series, covariates: Mapping[Column, Any], shape: tuple[int, ...]
) -> Array:
    """A row of covariates for each entry of an array. Those that are not given are at their means."""
    values = np.tile(series.centre, (int(np.prod(shape)), 1))
    for label, given in covariates.items():
        if label not in spec.covariates.labels:
            raise ValueError(f"The curve has no covariate {label!r}; it has {spec.covariates.labels}.")
        own = pd.DataFrame({label: np.broadcast_to(given, shape).ravel()})
        values[:, spec.covariates.places([label])] = spec.covariates.only([label]).read(own)
    return values


def specify(
    frame: pd.DataFrame,
    *,
    spawners: Column,
    curve: str = "ricker",
    shape: float | None = None,
    variance: str,
    covariates: Columns,
    year: Column,
    ar1: bool = False,
    method: str,
    target: str,
    use_residuals: bool = False,
    drifts: bool = False,
    spawners_sd: float | str | None = None,
    recruits_sd: float | str | None = None,
) -> Specification:
    """Check the estimator's arguments against each other and against a table."""
    kind = find_curve(curve)
    if shape is not None and kind.shape is not None:
        raise ValueError(f"curve={curve!r} has no shape to set; got shape={shape!r}.")
    if find_variance(variance).code == MECHANISTIC and kind.has_constant_elasticity:
        raise ValueError(
            f"With {argument('curve', curve)} the mechanistic variance is constant. "
            f"Use {argument('variance', 'constant')}."
        )
    spec = Specification(
        spawners=find_column(frame, spawners, "spawners"),
        covariates=find_covariates(frame, find_columns(frame, covariates, "covariates")),
        year=find_optional(frame, year, "year"),
        curve_name=curve,
        shape=kind.shape if shape is None else check_number("shape", shape, *kind.shape_limits),
        variance_name=variance,
        ar1=check_flag("ar1", ar1),
        is_reml=check_choice("method", method, ("ml", "reml")) == "reml",
        is_log=check_choice("target", target, ("recruits", "log_survival")) == "log_survival",
        drifts=drifts,
        uses_residuals=check_flag("use_residuals", use_residuals),
        spawners_sd=check_count_error(frame, "spawners_sd", spawners_sd),
        recruits_sd=check_count_error(frame, "recruits_sd", recruits_sd),
    )
    if spec.uses_residuals and spec.has_counting_error:
        raise ValueError(
            "use_residuals=True cannot be combined with observation errors. It would carry them forward as if they "
            "were survival's. Use TimeVaryingStockRecruit, which tells the two apart."
        )
    if spec.uses_residuals and not spec.ar1:
        raise ValueError(NEEDS_YEARS)
    if drifts:
        check_choice("variance", variance, ("constant", "loglinear"))
        check_free_names(spec.covariate_names, ("sigma", "sigma_walk"))
    check_distinct_roles(spawners=[spec.spawners], covariates=spec.covariates.labels)
    check_free_names(spec.covariate_names, _RESERVED_NAMES)
    check_limit(len(spec.covariate_names), MAX_COVARIATES, "covariates")
    return spec


def warn_of_roles(spec: Specification, frame: pd.DataFrame, spawners: Any) -> None:
    """Warn if the default position seems not to hold the spawners."""
    role = Role("spawners", spawners, 0, [spec.spawners], r"^s$|spawn|ssb|escape|stock_?size|adult|biomass|egg|abund")
    warn_of_defaults(frame, [role], [spec.spawners, *spec.covariates.labels])


def read_sds(spec: Specification, frame: pd.DataFrame, required: bool = True) -> Array | None:
    """The errors of the counts, as `Data.sds` holds them."""
    if not spec.has_counting_error:
        return None
    return np.column_stack([read_count_error(frame, each, required) for each in (spec.spawners_sd, spec.recruits_sd)])


def _check_recruits(y: Array, spawners: Array, index: pd.Index, name: str) -> None:
    """Refuse recruits that have no log, and warn of those that seem to be ln R or ln(R/S)."""
    is_small = y.max() < LARGEST_LIKELY_LOG
    refuse_no_log(y, index, name, log_remedy(_IF_SURVIVAL) if is_small and y.min() < 0 else "")
    # Log survival falls as the spawners rise, as recruits seldom do; and if it is all above 0, it is fairly steady.
    is_survival = (
        is_small
        and np.median(spawners) > LARGEST_LIKELY_LOG
        and 0 < y.std() < 0.5 * y.mean()
        and np.ptp(spawners) > 0
        and np.corrcoef(np.log(spawners), y)[0, 1] < -0.3
    )
    warn_if_logged(y, name, "recruits", by_values=is_survival or has_values_of_logs(y), other=_IF_SURVIVAL)


def read_data(spec: Specification, frame: pd.DataFrame, y: Array, target_name: str, timeline: Timeline) -> Data:
    """The training rows, checked."""
    spawners = numbers(frame, spec.spawners)
    covariates = spec.covariates.read(frame)
    refuse_response({spec.spawners: spawners, **dict(zip(spec.covariate_names, covariates.T, strict=True))}, y)
    refuse_no_log(spawners, frame.index, spec.spawners, log_remedy() if is_named_as_log(spec.spawners) else "")
    warn_if_logged(spawners, spec.spawners, "spawners", by_values=has_values_of_logs(spawners))
    if spec.is_log:
        warn_if_not_log(y, target_name, "ln(recruits / spawners)", "If it is the recruits, pass target='recruits'")
    else:
        _check_recruits(y, spawners, frame.index, target_name)
    years = timeline.years
    if spec.is_ordered:
        years = timeline.as_one_series().years_to_follow(frame, is_dated=spec.drifts or spec.uses_residuals)
        if spec.uses_residuals and not timeline.as_one_series().is_ordered:
            raise ValueError(NEEDS_YEARS)
    return Data(spawners, y if spec.is_log else np.log(y) - np.log(spawners), covariates, years, read_sds(spec, frame))


def make_series(spec: Specification, data: Data) -> Series:
    """Scale and order the rows."""
    n_rows = len(data.z)
    check_enough_rows(n_rows, spec.n_parameters + 2)
    gaps = np.ones(n_rows, dtype=np.int64)
    step = 1
    last_year = 0
    if spec.is_ordered and data.years is not None:
        step = year_step(data.years)
        last_year = int(data.years.max())
        check_limit(spec.drifts * int(np.ptp(data.years)) // step, MAX_STEPS, "steps from the first year to the last")
        gaps[1:] = np.diff(np.sort(data.years)) // step
        data = data.take(data.years.argsort())
    else:
        data = data.take(canonical_order(data.spawners, data.z, data.covariates))
    distinct = set(data.spawners.tolist())
    smallest = min(distinct)
    largest = max(distinct)
    needed = max(2, spec.n_curve + 1)
    if len(distinct) < needed:
        raise DataError(f"The spawners take only {len(distinct)} distinct values, and this curve needs {needed}.")
    if smallest < 1e-15 * largest:
        raise DataError(f"The spawners run from {smallest:g} to {largest:g}, too wide a range to be real.")
    columns = np.ones((1 + data.covariates.shape[1], n_rows))
    centre = spread = np.empty(0)
    if data.covariates.size:
        centre = data.covariates.mean(axis=0)
        spread = data.covariates.std(axis=0)
        columns[1:] = ((data.covariates - centre) / spread).T
    return Series(data.spawners / largest, data.z, columns, gaps, largest, centre, spread, step, last_year, data.known)
