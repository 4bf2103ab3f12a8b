"""Snapshots from one value a topic. An epoch is 30 minutes, and times are minutes after nine."""

import pytest

from tests.ingest.live.support import Rig
from tests.ingest.support import blueprint, unix
from twin.core.clock import iso
from twin.core.errors import InputError

NINE = unix("2024-03-12T09:00Z")
AGENTS = 'state.agents = { topic = "agents", stale_after = "never" }\n'
WAITING = 'state.waiting = "waiting"'
RATIO = "regular.abandon_ratio"


class Values(Rig):
    def __init__(self, fields, more=""):
        super().__init__(blueprint(f"{more}\n[twins.support.values.fields]\n{AGENTS}{fields}"), NINE)
        self.publish(0, agents=6)

    def publish(self, minute, retain=False, **values):
        self.at(NINE + 60 * minute)
        for topic, value in values.items():
            self.send(value, topic=topic, retain=retain)
        return self

    def until(self, minute):
        """The snapshots so far, by their minute."""
        self.at(NINE + 60 * minute + 6)
        return {(unix(each["time"]) - NINE) / 60: each for each in self.snapshots}

    def arrivals(self, minute):
        rows = [row for each in self.until(minute).values() for row in each["observations"].get("calls", ())]
        return [(*((unix(row[key]) - NINE) / 60 for key in ("start", "end")), row["count"]) for row in rows]


def stamped(value, minute):
    return {"value": value, "timestamp": iso(NINE + 60 * minute)}


def test_the_latest_values_make_the_snapshot():
    live = Values(f'{WAITING}\nkpis.mean_wait_seconds = "wait"\nobservations.handling = "talk"')
    live.publish(5, waiting=9, talk=200).publish(29, waiting=3, talk="0:03:00")
    live.publish(30.02, wait=41.5).publish(31, waiting=7, talk=1)
    assert live.until(31) == {
        30: {
            "twin": "support",
            "time": "2024-03-12T09:30:00Z",
            "state": {"agents": 6, "waiting": 3},
            "kpis": {"mean_wait_seconds": 41.5},
            "observations": {"handling": [200, 180]},
        }
    }
    assert live.refusals == [] and all(live.source.counts.current.values())


@pytest.mark.parametrize(
    ("setting", "payload"),
    [
        *[("", each) for each in (b"3", b" 3.0\r\n", b'"3"', b"3\0", "3".encode("utf-16"), b"3,0")],
        *[("", each) for each in ({"value": 3}, {"Value": "3", "Quality": "Good"}, stamped(3, 10))],
        ("", {"v": 3, "q": True, "t": round((NINE + 600) * 1e6)}),
        ("", {"value": 3, "t": 21.5}),
        (', path = "tags[id=Waiting]"', {"tags": [{"id": "Other", "v": 9}, {"id": "Waiting", "v": 3}]}),
        (', path = "queue.callers"', {"queue": {"callers": 3}}),
        (", words = { few = 3, many = 9 }", b"FEW"),
        (", unit = 0.1", b"30"),
    ],
)
def test_the_shapes_of_a_value(setting, payload):
    live = Values(f'state.waiting = {{ topic = "waiting"{setting} }}').publish(10, waiting=payload)
    assert live.until(30)[30]["state"]["waiting"] == 3


@pytest.mark.parametrize(
    ("payload", "retain", "why"),
    [
        ({"value": 0, "quality": "Bad"}, False, "has the bad quality 'Bad'"),
        (b"unavailable", False, "has no value"),
        (b"", True, "has no value"),
        (b"many", False, "state.waiting: 'many'"),
        (-4, False, "state.waiting: -4"),
    ],
)
def test_a_bad_value_also_ends_the_good_one_before_it(payload, retain, why):
    live = Values(WAITING).publish(40, waiting=3).publish(50, retain, waiting=payload)
    assert live.until(60) == {} and why in live.refusals[-1]
    assert list(live.publish(70, waiting=2).until(90)) == [90]


def test_a_stale_value_stops_the_snapshots_and_is_reported_once():
    live = Values(f'{WAITING}\nobservations.handling = "talk"').publish(10, waiting=3).publish(40, talk=99)
    assert list(live.until(120)) == [30]
    (reason,) = live.refusals
    assert "no snapshot for 2024-03-12T10:00:00Z: state.waiting: waiting is 50 min old" in reason
    assert not live.source.counts.current["state.waiting"]
    assert live.publish(130, waiting=1).until(150)[150]["observations"] == {"handling": [99]}


