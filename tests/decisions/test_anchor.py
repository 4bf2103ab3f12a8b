import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.core.results import Difference
from twin.decisions.anchor import Anchor
from twin.models.base import KpiRange

SHARES = st.floats(0, 1).map(lambda value: round(value, 6))


@given(SHARES, SHARES, st.lists(SHARES, min_size=2, max_size=2).map(sorted))
def test_a_moved_share_stays_a_share_and_keeps_its_order(simulated, corrected, pair):
    anchor = Anchor(simulated, corrected, KpiRange(0, 1))
    assert anchor.moved(simulated) == corrected
    assert 0 <= anchor.moved(pair[0]) <= anchor.moved(pair[1]) <= 1


def test_a_wait_that_falls_does_so_in_proportion_and_one_that_rises_by_as_much():
    anchor = Anchor(100, 60, KpiRange(0))
    found = anchor.difference(Difference(-70, (-80, 10), 100, 30, (20, 40)))
    assert (found.present, found.scenario, found.difference) == pytest.approx((60, 18, -42))
    assert (*found.confidence_interval, *found.scenario_interval) == pytest.approx((-48, 10, 12, 24))
