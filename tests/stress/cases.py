"""Drawing cases with Hypothesis, and running one. A case is plain data, so it can be written down and run again."""

import functools
import itertools
import json
import math
import random

import hypothesis
from hypothesis import strategies as st

from tests.stress import files, properties
from tests.stress.calls import CALLS, STUDIES
from tests.stress.subjects import SUBJECTS, build
from tests.stress.tables import QUIRKS
from tests.stress.trial import Trial

CALLS_PER_CASE = 3
FILES_PER_CASE = 100
STUDIES_SHARE = 0.02
_SEEDS = st.integers(0, 2**31 - 1)
TABLES = st.fixed_dictionaries(
    {
        "seed": _SEEDS,
        "n_rows": st.sampled_from([24, 16, 20, 30, 40, 60, 120]),
        "quirks": st.lists(st.sampled_from(list(QUIRKS)), min_size=1, max_size=4, unique=True),
    }
)


def _examples(strategy, count, seed):
    found = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=count + 1,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(strategy)
    def collect(example):
        found.append(example)

    collect()
    return found[1:]  # the first is always the simplest


def pairs_of(settings):
    """Each two of a dict's entries."""
    return set(itertools.combinations([f"{name}={json.dumps(value)}" for name, value in sorted(settings.items())], 2))


def sound_options(name, rng):
    subject = SUBJECTS[name]
    drawn = ({key: rng.choice(values) for key, values in subject.options.items()} for _ in itertools.count())
    return filter(subject.suits, drawn)


@functools.cache
def covering_options(name):
    """A few sets of options that have every pair of values that can go together: a greedy covering array."""
    drawn = sound_options(name, random.Random(0))
    pool, wanted = [], set()
    while True:  # until a whole batch brings no new pair, of which there are only so many
        batch = [(options, pairs_of(options)) for options in itertools.islice(drawn, 1500)]
        new = set().union(*(pairs for _, pairs in batch)) - wanted
        if not new:
            break
        pool += batch
        wanted |= new
    chosen = []
    while wanted:
        options, pairs = max(pool, key=lambda each: len(each[1] & wanted))
        chosen.append(options)
        wanted -= pairs
    return chosen


def _estimator_cases(name, count, seed):
    """The covering options come first. One case in twenty of the rest may have options that do not go together."""
    rng = random.Random(f"{name} {seed}")
    any_options = st.fixed_dictionaries({key: st.sampled_from(each) for key, each in SUBJECTS[name].options.items()})
    covering = covering_options(name)
    count = max(count, len(covering))
    unchecked = _examples(any_options, (count - len(covering)) // 20, seed)
    options = itertools.chain(covering, unchecked, sound_options(name, rng))
    calls = _in_turn(CALLS[name], rng)
    for table in _examples(TABLES, count, rng.randrange(2**31)):
        yield {"subject": name, "options": next(options), "table": table, "calls": next(calls)}


def _in_turn(calls, rng):
    """A few calls at a time, so that all are made equally often and in ever new company."""
    shuffled = itertools.chain.from_iterable(rng.sample(list(calls), len(calls)) for _ in itertools.count())
    return (list(dict.fromkeys(itertools.islice(shuffled, CALLS_PER_CASE))) for _ in itertools.count())


def draw_cases(n_cases, n_files, seed, names=None):
    """About so many cases, and never fewer than cover every pair of options; and batches of damaged files."""
    rng = random.Random(seed)
    cases = []
    for name in SUBJECTS if names is None else [name for name in SUBJECTS if name in names]:
        cases += _estimator_cases(name, round(n_cases * SUBJECTS[name].share), seed)
    if names is None or "studies" in names:
        calls = _in_turn(STUDIES, rng)
        count = max(round(n_cases * STUDIES_SHARE), len(STUDIES) // CALLS_PER_CASE)
        cases += [{"subject": "studies", "seed": own, "calls": next(calls)} for own in _examples(_SEEDS, count, seed)]
    for own, kind in zip(
        _examples(_SEEDS, math.ceil(n_files / FILES_PER_CASE), seed), itertools.cycle(files.KINDS), strict=False
    ):
        cases.append({"subject": "read_table", "kind": kind, "seed": own, "calls": list(range(FILES_PER_CASE))})
    rng.shuffle(cases)
    return cases


def run_case(case, folder, announce=lambda step: None):
    """The finished `Trial`. `announce` is told of each step before it starts."""
    name = case["subject"]
    trial = Trial(case.get("table", case)["seed"], announce)
    if name == "read_table":
        steps = {str(k): functools.partial(files.read_damaged, case["kind"], folder / "damaged") for k in case["calls"]}
    elif name == "studies":
        steps = {call: STUDIES[call] for call in case["calls"]}
    else:
        trial.model, trial.X, trial.y = build(name, case["options"], case["table"])
        steps = {check.__name__: check for check in properties.ALWAYS} | {
            call: CALLS[name][call] for call in case["calls"]
        }
        if not trial.step("fit", properties.fit):
            return trial
    for step, check in steps.items():
        trial.step(step, check)
    return trial
