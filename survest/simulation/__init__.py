"""Whole life cycles, and the papers' simulation studies."""

from survest.simulation.chain import StageChain
from survest.simulation.life_cycle import Decline, LifeCycle, transition
from survest.simulation.sensitivity import recruitment_sensitivity, sensitivity_change
from survest.simulation.trends import survey_runs, survey_years_needed, sweep_trend_detection, trend_detection
from survest.stages.food import food_scenarios

__all__ = [
    "Decline",
    "LifeCycle",
    "StageChain",
    "food_scenarios",
    "recruitment_sensitivity",
    "sensitivity_change",
    "survey_runs",
    "survey_years_needed",
    "sweep_trend_detection",
    "transition",
    "trend_detection",
]
