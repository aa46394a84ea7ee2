"""The stress test. With no options it is the long run: python -m tests.stress

It prints each kind of fault once, with a case that has it. To take the run in slices, repeat this until it ends:

    python -m tests.stress --log build/stress.jsonl --minutes 30

The exit status is 0 if every case passed, 1 after a fault, 2 after a wrong option or log, and 3 if cases remain.
"""

import argparse
import functools
import json
import math
import os
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from tests.stress.journal import Journal, LogError
from tests.stress.runner import ROOT, Worker, run_all


def make_parser():
    parser = argparse.ArgumentParser(
        prog="python -m tests.stress", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", type=int, default=10_000, help="tables with options (default: 10,000)")
    parser.add_argument("--files", type=int, default=100_000, help="damaged files (default: 100,000)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="estimators, studies or read_table")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--limit", type=float, default=120, help="the seconds after which a call is a hang")
    parser.add_argument("--unchecked", action="store_true", help="use the usual kernels, without NUMBA_BOUNDSCHECK")
    parser.add_argument("--log", type=Path, help="keep the run in this file, and resume it if it is there")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no case after so long")
    parser.add_argument("--replay", metavar="JSON", help="shrink one case that a run printed, and show its faults")
    return parser


def environment(is_checked):
    """numba's cache does not tell checked kernels from the others, so they have a folder of their own."""
    found = os.environ | {"MPLBACKEND": "agg", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(ROOT / "build" / "checked_kernels")}
    return found | checked if is_checked else found


def simpler(case):
    """The case with one thing less."""
    from tests.stress.subjects import SUBJECTS

    if "table" in case:
        table = case["table"]
        for quirk in table["quirks"]:
            yield case | {"table": table | {"quirks": [each for each in table["quirks"] if each != quirk]}}
        for name, (plainest, *_) in SUBJECTS[case["subject"]].options.items():
            if case["options"][name] != plainest:
                yield case | {"options": case["options"] | {name: plainest}}


def replay(case, arguments):
    with tempfile.TemporaryDirectory() as folder:
        worker = Worker(environment(not arguments.unchecked), arguments.limit, folder)
        faults = worker.run(case)["faults"]
        if faults and case["subject"] == "read_table":
            print(f"The file: {(Path(folder) / 'damaged').read_bytes()!r}")
        while faults:
            outcomes = ((each, worker.run(each)["faults"]) for each in simpler(case))
            alike = (pair for pair in outcomes if faults[0]["kind"] in [fault["kind"] for fault in pair[1]])
            if (found := next(alike, None)) is None:
                break
            case, faults = found[0], [fault for fault in found[1] if fault["kind"] == faults[0]["kind"]]
        worker.stop()
    for fault in faults:
        show(case, fault)
    return bool(faults)


def show(case, fault):
    calls = [call for call in case["calls"] if str(call) == fault["step"]]
    print(f"\n{case['subject']}, {fault['step']}: {fault['kind']}\n{fault['detail'].strip()[-1500:]}")
    print(f"python -m tests.stress --replay '{json.dumps(case | {'calls': calls})}'", flush=True)


def summarise(outcomes):
    from tests.stress.cases import pairs_of

    tally = defaultdict(Counter)
    pairs = defaultdict(lambda: [set(), set()])
    times = []
    for case, outcome in outcomes:
        name = case["subject"]
        is_fitted = "fit" not in outcome["refused"]
        counts = {"cases": 1, "calls": len(outcome["seconds"]), "refused": len(outcome["refused"])}
        tally[name].update(counts, faults=len(outcome["faults"]), seconds=sum(outcome["seconds"].values()))
        times += [(seconds, name, step) for step, seconds in outcome["seconds"].items()]
        if "table" in case:
            own = set().union(*(pairs_of(case["options"] | {"quirk": quirk}) for quirk in case["table"]["quirks"]))
            pairs[name][0] |= own
            pairs[name][1] |= own if is_fitted else set()
    print()
    for name, counts in sorted(tally.items()):
        tried, fitted = map(len, pairs[name])
        crossed = f"; {tried:,} pairs of options and quirks, {fitted:,} of them fitted" if tried else ""
        print(f"{name}: {', '.join(f'{count:,.0f} {what}' for what, count in counts.items())}{crossed}")
    print(
        "Slowest calls, in CPU seconds:", "; ".join("{1} {2} {0:.0f}".format(*each) for each in sorted(times)[:-6:-1])
    )


def main():
    parser = make_parser()
    arguments = parser.parse_args()
    if arguments.replay:
        return replay(json.loads(arguments.replay), arguments)
    from tests.stress.cases import draw_cases
    from tests.stress.subjects import SUBJECTS

    if unknown := set(arguments.only or ()) - {*SUBJECTS, "studies", "read_table"}:
        parser.error(f"--only has no {', '.join(unknown)}. Choose from {', '.join(SUBJECTS)}, studies and read_table.")
    n_files = arguments.files if arguments.only is None or "read_table" in arguments.only else 0
    settings = {name: getattr(arguments, name) for name in ("cases", "files", "seed", "only", "limit", "unchecked")}
    draw = functools.partial(draw_cases, arguments.cases, n_files, arguments.seed, arguments.only)
    try:
        journal = Journal(arguments.log, settings, draw)
    except LogError as error:
        parser.error(str(error))
    waiting = [(number, journal.cases[number]) for number in journal.waiting()]
    variables = environment(not arguments.unchecked)
    kinds = set()
    for number, outcome in run_all(waiting, variables, arguments.limit, arguments.workers, 60 * arguments.minutes):
        journal.record(number, outcome)
        case = journal.cases[number]
        for fault in outcome["faults"]:
            if (case["subject"], fault["kind"]) not in kinds:
                kinds.add((case["subject"], fault["kind"]))
                show(case, fault)
    summarise([(journal.cases[number], outcome) for number, outcome in journal.outcomes.items()])
    n_faulty = sum(bool(outcome["faults"]) for outcome in journal.outcomes.values())
    print(f"{len(journal.outcomes):,} of {len(journal.cases):,} cases have run, and {n_faulty:,} had a fault.")
    if n_faulty:
        return 1
    return 3 if journal.waiting() else 0


if __name__ == "__main__":
    sys.exit(main())
