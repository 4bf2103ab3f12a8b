"""A roster laid over snapshots, by the twin and by the commands."""

import json

import pytest

from tests.ingest.support import SECOND_CLASS, TWIN, blueprint, message, run_twin, written
from twin.core.errors import InputError
from twin.core.results import RosterUse
from twin.ingest.messages import snapshot_from
from twin.ingest.settings_file import settings_from

ROSTER = """agent,date,start,end
1,2024-03-04,06:00,08:00
2,2024-03-04,08:00,12:00
3,2024-03-04,09:00,17:00
1,2024-03-05,08:00,12:00
1,2024-03-11,08:00,12:00
"""
KEPT = "; the present number of agents is kept"


@pytest.fixture
def twin(tmp_path):
    written(tmp_path / "roster.csv", ROSTER)
    return blueprint('roster = "roster.csv"', tmp_path)


def at(twin, time, **state):
    return snapshot_from(message(time=time, state={"agents": 2, **state}), twin)


def numbers(snapshot):
    return [(each["time"][8:16], each["agents"]["general"]) for each in snapshot.written_state["roster"]]


def test_the_plan_runs_from_the_entry_in_force_to_the_days_end_or_the_next_change(twin):
    morning, evening = at(twin, "2024-03-04 10:30"), at(twin, "2024-03-04 20:00")
    assert numbers(morning) == [("04T08:00", 2), ("04T11:00", 1), ("04T16:00", 0)]
    assert numbers(evening) == [("04T16:00", 0), ("05T07:00", 1)]
    assert morning.roster == RosterUse(True) and "shifts" not in morning.written_state


def test_a_state_that_names_agents_gets_their_shifts(twin):
    shifts = at(twin, "2024-03-04 10:30", between_calls=[]).written_state["shifts"]
    assert shifts == [
        {"agent": 2, "group": "general", "start": "2024-03-04T07:00:00Z", "end": "2024-03-04T11:00:00Z"},
        {"agent": 3, "group": "general", "start": "2024-03-04T08:00:00Z", "end": "2024-03-04T16:00:00Z"},
    ]
    assert len(at(twin, "2024-03-04 09:59", between_calls=[]).state.shifts) == 3


def test_a_roster_with_other_names_than_the_log_gives_only_its_numbers(twin):
    snapshot = at(twin, "2024-03-04 10:30", between_calls=[{"agent": n, "since": 9} for n in range(10, 15)])
    assert snapshot.roster.followed and "names nobody" in snapshot.roster.problem
    assert not snapshot.state.shifts and len(numbers(snapshot)) == 3


def test_a_group_with_no_row_is_left_alone(tmp_path):
    written(tmp_path / "roster.csv", "group,date,start,end,agents\nexperts,2024-03-04,08:00,12:00,4")
    state = {"agents": {"general": 1, "experts": 1}}
    snapshot = snapshot_from(
        message(state=state), blueprint(f'roster = "roster.csv"{SECOND_CLASS}', tmp_path)
    )
    assert [each["agents"] for each in snapshot.written_state["roster"]] == [{"experts": 4}, {"experts": 0}]


@pytest.mark.parametrize(
    ("time", "problem"),
    [
        ("2024-03-04 05:30", "does not begin until 4 Mar 2024 at 06:00"),
        ("2024-03-08 09:00", "has no row from 5 Mar 2024 at 12:00 to 11 Mar 2024 at 08:00"),
        ("2024-03-11 12:00", "ran out on 11 Mar 2024 at 12:00"),
    ],
)
def test_a_roster_that_says_nothing_of_the_time_is_not_laid_over(twin, time, problem):
    snapshot = at(twin, time)
    assert snapshot.roster == RosterUse(False, f"The roster {problem}{KEPT}")
    assert snapshot.written_state == {"agents": 2}


def test_a_states_own_roster_comes_first_and_can_run_out_too(twin):
    own = [{"time": "2024-03-04 11:00", "agents": 9}]
    for each in (twin, blueprint()):
        snapshot = at(each, "2024-03-04 11:00", roster=own)
        assert (snapshot.roster, snapshot.written_state["roster"]) == (RosterUse(True), own)
        problem = f"The snapshot's roster ran out on 4 Mar 2024 at 11:00{KEPT}"
        assert at(each, "2024-03-04 11:30", roster=own).roster == RosterUse(False, problem)
    assert at(blueprint(), "2024-03-04 11:00").roster is None


def test_a_file_that_turns_bad_costs_no_snapshot(twin, tmp_path):
    before = at(twin, "2024-03-04 10:30")
    written(tmp_path / "roster.csv", ROSTER + "4,2024-03-04,soon,12:00")
    after = at(twin, "2024-03-04 10:30")
    assert numbers(after) == numbers(before) and after.roster.followed
    assert "last good version" in after.roster.problem and "line 7" in after.roster.problem
    assert not at(blueprint('roster = "absent.csv"', tmp_path), "2024-03-04 10:30").roster.followed


def test_a_model_of_ones_own_takes_no_roster_file(tmp_path):
    written(tmp_path / "model.py", "def run(state, submodels, horizon, rng): ...")
    own = {"model": "model.py:run", "kpis": ["k"], "submodels": {"s": {"kind": "gamma"}}, "roster": "r.csv"}
    with pytest.raises(InputError, match=r"twins\.own\.roster: only contact_center and queue_network"):
        settings_from({"twins": {"own": own}}, tmp_path / "config.toml")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path / "config.toml", TWIN)
    written(tmp_path / "roster.csv", "agent,date,start,end\n1,2024-03-04,08:00,10:00")
    calls = (f"2024-03-04,{hour:02}:10,{hour:02}:11,{hour:02}:15" for hour in range(8, 12))
    written(tmp_path / "calls.csv", "\n".join(["date,arrived,started,ended", *calls]))
    return tmp_path


def test_the_import_and_a_backtest_of_it_say_where_the_roster_ran_out(folder, capsys):
    code, out, err = run_twin(capsys, "import", "calls.csv", "--roster", "roster.csv")
    states = [json.loads(line)["state"] for line in out.splitlines()]
    assert (code, ["roster" in each for each in states]) == (0, [True] * 3 + [False] * 3)
    code, summary, _ = run_twin(capsys, "backtest", written(folder / "s.jsonl", out), "--report", "r.html")
    for text in (err, summary, (folder / "r.html").read_text()):
        assert "followed in 3 of 6 snapshots" in text
        assert f"ran out on 4 Mar 2024 at 10:00{KEPT} (3 snapshots, 4 Mar" in " ".join(text.split())


@pytest.mark.parametrize(
    "command", ["check", "import calls.csv", "backtest s.jsonl", "whatif --snapshot s.jsonl"]
)
def test_a_bad_roster_stops_a_command(folder, capsys, command):
    written(folder / "config.toml", TWIN + 'roster = "roster.csv"')
    written(folder / "s.jsonl", json.dumps(message()))
    written(folder / "roster.csv", ROSTER + "3,2024-03-04,16:00,18:00")
    code, _, err = run_twin(capsys, *command.split())
    assert code == 2 and "line 7: overlaps line 4" in err


def test_the_check_reports_on_the_roster(folder, capsys):
    written(folder / "config.toml", TWIN + 'roster = "roster.csv"')
    code, out, _ = run_twin(capsys, "check")
    assert code == 0 and "1 row for 1 agent, from 4 Mar 2024 at 08:00" in out
    assert "warning: The roster ran out on 4 Mar 2024 at 10:00" in out
