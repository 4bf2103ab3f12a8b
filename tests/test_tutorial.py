"""Runs the tutorial's commands, and finds in their output what the page shows under them."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from tests.needs import ROOT, free_port, program
from tests.servers import DEADLINE, Program, WebhookReceiver, eventually

EXAMPLE = ROOT / "examples/own_call_log"
BLOCKS = re.findall(
    r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorials/call-log-to-alerts.md").read_text(), re.DOTALL
)
# A reader repeats these until the programs in the background have caught up.
LOOKS = ("twin status", "curl -fs http")


def steps():
    """Each block of commands, with the lines of output that follow it."""
    for (kind, text), (next_kind, next_text) in zip(BLOCKS, [*BLOCKS[1:], ("", "")], strict=True):
        if kind == "sh":
            yield text.strip(), next_text.splitlines() if next_kind == "text" else []


def shows(output, lines):
    """Columns may differ in width, and "..." stands for anything."""
    patterns = (".*".join(map(re.escape, " ".join(line.split()).split("..."))) for line in lines)
    return all(re.search(pattern, " ".join(output.split())) for pattern in patterns)


class Shell:
    def __init__(self, folder):
        self.folder, self.output = folder, ""
        folders = [
            Path(sys.executable).parent,
            *(Path(program(each)).parent for each in ("prometheus", "curl")),
        ]
        self.environment = {
            "PATH": os.pathsep.join([*map(str, folders), os.environ["PATH"]]),
            "no_proxy": "*",
        }

    def succeeds(self, commands, lines):
        done = subprocess.run(
            ["bash", "-ec", f"exec 3>&1 >&2\n{commands}\npwd >&3"],
            cwd=self.folder,
            env=os.environ | self.environment,
            capture_output=True,
            text=True,
            timeout=2 * DEADLINE,
        )
        self.folder, self.output = done.stdout.strip() or self.folder, f"$ {commands}\n{done.stderr}"
        return done.returncode == 0 and shows(done.stderr, lines)

    def in_background(self, command):
        started = Program(
            "bash", "-ec", f'cd "$0"; exec {command}', self.folder, environment=self.environment
        )
        started.launch()
        return started


def test_the_tutorial(tmp_path):
    with ExitStack() as stack:
        pager = stack.enter_context(WebhookReceiver())
        ports = {"1883": free_port(), "9477": free_port(), "9090": free_port(), "9093": pager.server_port}

        def localised(text):
            return re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(ports[port[0]]), text)

        for folder in ("examples/own_call_log", "deploy/prometheus"):
            shutil.copytree(ROOT / folder, tmp_path / folder)
        # Besides the ports, only the pace differs from the page: quicker scrapes and a smaller experiment.
        prometheus = tmp_path / "deploy/prometheus/prometheus.yml"
        prometheus.write_text(localised(prometheus.read_text()).replace("15s", "1s"))
        config = tmp_path / "examples/own_call_log/config.toml"
        config.write_text(localised(config.read_text()) + "[twins.desk.design]\ninstances = 16\nstacks = 1\n")

        shell = Shell(tmp_path)
        for commands, lines in steps():
            commands = localised(commands)
            if commands.endswith("&"):
                stack.callback(shell.in_background(commands.removesuffix("&")).kill)
                continue
            deadline = time.monotonic() + DEADLINE
            while not shell.succeeds(commands, lines):
                assert commands.startswith(LOOKS) and time.monotonic() < deadline, shell.output
                time.sleep(2)
        eventually(lambda: "TwinSubmodelDrift" in str(pager.taken))
    assert "mean_wait_seconds" in (tmp_path / "desk/report.html").read_text()


def test_the_settings_that_it_shows_are_the_examples():
    (shown,) = (text for kind, text in BLOCKS if kind == "toml")
    assert shown in (EXAMPLE / "config.toml").read_text()


def test_the_example_is_what_its_script_writes(tmp_path):
    subprocess.run([sys.executable, EXAMPLE / "make_log.py"], cwd=tmp_path, check=True)
    for name in ("calls.csv", "friday.csv"):
        assert (tmp_path / name).read_text() == (EXAMPLE / name).read_text()
