"""Where the published files are, at fixed commits: each file's folder and its SHA-256."""

HOST = "https://raw.githubusercontent.com"

_FISH_FAR = "mikelitzow/fish-FAR/de1ff085152716e1288852a4227f3ff4d3982b78/data"
_PREDICT_R = "mikelitzow/predict-R/7cecdc72dcff94263531003c6432e782d934799d/data"
_POLLOCK_WARMING = "mikelitzow/pollock-warming/141fa4553ac026b426dd07fac85a94f2bed7ae3f/data"
_CHANGING_PDO_NPGO = "mikelitzow/changing-pdo-npgo/712fb216089c3be4e74c5e707191ad302fc8c236/data"
_REVAMPED_SR_ANALYSIS = (
    "emilysellinger/revamped-sr-analysis/e8ae057fb57f9e7556ce778ee517b9ea28eec6a2/data/original_analysis"
)
_GENERAL_FUNCTIONAL_RESPONSES = (
    "stoufferlab/general-functional-responses/265d27c7dba8e972d42c92c4920318817bd39df1"
    "/data/One_Predator_One_Prey/Long_2012"
)
_AUKE_COHO = "mdscheuerell/AukeCoho/41fbb1bef4c78f1c03356c275db096ae837ffacd/data"
_YUKON_CHINOOK = (
    "brendanmichaelconnors/yukon-chinook-diversity/751ee8c5dcec316c74e9e05fca82f976ccf5329c"
    "/05_integrated-SS-SRA/fit-integrated-model/inputs"
)

GOA_POLLOCK = {
    "cod_pollock_assessment_2020_SAFEs.csv": (
        _FISH_FAR,
        "d15f020587419fdc5c79449e728ad39ee0f754bd68c91cb0f749c61f43443729",
    ),
    "ECO-FOCI_larval_pollock.csv": (
        _FISH_FAR,
        "9b1e1754cd28c6dc9c36ce834c794e4297b97233a63eba85b1c40fdea6bb0b03",
    ),
    "ECO-FOCI_age_0_pollock.csv": (
        _FISH_FAR,
        "3a7bd53dc407bcf99921cead4f702f31428f7a9df86b6685e0175b45e355beb0",
    ),
    "MACE_age_1_pollock.csv": (
        _FISH_FAR,
        "1099accf895e61ea2ff096356edbfe815a576527251dd55f147f27e44056275f",
    ),
    "goa.jan.jun.sst.csv": (
        _PREDICT_R,
        "fac18af6ec97e363f615c58f40fa4972e3b6bcfbed360ab367726c7caed3c1cb",
    ),
    "goa.ndjfm.sst.csv": (
        _PREDICT_R,
        "5f0bf38f5c7ba756112c9d3f4f5a0b6276ae78993c93d066d51ad09298cb7ed5",
    ),
    "monthly_western_GOA_SST_anomalies_wrt_1980-2021.csv": (
        _POLLOCK_WARMING,
        "bb8f845fab60692898b9fe3f14df086b227636bab615db28320a5e999327634f",
    ),
    "GOA.climate.csv": (
        _CHANGING_PDO_NPGO,
        "32a25c7424b0127eb34b526e2f266762723bf27b70b0f996ae54109fab6396fd",
    ),
}
RAM_LEGACY = {
    "rec_dat_correct.csv": (
        _REVAMPED_SR_ANALYSIS,
        "83e5a24cc572da03e77a3b94fbfbfb21b448d0beded6335f8cc5b4775fd0c5ff",
    ),
    "ssb_dat_correct.csv": (
        _REVAMPED_SR_ANALYSIS,
        "f17905bdd595d0e3979b65b562f92bd50d407dc51e59a718cf9ab1dbd678d8be",
    ),
    "stock_info.csv": (
        _REVAMPED_SR_ANALYSIS,
        "e58b8f51aaeb7bc5ad6c8c06fac0ffa7ec0f8a011e27ee63085e885e629132ab",
    ),
    "use_stocks.csv": (
        _REVAMPED_SR_ANALYSIS,
        "e0a6df36f80d4b586020a12d574347d17c5390eb8ddedb7024408ce53589e970",
    ),
}
KING_CRAB = {
    "Long_2012.csv": (
        _GENERAL_FUNCTIONAL_RESPONSES,
        "abc530ba203741252af67d35e914404f1425252c2f090c3bf993211f1345d8e6",
    ),
}
PACIFIC_SALMON = {
    "salmon run dat.csv": (
        _CHANGING_PDO_NPGO,
        "b9a4d26fdb6d47015d8dbb22c11193b878590f168484a7e66fc5e83cb58adcaa",
    ),
    "winter pdo npgo various smoothings.csv": (
        _CHANGING_PDO_NPGO,
        "39f736dc94cceec6430949d66514ec44f2aeda3ea712b1641f00b2d6f29d370b",
    ),
}
MACK_CREEK_TROUT = {
    "and_vertebrates.rda": (
        "lter/lterdatasampler/ff784768e090bbbb3e49690c8b679ec3d02b8e66/data",
        "0985e4c9d09554ffb3905d6b58d6508a622a4153dd2d5d7bb1ef9f5d67df4277",
    ),
}
AUKE_COHO = {
    "auke_coho_data_1980-2019.csv": (
        _AUKE_COHO,
        "2626503838993c68174f4438355834f1a12ac8feaeca45debcfecda05d7855ce",
    ),
    "covariates_1980-2019.csv": (
        _AUKE_COHO,
        "217f789592e7de2af5ba72ae7712bb3a74acbf47a4941775e500b2be0890b5fe",
    ),
}
YUKON_CHINOOK = {
    "esc-data.csv": (_YUKON_CHINOOK, "7c9b642af318ee6cb432317aecad33ff584137831784e6b2ce26dc5b9734f6a1"),
    "catch-data.csv": (_YUKON_CHINOOK, "9e2cd5d42fd8bcd3f03c7658c42c79ed1948435f2bfa53d9fb9286650277cd03"),
    "age-data.csv": (_YUKON_CHINOOK, "806694dfcbf1777bf014ef740e66ba61546067ae1aeeaa14c4dd76c61c644949"),
}