@pytest.mark.parametrize(("step", "is_used"), [(0, False), (1, True)])
def test_a_value_that_comes_on_a_timer_is_stale_sooner_than_one_that_comes_on_change(step, is_used):
    live = Values(WAITING)
    for number in range(30):
        live.publish(40 + number / 6, waiting=step * number)
    assert bool(live.until(60)) == is_used


def test_a_stale_or_wrong_kpi_or_optional_part_costs_only_itself():
    live = Values(f'state.waiting = {{ topic = "waiting", optional = true }}\nkpis.{RATIO} = "lost"')
    made = live.publish(10, waiting=3, lost="5%").publish(70, lost=12).until(90)
    assert [each["kpis"].get(RATIO) for each in made.values()] == [0.05, None, None]
    assert ["waiting" in each["state"] for each in made.values()] == [True, False, False]
    assert 'set unit = "%"' in live.refusals[0]


def test_a_declared_percentage():
    live = Values(f'kpis.{RATIO} = {{ topic = "lost", unit = "%" }}')
    made = live.publish(10, lost=0.8).publish(40, lost="0.8 %").until(60)
    assert [each["kpis"][RATIO] for each in made.values()] == [0.008, 0.008]


@pytest.mark.parametrize(
    ("payload", "more", "is_used"),
    [
        (3, "", False),
        (stamped(3, -600), "", False),
        (stamped(3, 5), "", True),
        (3, 'values.stale_after = "never"', True),
    ],
)
def test_a_retained_value_is_current_only_by_its_time_or_if_it_holds(payload, more, is_used):
    live = Values(WAITING, more).publish(10, retain=True, waiting=payload)
    assert bool(live.until(30)) == is_used


def test_a_value_that_was_overtaken_is_not_the_latest():
    live = Values(WAITING).publish(20, waiting=stamped(3, 20)).publish(21, waiting=stamped(8, 15))
    assert live.until(30)[30]["state"]["waiting"] == 3


def test_a_gateways_will_ends_values_that_hold():
    live = Values("", 'values.online = "status"').publish(1, status="online")
    live.publish(40, status="offline").publish(50, retain=True, agents=6).publish(
        70, status="online", agents=5
    )
    assert {minute: each["state"]["agents"] for minute, each in live.until(90).items()} == {30: 6, 90: 5}


@pytest.mark.parametrize("back", [45, 70])
def test_a_gateway_that_is_back_may_repeat_a_value_with_the_time_of_its_last_change(back):
    live = Values("", 'values.online = "status"').publish(1, status="online", agents=stamped(4, 1))
    live.publish(40, status="offline").rebuild()
    live.publish(back, status="online", agents=stamped(4, 1))
    assert list(live.until(90)) == [30, *[60] * (back < 60), 90]


def test_a_sender_whose_clock_is_behind_is_told_how_to_ignore_it():
    for setting, made in (("", []), (', time = ""', [60])):
        live = Values(f'state.waiting = {{ topic = "waiting"{setting} }}').publish(
            50, waiting=stamped(3, -10)
        )
        assert list(live.until(60)) == made
        assert ('clock is wrong, set time = ""' in live.refusals[-1]) == (not made)


def test_an_average_over_time():
    live = Values('kpis.mean_wait_seconds = { topic = "wait", take = "average", stale_after = "never" }')
    live.publish(20, wait=10).publish(40, wait=40).publish(75, wait="unknown").publish(85, wait=40)
    found = [each["kpis"]["mean_wait_seconds"] for each in live.until(90).values()]
    assert found == [None, pytest.approx(30, abs=0.1), None]


@pytest.mark.parametrize(
    ("totals", "count"),
    [
        ([100, 110, 125, 130], 30),
        ([65_520, 65_530, 4, 14], 30),  # It wraps.
        ([65_520, 65_530, 4, 65_530, 14], 30),  # A message comes again.
        ([500, 510, 8, 20], 30),  # It is reset.
        ([500, 510, 0, 530], 30),  # It shows zero for a moment.
        ([500, 520, 510, 530], 30),
        ([500, 510, "unknown", 530], 30),
    ],
)
def test_a_counter(totals, count):
    live = Values('observations.calls = { topic = "total", take = "counter", wraps_at = 65536 }')
    for step, total in enumerate(totals):
        live.publish(30 * step / (len(totals) - 1), total=total).rebuild()
    assert live.arrivals(30) == [(0, 30, count)]


def test_a_fall_that_may_be_a_wrap_or_a_reset_is_not_counted():
    live = Values('observations.calls = { topic = "total", take = "counter", wraps_at = 10000 }')
    for minute, total in [(0, 8000), (10, 8010), (20, 3), (30, 13)]:
        live.publish(minute, total=total)
    assert live.arrivals(30) == [(20, 30, 10)]


