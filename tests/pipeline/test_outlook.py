"""A twin that looks further than the coming epoch."""

import json
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import stats

from benchmarks import outlook
from benchmarks.systems import EPOCH, MARKOV, START, SYSTEMS
from tests.decisions.support import even_exponential
from tests.pipeline.support import KPI, Rig, messages
from twin.core.clock import DAY, iso
from twin.core.errors import InputError
from twin.core.results import to_json
from twin.submodels.arrivals.level import Counts, Level

WAIT = "mean_wait_seconds"
TODAY = {"kpis": [WAIT, KPI], "outlook": {"epochs": "day", "replications": 4}}


def at(clock, zone="UTC", **message):
    time = datetime.fromisoformat(clock).replace(tzinfo=ZoneInfo(zone)).timestamp()
    return {"time": iso(time), "state": {"agents": 6}, **message}


def test_by_default_the_outlook_is_the_coming_epoch_and_nothing_more_is_stored():
    rig = Rig()
    [published] = json.loads(rig.results(messages(1))[0])["kpis"].values()
    [entry], keys = published["outlook"], "mean median confidence_interval prediction_interval"
    assert (entry["ahead"], entry["start"], published["day"]) == (1, iso(START + EPOCH), None)
    assert all(entry[key] == published[key] for key in [*keys.split(), "plain_prediction_interval"])
    rig.restart()
    assert "outlook" not in rig.archive


def test_the_coming_epochs_results_are_the_same_with_an_outlook():
    def coming(rig):
        results = (rig.take(each).result for each in messages(6))
        return [
            (replace(each.kpis[KPI], outlook=each.kpis[KPI].outlook[:1]), each.submodels) for each in results
        ]

    assert coming(Rig(outlook={"epochs": 4})) == coming(Rig())


def test_a_restart_after_each_snapshot_changes_nothing_and_what_is_stored_stops_growing():
    settings = {
        "outlook": {"epochs": 3, "replications": 2},
        "epoch": "4h",
        "daily_targets": {KPI: {"at_most": 2}},
    }
    rig, centre, again, sizes = Rig(**settings), MARKOV.centre(1), [], []
    run = [centre.run(8 * EPOCH) | {"observations": {}} for _ in range(30)]
    for message in run:
        again += rig.results([message])
        rig.restart()
        sizes.append(len(rig.archive["outlook"]))
    assert again == Rig(**settings).results(run) and '"daily_targets"' in again[-2]
    assert sizes[-1] < 1.1 * sizes[-13]


def test_each_lead_is_scored_against_the_epoch_that_it_was_for():
    rig, run = Rig(outlook={"epochs": 3}), messages(30)
    del run[10]
    made = {each["time"]: rig.take(each).result.kpis[KPI].outlook for each in run}
    seen = {datetime.fromisoformat(each["time"]).timestamp() - EPOCH: each["kpis"][KPI] for each in run}
    for ahead in (2, 3):
        leads = [each[ahead - 1] for each in made.values() if each[ahead - 1].start in seen]
        held = [
            each.prediction_interval[0] <= seen[each.start] <= each.prediction_interval[1] for each in leads
        ]
        coverage = made[run[-1]["time"]][ahead - 1].coverage
        assert (coverage.epochs, coverage.ratio) == (len(held), pytest.approx(np.mean(held), abs=1e-4))


@pytest.mark.parametrize("system", SYSTEMS, ids=lambda each: each.name)
def test_the_plain_interval_holds_its_level_at_each_lead(system):
    shares = np.array([outlook.coverage(system, seed, 45, instances=16) for seed in range(4)])[:, :, 0]
    assert (abs(shares.mean(axis=0) - 0.9) < 4 * np.sqrt(0.9 * 0.1 / 180)).all()


