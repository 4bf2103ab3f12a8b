"""What /metrics shows, and that docs/reference/metrics.md says the same."""

import re
import subprocess
import time
from dataclasses import replace

import pytest

from connectors.prometheus import Exporter
from tests.app.daemon.support import (
    EVERYTHING,
    KPI,
    TOPIC,
    backtest,
    running,
    scrape,
    snapshots,
    with_further_observations,
    worked_off,
    write_config,
)
from tests.needs import ROOT, program
from tests.servers import Scrape, eventually
from twin.app.daemon.metrics import FAMILIES, Links, samples
from twin.core.results import Coverage, Day, Lead, RosterUse, StaffGap, StaffNeed, StaffPlan
from twin.ingest.live.base import SourceCounts
from twin.report.health import verdict_of
from twin.settings.calendar import Exclusion
from twin.settings.outlook import OutlookSettings

# Whatever is added, these must stay as they are, since other people's dashboards and rules use them.
PROMISED = {
    "kpi": """twin_kpi_forecast twin_kpi_observed twin_bias_estimate twin_prediction_coverage_ratio
        twin_kpi_drift_score twin_kpi_drift_firing""",
    "interval kpi": """twin_kpi_interval_lower twin_kpi_interval_upper twin_bias_interval_lower
        twin_bias_interval_upper""",
    "ahead kpi": "twin_kpi_outlook twin_kpi_outlook_lower twin_kpi_outlook_upper",
    "kpi method submodel": "twin_submodel_importance_ratio",
    "submodel": "twin_submodel_drift_score twin_submodel_drift_firing twin_submodel_version",
    "outcome": "twin_snapshots_total",
    "outcome trigger": "twin_retrainings_total",
    "": "twin_stored_snapshots twin_last_snapshot_timestamp_seconds twin_epoch_duration_seconds",
}


@pytest.fixture(scope="module")
def drifting(tmp_path_factory):
    """The status of a twin that uses every feature, with both kinds of episode open."""
    design = "{ instances = 8, stacks = 2, replications = 16 }"
    config = write_config(tmp_path_factory.mktemp("metrics"), twins={"support": EVERYTHING}, design=design)
    with running(config) as (daemon, client):
        client.publish(TOPIC, *with_further_observations(snapshots(50, slower_from=20)))
        worked_off(daemon, 50)
        status = with_outlook(daemon.statuses()["support"])
        counts = SourceCounts({"accepted": 1}, {"accepted": 1}, {"state.waiting": True})
        return with_result(replace(status, sources=counts), roster=RosterUse(True), unexplained_load=0.11)


def with_outlook(status):
    """Add a made-up outlook that has every part."""
    result, held, ends = status.standing.result, Coverage(0.9, 10, False), (0, 99)
    outlook = [Lead(ahead, result.time, 70, 70, ends, ends, ends, held, ahead / 3, 72) for ahead in (1, 2)]
    needs = [StaffNeed(result.time, {"general": 8}, 0.9, {"general": 6}, 0.5)]
    gaps = [StaffGap("general", result.time, result.time + 1800, 2)]
    settings = status.blueprint.settings.model_copy(update={"outlook": OutlookSettings(epochs=2)})
    return with_result(
        replace(
            status, progress=replace(status.progress, blueprint=replace(status.blueprint, settings=settings))
        ),
        kpis={KPI: replace(result.kpis[KPI], outlook=outlook, day=Day(9, 0, 9, ends, ends, held))},
        daily_targets=result.targets,
        staff=StaffPlan(KPI, None, 60, 0.8, "agents", "roster", False, needs, gaps),
    )


def with_result(status, **fields):
    standing = replace(status.standing, result=replace(status.standing.result, **fields))
    return replace(status, progress=replace(status.progress, standing=standing))


def exported(status):
    links = Links(connected=True, intake_blocked=False, webhook_failing=False, cluster_reachable=True)
    links = replace(links, broker_restarts=0, broker_losses=0)
    return Scrape(Exporter(lambda: samples([status], links)).scrape().decode())


def described(scraped):
    """{name: (type, further labels, help)} of the metrics about twins."""
    found = {}
    for name, text, kind in re.findall(r"# HELP (twin_\w+) (.*)\n# TYPE \1 (\w+)", scraped.text):
        (labels,) = {
            " ".join(sorted(each.labels.keys() - {"twin"}))
            for each in scraped.samples
            if each.name in (name, f"{name}_sum") and each.labels["twin"] == "support"
        }
        found[name] = kind, labels, text
    return found


def test_the_reference_lists_exactly_what_is_exported(drifting):
    rows = re.findall(
        r"^\| `(twin_\w+)` \| (\w+) \|(.*)\| (.*) \|$", (ROOT / "docs/reference/metrics.md").read_text(), re.M
    )
    documented = {
        name: (kind, " ".join(sorted(re.findall(r"\w+", labels))), text) for name, kind, labels, text in rows
    }
    assert described(exported(drifting)) == documented
    assert len(rows) == len(FAMILIES)


