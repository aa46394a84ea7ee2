"""Opening the predation fits that 0.1.0 stored."""

import numpy as np

from survest._bayes.sampler import Sampling
from survest._core.inputs.covariates import Covariates
from survest._core.saving.storage import Attributes
from survest.predation.fitting.fit import Fit, Maximum, Model
from survest.predation.fitting.parameters import Scaling
from survest.predation.model.data import Data
from survest.predation.model.forms import LIKELIHOODS, RESPONSES
from survest.predation.model.specification import Specification


def from_format_1(old: Attributes) -> Attributes:
    """The specification, the data and the fit."""
    state = old["_model"]
    training = old["_training"]
    response, depletion, likelihood, n_reach, n_dam = state["form"]
    is_sampled = state["is_sampled"]
    spec = Specification(
        time=state["time"],
        prey=state["prey"],
        predators=[] if state["predators"] is None else [state["predators"]],
        se=state["se"],
        reach=Covariates(state["reach"], []) if n_reach else None,
        dam=Covariates(state["dam"], []) if n_dam else None,
        response=list(RESPONSES)[response],
        likelihood=list(LIKELIHOODS)[likelihood],
        depletion=depletion,
        priors=dict(old["priors"] or {}),
        sampling=Sampling(len(old["_draws"]), old["n_draws"]) if is_sampled else None,
        alpha_by=Covariates([], []),
        gamma_by=Covariates([], []),
        random=[],
    )
    scaling = Scaling(state["centre"], state["spread"], state["units"], state["offsets"])
    model = Model(scaling, state["priors"], training["rows"], training["places"])
    rows = model.rows[model.places] * scaling.spread + scaling.centre
    data = Data(rows, training.get("prey", np.full(len(rows), np.nan)))
    maximum = (
        None if is_sampled else Maximum(old["loglik_"], old["_fit"]["se"], np.zeros(len(old["params_"]), dtype=bool))
    )
    fit = Fit(model, old["_fit"]["centre"], old["_fit"]["draws"], old["_draws"] if is_sampled else None, maximum)
    return {"_spec": spec, "_data": data, "_fit": fit}
