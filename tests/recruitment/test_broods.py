"""Pairing: the errors of the returns, and the names of broods that are lost."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from survest.exceptions import DataWarning
from survest.recruitment import pair_by_brood_year

RUNS = pd.DataFrame({"year": 1990 + np.arange(12), "spawners": 400.0, "run": np.linspace(500, 3000, 12) ** 1.1})
CV = np.linspace(0.02, 0.13, 12)


@pytest.mark.parametrize("name", ["run_cv", "CV of run", "runCV", "sd.log.run", "return_se"])
def test_the_error_of_a_run_moves_with_it_and_that_of_the_spawners_stays(name):
    table = RUNS.assign(**{name: CV, "spawners_cv": CV, "harvest_cv": CV})
    with pytest.warns(DataWarning, match="has moved with them") as caught:
        X, _ = pair_by_brood_year(table[::-1], 4, recruits="run")
    assert len(caught) == 1
    assert_allclose(X[[name, "spawners_cv", "harvest_cv"]].T, [CV[4:], CV[:8], CV[:8]])
    assert_allclose(table[name], CV)


def test_the_user_s_word_overrules_the_name():
    table = RUNS.assign(run_cv=CV, doubt=CV)
    named, _ = pair_by_brood_year(table, 4, recruits="run", recruits_sd="doubt")
    declined, _ = pair_by_brood_year(table, 4, recruits="run", recruits_sd=False)
    assert_allclose([named["doubt"], named["run_cv"], declined["run_cv"]], [CV[4:], CV[:8], CV[:8]])
    with pytest.warns(DataWarning, match="'cv' stays in the year of spawning"):
        assert_allclose(pair_by_brood_year(RUNS.assign(cv=CV), 4, recruits="run")[0]["cv"], CV[:8])


def test_a_brood_of_several_ages_has_the_error_of_their_sum():
    shares = {3: 0.3, 4: 0.7}
    table = RUNS.assign(run_cv=CV, run_se=CV * RUNS["run"])
    with pytest.warns(DataWarning, match="incomplete"):
        X, y = pair_by_brood_year(table, shares, recruits="run", recruits_sd=["run_cv", "run_se"])
    variance = sum((share * table["run_se"].shift(-age)[:8]) ** 2 for age, share in shares.items())
    assert_allclose([X["run_se"], X["run_cv"] * y], [np.sqrt(variance)] * 2)


def test_a_negative_error_is_not_squared_away():
    table = RUNS.assign(cv=np.where(RUNS["year"] == 1995, -0.1, 0.1))
    with pytest.warns(DataWarning, match="incomplete"):
        X, _ = pair_by_brood_year(table, {3: 0.3, 4: 0.7}, recruits="run", recruits_sd="cv")
    assert X.loc[X["cv"] < 0, "year"].tolist() == [1991, 1992]


def test_broods_that_are_lost_are_named_by_population_and_year():
    table = pd.concat(
        [RUNS.assign(river="Taku"), RUNS.assign(river="Nass", run=RUNS["run"].mask(RUNS["year"] == 1997))]
    )
    with pytest.warns(DataWarning, match=r"1 row \(Nass 1993\)"):
        pair_by_brood_year(table, 4, recruits="run", population="river")
