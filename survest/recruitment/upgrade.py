"""Opening the stock-recruit fits that were stored in formats 1 to 3."""

import numpy as np

from survest._core.inputs.covariates import Covariates
from survest._core.inputs.frames import label_of
from survest._core.inputs.values import canonical_order
from survest._core.saving.storage import Attributes, upgrades
from survest.recruitment.fitting.fit import Fit
from survest.recruitment.model.curves import CURVES
from survest.recruitment.model.specification import Data, Series, Specification
from survest.recruitment.model.variances import VARIANCES


@upgrades("recruitment.fit", from_format=2)
def _with_flags(fields: Attributes) -> Attributes:
    fields["flags"] = fields.pop("doubts")
    return fields


@upgrades("hierarchy.estimates", from_format=3)
def _without_stored_capacity_test(fields: Attributes) -> Attributes:
    del fields["shows_a_limit"]  # it is now worked out when it is needed
    return fields


def _curve_name(options: Attributes) -> str:
    """The curve that was fitted. The estimator's own argument may have been set again since."""
    alike = [name for name, curve in CURVES.items() if curve.family == options["family"]]
    return next(name for name in alike if CURVES[name].shape in (options["shape"], None))


def _years(series: Series, spawners: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Each training row's year. Only their gaps were kept, in the series' own order."""
    years = np.empty(len(z), dtype=np.int64)
    years[canonical_order(spawners, z)] = np.cumsum(series.gaps)[canonical_order(series.s, series.z)]
    return years


def from_format_1(old: Attributes) -> Attributes:
    """The specification, the data and the fit."""
    options = old["_options"]
    spec = Specification(
        spawners=options["spawners"],
        covariates=Covariates(options["covariates"], []),
        year=label_of(old["year"], old["_labels"]),
        curve_name=_curve_name(options),
        shape=options["shape"],
        variance_name=list(VARIANCES)[options["variance"]],
        ar1=options["ar1"],
        is_reml=options["is_reml"],
        is_log=options["is_log"],
    )
    series = Series(**old["_series"])
    spawners = old["_training"]["values"][:, 0].copy()
    z = old["_training"]["z"]
    data = Data(spawners, z, old["_training"]["values"][:, 1:], _years(series, spawners, z) if spec.ar1 else None)
    return {"_spec": spec, "_data": data, "_fit": Fit(series=series, **_with_flags(dict(old["_fit"])))}
