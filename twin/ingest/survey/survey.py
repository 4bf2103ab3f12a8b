"""The steps of a survey, and the choice between a contact centre and a queue network."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from twin.core.errors import InputError
from twin.ingest.logs import named
from twin.ingest.logs.stations import ROLES
from twin.ingest.survey.call_columns import find_call_columns, find_call_events, find_direction
from twin.ingest.survey.call_records import find_dialled_calls
from twin.ingest.survey.centre import describe_centre
from twin.ingest.survey.columns import Column, Sample
from twin.ingest.survey.dates import find_date_order, find_zone
from twin.ingest.survey.draft import Draft, Key
from twin.ingest.survey.events import Events, Moves, find_events, is_known, meaning_of
from twin.ingest.survey.line_columns import LineColumns, find_line_columns
from twin.ingest.survey.logs import Logs
from twin.ingest.survey.network import describe_network
from twin.ingest.survey.roles import chosen, put_roles
from twin.ingest.survey.spans import Spans, find_spans, undecided
from twin.ingest.survey.units import find_units

CENTRE, NETWORK = "contact_center", "queue_network"
# The roles that the two models name differently.
_AT_A_STATION = {"ended": "finished", "talk": "service"}
# Few centres' calls take this long, and the contact centre takes an agent who is so long silent for gone.
_LONGEST_USUAL_TALK = 1800.0


def survey(paths: Sequence[Path], name: str, given: Mapping[Key, Any]) -> Draft:
    """Find the settings of a twin that imports these logs. Raises InputError where they leave a doubt."""
    draft = Draft(name, given)
    if draft.get("model") not in (None, CENTRE, NETWORK):
        raise InputError(
            f"--set model: a log can be read for {CENTRE} or {NETWORK}, not {draft.get('model')!r}"
        )
    logs = Logs(paths, draft)
    if log_format := draft.get("import.format") or named.recognise(logs.sample):
        draft.put("model", CENTRE)
        draft.put("import.format", log_format)
        draft.report("log", f"calls, in the format {log_format}")
        find_zone(None, draft)
        if log_format == "asterisk_cdr":
            find_dialled_calls(logs.sample, draft)
        describe_centre(logs, draft)
    else:
        find_date_order(logs, draft)
        _survey_table(_sample(logs, draft), logs, draft)
    draft.blueprint()
    return draft


def _sample(logs: Logs, draft: Draft) -> Sample:
    logs.keep_chosen_rows(logs.sample)
    return Sample.of(logs.sample, draft.reading(), draft.given_columns().get("date"))


def _survey_table(sample: Sample, logs: Logs, draft: Draft) -> None:
    if not sample.times or (all(each.is_clock for each in sample.times) and not sample.date):
        lacking = "a date beside its times of day" if sample.times else "times, such as 2026-03-02 09:30:00"
        raise InputError(f"{sample.source}: no column holds {lacking}; export the log with them")
    time = chosen(sample, draft, "time", max(sample.times, key=lambda each: len(set(each.texts))))
    if time and (events := find_events(sample, time, draft)):
        _survey_events(sample, events, logs, draft)
    elif len(readings := find_spans(sample, _as_for_calls(draft.given_columns()))) > 1:
        raise undecided(sample, readings)
    elif readings:
        _survey_spans(sample, readings[0], logs, draft)
    elif sum(each.is_clock for each in sample.times) > 1 and not sample.overnight:
        _survey_table(replace(sample, overnight=True), logs, draft)
    elif time and (columns := _of_finishes(sample, time, draft)):
        draft.report(
            "log", "a row for each finish, with no starts; each station is a delay that includes its wait"
        )
        _survey_network(sample, {"finished": time}, columns, logs, draft)
    else:
        raise InputError(
            f"{sample.source}: no columns show when each row began and ended; if there are any, name them "
            "as in --set import.columns.arrived=NAME --set import.columns.ended=NAME"
        )


def _of_finishes(sample: Sample, time: Column, draft: Draft) -> LineColumns | None:
    """Find the parts and stations of a log that has one time for each operation, if it is such a log."""
    every = np.ones(len(time.texts), bool)
    columns = find_line_columns(sample, Moves(sample.clock(time), every, every), [time], draft)
    if columns.part and columns.station and draft.get("model") != CENTRE:
        return columns
    if any(
        set(map(meaning_of, each.words)) == {"finished"} or "step" in each.hints for each in sample.labels
    ):
        raise InputError(
            f"{sample.source}: the log has no starts and follows no part from station to station, "
            "so it shows no time at all; export the starts too"
        )
    return None


def _as_for_calls(columns: Mapping[str, str]) -> dict[str, str]:
    """Name a network's roles as those of calls, under which all readings are tried."""
    roles = {station: call for call, station in _AT_A_STATION.items()}
    if "finished" in columns and not columns.get("arrived"):
        roles["started"] = "arrived"
    return {roles.get(role, role): name for role, name in columns.items() if name or role != "arrived"}


