"""A made-up contact centre with shifts, breaks and unequal agents, in plain Python.

It shares no code with the twin, and differs from the twin's model as a real centre would: breaks fall due by
the clock, whether or not there was a call, and the arrival rate changes smoothly. Its parameters are those of
an ordinary service desk, rostered for 85% occupancy. They were fixed before any forecast was scored.
"""

import csv
import heapq
import math
import pickle
import random
from dataclasses import dataclass
from datetime import UTC, datetime

MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0
FIRST_DAY = datetime(2025, 1, 6, tzinfo=UTC).timestamp()
OPENS, CLOSES = 8, 20
# By queue: its share of the calls, its mean seconds of talk, and the share of agents who have the skill.
QUEUES = {"orders": (0.55, 240.0, 1.0), "billing": (0.3, 190.0, 0.7), "technical": (0.15, 340.0, 0.5)}
TALK_SIGMA, MEAN_PATIENCE = 0.7, 300.0
# The shortest, longest and commonest break.
BREAK_SECONDS = 5 * MINUTE, 25 * MINUTE, 10 * MINUTE


@dataclass(frozen=True)
class Centre:
    """A centre's parameters.

    `calls_an_hour` holds the rate at each full hour from opening to closing, and `shifts` each shift's first
    hour, last hour and number of agents. A spread is the standard deviation of a factor's logarithm.
    """

    calls_an_hour: tuple = (40, 100, 160, 175, 170, 155, 160, 155, 130, 100, 70, 55, 35)
    shifts: tuple = ((8, 16, 7), (9, 13, 5), (9, 17, 2), (10, 18, 3), (13, 20, 4), (16, 20, 2))
    headcount: int = 30
    day_spread: float = 0.05
    speed_spread: float = 0.15
    one_queue: bool = False
    mean_wrap_up: float = 20.0
    breaks_an_hour: float = 0.5
    break_factor: float = 1.0
    absence: float = 0.05
    punctual: bool = False


# A centre that the twin's model matches exactly: twelve equal agents who are never away.
FIXED_POOL = Centre(
    calls_an_hour=(160,) * 13,
    shifts=((OPENS, CLOSES, 12),),
    headcount=12,
    day_spread=0.0,
    speed_spread=0.0,
    one_queue=True,
    mean_wrap_up=0.0,
    breaks_an_hour=0.0,
    absence=0.0,
    punctual=True,
)


@dataclass(eq=False)
class Agent:
    """`factor` multiplies the length of a call. `doing` is off, idle, call or break."""

    name: str
    factor: float
    skills: frozenset
    leaves: float = math.inf
    doing: str = "off"
    break_due: float = 0.0


@dataclass(eq=False)
class Call:
    arrived: float
    queue: str
    patience: float
    talk: float
    wrap_up: float
    started: float | None = None
    ended: float | None = None
    agent: str = ""

    @property
    def left_queue(self):
        return self.ended if self.started is None else self.started


def _factor(spread, rng):
    """Draw a lognormal factor whose mean is 1."""
    return rng.lognormvariate(-(spread**2) / 2, spread)


def hire(centre, seed):
    """Draw each agent's name, factor and skills."""
    rng = random.Random(f"staff {seed}")
    return [
        (
            f"agent{number:02}",
            _factor(centre.speed_spread, rng),
            frozenset(queue for queue, (*_, share) in QUEUES.items() if rng.random() < share),
        )
        for number in range(centre.headcount)
    ]


