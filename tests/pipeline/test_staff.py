"""A twin with the staff's submodels: with plain snapshots, over restarts, and with mistakes in its input."""

import tomllib
from pathlib import Path

import pytest

import twin
from benchmarks.systems import EPOCH, MARKOV
from tests.ingest.logs.test_agents import TWIN
from twin.core.results import to_json
from twin.experiments.workers import Workers
from twin.ingest.messages import snapshot_from
from twin.ingest.settings_file import settings_from
from twin.pipeline.twin import Twin

HIDDEN = """
design = { instances = 16, stacks = 1, replications = 16 }
system.hidden_load = "unexplained"
submodels.unexplained.kind = "hidden_load"
"""


def blueprint_of(text):
    return settings_from(tomllib.loads(text), Path("config.toml")).one(None)


def test_with_plain_snapshots_it_forecasts_the_markov_chains_value():
    submodels = {name: {"kind": name} for name in ("agents", "staffing", "adherence", "hidden_load")} | {
        "away": {"kind": "time_away"},
        "calls": {"kind": "poisson", "data": [{"start": 0, "end": 45 * 500_000, "count": 500_000}]},
        "handling": {"kind": "exponential", "data": [270] * 10},
        "patience": {"kind": "exponential", "data": [600] * 10},
    }
    system = {
        "agents": "agents",
        "hidden_load": "hidden_load",
        "groups": {"general": {"staffing": "staffing", "adherence": "adherence"}},
        "classes": {
            "regular": {"arrivals": "calls", "service": "handling", "patience": "patience", "away": "away"}
        },
    }
    state = {"agents": 6, "in_service": 6, "waiting": 6}
    found = twin.experiment(
        "contact_center", submodels, system=system, state=state, kpis=["mean_queue_length"]
    )
    outputs = found["mean_queue_length"].outputs
    assert outputs.mean() == pytest.approx(2.7367, abs=4 * outputs.std() / outputs.size**0.5)


def test_the_first_snapshots_history_is_used_at_once_even_by_a_frozen_twin():
    blueprint = blueprint_of(TWIN + 'retrain = { schedule = "never", on_drift = false }')
    counts = [{"start": 0, "end": 1800, "count": 9}]
    observations = {"calls": counts, "handling": list(range(100, 120)), "away": [40] * 20}
    with Workers(1) as workers:
        running = Twin(blueprint, {}, workers, None)
        step = running.step(
            snapshot_from({"time": 1800, "state": {"agents": 2}, "observations": observations}, blueprint)
        )
    assert step.result.submodels["away"].observations == 20


@pytest.mark.parametrize(("rings", "wait"), [([3, 3, 3, 7], 4), ([0, 0, 0, 7], 0)])
def test_a_call_that_is_answered_at_once_waits_as_long_as_most_ring(rings, wait):
    blueprint, counts = blueprint_of(TWIN), [{"start": 0, "end": 1800, "count": 20}]
    answered = [{"agent": 1, "value": 100, "rang": each} for each in rings * 10] + [
        {"agent": 1, "value": 100}
    ]
    observations = {"calls": counts, "handling": list(range(100, 120)), "agents": answered}
    message = {"time": 1800, "state": {"agents": 50}, "observations": observations}
    with Workers(1) as workers:
        result = Twin(blueprint, {}, workers, None).step(snapshot_from(message, blueprint)).result
    assert result.kpis["mean_wait_seconds"].mean == pytest.approx(wait)


def results(epochs, restart_every=None):
    """The centre's agents are one more or one fewer than it says, by turns of the day."""
    patient = TWIN.replace('away = "away" }', 'away = "away", patience = "patience" }')
    blueprint, centre = (
        blueprint_of(f'{patient}{HIDDEN}submodels.patience.kind = "exponential"'),
        MARKOV.centre("hidden"),
    )
    archive, found = {}, []
    with Workers(1) as workers:
        running = Twin(blueprint, archive, workers, None)
        for epoch in range(epochs):
            next(iter(centre.teams.values())).absent = (-2, 2)[epoch // 2 % 2]
            found.append(running.step(snapshot_from(centre.run(EPOCH), blueprint)).result)
            running.between_epochs()
            if restart_every and epoch % restart_every == 0:
                running.save()
                running = Twin(blueprint, archive, workers, None)
    return [each for each in found if each]


def test_what_the_model_misses_becomes_a_hidden_load_that_survives_restarts():
    found = results(150)
    assert found[0].unexplained_load == 0
    # Two agents of six, either way, are a third of the load.
    assert 0.15 < found[-1].unexplained_load < 0.5
    assert "unexplained" in found[-1].kpis["mean_wait_seconds"].importance.variance
    assert list(map(to_json, results(150, restart_every=7))) == list(map(to_json, found))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('away = "away"', 'away = "away", wrap_up = "handling"', "keep either away or wrap_up"),
        ('away = "away"', 'wrap_up = "away"', "go only with each other"),
        ('away = "away"', 'away = "handling"', "go only with each other"),
        ('staffing = "staffing", ', "", "name it in a contact centre's system.groups.NAME.staffing"),
        ('system.agents = "agents"', 'system.agents = "calls"', "cannot serve as agents"),
        ('"hidden_load"', '"hidden_load"\nsubmodels.unexplained.kpi = "wait"', "not one of this twin's KPIs"),
    ],
)
def test_mistakes_in_the_settings_are_explained(old, new, said):
    with pytest.raises(twin.TwinError, match=said):
        blueprint_of((TWIN + HIDDEN).replace(old, new))


@pytest.mark.parametrize(
    ("state", "said"),
    [
        ({"between_calls": 3}, "state.between_calls: 3 should be a list"),
        ({"between_calls": [{"agent": 1}]}, r"between_calls\[0\].since is missing"),
        ({"between_calls": [{"since": 5, "away_for": 9}]}, "9 is more than since"),
        ({"between_calls": [], "shifts": [{"agent": 1, "start": 100, "end": 50}]}, "is not after the start"),
        ({"roster": {"general": 3}}, "state.roster: an object should be a list"),
        ({"roster": [{"time": 5, "agents": {"generl": 3}}]}, "did you mean 'general'"),
        ({"roster": [{"time": 5, "agents": 3}, {"time": 5, "agents": 4}]}, "planned twice"),
    ],
)
def test_mistakes_in_a_state_are_explained(state, said):
    with pytest.raises(twin.TwinError, match=said):
        blueprint_of(TWIN).snapshot_of({"agents": 2, **state})


def test_a_publishers_own_keys_that_resemble_ours_are_ignored():
    assert (
        blueprint_of(TWIN)
        .snapshot_of({"agents": 2, "shift": "early", "rosters": 1, "shifts": 3})
        .state.shifts
        == ()
    )
