"""Simulated tables with known truths."""

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_count, check_number, make_rng
from survest._core.stats.autoregression import autocorrelated
from survest._core.types import Seed


def make_threshold_survival(
    n_samples: int = 40, *, noise: float = 0.3, effect: float = 1.0, random_state: Seed = None
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate log survival whose density dependence switches on in cold, windy years.

    With x, t and w the standardised log abundance, temperature and wind, log survival is
    -0.2 x - 0.3 w, less ``effect * (1 + x)`` where w > 0.6 t.

    Parameters
    ----------
    n_samples : int, default=40
        The number of years.
    noise : float, default=0.3
        The standard deviation of the errors.
    effect : float, default=1.0
        The size of the switch; 0 gives an additive truth.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    X : DataFrame
        Indexed by year: `log_abundance` (mean 10, SD 1), `temperature` (°C; 6, 0.8) and `wind` (m/s; 8, 1.5).
    y : Series
        Log survival.
    """
    n_samples = check_count("n_samples", n_samples)
    x, t, w, error = make_rng(random_state).standard_normal((4, n_samples))
    switch = check_number("effect", effect) * (1 + x) * (w > 0.6 * t)
    y = -0.2 * x - 0.3 * w - switch + check_number("noise", noise, 0) * error
    years = pd.Index(1981 + np.arange(n_samples), name="year")
    X = pd.DataFrame({"log_abundance": 10 + x, "temperature": 6 + 0.8 * t, "wind": 8 + 1.5 * w}, index=years)
    return X, pd.Series(y, index=years, name="log_survival")


def make_survey_catches(random_state: Seed = None) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate 24 years of plankton hauls, of a fish that spawns further north-east when the sea is above 2.2 °C.

    The eggs lie in one patch, and peak on day 125 and over a depth of 100 m. Each year also has its own abundance, and
    moves the patch a little at random, as real years do. Catches are Tweedie, with a power of 1.6 and a scale of 6.

    Parameters
    ----------
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    X : DataFrame
        1,440 hauls: `year`, `day` of the year, `lon` and `lat` (degrees), the bottom's `depth` (m), and `sst` (°C),
        which has one value a year and is autocorrelated.
    y : Series
        The catch, which is 0 in about a third of the hauls.
    """
    rng = make_rng(random_state)
    n_years, n_hauls, power, scale = 24, 60, 1.6, 6.0
    warmth = autocorrelated(rng.standard_normal(n_years), 0.4)
    sst = (2.2 + 0.4 * (warmth - warmth.mean())).round(3)
    year = np.arange(n_years).repeat(n_hauls)
    # Along and across the shelf, each from -1 to 1.
    along, across = rng.uniform(-1, 1, (2, len(year)))
    day = np.round(rng.normal(128, 5, n_years)[year] + rng.uniform(-20, 20, len(year)))
    depth = np.round(100 * np.exp(rng.normal(-0.4 * across, 0.3)))
    patch = rng.normal(np.where(sst > 2.2, 0.15, -0.15), 0.15, (2, n_years))[:, year]
    distance = np.hypot(along - 0.3 * patch[0], across - patch[1])
    eta = 1.5 + rng.normal(0, 0.7, n_years)[year] + 4.5 * np.exp(-((distance / 0.7) ** 2))
    eta -= ((day - 125) / 20) ** 2 + np.log(depth / 100) ** 2
    clumps = rng.poisson(np.exp((2 - power) * eta) / (scale * (2 - power)))
    catch = rng.gamma(clumps * (2 - power) / (power - 1), scale * (power - 1) * np.exp((power - 1) * eta))
    places = {"lon": (-167 - 3 * along + 2.5 * across).round(3), "lat": (56.5 + 1.6 * along + 1.2 * across).round(3)}
    X = pd.DataFrame({"year": 2001 + year, "day": day, **places, "depth": depth, "sst": sst[year]})
    return X, pd.Series(catch, name="catch")


def make_stock_recruit(
    n_samples: int = 40,
    *,
    alpha: float = 5.0,
    beta: float = 0.002,
    eta0: float = -0.5,
    eta1: float = -0.002,
    n_stocks: int = 1,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate Ricker recruitment that is most variable when spawners are few.

    ln(R/S) ~ Normal(ln alpha - beta S, exp(eta0 + eta1 S)), with S uniform from 20 to 1,000.

    Parameters
    ----------
    n_samples : int, default=40
        The number of brood years of each stock.
    alpha, beta, eta0, eta1 : float
        The true parameters.
    n_stocks : int, default=1
        The number of stocks, which share those parameters.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    X : DataFrame
        `spawners` and `year`; with several stocks, also `stock`.
    y : Series
        Recruits.
    """
    n_samples = check_count("n_samples", n_samples)
    n_stocks = check_count("n_stocks", n_stocks)
    rng = make_rng(random_state)
    spawners = rng.uniform(20, 1000, n_samples * n_stocks)
    sd = np.exp((check_number("eta0", eta0) + check_number("eta1", eta1) * spawners) / 2)
    survival = rng.normal(-check_number("beta", beta, 0) * spawners, sd)
    X = pd.DataFrame({"spawners": spawners, "year": np.tile(1981 + np.arange(n_samples), n_stocks)})
    if n_stocks > 1:
        X["stock"] = np.repeat([f"stock_{k + 1:02}" for k in range(n_stocks)], n_samples)
    recruits = check_number("alpha", alpha, 0, ends="(]") * spawners * np.exp(survival)
    return X, pd.Series(recruits, name="recruits")


def make_smolt_survival(
    n_samples: int = 200,
    *,
    alpha: float = 9.0,
    gamma: float = 60_000.0,
    tau: float = 40.0,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate mark-recapture estimates of the survival of smolts that pass a tern colony and a dam.

    Predation is Type II. The reach's daily mortality is 0.02 exp(0.15 (temperature - 12)), and the dam's
    hazard 0.05 exp(-2 (spill - 0.35)). The estimates have CVs from 0.03 to 0.2.

    Parameters
    ----------
    n_samples : int, default=200
        The number of cohorts.
    alpha : float, default=9.0
        The most smolts that a tern eats in a day; 0 for no predation.
    gamma : float, default=60000.0
        The number of smolts at which it eats half of that.
    tau : float, default=40.0
        The precision of true survival around its expectation.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    X : DataFrame
        `travel_time` (days), `smolts`, `terns`, `temperature` (°C), `spill` (a fraction) and `survival_se`.
    y : Series
        Estimated survival, which can exceed 1.
    """
    size = check_count("n_samples", n_samples)
    rng = make_rng(random_state)
    time = rng.uniform(2, 8, size)
    smolts = np.round(rng.lognormal(12, 1.1, size))
    terns = rng.integers(400, 1400, size)
    temperature = rng.normal(12, 1.5, size)
    spill = rng.uniform(0.1, 0.6, size)
    predation = check_number("alpha", alpha, 0) * terns / (smolts + check_number("gamma", gamma, 0))
    hazard = 0.05 * np.exp(-2 * (spill - 0.35)) + (0.02 * np.exp(0.15 * (temperature - 12)) + predation) * time
    true = rng.beta(np.exp(-hazard) * check_number("tau", tau, 0, ends="(]"), -np.expm1(-hazard) * tau)
    cv = rng.uniform(0.03, 0.2, size)
    y = true * rng.lognormal(-np.log1p(cv**2) / 2, np.sqrt(np.log1p(cv**2)))
    columns = {"travel_time": time, "smolts": smolts, "terns": terns, "temperature": temperature, "spill": spill}
    return pd.DataFrame({**columns, "survival_se": cv * y}), pd.Series(y, name="survival")


def make_stage_counts(
    n_sites: int = 4,
    n_years: int = 21,
    *,
    density_effect: float = 0.5,
    food_effect: float = -0.4,
    adults_sd: float = 1.0,
    juveniles_sd: float = 0.7,
    process_sd: float = 0.05,
    as_surveys: bool = False,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.Series] | pd.DataFrame:
    """Simulate surveys of a reef fish whose adults compete for food.

    Survival is 1 / (1 + exp(b + density_effect (A - 10) / 2.5 + food_effect ln(food / 25) / 0.25)), with b
    near -1 at each site. Juveniles, of which 80% mature, average about 4, and rise with the year's food
    and with the adults of two years before. Counts have normal errors, and one that would be negative is 0.

    Parameters
    ----------
    n_sites, n_years : int, default=4 and 21
        The size of the survey.
    density_effect, food_effect : float, default=0.5 and -0.4
        Both 0 give constant survival.
    adults_sd, juveniles_sd, process_sd : float
        The errors of the counts, in individuals; and that of the log of next year's adults.
    as_surveys : bool, default=False
        Return the survey table itself, with every year, as `make_transitions` takes it.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    X : DataFrame
        `site`, `year`, `adults`, `juveniles` and `food` (g/m²), for every year but the last.
    y : Series
        The adults counted a year later.
    """
    shape = (check_count("n_sites", n_sites), check_count("n_years", n_years, 2))
    rng = make_rng(random_state)
    plenty = rng.standard_normal(n_years)
    intercept = rng.normal(-1, 0.15, n_sites)
    juveniles = 4 * rng.lognormal(0.2 * plenty - 0.1, 0.4, shape)
    adults = np.full(shape, 10.0)
    errors = rng.lognormal(0, check_number("process_sd", process_sd, 0), shape)
    for t in range(n_years - 1):
        juveniles[:, t + 1] *= (adults[:, max(t - 1, 0)] / 10) ** 0.6
        crowding = check_number("density_effect", density_effect) * (adults[:, t] - 10) / 2.5
        survival = 1 / (1 + np.exp(intercept + crowding + check_number("food_effect", food_effect) * plenty[t]))
        adults[:, t + 1] = survival * (adults[:, t] + 0.8 * juveniles[:, t]) * errors[:, t]
    surveys = pd.DataFrame(
        {
            "site": np.repeat([f"site_{k + 1:02}" for k in range(n_sites)], n_years),
            "year": np.tile(2001 + np.arange(n_years), n_sites),
            "adults": rng.normal(adults, check_number("adults_sd", adults_sd, 0)).clip(0).ravel(),
            "juveniles": rng.normal(juveniles, check_number("juveniles_sd", juveniles_sd, 0)).clip(0).ravel(),
            "food": np.tile(25 * np.exp(0.25 * plenty), n_sites),
        }
    )
    if as_surveys:
        return surveys
    starts = surveys["year"] < 2000 + n_years
    return surveys[starts], surveys["adults"].shift(-1)[starts].rename("adults_next")


def make_salmon_runs(
    n_samples: int = 40, *, maturity_trend: float = 0.0, random_state: Seed = None
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate the runs of a salmon stock that returns at ages 4, 5 and 6, as an agency would count them.

    Recruits follow a Ricker curve with alpha = 4 and beta = 0.00002, so S_MSY is 28,100. Their errors are AR(1), with
    rho = 0.4 and sigma = 0.5. A brood's shares by age are Dirichlet around 0.2, 0.5 and 0.3, with a maturity_spread of
    0.2. Harvest rates vary around 0.45, with an SD of 0.15. Each year's sample has 100 fish.

    Parameters
    ----------
    n_samples : int, default=40
        The number of calendar years.
    maturity_trend : float, default=0.0
        How much the log odds of each age against the next younger one change over those years. At -1, the mean age
        falls by about half a year.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    X : DataFrame
        The `year`; `escapement_cv` (0.15); the `harvest` and its `harvest_cv` (0.1); and `age4`, `age5` and `age6`.
    y : Series
        The escapement that was counted.
    """
    n_samples = check_count("n_samples", n_samples)
    trend = check_number("maturity_trend", maturity_trend)
    rng = make_rng(random_state)
    ages, n_unseen, rho = np.array([4, 5, 6]), 30, 0.4
    n_years = n_unseen + n_samples
    progress = np.clip((np.arange(n_years) + 5 - n_unseen) / n_samples, 0, 1) - 0.5  # by a brood's year of return
    maturity = np.array([0.2, 0.5, 0.3]) * np.exp(trend * np.outer(progress, ages - 5))
    amounts = rng.standard_gamma(maturity / maturity.sum(axis=1, keepdims=True) / 0.2**2)
    shares = amounts / amounts.sum(axis=1, keepdims=True)
    errors = 0.5 / np.sqrt(1 - rho**2) * autocorrelated(rng.standard_normal(n_years), rho)
    rates = rng.beta(4.5, 5.5, n_years)
    by_age = np.zeros((n_years + ages[-1], len(ages)))
    for a, age in enumerate(ages):
        by_age[:age, a] = 70_000 * shares[0, a]
    for year in range(n_years):
        spawners = (1 - rates[year]) * by_age[year].sum()
        by_age[year + ages, np.arange(len(ages))] = 4 * spawners * np.exp(errors[year] - 2e-5 * spawners) * shares[year]
    by_age, rates = by_age[n_unseen:n_years], rates[n_unseen:]
    runs = by_age.sum(axis=1)
    cvs = np.array([[0.15], [0.1]])
    escapement, harvest = np.ceil(rng.lognormal(np.log([1 - rates, rates] * runs), np.sqrt(np.log1p(cvs**2))))
    sample = rng.multinomial(100, by_age / runs[:, None])
    X = pd.DataFrame(
        {"year": 1981 + np.arange(n_samples), "escapement_cv": 0.15, "harvest": harvest, "harvest_cv": 0.1}
    )
    X[[f"age{age}" for age in ages]] = sample
    return X, pd.Series(escapement, name="escapement")
