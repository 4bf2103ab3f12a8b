"""The kernel against exact formulas and other simulators."""

import math
import random

import ciw
import numpy as np
import pytest
from scipy import integrate, linalg, stats

from benchmarks import line
from benchmarks.line import exactly, simulation
from tests.models.queue_network import shop
from twin.submodels.arrivals.rates import Rates

LONG = 400_000.0


def exponential(mean):
    return exactly(stats.expon(scale=mean))


def poisson(rate, horizon=LONG):
    return Rates(np.array([[rate]]), np.array([horizon]))


def assert_agree(values, truth):
    """`truth` is exact, or the replications of another simulator."""
    truth = np.array(truth, float)
    error = np.hypot(stats.sem(values), stats.sem(truth) if truth.ndim == 2 else 0)
    expected = truth.mean(axis=0) if truth.ndim == 2 else truth
    assert (error < 0.05 * expected).all(), "too few replications to show anything"
    assert (np.abs(values.mean(axis=0) - expected) < 4 * error).all(), (values.mean(axis=0), expected, error)


def steady(system, instances, kpis, state=None):
    """Runs so long that the start is forgotten within their error."""
    return simulation(system, instances, kpis, LONG, 40, state)()


def mean_in_system(load, servers):
    """Of an M/M/c queue."""
    tail = load**servers / math.factorial(servers) / (1 - load / servers)
    waits = tail / (tail + sum(load**k / math.factorial(k) for k in range(servers)))
    return load + waits * load / (servers - load)


def test_an_open_jackson_network_with_feedback_and_transport():
    outside, means, servers = np.array([0.05, 0.02, 0.0]), [8.0, 22.0, 9.0], [1, 2, 1]
    routes = np.array([[0.1, 0.5, 0.3], [0.0, 0.0, 0.6], [0.2, 0.0, 0.0]])
    flows = linalg.solve(np.eye(3) - routes.T, outside)
    held = [mean_in_system(f * mean, c) for f, mean, c in zip(flows, means, servers, strict=True)]
    held[2] += flows[1] * 0.6 * 30
    stations = {
        "a": {"arrivals": "in_a", "service": "a", "next": {"a": 0.1, "b": 0.5, "c": 0.3, "exit": 0.1}},
        "b": {
            "arrivals": "in_b",
            "service": "b",
            "servers": 2,
            "next": {"c": 0.6, "exit": 0.4},
            "transport": 30,
        },
        "c": {"service": "c", "next": {"a": 0.2, "exit": 0.8}},
    }
    instances = {"in_a": poisson(0.05), "in_b": poisson(0.02)} | dict(
        zip("abc", map(exponential, means), strict=True)
    )
    truth = {
        "throughput_per_hour": 3600 * outside.sum(),
        "mean_cycle_time_seconds": sum(held) / outside.sum(),
        "b.utilisation_ratio": flows[1] * means[1] / 2,
        "a.mean_queue_length": held[0] - flows[0] * means[0],
        **{f"{name}.throughput_per_hour": 3600 * flow for name, flow in zip("abc", flows, strict=True)},
        **{f"{name}.mean_work_in_progress": each for name, each in zip("abc", held, strict=True)},
    }
    assert_agree(steady({"stations": stations}, instances, list(truth)), list(truth.values()))


def test_a_closed_loop_against_mean_value_analysis():
    demands, conveyors, held = np.array([10, 0.4 * 30, 0.6 * 15]), 12, np.zeros(3)
    for pallets in range(1, 7):
        stays = demands * (1 + held)
        flow = pallets / (stays.sum() + conveyors)
        held = flow * stays
    stations = {
        "load": {"service": "load", "next": {"slow": 0.4, "fast": 0.6}},
        "slow": {"service": "slow", "next": "load", "transport": 12},
        "fast": {"service": "fast", "next": "load", "transport": 12},
    }
    values = steady(
        {"stations": stations, "loop": {"start": "load", "parts": 6}},
        {"load": exponential(10), "slow": exponential(30), "fast": exponential(15)},
        [
            "throughput_per_hour",
            "mean_cycle_time_seconds",
            "slow.mean_work_in_progress",
            "mean_work_in_progress",
        ],
    )
    assert_agree(values[:, :3], [3600 * flow, 6 / flow, held[1]])
    assert values[:, 3] == pytest.approx(6)


