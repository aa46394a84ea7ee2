import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

from survest import HeteroscedasticStockRecruit
from survest.datasets import make_stock_recruit
from tests.helpers.families import fitted
from tests.helpers.monte_carlo import Z, share_se

MODELS = [("recruitment", {}), ("drift", {}), ("pooled", {"stock": "stock 001"})]


def test_a_ricker_s_profile_is_that_of_the_regression_s_own_t_distribution():
    X, y = make_stock_recruit(40, random_state=2)
    model = HeteroscedasticStockRecruit(spawners="spawners", variance="constant", method="reml").fit(X, y)
    coef, covariance = np.polyfit(-X["spawners"], np.log(y / X["spawners"]), 1, cov=True)
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal([0, 0], covariance, 100_000) / np.sqrt(rng.chisquare(38, (100_000, 1)) / 38)
    beta, log_alpha = (coef + draws).T[..., None]

    def surplus(spawners):
        return spawners * np.expm1(log_alpha - beta * spawners)

    spawners = model.reference_points().loc["S_MSY", "estimate"] * np.array([0.5, 0.65, 1, 1.35, 1.6])
    best = surplus((1 - lambertw(np.exp(1 - log_alpha)).real) / beta)
    wanted = (surplus(spawners) >= 0.9 * best).mean(axis=0)
    assert_allclose(model.yield_profile(spawners), wanted, atol=Z * share_se(0.5, 2000))


@pytest.mark.filterwarnings("ignore:.*Its size may be too low")
@pytest.mark.parametrize(("name", "options"), MODELS)
def test_a_profile_peaks_near_the_optimum_and_rises_as_less_is_asked(name, options):
    model = fitted(name)
    spawners = model.reference_points(**options).loc["S_MSY", "estimate"] * np.array([0, 0.2, 1, 4])
    strict, easy = (model.yield_profile(spawners, share, **options).to_numpy() for share in (0.9, 0.5))
    assert strict[0] == 0 and strict.argmax() == 2 and (easy >= strict).all() and easy.sum() > strict.sum()


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_a_percentage_is_refused(name, options):
    with pytest.raises(ValueError, match="share"):
        fitted(name).yield_profile(100, 90, **options)


def test_kept_refits_belong_to_one_fit_and_one_seed():
    X, y = make_stock_recruit(30, random_state=2)
    model, other = (HeteroscedasticStockRecruit(spawners="spawners", variance="constant") for _ in range(2))
    first = model.fit(X, y).reference_points()
    assert not first.equals(model.reference_points(random_state=1)) and first.equals(model.reference_points())
    assert model.fit(X[5:], y[5:]).reference_points().equals(other.fit(X[5:], y[5:]).reference_points())
