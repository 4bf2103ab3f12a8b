"""`twin init --from` on one made-up centre's calls, written in many ways."""

import json
import random
import re
from operator import attrgetter as field
from types import SimpleNamespace

import numpy as np
import pytest

from tests.ingest.logs.exports import master_csv
from tests.ingest.support import run_twin, written
from tests.ingest.survey.made_up import at, calls, seconds_of, surveyed, table  # noqa: F401

# ruff: noqa: F811
agent, kind, caller, wait, talk, rating = map(field, ("agent", "kind", "caller", "wait", "talk", "rating"))


def time(name, form="%Y-%m-%d %H:%M:%S", never=""):
    return lambda call: at(getattr(call, name), form) or never


def clock(name):
    return time(name, "%H:%M:%S", "0:00:00")


def length(name, form="%H:%M:%S"):
    return lambda call: at(getattr(call, name), form)


def outcome(yes, no):
    return lambda call: yes if call.agent else no


def total(call):
    return call.wait + call.talk


MORNING = calls()[:240]
TIMES = [time("arrived"), time("started"), time("ended")]
SHAPES = {
    "other order": {
        "Caller": caller,
        "End Time": time("ended"),
        "Rating": rating,
        "Handled by": agent,
        "Connect Time": time("started"),
        "Skill": kind,
        "Start Time": time("arrived"),
    },
    "German": {
        "Datum": time("arrived", "%d.%m.%Y"),
        "Uhrzeit": clock("arrived"),
        "Gesprächsdauer": length("talk"),
        "Wartezeit": length("wait"),
        "Anrufer": caller,
        "Warteschlange": kind,
        "Mitarbeiter": agent,
        "Ergebnis": outcome("Angenommen", "Nicht angenommen"),
    },
    "Finnish": {
        "Soittaja": caller,
        "Puhe": talk,
        "Jono": kind,
        "Aika": time("arrived", "%d/%m/%Y %H:%M:%S"),
        "Odotus": wait,
        "Vastaaja": agent,
        "Arvio": rating,
    },
    "minutes and seconds": {
        "Time": time("arrived", "%m/%d/%Y %I:%M:%S %p"),
        "Queue": kind,
        "Wait": length("wait", "%M:%S"),
        "Duration": length("talk", "%M:%S"),
        "User": agent,
    },
    "milliseconds": {
        "queued_at": lambda call: 1_773_619_200 + call.arrived,
        "phone": lambda call: f"1{call.caller[-9:]}",
        "wait_ms": lambda call: 1000 * call.wait,
        "talk_ms": lambda call: 1000 * call.talk,
        "agent_id": lambda call: call.agent and 200 + ord(call.agent[1]),
        "department": kind,
    },
    "a menu before the queue": {
        "call_id": field("id"),
        "customer_id": caller,
        "priority": rating,
        "type": kind,
        "date": time("arrived", "%y%m%d"),
        "vru_entry": lambda call: at(call.arrived - 5 - call.id % 7, "%H:%M:%S"),
        "vru_exit": clock("arrived"),
        "vru_time": lambda call: 5 + call.id % 7,
        "q_start": lambda call: clock("arrived")(call) if call.wait > 2 else "0:00:00",
        "q_time": wait,
        "outcome": outcome("AGENT", "HANG"),
        "ser_start": clock("started"),
        "ser_exit": lambda call: clock("ended")(call) if call.agent else "0:00:00",
        "ser_time": talk,
        "server": lambda call: call.agent or "NO_SERVER",
    },
}
HEADERLESS = {
    "times": [*TIMES, agent, kind, caller, field("id")],
    "wait and talk": [time("arrived"), wait, talk, agent, kind, caller, rating],
    "total and talk": [time("arrived"), total, talk, agent, kind, caller, field("id")],
    "a date and clocks": [
        time("arrived", "%Y-%m-%d"),
        clock("arrived"),
        clock("ended"),
        length("wait"),
        agent,
        kind,
    ],
}


