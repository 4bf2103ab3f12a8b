"""One epoch's experiment, offline."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from twin.blueprint import Blueprint, draw_up
from twin.compute import Workers
from twin.errors import InputError, TwinError
from twin.models.plugin.batch import kpis_returned
from twin.models.plugin.model import PythonModel
from twin.offline import first_experiment, first_fit, first_results
from twin.pipeline.experiment import simulate
from twin.reading import values
from twin.reading.data_files import read_data_file
from twin.reading.in_memory import read_in_memory
from twin.results import Importance, Interval
from twin.rows import Rows
from twin.settings.base import explain
from twin.settings.twins import TwinSettings

_NAME = "experiment"


@dataclass(frozen=True, eq=False)
class Forecast:
    """What an experiment says of one KPI. Everything but the arrays is None if it was never defined.

    `outputs` has shape (configurations, replications), with NaN where the KPI was undefined. `design` gives,
    for each submodel, the instance that each configuration used.
    """

    mean: float | None
    median: float | None
    quantile_interval: Interval | None
    confidence_interval: Interval | None
    prediction_interval: Interval | None
    importance: Importance
    outputs: NDArray[np.float64] = field(repr=False)
    design: Mapping[str, NDArray[np.int64]] = field(repr=False)


def experiment(
    model: object,
    submodels: Mapping[str, Mapping[str, Any]],
    *,
    kpis: Sequence[str] | None = None,
    system: Mapping[str, Any] | None = None,
    state: Mapping[str, Any] | None = None,
    horizon: float | str = "30m",
    start: float | str | datetime = 0,
    timezone: str = "UTC",
    instances: int = 64,
    stacks: int = 4,
    replications: int = 32,
    level: float = 0.9,
    seed: int = 1,
) -> dict[str, Forecast]:
    """Fit the submodels, run the model under their uncertainty, and return a `Forecast` for each KPI.

    `model` is a function, class or object as `Model` describes, which runs in this process, or anything that
    the setting `model` takes. Each of `submodels` is a table as in the settings, whose `data` is a list of
    values, a dict of columns, a DataFrame or a path. Raises `TwinError` for a mistake in any of them.

    >>> def lead_time(state, submodels, horizon, rng):
    ...     return {"seconds": submodels["job"].draw() + submodels["job"].draw()}
    >>> data = [8, 9, 9, 10, 10, 10, 10, 11, 11, 12]
    >>> round(experiment(lead_time, {"job": {"kind": "normal", "data": data}})["seconds"].mean)
    20
    """
    named = isinstance(model, str)
    if named and kpis is None:
        raise InputError(f"kpis is missing; say which of {model}'s to forecast")
    settings = _settings(
        model=model if named else "",
        kpis=["not yet known"] if kpis is None else kpis if isinstance(kpis, str) else list(kpis),
        system=system or {},
        submodels={name: _without_data_in_memory(table) for name, table in submodels.items()},
        epoch=horizon,
        timezone=timezone,
        design={"instances": instances, "stacks": stacks, "replications": replications},
        level=level,
        seed=seed,
    )
    local = None if named else PythonModel(model, settings.system, {})
    blueprint = _blueprint(settings, local)
    moment = values.times(
        start.isoformat() if isinstance(start, datetime) else start or None, settings, "start"
    )
    time = moment[0] if moment else 0.0
    with threadpool_limits(1, "blas"), Workers(1 if local else 0) as workers, closing(blueprint):
        hot_start = blueprint.model.read_state(dict(state or {}))
        fits = {
            name: first_fit(blueprint, name, _rows(blueprint, name, table))
            for name, table in submodels.items()
        }
        planned = first_experiment(blueprint, fits, hot_start, time)
        if local and kpis is None:
            planned = replace(planned, kpis=kpis_returned(local.batch(planned), planned.instances))
            blueprint = replace(blueprint, settings=settings.model_copy(update={"kpis": planned.kpis}))
        outputs = simulate(blueprint, planned, workers)
        results = first_results(blueprint, outputs, time)
    return {
        kpi: Forecast(
            each.mean,
            each.median,
            each.quantile_interval,
            each.confidence_interval,
            each.plain_prediction_interval,
            each.importance,
            outputs.values[:, :, index],
            dict(zip(planned.instances, planned.design.T, strict=True)),
        )
        for index, (kpi, each) in enumerate(results.items())
    }


def _is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def _without_data_in_memory(table: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    return {key: value for key, value in table.items() if key != "data" or _is_path(value)}


def _settings(**tables: object) -> TwinSettings:
    try:
        return TwinSettings.model_validate(tables)
    except ValidationError as error:
        lines = (line.removeprefix("design.").replace("epoch:", "horizon:") for line in explain(error))
        raise InputError("\n".join(lines)) from None


def _blueprint(settings: TwinSettings, local: PythonModel | None) -> Blueprint:
    try:
        return Blueprint(_NAME, settings, local) if local else draw_up(_NAME, settings, Path())
    except TwinError as error:
        raise InputError(str(error).replace(f"twins.{_NAME}.", "")) from None


def _rows(blueprint: Blueprint, name: str, table: Mapping[str, Any]) -> Rows:
    place = f"submodels.{name}.data"
    data = values.required(table.get("data"), place, "give values, a dict of columns, a DataFrame or a path")
    if _is_path(data):
        return read_data_file(blueprint, name)
    return read_in_memory(data, blueprint.settings.submodels[name], blueprint.settings, place)
