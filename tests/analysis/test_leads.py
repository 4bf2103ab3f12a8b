"""The recalibration of later epochs and of whole days, on outcomes whose distribution is known."""

import numpy as np
import pytest
from scipy import special, stats

from twin.analysis import leads
from twin.analysis.days import DayRecord, moved_to
from twin.analysis.usual import Samples, SlotHistory
from twin.backtests.scores import interval_scores

LEVEL, SLOTS, DAYS = 0.9, 24, 70
NORMAL = special.ndtri([0.05, 0.5, 0.95])
RHYTHM = 2 * np.sin(np.arange(SLOTS) / 4)
ANYTHING = np.array([-np.inf, np.inf])


class OneLead:
    def __init__(self):
        self.records, self.history = [leads.LeadRecord()], SlotHistory()

    def forecast(self, day, slot, mean, deviation=1.0):
        simulated = Samples(
            np.array([512]), np.array([mean]), np.array([deviation]), (mean + deviation * NORMAL)[None]
        )
        slots = np.array([slot])
        usual = self.history.usual(slots, np.array([day]), LEVEL)
        [self.row] = rows = leads.propose(self.records, slots, simulated, usual, np.zeros(6), 0.0, LEVEL)
        [wrong], [mended] = leads.chosen(self.records, rows)
        return mended if wrong else simulated.quantiles[0], wrong

    def run(self, simulate, seed, signal=1.5):
        """An outcome is its slot's rhythm, a signal and standard noise. Returns the later half of them."""
        rng, made = np.random.default_rng(seed), []
        for day, slot in np.ndindex(DAYS, SLOTS):
            centre = RHYTHM[slot] + signal * rng.normal()
            outcome = centre + rng.normal()
            quantiles, wrong = self.forecast(day, slot, *simulate(centre, rng))
            self.records[0].learn(self.row, outcome, LEVEL, ANYTHING)
            self.history.add(slot, day, outcome)
            made.append([*quantiles, outcome, wrong])
        return np.array(made[len(made) // 2 :])


def assert_holds(made, deviation):
    """It covers as stated, and scores within a tenth of a forecaster who knows that normal distribution."""
    held = (made[:, 0] <= made[:, 3]) & (made[:, 3] <= made[:, 2])
    assert abs(held.mean() - LEVEL) < 3 * stats.sem(held)
    best = 2 / (1 - LEVEL) * 2 * stats.norm.pdf(NORMAL[2]) * deviation
    assert interval_scores(made[:, :3], made[:, 3], LEVEL).mean() < 1.1 * best


def test_a_right_simulation_keeps_its_own_quantiles():
    assert np.mean([OneLead().run(lambda centre, _: (centre, 1.0), seed)[:, 4] for seed in range(3)]) < 0.1


def test_one_that_is_off_and_too_sure_is_mended():
    assert_holds(OneLead().run(lambda centre, _: (1.5 * centre + 2, 0.4), 1), 1.0)


def test_one_that_knows_nothing_does_as_well_as_the_slots_history():
    assert_holds(OneLead().run(lambda _, rng: (5 + 3 * rng.normal(), 0.5), 2), np.hypot(1, 1.5))


def test_a_first_shortage_is_forecast_although_the_record_has_only_calm_days():
    lead = OneLead()
    lead.run(lambda centre, _: (centre + 1, 1.0), 3, signal=0.0)
    quantiles, wrong = lead.forecast(DAYS, 0, 11.0)
    assert wrong and quantiles[0] > 4


def test_samples_are_summed_up_as_numpy_does():
    table = np.random.default_rng(0).normal(size=(4, 40))
    table[1, 5:], table[2, 1:], table[3] = np.nan, np.nan, np.nan
    found = Samples.of(table, LEVEL)
    assert found.quantiles[:3] == pytest.approx(
        np.nanquantile(table[:3], [0.05, 0.5, 0.95], 1, method="weibull").T
    )
    assert found.deviation[:3] == pytest.approx(np.nanstd(table[:3], axis=1))
    assert found.count.tolist() == [40, 5, 1, 0] and np.isnan(found.quantiles[3]).all()


def test_a_slots_history_forgets_what_is_older_than_five_weeks():
    history = SlotHistory()
    for day, value in ((1000, 100.0), (1030, 1.0), (1036, 3.0)):
        history.add(5, day, value)
    assert history.usual(np.array([5]), np.array([1037]), LEVEL).around.mean == [2.0]


@pytest.mark.parametrize(("shift", "spread"), [(0.0, 1.0), (0.5, 1.6)])
def test_a_days_interval_holds_its_level_whether_or_not_the_epochs_errors_go_together(shift, spread):
    rng, record, held = np.random.default_rng(4), DayRecord(), []
    for _ in range(1500):
        record.note(0.5, NORMAL, record.corrected(NORMAL, LEVEL))
        record.close(shift + spread * rng.normal(), seen_to_its_end=True)
        held.append(record.covered[-1])
    assert 0.85 <= np.mean(held[60:]) <= 0.93


def test_replications_are_moved_to_the_quantiles_and_keep_their_paths_even_where_most_are_equal():
    rng = np.random.default_rng(5)
    values = np.maximum(rng.normal(size=(20_000, 1)) + 0.3 * rng.normal(size=(20_000, 3)), [0, -9, -9])
    values[::2, 2] = np.nan
    wanted = np.array([[1.0, 2, 5], [0, 3, 4], [7, 8, 9]])
    moved = moved_to(wanted, values, LEVEL, rng)
    for share, quantiles in zip((0.05, 0.5, 0.95), wanted.T, strict=True):
        below = (moved < quantiles).sum(axis=0) / (~np.isnan(values)).sum(axis=0)
        assert below == pytest.approx(share, abs=4 * (share * (1 - share) / 10_000) ** 0.5)
    assert np.array_equal(np.isnan(moved), np.isnan(values))
    assert stats.spearmanr(moved[:, 0], moved[:, 1])[0] > 0.9


def test_a_day_whose_afternoon_went_unseen_is_not_scored():
    record = DayRecord()
    record.note(0.5, NORMAL, NORMAL)
    record.close(9.0, seen_to_its_end=False)
    assert not record.covered and not len(record.open)
