"""Turn the arguments of a library call into the setup of an experiment."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TypedDict, Unpack

from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from twin.core.errors import InputError, TwinError, suggest
from twin.core.rows import Rows
from twin.core.sections import explain
from twin.experiments.setup import Setup
from twin.experiments.workers import Workers
from twin.ingest.data_files import read_data_file
from twin.ingest.in_memory import read_in_memory
from twin.models.blueprint import Blueprint, build_blueprint
from twin.models.plugin.batch import kpis_returned
from twin.models.plugin.model import PythonModel
from twin.plugins.errors import CodeError
from twin.reading import values
from twin.settings.twins import TwinSettings

_NAME = "experiment"
_OF_THE_DESIGN = ("instances", "stacks", "replications")
_SETTING_OF = {"horizon": "epoch"}


class Options(TypedDict, total=False):
    """The keywords that all library calls share. What is left out or None has the default of the settings."""

    kpis: Sequence[str] | None
    system: Mapping[str, Any] | None
    state: Mapping[str, Any] | None
    horizon: float | str
    start: float | str | datetime
    timezone: str
    instances: int
    stacks: int
    replications: int
    level: float
    seed: int
    metamodel: Mapping[str, Any] | None


@contextmanager
def setup_from(
    model: object, submodels: Mapping[str, Mapping[str, Any]], **options: Unpack[Options]
) -> Iterator[Setup]:
    """Check the arguments and fit the submodels. Without `kpis`, a Python model is run once to list them."""
    named, unlisted = isinstance(model, str), options.get("kpis") is None
    if named and unlisted:
        raise InputError(f"kpis is missing; say which of {model}'s to forecast")
    settings = _settings(model if isinstance(model, str) else "", submodels, options)
    local = None if named else PythonModel(model, settings.system, {})
    blueprint = _blueprint(settings, local)
    rows = {name: _rows(blueprint, name, table.get("data")) for name, table in submodels.items()}
    state, start = options.get("state") or {}, options.get("start")
    written = start.isoformat() if isinstance(start, datetime) else start or None
    time = moments[0] if (moments := values.times(written, settings, "start")) else 0.0
    with threadpool_limits(1, "blas"), Workers(1 if local else 0) as workers, closing(blueprint):
        try:
            snapshot = blueprint.snapshot_of(state if local else _as_json(state), time)
            setup = Setup(blueprint, workers, snapshot).fitted_to(rows)
            if local and unlisted:
                trial = setup.experiment
                setup = setup.with_settings(kpis=kpis_returned(local.batch(trial), trial.instances))
            yield setup
        except CodeError as error:
            raise TwinError(f"the model {error}") from None


def _is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def _as_json(state: Mapping[str, Any]) -> Any:
    """Turn a state's tuples, arrays and NumPy numbers into what a message would hold."""
    try:
        return json.loads(json.dumps(dict(state), default=lambda each: each.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"state: {state!r:.60} should be a dict of what JSON can hold") from None


def _without_data_in_memory(table: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    return {key: value for key, value in table.items() if key != "data" or _is_path(value)}


def _settings(model: str, submodels: object, options: Mapping[str, Any]) -> TwinSettings:
    if isinstance(submodels, Mapping):
        submodels = {name: _without_data_in_memory(table) for name, table in submodels.items()}
    tables: dict[str, Any] = {"model": model, "submodels": submodels, "kpis": ["not yet known"], "design": {}}
    for key, value in options.items():
        if key not in Options.__annotations__:
            raise InputError(f"there is no keyword {key!r}; {suggest(key, Options.__annotations__)}")
        if value is not None and key not in ("state", "start"):
            (tables["design"] if key in _OF_THE_DESIGN else tables)[_SETTING_OF.get(key, key)] = value
    if not isinstance(tables["kpis"], str):
        tables["kpis"] = list(tables["kpis"])
    try:
        return TwinSettings.model_validate(tables)
    except ValidationError as error:
        lines = (line.removeprefix("design.").replace("epoch:", "horizon:") for line in explain(error))
        raise InputError("\n".join(lines)) from None


def _blueprint(settings: TwinSettings, local: PythonModel | None) -> Blueprint:
    try:
        return build_blueprint(_NAME, settings, Path(), local)
    except TwinError as error:
        raise InputError(str(error).replace(f"twins.{_NAME}.", "")) from None


def _rows(blueprint: Blueprint, name: str, data: object) -> Rows:
    submodel = blueprint.settings.submodels[name]
    if data is not None and not _is_path(data):
        return read_in_memory(data, submodel, blueprint.settings, f"submodels.{name}.data")
    try:
        return read_data_file(blueprint, name)
    except InputError as error:
        raise InputError(str(error).replace(f"twins.{_NAME}.", "")) from None
