"""One function a figure. Each draws on the `ax` or `axes` that it is given, or on new ones, and returns them."""

from survest.plot._gam import (
    regime_curves,
    regime_probability,
    residuals_by_distance,
    survival_surface,
    threshold_criterion,
    threshold_plane,
)
from survest.plot._general import comparison, projection_fan, residual_diagnostics
from survest.plot._life_cycle import (
    detection_by_capacity,
    detection_by_shape,
    detection_by_stage,
    equilibrium_slope,
    stock_change,
    transition_curves,
    trend_frequencies,
)
from survest.plot._many_stocks import alone_and_pooled, year_effects
from survest.plot._maps import regime_maps
from survest.plot._posterior import predictive_check, prior_posterior, traces
from survest.plot._predation import observed_against_fitted, predation_rate, prey_eaten
from survest.plot._recruitment import (
    forest,
    productivity,
    stock_recruit_curve,
    survival_against_spawners,
    variance_theory,
)
from survest.plot._reference_points import benchmarks, catch_against_risk, equilibrium_yield, yield_profile
from survest.plot._runs import age_composition, runs
from survest.plot._stages import added_variable, adult_survival_surface, equilibrium_surface, fitted_states
from survest.plot._studies import chain_stages, food_variability, sensitivity_change_contours, sensitivity_contours

__all__ = [
    "added_variable",
    "adult_survival_surface",
    "age_composition",
    "alone_and_pooled",
    "benchmarks",
    "catch_against_risk",
    "chain_stages",
    "comparison",
    "detection_by_capacity",
    "detection_by_shape",
    "detection_by_stage",
    "equilibrium_slope",
    "equilibrium_surface",
    "equilibrium_yield",
    "fitted_states",
    "food_variability",
    "forest",
    "observed_against_fitted",
    "predation_rate",
    "predictive_check",
    "prey_eaten",
    "prior_posterior",
    "productivity",
    "projection_fan",
    "regime_curves",
    "regime_maps",
    "regime_probability",
    "residual_diagnostics",
    "residuals_by_distance",
    "runs",
    "sensitivity_change_contours",
    "sensitivity_contours",
    "stock_change",
    "stock_recruit_curve",
    "survival_against_spawners",
    "survival_surface",
    "threshold_criterion",
    "threshold_plane",
    "traces",
    "transition_curves",
    "trend_frequencies",
    "variance_theory",
    "year_effects",
    "yield_profile",
]
