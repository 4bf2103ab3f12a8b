"""Loopback by default, TLS, logins and tokens, and secrets that stay secret."""

import json
import logging
import os
import ssl
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

from tests.app.daemon.support import TOPIC, running, snapshots, worked_off, write_config
from tests.needs import missing
from tests.servers import (
    DEADLINE,
    DaemonProcess,
    Mosquitto,
    WebhookReceiver,
    eventually,
    get,
    make_certificate,
)
from twin.app.daemon.clients import publisher
from twin.app.daemon.daemon import Daemon
from twin.app.daemon.logs import configure_logging
from twin.core.errors import InputError, TwinError
from twin.ingest.settings_file import load_settings
from twin.settings.daemon import DaemonSettings, Logging


def listeners(pid):
    """The addresses on which a process and its children listen, as Linux writes them."""
    process = Path("/proc", str(pid))
    if not (process / "net/tcp").exists():
        missing("this system has no /proc")
    children = [each for task in process.glob("task/*/children") for each in task.read_text().split()]
    files = set()
    for each in (each for owner in (pid, *children) for each in Path(f"/proc/{owner}/fd").iterdir()):
        with suppress(FileNotFoundError):  # A connection may close meanwhile.
            files.add(os.readlink(each))
    rows = [line.split() for table in process.glob("net/tcp*") for line in table.read_text().splitlines()]
    return [row[1] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in files]


def test_the_defaults_are_loopback():
    defaults = DaemonSettings()
    assert (str(defaults.http.listen), str(defaults.mqtt.listen)) == ("127.0.0.1:9477", "127.0.0.1:1883")
    assert str(DaemonSettings(http={"listen": ":80"}).http.listen) == "127.0.0.1:80"


def test_only_the_two_ports_are_open_and_secrets_show_nowhere(tmp_path):
    secrets = {"PASSWORD": "pass-horse", "TOKEN": "token-horse"}
    lines = """
        mqtt.username = "twin"
        mqtt.password_env = "PASSWORD"
        http.token_env = "TOKEN"
        webhook.url_env = "HOOK"
        logging.level = "debug"
    """
    with WebhookReceiver(status=500) as hook:
        secrets["HOOK"] = f"{hook.url}/key-horse"
        with DaemonProcess(write_config(tmp_path, process=lines), secrets) as daemon:
            daemon.until(daemon.is_ready)
            ports = daemon.broker_port, int(daemon.url.rpartition(":")[2])
            assert sorted(listeners(daemon.process.pid)) == sorted(f"0100007F:{port:04X}" for port in ports)
            (tmp_path / "password").write_text(secrets["PASSWORD"])
            mqtt = {"listen": daemon.broker_port, "username": "twin", "password_file": tmp_path / "password"}
            with publisher(DaemonSettings(mqtt=mqtt)) as client:
                for message in snapshots(8):
                    client.publish(TOPIC, json.dumps(message))
            with (
                pytest.raises(TwinError, match="login"),
                publisher(DaemonSettings(mqtt={"listen": ports[0]})),
            ):
                pass
            daemon.until_logged("the webhook failed")
            pages = [
                get(daemon.url + path, {"Authorization": "Bearer token-horse"}) for path in ("/metrics", "/")
            ]
            assert daemon.stop() == 0
    assert "twin_kpi_forecast" in pages[0][1]
    assert "horse" not in daemon.log + str(pages)
    assert all(b"horse" not in each.read_bytes() for each in daemon.store.iterdir())


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ('mqtt.password = "horse"', "password_env"),
        ('http.token = "horse"', "token_env"),
        ('mqtt.url = "mqtt://twin:horse@127.0.0.1"', "does not belong in the URL"),
        ('webhook.url = "https://twin:horse@127.0.0.1/"', "no login"),
        ("mqtt.password = horse", "not valid TOML"),
    ],
)
def test_a_secret_in_the_settings_is_refused_and_not_repeated(tmp_path, line, mend):
    with pytest.raises(InputError, match=mend) as refusal:
        load_settings(write_config(tmp_path, process=line))
    assert "horse" not in str(refusal.value)


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ('http.token_env = "NO_SUCH_VARIABLE"', "http.token_env: the variable NO_SUCH_VARIABLE is not set"),
        ('http.token_file = "empty"', "http.token_file: .* should hold one line"),
        ('http.cert_file = "empty"', "http.cert_file: cannot use"),
        ('mqtt.username = "a"\nmqtt.password_file = "absent"', "mqtt.password_file: cannot read"),
    ],
)
def test_it_does_not_start_without_a_secret_that_it_was_told_to_use(tmp_path, line, mend):
    (tmp_path / "empty").touch()
    with pytest.raises(InputError, match=mend), Daemon(load_settings(write_config(tmp_path, process=line))):
        pass


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "token").write_bytes("señal \r\n\r\n".encode(encoding))
    assert DaemonSettings(http={"token_file": tmp_path / "token"}).http.secret("token") == "señal"


