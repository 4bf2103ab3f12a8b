"""The real daemon between a real Mosquitto, Prometheus and Alertmanager."""

import subprocess

import pytest

from tests.app.daemon.support import FROZEN, KPI, TOPIC, backtest, snapshots, write_config
from tests.needs import program
from tests.servers import (
    Alertmanager,
    DaemonProcess,
    Listener,
    Mosquitto,
    Prometheus,
    WebhookReceiver,
    eventually,
)

FIRING = 'ALERTS{alertstate="firing"}'


def by(label, series):
    return {labels[label]: value for labels, value in series}


def test_promql_reads_back_what_a_backtest_computes(tmp_path):
    messages = snapshots(12)
    with (
        Mosquitto(tmp_path) as broker,
        DaemonProcess(write_config(tmp_path, broker)) as daemon,
        Prometheus(tmp_path, daemon.url) as prometheus,
    ):
        daemon.until(daemon.is_ready)
        with Listener(broker.port) as client:
            client.publish(TOPIC, *messages)
            text = daemon.until_worked_off(12).text
            eventually(lambda: len(client.documents("twin/support/result")) == 12)
        results = backtest(daemon.config, messages)
        assert client.documents("twin/support/result") == results
        last = results[-1]["kpis"][KPI]
        eventually(lambda: by("kpi", prometheus.query("twin_kpi_forecast")) == {KPI: last["mean"]})

        for side, end in enumerate(("lower", "upper")):
            assert by("interval", prometheus.query(f"twin_kpi_interval_{end}")) == {
                kind: last[f"{kind}_interval"][side] for kind in ("quantile", "confidence", "prediction")
            }
            assert by("interval", prometheus.query(f"twin_bias_interval_{end}")) == {
                kind: last["bias"][f"{kind}_interval"][side] for kind in ("quantile", "confidence")
            }
        assert by("kpi", prometheus.query("twin_bias_estimate")) == {KPI: last["bias"]["estimate"]}
        for method in ("tree", "variance"):
            shares = by("submodel", prometheus.query(f'twin_submodel_importance_ratio{{method="{method}"}}'))
            assert shares == last["importance"][method]
            assert sum(shares.values()) == pytest.approx(1)
        assert prometheus.query(FIRING) == []
    check = subprocess.run(
        [program("promtool"), "check", "metrics"], input=text, capture_output=True, text=True
    )
    assert (check.returncode, check.stdout + check.stderr) == (0, "")


def test_a_drift_pages_through_prometheus_and_alertmanager(tmp_path):
    messages = snapshots(50, slower_from=30)
    frozen = {"support": FROZEN}
    with (
        Mosquitto(tmp_path) as broker,
        WebhookReceiver() as pager,
        Alertmanager(tmp_path, pager.url) as alertmanager,
        DaemonProcess(write_config(tmp_path, broker, twins=frozen)) as daemon,
        Prometheus(tmp_path, daemon.url, alertmanager) as prometheus,
    ):
        daemon.until(daemon.is_ready)
        with Listener(broker.port) as client:
            client.publish(TOPIC, *messages[:30])
            eventually(
                lambda: prometheus.query("twin_stored_snapshots == 30 and twin_backlog_snapshots == 0")
            )
            assert prometheus.query(FIRING) == [] == pager.taken
            client.publish(TOPIC, *messages[30:])

        def paged():
            alerts = [alert for document in pager.taken for alert in document["alerts"]]
            return [each for each in alerts if each["labels"].get("submodel") == "handling"]

        alert = eventually(paged, explain=lambda: daemon.log)[0]
    assert (alert["status"], alert["labels"]["alertname"]) == ("firing", "TwinSubmodelDrift")
    assert alert["annotations"]["summary"] == "support: handling has drifted from its model"
