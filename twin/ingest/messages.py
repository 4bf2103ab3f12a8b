"""A snapshot from the bytes of a message."""

import re
from datetime import datetime
from typing import Any

from pydantic_core import from_json, to_json

from connectors.text import decode
from twin.core.clock import iso
from twin.core.errors import InputError
from twin.core.snapshot import Snapshot
from twin.ingest.mapping import rearrange, with_value
from twin.ingest.observations import read_observations
from twin.ingest.roster_overlay import with_roster
from twin.models.blueprint import Blueprint
from twin.reading import values
from twin.settings.twins import SLACK

MOST_BYTES = 8 << 20
# The JSON parser's own limit.
MOST_NESTING = 200
_KEYS = ("time", "state", "kpis", "observations", "excluded")
_SURROGATE = re.compile(r"(?<!\\)\\u[dD][89a-fA-F][0-9a-fA-F]{2}|[\ud800-\udfff]")
_ROUNDING = 1e-9


def topic_of(blueprint: Blueprint, prefix: str) -> str:
    """Return the topic on which a twin's snapshots are published."""
    return blueprint.settings.messages.topic or f"{prefix}/{blueprint.name}/snapshot"


def read_snapshot(payload: bytes | str, blueprint: Blueprint, near: float | None = None) -> Snapshot:
    """Read a snapshot from a message. Raises InputError, and nothing else, if it cannot be used.

    A `time` with no offset in the hour that comes twice is read as the first of the two, unless `near`
    (when the message was received, say) is within half an hour of the second.
    """
    return snapshot_from(decode_message(payload, blueprint.settings.files.encoding), blueprint, near)


def as_line(payload: bytes | str, blueprint: Blueprint, time: float) -> str:
    """Rewrite a message that was read as of `time` as one line of strict JSON that names its twin."""
    settings = blueprint.settings
    message = with_value(decode_message(payload, settings.files.encoding), "twin", blueprint.name)
    if is_second_pass(time, blueprint):
        path = settings.messages.fields.get("time", "time").removesuffix("?")
        message = with_value(message, path, iso(time))
    return to_json(message, inf_nan_mode="null").decode()


def is_second_pass(time: float, blueprint: Blueprint) -> bool:
    """Tell whether the twin's clock shows this time for the second time, having been put back."""
    return bool(datetime.fromtimestamp(time, blueprint.settings.zone).fold)


def check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"the message has {size:,} bytes; the limit is {MOST_BYTES:,}")


def decode_message(payload: bytes | str, code_page: str | None = None) -> dict[str, Any]:
    check_size(len(payload))
    try:
        message = from_json(payload)
    except (ValueError, TypeError):
        message = _decode_leniently(payload if isinstance(payload, str) else decode(payload, code_page))
    if not isinstance(message, dict):
        raise InputError(f"the message is {values.shown(message)}; send a JSON object with time and state")
    return message


def _decode_leniently(text: str) -> Any:
    """Decode JSON despite a byte-order mark, a C string's closing zero, or half an emoji in some text."""
    try:
        return from_json(_SURROGATE.sub("\ufffd", text.strip("\ufeff\0")))
    except ValueError as error:
        if "recursion limit" in str(error):
            raise InputError(
                f"the message is nested too deeply; the limit is {MOST_NESTING} levels"
            ) from None
        raise InputError(
            f"the message {values.shown(text)} is not JSON ({error}); send one JSON object"
        ) from None


def snapshot_from(message: dict[str, Any], blueprint: Blueprint, near: float | None = None) -> Snapshot:
    settings = blueprint.settings
    if (mapped := settings.messages.fields) or settings.messages.percent:
        message = rearrange(message, settings.messages)
    given = values.fields(message, _KEYS, "the message", typos=not mapped)
    mend = "add it, or say where it is in messages.fields"
    first, second = values.required(values.times(given.get("time"), settings, "time"), "time", mend)
    time = second if near is not None and abs(near - second) < (second - first) / 2 else first
    if time < 0:
        raise values.wrong("time", given["time"], "is before 1970")
    state = values.required(given.get("state"), "state", mend)
    if not isinstance(state, dict):
        raise values.wrong("state", state, "should be an object")
    state, roster = with_roster(state, time, blueprint)
    # A KPI of five minutes is not the one that was forecast for thirty.
    has_epochs_kpis = abs(settings.message_span - settings.epoch) <= SLACK * settings.epoch
    return Snapshot(
        time,
        blueprint.model.read_state(state),
        _read_kpis(given.get("kpis"), blueprint) if has_epochs_kpis else {},
        read_observations(given.get("observations"), time, settings),
        bool(values.flag(given.get("excluded"), "excluded")),
        written_state=state,
        roster=roster,
        kpi_weights=_read_weights(message.get("kpi_weights"), settings.kpis),
    )


def _read_weights(given: object, kpis: list[str]) -> dict[str, float]:
    if values.is_missing(given):
        return {}
    weights = {}
    for kpi, written in values.fields(given, kpis, "kpi_weights", typos=False).items():
        if (weight := values.number(written, f"kpi_weights.{kpi}")) is None:
            continue
        if weight < 0:
            raise values.wrong(
                f"kpi_weights.{kpi}", written, "is negative; give the number of calls or parts"
            )
        weights[kpi] = weight
    return weights


def _read_kpis(given: object, blueprint: Blueprint) -> dict[str, float]:
    if values.is_missing(given) or given == []:
        return {}
    names = blueprint.settings.kpis
    if isinstance(given, dict) and given.keys() >= set(names):
        given = {name: given[name] for name in names}
    elif isinstance(given, dict):
        given = given | {
            f"{outer}.{inner}": value
            for outer, nested in given.items()
            if isinstance(nested, dict) and len(outer) < values.LONGEST_NAME
            for inner, value in nested.items()
        }
    found = values.fields(given, names, "kpis", typos=False)
    mend = "if it is a percentage, list it in messages.percent"
    read = {name: read_kpi(name, found.get(name), blueprint, mend) for name in names}
    return {name: value for name, value in read.items() if value is not None}


def read_kpi(name: str, value: object, blueprint: Blueprint, if_percentage: str) -> float | None:
    """Read an observed KPI; None if it is unknown. `if_percentage` is the mend for a share above 1."""
    place = f"kpis.{name}"
    if name.endswith("_seconds"):
        read = values.seconds if isinstance(value, str) else values.number
    else:
        read = values.percentage if values.is_percentage(value) else values.number
    if values.is_unknown(value) or (observed := read(value, place)) is None:
        return None
    possible = blueprint.model.kpi_range(name)
    if not possible.lower - _ROUNDING <= observed <= possible.upper + _ROUNDING:
        raise values.wrong(
            place,
            value,
            f"is outside {possible.lower:g} to {possible.upper:g}; "
            "send it in the KPI's own unit, or null where it is undefined"
            + (f"; {if_percentage}" if possible.upper == 1 < observed <= 100 else ""),
        )
    return min(max(observed, possible.lower), possible.upper)
