"""Whatever they are given, the readers return what was written or raise InputError."""

import copy
import gzip
import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from connectors.cells import AmbiguousError, parse_seconds
from connectors.text import LineDecoder
from connectors.times import parse_time
from tests.ingest.logs.logs import HEADER, imported
from tests.ingest.saving import SAVINGS, as_text, clean
from tests.ingest.support import SECOND_CLASS, TWIN, blueprint, message, read, seeded, settings_with, written
from twin.core.errors import InputError
from twin.ingest.data_files import read_data_file
from twin.ingest.logs.importer import Importer
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import load_settings
from twin.ingest.snapshot_files import read_snapshot_file

thorough = settings(seeded, max_examples=300)

WORDS = [
    "",
    " ",
    "NaN",
    "regular",
    "general",
    "class",
    "count",
    "waited",
    "value",
    "time",
    "true",
    "-0",
    "1e999",
]
WORDS += ["1,234", "1.234", "3:32", "0:03:32", "24:00:00", "²", "\0", '"', "9" * 400, "45000", "1709544600"]
WORDS += ["2024-03-04 09:00:00", "2024-03-04 09:40:00", "03/04/2024", "0001-01-01T00:00+23:00", "1970-01-01"]
texts = st.sampled_from(WORDS) | st.text(max_size=8)
documents = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | texts,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=5,
)
durations = st.integers(0, 10**8).map(lambda hundredths: hundredths / 100)
moments = st.datetimes(datetime(1974, 1, 1), datetime(2069, 1, 1)).map(
    lambda each: each.replace(microsecond=0)
)
TWINS = [
    blueprint(),
    blueprint(SECOND_CLASS),
    blueprint('messages.fields = { "state.waiting[].waited" = "class", kpis = "state.waiting[0]" }'),
]


def places(value, path=()):
    inner = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [place for key, each in inner for place in [(*path, key), *places(each, (*path, key))]]


