"""Opening the stage models that were stored in formats 1 and 2."""

import numpy as np

from survest._bayes.sampler import Sampling
from survest._core.inputs.covariates import Covariates
from survest._core.saving.storage import Attributes, upgrades
from survest._core.types import Array
from survest.stages.fitting.fit import Fit
from survest.stages.model import layout as at
from survest.stages.model.data import Data
from survest.stages.model.draws import Draws
from survest.stages.model.observation import LOGNORMAL, NORMAL, shrunk
from survest.stages.model.parameters import Model
from survest.stages.model.scaling import Pooling, Scaling
from survest.stages.model.specification import Specification


def _observation_name(is_lognormal: bool) -> str:
    return "lognormal" if is_lognormal else "normal"


@upgrades("stages.specification", from_format=2)
def _specification_from_format_2(fields: Attributes) -> Attributes:
    fields["observation_name"] = _observation_name(fields.pop("is_lognormal"))
    return fields


@upgrades("stages.settings", from_format=2)
def _settings_from_format_2(fields: Attributes) -> Attributes:
    fields["observation"] = LOGNORMAL if fields.pop("is_lognormal") else NORMAL
    return fields


def _form_name(state: Attributes) -> str:
    if state["is_shepherd"]:
        return "shepherd"
    return "yearly" if len(state["years"]) else "logistic" if state["density"] + state["covariates"] else "constant"


def _counted_juveniles(rows: Array, scaling: Scaling, share: float, observation: int) -> Array:
    """Only the pooled juveniles were kept. Shrinking by the inverse share undoes the pooling."""
    juveniles = rows[:, at.JUVENILES] * scaling.unit
    if scaling.pooling is None:
        return juveniles
    return np.maximum(
        shrunk(juveniles, scaling.pooling.means[rows[:, at.SITE].astype(int)], 1 / share, observation), 0.0
    )


def _model(old: Attributes, scaling: Scaling, share: float) -> Model:
    """Format 1's rows had no times and no errors of their own, and its shared error held the pooling."""
    state = old["_model"]
    stored = old["_training"]["rows"]
    rows = at.blank_rows(len(stored), len(scaling.centre))
    rows[:, : at.TIME] = stored[:, : at.TIME]
    rows[:, at.COVARIATES :] = stored[:, at.TIME :]
    rows[:, at.JUVENILES_ERROR] = np.sqrt(share)
    fixed = state["fixed"].copy()
    fixed[at.JUVENILES_SD] /= np.sqrt(share)
    padded = np.append(state["settings"], np.zeros(len(at.Settings._fields)))
    settings = at.read_settings(padded)._replace(n_columns=rows.shape[1], **at.Settings._field_defaults)
    return Model(scaling, rows, old["_training"]["places"], state["priors"], fixed, settings)


def from_format_1(old: Attributes) -> Attributes:
    """The specification, the data and the fit."""
    state = old["_model"]
    training = old["_training"]
    pooling = None
    share = 1.0
    if state["pools_juveniles"]:
        means, share = state["pooling"]
        variance = state["juveniles_sd"] ** 2 / share / (1 - share) if share < 1 else 1.0
        pooling = Pooling(means, variance, share * variance)
    spec = Specification(
        adults=state["adults"],
        juveniles=state["juveniles"],
        covariates=Covariates(state["covariates"], []),
        site=state["site"],
        year=state["year"],
        form_name=_form_name(state),
        density=state["density"],
        adults_sd=state["adults_sd"],
        juveniles_sd=state["juveniles_sd"] if pooling is None else state["juveniles_sd"] / np.sqrt(share),
        observation_name=_observation_name(state["is_lognormal"]),
        ar1=at.PHI in state["estimated"],
        selects="inclusion_" in old,
        pools_juveniles=state["pools_juveniles"],
        priors=dict(old["priors"] or {}),
        sampling=Sampling(len(old["_draws"]), old["n_draws"]),
    )
    scaling = Scaling(state["unit"], state["centre"], state["spread"], state["sites"], state["years"], pooling)
    places = training["places"]
    model = _model(old, scaling, share)
    rows = model.rows[places]
    data = Data(
        adults=rows[:, at.ADULTS] * scaling.unit,
        juveniles=_counted_juveniles(rows, scaling, share, spec.observation.code),
        y=training["y"][places],
        covariates=rows[:, at.COVARIATES :] * scaling.spread + scaling.centre,
        sites=np.fromiter(scaling.sites, dtype=object)[rows[:, at.SITE].astype(int)],
        years=training["years"],
    )
    evidence = old["inclusion_"][["two_ln_b", "two_ln_b_mcse"]].to_numpy() if spec.selects else None
    draws = Draws(**old["_fit"]["draws"]).each(np.copy)
    draws.shared[:, at.JUVENILES_SD] /= np.sqrt(share)
    return {"_spec": spec, "_data": data, "_fit": Fit(model, old["_draws"], draws, evidence)}
