"""A fitted GAM's summary table.

Parametric terms get t tests. A smooth gets a simpler form of Wood's (2013) Wald test: T = fᵀ Vᵣ⁻ f, for its curve f and
a pseudoinverse of rank r of that curve's covariance, with T / r referred to F(r, residual df).
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from survest._core.inputs.frames import column_name
from survest._core.types import Array
from survest.gam.fitting.estimates import Fit
from survest.gam.model.specification import Specification
from survest.gam.model.term import Term, term_slices
from survest.gam.solvers.least_squares import Solution


def _blocks(terms: Sequence[Term], places: Array) -> Iterator[tuple[Term, str, Array]]:
    """Each term's coefficients, once for each regime in which they differ."""
    switches = (places[0] != places[1]).any()
    for term, columns in zip(terms, term_slices(terms), strict=True):
        if switches and term.switches:
            yield from ((term, f"{term.label}:regime{r}", places[r, columns]) for r in (0, 1))
        else:
            yield term, term.label, places[0, columns]


def parametric_contrasts(terms: Sequence[Term], places: Array) -> tuple[list[str], Array]:
    """The intercepts and the slopes of linear terms, in the data's units, as rows to multiply `coef` by."""
    n_regimes = 1 + (places[0, 0] != places[1, 0])
    names = ["intercept"] if n_regimes == 1 else ["intercept:regime0", "intercept:regime1"]
    identity = np.eye(places.max() + 1)
    rows = [identity[places[regime, 0]].copy() for regime in range(n_regimes)]
    for term, name, used in _blocks(terms, places):
        for own, place in zip(term.slopes, used, strict=False):
            slope = identity[place] / own.unit
            names.append(own.name + name.removeprefix(term.label))
            rows.append(slope)
            # The intercept is where the covariate is 0, or the factor is at its baseline.
            for regime in range(n_regimes):
                rows[regime] -= slope * own.origin * (place in places[regime])
    return names, np.array(rows)


def _smooth_p_value(fit: Solution, used: Array, df: float) -> float:
    """A Wald test that the smooth is zero, on as many leading directions as it has degrees of freedom."""
    eigenvalues, vectors = np.linalg.eigh(fit.gram[np.ix_(used, used)])
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T
    variances, directions = np.linalg.eigh(root @ fit.covariance[np.ix_(used, used)] @ root.T)
    squares = ((directions.T @ root @ fit.coef[used]) ** 2 / np.maximum(variances, 1e-300))[::-1]
    # A fractional rank lies between the two whole ranks around it.
    rank = float(np.clip(fit.test_df[used].sum(), 1, len(used)))
    statistic = np.interp(rank, np.arange(1, len(used) + 1), np.cumsum(squares))
    return float(special.fdtrc(rank, df, statistic / rank))


def other_parameters(spec: Specification, fit: Fit) -> dict[str, float]:
    """The random effects' standard deviations, ρ and the family's parameters, where the model has them."""
    found = {f"sd({column_name(spec.labels[j])})": sd for j, sd in fit.nuisance.sds.items()}
    if spec.ar1:
        found["rho"] = fit.nuisance.rho
    return found | fit.family(spec).reported(fit.dispersion)


def summary_table(spec: Specification, fit: Fit, tail: float) -> pd.DataFrame:
    """Parametric terms with t intervals, then smooths and random effects with their edf, then other parameters."""
    solution = fit.solution
    df = spec.family.wald_df(solution.df)
    names, contrasts = parametric_contrasts(fit.terms, fit.places)
    estimate = contrasts @ solution.coef
    se = np.sqrt(np.sum(contrasts @ solution.covariance * contrasts, axis=1))
    half = se * special.stdtrit(df, 1 - tail)
    p_value = 2 * special.stdtr(df, -np.abs(estimate / se))
    rows = np.column_stack([estimate, se, estimate - half, estimate + half, np.ones(len(se)), p_value]).tolist()
    for term, name, used in _blocks(fit.terms, fit.places):
        if not term.slopes:
            names.append(name)
            # A variance of 0 is on a bound, where a Wald test does not hold.
            rows.append(
                [np.nan] * 4
                + [solution.edf[used].sum(), np.nan if term.is_random else _smooth_p_value(solution, used, df)]
            )
    for name, value in other_parameters(spec, fit).items():
        names.append(name)
        rows.append([value] + [np.nan] * 5)
    return pd.DataFrame(rows, index=names, columns=["estimate", "se", "lower", "upper", "edf", "p_value"])
