"""What the log-ins and pauses of a queue_log say of the agents, on a morning that is worked out by hand."""

from contextlib import closing

import pytest

from tests.ingest.logs.exports import queue_log
from tests.ingest.logs.logs import imported as imported_by
from tests.ingest.logs.logs import whole
from tests.ingest.logs.test_agents import at, imported, observed
from tests.ingest.logs.test_follower import Following
from tests.ingest.support import blueprint, unix, written


def seconds(clock):
    return int(unix(at(f"{clock}:00" if len(clock) == 5 else clock)))


CALLS = [
    (*map(seconds, times), "q", agent)
    for *times, agent in (
        ("09:05", "09:05", "09:08", "1"),
        ("09:06", "09:06", "09:10", "2"),
        ("09:40", "09:40", "09:42", "1"),
        ("09:50", "09:50", "09:59", "2"),
        ("11:58", "11:58", "12:01", "3"),
    )
]
# Agent 1 is in two queues and takes a break. Agent 2 goes at ten. Agent 3 has no call until noon.
EVENTS = """
08:57 q Local/1@from-queue/n ADDMEMBER|
08:57 r Local/1@from-queue/n ADDMEMBER|
09:02 q PJSIP/2 ADDMEMBER|
09:15 q PJSIP/3 ADDMEMBER|
09:20 NONE PJSIP/1 PAUSEALL|coffee
09:20 q PJSIP/1 PAUSE|coffee
09:25 q PJSIP/1 PAUSE|lunch
09:35 q PJSIP/1 UNPAUSE|
09:45 r Local/1@from-queue/n REMOVEMEMBER|
09:59:30 q PJSIP/2 REMOVEMEMBER|
10:10 q PJSIP/3 PAUSE|
10:10 q PJSIP/3 UNPAUSE|
10:20 q Local/1@from-queue/n REMOVEMEMBER|
"""


def log_text(events=EVENTS, until="24"):
    lines = (line.split() for line in events.strip().splitlines())
    text = queue_log(CALLS, [(seconds(clock), "|".join(["MANAGER", *rest])) for clock, *rest in lines])
    return "".join(line for line in text.splitlines(True) if until == "24" or int(line[:10]) < seconds(until))


def test_a_plain_pool_counts_who_is_logged_in_and_not_paused(tmp_path):
    snapshots = imported_by(blueprint(), written(tmp_path / "queue_log", log_text()))
    assert [each["state"]["agents"]["general"] for each in snapshots] == [2, 2, 1, 1, 1, 1]


def test_the_state_knows_who_is_ready_paused_or_gone(tmp_path):
    def states(snapshot):
        return {
            each["agent"]: (each["since"], each["away_for"], each.get("available", False))
            for each in snapshot["state"]["between_calls"]
        }

    snapshots = imported(tmp_path, text=log_text())
    assert states(snapshots["09:30"]) == {1: (1320, 1320, False), 2: (1200, 0, True), 3: (900, 0, True)}
    assert states(snapshots["10:00"]) == {1: (1080, 0, True), 3: (2700, 0, True)}
    assert [each["state"]["agents"]["general"] for each in snapshots.values()] == [3, 2, 1, 1, 1, 1]


def test_time_away_is_the_pauses_and_at_most_a_wrap_up(tmp_path):
    bounds = [
        (row["at_least"], row["value"]) for row in observed(imported(tmp_path, text=log_text()), "away")
    ]
    assert bounds == [(900, 1020), (0, 120)]


def test_shifts_run_from_log_in_to_log_out(tmp_path):
    slots = observed(imported(tmp_path, text=log_text()), "staffing")

    def times(key):
        return [row["start"] for row in slots for _ in range(row[key])]

    assert times("joined") == list(map(seconds, ["08:55", "09:00", "09:15"]))
    assert times("left") == list(map(seconds, ["09:55", "10:20"]))
    assert slots[-1]["on_duty"] == 1


def test_a_roster_is_held_against_the_log_ins(tmp_path):
    written(tmp_path / "roster.csv", f"agent,start,end\n2,{at('09:00:00')},{at('10:00:00')}\n")
    found = observed(imported(tmp_path, 'roster = "roster.csv"', log_text()), "adherence")
    assert [tuple(row.values()) for row in found] == [("start", 120, 120), ("end", -30, -30)]


@pytest.mark.parametrize("until", ["09:41", "10:11", "11:59"])
def test_no_later_event_changes_a_snapshot(tmp_path, until):
    whole_log, cut = imported(tmp_path, text=log_text()), imported(tmp_path, text=log_text(until=until))
    assert cut and cut == {time: whole_log[time] for time in cut}


def test_log_ins_under_other_names_are_not_counted_beside_the_agents(tmp_path):
    events = "08:57 q Local/701@from-queue/n ADDMEMBER|\n08:58 q Local/702@from-queue/n ADDMEMBER|"
    snapshots, said = whole(blueprint(), written(tmp_path / "queue_log", log_text(events)))
    assert snapshots == imported_by(blueprint(), written(tmp_path / "calls", queue_log(CALLS)))
    assert "log_membername_as_agent" in said


def test_a_forgotten_log_in_lapses(tmp_path):
    calls = [CALLS[0], (*(time + 86_400 for time in CALLS[4][:3]), "q", "1")]
    text = queue_log(calls, [(seconds("08:57"), f"MANAGER|q|PJSIP/{agent}|ADDMEMBER|") for agent in "19"])
    counts = [
        each["state"]["agents"]["general"]
        for each in imported_by(blueprint(), written(tmp_path / "log", text))
    ]
    assert (counts[0], counts[-1]) == (2, 1)


def test_a_log_of_log_ins_alone_gives_no_snapshot(tmp_path):
    snapshots, said = whole(blueprint(), path := written(tmp_path / "queue_log", log_text(until="09:03")))
    assert snapshots == [] and "no snapshot" in said
    with closing(Following(path)) as log:
        log.poll(seconds("10:00"))
    assert log.snapshots == []