def test_the_promised_names_and_labels_stand(drifting):
    found = described(exported(drifting))
    for labels, names in PROMISED.items():
        assert {name: found[name][1] for name in names.split()} == dict.fromkeys(names.split(), labels)


def test_every_metric_is_clean_and_no_series_comes_twice(drifting):
    scraped = exported(drifting)
    check = subprocess.run(
        [program("promtool"), "check", "metrics"], input=scraped.text, capture_output=True, text=True
    )
    assert (check.returncode, check.stdout + check.stderr) == (0, "")
    assert len({(each.name, str(each.labels)) for each in scraped.samples}) == len(scraped.samples)


def test_the_roster_and_the_unexplained_load_are_shown_only_where_there_are_any(drifting):
    lapsed = with_result(drifting, roster=RosterUse(False, "The roster ran out"))
    assert [exported(each)("twin_roster_followed") for each in (drifting, lapsed)] == [1, 0]
    assert exported(lapsed)("twin_unexplained_load_ratio") == 0.11
    assert {"The roster ran out.", "11% of the load is unexplained."} <= set(verdict_of(lapsed).notes)
    plain = exported(with_result(drifting, roster=None, unexplained_load=None))
    assert not [each for each in plain.samples if re.search("roster|unexplained", each.name)]


def test_a_stale_twin_shows_no_forecast_and_no_alarm(drifting):
    fresh, stale = (exported(replace(drifting, now=drifting.now + epochs * 1800)) for epochs in (2.4, 2.6))
    assert (fresh("twin_input_stale"), stale("twin_input_stale")) == (0, 1)
    assert fresh("twin_submodel_drift_firing", submodel="handling") == 1
    left = {each.name for each in stale.samples}
    assert not [
        name
        for name in left
        if re.search("kpi_(fore|inter|obs)|bias|drift|importance|scenario|outlook|day|staff|cross", name)
    ]
    assert stale("twin_last_snapshot_timestamp_seconds") == fresh("twin_last_snapshot_timestamp_seconds")


def test_a_silence_within_the_calendar_is_excluded(drifting):
    blueprint = drifting.blueprint
    holiday = blueprint.settings.model_copy(update={"exclude": [Exclusion.parse("2200-01-01")]})
    status = replace(
        drifting, progress=replace(drifting.progress, blueprint=replace(blueprint, settings=holiday))
    )
    noon = 7_258_161_600
    assert [exported(replace(status, now=now))("twin_excluded") for now in (noon, noon + 86_400)] == [1, 0]


def test_staleness_runs_on_the_wall_clock_from_receipt(tmp_path, caplog):
    (message,) = snapshots(1)
    with running(write_config(tmp_path, twins={"support": 'stale_after = "200ms"'})) as (daemon, client):
        before = time.time()
        client.publish(TOPIC, message)
        assert before <= worked_off(daemon, 1)("twin_last_snapshot_timestamp_seconds") <= time.time()
        eventually(lambda: scrape(daemon)("twin_input_stale") and "input is stale" in caplog.text)
        assert scrape(daemon)("twin_kpi_forecast") is None


def test_a_twin_that_warms_up_says_what_it_lacks_and_shows_no_forecast(tmp_path):
    (message,) = snapshots(1)
    del message["observations"]["handling"]
    with running(write_config(tmp_path)) as (daemon, client):
        client.publish(TOPIC, message)
        metrics = worked_off(daemon, 1)
    assert [metrics("twin_submodel_ready", submodel=name) for name in ("calls", "handling")] == [1, 0]
    assert metrics("twin_kpi_forecast") is None


def test_each_scrape_is_one_whole_result_with_the_interval_forecast_for_its_observation(tmp_path):
    config, messages = write_config(tmp_path), snapshots(60)
    figures = [each["kpis"][KPI] for each in backtest(config, messages)]
    wholes = {
        (now["mean"], now["bias"]["estimate"], message["kpis"][KPI], *before["prediction_interval"])
        for before, now, message in zip(figures, figures[1:], messages[1:], strict=False)
    }
    names = "kpi_forecast bias_estimate kpi_observed kpi_observed_interval_lower kpi_observed_interval_upper"
    seen = set()
    with running(config) as (daemon, client):
        client.publish(TOPIC, *messages[:2])
        worked_off(daemon, 2)
        for done in range(4, 61, 2):
            client.publish(TOPIC, *messages[done - 2 : done])
            working = True
            while working:
                working = daemon.statuses()["support"].progress.done < done
                metrics = scrape(daemon)
                seen.add(tuple(metrics(f"twin_{name}") for name in names.split()))
    assert len(seen) >= 29 and seen <= wholes
