"""Snapshots from a Sparkplug node. An epoch is 30 minutes, and times are seconds after nine."""

import pytest

from connectors import sparkplug
from tests.ingest.live.edge import NODE, Edge
from tests.ingest.live.support import Rig
from tests.ingest.support import blueprint, unix
from twin.core.errors import InputError

NINE = unix("2024-03-12T09:00Z")
SETTINGS = f"""
values.node = "{NODE}/Line"
values.fields.state.agents = "Agents"
values.fields.state.waiting = "Waiting"
values.fields.observations.calls = {{ metric = "Offered", take = "counter" }}
"""


class Host(Rig):
    def __init__(self, settings=SETTINGS):
        super().__init__(blueprint(settings), NINE)
        tags = {"Agents": ("INT32", 6), "Waiting": ("UINT8", 1), "Offered": ("INT16", 32_700)}
        self.edge = Edge(tags, lambda: self.hearing.now)

    def hear(self, second, *messages):
        self.at(NINE + second)
        for topic, payload in (each for group in messages for each in group):
            self.send(payload, topic=topic)
        return self

    def states(self, epochs):
        """Agents and callers at each epoch's end, or None where there is no snapshot."""
        self.at(NINE + 1800 * epochs + 6)
        made = {unix(each["time"]): tuple(each["state"].values()) for each in self.snapshots}
        return [made.get(NINE + 1800 * epoch) for epoch in range(1, epochs + 1)]


@pytest.fixture
def host():
    live = Host()
    live.hear(0, live.edge.births()).rebirths.clear()
    return live


def test_values_hold_until_they_change_and_the_sequence_wraps(host):
    for number in range(600):
        host.hear(10 + number, host.edge.data(Waiting=number % 7))
    assert host.states(3) == [(6, 599 % 7)] * 3
    assert host.rebirths == host.refusals == []


def test_a_signed_counter_wraps_by_its_datatype(host):
    for total in (32_740, 32_767, -32_760):
        host.hear(100, host.edge.data(Offered=total))
    host.states(2)
    assert [each["observations"]["calls"][0]["count"] for each in host.snapshots] == [76, 0]


def test_a_late_join_asks_for_a_rebirth_ever_more_rarely():
    live = Host()
    live.edge.births()
    for second in range(0, 1800, 1):
        live.hear(second, live.edge.data(Agents=5, Waiting=2) if second % 100 == 0 else [])
    assert set(live.rebirths) == {NODE} and 10 <= len(live.rebirths) <= 15
    assert live.hear(1900, live.edge.births()).states(2) == [None, (5, 2)]


def test_no_command_is_sent_if_the_settings_say_so():
    assert Host(f"values.rebirth = false{SETTINGS}").hear(10).rebirths == []


def test_messages_that_are_swapped_or_repeated_are_no_gap(host):
    first, second = host.edge.data(Waiting=2), host.edge.data(Waiting=3)
    host.hear(100, second).hear(101, first, second)
    assert host.states(1) == [(6, 3)] and host.rebirths == []


def test_a_gap_leaves_all_unknown_until_the_rebirth_and_the_counter_bridges_it(host):
    host.edge.data(Agents=2, Offered=32_720)
    host.hear(100, host.edge.data(Waiting=4))
    assert host.hear(101).rebirths == [] and host.hear(103).rebirths == [NODE]
    assert host.hear(2000, host.edge.births()).states(2) == [None, (2, 4)]
    assert sum(each["count"] for each in host.snapshots[0]["observations"]["calls"]) == 20


@pytest.mark.parametrize(("death", "who"), [(Edge.will, "node"), (Edge.device_death, "device")])
def test_a_death_makes_the_values_stale(host, death, who):
    host.hear(2000, death(host.edge))
    assert host.states(2) == [(6, 1), None] and f"its {who} is offline" in host.refusals[0]
    assert host.hear(4000, host.edge.births()).states(3)[2] == (6, 1) and host.rebirths == []


def test_the_will_of_an_earlier_connection_is_ignored(host):
    will = host.edge.will()
    host.edge.session += 1
    assert host.hear(100, host.edge.births(), will).states(1) == [(6, 1)]


def test_a_birth_may_give_other_aliases(host):
    host.edge.aliases = dict(zip(host.edge.aliases, reversed(host.edge.aliases.values()), strict=True))
    assert host.hear(100, host.edge.births(), host.edge.data(Agents=9)).states(1) == [(9, 1)]


def test_history_is_not_the_present_and_null_is_no_value(host):
    host.hear(100, host.edge.data(Agents=1, is_historical=True)).hear(2000, host.edge.data(Waiting=None))
    assert host.states(2) == [(6, 1), None]


def test_a_restart_needs_a_rebirth(host):
    host.restart(NINE + 100)
    assert host.at().rebirths == [NODE]
    host.catch_up()
    assert host.hear(2000, host.edge.births()).states(2) == [None, (6, 1)]


def test_a_metric_that_the_birth_lacks_and_a_payload_that_is_no_protobuf_are_named():
    live = Host(SETTINGS.replace('"Waiting"', '"Wating"'))
    live.hear(0, live.edge.births(), [("spBv1.0/Plant/DDATA/Gateway/Line", b'{"Waiting": 3}')]).states(2)
    assert "not Sparkplug B's protobuf" in live.refusals[0]
    assert "is not in its birth; did you mean 'Waiting'?" in live.refusals[1]


def test_without_protobuf_the_settings_name_the_extra(monkeypatch):
    monkeypatch.setattr(sparkplug, "is_available", lambda: False)
    with pytest.raises(InputError, match=r"needs protobuf.*\[sparkplug\]"):
        blueprint(SETTINGS)
