"""What can be doubtful about a fitted curve: each flag's name, and its warning."""

from survest._core.notices import Notice
from survest.exceptions import BoundaryWarning, ConvergenceWarning, IdentifiabilityWarning

DOUBTS: dict[str, Notice] = {
    "beta_at_zero": (
        BoundaryWarning,
        "beta is at its bound of 0, so these data do not show the density dependence that the curve describes. "
        "Compare curve='density_independent'.",
    ),
    "exponent_at_zero": (BoundaryWarning, "beta is at its bound of 0: recruitment does not rise with spawners."),
    "break_at_edge": (
        BoundaryWarning,
        "The hockey stick's break is at a bound, the smallest or the largest spawners, so the data do not locate it.",
    ),
    "flat_ridge": (
        IdentifiabilityWarning,
        "The fit lies on a flat ridge of the likelihood, so the curve's parameters are not separately known, though "
        "predictions within the data are. Use the intervals of summary(), or a curve with fewer parameters.",
    ),
    "shape_at_bound": (BoundaryWarning, "shape is at a bound of its range. Fix it, or use a simpler curve."),
    "eta1_runaway": (
        BoundaryWarning,
        "eta1 is running away: the likelihood rises up to its bound, where the curve passes through the few points "
        "at one end. It has no finite estimate. Use method='reml' or variance='constant'.",
    ),
    "eta1_local": (
        IdentifiabilityWarning,
        "The likelihood is higher with eta1 running away, where the curve passes through the few points at one end. "
        "The best finite maximum is reported. Check it with method='reml'.",
    ),
    "variance_at_bound": (BoundaryWarning, "sigma_epsilon or sigma_delta is at its bound near 0."),
    "rho_at_bound": (BoundaryWarning, "rho is at its bound of ±0.99: the errors drift, or alternate, without limit."),
    "exact_fit": (IdentifiabilityWarning, "The curve fits the data exactly, so the variance means nothing."),
    "not_converged": (ConvergenceWarning, "The optimiser stopped while the likelihood was still rising."),
}
