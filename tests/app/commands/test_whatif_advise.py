import json

import pytest

from tests.app.daemon.support import (
    FROZEN,
    KPI,
    TOPIC,
    running,
    snapshots,
    store_directly,
    stored,
    worked_off,
    write_config,
)
from tests.decisions.support import holds, staffing
from tests.ingest.support import run_twin

QUICK = "design = { instances = 32, stacks = 1, replications = 8 }"
QUEUE = "mean_queue_length"


@pytest.fixture
def ask(capsys):
    def run(command, config, snapshot, *words):
        return run_twin(
            capsys, command, "-c", config, *(["--snapshot", snapshot] if snapshot else []), *words
        )

    return run


def test_the_example_gives_the_exact_difference_with_no_store(ask, tmp_path):
    code, out, _ = ask("whatif", *staffing(tmp_path), "--set", "state.agents.general=7", "--json")
    found = json.loads(out)["kpis"][QUEUE]
    assert code == 0 and holds(found["confidence_interval"], 1.7322 - 2.7367)
    assert found["difference"] == pytest.approx(found["scenario"] - found["present"])
    assert not (tmp_path / "twin-data").exists()


def test_changes_may_follow_one_flag_or_come_from_the_settings(ask, tmp_path):
    files, changes = staffing(tmp_path, QUICK), ["state.agents.general+=1", "submodels.calls.rate*=1.2"]
    answers = {
        ask("whatif", *files, *words)[1]
        for words in (
            ["--set", *changes],
            ["--set", changes[0], "--set", changes[1]],
            ["--scenario", "one_more_agent", "--set", changes[1]],
        )
    }
    assert len(answers) == 1
    assert "Scenario: state.agents.general += 1; submodels.calls.rate *= 1.2" in answers.pop()


def test_a_sweep_for_a_kpi_that_the_twin_does_not_list(ask, tmp_path):
    words = ["--sweep", "state.agents.general=6..14", "--kpi", "abandon_ratio", "--at-most", "5%"]
    files = staffing(tmp_path, QUICK)
    sweep = json.loads(ask("whatif", *files, *words, "--probability", "0.9", "--json")[1])["sweep"]
    met = [
        each["value"]
        for each in sweep["points"]
        if each["targets"]["abandon_ratio"]["observed"]["level"] <= 0.05
    ]
    assert 6 < sweep["least"]["observed"] == min(met)
    assert (
        f"Enough this epoch: the least is {min(met)},"
        in ask("whatif", *files, *words, "--probability", "90%")[1]
    )


def test_advice_spends_the_budget(ask, tmp_path):
    words = ["--kpi", QUEUE, "--budget", "1000"]
    files = staffing(tmp_path, QUICK)
    found = json.loads(ask("advise", *files, *words, "--json")[1])
    assert sum(found["allocation"].values()) == 1000 and found["width_after"] < found["width_now"]
    assert found["observations"] == {"calls": 800, "handling": 400, "patience": 200}
    assert f"{found['allocation']['handling']:,}" in ask("advise", *files, *words)[1]


def test_a_plan_needs_neither_data_nor_snapshot(ask, tmp_path):
    ranges = ["calls.rate_per_hour=60..70", "handling.mean=4m..5m", "patience.mean=10m"]
    words = [word for each in ranges for word in ("--range", f"submodels.{each}")]
    code, out, err = ask(
        "advise", staffing(tmp_path, QUICK)[0], None, "--kpi", QUEUE, "--budget", "500", *words
    )
    assert code == 0 and "collect first" in out and "example state" in err


