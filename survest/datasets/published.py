"""Published tables, downloaded once and tidied."""

import numpy as np
import pandas as pd

from survest.datasets import sources
from survest.datasets.download import Folder, local_files

_SHORTEST_OLDER_TROUT = 70  # mm


def fetch_goa_pollock(*, data_home: Folder = None) -> pd.DataFrame:
    """Gulf of Alaska walleye pollock and their environment: 50 year-classes, 1970 to 2019.

    The stages are on different scales, so log survival is known only up to a constant. Gaps are NaN.

    Parameters
    ----------
    data_home : path, optional
        Where the files are kept; by default the folder in the variable SURVEST_DATA, or else the user's
        cache. Files put there by hand work offline.

    Returns
    -------
    DataFrame
        `year_class`; `ssb`, spawning biomass (1000 t); the survey indices `larvae`, `age0` and `age1_survey`;
        `age1_model`, the assessment's age-1 numbers (millions); sea temperature (°C) as `sst_jan_jun`,
        `sst_first_winter` (November to March), and the anomalies `sst_spring_anom` (April to June) and
        `sst_fall_anom` (October and November); and `wind_stress_fma` (February to April).

    Notes
    -----
    Source: NOAA series, as published on GitHub in mikelitzow/fish-FAR and mikelitzow/predict-R (licence CC0),
    and in mikelitzow/pollock-warming and mikelitzow/changing-pdo-npgo (MIT). Cite NOAA Fisheries and those
    repositories. This is not the table of Ciannelli et al. (2004).
    """
    files = local_files(sources.GOA_POLLOCK, data_home)

    def by_year(name: str, year: str = "year") -> pd.DataFrame:
        return pd.read_csv(files[name], index_col=year)

    assessment = by_year("cod_pollock_assessment_2020_SAFEs.csv")
    climate = by_year("GOA.climate.csv")
    monthly = by_year("monthly_western_GOA_SST_anomalies_wrt_1980-2021.csv").pivot(columns="month", values="anom")
    columns = {
        "ssb": assessment["poll.SSB.2020"],
        "larvae": by_year("ECO-FOCI_larval_pollock.csv", "Year")["MeanCPUE"],
        "age0": by_year("ECO-FOCI_age_0_pollock.csv", "YEAR")["MeanCatch_Pollock"],
        "age1_survey": by_year("MACE_age_1_pollock.csv", "year-class")["age-1"],
        "age1_model": assessment["pollR0.2020"],
        "sst_jan_jun": by_year("goa.jan.jun.sst.csv")["jan.jun.SST"],
        "sst_first_winter": by_year("goa.ndjfm.sst.csv")["ndjfm.SST"].rename(lambda year: year - 1),
        "sst_spring_anom": monthly[[4, 5, 6]].mean(axis=1),
        "sst_fall_anom": monthly[[10, 11]].mean(axis=1),
        "wind_stress_fma": climate.loc[climate["key"] == "FMA.WS", "value"],
    }
    return pd.DataFrame(columns, index=pd.Index(np.arange(1970, 2020), name="year_class")).reset_index()


def fetch_ram_legacy(*, data_home: Folder = None) -> pd.DataFrame:
    """Spawners and recruits of 439 stocks of 182 species.

    They are outputs of assessments, not counts, and each stock has its own units. Five recruit values are 0.

    Parameters
    ----------
    data_home : path, optional
        As for `fetch_goa_pollock`.

    Returns
    -------
    DataFrame
        `stock`, `species`, `year`, `spawners` and `recruits`.

    Notes
    -----
    Source: the RAM Legacy Stock Assessment Database, as extracted on GitHub in
    emilysellinger/revamped-sr-analysis (licence MIT). Cite Ricard et al. (2012) and that repository.
    """
    files = local_files(sources.RAM_LEGACY, data_home)
    columns = {"spawners": "ssb_dat_correct.csv", "recruits": "rec_dat_correct.csv"}
    series = {name: pd.read_csv(files[file], index_col="year").unstack() for name, file in columns.items()}
    table = pd.DataFrame(series).dropna().rename_axis(["stock", "year"]).reset_index()
    # The list of stocks to use has "." where their names have "-".
    spans = pd.read_csv(files["use_stocks.csv"], index_col="stock_name").reindex(table["stock"].str.replace("-", "."))
    table = table[table["year"].between(spans["min_year"].to_numpy(), spans["max_year"].to_numpy())]
    species = pd.read_csv(files["stock_info.csv"], index_col="stockid")["scientificname"]
    table.insert(1, "species", table["stock"].map(species))
    return table.sort_values(["stock", "year"], ignore_index=True)