def assert_is_the_centre(found, *, has_staff=True, made=None):
    """Every half hour's wait and abandonment are the calls' own, and nobody is named anywhere."""
    made = made or calls()
    assert found.twin["model"] == "contact_center" and found.twin["epoch"] == "30m"
    assert ("agents" in found.twin["system"]) == has_staff
    left, waits, gave_up = np.array(
        [(each.arrived + each.wait, each.wait, not each.agent) for each in made]
    ).T
    checked = 0
    for snapshot in found.snapshots:
        if (inside := (left < seconds_of(snapshot)) & (left >= seconds_of(snapshot) - 1800)).any():
            kpis, checked = snapshot["kpis"], checked + 1
            assert kpis["mean_wait_seconds"] == pytest.approx(waits[inside].mean())
            assert kpis["abandon_ratio"] == pytest.approx(gave_up[inside].mean())
    handled = [
        value
        for each in found.snapshots
        for name, rows in each["observations"].items()
        if "handling" in name
        for value in rows
    ]
    assert checked >= (32 if made is calls() else 5)
    assert sorted(handled) == sorted(
        each.talk for each in made if each.agent and each.ended < seconds_of(snapshot)
    )
    assert "171555" not in found.everything and not re.search("Z[a-z]q", found.everything)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_roles_are_found_under_any_headers(surveyed, shape):
    found = surveyed(table(calls(), SHAPES[shape], mark=";" if shape == "German" else ","))
    assert_is_the_centre(found)
    assert list(found.twin["system"]["classes"]) == ["sales", "help_desk"]
    assert "open Mon to Tue 09:00-17:00" in found.found and "agents 6," in found.found


@pytest.mark.parametrize("shape", HEADERLESS)
def test_the_roles_are_found_from_the_values_alone(surveyed, shape):
    cells = random.Random(shape).sample(HEADERLESS[shape], len(HEADERLESS[shape]))
    found = surveyed(table(MORNING, dict(enumerate(cells)), header=False))
    assert_is_the_centre(found, made=MORNING)
    assert "agents 6," in found.found


TIMED = dict(zip(("Start", "Answer", "End"), TIMES, strict=True))
LASTED = {"Start": time("arrived"), "Wait": wait, "Talk": talk, "Agent": agent}


def changed(call, **changes):
    return SimpleNamespace(**vars(call) | changes)


def ring_all(call):
    missed = changed(call, agent="Zgq", started=None, ended=call.arrived + call.wait)
    return [missed, changed(call, agent=call.agent or "Zhq")]


def in_rounds(call):
    starts = range(call.arrived, call.arrived + call.wait, 12)
    missed = [changed(call, agent="Zgq", arrived=each, started=None, ended=each + 8) for each in starts[:-1]]
    return [*missed, changed(call, agent=call.agent or "Zhq", arrived=starts[-1])]


def steps(call):
    answer = (
        [(call.started, "CONNECT"), (call.ended, "COMPLETE")] if call.agent else [(call.ended, "ABANDON")]
    )
    entry = changed(call, time=call.arrived, event="ENTER", agent="")
    return [entry, *(changed(call, time=when, event=word) for when, word in answer)]


def stamped(form):
    return {
        title: time(name, form) for title, name in zip(TIMED, ("arrived", "started", "ended"), strict=True)
    }


def number(call):
    return "anonymous" if call.id % 5 == 0 and call.wait < 12 else f"0171555{call.id % 170:04}"


