"""Scenarios, targets and quantiles in every epoch's result."""

import pytest

from tests.app.daemon.support import KPI, backtest, snapshots, write_config
from tests.decisions.support import staffing
from twin.core.errors import InputError
from twin.ingest.settings_file import load_settings

DESIGN = "{ instances = 32, stacks = 1, replications = 8 }"
DECISIONS = f"""
quantiles = "{KPI}.p90"
targets.{KPI} = {{ at_most = "1m" }}
targets."{KPI}.p90" = {{ at_most = 200 }}
scenarios.more = "state.agents.general += 2"
scenarios.impossible = ["state.agents.general -= 7"]
"""


def results(folder, more, messages):
    return backtest(write_config(folder, twins={"support": more}, design=DESIGN), messages)


def test_every_epoch_has_them_and_the_forecast_is_untouched(tmp_path):
    messages = snapshots(3)
    decided, plain = results(tmp_path, DECISIONS, messages), results(tmp_path, "", messages)
    assert len(decided) == 3 and [each["kpis"] for each in decided] == [each["kpis"] for each in plain]
    for result in decided:
        more, forecast = result["scenarios"]["more"], result["kpis"][KPI]
        assert more["kpis"][KPI]["present"] == forecast["mean"]
        assert more["kpis"][KPI]["confidence_interval"][1] < 0
        chances = [each["targets"][KPI]["observed"]["probability"] for each in (result, more)]
        assert 0 < chances[0] < chances[1]
        assert result["quantiles"][f"{KPI}.p90"]["estimate"] > forecast["mean"]
        assert result["targets"][f"{KPI}.p90"]["observed"] is None
        assert "-1 is not a count" in result["scenarios"]["impossible"]["failure"]


def test_a_targets_level_follows_the_recalibrated_interval(tmp_path):
    messages = snapshots(45)
    for message in messages:
        message["kpis"] = {KPI: message["kpis"].get(KPI, 0) + 300}
    target = f"targets.{KPI} = {{ at_most = 200, probability = 0.95 }}"
    target += f'\nquantiles = "{KPI}.p95"\nscenarios.same = "state.agents.general += 0"'
    last = results(tmp_path, target, messages)[-1]
    forecast, chance = last["kpis"][KPI], last["targets"][KPI]["observed"]
    assert forecast["prediction_interval"][0] > 200 > forecast["mean"]
    assert chance["level"] == pytest.approx(forecast["prediction_interval"][1], rel=0.05)
    assert chance["probability"] <= 0.05
    assert last["targets"][KPI]["corrected"] and last["targets"][KPI]["expected"]["probability"] <= 0.05
    tail, same = last["quantiles"][f"{KPI}.p95"], last["scenarios"]["same"]["kpis"][KPI]
    assert tail["corrected"] and tail["simulated"] < 200
    assert tail["estimate"] == pytest.approx(forecast["prediction_interval"][1], rel=0.05)
    assert (same["present"], same["difference"]) == (forecast["expected"], 0)
    assert same["corrected"] and same["simulated"]["present"] == forecast["mean"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (".p95", "", "quantiles: 'mean_queue_length' is not a quantile"),
        ("mean_queue_length.p95", "abandon_ratio.p95", "quantiles: 'abandon_ratio' is not one of"),
        ("at_least = 0.8", "at_least = 80", "targets: the target 80 .* is outside 0 to 1"),
        ("at_least = 0.8", "at_least = 0.8, at_most = 1", "either at_least or at_most"),
        ("service_level_ratio = {", "service_level = {", "did you mean 'service_level_ratio'"),
        ("submodels.calls.rate", "submodels.call.rate", "scenarios.rush: .* did you mean 'calls'"),
        (
            "submodels.calls.rate += 20%",
            "submodels.calls.rates = 1",
            "scenarios.rush: .* did you mean 'rate'",
        ),
        ("submodels.calls.rate += 20%", "system.threshold = 5", "scenarios.rush: .*unknown key"),
        ("state.agents.general += 1", "state.agent.general += 1", "one_more_agent: .* did you mean 'agents'"),
        ("+= 1", "+ 1", r"scenarios.one_more_agent\[0\]: .* is not a change"),
    ],
)
def test_mistakes_are_found_when_the_settings_are_read(tmp_path, old, new, said):
    config, _ = staffing(tmp_path)
    config.write_text(config.read_text().replace(old, new))
    with pytest.raises(InputError, match=said):
        load_settings(config)
