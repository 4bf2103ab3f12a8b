from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal, stats

from twin.backtests.baselines import Contest, baselines
from twin.backtests.scores import ScoredEpochs
from twin.models.base import KpiRange
from twin.report.assessment import MeanEstimate, assess, conclusion

Z = stats.norm.ppf(0.95)


def assessed(kpi="wait_seconds", *, epochs=4000, twin_width=1.0, baseline="blind"):
    """Values are normal around means that the twin knows. A blind baseline knows only their spread."""
    rng = np.random.default_rng(1)
    means = rng.normal(10, 2, epochs)
    around = np.array([-Z, 0, Z])
    rules = {
        "blind": np.tile(10 + 5**0.5 * around, (epochs, 1)),
        "knowing": means[:, None] + around,
    }
    twin = means[:, None] + twin_width * around
    record = ScoredEpochs(np.arange(epochs, dtype=float), rng.normal(means), twin, rules[baseline])
    return assess(Contest.of(record, {baseline: rules[baseline]}, 0.9), means, kpi, 0.9)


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
        ([{}], "good", "The 90% intervals held, and the twin beat the best simple baseline."),
        (
            [{"baseline": "knowing"}],
            "warn",
            "The 90% intervals held, but the twin was not clearly better than the best simple baseline.",
        ),
        (
            [{"twin_width": 0.7}],
            "warn",
            "The 90% intervals held too seldom, but the twin beat the best simple baseline.",
        ),
        (
            [{}, {"kpi": "loss_ratio", "twin_width": 0.5, "baseline": "knowing"}],
            "warn",
            "The 90% intervals held too seldom for loss ratio, "
            "and the twin did worse than the best simple baseline for loss ratio.",
        ),
        (
            [{"epochs": 12, "twin_width": 0.1}],
            "idle",
            "Too short to judge: 12 scored epochs, where at least 100 are needed.",
        ),
    ],
)
def test_the_conclusion(cases, tone, sentence):
    found = conclusion([assessed(**case) for case in cases])
    assert (found.tone, found.sentence) == (tone, sentence)


def contest(observed):
    """The same slot is a rule that knows nothing here."""
    nothing = np.full((len(observed), 3), np.nan)
    record = ScoredEpochs(np.arange(len(observed), dtype=float), observed, np.zeros(nothing.shape), nothing)
    return Contest.of(record, baselines(record, SimpleNamespace(level=0.9), KpiRange()), 0.9)


def test_the_best_baseline_is_the_rule_that_suits_the_series():
    steps = np.random.default_rng(0).normal(size=3000)
    assert next(iter(contest(steps).baselines)) == "last 48 values"
    walk = contest(steps.cumsum())
    name, best = next(iter(walk.baselines.items()))
    assert name == "last value"
    assert np.mean(best[:, 2] - best[:, 0]) == pytest.approx(2 * Z, rel=0.1)


def test_no_baseline_sees_the_value_that_it_forecasts():
    observed = np.random.default_rng(0).normal(size=100)
    before, after = contest(observed), contest(np.append(observed[:-1], 1e6))
    assert len(before.baselines) == 3
    assert all(np.array_equal(each, after.baselines[name]) for name, each in before.baselines.items())


def test_a_short_run_has_no_baseline_and_keeps_all_its_epochs():
    short = contest(np.arange(60.0))
    assert not short.baselines and len(short.observed) == 60
