"""Disks that are full, read-only or damaged, ports in use, and a second daemon."""

import os
import resource
import socket

import pytest

from tests.app.daemon.support import (
    TOPIC,
    backtest,
    running,
    scrape,
    snapshots,
    store_directly,
    stored,
    twin_command,
    worked_off,
    write_config,
)
from tests.needs import missing, program
from tests.servers import DaemonProcess, Listener, Mosquitto, eventually, get
from twin.app.daemon.daemon import Daemon
from twin.core.errors import TwinError
from twin.ingest.settings_file import load_settings
from twin.store.store import Store


def start(config):
    with Daemon(load_settings(config)):
        pass


def test_what_cannot_be_written_is_not_acknowledged(tmp_path):
    """The daemon is killed while its disk takes no writes, so only the broker can have kept the snapshots."""
    if not hasattr(resource, "prlimit"):
        missing("this system cannot limit the file size of another process")
    messages = snapshots(6)
    with Mosquitto(tmp_path) as broker, Listener(broker.port) as client:
        config = write_config(tmp_path, broker)
        with DaemonProcess(config) as daemon:
            daemon.until(daemon.is_ready)
            client.publish(TOPIC, *messages[:3])
            daemon.until_worked_off(3)
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, 0))
            client.publish(TOPIC, *messages[3:])
            daemon.until_logged("its disk may be full, read-only or failing")
            daemon.until(lambda: not daemon.is_ready())
            assert daemon.scrape()("twin_stored_snapshots") == 3
        with running(config) as (restarted, _):
            worked_off(restarted, 6)
            assert stored(restarted.store) == backtest(config, messages)


def test_a_full_disk_is_named_and_work_resumes_once_there_is_room(tmp_path):
    messages = snapshots(150)  # More than the daemon holds unacknowledged.
    with Mosquitto(tmp_path) as broker, running(write_config(tmp_path, broker)) as (daemon, client):
        client.publish(TOPIC, *messages[:3])
        worked_off(daemon, 3)
        with daemon.store.database.transaction() as transaction:
            transaction.execute("PRAGMA max_page_count = 1")
        client.publish(TOPIC, *messages[3:])
        eventually(lambda: "is on a full disk; free some space" in get(f"{daemon.url}/-/ready")[1])
        eventually(lambda: scrape(daemon)("twin_stalled") == 1)
        with daemon.store.database.transaction() as transaction:
            transaction.execute("PRAGMA max_page_count = 1000000")
        assert worked_off(daemon, 150)("twin_stalled") == 0
        assert stored(daemon.store) == backtest(daemon.settings.path, messages)


def test_it_is_not_ready_while_a_write_hangs(tmp_path, monkeypatch):
    with running(write_config(tmp_path)) as (daemon, client):
        with daemon.store.database.write_lock, monkeypatch.context() as patch:
            patch.setattr("connectors.mqtt.session._STUCK_SECONDS", 1)
            client.publish(TOPIC, *snapshots(1))
            eventually(lambda: "may be hanging" in get(f"{daemon.url}/-/ready")[1])
            eventually(lambda: scrape(daemon)("twin_stalled") == 1)
        assert worked_off(daemon, 1)("twin_stalled") == 0


def test_a_read_only_store_is_named_and_can_still_be_exported(tmp_path):
    config, folder = write_config(tmp_path), tmp_path / "twin-data"
    store_directly(config, snapshots(3))
    for path in (*folder.iterdir(), folder):
        path.chmod(0o500)
    # Root writes whatever the mode says, unless it gives that right up.
    ordinary = [program("setpriv"), "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    try:
        run = twin_command("run", config=config, before=ordinary)
        export = twin_command("export", config=config, before=ordinary)
    finally:
        folder.chmod(0o700)
    assert run.returncode == 1 and "read-only" in run.stderr and "Traceback" not in run.stderr
    assert len(export.stdout.splitlines()) == 3, export.stderr


@pytest.mark.parametrize("damage", ["header", "middle", "cut short"])
def test_a_damaged_store_is_named_and_left_as_it_is(tmp_path, damage):
    config, file = write_config(tmp_path), tmp_path / "twin-data/twin.db"
    store_directly(config, snapshots(20))
    whole = file.read_bytes()
    damaged = {
        "header": b"garbage!" * 4 + whole[32:],
        "middle": whole[:8192] + b"\xff" * 40_960 + whole[49_152:],
        "cut short": whole[: len(whole) // 2],
    }[damage]
    file.write_bytes(damaged)
    with pytest.raises(TwinError, match=r"twin\.db is damaged.*twin backup"):
        start(config)
    assert file.read_bytes() == damaged


def test_a_twin_whose_memory_cannot_be_read_is_named(tmp_path):
    config = write_config(tmp_path)
    with running(config) as (daemon, client):
        client.publish(TOPIC, *snapshots(1))
        worked_off(daemon, 1)
    with Store(tmp_path / "twin-data", "write") as store, store.database.transaction() as transaction:
        transaction.execute("UPDATE archive SET value = x'00'")
    with pytest.raises(TwinError, match=r"support cannot be restored from .*twin backup"):
        start(config)


def test_a_store_that_is_removed_under_the_daemon_is_not_written_into_the_void(tmp_path):
    with running(write_config(tmp_path)) as (daemon, client):
        daemon.store.database.path.unlink()
        client.publish(TOPIC, *snapshots(1))
        eventually(lambda: "removed or replaced" in get(f"{daemon.url}/-/ready")[1])


@pytest.mark.parametrize("section", ["http", "mqtt"])
def test_a_port_in_use_is_named_and_the_store_is_let_go(tmp_path, section):
    config = write_config(tmp_path)
    free = config.read_text()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        config.write_text(
            free.replace(f'{section}.listen = "127.0.0.1:0"', f'{section}.listen = "{address}"')
        )
        with pytest.raises(TwinError, match=f"{section}.listen: cannot listen on {address} .*in use"):
            start(config)
    config.write_text(free)
    start(config)


def test_a_second_daemon_on_the_directory_is_refused_and_harms_nothing(tmp_path):
    config = write_config(tmp_path)
    with running(config) as (daemon, client):
        second = twin_command("run", config=config)
        assert second.returncode == 1
        assert f"another daemon (process {os.getpid()}) is already using" in second.stderr
        client.publish(TOPIC, *snapshots(1))
        assert worked_off(daemon, 1)("twin_kpi_forecast") is not None
