"""Servers that follow a roster, against worked cases, a Markov chain and Ciw."""

import itertools

import ciw
import numpy as np
import pytest
from scipy import linalg

from benchmarks.line import simulation
from tests.models.queue_network.test_theory import assert_agree, exponential, poisson
from twin.core.errors import InputError
from twin.models.queue_network.model import QueueNetwork


def roster(*changes, station="a"):
    return [{"time": time, "servers": {station: servers}} for time, servers in changes]


def once(stations, state, horizon, *kpis):
    return simulation({"stations": stations}, {"none": exponential(1)}, kpis, horizon, 1, state)()[0].tolist()


ENDLESS = {"a": {"arrivals": "unlimited", "service": 60}}


@pytest.mark.parametrize(
    ("changes", "made"),
    [
        ([(0, 0)], 0),
        ([(120, 0)], 2),  # The part that ends at 120 s is the last.
        ([(130, 0)], 3),
        ([(0, 0), (300, 2)], 8),  # The two that end at 600 s are the next epoch's.
        ([(130, 0), (150, 1)], 9),  # It never left.
        ([(100, 3), (200, 0)], 4 + 2 + 2),
        ([(600, 5)], 9),
    ],
)
def test_a_server_finishes_its_part_and_starts_no_other(changes, made):
    state = {"roster": roster(*changes)}
    throughput, utilisation = once(ENDLESS, state, 600, "throughput_per_hour", "utilisation_ratio")
    assert throughput == 6 * made
    assert utilisation == 1 if made else np.isnan(utilisation)


def test_idle_servers_go_first():
    stations = {"a": {"arrivals": "unlimited", "service": 1000, "next": "b"}, "b": {"service": 400}}
    state = {"servers": {"b": 3}, "in_process": {"b": [0]}, "roster": roster((100, 1), station="b")}
    assert once(stations, state, 600, "b.utilisation_ratio") == [400 / (3 * 100 + 500)]


def test_a_new_server_unblocks_the_station_before_it():
    stations = {"a": ENDLESS["a"] | {"next": "b"}, "b": {"service": 10, "buffer": 0}}
    state = {"servers": {"b": 0}, "roster": roster((300, 1), station="b")}
    assert once(stations, state, 600, "a.blocked_ratio", "throughput_per_hour") == [240 / 600, 6 * 5]


def test_a_machine_that_fails_off_duty_counts_as_down_only_once_it_is_called_in():
    stations = {"a": ENDLESS["a"] | {"uptime": 200, "repair": 200, "fails": "any_time"}}
    state = {"up": {"a": [0]}, "roster": roster((60, 0), (300, 1))}
    assert once(stations, state, 590, "down_ratio") == pytest.approx([100 / (60 + 290)])


def test_a_tandem_with_blocking_and_changes_against_its_markov_chain():
    """One machine feeds a station with one waiting place, whose servers go from 2 to 0, 3 and 1."""
    feed, service, plan, horizon = 1 / 20, 1 / 50, [(0, 2), (100, 0), (160, 3), (300, 1)], 450
    states = list(itertools.product(range(4), range(5), range(2)))  # at work, waiting, the feeder is blocked

    def settled(busy, waiting, blocked, servers):
        if blocked and busy + waiting < servers + 1:
            waiting, blocked = waiting + 1, 0
        starting = min(waiting, max(servers - busy, 0))
        return states.index((busy + starting, waiting - starting, blocked))

    chances, areas = np.eye(len(states))[states.index((0, 0, 0))], np.zeros(4)
    for (begin, servers), (end, _) in itertools.pairwise([*plan, (horizon, 0)]):
        jump, rates = np.zeros((2, len(states), len(states)))
        for index, (busy, waiting, blocked) in enumerate(states):
            jump[index, settled(busy, waiting, blocked, servers)] = 1
            if not blocked:
                rates[index, settled(busy, waiting, 1, servers)] += feed
            if busy:
                rates[index, settled(busy - 1, waiting, blocked, servers)] += busy * service
        rates -= np.diag(rates.sum(axis=1))
        levels = np.array([(busy, waiting, blocked, max(busy, servers)) for busy, waiting, blocked in states])
        flow = linalg.expm(np.block([[rates, levels], [np.zeros((4, len(states) + 4))]]) * (end - begin))
        moved = chances @ jump @ flow[: len(states)]
        chances, areas = moved[: len(states)], areas + moved[len(states) :]

    stations = {
        "a": {"arrivals": "unlimited", "service": "a", "next": "b"},
        "b": {"service": "b", "buffer": 1},
    }
    kpis = ["b.mean_work_in_progress", "b.mean_queue_length", "a.blocked_ratio", "throughput_per_hour"]
    instances, state = {"a": exponential(20), "b": exponential(50)}, {"roster": roster(*plan, station="b")}
    values = simulation({"stations": stations}, instances, kpis, horizon, 20_000, state)()
    busy, waiting, blocked, _ = areas / horizon
    assert_agree(values, [busy + waiting, waiting, blocked, 3600 * service * busy])


