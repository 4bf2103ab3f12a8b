"""A network's run through several epochs, against a Markov chain and against runs of one epoch."""

import numpy as np
import pytest
from scipy import linalg, stats

from tests.models.queue_network.test_theory import assert_agree, exponential, poisson
from twin.models.base import VALUE, WEIGHT, Experiment
from twin.models.queue_network.model import QueueNetwork

EPOCH, EPOCHS, START = 600.0, 4, 1.7e9


def run(system, instances, state, kpis, replications, epochs, horizon=EPOCH * EPOCHS):
    model, design = QueueNetwork(system), np.zeros((1, len(instances)), np.int64)
    planned = Experiment(
        model.read_state(state), START, horizon, kpis, instances, design, replications, 3, epochs
    )
    return model.prepare(planned)(0, 1)[0]


def test_four_epochs_with_more_servers_by_the_roster_match_the_markov_chain():
    system = {"stations": {"a": {"arrivals": "in", "service": "work", "servers": 1}}}
    instances = {"in": poisson(1 / 40, EPOCH * EPOCHS), "work": exponential(50)}
    state = {
        "in_process": {"a": 1},
        "waiting": {"a": 2},
        "roster": [{"time": START + 2 * EPOCH, "servers": 2}],
    }
    found = run(system, instances, state, ["mean_work_in_progress", "throughput_per_hour"], 20_000, EPOCHS)
    present, exact = np.arange(100), []
    chances = (present == 3).astype(float)
    for servers in (1, 1, 2, 2):
        leaving = np.minimum(present, servers) / 50
        rates = np.diag(np.full(99, 1 / 40), 1) + np.diag(leaving[1:], -1)
        rewards = np.column_stack([present, 3600 * leaving]) / EPOCH
        moved = linalg.expm(
            np.block([[rates - np.diag(rates.sum(axis=1)), rewards], [np.zeros((2, 102))]]) * EPOCH
        )
        chances, averages = np.split(chances @ moved[:100], [100])
        exact.append(averages)
    assert_agree(found[..., VALUE].reshape(20_000, -1), np.ravel(exact))


@pytest.mark.parametrize("fails", ["any_time", "while_working"])
def test_the_epochs_of_a_line_add_up_to_runs_of_one_longer_epoch(fails):
    """Nothing arrives from outside, so a run takes the same course however it is cut."""
    breaks = {"uptime": "up", "repair": "repair", "fails": fails}
    stations = {
        "a": {"arrivals": "unlimited", "service": "work", "next": "b", **breaks},
        "b": {"service": "slow", "servers": 2, "buffer": 1, **breaks},
    }
    means = {"work": 30, "slow": 70, "up": 400, "repair": 100}
    roster = [{"time": START + time, "servers": {"b": n}} for time, n in ((500, 1), (2 * EPOCH, 3))]
    kpis = "mean_work_in_progress mean_queue_length mean_cycle_time_seconds utilisation_ratio"
    kpis = [*kpis.split(), "blocked_ratio", "down_ratio", "throughput_per_hour"]
    case = (
        {"stations": stations},
        {name: exponential(each) for name, each in means.items()},
        {"roster": roster},
    )
    cut = run(*case, kpis, 100, EPOCHS)
    totals = np.cumsum(np.nan_to_num(cut[..., VALUE]) * cut[..., WEIGHT], axis=1)
    for epochs in (1, 3, 4):
        whole = run(*case, kpis, 100, None, epochs * EPOCH)
        assert (stats.sem(whole, nan_policy="omit") > 0).all()
        with np.errstate(invalid="ignore"):
            joined = totals[:, epochs - 1] / cut[:, :epochs, :, WEIGHT].sum(axis=1)
        assert joined == pytest.approx(whole, abs=1e-5, nan_ok=True)
