"""The compiled centre with single agents, against exact values and against the plain-Python reference."""

import math
import random
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.sparse import lil_array
from scipy.sparse.linalg import expm_multiply

from tests.models.contact_center.reference import HORIZON
from tests.models.contact_center.staff_reference import Centre, replicate
from tests.models.contact_center.test_kernel import SIMPLE, assert_mean, every, markov, table
from twin.models.base import Experiment
from twin.models.contact_center.model import ContactCenter
from twin.reading.values import name_number
from twin.submodels.durations.table import HAZARDS, Durations
from twin.submodels.hidden_load import LoadSpreads
from twin.submodels.periods import ByTime
from twin.submodels.staff.adherence import DELAY_EDGES, Deviations
from twin.submodels.staff.agents import Profiles
from twin.submodels.staff.staffing import LOOK_BACK, ShiftRates

START = 1.7e9
# The kernel and the reference agree if no KPI differs by so many standard errors.
ERRORS = 4


def run(system, instances, state, kpis, replications=20_000):
    """Run the kernel on a state whose times are seconds from the snapshot."""
    state = state | {
        key: [each | {name: START + each[name] for name in names} for each in state[key]]
        for key, names in (("shifts", ("start", "end")), ("roster", ("time",)))
        if key in state
    }
    model, design = ContactCenter(system), np.zeros((1, len(instances)), int)
    experiment = Experiment(model.read_state(state), START, HORIZON, kpis, instances, design, replications, 7)
    return model.prepare(experiment)(0, 1)[0].T


@dataclass
class Case:
    """One centre, described for the kernel by `system` and `instances`, and for the reference by `centre`."""

    system: dict
    instances: dict
    centre: Centre
    state: dict

    @classmethod
    def of(cls, features):
        """Two classes and two groups of equal agents, of whom some are on calls while callers wait."""
        instances = {
            "a_calls": every(55),
            "b_calls": every(110),
            "patience": table(stats.weibull_min(1.4, scale=300)),
            "a_service": table(stats.gamma(2, scale=90)),
            "b_service": table(stats.lognorm(0.7, scale=170)),
        }

        def draw(kind, arrived, rng):
            service = rng.gammavariate(2, 90) if kind == "a" else rng.lognormvariate(math.log(170), 0.7)
            return rng.weibullvariate(300, 1.4), service, 0.0

        skills = {"x": ["a"], "y": ["a", "b"]}
        system = {
            "classes": {
                kind: {"arrivals": f"{kind}_calls", "service": f"{kind}_service", "patience": "patience"}
                for kind in "ab"
            },
            "groups": {group: {"skills": [each]} for group, each in skills.items()},
        }
        calls = [(1, "x", "a", 1, 300), (2, "x", "a", 2, 20), (3, "y", "b", 3, 400), (4, "y", "a", 1, 90)]
        state = {
            "agents": {"x": 3, "y": 5},
            "waiting": [
                {"class": kind, "queue": queue, "waited": waited}
                for kind, queue, waited in (("a", 2, 100), ("b", 4, 60), ("a", 1, 10))
            ],
            "in_service": [
                dict(zip(("agent", "group", "class", "queue", "elapsed"), each, strict=True))
                for each in calls
            ],
            "between_calls": [
                {"agent": agent, "group": group, "class": "a", "since": since, "available": True}
                for agent, group, since in ((5, "x", 30), (6, "y", 200), (7, "y", 5), (8, "y", 80))
            ],
        }
        case = cls(system, instances, Centre({"a": 55, "b": 110}, skills, draw), state)
        for feature in features:
            feature(case)
        return case


def time_away(case):
    """Nine times in ten a wrap-up of up to 30 s, and otherwise a break of up to 20 minutes."""
    seconds = np.interp(-np.expm1(-HAZARDS), [0, 0.9, 1], [0, 30, 1200])
    case.instances["away"], usual = Durations(seconds[None]), case.centre.draw
    for each in case.system["classes"].values():
        each["away"] = "away"

    def draw(kind, arrived, rng):
        away = rng.uniform(0, 30) if rng.random() < 0.9 else rng.uniform(30, 1200)
        return *usual(kind, arrived, rng)[:2], away

    case.centre.draw = draw


def silent_agents(case):
    """Those between calls are not known to be idle, and most have left callers waiting."""
    spells = [(240, 240, 200), (700, 300, 100), (5, 0, 300), (400, 400, 250)]
    for entry, (since, away_for, talked) in zip(case.state["between_calls"], spells, strict=True):
        entry |= {"since": since, "away_for": away_for, "talked": talked, "available": False}


def no_queue(case):
    """Nobody waits now, so whoever was away or late when a caller last did may be here."""
    case.state["waiting"] = []
    for entry in case.state["between_calls"]:
        entry["since"] += 400 if entry["away_for"] else 0


