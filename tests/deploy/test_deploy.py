"""The files in deploy/, each by its own tool where there is one that needs no Docker engine."""

import json
import re
import subprocess
import sys
import tomllib
from importlib.metadata import version

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.version import Version

from tests.app.daemon.support import running, write_config
from tests.needs import ROOT, program
from tests.servers import DaemonProcess, make_certificate
from twin.app.daemon.metrics import FAMILIES
from twin.ingest.settings_file import load_settings

DEPLOY = ROOT / "deploy"


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


RULES = [rule for group in read("prometheus/alerts.yml")["groups"] for rule in group["rules"]]
CASE_FILES = sorted(DEPLOY.glob("prometheus/*.test.yml"))
CASES = [test for file in CASE_FILES for test in read(file)["tests"]]


def passes(tool, *arguments):
    run = subprocess.run([program(tool), *arguments], capture_output=True, text=True, cwd=DEPLOY)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout + run.stderr


def test_promtool_passes_the_rules_cases():
    assert "SUCCESS" in passes("promtool", "test", "rules", *CASE_FILES)


def minutes(values):
    """Promtool's series, written out: "0x2 _x2 1+1x1" is 0 0 0 _ _ 1 2."""
    for word in values.split():
        start, step, times = re.fullmatch(r"(.+?)(?:\+(\d+))?(?:x(\d+))?", word).groups()
        count = int(times) + (start != "_") if times else 1
        yield from (str(float(start) + int(step) * each) if step else start for each in range(count))


def test_no_alert_ends_while_the_daemon_restarts(tmp_path):
    """Each case of a firing alert is cut off by four minutes of failed scrapes."""
    tests = []
    for test in CASES:
        for case in test["alert_rule_test"]:
            if case["exp_alerts"] and test["interval"] == "1m" and case["alertname"] != "TwinDaemonDown":
                cut = int(case["eval_time"].removesuffix("m"))
                series = [
                    each | {"values": " ".join([*list(minutes(each["values"]))[: cut + 1], "stale"])}
                    for each in test["input_series"]
                ]
                # Only this alert is looked up, since another twin's may come once nothing excludes it.
                labels = ",".join(
                    f'{key}="{value}"' for key, value in case["exp_alerts"][0]["exp_labels"].items()
                )
                query = f'count(ALERTS{{alertname="{case["alertname"]}",alertstate="firing",{labels}}})'
                checks = [
                    {"expr": query, "eval_time": f"{cut + later}m", "exp_samples": [{"value": 1}]}
                    for later in (1, 4)
                ]
                tests.append({"interval": "1m", "input_series": series, "promql_expr_test": checks})
    assert len(tests) >= len(RULES)
    cases = {
        "rule_files": [str(DEPLOY / "prometheus/alerts.yml")],
        "evaluation_interval": "1m",
        "tests": tests,
    }
    (tmp_path / "restart.yml").write_text(json.dumps(cases))
    assert "SUCCESS" in passes("promtool", "test", "rules", tmp_path / "restart.yml")


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_a_rule_has_both_cases_a_runbook_and_real_metrics(rule):
    name = rule["alert"]
    cases = [case for test in CASES for case in test["alert_rule_test"]]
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


@pytest.mark.parametrize("tls", [False, True])
def test_the_images_health_check_works_with_tls_and_without(tmp_path, caplog, tls):
    make_certificate(tmp_path, "web")
    (tmp_path / "token").write_text("secret")
    lines = 'http.cert_file = "web.crt"\nhttp.key_file = "web.key"\nhttp.token_file = "token"' * tls
    written = re.search(r"HEALTHCHECK .*?CMD (\[.*?\])$", (DEPLOY / "Dockerfile").read_text(), re.S | re.M)[1]
    with running(write_config(tmp_path, process=lines)) as (daemon, _):
        port = str(daemon.http.port)
        _, *words = json.loads(written.replace("/opt/twin", str(DEPLOY)).replace("9477", port))
        assert subprocess.run([sys.executable, *words, port]).returncode == 0
    assert subprocess.run([sys.executable, *words, port], capture_output=True).returncode == 1
    assert "WARNING" not in caplog.text and "ERROR" not in caplog.text


def test_the_guides_reload_for_compose_reloads_and_is_no_docker_kill(tmp_path):
    """After `docker kill`, with any signal, Docker no longer restarts the container."""
    (line,) = re.findall(r"^docker compose .*# reload.*", (ROOT / "docs/guides/deploy.md").read_text(), re.M)
    inside = re.search(r" exec twin (.*?) *#", line)
    assert inside and read("compose.yaml")["services"]["twin"]["init"], line
    with DaemonProcess(write_config(tmp_path)) as daemon:
        # In the container, process 1 is Docker's init, which passes the signal on.
        command, replaced = re.subn(r"-HUP 1\b", f"-HUP {daemon.process.pid}", inside[1])
        assert replaced
        subprocess.run(command, shell=True, check=True)
        daemon.until_logged("reloaded")


def test_the_dependencies_have_the_bounds_that_are_known_to_matter():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    allowed = {each.name: each.specifier for each in map(Requirement, wanted)}
    assert "0.15.0" not in allowed["typer"]
    newest = Version(version("numba"))
    assert newest in allowed["numba"] and f"{newest.major}.{newest.minor + 1}" not in allowed["numba"]