@st.composite
def damaged(draw, original):
    """With a few stretches of bytes replaced."""
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        data[start : start + draw(st.integers(0, 12))] = draw(st.binary(max_size=4) | texts.map(str.encode))
    return bytes(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def check_or_refused(payload, twin):
    try:
        snapshot = read_snapshot(payload, twin)
    except InputError as error:
        assert str(error).isprintable() and len(str(error)) < 600
        return
    assert 0 <= snapshot.time < 7.3e9 and (snapshot.state.agents >= 0).all()
    assert all(0 <= value < np.inf for value in snapshot.kpis.values())
    for contacts in (snapshot.state.waiting, snapshot.state.in_service):
        assert not (np.isinf(contacts.spent) | (contacts.spent < 0)).any()
    for rows in snapshot.observations.values():
        assert len(rows) and np.isfinite(rows.values).all()


@settings(seeded, max_examples=800)
@given(st.sampled_from(places(message())), documents, st.sampled_from(TWINS))
def test_any_value_anywhere_in_a_message(place, value, twin):
    document = inner = copy.deepcopy(message())
    document["state"]["agents"]["experts"] = 1
    for key in place[:-1]:
        inner = inner[key]
    inner[place[-1]] = value
    check_or_refused(json.dumps(document), twin)


@thorough
@given(st.binary(max_size=30) | damaged(json.dumps(message()).encode()))
def test_any_bytes_as_a_message(payload):
    check_or_refused(payload, TWINS[0])


@seeded
@given(moments, st.lists(durations, max_size=5), st.lists(durations, min_size=1, max_size=5), st.data())
def test_a_message_says_the_same_however_it_is_spelt(moment, waits, handling, data):
    def one_of(*forms):
        return data.draw(st.sampled_from(forms))

    def key(name):
        return one_of(name, name.upper(), name.title())

    def number(value):
        return one_of(value, str(value), str(value).replace(".", ","))

    time = moment.replace(tzinfo=UTC).timestamp()
    document = {
        key("time"): one_of(time, int(time * 1000), str(int(time)), f"{moment.isoformat()}Z"),
        key("state"): {key("agents"): number(3), key("waiting"): [{key("waited"): number(w)} for w in waits]},
        key("observations"): {key("handling"): [one_of(number(h), {key("value"): h}) for h in handling]},
    }
    got = read(json.dumps(document).encode(one_of("utf-8", "utf-8-sig", "utf-16")))
    assert (got["time"], got["agents"], got["waiting"]) == (time, [3], [(0, 0, each) for each in waits])
    assert got["observations"] == {"handling": [[each, 0] for each in handling]}


@thorough
@given(
    st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0\x1a\r\n\ufeff")), min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(1, 9),
)
def test_lines_are_the_same_wherever_the_bytes_are_cut(lines, encoding, ending, size):
    data, decoder = "".join(line + ending for line in lines).encode(encoding), LineDecoder()
    got = [line for start in range(0, len(data), size) for line in decoder.feed(data[start : start + size])]
    assert got + decoder.feed(b"", final=True) == lines


@thorough
@given(moments, st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y-%m-%d", "%d %b %Y", "%Y%m%d"]))
def test_a_date_is_read_rightly_or_called_ambiguous(moment, spelling):
    text = moment.strftime(f"{spelling} %I:%M:%S %p")
    with suppress(AmbiguousError):
        assert parse_time(text) == moment
    order = "".join(letter for letter in spelling.lower().replace("b", "m") if letter.isalpha())
    assert parse_time(text, order) == moment


@seeded
@given(durations)
def test_a_duration_on_a_clock_face(seconds):
    assert parse_seconds(str(timedelta(seconds=seconds))) == seconds


@settings(seeded, max_examples=150)
@given(st.lists(st.tuples(durations, st.booleans()), min_size=1, max_size=8), st.sampled_from(list(SAVINGS)))
def test_a_data_file_says_the_same_however_it_is_saved(folder, rows, saving):
    table = [["value", "censored"], *([timedelta(seconds=value), flag] for value, flag in rows)]
    written(folder / "data", SAVINGS[saving](table))
    twin = blueprint('submodels.patience.data = "data"', folder)
    assert read_data_file(twin, "patience").values.tolist() == [[value, flag] for value, flag in rows]


tables = st.lists(st.lists(texts, max_size=5), max_size=5)


@thorough
@given(st.sampled_from(["patience", "calls"]), tables)
def test_any_cells_in_a_data_file(folder, submodel, rows):
    twin = blueprint(f'submodels.{submodel}.data = "data"', folder)
    header = [column.name for column in twin.settings.submodels[submodel].columns]
    written(folder / "data", as_text([header, *rows], escapechar="\\"))
    with suppress(InputError):
        values = read_data_file(twin, submodel).values
        assert len(values) <= len(rows) and np.isfinite(values).all()


_START = datetime(2024, 3, 4, 9, 0, 1)
LOG = [HEADER[:3], *([_START + timedelta(minutes=11 * i + each) for each in (0, 1, 9)] for i in range(7))]


@thorough
@given(
    damaged(clean(LOG).encode())
    | damaged(gzip.compress(clean(LOG).encode(), mtime=0))
    | st.builds(
        lambda header, rows: as_text([header, *rows], escapechar="\\"),
        st.sampled_from([HEADER, ["arrived", "wait", "talk"], ["date", "arrived", "talk", "ended"]]),
        tables,
    )
)
@example("arrived,started,ended,class,group\n1970-01-01,-0\n")
def test_any_log_gives_snapshots_that_the_daemon_accepts(folder, content):
    path = written(folder / "log", content)
    try:
        snapshots = imported(TWINS[0], path) if Importer(TWINS[0]).read_file(path, 0) else []
    except InputError:
        return
    times = [read(each)["time"] for each in snapshots[:4] + snapshots[4:][-4:]]
    assert times == sorted(set(times))


@thorough
@given(
    damaged((json.dumps(message()) + "\n").encode() * 2) | damaged(json.dumps([message()], indent=1).encode())
)
def test_any_file_of_snapshots(folder, content):
    for line in read_snapshot_file(written(folder / "snapshots", content), settings_with(), None):
        assert (line.snapshot is None) != (line.problem is None)


@thorough
@given(damaged(TWIN.encode()))
def test_any_settings_file(folder, content):
    try:
        assert load_settings(written(folder / "config.toml", content)).twins
    except InputError as error:
        assert "config.toml: " in str(error)
