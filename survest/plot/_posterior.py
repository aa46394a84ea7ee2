"""Figures of a posterior."""

from collections.abc import Sequence

import numpy as np

from survest._bayes.draws import is_entry
from survest._bayes.estimator import BayesianEstimator, PredictiveCheck
from survest._core.words import listing
from survest.plot._style import BLUE, COLOURS, GREY, ORANGE, Panels, check_fitted, figure, wrapped


def _names(model: BayesianEstimator, names: Sequence[str] | None) -> list[str]:
    check_fitted(model, BayesianEstimator)
    if not hasattr(model, "posterior_"):
        raise ValueError("This figure needs a posterior. Fit with method='mcmc'.")
    if names is None:
        names = [name for name in model.params_.index if not is_entry(name, model.posterior_)]
    chosen = [names] if isinstance(names, str) else list(names)
    for name in set(chosen).difference(model.params_.index):
        raise ValueError(f"The model has no parameter {name!r}. It has {listing(model.params_.index, 30)}.")
    if lost := [name for name in chosen if not 0 < np.abs(model.posterior_[name]).max() < 1e300]:
        raise ValueError(f"The draws of {listing(lost)} overflow or underflow, so they cannot be drawn.")
    return chosen


@figure
def traces(model: BayesianEstimator, *, names: Sequence[str] | None = None, axes: Panels = None) -> Panels:
    """Each chain's draws of the parameters in `names`; by default, all but those of single sites.

    Parameters
    ----------
    model : estimator with a posterior
        Fitted.
    names : list of str, optional
        Some of `params_`.
    axes : array of Axes, optional
        One for each panel; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    chosen = _names(model, names)
    axes = wrapped(axes, len(chosen), height=2.0)
    for ax, name in zip(axes, chosen, strict=True):
        for number, chain in enumerate(model.posterior_[name]):
            ax.plot(chain, color=COLOURS[number % len(COLOURS)], linewidth=0.4, alpha=0.7)
        ax.set(xlabel="Draw", ylabel=name)
    return axes


@figure
def prior_posterior(model: BayesianEstimator, *, names: Sequence[str] | None = None, axes: Panels = None) -> Panels:
    """Each parameter's posterior against its prior. Where the two agree, the data have said little.

    Parameters
    ----------
    model : estimator with a posterior
        Fitted.
    names : list of str, optional
        Some of `params_`.
    axes : array of Axes, optional
        One for each panel; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    chosen = _names(model, names)
    axes = wrapped(axes, len(chosen), height=2.3)
    priors = model.prior_draws(min(100_000, 10**7 // len(model.params_)), 0)
    for ax, name in zip(axes, chosen, strict=True):
        draws = model.posterior_[name].ravel()
        prior = priors[name].to_numpy().clip(-1e300, 1e300)
        is_log = prior.min() >= 0 and prior.mean() > 3 * np.median(prior)
        if is_log:
            draws, prior = (np.log10(np.maximum(values, 1e-300)) for values in (draws, prior))
        low, high = np.quantile(draws, [0.001, 0.999]) + np.array([-2, 2]) * draws.std()
        edges = np.linspace(max(low, min(prior.min(), draws.min())), min(high, max(prior.max(), draws.max())), 50)
        posterior, before = (np.histogram(v, edges)[0] / (len(v) * np.diff(edges)) for v in (draws, prior))
        ax.stairs(posterior, edges, fill=True, color=BLUE, alpha=0.5, label="Posterior")
        ax.plot((edges[1:] + edges[:-1]) / 2, before, "--", color=ORANGE, label="Prior")
        ax.set(xlabel=f"log10 {name}" if is_log else name, ylabel="Density")
    axes[0].legend(frameon=False, fontsize=8)
    return axes


@figure
def predictive_check(check: PredictiveCheck, *, axes: Panels = None) -> Panels:
    """Each discrepancy of simulated data against that of the real (Okamoto et al., Figure B.4).

    Parameters
    ----------
    check : PredictiveCheck
        From `posterior_predictive_check`.
    axes : array of Axes, optional
        One for each panel; by default, on a new figure.

    Returns
    -------
    ndarray of Axes
        The panels that were drawn on.
    """
    axes = wrapped(axes, len(check.pvalue))
    for ax, (name, pvalue) in zip(axes, check.pvalue.items(), strict=True):
        ax.plot(check.observed[name], check.replicated[name], ".", color=BLUE, markersize=3, alpha=0.5)
        ax.axline((check.observed[name].mean(),) * 2, slope=1, color=GREY)
        ax.set(xlabel="Observed", ylabel="Simulated", title=f"{name}, p = {pvalue:.2f}")
    return axes
