"""`twin staff`, `twin whatif` for a span of time, and the outlook of a user's own model."""

import csv
import io
import json

import pytest

from tests.app.daemon.support import KPI, TOPIC, running, snapshots, stored, worked_off, write_config
from tests.decisions.support import staffing
from tests.ingest.support import run_twin

QUICK = "design = { instances = 32, stacks = 1, replications = 16 }\noutlook.epochs = 6"
ROSTER = [
    {"time": f"2026-03-02T{clock}:00Z", "agents": agents} for clock, agents in (("10:30", 8), ("12:00", 12))
]
STATE = {"agents": 12, "in_service": 6, "roster": ROSTER}


@pytest.fixture
def ask(capsys, tmp_path):
    def run(command, *words, settings=QUICK, state=STATE):
        config, snapshot = staffing(tmp_path, settings, state=state)
        return run_twin(capsys, command, "-c", config, "--snapshot", snapshot, *words)

    return run


def test_the_plan_as_a_table_as_json_and_as_a_roster(ask, tmp_path):
    code, out, _ = ask("staff")
    assert code == 0 and "2 short from 10:30 to 12:00" in out and "rostered" in out
    plan = json.loads(ask("staff", "--kpi", "service_level_ratio", "--at-least", "80%", "--json")[1])["plan"]
    assert [each["start"][11:16] for each in plan] == ["09:30", "10:00", "10:30", "11:00", "11:30", "12:00"]
    assert all(each["agents"] == {"general": 10} and each["probability"] >= 0.8 for each in plan[1:])
    (tmp_path / "plan.csv").write_text(written := ask("staff", "--csv")[1])
    assert [int(row["short"]) for row in csv.DictReader(io.StringIO(written))][1:] == [-2, 2, 2, 2, -2]
    followed = ask("staff", settings=f'{QUICK}\nroster = "plan.csv"', state=STATE | {"roster": None})[1]
    assert "The rostered agents are enough throughout" in followed


def test_being_surer_takes_more_agents(ask):
    plan = json.loads(ask("staff", "--probability", "0.97", "--epochs", "2", "--json")[1])["plan"]
    assert len(plan) == 2 and plan[1]["agents"]["general"] > 10


def test_without_an_outlook_it_plans_the_coming_epoch_and_says_how_to_see_more(ask):
    code, out, err = ask("staff", "--json", settings="")
    assert code == 0 and len(json.loads(out)["plan"]) == 1 and "--epochs day" in err


def test_where_no_number_will_do_it_says_why(ask):
    state = STATE | {"in_service": 12, "waiting": [200] * 30}
    assert "No number will do at 09:30: even with" in ask("staff", state=state)[1]
    assert "no number will do at 09:30" in ask("staff", "--json", state=state)[2]


def test_a_what_if_for_a_span_shows_the_outlook_with_and_without(ask):
    words = "--set", "state.agents.general+=2", "--from", "10:30", "--until", "12:00"
    assert "state.agents.general += 2, from 10:30 to 12:00" in ask("whatif", *words)[1]
    found = json.loads(ask("whatif", *words, "--json")[1])
    epochs = found["outlook"]["service_level_ratio"]
    chances = [
        [each[key]["observed"]["probability"] for key in ("present_target", "scenario_target")]
        for each in epochs
    ]
    assert chances[1][0] == chances[1][1] and chances[3][0] < 0.7 < 0.8 < chances[3][1]
    assert found["kpis"]["service_level_ratio"]["confidence_interval"][0] > 0
    assert (found["start"], found["end"]) == ("2026-03-02T10:30:00Z", "2026-03-02T12:00:00Z")