class Day:
    """One day of the centre, whose whole state is in this object. Times are Unix seconds."""

    def __init__(self, centre, seed, number):
        rng, staff = random.Random(f"day {seed} {number}"), hire(centre, seed)
        self.centre, self.midnight = centre, FIRST_DAY + number * DAY
        self.now, self.level = self.midnight, _factor(centre.day_spread, rng)
        self.average_factor = sum(factor for _, factor, _ in staff) / len(staff)
        self.events, self.scheduled = [], 0
        self.agents, self.idle, self.waiting, self.calls, self.roster = [], [], [], [], []
        hours = [(start, end) for start, end, size in centre.shifts for _ in range(size)]
        for person, shift in zip(rng.sample(staff, len(hours)), hours, strict=True):
            start, end = (self.midnight + hour * HOUR for hour in shift)
            self.roster.append((person[0], start, end))
            if rng.random() < centre.absence:
                continue
            if not centre.punctual:
                held_up = rng.random() < 0.1
                start += MINUTE * (rng.uniform(10, 30) if held_up else rng.gauss(1, 3))
                end += MINUTE * rng.gauss(0, 4)
            self.agents.append(agent := Agent(*person, leaves=end))
            self._schedule(start, "come_free", agent)
            self._schedule(end, "end_shift", agent)
        self._draw_future(rng, self.midnight + CLOSES * HOUR)

    def _schedule(self, time, action, *details):
        self.scheduled += 1
        heapq.heappush(self.events, (time, self.scheduled, action, details))

    def _poisson_times(self, an_hour, until, rng):
        time = max(self.now, self.midnight + OPENS * HOUR)
        while an_hour and (time := time + rng.expovariate(an_hour / HOUR)) < until:
            yield time

    def _draw_future(self, rng, until):
        """Draw the calls and the breaks from now on."""
        rates, names = self.centre.calls_an_hour, list(QUEUES)
        shares = [1, 0, 0] if self.centre.one_queue else [share for share, *_ in QUEUES.values()]
        for time in self._poisson_times(max(rates) * self.level, until, rng):
            hour, part = divmod((time - self.midnight) / HOUR - OPENS, 1)
            if rng.random() * max(rates) < (1 - part) * rates[int(hour)] + part * rates[int(hour) + 1]:
                queue = rng.choices(names, shares)[0]
                patience = rng.expovariate(1 / MEAN_PATIENCE)
                talk = QUEUES[queue][1] * _factor(TALK_SIGMA, rng)
                wrap_up = self.centre.mean_wrap_up * rng.gammavariate(2, 0.5)
                self._schedule(time, "arrive", Call(time, queue, patience, talk, wrap_up))
        for agent in self.agents:
            for time in self._poisson_times(self.centre.breaks_an_hour, until, rng):
                seconds = self.centre.break_factor * rng.triangular(*BREAK_SECONDS)
                self._schedule(time, "want_break", agent, seconds)

    def run(self, until=math.inf):
        while self.events and self.events[0][0] < until:
            self.now, _, action, details = heapq.heappop(self.events)
            getattr(self, f"_{action}")(*details)
        self.now = until
        return self

    def _arrive(self, call):
        self.calls.append(call)
        if agent := next((each for each in self.idle if call.queue in each.skills), None):
            self.idle.remove(agent)
            self._answer(agent, call)
        else:
            self.waiting.append(call)
            self._schedule(self.now + call.patience, "give_up", call)

    def _give_up(self, call):
        if call in self.waiting:
            self.waiting.remove(call)
            call.ended = self.now

    def _answer(self, agent, call):
        call.started, call.ended, call.agent = self.now, self.now + call.talk * agent.factor, agent.name
        agent.doing = "call"
        self._schedule(call.ended + call.wrap_up, "come_free", agent)

    def _come_free(self, agent):
        if self.now >= agent.leaves:
            agent.doing = "off"
        elif agent.break_due:
            self._schedule(self.now + agent.break_due, "come_free", agent)
            agent.doing, agent.break_due = "break", 0.0
        elif call := next((each for each in self.waiting if each.queue in agent.skills), None):
            self.waiting.remove(call)
            self._answer(agent, call)
        else:
            agent.doing = "idle"
            self.idle.append(agent)

    def _want_break(self, agent, seconds):
        """An idle agent goes at once, and one with a call after its wrap-up."""
        if agent.doing in ("idle", "call"):
            agent.break_due = seconds
        if agent.doing == "idle":
            self.idle.remove(agent)
            self._come_free(agent)

    def _end_shift(self, agent):
        if agent.doing == "idle":
            self.idle.remove(agent)
            agent.doing = "off"

    def frozen(self):
        """Save the present state, without the calls that are over or the calls and breaks to come."""
        present = object.__new__(Day)
        events = sorted(each for each in self.events if each[2] not in ("arrive", "want_break"))
        vars(present).update(vars(self), events=events, calls=list(self.waiting))
        return pickle.dumps(present)


def rerun(frozen, seconds, seed, *, one_more=False):
    """Run on from a saved state with new calls and breaks, and return the mean wait.

    The one more agent has the average speed and every skill, takes breaks as the others do, and stays. With
    the same seed, the calls and the others' breaks are the same with and without them.
    """
    day = pickle.loads(frozen)
    if one_more:
        day.agents.append(agent := Agent("one more", day.average_factor, frozenset(QUEUES)))
        day._come_free(agent)
    day._draw_future(random.Random(f"rerun {seed}"), day.now + seconds)
    day.run(day.now + seconds)
    waits = [call.left_queue - call.arrived for call in day.calls if call.left_queue is not None]
    return sum(waits) / len(waits)


def _written(time):
    return "" if time is None else datetime.fromtimestamp(round(time), UTC).isoformat()


def _write(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def write_log(days, path):
    """Write the calls of finished days as a phone system would, to the second."""
    rows = (
        [*map(_written, (call.arrived, call.started, call.ended)), call.queue, call.agent]
        for day in days
        for call in day.calls
    )
    return _write(path, ["arrived", "started", "ended", "class", "agent"], rows)


def write_roster(days, path):
    """Write the shifts as they were planned, not as they were worked."""
    rows = ([name, _written(start), _written(end)] for day in days for name, start, end in day.roster)
    return _write(path, ["agent", "start", "end"], rows)