def test_shifts_against_ciws_schedule():
    """Ciw brings a whole new crew at each change, which is the same thing across a break with nobody."""
    plan, horizon = [(0, 2), (200, 0), (500, 3), (700, 0)], 1000
    network = {
        "arrival_distributions": [ciw.dists.Exponential(0.06)],
        "service_distributions": [ciw.dists.Exponential(1 / 25)],
    }
    truth = []
    for seed in range(600):
        ciw.seed(seed)
        schedule = ciw.Schedule([servers for _, servers in plan], [200, 500, 700, 2000], preemption=False)
        run = ciw.Simulation(ciw.create_network(**network, number_of_servers=[schedule]))
        run.simulate_until_max_time(horizon)
        done, queued = run.get_all_records(), run.nodes[1].all_individuals
        waits = sum(each.waiting_time for each in done) + sum(horizon - each.arrival_date for each in queued)
        truth.append([len(done) * 3600 / horizon, waits / horizon])
    system = {"stations": {"a": {"arrivals": "in", "service": "a"}}}
    instances, kpis = (
        {"in": poisson(0.06), "a": exponential(25)},
        ["throughput_per_hour", "mean_queue_length"],
    )
    assert_agree(simulation(system, instances, kpis, horizon, 5000, {"roster": roster(*plan)})(), truth)


@pytest.mark.parametrize("fails", ["while_working", "any_time"])
def test_shares_of_machine_time_stay_within_the_whole(fails):
    station = {"service": "a", "uptime": "up", "repair": "a", "fails": fails, "buffer": 0}
    stations = {"a": station | {"arrivals": "unlimited", "next": "b"}, "b": station}
    counts = np.random.default_rng(1).integers(0, 4, (20, 2)).tolist()
    state = {"roster": [{"time": 40 * n, "servers": {"a": a, "b": b}} for n, (a, b) in enumerate(counts)]}
    kpis = ["a.utilisation_ratio", "a.blocked_ratio", "a.down_ratio", "b.utilisation_ratio", "b.down_ratio"]
    instances = {"a": exponential(30), "up": exponential(80)}
    values = simulation({"stations": stations}, instances, kpis, 800, 2000, state)()
    assert ((values >= 0) & (values <= 1)).all()
    assert (values[:, 3:].sum(axis=1) <= 1 + 1e-8).all()
    assert (values[:, :3].sum(axis=1) >= 1 - 1e-8).all(), "a station that never lacks work is never idle"


def test_a_scenarios_further_server_stays_through_the_changes():
    model, plan = QueueNetwork({"stations": ENDLESS}), roster((100, 4), (200, 0))
    present, scenario = (model.read_state({"servers": n, "roster": plan}) for n in (2, 3))
    assert model.as_scenario(scenario, present)["a"].roster == [(100, 5), (200, 1)]


@pytest.mark.parametrize(
    ("plan", "says"),
    [(roster((0, 20_000)), "is too many"), (roster((0, 1), station="z"), "not in the settings")],
)
def test_a_wrong_roster_is_refused(plan, says):
    with pytest.raises(InputError, match=says):
        QueueNetwork({"stations": ENDLESS}).read_state({"roster": plan})