def test_the_level_of_arrivals_fades_towards_the_profile_as_its_doubt_grows():
    level, times = Level(wander=0.04, jitter=0.01, memory=4 * EPOCH), EPOCH * np.arange(20.0)
    busy = Counts(times, np.full(20, 1300.0), np.full(20, 1000.0))
    factors, path = level.path(20 * EPOCH, EPOCH, 40, busy)
    for ahead in (0, 3, 39):
        alone = level.at((20 + ahead) * EPOCH, busy)
        assert (factors[ahead], np.linalg.norm(path[ahead])) == pytest.approx(alone)
    assert factors[0] > 1.15 and factors[-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("day", "epochs"), [("2026-03-28", 48), ("2026-03-29", 46), ("2026-10-25", 50)])
def test_the_outlook_ends_with_the_local_day_however_long_that_is(day, epochs):
    zone = "Europe/Amsterdam"
    found = Rig(**TODAY, timezone=zone).take(at(f"{day}T00:00", zone)).result.kpis[KPI].outlook
    assert [each.ahead for each in found] == list(range(1, epochs + 1))
    assert f"{datetime.fromtimestamp(found[-1].start, ZoneInfo(zone)):%F %R}" == f"{day} 23:30"


def test_after_closing_time_and_in_excluded_epochs_there_is_nothing_to_forecast():
    rows = [(START - day * DAY + hour * 3600, hour) for day in range(1, 15) for hour in range(24)]
    calls = [
        {"start": time, "end": time + 3600, "count": 60 * (8 <= hour < 18)} for time, hour in sorted(rows)
    ]
    submodels = MARKOV.tables()["submodels"] | {"calls": {"kind": "poisson", "profile": "daily"}}
    rig = Rig(**TODAY, submodels=submodels, exclude=[{"cron": "0 16 * * *", "lasting": "30m"}])
    found = rig.take(at("2026-01-01T15:00", observations={"calls": calls})).result.kpis[WAIT].outlook
    forecast = [iso(each.start)[11:16] for each in found if each.median is not None]
    assert forecast[:5] == ["15:00", "15:30", "16:30", "17:00", "17:30"] and forecast[-1] <= "18:00"


def test_the_day_so_far_is_the_mean_over_all_its_calls():
    rig, centre, waits = Rig(**TODAY), MARKOV.centre(1, START + DAY - 3 * EPOCH), []
    for epoch in range(9):
        message = centre.run(EPOCH)
        waits = [] if epoch == 2 else waits + [each["value"] for each in message["observations"]["patience"]]
        day = rig.take(message).result.kpis[WAIT].day
        if epoch >= 2:
            assert day.so_far == (pytest.approx(np.mean(waits)) if waits else None)
    assert day.since == START + DAY and day.prediction_interval[0] < day.median < day.prediction_interval[1]


def test_given_weights_count_and_so_does_a_late_snapshot_but_not_an_excluded_one():
    def epoch(clock, wait, calls, **more):
        return at(f"2026-01-01T{clock}", kpis={WAIT: wait}, kpi_weights={WAIT: calls}, **more)

    run = (
        epoch("22:30", 10, 30),
        epoch("22:00", 50, 10),
        epoch("23:00", 900, 99, excluded=True),
        epoch("23:30", 0, 60),
    )
    assert Rig(**TODAY).take(*run).result.kpis[WAIT].day.so_far == pytest.approx(8)
    with pytest.raises(InputError, match=rf"kpi_weights.{WAIT}: -1 is negative"):
        Rig(**TODAY).take(epoch("22:30", 10, -1))


