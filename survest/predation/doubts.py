"""The warning for trials that scatter more than counted survivors would."""

import numpy as np
from scipy import special

from survest._core.notices import warn
from survest.exceptions import ReliabilityWarning
from survest.predation import predictive
from survest.predation.fitting import Fit
from survest.predation.forms import ERROR, OBSERVED
from survest.predation.specification import Specification


def warn_if_overdispersed(spec: Specification, fit: Fit) -> None:
    """Pearson's test at the 1% level, with the statistic's exact variance, since trials often have few prey."""
    form = spec.form
    if form.has_tau:
        return
    rows = fit.model.rows
    mean = predictive.mean_survival(form, fit.centre[None], rows)
    # A trial whose outcome is all but certain says nothing of scatter, and would swamp the statistic's variance.
    kept = mean * (1 - mean) * rows[:, ERROR] > 0.05
    spare = kept.sum() - len(spec.parameter_names)
    if spare < 3:
        return
    share = (mean * (1 - mean))[kept]
    n_prey = rows[kept, ERROR]
    pearson = np.sum((rows[kept, OBSERVED] - mean[kept]) ** 2 * n_prey / share)
    scale = max(np.mean(2 + (1 / share - 6) / n_prey) / 2, 0.5)
    if pearson > 1.2 * spare and special.chdtrc(spare / scale, pearson / scale) < 0.01:
        warn(
            ReliabilityWarning,
            f"The trials are overdispersed: their variance is {pearson / spare:.1f} times the binomial's, so "
            "intervals are too narrow and differences in AIC too large. Use likelihood='beta_binomial'.",
        )
