"""The durations that a log's calls show, under the keys that each submodel asks for."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.clock import iso
from twin.core.rows import Column
from twin.ingest.logs.calls import Calls
from twin.ingest.logs.staffing import wrap_ups
from twin.models.contact_center.system import DURATIONS, ContactClass, System
from twin.settings.twins import TwinSettings

# What a log can say of a duration, besides its length.
_KNOWN = {
    "patience": {"class", "time", "hour", "day"},
    "service": {"class", "time", "hour", "day", "group", "agent", "waited"},
    "wrap_up": {"class"},
}


def rounded(durations: Floats) -> list[float]:
    """Round to milliseconds: the difference of two Unix times is exact only to a microsecond or so."""
    return durations.round(3).tolist()


class CallDurations:
    """The durations in a log, by submodel. `left_out` says why a log cannot feed some submodels."""

    def __init__(self, system: System, settings: TwinSettings) -> None:
        self._system, self._settings = system, settings
        self._class_names, self._group_names = list(system.classes), list(system.groups)
        self._further = {name: _further_columns(each.columns) for name, each in settings.submodels.items()}
        self.left_out = dict(self._unfed())
        # For each use and class: the submodel and, in a copula, its part.
        self._targets = {
            use: [self._target(_reference(each, use)) for each in system.classes.values()]
            for use in DURATIONS
        }
        served, patient = (
            {each for each in self._targets[use] if each[0]} for use in ("service", "patience")
        )
        self._is_plain = not served & patient and not any(
            part or self._further[name] for name, part in served | patient
        )

    def _unfed(self) -> Iterator[tuple[str, str]]:
        for routed in (*self._system.classes.values(), *self._system.groups.values()):
            if routed.routing_submodel:
                yield routed.routing_submodel, "the choices that were open to the router"
        for each in self._system.classes.values():
            for use in DURATIONS:
                name, _, part = (_reference(each, use) or "").partition(".")
                needed = {column.name for column in self._further.get(name, ()) if not column.stamped}
                if part and use == "wrap_up":
                    yield name, "the wrap-up of every call"
                elif unknown := needed - _KNOWN["patience" if part else use]:
                    yield name, ", ".join(map(repr, sorted(unknown)))

    def _target(self, reference: str | None) -> tuple[str, str]:
        name, _, part = (reference or "").partition(".")
        return ("", "") if name in self.left_out else (name, part)

    def since(self, known: Calls, time: float) -> dict[str, list[Any]]:
        """Collect, by submodel, the observations that came to an end from `time` on."""
        calls = known.take((known.left_queue >= time) | (known.ended >= time))
        rows = self._plain(calls, time) if self._is_plain else {}
        others = () if self._is_plain else self._of_calls(calls, time)
        for name, row in (*others, *self._of_wrap_ups(known, time)):
            rows.setdefault(name, []).append(row["value"] if list(row) == ["value"] else row)
        return rows

    def _plain(self, calls: Calls, since: float) -> dict[str, list[Any]]:
        """Do what `_of_calls` does a column at a time, for submodels that take nothing but the durations."""
        found = []
        for order, (use, seen) in enumerate(
            (("service", calls.answered & (calls.ended >= since)), ("patience", _left_since(calls, since)))
        ):
            names = np.array([name for name, _ in self._targets[use]])
            for name in set(names.tolist()) - {""}:
                if not len(which := np.flatnonzero(seen & (names == name)[calls.classes])):
                    continue
                rows: list[Any] = (
                    rounded(calls.ended[which] - calls.started[which]) if use == "service" else []
                )
                if use == "patience":
                    waits, answered = (
                        rounded((calls.left_queue - calls.arrived)[which]),
                        calls.answered[which],
                    )
                    pairs = zip(waits, answered.tolist(), strict=True)
                    rows = [{"value": wait, "censored": censored} for wait, censored in pairs]
                found.append((which[0], order, name, rows))
        return {name: rows for *_, name, rows in sorted(found)}

    def _of_calls(self, calls: Calls, since: float) -> Iterator[tuple[str, dict[str, Any]]]:
        waits, talks = rounded(calls.left_queue - calls.arrived), rounded(calls.ended - calls.started)
        left, ended = _left_since(calls, since).tolist(), (calls.ended >= since).tolist()
        for call, (kind, answered) in enumerate(
            zip(calls.classes.tolist(), calls.answered.tolist(), strict=True)
        ):
            # A copula learns from pairs, so it hears of a call's wait only once the call has ended.
            pairs: dict[str, dict[str, Any]] = defaultdict(dict)
            name, part = self._targets["service"][kind]
            if name and answered and ended[call]:
                if part:
                    pairs[name][part] = talks[call]
                else:
                    yield from self._row(name, {"value": talks[call]}, calls, call, calls.started[call])
            name, part = self._targets["patience"][kind]
            if part and ended[call]:
                pairs[name] |= {part: waits[call], f"{part}_censored": answered}
            elif name and not part and left[call]:
                row = {"value": waits[call], "censored": answered}
                yield from self._row(name, row, calls, call, calls.arrived[call])
            for name, pair in () if calls.untimed[call] else pairs.items():
                yield from self._row(name, pair, calls, call, calls.arrived[call])

    def _row(
        self, name: str, row: dict[str, Any], calls: Calls, call: int, began: float
    ) -> Iterator[tuple[str, dict[str, Any]]]:
        if not self._further[name]:
            yield name, row
            return
        clock = datetime.fromtimestamp(began, self._settings.zone)
        facts = {
            "class": self._class_names[calls.classes[call]],
            "time": iso(began),
            "hour": round(clock.hour + clock.minute / 60 + clock.second / 3600, 4),
            "day": clock.date().isoformat(),
            "group": self._group_names[calls.groups[call]],
            "agent": None if np.isnan(calls.agents[call]) else int(calls.agents[call]),
            "waited": round(float(calls.left_queue[call] - calls.arrived[call]), 3),
        }
        yield from self._with_facts(name, row, facts)

    def _of_wrap_ups(self, known: Calls, since: float) -> Iterator[tuple[str, dict[str, Any]]]:
        if any(name for name, _ in self._targets["wrap_up"]):
            classes, gaps = wrap_ups(known, since, self._settings.importing.staffing)
            for kind, gap in zip(classes.tolist(), rounded(gaps), strict=True):
                if name := self._targets["wrap_up"][kind][0]:
                    yield from self._with_facts(name, {"value": gap}, {"class": self._class_names[kind]})

    def _with_facts(
        self, name: str, row: dict[str, Any], facts: dict[str, Any]
    ) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield a row with its further columns, unless an unknown category would spoil the snapshot."""
        columns = [column for column in self._further[name] if column.name in facts]
        if all(facts[column.name] in column.choices for column in columns if column.choices):
            yield name, row | {column.name: facts[column.name] for column in columns}


def _left_since(calls: Calls, since: float) -> Flags:
    """Flag the calls that left the queue from `since` on, after a wait that is known."""
    return (calls.left_queue >= since) & ~calls.untimed


def _reference(contact_class: ContactClass, use: str) -> str | None:
    """Name the submodel of a use. Time away takes the place of wrap-up, and is observed in another way."""
    return None if use == "wrap_up" and contact_class.away else getattr(contact_class, use)


def _further_columns(columns: tuple[Column, ...]) -> list[Column]:
    """List the columns that have to be given besides the duration itself."""
    return [column for column in columns if column.default is None and column.name != "value"]
