"""The verdicts, the page, its JSON and `twin status`, on a daemon with a token and TLS."""

import json
import ssl
from dataclasses import replace
from types import SimpleNamespace

import pytest

from connectors.http import Guard, Server
from tests.app.daemon.support import KPI, running, snapshots, stored, write_config
from tests.needs import free_port
from tests.servers import eventually, get, make_certificate
from twin.app.commands import main
from twin.core.results import Bias, Coverage, Drift, Episode, Fit, Usual
from twin.report.health import verdict_of
from twin.report.routes import Site
from twin.settings.twins import DriftSettings, Limit, Retrain
from twin.store.database import StoreError

TOKEN = "a-token"
DECISIONS = """
quantiles = ["mean_wait_seconds.p50"]
targets.mean_wait_seconds = { at_least = 3000, probability = 0.75 }
scenarios.one_more = "state.agents.general += 1"
"""
TWINS = {
    "healthy": "",
    "planned": DECISIONS,
    "empty": "",
    "warming": "",
    "stale": 'stale_after = "1ms"',
    "drifting": 'retrain = { schedule = "never", on_drift = false }',
}
ORDER = ["stale", "drifting", "planned", "warming", "empty", "healthy"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    certificate, _ = make_certificate(folder, "own")
    (folder / "token").write_text(TOKEN)
    process = 'http.token_file = "token"\nhttp.cert_file = "own.crt"\nhttp.key_file = "own.key"'
    config = write_config(folder, process=process, twins=TWINS)
    steady = snapshots(14)
    feeds = {
        "healthy": steady,
        "planned": steady[:2],
        "warming": [{**steady[0], "observations": {"handling": [100, 200, 300]}}],
        "stale": steady[:3],
        "drifting": snapshots(22, slower_from=10),
    }
    with running(config) as (daemon, client):
        for name, messages in feeds.items():
            client.publish(f"twin/{name}/snapshot", *messages)
        client.publish("twin/empty/snapshot", b'\xff{"time": "\\ud800"}', '{"time": "\\ud800", "state": {}}')
        eventually(lambda: all(daemon.statuses()[name].progress.done == len(feeds[name]) for name in feeds))
        eventually(
            lambda: (
                daemon.statuses()["healthy"].progress.comparisons
                and daemon.statuses()["empty"].tally.rejected == 2
            )
        )
        tls = ssl.create_default_context(cafile=certificate)

        def ask(path, token=TOKEN):
            return get(daemon.url + path, {"Authorization": f"Bearer {token}"}, tls)

        yield SimpleNamespace(daemon=daemon, config=config, ask=ask)


@pytest.fixture
def status(monkeypatch, capsys):
    """`twin status` in this process. Returns the exit code, stdout and stderr."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["twin", "status", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run


def test_twins_come_worst_first_with_one_sentence(site):
    twins = {each["twin"]: each for each in json.loads(site.ask("/api/status")[1])["twins"]}
    assert list(twins) == ORDER
    assert [each["state"] for each in twins.values()] == [
        "stale",
        "drifting",
        "at_risk",
        "warming_up",
        "waiting",
        "healthy",
    ]
    assert [name for name, each in twins.items() if each["kpis"]] == ["drifting", "planned", "healthy"]
    change = site.daemon.statuses()["drifting"].standing.submodels["handling"].drift.episode.change
    assert twins["drifting"]["headline"].startswith(
        f"Handling time has run {change:.0%} above its model since "
    )
    assert twins["drifting"]["drifting_submodels"] == ["handling"]
    assert "`twin retrain handling --twin drifting`" in twins["drifting"]["advice"]
    assert "handling has 3 of the 10 observations that it needs." in twins["warming"]["notes"]
    assert "2 messages could not be used" in twins["empty"]["advice"]


def test_a_twins_json_holds_what_was_published(site):
    twin = json.loads(site.ask("/api/twins/drifting?epochs=5")[1])
    assert twin["results"] == stored(site.daemon.store, twin="drifting")[-5:]
    assert twin["events"] == stored(site.daemon.store, "events", "drifting") != []
    assert twin["kpis"][KPI]["median"] == twin["results"][-1]["kpis"][KPI]["median"]
    assert len(twin["fits"]["handling"]["model"]) == len(twin["fits"]["handling"]["x"]) > 0
    assert len(json.loads(site.ask("/api/twins/empty")[1])["rejected"]) == 2


@pytest.mark.parametrize(
    ("path", "code", "told"),
    [
        ("/api/twins/helthy", 404, "did you mean 'healthy'"),
        ("/api/twins/healthy?epochs=0", 400, "from 1 to 1000"),
        ("/api/twins/healthy?epochs=%C2%B2", 400, "from 1 to 1000"),
        ("/?twin=%3Cb%3E", 200, "no twin &#39;&lt;b&gt;&#39;"),
        ("/?epochs=many", 200, "from 1 to 1000"),
        ("/api/twins", 404, "/api/twins/NAME"),
        ("/static/../routes.py", 404, "not found"),
    ],
)
def test_a_wrong_address_is_explained(site, path, code, told):
    status, text = site.ask(path)
    assert (status, told in text) == (code, True)


@pytest.mark.parametrize("path", ["/", "/api/status", "/api/twins/healthy"])
def test_the_token_is_needed(site, path):
    assert (site.ask(path, "another")[0], site.ask(path)[0]) == (401, 200)


def test_every_state_reads_on_a_phone_behind_the_token(browser, site):
    browser.open(site.daemon.url.replace("//", f"//anyone:{TOKEN}@"), width=360)
    assert (
        browser.run("return [...document.querySelectorAll('.fleet strong')].map((e) => e.innerText)") == ORDER
    )
    assert browser.text(".lead strong") == "stale"
    assert browser.count(".tile") == 0
    assert not any(each["traces"].get("next", {}).get("x") for each in browser.charts())

    browser.click(".choices a")
    eventually(lambda: browser.text(".choices [aria-current]") == "24 h", explain=browser.complaints)

    for twin, label in [
        ("drifting", "Drifting"),
        ("warming", "Warming up"),
        ("empty", "Waiting"),
        ("healthy", "Healthy"),
    ]:
        browser.open(f"{site.daemon.url}/?twin={twin}", width=360)
        assert browser.text(".lead .badge") == label
        assert bool(browser.count(".tile")) == bool(browser.charts()) == (twin in ("drifting", "healthy"))
        assert not browser.overflows()
        assert browser.complaints() == []


def test_targets_quantiles_and_scenarios_are_shown(browser, site):
    browser.open(site.daemon.url.replace("//", f"//anyone:{TOKEN}@") + "/?twin=planned")
    result = site.daemon.statuses()["planned"].standing.result
    assert "at least 50 min: the chance of meeting it is under 1%, where 75% is wanted" in browser.text(
        ".lead"
    )
    assert f"Mean wait p50\n\n{result.quantiles[f'{KPI}.p50'].estimate:.3g} s" in browser.text(
        ".tiles + .tiles"
    )
    change = result.scenarios["one_more"].kpis[KPI]
    assert f"Mean wait simulated\t{change.present:.3g} s\t{change.scenario:.3g} s" in browser.text(
        ".scenarios"
    )


def test_the_verdict_is_shown_when_the_store_fails(site):
    def fail(*_):
        raise StoreError("the store is damaged")

    with Server("127.0.0.1", 0, Guard()) as server:
        Site(site.daemon.statuses, lambda: ["no broker"], SimpleNamespace(recent_results=fail)).mount(server)
        page = server.answer("/?twin=drifting", "").body.decode()
        assert all(text in page for text in ("the store is damaged", "no broker", "Handling time has run"))
        assert server.answer("/api/twins/drifting", "").status == 503


def test_status_gives_the_pages_verdict(site, status):
    served = json.loads(site.ask("/api/status")[1])["twins"][1]
    code, out, _ = status("-c", site.config, "--twin", "drifting", "--json")
    assert (code, json.loads(out)["twins"]) == (0, [served])
    code, out, _ = status("-c", site.config)
    assert code == 0
    assert f"drifting  DRIFTING\n  {served['headline']}\n" in out
    assert f"{served['kpis'][KPI]['median']:.3g} s" in out


def test_status_by_url_checks_the_certificate_and_sends_the_token(site, status, monkeypatch):
    def outcome():
        code, _, error = status("--url", site.daemon.url)
        return code, error.rpartition("; ")[2].strip()

    monkeypatch.delenv("TWIN_TOKEN", raising=False)
    assert outcome() == (1, "name its authority in SSL_CERT_FILE")
    monkeypatch.setenv("SSL_CERT_FILE", str(site.config.parent / "own.crt"))
    assert outcome() == (2, "give it in the variable TWIN_TOKEN")
    monkeypatch.setenv("TWIN_TOKEN", TOKEN)
    assert outcome() == (0, "")


def test_status_trusts_no_other_certificate(site, status):
    make_certificate(site.config.parent, "other")
    (config := site.config.with_name("other.toml")).write_text(
        site.config.read_text().replace("own.", "other.")
    )
    code, _, error = status("-c", config)
    assert (code, "is not trusted" in error) == (1, True)


def test_status_explains_its_failures(site, status, tmp_path):
    with Server("127.0.0.1", 0, Guard()) as stranger:
        for arguments, code, told in [
            (["-c", write_config(tmp_path)], 1, "no daemon is running"),
            (["-c", site.config, "--twin", "helthy"], 2, "did you mean 'healthy'"),
            (["--url", f"127.0.0.1:{free_port()}"], 1, "no daemon answers"),
            (["--url", f"127.0.0.1:{stranger.port}"], 1, "not as a twin daemon"),
            (["--url", "http://127.0.0.1:port"], 2, "is not a daemon's address"),
        ]:
            found, out, error = status(*arguments)
            assert (found, out, told in error) == (code, "", True), error


def altered(status, *, kpi=None, standing=None, settings=None, **own):
    result = status.standing.result
    result = replace(result, kpis={KPI: replace(result.kpis[KPI], **kpi or {})})
    progress = replace(
        status.progress,
        standing=replace(status.standing, **{"result": result, **(standing or {})}),
        blueprint=replace(status.blueprint, settings=status.blueprint.settings.model_copy(update=settings)),
    )
    return replace(status, progress=progress, **own)


KPI_DRIFT = {"kpi_drift": {KPI: Drift(1.2, True, Episode(1_704_067_200, 1_704_070_800, "down", -12.34, ""))}}
TOLERANT = {"drift": DriftSettings(tolerance={KPI: 5})}


@pytest.mark.parametrize(
    ("changes", "state", "headline"),
    [
        ({"problem": "the disk is full"}, "stalled", "The twin cannot work: the disk is full."),
        (
            {"standing": {"failure": "it hung", "result": None}},
            "failing",
            "The last forecast failed: it hung.",
        ),
        ({"standing": KPI_DRIFT}, "drifting", "Mean wait has run 12.3 s below its forecast since 00:00."),
        (
            {"standing": {**KPI_DRIFT, "excluded": True}},
            "excluded",
            "This epoch is excluded, so it is not scored and raises no alarm.",
        ),
        (
            {"kpi": {"coverage": Coverage(0.7, 200, True)}},
            "unreliable",
            "The 90% interval of mean wait held only 70% of the last 200 values.",
        ),
        (
            {"kpi": {"bias": Bias(-9, 48, None, (-12, -6))}, "settings": TOLERANT},
            "unreliable",
            "Mean wait has been forecast 9 s too low, beyond its tolerance of 5 s.",
        ),
        (
            {"kpi": {"bias": Bias(-9, 48, None, (-14, -4))}, "settings": TOLERANT},
            "healthy",
            "Forecasts are holding, and no submodel has drifted.",
        ),
        (
            {"kpi": {"median": 130}, "settings": {"limits": {KPI: Limit(upper=120)}}},
            "at_risk",
            "Mean wait is forecast at 130 s, above its limit of 120 s.",
        ),
        (
            {"kpi": {"usual": Usual(1_704_067_200, 1070, 45, "above")}},
            "at_risk",
            "Mean wait has averaged 18 min since 00:00, where 45 s is usual.",
        ),
        (
            {"kpi": {"usual": Usual(1_704_067_200, 4, 45, "below")}},
            "healthy",
            "Forecasts are holding, and no submodel has drifted.",
        ),
        (
            {"kpi": {"fit": Fit("poor", 500, -30, 0.2, True, True)}},
            "unreliable",
            "The simulation has put mean wait 30 s too low over 500 epochs, "
            "and its own 90% interval held 20% of values.",
        ),
        (
            {"kpi": {"coverage": None}},
            "healthy",
            "No drift so far, but few forecasts have been checked against what happened.",
        ),
    ],
)
def test_the_sentence_for_each_finding(site, changes, state, headline):
    verdict = verdict_of(altered(site.daemon.statuses()["healthy"], **changes))
    assert (verdict.state, verdict.headline) == (state, headline)


def test_a_submodel_leads_and_the_kpi_that_it_moved_follows(site):
    verdict = verdict_of(
        altered(site.daemon.statuses()["drifting"], standing=KPI_DRIFT, settings={"retrain": Retrain()})
    )
    assert verdict.headline.startswith("Handling time")
    assert "retrains handling by itself" in verdict.advice
    assert verdict.notes[0].startswith("Mean wait has run")


def test_a_twin_that_is_behind_does_not_blame_its_input(site):
    status = site.daemon.statuses()["healthy"]
    later = status.now + 86_400
    assert verdict_of(replace(status, now=later)).headline == "No new snapshot has come for 24 h."
    behind = replace(status, now=later, tally=replace(status.tally, accepted=20, received=later))
    assert verdict_of(behind).headline == "The twin is 6 snapshots behind, so its forecast is out of date."
