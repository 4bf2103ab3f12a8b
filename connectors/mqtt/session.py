"""A client that keeps connecting, and acknowledges a message only once its mailbox has taken it."""

import logging
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from typing import Protocol

from connectors.mqtt.connection import (
    Connection,
    DismissedError,
    Login,
    LostError,
    Message,
    RefusedError,
    SilentError,
    WillRefusedError,
)
from connectors.mqtt.hang_ups import HangUps
from connectors.mqtt.limits import Limits
from connectors.mqtt.topics import Subscription
from connectors.mqtt.websocket import WebSocketError

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0
_RETRY_SECONDS = 1.0
_STUCK_SECONDS = 30.0
# Two clients with one id throw each other off, and few brokers say so. The sign is a run of short
# connections to a broker that is there each time that we come back.
_SHORT_SECONDS = 10.0
_SHORT_CONNECTIONS = 3
_MOST_UNSENT = 1000


class Mailbox(Protocol):
    """A session's source and sink, called on its thread. A failed call is retried, and is its `problem`."""

    def topics(self) -> Collection[str | Subscription]:
        """List the topic filters to subscribe to."""

    def receive(self, messages: Sequence[Message]) -> None:
        """Store these messages safely; they are acknowledged on return."""

    def outgoing(self, after: int, most: int) -> Sequence[tuple[int, Message]]:
        """List unconfirmed messages with keys above `after`, in the order of their keys, which start at 1."""

    def confirm(self, answers: Sequence[tuple[int, str | None]]) -> None:
        """Record the broker's answers for these keys, with a sentence that says why where it refused one."""

    def begin_afresh(self) -> None:
        """Start over: the broker does not know this client, so it may have lost retained messages too."""


class SessionRecord(Protocol):
    """A lasting note of the filters that a broker holds for a client. MQTT has no way to ask for them."""

    def filters(self, client: str) -> Collection[str] | None:
        """Return the filters last noted, or None if this client has never been connected."""

    def note(self, client: str, filters: Collection[str]) -> None: ...


