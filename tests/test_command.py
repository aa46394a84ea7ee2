import datetime
import hashlib
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from survest import HeteroscedasticStockRecruit, HierarchicalStockRecruit, ThresholdGAM, meta_analysis
from survest._command import main, options
from survest._command.voice import CommandVoice
from survest._core.display import written
from survest._core.inputs.transformed import log_remedy
from survest._core.notices import collecting
from survest._core.words import Note, speaking
from survest.datasets import make_salmon_runs, make_stock_recruit, make_threshold_survival
from survest.gam.model.response.families import FAMILIES
from survest.recruitment.model.curves import CURVES
from survest.recruitment.model.variances import VARIANCES
from survest.terms import factor, s
from tests.helpers import marine, runs, surveys
from tests.helpers.simulated import regimes
from tests.helpers.support import ROOT

RAW = "threshold table.csv --start eggs --end recruits --threshold temperature wind"
STOCK = "recruitment table.csv --spawners spawners --recruits recruits"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def years(effect=1):
    X, y = make_threshold_survival(30, effect=effect, random_state=0)
    return X.assign(y=y, eggs=np.exp(X["log_abundance"]), recruits=np.exp(X["log_abundance"] + y))


def stocks(n_stocks=1):
    X, y = make_stock_recruit(n_stocks=n_stocks, random_state=0)
    return X.assign(recruits=y)


@pytest.mark.parametrize("effect", [0, 2])
def test_the_threshold_command_gives_the_librarys_test_and_a_conclusion(run, effect):
    table = years(effect)
    table.to_csv("table.csv")
    with collecting():
        model = ThresholdGAM(density="log_abundance", smooth=["temperature", "wind"]).fit(table, table["y"])
    pvalue = model.threshold_test(random_state=0).pvalue
    verdict = "support" if pvalue <= 0.05 else "do not show"
    for line in (RAW, "threshold table.csv --y Y --density 'Log Abundance' --threshold TEMPERATURE wind"):
        status, printed, _ = run(line)
        assert status == 0
        assert re.search(rf"cv_mse.*Regime 0.*These data {verdict} a threshold \(p = {pvalue:.2g}\)", printed, re.S)


def test_the_recruitment_command_gives_the_librarys_benchmarks_from_any_form_of_the_file(run, tmp_path):
    table = stocks()
    table.to_csv("table.csv", index=False)
    _, clean, _ = run(STOCK)
    model = HeteroscedasticStockRecruit(spawners="spawners", method="reml").fit(table, table["recruits"])
    assert re.search(
        rf"beverton_holt.*S_MSY +{written(model.reference_points().loc['S_MSY', 'estimate'])}", clean, re.S
    )
    table.to_csv("table.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    assert run(STOCK)[1] == clean
    table.to_excel("table.xlsx", index=False, startrow=2)
    assert run(STOCK.replace("csv", "xlsx") + " --report page.html")[1].startswith(clean)
    assert "hockey_stick" in (tmp_path / "page.html").read_text("utf-8")


def test_with_stocks_it_is_the_meta_analysis(run, tmp_path):
    stocks(6).to_csv("table.csv", index=False)
    status, printed, _ = run(f"{STOCK} --stock Stock --report page.html")
    assert status == 0
    assert f"eta1 = {meta_analysis(stocks(6)).overall['eta1']:.2f}" in printed
    assert "Survival variability and population density" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "change", "message"),
    [
        (RAW.replace("table", "other"), None, "cannot open other.csv"),
        (RAW.replace("wind", "wnd"), None, "Did you mean 'wind'"),
        (RAW.replace("--end recruits", ""), None, "--start and --end"),
        ("recruitment table.csv", None, "required: --spawners"),
        (f"{RAW} --report table.csv", None, "ends in .html"),
        (RAW, lambda t: t.assign(Eggs=1, EGGS=2).drop(columns="eggs"), "could be any of 'Eggs', 'EGGS'"),
        (RAW, lambda t: t.assign(eggs=t["eggs"].mask(t.index == 1990)), r"row 1990.*--drop-missing"),
        (RAW, lambda t: t.assign(eggs=t["eggs"].mask(t.index == 1990, 0)), r"<= 0 \(row 1990\).*--logs"),
        (RAW, lambda t: t.assign(eggs="1,234"), '--thousands ","'),
        (STOCK, lambda _: stocks(2).set_index("year"), "repeated.*--stock"),
        (STOCK, lambda _: stocks(2).set_index("year").rename_axis("BY"), "'BY'.*repeated.*--stock"),
        (f"{STOCK} --where stock=Tay", lambda _: stocks(2), "is never 'Tay'. It has 'stock_01', 'stock_02'"),
        (f"{STOCK} --where Tay", lambda _: stocks(), "not COL=VALUE"),
        (f"{STOCK} --years 1900 1910", lambda _: stocks(), "keeps no row"),
        (f"{STOCK} --pool", lambda _: stocks(), "--pool needs --stock"),
        (f"{STOCK} --stock stock --pool --curve cushing", lambda _: stocks(3), "cannot take --curve cushing"),
        (f"{STOCK} --spawners-sd 30%", lambda _: stocks(), "such as 0.3"),
        (f"{STOCK} --spawners-sd 30", lambda _: stocks(), "--spawners-sd"),
        (f"{STOCK} --out table.csv", lambda _: stocks(), "ends in .xlsx"),
    ],
)
def test_a_mistake_gets_one_line_and_a_failing_status(run, line, change, message):
    (years() if change is None else change(years())).to_csv("table.csv")
    status, _, said = run(line)
    assert status != 0
    assert re.fullmatch(f"Error: .*{message}.*\n", said)


