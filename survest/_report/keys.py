"""What the columns and the rows of each kind of table mean, for a reader who has never used survest."""

import pandas as pd

_TIE = (
    "A model whose delta is under twice its delta_se is tied with the best: these data cannot tell the two apart, so "
    "prefer the simpler."
)
_COLUMNS = {
    "estimate": "the best estimate",
    "mean": "the posterior's mean",
    "sd": "its standard deviation",
    "se": "its standard error",
    "lower": "the lower end of its 95% interval",
    "upper": "the upper end, which is inf where the data set none",
    "edf": "how wiggly a term is, where 1 is a straight line",
    "p_value": "the chance of so strong a term if it had no effect, with the model's form taken as known",
    "mcse": "the error from the sampling alone",
    "ess_bulk": "effective draws for the middle, which should be over 400",
    "ess_tail": "the same for the tails",
    "r_hat": "how far the chains disagree, which should be under 1.01",
    "note": "why a value is missing or unreliable",
    "cv_mse": "the mean squared error on rows that the model was not fitted to, where lower is better",
    "cv_se": "its standard error",
    "delta": "how much worse than the best model",
    "delta_se": "the standard error of that difference",
    "log_score": "how probable the model found those rows, where higher is better",
    "gcv": "an estimate of cv_mse from the fit itself, which is too low for a threshold model",
    "aic": "fit against size, where lower is better and a gap under 2 is a tie",
    "aicc": "the same, corrected for a short series",
    "flags": "the codes of that fit's warnings",
    "alpha": "recruits per spawner when spawners are few",
    "beta": "how fast log survival falls with each spawner",
    "sigma": "the SD of the stock's own good and bad years",
    "alpha_alone": "alpha from the stock's own broods alone",
    "beta_alone": "the same for beta",
    "n_broods": "the broods that were fitted",
    "eta1": "the change in log variance from no spawners to the most seen, where below 0 means more scatter when few",
    "eta1_se": "its standard error",
    "tau2": "the variance of the true eta1 among populations",
    "n": "the pairs that were fitted",
    "n_dropped": "the rows that were left out",
    "n_on_curve": "years whose recruits lie on a curve, as if an assessment filled them in",
    "n_populations": "the populations that were pooled",
    "attack_rate": "the share of the prey that one predator would take in a unit of time, if it were never sated",
    "handling_time": "the time that it spends on each prey",
    "probability": "the chance that the variable belongs in the model",
    "two_ln_b": "twice the log of its Bayes factor, where under 2 is no evidence and over 6 is strong",
}
_REFERENCE_POINTS = {
    "S_MSY": "the spawners that give the maximum sustained yield",
    "U_MSY": "MSY as a share of the run, or of the stock's biomass",
    "MSY": "the maximum sustained yield, in the spawners' units",
    "S_gen": "the spawners that reach S_MSY in one generation with no fishing",
    "S_max": "the spawners that give the most recruits",
    "max_recruitment": "the most recruits that the curve gives, in their own units",
    "replacement": "the spawners at equilibrium with no fishing",
    "R0": "the recruits at equilibrium with no fishing, in their own units",
    "steepness": "the share of R0 that a fifth of the unfished spawners make",
    "F_MSY": "the fishing mortality that gives MSY",
    "F_crash": "the fishing mortality at which the stock collapses",
    "F_0.1": "the fishing mortality at which yield per recruit rises a tenth as fast as with no fishing",
    "F_40%": "the fishing mortality that leaves a recruit 40% of its unfished spawning biomass",
}
_PARAMETERS = {
    "eta0": "the log variance of log survival at no spawners",
    "eta1": "its change with each spawner",
    "rho": "the correlation of one year's error with the next",
    "sigma_walk": "the SD of productivity's yearly change",
    "level": "a typical stock's ln(recruits / spawners) at its mean spawners",
    "slope": "how much higher that is when spawners are few",
    "level_sd": "how much stocks differ in level",
    "slope_sd": "the same for slope",
    "year_sd": "the SD of the years that stocks share",
    "year_rho": "their correlation from one to the next",
    "own_share": "the share of a stock's own variance that persists",
    "own_rho": "its correlation from one brood to the next",
    "level_slope_correlation": "how the two go together among stocks",
    "maturity": "the share of a typical brood that returns at that age",
    "maturity_spread": "how much broods differ in those shares",
    "q": "what an index counts for each fish that escapes",
    "sd": "the SD of the error in an index's log",
    "g": "the share of juveniles that mature",
    "power": "the power of the mean by which the variance grows",
    "site_sd": "how much sites differ",
}
_OF_CURVES = {name: _COLUMNS[name] for name in ("alpha", "beta")} | {"sigma": "the SD of log survival"}
_OF_PREDATION = {
    "alpha": "the most prey that one predator eats in a unit of time",
    "gamma": "the number of prey at which it eats half of that",
    "tau": "how closely true survival follows the model",
}


def _defined(names: pd.Index, meanings: dict[str, str]) -> str:
    return "; ".join(f"{name}: {meanings[name]}" for name in dict.fromkeys(names) if name in meanings)


def key_of(table: pd.DataFrame) -> list[str]:
    """Sentences on the names in a table that survest made. Any other table gets none."""
    columns = table.columns.map(str)
    if not columns.isin(["estimate", "cv_mse", "eta1", "alpha_lower", "attack_rate", "two_ln_b", "S_MSY"]).any():
        return []
    rows = table.index.get_level_values(-1).map(str).str.replace(r"\[.*", "", regex=True)
    parameters = _PARAMETERS | _REFERENCE_POINTS
    if "own_share" in rows:
        parameters |= {"tau": "how much stocks differ in log variance"}
    elif rows.isin(["beta", "eta0"]).any():
        parameters |= _OF_CURVES
        if "rho" in rows:
            parameters["sigma"] = "the SD of the part of log survival that is new in each year"
    elif rows.isin(["gamma"]).any() and rows.isin(["alpha"]).any():
        parameters |= _OF_PREDATION
    sentences = [f"Columns. {_defined(columns, _COLUMNS | _REFERENCE_POINTS)}."]
    if columns.str.endswith("_lower").any():
        sentences[0] += " Those that end in _lower and _upper give 95% intervals."
    if "estimate" in columns and (defined := _defined(rows, parameters)):
        sentences.append(f"Rows. {defined}.")
    if "delta" in columns:
        sentences.append(_TIE)
    if "assumption" in table.attrs:
        sentences.append(table.attrs["assumption"])
    return sentences
