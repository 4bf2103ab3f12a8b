"""A SimPy model on a real Dask scheduler with two workers, on loopback."""

import json
import logging
import os
import pickle
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import distributed
import pytest

from tests.needs import ROOT, free_port
from tests.servers import DEADLINE, Program, eventually, listening
from twin.backtests.run import Backtest
from twin.core.results import to_json
from twin.experiments import cluster
from twin.experiments.workers import Workers
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import load_settings

# On a Dask worker, a replication leaves that worker's process id, and waits while the test holds it.
WATCHED = """
def watched(state, *rest):
    import os, pathlib, time
    if os.environ.get("ON_CLUSTER"):
        folder = pathlib.Path(state["folder"])
        (folder / f"{os.getppid()}.ran").touch()
        assert not (folder / "broken").exists(), "only here"
        while (folder / "hold").exists():
            time.sleep(0.02)
    return simulate(state, *rest)
"""


def write_twin(folder):
    shutil.copytree(ROOT / "twin" / "app" / "templates" / "simpy", folder, dirs_exist_ok=True)
    (folder / "model.py").write_text((folder / "model.py").read_text() + WATCHED)
    text = (folder / "config.toml").read_text().replace("model.py:simulate", "model.py:watched")
    (folder / "config.toml").write_text(
        text.replace("instances = 32, stacks = 2", "instances = 8, stacks = 1")
    )
    return load_settings(folder / "config.toml").one(None)


def forecasts(blueprint, workers, folder):
    """One result after another, from the sample's state."""
    run, message = Backtest.start(blueprint, workers), json.loads((folder / "snapshot.json").read_text())
    for epoch in range(99):
        snapshot = {"time": 1.8e9 + 1800 * epoch, "state": message["state"] | {"folder": str(folder)}}
        yield to_json(run.take(read_snapshot(json.dumps(snapshot), blueprint)))


@pytest.fixture
def dask(tmp_path):
    port = free_port()
    address, command = f"tcp://127.0.0.1:{port}", [sys.executable, "-m"]
    options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = Program(*command, "distributed.cli.dask_scheduler", "--port", port, *options)
    options += ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path / "dask"]
    workers = [
        Program(*command, "distributed.cli.dask_worker", address, *options, environment={"ON_CLUSTER": "1"})
        for _ in range(2)
    ]
    with ExitStack() as stack:
        for program in (scheduler, *workers):
            program.launch()
            stack.callback(program.kill)
        scheduler.until(lambda: listening(port))
        client = stack.enter_context(distributed.Client(address, timeout=DEADLINE, set_as_default=False))
        client.wait_for_workers(2, DEADLINE)
        yield SimpleNamespace(address=address, client=client, scheduler=scheduler, workers=workers)


def test_results_are_the_local_ones_whatever_happens_to_the_cluster(dask, tmp_path, caplog):
    blueprint, pids = write_twin(tmp_path), {each.process.pid for each in dask.workers}

    def ran():
        return {int(path.stem) for path in tmp_path.glob("*.ran")}

    def instances_sent():
        keys = dask.client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
        return {key for key in keys if key.startswith("twin-durations")}

    def kill_mid_epoch(victim):
        for path in tmp_path.glob("*.ran"):
            path.unlink()
        (tmp_path / "hold").touch()
        epoch = background.submit(next, remote)
        eventually(lambda: victim in ran())
        os.kill(victim, signal.SIGKILL)
        (tmp_path / "hold").unlink()
        return epoch.result(DEADLINE)

    with (
        closing(blueprint),
        Workers(1) as here,
        Workers(1, dask.address) as there,
        ThreadPoolExecutor(1) as background,
    ):
        local, remote = forecasts(blueprint, here, tmp_path), forecasts(blueprint, there, tmp_path)
        assert next(remote) == next(local) and ran() == pids
        sent = instances_sent()
        assert next(remote) == next(local) and instances_sent() == sent and len(sent) == 1

        assert kill_mid_epoch(pids.pop()) == next(local)
        assert there.cluster_problem is None

        (tmp_path / "broken").touch()
        assert next(remote) == next(local) and "only here" in there.cluster_problem
        (tmp_path / "broken").unlink()
        assert next(remote) == next(local) and there.cluster_problem is None

        assert kill_mid_epoch(pids.pop()) == next(local) and there.cluster_problem == "it has no workers"
        dask.scheduler.kill()
        assert next(remote) == next(local) and there.cluster_problem is not None
    assert f"computing locally, not on the Dask cluster at {dask.address}" in caplog.text


def test_an_unreachable_cluster_is_reported_at_the_start(caplog, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_ANSWER", 0.2)
    with caplog.at_level(logging.WARNING), Workers(1, f"tcp://127.0.0.1:{free_port()}") as workers:
        assert workers.cluster_problem == "it is unreachable"
    assert "computing locally" in caplog.text


def test_the_models_file_travels_to_a_machine_that_lacks_it(tmp_path):
    (tmp_path / "model.py").write_text("simulate = lambda state, submodels, horizon, rng: {}")
    (config := tmp_path / "config.toml").write_text(
        '[twins.a]\nmodel = "model.py:simulate"\nkpis = ["x"]\nsubmodels.b.kind = "gamma"'
    )
    sent = pickle.dumps(load_settings(config).one(None).model)
    (tmp_path / "model.py").write_text("raise ValueError('another version')")
    pickle.loads(sent).try_loading()