def own_skills(case, speeds=(1.0,) * 11):
    queues = {"a": {1: (0.7, 0.8), 2: (0.3, 1.5)}, "b": {3: (0.5, 1.2), 4: (0.5, 0.8)}}
    skills = [{1}, {1, 2}, {3}, {1, 4}, {1}, {2, 3, 4}, {1, 3}, {1}, {1, 2}, {1, 4}, {2, 3}]
    case.centre.queues, case.centre.people = queues, dict(enumerate(zip(speeds, skills, strict=True), 1))
    shares, factors = np.array([each for kind in "ab" for each in queues[kind].values()]).T
    case.system["agents"] = "agents"
    case.instances["agents"] = Profiles(
        key=1,
        names=np.arange(1.0, 12),
        log_factors=np.log([*speeds, 1.0]),
        log_errors=np.zeros(12),
        chances=np.array(
            [[queue in own for queue in (1, 2, 3, 4)] for own in (*skills, {1, 2, 3, 4})], float
        ),
        active=np.full(11, 1 / 11),
        classes=np.array([name_number(kind) for kind in "aabb"]),
        queues=np.arange(1.0, 5),
        queue_factors=factors,
        shares=shares[None] / 2,
    )


def own_speeds(case):
    own_skills(case, (1.8, 1.5, 0.7, 1.6, 0.6, 2.0, 1.0, 1.3, 0.8, 1.7, 1.2))


def named_roster(case):
    """Agents 1 to 8 are at work, though 8 has no shift. Agent 9 is overdue, and 10 and 11 are to come."""
    ends = {1: 600, 2: 9000, 3: 200, 4: 1200, 5: 9000, 6: 60, 7: 900}
    groups = {each["agent"]: each["group"] for each in case.state["in_service"] + case.state["between_calls"]}
    shifts = [(agent, groups[agent], -9000, end) for agent, end in ends.items()]
    shifts += [(9, "x", -500, 9000), (10, "y", 300, 9000), (11, "y", 900, 9000)]
    case.state["shifts"] = [
        dict(zip(("agent", "group", "start", "end"), each, strict=True)) for each in shifts
    ]


def roster_of_numbers(case):
    """One group falls and rises. The other closes and opens again. The earlier plan was for one more."""
    changes = [(-900, {"x": 3, "y": 6}), (200, {"y": 2}), (500, {"x": 0}), (700, {"y": 6}), (1200, {"x": 2})]
    case.state["roster"] = [{"time": time, "agents": agents} for time, agents in changes]


def adherence(case):
    """A fifth are absent. Shifts begin from 2 minutes early to 15 late, and end from 15 early to 5 late."""
    delays = [stats.uniform(low, high - low).cdf(DELAY_EDGES) for low, high in ((-120, 900), (-900, 300))]
    case.instances["adherence"] = Deviations(np.array([delays]), np.array([0.2]), observed=True)
    for group in case.system["groups"].values():
        group["adherence"] = "adherence"
    case.centre.adherence = SimpleNamespace(
        absence=0.2, late=lambda rng: rng.uniform(-120, 900), over=lambda rng: rng.uniform(-900, 300)
    )


def pattern(case, feedback=(0.0, 0.0)):
    """Many shifts ended just before the snapshot, and many begin soon after it."""
    edges = np.array([-LOOK_BACK, -600, 0, 300, 600, HORIZON])
    leaving = np.array([0.1, 2, 0.5, 0.5, 1]) / 3600
    for group, usual, an_hour in (("x", 4, [1, 1, 1, 12, 1]), ("y", 2, [1, 1, 12, 2, 2])):
        rates = np.array(an_hour) / 3600, leaving
        totals = (np.append(0, np.cumsum(each * np.diff(edges)))[None] for each in rates)
        case.system["groups"][group]["staffing"] = name = f"{group}_staffing"
        case.instances[name] = ShiftRates(edges, *totals, np.full((1, len(edges)), float(usual)), feedback)
        joins, leaves = (
            [(*span, rate) for span, rate in zip(pairwise(edges.tolist()), each.tolist(), strict=True)]
            for each in rates
        )
        case.centre.patterns[group] = SimpleNamespace(
            joining=joins, leaving=leaves, usual=usual, feedback=feedback
        )


def feedback(case):
    pattern(case, (-1.5, 1.5))


def long_silent(case):
    """Two more agents have been silent for so long that the state does not count them."""
    case.state["between_calls"] += [
        {"agent": agent, "group": "y", "class": "b", "since": since, "away_for": 100, "counted": False}
        for agent, since in ((10, 900), (11, 500))
    ]


def hidden_load(case):
    case.system["hidden_load"], case.instances["load"] = "load", LoadSpreads(np.array([0.4]))
    case.centre.load_spread = 0.4


def routing_rules(case):
    case.system["classes"]["a"]["routing"] = "most_idle"
    case.system["groups"]["y"]["skills"] = ["b", "a"]
    case.centre.to_group = lambda able, idle: max(able, key=idle)
    case.centre.to_contact = lambda able: min(able, key=lambda each: each.kind != "b")


def periods(case):
    """Time away doubles for the calls that come after ten minutes."""
    first, usual = case.instances["away"], case.centre.draw
    case.instances["away"] = ByTime(np.array([600.0, HORIZON]), (first, Durations(2 * first.tables)))

    def draw(kind, arrived, rng):
        patience, service, away = usual(kind, arrived, rng)
        return patience, service, away * (2 if arrived >= 600 else 1)

    case.centre.draw = draw


