"""Line logs as plants and wards really write them. All of them are made up."""

import tomllib

import numpy as np
import pytest
from scipy import stats

from tests.ingest.logs.test_stations import START, imported, importer, observed  # noqa: F401
from tests.ingest.survey.made_up import network

# ruff: noqa: F811
SHOP = """
kpis = ["throughput_per_hour", "mean_cycle_time_seconds", "mean_work_in_progress", "cut.utilisation_ratio"]
system.stations.cut = { arrivals = "orders", service = "cutting", next = "weld" }
system.stations.weld = { service = "welding" }
submodels = { orders.kind = "poisson", cutting.kind = "gamma", welding.kind = "gamma" }
"""
WARD = """
epoch = "1h"
kpis = ["mean_work_in_progress", "throughput_per_hour", "mean_cycle_time_seconds", "mean_wait_seconds"]
system.stations.ward = { arrivals = "patients", service = "stay" }
submodels = { patients.kind = "poisson", stay.kind = "gamma" }
"""


def table(header, rows):
    """Numbers are seconds from the start, and None is an empty cell."""

    def cell(value):
        return value if isinstance(value, str) else "" if value is None else f"{START + value:.0f}"

    return "\n".join([header, *(",".join(map(cell, row)) for row in rows)])


def orders(changed=None):
    """An order every eight minutes is cut for 120 s and, 30 s later, welded for 180 s."""
    spans = {
        (f"order {n}", station): (480 * n + start, 480 * n + finish)
        for n in range(9)
        for station, start, finish in (("cut", 60, 180), ("weld", 210, 390))
    }
    return [(*key, *span) for key, span in (spans | (changed or {})).items()]


def operations(rows):
    return table("part,station,started,finished", rows)


def events(rows):
    spelled = [
        (time, station, event, part)
        for part, station, *times in rows
        for event, time in zip(("arrived", "start", "complete")[-len(times) :], times, strict=True)
        if time is not None
    ]
    return table("time,station,event,part", spelled)


def arrivals(snapshots, name="orders"):
    return sum(each["count"] for each in observed(snapshots, name))


@pytest.mark.parametrize("form", [operations, events])
def test_an_operation_that_overlaps_the_next_counts_in_full(imported, form):
    clean = imported(SHOP, form(orders()))
    snapshots = imported(SHOP, form(orders({("order 5", "weld"): (2550, 2790)})))
    assert observed(snapshots, "cutting") == [120] * 8
    assert observed(snapshots, "welding") == [180] * 5 + [240, 180]
    assert snapshots[1]["kpis"] == clean[1]["kpis"]
    assert "overlapped" in imported.remarks and "cut (1)" in imported.remarks
    assert "never finished" not in imported.remarks


@pytest.mark.parametrize("form", [operations, events])
@pytest.mark.parametrize("lost", [["cut"], ["weld"], ["cut", "weld"]], ids=str)
def test_a_finish_with_no_start_counts_and_leaves_nothing_behind(imported, form, lost):
    changed = {("order 5", each): (None, {"cut": 2580, "weld": 2790}[each]) for each in lost}
    clean, snapshots = imported(SHOP, form(orders())), imported(SHOP, form(orders(changed)))
    assert arrivals(snapshots) == 8 and snapshots[1]["state"] == clean[1]["state"]
    assert snapshots[1]["kpis"]["throughput_per_hour"] == 8
    assert snapshots[1]["kpis"]["mean_cycle_time_seconds"] == 330
    assert observed(snapshots, "cutting") == [120] * (8 - ("cut" in lost))
    assert "no start" in imported.remarks


def test_a_part_that_lost_both_a_finish_and_the_next_start_goes_on(imported):
    changed = {("order 5", "cut"): (2460, None), ("order 5", "weld"): (None, 2790)}
    _, snapshot = imported(SHOP, events(orders(changed)))
    assert snapshot["kpis"]["throughput_per_hour"] == 8 and len(snapshot["state"]["in_process"]) == 1


def test_a_log_of_finishes_alone_gives_its_orders_and_says_what_it_lacks(imported):
    first, _ = imported(SHOP, events([(part, station, None, end) for part, station, _, end in orders()]))
    assert arrivals([first]) == 4 and not observed([first], "cutting")
    assert "has no starts" in imported.remarks


