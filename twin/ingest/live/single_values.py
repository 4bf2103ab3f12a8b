"""Snapshots from single values, put together at the end of each epoch."""

import json
import logging
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from connectors.mqtt.connection import Message
from twin.core import serial
from twin.core.clock import iso
from twin.core.errors import InputError
from twin.ingest.live.assembly import assemble
from twin.ingest.live.base import Hearing, Kept, Refusal, SourceCounts, Update
from twin.ingest.live.edge_node import Heard
from twin.ingest.live.tags import Published, Tag, tags_of, usable
from twin.ingest.live.tracks import MOST_ENTRIES, TRACKS, Memory, Sample
from twin.ingest.live.value_feed import ValueFeed
from twin.ingest.logs.closing import GRACE
from twin.ingest.logs.grid import Grid
from twin.models.blueprint import Blueprint
from twin.settings.twins import SLACK
from twin.settings.values import COUNTING

log = logging.getLogger(__name__)

OUTCOMES = ("accepted", "unknown", "rejected")
# After a longer silence, only the last so many epochs are gone through.
_MOST_EPOCHS = 5000
_NUMBERS = re.compile(r"[\d.,]+(?: (?:ms|s|min|h|d|days?)\b)? ?")
_AWAY = "is unknown, since the daemon was away"


@dataclass
class _State:
    """`closed` is the end of the last epoch, and `heard` when the daemon was last known to listen.

    `newest` is the senders' latest time. `carried` are the observations of epochs that gave no snapshot.
    `unkept` are the topics that last came with QoS 0, which few brokers keep for an absent client.
    """

    tracks: dict[str, Memory] = field(default_factory=dict)
    carried: dict[str, list[Any]] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    current: dict[str, bool] = field(default_factory=dict)
    unkept: set[str] = field(default_factory=set)
    closed: float | None = None
    newest: float | None = None
    heard: float | None = None
    connection: float | None = None
    online: bool | None = None


