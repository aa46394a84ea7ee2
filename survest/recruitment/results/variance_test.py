"""The likelihood-ratio test of constant variance (Minto et al. 2008), and what each form of the variance says of α.

The fall in deviance is referred to χ² on 1 degree of freedom. For the mechanistic variance the null lies on a bound, so
the p-value is halved.
"""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd
from scipy import special

from survest._core.notices import give
from survest._core.significance import SeriesResult, describe_test
from survest._core.words import argument
from survest.recruitment.fitting.fit import Fit, fit_series
from survest.recruitment.fitting.likelihood import BETA, SHAPE
from survest.recruitment.model.curves import alpha_power
from survest.recruitment.model.specification import Specification
from survest.recruitment.model.variances import CONSTANT, MECHANISTIC
from survest.recruitment.results import intervals
from survest.recruitment.results.fit_warnings import FLAGS


class _Fitted(NamedTuple):
    spec: Specification
    fit: Fit


def _both_variances(spec: Specification, fit: Fit) -> tuple[_Fitted, _Fitted]:
    """The fit under constant variance, then under changing variance."""
    is_constant = spec.variance.code == CONSTANT
    other = replace(spec, variance_name="loglinear" if is_constant else "constant")
    twin = _Fitted(other, fit_series(other, fit.series))
    for name in twin.fit.flags:
        give(FLAGS[name].within(f"With {argument('variance', other.variance_name)}"))
    return (_Fitted(spec, fit), twin) if is_constant else (twin, _Fitted(spec, fit))


def likelihood_ratio_test(spec: Specification, fit: Fit) -> pd.Series:
    """The test of constant variance."""
    constant, changing = _both_variances(spec, fit)
    statistic = max(constant.fit.deviance - changing.fit.deviance, 0.0)
    pvalue = special.chdtrc(1, statistic)
    if spec.variance.code == MECHANISTIC and statistic > 1e-8:  # σε = 0 lies on a bound
        pvalue /= 2
    null = "the variance of ln(R/S) is the same at every number of spawners"
    method = f"the likelihood ratio against the {changing.spec.variance_name} variance gives"
    headline = describe_test("constant variance", method, null, pvalue)
    return SeriesResult({"statistic": statistic, "pvalue": pvalue}, headline=headline)


def slopes_at_origin(spec: Specification, fit: Fit, tail: float) -> pd.DataFrame:
    """α at the covariates' means under each variance, with its profile interval."""
    if alpha_power(spec.curve.family, fit.estimates[BETA], fit.estimates[SHAPE]) != 0:
        raise ValueError(f"The {spec.curve_name} curve has no slope at the origin: it is 0 or infinite there.")
    rows = {}
    for each in _both_variances(spec, fit):
        slope = intervals.log_alpha(each.spec, each.fit, fit.series.centre)
        ends = intervals.profile_interval(each.spec, each.fit, slope, tail)
        rows[each.spec.variance_name] = [slope.natural(slope.value), *ends]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"])