def _survey_events(sample: Sample, events: Events, logs: Logs, draft: Draft) -> None:
    columns = find_line_columns(sample, events.moves(sample), [events.column], draft)
    hints = frozenset().union(*(each.hints for each in sample.columns))
    is_centre = (draft.get("model") or (CENTRE if "call" in hints and not columns.station else "")) == CENTRE
    for word in logs.words(events.column.name):
        if is_centre or not is_known(word):
            meaning = events.meanings.get(word) or meaning_of(word) or ""
            draft.guess(("import", "events", word), meaning, "from the word" if meaning else "left out")
    if is_centre:
        draft.guess("model", CENTRE, "one queue, from which callers may give up")
        draft.report("log", "a row for each event of a call")
        find_zone(events.time, draft)
        find_call_events(sample, events, columns, draft)
        describe_centre(logs, draft)
        return
    draft.report("log", "a row for each event at a station")
    _survey_network(sample, {"time": events.time, "event": events.column}, columns, logs, draft)


def _survey_spans(sample: Sample, spans: Spans, logs: Logs, draft: Draft) -> None:
    every = np.ones(len(spans.arrived), bool)
    time = np.fmin(spans.arrived, sample.clock(spans.roles.get("ended", spans.stamp), spans.stamp))
    columns = find_line_columns(sample, Moves(time, every, every), spans.roles.values(), draft)
    model = draft.get("model") or _model(sample, spans, columns)
    if model == CENTRE and find_direction(sample, draft):
        # The other calls would mislead every further guess.
        _survey_table(_sample(logs, draft), logs, draft)
        return
    find_units(sample.source, spans, draft)
    if model == NETWORK:
        draft.report("log", "a row for each operation" if columns.station else "a row for each stay")
        _survey_network(sample, _operation_roles(spans), columns, logs, draft)
        return
    if not spans.shows_waits:
        raise InputError(f"{sample.source}: no column shows the wait or the answer, which a {CENTRE} needs")
    draft.guess("model", CENTRE, "one queue, from which callers may give up")
    draft.report("log", "calls to one centre")
    find_zone(spans.stamp, draft)
    find_call_columns(sample, spans, logs, draft)
    describe_centre(logs, draft)


def _model(sample: Sample, spans: Spans, columns: LineColumns) -> str:
    """Choose the model. A network has no giving up and no staff, and a centre no second station."""
    if not spans.shows_waits:
        return NETWORK
    hints = frozenset().union(*(each.hints for each in sample.columns))
    part, station = columns.part, columns.station
    if part and station and "part" in part.hints and station.hints & {"step", "machine"}:
        return NETWORK
    # Patients and tickets are called too, but every centre loses some of its callers.
    if "call" in hints and not (part and station and "step" in station.hints and not spans.unserved.any()):
        return CENTRE
    # The phones that a call rings in turn look like stations, but most of them do not answer.
    if part and station and spans.unserved.mean() < 0.2:
        return NETWORK
    if np.median(spans.talk[spans.talk > 0]) > _LONGEST_USUAL_TALK:
        return NETWORK
    return NETWORK if "machine" in hints and spans.unserved.mean() < 0.01 else CENTRE


def _operation_roles(spans: Spans) -> dict[str, Column]:
    names = _AT_A_STATION | {"arrived": "arrived" if spans.shows_waits else "started"}
    return {names.get(role, role): column for role, column in spans.roles.items()}


def _survey_network(
    sample: Sample, times: Mapping[str, Column], columns: LineColumns, logs: Logs, draft: Draft
) -> None:
    draft.rename_given_columns(_AT_A_STATION)
    draft.guess(
        "model", NETWORK, "parts pass through stations" if columns.station else "stays at one station"
    )
    find_zone(next(iter(times.values())), draft)
    labels = {"part": columns.part, "station": columns.station, "server": columns.server, "to": columns.to}
    dates = {
        f"{role}_date": sample.own_date(times[role]) for role in ("started", "finished") if role in times
    }
    put_roles(sample, draft, {**times, **dates, **labels}, ROLES)
    describe_network(logs, columns, draft)