class SingleValues:
    """A twin's source of single values. `lead` is how far a sender's clock may run ahead.

    Each value is placed in an epoch as it comes, and counts for the one that has just ended if it comes
    within `values.delay`: a publisher that keeps to the half hour sends its figures a moment after it.
    """

    def __init__(self, blueprint: Blueprint, lead: float, kept: Kept) -> None:
        self._blueprint, self._lead = blueprint, lead
        self._log = logging.LoggerAdapter(log, {"twin": blueprint.name})
        self._settings, self._epoch = settings, epoch = blueprint.settings.values, blueprint.settings.epoch
        self._grid, self._by_sender = Grid(epoch, blueprint.settings.zone), settings.clock == "sender"
        moment = min(GRACE, SLACK * epoch)
        self._delay = moment if settings.delay is None else settings.delay
        self._moment = min(moment, self._delay)
        self._pairs = list(tags_of(blueprint))
        self._tags = [tag for pair in self._pairs for tag in pair if tag]
        self._state = state = serial.load(_State, kept.state) if kept.state else _State()
        state.tracks = {tag.key: state.tracks.get(tag.key) or _blank_memory(tag) for tag in self._tags}
        self._tracks = {
            tag.key: TRACKS[tag.take](state.tracks[tag.key], settings.longest_age(tag.settings), epoch)
            for tag in self._tags
        }
        stored = (sample for part in kept.parts for sample in serial.load(list[Sample], part))
        self._samples = [each for each in stored if each.key in self._tracks and each.time >= self._floor]
        self._unknown_at = {each.key: each.time for each in self._samples if each.problem and not each.dated}
        self._feed = ValueFeed(blueprint, self._tags, self._log)
        self._feed.online = state.online
        self._is_new = True
        self._away_since: float | None = None
        self._blind_until = 0.0
        self._resumed = True
        self._refused: set[str] = set()
        self._reported: set[tuple[str, str]] = set()

    @property
    def topics(self) -> Collection[str]:
        return self._feed.topics

    @property
    def counts(self) -> SourceCounts:
        counts, current = self._state.counts, self._state.current
        return SourceCounts(
            values={each: counts.get(each, 0) for each in OUTCOMES},
            current={place: current[place] for place in self._settings.fields if place in current},
        )

    @property
    def _floor(self) -> float:
        return -math.inf if self._state.closed is None else self._state.closed

    def take(self, messages: Sequence[Message], hearing: Hearing) -> Update:
        update, samples = Update(), self._on_connecting(hearing)
        for message in messages:
            if self._feed.has_values(message.topic):
                (self._state.unkept.discard if message.qos else self._state.unkept.add)(message.topic)
            try:
                heard = list(self._feed.read(message, hearing.now))
            except InputError as error:
                refusal = Refusal(f"{message.topic}: {error}", message.size, message.retain)
                self._refuse(update, message.topic, refusal)
                continue
            samples += self._placed((self._checked(each, update) for each in heard), hearing)
        return self._finished(update, samples, hearing)

    def close_epochs(self, hearing: Hearing) -> Update | None:
        update, samples = Update(), self._on_connecting(hearing)
        if hearing.caught_up:
            gaps = self._feed.check_gaps(hearing.now)
            samples += self._placed((self._checked(each, update) for each in gaps), hearing)
        update.rebirths = self._feed.rebirths(hearing.now)
        self._keep(update, samples)
        if hearing.caught_up and not self._feed.is_waiting:
            self._close_due(update, hearing)
            self._state.heard = hearing.now
        return self._finished(update, [], hearing) if update != Update() else None

    def _keep(self, update: Update, samples: list[Sample]) -> None:
        if samples:
            self._samples += samples
            update.parts.append((max(each.time for each in samples), serial.dump(samples, list[Sample])))

    def _finished(self, update: Update, samples: list[Sample], hearing: Hearing) -> Update:
        self._keep(update, samples)
        self._state.online = self._feed.online
        if hearing.caught_up:
            self._state.heard = hearing.now
        update.state = serial.dump(self._state)
        return update

    def _count(self, outcome: str) -> None:
        self._state.counts[outcome] = self._state.counts.get(outcome, 0) + 1

    def _refuse(self, update: Update, what: str, refusal: Refusal) -> None:
        """Count a mistake, and report it once an epoch: a tag may repeat it many times a second."""
        self._count("rejected")
        if what not in self._refused:
            self._refused.add(what)
            update.refusals.append(refusal)

    def _on_connecting(self, hearing: Hearing) -> list[Sample]:
        """Make unknown what may have changed unheard, once for each connection."""
        state, is_other = self._state, self._state.connection != hearing.began
        if not (is_other or self._is_new):
            return []
        self._is_new, state.connection = False, hearing.began
        if is_other:
            self._away_since, self._blind_until, self._resumed = state.heard, hearing.began, hearing.resumed
        if state.heard is None:
            return []
        # Sparkplug is always sent with QoS 0.
        lost = list(self._feed.nodes_unknown(f"{_AWAY}, until its node's rebirth", state.heard))
        if is_other:
            lost += (
                each
                for each in self._feed.topics_unknown(_AWAY, state.heard)
                if not hearing.resumed or self._is_spoiled_by_absence(each.published.tag)
            )
        return self._placed(lost, hearing)

    def _is_spoiled_by_absence(self, tag: Tag) -> bool:
        """Tell whether a value needs messages that the broker did not keep, or times that they lack."""
        track, needs_all = self._tracks[tag.key], tag.take in ("sum", "average")
        if tag.settings.topic in self._state.unkept:
            return needs_all or track.holds
        return needs_all and self._was_long_away and not track.memory.dated

    @property
    def _was_long_away(self) -> bool:
        return self._away_since is not None and self._blind_until - self._away_since > SLACK * self._epoch

    def _checked(self, heard: Heard, update: Update) -> Heard:
        """Read a value for its place. One that is wrong leaves the place unknown, as it has changed."""
        published = heard.published
        tag, value, problem = published.tag, None, published.problem
        try:
            self._check_stamp(published, heard.received)
            if problem is None and (value := usable(published, self._blueprint, heard.received)) is None:
                problem = "has no value"
            self._count("unknown" if problem else "accepted")
        except InputError as error:
            self._refuse(update, tag.key, Refusal(f"{tag.settings.origin}: {error}", 0, published.replay))
            published, problem = published._replace(stamp=None), "was last published with a wrong value"
        return heard._replace(published=published._replace(value=value, problem=problem))

    def _check_stamp(self, published: Published, now: float) -> None:
        if (
            self._by_sender
            and (stamp := published.stamp)
            and stamp > max(now, self._state.newest or 0) + self._lead
        ):
            raise InputError(
                "its time is in the future; check the sender's clock, or raise mqtt.clock_tolerance"
            )

    def _placed(self, heard: Iterable[Heard], hearing: Hearing) -> list[Sample]:
        return [sample for each in heard if (sample := self._sample(*each, hearing))]

    def _sample(self, published: Published, received: float, hearing: Hearing) -> Sample | None:
        """Say when a value held, and in which epoch it counts. None if it can count in none."""
        tag, state = published.tag, self._state
        stamp, holds = published.stamp, self._tracks[tag.key].holds
        is_held_up = not hearing.caught_up and self._away_since is not None and not tag.settings.metric
        if self._by_sender:
            state.newest = max(state.newest or 0.0, stamp or 0.0) or None
            received, is_held_up = state.newest or 0.0, False
        elif stamp and (tag.settings.metric or (stamp > received and (published.replay or is_held_up))):
            stamp = None  # The sequence numbers give a node's order, so its clock need not be trusted.
        as_of: float | None = received or None
        time = received - (self._moment if self._by_sender else self._delay)
        if stamp:
            as_of = min(stamp, received)
            # A retained value that holds is the present one, however long ago it was set.
            if not published.replay:
                time = as_of - self._moment
            elif holds and tag.take in COUNTING:
                as_of, stamp = received, None
        elif not holds and published.replay:
            as_of = None
        elif is_held_up and self._was_long_away and not published.problem:
            if tag.take == "sum" or (tag.take == "counter" and not holds):
                return None
            as_of = as_of if holds else self._away_since
        # What comes after a value was made unknown is newer than that, whenever it last changed.
        time = max(time, self._floor, self._unknown_at.get(tag.key, -math.inf))
        if published.problem and not stamp:
            self._unknown_at[tag.key] = time
        wraps_at = tag.settings.wraps_at or published.wraps_at
        return Sample(
            tag.key,
            time,
            as_of,
            published.value,
            published.problem,
            bool(stamp),
            published.replay,
            wraps_at,
        )

    def _close_due(self, update: Update, hearing: Hearing) -> None:
        state, grid = self._state, self._grid
        if (now := state.newest if self._by_sender else hearing.now) is None:
            return
        if state.closed is None:
            first = (
                min((each.time for each in self._samples if each.time > 0), default=now)
                if self._by_sender
                else now
            )
            state.closed, update.drop_before = grid.start_of(first), -math.inf
        if grid.after(state.closed) > (until := now - self._delay):
            return
        start = max(state.closed, grid.start_of(max(until - _MOST_EPOCHS * self._epoch, 0.0)))
        waiting = sorted(self._samples, key=lambda each: each.time)[::-1]
        while (end := grid.after(start)) <= until:
            while waiting and waiting[-1].time < end:
                sample = waiting.pop()
                self._tracks[sample.key].add(sample)
            self._close(update, start, end, hearing)
            start = end
        self._samples, state.closed, update.drop_before = waiting[::-1], start, start
        self._refused.clear()

    def _close(self, update: Update, start: float, end: float, hearing: Hearing) -> None:
        state = self._state
        if self._is_blind(end):
            return
        made = assemble(self._blueprint, self._pairs, self._tracks, start, end)
        state.current = made.current
        for name, entries in made.observations.items():
            state.carried[name] = [*state.carried.get(name, ()), *entries][-MOST_ENTRIES:]
        if self._settings.online and state.online is None:
            made.lacks["online"] = f"values.online: {self._settings.online} has not been published"
        if not made.lacks:
            update.snapshots.append(json.dumps(made.message | {"observations": state.carried}))
            state.carried = {}
        problems = made.lacks or made.mistakes
        # The same reason is not given again just because an age or a value in it has changed.
        kinds = {(place, _NUMBERS.sub("", reason)) for place, reason in problems.items()}
        if kinds - self._reported:
            outcome = "there is no snapshot for" if made.lacks else "a KPI is left out of the snapshot for"
            reason = f"{outcome} {iso(end)}: {'; '.join(problems.values())}"
            if made.lacks and hearing.now - hearing.began < self._epoch and not self._by_sender:
                self._log.info("%s", reason)  # The publishers have not had an epoch's time yet.
                return
            update.refusals.append(Refusal(reason))
        self._reported = kinds

    def _is_blind(self, end: float) -> bool:
        """Tell whether an epoch ended while the daemon was away, with no times to show how things stood."""
        if self._by_sender or end + self._delay > self._blind_until:
            return False
        of_state = (self._tracks[tag.key].memory for tag in self._tags if tag.place.startswith("state"))
        return not (self._resumed and all(each.dated for each in of_state))


def _blank_memory(tag: Tag) -> Memory:
    return (
        Memory(problem="is unknown, since no birth has come from there") if tag.settings.metric else Memory()
    )
