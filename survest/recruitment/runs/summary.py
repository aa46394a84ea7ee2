"""What a fit says of its own years: their runs and broods, their residuals, and checks of the model against them."""

import numpy as np
import pandas as pd

from survest._bayes.checks import rank_correlation
from survest._core.inputs.frames import column_name
from survest._core.stats.autoregression import innovation_of
from survest._core.stats.residuals import residual_frame
from survest._core.types import Array
from survest._core.words import counted, listing
from survest.recruitment.runs import posterior as at
from survest.recruitment.runs.fit import Fit, States
from survest.recruitment.runs.paths import draw_shares


def with_limits(draws: dict[str, Array], index: pd.Index, tail: float = 0.025) -> pd.DataFrame:
    """Each quantity's median, with its `_lower` and `_upper` limit. Its draws have a column for each of `index`."""
    columns: dict[str, Array] = {}
    for name, own in draws.items():
        ends = np.quantile(own, [0.5, tail, 1 - tail], axis=0)
        columns |= dict(zip([name, f"{name}_lower", f"{name}_upper"], ends, strict=True))
    return pd.DataFrame(columns, index=index)


def by_year(states: States) -> dict[str, Array]:
    """The draws that `runs_` sums up."""
    return {"run": states.runs, "escapement": states.spawners, "harvest_rate": states.harvest / states.runs}


def runs_table(fit: Fit, tail: float = 0.025) -> pd.DataFrame:
    """The table `runs_`: each year's run, escapement and harvest rate."""
    return with_limits(by_year(fit.states), pd.Index(fit.data.years, name="year"), tail)


def broods_table(fit: Fit) -> pd.DataFrame:
    """The table `broods_`: each brood's spawners and recruits."""
    years = pd.Index(fit.data.years[: fit.data.n_spawned], name="brood_year")
    return with_limits({"spawners": fit.states.parents, "recruits": fit.states.recruits}, years)


def counts_by_year(fit: Fit) -> dict[str, pd.DataFrame]:
    """For each quantity of `runs_`, its counts by year. The escapement's include each index, over its median q."""
    data = fit.data
    years = pd.Index(data.years, name="year")
    escapements = data.counts / np.median(fit.states.parameters.of_measures(fit.layout)[0], axis=0)
    runs = data.counts[:, 0] + data.harvest
    return {
        "run": pd.DataFrame({"Escapement + harvest": runs}, years),
        "escapement": pd.DataFrame(
            escapements, years, ["Counted", *(f"{column_name(each)} / q" for each in fit.spec.indices)]
        ),
        "harvest_rate": pd.DataFrame({"From the counts": data.harvest / runs}, years),
    }


def gaps_in_words(fit: Fit) -> str:
    """What the table lacks, in words; or "" if it lacks nothing."""
    data = fit.data
    gaps = {
        "the escapement": np.isnan(data.counts[:, 0]).sum(),
        "the harvest": np.isnan(data.harvest).sum(),
        "the ages": np.sum(data.fish.sum(axis=1) == 0) if fit.spec.has_several_ages else 0,
        "a covariate": np.isnan(data.covariates[: data.n_spawned]).any(axis=1).sum(),
    }
    missing = [f"{name} in {counted(count, 'year')}" for name, count in gaps.items() if count]
    sentences = [f"Missing, and so estimated: {listing(missing)}."] if missing else []
    if n_outside := int(np.sum(data.places < 0)):
        sentences.append(
            f"The fitted runs are from {data.years[0]} to {data.years[-1]}, in steps of {data.step}, which leaves out "
            f"{counted(n_outside, 'row')} in which no fish were seen."
        )
    return " ".join(sentences)


def ages_table(fit: Fit, tail: float) -> pd.DataFrame:
    """By age and year, the `share` of the run with its limits, and the share that was `sampled`."""
    data, states = fit.data, fit.states
    years = pd.Index(data.years, name="year")
    sizes = data.fish.sum(axis=1)
    tables = {}
    for a, age in enumerate(fit.spec.ages):
        shares = states.cells[:, data.oldest - data.ages[a] :, a][:, : len(years)] / states.runs
        sampled = data.fish[:, a] / np.where(sizes > 0, sizes, np.nan)
        tables[age] = with_limits({"share": shares}, years, tail).assign(sampled=sampled)
    return pd.concat(tables, names=["age"])


def _innovations(states: States) -> Array:
    errors = states.errors
    return np.hstack([errors[:, :1], innovation_of(errors[:, 1:], errors[:, :-1], states.values[:, [at.RHO]])])


def residual_table(fit: Fit, index: pd.Index, years: Array | None) -> pd.DataFrame:
    """The residual of each training row's brood. It is NaN if none of the brood has returned."""
    data, states = fit.data, fit.states
    residuals = np.log(states.recruits / states.parents) - states.expected
    columns = np.full((3, len(data.years)), np.nan)
    columns[:, : data.n_spawned] = np.median([states.expected, residuals, _innovations(states)], axis=1)
    fitted, residual, standardised = map(data.by_row, columns)
    return residual_frame(fitted, residual, standardised, index, years)


def discrepancies(fit: Fit, states: States, rng: np.random.Generator) -> list[dict[str, Array]]:
    """The posterior predictive discrepancies of the data, and then those of replicates.

    `chi_squared` is of the counts around the true escapement. `spearman` is of the broods' errors with their fitted log
    survival. `maturity_trend` is the rank correlation of a brood's mean age with its year.
    """
    data = fit.data
    catchabilities, scales = (each[:, None] for each in states.parameters.of_measures(fit.layout))
    misses = np.log(data.counts / catchabilities / states.spawners[:, :, None])
    misses = (misses / (scales * np.nan_to_num(data.count_sds, nan=1.0)))[:, ~np.isnan(data.counts)]
    shares = states.cells / states.cells.sum(axis=2, keepdims=True)
    new_shares = draw_shares(states.parameters, shares.shape[1], rng).swapaxes(0, 1)
    observed = misses, _innovations(states), shares
    replicated = rng.standard_normal(misses.shape), rng.standard_normal(states.errors.shape), new_shares
    found = []
    for own_misses, innovations, own_shares in (observed, replicated):
        own = {"chi_squared": np.sum(own_misses**2, axis=1), "spearman": rank_correlation(innovations, states.expected)}
        if fit.spec.has_several_ages:
            own["maturity_trend"] = rank_correlation(own_shares @ data.ages, np.arange(shares.shape[1]))
        found.append(own)
    return found
