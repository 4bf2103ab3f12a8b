"""`twin status`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from twin.app.commands.options import DEFAULT_CONFIG, Config, TwinName
from twin.core import serial
from twin.core.errors import InputError, suggest
from twin.report.client import fetch_overview, trusting_only
from twin.report.tables import show
from twin.report.terminal import overview_lines
from twin.report.verdict import Overview
from twin.store.claim import require_daemon


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, as /api/status gives it.")] = False,
    url: Annotated[
        str | None,
        typer.Option(
            "--url",
            metavar="URL",
            help="Ask the daemon there, with any token in TWIN_TOKEN, and read no settings.",
        ),
    ] = None,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    if url:
        token = os.environ.get("TWIN_TOKEN", "").strip()
        overview = fetch_overview(url, token, None, "the variable TWIN_TOKEN")
    else:
        overview = _ask_own_daemon(config, twin)
    if twin is not None:
        verdicts = {each.twin: each for each in overview.twins}
        if twin not in verdicts:
            raise InputError(f"--twin: the daemon runs no twin {twin!r}; {suggest(twin, verdicts)}")
        overview = replace(overview, twins=(verdicts[twin],))
    if as_json:
        print(serial.dump(overview).decode())
    else:
        show(*overview_lines(overview))


def _ask_own_daemon(config: Path, twin: str | None) -> Overview:
    # Imported here, since building the schemas would slow --url down for nothing.
    from twin.settings.file import load_daemon_settings

    settings = load_daemon_settings(config)
    settings.chosen(twin)
    http, folder = settings.daemon.http, settings.daemon.storage.dir
    address = require_daemon(folder, ", or name another, such as the demo, with --url")
    tls = trusting_only(http.cert_file) if http.cert_file else None
    return fetch_overview(address.http, http.secret("token"), tls, "http.token_file or http.token_env")
