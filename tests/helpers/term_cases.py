"""A model of each kind of term and each family, named as in tests/benchmarks/peers/mgcv_terms.R, with its response."""

from survest import AdditiveGAM, ContinuousGAM, ThresholdGAM

BOTH = {"density": "x", "smooth": ["e1"]}
LINEAR_LIMIT = {"density": None, "smooth": (), "linear": ["x", "e1"]}
AR1 = {"ar1": True, "year": "year", "series": "stock"}
BINOMIAL = {"family": "binomial", "weights": "trials"}
POISSON = {"family": "poisson", "offset": "effort"}
NEGATIVE_BINOMIAL = {"family": "negative_binomial", "offset": "effort"}
FIXED = {"density": "x", "threshold": "e2", "line": (1, 0), "extrapolation": "basis"}

CASES = {
    "factor": (AdditiveGAM(**BOTH, linear=["kind"]), "y"),
    "weighted": (AdditiveGAM(**BOTH, weights="w", offset="effort"), "y"),
    "weighted_reml": (AdditiveGAM(**BOTH, weights="w", offset="effort", criterion="reml"), "y"),
    "random": (AdditiveGAM(**BOTH, random=["stock"]), "y"),
    "crossed": (AdditiveGAM(**BOTH, random=["stock", "year"], criterion="reml"), "y"),
    "varying": (ContinuousGAM(**BOTH, interactions=["e1"], form="varying"), "y"),
    "tensor": (ContinuousGAM(**BOTH, interactions=["e1"], form="tensor", criterion="reml"), "y"),
    "switch": (ThresholdGAM(**FIXED, smooth=["e1"], linear=["kind"], switch=["e1", "kind"]), "y"),
    "switch_random": (
        ThresholdGAM(**FIXED, smooth=(), linear=["e1"], switch=["e1"], random=["stock"], criterion="reml"),
        "y",
    ),
    "binomial": (AdditiveGAM(**BOTH, **BINOMIAL), "share"),
    "binomial_random": (AdditiveGAM(**BOTH, **BINOMIAL, random=["stock"], criterion="reml"), "share"),
    "poisson": (AdditiveGAM(**BOTH, **POISSON), "count"),
    "poisson_reml": (AdditiveGAM(**BOTH, **POISSON, criterion="reml"), "count"),
    "negative_binomial": (AdditiveGAM(**BOTH, **NEGATIVE_BINOMIAL), "count"),
    "gamma": (AdditiveGAM(**BOTH, family="gamma", offset="effort"), "amount"),
    "gamma_random": (AdditiveGAM(**BOTH, family="gamma", weights="w", random=["stock"]), "amount"),
    "gamma_switch": (ThresholdGAM(**FIXED, smooth=["e1"], family="gamma", gamma=1.4), "amount"),
    "ar1": (AdditiveGAM(**LINEAR_LIMIT, **AR1), "y"),
    "ar1_random": (AdditiveGAM(**LINEAR_LIMIT, **AR1, random=["stock"]), "y"),
}
