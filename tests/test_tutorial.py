"""Runs the tutorials' commands, and finds in their output what the page shows under them."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

from tests.needs import ROOT, free_port, program
from tests.servers import DEADLINE, Program, WebhookReceiver, eventually

EXAMPLE = ROOT / "examples/own_call_log"
# A reader repeats these until the programs in the background have caught up.
LOOKS = ("twin status", "curl -fs http")


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorials" / page).read_text(), re.DOTALL)


def steps(page, snapshots):
    """Each block of commands, with the lines of output that follow it. Only the last `snapshots` are kept."""
    for (kind, text), (next_kind, next_text) in pairwise([*blocks(page), ("", "")]):
        if kind == "sh":
            text = text.replace("> snapshots.jsonl", f"| tail -n {snapshots} > snapshots.jsonl")
            yield text.strip(), next_text.splitlines() if next_kind == "text" else []


def shows(output, lines):
    """Columns may differ in width, and "..." stands for anything."""
    patterns = (".*".join(map(re.escape, " ".join(line.split()).split("..."))) for line in lines)
    return all(re.search(pattern, " ".join(output.split())) for pattern in patterns)


class Shell:
    def __init__(self, folder, *programs):
        self.folder, self.output = folder, ""
        folders = [Path(sys.executable).parent, *(Path(program(each)).parent for each in programs)]
        self.environment = {
            "PATH": os.pathsep.join([*map(str, folders), os.environ["PATH"]]),
            "no_proxy": "*",
        }

    def succeeds(self, commands, lines):
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-ec", f"exec 3>&1 >&2\n{commands}\npwd >&3"],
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


def adapt(config, page, more=""):
    """Check that the page shows the settings as they were written, and then make the experiment smaller."""
    (shown,) = (text for kind, text in blocks(page) if kind == "toml")
    assert shown in config.read_text()
    design = f"[twins.{config.parent.name}.design]\ninstances = 16\nstacks = 1\nreplications = 8\n"
    config.write_text(f"{config.read_text()}\n{design}{more}")


def test_from_a_call_log_to_alerts(tmp_path):
    page = "call-log-to-alerts.md"
    with ExitStack() as stack:
        pager = stack.enter_context(WebhookReceiver())
        ports = {"1883": free_port(), "9477": free_port(), "9090": free_port(), "9093": pager.server_port}

        def localised(text):
            return re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(ports[port[0]]), text)

        for folder in ("examples/own_call_log", "deploy/prometheus"):
            shutil.copytree(ROOT / folder, tmp_path / folder)
        # Besides the ports, only the pace differs from the page: quicker scrapes, a smaller experiment,
        # and a history of six working days.
        prometheus = tmp_path / "deploy/prometheus/prometheus.yml"
        prometheus.write_text(localised(prometheus.read_text()).replace("15s", "1s"))
        listen = localised('[mqtt]\nlisten = "127.0.0.1:1883"\n[http]\nlisten = "127.0.0.1:9477"\n')

        shell = Shell(tmp_path, "prometheus", "curl")
        for commands, lines in steps(page, 6 * 32):
            commands = localised(commands)
            if commands.endswith("&"):
                stack.callback(shell.in_background(commands.removesuffix("&")).kill)
                continue
            deadline = time.monotonic() + DEADLINE
            while not shell.succeeds(commands, lines):
                assert commands.startswith(LOOKS) and time.monotonic() < deadline, shell.output
                time.sleep(2)
            if commands.startswith("twin init"):
                adapt(tmp_path / "desk/config.toml", page, listen)
        eventually(lambda: "TwinSubmodelDrift" in str(pager.taken))
    assert "mean_wait_seconds" in (tmp_path / "desk/report.html").read_text()


def test_an_emergency_department(tmp_path):
    page, shell = "emergency-department.md", Shell(tmp_path)
    shutil.copytree(ROOT / "examples/emergency_department", tmp_path / "examples/emergency_department")
    for commands, lines in steps(page, 72):
        assert shell.succeeds(commands, lines), shell.output
        if commands.startswith("twin init"):
            adapt(tmp_path / "department/config.toml", page)


def test_the_example_is_what_its_script_writes(tmp_path):
    subprocess.run([sys.executable, EXAMPLE / "make_log.py"], cwd=tmp_path, check=True)
    for name in ("calls.csv", "friday.csv"):
        assert (tmp_path / name).read_text() == (EXAMPLE / name).read_text()