def test_the_package_runs_as_a_module_and_all_but_mcmc_runs_without_the_sampler():
    script = (
        "import runpy, sys\nsys.modules['walnutpie'] = None\nimport survest\n"
        "X, y = survest.datasets.make_smolt_survival(40, random_state=0)\n"
        "model = survest.TypeIISurvivalRegressor(time='travel_time', prey='smolts', predators='terns', "
        "se='survival_se')\nmodel.set_params(method='ml').fit(X, y)\n"
        "try:\n    model.set_params(method='mcmc').fit(X, y)\nexcept ImportError as error:\n    print(error)\n"
        "sys.argv[1:] = ['--version']\nrunpy.run_module('survest', run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert re.fullmatch(r"MCMC needs walnutpie.*\[mcmc\].*\nsurvest \d\.\d\.\d\n", done.stdout)


def test_help_from_the_environment_is_claimed_only_once_runs_of_good_years_are_allowed_for(run):
    table = years(3)
    table["y"] += 0.6 * np.sin(np.arange(30) / 2)
    table.to_csv("table.csv")
    line = "threshold table.csv --y y --density log_abundance --threshold temperature wind"
    assert "may help" in run(line)[1]
    assert "The environment helps" in run(f"{line} --ar1")[1]


def sheets(path="out.xlsx"):
    return pd.read_excel(path, None, index_col=0, keep_default_na=False)


def test_one_stock_s_years_are_chosen_and_paired_by_a_lag_with_every_option(run):
    table = stocks(2).assign(sst=lambda t: np.cos(t["year"]), cv=lambda t: 0.1 + t["year"] % 3 / 20)
    later = table[["stock", "year", "recruits", "cv"]].assign(year=table["year"] + 3)
    calendar = table.drop(columns=["recruits", "cv"]).merge(later, how="outer")
    calendar[calendar["year"] != 1995].sample(frac=1, random_state=0).to_csv("table.csv", index=False)
    words = "--covariates sst --variance constant --spawners-sd 0.1 --recruits-sd cv --spawners-per-recruit 0.8"
    status, printed, _ = run(f"{STOCK} --where stock=stock_02 --years 1985 2015 --lag 3 {words} --out out.xlsx")
    own = table.query("stock == 'stock_02' and 1985 <= year <= 2015 and year not in (1992, 1995)")
    arguments = {"covariates": ["sst"], "variance": "constant", "spawners_sd": 0.1, "recruits_sd": "cv"}
    model = HeteroscedasticStockRecruit(spawners="spawners", method="reml", **arguments).fit(own, own["recruits"])
    assert status == 0 and "Fitted to 29 rows" in printed
    np.testing.assert_allclose(sheets()["Benchmarks"]["estimate"], model.reference_points(0.8)["estimate"], 1e-6)


def test_a_marine_stock_has_the_library_s_reference_points_of_the_mean_curve(run, tmp_path):
    table, ages = stocks(), marine.life_table()
    table.to_csv("table.csv", index=False)
    written = ages.assign(age=[*range(1, 10), "10+"]).rename(columns={"natural_mortality": "Natural Mortality"})
    written.to_excel("ages.xlsx", index=False)
    status, out, _ = run(f"{STOCK} --at-age ages.xlsx --bias-correction --out out.xlsx --report page.html")
    model = HeteroscedasticStockRecruit(spawners="spawners", method="reml").fit(table, table["recruits"])
    wanted = model.reference_points(at_age=ages, bias_correction=True)["estimate"]
    np.testing.assert_allclose(sheets()["Benchmarks"]["estimate"], wanted, 1e-6)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert status == 0 and "mean curve" in out and "could not be" not in page
    assert f"a fishing mortality of {wanted['F_MSY']:.3g}" in page and "ages.xlsx, whose SHA-256" in page
    assert "median curve. --bias-correction gives" in run(STOCK)[1]
    ages.to_csv("ages.csv", sep=";", decimal=",", index=False)
    status, _, said = run(f"{STOCK} --at-age ages.csv")
    assert status == 0 and "--at-age ages.csv" in said and "--sep" not in said and "--decimal" not in said
    assert "would be lost" in run(f"{STOCK} --at-age ages.xlsx --out ages.xlsx")[2]


@pytest.mark.parametrize("more", ["--where stock=stock_01", "--stock stock", "--stock stock --pool"])
def test_years_on_a_curve_are_left_out_and_named(run, more):
    table = stocks(3)
    table["recruits"] = table["recruits"].mask(table.index < 8, 50 * table["spawners"] ** 0.5)
    table.to_csv("table.csv", index=False)
    status, out, _ = run(f"{STOCK} {more} --drop-curve-years")
    assert status == 0 and "Left out 8 rows whose recruits lie on a curve" in out and "1988." in out


def test_pooled_stocks_are_the_library_s_and_their_names_stay_text(run):
    names = dict(zip(stocks(4)["stock"].unique(), ["=1+1", "@SUM(A1)", "http://a.b", "+007"], strict=True))
    table = stocks(4).replace(names)
    table.to_csv("table.csv", index=False)
    assert run(f"{STOCK} --stock stock --pool --out out.xlsx --report page.html")[0] == 0
    model = HierarchicalStockRecruit().fit(table, table["recruits"])
    np.testing.assert_allclose(sheets()["Stocks"]["alpha"], model.stocks_["alpha"])
    book = openpyxl.load_workbook("out.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} <= {"n", "s"} and not any(cell.hyperlink for cell in cells)
    assert {cell.value for cell in book["Stocks"]["A"][1:]} == set(names.values())


@pytest.mark.parametrize("more", ["--where stock=stock_01", "--stock stock", "--stock stock --pool"])
def test_gaps_and_zeros_are_left_out_and_named_with_one_stock_or_many(run, tmp_path, more):
    table = stocks(3)
    table.loc[[3, 4], "recruits"] = np.nan, 0
    table.to_csv("table.csv", index=False)
    status, _, said = run(f"{STOCK} {more}")
    assert status == 0 and re.search("gap in 'recruits': .*1984.*zero in 'recruits': .*1985", said)
    line = f"{STOCK} {more} --drop-missing --report page.html"
    assert "Left out" not in run(line)[2]
    page = (tmp_path / "page.html").read_text("utf-8")
    checksum = hashlib.sha256((tmp_path / "table.csv").read_bytes()).hexdigest()
    assert all(words in page for words in (f"survest {line}", checksum, "1985", str(datetime.date.today().year)))


def test_split_years_are_years(run):
    table = stocks().drop(range(10, 20))
    table.to_csv("table.csv", index=False)
    plain = run(f"{STOCK} --ar1")[1]
    table.assign(year=[f"{year}/{(year + 1) % 100:02}" for year in table["year"]]).to_csv("table.csv", index=False)
    assert run(f"{STOCK} --ar1")[1] == f"In 'year', 1981/82 is taken as the year 1981.\n{plain}"


def test_the_table_is_never_written_over(run, tmp_path):
    stocks().to_excel("table.xlsx", index=False)
    (tmp_path / "link.xlsx").hardlink_to(tmp_path / "table.xlsx")
    before = (tmp_path / "table.xlsx").read_bytes()
    for name in ("./table.xlsx", "link.xlsx"):
        assert "is the table itself" in run(f"{STOCK.replace('csv', 'xlsx')} --out {name}")[2]
    assert (tmp_path / "table.xlsx").read_bytes() == before


def test_help_lists_the_library_s_own_choices(run):
    assert list(options.FAMILIES) == list(FAMILIES)
    assert (list(options.CURVES), list(options.VARIANCES)) == (list(CURVES), list(VARIANCES))
    assert all(name in run("recruitment --help")[1] for name in [*CURVES, *VARIANCES])


def test_help_loads_no_numerical_library():
    script = "import sys\nfrom survest._command import main\n"
    script += "try:\n main(['--help'])\nfinally:\n assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, check=True)


def test_a_message_names_the_command_s_options():
    template = "Use {variance='constant'}, {method='ml'} or {ar1=True}; or {lines:skiprows=}. {column:column} is text."
    note = Note("example", template, lines=[1, 2], column="curve='{x}'")
    assert (
        str(note) == """Use variance='constant', method='ml' or ar1=True; or skiprows=[1, 2]. "curve='{x}'" is text."""
    )
    with speaking(CommandVoice()):
        wanted = "Use --variance constant, method='ml' (in Python) or --ar1; or --skiprows"
        assert str(note) == f"""{wanted} "[1, 2]". "curve='{{x}}'" is text."""


def test_the_brood_year_goes_before_the_year_and_may_have_a_footnote(run):
    table = stocks().assign(BY=lambda t: t["year"].astype(str).replace("1990", "1990*"), year=lambda t: t["year"] + 4)
    table.to_csv("table.csv", index=False)
    printed = run(f"{STOCK} --years 1981 2000")[1]
    assert "from 'BY', and not from 'year'" in printed and "1990* is taken as" in printed and "to 20 rows" in printed


def test_the_record_counts_commented_rows_and_stocks_that_were_too_short(run, tmp_path):
    (tmp_path / "table.csv").write_text(stocks(4)[:125].to_csv(index=False) + "#stock_04,2020,5,5\n")
    run(f"{STOCK} --stock stock --report page.html")
    record = (tmp_path / "page.html").read_text("utf-8").partition("<h2>Record")[2]
    assert "120 of the 125 rows" in record and "could not be used (stock_04)" in record and "#stock_04" in record


def test_a_threshold_that_may_be_time_is_settled_by_either_option(run):
    years()[["y", "log_abundance"]].assign(t=range(30)).to_csv("table.csv", index=False)
    line = "threshold table.csv --y y --density log_abundance --threshold t"
    asked = "".join(run(line)[1:])
    assert "rises in even steps" in asked and "--no-year" in asked
    for option, resampling in (("--no-year", "residual"), ("--year t", "ar1")):
        status, out, err = run(f"{line} {option}")
        assert status == 0 and "rises in even steps" not in out + err and f"999 {resampling} resamples" in out


@pytest.mark.parametrize("cohorts", ["linked", "separate"])
def test_the_command_s_verdict_on_density_is_the_library_s_within_the_regimes(run, cohorts):
    model, X, y = regimes.shift_in_time(np.random.default_rng(0), n=40)
    X.assign(y=y).to_csv("table.csv", index=False)
    with collecting():
        test = model.set_params(cohorts=cohorts).fit(X, y).density_dependence_test(random_state=0)
    printed = run(f"threshold table.csv --y y --density x --threshold year --smooth --cohorts {cohorts}")[1]
    assert f"with density within the regimes (p = {test.pvalue:.2g})" in " ".join(printed.split())


def test_a_survey_is_the_librarys_model_and_offers_no_aic(run, tmp_path):
    hauls = surveys.small_survey()
    hauls.to_csv("hauls.csv", index=False)
    terms = "--smooth lon,lat day --switch lon,lat --factor year --family tweedie"
    files = "--figure maps.png --report page.html --out tables.xlsx"
    status, out, err = run(f"threshold hauls.csv --y catch --threshold sst {terms} {files}")
    model = surveys.survey_model(smooth=[s("lon", "lat"), "day"], linear=[factor("year")]).fit(hauls, hauls["catch"])
    assert status == 0 and str(model.threshold_test(random_state=0)) in out and "ranked by log score" in out
    assert "random effect of year" in out and "never saw" not in err
    assert "aic" not in out.casefold() and (tmp_path / "maps.png").stat().st_size > 10_000
    assert "drawn only near the rows" in (tmp_path / "page.html").read_text("utf-8")
    assert np.allclose(pd.read_excel("tables.xlsx", "Data", engine="openpyxl")["fitted"], model.predict(hauls))


def test_the_runs_command_gives_the_librarys_fit_and_says_which_cvs_it_took(run, tmp_path):
    table = runs.for_the_peer().rename(columns={"age3": "jacks"})
    table.to_csv("table.csv", index=False)
    line = "runs table.csv --escapement escapement --harvest harvest --ages 3=jacks 4=age4 5=age5 --index weir"
    status, out, errors = run(f"{line} --harvest-cv 0.15 --bias-correction --report page.html --out book.xlsx")
    model = runs.model_of(table, ages={3: "jacks", 4: "age4", 5: "age5"}).fit(table, table["escapement"])
    points = model.reference_points(bias_correction=True)
    assert (status, errors) == (0, "")
    assert "The CVs of 'escapement' are taken from 'escapement_cv'" in out and "sd[weir]" in out
    sheets = pd.read_excel("book.xlsx", None, index_col=0, engine="calamine")
    np.testing.assert_allclose(sheets["Reference points"]["estimate"], points["estimate"])
    np.testing.assert_allclose(sheets["Runs"], model.runs_)
    profile = sheets["Yield profile"].iloc[:, 0]
    np.testing.assert_allclose(profile, model.yield_profile(profile.index.to_numpy(), bias_correction=True))
    page = (tmp_path / "page.html").read_text("utf-8")
    for words in (
        f"about {written(points.loc['S_MSY', 'estimate'], 3)} ",
        f"The chance is highest, {profile.max():.0%}, near {written(profile.idxmax())}.",
        f"The run of 2015 is forecast at {written(model.forecast()['run'].item(), 3)} ",
    ):
        assert words in page
    assert "taken as exact" not in page and "could not" not in page and "come to return" not in page


def test_the_runs_command_and_its_page_put_a_trend_in_maturity_beside_the_forecast(run, tmp_path):
    X, y = make_salmon_runs(25, maturity_trend=-3, random_state=0)
    X.assign(spawners=y).to_csv("table.csv")
    out = run("runs table.csv --escapement spawners --harvest harvest --report page.html")[1]
    finding = (tmp_path / "page.html").read_text("utf-8").partition("This rests on")[0]
    assert all(
        "return younger. The model has no such trend, so its forecasts may be too high" in each
        for each in (out, finding)
    )


def data_sheet(path="out.xlsx"):
    return {name: cells for name, *cells in openpyxl.load_workbook(path)["Data"].iter_cols(values_only=True)}


def test_the_data_sheet_has_the_table_as_it_was_read_and_then_what_was_added(run):
    counts = stocks()
    table = pd.DataFrame({"date": pd.to_datetime(counts["year"].astype(str) + "-09-14 06:30")})
    table["tag"] = [str(900_226_000_123_456_701 + k) for k in range(len(table))]
    table = table.assign(spawners=np.log(counts["spawners"]), recruits=np.log(counts["recruits"]))
    table["exp(recruits) 1 year later"] = "the user's"
    table.to_excel("table.xlsx", index=False)
    assert run(f"{STOCK.replace('csv', 'xlsx')} --logs --lag 1 --out out.xlsx")[0] == 0
    found = pd.DataFrame(data_sheet())
    pd.testing.assert_frame_equal(found[list(table)], table[:-1], check_dtype=False)
    added = ["exp(spawners)", "exp(recruits)", "exp(recruits) 1 year later (survest)", "year"]
    assert list(found) == [*table, *added] and found["year"].tolist() == counts["year"].tolist()[:-1]
    np.testing.assert_allclose(found[added[2]], counts["recruits"][1:])


def test_the_users_columns_are_neither_replaced_by_the_thresholds_nor_hide_them(run):
    table = years().rename(columns={"wind": "ln(eggs)"}).assign(Fitted=1.5, regime="cold")
    table.to_csv("table.csv")
    status, out, _ = run("threshold table.csv --start eggs --end recruits --threshold ln(eggs) --out out.xlsx")
    found = pd.DataFrame(data_sheet()).set_index("year")
    pd.testing.assert_frame_equal(found[list(table)], table, check_dtype=False, check_index_type=False)
    np.testing.assert_allclose(found[["ln(eggs) (survest)", "ln(recruits / eggs)"]], table[["log_abundance", "y"]])
    assert status == 0 and set(found["regime (survest)"]) == {0, 1} and "fitted (survest)" in found and "Regime" in out


@pytest.mark.parametrize("option", ["--out out.xlsx", "--report out.html", "--figure out.png"])
def test_a_file_that_cannot_be_written_is_named_and_the_earlier_one_is_kept(run, tmp_path, monkeypatch, option):
    def fail(_):
        raise OSError(28, "No space left on device")

    years().to_csv("table.csv")
    earlier = tmp_path / option.split()[1]
    earlier.write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", fail)
    status, _, said = run(f"{RAW.removesuffix(' wind')} {option}")
    assert status == 1 and f"cannot write {earlier.name}: No space" in said and earlier.read_bytes() == b"earlier"


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems take no such name.")
def test_a_name_that_is_not_unicode_does_not_stop_the_saving(run):
    name = os.fsdecode(b"a\xf1o.csv")
    years().to_csv(name)
    line = RAW.removesuffix(" wind").replace("table.csv", name)
    assert run(f"{line} --out out.xlsx --report out.html --figure out.svg")[0] == 0
    assert len(data_sheet()["year"]) == 30


@pytest.mark.parametrize("more", ["", "--pool", "--pool --species species"])
def test_codes_and_stocks_of_one_name_stay_apart_under_any_heading(run, more):
    table = stocks(6)
    number = pd.factorize(table["stock"])[0]
    table = table.assign(
        unit=np.array(["4.1", "4.10", "4.2"])[number % 3], species=np.where(number < 3, "chum", "pink")
    )
    table.drop(columns="stock").to_csv("table.csv", index=False)
    status, _, said = run(f"{STOCK} --stock unit {more} --out out.xlsx")
    assert status == 0 and "more than one stock" in said and data_sheet()["unit"] == table["unit"].tolist()
    assert set(sheets()["Stocks"].index) == set(table["unit"] + " (" + table["species"] + ")")


def test_every_flag_that_the_command_speaks_of_exists():
    lines = {"threshold": "", "recruitment": "--spawners s --recruits r", "runs": "--escapement e --harvest h"}
    flags = {name: options.parser().parse_args([name, "f", *line.split()]).flags for name, line in lines.items()}
    for path in ROOT.glob("survest/**/*.py"):
        own = flags.get({"survey": "threshold", "broods": "recruitment"}.get(path.stem, path.stem))
        spoken = set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*[a-z0-9]", path.read_text("utf-8")))
        assert spoken - {"--help", "--version"} <= (own or set().union(*flags.values())), path
    with speaking(CommandVoice(flags["runs"])):
        assert "--" not in str(Note("example", "{year=False} or {curve='ricker'}")) + log_remedy()