@pytest.mark.parametrize(
    ("flags", "start", "end"),
    [
        ("--until 10:15", "02T09:30", "02T10:15"),
        ("--from 8:00 --until 24:00", "02T09:30", "03T00:00"),
        ("--from 23:00 --until 01:00", "02T23:00", "03T01:00"),
        ("--from 2026-03-02T11:00", "02T11:00", "02T12:30"),
    ],
)
def test_how_a_span_is_read(ask, flags, start, end):
    found = json.loads(ask("whatif", "--set", "state.agents+=1", *flags.split(), "--json")[1])
    assert (found["start"][8:16], found["end"][8:16]) == (start, end)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("staff --epochs 0", "--epochs: '0' is not allowed"),
        ("staff --json --csv", "choose one"),
        ("staff --kpi mean_queue_length", "staff are planned for a target"),
        ("staff --kpi mean_queue_length.p95 --at-most 3", "not on a quantile"),
        ("staff --kpi service_level_ratio --at-least 80", "is outside 0 to 1"),
        ("staff --group night", "no group or station 'night'"),
        ("whatif --from 10:00", "are for the changes of --set"),
        (
            "whatif --set state.agents+=1 --from 8:00 --until 9:00",
            "is not after the snapshot, 2 Mar 2026, 09:30",
        ),
        ("whatif --set state.agents+=1 --from 14", "write it like 14:00"),
        ("whatif --set state.agents+=1 --from 2027-01-01T10:00", "choose one within 300"),
    ],
)
def test_mistakes_get_a_clear_error(ask, words, message):
    code, out, err = ask(*words.split())
    assert (code, out) == (2, "") and message in err


def test_a_what_if_from_the_store_shows_the_whole_day_as_published(capsys, tmp_path):
    config = write_config(tmp_path, twins={"support": 'outlook = { epochs = "day", replications = 2 }'})
    with running(config) as (daemon, client):
        client.publish(TOPIC, *snapshots(3))
        worked_off(daemon, 3)
        day = stored(daemon.store)[-1]["kpis"][KPI]["day"]
    words = "--set", "state.agents+=3", "--from", "now", "--json"
    found = json.loads(run_twin(capsys, "whatif", "-c", config, *words)[1])["day"][KPI]
    assert found["start"] == day["since"] and found["scenario"]["median"] < day["median"]
    assert day["prediction_interval"][0] < found["present"]["median"] < day["prediction_interval"][1]


MODEL = """
class Brief:
    def simulate(self, state, submodels, horizon, rng):
        return {"jobs": len(submodels["jobs"].times())}

class Counter(Brief):
    def simulate_epochs(self, state, submodels, epoch, epochs, rng):
        times = submodels["jobs"].times()
        return [{"jobs": ((times // epoch == n).sum() + 1000 * n, 1 + n)} for n in range(epochs)]

class Short(Brief):
    def simulate_epochs(self, state, submodels, epoch, epochs, rng):
        return [{"jobs": 1}]
"""


def own_model(capsys, folder, name, command, *words):
    (folder / "model.py").write_text(MODEL)
    (config := folder / "config.toml").write_text(
        f'compute.workers = 1\n[twins.shop]\nmodel = "model.py:{name}"\nkpis = ["jobs"]\n'
        'submodels.jobs.kind = "poisson"\n'
        "design = { instances = 16, stacks = 1, replications = 4 }\noutlook.epochs = 3"
    )
    rows = [{"start": "2026-03-01T21:30Z", "end": "2026-03-02T22:30Z", "count": 2500}]
    message = {"time": "2026-03-02T22:30Z", "state": {}, "observations": {"jobs": rows}}
    (snapshot := folder / "snapshot.json").write_text(json.dumps(message))
    return run_twin(capsys, command, "-c", config, *words, snapshot)


def test_a_users_model_that_offers_an_outlook(capsys, tmp_path):
    own_model(capsys, tmp_path, "Counter", "backtest", "--results", tmp_path / "results.jsonl")
    found = json.loads((tmp_path / "results.jsonl").read_text())["kpis"]["jobs"]
    assert [each["mean"] for each in found["outlook"]] == pytest.approx(
        [50, 1050, 2050], abs=4 * (50 / 64) ** 0.5
    )
    assert found["day"]["median"] == pytest.approx(50 + (2 * 1000 + 3 * 2000) / 6, abs=3)
    code, _, err = own_model(capsys, tmp_path, "Counter", "staff", "--at-most", "3", "--snapshot")
    assert code == 2 and "only for contact_center and queue_network" in err


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Brief", "cannot look more than one epoch ahead, since it has no method simulate_epochs"),
        ("Short", "a list of 3 dicts"),
    ],
)
def test_one_that_does_not_says_so_and_forecasts_the_coming_epoch(capsys, tmp_path, name, message):
    own_model(capsys, tmp_path, name, "backtest", "--results", tmp_path / "results.jsonl")
    result = json.loads((tmp_path / "results.jsonl").read_text())
    assert message in result["outlook_problem"] and len(result["kpis"]["jobs"]["outlook"]) == 1
    code, out, _ = own_model(capsys, tmp_path, name, "check", "--snapshot")
    assert code == 0 and message in " ".join(out.split())
