"""A line's log gives the states, KPIs and observations of the simulated shop that wrote it."""

import json
import tomllib
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pytest
from scipy import stats

from tests.ingest.saving import SAVINGS, clean
from tests.ingest.support import run_twin, written
from tests.models.queue_network import shop
from twin.core.errors import InputError
from twin.ingest.logs.follower import Follower
from twin.ingest.logs.importer import Importer
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import settings_from

START, EPOCH, EPOCHS = datetime(2024, 3, 18, tzinfo=UTC).timestamp(), 600, 140
HEADER = ["time", "station", "event", "part", "to", "server"]
LEVELS = {"mean_work_in_progress": "held", "utilisation_ratio": "busy", "blocked_ratio": "blocked"}
SHOP = {
    "epoch": EPOCH,
    "system": shop.SYSTEM,
    "kpis": [
        *LEVELS,
        "down_ratio",
        "mean_queue_length",
        "throughput_per_hour",
        "mean_cycle_time_seconds",
        "loss_ratio",
    ],
    "submodels": {name: {"kind": "gamma"} for name in shop.DISTRIBUTIONS} | {"orders": {"kind": "poisson"}},
}
LINE = """
epoch = 60
kpis = ["throughput_per_hour", "mean_work_in_progress"]
system.stations.a = { arrivals = "unlimited", service = "a", next = "b" }
system.stations.b = { service = "b", buffer = 1 }
submodels = { a.kind = "gamma", b.kind = "gamma" }
"""


@pytest.fixture
def importer(tmp_path):
    def make(twin):
        tables = {"model": "queue_network"} | (tomllib.loads(twin) if isinstance(twin, str) else twin)
        return Importer(settings_from({"twins": {"line": tables}}, tmp_path / "config.toml").one(None))

    return make


@pytest.fixture
def imported(importer, tmp_path):
    """Gives the snapshots, each of which the twin accepts, and leaves the remarks in its `remarks`."""

    def run(twin, content):
        reader = importer(twin)
        timeline = reader.format.timeline(reader.read_file(written(tmp_path / "log", content), 0))
        lines = [reader.line(timeline, epoch) for epoch in reader.epochs(timeline)]
        for line in lines:
            read_snapshot(line, reader.blueprint)
        run.remarks = "\n".join(timeline.remarks(np.inf))
        return [json.loads(line) for line in lines]

    return run


@cache
def history():
    """The shop, and at the end of each epoch its levels and its totals so far."""
    run, truths = shop.Shop(1), []
    for epoch in range(1, EPOCHS + 1):
        run.env.run(epoch * EPOCH)
        areas = {level: run.area(level) for level in (*LEVELS.values(), "down", "queued")}
        truths.append((Counter(run.levels), Counter(areas | run.counts | {"made": len(run.cycles)})))
    return run, truths


def log(until=np.inf):
    return clean(
        [HEADER, *([round(START + time, 4), *rest] for time, *rest in history()[0].log if time < until)]
    )


def small(*rows, header="time,station,event,part"):
    """Each row begins with its seconds from the start."""
    lines = (f"{START + int(row.split()[0]):.0f},{','.join(row.split()[1:])}" for row in rows)
    return "\n".join([header, *lines])


def observed(snapshots, name):
    return [row for each in snapshots for row in each["observations"].get(name, [])]


