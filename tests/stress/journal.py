"""The record of a long run, from which it can be resumed.

Its first line holds the settings and every case, since Hypothesis draws other cases after the source has changed. Each
later line is the outcome of one case. A case's last outcome is the one that counts.
"""

import json

_START = b'{"stress_settings"'


class LogError(Exception):
    """A file that the run cannot be resumed from."""


class Journal:
    def __init__(self, path, settings, draw):
        """Open the run at `path`, or start it with the cases of `draw()`. With no path, nothing is kept."""
        self.path = path
        self.outcomes = {}
        lines = _read(path)
        if not lines:
            self.cases = draw()
            self._append({"stress_settings": settings, "cases": self.cases})
            return
        plan, *finished = lines
        if plan["stress_settings"] != settings:
            raise LogError(
                f"{path} is a run with {plan['stress_settings']}. Repeat those options, or name another file."
            )
        self.cases = plan["cases"]
        self.outcomes = {outcome.pop("case"): outcome for outcome in finished}

    def waiting(self):
        """The numbers of the cases to run: first those that had a fault, to see if it was mended."""
        faulty = [number for number, outcome in self.outcomes.items() if outcome["faults"]]
        return faulty + [number for number in range(len(self.cases)) if number not in self.outcomes]

    def record(self, number, outcome):
        self.outcomes[number] = outcome
        self._append({"case": number, **outcome})

    def _append(self, line):
        if self.path is not None:
            with self.path.open("a") as file:
                print(json.dumps(line), file=file)


def _read(path):
    """The log's records. A kill can leave half a line, which is cut from the file."""
    if path is None:
        return []
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        file.seek(0)
        contents = file.read()
        if not _START.startswith(contents[: len(_START)]):
            raise LogError(f"{path} is not the log of a stress run. Name another file.")
        whole = contents[: contents.rfind(b"\n") + 1]
        file.truncate(len(whole))
    try:
        return [json.loads(line) for line in whole.splitlines() if line.strip()]
    except ValueError as error:
        raise LogError(f"{path} is damaged ({error}). Delete it to start again.") from None
