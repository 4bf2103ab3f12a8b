"""A holiday or a day cut short is pointed out, and is not learned. A lasting fall is."""

import re
import tomllib

import numpy as np
import pytest

from benchmarks.systems import EPOCH, START, feed
from tests.pipeline.support import Rig

DAY, USUAL_DAYS = 48, 16
HOURS = np.arange(DAY) / 2
PROFILE = np.where((HOURS >= 8) & (HOURS < 20), 40 + 20 * np.sin((HOURS - 8) / 12 * np.pi), 0)
SUBMODELS = {
    "calls": {"kind": "poisson", "profile": "daily"},
    "handling": {"kind": "exponential"},
    "patience": {"kind": "exponential"},
}
USUAL, HOLIDAY, CUT_SHORT = np.ones(DAY), np.full(DAY, 0.05), HOURS < 13


def lived(days, **settings):
    """Run a twin through usual days and then these, each a factor on every half hour's arrivals."""
    rig, rng = Rig(0, submodels=SUBMODELS, **settings), np.random.default_rng(1)
    rates = np.concatenate([PROFILE * each for each in [USUAL] * USUAL_DAYS + days])
    for epoch, count in enumerate(rng.poisson(rates)):
        end = START + (epoch + 1) * EPOCH
        calls = [{"start": end - EPOCH, "end": end, "count": int(count)}]
        message = {"time": end, "state": {"agents": {"general": 6}}, "observations": {"calls": calls}}
        rig.events += feed(rig.blueprint, rig.twin, message, forecast=False)[1]
    return rig


def calls_a_day(rig):
    return 24 * float(re.search(r"([\d.]+) an hour", rig.twin.standing().submodels["calls"].fit)[1])


@pytest.mark.parametrize("odd", [HOLIDAY, CUT_SHORT], ids=["holiday", "cut short"])
def test_an_odd_day_is_pointed_out_and_neither_fitted_nor_alarmed_on_afterwards(odd):
    rig, back = lived([odd] + [USUAL] * 5), START + (USUAL_DAYS + 1.5) * 86_400
    [told] = rig.told("odd_day")
    assert "2026-01-17" in told.message and told.time <= back
    assert all(each.episode.direction == "down" for each in rig.told("drift_began"))
    assert len(rig.told("drift_began")) == len(rig.told("drift_ended"))
    assert all(each.time <= back for each in rig.told("drift_ended"))
    assert calls_a_day(rig) == pytest.approx(PROFILE.sum(), rel=0.025)

    excluded = lived([odd] + [USUAL] * 2, **tomllib.loads(told.message.split("`")[1]))
    assert excluded.told("odd_day") == excluded.told("drift_began") == []


def test_a_fall_that_lasts_is_a_change_and_is_fitted():
    rig = lived([USUAL / 2] * 8)
    assert rig.told("odd_day") == [] and len(rig.told("drift_began")) == len(rig.told("drift_ended")) == 1
    assert calls_a_day(rig) == pytest.approx(PROFILE.sum() / 2, rel=0.06)
