"""Tiny networks with fixed times, whose outcome can be worked out by hand."""

import numpy as np
import pytest
from scipy import stats

import twin
from benchmarks.line import exactly, simulation
from twin.submodels.arrivals.rates import Rates


def run(stations, state, kpis, horizon=100, replications=1):
    unused = {"unused": exactly(stats.expon())}
    values = simulation({"stations": stations}, unused, kpis, horizon, replications, state)()
    return values[0].tolist() if replications == 1 else values


def test_a_blocked_part_leaves_when_a_place_frees_and_takes_it_during_its_transport():
    stations = {"a": {"service": 10, "next": "b", "transport": 5}, "b": {"service": 20, "buffer": 0}}
    state = {
        "blocked": [{"station": "a", "age": 50}],
        "in_process": [{"station": "b", "elapsed": 12, "age": 70}],
    }
    kpis = ["a.blocked_ratio", "b.utilisation_ratio", "b.mean_work_in_progress", "mean_cycle_time_seconds"]
    assert run(stations, state, kpis) == pytest.approx([0.08, 0.28, 0.33, (78 + 83) / 2])


def test_a_part_in_transit_needs_only_the_rest_of_its_way():
    stations = {"a": {"service": 1, "next": "b", "transport": 30}, "b": {"service": 10}}
    assert run(stations, {"in_transit": [{"to": "b", "elapsed": 25}]}, ["mean_cycle_time_seconds"]) == [40]


def test_work_resumes_after_a_repair_where_it_stopped():
    stations = {"a": {"service": 30, "uptime": 35, "repair": 20}}
    state = {"in_process": [10], "down": [15], "waiting": 1}
    # Repaired at 5, finished at 25, down again from 40 to 60, finished at 75.
    kpis = ["down_ratio", "utilisation_ratio", "mean_cycle_time_seconds"]
    assert run(stations, state, kpis) == pytest.approx([0.25, 0.5, (35 + 75) / 2])


@pytest.mark.parametrize(("fails", "down"), [("while_working", 0), ("any_time", 0.2)])
def test_an_idle_machine_fails_only_if_it_can_at_any_time(fails, down):
    stations = {"a": {"service": 1, "uptime": 40, "repair": 10, "fails": fails}}
    assert run(stations, {"up": [5]}, ["down_ratio"]) == pytest.approx([down])


def test_a_life_that_ends_with_a_part_costs_one_repair():
    stations = {"a": {"arrivals": "unlimited", "service": 0.1, "uptime": 0.3, "repair": 0.7}}
    values = run(stations, {"up": [0]}, ["down_ratio", "throughput_per_hour"], horizon=3600)
    assert values == pytest.approx([0.7, 3 * 3600], rel=1e-3)


def test_machines_beyond_those_on_duty_finish_their_parts_and_go():
    state = {"servers": 1, "in_process": [0, 10], "waiting": 10}
    assert run({"a": {"service": 30, "servers": 2}}, state, ["throughput_per_hour"]) == [4 * 36]


def test_a_station_with_no_machines_has_no_utilisation():
    values = run(
        {"a": {"service": 1}}, {"servers": 0, "waiting": 3}, ["mean_queue_length", "utilisation_ratio"]
    )
    assert values[0] == 3 and np.isnan(values[1])


@pytest.mark.parametrize(
    ("rule", "parts"), [("first_with_room", [4, 2]), ("round_robin", [4, 2]), ("shortest_queue", [3, 3])]
)
def test_routing_rules(rule, parts):
    stations = {
        "a": {"service": 0, "next": ["b", "c"], "routing": rule},
        "b": {"service": "1h", "buffer": 3 if rule == "first_with_room" else 9},
        "c": {"service": "1h"},
    }
    state = {"waiting": {"a": 4, "b": 2}}
    assert run(stations, state, ["b.mean_work_in_progress", "c.mean_work_in_progress"]) == parts


def test_a_queue_may_grow_far_beyond_the_snapshot():
    system = {"stations": {"a": {"arrivals": "in", "service": "1h"}}}
    rates = {"in": Rates(np.array([[100.0]]), np.array([100.0]))}
    held = simulation(system, rates, ["mean_work_in_progress"], 100, 20)()
    assert abs(held.mean() - 5000) < 4 * stats.sem(held)


