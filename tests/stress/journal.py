"""The record of a long run, from which it can be resumed.

Its first line holds the settings and every case, since Hypothesis draws other cases after the source has changed. Each
later line is the outcome of one case. A case's last outcome is the one that counts.
"""

import contextlib
import json


class Journal:
    def __init__(self, path, settings, draw):
        """Open the run at `path`, or start it with the cases of `draw()`. With no path, nothing is kept."""
        self.path = path
        self.outcomes = {}
        lines = _whole_lines(path)
        if not lines:
            self.cases = draw()
            self._append({"settings": settings, "cases": self.cases})
            return
        plan, *finished = map(json.loads, lines)
        if plan["settings"] != settings:
            raise SystemExit(f"{path} is a run with {plan['settings']}. Repeat those options, or name another file.")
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


def _whole_lines(path):
    """A kill can leave half a line, which is cut from the file."""
    if path is None:
        return []
    path.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileNotFoundError), path.open("r+b") as file:
        contents = file.read()
        if not b'{"settings"'.startswith(contents[:11]):
            raise SystemExit(f"{path} is not the log of a stress run. Name another file.")
        whole = contents[: contents.rfind(b"\n") + 1]
        file.truncate(len(whole))
        return whole.splitlines()
    return []
