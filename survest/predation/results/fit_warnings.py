"""The warning for trials that scatter more than counted survivors would."""

from survest._core.notices import warn
from survest._core.stats.dispersion import dispersion
from survest.exceptions import ReliabilityWarning
from survest.predation.fitting.fit import Fit
from survest.predation.model.forms import ERROR, OBSERVED
from survest.predation.model.specification import Specification
from survest.predation.results import prediction


def warn_if_overdispersed(spec: Specification, fit: Fit) -> None:
    """Warn when binomial trials scatter too much."""
    form = spec.form
    if form.has_tau:
        return
    rows = fit.model.rows
    mean = prediction.mean_survival(form, fit.centre[None], rows)
    squares = rows[:, ERROR] * (rows[:, OBSERVED] - mean) ** 2
    ratio = dispersion(squares, mean * (1 - mean), rows[:, ERROR], len(spec.parameter_names))
    if ratio is not None:
        warn(
            ReliabilityWarning,
            "overdispersed",
            "The trials are overdispersed: their variance is {ratio:.1f} times the binomial's, so intervals are too "
            "narrow and differences in AIC too large. Use {likelihood='beta_binomial'}.",
            ratio=ratio,
        )
