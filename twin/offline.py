"""A twin's first fits and one experiment, with no history: for the library and for `twin check`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.blueprint import Blueprint
from twin.errors import InputError
from twin.models.base import Experiment
from twin.pipeline.experiment import Outputs, design_experiment
from twin.pipeline.ledger import Ledger, LedgerMemory
from twin.results import KpiResult
from twin.rows import Rows
from twin.streams import generator
from twin.submodels.base import Fitted, Training


def first_fit(blueprint: Blueprint, name: str, rows: Rows) -> Fitted:
    """The version 1 that a twin makes of a data file with these rows."""
    settings, submodel = blueprint.settings, blueprint.settings.submodels[name]
    rows = rows.last(submodel.window)
    if lack := submodel.lacks(rows):
        raise InputError(f"submodels.{name} {lack}; give it more data")
    return submodel.fit(
        Training(
            rows=rows,
            earlier=Rows.empty(submodel.columns),
            instances=settings.design.instances,
            rng=generator(settings.seed, blueprint.name, name, 0, "final"),
            zone=settings.zone,
            row_numbers=-1 - np.arange(len(rows)),
            seed=settings.seed,
        )
    )


def first_experiment(blueprint: Blueprint, fits: Mapping[str, Fitted], state: Any, time: float) -> Experiment:
    settings = blueprint.settings
    instances = {
        name: fits[name].for_epoch(time, settings.epoch, Rows.empty(settings.submodels[name].columns))
        for name in sorted(fits)
    }
    return design_experiment(blueprint, state, time, instances)


def first_results(
    blueprint: Blueprint, fits: Mapping[str, Fitted], outputs: Outputs, time: float
) -> dict[str, KpiResult]:
    return {
        kpi: Ledger(kpi, blueprint, LedgerMemory()).analyse(time, outputs, fits, None, excluded=False)
        for kpi in blueprint.settings.kpis
    }
