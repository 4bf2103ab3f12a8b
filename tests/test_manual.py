"""The README's commands work, the references are whole, and no link is broken."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.app.daemon.support import TOPIC, running, snapshots, worked_off
from tests.needs import ROOT, free_port, program
from tests.pipeline.support import Rig, messages
from twin.app.commands import _COMMANDS
from twin.core.sections import Section
from twin.ingest.settings_file import settings_from
from twin.settings.twins import TwinSettings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BIN = Path(sys.executable).parent


def page(name):
    return (ROOT / name).read_text()


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


@pytest.fixture
def shipped(tmp_path):
    text = page("config.toml").replace("127.0.0.1:1883", f"127.0.0.1:{free_port()}").replace(":9477", ":0")
    (path := tmp_path / "config.toml").write_text(text)
    return path


def test_the_readmes_two_commands_run(shipped):
    def make(line, arguments):
        # In the environment of these tests, not in a new one.
        options = ["-o", ".venv/for-demo", "-o", ".venv/for-tests", f"BIN={BIN}", f"ARGS={arguments}"]
        command = [program("make"), *line.partition("#")[0].split()[1:], *options]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout

    demo, test = blocks("README.md", "sh")[0].splitlines()
    assert "Mon 08:30" in make(demo, f"--epochs 2 --pace 0 -c {shipped}")
    assert " passed" in make(test, "--numprocesses 0 -p no:cacheprovider tests/settings/test_schedule.py")


def test_the_readmes_start_from_a_log_runs(tmp_path):
    # The first two days of the log are enough, and quicker.
    (log := tmp_path / "examples/own_call_log/calls.csv").parent.mkdir(parents=True)
    log.write_text("".join(page("examples/own_call_log/calls.csv").splitlines(keepends=True)[:450]))
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", "-ec", blocks("README.md", "sh")[1]]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(r"[1-9]\d* forecasts", done.stdout)


def test_the_shipped_settings_warm_up_and_forecast(shipped):
    with running(shipped) as (daemon, client):
        client.publish(TOPIC, *snapshots(2))
        assert worked_off(daemon, 2)("twin_kpi_forecast", kpi="mean_wait_seconds") > 0


def test_the_settings_example_is_valid():
    [example] = blocks("docs/reference/settings.md", "toml")
    assert list(settings_from(tomllib.loads(example), Path("config.toml")).twins) == ["support"]


def test_every_setting_of_a_twin_is_in_the_reference():
    elsewhere = {"messages", "files", "import"}
    for name, field in TwinSettings.model_fields.items():
        name = field.alias or name
        nested = isinstance(field.default, Section) and name not in elsewhere
        for key in [f"{name}.{each}" for each in type(field.default).model_fields] if nested else [name]:
            assert f"`{key}`" in page("docs/reference/settings.md")


def test_every_key_of_a_result_is_in_the_reference():
    def keys(table):
        return set(table).union(*(keys(each) for each in table.values() if isinstance(each, dict)))

    rig = Rig()
    names = {*rig.blueprint.settings.kpis, *rig.blueprint.settings.submodels}
    found = keys(json.loads(rig.results(messages(3))[-1])) - names
    assert {key for key in found if f"`{key}`" not in page("docs/reference/results.md")} == set()


def test_every_command_is_in_the_reference():
    assert [name for name in _COMMANDS if f"`twin {name}`" not in page("docs/reference/commands.md")] == []


def anchors(path):
    prose = re.sub(r"```.*?```", "", path.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    broken = []
    for path in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", path.read_text(), flags=re.DOTALL)
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            linked = path.parent / target if target else path
            if not linked.exists() or (anchor and anchor not in anchors(linked)):
                broken.append(f"{path.name}: {target}#{anchor}")
    assert broken == []
    assert [path for path in PAGES[1:] if f"({path.relative_to(ROOT)})" not in page("README.md")] == []


def test_every_page_that_the_code_and_the_deployment_name_exists():
    folders = ("twin", "deploy", "examples", "benchmarks")
    files = [ROOT / "config.toml", *(path for each in folders for path in (ROOT / each).rglob("*"))]
    named = {
        found
        for path in files
        if path.is_file() and "__pycache__" not in path.parts
        for found in re.findall(r"(docs/[\w/-]+\.md)#?([\w-]*)", path.read_text(errors="ignore"))
    }
    broken = [
        f"{target}#{anchor}"
        for target, anchor in named
        if not (ROOT / target).exists() or (anchor and anchor not in anchors(ROOT / target))
    ]
    assert named and broken == []


def test_every_source_path_that_a_page_names_exists():
    pattern = r"`((?:twin|connectors|tests|examples)/[\w/.]+)`"
    named = {found for path in PAGES for found in re.findall(pattern, path.read_text())}
    assert named and [each for each in named if not (ROOT / each).exists()] == []


def test_the_picture_of_the_layers_is_the_import_contract():
    contracts = tomllib.loads(page("pyproject.toml"))["tool"]["importlinter"]["contracts"]
    [layers] = (each["layers"] for each in contracts if each["type"] == "layers")
    [picture] = blocks("docs/architecture.md", "text")
    assert [line.split("  ")[0] for line in picture.splitlines()] == layers