def test_a_finish_that_seemed_lost_counts_when_it_comes(imported):
    rows = [(f"p{n}", "ward", 100 * n, 100 * n + 99) for n in range(10)]
    rows += [("long", "ward", 1000, 1900), ("short", "ward", 1100, 1200), ("last", "ward", 3600, 3700)]
    (snapshot,) = imported(WARD, events(rows))
    assert (
        snapshot["observations"]["stay"] == [99] * 10 + [100, 900] and arrivals([snapshot], "patients") == 12
    )
    assert snapshot["kpis"]["mean_work_in_progress"] == pytest.approx((990 + 1000) / 3600)


def stays(days=2):
    """Arrival, start and departure of about six patients at a time, one of whom stays for 30 hours."""
    rng = np.random.default_rng(1)
    arrived = np.append(0, np.sort(rng.integers(86_400 * days, size=36 * days)))
    started = arrived + rng.integers(1800, size=len(arrived))
    finished = started + rng.lognormal(np.log(10_000), 0.7, len(arrived)).astype(int)
    finished[3] = started[3] + 30 * 3600
    return np.column_stack([arrived, started, finished])


@pytest.mark.parametrize("servers", [1, 6, 50, "unlimited"])
@pytest.mark.parametrize("form", ["nameless rows", "events"])
def test_what_was_observed_does_not_depend_on_the_servers(imported, servers, form):
    times, settings = stays(), tomllib.loads(WARD)
    settings["system"]["stations"]["ward"]["servers"] = servers
    if form == "events":
        settings["import"] = {"longest_stay": "2d"}
        log = events([(f"p{n}", "ward", *row) for n, row in enumerate(times.tolist())])
    else:
        log = table("arrived,started,finished", times.tolist())
    snapshots, (arrived, started, finished) = imported(settings, log), times.T
    assert len(snapshots) >= 47
    for snapshot in snapshots:
        end = np.datetime64(snapshot["time"][:-1]).astype(float) - START
        present = np.maximum(np.minimum(finished, end) - np.maximum(arrived, end - 3600), 0)
        left, begun = ((end - 3600 <= each) & (each < end) for each in (finished, started))
        assert list(snapshot["kpis"].values()) == pytest.approx(
            [
                present.sum() / 3600,
                left.sum(),
                (finished - arrived)[left].mean() if left.any() else None,
                (started - arrived)[begun].mean() if begun.any() else None,
            ]
        )
        waited = [each["waited"] for each in snapshot["state"].get("waiting", [])]
        assert waited == (end - arrived)[(arrived < end) & (started >= end)].tolist()
    assert sorted(observed(snapshots, "stay")) == sorted((finished - started)[finished < end])
    assert ("in process at once" in imported.remarks) == (servers in (1, 6))


def test_a_row_may_give_an_arrival_and_a_length(imported):
    _, started, finished = stays().T.tolist()
    expected = imported(WARD, table("started,finished", zip(started, finished, strict=True)))
    assert imported(WARD, table("arrived,finished", zip(started, finished, strict=True))) == expected
    rows = [(start, str(finish - start)) for start, finish in zip(started, finished, strict=True)]
    assert imported(WARD, table("started,duration", rows)) == expected


def with_a_way_out(**importing):
    settings = tomllib.loads(SHOP)
    settings["system"]["stations"]["cut"] |= {"next": ["weld", "exit"], "routing": "way"}
    settings["submodels"]["way"] = {"kind": "classifier", "choices": ["weld", "exit"]}
    return settings | {"import": {"routes_from_later_rows": True, **importing}}


def test_later_rows_reach_no_state_or_observation_and_the_queue_is_right_on_average(imported):
    stations = (("cut", 1, 60, 0, (("weld", 1), ("exit", 1))), ("weld", 1, 200, 0, (("exit", 1),)))
    visits = network(stations, 120, 1)
    rows = [(each.part, each.station, each.started, each.finished) for each in visits]
    settings = with_a_way_out(longest_stay="2h")
    snapshots = imported(settings, events(rows))
    for count in (9, 20, 31):
        end = 1800 * count
        known = [(*row[:3], row[3] if row[3] < end else None) for row in rows if row[2] < end]
        last = imported(settings, events([*known, ("next", "cut", end + 1, None)]))[-1]
        assert [last[key] == snapshots[count - 1][key] for key in ("state", "observations")] == [True, True]
    ends = range(1800, 86_400, 1800)
    queues = [sum(v.station == "weld" and v.arrived < end <= v.started for v in visits) for end in ends]
    errors = np.subtract([len(each["state"].get("waiting", [])) for each in snapshots[: len(ends)]], queues)
    assert abs(errors.mean()) < 3 * stats.sem(errors) < np.mean(queues)


