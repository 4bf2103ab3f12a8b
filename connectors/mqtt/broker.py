"""The embedded broker, in a child process that is watched by a round trip and restarted when it fails."""

import json
import logging
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from connectors.mqtt import wire
from connectors.mqtt.server.packets import packet, text

log = logging.getLogger(__name__)

_START_SECONDS = 30.0
_WATCH_SECONDS = 1.0
# A restart loses what the broker holds, so a mere stall is reported at first, and waited out.
_SLOW_ROUNDS, _DEAD_ROUNDS = 2, 10
# No wildcard covers a topic that begins with $.
_ECHO_TOPIC = "$echo"
_RUN = "import sys; sys.path.insert(0, sys.argv[1]); from connectors.mqtt.server.process import main; main()"


class EmbeddedBroker:
    """A broker that keeps up to `queue_bytes` for each client, in memory only. It ends when its parent does.

    With port 0 it picks a free one, and keeps that across restarts. `problem` says why it does not serve, and
    `lost` counts the messages that it refused for their size or dropped from a full queue.
    """

    def __init__(
        self, host: str, port: int, *, packet_bytes: int, queue_bytes: int, login: tuple[str, str] | None
    ) -> None:
        self.host, self.port = host, port
        self.problem: str | None = None
        self.restarts = self.lost = 0
        self._login = login
        self._settings = {"packet_bytes": packet_bytes, "queue_bytes": queue_bytes, "login": login}
        self._process: subprocess.Popen[bytes] | None = None
        self._echo: socket.socket | None = None
        self._last_words = ""
        self._stopping = threading.Event()
        self._watcher: threading.Thread | None = None

    def start(self) -> None:
        """Start the broker, and return once a message has gone through it. Raises OSError."""
        family, *_, address = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)[0]
        with socket.create_server(address, family=family) as trial:
            self.host = trial.getsockname()[0]
        try:
            self._launch()
            self._connect()
        except OSError:
            self._kill()
            raise OSError(f"its process did not start{self._last_words}") from None

    def watch(self, restarted: Callable[[], None]) -> None:
        """From now on, restart the broker when it ends or passes no messages, and then call `restarted`."""
        self._watcher = threading.Thread(
            target=self._watch, args=(restarted,), name="broker watch", daemon=True
        )
        self._watcher.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._watcher:
            self._watcher.join()
        self._kill()

    def _launch(self) -> None:
        # In a session of its own, Ctrl-C does not end it before its clients have said goodbye.
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-c", _RUN, Path(__file__).parents[2]],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        self._last_words, heard = "", threading.Event()
        self._relay = threading.Thread(
            target=self._read, args=(process, heard), name="broker log", daemon=True
        )
        self._relay.start()
        assert process.stdin
        process.stdin.write(
            json.dumps({"host": self.host, "port": self.port, **self._settings}).encode() + b"\n"
        )
        process.stdin.flush()
        if not heard.wait(_START_SECONDS) or not self._relay.is_alive():
            raise TimeoutError

    def _read(self, process: subprocess.Popen[bytes], heard: threading.Event) -> None:
        for line in process.stdout or ():
            if not line.startswith(b'{"'):  # Python's own output, whose last line names the error.
                self._last_words = f": {line.decode(errors='replace').strip():.300}"
            elif "port" in (facts := json.loads(line)):
                self.port = facts["port"]
                heard.set()
            elif "lost" in facts:
                self.lost += facts["lost"]
            else:
                log.warning("the embedded broker %s", facts["told"])
        heard.set()

    def _connect(self) -> None:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        self._echo = echo = socket.create_connection((host, self.port), _START_SECONDS)
        # MQTT 3.1.1, with a clean session, no keepalive and no client id.
        flags = b"\xc2" if self._login else b"\x02"
        hello = text("MQTT") + b"\x04" + flags + b"\0\0" + b"".join(map(text, ("", *(self._login or ()))))
        echo.sendall(
            packet(wire.CONNECT, hello) + packet(wire.SUBSCRIBE, b"\0\1" + text(_ECHO_TOPIC) + b"\0", 2)
        )
        if not self._round_trip(round(_START_SECONDS)):
            raise TimeoutError

    def _round_trip(self, rounds: int) -> bool:
        """Publish, and wait for the message to come back. Raises OSError if the broker has hung up."""
        assert self._echo
        sent, received = packet(wire.PUBLISH, text(_ECHO_TOPIC) + b"are you there?"), b""
        self._echo.settimeout(_WATCH_SECONDS)
        self._echo.sendall(sent)
        # Waits are counted, and not timed, so that a pause of this process is not held against the broker.
        silent = 0
        while sent not in received:
            try:
                if not (more := self._echo.recv(65_536)):
                    raise ConnectionResetError
                received = received[-len(sent) :] + more
            except TimeoutError:
                silent += 1
                if silent >= _SLOW_ROUNDS:
                    self.problem = "the embedded broker passes no messages"
                if silent >= rounds or self._stopping.is_set():
                    return False
        self.problem = None
        return True

    def _watch(self, restarted: Callable[[], None]) -> None:
        while not self._stopping.wait(_WATCH_SECONDS):
            if (fault := self._fault()) and self._revive(fault):
                self.restarts += 1
                restarted()
                log.error("the embedded broker %s and was restarted; messages that it held are lost", fault)

    def _fault(self) -> str | None:
        assert self._process
        try:
            if self._round_trip(_DEAD_ROUNDS):
                return None
        except OSError:
            with suppress(subprocess.TimeoutExpired):
                code = self._process.wait(_WATCH_SECONDS)
                self._relay.join()
                return f"died ({f'signal {-code}' if code < 0 else f'exit code {code}{self._last_words}'})"
            return "hung up on its watcher"
        return f"passed no message for {_DEAD_ROUNDS * _WATCH_SECONDS:g} s"

    def _revive(self, fault: str) -> bool:
        """Start the broker anew, for as long as that takes. False if it is stopped meanwhile."""
        self._kill()
        while not self._stopping.is_set():
            try:
                self.start()
            except OSError as error:
                problem = f"the embedded broker {fault} and cannot be restarted ({error.strerror or error})"
                if problem != self.problem:
                    log.error("%s", problem)
                self.problem = problem
                self._stopping.wait(_WATCH_SECONDS)
            else:
                return True
        return False

    def _kill(self) -> None:
        if self._echo:
            self._echo.close()
        if process := self._process:
            self._process = None
            with suppress(BrokenPipeError), process:
                process.kill()
                self._relay.join()
