"""Figures of the predation model."""

import numpy as np

from survest._core.arguments import check_level
from survest._core.tables import column_name
from survest.plot._style import BLUE, GREY, Axes, band, check_fitted, single
from survest.predation import TypeIISurvivalRegressor, predictive
from survest.predation.likelihoods import BETA, BINOMIAL
from survest.predation.responses import OBSERVED, PREDATORS, PREY, TIME, VARIANCE, hazard_table


def predation_rate(model: TypeIISurvivalRegressor, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """The rate at which each prey is eaten, against the number of prey, at the mean number of predators."""
    check_fitted(model, TypeIISurvivalRegressor)
    state = model._model
    tail = check_level(level)
    if state["form"][0] == 0 or state["prey"] is None or not (model._training["prey"] > 0).any():
        raise ValueError("This figure needs a model with predation and a prey column.")
    ax = single(ax)
    seen = model._training["prey"]
    prey = np.geomspace(seen[seen > 0].min(), np.nanmax(seen), 100)
    rows = np.zeros((len(prey), len(state["spread"])))
    rows[:, [TIME, PREDATORS]] = 1.0
    rows[:, PREY] = prey / state["spread"][PREY]
    response, _, likelihood, n_reach, n_dam = state["form"]
    form = response, False, likelihood, n_reach, n_dam
    draws, point = (hazard_table(form, model._fit[key], rows)[2] / state["spread"][TIME] for key in ("draws", "point"))
    band(ax, prey, *np.quantile(draws, [tail, 1 - tail], axis=0))
    ax.plot(prey, np.median(point, axis=0), color=BLUE)
    ax.plot(seen, np.full(len(seen), 0.02), "|", color=GREY, transform=ax.get_xaxis_transform())
    ax.set(xscale="log", xlabel=column_name(state["prey"]), ylim=(0, None))
    ax.set_ylabel(f"Predation rate per unit of {column_name(state['time'])} ({level:.0%} band)")
    return ax


def observed_against_fitted(model: TypeIISurvivalRegressor, *, ax: Axes = None) -> Axes:
    """Each cohort's estimate, with one standard error either side, against its expected survival."""
    check_fitted(model, TypeIISurvivalRegressor)
    ax = single(ax)
    rows = model._training["rows"]
    y = rows[:, OBSERVED]
    fitted = model._mean(rows)
    if model._model["form"][2] == BETA:
        se = y * np.sqrt(np.expm1(rows[:, VARIANCE]))
    else:
        se = np.sqrt(predictive.variance(BINOMIAL, fitted, np.ones(1), rows[:, VARIANCE]))
    ax.errorbar(fitted, y, se, fmt="o", color=BLUE, markersize=3, elinewidth=0.5)
    ax.axline((fitted.mean(),) * 2, slope=1, color=GREY)
    ax.axhline(1, color=GREY, linestyle=":", linewidth=0.8)
    ax.set(xlabel="Expected survival (fraction)", ylabel="Observed survival (fraction, ± SE)")
    return ax
