"""An embedded broker: iotcore's rumqttd in a child process, which is this file run as a script."""

import json
import logging
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

_START_SECONDS = 30.0
_SEGMENTS = 8


class EmbeddedBroker:
    """An MQTT 3.1.1 broker that keeps up to about `topic_bytes` of each topic, in memory only.

    With port 0 it picks a free one, and keeps that across restarts. It ends when its parent does.
    """

    def __init__(
        self, host: str, port: int, *, payload_bytes: int, topic_bytes: int, login: tuple[str, str] | None
    ) -> None:
        self.host, self.port = host, port
        self._payload_bytes = payload_bytes
        self._topic_bytes = topic_bytes
        self._login = login
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Start the broker, and return once it accepts connections. Raises OSError."""
        self.stop()
        family, *_, address = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)[0]
        with socket.create_server(address, family=family) as trial:
            self.host, self.port = trial.getsockname()[:2]
        with tempfile.TemporaryDirectory() as private:
            configuration = Path(private, "broker.toml")
            configuration.write_text(self._configuration(), "utf-8")
            # In a session of its own, Ctrl-C does not end it before its clients have said goodbye.
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__, configuration],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            self._await_listening()

    def stop(self) -> None:
        if process := self._process:
            self._process = None
            with process:
                process.kill()

    def _await_listening(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        while self.running and time.monotonic() < deadline:
            try:
                socket.create_connection((host, self.port), timeout=1).close()
            except OSError:
                time.sleep(0.02)
            else:
                return
        self.stop()
        raise OSError("its process did not start")

    def _configuration(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        account = " = ".join(json.dumps(part, ensure_ascii=False) for part in self._login or ())
        return f"""
            id = 0
            [router]
            max_connections = 1000
            max_outgoing_packet_count = 200
            max_segment_size = {self._topic_bytes // _SEGMENTS}
            max_segment_count = {_SEGMENTS}
            [v4.main]
            name = "main"
            listen = "{host}:{self.port}"
            next_connection_delay_ms = 1
            [v4.main.connections]
            connection_timeout_ms = 10000
            max_payload_size = {self._payload_bytes}
            max_inflight_count = 100
            dynamic_filters = false
            {f"auth = {{ {account} }}" if account else ""}
        """


def _serve(configuration: str) -> None:
    from iotcore import IotCoreBroker

    def end_with_parent() -> None:
        sys.stdin.buffer.read()
        os._exit(0)

    logging.disable()  # It would log every packet.
    threading.Thread(target=end_with_parent, daemon=True).start()
    IotCoreBroker(config_path=configuration).run_forever()


if __name__ == "__main__":
    _serve(sys.argv[1])
