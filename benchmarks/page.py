"""What the report costs on a year of epochs beside a week, and what an open status page costs the daemon."""

import json
import math
import statistics
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.report.browser import chromium
from tests.servers import eventually
from twin.app.daemon.clients import publisher
from twin.app.daemon.daemon import Daemon
from twin.app.demo import story
from twin.app.demo.stage import demo_settings
from twin.backtests.run import Backtest
from twin.experiments.workers import Workers
from twin.ingest.messages import read_snapshot
from twin.report.backtest_report import report_html

REPEATS = 5
SIMULATED = 96


def repeated(backtest, epochs):
    """A backtest's steps and events, over and over. Only the report's size is real, not what it says."""
    steps, length = backtest.steps, len(backtest.steps) * backtest.blueprint.settings.epoch

    def later(record, shift):
        if episode := getattr(record, "episode", None):
            record = replace(
                record, episode=replace(episode, since=episode.since + shift, began=episode.began + shift)
            )
        if result := getattr(record, "result", None):
            record = replace(record, result=later(result, shift))
        return replace(record, time=record.time + shift)

    shifts = [turn * length for turn in range(1 - math.ceil(epochs / len(steps)), 1)]
    return replace(
        backtest,
        steps=[later(step, shift) for shift in shifts for step in steps][-epochs:],
        events=[later(event, shift) for shift in shifts for event in backtest.events],
    )


def spread(values):
    return f"{statistics.mean(values):.3f} ± {statistics.stdev(values) / len(values) ** 0.5:.3f} s"


def cpu_seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def drawing_seconds(path):
    """CPU time of the page's own thread in a fresh browser: to open it, and then to show the whole run."""
    with chromium() as browser:
        command = browser.driver.execute_cdp_cmd
        command("Performance.enable", {"timeDomain": "threadTicks"})

        def busy():
            # Waiting here, since polling would be counted.
            browser.driver.execute_async_script(
                "const done = arguments[0];"
                "(function wait() { 'drawn' in document.body.dataset ? done() : setTimeout(wait, 100); })();"
            )
            metrics = command("Performance.getMetrics", {})["metrics"]
            return next(each["value"] for each in metrics if each["name"] == "TaskDuration")

        browser.driver.get(path.as_uri())
        opened = busy()
        browser.click("[data-span='Infinity']")
        return opened, busy() - opened


def measure_report(backtest, epochs, path):
    longer = repeated(backtest, epochs)
    writing = [cpu_seconds(lambda: path.write_text(report_html([longer]), "utf-8")) for _ in range(REPEATS)]
    opening, widening = zip(*(drawing_seconds(path) for _ in range(REPEATS)), strict=True)
    print(
        f"{epochs:>6,} epochs: {path.stat().st_size / 1e6:.1f} MB, written in {spread(writing)}, "
        f"opened in {spread(opening)}, whole run shown in {spread(widening)}"
    )


def measure_page(settings, messages):
    with Daemon(settings) as daemon, publisher(settings.daemon, broker=daemon.broker) as feed:
        daemon.wait_until_ready()
        for message in messages:
            feed.publish(f"twin/{story.NAME}/snapshot", message)
        eventually(lambda: daemon.statuses()[story.NAME].progress.done == len(messages))
        first = cpu_seconds(lambda: daemon.http.answer("/", ""))
        size = len(daemon.http.answer("/", "").body)
        costs = [cpu_seconds(lambda: daemon.http.answer("/", "")) for _ in range(10 * REPEATS)]
        print(f"status page of {len(messages)} epochs: {size / 1e3:.0f} kB, rendered in {spread(costs)}")
        print(f"its first view, which reads the store: {first:.3f} s")


def main():
    messages = [json.dumps(phase.snapshot) for phase in islice(story.phases(), SIMULATED)]
    with TemporaryDirectory() as name, Workers(1) as workers:
        settings = demo_settings(Path(name), None, "127.0.0.1:0", 0)
        backtest = Backtest.start(settings.twins[story.NAME], workers)
        for message in messages:
            backtest.take(read_snapshot(message, backtest.blueprint))
        for epochs in (336, 17_520):
            measure_report(backtest, epochs, Path(name) / "report.html")
        measure_page(settings, messages)


if __name__ == "__main__":
    main()
