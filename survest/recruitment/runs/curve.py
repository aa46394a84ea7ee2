"""The posterior of the Ricker curve, in the form that reference points and projections read."""

import numpy as np

from survest._bayes.draws import spread_over
from survest._core.types import Array, Column, Seed
from survest.recruitment.fitting.likelihood import BETA, INTERCEPT, RHO, SCALE, SLOPE
from survest.recruitment.model import specification as of_curve
from survest.recruitment.model.curves import CURVES
from survest.recruitment.model.variances import VARIANCES
from survest.recruitment.results.curve_draws import CurveDraws
from survest.recruitment.runs import posterior as at
from survest.recruitment.runs.fit import Fit, Parameters, log_variance_at_zero
from survest.recruitment.runs.specification import Specification

RICKER = CURVES["ricker"].family


def _variance_name(spec: Specification) -> str:
    return "loglinear" if spec.is_loglinear else "constant"


def variance_code(spec: Specification) -> int:
    """The variance's branch in the kernels."""
    return VARIANCES[_variance_name(spec)].code


def as_estimates(fit: Fit, parameters: Parameters, largest: float) -> Array:
    """Rows of parameters as a curve's vectors of estimates, whose spawners are divided by `largest`."""
    values = parameters.values
    estimates = np.zeros((len(values), INTERCEPT + 1))
    estimates[:, [BETA, SLOPE]] = values[:, [at.BETA, at.ETA1]] * largest / fit.layout.unit
    estimates[:, RHO] = values[:, at.RHO]
    estimates[:, SCALE] = log_variance_at_zero(parameters)
    estimates[:, INTERCEPT] = np.log(values[:, at.ALPHA])
    return np.hstack([estimates, parameters.coefficients(fit.layout)])


def curve_draws(fit: Fit, label: Column) -> CurveDraws:
    """The curve among the broods' posterior medians. `label` names the escapement."""
    spec, data, layout = fit.spec, fit.data, fit.layout
    states = fit.states
    broods = states.parents, states.recruits
    spawners, recruits = (np.median(each, axis=0) for each in broods)
    log_survival = np.log(recruits / spawners)
    largest = float(spawners.max())
    covariates = layout.filled(data.covariates[: data.n_spawned])
    series = of_curve.Series(
        s=spawners / largest,
        z=log_survival,
        columns=np.vstack([np.ones(len(spawners)), layout.standardised(covariates).T]),
        gaps=np.ones(len(spawners), dtype=np.int64),
        largest=largest,
        centre=layout.centre,
        spread=layout.spread,
        step=data.step,
        last_year=int(data.years[data.n_spawned - 1]),
    )
    ricker = of_curve.Specification(
        label, spec.covariates, None, "ricker", 0.0, _variance_name(spec), spec.ar1, is_reml=False, is_log=False
    )
    estimates = as_estimates(fit, states.parameters, largest)

    def draw(size: int, seed: Seed) -> Array:
        """The posterior's own draws, evenly spaced, so that no seed is needed."""
        return estimates[spread_over(len(estimates), size)]

    middle = np.median(estimates, axis=0)
    return CurveDraws(
        ricker, series, spawners, log_survival, covariates, middle, draw, is_posterior=True, broods=broods
    )
