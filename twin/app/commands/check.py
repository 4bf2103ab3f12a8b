"""`twin check`."""

import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from twin.app.checking.trial import Trial
from twin.app.commands.options import DEFAULT_CONFIG, Config, TwinName, say
from twin.core.errors import InputError
from twin.core.snapshot import Snapshot
from twin.experiments.workers import Workers
from twin.ingest.settings_file import Settings, load_settings
from twin.ingest.snapshot_files import read_snapshot_file
from twin.numerics.compile_progress import compile_progress
from twin.report.tables import show, table
from twin.settings.daemon import DaemonSettings

_SAMPLE = "snapshot.json"


def command(
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
    snapshot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help=f"Sample snapshots; by default {_SAMPLE} beside the settings, if any."
        ),
    ] = None,
) -> None:
    settings = load_settings(config)
    chosen = settings.chosen(twin)
    if snapshot is None and (beside := config.with_name(_SAMPLE)).is_file():
        snapshot = beside
    samples = _read_samples(snapshot, settings, twin) if snapshot else {}
    doubts, mistakes, compute = 0, [], settings.daemon.compute
    with Workers(compute.workers, compute.scheduler) as workers, compile_progress(say):
        for name, blueprint in chosen.items():
            print(name, flush=True)
            width = max(map(len, ["forecast", *blueprint.settings.submodels, *blueprint.settings.kpis]))
            try:
                with closing(blueprint):
                    for each in Trial(blueprint, samples.get(name, []), workers, time.time()).findings():
                        doubts += each.doubt
                        row = each.subject, "warning: " * each.doubt + each.text
                        show(table((), [row], align="<", indent=2, widths=[width]))
            except InputError as error:
                mistakes.append(f"{config}: {error}")
        cluster = [f"compute.scheduler: {workers.cluster_problem}"] if workers.cluster_problem else []
    for doubt in [*_out_of_reach(settings.daemon), *cluster]:
        doubts += 1
        print(f"warning: {doubt}")
    if mistakes:
        raise InputError("\n".join(mistakes))
    print(f"{config} is valid" + (f", with {doubts} warning{'s' * (doubts > 1)}" if doubts else ""))


def _read_samples(path: Path, settings: Settings, twin: str | None) -> dict[str, list[Snapshot]]:
    samples: dict[str, list[Snapshot]] = {}
    for line in read_snapshot_file(path, settings, twin):
        if line.snapshot is None or line.twin is None:
            raise InputError(f"{path}, line {line.number}: {line.problem}")
        samples.setdefault(line.twin, []).append(line.snapshot)
    return {name: sorted(found, key=lambda each: each.time) for name, found in samples.items()}


def _out_of_reach(daemon: DaemonSettings) -> Iterator[str]:
    """Warn of missing secrets and certificates. A check is often run where the daemon is not."""
    secrets = {"mqtt": ["password"], "http": ["token"], "webhook": ["url", "token"]}
    for heading, names in secrets.items():
        section = getattr(daemon, heading)
        for name in names:
            try:
                section.secret(name)
            except InputError as error:
                yield str(error)
        for key in ("ca_file", "cert_file", "key_file"):
            if (path := getattr(section, key, None)) and not path.is_file():
                yield f"{heading}.{key}: there is no file {path}"
