"""The library's advice, in terms that a user of the command can follow."""

import re

from survest._command.options import READING
from survest._core.words import Voice

# The arguments that have an option of the same name.
_OPTIONS = {
    *READING,
    "spawners_per_recruit",
    "at_age",
    "density_sd",
    "spawners_sd",
    "recruits_sd",
    "year",
    "cohorts",
    "curve",
    "family",
    "switch",
    "variance",
    "covariates",
    "stock",
    "harvest",
    "ages",
    "escapement_cv",
    "harvest_cv",
}
_FLAGS = {
    ("ages", "{4: 'four', 5: 'five'}"): "--ages 4=four 5=five",
    ("ages", "{4: None}"): "--ages 4",
    ("ar1", "True"): "--ar1",
    ("bias_correction", "True"): "--bias-correction",
    ("drop_curve_years", "True"): "--drop-curve-years",
    ("year", "False"): "--no-year",
}
_PHRASES = {
    "compare_drift": "",
    "drop_curve_years": " with --drop-curve-years",
    "fit_stocks_alone": "alone, with --where",
    "looks_like_a_log": "If the spawners and the recruits are natural logs, pass --logs.",
    "not_a_log": "Raw counts go in --start and --end",
    "numbers_as_text": "save them with no leading zeros",
    "test_density": "read its test",
    "test_threshold": "read its test",
    "words_among_numbers": "A code for a gap goes in --na-values",
}


class CommandVoice(Voice):
    """Arguments are spelt as options, and one that has no option is marked as Python's."""

    def argument(self, name: str, value: str | None) -> str:
        """A value that a shell would split or expand is put in quotation marks."""
        if (name, value) in _FLAGS:
            return _FLAGS[name, value or ""]
        if name in ("min_pairs", "min_contrast"):
            return f"the {value} needed"
        if name not in _OPTIONS:
            return f"{super().argument(name, value)} (in Python)"
        plain = (value or "").strip("'")
        spelt = plain if re.fullmatch(r"\w[\w.]*|", plain) else f'"{plain}"'
        return f"--{name.replace('_', '-')} {spelt}".strip()

    def phrase(self, code: str, words: str) -> str:
        """The command has words of its own for every phrase."""
        return _PHRASES[code]


class SecondFileVoice(CommandVoice):
    """For a file other than the main table, to which the options of reading do not apply."""

    def argument(self, name: str, value: str | None) -> str:
        """Every argument is Python's."""
        return f"{Voice().argument(name, value)} (in Python)"
