"""Opening the stage models that 0.1.0 stored."""

import numpy as np

from survest._bayes.sampler import Sampling
from survest._core.covariates import Covariates
from survest._core.storage import Attributes
from survest._core.types import Array
from survest.stages import layout as at
from survest.stages.counts import Data
from survest.stages.draws import Draws
from survest.stages.fitting import Fit
from survest.stages.parameters import Model
from survest.stages.scaling import Pooling, Scaling
from survest.stages.specification import Specification


def _form_name(state: Attributes) -> str:
    if state["is_shepherd"]:
        return "shepherd"
    return "yearly" if len(state["years"]) else "logistic" if state["density"] + state["covariates"] else "constant"


def _counted_juveniles(rows: Array, scaling: Scaling, is_lognormal: bool) -> Array:
    """Only the pooled juveniles were kept. Shrinking by the inverse share undoes the pooling."""
    juveniles = rows[:, at.JUVENILES] * scaling.unit
    if scaling.pooling is None:
        return juveniles
    inverse = Pooling(scaling.pooling.means, 1 / scaling.pooling.share)
    return np.maximum(inverse.shrunk(juveniles, rows[:, at.SITE], is_lognormal), 0.0)


def from_format_1(old: Attributes) -> Attributes:
    """The specification, the data and the fit."""
    state = old["_model"]
    training = old["_training"]
    pooling = Pooling(*state["pooling"]) if state["pools_juveniles"] else None
    spec = Specification(
        adults=state["adults"],
        juveniles=state["juveniles"],
        covariates=Covariates(state["covariates"], []),
        site=state["site"],
        year=state["year"],
        form_name=_form_name(state),
        density=state["density"],
        adults_sd=state["adults_sd"],
        juveniles_sd=state["juveniles_sd"] if pooling is None else state["juveniles_sd"] / np.sqrt(pooling.share),
        is_lognormal=state["is_lognormal"],
        ar1=at.PHI in state["estimated"],
        selects="inclusion_" in old,
        pools_juveniles=state["pools_juveniles"],
        priors=dict(old["priors"] or {}),
        sampling=Sampling(len(old["_draws"]), old["n_draws"]),
    )
    scaling = Scaling(state["unit"], state["centre"], state["spread"], state["sites"], state["years"], pooling)
    places = training["places"]
    model = Model(
        scaling, training["rows"], places, state["priors"], state["fixed"], at.read_settings(state["settings"])
    )
    rows = model.rows[places]
    data = Data(
        adults=rows[:, at.ADULTS] * scaling.unit,
        juveniles=_counted_juveniles(rows, scaling, spec.is_lognormal),
        y=training["y"][places],
        covariates=rows[:, at.COVARIATES :] * scaling.spread + scaling.centre,
        sites=np.fromiter(scaling.sites, dtype=object)[rows[:, at.SITE].astype(int)],
        years=training["years"],
    )
    evidence = old["inclusion_"][["two_ln_b", "two_ln_b_mcse"]].to_numpy() if spec.selects else None
    return {"_spec": spec, "_data": data, "_fit": Fit(model, old["_draws"], Draws(**old["_fit"]["draws"]), evidence)}
