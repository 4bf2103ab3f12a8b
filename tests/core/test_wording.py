from zoneinfo import ZoneInfo

import pytest

from twin.core.wording import Clock, KpiFormat, duration, number, span


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (0, "0"),
        (-0.0, "0"),
        (38.249, "38.2"),
        (120, "120"),
        (99.97, "100"),
        (-0.04216, "-0.0422"),
        (12345.6, "12,346"),
        (3e-7, "3.00e-07"),
    ],
)
def test_numbers(value, shown):
    assert number(value) == shown


@pytest.mark.parametrize(
    ("kpi", "interval", "label", "shown"),
    [
        ("mean_wait_seconds", (0.872, 59.21), "Mean wait", "0.9 to 59.2 s"),
        ("mean_wait_seconds", (40, 1070), "Mean wait", "40 s to 18 min"),
        ("mean_wait_seconds", (1070, 1075), "Mean wait", "1,070 to 1,075 s"),
        ("vip.abandon_ratio", (0, 0.143), "Abandon ratio (vip)", "0 to 14.3%"),
        ("throughput_per_hour", (1000.21, 1000.48), "Throughput", "1,000.21 to 1,000.48/h"),
        ("profit", (-0.001, 250), "Profit", "0 to 250"),
        ("mean_queue_length", (0, 0), "Mean queue length", "0 to 0"),
    ],
)
def test_a_kpi_is_shown_by_its_name(kpi, interval, label, shown):
    assert (KpiFormat.of(kpi).label, KpiFormat.of(kpi).interval(interval)) == (label, shown)


def test_durations():
    shown = {38.24: "38.2 s", 250: "4 min 10 s", -299.7: "-5 min", 599.8: "10 min", 1070: "18 min"}
    shown |= {5400: "90 min", 7500: "2 h 5 min", 7199: "2 h", 300_000: "3.47 d"}
    assert {each: duration(each) for each in shown} == shown


def test_spans():
    assert [span(each) for each in (0.5, 20, 1800, 3600, 86_400, 604_800)] == [
        "0.5 s",
        "20 s",
        "30 min",
        "60 min",
        "24 h",
        "7 d",
    ]


def test_times_are_those_of_the_twins_zone():
    clock, noon = Clock(ZoneInfo("Europe/Berlin"), 1800), 1_719_835_200  # 2024-07-01T12:00Z
    assert clock.epoch_from(noon) == "1 Jul 2024, 14:00 to 14:30"
    assert clock.near(noon, noon + 9 * 3600) == "14:00"
    assert clock.near(noon, noon + 10 * 3600) == "14:00 on 1 Jul"
    assert clock.wall(noon) - noon == 7200
    assert Clock(clock.zone, 20).time(noon + 20) == "14:00:20"
