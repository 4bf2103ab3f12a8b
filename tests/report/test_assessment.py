import numpy as np
import pytest
from scipy import signal, stats

from twin.backtests.scores import ScoredEpochs
from twin.report.assessment import MeanEstimate, assess, conclusion

Z = stats.norm.ppf(0.95)


def assessed(kpi="wait_seconds", *, epochs=4000, twin_width=1.0, baseline="blind"):
    """Values are normal around means that the twin knows. A blind baseline knows only their spread."""
    rng = np.random.default_rng(1)
    means = rng.normal(10, 2, epochs)
    around = np.array([-Z, 0, Z])
    baselines = {
        "blind": np.tile(10 + 5**0.5 * around, (epochs, 1)),
        "knowing": means[:, None] + around,
        None: np.full((epochs, 3), np.nan),
    }
    twin = means[:, None] + twin_width * around
    record = ScoredEpochs(np.arange(epochs, dtype=float), rng.normal(means), twin, baselines[baseline])
    return assess(record, means, kpi, 0.9)


def test_the_gain_is_that_of_theory():
    """A right normal interval's score is proportional to its deviation: 1 against the root of 5."""
    found = assessed()
    assert abs(found.gain.value - (1 - 5**-0.5)) < 2 * found.gain.margin < 0.2
    assert found.gain.value == pytest.approx(
        1 - found.twin.score.interval_score / found.baseline.score.interval_score
    )
    assert found.twin.below + found.twin.coverage.value + found.twin.above == pytest.approx(1)


def test_a_calibrated_twin_lies_on_the_lines():
    found = assessed()
    in_group = 4000 / 8
    assert found.coverage_chart["twin"]["value"] == pytest.approx([90] * 8, abs=4 * 30 / in_group**0.5)
    assert found.reliability_chart["observed"]["value"] == pytest.approx(
        found.reliability_chart["x"], abs=4 / in_group**0.5
    )
    assert found.coverage_chart["baseline"]["value"][0] < 75


def test_margins_hold_their_level_on_correlated_epochs():
    runs = 2000
    streams = signal.lfilter([1], [1, -0.7], np.random.default_rng(2).normal(size=(runs, 2000)))
    missed = np.mean([MeanEstimate.of(each).side_of(0) != 0 for each in streams])
    assert missed == pytest.approx(0.05, abs=3 * (0.05 * 0.95 / runs) ** 0.5)


@pytest.mark.parametrize(
    ("cases", "tone", "sentence"),
    [
        ([{}], "good", "The 90% intervals held, and the twin beat the same-slot baseline."),
        ([{"baseline": None}], "good", "The 90% intervals held. There are too few days for a baseline."),
        (
            [{"baseline": "knowing"}],
            "warn",
            "The 90% intervals held, but the twin was not clearly better than the same-slot baseline.",
        ),
        (
            [{"twin_width": 0.7}],
            "warn",
            "The 90% intervals held too seldom, but the twin beat the same-slot baseline.",
        ),
        (
            [{}, {"kpi": "loss_ratio", "twin_width": 0.5, "baseline": "knowing"}],
            "warn",
            "The 90% intervals held too seldom for loss ratio, "
            "and the twin did worse than the same-slot baseline for loss ratio.",
        ),
        (
            [{"epochs": 12, "twin_width": 0.1}],
            "idle",
            "Too short to judge: 12 scored epochs, where at least 100 are needed.",
        ),
    ],
)
def test_the_conclusion(cases, tone, sentence):
    assert conclusion([assessed(**case) for case in cases]) == (tone, sentence)
