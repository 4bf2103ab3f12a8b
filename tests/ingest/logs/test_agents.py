"""What the import of a call log says of single agents, on logs that are small enough to work out by hand."""

import json
import tomllib

import pytest

from tests.ingest.support import unix, written
from twin.ingest.logs.follower import Follower
from twin.ingest.logs.importer import Importer, combine
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import settings_from

TWIN = """
[twins.desk]
model = "contact_center"
kpis = ["mean_wait_seconds"]
system.agents = "agents"
system.groups.general = { staffing = "staffing", adherence = "adherence" }
system.classes.regular = { arrivals = "calls", service = "handling", away = "away" }
submodels.calls.kind = "poisson"
submodels.handling.kind = "gamma"
submodels.away.kind = "time_away"
submodels.agents.kind = "agents"
submodels.staffing.kind = "staffing"
submodels.adherence.kind = "adherence"
"""
# Arrived, started, ended, queue and agent. Agent 2 serves queue 8, which agent 1 does not.
CALLS = """
09:00:00 09:00:00 09:05:00 7 1
09:01:00 09:01:00 09:10:00 8 2
09:04:00 09:05:20 09:08:00 7 1
09:09:00 09:10:30 09:12:00 8 2
09:14:00 09:14:00 09:20:00 7 1
09:22:00 - 09:24:00 7 -
09:29:50 09:29:50 09:40:00 8 2
09:31:00 09:33:00 09:37:00 7 1
09:58:00 09:58:00 10:20:00 8 2
10:10:00 - 10:13:00 7 -
10:50:00 10:50:00 10:55:00 8 2
11:25:00 11:25:00 11:29:00 8 2
11:59:00 11:59:00 12:01:00 8 2
"""


def at(clock):
    return f"2026-03-02T{clock}Z"


def log_text(until="24", agents=True):
    lines = ["arrived,started,ended,class,agent"]
    for *clocks, queue, agent in (line.split() for line in CALLS.strip().splitlines() if line < until):
        times = [at(each) if "0" <= each < until else "" for each in clocks]
        lines.append(",".join([*times, queue, agent if times[1] and agents else ""]))
    return "\n".join(lines) + "\n"


def importer_in(folder, more=""):
    return Importer(settings_from(tomllib.loads(TWIN + more), folder / "config.toml").one(None))


def imported(folder, more="", text=None):
    """The snapshots, by their time of day."""
    importer = importer_in(folder, more)
    timeline = importer.format.timeline(
        combine([importer.read_file(written(folder / "log.csv", text or log_text()), 0)])
    )
    lines = [importer.line(timeline, epoch) for epoch in importer.epochs(timeline)]
    for line in lines:
        read_snapshot(line, importer.blueprint)
    return {each["time"][11:16]: each for each in map(json.loads, lines)}


def observed(snapshots, name):
    return [row for each in snapshots.values() for row in each["observations"].get(name, ())]


def test_time_away_lies_between_the_last_caller_left_waiting_and_the_next_call(tmp_path):
    bounds = [(row["at_least"], row["value"]) for row in observed(imported(tmp_path), "away")]
    # Exact twice; unknown, since the caller who waited was in another queue; unknown; at least until 09:33.
    assert bounds[:5] == [(20, 20), (30, 30), (0, 360), (0, 1070), (780, 780)]


def test_an_agent_who_has_left_a_caller_waiting_is_not_idle(tmp_path):
    state = imported(tmp_path)["09:30"]["state"]
    assert state["in_service"] == [
        {"class": "regular", "group": "general", "elapsed": 10, "agent": 2, "queue": 8}
    ]
    silent = {
        "agent": 1,
        "group": "general",
        "class": "regular",
        "since": 600,
        "away_for": 240,
        "talked": 360,
    }
    assert state["between_calls"] == [silent | {"counted": False}]
    assert state["agents"] == {"general": 1}


def test_a_shift_is_counted_once_the_longest_break_has_gone_by(tmp_path):
    snapshots = imported(tmp_path)
    slots = {row["start"]: row for row in observed(snapshots, "staffing")}
    assert len(slots) == len(observed(snapshots, "staffing"))
    assert max(row["end"] for row in snapshots["10:30"]["observations"]["staffing"]) == unix(at("09:45:00"))
    opening, leaving = slots[unix(at("09:00:00"))], slots[unix(at("09:35:00"))]
    assert (opening["on_duty"], opening["joined"], leaving["on_duty"], leaving["left"]) == (1.8, 2, 1, 1)
    assert [sum(row[key] for row in slots.values()) for key in ("joined", "left")] == [2, 1]
    assert snapshots["10:30"]["state"]["between_calls"][0]["agent"] == 2


def test_lateness_and_absence_are_held_against_the_roster(tmp_path):
    rows = [("1", "09:00:00", "09:45:00"), ("2", "08:55:00", "13:00:00"), ("3", "09:15:00", "12:00:00")]
    written(
        tmp_path / "roster.csv",
        "agent,start,end\n" + "".join(f"{who},{at(a)},{at(b)}\n" for who, a, b in rows),
    )
    found = observed(imported(tmp_path, 'roster = "roster.csv"'), "adherence")
    assert [tuple(row.values()) for row in found] == [
        ("start", 360, -2700),
        ("start", 0, -2700),
        ("absent", 0, 0),
        ("end", 1508, -720),  # Agent 1 answered at 09:33, and not the caller who waited from 10:10.
    ]


def test_logged_states_make_time_away_exact(tmp_path):
    spans = [
        ("09:08:00", "09:08:30"),
        ("09:10:00", "09:12:00"),
        ("09:11:00", "09:12:00"),
        ("09:20:00", "09:32:55"),
    ]
    written(tmp_path / "states.csv", "agent,start,end\n" + "".join(f"1,{at(a)},{at(b)}\n" for a, b in spans))
    snapshots = imported(tmp_path, 'import.staffing.states = "states.csv"')
    bounds = [(row["at_least"], row["value"]) for row in observed(snapshots, "away")]
    assert (bounds[2], bounds[4]) == ((150, 150), (775, 775))
    assert snapshots["09:30"]["state"]["between_calls"][0]["away_for"] == 600


@pytest.mark.parametrize("until", ["09:31:30", "10:11:00", "11:26:00"])
def test_nothing_later_than_a_snapshot_changes_it(tmp_path, until):
    whole, cut = imported(tmp_path), imported(tmp_path, text=log_text(until))
    assert cut and cut == {time: whole[time] for time in cut}


def test_following_the_log_gives_the_same_snapshots(tmp_path):
    whole, path = imported(tmp_path), written(tmp_path / "live.csv", "")
    follower, lines = Follower(importer_in(tmp_path), [path]), []
    for row in log_text().splitlines(keepends=True):
        with path.open("a") as file:
            file.write(row)
        follower.read(unix(at("12:02:00")))
        lines += follower.due(0.0)
    follower.close()
    assert len(lines) >= 5
    assert list(map(json.loads, lines)) == list(whole.values())[: len(lines)]


def test_a_log_that_names_no_agent_says_nothing_of_them(tmp_path):
    snapshots = imported(tmp_path, text=log_text(agents=False))
    assert all("between_calls" not in each["state"] for each in snapshots.values())
    assert {name for each in snapshots.values() for name in each["observations"]} == {"calls", "handling"}