def fetch_king_crab(*, data_home: Folder = None) -> pd.DataFrame:
    """Fifty predation trials on king crab, with strong swamping.

    Prey were not replaced, and some trials have no survivors.

    Parameters
    ----------
    data_home : path, optional
        As for `fetch_goa_pollock`.

    Returns
    -------
    DataFrame
        `predators`, `n_initial`, `n_killed`, `time_hours` and `n_surviving`.

    Notes
    -----
    Source: Long et al. (2012), as published on GitHub in stoufferlab/general-functional-responses (licence
    MIT). Cite that paper and that repository.
    """
    names = {"Npredator": "predators", "Nprey": "n_initial", "Nconsumed": "n_killed", "Time": "time_hours"}
    table = pd.read_csv(local_files(sources.KING_CRAB, data_home)["Long_2012.csv"])[list(names)].rename(columns=names)
    return table.assign(n_surviving=table["n_initial"] - table["n_killed"])


def fetch_pacific_salmon(*, data_home: Folder = None) -> pd.DataFrame:
    """Spawners and recruits of 86 pink, chum and sockeye stocks of the northeast Pacific, with the climate.

    Pink salmon breed every other year, and their odd and even lines are separate stocks.

    Parameters
    ----------
    data_home : path, optional
        As for `fetch_goa_pollock`.

    Returns
    -------
    DataFrame
        `stock`, `species`, `region` ("EBS" for the Bering Sea, "GOA" for the Gulf of Alaska, or "South"), the brood
        `year`, the `entry_year` in which the brood went to sea, `spawners` and `recruits`; and for that entry, the
        sea temperature anomaly `sst` and the winter indices `pdo` and `npgo`, as two-year means.

    Notes
    -----
    Source: Litzow et al. (2020), as published on GitHub in mikelitzow/changing-pdo-npgo (licence MIT). Cite that
    paper and that repository.
    """
    files = local_files(sources.PACIFIC_SALMON, data_home)
    runs = pd.read_csv(files["salmon run dat.csv"]).rename(
        columns={"brood.yr": "year", "entry.yr": "entry_year", "sst1": "sst"}
    )
    winters = pd.read_csv(files["winter pdo npgo various smoothings.csv"], index_col="year")
    table = runs[["stock", "species", "region", "year", "entry_year", "spawners", "recruits", "sst"]].assign(
        stock=runs["species"] + " " + runs["stock"],
        pdo=runs["entry_year"].map(winters["pdo2a"]),
        npgo=runs["entry_year"].map(winters["npgo2a"]),
    )
    return table.sort_values(["stock", "year"], ignore_index=True)


def fetch_mack_creek_trout(*, data_home: Folder = None) -> pd.DataFrame:
    """Cutthroat trout in six reaches of Mack Creek, Oregon, counted each year from 1987 to 2019.

    Each reach was electrofished twice. A fish under 70 mm is young of the year; the five that were not measured are
    left out. Seven reaches of 1988 and 1989 list no young, and one no second pass, which may be gaps in the record.
    The file is R's, so this needs the package rdata, which is survest's extra ``data``.

    Parameters
    ----------
    data_home : path, optional
        As for `fetch_goa_pollock`.

    Returns
    -------
    DataFrame
        The `section` ("CC" was clear-cut, and "OG" is old growth) and the `reach`, which together name a site; the
        `year`; the fish caught, `yoy` and `older`; and those of each pass, from `yoy_pass1` to `older_pass2`.

    Notes
    -----
    Source: Gregory and Arismendi (2020), H. J. Andrews Experimental Forest, as published on GitHub in
    lter/lterdatasampler (licence CC0). Its authors ask that this copy be used for teaching only.
    """
    try:
        import rdata
    except ImportError as error:
        raise ImportError("These data need rdata. To read them, install survest with its extra, '.[data]'.") from error

    path = local_files(sources.MACK_CREEK_TROUT, data_home)["and_vertebrates.rda"]
    # Its dates are not used, so they stay R's numbers of days.
    converters = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": lambda days, _: days}
    converters |= dict.fromkeys(["spec_tbl_df", "tbl_df", "tbl"], converters["data.frame"])
    animals = rdata.read_rda(path, constructor_dict=converters)["and_vertebrates"].rename(columns=str)
    fish = animals[animals["species"].isin(["Cutthroat trout"]) & animals["length_1_mm"].notna()]
    stages = {"yoy": fish["length_1_mm"] < _SHORTEST_OLDER_TROUT, "older": fish["length_1_mm"] >= _SHORTEST_OLDER_TROUT}
    passes = {f"{name}_pass{k}": own & (fish["pass"] == k) for name, own in stages.items() for k in (1, 2)}
    places = [fish["section"].astype(str), fish["reach"].astype(str), fish["year"].astype(int)]
    return pd.DataFrame(stages | passes).groupby(places).sum().reset_index()