# For each kind of log, its columns, and what gives the rows of a call if it can have several.
FAULTS = {
    "only the end is stamped": ({"End time": time("ended"), "Wait": wait, "Talk": talk, "Agent": agent},),
    "times with no colons": ({"date": time("arrived", "%y%m%d"), **stamped("%H%M%S"), "agent": agent},),
    "nothing but digits": (stamped("%Y%m%d %H%M%S") | {"Agent": agent},),
    "dashes and dots": (stamped("%Y-%m-%d-%H.%M.%S") | {"Agent": agent},),
    "a zero clock for never": (TIMED | {"Answer": time("started", never="00:00:00"), "Agent": agent},),
    "the end for never": (
        TIMED
        | {"Answer": lambda call: at(call.started or call.ended), "Agent": lambda call: call.agent or "Zaq"},
    ),
    "the arrival for never": (
        TIMED
        | {"Answer": lambda call: at(call.started or call.arrived), "Agent": lambda call: call.agent or "Q8"},
    ),
    "a suffix of its own": (TIMED | {"Agent": lambda call: call.agent and f"{call.agent}#{call.id}"},),
    "an arrival beside a start": ({"Arrival": TIMES[0], "Start": TIMES[1], "End": TIMES[2], "Agent": agent},),
    "a place in the queue and a handling time": (
        {
            "Queue position": lambda call: call.wait // 3,
            "Handle time": lambda call: call.talk and call.talk + 9,
        }
        | LASTED,
    ),
    "waits in two columns": (
        LASTED
        | {
            "Wait": lambda call: call.agent and call.wait,
            "Abandon time": lambda call: call.wait * (not call.agent),
        },
    ),
    "ends in two columns": (
        TIMED
        | {"End": lambda call: call.agent and at(call.ended), "Agent": agent}
        | {"Abandoned at": lambda call: "" if call.agent else at(call.ended)},
    ),
    "all phones ring, and no id": (TIMED | {"Extension": agent, "From": number}, ring_all),
    "rounds of ringing, and no id": (TIMED | {"Extension": agent, "From": number}, in_rounds),
    "a few repeats": (
        TIMED | {"Agent": agent, "Tunnus": field("id")},
        lambda call: [call] * (1 + (call.id % 40 == 0)),
    ),
    "a row for each event": (
        {"time": time("time"), "callid": field("id"), "event": field("event"), "agent": agent},
        steps,
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_other_kinds_of_log_give_the_same_calls(surveyed, fault):
    columns, rows_of, *_ = *FAULTS[fault], lambda call: [call]
    found = surveyed(table([row for call in MORNING for row in rows_of(call)], columns))
    assert_is_the_centre(found, made=MORNING)
    assert "agents 6," in found.found and "warning" not in found.everything


def test_one_odd_kind_of_call_and_a_number_saved_as_a_float_change_nothing(surveyed):
    cells = [
        *TIMES,
        lambda call: call.agent and f"{ord(call.agent[1])}.0",
        lambda call: call.kind + "?" * (call is MORNING[9]),
    ]
    found = surveyed(table(MORNING, dict(enumerate(cells)), header=False))
    assert found.twin["import"]["columns"]["class"] == "5" and '"agent": 97,' in found.lines


def test_a_header_can_say_that_the_log_is_in_utc(surveyed):
    columns = {f"{title} (UTC)": cell for title, cell in TIMED.items()}
    assert_is_the_centre(
        surveyed(table(MORNING, columns), "--timezone", "Asia/Tokyo"), has_staff=False, made=MORNING
    )


def test_call_records_with_no_queue_give_the_incoming_calls_that_dial_a_phone(surveyed):
    def records(first, context):
        made = [(each, each + 5, each + 65, "q", "201") for each in range(first, first + 3600, 600)]
        queued = "".join(line for line in master_csv(made).splitlines(keepends=True) if '"Queue"' in line)
        return queued.replace('"Queue"', '"Dial"').replace("queues", context)

    found = surveyed(records(1_773_619_260, "from-trunk") + records(1_773_619_400, "from-internal"))
    assert found.twin["import"]["only"] == {"8": "Dial", "4": ["from-trunk"]}
    assert found.snapshots[0]["observations"]["handling"] == [60] * 3


def test_nested_json_with_no_agents(surveyed):
    records = [
        {
            "party": {"ani": each.caller},
            "t": {"c": at(each.ended), "a": at(each.arrived), "b": at(each.started) or None},
        }
        for each in MORNING
    ]
    assert_is_the_centre(surveyed(json.dumps(records)), has_staff=False, made=MORNING)


def test_the_phones_that_ring_in_turn_are_not_taken_for_stations(surveyed):
    rows = []
    for call in MORNING:
        missed = [(call.arrived, None, call.arrived + 1, "Zgq")] * (call.wait > 2)
        for arrived, started, ended, name in [
            *missed,
            (call.arrived + len(missed), call.started, call.ended, call.agent),
        ]:
            rows.append(",".join([f"k{call.id}", at(arrived), at(started), at(ended), name]))
    assert_is_the_centre(surveyed("\n".join(["Tunnus,Alku,Vastattu,Loppu,Puhelin", *rows])), made=MORNING)


def test_outbound_calls_are_left_out(surveyed):
    columns = SHAPES["other order"] | {"Direction": lambda call: "Inbound"}
    theirs = {"Direction": lambda call: "Outbound", "Skill": lambda call: "Dialler"}
    outbound = table(calls()[::3], columns | theirs, header=False)
    assert_is_the_centre(found := surveyed(table(calls(), columns) + outbound))
    assert list(found.twin["system"]["classes"]) == ["sales", "help_desk"]


def test_rare_kinds_get_a_class_together_and_a_record_left_open_is_not_believed(surveyed):
    log = table(calls(5), SHAPES["other order"])
    found = surveyed(log + f"0,{at(4 * 86_400)},1,Zaq,{at(36_010)},Sales,{at(36_000)}\n")
    assert list(found.twin["system"]["classes"]) == ["sales", "help_desk", "other"]
    assert found.twin["import"]["longest_call"] == "1h" and "1 of over 1h" in found.found
    counted = sum(row["count"] for each in found.snapshots for row in each["observations"]["other_calls"])
    end = seconds_of(found.snapshots[-1])
    assert counted == sum(each.kind in ("Press", "Legal") and each.arrived < end for each in calls(5))


def test_flags_overrule_the_guesses_and_offsets_suggest_a_zone(surveyed, tmp_path):
    log = table(
        MORNING, {name: time(name, "%Y-%m-%dT%H:%M:%S+05:30") for name in ("arrived", "started", "ended")}
    )
    assert surveyed(log).twin["timezone"] == "Asia/Kolkata"
    (tmp_path / "my twin/config.toml").unlink()
    found = surveyed(log, "--timezone", "Asia/Colombo", "--epoch", "15m")
    assert (found.twin["timezone"], found.twin["epoch"]) == ("Asia/Colombo", "15m")
    assert 'epoch = "15m"\n' in found.config.read_text()


def refused(capsys, tmp_path, content, *flags):
    code, _, said = run_twin(
        capsys, "init", "--from", written(tmp_path / "log", content), tmp_path / "my twin", *flags
    )
    assert code == 2 and not (tmp_path / "my twin").exists()
    return said


def test_a_date_with_two_meanings_needs_a_flag(capsys, tmp_path, surveyed):
    log = table(
        MORNING, {name: time(name, "03/04/2026 %H:%M:%S") for name in ("arrived", "started", "ended")}
    )
    assert "--set files.date_order=dmy or --set files.date_order=mdy" in refused(capsys, tmp_path, log)
    assert surveyed(log, "--set", "files.date_order=mdy").snapshots[0]["time"].startswith("2026-03-04")


def test_two_columns_that_could_be_the_arrival_need_a_flag(capsys, tmp_path, surveyed):
    cells = [lambda call: at(call.arrived - 5 - call.id % 20), *TIMES]
    log = table(MORNING, dict(enumerate(cells)), header=False)
    said = refused(capsys, tmp_path, log)
    assert "equally likely" in said and "--set import.columns.arrived=2" in said
    assert_is_the_centre(surveyed(log, "--set", "import.columns.arrived=2"), has_staff=False, made=MORNING)


@pytest.mark.parametrize(
    ("content", "flags", "said"),
    [
        ("", [], "no rows"),
        ("name,phone\nZaq,01715550001\n", [], "no column holds times"),
        ("in,out\n9:00:00,9:05:00\n", [], "a date"),
        (f"when,phone\n{at(3700)},01715550001\n", [], "began and ended"),
        (None, ["--timezone", "Berlin"], "did you mean 'Europe/Berlin'"),
        (None, ["--epoch", "soon"], "is not a duration"),
        (None, ["--set", "seed=2"], "in the settings file"),
        (None, ["--set", "import.columns.agent=Who"], "has no column 'Who'"),
        (None, ["--set", "import.colour=red"], "unknown key"),
    ],
)
def test_what_cannot_be_used_is_refused_and_nothing_is_written(capsys, tmp_path, content, flags, said):
    content = table(calls()[:50], SHAPES["other order"]) if content is None else content
    message = refused(capsys, tmp_path, content, *flags)
    assert said in message and "0171555" not in message


def test_several_logs_are_read_and_settings_are_never_overwritten(capsys, tmp_path):
    logs = [
        written(
            tmp_path / f"{day}.csv",
            table([each for each in calls() if each.arrived // 86_400 == day], SHAPES["German"]),
        )
        for day in range(2)
    ]
    code, out, said = run_twin(capsys, "init", "--from", *logs, tmp_path)
    assert (
        code == 0 and f" {len(calls()):,}, " in out and f"Next: twin import -c {tmp_path}/config.toml" in said
    )
    assert "already" in run_twin(capsys, "init", "--from", *logs, tmp_path)[2]
    assert "is a file" in run_twin(capsys, "init", "--from", *logs)[2]
