"""A client that keeps connecting, and acknowledges a message only once its mailbox has taken it."""

import logging
import socket
import ssl
import threading
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from typing import Protocol

from connectors.mqtt.connection import Connection, Login, LostError, Message, RefusedError

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0
_RETRY_SECONDS = 1.0
_STUCK_SECONDS = 30.0
# Two clients with one id throw each other off, and few brokers say so. The sign is a run of short
# connections to a broker that is there each time that we come back.
_SHORT_SECONDS = 10.0
_SHORT_CONNECTIONS = 3


class Mailbox(Protocol):
    """A session's source and sink, called on its thread. A failed call is retried, and is its `problem`."""

    def topics(self) -> Collection[str]: ...

    def receive(self, messages: Sequence[Message]) -> None:
        """Store these messages safely; they are acknowledged on return."""

    def outgoing(self, after: int, most: int) -> Sequence[tuple[int, Message]]:
        """List unconfirmed messages with keys above `after`, in the order of their keys, which start at 1."""

    def confirm(self, answers: Sequence[tuple[int, str | None]]) -> None:
        """Record the broker's answers for these keys, with a reason where it refused the message."""

    def begin_afresh(self) -> None:
        """Start over: the broker does not know this client, so it may have lost retained messages too."""


class Session:
    """A reconnecting client. It calls `login` at each attempt, for renewed passwords and certificates."""

    def __init__(self, login: Callable[[], Login], mailbox: Mailbox) -> None:
        self._login = login
        self._mailbox = mailbox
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
            connection = _connect(login)
        except OSError as error:
            self._short_connections = 0
            self._report(_explain(login, error))
            return
        with closing(connection):
            try:
                self._serve(connection, login)
            except LostError:
                self._report_loss(login)
            except OSError as error:
                self._report(_explain(login, error))
            self._deliver(connection)

    def _serve(self, connection: Connection, login: Login) -> None:
        began, retry_at, self._sent = time.monotonic(), 0.0, 0
        if not connection.resumed:
            self._guard(self._mailbox.begin_afresh)
        while not self._stopping.is_set():
            now = self._last_round = time.monotonic()
            connection.subscribe(self._mailbox.topics())
            if now >= retry_at and not self._deliver(connection):
                retry_at = now + _RETRY_SECONDS
            if now - began > _SHORT_SECONDS:
                self._short_connections = 0
            if self._link_problem and connection.subscribed and not self._contested:
                log.info("connected to %s as %s", login.broker, login.client_id)
                self._link_problem = None
            if connection.full:  # The mailbox is failing. The rest waits at the broker.
                self._stopping.wait(_RETRY_SECONDS)
            self._guard(lambda: self._send(connection))
            connection.exchange(0.5, self._wake_reader)
            with suppress(BlockingIOError):
                self._wake_reader.recv(4096)
        self._guard(lambda: self._send(connection))
        connection.leave()

    def _deliver(self, connection: Connection) -> bool:
        """Hand over what has come. False if the mailbox failed."""
        try:
            if connection.inbox:
                self._mailbox.receive(connection.inbox)
                connection.acknowledge()
            if connection.confirmed:
                self._mailbox.confirm(connection.confirmed)
                connection.confirmed = []
        except Exception as error:
            if (problem := f"messages wait at the broker: {error}") != self._mailbox_problem:
                log.error("%s", problem)
            self._mailbox_problem = problem
            return False
        self._mailbox_problem = None
        return True

    def _send(self, connection: Connection) -> None:
        if connection.room > 0:
            for key, message in self._mailbox.outgoing(self._sent, connection.room):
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

    def _report_loss(self, login: Login) -> None:
        self._short_connections += 1
        if self._contested and login.lasting:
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


def _connect(login: Login) -> Connection:
    """Connect with MQTT 5, or else 3.1.1. An older broker may just hang up on 5, giving no reason."""
    if login.version_5:
        with suppress(LostError):
            return _open(Connection(login, version_5=True))
    return _open(Connection(login, version_5=False))


def _open(connection: Connection) -> Connection:
    try:
        connection.open()
    except BaseException:
        connection.close()
        raise
    return connection


def _explain(login: Login, error: OSError) -> str:
    if isinstance(error, RefusedError):
        return f"{login.broker} {error}; check the user name, the password and what the broker allows"
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "verify_message", None) or error.reason
        return f"TLS with {login.broker} failed ({reason}); check the certificates and the port"
    if isinstance(error, LostError):
        return (
            f"{login.broker} did not accept the connection ({error}); "
            "check the port, the login, and whether it wants TLS or a client certificate"
        )
    return f"cannot reach {login.broker} ({error.strerror or error})"