def fetch_auke_coho(*, data_home: Folder = None) -> pd.DataFrame:
    """Coho salmon at the weir of Auke Creek, Alaska: 35 broods, 1980 to 2014, from spawners to smolts to returns.

    The published table is by calendar year. A brood's smolts leave two and three years later, in the shares of each
    year's aged sample. They return in the year that they left, as jacks, or in the next. Smolts that leave together are
    taken to survive alike, whatever their age.

    Parameters
    ----------
    data_home : path, optional
        As for `fetch_goa_pollock`.

    Returns
    -------
    DataFrame
        The brood `year`; its `spawners`, jacks included; its `smolts`; and its `returns`, which count the catch. Then
        the source's `gauge_spring`, the creek's height, in the year after spawning; and its `pdo_nov_jan` and
        `hpc_release`, the pink and chum salmon released by hatcheries, averaged over the brood's smolts by the year
        that they left.

    Notes
    -----
    Source: NOAA's Auke Creek weir, as published on GitHub in mdscheuerell/AukeCoho (licence CC BY 3.0). Cite that
    repository. The pairing by brood is survest's own.
    """
    files = local_files(sources.AUKE_COHO, data_home)
    weir = pd.read_csv(files["auke_coho_data_1980-2019.csv"], index_col="year")
    climate = pd.read_csv(files["covariates_1980-2019.csv"], index_col="year").reindex(weir.index)
    aged = weir["n_Mage2_obs"] + weir["n_Mage3_obs"]

    def by_brood(of_smolt_years: pd.Series) -> pd.Series:
        younger, older = ((of_smolt_years * weir[f"n_Mage{age}_obs"] / aged).shift(-age) for age in (2, 3))
        return younger + older

    smolts = by_brood(weir["M_obs"])
    columns = {
        "spawners": weir["S_obs"],
        "smolts": smolts,
        "returns": by_brood(weir["n_MSage0_obs"] + (weir["n_MSage1_obs"] + weir["B_take_obs"]).shift(-1)),
        "gauge_spring": climate["gauge_spring"].shift(-1),
        **{name: by_brood(weir["M_obs"] * climate[name]) / smolts for name in ("pdo_nov_jan", "hpc_release")},
    }
    return pd.DataFrame(columns).dropna(subset=["smolts", "returns"]).reset_index()


def fetch_yukon_chinook(*, data_home: Folder = None) -> pd.DataFrame:
    """Runs of Chinook salmon to the Canadian part of the Yukon River: 35 calendar years, 1985 to 2019.

    The escapement is the sum of eight populations'. Its CV comes from the sum of their variances, as if their errors
    were independent.

    Parameters
    ----------
    data_home : path, optional
        As for `fetch_goa_pollock`.

    Returns
    -------
    DataFrame
        The `year`; `escapement` and `harvest`, in fish, each with its `_cv`; and the fish of each age in a sample of
        about 100, `age4` to `age7`.

    Notes
    -----
    Source: Connors et al. (2022), as published on GitHub in brendanmichaelconnors/yukon-chinook-diversity (MIT
    licence). Cite their paper. The sum over populations is survest's own.
    """
    files = local_files(sources.YUKON_CHINOOK, data_home)
    populations = pd.read_csv(files["esc-data.csv"])
    catch = pd.read_csv(files["catch-data.csv"], index_col="year")
    ages = pd.read_csv(files["age-data.csv"], index_col="year").query("stock == 'aggregate'")
    totals = populations.assign(variance=populations["sd"] ** 2).groupby("year")[["mean", "variance"]].sum()
    columns = {
        "escapement": totals["mean"],
        "escapement_cv": (np.sqrt(totals["variance"]) / totals["mean"]).round(3),
        "harvest": catch["mean"],
        "harvest_cv": catch["cv"].round(3),
        **{f"age{age}": ages[f"a{age}"].astype(int) for age in range(4, 8)},
    }
    return pd.DataFrame(columns).reset_index()