def test_a_finite_buffer_loses_what_the_formula_says():
    chances = 1.2 ** np.arange(5) / (1.2 ** np.arange(5)).sum()
    values = steady(
        {"stations": {"a": {"arrivals": "in", "service": "a", "buffer": 3}}},
        {"in": poisson(0.06), "a": exponential(20)},
        ["loss_ratio", "mean_work_in_progress"],
    )
    assert_agree(values, [chances[-1], chances @ np.arange(5)])


@pytest.mark.parametrize(
    ("start", "state"),
    [
        (0, {"in_process": {"first": 1}}),
        (2, {"in_process": {"first": [500], "second": [3]}, "waiting": {"second": 1}}),
        (4, {"blocked": {"first": 1}, "in_process": {"second": 1}, "waiting": {"second": 2}}),
    ],
)
def test_a_hot_start_with_blocking_against_the_markov_chain(start, state):
    """The chain counts the parts that the first machine has finished; at 4 it is blocked."""
    rates = np.diag([1 / 10] * 4, 1) + np.diag([1 / 14] * 4, -1)
    augmented = np.block([[rates - np.diag(rates.sum(axis=1)), np.eye(5)], [np.zeros((5, 10))]])
    shares = linalg.expm(augmented * 60)[start, 5:] / 60
    stations = {
        "first": {"arrivals": "unlimited", "service": "first", "next": "second"},
        "second": {"service": "second", "buffer": 2},
    }
    instances = {"first": exponential(10), "second": exponential(14)}
    kpis = ["first.blocked_ratio", "throughput_per_hour"]
    values = simulation({"stations": stations}, instances, kpis, 60, 40_000, state)()
    assert_agree(values, [shares[4], 3600 * (1 - shares[0]) / 14])


@pytest.mark.parametrize(("key", "kpi"), [("in_process", "utilisation_ratio"), ("down", "down_ratio")])
@pytest.mark.parametrize("elapsed", [0, 80, None])
def test_what_is_under_way_lasts_as_its_age_implies(key, kpi, elapsed):
    law = stats.weibull_min(2.5, scale=100)
    if elapsed is None:
        rest = law.moment(2) / 2 / law.mean()
    else:
        rest = law.expect(lambda time: time - elapsed, lb=elapsed, conditional=True)
    system = {"stations": {"a": {"service": "time", "uptime": "1000d", "repair": "time"}}}
    values = simulation(system, {"time": exactly(law)}, [kpi], 1000, 20_000, {key: [{"elapsed": elapsed}]})()
    assert_agree(values * 1000, [rest])


def test_a_line_with_blocking_and_breakdowns_against_simpy():
    rng = random.Random(1)
    assert_agree(line.compiled_line(10_000)(), [line.simpy_line(rng) for _ in range(500)])


def test_a_shop_with_transport_losses_and_both_kinds_of_breakdown_against_simpy():
    horizon, theirs = 4 * 3600, []
    for seed in range(100):
        (run := shop.Shop(seed)).env.run(horizon)
        areas = [run.area("held"), run.area("queued"), run.area("blocked", "cut"), run.area("busy") / 4]
        areas += [run.area("down", "weld") / 2, run.area("down", "paint")]
        counts = [len(run.cycles) / 4, np.mean(run.cycles), run.counts["lost"] / run.counts["offered"]]
        theirs.append([*np.divide(areas, horizon), *counts])
    kpis = ["mean_work_in_progress", "mean_queue_length", "cut.blocked_ratio", "utilisation_ratio"]
    kpis += [
        "weld.down_ratio",
        "paint.down_ratio",
        "throughput_per_hour",
        "mean_cycle_time_seconds",
        "loss_ratio",
    ]
    instances = {name: exactly(law) for name, law in shop.DISTRIBUTIONS.items()}
    instances["orders"] = poisson(shop.RATE, horizon)
    assert_agree(simulation(shop.SYSTEM, instances, kpis, horizon, 3000)(), theirs)


