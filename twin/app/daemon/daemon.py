"""The daemon: its parts, wired together, started in order and stopped in reverse."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC
from typing import Self

from apscheduler.schedulers.background import BackgroundScheduler

from connectors.http import Request, Response, Server
from connectors.mqtt.broker import EmbeddedBroker
from connectors.mqtt.connection import Login
from connectors.mqtt.session import Session
from connectors.prometheus import CONTENT_TYPE, Exporter
from twin.app.daemon import clients, metrics
from twin.app.daemon.fleet import Fleet
from twin.app.daemon.intake import Intake
from twin.app.daemon.interpreter import release_free_memory, tuned_for_threads
from twin.app.daemon.link import Link
from twin.app.daemon.runner import Shared
from twin.app.daemon.turns import Turns
from twin.app.daemon.webhook_sender import WebhookSender
from twin.core.errors import TwinError
from twin.experiments.workers import Workers
from twin.ingest.messages import MOST_BYTES
from twin.ingest.settings_file import Settings
from twin.numerics.compile_progress import compile_progress
from twin.report.routes import Site
from twin.report.status import Status
from twin.settings.daemon import Address, DaemonSettings
from twin.store.claim import claim, record_address
from twin.store.outbox import Channel
from twin.store.store import Store

log = logging.getLogger(__name__)

_EMBEDDED_BYTES = 64 << 20
_NO_TOKEN = "anyone who reaches %s can read the forecasts; set http.token_file"


class Daemon:
    """The daemon, which runs in its own threads inside a `with` block. A failed start raises TwinError.

    Once it runs, `url` and `broker` are the real addresses, also where the settings ask for port 0.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._fixed = settings.daemon
        self._started = False
        self._embedded: EmbeddedBroker | None = None

    def __enter__(self) -> Self:
        self._parts = ExitStack()
        with self._parts:
            self._start()
            self._parts = self._parts.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._started = False
        self._parts.close()
        log.info("stopped")

    def statuses(self) -> dict[str, Status]:
        """Return each twin's present status, in the order of the settings, without touching the disk."""
        return {name: self._intake.with_input(each) for name, each in self._fleet.statuses().items()}

    def problems(self) -> list[str]:
        """List the reasons why the daemon is not ready; none if it is."""
        if not self._started:
            return ["starting or stopping"]
        stalled = [f"{name}: {each.problem}" for name, each in self.statuses().items() if each.problem]
        return [problem for problem in (self._broker_problem, self._session.problem, *stalled) if problem]

    @property
    def _broker_problem(self) -> str | None:
        return self._embedded.problem if self._embedded else None

    def wait_until_ready(self, seconds: float = 60.0) -> None:
        deadline = time.monotonic() + seconds
        while problems := self.problems():
            if time.monotonic() > deadline:
                raise TwinError(f"the daemon is not ready: {'; '.join(problems)}")
            time.sleep(0.02)

    def reload(self, settings: Settings) -> None:
        """Take up new settings, secrets and certificates. If they are wrong, raise and keep the old."""
        same_server = _same_server(settings.daemon, self._fixed)
        guard = clients.http_guard(settings.daemon.http) if same_server else self.http.guard
        receiver = clients.webhook_receiver(settings.daemon.webhook)
        self._fleet.run(settings.twins)
        before, self.settings = self.settings.twins, settings
        self._intake.serve(settings.twins.values())
        if self.http.guard.token and not guard.token:
            log.warning(_NO_TOKEN, self._fixed.http.listen)
        self.http.guard = guard
        self._webhook.redirect(receiver)
        self._withdraw_results(before)
        if waiting := _needing_restart(self._fixed, settings.daemon):
            log.warning("changes to %s take effect only after a restart", ", ".join(waiting))

    def _start(self) -> None:
        settings, enter = self._fixed, self._parts.enter_context
        receiver = clients.webhook_receiver(settings.webhook)
        enter(tuned_for_threads())
        enter(claim(settings.storage.dir))
        self.store = enter(Store(settings.storage.dir, "own"))
        enter(compile_progress(log.info))
        self._start_http()
        self._webhook = enter(WebhookSender(self.store.outbox, receiver))
        self.workers = enter(Workers(settings.compute.workers, settings.compute.scheduler))
        self._start_broker()
        self._login()  # A missing secret is an error now, and only a warning on later connections.
        self._start_twins(self.workers)
        Site(self.statuses, self.problems, self.store.history).mount(self.http)
        self._withdraw_results(self.store.history.twins())
        self._schedule_jobs()
        record_address(settings.storage.dir, self.url, str(self.broker))
        self._started = True
        log.info("running %s; status and metrics are at %s", ", ".join(self.settings.twins), self.url)

    def _start_broker(self) -> None:
        mqtt = self._fixed.mqtt
        self.broker = mqtt.broker
        if not mqtt.embedded:
            return
        self._embedded = EmbeddedBroker(
            *mqtt.listen,
            # Past its own limit the broker hangs up, where the daemon would publish the reason.
            packet_bytes=4 * MOST_BYTES,
            queue_bytes=_EMBEDDED_BYTES,
            login=(mqtt.username, mqtt.secret("password") or "") if mqtt.username else None,
        )
        self._parts.callback(self._embedded.stop)
        mend = "choose another address, or set mqtt.url to the broker that is there"
        with _listening("mqtt.listen", mqtt.listen, mend):
            self._embedded.start()
        listening = Address(self._embedded.host, self._embedded.port)
        self.broker = listening.reachable
        log.info("the embedded broker listens on %s", listening)
        if not (mqtt.listen.loopback or mqtt.username):
            log.warning("anyone who reaches %s can publish snapshots; set mqtt.username", listening)

    def _start_http(self) -> None:
        listen, guard = self._fixed.http.listen, clients.http_guard(self._fixed.http)
        with _listening("http.listen", listen, "choose another address"):
            self.http = Server(*listen, guard)
        self.url = f"{'https' if guard.tls else 'http'}://{Address(listen.host, self.http.port).reachable}"
        self._exporter = Exporter(lambda: metrics.samples(self.statuses().values(), self._links()))
        self.http.route("/-/healthy", self._answer_healthy, public=True)
        self.http.route("/-/ready", self._answer_ready, public=True)
        self.http.route("/metrics", self._answer_metrics)
        self._parts.enter_context(self.http)
        if not (listen.loopback or guard.token):
            log.warning(_NO_TOKEN, listen)

    def _start_twins(self, workers: Workers) -> None:
        turns = Turns(workers.count + 1)
        self._fleet = Fleet(Shared(self.store, workers, turns, self._channels, self._posted))
        link = Link(lambda: (self._session.failures, self._session.connected and not self._session.blocked))
        self._intake = Intake(
            self._fixed.mqtt, self.store, turns, self._fleet.wake, link, lambda each: self._session.send(each)
        )
        self._intake.serve(self.settings.twins.values())
        # The embedded broker starts empty by design, and its restarts are reported as such.
        record = None if self._embedded else self.store.subscriptions
        self._session = Session(self._login, self._intake, record)
        self._parts.callback(self._session.stop)
        self._parts.callback(self._fleet.close)
        # Intake comes first: restoring takes a while, and a broker drops what nobody has subscribed to.
        self._session.start()
        if self._embedded:
            self._embedded.watch(self._session.hurry)
        self._fleet.run(self.settings.twins)

    def _withdraw_results(self, twins: Iterable[str]) -> None:
        """Remove the retained results of twins that no longer run, which would look current for ever."""
        with suppress(TwinError):  # A store that fails is reported elsewhere.
            for name in set(twins).difference(self.settings.twins):
                self.store.outbox.withdraw_result(name)
        self._session.wake()

    def _schedule_jobs(self) -> None:
        defaults = {"misfire_grace_time": None, "coalesce": True}
        scheduler = BackgroundScheduler(timezone=UTC, job_defaults=defaults)
        for seconds, job in (
            (0.25, self._fleet.pass_on_requests),
            (0.25, self._intake.close_epochs),
            (1, self._fleet.watch_staleness),
            (1, release_free_memory),
            (2, lambda: self._fleet.prune(self.settings.daemon.storage.retention)),
        ):
            scheduler.add_job(_reporting_once(job), "interval", seconds=seconds)
        scheduler.start()
        self._parts.callback(scheduler.shutdown)

    def _login(self) -> Login:
        mqtt = self._fixed.mqtt
        login = clients.login(mqtt, mqtt.client_id or f"twin-{self.store.id}", self.broker)
        return replace(login, lasting=True, status_topic=mqtt.status_topic or f"{mqtt.prefix}/status")

    def _channels(self) -> Sequence[Channel]:
        return ("mqtt", "webhook") if self._webhook.receiver else ("mqtt",)

    def _posted(self) -> None:
        self._session.wake()
        self._webhook.wake()

    def _links(self) -> metrics.Links:
        failing = self._webhook.problem is not None if self._webhook.receiver else None
        reachable = self.workers.cluster_problem is None if self._fixed.compute.scheduler else None
        connected = self._session.connected and not self._broker_problem
        restarts, lost = (self._embedded.restarts, self._embedded.lost) if self._embedded else (None, None)
        return metrics.Links(connected, self._session.blocked, failing, reachable, restarts, lost)

    def _answer_healthy(self, _: Request) -> Response:
        if self._broker_problem:
            return Response(b"the embedded broker is down\n", status=503)
        return Response(b"healthy\n")

    def _answer_ready(self, request: Request) -> Response:
        if not (problems := self.problems()):
            return Response(b"ready\n")
        # The reasons name hosts and paths, which are not for those who lack the token.
        lines = ["not ready", *(problems if request.admitted else ()), ""]
        return Response("\n".join(lines).encode(), status=503)

    def _answer_metrics(self, _: Request) -> Response:
        if not self._started:
            return Response(b"starting or stopping\n", status=503)
        return Response(self._exporter.scrape(), CONTENT_TYPE)


@contextmanager
def _listening(setting: str, address: Address, mend: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = str(error.strerror or error).partition(" (")[0].lower()
        raise TwinError(f"{setting}: cannot listen on {address} ({reason}); {mend}") from None


def _same_server(new: DaemonSettings, old: DaemonSettings) -> bool:
    """Tell whether the new guard fits the running server. One for another address may be too weak."""
    return new.http.listen == old.http.listen and bool(new.http.cert_file) == bool(old.http.cert_file)


def _needing_restart(old: DaemonSettings, new: DaemonSettings) -> list[str]:
    changes = {
        "mqtt": old.mqtt != new.mqtt,
        "http": not _same_server(new, old),
        "storage.dir": old.storage.dir != new.storage.dir,
        "compute": old.compute != new.compute,
    }
    return [name for name, changed in changes.items() if changed]


def _reporting_once(job: Callable[[], None]) -> Callable[[], None]:
    """Wrap a periodic job so that it logs a repeated failure only once."""
    reported = None

    def run() -> None:
        nonlocal reported
        try:
            job()
            reported = None
        except TwinError as error:
            if str(error) != reported:
                log.error("%s", error)
            reported = str(error)

    return run