def test_all_observations_of_a_file_count_once_and_the_latest_state_is_used(ask, tmp_path):
    config, snapshot = staffing(tmp_path, QUICK)
    more = {"state": {"agents": 9}, "observations": {"handling": [200] * 5}}
    later = json.dumps(more | {"time": "2026-03-02T10:30:00Z"})
    excluded = json.dumps(more | {"time": "2026-03-02T10:00:00Z", "excluded": True})
    snapshot.write_text("\n".join([later, "damaged", later, excluded, snapshot.read_text()]))
    _, out, err = ask("advise", config, snapshot, "--kpi", QUEUE, "--budget", "9", "--json")
    found = json.loads(out)
    assert (found["time"], found["observations"]["handling"]) == ("2026-03-02T10:30:00Z", 405)
    assert "line 2" in err
    snapshot.write_text(snapshot.read_text() + '{"time": "2026-03-02T11:00:00Z"}')
    code, _, err = ask("whatif", config, snapshot)
    assert code == 2 and "line 6: state is missing" in err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("whatif --set state.agents.generl=7", "did you mean 'general'"),
        ("whatif --scenario rash", "did you mean 'rush'"),
        ("whatif --at-least 0.8", "add --kpi"),
        ("whatif --kpi abandon_ratio --probability 0.9", "needs a target"),
        ("whatif --kpi abandon_ratio --at-most few", "--at-most: 'few' is not allowed"),
        ("whatif --probability 80", "--probability: 80"),
        ("advise --budget 10", "--kpi is missing"),
        ("advise --budget 10 --kpi mean_wait", "did you mean 'mean_wait_seconds'"),
        (f"advise --budget 0 --kpi {QUEUE}", "buys nothing"),
        (f"advise --budget 9 --kpi {QUEUE} --method tailor", "did you mean 'taylor'"),
        (f"advise --budget 9 --kpi {QUEUE} --cost calls", "positive number"),
    ],
)
def test_bad_usage_exits_with_2_and_the_mend(ask, tmp_path, words, said):
    command, *rest = words.split()
    code, out, err = ask(command, *staffing(tmp_path, QUICK), *rest)
    assert (code, out) == (2, "") and said in err


def test_with_no_snapshot_or_no_data(ask, tmp_path):
    config, snapshot = staffing(tmp_path, QUICK, observations={})
    assert "give one with --snapshot" in ask("whatif", config, None)[2]
    assert "submodels.handling has 0 of the 10" in ask("whatif", config, snapshot)[2]


def test_beside_a_running_daemon_the_answers_are_its_own(ask, tmp_path):
    more = f'scenarios.more = "state.agents.general = 8"\ntargets.{KPI}.at_most = 60'
    # Otherwise a refit follows the second snapshot, and the daemon itself writes while the store is watched.
    more += '\nretrain.schedule = "never"'
    config, messages = write_config(tmp_path, twins={"support": more}), snapshots(2)
    with running(config) as (daemon, client):
        for message in messages:
            client.publish(TOPIC, json.dumps(message))
        worked_off(daemon, 2)
        published, archive = stored(daemon.store)[-1], daemon.store.copy_of_archive("support")
        found = json.loads(ask("whatif", config, None, "--set", "state.agents.general=8", "--json")[1])
        assert found["kpis"] == published["scenarios"]["more"]["kpis"]
        assert found["present_targets"] == published["targets"]
        advice = json.loads(ask("advise", config, None, "--budget", "50", "--json")[1])
        assert advice["observations"] == {
            name: each["observations"] for name, each in published["submodels"].items()
        }

        (bare := tmp_path / "bare.json").write_text(json.dumps(messages[-1] | {"observations": {}}))
        _, out, err = ask("whatif", config, bare, "--scenario", "more", "--json")
        assert json.loads(out)["kpis"] == found["kpis"] and "its stored fit is used" in err
        assert daemon.store.copy_of_archive("support") == archive


def test_a_snapshot_file_says_which_fits_it_used_and_can_have_the_stored_ones(ask, tmp_path):
    """The centre's waits are 5 minutes above the model's, and at the end its calls have become longer."""
    config, messages = write_config(tmp_path, twins={"support": FROZEN}), snapshots(60, slower_from=50)
    for message in messages:
        message["kpis"] = {KPI: message["kpis"].get(KPI, 0) + 300}
    (file := tmp_path / "last.json").write_text(json.dumps(messages[-1]))
    assert "holds nothing of support" in ask("whatif", config, file, "--stored-fits")[2]
    store_directly(config, messages)
    with running(config) as (daemon, _):
        worked_off(daemon, 60)
        published = stored(daemon.store)[-1]["kpis"][KPI]
    words = "--set", "state.agents.general+=1", "--kpi", "abandon_ratio"
    asked = [(None,), (file, "--stored-fits"), (file,)]
    (own, _), (same, warned), (afresh, offered) = (
        (json.loads(out), err)
        for _, out, err in (ask("whatif", config, *each, *words, "--json") for each in asked)
    )
    assert own["kpis"] == same["kpis"] and own["kpis"][KPI]["present"] == published["expected"]
    assert [each["corrected"] for each in own["kpis"].values()] == [True, False]
    assert [set(each["fits"].values()) for each in (own, same, afresh)] == [{"store"}, {"store"}, {"files"}]
    assert "warning: Handling time has run" in warned and "The simulation has put mean wait" in warned
    assert not afresh["kpis"][KPI]["corrected"] and "add --stored-fits" in offered
    table = ask("whatif", config, None, *words)[1].splitlines()
    assert [line.split()[-1] for line in table if line.startswith((KPI, "abandon"))][:2] == [
        "corrected",
        "simulated",
    ]
