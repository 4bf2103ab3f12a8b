"""Real programs on loopback, for tests and benchmarks. Each context manager kills what it started."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from paho.mqtt.client import CallbackAPIVersion, Client
from prometheus_client.parser import text_string_to_metric_families

from tests.needs import ROOT, free_port, program
from twin.store.claim import running_daemon

# Long enough for a cold compile on a loaded machine. Only a failing test waits this long.
DEADLINE = 240


def eventually(condition, seconds=DEADLINE, explain=lambda: ""):
    """Wait until `condition` returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s\n{explain()}"
        time.sleep(0.02)
    return value


def get(url, headers=None, tls=None):
    """The status and the text; status 0 where nothing answers."""
    try:
        request = urllib.request.Request(url, headers=headers or {})
        with urllib.request.urlopen(request, timeout=30, context=tls) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError as error:
        return 0, str(error)


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Scrape:
    """`scrape("twin_kpi_forecast", kpi="x")` is the one series with those labels, or None."""

    def __init__(self, text):
        self.text = text
        self.samples = [each for family in text_string_to_metric_families(text) for each in family.samples]

    def __call__(self, name, **labels):
        found = [
            each.value for each in self.samples if each.name == name and labels.items() <= each.labels.items()
        ]
        assert len(found) <= 1, f"{name} {labels} matches {len(found)} series"
        return found[0] if found else None


class Program:
    """A child process. `log` is its output over all of its starts."""

    def __init__(self, *command, environment=None):
        self.command = [str(part) for part in command]
        self.environment = {**os.environ, **(environment or {})}
        self.process = None
        self._lines = []

    @property
    def log(self):
        return "".join(self._lines)

    def launch(self):
        """Start it without waiting."""
        self.process = subprocess.Popen(
            self.command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=self.environment
        )
        self._reader = threading.Thread(target=self._read, args=(self.process.stdout,), daemon=True)
        self._reader.start()

    def _read(self, output):
        with output:
            for line in output:
                self._lines.append(line)

    def start(self):
        self.launch()
        self.until(self.is_up)
        return self

    def is_up(self):
        return listening(self.port)

    def until(self, condition):
        """`eventually`, but it fails at once if the program ends."""

        def while_running():
            ended = self.process.poll() is not None
            value = condition()
            assert value or not ended, f"{self.command[0]} ended:\n{self.log}"
            return value

        return eventually(while_running, explain=lambda: self.log[-5000:])

    def until_logged(self, text, times=1):
        self.until(lambda: self.log.count(text) >= times)

    def stop(self, how=signal.SIGTERM):
        """Returns the exit code."""
        self.process.send_signal(how)
        code = self.process.wait(DEADLINE)
        self._reader.join(5)
        return code

    def kill(self):
        if self.process:
            self.stop(signal.SIGKILL)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()


