"""`twin init --from` on made-up wards, clinics and lines."""

import random
from operator import attrgetter as field
from types import SimpleNamespace

import numpy as np
import pytest

from tests.ingest.support import run_twin, written
from tests.ingest.survey.made_up import at, network, seconds_of, surveyed, table  # noqa: F401
from tests.needs import evaluation_data
from twin.core.clock import parse_duration

# ruff: noqa: F811
LEAVE = (("exit", 1),)
WARD = ((("Ward", 99, 14_400, 0, LEAVE),), 2400, 10)
CLINIC = (
    (
        ("Reception", 1, 150, 60, (("Doctor", 1),)),
        ("Doctor", 3, 700, 120, (("X-ray", 3), ("exit", 7))),
        ("X-ray", 1, 500, 0, LEAVE),
    ),
    330,
    5,
    (8, 16),
)
part, station, server, age, sex = map(field, ("part", "station", "server", "age", "sex"))


def time(name, form="%Y-%m-%d %H:%M:%S"):
    return lambda visit: at(getattr(visit, name), form)


def assert_counts_those_present(found, visits, since):
    """The mean number present is that of the parts themselves, from their first time to their last."""
    spans = {}
    for each in visits:
        spans[each.part] = spans.get(each.part, (getattr(each, since),))[0], each.finished
    (came, left), epoch = np.array(list(spans.values())).T, parse_duration(found.twin["epoch"])
    assert found.twin["model"] == "queue_network" and len(found.snapshots) > 50
    for snapshot in found.snapshots[1:]:
        end = seconds_of(snapshot)
        present = np.maximum(np.minimum(left, end) - np.maximum(came, end - epoch), 0).sum() / epoch
        assert snapshot["kpis"]["mean_work_in_progress"] == pytest.approx(present, abs=1e-6)
    assert "P-0" not in found.everything


STAYS = {
    "in and out": {
        "subject_id": part,
        "age": age,
        "outtime": time("finished"),
        "intime": time("arrived"),
        "gender": sex,
    },
    "a length in minutes": {
        "Born": lambda visit: f"{2026 - visit.age}-03-04",
        "Arrival date": time("arrived", "%Y-%m-%d"),
        "Arrival time": time("arrived", "%H:%M:%S"),
        "LOS (min)": lambda visit: f"{(visit.finished - visit.arrived) / 60:.8f}",
    },
    "Hungarian": {"Kor": age, "Nem": sex, "Távozás": time("finished"), "Érkezés": time("arrived")},
}


@pytest.mark.parametrize("shape", STAYS)
def test_stays_are_one_station_with_unlimited_servers_that_never_closes(surveyed, shape):
    visits = network(*WARD)
    found = surveyed(table(visits, STAYS[shape]))
    assert_counts_those_present(found, visits, "arrived")
    (only,) = found.twin["system"]["stations"].values()
    assert only["servers"] == "unlimited" and found.twin["import"]["always_open"]
    assert set(np.diff([seconds_of(each) for each in found.snapshots])) == {
        parse_duration(found.twin["epoch"])
    }


@pytest.mark.parametrize("dates", [1, 2])
def test_stays_go_on_overnight_or_for_as_many_days_as_a_second_date_says(surveyed, dates):
    visits = network((("Ward", 99, 40_000 * dates, 0, LEAVE),), 7200, 30)
    visits = [each for each in visits if dates == 2 or each.finished - each.arrived < 80_000]
    columns = {"Date in": time("arrived", "%d/%m/%Y"), "Time in": time("arrived", "%H:%M:%S")}
    columns |= {"Date out": time("finished", "%d/%m/%Y")} if dates == 2 else {}
    found = surveyed(table(visits, columns | {"Time out": time("finished", "%H:%M:%S")}))
    assert_counts_those_present(found, visits, "arrived")


def test_a_length_of_stay_with_no_unit_needs_a_flag(capsys, tmp_path, surveyed):
    visits = network(*WARD)
    columns = {
        "Admitted": time("arrived"),
        "LOS": lambda each: f"{(each.finished - each.arrived) / 3600:.10f}",
    }
    log = written(tmp_path / "stays.csv", table(visits, columns))
    code, _, said = run_twin(capsys, "init", "--from", log, tmp_path / "my twin")
    assert code == 2 and "--set files.duration_unit=" in said
    assert_counts_those_present(surveyed(log, "--set", "files.duration_unit=1h"), visits, "arrived")


def test_patients_who_come_back_and_the_areas_that_they_visit_are_no_routes(surveyed):
    rng, visits = random.Random(1), network(*WARD)
    drawn = {
        "Patient": lambda _: f"P-0{rng.randrange(400)}",
        "Area": lambda _: rng.choice(["Main", "Fast track"]),
    }
    found = surveyed(table(visits, drawn | STAYS["Hungarian"]))
    assert_counts_those_present(found, visits, "arrived")
    assert len(found.twin["system"]["stations"]) == 1


def test_the_beds_of_a_ward_are_found_from_its_waits(surveyed):
    visits = network((("Ward", 8, 14_400, 0, LEAVE),), 2400, 20)
    columns = {"Patient": part, "Arrived": time("arrived"), "Seen": time("started"), "Left": time("finished")}
    found = surveyed(table(visits, columns))
    assert_counts_those_present(found, visits, "arrived")
    assert [each["servers"] for each in found.twin["system"]["stations"].values()] == [8]
    assert "mean_wait_seconds" in found.twin["kpis"]


