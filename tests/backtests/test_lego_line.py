"""The example twin on the real logs of Lugaresi et al. (2023)."""

from benchmarks.lego import CHANGE, alarms, slowdown
from tests.needs import evaluation_data
from twin.experiments.workers import Workers


def named(log):
    with Workers(1) as workers:
        return alarms(evaluation_data("lego-line") / log, workers)[0]


def test_machine_3_alone_is_named_within_five_minutes_of_its_change():
    fired = named("speed-change.csv")
    assert list(fired) == ["machine_3"] and CHANGE < fired["machine_3"] <= CHANGE + 300


def test_no_machine_is_named_where_no_setting_changed():
    assert named("steady.csv") == {}


def test_a_machine_that_slows_while_another_is_warming_up_is_named_and_fitted_anew():
    with Workers(1) as workers:
        minutes = slowdown(evaluation_data("lego-line") / "slowdown.csv", workers)
    assert minutes["forecasts"] < 10 and minutes["named"] <= 26 and minutes["fitted"] <= 32