@pytest.mark.parametrize("pace", [5, 7, 30, 45])
def test_counts_give_the_true_rate_at_any_pace(pace):
    live = Values('observations.calls = { topic = "new", take = "sum", stale_after = "1h" }')
    for minute in range(0, 181, pace):
        live.publish(minute, new=2 * pace)
    rows = live.arrivals(180)
    assert len(rows) >= 4 and {count / (end - start) for start, end, count in rows} == {2}


def test_one_count_per_another():
    live = Values(f'kpis.{RATIO} = {{ topic = "lost", take = "counter", per = "offered" }}')
    live.publish(0, lost=7, offered=100).publish(30, lost=12, offered=150).publish(60, lost=12, offered=150)
    first, second = live.until(60).values()
    assert (first["kpis"], first["kpi_weights"]) == ({RATIO: 0.1}, {RATIO: 50})
    assert second["kpis"] == {RATIO: None}


def test_a_tag_that_repeats_its_last_duration():
    live = Values('observations.handling = { topic = "last", take = "changes", unit = "1ms" }')
    for minute, value in enumerate([7000, 7000, 9500, 9500, 8000]):
        live.publish(minute, last=value)
    assert live.until(30)[30]["observations"] == {"handling": [9.5, 8]}


def test_a_restart_within_an_epoch_loses_nothing_and_dated_repeats_count_once():
    live = Values(f'{WAITING}\nobservations.handling = "talk"').publish(10, waiting=3, talk=stamped(50, 10))
    live.restart(NINE + 660)
    live.publish(11, talk=stamped(50, 10)).publish(11, talk=stamped(60, 10.5)).catch_up()
    made = live.until(30)[30]
    assert (made["state"]["waiting"], made["observations"]) == (3, {"handling": [50, 60]})


def test_a_backlog_with_no_times_is_not_taken_for_the_present():
    live = Values(WAITING).publish(10, waiting=3)
    live.restart(NINE + 60 * 100)
    live.publish(100, waiting=9).catch_up()
    assert live.until(120) == {}
    assert list(live.publish(130, waiting=1).until(150)) == [150]


def test_a_backlog_with_times_gives_the_epochs_that_were_missed():
    live = Values(WAITING).publish(1, agents=stamped(6, 1), waiting=stamped(3, 1))
    live.restart(NINE + 60 * 100)
    for minute in (25, 55, 85):
        live.publish(100, waiting=stamped(minute, minute))
    live.catch_up()
    assert [each["state"]["waiting"] for each in live.until(100).values()] == [25, 55, 85]


def test_values_that_hold_are_unknown_once_the_broker_has_lost_the_session():
    live = Values("")
    live.restart(NINE + 600, resumed=False)
    assert live.until(30) == {}
    assert list(live.publish(40, retain=True, agents=4).until(60)) == [60]


@pytest.mark.parametrize("qos", [0, 1])
def test_a_value_that_holds_outlives_a_restart_only_if_its_changes_are_kept(qos):
    live = Values("")
    live.send(4, topic="agents", qos=qos)
    live.restart(NINE + 600)
    live.catch_up()
    assert len(live.until(30)) == qos


def test_a_recording_can_be_played_by_its_own_times():
    twin = blueprint('values.clock = "sender"\nvalues.fields.state.agents = "agents"')
    live = Rig(twin, NINE + 1e7)
    live.send(*(stamped(minute, minute) for minute in range(5, 100, 10)), topic="agents")
    assert [each["state"]["agents"] for each in live.at().snapshots] == [25, 55, 85]


@pytest.mark.parametrize(
    ("fields", "told"),
    [
        ('kpis.mean_wait_second = "a"', "did you mean 'mean_wait_seconds'"),
        ('stat.waiting = "a"', "did you mean 'state'"),
        ('state.waiting = "queues/+/size"', "not one topic"),
        ('state.waiting = { topic = "a", stale_afer = "1m" }', "did you mean 'stale_after'"),
        ('state.waiting = { topic = "a", take = "counter" }', "state cannot take 'counter'"),
        ('state.waiting = { metric = "a" }', "needs its node"),
        ('observations.calls = "a"', "say how arrivals are counted"),
        ('observations.handling = { topic = "a", take = "sum" }', "only arrivals are counted"),
        (f'kpis.{RATIO} = {{ topic = "a", take = "counter" }}', "name the count to divide it by"),
    ],
)
def test_mistakes_in_the_settings(fields, told):
    with pytest.raises(InputError, match=told):
        Values(fields)
