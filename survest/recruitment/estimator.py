"""The stock-recruit estimator whose curve holds in every year."""

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import tail_of
from survest._core.saving.storage import Attributes
from survest._core.stats.autoregression import decorrelated
from survest._core.time.new_rows import required_years
from survest._core.types import Array, Column, Columns
from survest.recruitment import upgrade
from survest.recruitment.base import BaseStockRecruit
from survest.recruitment.fitting.fit import Fit
from survest.recruitment.model.specification import Specification, specify
from survest.recruitment.results import prediction, variance_test


class HeteroscedasticStockRecruit(BaseStockRecruit):
    """A stock-recruit curve whose variance in survival changes with spawners.

    Minto et al. (2008): ln(R/S) ~ Normal(ln α + h(S) + Σ b x, exp(η0 + η1 S)). It needs no starting values.

    Parameters
    ----------
    spawners : column, default=0
        Spawners S, in any units, and not their log.
    curve : str, default="ricker"
        "density_independent", R = αS; "ricker", αS exp(-βS); "beverton_holt", αS / (1 + βS); "schaefer",
        αS (1 - βS); "deriso_schnute", αS (1 - βγS)^(1/γ); "shepherd", αS / (1 + (βS)^γ); "cushing", αS^β;
        "hockey_stick", α min(S, 1/β); or "depensatory_beverton_holt", αS^γ / (1 + (βS)^γ).
    shape : float, optional
        γ, for the curves that have one. It is estimated when None.
    variance : {"loglinear", "constant", "mechanistic"}, default="loglinear"
        exp(η0 + η1 S); exp(η0); or (d ln R / d ln S)² σε² + σδ², the paper's equation 14.
    covariates : list of columns, default=()
        Each adds a linear term to ln(R/S), or if it is text or categorical a factor. α is then the value where
        they are all 0, and at the first levels.
    year : column or False, optional
        The brood year, for AR(1) errors. By default it is the table's own; if it has none, the rows are successive.
    ar1 : bool, default=False
        Errors k steps apart have correlation `rho` ** k. A step is a year, or g years if every gap is a multiple of g.
    method : {"ml", "reml"}, default="ml"
        Maximum likelihood biases η1 downward; REML removes most of that.
    target : {"recruits", "log_survival"}, default="recruits"
        Whether `y` is R or ln(R/S).
    use_residuals : bool, default=False
        With `ar1` and years, predict and project a year that was not fitted from the errors of those that were.
    spawners_sd, recruits_sd : float or str, optional
        The SD of the error in the log of each count, which is about its CV; or the name of a column of them. The
        curve, its variance, reference points and projections are then of true numbers, while predictions are still of
        the counted `y` from the counted spawners.

    Attributes
    ----------
    params_, stderr_ : Series
        Estimates and standard errors, in the data's units.
    loglik_, aic_, aicc_ : float
        Of ln(R/S), constants included, at the estimates.
    restricted_loglik_ : float
        With REML, what was maximised. It compares variances for one curve, never curves.
    residuals_ : ndarray of shape (n_rows,)
        Of ln(R/S).
    flags_ : list of str
        A short name for each warning of the fit.

    Notes
    -----
    β is never negative. Its units are 1 / S, except in Cushing's curve, where it has none. α is in R / S, but in R /
    S^β for Cushing's curve and R / S^γ for the depensatory one. An estimated γ lies from -10 to 2 for "deriso_schnute",
    and otherwise from 0.1 to 10. The hockey stick's break lies within the data, and is searched in at most 200 pieces.
    Past the end of a Schaefer curve, R is 0.

    For a curve that is not linear in its parameters, REML uses its linear approximation at the estimates. In a short
    series the likelihood can rise without limit in η1, and the mechanistic one has narrow spikes where σδ goes to 0.
    Such fits warn. At a spike, the best fit may have been missed.

    `stderr_` is from the observed information. `predict_interval` linearises the curve, and uses a t distribution whose
    degrees of freedom fall where the variance is poorly known. `reference_points` and `simulate` take their parameters
    from up to 2,000 refits to simulated series.

    `spawners_sd` uses regression calibration, and cannot go with `use_residuals`. New rows need any column of the
    spawners' errors. Without the column of `recruits_sd`, intervals are of true recruits. Where the errors exceed
    survival's own SD, part of the bias in η1 remains: about half, at 0.5 against 0.3.

    The paper prints the exponent 1/γ as 1/7, and equation 14 with a stray γ. The delta method gives (1 - βS / (1 -
    γβS))² σε², which is used here. The depensatory curve's form is survest's own.

    References
    ----------
    Minto, Myers and Blanchard (2008). Survival variability and population density in fish populations. Nature.

    Examples
    --------
    >>> from survest.datasets import make_stock_recruit
    >>> X, y = make_stock_recruit(random_state=0)
    >>> HeteroscedasticStockRecruit(spawners="spawners").fit(X, y).params_.index.tolist()
    ['alpha', 'beta', 'eta0', 'eta1']
    """

    def __init__(
        self,
        *,
        spawners: Column = 0,
        curve: str = "ricker",
        shape: float | None = None,
        variance: str = "loglinear",
        covariates: Columns = (),
        year: Column = None,
        ar1: bool = False,
        method: str = "ml",
        target: str = "recruits",
        use_residuals: bool = False,
        spawners_sd: float | str | None = None,
        recruits_sd: float | str | None = None,
    ) -> None:
        self.spawners = spawners
        self.curve = curve
        self.shape = shape
        self.variance = variance
        self.covariates = covariates
        self.year = year
        self.ar1 = ar1
        self.method = method
        self.target = target
        self.use_residuals = use_residuals
        self.spawners_sd = spawners_sd
        self.recruits_sd = recruits_sd

    def heteroscedasticity_test(self) -> pd.Series:
        """The likelihood-ratio test of constant variance.

        The alternative is the model's own variance, or the log-linear one if that is constant.

        Returns
        -------
        Series
            `statistic` and `pvalue`. It prints with its null hypothesis.
        """
        self._check_fitted()
        return variance_test.likelihood_ratio_test(self._spec, self._fit)

    def slope_at_origin(self, level: float = 0.95) -> pd.DataFrame:
        """Recruits per spawner at low abundance, under constant and under changing variance.

        Covariates are at their training means.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A row for each variance: the `estimate`, and its profile-likelihood interval `lower` to `upper`.
        """
        self._check_fitted()
        return variance_test.slopes_at_origin(self._spec, self._fit, tail_of(level))

    def _specify(self, frame: pd.DataFrame) -> Specification:
        return specify(
            frame,
            spawners=self.spawners,
            curve=self.curve,
            shape=self.shape,
            variance=self.variance,
            covariates=self.covariates,
            year=self.year,
            ar1=self.ar1,
            method=self.method,
            target=self.target,
            use_residuals=self.use_residuals,
            spawners_sd=self.spawners_sd,
            recruits_sd=self.recruits_sd,
        )

    def _mean_at(self, spawners: Array, covariates: Array, years: Array | None) -> Array:
        return prediction.mean_at(self._spec, self._fit, spawners, covariates)

    def _predict_at(self, spawners: Array, covariates: Array, years: Array | None) -> prediction.Prediction:
        return prediction.predict(self._spec, self._fit, spawners, covariates, years)

    def _years_to_predict(self, frame: pd.DataFrame) -> Array | None:
        return required_years(self._table.timeline, frame) if self._spec.uses_residuals else None

    def _standardised(self) -> Array:
        data = prediction.true_rows(self._spec, self._fit, self._data)
        sd = self._predict_at(data.spawners, data.covariates, None).sd
        total = sd if data.known is None else np.sqrt(sd**2 + data.known)
        errors = self.residuals_ / total
        if self._spec.ar1 and data.years is not None:
            order = np.argsort(data.years)
            rho = self.params_["rho"] * np.mean((sd / total) ** 2)
            errors[order] = decorrelated(errors[order, None], rho, self._fit.series.gaps[1:])[:, 0]
        return errors

    def _estimates(self, fit: Fit, year: int | None) -> Array:
        return fit.estimates

    def _draw_estimates(self, year: int | None, size: int, rng: np.random.Generator) -> Array:
        return prediction.draw_estimates(self._spec, self._fit, size, rng)

    def _fit_from_format_1(self, old: Attributes) -> Attributes:
        return upgrade.from_format_1(old)
