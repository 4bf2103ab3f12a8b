"""Packing of the settings, a snapshot and instances into the kernel's arrays."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from functools import cache
from typing import Any

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.models.base import Experiment
from twin.models.contact_center import features
from twin.models.contact_center import layout as at
from twin.models.contact_center.layout import NONE, Centre, Learned, Start
from twin.models.contact_center.state import State
from twin.models.contact_center.system import COUNTING_RULES, DURATIONS, System
from twin.submodels.arrivals.rates import pack_rates
from twin.submodels.durations.table import pack
from twin.submodels.durations.varying import Conditional, equilibrium, is_plain, pack_varying, part_of
from twin.submodels.periods import ByTime
from twin.submodels.surrogates.bank import Bank
from twin.submodels.surrogates.functions import Decisions

_REMAINDERS = {at.SERVICE: at.SERVICE_REMAINDER, at.WRAP_UP: at.WRAP_UP_REMAINDER}


def _sources(system: System) -> list[str]:
    return list(dict.fromkeys(each.arrivals for each in system.classes.values()))


def _padded(lists: Sequence[Sequence[int]]) -> Ints:
    width = max(map(len, lists))
    return np.array([[*each, *[NONE] * (width - len(each))] for each in lists], np.int64)


def centre(system: System, edges: Floats, counts_present: bool) -> Centre:
    classes, groups = list(system.classes), [group.priorities() for group in system.groups.values()]
    # An arrival tries first the group that ranks it highest and, among equals, the most specialised.
    to_try = [
        sorted(
            (index for index, group in enumerate(groups) if name in group),
            key=lambda index: (groups[index][name], len(groups[index])),
        )
        for name in classes
    ]
    new_priority = [
        [0, *(np.diff([*group.priorities().values()]) > 0) * (group.routing != "longest_wait")]
        for group in system.groups.values()
    ]
    return Centre(
        _padded(to_try),
        _padded([[classes.index(name) for name in group] for group in groups]),
        _padded(new_priority),
        np.array([_sources(system).index(each.arrivals) for each in system.classes.values()], np.int64),
        float(system.service_level_threshold),
        counts_present,
        edges,
    )


def _or_zero(spent: Floats) -> Floats:
    return np.where(np.isnan(spent), 0.0, spent)


def start(state: State) -> Start:
    waited, busy = _or_zero(state.waiting.spent), (state.in_service, state.wrapping_up)
    order = np.argsort(-waited, kind="stable")
    groups = np.concatenate([each.groups for each in busy])
    uses = [
        np.where(np.isnan(each.spent), remainder, use)
        for each, (use, remainder) in zip(busy, _REMAINDERS.items(), strict=True)
    ]
    return Start(
        np.array(state.agents, np.int64) - np.bincount(groups, minlength=len(state.agents)),
        len(waited),
        np.concatenate([state.waiting.classes[order], *(each.classes for each in busy)]),
        np.append(np.full(len(waited), NONE), groups),
        np.concatenate([np.full(len(waited), at.PATIENCE), *uses]),
        np.concatenate([waited[order], *(_or_zero(each.spent) for each in busy)]),
    )


class Submodels:
    """An experiment's packed instances. `rows` and `routing` are as the kernel takes them."""

    def __init__(self, system: System, experiment: Experiment, under_way: Ints, zone: tzinfo) -> None:
        self._system, self._instances = system, dict[str, Any](experiment.instances)
        self._chosen = dict(zip(experiment.instances, experiment.design.T, strict=True))
        sources = _sources(system)
        self.rates = pack_rates([self._instances[name] for name in sources], experiment.edges)
        self._size = len(self.rates.rates) // len(sources)
        self._edges = experiment.edges
        self.rows = np.full(
            (len(experiment.design), len(self._edges) - 1, len(system.classes), at.USES), NONE
        )
        for kind, each in enumerate(system.classes.values()):
            first = sources.index(each.arrivals) * self._size
            self.rows[..., kind, at.ARRIVALS] = first + self._chosen[each.arrivals][:, None]
        durations, read = self._gather_durations(under_way), self._features_read()
        self.bank = Bank(list(read))
        self.rows[..., at.ROUTING] = self._route(system.classes, list(system.groups))[:, None]
        self.routing = self._route(system.groups, list(system.classes))
        self.learned = None
        if (
            is_plain(durations)
            and (self.routing == NONE).all()
            and (self.rows[..., at.ROUTING] == NONE).all()
        ):
            self.durations = pack(durations)
            return
        self.durations, varying = pack_varying(durations, self.bank)
        readings, local = np.array([*read.values()], np.int64), datetime.fromtimestamp(experiment.start, zone)
        self.learned = Learned(
            varying,
            self.bank.pack(),
            np.array([[*map(_or_none, each.leaders())] for each in system.classes.values()], np.int64),
            readings.reshape(-1, 2),
            local.hour + local.minute / 60 + local.second / 3600,
        )

    def _gather_durations(self, under_way: Ints) -> list[Any]:
        """List the durations that the classes use, each once, and fill their columns of `rows`."""
        places: dict[Any, int] = {}
        by_epoch = cache(self._by_epoch)
        for kind, each in enumerate(self._system.classes.values()):
            for use, key in enumerate(DURATIONS):
                if not (name := getattr(each, key)):
                    continue
                remainders = (
                    [_REMAINDERS[use]] if use in _REMAINDERS and _REMAINDERS[use] in under_way else []
                )
                for column in (use, *remainders):
                    own = np.array(
                        [places.setdefault(one, len(places)) for one in by_epoch(name, column != use)]
                    )
                    chosen = self._chosen[name.partition(".")[0]]
                    self.rows[..., kind, column] = own * self._size + chosen[:, None]
        return list(places)

    def _by_epoch(self, name: str, remainder: bool) -> list[Any]:
        """Return a duration for the whole run, or one for each epoch where that spares the larger kernel."""
        duration = self._duration(name)
        if remainder:
            return [equilibrium(duration)]
        if isinstance(duration, ByTime) and is_plain(duration.pieces) and len(self._edges) > 2:
            ends = duration.ends[:-1]
            if np.allclose(ends, np.round(ends / self._edges[1]) * self._edges[1], 0, 1e-3):
                return [duration.at(middle) for middle in self._edges[:-1] + self._edges[1] / 2]
        return [duration]

    def _duration(self, name: str) -> Any:
        submodel, _, part = name.partition(".")
        return part_of(self._instances[submodel], part) if part else self._instances[submodel]

    def _features_read(self) -> dict[str, tuple[int, int]]:
        wanted = {
            name
            for each in self._instances.values()
            if isinstance(each, Conditional | Decisions)
            for name in each.functions.inputs.names
        }
        return {name: each for name, each in features.readings(self._system).items() if name in wanted}

    def _route(self, choosers: Any, options: list[str]) -> Ints:
        """Return the routing rows of the classes or of the groups, shape (configurations, choosers)."""
        rows, firsts = np.full((len(self.rows), len(choosers)), NONE), {}
        for index, each in enumerate(choosers.values()):
            if name := each.routing_submodel:
                if name not in firsts:
                    decisions = self._instances[name]
                    firsts[name] = self.bank.add(decisions.functions, decisions.wiring(options))
                rows[:, index] = firsts[name] + self._chosen[name]
            elif each.routing in COUNTING_RULES:
                rows[:, index] = at.BY_COUNT
        return rows


def _or_none(index: int | None) -> int:
    return NONE if index is None else index