def test_states_and_kpis_are_those_that_the_shop_really_had(imported):
    (run, truths), snapshots = history(), imported(SHOP, log())
    assert len(snapshots) == EPOCHS - 1 and not imported.remarks
    for snapshot, (_, before), (levels, totals) in zip(snapshots[1:], truths, truths[1:], strict=False):
        state, kpis = snapshot["state"], snapshot["kpis"]
        for name in shop.SYSTEM["stations"]:
            there = Counter(
                key
                for key, entries in state.items()
                for each in entries
                if each.get("station", each.get("to")) == name
            )
            assert there.total() - there["down"] - there["up"] == levels[name, "held"]
            assert (there["blocked"], there["down"]) == (levels[name, "blocked"], levels[name, "down"])
        gain = {key: totals[key] - before[key] for key in totals}
        for kpi, level in (LEVELS | {"down_ratio": "down"}).items():
            assert kpis[kpi] == pytest.approx(gain[level] / EPOCH / (4 if "ratio" in kpi else 1), abs=1e-5)
        assert kpis["throughput_per_hour"] == gain["made"] * 3600 / EPOCH
        assert kpis["loss_ratio"] == pytest.approx(gain["lost"] / gain["offered"])
        cycles = run.cycles[before["made"] : totals["made"]]
        assert kpis["mean_cycle_time_seconds"] == (
            pytest.approx(np.mean(cycles), abs=1e-3) if cycles else None
        )
    # The end of a transport to a busy station is not logged, so the queue is an estimate.
    queued = (truths[-2][1]["queued"] - truths[0][1]["queued"]) / EPOCH
    assert sum(each["kpis"]["mean_queue_length"] for each in snapshots[1:]) == pytest.approx(queued, rel=0.02)


def test_observations_are_free_of_waiting_blocking_and_repairs(imported):
    (run, truths), snapshots = history(), imported(SHOP, log())
    for name in ("cutting", "welding", "painting", "repair"):
        seen = observed(snapshots, name)
        assert len(seen) > 100 and seen == pytest.approx(run.drawn[name][: len(seen)], abs=2e-3)
    assert sum(each["count"] for each in observed(snapshots, "orders")) == truths[-2][1]["offered"]
    for name in ("carrying", "uptime"):
        seen = observed(snapshots, name)
        assert len(seen) > 100 and stats.kstest(seen, shop.DISTRIBUTIONS[name].cdf).pvalue > 0.001


def test_a_snapshot_uses_nothing_after_its_time(imported):
    assert imported(SHOP, log(20 * EPOCH + 100)) == imported(SHOP, log(40 * EPOCH))[:20]


def test_following_gives_the_snapshots_of_a_whole_import(importer, imported, tmp_path):
    text, path, followed = log(12 * EPOCH), tmp_path / "growing.csv", []
    with closing(Follower(importer(SHOP), [path])) as follower:
        for first in range(0, len(text), 3001):
            with path.open("a") as file:
                file.write(text[first : first + 3001])
            follower.read(START + 1e6)
            followed += map(json.loads, follower.due(START + 1e6))
    assert len(followed) == 11 and followed == imported(SHOP, text)


@pytest.mark.parametrize("saving", SAVINGS)
def test_however_it_was_saved(imported, saving):
    rows = [
        [datetime.fromtimestamp(START + round(time), UTC).replace(tzinfo=None), *rest]
        for time, *rest in history()[0].log[:250]
    ]
    expected = imported(SHOP, clean([HEADER, *rows]))
    assert expected and imported(SHOP, SAVINGS[saving]([HEADER, *rows])) == expected


# Part 1 takes no time at b, and part 3 is blocked from 40 s to 50 s.
EVENTS = [
    "0 a start 1",
    "10 a end 1",
    "10 b start 1",
    "10 b end 1",
    "10 a start 2",
    "20 a end 2",
    "20 b start 2",
]
EVENTS += ["20 a start 3", "30 a end 3", "30 a start 4", "40 a end 4", "70 b end 2"]


def test_rows_in_any_order_nameless_parts_and_one_row_an_operation_agree(imported):
    (snapshot,) = imported(LINE, small(*EVENTS))
    assert snapshot["state"] == {
        "blocked": [{"station": "a", "to": "b", "age": 30}],
        "waiting": [{"station": "b", "age": 40}],
        "in_process": [{"station": "b", "elapsed": 40, "age": 50}],
    }
    assert snapshot["kpis"] == {"throughput_per_hour": 60, "mean_work_in_progress": pytest.approx(130 / 60)}
    assert snapshot["observations"] == {"a": [10, 10, 10, 10], "b": [0]}
    assert imported(LINE, small(*EVENTS[::-1], EVENTS[3])) == [snapshot]
    nameless = small(*(row.rpartition(" ")[0] for row in EVENTS), header="time,station,event")
    assert imported(LINE, nameless) == [snapshot]
    spans = {
        "a,1": (0, 10),
        "b,1": (10, 10),
        "a,2": (10, 20),
        "b,2": (20, 70),
        "a,3": (20, 30),
        "a,4": (30, 40),
    }
    rows = [f"{key},{START + start:.0f},{START + end:.0f}" for key, (start, end) in spans.items()]
    assert imported(LINE, "\n".join(["station,part,started,finished", *rows])) == [snapshot]


