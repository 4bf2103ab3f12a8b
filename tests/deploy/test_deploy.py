"""The files in deploy/, each by its own tool where there is one that needs no Docker engine."""

import re
import subprocess
import sys

import pytest
import yaml

from tests.needs import ROOT, program
from twin.app.daemon.metrics import FAMILIES
from twin.ingest.settings_file import load_settings

DEPLOY = ROOT / "deploy"


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


RULES = [rule for group in read("prometheus/alerts.yml")["groups"] for rule in group["rules"]]


def passes(tool, *arguments):
    run = subprocess.run([program(tool), *arguments], capture_output=True, text=True, cwd=DEPLOY)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout + run.stderr


def test_promtool_passes_the_rules_cases():
    assert "SUCCESS" in passes("promtool", "test", "rules", "prometheus/alerts.test.yml")


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_a_rule_has_both_cases_a_runbook_and_real_metrics(rule):
    name = rule["alert"]
    cases = [case for test in read("prometheus/alerts.test.yml")["tests"] for case in test["alert_rule_test"]]
    assert {bool(case["exp_alerts"]) for case in cases if case["alertname"] == name} == {True, False}
    assert rule["annotations"]["runbook"] == f"docs/guides/runbooks.md#{name.lower()}"
    assert f"\n### {name}\n" in (ROOT / "docs/guides/runbooks.md").read_text()
    assert set(re.findall(r"twin_\w+", rule["expr"])) <= {family.name for family in FAMILIES}


def test_the_settings_of_prometheus_and_alertmanager_are_valid():
    checked = passes("promtool", "check", "config", "prometheus/prometheus.yml", "compose/prometheus.yml")
    assert checked.count(f"{len(RULES)} rules found") == 2
    assert "SUCCESS" in passes("amtool", "check-config", "alertmanager/alertmanager.yml")


@pytest.mark.parametrize(
    ("alert", "receiver"),
    [("TwinKpiDrift", "team"), ("TwinStandingError", "tickets"), ("TwinBiasBeyondTolerance", "tickets")],
)
def test_a_change_pages_and_a_standing_error_opens_a_ticket(alert, receiver):
    severity = next(rule["labels"]["severity"] for rule in RULES if rule["alert"] == alert)
    routing = "config", "routes", "test", "--config.file=alertmanager/alertmanager.yml"
    assert passes("amtool", *routing, f"alertname={alert}", f"severity={severity}").split()[0] == receiver


def test_systemd_accepts_the_unit_and_rates_it_hardened(tmp_path):
    unit = tmp_path / "twin.service"
    unit.write_text(
        (DEPLOY / "systemd/twin.service").read_text().replace("/opt/twin/bin/twin", sys.executable)
    )
    assert "twin.service" not in passes("systemd-analyze", "verify", unit)
    passes("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_compose_mounts_what_exists_and_publishes_on_loopback_only():
    compose = read("compose.yaml")
    assert set(compose["services"]) == {"twin", "mosquitto", "prometheus", "alertmanager", "grafana"}
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for source in (volume.partition(":")[0] for volume in service["volumes"]):
            assert (DEPLOY / source).exists() if source.startswith(".") else source in compose["volumes"]


def test_the_services_of_compose_find_each_other():
    daemon, services = (
        load_settings(DEPLOY / "compose/twin/config.toml").daemon,
        read("compose.yaml")["services"],
    )
    (job,) = read("compose/prometheus.yml")["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"twin:{daemon.http.listen.port}"]}]
    assert daemon.mqtt.broker.host in services
    assert f"listener {daemon.mqtt.broker.port}\n" in (DEPLOY / "compose/mosquitto.conf").read_text()
    assert f"twin:{daemon.storage.dir}" in services["twin"]["volumes"]


def test_the_image_is_made_of_what_exists_and_does_not_run_as_root():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    sources = {
        each for line in re.findall(r"^COPY (?!--)(.*) \S+$", dockerfile, re.M) for each in line.split()
    }
    assert sources == set(re.findall(r"^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.M))
    assert all((ROOT / each).exists() for each in sources)
    assert re.findall(r"^USER (\d+)", dockerfile, re.M) == ["10001"]
