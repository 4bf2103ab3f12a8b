"""Each agent's speed and skills, learned from the calls that they have answered.

A queue is the log's own label for a kind of call; several may share a class of the settings. A call's length
is its class's, times a factor for its queue, one for its agent and one for that agent's day. The factors are
shrunk towards 1 as far as the data say (empirical Bayes), so a newcomer is like the group. An agent has the
skill for a queue that they have lately answered, and for another with the chance that it has not shown yet.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from pydantic import Field

from twin.core import serial
from twin.core.arrays import Flags, Floats, Ints
from twin.core.clock import DAY
from twin.core.rows import Column, Rows
from twin.numerics.streams import generator
from twin.submodels.base import Comparison, Evidence, FittedOrNeutral, Submodel, Training
from twin.submodels.periods import OPTIONAL_TIME, TIME

# A skill is one bit of a word. Rarer queues than these are taken to be open to everyone.
MOST_QUEUES = 60
# The calls that tell an agent's skills: so many show a queue with 2% of the calls 19 times in 20.
_CALLS_FOR_SKILLS = 150
# The calls that tell the present mix of queues, and who is at work.
_CALLS_FOR_MIX = 600
# The calls that a duration is fitted on by default, over which the factors average 1.
_CALLS_FOR_LEVEL = 20_000
_LONGEST_SHIFT = DAY / 2
# No call counts as more than so many times the mean, since one such would make its agent slow.
_MOST_LENGTH = 10.0
_FEWEST_ROWS = 30
# With fewer calls than a few agents answer in a week, how much agents differ is itself a guess.
_ROWS_TO_WATCH = 2000
_FITTING_ROUNDS = 4
_NOT_AT_ONCE = -1.0


@lru_cache(maxsize=512)
def _draws(key: int, name: float, instances: int, queues: int) -> tuple[Floats, Floats]:
    """Return an agent's own random numbers in each instance: a normal for speed, and uniforms for skills."""
    rng = generator(key, name)
    normals = rng.standard_normal(instances)
    return normals - normals.mean(), rng.random((instances, MOST_QUEUES))[:, :queues].copy()


def _positions(known: Floats, names: Floats) -> Ints:
    """Find each name among the sorted `known` ones. An unknown one gets the position after the last."""
    found = np.searchsorted(known, names)
    return np.where(np.append(known, np.nan)[found] == names, found, len(known))


def _queue_keys(rows: Rows) -> Floats:
    """Number each pair of class and queue, whatever other pairs there are."""
    return (rows["class"] % 2**26) * 2**26 + rows["queue"] % 2**26


@dataclass(frozen=True, eq=False)
class Profiles:
    """The agents and queues as they are at one snapshot. Arrays by agent have a last entry for a newcomer.

    `shares` (B, queues) are the weights of the queues among the calls, and `chances` (agents + 1, queues)
    those of having each skill. `active` is each agent's share of the latest calls. `ringing` holds
    equally likely values of an epoch's mean wait for a call that is answered at once.
    """

    key: int
    names: Floats
    log_factors: Floats
    log_errors: Floats
    chances: Floats
    active: Floats
    classes: Floats
    queues: Floats
    queue_factors: Floats
    shares: Floats
    ringing: Floats = field(default_factory=lambda: np.zeros(1))

    def of(self, names: Floats) -> tuple[Floats, Flags]:
        """Return these agents' factors on a call's length, (B, agents), and skills, (B, agents, queues)."""
        size, at = len(self.shares), _positions(self.names, names)
        normals, uniforms = np.zeros((size, len(names))), np.zeros((size, len(names), len(self.queues)))
        for index, name in enumerate(names.tolist()):
            normals[:, index], uniforms[:, index] = _draws(self.key, name, size, len(self.queues))
        errors = self.log_errors[at]
        return np.exp(self.log_factors[at] + errors * (normals - errors / 2)), uniforms < self.chances[at]

    @property
    def features(self) -> Floats:
        """The spread and the mean of the speeds at work, the share of calls within their skills, the mix."""
        if not len(working := np.flatnonzero(self.active)):
            return np.zeros((len(self.shares), 1))
        (factors, skills), weights = self.of(self.names[working]), self.active[working]
        mean = factors @ weights
        spread = np.sqrt((factors - mean[:, None]) ** 2 @ weights)
        reach = np.einsum("baq,a,bq->b", skills, weights, self.shares)
        return np.column_stack([np.log(spread + 1e-3), np.log(mean), reach, self.shares @ self.queue_factors])