def test_a_lost_finish_is_reported_and_leaves_no_part_behind(imported):
    # The minute before shows that the station works on one part at a time.
    before = [
        f"{10 * n + lag - 60} a {event} p{n}" for n in range(6) for lag, event in ((0, "start"), (9, "end"))
    ]
    before += [f"{10 * n - 51} b {event} p{n}" for n in range(6) for event in ("start", "end")]
    _, snapshot = imported(
        LINE, small(*before, "0 a start 1", "20 a start 2", "30 a end 2", "40 b end 9", "61 b start 2")
    )
    assert snapshot["state"] == {"waiting": [{"station": "b", "age": 40}]}
    assert snapshot["observations"] == {"a": [10]}
    assert "never finished at a (1)" in imported.remarks and "no start at b (1)" in imported.remarks


def test_a_part_is_the_same_whatever_kind_of_space_its_name_has(imported):
    text = small("0 a start P_1", "30 a end P_1", "61 b start P_1").replace("_", " ")
    assert imported(LINE, text.replace(" ", "\xa0", 1)) == imported(LINE, text)


def test_a_part_that_is_never_seen_again_is_dropped(imported):
    snapshots = imported(
        LINE + "import.longest_stay = 90", small("0 a start 1", "15 a end 1", "130 a start 2")
    )
    assert [each["kpis"]["mean_work_in_progress"] for each in snapshots] == [1, 0.75]
    assert "import.longest_stay" in imported.remarks


FORK = """
epoch = 60
kpis = ["mean_work_in_progress", "mean_cycle_time_seconds"]
system.loop = { start = "a", parts = 2 }
system.stations.a = { service = 1, next = ["b", "c"], routing = "way" }
system.stations.b = { service = 1, next = "a" }
system.stations.c = { service = 1, next = "a" }
submodels.way = { kind = "classifier", choices = ["b", "c"], features = ["c.parts"] }
"""


@pytest.mark.parametrize("again", ["1", "3"])
def test_a_loop_keeps_its_pallets_under_any_name_and_a_start_shows_the_way_taken(imported, again):
    first = [
        "0 a start 1",
        "5 a end 1",
        "6 c start 1",
        "7 a start 2",
        "9 a end 2",
        "10 b start 2",
        "20 c end 1",
    ]
    second = [
        f"70 a start {again}",
        f"75 a end {again}",
        f"80 c start {again}",
        f"95 c end {again}",
        "121 b end 2",
    ]
    snapshots = imported(FORK, small(*first, *second))
    assert [each["kpis"]["mean_work_in_progress"] for each in snapshots] == [2, 2]
    # When the first cycle began is not known.
    assert [each["kpis"]["mean_cycle_time_seconds"] for each in snapshots] == [None, 75]
    assert [(each["choice"], each["c.parts"]) for each in observed(snapshots, "way")] == [
        ("c", 0),
        ("b", 1),
        ("c", 0),
    ]


def test_a_log_that_cannot_show_what_left_is_refused(imported):
    with pytest.raises(InputError, match=r"no column 'to'.*which way a part goes from weld"):
        imported(SHOP, small("0 cut start 1"))


def test_the_command_names_a_word_that_it_does_not_know(capsys, tmp_path):
    config = written(tmp_path / "config.toml", f'[twins.line]\nmodel = "queue_network"{LINE}')
    path = written(tmp_path / "log.csv", small(*EVENTS).replace(",a,", ",Saw,"))
    code, out, err = run_twin(capsys, "import", path, "-c", config)
    assert (code, out) == (2, "") and "'Saw'" in err and "twins.line.import.stations" in err
