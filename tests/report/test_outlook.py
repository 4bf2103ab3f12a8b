"""The outlook as people see it: in the verdict, `twin status`, the page, the metrics and a backtest."""

import csv
import io
import json
import re
from dataclasses import asdict, replace
from datetime import datetime
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import twin
from connectors.http import Guard, Server
from tests.app.daemon.support import (
    EPOCH,
    KPI,
    START,
    TOPIC,
    in_process,
    running,
    scrape,
    snapshots,
    stored,
    worked_off,
    write_config,
)
from twin.backtests.outlook import thinned
from twin.backtests.run import Backtest
from twin.core import serial
from twin.core.clock import DAY, iso
from twin.core.results import Lead, StaffGap, Step
from twin.core.wording import Clock, KpiFormat
from twin.experiments.workers import Workers
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import load_settings
from twin.report.ahead import crossing, crossing_sentence, staff_warnings
from twin.report.backtest_report import report_html
from twin.report.backtest_summary import summary_lines
from twin.report.health import overview, verdict_of
from twin.report.outlook_panels import day_panels
from twin.report.recent_results import RecentResults
from twin.report.routes import Site
from twin.report.series import Series
from twin.report.tables import show
from twin.report.terminal import overview_lines
from twin.report.verdict import Overview
from twin.settings.twins import Limit

ZONE = ZoneInfo("Asia/Kolkata")
AHEAD = f"""
timezone = "{ZONE.key}"
outlook = {{ epochs = "day", replications = 8 }}
limits.{KPI}.upper = 120
targets.{KPI}.at_most = 120
daily_targets.{KPI}.at_most = 20
"""
CLOCK = Clock(ZONE, EPOCH)


def at(hour):
    return datetime(2024, 1, 1, tzinfo=ZONE).timestamp() + hour * 3600