def test_the_chance_of_a_daily_target_is_that_of_rerunning_the_evening():
    """So far 300 calls have waited 80 s on average. The truth comes from the plain-Python centre."""
    so_far, ends = at("2026-01-01T22:00", kpis={WAIT: 80}, kpi_weights={WAIT: 300}), []
    for seed in range(1500):
        centre = MARKOV.centre(seed)
        waits = [each["value"] for each in centre.run(4 * EPOCH)["observations"]["patience"]]
        ends.append((80 * 300 + sum(waits)) / (300 + len(waits)))
    ample = {"outlook": {"epochs": "day", "replications": 200}, "daily_targets": {WAIT: {"at_most": 78}}}
    exact = {
        name: even_exponential(mean, 20_000)["data"].tolist()
        for name, mean in (("handling", 270), ("patience", 600))
    }
    exact["calls"] = [{"start": START - 45 * 20_000, "end": START, "count": 20_000}]
    result = Rig(0, **TODAY | ample).take(so_far | {"observations": exact}).result
    met = np.array(ends) <= 78
    assert abs(result.daily_targets[WAIT].observed.probability - met.mean()) < 4 * 2**0.5 * stats.sem(met)
    lower, upper = result.kpis[WAIT].day.prediction_interval
    assert (
        abs(np.mean((lower <= np.array(ends)) & (np.array(ends) <= upper)) - 0.9)
        < 4 * (2 * 0.09 / 1500) ** 0.5
    )


def test_the_day_is_null_until_the_outlook_reaches_its_end():
    rig = Rig(outlook={"epochs": 4})
    days = [rig.take(at(f"2026-01-01T{clock}")).result.kpis[KPI].day for clock in ("21:30", "22:00")]
    assert days[0] is None and days[1].median > 0


def test_a_gap_in_the_roster_shows_as_a_likely_crossing_and_as_staff_short():
    roster = [{"time": START + hour * 3600, "agents": agents} for hour, agents in ((21, 4), (22, 12))]
    settings = {"limits": {WAIT: {"upper": 60}}, "targets": {WAIT: {"at_most": 60}}}
    message = at("2026-01-01T20:00") | {"state": {"agents": 12, "roster": roster}}
    result = Rig(**TODAY | settings | {"outlook": {"epochs": "day"}}).take(message).result
    assert [iso(each.start)[11:16] for each in result.kpis[WAIT].outlook if each.beyond_limit > 0.5] == [
        "21:00",
        "21:30",
    ]
    short = [each for each in result.staff.gaps if each.short > 0]
    assert (short[0].start, short[-1].end) == (START + 21 * 3600, START + 22 * 3600)
    assert json.loads(to_json(result))["staff"]["plan"][2]["planned"] == {"general": 4}


@pytest.mark.parametrize(
    ("change", "record_kept", "day_kept"),
    [
        ({"outlook": {"epochs": 30}}, True, True),
        ({"level": 0.8}, False, True),
        ({"kpi_ranges": {KPI: {"upper": 500}}}, False, True),
        ({"timezone": "Europe/London"}, False, False),
    ],
    ids=str,
)
def test_new_settings_keep_what_is_still_valid(change, record_kept, day_kept):
    rig, run = (
        Rig(**TODAY),
        [at(f"2026-01-01T{hour}:{minute}0", kpis={KPI: 1}) for hour in (20, 21) for minute in "03"],
    )
    rig.take(*run[:3])
    rig.restart()
    found = Rig(archive=rig.archive, **TODAY | change).take(run[3]).result.kpis[KPI]
    assert (found.outlook[1].coverage is not None) == record_kept
    assert iso(found.day.since)[11:16] == ("19:30" if day_kept else "21:00")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"outlook": {"epochs": 0}},
            'outlook.epochs: 0 is not allowed; give a whole number from 1 to 300, or "day"',
        ),
        ({"outlook": {"epochs": "week"}}, "outlook.epochs: 'week' is not allowed"),
        ({"daily_targets": {KPI: {"at_most": 2}}}, 'daily_targets: .* set outlook.epochs = "day"'),
        (TODAY | {"daily_targets": {f"{KPI}.p95": {"at_most": 2}}}, "daily_targets: .* is a quantile"),
    ],
)
def test_mistakes_in_the_settings(settings, message):
    with pytest.raises(InputError, match=message):
        MARKOV.blueprint(**settings)
