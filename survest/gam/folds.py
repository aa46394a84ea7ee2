"""One fold of a GAM's cross-validation, on arrays that were checked once for all the folds."""

from survest._core.estimator import TableShape
from survest._core.notices import LabelsOf
from survest._core.types import Array
from survest.gam import doubts
from survest.gam.fitting import fit_gam
from survest.gam.forecast import Forecast, held_out_rows
from survest.gam.specification import Data, Specification


def score_fold(spec: Specification, whole: Data, table: TableShape, train: Array, test: Array) -> tuple[Array, Array]:
    """The predictions and the log densities of the `test` rows."""
    data = whole.take(train)
    held_out = whole.take(test)
    fit = fit_gam(spec, data)
    doubts.warn_of_fit(
        spec, data, fit, LabelsOf(table.index, train), None if table.years is None else table.years[train]
    )
    forecast = Forecast(spec, data, fit, held_out_rows(spec, data, fit, held_out, LabelsOf(table.index, test)))
    return forecast.mean(), forecast.log_density(held_out.y)
