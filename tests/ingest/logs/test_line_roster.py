"""Under a roster, a line's log gives the KPIs that were worked out by hand, and that the kernel gives."""

import json
from itertools import pairwise

import numpy as np
import pytest

from tests.ingest.logs.test_stations import START, small
from tests.ingest.support import written
from tests.models.queue_network.test_theory import exponential
from twin.ingest.logs.importer import Importer
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import settings_from
from twin.models.base import Experiment

KPIS = ["b.utilisation_ratio", "a.blocked_ratio", "b.down_ratio", "throughput_per_hour"]
STATIONS = {
    "a": {"arrivals": "unlimited", "service": 70, "next": "b"},
    "b": {"service": 100, "buffer": 0, "uptime": 1e6, "repair": 50, "fails": "any_time"},
}
# From each time on, b has so many servers.
PLAN = [(0, 2), (150, 0), (400, 1), (600, 3), (5000, 0)]
# Part 2 keeps its server until 240 s. Part 3 is blocked from 210 to 400 s, and parts 4 and 5 for 30 s each.
WORK = {"a": [(0, 70), (70, 140), (140, 210), (400, 470), (500, 570), (600, 670)]}
WORK["b"] = [(70, 170), (140, 240), (400, 500), (500, 600), (600, 700)]


def first_snapshot(tmp_path, *further):
    spans = pairwise(PLAN)
    rows = [f"b,{START + begin},{START + end},{servers}" for (begin, servers), (end, _) in spans]
    written(tmp_path / "roster.csv", "\n".join(["station,start,end,servers", *rows]))
    twin = {"model": "queue_network", "epoch": 600, "kpis": KPIS, "roster": "roster.csv"}
    twin |= {"system": {"stations": STATIONS}, "submodels": {"unused": {"kind": "gamma"}}}
    importer = Importer(settings_from({"twins": {"line": twin}}, tmp_path / "config.toml").one(None))
    events = [
        f"{time} {station} {event} p{part}"
        for station, spans in WORK.items()
        for part, span in enumerate(spans, 1)
        for time, event in zip(span, ("started", "finished"), strict=True)
    ]
    timeline = importer.format.timeline(
        importer.read_file(written(tmp_path / "log", small(*events, *further)), 0)
    )
    return importer.blueprint, json.loads(importer.line(timeline, importer.epochs(timeline)[0]))


def test_the_log_and_the_kernel_mean_the_same_by_each_kpi(tmp_path):
    blueprint, snapshot = first_snapshot(tmp_path)
    on_duty = 2 * 170 + 70 + 200
    truth = pytest.approx([400 / on_duty, (190 + 30 + 30) / 600, 0, 3 * 6])
    assert list(snapshot["kpis"].values()) == truth
    start = read_snapshot(json.dumps({"time": START, "state": {"up": {"b": [0, 0]}}}), blueprint)
    run = Experiment(start.state, START, 600, KPIS, {"unused": exponential(1)}, np.zeros((1, 1), int), 1, 1)
    assert blueprint.model.prepare(run)(0, 1)[0, 0].tolist() == truth


def test_the_state_has_the_rosters_servers(tmp_path):
    state = first_snapshot(tmp_path)[1]["state"]
    assert state["servers"] == {"b": 3}
    assert [each["servers"]["b"] for each in state["roster"]] == [1, 3, 0]


def test_a_breakdown_off_duty_is_no_machine_time(tmp_path):
    _, snapshot = first_snapshot(tmp_path, "20 b failed", "50 b repaired", "300 b failed", "350 b repaired")
    assert snapshot["kpis"]["b.down_ratio"] == pytest.approx(30 / 610)
