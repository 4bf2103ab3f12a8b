"""`twin backtest --report`, opened from the disk."""

import json
from datetime import datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from benchmarks.page import repeated
from tests.app.daemon.support import EPOCH, KPI, snapshots, twin_command, write_config
from twin.backtests.run import Backtest
from twin.experiments.workers import Workers
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import load_settings
from twin.report.backtest_report import report_html

ZONE = "Asia/Kolkata"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Over six days, with an outage, and slower service near the end. A second twin gets no snapshot."""
    folder = tmp_path_factory.mktemp("report")
    config = write_config(folder, twins={"support": f'timezone = "{ZONE}"', "idle": ""})
    messages = snapshots(312, slower_from=280)
    del messages[200:206]
    (folder / "in.jsonl").write_text(
        "".join(json.dumps({**each, "twin": "support"}) + "\n" for each in messages)
    )
    report, results = folder / "report.html", folder / "results.jsonl"
    done = twin_command(
        "backtest", folder / "in.jsonl", "--report", report, "--results", results, config=config
    )
    assert done.returncode == 0, done.stderr
    lines = [json.loads(line) for line in results.read_text().splitlines()]
    return SimpleNamespace(
        url=report.as_uri(), summary=done.stdout, results=lines, config=config, messages=messages
    )


def forecast_of(browser):
    return next(each for each in browser.charts() if each["kind"] == "forecast")


def test_it_is_drawn_with_no_error_and_no_request(browser, run):
    browser.open(run.url)
    charts = browser.charts()
    assert {each["kind"] for each in charts} == {
        "forecast",
        "bias",
        "drift",
        "fit",
        "coverage",
        "reliability",
    }
    assert all(each["lines"] or each["marks"] for each in charts)
    assert browser.complaints() == []
    assert browser.requests() == [run.url]
    assert "Handling time has run" in browser.text(".alarms") and "Ended: " in browser.text(".alarms")
    assert browser.count("#twin-1 .check") == 3
    assert "nothing could be scored" in browser.text("#twin-2 h1")


def test_its_scores_are_those_of_the_summary(browser, run):
    browser.open(run.url)
    inside = next(line for line in browser.text(".scores").splitlines() if line.startswith("Inside"))
    printed = [
        word
        for line in run.summary.splitlines()
        if line.startswith(KPI) and (" twin " in line or "(best baseline)" in line)
        for word in line.split()
        if "%" in word
    ]
    assert len(printed) == 2
    assert [word for word in inside.split() if "%" in word] == printed


def test_each_value_is_drawn_in_the_band_that_was_forecast_for_it(browser, run):
    browser.open(run.url)
    traces = forecast_of(browser)["traces"]
    points = {
        name: [(datetime.fromisoformat(x), y) for x, y in zip(trace["x"], trace["y"], strict=True) if x]
        for name, trace in traces.items()
    }

    def local(text):
        return datetime.fromisoformat(text).astimezone(ZoneInfo(ZONE)).replace(tzinfo=None)

    epoch = timedelta(seconds=EPOCH)
    forecasts = {local(each["time"]): each["kpis"][KPI]["prediction_interval"] for each in run.results}
    expected = {"inside": [], "outside": [], "unscored": []}
    for message in run.messages:
        start, value = local(message["time"]) - epoch, message["kpis"][KPI]
        band = forecasts.get(start)
        name = "unscored" if band is None else "inside" if band[0] <= value <= band[1] else "outside"
        expected[name].append((start + epoch / 2, pytest.approx(value, rel=1e-5)))
        for end in band or ():
            assert (start, pytest.approx(end, rel=1e-5)) in points["interval"]
            assert (start + epoch, pytest.approx(end, rel=1e-5)) in points["interval"]
    assert all(expected.values())
    assert {name: points[name] for name in expected} == expected
    for each in run.results:
        line = local(each["time"]), pytest.approx(each["kpis"][KPI]["expected"], rel=1e-5)
        assert line in points["forecast"]
    assert traces["interval"]["x"].count(None) == 2, "the band is broken at the outage"


def test_on_a_phone_an_alarm_leads_to_its_epochs(browser, run):
    browser.open(run.url, width=360, dark=True)
    assert not browser.overflows()
    assert browser.run("return getComputedStyle(document.body).backgroundColor") == "rgb(15, 19, 25)"
    for _ in range(3):
        browser.click("[data-step='-1']")
    before = forecast_of(browser)["traces"]["details"]["x"]
    browser.click(".alarms tr:last-child [data-show]")
    shown = forecast_of(browser)
    assert min(shown["traces"]["details"]["x"]) > max(before)
    assert ["rect", 0] in shown["shapes"]
    assert browser.complaints() == []


def test_a_long_run_is_drawn_as_daily_averages(browser, run, tmp_path):
    blueprint = load_settings(run.config).twins["support"]
    with Workers(1) as workers:
        backtest = Backtest.start(blueprint, workers)
        for message in run.messages[:48]:
            backtest.take(read_snapshot(json.dumps(message), blueprint))
    (path := tmp_path / "long.html").write_text(report_html([repeated(backtest, 80 * 48)]), encoding="utf-8")
    browser.open(path.as_uri())
    browser.click("[data-span='Infinity']")
    assert len(forecast_of(browser)["traces"]["observed"]["y"]) == 81, "it begins and ends within a day"
    assert "Averages" in browser.text("[data-averaged]")
    assert sum(each["marks"] for each in browser.charts()) < 80 * 48 / 2
    assert browser.complaints() == []