def events(visits, words):
    rows = [
        SimpleNamespace(**vars(each), time=getattr(each, name), word=word)
        for each in visits
        for name, word in words.items()
    ]
    return sorted(rows, key=field("time"))


OPERATION = {
    "Case": part,
    "Activity": station,
    "Resource": server,
    "Start": time("started"),
    "End": time("finished"),
}
EVENT = {"Tunnus": part, "Paikka": station, "Aika": time("time"), "Tila": field("word"), "Ikä": age}


def shuffled(columns):
    return dict(random.Random(0).sample(list(columns.items()), len(columns)))


PLANT = {
    "Span": lambda each: "{:03}:{:02}".format(*divmod((each.finished - each.started) // 60, 60)),
    "Qty": lambda each: 1 + each.age**4 // 200_000,
}
CLINICS = {
    "quantities and a total": lambda visits: table(visits, OPERATION | PLANT) + "Total,,,,,,5120\n",
    "no header": lambda visits: table(visits, shuffled(OPERATION), header=False),
    "events in Finnish": lambda visits: table(
        events(visits, {"started": "alkoi", "finished": "valmis"}), EVENT
    ),
    "repeated rows": lambda visits: table(visits + visits[::7], OPERATION),
    "destinations": lambda visits: table(
        visits, OPERATION | {"Sent": lambda each: each.way.replace("exit", "Home")}
    ),
}


@pytest.mark.parametrize("shape", CLINICS)
def test_a_clinics_stations_routes_servers_and_walks_are_found(surveyed, shape):
    visits = network(*CLINIC)
    found = surveyed(CLINICS[shape](visits))
    assert_counts_those_present(found, visits, "started")
    stations = found.twin["system"]["stations"]
    assert {
        name: (each["servers"], each["next"], each.get("transport")) for name, each in stations.items()
    } == {
        "reception": (1, "doctor", "60s"),
        "doctor": (3, ["exit", "x_ray"], {"x_ray": "120s"}),
        "x_ray": (1, "exit", None),
    }
    assert [name for name, each in stations.items() if "arrivals" in each] == ["reception"]
    assert ("routes_from_later_rows" in found.twin["import"]) == (shape != "destinations")
    assert found.twin["import"]["always_open"] is False and "open Mon to Fri 08:00-1" in found.found


def test_tickets_that_are_called_to_desks_make_no_call_centre(surveyed):
    times = {"Queued": time("arrived"), "Called": time("started"), "Done": time("finished")}
    found = surveyed(table(network(*CLINIC)[:200], {"Ticket": part, "Desk": station, **times}))
    assert list(found.twin["system"]["stations"]) == ["reception", "doctor", "x_ray"]


def test_people_are_never_made_into_stations(surveyed):
    columns = OPERATION | {"Resource": lambda each: f"Z{each.station[0]}q"}
    del columns["Activity"]
    assert "zrq" not in surveyed(table(network(*CLINIC)[:200], columns)).everything.lower()


def test_pallets_that_keep_their_names_make_a_closed_loop(surveyed):
    rng, free, ready, rows = random.Random(1), dict.fromkeys("ABC", 0), [0] * 4, []
    for lap in range(200):
        for name in free:
            started = max(free[name], ready[lap % 4])
            free[name] = ready[lap % 4] = started + rng.randint(20, 40)
            rows.append(f"Pallet {lap % 4},{name},{at(started)},{at(free[name])}")
    system = surveyed("\n".join(rows)).twin["system"]
    assert system["loop"] == {"start": "a", "parts": 4}
    assert [each["next"] for each in system["stations"].values()] == ["b", "c", "a"]


def test_ways_that_are_taken_in_turn_are_not_left_to_chance(surveyed):
    rows = [
        f"P{n},{name},{at(60 * n + begun)},{at(60 * n + begun + 30 + n % 9)}"
        for n in range(60)
        for name, begun in (("saw", 0), (("left", "right")[n % 2], 45))
    ]
    stations = surveyed("\n".join(["Part,Station,Start,End", *rows])).twin["system"]["stations"]
    assert (sorted(stations["saw"]["next"]), stations["saw"]["routing"]) == (["left", "right"], "round_robin")


def test_a_log_of_finishes_alone_counts_the_parts_between_their_first_and_last(surveyed):
    visits = network(*CLINIC)
    found = surveyed(table(visits, {"Case": part, "Activity": station, "Timestamp": time("finished")}))
    assert_counts_those_present(found, visits, "finished")
    assert list(found.twin["system"]["stations"]) == ["reception", "doctor", "x_ray"]


@pytest.mark.parametrize("log", ["steady.csv", "slowdown.csv", "speed-change.csv"])
def test_the_real_line_of_lugaresi_et_al(surveyed, log):
    found = surveyed(evaluation_data("lego-line") / log)
    system = found.twin["system"]
    assert system["loop"] == {"start": "machine_1", "parts": 12}
    # The authors give about 9 s for the way back, on which a pallet gets a new name.
    assert abs(parse_duration(system["stations"]["machine_5"]["transport"]) - 9) <= 2
    assert {name[-1]: (each["servers"], each["next"]) for name, each in system["stations"].items()} == {
        "1": (1, "machine_2"),
        "2": (1, ["machine_3", "machine_4"]),
        "3": (1, "machine_5"),
        "4": (1, "machine_5"),
        "5": (1, "machine_1"),
    }
