"""The fit's estimates with their uncertainty, and their tables: of parameters, of stocks and of year effects."""

import numpy as np
import pandas as pd
from scipy import linalg, special

from survest._core.saving.storage import record
from survest._core.types import Array
from survest.recruitment.hierarchy.alone import fit_alone
from survest.recruitment.hierarchy.data import VARIANCE_NAMES, Layout, Specification
from survest.recruitment.hierarchy.fit import Fit
from survest.recruitment.hierarchy.posterior import Posterior, over_design, pooled_spread, posteriors_at
from survest.recruitment.hierarchy.variances import LEAST_VARIANCE, N_COMMON, natural, within_bounds


@record("hierarchy.student")
class Student:
    """Estimates, each with a t distribution."""

    mean: Array
    scale: Array
    df: Array

    def ends(self, tail: float) -> tuple[Array, Array]:
        """The intervals' lower ends, and their upper ends."""
        half = special.stdtrit(self.df, 1 - tail) * self.scale
        return self.mean - half, self.mean + half


@record("hierarchy.estimates")
class Estimates:
    """All that the tables and the reference points need, so that they solve no equations."""

    fixed: Student  # each group's level, each group's slope, and the covariates' slopes in the data's units
    year_effects: Student  # of one group after another
    at_zero: Student  # each stock's ln α where the covariates are 0
    curves: Student  # (stocks, 2 + covariates): ln α at the stock's mean covariates, its slope, and c
    correlations: Array  # among a stock's `curves`
    residuals: Array  # in the table's order
    standardised: Array


def mean_covariates(layout: Layout) -> Array:
    """Each stock's means of the standardised covariates."""
    totals = np.empty((len(layout.group_of), len(layout.centre)))
    for panel in layout.panels:
        totals[panel.stocks] = panel.values[..., :-1].sum(axis=1)
    return totals / layout.n_broods[:, None]


def _moments(layout: Layout, posteriors: list[Posterior]) -> tuple[list[tuple[Array, Array]], Array]:
    """The means and variances of the first four fields of `Estimates`, and the stocks' covariances."""
    first = posteriors[0]
    shared = [(each.mean, each.covariance.diagonal()) for each in posteriors]
    fixed = [
        np.concatenate(
            [[own[k][0] for own in shared], [own[k][1] for own in shared], shared[0][k][first.slopes] / units]
        )
        for k, units in enumerate([layout.spread, layout.spread**2])
    ]
    years = np.hstack([np.array(own)[:, each.years] for own, each in zip(shared, posteriors, strict=True)])
    order = np.argsort(np.concatenate([panel.stocks for panel in layout.panels]))

    def of_stocks(covariates: Array) -> list[Array]:
        found = [each.of_stocks(covariates[each.panel.stocks]) for each in posteriors]
        return [np.concatenate(parts)[order] for parts in zip(*found, strict=True)]

    own = mean_covariates(layout)
    curves, covariances = of_stocks(own)
    at_zero, of_zero = of_stocks(layout.standardised(0 * own)) if own.size else (curves, covariances)
    pairs = [(fixed[0], fixed[1]), (years[0], years[1]), (at_zero[:, 0], of_zero[:, 0, 0])]
    return [*pairs, (curves, covariances.diagonal(axis1=1, axis2=2))], covariances


def _residuals(layout: Layout, posteriors: list[Posterior]) -> Array:
    """Each brood's own error; and its error of one-step prediction from the stock's earlier ones, standardised."""
    found = np.empty((2, layout.n_broods.sum()))
    for each in posteriors:
        panel = each.panel
        errors = each.own_errors(np.arange(len(panel.stocks)), each.curves, each.mean)
        correlation = each.group.own_process.correlation(panel.years, panel.years)
        for rows, own, seen, variance in zip(panel.rows, errors, panel.is_seen, each.group.own, strict=True):
            root = np.linalg.cholesky(variance * correlation[seen][:, seen])
            found[:, rows[seen]] = own[seen], linalg.lapack.dtrtrs(root, own[seen], lower=1)[0]
    return found


