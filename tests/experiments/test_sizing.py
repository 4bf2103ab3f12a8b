import numpy as np
import pytest

from benchmarks.systems import FROZEN, WORKERS
from tests.pipeline.support import KPI, Rig, messages
from twin.analysis.importance import has_settled
from twin.core.errors import InputError
from twin.pipeline.twin import Twin


def runs(result):
    return result.design.configurations * result.design.replications


def test_a_result_says_what_design_it_came_from():
    design = Rig().take(*messages(1)).result.design
    assert (design.instances, design.stacks, design.configurations, design.replications) == (8, 2, 16, 4)


def test_an_automatic_design_grows_with_the_data_until_the_noise_has_its_share():
    settings = {
        "design": {"auto": True, "noise_share": 0.02},
        "retrain": FROZEN,
        "analysis": {"importance_epochs": 6},
    }
    scant, ample = (Rig(size, **settings).take(*messages(12)).result for size in (200, 20_000))
    assert runs(ample) > 4 * runs(scant)
    # Sizes are rounded up to a power of two, so the share is between half the aim and the aim.
    assert 0.007 < ample.kpis[KPI].importance.variance["simulation_noise"] < 0.026
    assert scant.kpis[KPI].bias.quantile_interval is not None


def test_an_automatic_design_is_the_same_after_a_restart():
    steady, restarted = (Rig(design={"auto": True, "instances": 8}) for _ in range(2))
    for message in messages(5):
        assert steady.results([message]) == restarted.results([message])
        restarted.restart()


class SlowWorkers:
    """Each replication moves a made-up clock on by a millisecond."""

    now, begin = 0.0, WORKERS.begin

    def simulate(self, model, experiment):
        self.now += 0.1 + len(experiment.design) * experiment.replications / 1000
        return WORKERS.simulate(model, experiment)


@pytest.mark.parametrize(("budget", "cut"), [(2, True), (60, False)])
def test_a_time_budget_cuts_the_design_to_fit_and_says_so(budget, cut):
    rig, workers, spent = Rig(design={"time_budget": budget}), SlowWorkers(), []
    rig.twin = Twin(rig.blueprint, {}, workers, rig.files.get, lambda: workers.now)
    for message in messages(5):
        before, result = workers.now, rig.take(message).result
        spent.append(workers.now - before)
    assert max(spent) <= budget
    assert result.design.cut_by_time_budget == cut
    assert spent[-1] > 0.6 * budget if cut else runs(result) == 64 * 4 * 32


def test_a_metamodel_cannot_be_resized():
    with pytest.raises(InputError, match=r"remove design\.auto"):
        Rig(design={"auto": True}, metamodel={})


@pytest.mark.parametrize(
    ("shares", "settled"),
    [
        ([0.7, 0.25, 0.02, 0.02, 0.01], True),
        ([0.48, 0.46, 0.05, 0, 0.01], False),
        ([0.3, 0, 0, 0, 0.7], False),
    ],
)
def test_a_ranking_has_settled_when_those_that_matter_lie_apart(shares, settled):
    assert has_settled(np.array(shares), np.full(5, 0.02)) == settled
