"""`twin status`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from twin.app.commands.options import DEFAULT_CONFIG, Config, TwinName
from twin.core import serial
from twin.core.errors import InputError, TwinError, suggest
from twin.ingest.settings_file import load_settings
from twin.report.client import fetch_overview, trusting_only
from twin.report.terminal import show
from twin.report.verdict import Overview
from twin.store.claim import running_daemon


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
    """Say what the next epoch will bring, whether each twin can be trusted, and what to do if not."""
    if url:
        overview = fetch_overview(
            url, os.environ.get("TWIN_TOKEN", "").strip(), None, "the variable TWIN_TOKEN"
        )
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
        show(overview, Console(highlight=False))


def _ask_own_daemon(config: Path, twin: str | None) -> Overview:
    settings = load_settings(config)
    settings.chosen(twin)
    http, folder = settings.daemon.http, settings.daemon.storage.dir
    if not (card := running_daemon(folder)):
        raise TwinError(
            f"no daemon is running on {folder}; start it with `twin run`, "
            "or name another, such as the demo, with --url"
        )
    tls = trusting_only(http.cert_file) if http.cert_file else None
    return fetch_overview(card.http, http.secret("token"), tls, "http.token_file or http.token_env")
