"""What a queue network's settings and states may look like, and what is said of those that are wrong."""

import re

import pytest

import twin
from twin.core.errors import InputError
from twin.models.queue_network.model import QueueNetwork

STATIONS = {
    "cut": {"service": 5, "next": "weld"},
    "weld": {"service": 9, "servers": 2, "uptime": 99, "repair": 9},
}
MODEL = QueueNetwork({"stations": STATIONS})


@pytest.mark.parametrize(
    ("cut", "said"),
    [
        ({"next": "wled"}, "stations.cut.next: there is no station 'wled'; did you mean 'weld'?"),
        ({"next": {"weld": 0.5, "exit": 0.3}}, "the probabilities sum to 0.8"),
        ({"next": ["weld", "exit"]}, "routing: is missing"),
        ({"next": "cut"}, "no way leads from here to exit"),
        ({"routing": "round_robin"}, "give one, or remove routing"),
        ({"uptime": "1h"}, "repair: is missing"),
        (
            {"service": "tiem"},
            "system.stations.cut.service: there is no submodel 'tiem'; did you mean 'time'?",
        ),
        ({"service": -1}, "system.stations.cut.service: -1"),
        ({"arrivals": "time"}, "cannot serve as arrivals"),
        ({"transport": {"paint": 3}}, "'paint' is not a station in next"),
        ({"servers": "many"}, 'write a whole number, or "unlimited"'),
        ({"servers": 0}, "system.stations.cut.servers"),
        ({"servers": "unlimited", "buffer": 2}, "buffer: with unlimited servers"),
        ({"servers": "unlimited", "arrivals": "unlimited"}, "it would never stop"),
        ({"bufer": 3}, "did you mean 'buffer'?"),
    ],
)
def test_a_wrong_station_is_named_with_its_mend(cut, said):
    system = {"stations": STATIONS | {"cut": STATIONS["cut"] | cut}}
    with pytest.raises(InputError, match=re.escape(said)):
        twin.experiment("queue_network", {"time": {"kind": "gamma"}}, kpis="loss_ratio", system=system)


def test_an_unknown_kpi_names_the_nearest():
    with pytest.raises(InputError, match=re.escape("did you mean 'weld.utilisation_ratio'?")):
        MODEL.kpi_range("weld.utilization_ratio")


@pytest.mark.parametrize(
    "waiting",
    [
        {"Weld": "2"},
        ["weld", "weld"],
        [{"station": "weld", "count": 2}],
        {"weld": [{}, {"age": None}], "cut": 0},
    ],
)
def test_a_list_can_be_written_in_several_ways(waiting):
    plain = MODEL.read_state({"waiting": [{"station": "weld"}, {"station": "weld"}]})
    assert len(plain["weld"].waiting) == 2
    assert MODEL.read_state({"waiting": waiting}) == plain


def test_entries_with_one_server_are_of_one_machine():
    parts = [{"server": "A", "elapsed": 1}, {"server": "B", "elapsed": 2}]
    state = MODEL.read_state({"in_process": {"weld": parts}, "down": {"weld": {"server": "B", "elapsed": 7}}})
    assert [(each.part.elapsed, each.down, each.spell) for each in state["weld"].machines] == [
        (1, False, None),
        (2, True, 7),
    ]


@pytest.mark.parametrize(
    ("state", "said"),
    [
        ({"queue": 3}, "none of its keys is known"),
        ({"waiting": 3}, "does not say at which station"),
        ({"waiting": {"paint": 3}}, "state.waiting: 'paint' is not in the settings"),
        ({"waiting": {"cut": 10**9}}, "too many"),
        ({"in_process": {"cut": [-4]}}, "state.in_process.cut[0].elapsed: -4 is negative"),
        ({"in_process": {"weld": [{"server": 1}, {"server": 1}]}}, "holds two parts"),
        ({"down": {"cut": 1}}, "cut has no repair time"),
        ({"in_transit": [{"to": "cut", "from": "weld"}]}, "is on no route here"),
    ],
)
def test_a_wrong_state_is_refused(state, said):
    with pytest.raises(InputError, match=re.escape(said)):
        MODEL.read_state(state)
