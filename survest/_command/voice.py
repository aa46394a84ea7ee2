"""The library's advice, in terms that a user of the command can follow."""

import re
from collections.abc import Collection

from survest._command.options import FLAG, READING
from survest._core.words import Voice

# The arguments that have an option of the same name.
_OPTIONS = {
    *READING,
    "as_text",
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
# For a command that lacks the option of the phrase above.
_WITHOUT_OPTION = {"looks_like_a_log": "If it is a log, put the counts themselves in the file."}


class CommandVoice(Voice):
    """Arguments are spelt as options, and one that has no option is marked as Python's."""

    def __init__(self, flags: Collection[str] | None = None) -> None:
        """`flags` are those of the command that is running."""
        self.flags = flags

    def _is_offered(self, text: str) -> bool:
        return self.flags is None or all(flag in self.flags for flag in FLAG.findall(text))

    def argument(self, name: str, value: str | None) -> str:
        """A value that a shell would split or expand is put in quotation marks."""
        if name in ("min_pairs", "min_contrast"):
            return f"the {value} needed"
        flag = _FLAGS.get((name, value or ""), f"--{name.replace('_', '-')}")
        if not (self._is_offered(flag) and (name in _OPTIONS or (name, value) in _FLAGS)):
            return f"{super().argument(name, value)} (in Python)"
        plain = "" if (name, value) in _FLAGS else (value or "").strip("'")
        spelt = plain if re.fullmatch(r"\w[\w.]*|", plain) else f'"{plain}"'
        return f"{flag} {spelt}".strip()

    def phrase(self, code: str, words: str) -> str:
        """The command has words of its own for every phrase."""
        return _PHRASES[code] if self._is_offered(_PHRASES[code]) else _WITHOUT_OPTION.get(code, words)


class SecondFileVoice(CommandVoice):
    """The voice for a file other than the main table, to which the command's reading options do not apply."""

    def argument(self, name: str, value: str | None) -> str:
        """Every argument is Python's."""
        return f"{Voice().argument(name, value)} (in Python)"
