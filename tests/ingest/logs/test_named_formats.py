"""The same calls give the same snapshots, whichever phone system wrote them down."""

import csv
import gzip
import json
from contextlib import closing
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.ingest.logs.exports import CALLER, EXPORTS, contact_records, master_csv, plain, queue_log
from tests.ingest.logs.logs import imported, simulate, whole_seconds
from tests.ingest.logs.test_follower import Following
from tests.ingest.support import SECOND_CLASS, blueprint, seeded, unix, written
from tests.needs import ROOT, evaluation_data
from twin.core.errors import InputError
from twin.ingest.settings_file import load_settings

IN_UTC = 'import.timezone = "UTC"\n'
NINE = int(unix("2024-03-12T09:00Z"))
CALLS = [
    (*row[:3], "regular", f"20{number % 3}" if row[1] else None)
    for number, row in enumerate(whole_seconds(simulate("2024-03-12T09:00Z", 5)[0]))
    if row[2]
]


@pytest.fixture
def read(tmp_path):
    return lambda text, more="": imported(blueprint(IN_UTC + more), written(tmp_path / "log", text))


@pytest.fixture(scope="module")
def vanad(tmp_path_factory):
    """The twin, the calls of a week in which the clocks go forward, and the snapshots of their own rows."""
    twin = load_settings(ROOT / "examples/vanad/config.toml").one(None)
    with gzip.open(evaluation_data("vanad-2014") / "2014-03.csv.gz", "rt") as file:
        header, *lines = file.read().splitlines()
    lines = [line for line in lines if line >= "2014-03-25"]
    zone = ZoneInfo("Europe/Amsterdam")

    def seconds(text):
        return int(datetime.fromisoformat(text).replace(tzinfo=zone).timestamp()) if text else None

    calls = [(*map(seconds, row[:3]), row[3], row[4] or None) for row in csv.reader(lines)]
    expected = imported(twin, written(tmp_path_factory.mktemp("week") / "a", "\n".join([header, *lines])))
    in_utc = twin.settings.importing.model_copy(update={"timezone": "UTC"})
    return twin.with_settings(importing=in_utc), calls, expected


@pytest.mark.parametrize("export", ["queue_log", "contact_records", "master_csv"])
def test_a_week_of_a_real_centre(vanad, tmp_path, export):
    twin, calls, expected = vanad
    assert len(calls) > 25_000 and len(expected) > 150
    assert imported(twin, written(tmp_path / "log", EXPORTS[export](calls))) == expected


@st.composite
def small_logs(draw):
    """Calls at few enough times that many coincide, with each other and with the snapshots."""
    calls = []
    for _ in range(draw(st.integers(1, 12))):
        arrived = NINE + 20 * draw(st.integers(0, 180))
        left = arrived + draw(st.sampled_from([0, 1, 15, 20, 21, 40, 100, 1800]))
        queue, agent = draw(st.sampled_from(["regular", "urgent"])), draw(st.sampled_from([None, "1", "2"]))
        talk = draw(st.sampled_from([0, 1, 20, 300, 2000]))
        calls.append(
            (arrived, left, left + talk, queue, agent) if agent else (arrived, None, left + 1, queue, None)
        )
    return [*calls, (NINE + 7200, NINE + 7200, NINE + 7260, "regular", "1")]


@settings(seeded, max_examples=25)
@given(small_logs())
def test_random_small_logs(tmp_path, calls):
    twin = blueprint(IN_UTC + SECOND_CLASS)
    expected = imported(twin, written(tmp_path / "log", plain(calls)))
    for snapshot in expected:
        end = unix(snapshot["time"])
        waits = [(call[1] or call[2]) - call[0] for call in calls if end - 1800 <= (call[1] or call[2]) < end]
        assert snapshot["kpis"]["mean_wait_seconds"] == (sum(waits) / len(waits) if waits else None)
    for export in EXPORTS.values():
        assert imported(twin, written(tmp_path / "log", export(calls))) == expected


@pytest.mark.parametrize(
    ("export", "more"),
    [(queue_log, ""), (master_csv, 'import.delay = "30m"'), (contact_records, 'import.delay = "1h"')],
)
def test_following_with_restarts_and_a_rotation(tmp_path, read, export, more, caplog):
    lines = export(CALLS).encode().splitlines(keepends=True)
    with closing(Following(tmp_path / "live", IN_UTC + more)) as log:
        for start in range(0, len(lines), step := 7):
            log.append(b"".join(lines[start : start + step])[:-9])
            log.append(b"".join(lines[start : start + step])[-9:])
            if start == 10 * step:
                log.path.rename(f"{log.path}.1")
            elif start % (6 * step) == 0:
                log.restart()
        assert CALLER not in repr(log.follower.bookmark())
    assert len(log.snapshots) >= 2 and log.snapshots == read(plain(CALLS))[: len(log.snapshots)]
    assert not caplog.text
    assert more or len(log.snapshots) >= 4


def events(*lines):
    """A queue_log from lines that begin with the seconds after nine, and one call that closes the epoch."""
    lines = [*lines, "1900|z|q|NONE|ENTERQUEUE||1|1"]
    return "".join(
        f"{NINE + int(time)}|{rest}\n" for time, _, rest in (line.partition("|") for line in lines)
    )


