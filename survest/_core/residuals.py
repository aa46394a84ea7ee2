"""The tables of residuals that the GAMs and the stock-recruit curves share."""

import numpy as np
import pandas as pd
from scipy import special, stats

from survest._core.types import Array

_MOST_LAGS = 10


def residual_frame(fitted: Array, residuals: Array, standardised: Array, index: pd.Index) -> pd.DataFrame:
    """A row for each training row, with the normal quantile of its standardised residual's rank."""
    quantiles = np.empty(len(residuals))
    quantiles[np.argsort(standardised, kind="stable")] = stats.probplot(standardised, fit=False)[0]
    columns = {"fitted": fitted, "residual": residuals, "standardised": standardised, "normal_quantile": quantiles}
    return pd.DataFrame(columns, index=index)


def autocorrelation_frame(series: Array) -> pd.DataFrame:
    """A series' autocorrelation at each lag, its 95% limit under independence, and Ljung and Box's p-value."""
    from statsmodels.tsa.stattools import acf

    n_lags = max(1, min(_MOST_LAGS, len(series) // 3))
    correlations, _, pvalues = acf(series, nlags=n_lags, qstat=True)
    limit = special.ndtri(0.975) / np.sqrt(len(series))
    columns = {"autocorrelation": correlations[1:], "limit": limit, "pvalue": pvalues}
    return pd.DataFrame(columns, index=pd.RangeIndex(1, n_lags + 1, name="lag"))
