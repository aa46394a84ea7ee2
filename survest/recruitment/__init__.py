"""Stock-recruit curves with changing variance, and their meta-analysis (Minto et al. 2008)."""

from survest.recruitment.age_structured import AgeStructuredStockRecruit
from survest.recruitment.broods import pair_by_brood_year
from survest.recruitment.estimator import HeteroscedasticStockRecruit
from survest.recruitment.hierarchical import HierarchicalStockRecruit
from survest.recruitment.meta.pooling import meta_analysis
from survest.recruitment.theory import deriso_schnute_variance, gompertz_variance, ricker_variance, variance_by_curve
from survest.recruitment.time_varying import TimeVaryingStockRecruit

__all__ = [
    "AgeStructuredStockRecruit",
    "HeteroscedasticStockRecruit",
    "HierarchicalStockRecruit",
    "TimeVaryingStockRecruit",
    "deriso_schnute_variance",
    "gompertz_variance",
    "meta_analysis",
    "pair_by_brood_year",
    "ricker_variance",
    "variance_by_curve",
]