@dataclass(frozen=True)
class FittedAgents(FittedOrNeutral):
    """The agents (`names`, sorted) and the queues (`keys`, sorted) as they were at the time `until`.

    `seconds` is each queue's mean call, and `answered` (agents, queues) counts each agent's latest calls. The
    variances are of relative lengths: of a call, of an agent's day, between agents, and of each factor.
    """

    observations: int
    key: int
    instances: int
    until: float
    names: Floats
    factors: Floats
    factor_variances: Floats
    keys: Floats
    classes: Floats
    queues: Floats
    seconds: Floats
    queue_factors: Floats
    answered: Floats
    call_variance: float = 1.0
    day_variance: float = 0.0
    agent_variance: float = 0.0

    def _usual(self, rows: Rows) -> Floats:
        return np.append(self.seconds, self.seconds.mean())[_positions(self.keys, _queue_keys(rows))]

    def _relative(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return each call's length over its queue's and these rows' level, and its agent's factor."""
        lengths = np.minimum(rows["value"] / self._usual(rows), _MOST_LENGTH)
        factors = np.append(self.factors, 1.0)[_positions(self.names, rows["agent"])]
        return lengths * factors.sum() / max(lengths.sum(), 1e-9), factors

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Profiles:
        """Bring the fit up to date with the calls since: today's speeds, new agents and new skills."""
        recent = recent.last(_CALLS_FOR_LEVEL if self.observations else 0)
        since, latest = recent.take(recent[TIME.name] > self.until), recent.last(_CALLS_FOR_MIX)
        names = np.union1d(self.names, since["agent"])
        before, size = np.append(_positions(self.names, names), len(self.names)), len(names) + 1
        factors = np.append(self.factors, 1.0)[before]
        variances = np.append(self.factor_variances, self.agent_variance)[before] + self.day_variance
        if today := int((since[TIME.name] > start - _LONGEST_SHIFT).sum()):
            # More than today's calls give the level, so that a few slow agents do not pass for a slow day.
            lengths = self._relative(recent.last(max(today, _CALLS_FOR_MIX)))[0][-today:]
            at = _positions(names, since.last(today)["agent"])
            counts, noise = np.bincount(at, minlength=size), self.call_variance * factors**2
            gain = variances / (noise + counts * variances)
            factors = factors + gain * (np.bincount(at, lengths, size) - counts * factors)
            variances = variances * (1 - gain * counts)

        answered = np.pad(self.answered, ((0, 1), (0, 1)))[before]
        np.add.at(answered, (_positions(names, since["agent"]), _positions(self.keys, _queue_keys(since))), 1)
        answered = answered[:, :-1]
        mix = np.bincount(_positions(self.keys, _queue_keys(latest)), minlength=len(self.keys) + 1)[:-1]
        # Ten calls in the fit's own mix keep a class whose calls are rare from having no queue.
        usual = self.answered.sum(axis=0) + 1e-9
        shares = generator(self.key, "mix").gamma(
            mix + 10 * usual / usual.sum(), size=(self.instances, len(mix))
        )
        active = (
            np.bincount(_positions(names, latest["agent"]), minlength=size)
            if len(latest)
            else answered.sum(axis=1)
        )
        return Profiles(
            self.key,
            names,
            np.log(np.maximum(factors, 0.05)),
            np.sqrt(np.log1p(variances / np.maximum(factors, 0.05) ** 2)),
            _skill_chances(answered),
            active[:-1] / max(active[:-1].sum(), 1),
            self.classes,
            self.queues,
            self.queue_factors,
            (shares + 1e-12) / (shares + 1e-12).sum(axis=1, keepdims=True),
            _ringing(recent),
        )

    def evidence(self, rows: Rows) -> Evidence | None:
        """Measure whether agents still differ as fitted. A change in all alike is the duration's to name."""
        if self.observations < _ROWS_TO_WATCH:
            return None
        lengths, factors = self._relative(rows)
        apart = factors - factors.mean()
        if (information := float(apart @ apart)) < 1e-6:
            return None
        seen, agent_of = float(apart @ lengths), np.unique(rows["agent"], return_inverse=True)[1]
        # What is wrong with an agent's factor, today or always, is shared by all of that agent's calls.
        errors = np.append(self.factor_variances, self.agent_variance)[_positions(self.names, rows["agent"])]
        shared = float((np.bincount(agent_of, apart * np.sqrt(errors + self.day_variance)) ** 2).sum())
        variance = self.call_variance * float(apart**2 @ factors**2) / information**2
        wander = shared**0.5 / information
        return Evidence(
            seen / information - 1, variance, wander / 2, seen, information, wander, _LONGEST_SHIFT
        )

    def loss(self, rows: Rows) -> float:
        """Score speeds by the gamma deviance at the best level, and skills by each queue's share."""
        if not self.observations:
            return np.inf
        values = np.minimum(rows["value"], _MOST_LENGTH * rows["value"].mean()) + 1e-3
        means = self._usual(rows) * self._relative(rows)[1]
        answered = np.pad(self.answered, ((0, 1), (0, 1)))
        answered = answered + (answered.sum(axis=0) + 0.5) / answered.sum()
        at = _positions(self.names, rows["agent"]), _positions(self.keys, _queue_keys(rows))
        surprise = -np.log(answered[at] / answered.sum(axis=1)[at[0]])
        return float(np.log(np.mean(values / means)) + np.mean(np.log(means) + surprise))

    def describe(self) -> str:
        if not self.observations:
            return "all alike, until calls name their agents"
        queues = f", on {len(self.keys)} queues" if len(self.keys) > 1 else ""
        return f"{len(self.names):,} agents whose speeds differ by {self.agent_variance**0.5:.0%}{queues}"

    def compare(self, rows: Rows) -> Comparison | None:
        """Draw nothing, since a chart of agents' speeds would rank people."""


def _ringing(rows: Rows) -> Floats:
    """Return the mean ringing in each of the latest epochs, or zero where most calls show none."""
    rang = rows.take(rows["rang"] >= 0)
    if not len(rang) or not np.median(rang["rang"]):
        return np.zeros(1)
    epoch_of = np.unique(rang[TIME.name], return_inverse=True)[1]
    return np.bincount(epoch_of, rang["rang"]) / np.bincount(epoch_of)


def _skill_chances(answered: Floats) -> Floats:
    """Return each agent's chance of having each skill, by Bayes' rule where they have not shown it."""
    calls, shown = answered.sum(axis=1, keepdims=True), answered > 0
    # Each queue's share of the calls of those who answer it. Their first such call is what picked them out.
    rate = (answered.sum(axis=0) - shown.sum(axis=0) + 0.5) / (((calls - 1) * shown).sum(axis=0) + 1)
    unseen = (1 - np.minimum(rate, 1 - 1e-9)) ** calls
    common, chances = np.full(len(rate), 0.5), shown.astype(float)
    for _ in range(2 * _FITTING_ROUNDS):
        chances = np.where(shown, 1.0, common * unseen / (common * unseen + 1 - common + 1e-12))
        common = chances.mean(axis=0)
    # Whoever works has some skill.
    chances[(calls == 0).ravel(), answered.sum(axis=0).argmax() if len(rate) else slice(0)] = 1.0
    return chances


class Agents(Submodel):
    """A row is an answered call: its `agent`, its length as `value`, and its `queue` and `class` if any.

    `rang` is the wait of a call that was answered at once.
    """

    # Ten days of a centre with a hundred agents, so that those who work part time are known.
    window: int = Field(60_000, ge=10, le=5_000_000)

    @property
    def role(self) -> str:
        return "agents"

    @property
    def columns(self) -> tuple[Column, ...]:
        kinds = Column("queue", "name", default=0.0), Column("class", "name", default=0.0)
        return (
            Column("agent", "name"),
            Column("value", "seconds"),
            *kinds,
            Column("rang", "seconds", default=_NOT_AT_ONCE),
            OPTIONAL_TIME,
        )

    def lacks(self, rows: Rows) -> None:
        """Nothing: until calls name their agents, all agents are alike."""

    def fit(self, training: Training) -> FittedAgents:
        # Who can do what outlasts a change in speeds, so the rows from before a change still tell skills.
        every = training.earlier.followed_by(training.rows)
        key, none = int(training.rng.integers(2**62)), np.empty(0)
        arrays = (none, none, none, none, none, none, none, none, np.empty((0, 0)))
        blank = FittedAgents(0, key, training.instances, -np.inf, *arrays)
        if len(every) < _FEWEST_ROWS or not every["value"].any():
            return blank
        keys, first, counts = np.unique(_queue_keys(every), return_index=True, return_counts=True)
        kept = np.sort(np.argsort(-counts, kind="stable")[:MOST_QUEUES])
        names = np.unique(every["agent"])
        known = replace(
            blank,
            observations=len(training.rows),
            until=float(every[TIME.name].max()),
            names=names,
            keys=keys[kept],
            classes=every["class"][first[kept]],
            queues=every["queue"][first[kept]],
            answered=_latest_answers(every, names, keys[kept]),
        )
        return _with_speeds(known, training.rows if len(training.rows) >= _FEWEST_ROWS else every)

    def restore(self, stored: bytes) -> FittedAgents:
        return serial.load(FittedAgents, stored)


def _latest_answers(rows: Rows, names: Floats, keys: Floats) -> Floats:
    """Count each agent's latest calls by queue."""
    agent_of, queue_of = _positions(names, rows["agent"])[::-1], _positions(keys, _queue_keys(rows))[::-1]
    order = np.argsort(agent_of, kind="stable")
    latest = order[
        np.arange(len(order)) - np.searchsorted(agent_of[order], agent_of[order]) < _CALLS_FOR_SKILLS
    ]
    answered = np.zeros((len(names), len(keys) + 1))
    np.add.at(answered, (agent_of[latest], queue_of[latest]), 1)
    return answered[:, :-1]


def _excess_variance(means: Floats, noise: Floats) -> float:
    """Estimate how much the true values behind noisy means vary around 0 (DerSimonian and Laird, 1986)."""
    weights = 1 / noise
    return max(float((weights @ means**2 - len(means)) / weights.sum()), 0.0) if len(means) > 1 else 0.0


def _with_speeds(fit: FittedAgents, rows: Rows) -> FittedAgents:
    """Fit the factors of queues, agents and the centre's days in turn, each with the others held."""
    agent_of, queue_of = _positions(fit.names, rows["agent"]), _positions(fit.keys, _queue_keys(rows))
    day_of = np.unique(rows[TIME.name] // DAY, return_inverse=True)[1]
    spells, first, spell_of = np.unique(
        day_of * len(fit.names) + agent_of, return_index=True, return_inverse=True
    )
    agents, queues, sizes = len(fit.names), len(fit.keys) + 1, np.bincount(spell_of)
    values, factors, levels = rows["value"], np.ones(agents), np.ones(len(rows))
    for _ in range(_FITTING_ROUNDS):
        # A queue's mean is shrunk to that of all by 20 calls, which matters only for the rarest.
        adjusted = values / factors[agent_of] / levels
        seconds = (np.bincount(queue_of, adjusted, queues) + 20 * adjusted.mean()) / (
            np.bincount(queue_of, minlength=queues) + 20
        )
        lengths = np.minimum(values / seconds[queue_of], _MOST_LENGTH)
        levels = (
            (np.bincount(day_of, lengths) + 20 * lengths.mean())
            / (np.bincount(day_of, factors[agent_of]) + 20)
        )[day_of]
        lengths = lengths / levels
        means = np.bincount(spell_of, lengths) / sizes
        within = ((lengths - means[spell_of]) / factors[agent_of]) ** 2
        call_variance = max(float(within.sum()) / max(len(rows) - len(spells), 1), 1e-4)
        owner, noise = agent_of[first], call_variance * factors[agent_of[first]] ** 2 / sizes
        day_variance = _day_variance(means, noise, owner)
        weights = 1 / (noise + day_variance)
        precision = np.bincount(owner, weights, agents)
        apart = np.bincount(owner, weights * (means - 1), agents) / np.maximum(precision, 1e-9)
        agent_variance = _excess_variance(apart[precision > 0], 1 / precision[precision > 0])
        variances = agent_variance / (1 + agent_variance * precision)
        factors = np.maximum(1 + apart * precision * variances, 0.05)
    # The class's own duration gives the level, so over the calls that it rests on the factors average 1.
    latest = slice(-_CALLS_FOR_LEVEL, None)
    class_of = _positions(classes := np.unique(fit.classes), rows["class"][latest])
    totals, counts = (
        np.bincount(class_of, each, len(classes) + 1)
        for each in ((seconds[queue_of] * factors[agent_of])[latest], None)
    )
    of_class = ((totals + 1e-9 * seconds.mean()) / (counts + 1e-9))[_positions(classes, fit.classes)]
    return replace(
        fit,
        factors=factors,
        factor_variances=variances,
        seconds=seconds[:-1],
        queue_factors=seconds[:-1] / of_class,
        call_variance=call_variance,
        day_variance=day_variance,
        agent_variance=agent_variance,
    )


def _day_variance(means: Floats, noise: Floats, owner: Ints) -> float:
    """Estimate how much an agent's true speed varies from day to day, from their days in pairs."""
    order = np.argsort(owner, kind="stable")
    same = np.flatnonzero(np.diff(owner[order]) == 0)
    one, other = order[same], order[same + 1]
    return _excess_variance(means[one] - means[other], noise[one] + noise[other]) / 2