def test_a_network_with_blocking_and_losses_against_ciw():
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.1), None, None],
        service_distributions=[ciw.dists.Gamma(2, 7), ciw.dists.Uniform(5, 25), ciw.dists.Exponential(0.09)],
        routing=[[0.0, 0.6, 0.4], [0.0, 0.0, 0.5], [0.0, 0.0, 0.0]],
        number_of_servers=[2, 1, 1],
        queue_capacities=[3, 1, 0],
    )
    theirs = []
    for seed in range(60):
        ciw.seed(seed)
        (run := ciw.Simulation(network)).simulate_until_max_time(3600)
        records = run.get_all_records()
        served = [each for each in records if each.record_type == "service"]
        entered = {each.id_number: each.arrival_date for each in served if each.node == 1}
        cycles = [each.exit_date - entered[each.id_number] for each in served if each.destination == -1]
        lost = sum(each.record_type == "rejection" for each in records)
        theirs.append([len(cycles), np.mean(cycles), lost / run.nodes[0].number_of_individuals])
    stations = {
        "a": {"arrivals": "in", "service": "a", "servers": 2, "buffer": 3, "next": {"b": 0.6, "c": 0.4}},
        "b": {"service": "b", "buffer": 1, "next": {"c": 0.5, "exit": 0.5}},
        "c": {"service": "c", "buffer": 0},
    }
    laws = {"a": stats.gamma(2, scale=7), "b": stats.uniform(5, 20), "c": stats.expon(scale=1 / 0.09)}
    instances = {"in": poisson(0.1, 3600)} | {name: exactly(law) for name, law in laws.items()}
    kpis = ["throughput_per_hour", "mean_cycle_time_seconds", "loss_ratio"]
    assert_agree(simulation({"stations": stations}, instances, kpis, 3600, 3000)(), theirs)


def test_waits_in_a_tandem_are_those_of_erlang():
    stations = {
        "a": {"arrivals": "in", "service": "a", "next": "b", "transport": 30},
        "b": {"service": "b", "servers": 2},
    }
    waits = [(mean_in_system(mean / 20, c) - mean / 20) * 20 for mean, c in ((12, 1), (28, 2))]
    values = steady(
        {"stations": stations},
        {"in": poisson(1 / 20), "a": exponential(12), "b": exponential(28)},
        ["a.mean_wait_seconds", "b.mean_wait_seconds", "mean_wait_seconds"],
    )
    assert_agree(values, [*waits, np.mean(waits)])


@pytest.mark.parametrize("rate", [0.002, 0.5])
def test_unlimited_servers_fill_as_the_m_g_infinity_queue_does(rate):
    """From empty, the number present at t is Poisson, with the mean rate x integral of survival to t.

    Those of the snapshot stay by their conditional survival. The higher rate outgrows the first workspace.
    """
    stay, horizon, elapsed = stats.lognorm(0.8, scale=1500), 3600.0, np.array([100.0, 900.0, 4000.0])
    times = np.linspace(0, horizon, 3601)
    new = rate * integrate.cumulative_trapezoid(stay.sf(times), times, initial=0)
    old = (stay.sf(times[:, None] + elapsed) / stay.sf(elapsed)).sum(axis=1)
    left = rate * horizon + len(elapsed) - (new + old)[-1]
    values = simulation(
        {"stations": {"ward": {"arrivals": "in", "service": "stay", "servers": "unlimited"}}},
        {"in": poisson(rate, horizon), "stay": exactly(stay)},
        ["mean_work_in_progress", "throughput_per_hour", "mean_queue_length", "utilisation_ratio"],
        horizon,
        2000,
        {"in_process": {"ward": elapsed.tolist()}},
    )()
    assert_agree(values[:, :2], [integrate.trapezoid(new + old, times) / horizon, left])
    assert (values[:, 2] == 0).all() and np.isnan(values[:, 3]).all()