def summary(snapshot):
    seen = snapshot["observations"]
    waits = [(each["value"], each["censored"]) for each in seen.get("patience", [])]
    return seen["calls"][-1]["count"], waits, seen.get("handling", [])


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        pytest.param(
            "10|a|q|NONE|ENTERQUEUE 70|a|q|NONE|EXITWITHTIMEOUT|1|1|60 70|a|q|NONE|ENTERQUEUE "
            "90|a|q|SIP/1|CONNECT|20 190|a|q|SIP/1|COMPLETEAGENT|20|100|1",
            (1, [(80, True)], [100]),
            id="put back in the queue",
        ),
        pytest.param(
            "10|a|q|NONE|ENTERQUEUE 15|a|q|SIP/1|CONNECT|5 75|a|q|SIP/1|BLINDTRANSFER|600|x|5|60|1 "
            "75|a|q|NONE|ENTERQUEUE 95|a|q|SIP/2|ABANDON|1|1|20",
            (2, [(5, True), (20, False)], [60]),
            id="transferred to the queue again",
        ),
        pytest.param(
            "10|a|q|NONE|ENTERQUEUE 15|a|q|SIP/1|CONNECT|5 75|a|q|SIP/1|TRANSFER|9|x|5|60|1 "
            "99|a|q|SIP/1|COMPLETECALLER|5|84|1",
            (1, [(5, True)], [60]),
            id="completed after its transfer",
        ),
        pytest.param(
            "200|a|q|SIP/1|ATTENDEDTRANSFER|LINK|c1|c2|30|70|1 300|b|q|NONE|EXITWITHKEY|0|1|1|25",
            (2, [(30, True), (25, False)], [70]),
            id="begun before the log",
        ),
        pytest.param(
            "10|a|q|NONE|ENTERQUEUE 10|a|q|NONE|ENTERQUEUE 12|a|q|NONE|DID|555 40|NONE|NONE|NONE|QUEUESTART|",
            (1, [(30, False)], []),
            id="repeated, and cut off by a restart",
        ),
    ],
)
def test_the_events_of_a_queue_log(read, lines, expected):
    assert summary(read(events(*lines.split()))[0]) == expected


def test_a_queue_log_that_was_exported_from_a_database(read):
    rows = (line.split("|") for line in queue_log(CALLS).splitlines())
    text = "id;time;callid;queuename;agent;event;data1;data2;data3;data4;data5\n"
    assert read(text + "".join(f"{n};{';'.join(row)}\n" for n, row in enumerate(rows))) == read(plain(CALLS))


def test_a_queue_is_left_out_with_all_its_events(read):
    others = [(*call[:3], "sales", call[4]) for call in CALLS[::3]]
    more = 'import.classes = { regular = "regular", "*" = "" }'
    assert read(queue_log(CALLS + others), more) == read(plain(CALLS))


def test_a_caller_who_only_heard_music_was_not_answered(read):
    row = (
        master_csv([(NINE, NINE + 1, NINE + 41, "q", "201")])
        .splitlines()[1]
        .replace("PJSIP/201-00000001", "")
    )
    assert summary(read(f"{row}\n{master_csv(CALLS[-1:])}")[0]) == (1, [(41, False)], [])


def test_master_csv_without_its_unique_ids(read):
    rows = (line.rsplit(",", 2)[0] for line in master_csv(CALLS).splitlines() if "Dial" not in line)
    assert read("\n".join(rows)) == read(plain(CALLS))


def contact(**changes):
    record = json.loads(contact_records([(NINE, NINE + 5, NINE + 65, "q", "ann")]).splitlines()[0])
    return json.dumps(record | changes) + contact_records(CALLS[-1:]).replace("c-0", "last")


def test_a_contact_leaves_the_queue_before_it_is_disconnected(read):
    queue = {"EnqueueTimestamp": "2024-03-12T09:00:00Z", "DequeueTimestamp": "2024-03-12T09:00:30Z"}
    assert summary(read(contact(Agent=None, Queue=queue))[0]) == (1, [(30, False)], [])


def test_after_contact_work_is_wrap_up(tmp_path):
    agent = {"ConnectedToAgentTimestamp": NINE + 5, "AfterContactWorkEndTimestamp": NINE + 65 + 200}
    twin = blueprint(SECOND_CLASS.replace("service =", 'wrap_up = "notes", service =') + NOTES)
    (snapshot, *_) = imported(twin, written(tmp_path / "log", contact(Agent=agent)))
    assert snapshot["observations"]["notes"] == [200]


NOTES = 'submodels.notes.kind = "gamma"\nimport.classes."*" = "urgent"'


def test_chats_count_where_they_are_asked_for(read):
    assert summary(read(contact(Channel="CHAT"), 'import.only.Channel = ["voice", "chat"]')[0])[2] == [60]


def test_a_file_in_another_format_than_the_named_one(read):
    with pytest.raises(InputError, match=r"is not Asterisk's Master\.csv.*import\.format"):
        read(plain(CALLS), 'import.format = "asterisk_cdr"')


def test_no_row_is_shown_for_want_of_a_header(read):
    with pytest.raises(InputError, match="has no header, so its columns go by position, 1 to 18") as caught:
        read(master_csv(CALLS), 'import.columns.arrived = "start"')
    assert CALLER not in str(caught.value)