def estimate(fit: Fit) -> Estimates:
    """The estimates at the variances' mode, with their spread over the design."""
    posteriors = posteriors_at(fit.layout, fit.point)
    centres, _ = _moments(fit.layout, posteriors)
    around, covariances = zip(*(_moments(fit.layout, each) for each in over_design(fit)), strict=True)
    fixed, years, at_zero, curves = (
        Student(mean, *pooled_spread(mean, *np.stack([each[k] for each in around], axis=1)))
        for k, (mean, _) in enumerate(centres)
    )
    moves = np.array([each[-1][0] for each in around]) - curves.mean
    covariance = np.mean(covariances, axis=0) + np.einsum("dsi,dsj->sij", moves, moves) / len(moves)
    sds = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    correlations = covariance / sds[:, None] / sds[..., None]
    residuals, standardised = _residuals(fit.layout, posteriors)
    return Estimates(fixed, years, at_zero, curves, correlations, residuals, standardised)


def _coordinates(fit: Fit, tail: float) -> Array:
    """The variances' coordinates, their lower ends and their upper ends."""
    return within_bounds(fit.point + np.outer([0, -1, 1], special.ndtri(1 - tail) * fit.stderr))


def parameter_table(spec: Specification, fit: Fit, estimates: Estimates, tail: float) -> pd.DataFrame:
    """What the stocks have in common. The variances' intervals are normal on their coordinates."""
    groups = [""] if spec.group is None else [f"[{name}]" for name in fit.layout.group_names]
    names = [f"{kind}{group}" for kind in ("level", "slope") for group in groups]
    fixed = np.array([estimates.fixed.mean, estimates.fixed.scale, *estimates.fixed.ends(tail)])
    values, lower, upper = natural(_coordinates(fit, tail))
    stderr = (natural(fit.point + 1e-5 * fit.stderr) - natural(fit.point - 1e-5 * fit.stderr)) / 2e-5
    index = [*names, *spec.curve.covariate_names, *VARIANCE_NAMES]
    return pd.DataFrame(
        np.hstack([fixed, [values, stderr, lower, upper]]).T, index, ["estimate", "se", "lower", "upper"]
    )


def stock_table(fit: Fit, estimates: Estimates, tail: float) -> pd.DataFrame:
    """Each stock's curve, in the data's units."""
    layout = fit.layout
    effects = estimates.curves.mean[0, 2:]
    own = fit_alone(layout, effects)
    log_alone = own.level + own.slope - effects @ (layout.centre / layout.spread)
    with np.errstate(over="ignore"):
        found = {
            "alpha": np.exp([estimates.at_zero.mean, *estimates.at_zero.ends(tail)]),
            "beta": np.array([estimates.curves.mean, *estimates.curves.ends(tail)])[..., 1] / layout.mean_spawners,
            "sigma": np.sqrt(np.exp(_coordinates(fit, tail)[:, N_COMMON:]) + LEAST_VARIANCE),
        }
        alone = {"alpha_alone": np.exp(log_alone), "beta_alone": own.slope / layout.mean_spawners}
    columns = {
        name + end: values[k] for name, values in found.items() for k, end in enumerate(["", "_lower", "_upper"])
    }
    facts = {
        "group": layout.group_names[layout.group_of],
        "n_broods": layout.n_broods,
        "mean_spawners": layout.mean_spawners,
    }
    return pd.DataFrame(columns | alone | facts, index=layout.stock_names.rename("stock"))


def year_table(layout: Layout, estimates: Estimates, tail: float) -> pd.DataFrame:
    """Each group's effect on ln(R/S) in each year in which it has a brood."""
    groups = layout.group_names.repeat([len(panel.years) for panel in layout.panels])
    years = np.concatenate([panel.years for panel in layout.panels])
    lower, upper = estimates.year_effects.ends(tail)
    n_stocks = np.concatenate([panel.is_seen.sum(axis=0) for panel in layout.panels])
    columns = {"effect": estimates.year_effects.mean, "lower": lower, "upper": upper, "n_stocks": n_stocks}
    return pd.DataFrame(columns, index=pd.MultiIndex.from_arrays([groups, years], names=["group", "year"]))