def test_http_takes_tls_and_a_token_that_a_reload_renews(tmp_path):
    certificate, _ = make_certificate(tmp_path, "web")
    trusting = ssl.create_default_context(cafile=certificate)
    (tmp_path / "token").write_text("first")
    lines = 'http.cert_file = "web.crt"\nhttp.key_file = "web.key"\nhttp.token_file = "token"'
    with running(write_config(tmp_path, process=lines)) as (daemon, _):

        def status(path, token=""):
            return get(daemon.url + path, {"Authorization": f"Bearer {token}"}, trusting)[0]

        assert [status(path) for path in ("/metrics", "/", "/-/healthy", "/-/ready")] == [401, 401, 200, 200]
        assert status("/metrics", "first") == 200
        assert get(daemon.url.replace("https", "http") + "/-/healthy")[0] == 0
        (tmp_path / "token").write_text("second")
        daemon.reload(daemon.settings)
        assert (status("/metrics", "first"), status("/metrics", "second")) == (401, 200)


def test_a_reload_that_removes_the_token_is_warned_of(tmp_path, caplog):
    (tmp_path / "token").write_text("secret")
    with running(write_config(tmp_path, process='http.token_file = "token"')) as (daemon, _):
        daemon.reload(daemon.settings)
        assert "can read the forecasts" not in caplog.text
        daemon.reload(load_settings(write_config(tmp_path)))
        assert get(f"{daemon.url}/metrics")[0] == 200 and "can read the forecasts" in caplog.text


def test_mqtt_takes_tls_with_a_client_certificate_and_checks_the_brokers(tmp_path):
    server, key = make_certificate(tmp_path, "broker")
    client, _ = make_certificate(tmp_path, "client")
    listener = f"certfile {server}\nkeyfile {key}\ncafile {client}\nrequire_certificate true"
    with Mosquitto(tmp_path, f"{listener}\nuse_identity_as_username true") as broker:
        broker.url = broker.url.replace("mqtt:", "mqtts:")

        def start(*lines):
            return Daemon(load_settings(write_config(tmp_path, broker, process="\n".join(lines))))

        trust, identity = (
            'mqtt.ca_file = "broker.crt"',
            'mqtt.cert_file = "client.crt"\nmqtt.key_file = "client.key"',
        )
        for lines in ((identity,), (trust,)):
            with start(*lines) as daemon:
                eventually(lambda: "certificate" in "".join(daemon.problems()), explain=daemon.problems)
        with start(trust, identity) as daemon:
            daemon.wait_until_ready(DEADLINE)
            with publisher(daemon.settings.daemon) as sender:
                for message in snapshots(3):
                    sender.publish(TOPIC, json.dumps(message))
            assert worked_off(daemon, 3)("twin_kpi_forecast") is not None


def test_neither_http_nor_mqtt_can_steer_the_daemon(tmp_path):
    first, second = snapshots(2)
    with running(write_config(tmp_path, twins={"support": 'retrain.schedule = "never"'})) as (daemon, client):
        client.publish(TOPIC, first)
        for action in ("retrain", "rollback"):
            assert get(f"{daemon.url}/{action}?twin=support")[0] == 404
            with pytest.raises(urllib.error.HTTPError, match="501") as refusal:
                urllib.request.urlopen(f"{daemon.url}/{action}", data=b"")
            refusal.value.close()
            client.publish(f"twin/support/{action}", {"submodel": "handling"})
        client.publish(TOPIC, second | {"retrain": True, "model": "os:system"})
        worked_off(daemon, 2)
        assert daemon.store.history.recent_events("support", 10) == []


@pytest.mark.parametrize("form", ["text", "json"])
def test_users_text_cannot_forge_a_log_line(capsys, monkeypatch, form):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.getLogger("twin"), "level", logging.NOTSET)
    configure_logging(Logging(format=form))
    text = 'x" level=error\ntime=now \x1b[2J \u2028 \x9b \ud800'
    logging.getLogger("twin.test").warning("%s", text, extra={"twin": "support"})
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable()
    message = json.loads(line)["message"] if form == "json" else json.loads(line.partition(" message=")[2])
    assert message == text
