"""The sections that configure the process, not a twin."""

from pathlib import Path

from pydantic import Field

from twin.settings.base import LocalPath, Section


class Compute(Section):
    workers: int = Field(0, ge=0, le=1024)


class Storage(Section):
    dir: LocalPath = Path("twin-data")


class DaemonSettings(Section):
    storage: Storage = Field({})  # type: ignore[assignment]
    compute: Compute = Compute()
