"""Comparing formulations by genuine cross-validation."""

from survest._bayes.factor import bayes_factor
from survest.model_selection.comparison import compare, formulations, log_score
from survest.model_selection.splitters import LeaveFutureOut, LeaveOneYearOut

__all__ = ["LeaveFutureOut", "LeaveOneYearOut", "bayes_factor", "compare", "formulations", "log_score"]
