import codecs
import json
import math

import pytest

from tests.ingest.support import SECOND_CLASS, blueprint, message, read, unix
from twin.core.errors import InputError
from twin.ingest.messages import MOST_BYTES, MOST_NESTING, as_line, read_snapshot, topic_of
from twin.ingest.observations import MOST_OBSERVATIONS
from twin.reading.values import MOST_ENTITIES

TIME = 1_709_544_600.0
CLEAN = {
    "time": TIME,
    "agents": [6],
    "waiting": [(0, 0, 35.0)],
    "in_service": [(0, 0, 80.0)],
    "kpis": {"mean_wait_seconds": 41.0},
    "observations": {
        "calls": [[TIME - 1800, TIME, 44]],
        "handling": [[212.0, 0], [95.5, 0]],
        "patience": [[60.0, 0], [12.0, 1]],
    },
}
TEXT = json.dumps(message())
TWO_CLASSES = blueprint(SECOND_CLASS)


def changed(value, keys=lambda key: key, leaves=lambda leaf: leaf, extra=None):
    if isinstance(value, dict):
        return {keys(key): changed(each, keys, leaves, extra) for key, each in value.items()} | (extra or {})
    return (
        [changed(each, keys, leaves, extra) for each in value] if isinstance(value, list) else leaves(value)
    )


def with_state(**state):
    return message(state={"agents": 6} | state)