def rostered(messages):
    """Nine agents are planned, but only one from 16:00 to 18:00."""
    roster = [
        {"time": iso(at(hour)), "agents": agents} for hour, agents in ((0, 9), (16, 1), (18, 9), (99, 9))
    ]
    return [{**each, "state": {**each["state"], "roster": roster}} for each in messages]


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A daemon at 14:00, whose snapshots began at 11:30."""
    config = write_config(tmp_path_factory.mktemp("outlook"), twins={"support": AHEAD})
    messages = rostered(snapshots(6))
    with running(config) as (daemon, client):
        client.publish(TOPIC, *messages)
        worked_off(daemon, len(messages))
        status = daemon.statuses()["support"]
        assert status.standing.time == at(14)
        yield SimpleNamespace(
            daemon=daemon, config=config, messages=messages, status=status, result=status.standing.result
        )


def with_result(status, **fields):
    standing = replace(status.standing, result=replace(status.standing.result, **fields))
    return replace(status, progress=replace(status.progress, standing=standing))


def test_the_verdict_says_what_is_coming(live):
    verdict = verdict_of(live.status)
    said = "\n".join((verdict.headline, *verdict.notes))
    assert verdict.state == "at_risk"
    assert verdict.headline.startswith("Mean wait is likely to be above 120 s from 16:00: the chance is ")
    assert "Mean wait may miss today's target of at most 20 s" in said
    (gap,) = (each for each in verdict.shortages if each.short > 2)
    assert (gap.start, gap.end) == (iso(at(16)), iso(at(18)))
    assert "the rostered agents are " in said and f"{gap.short} short from 16:00 to 18:00" in said
    outlook = verdict.kpis[KPI]
    assert [each.ahead for each in outlook.later] == [2, 4, 8, 16]
    assert (outlook.crossing.ahead, outlook.crossing.start) == (5, iso(at(16)))
    assert outlook.day.so_far == live.result.kpis[KPI].day.so_far


def test_a_stale_twin_warns_of_nothing_ahead(live):
    verdict = verdict_of(replace(live.status, now=live.status.now + DAY))
    assert (verdict.state, verdict.notes, verdict.shortages, verdict.kpis) == ("stale", (), (), {})


def test_an_outlook_that_failed_is_a_note(live):
    verdict = verdict_of(with_result(live.status, outlook_problem="it took too long"))
    assert "The outlook is incomplete: it took too long." in verdict.notes


def test_status_prints_the_later_epochs_and_the_day_and_reads_an_older_daemon(live, capsys):
    def printed(document):
        show(*overview_lines(serial.load(Overview, json.dumps(document).encode())))
        return capsys.readouterr().out

    document = asdict(overview([live.status], []))
    later, today = printed(document).split("  Later\n")[1].split("  Today\n")
    assert [line.split()[1] for line in later.split("\n") if KPI in line] == [
        "14:30",
        "15:30",
        "16:00",
        "17:30",
        "21:30",
    ]
    assert f"{live.result.kpis[KPI].day.so_far:.3g} s" in today and "at most 20 s" in today

    (verdict,) = document["twins"]
    del verdict["shortages"], verdict["outlook_problem"]
    for added in ("later", "crossing", "day"):
        del verdict["kpis"][KPI][added]
    older = printed(document)
    assert ("Next epoch" in older, "Later" in older, "Today" in older) == (True, False, False)


@pytest.mark.parametrize(
    ("chances", "ahead"),
    [
        ([0.1, 0.5, 0.6, 0.9], 3),
        ([0.9, 0.9, 0.1], None),
        ([0.9, 0.1, 0.7], 3),
        ([None, 0.8], 2),
        ([0.9], None),
    ],
)
def test_a_stretch_that_is_under_way_is_no_crossing(chances, ahead):
    first = crossing([Lead(each, 0.0, beyond_limit=chance) for each, chance in enumerate(chances, 1)])
    assert (first and first.ahead) == ahead


@pytest.mark.parametrize(
    ("median", "side"), [(1, "below 5 s"), (70, "above 60 s"), (9, "outside 5 s to 60 s")]
)
def test_a_crossing_names_its_side_and_another_day(median, side):
    lead = Lead(3, at(25), median=median, beyond_limit=0.7)
    assert crossing_sentence(KPI, lead, Limit(lower=5, upper=60), CLOCK, at(23)) == (
        f"Mean wait is likely to be {side} from 01:00 on 2 Jan: the chance is 70%."
    )


def test_gaps_are_joined_and_the_largest_are_named(live):
    spans = [(14, 14.5, 1), (15, 16, 2), (16, 17, 3), (17, 18, -1), (18, 19, 1), (20, 22, 1)]
    gaps = [StaffGap("general", at(start), at(end), short) for start, end, short in spans]
    needs = [replace(each, reason="why" if each.start >= at(23) else None) for each in live.result.staff.plan]
    assert list(staff_warnings(replace(live.result.staff, gaps=gaps, plan=needs), CLOCK)) == [
        "For mean wait at most 120 s, the rostered agents are up to 3 short from 15:00 to 17:00, "
        "1 short from 18:00 to 19:00, 1 short from 20:00 to 22:00 and short at 1 other time.",
        "No number of agents is enough for mean wait at most 120 s at 23:00, nor in 1 later epoch. "
        "`twin staff` says why.",
    ]


def test_every_lead_is_scraped_with_the_crossing_the_day_and_the_staff(live):
    metrics, own = scrape(live.daemon), live.result.kpis[KPI]
    assert len(own.outlook) == 20
    for lead, need in zip(own.outlook, live.result.staff.plan, strict=True):
        names = "kpi_outlook kpi_outlook_lower kpi_outlook_upper staff_planned staff_needed"
        assert [metrics(f"twin_{name}", ahead=str(lead.ahead)) for name in names.split()] == [
            lead.median,
            *lead.prediction_interval,
            need.planned["general"],
            need.agents["general"],
        ]
    assert metrics("twin_limit_crossing_timestamp_seconds") == at(16)
    assert metrics("twin_limit_crossing_utc_offset_seconds", timezone=ZONE.key) == 5.5 * 3600
    assert metrics("twin_staff_shortage_start_timestamp_seconds", group="general") == at(16)
    assert (metrics("twin_kpi_day"), metrics("twin_outlook_failed")) == (own.day.median, 0)
    assert (
        metrics("twin_daily_target_probability_ratio") == live.result.daily_targets[KPI].observed.probability
    )


def test_the_page_opens_with_the_day(browser, live):
    browser.open(f"{live.daemon.url}/?epochs=2", width=360, dark=True)
    fan, staff, *_ = browser.charts()
    outlook = live.result.kpis[KPI].outlook
    assert fan["traces"]["observed"]["y"] == pytest.approx(
        [each["kpis"][KPI] for each in live.messages], 1e-5
    )
    assert fan["traces"]["details"]["y"] == pytest.approx([each.expected for each in outlook], 1e-5)
    assert fan["traces"]["details"]["x"][0].startswith("2024-01-01T14:15")
    assert ["line", 120] in fan["shapes"]
    assert min(filter(None, staff["traces"]["short"]["x"])).startswith("2024-01-01T16:00")
    assert "Chance of today's target, at most 20 s" in browser.text(".today")
    assert "60 min ahead" in browser.text(".held")
    assert (browser.overflows(), browser.complaints()) == (False, [])


def test_a_day_on_which_the_clocks_go_back_is_drawn_from_its_midnight(live):
    zone, blueprint = ZoneInfo("Europe/Berlin"), live.status.blueprint
    settings = type(blueprint.settings).model_construct(**dict(blueprint.settings) | {"timezone": zone.key})
    midnight = datetime(2024, 10, 27, tzinfo=zone).timestamp()
    now, own = midnight + 30 * EPOCH, live.result.kpis[KPI]
    outlook = [replace(each, start=now + index * EPOCH) for index, each in enumerate(own.outlook)]
    result = replace(live.result, time=now, kpis={KPI: replace(own, outlook=outlook)}, staff=None)
    steps = [Step(now - back * EPOCH, observed={KPI: own.observed}) for back in range(40, -1, -1)]
    (panel,) = day_panels(
        Series(replace(blueprint, settings=settings), live.status.standing, steps, [], {}), result
    )
    assert len(panel.chart["seen"]["time"]) == 30
    assert [panel.chart[key] - panel.chart["from"] for key in ("now", "to")] == [14 * 3600, DAY]


def test_the_page_is_served_when_the_outlook_has_only_the_coming_epoch(live):
    own = live.result.kpis[KPI]
    kpis = {KPI: replace(own, outlook=own.outlook[:1], day=None)}
    failed = with_result(live.status, kpis=kpis, staff=None, daily_targets=None, outlook_problem="it broke")
    with Server("127.0.0.1", 0, Guard()) as server:
        Site(lambda: {"support": failed}, list, live.daemon.store.history).mount(server)
        page = server.answer("/", "").body.decode()
    assert ("it broke" in page, 'data-kind="outlook"' in page, 'data-kind="staff"' in page) == (
        True,
        True,
        False,
    )


def test_the_page_reads_only_the_results_that_are_new(live):
    results, asked = [replace(live.result, time=float(time)) for time in range(20)], []

    def times(count, most, done):
        history.recent_results = lambda _, most: asked.append(most) or results[:count][-most:]
        return [each.time for each in recent.of("support", most, done)]

    history = SimpleNamespace()
    recent = RecentResults(history)
    assert times(0, 5, 0) == []
    assert times(6, 5, 6) == times(6, 5, 6) == [1, 2, 3, 4, 5]
    assert times(7, 3, 7) == [4, 5, 6]
    assert asked == [5, 5, 2]
    assert times(12, 5, 8) == [7, 8, 9, 10, 11], "the store may be ahead of the status"
    assert times(12, 8, 8) == list(range(4, 12))


def test_export_and_the_library_give_the_outlook_and_the_day(live):
    def table(content):
        return list(
            csv.DictReader(io.StringIO(in_process("export", content, "--format", "csv", config=live.config)))
        )

    results = [each["kpis"][KPI] for each in stored(live.daemon.store)]
    medians = [lead["median"] for each in results for lead in each["outlook"]]
    assert [float(row["median"]) for row in table("outlook")] == medians
    lines = in_process("export", "outlook", config=live.config).splitlines()
    assert [json.loads(line)["median"] for line in lines] == medians
    assert [float(row["day.median"]) for row in table("results")] == [
        each["day"]["median"] for each in results
    ]

    frame = twin.backtest(live.config, live.messages, outlook=True)
    assert frame["median"].tolist() == medians
    sent = {pd.Timestamp(each["time"]): each["kpis"][KPI] for each in live.messages}
    expected = (frame["start"] + pd.Timedelta(seconds=EPOCH)).map(sent)
    assert frame["outcome"].count() == 15 and frame["outcome"].equals(expected)


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    """A backtest of two-hour epochs over eight days, and its whole results."""
    more = 'epoch = "2h"\noutlook = { epochs = "day", replications = 2 }'
    config = write_config(tmp_path_factory.mktemp("past"), twins={"support": more})
    blueprint = load_settings(config).twins["support"]
    messages = [
        {**each, "time": iso(START + (index + 1) * 7200), "kpi_weights": {KPI: index % 3 + 1}}
        for index, each in enumerate(snapshots(96))
    ]
    for each in messages:
        end = datetime.fromisoformat(each["time"]).timestamp()
        each["observations"]["calls"] = {"start": iso(end - 7200), "end": iso(end), "count": 140}
    with Workers(1) as workers:
        run = Backtest.start(blueprint, workers)
        results = [run.take(read_snapshot(json.dumps(each), blueprint)) for each in messages]
    return SimpleNamespace(run=run, results=results, messages=messages, config=config)


def test_a_backtest_returns_whole_outlooks_and_keeps_a_few_leads(past):
    whole, kept = past.results[11], past.run.steps[11].result
    assert [each.ahead for each in whole.kpis[KPI].outlook] == list(range(1, 13))
    assert [each.ahead for each in kept.kpis[KPI].outlook] == [1, 2, 4, 8]
    assert thinned(kept) == thinned(whole)


def test_the_scores_by_lead_and_for_the_day_are_those_of_the_results(past, browser, tmp_path, capsys):
    values = np.array([each["kpis"][KPI] for each in past.messages])

    def scores(intervals, observed):
        lower, upper = np.transpose(intervals)
        missed = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
        return f"{np.mean(missed == 0):.1%}", KpiFormat.of(KPI).difference(
            np.mean(upper - lower + 20 * missed)
        )

    def row(forecasts, observed, *usual):
        published = scores([each.prediction_interval for each in forecasts], observed)
        plain = scores([each.plain_prediction_interval for each in forecasts], observed)
        baseline = scores(usual, observed) if usual else ["\N{EN DASH}"] * 2
        return [
            str(len(observed)),
            *(cell for each in zip(published, plain, baseline, strict=True) for cell in each),
        ]

    # The first epoch had no forecast, and the baseline needs five days.
    ends = [end for end in range(61, 96) if len(past.results[end - 4].kpis[KPI].outlook) >= 4]
    leads = [past.results[end - 4].kpis[KPI].outlook[3] for end in ends]
    usual = [np.quantile(values[end - 12 : 0 : -12], [0.05, 0.95]) for end in ends]
    days = np.average(values.reshape(8, 12), axis=1, weights=np.arange(12) % 3 + 1)
    show(*summary_lines(past.run))
    printed = capsys.readouterr().out

    def cells(lead):
        return re.split(" {2,}", printed.split(lead)[1].splitlines()[0].strip())

    assert cells("4 (8 h)") == row(leads, values[ends], *usual)
    noons = row([each.kpis[KPI].day for each in past.results[5::12]], days)
    assert cells("day, at noon") == noons

    (path := tmp_path / "report.html").write_text(report_html([past.run]), encoding="utf-8")
    browser.open(path.as_uri(), width=360)
    charts = {each["kind"]: each for each in browser.charts()}
    assert browser.text(".leads").split("day, at noon")[1].split()[:3] == noons[:3]
    assert charts["leads"]["traces"]["Published"]["x"] == ["2 h", "4 h", "8 h", "16 h"]
    assert charts["outlook"]["traces"]["observed"]["y"] == pytest.approx(values[-12:], 1e-5)
    assert (browser.overflows(), browser.complaints()) == (False, [])


def test_the_library_puts_each_days_outcome_beside_its_forecasts(past):
    frame = twin.backtest(past.config, past.messages[:13])
    day = np.average([each["kpis"][KPI] for each in past.messages[:12]], weights=np.arange(12) % 3 + 1)
    assert frame["day.median"].tolist() == [each.kpis[KPI].day.median for each in past.results[:13]]
    assert frame["day.outcome"].tolist() == pytest.approx([day] * 11 + [np.nan] * 2, nan_ok=True)
