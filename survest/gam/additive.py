"""The additive formulation."""

from survest.gam.base import BaseGAM


class AdditiveGAM(BaseGAM):
    """Log survival as a sum of smooths of log abundance and the environment.

    Equation 1 of Ciannelli et al. (2004): y = b + f(X) + Σ g(E) + ε. A column is named by label or by
    position.

    Parameters
    ----------
    density : column, list of columns or None, default=0
        Log abundance, or None for a model that has none, such as a survey's.
    smooth : list of columns, "rest" or "auto", default="rest"
        Covariates that get a smooth. "rest" is every column not in `density` or `linear`; "auto" keeps the
        subset of those that the criterion prefers. In a list, `survest.terms.s` writes a smooth of two columns, one
        for each level of a factor, or one with its own `k`.
    linear : list of columns, default=()
        Covariates that get a linear term. A text or categorical one is a factor, with `name[level]` in `params_`.
        `survest.terms.factor` makes one of a column of numbers.
    k : int or mapping of column to int, default=4
        The basis size of each smooth, as in mgcv; 2 is a straight line. Columns not in a mapping get 4.
    basis : {"tp", "cr", "ps"}, default="tp"
        Thin plate or cubic regression splines (mgcv's), or P-splines (pyGAM's).
    criterion : {"gcv", "reml"}, default="gcv"
        What chooses the smoothing and the terms.
    gamma : float, default=1.0
        Above 1, each degree of freedom costs more, so fits are smoother.
    random : list of columns, default=()
        Groups, such as stocks or years, that each get a random intercept. A new level is predicted at the mean, with
        the levels' variance in its interval.
    weights, offset : column, optional
        Each row's weight, which divides its variance; and a known part of its linear predictor.
    family : str, default="gaussian"
        The distribution of `y`. With "binomial" it is the share that survived, and `weights` are the trials. "poisson"
        and "negative_binomial" take counts, "gamma" positive amounts, and "tweedie" amounts that can be 0. These four
        have a log link.
    ar1 : bool, default=False
        Errors k steps apart in a series have correlation `rho` ** k. This always uses REML, as do the negative
        binomial, the gamma and the Tweedie.
    year, series : column or False, optional
        Each row's year, and its stock or site, for AR(1) errors, the tests and the default folds. By default they are
        looked for, and False says that there are none. With no years, a series' rows are successive.
    use_residuals : bool, default=False
        With `ar1` and years, predict and project a year that was not fitted from the errors of those that were.
    density_sd : float or str, optional
        The SD of the error in the density, which is about the count's CV; or the name of a column of them. `y` must be
        log survival, computed from that count. Effects, `summary` and `simulate` are then about true abundance, while
        predictions are still of the counted `y` from the counted density.
    cohorts : {"auto", "linked", "separate"}, default="auto"
        Whether a row's end is a later row's start, as in one population that is followed through time. It sets the
        null of `density_dependence_test`. "auto" judges by the counts.

    Attributes
    ----------
    params_ : Series
        The intercept, and the slopes of linear terms in the data's units; then any `sd(<group>)`, `rho`, `theta`,
        `power` and `scale`.
    terms_ : list of str
        The terms that were kept.
    gcv_, edf_, scale_ : float
        The GCV score, the effective degrees of freedom and the residual variance, less any observation error. The
        gamma's scale is the square of its CV.
    ubre_, deviance_ : float
        For a family of counts. The gamma and the Tweedie have a deviance too.
    loglik_, aic_, aicc_ : float
    residuals_ : ndarray of shape (n_rows,)
    timeline_ : object
        What was decided about the table: its `years`, `series`, `step` and `cohorts`.

    Notes
    -----
    GCV and REML have local minima, most of all on short tables. survest searches from several starts, so it sometimes
    finds a lower minimum than mgcv, and rarely a higher one. REML scores of different terms are not comparable, so
    ``smooth="auto"`` gives each slope a vague prior, worth one row of data. Smooths continue as straight lines beyond
    the data.

    A count that was scaled up from a tenth of the catch has a weight of 0.1. A Tweedie's weight divides its variance,
    where mgcv's multiplies the row's log-likelihood, so weighted fits differ from mgcv's.

    A random effect with one row for each level cannot be told from a Gaussian, gamma or Tweedie model's error. Its SD
    is held at 0, with a warning. With REML and AR(1) errors or unequal weights, the SD is estimated poorly, and still
    warns. For counts, such an effect models overdispersion. Use ``criterion="reml"`` there, since UBRE lets the effects
    of extreme rows grow without limit.

    A gamma model has two estimates of its scale, as in mgcv. Fletcher's holds for any shape of the errors, and is used
    for `scale_`, `params_` and intervals for the mean. REML's is moved less by one huge value, and is used for
    `loglik_`, residuals and the scatter of new observations.

    `predict_interval`, `log_density`, `sample_y` and `simulate` allow for the choices that the fit made. They give up
    one degree of freedom for each smoothing parameter, and 1.5 for each unit of the log of the number of lines and sets
    of terms tried. A threshold model also mixes its regimes, by the chance that a row is in each.

    These combinations are refused:

    - `ar1` with any family but the Gaussian. Use a random effect of the year, or fit the log of an amount.
    - `density_sd` or `density_dependence_test` with any family but the Gaussian, or without exactly one density.
    - `simulate` with a log link, unless both the offset and the density are log abundance.

    `density_sd` uses regression calibration. True log abundance is taken as normal around a regression on the other
    covariates. Each count is replaced by its true value's expectation, in both the predictor and the response, and the
    remaining uncertainty is added to that row's variance. Each fold learns this afresh. With `ar1`, the observation
    errors are taken to be as autocorrelated as the rest. New rows need any column of errors.

    References
    ----------
    Ciannelli, Chan, Bailey and Stenseth (2004). Nonadditive effects of the environment on the survival of a large
    marine fish population. Ecology.

    Examples
    --------
    >>> from survest.datasets import make_threshold_survival
    >>> X, y = make_threshold_survival(random_state=0)
    >>> AdditiveGAM(density="log_abundance", linear=["wind"]).fit(X, y).terms_
    ['s(log_abundance)', 's(temperature)', 'wind']
    """
