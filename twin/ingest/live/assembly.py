"""An epoch's snapshot, put together from what each of a twin's values came to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from twin.core.clock import iso
from twin.core.errors import InputError
from twin.ingest.live.tags import Tag
from twin.ingest.live.tracks import Count, Track
from twin.ingest.mapping import with_value
from twin.ingest.messages import read_kpi, snapshot_from
from twin.models.blueprint import Blueprint

# A count is the epoch's KPI if the span that it covers is within this share of the epoch, at both ends.
_NEAR = 0.25


@dataclass
class Assembly:
    """A snapshot's message, with no `observations` yet. It cannot be used while its state `lacks` anything.

    `lacks` and `mistakes` give a reason by place, and `current` says of each place whether it has a value.
    """

    message: dict[str, Any]
    observations: dict[str, list[Any]] = field(default_factory=dict)
    lacks: dict[str, str] = field(default_factory=dict)
    mistakes: dict[str, str] = field(default_factory=dict)
    current: dict[str, bool] = field(default_factory=dict)


def assemble(
    blueprint: Blueprint,
    tags: Sequence[tuple[Tag, Tag | None]],
    tracks: Mapping[str, Track],
    start: float,
    end: float,
) -> Assembly:
    """Close the epoch on every track, and put the results in their places."""
    made = Assembly({"twin": blueprint.name, "time": iso(end), "state": {}, "kpis": {}})
    # In sorted order a whole comes before its parts.
    for tag, divisor in sorted(tags, key=lambda each: each[0].place):
        track = tracks[tag.key]
        result = track.close(start, end)
        made.current[tag.place] = track.problem(end) is None
        if tag.place.startswith("observations"):
            if result:
                made.observations[tag.name] = (
                    [_arrivals(result, tag)] if isinstance(result, Count) else result
                )
        elif tag.place.startswith("kpis"):
            if isinstance(result, Count):
                result = _of_epoch(result, tag, start, end)
            if divisor:
                weight = _of_epoch(tracks[divisor.key].close(start, end), divisor, start, end)
                result = result / weight if weight and result is not None else None
                made.message.setdefault("kpi_weights", {})[tag.name] = weight
            elif result and tag.take in ("counter", "sum") and tag.name.endswith("_per_hour"):
                result *= 3600 / (end - start)
            _put_kpi(made, tag, result, blueprint)
        elif result is not None:
            made.message = with_value(made.message, tag.place, result)
        elif not tag.settings.optional:
            made.lacks[tag.place] = f"{tag.place}: {tag.settings.origin} {track.problem(end)}"
    if not made.lacks:
        try:
            snapshot_from(made.message, blueprint)
        except InputError as error:
            made.lacks["state"] = str(error)
    return made


def _arrivals(count: Count, tag: Tag) -> dict[str, Any]:
    return {
        "start": iso(count.start),
        "end": iso(count.end),
        "count": round(count.number * tag.settings.unit),
    }


def _of_epoch(count: Count | None, tag: Tag, start: float, end: float) -> float | None:
    """Scale a count to the epoch. None if its span is too unlike that, as after a gap."""
    if count is None or max(abs(count.start - start), abs(count.end - end)) > _NEAR * (end - start):
        return None
    return count.number * tag.settings.unit * ((end - start) / (count.end - count.start))


def _put_kpi(made: Assembly, tag: Tag, value: float | None, blueprint: Blueprint) -> None:
    try:
        made.message["kpis"][tag.name] = read_kpi(
            tag.name, value, blueprint, 'if it is a percentage, set unit = "%"'
        )
    except InputError as error:
        made.mistakes[tag.place] = str(error)
    made.current[tag.place] = made.message["kpis"].get(tag.name) is not None
