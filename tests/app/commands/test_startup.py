"""The light commands load none of the packages that take seconds."""

import subprocess
import sys

import pytest

from tests.app.daemon.support import running, write_config
from tests.needs import ROOT
from twin.core.errors import InputError
from twin.ingest.settings_file import load_settings
from twin.settings.file import load_daemon_settings

HEAVY = {"numpy", "pandas", "numba", "scipy", "sklearn"}
PROGRAM = """
import sys
from twin.app.commands import main
try:
    main()
finally:
    print("\\n", *sys.modules, file=sys.stderr)
"""


def run(*arguments):
    """Run a command in a new process. Return its exit code, its output and the heavy packages it loaded."""
    command = [sys.executable, "-c", PROGRAM, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=120)
    *errors, modules = done.stderr.splitlines()
    assert "typer" in modules.split()
    return done.returncode, done.stdout + "\n".join(errors), HEAVY.intersection(modules.split())


@pytest.mark.parametrize(
    "command", ["", "run", "demo", "init", "status", "retrain", "rollback", "retry", "backup"]
)
def test_help_is_light(command):
    code, output, heavy = run(*command.split(), "--help")
    assert (code, f"twin {command}" in output, heavy) == (0, True, set())


def test_a_command_that_simulates_is_seen_to_be_heavy(tmp_path):
    assert "numpy" in run("check", "-c", tmp_path / "absent.toml")[2]


def test_commands_that_need_no_model_are_light(tmp_path):
    config = write_config(tmp_path)
    with running(config) as (daemon, _):
        for arguments, code, told in [
            (["status", "-c", config], 0, "WAITING"),
            (["--", "status", "--url", daemon.url], 0, "WAITING"),
            (["retrain", "handlin", "-c", config], 2, "did you mean 'handling'"),
            (["rollback", "handlin", "-c", config], 2, "did you mean 'handling'"),
            (["backup", tmp_path / "copy", "-c", config], 0, "twin.db"),
            (["init", tmp_path / "new"], 0, "config.toml"),
            (["statu"], 2, "No such command"),
        ]:
            found, output, heavy = run(*arguments)
            assert (found, told in output, heavy) == (code, True, set()), output


def test_the_daemons_sections_read_the_same_without_the_twins(tmp_path):
    config = write_config(tmp_path)
    light, whole = load_daemon_settings(config), load_settings(config)
    assert dict(light.daemon) | {"twins": None} == dict(whole.daemon) | {"twins": None}
    assert light.one(None) == whole.one(None).name
    config.write_text("storge.dir = 'data'\n" + config.read_text())
    with pytest.raises(InputError, match=r"config\.toml: unknown key 'storge'; did you mean 'storage'"):
        load_daemon_settings(config)