@pytest.mark.parametrize("form", [operations, events])
def test_later_rows_show_who_left_where_the_settings_allow_it(imported, form):
    settings = with_a_way_out(longest_stay="200s")
    rows = [row for row in orders() if row[:2] not in (("order 1", "weld"), ("order 5", "weld"))]
    snapshots = imported(settings, form(rows))
    # The eighth order was cut less than the longest stay ago.
    ways = [each["choice"] for each in observed(snapshots, "way")]
    assert ways == ["weld", "exit", "weld", "weld", "weld", "exit", "weld"]
    assert snapshots[1]["kpis"]["mean_cycle_time_seconds"] == (3 * 330 + 120) / 4


@pytest.mark.parametrize("never", ["", "0:00:00", "1900-01-01 00:00:00"])
def test_a_placeholder_is_no_time_but_a_real_midnight_is(imported, never):
    rows = ["21:00:00,0:00:00,1:00:00", "22:00:00,22:00:00,23:00:00"]
    rows = [f"2024-03-18,{row}" for row in rows] + [f"2024-03-19,9:00:00,{never},9:20:00"]
    log = "\n".join(["date,arrived,started,finished", *rows, "2024-03-19,11:00:00,11:00:00,11:10:00"])
    snapshots = imported(WARD, log)
    assert observed(snapshots, "stay") == [3600, 3600] and arrivals(snapshots, "patients") == 3
    assert not snapshots[-1]["state"] and "no start at ward (1)" in imported.remarks


def test_a_row_may_give_a_finish_and_count_back_from_it(imported):
    times = stays().tolist()
    rows = [(finish, str(start - arrival), str(finish - start)) for arrival, start, finish in times]
    expected = imported(WARD, table("arrived,started,finished", times))
    assert imported(WARD, table("finished,wait,service", rows)) == expected


@pytest.mark.parametrize(
    "changed",
    [{"servers": 1}, {"servers": 9}, {"servers": "unlimited"}, {"servers": 3, "buffer": 0}],
    ids=str,
)
def test_no_observation_of_a_line_depends_on_its_servers_or_buffers(imported, changed):
    stations = (("cut", 2, 150, 40, (("weld", 1),)), ("weld", 3, 300, 0, (("exit", 1),)))
    log = operations((v.part, v.station, v.started, v.finished) for v in network(stations, 120, 1, (0, 6)))
    settings = tomllib.loads(SHOP)
    settings["kpis"].pop()
    settings["submodels"]["walk"] = {"kind": "gamma"}
    settings["system"]["stations"]["cut"] |= {"servers": 2, "transport": "walk"}
    settings["system"]["stations"]["weld"]["servers"] = 3
    right = imported(settings, log)
    settings["system"]["stations"]["weld"] |= changed
    wrong = imported(settings, log)
    for ours, theirs in zip(wrong, right, strict=True):
        assert ours["kpis"] == pytest.approx(theirs["kpis"])
        assert ours["observations"] == theirs["observations"]
    assert np.median(observed(wrong, "walk")) == 40


def test_pallets_beyond_those_in_the_settings_all_count(imported):
    settings = {
        "epoch": 600,
        "submodels": {"work": {"kind": "gamma"}},
        "kpis": ["throughput_per_hour", "mean_work_in_progress"],
        "system": {
            "loop": {"start": "a", "parts": 2},
            "stations": {"a": {"service": "work", "next": "b"}, "b": {"service": 1, "next": "a"}},
        },
    }
    rows = [
        (f"p{n % 3}", name, 20 * n + at, 20 * n + at + 15)
        for n in range(70)
        for name, at in (("a", 0), ("b", 20))
    ]
    assert imported(settings, operations(rows))[1]["kpis"] == {
        "throughput_per_hour": 180,
        "mean_work_in_progress": 3,
    }
    assert "more pallets than loop.parts" in imported.remarks