AWAY = time_away, silent_agents
# The last feature of each is the one on trial: without it, the reference must differ from the kernel.
ONE_BY_ONE = [
    (time_away,),
    AWAY,
    (own_skills,),
    (own_skills, own_speeds),
    (named_roster,),
    (roster_of_numbers,),
    (named_roster, adherence),
    (roster_of_numbers, adherence),
    (*AWAY, pattern),
    (*AWAY, pattern, feedback),
    (*AWAY, pattern, long_silent),
    (hidden_load,),
    (*AWAY, own_speeds, routing_rules),
    (*AWAY, periods),
]
TOGETHER = [
    (*AWAY, own_speeds, named_roster),
    (*AWAY, own_speeds, roster_of_numbers),
    (*AWAY, no_queue, named_roster, adherence),
    (*AWAY, own_speeds, feedback, long_silent, hidden_load, routing_rules, periods),
    (*AWAY, own_speeds, pattern, named_roster, adherence, hidden_load, routing_rules, periods),
    (*AWAY, own_speeds, pattern, roster_of_numbers, adherence, hidden_load, routing_rules, periods),
]


@cache
def reference(features):
    case, rng = Case.of(features), random.Random(1)
    outcomes = [replicate(case.centre, case.state, rng) for _ in range(1400)]
    return {kpi: [each[kpi] for each in outcomes] for kpi in outcomes[0]}


def errors_between(features, truth):
    """Return by how many standard errors the kernel's mean of each KPI is above that in `truth`."""
    case = Case.of(features)
    outputs = run(case.system, case.instances, case.state, list(truth))
    return {
        kpi: float(stats.ttest_ind(values, truth[kpi], equal_var=False, nan_policy="omit").statistic)
        for kpi, values in zip(truth, outputs, strict=True)
    }


def named(features):
    return "-".join(each.__name__ for each in features)


@pytest.mark.parametrize("features", ONE_BY_ONE + TOGETHER, ids=named)
def test_agrees_with_the_reference_simulator(features):
    errors = errors_between(features, reference(features))
    assert all(abs(each) < ERRORS for each in errors.values()), errors


@pytest.mark.parametrize("features", ONE_BY_ONE, ids=named)
def test_a_reference_that_lacks_the_feature_disagrees(features):
    errors = errors_between(features, reference(features[:-1]))
    assert any(abs(each) > ERRORS for each in errors.values()), errors


def exact_queue(numbers, busy, waiting, most=70, until=HORIZON):
    """Return the expected time-average queue of `markov()`, whose number of agents changes at given times.

    Over another span than HORIZON it is the queue's integral `until` then, divided by HORIZON.

    A state is the calls in service and those waiting. A call starts only while fewer than the number are on.
    """
    states = list(product(range(max(busy, *numbers.values()) + 1), range(most + 1)))
    index = {state: place for place, state in enumerate(states)}

    def settled(agents, busy, waiting):
        starting = min(max(agents - busy, 0), waiting)
        return index[busy + starting, min(waiting - starting, most)]

    # The last entry gathers the integral of the queue.
    chances = np.zeros(len(states) + 1)
    chances[index[busy, waiting]] = 1.0
    for begin, end in pairwise([*(time for time in numbers if time < until), until]):
        agents, rates, moved = numbers[begin], lil_array((len(chances),) * 2), np.zeros(len(chances))
        moved[-1] = chances[-1]
        for (busy, waiting), place in index.items():
            moved[settled(agents, busy, waiting)] += chances[place]
            rates[place, -1] = waiting / HORIZON
            moves = (
                (busy, waiting + 1, 1 / 45),
                (busy - 1, waiting, busy / 270),
                (busy, waiting - 1, waiting / 600),
            )
            for *after, rate in moves:
                if rate:
                    rates[place, settled(agents, *after)] += rate
                    rates[place, place] -= rate
        chances = expm_multiply(rates.T.tocsr() * (end - begin), moved)
    return chances[-1]


def test_the_chain_with_a_fixed_number_is_the_known_one():
    assert exact_queue({0: 6, 900: 6}, 6, 6) == pytest.approx(2.7367, abs=1e-4)


@pytest.mark.parametrize(
    "numbers",
    [
        {0: 6, 600: 9},
        {0: 6, 600: 3},
        {0: 3, 900: 8},
        {0: 6, 500: 2, 600: 7},
        {0: 6, 700: 0, 800: 5},
        {0: 8, 1200: 0},
    ],
    ids=str,
)
def test_exact_values_of_a_pool_that_follows_a_roster(numbers):
    roster = [{"time": time, "agents": agents} for time, agents in numbers.items()]
    state = {"agents": 6, "in_service": [100] * 6, "waiting": [30] * 3, "roster": roster}
    queue = run(SIMPLE, markov(), state, ["mean_queue_length"], 60_000)[0]
    assert_mean(queue, exact_queue(numbers, 6, 3))
    assert abs(queue.mean() - exact_queue({0: 6}, 6, 3)) > ERRORS * stats.sem(queue)