FORMS = {
    "clean": TEXT,
    "laid out": json.dumps(message(), indent=2, sort_keys=True).replace("\n", "\r\n"),
    "byte-order mark": codecs.BOM_UTF8 + TEXT.encode(),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "code page": json.dumps(message(site="Zürich"), ensure_ascii=False).encode("cp1252"),
    "closing zero": TEXT.encode() + b"\0",
    "half an emoji": TEXT[:-1] + ', "note": "\\ud83d"}',
    "numbers in quotes": changed(message(), leaves=str),
    "padded": changed(message(), lambda key: f" {key} ", lambda leaf: f" {leaf} "),
    "decimal commas": changed(message(), leaves=lambda leaf: str(leaf).replace(".", ",")),
    "upper case": changed(message(), str.upper, lambda leaf: leaf.upper() if isinstance(leaf, str) else leaf),
    "camel case": changed(message(), lambda key: key.title().replace("_", "")),
    "extra keys": changed(message(), extra={"source": {"host": "pbx", "tags": [1, None]}}),
    "flags as numbers": changed(message(), leaves=lambda leaf: int(leaf) if isinstance(leaf, bool) else leaf),
    "h:mm:ss": TEXT.replace("212.0", '"0:03:32"').replace("80.0", '"00:01:20"').replace("41.0", '"0:00:41"'),
    "one class and group": with_state(waiting=[35], in_service=[{"elapsed": 80}]),
    "bare count": message(observations=message()["observations"] | {"calls": 44}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_one(form):
    assert read(FORMS[form]) == CLEAN


@pytest.mark.parametrize(
    "time",
    [
        "2024-03-04T09:30:00.000Z",
        "2024-03-04T11:30:00+02:00",
        "2024-03-04T04:30:00-0500",
        "2024-03-04T10:30:00+01:00[Europe/Berlin]",
        "2024-03-04T10:30:00",
        "2024-03-04 10:30",
        "20240304T093000Z",
        "Mon, 04 Mar 2024 09:30:00 GMT",
        1_709_544_600,
        1_709_544_600.0,
        1_709_544_600_000,
        "1709544600",
        "1709544600000",
    ],
)
def test_spellings_of_the_time(time):
    assert read(message(time=time)) == CLEAN


@pytest.mark.parametrize("nothing", [None, math.nan, math.inf, -math.inf, "NaN", "Infinity", "", "n/a"])
def test_what_is_undefined_is_left_out(nothing):
    got = read(
        message(
            state={"agents": 6, "waiting": [{"class": "regular", "waited": nothing}], "in_service": nothing},
            kpis={"mean_wait_seconds": nothing, "regular.abandon_ratio": 0.25},
            observations={"handling": [nothing, 5], "patience": [{"value": nothing}], "calls": nothing},
        )
    )
    assert (got["waiting"], got["in_service"]) == ([(0, 0, None)], [])
    assert got["kpis"] == {"regular.abandon_ratio": 0.25}
    assert got["observations"] == {"handling": [[5, 0]]}


@pytest.mark.parametrize("empty", [[], {}, None])
def test_empty_lists(empty):
    state = {"agents": 0, "waiting": empty, "in_service": empty}
    nothing = {"time": TIME, "agents": [0], "waiting": [], "in_service": [], "kpis": {}, "observations": {}}
    assert read(message(state=state, kpis=empty, observations=empty)) == nothing
    assert read(message(observations={"calls": empty, "handling": empty}))["observations"] == {}


def test_kpis_of_a_class_may_be_nested_and_others_are_ignored():
    kpis = {"regular": {"abandon_ratio": "0.1"}, "sales": "many"}
    assert read(message(kpis=kpis))["kpis"] == {"regular.abandon_ratio": 0.1}


def test_an_epoch_can_be_excluded():
    flags = [read_snapshot(json.dumps(message(excluded=each)), blueprint()).excluded for each in ("yes", 0)]
    assert flags == [True, False]


@pytest.mark.parametrize(
    "two", [2, "2", 2.0, {"regular": 2}, {"count": 2}, [{"class": "regular", "count": 2}]]
)
def test_counts_in_place_of_lists(two):
    got = read(with_state(waiting=two, in_service=two))
    assert got["waiting"] == got["in_service"] == [(0, 0, None)] * 2


def test_counts_by_class_are_seated_where_an_agent_is_free():
    state = {"agents": {"general": 1, "experts": 2}, "in_service": {"urgent": 1, "regular": 2}}
    assert read(message(state=state), TWO_CLASSES)["in_service"] == [(1, 1, None), (0, 0, None), (0, 1, None)]
    state["in_service"] = {"experts": {"regular": 1}, "general": 1}
    assert read(message(state=state), TWO_CLASSES)["in_service"] == [(0, 1, None), (0, 0, None)]


def test_a_total_is_refused_where_its_class_is_in_doubt():
    with pytest.raises(InputError, match=r"state\.waiting: the class is missing.*counts by class"):
        read(message(state={"agents": {"general": 1, "experts": 2}, "waiting": 3}), TWO_CLASSES)


def test_a_time_in_the_skipped_hour_is_from_a_clock_not_yet_put_forward():
    assert read(message(time="2024-03-31T02:30:00"))["time"] == unix("2024-03-31T01:30Z")


def test_the_hour_that_comes_twice_is_told_by_the_time_of_receipt():
    calls = [{"start": "2024-10-27 02:30", "end": "2024-10-27 02:00", "count": 3}]
    twofold = message(time="2024-10-27 02:00", observations={"calls": calls})
    second = unix("2024-10-27T01:00Z")
    got = read(twofold, near=second + 2)
    assert (got["time"], got["observations"]) == (second, {"calls": [[second - 1800, second, 3]]})
    assert read(as_line(json.dumps(twofold), blueprint(), second)) == got
    assert read(message(time="2024-10-27 02:00"), near=second - 3598)["time"] == second - 3600


@pytest.mark.parametrize(
    ("payload", "parts"),
    [
        (b"", ["not JSON", "send one JSON object"]),
        (TEXT[:50], ["not JSON", "column 50"]),
        ("[1]", ["is a list", "send a JSON object"]),
        ({"state": {"agents": 1}}, ["time is missing", "add it"]),
        ({"time": TIME}, ["state is missing"]),
        (message(time="noon"), ["time: 'noon'", "write it like 2026"]),
        (message(time=True), ["time: true is not a time"]),
        (message(time=1e18), ["time: 1e+18", "1970 and 2200"]),
        (message(time="03/04/2024 09:30"), ["3 April 2024 or 4 March 2024", "files.date_order"]),
        (message(state=[]), ["state: a list should be an object"]),
        (message(state={}), ["state.agents is missing", "0 if it is closed"]),
        (with_state(agents=math.nan), ["state.agents.general is missing"]),
        (with_state(agents=-1), ["state.agents.general: -1", "whole number"]),
        (with_state(agents=2.5), ["state.agents.general: 2.5", "whole number"]),
        (with_state(agents=True), ["state.agents.general: true is not a number"]),
        (with_state(agents={"genral": 2}), ["'genral'", "did you mean 'general'"]),
        (with_state(wating=3), ["'wating'", "did you mean 'waiting'"]),
        (with_state(waiting=[{"class": "vip", "waited": 1}]), ["state.waiting[0].class: 'vip'", "regular"]),
        (with_state(waiting=[1, {"class": "regular", "waited": -1}]), ["waiting[1].waited: -1 is negative"]),
        (with_state(waiting=[{"class": "regular", "age": 9}]), ["waited is missing", "messages.fields"]),
        (with_state(waiting=3, Waiting=4), ["'waiting' is given twice"]),
        (message(kpis={"regular.abandon_ratio": 12}), ["kpis.regular.abandon_ratio: 12 is outside 0 to 1"]),
        (message(kpis={"mean_wait_seconds": "1,234"}), ["'1,234'", "thousands"]),
        (message(observations={"handling": [5, "long"]}), ["observations.handling[1].value: 'long'"]),
        (message(observations={"handling": [1e300]}), ["handling[0].value: 1e+300 is too large"]),
        (message(observations={"patience": [{"value": 1, "censord": True}]}), ["did you mean 'censored'"]),
        (message(observations={"patience": [{"value": 1, "censored": 7}]}), ["censored: '7'", "true, false"]),
        (message(observations={"calls": [{"count": 1}]}), ["calls[0].end is missing", "start, end, count"]),
        (message(observations={"calls": {"start": TIME, "end": TIME, "count": 1}}), ["must be later"]),
        (
            message(observations={"calls": {"start": TIME, "end": 4e9, "count": 1}}),
            ["later than the snapshot"],
        ),
    ],
)
def test_a_mistake_is_named_with_its_place_value_and_mend(payload, parts):
    with pytest.raises(InputError) as caught:
        read(payload)
    assert [part for part in parts if part not in str(caught.value)] == [], caught.value


def test_a_reason_is_short_and_has_no_control_characters():
    with pytest.raises(InputError) as caught:
        read(with_state(waiting=[{"class": "\x1b[2J\n" * 10_000, "waited": 1}]))
    assert str(caught.value).isprintable() and len(str(caught.value)) < 200


def nested(depth):
    return TEXT[:-1] + ', "extra": ' + "[" * (depth - 1) + "1" + "]" * (depth - 1) + "}"


@pytest.mark.parametrize(
    ("limit", "of_size"),
    [
        (MOST_BYTES, TEXT.ljust),
        (MOST_ENTITIES, lambda size: with_state(waiting=size)),
        (MOST_ENTITIES, lambda size: with_state(waiting=[1.5] * 10, in_service=size - 10)),
        (MOST_ENTITIES, lambda size: with_state(agents=size)),
        (
            MOST_OBSERVATIONS,
            lambda size: message(observations={"handling": [1] * (size - 1), "patience": [1]}),
        ),
    ],
)
def test_each_limit_is_taken_and_one_more_is_refused(limit, of_size):
    assert read(of_size(limit))["time"] == TIME
    with pytest.raises(InputError, match=f"limit.* {limit:,}"):
        read(of_size(limit + 1))


def test_the_limit_on_nesting():
    assert read(nested(MOST_NESTING)) == CLEAN
    for depth in (MOST_NESTING + 1, 1_000_000):
        with pytest.raises(InputError, match=f"nested too deeply; the limit is {MOST_NESTING}"):
            read(nested(depth))


MAPPED = blueprint("""
[twins.support.messages]
topic = "pbx/stats"
[twins.support.messages.fields]
time = "meta.ts"
state.agents.general = "queues[0].staffed"
state.waiting = "queues[0].callers"
"state.waiting[].waited" = "age"
state.in_service = "queues[0].talking?"
kpis.mean_wait_seconds = "stats.wait.avg"
observations.handling = "finished"
"observations.handling[].value" = "talk"
""")
FOREIGN = {
    "meta": {"ts": TIME * 1000},
    "queues": [{"staffed": "6", "callers": [{"age": 35, "number": "555"}], "talking": 1}],
    "stats": {"wait.avg": 41},
    "finished": [{"talk": 212}, {"talk": 95.5}],
}


def test_topics():
    assert topic_of(blueprint(), "site") == "site/support/snapshot"
    assert topic_of(MAPPED, "site") == "pbx/stats"


def test_an_existing_publisher_is_mapped():
    observations = {"handling": CLEAN["observations"]["handling"]}
    assert read(FOREIGN, MAPPED) == CLEAN | {"in_service": [(0, 0, None)], "observations": observations}


def test_a_mapped_twin_still_reads_the_standard_form():
    assert read(TEXT, MAPPED) == CLEAN


def test_a_mapped_part_of_the_state_must_be_there_unless_it_is_optional():
    assert read(FOREIGN | {"queues": [{"staffed": 6, "callers": []}]}, MAPPED)["in_service"] == []
    with pytest.raises(
        InputError, match=r"state\.waiting: the message has nothing at 'queues\[0\]\.callers'"
    ):
        read(FOREIGN | {"queues": [{"staffed": 6}]}, MAPPED)
