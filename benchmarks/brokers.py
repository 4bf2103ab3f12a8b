"""Which brokers meet what clients expect, and how fast they pass a burst on.

Besides Mosquitto and the embedded broker, it tries those of iotcore, amqtt and moat-lib-mqtt that are
installed for `--python`. Each check gets a fresh broker.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from connectors.mqtt.broker import EmbeddedBroker
from tests.connectors.broker_checks import CHECKS, Clients
from tests.needs import free_port, program
from tests.servers import Mosquitto, Program

_BURST, _BYTES = 10_000, 3000
_RUMQTTD = """
id = 0
router = {{ max_connections = 1000, max_outgoing_packet_count = 200, max_segment_size = 8388608, max_segment_count = 8 }}
"""  # noqa: E501
_LISTENER = """
[{version}.main]
name = "{version}"
listen = "127.0.0.1:{port}"
next_connection_delay_ms = 1
connections = {{ connection_timeout_ms = 10000, max_payload_size = 33554432, max_inflight_count = 100 }}
"""
_SERVERS = {
    "iotcore": "import iotcore; iotcore.IotCoreBroker(config_path={path!r}).run_forever()",
    "amqtt": """
import asyncio, amqtt.broker
async def serve():
    await amqtt.broker.Broker({{"listeners": {{"default": {{"type": "tcp", "bind": "127.0.0.1:{port}"}}}}}}).start()
    await asyncio.Event().wait()
asyncio.run(serve())
""",  # noqa: E501
    "moat.lib.mqtt": """
import anyio, moat.lib.mqtt.async_broker as module
anyio.run(module.AsyncMQTTBroker(("127.0.0.1", {port})).serve)
""",
}


@contextmanager
def mosquitto(folder):
    with Mosquitto(folder) as broker:
        yield broker.port, None


@contextmanager
def embedded(_):
    broker = EmbeddedBroker("127.0.0.1", 0, packet_bytes=32 << 20, queue_bytes=64 << 20, login=None)
    broker.start()
    try:
        yield broker.port, None
    finally:
        broker.stop()


@contextmanager
def packaged(python, name, folder):
    """iotcore cannot serve both versions on one port, so it is granted a second."""
    port, port_5, path = free_port(), free_port(), folder / "rumqttd.toml"
    listeners = [_LISTENER.format(version=version, port=at) for version, at in (("v4", port), ("v5", port_5))]
    path.write_text(_RUMQTTD.format() + "".join(listeners))
    server = Program(python, "-c", _SERVERS[name].format(port=port, path=str(path)))
    server.port = port
    with server:
        yield port, port_5 if name == "iotcore" else None


def meets(check, port, port_5):
    with suppress(AssertionError, OSError, RuntimeError, AttributeError), Clients(port, 3, port_5) as clients:
        check(clients)
        return True
    return False


def burst(port, _):
    """Messages a second at QoS 1, between Mosquitto's own clients, or None if some never came."""
    options = ["-h", "127.0.0.1", "-p", str(port), "-t", "burst", "-q", "1"]
    reading = [program("mosquitto_sub"), *options, "-C", str(_BURST), "-W", "30"]
    with subprocess.Popen(reading, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as reader:
        time.sleep(0.5)
        began, lines = time.perf_counter(), (b"x" * _BYTES + b"\n") * _BURST
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(
                [program("mosquitto_pub"), *options, "-l"], input=lines, capture_output=True, timeout=30
            )
        return None if reader.wait() else _BURST / (time.perf_counter() - began)


def embedded_memory():
    """The peak megabytes of its process: after twice the burst, and then after one message of 24 MiB."""
    broker = EmbeddedBroker("127.0.0.1", 0, packet_bytes=32 << 20, queue_bytes=64 << 20, login=None)
    broker.start()
    with Clients(broker.port, 30) as clients:
        clients.callback(broker.stop)
        reader, writer = clients().subscribe("t"), clients()
        status = Path("/proc", str(broker._process.pid), "status")
        for count, size in ((2 * _BURST, _BYTES), (1, 24 << 20)):
            for _ in range(count):
                writer.publish("t", b"x" * size)
                reader.message()
            yield int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024


def fresh(start, job):
    with tempfile.TemporaryDirectory() as folder, start(Path(folder)) as ports:
        return job(*ports)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="an interpreter with the other packages")
    parser.add_argument("--only", nargs="+", help="these brokers")
    options = parser.parse_args()
    brokers = {"Mosquitto": mosquitto, "embedded": embedded}
    for name in _SERVERS:
        if not subprocess.run([options.python, "-c", f"import {name}"], capture_output=True).returncode:
            brokers[name] = partial(packaged, options.python, name)
    for name in options.only or brokers:
        failed = [each.__name__ for each in CHECKS if not fresh(brokers[name], partial(meets, each))]
        rate = fresh(brokers[name], burst)
        print(
            f"{name}: meets {len(CHECKS) - len(failed)} of {len(CHECKS)}; fails {', '.join(failed) or 'none'}"
        )
        print(f"  {rate:,.0f} messages a second" if rate else "  the burst did not arrive whole", flush=True)
    usual, large = embedded_memory()
    print(f"the embedded broker peaks at {usual:.0f} MB, and at {large:.0f} with a message of 24 MiB")


if __name__ == "__main__":
    main()