def test_an_absurd_rate_is_an_error():
    system = {"stations": {"a": {"arrivals": "in", "service": 1}}}
    with pytest.raises(twin.TwinError, match="check the counts"):
        simulation(system, {"in": Rates(np.array([[1e9]]), np.array([100.0]))}, ["loss_ratio"], 100, 1)


def test_a_network_that_never_lets_time_pass_is_an_error():
    with pytest.raises(twin.TwinError, match="durations of zero"):
        run({"a": {"arrivals": "unlimited", "service": 0}}, {}, ["throughput_per_hour"])


FORK = {
    "a": {"service": 1, "next": ["b", "c"], "routing": "way"},
    "b": {"service": "1h"},
    "c": {"service": "1h"},
}


def forecast(stations, submodels, state, kpi, **options):
    found = twin.experiment(
        "queue_network",
        submodels,
        kpis=[kpi],
        system={"stations": stations},
        state=state,
        stacks=1,
        **options,
    )
    return found[kpi]


def test_fitted_chances_route_parts_and_carry_their_uncertainty():
    way = {"kind": "classifier", "choices": ["c", "b"], "data": {"choice": ["b"] * 30 + ["c"] * 70}}
    sent = forecast(FORK, {"way": way}, {"waiting": {"a": 1000}}, "b.mean_work_in_progress", horizon=1001)
    shares = sent.outputs.mean(axis=1) / 500
    assert shares.mean() == pytest.approx(0.3, abs=4 * stats.sem(shares))
    assert shares.std() == pytest.approx((0.3 * 0.7 / 100) ** 0.5, rel=4 / 128**0.5)


def shorter_queue():
    counts = np.random.default_rng(1).integers(0, 12, (400, 2))
    counts = counts[counts[:, 0] != counts[:, 1]]
    data = {
        "b.parts": counts[:, 0],
        "c.parts": counts[:, 1],
        "choice": np.where(counts.argmin(axis=1), "c", "b"),
    }
    return {
        "way": {"kind": "classifier", "choices": ["b", "c"], "features": ["b.parts", "c.parts"], "data": data}
    }


def test_a_surrogate_reads_the_floor_as_it_changes():
    state = {"waiting": {"a": 10, "b": 6}}
    held = forecast(FORK, shorter_queue(), state, "b.mean_work_in_progress", instances=4, horizon=3000)
    assert held.outputs == pytest.approx(8, abs=0.02)


def test_a_surrogate_never_chooses_a_full_station():
    stations = FORK | {"c": {"service": "1h", "buffer": 1}}
    blocked = forecast(
        stations, shorter_queue(), {"waiting": {"a": 10, "b": 6}}, "a.blocked_ratio", instances=4
    )
    assert blocked.outputs.max() == 0


def test_a_service_time_can_depend_on_the_queue():
    rng = np.random.default_rng(1)
    waiting = rng.integers(0, 4, 300)
    data = {"a.waiting": waiting, "value": 40 * 0.5**waiting * rng.lognormal(0, 0.01, 300)}
    service = {"service": {"kind": "lognormal", "features": ["a.waiting"], "data": data}}
    busy = forecast({"a": {"service": "service"}}, service, {"waiting": 4}, "utilisation_ratio", instances=4)
    assert busy.mean * 1800 == pytest.approx(5 + 10 + 20 + 40, rel=0.01)


def test_a_wait_includes_the_time_before_the_snapshot():
    stations = {"a": {"service": 10, "next": "b"}, "b": {"service": 1}}
    # Only a station that no other feeds can take a part's age for its wait.
    state = {"waiting": {"a": [{"age": 50, "waited": 7}, {"age": 30}], "b": [{"age": 90}]}}
    assert run(stations, state, ["a.mean_wait_seconds", "b.mean_wait_seconds"]) == [(7 + 40) / 2, 0]


def test_unlimited_servers_start_all_at_once_and_have_no_share_in_the_utilisation():
    stations = {"a": {"service": 10, "servers": "unlimited", "next": "b"}, "b": {"service": 0.1}}
    kpis = ["a.mean_work_in_progress", "a.mean_wait_seconds", "utilisation_ratio"]
    assert run(stations, {"waiting": {"a": 500}}, kpis) == pytest.approx([50, 0, 0.5])
    assert run(stations, {"waiting": {"a": 4}, "servers": {"a": 2}}, kpis[1:2]) == [5]
