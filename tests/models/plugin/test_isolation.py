"""A user's model in worker processes: whatever it does costs one epoch of its own twin."""

import json
import subprocess
import sys
import textwrap
from contextlib import closing

import numpy as np
import pytest

import twin
from tests.app.daemon.support import START, TOPIC, running, snapshots, worked_off, write_config
from tests.servers import eventually
from twin.backtests.run import Backtest
from twin.experiments.workers import Workers
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import load_settings
from twin.plugins.reference import Reference

MODEL = """
import ctypes, os, random, sys, time
import numpy as np
from neighbour import FACTOR

def simulate(state, submodels, horizon, rng):
    print("noise on stdout")
    exec(state.get("do", ""))
    total = submodels["work"].draw() + rng.random() + rng.spawn(1)[0].random()
    return {"total": FACTOR * (total + random.random() + np.random.rand())}
"""
TWIN = """
[twins.own]
model = "model.py:simulate"
kpis = ["total"]
time_limit = {limit}
design = {{ instances = 4, stacks = 1, replications = 2 }}
submodels.work = {{ kind = "gamma", data = "work.csv" }}
"""
WORK = [8, 9, 9, 10, 10, 10, 10, 11, 11, 12]


def lay_out(folder, limit=300):
    (folder / "model.py").write_text(MODEL)
    (folder / "neighbour.py").write_text("FACTOR = 2")
    (folder / "work.csv").write_text("\n".join(map(str, ["value", *WORK])))
    return TWIN.format(limit=limit)


def message(epoch, do=""):
    return json.dumps({"time": START + 1800 * epoch, "state": {"do": do}})


def test_each_fault_costs_one_epoch_and_says_what_happened(tmp_path):
    faults = {
        "1 / 0": "raised ZeroDivisionError: division by zero (model.py, line 8)",
        "sys.exit(3)": "raised SystemExit: 3",
        "input()": "raised EOFError",
        "submodels['wrok']": "did you mean 'work'?",
        "ctypes.string_at(0)": "crashed its worker process (Segmentation fault)",
        "while True: pass": "did not finish within its time limit of 3 s",
    }
    (config := tmp_path / "config.toml").write_text(lay_out(tmp_path, limit=3))
    blueprint = load_settings(config).one(None)
    with Workers(1) as workers, closing(blueprint):
        run = Backtest.start(blueprint, workers)
        for epoch, (fault, said) in enumerate(faults.items()):
            assert run.take(read_snapshot(message(2 * epoch, fault), blueprint)) is None
            assert said in run.twin.standing().failure
            assert 15 < run.take(read_snapshot(message(2 * epoch + 1), blueprint)).kpis["total"].mean < 35


def test_workers_give_what_one_process_does(tmp_path, monkeypatch):
    lay_out(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    options = {"submodels": {"work": {"kind": "gamma", "data": WORK}}, "kpis": ["total"], "instances": 5}
    here = twin.experiment(Reference("model.py", "simulate", tmp_path).load(), **options)["total"].outputs
    assert len(np.unique(here)) == here.size
    assert np.array_equal(twin.experiment("model:simulate", **options)["total"].outputs, here)


def test_a_hanging_model_holds_up_no_other_twin_of_the_daemon(tmp_path):
    config = write_config(tmp_path, process="compute.workers = 1")
    config.write_text(config.read_text() + lay_out(tmp_path))
    with running(config) as (daemon, client):
        client.publish(
            "twin/own/snapshot", message(0, "open('pid', 'w').write(str(os.getpid())); time.sleep(999)")
        )
        pid = int(eventually(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text()))
        for each in snapshots(2):
            client.publish(TOPIC, json.dumps(each))
        assert worked_off(daemon, 2)("twin_kpi_forecast", twin="support") is not None
        assert is_alive(pid)
    eventually(lambda: not is_alive(pid))


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return bool(state.strip()) and not state.strip().startswith("Z")


def test_a_busy_worker_ends_with_a_parent_that_is_killed(tmp_path):
    busy = "import os; open('pid', 'w').write(str(os.getpid()))\nwhile True: pass"
    program = f"""
        from twin.plugins.process import WorkerProcess
        WorkerProcess({str(tmp_path)!r}).call(exec, {busy!r}, seconds=999)
    """
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(program)]) as parent:
        try:
            pid = int(eventually(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text()))
        finally:
            parent.kill()
    eventually(lambda: not is_alive(pid))


@pytest.mark.parametrize(
    ("text", "code", "said"),
    [
        ("modle.py:run", "", "did you mean 'model.py'"),
        ("no_such_package.module:run", "", "there is no package 'no_such_package'"),
        ("model.py:", "", "names no code"),
        ("model.py:rnu", "def run(): ...", "is not defined; did you mean 'run'"),
        ("model.py:run", "def run(:", "cannot be imported: SyntaxError"),
        ("model.py:run", "\nimport no_such_package", r"\(model.py, line 2\); install it"),
    ],
)
def test_code_that_cannot_be_loaded_says_why(tmp_path, monkeypatch, text, code, said):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "model.py").write_text(code)
    with pytest.raises(twin.TwinError, match=said):
        Reference.parse(text, tmp_path).load()


def test_a_model_can_import_its_own_connectors(tmp_path):
    (config := tmp_path / "config.toml").write_text(lay_out(tmp_path))
    (tmp_path / "connectors.py").write_text("FACTOR = 2000")
    # The library, imported after it, must still find its own.
    (tmp_path / "model.py").write_text(MODEL.replace("neighbour", "connectors") + "import twin.report.status")
    blueprint = load_settings(config).one(None)
    with Workers(1) as workers, closing(blueprint):
        run = Backtest.start(blueprint, workers)
        result = run.take(read_snapshot(message(0), blueprint))
        assert run.twin.standing().failure is None and 15_000 < result.kpis["total"].mean < 35_000


@pytest.mark.parametrize("own", ["connectors.py", "connectors/__init__.py"])
def test_a_script_beside_its_own_connectors_can_use_the_library(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("text = 'mine'")
    script = "import twin.settings.file, connectors; print(connectors.text)"
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout == "mine\n", run.stderr