class Session:
    """A reconnecting client. It calls `login` at each attempt, for renewed passwords and certificates.

    With a `record` it warns when the broker has lost the session, and drops the filters of an earlier run.
    """

    def __init__(
        self, login: Callable[[], Login], mailbox: Mailbox, record: SessionRecord | None = None
    ) -> None:
        self._login = login
        self._mailbox = mailbox
        self._record = record
        self._noted: set[str] | None = None
        self._unsent: deque[Message] = deque(maxlen=_MOST_UNSENT)
        self._hang_ups = HangUps()
        self._warned_of: Limits | None = None
        self._spoke_5 = False
        self._link_problem: str | None = "not yet connected to the broker"
        self._mailbox_problem: str | None = None
        self._short_connections = 0
        self._sent = 0
        self.failures = 0
        self._last_round = time.monotonic()
        self._stopping, self._hurry = threading.Event(), threading.Event()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_reader.setblocking(False)
        self._wake_writer.setblocking(False)
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    @property
    def connected(self) -> bool:
        return self._link_problem is None and self._thread.is_alive()

    @property
    def blocked(self) -> bool:
        return self._mailbox_problem is not None or self._stuck

    @property
    def _stuck(self) -> bool:
        return self._link_problem is None and time.monotonic() - self._last_round > _STUCK_SECONDS

    @property
    def problem(self) -> str | None:
        """Why messages are not being taken in, or None if they are."""
        if self._link_problem is None and not self._thread.is_alive():
            return "the MQTT session has ended"
        if self._stuck:
            return f"no message has been taken in for over {_STUCK_SECONDS:g} s; the disk may be hanging"
        return self._mailbox_problem or self._link_problem

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """Have the mailbox asked at once for its topics and outgoing messages."""
        with suppress(OSError):
            self._wake_writer.send(b".")

    def send(self, message: Message) -> None:
        """Publish a message once, as soon as the session is subscribed. Nobody learns whether it arrived."""
        self._unsent.append(message)
        self.wake()

    def hurry(self) -> None:
        """Cut short the pause before the next attempt, since the broker is known to be back."""
        self._hurry.set()

    def stop(self) -> None:
        self._stopping.set()
        self.hurry()
        self.wake()
        if self._thread.is_alive():
            self._thread.join(3)
        self._wake_reader.close()
        self._wake_writer.close()

    def _run(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                self._attempt(self._login())
            except Exception as error:  # Nothing may end this thread, or intake would die quietly.
                self._report(f"the MQTT session failed: {error}")
            self.failures += 1
            lasted = time.monotonic() - began > _SHORT_SECONDS
            pause = _FIRST_PAUSE if lasted else min(2 * pause, _LONGEST_PAUSE)
            self._hurry.wait(pause)
            self._hurry.clear()

    def _attempt(self, login: Login) -> None:
        try:
            connection = self._connect(login)
        except OSError as error:
            self._short_connections = 0
            self._report(_explain(login, error))
            return
        with closing(connection):
            try:
                self._serve(connection, login)
            except LostError as error:
                self._report_loss(login, connection, error)
            except OSError as error:
                self._report(_explain(login, error))
            self._deliver(connection)

    def _connect(self, login: Login) -> Connection:
        """Connect with MQTT 5, or else 3.1.1. An older broker may just hang up on 5, giving no reason."""
        spoke_5, self._spoke_5 = self._spoke_5, False
        if login.version_5:
            try:
                connection = _open(login, version_5=True)
            except LostError:
                if spoke_5:  # It is more likely restarting, and under 3.1.1 would not state its limits.
                    raise
            else:
                self._spoke_5 = True
                return connection
        return _open(login, version_5=False)

    def _serve(self, connection: Connection, login: Login) -> None:
        began, retry_at, self._sent = time.monotonic(), 0.0, 0
        leftovers = self._resume(connection, login)
        while not self._stopping.is_set():
            now = self._last_round = time.monotonic()
            wanted = [
                Subscription(each) if isinstance(each, str) else each for each in self._mailbox.topics()
            ]
            connection.subscribe(wanted, leftovers)
            leftovers = ()
            if connection.subscribed:
                self._note_filters(login, {each.filter for each in wanted})
                self._warn_of_limits(login, connection.limits)
            if now >= retry_at and not self._deliver(connection):
                retry_at = now + _RETRY_SECONDS
            if now - began > _SHORT_SECONDS:
                self._short_connections = 0
            if self._link_problem and connection.subscribed and not self._contested:
                log.info("connected to %s as %s", login.broker, login.client_id)
                self._link_problem = None
            if connection.full:  # The mailbox is failing. The rest waits at the broker.
                self._stopping.wait(_RETRY_SECONDS)
            sent_before = self._sent
            self._guard(lambda: self._send(connection))
            # With QoS 0 or a refusal there is no answer to wait for.
            unanswered = self._sent != sent_before and not connection.unanswered
            connection.exchange(0 if unanswered else 0.5, self._wake_reader)
            with suppress(BlockingIOError):
                self._wake_reader.recv(4096)
        self._guard(lambda: self._send(connection))
        connection.leave()

    def _resume(self, connection: Connection, login: Login) -> Collection[str]:
        """Return the filters that the broker still holds. If it has lost them, say so and start over."""
        noted, self._noted = None, None
        if self._record is not None:
            with suppress(Exception):  # A store that fails is reported when a message comes.
                noted = self._record.filters(_client_of(login))
        if connection.resumed:
            return noted or ()
        if noted is not None:
            log.warning(
                "%s has lost the session of %s, and with it any messages that were published while this "
                "client was away; send those again, and check the broker's persistence and session expiry",
                login.broker,
                login.client_id,
            )
        self._guard(self._mailbox.begin_afresh)
        return ()

    def _note_filters(self, login: Login, filters: set[str]) -> None:
        if (record := self._record) is not None and filters != self._noted:
            self._noted = filters
            self._guard(lambda: record.note(_client_of(login), filters))

    def _warn_of_limits(self, login: Login, limits: Limits) -> None:
        if limits != self._warned_of:
            self._warned_of = limits
            for consequence in limits.consequences(login.lasting):
                log.warning("%s %s", login.broker, consequence)

    def _deliver(self, connection: Connection) -> bool:
        """Hand over what has come. False if the mailbox failed."""
        try:
            if connection.inbox:
                self._mailbox.receive(connection.inbox)
                connection.acknowledge()
            if connection.confirmed:
                self._mailbox.confirm(connection.confirmed)
                self._hang_ups.clear(connection.confirmed)
                connection.confirmed = []
        except Exception as error:
            if (problem := f"messages wait at the broker: {error}") != self._mailbox_problem:
                log.error("%s", problem)
            self._mailbox_problem = problem
            return False
        self._mailbox_problem = None
        return True

    def _send(self, connection: Connection) -> None:
        if not connection.subscribed:
            return
        while self._unsent and connection.room > 0:
            connection.publish(0, self._unsent.popleft())
        room = int(not connection.unanswered) if self._hang_ups.suspicious else connection.room
        if room > 0:
            for key, message in self._mailbox.outgoing(self._sent, room):
                connection.publish(key, message)
                self._sent = key

    def _guard(self, call: Callable[[], None]) -> None:
        """Call and only log a failure: trouble with what goes out must not stop what comes in."""
        try:
            call()
        except Exception as error:
            log.debug("cannot publish: %s", error)

    @property
    def _contested(self) -> bool:
        return self._short_connections >= _SHORT_CONNECTIONS

    def _report_loss(self, login: Login, connection: Connection, error: LostError) -> None:
        reason = str(error) if isinstance(error, DismissedError) else ""
        taken_over = reason.startswith("Session taken over")
        unanswered = [(key, message) for key, message in connection.unanswered if key]
        if connection.oversize:
            self._short_connections, reason = 0, "a message was too large"
            self.hurry()
        elif unanswered and not (taken_over or isinstance(error, SilentError)):
            connection.confirmed += self._hang_ups.blame(unanswered, reason)
            self._short_connections = 0
            self.hurry()  # The broker is there, and the messages behind this one wait.
        elif taken_over or not reason:
            self._short_connections += 1
        if reason and not taken_over:
            self._report(f"{login.broker} closed the connection ({reason})")
        elif self._contested and login.lasting:
            self._report(
                f"{login.broker} keeps accepting and then dropping this client: the client id "
                f"{login.client_id!r} is probably in use by another; give each client its own"
            )
        else:
            self._report(f"lost the connection to {login.broker}")

    def _report(self, problem: str) -> None:
        if problem != self._link_problem:
            log.warning("%s", problem)
        self._link_problem = problem


def _open(login: Login, *, version_5: bool) -> Connection:
    """Connect. A broker states its limits only after the last will, so that may take a humbler will."""
    limits = Limits()
    while True:
        connection = Connection(login, version_5, limits)
        try:
            connection.open()
        except BaseException as error:
            connection.close()
            if not isinstance(error, WillRefusedError):
                raise
            limits = error.limits
        else:
            return connection


def _client_of(login: Login) -> str:
    return f"{login.client_id}@{login.host}:{login.port}"


def _explain(login: Login, error: OSError) -> str:
    if isinstance(error, RefusedError):
        return f"{login.broker} {error}"
    if isinstance(error, WebSocketError):
        return (
            f"{login.broker} did not open a WebSocket at {(login.websocket_path or '').partition('?')[0]} "
            f"({error}); check the port and the path, and whether it wants ws://, wss:// or mqtt://"
        )
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "verify_message", None) or error.reason
        return f"TLS with {login.broker} failed ({reason}); check the certificates and the port"
    if isinstance(error, LostError):
        return (
            f"{login.broker} did not accept the connection ({error}); "
            "check the port, the login, and whether it wants TLS, a client certificate or a WebSocket"
        )
    return f"cannot reach {login.broker} ({error.strerror or error})"