class Mosquitto(Program):
    """With the queue and persistence settings of deploy/. `settings` are further lines, for its listener."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        path = folder / "mosquitto.conf"
        lines = [
            (ROOT / "deploy/mosquitto/durable.conf").read_text(),
            "user root" if os.geteuid() == 0 else "",
            f"persistence_location {folder}/",
            f"listener {self.port} 127.0.0.1",
            settings,
        ]
        path.write_text("\n".join(lines) + "\n")
        super().__init__(program("mosquitto"), "-c", path)


class DaemonProcess(Program):
    """`twin run`. Once started, `url` and `broker_port` are its real addresses; it need not be ready yet."""

    def __init__(self, config, environment=None, store="twin-data"):
        self.config, self.store = config, config.parent / store
        super().__init__(sys.executable, "-m", "twin", "run", "-c", config, environment=environment)

    def is_up(self):
        if card := running_daemon(self.store):
            self.url, self.broker_port = card.http, int(card.broker.rpartition(":")[2])
        return card

    def is_ready(self):
        return get(f"{self.url}/-/ready")[0] == 200

    def scrape(self):
        status, text = get(f"{self.url}/metrics")
        assert status == 200, text
        return Scrape(text)

    def until_worked_off(self, stored, **twin):
        """Wait until it holds that many snapshots and has dealt with them. Returns the scrape."""

        def worked_off():
            scrape = self.scrape()
            counts = scrape("twin_stored_snapshots", **twin), scrape("twin_backlog_snapshots", **twin)
            return scrape if counts == (stored, 0) else None

        return self.until(worked_off)


class Prometheus(Program):
    """Scrapes `target`, a daemon's URL, as the job "twin", and evaluates the rules of deploy/."""

    def __init__(self, folder, target, alertmanager=None):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        managers = (
            [{"static_configs": [{"targets": [f"127.0.0.1:{alertmanager.port}"]}]}] if alertmanager else []
        )
        settings = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(ROOT / "deploy/prometheus/alerts.yml")],
            "alerting": {"alertmanagers": managers},
            "scrape_configs": [
                {"job_name": "twin", "static_configs": [{"targets": [target.partition("//")[2]]}]}
            ],
        }
        (folder / "prometheus.yml").write_text(json.dumps(settings))
        super().__init__(
            program("prometheus"),
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/prometheus-data",
            f"--web.listen-address=127.0.0.1:{self.port}",
            "--rules.alert.resend-delay=1s",
        )

    def is_up(self):
        return get(f"{self.url}/-/ready")[0] == 200

    def query(self, expression):
        """An instant query, as a list of (labels, value)."""
        status, text = get(f"{self.url}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
        assert status == 200, text
        return [(each["metric"], float(each["value"][1])) for each in json.loads(text)["data"]["result"]]


class Alertmanager(Program):
    """Sends every alert to `webhook` at once."""

    def __init__(self, folder, webhook):
        self.port = free_port()
        settings = {
            "route": {"receiver": "hook", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"},
            "receivers": [{"name": "hook", "webhook_configs": [{"url": webhook}]}],
        }
        (folder / "alertmanager.yml").write_text(json.dumps(settings))
        super().__init__(
            program("prometheus-alertmanager"),
            f"--config.file={folder}/alertmanager.yml",
            f"--storage.path={folder}/alertmanager-data",
            f"--web.listen-address=127.0.0.1:{self.port}",
            "--cluster.listen-address=",
        )


class WebhookReceiver(ThreadingHTTPServer):
    """Answers with `status`. `attempts` holds (status, headers, document) for every POST."""

    def __init__(self, status=200, tls=None):
        super().__init__(("127.0.0.1", 0), _Hook)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/hook"
        self.status, self.attempts = status, []

    @property
    def taken(self):
        return [document for status, _, document in self.attempts if status == 200]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        status = self.server.status
        length = int(self.headers["Content-Length"])
        if len(body := self.rfile.read(length)) < length:  # The sender was killed.
            return
        self.server.attempts.append((status, self.headers, json.loads(body)))
        self.send_response(status)
        self.send_header("Location", self.server.url)
        self.end_headers()

    def log_message(self, *_):
        pass


class Listener:
    """A plain paho client, which hears `topic` and can publish. With a `client_id` its session lasts."""

    def __init__(self, port, topic="twin/#", client_id=""):
        self._heard, self._subscribed = [], threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=not client_id)
        self._client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_message = lambda _, __, message: self._heard.append(message)
        self._client.reconnect_delay_set(1, 1)
        self._client.connect("127.0.0.1", port)

    def payloads(self, topic):
        return [message.payload for message in list(self._heard) if message.topic == topic]

    def documents(self, topic):
        return [json.loads(payload) for payload in self.payloads(topic) if payload]

    def publish(self, topic, *payloads, retain=False):
        """Bytes, text or documents. Returns once the broker has them all."""
        for payload in payloads:
            body = json.dumps(payload) if isinstance(payload, dict) else payload
            sent = self._client.publish(topic, body, qos=1, retain=retain)
        eventually(sent.is_published)

    def __enter__(self):
        self._client.loop_start()
        assert self._subscribed.wait(DEADLINE)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()


def make_certificate(folder, name):
    """A self-signed certificate for 127.0.0.1, which is thus its own authority. Returns it and its key."""
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    names = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    command = [program("openssl"), *options.split(), *names, "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key
