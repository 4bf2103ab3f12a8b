"""One run of `twin demo`, watched by Chromium, `twin status` and a real Prometheus."""

import json
import re
import signal
import subprocess
import sys

from tests.needs import free_port
from tests.report.grafana import DASHBOARD, annotation_queries, filled, panel_queries
from tests.servers import DEADLINE, Listener, Program, Prometheus, eventually, get

KPIS = ("mean_wait_seconds", "abandon_ratio")
MARKUP = '<img src="/planted" onerror="window.planted = true"></script><b id="planted">bold</b>'


class Demo(Program):
    def __init__(self):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        # Slow enough that the alarm, which stands for a few epochs, is both scraped and shown.
        flags = ["--listen", f"127.0.0.1:{self.port}", "--pace", "0.5"]
        super().__init__(sys.executable, "-u", "-m", "twin", "demo", *flags)

    def is_up(self):
        return get(f"{self.url}/api/status")[0] == 200 and "topics" in self.log


def test_the_demo_from_its_start_to_its_retraining(browser, tmp_path):
    """One test, because its parts follow the demo's clock."""
    demo = Demo()
    with Prometheus(tmp_path, demo.url) as prometheus, demo:
        browser.open(demo.url)
        browser.run("window.loadedOnce = true")
        markup_in_a_rejected_message_stays_text(browser, demo)
        the_page_follows_the_drift(browser)
        the_charts_are_drawn(browser)
        assert browser.run("return window.loadedOnce")
        assert browser.complaints() == []
        requests = browser.requests()
        assert any("plotly" in url for url in requests)
        assert [url for url in requests if not url.startswith(f"{demo.url}/") or "planted" in url] == []

        status_reaches_it(demo)
        every_query_returns_data(prometheus)

        demo.stop(signal.SIGINT)
        eventually(lambda: browser.count("#offline:not([hidden])"))
        assert "has not answered" in browser.text("#offline")


def markup_in_a_rejected_message_stays_text(browser, demo):
    port = int(re.search(r"MQTT +127\.0\.0\.1:(\d+)", demo.log)[1])
    with Listener(port) as client:
        client.publish("twin/support/snapshot", MARKUP)
    eventually(lambda: browser.count("#rejected summary"))
    browser.click("#rejected summary")
    assert browser.text("#rejected pre") == MARKUP
    assert "<img" in browser.text("#rejected p")
    assert browser.count("#planted, main img") == 0
    assert browser.run("return window.planted") is None


def the_page_follows_the_drift(browser):
    eventually(lambda: "Handling time" in browser.text("h1"), explain=lambda: browser.text("h1"))
    eventually(lambda: "of handling was promoted" in browser.text("main"))
    assert browser.count("#rejected details[open]") == 1, "an update closed what the reader had opened"


def the_charts_are_drawn(browser):
    """Of eight submodels, the hidden load has no monitor yet, and the agents have no chart of their fit."""
    charts = browser.charts()
    assert sorted(each["kind"] for each in charts) == sorted(
        2 * ["outlook", "forecast", "bias"] + ["staff"] + 9 * ["drift"] + 7 * ["fit"]
    )
    assert all(each["lines"] for each in charts)
    for forecast in (each for each in charts if each["kind"] == "forecast"):
        assert len(forecast["traces"]["inside"]["y"]) > 20
        assert forecast["marks"] > 40
        assert forecast["traces"]["next"]["y"]
    (handling,) = (each for each in charts if each["label"].startswith("handling: drift"))
    assert handling["traces"]["retraining_promoted"]["x"]
    assert ["rect", 0] in handling["shapes"], "the episode"
    assert ["line", 1] in handling["shapes"], "the threshold"
    assert browser.count(".bars .bar") == 2 * 9


def status_reaches_it(demo):
    command = [sys.executable, "-m", "twin", "status", "--url", demo.url, "--json"]
    answer = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE, check=True)
    (verdict,) = json.loads(answer.stdout)["twins"]
    assert (verdict["twin"], tuple(verdict["kpis"])) == ("support", KPIS)


def every_query_returns_data(prometheus):
    annotations = annotation_queries()
    for kpi in KPIS:
        queries = [filled(each, kpi) for each in (*panel_queries(), *annotations.values())]

        def empty(queries=queries):
            return [query for query in queries if not prometheus.query(query)]

        eventually(lambda: not empty(), 30, explain=empty)

    offered = {}
    for variable in DASHBOARD["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        offered[variable["name"]] = {labels[label] for labels, _ in prometheus.query(filled(series))}
    assert offered == {"twin": {"support"}, "kpi": set(KPIS)}

    # Grafana marks the times at which an annotation's query is above zero.
    # The staff's submodels begin with no observations, so each has a new version once it has some.
    staff = ["adherence", "agents", "away", "staffing", "unexplained"]
    for name, submodels in (("Submodel drift", ["handling", "away"]), ("New version", ["handling", *staff])):
        marked = f"max_over_time(({filled(annotations[name])})[10m:250ms]) > 0"
        found = eventually(lambda marked=marked: prometheus.query(marked))
        assert "handling" in (named := {labels["submodel"] for labels, _ in found})
        assert named <= set(submodels)
