"""Read the settings file, and build and check each of its twins."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from twin.core.sections import Name
from twin.decisions.checking import check_decisions
from twin.ingest.live.checking import check_sources
from twin.ingest.logs.formats import log_format
from twin.ingest.mapping import check_targets
from twin.ingest.roster import staffed_by
from twin.models.blueprint import Blueprint, build_blueprint
from twin.settings.daemon import DaemonSettings
from twin.settings.file import SettingsFile, mistakes_in, read_tables
from twin.settings.input import dotted
from twin.settings.twins import TwinSettings


class _AllSections(DaemonSettings):
    twins: dict[Name, TwinSettings] = Field(min_length=1)


Settings = SettingsFile[Blueprint]


def settings_from(tables: Mapping[str, Any], path: Path) -> Settings:
    """Check decoded settings as if they had been read from `path`."""
    folder = path.absolute().parent
    with mistakes_in(path):
        file = _AllSections.model_validate(tables, context={"folder": folder})
        twins = {name: build_blueprint(name, each, folder) for name, each in file.twins.items()}
        for blueprint in twins.values():
            check_targets(blueprint)
            check_sources(blueprint, file.mqtt.prefix)
            check_decisions(blueprint)
            if blueprint.settings.roster:
                staffed_by(blueprint)  # Checks that the model can follow one.
            if blueprint.settings.importing.model_fields_set:
                log_format(blueprint)  # Checks the `import` table against the model.
    return SettingsFile(path, file, twins)


def _join_dotted_kpis(tables: dict[str, Any]) -> None:
    """Rejoin KPI names such as `regular.abandon_ratio`, which TOML reads as two nested keys."""
    twins = tables.get("twins")
    for twin in twins.values() if isinstance(twins, dict) else ():
        if not isinstance(twin, dict):
            continue
        for key in ("limits", "kpi_ranges", "targets"):
            if key in twin:
                twin[key] = dotted(twin[key], depth=1)
        if isinstance(drift := twin.get("drift"), dict) and "tolerance" in drift:
            drift["tolerance"] = dotted(drift["tolerance"])


def load_settings(path: Path) -> Settings:
    tables = read_tables(path)
    _join_dotted_kpis(tables)
    return settings_from(tables, path)
