"""A centre of single agents written to be plainly right: lists, an event for everything, and rejection.

What a state tells of a draw is never worked out. The draw is made afresh until it agrees with the state.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from types import SimpleNamespace

from tests.models.contact_center.reference import HORIZON


@dataclass
class Centre:
    """A centre's true laws.

    `draw(kind, arrived, rng)` gives patience, service and time away. `queues` holds by class each queue's
    share and factor, and `people` by name each agent's factor and queues. `adherence` has `absence` and the
    draws `late(rng)` and `over(rng)`. `patterns` holds by group `joining` and `leaving`, each a list of
    (from, until, rate), with the `usual` number on duty and the powers of their `feedback`.
    """

    gaps: dict
    skills: dict
    draw: Callable
    queues: dict = field(default_factory=dict)
    people: dict = field(default_factory=dict)
    adherence: SimpleNamespace | None = None
    patterns: dict = field(default_factory=dict)
    load_spread: float = 0.0
    to_group: Callable = lambda able, idle: able[0]
    to_contact: Callable = lambda able: able[0]


@dataclass(eq=False)
class Agent:
    group: str
    factor: float
    queues: set | None
    leaves: float = math.inf
    follows_pattern: bool = False


@dataclass(eq=False)
class Contact:
    kind: str
    queue: int | None
    arrived: float
    patience: float
    service: float
    away: float


def _poisson_times(pieces, factor, after, rng):
    times = []
    for time, until, rate in pieces:
        while rate and (time := time + rng.expovariate(rate * factor)) < until:
            times.append(time)
    return [time for time in times if time > after]


class _Run:
    def __init__(self, centre, state, rng):
        self.centre, self.state, self.rng = centre, state, rng
        self.now, self.queued, self.events, self.order = 0.0, 0.0, [], count()
        self.agents, self.idle, self.waiting, self.left = [], [], [], []
        self.to_send_home = dict.fromkeys(centre.skills, 0)
        self.shifts = list(state.get("shifts", []))
        self.rostered = {each["group"] for each in self.shifts} | {
            group for each in state.get("roster", []) for group in each["agents"]
        }

    def at(self, time, action, *details):
        heapq.heappush(self.events, (time, next(self.order), action, details))

    def contact(self, kind, arrived, queue):
        patience, service, away = self.centre.draw(kind, arrived, self.rng)
        factor = self.centre.queues[kind][queue][1] if queue in self.centre.queues.get(kind, ()) else 1.0
        return Contact(kind, queue, arrived, patience, service * factor, away)

    def agent(self, group, name=None):
        return Agent(group, *self.centre.people.get(name, (1.0, None)))

    def end_of_shift(self, shift):
        return shift["end"] + (self.centre.adherence.over(self.rng) if self.centre.adherence else 0.0)

    def start_of_shift(self, planned):
        """Draw when an agent turns up, which is never if they are absent."""
        if not (adherence := self.centre.adherence):
            return planned
        return math.inf if self.rng.random() < adherence.absence else planned + adherence.late(self.rng)

    def resume(self, entry, history):
        """Put an agent of the state in place.

        They were at work at `history.seen`. `history.draw(agent)` gives when they come free, or None if the
        draw is at odds with the state.
        """
        agent = self.agent(entry["group"], entry.get("agent"))
        shift = next((each for each in self.shifts if each["agent"] == entry.get("agent")), None)
        pattern, free = self.centre.patterns.get(agent.group), None
        while free is None:
            if shift:
                agent.leaves = self.end_of_shift(shift)
            elif pattern:
                # Only the past is drawn here, since the hazard from now on depends on who is on duty.
                times = _poisson_times(pattern.leaving, 1.0, history.seen, self.rng)
                agent.leaves = min((time for time in times if time < 0), default=math.inf)
            free = history.draw(agent) if agent.leaves > history.seen else None
        if shift:
            self.shifts.remove(shift)
        by_numbers = any(agent.group in each["agents"] for each in self.state.get("roster", []))
        agent.follows_pattern = bool(pattern) and not shift and not by_numbers
        self.enlist(agent, free)

    def on_a_call(self, entry):
        def draw(agent):
            call = self.contact(entry["class"], 0.0, entry.get("queue"))
            left = call.service * agent.factor - entry["elapsed"]
            return left + call.away if left > 0 else None

        return SimpleNamespace(seen=-entry["elapsed"], draw=draw)

    def between_calls(self, entry):
        """They were at work when their last call began, and away or at home while callers waited."""
        ended = -entry["since"]
        if entry.get("available"):
            return SimpleNamespace(seen=0.0, draw=lambda agent: ended)

        def draw(agent):
            back = ended + self.contact(entry["class"], 0.0, None).away
            return back if back >= missed or agent.leaves < missed else None

        missed = ended + entry.get("away_for", 0.0)
        return SimpleNamespace(seen=ended - entry.get("talked", 0.0), draw=draw)

    def enlist(self, agent, free):
        self.agents.append(agent)
        self.at(free, self.come_free, agent)
        self.at(agent.leaves, self.go_home, agent)

    def start(self):
        state, rng = self.state, self.rng
        for entry in sorted(state["waiting"], key=lambda each: -each["waited"]):
            waited = entry["waited"]
            while (contact := self.contact(entry["class"], -waited, entry.get("queue"))).patience <= waited:
                pass
            self.wait(contact)
        between = state.get("between_calls", [])
        for entry in state["in_service"]:
            self.resume(entry, self.on_a_call(entry))
        for entry in between:
            self.resume(entry, self.between_calls(entry))
        for group, on_duty in state["agents"].items():
            listed = [each for each in state["in_service"] + between if each["group"] == group]
            for _ in range(on_duty - sum(each.get("counted", True) for each in listed)):
                self.resume({"group": group}, SimpleNamespace(seen=0.0, draw=lambda agent: 0.0))
        self.expect_shifts()
        self.expect_roster()
        self.expect_pattern()
        spread = self.centre.load_spread
        load = rng.lognormvariate(-(spread**2) / 2, spread)
        for kind, gap in self.centre.gaps.items():
            for time in _poisson_times([(0.0, HORIZON, 1 / gap)], load, 0.0, rng):
                self.at(time, self.arrive, kind)

    def expect_shifts(self):
        """Whoever has had no call yet had not come when a caller last waited."""
        between = self.state.get("between_calls", [])
        waits = [each["away_for"] - each["since"] for each in between if each.get("away_for")]
        last_queue = 0.0 if self.state["waiting"] else max(waits, default=-math.inf)
        for shift in self.shifts:
            while (begins := self.start_of_shift(shift["start"])) < last_queue and self.centre.adherence:
                pass
            agent = self.agent(shift["group"], shift["agent"])
            agent.leaves = self.end_of_shift(shift)
            self.enlist(agent, begins)

    def expect_roster(self):
        """A roster's numbers hold as they stand or, with adherence, as changes from the earlier plan."""
        planned = dict(self.state["agents"])
        for entry in self.state.get("roster", []):
            for group, number in entry["agents"].items():
                if entry["time"] >= 0:
                    for _ in range(number - planned[group]):
                        self.at(self.start_of_shift(entry["time"]), self.join, self.newcomer(group))
                    if number == 0:
                        self.at(entry["time"], self.close, group)
                    for _ in range(planned[group] - number if number else 0):
                        if self.start_of_shift(0.0) < math.inf:
                            self.at(entry["time"], self.send_one_home, group)
                if entry["time"] >= 0 or self.centre.adherence:
                    planned[group] = number

    def expect_pattern(self):
        for group, pattern in self.centre.patterns.items():
            staff = [each for each in self.agents if each.group == group and each.leaves > 0]
            ratio = min(max((len(staff) + 1) / (pattern.usual + 1), 0.5), 2.0)
            joining, leaving = (1.0 if group in self.rostered else ratio**each for each in pattern.feedback)
            since = {agent: 0.0 for agent in staff if agent.follows_pattern}
            if group not in self.rostered:
                for time in _poisson_times(pattern.joining, joining, 0.0, self.rng):
                    since[agent := self.newcomer(group)] = time
                    self.at(time, self.join, agent)
            for agent, time in since.items():
                agent.leaves = min(_poisson_times(pattern.leaving, leaving, time, self.rng), default=math.inf)
                self.at(agent.leaves, self.go_home, agent)

    def newcomer(self, group):
        """Whoever comes with no name is like one of the known agents who have a skill of the group's."""
        queues = {queue for kind in self.centre.skills[group] for queue in self.centre.queues.get(kind, ())}
        like = [name for name, (_, own) in self.centre.people.items() if own & queues] or [None]
        return self.agent(group, self.rng.choice(like))

    def join(self, agent):
        self.agents.append(agent)
        self.come_free(agent)

    def go_home(self, agent):
        agent.leaves = min(agent.leaves, self.now)
        if agent in self.idle:
            self.idle.remove(agent)

    def close(self, group):
        self.to_send_home[group] = 0
        for agent in self.agents:
            if agent.group == group:
                self.go_home(agent)

    def send_one_home(self, group):
        """The agent who has been idle longest goes, or else the next to come free."""
        if idle := self.idle_in(group):
            self.go_home(idle[0])
        else:
            self.to_send_home[group] += 1

    def idle_in(self, group):
        return [each for each in self.idle if each.group == group]

    def can_serve(self, agent, contact):
        has_queue = agent.queues is None or contact.queue is None or contact.queue in agent.queues
        return contact.kind in self.centre.skills[agent.group] and has_queue

    def come_free(self, agent):
        if agent.leaves <= self.now:
            return
        if self.to_send_home[agent.group]:
            self.to_send_home[agent.group] -= 1
            self.go_home(agent)
        elif able := [each for each in self.waiting if self.can_serve(agent, each)]:
            self.waiting.remove(contact := self.centre.to_contact(able))
            self.answer(agent, contact)
        else:
            self.idle.append(agent)

    def arrive(self, kind):
        queues = self.centre.queues.get(kind, {None: (1.0, 1.0)})
        queue = self.rng.choices(list(queues), [share for share, _ in queues.values()])[0]
        contact = self.contact(kind, self.now, queue)
        able = [each for each in self.idle if self.can_serve(each, contact)]
        if not able:
            self.wait(contact)
            return
        groups = [group for group in self.centre.skills if any(each.group == group for each in able)]
        group = self.centre.to_group(groups, lambda group: len(self.idle_in(group)))
        self.idle.remove(agent := next(each for each in able if each.group == group))
        self.answer(agent, contact)

    def wait(self, contact):
        self.waiting.append(contact)
        self.at(contact.arrived + contact.patience, self.give_up, contact)

    def answer(self, agent, contact):
        self.left.append((contact.kind, self.now - contact.arrived, False))
        self.at(self.now + contact.service * agent.factor + contact.away, self.come_free, agent)

    def give_up(self, contact):
        if contact in self.waiting:
            self.waiting.remove(contact)
            self.left.append((contact.kind, self.now - contact.arrived, True))

    def run(self):
        self.at(HORIZON, None)
        while True:
            time, _, action, details = heapq.heappop(self.events)
            # What happened before the snapshot takes effect at it, in its own order.
            time = max(time, 0.0)
            self.queued, self.now = self.queued + len(self.waiting) * (time - self.now), time
            if action is None:
                return
            action(*details)


def replicate(centre, state, rng):
    """Return the KPIs of one epoch. The state's times are seconds from the snapshot."""
    run = _Run(centre, state, rng)
    run.start()
    run.run()

    def mean(values):
        return sum(values) / len(values) if values else math.nan

    return {
        "mean_queue_length": run.queued / HORIZON,
        "abandon_ratio": mean([gave_up for _, _, gave_up in run.left]),
        "service_level_ratio": mean([not gave_up and wait <= 20 for _, wait, gave_up in run.left]),
        "mean_wait_seconds": mean([wait for _, wait, _ in run.left]),
        **{
            f"{name}.mean_wait_seconds": mean([wait for kind, wait, _ in run.left if kind == name])
            for name in centre.gaps
        },
    }
