"""The variance of log survival that density dependence implies (Minto et al. 2008, Figure 2).

Mortality of eggs and larvae has standard deviation `sigma_epsilon`. Density dependence acts after it, and
then mortality of juveniles adds `sigma_delta`.
"""

from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_flag, check_number, check_numbers
from survest._core.types import Array
from survest.recruitment.model import curves
from survest.recruitment.model.variances import variance_after_compensation

# The paper's Figure 2: each curve's family, β and shape.
_FIGURE_2 = {
    "No density dependence": (curves.DERISO, 0.02, -1000.0),
    "Cushing-like": (curves.DERISO, 0.02, -2.0),
    "Beverton-Holt": (curves.DERISO, 0.02, -1.0),
    "Ricker": (curves.DERISO, 0.02, 0.0),
    "Schaefer": (curves.DERISO, 0.0085, 1.0),
    "Depensatory B-H": (curves.DEPENSATORY, 0.04, 2.0),
}
FIGURE_2_ALPHA = 3.0


def _variances(sigma_epsilon: float, sigma_delta: float) -> tuple[float, float]:
    return check_number("sigma_epsilon", sigma_epsilon, 0) ** 2, check_number("sigma_delta", sigma_delta, 0) ** 2


def gompertz_variance(strength: float, sigma_epsilon: float, sigma_delta: float = 0.0) -> float:
    """The variance of log survival where mortality is linear in log abundance: equation 1, (1 - λ)² σε² + σδ².

    Parameters
    ----------
    strength : float
        λ, the rise in mortality for each unit of log abundance.
    sigma_epsilon : float
        σε, the standard deviation of mortality before density acts.
    sigma_delta : float, default=0.0
        σδ, the standard deviation of mortality after it.

    Returns
    -------
    float
        The variance, which is the same at every abundance.

    Examples
    --------
    >>> gompertz_variance(0.5, 1.0)
    0.25
    """
    larval, juvenile = _variances(sigma_epsilon, sigma_delta)
    return variance_after_compensation(1 - check_number("strength", strength), larval) + juvenile


def ricker_variance(
    spawners: Any, beta: float, sigma_epsilon: float, sigma_delta: float = 0.0, *, exact: bool = True
) -> Array:
    """The variance of log survival under the Ricker curve: equation 10.

    Parameters
    ----------
    spawners : float or list of float
        Where to evaluate it.
    beta : float
        β, per spawner.
    sigma_epsilon : float
        σε, the standard deviation of mortality before density acts.
    sigma_delta : float, default=0.0
        σδ, the standard deviation of mortality after it.
    exact : bool, default=True
        If False, use equation 11, its limit for small σε.

    Returns
    -------
    ndarray
        The variance at each of `spawners`.

    Examples
    --------
    >>> ricker_variance([0, 50], 0.02, 1.0, exact=False).tolist()
    [1.0, 0.0]
    """
    if not check_flag("exact", exact):
        return deriso_schnute_variance(spawners, beta, 0.0, sigma_epsilon, sigma_delta)
    larval, juvenile = _variances(sigma_epsilon, sigma_delta)
    mortality = check_number("beta", beta, 0) * check_numbers("spawners", spawners, 0)
    covariance = -larval * np.exp(larval / 2)
    return larval + mortality**2 * np.exp(larval) * np.expm1(larval) + 2 * mortality * covariance + juvenile


def deriso_schnute_variance(
    spawners: Any, beta: float, shape: float, sigma_epsilon: float, sigma_delta: float = 0.0
) -> Array:
    """The variance of log survival by equation 14, without its misprint: (1 - βS / (1 - γβS))² σε² + σδ².

    Parameters
    ----------
    spawners : float or list of float
        Where to evaluate it.
    beta : float
        β, per spawner.
    shape : float
        γ: 0 is Ricker, -1 is Beverton-Holt, and 1 is Schaefer.
    sigma_epsilon : float
        σε, the standard deviation of mortality before density acts.
    sigma_delta : float, default=0.0
        σδ, the standard deviation of mortality after it.

    Returns
    -------
    ndarray
        The variance at each of `spawners`.

    Examples
    --------
    >>> deriso_schnute_variance([0, 50], 0.02, -1, 1.0).tolist()
    [1.0, 0.25]
    """
    larval, juvenile = _variances(sigma_epsilon, sigma_delta)
    spawners = check_numbers("spawners", spawners, 0)
    curve = curves.evaluate(curves.DERISO, spawners, check_number("beta", beta, 0), check_number("shape", shape))
    if np.isinf(curve.survival).any():
        raise ValueError(f"spawners must be below 1 / (beta * shape) = {1 / (beta * shape):g}, where the curve ends.")
    return variance_after_compensation(curve.elasticity, larval) + juvenile


def variance_by_curve(larval_variance: float = 0.5) -> pd.DataFrame:
    """The six curves of Figure 2. The depensatory one is survest's own, with γ = 2.

    Parameters
    ----------
    larval_variance : float, default=0.5
        σε², the variance of log survival before density acts.

    Returns
    -------
    DataFrame
        `recruits`, `log_survival` and its `variance`, indexed by curve and spawners.

    Examples
    --------
    >>> variance_by_curve().loc["Ricker"].columns.tolist()
    ['recruits', 'log_survival', 'variance']
    """
    larval = check_number("larval_variance", larval_variance, 0)
    spawners = np.linspace(0.5, 110, 200)
    parts = {}
    for name, (family, beta, shape) in _FIGURE_2.items():
        curve = curves.evaluate(family, spawners, beta, shape)
        survival = curve.survival + np.log(FIGURE_2_ALPHA * beta ** curves.alpha_power(family, beta, shape))
        variance = variance_after_compensation(curve.elasticity, larval)
        columns = {"recruits": spawners * np.exp(survival), "log_survival": survival, "variance": variance}
        parts[name] = pd.DataFrame(columns, index=spawners)
    return pd.concat(parts, names=["curve", "spawners"])
