"""Fit one submodel by itself, for the benchmarks and the tests."""

from zoneinfo import ZoneInfo

import numpy as np

from twin.core.rows import Rows
from twin.settings.twins import TwinSettings
from twin.submodels.base import Training


def submodel_of(table):
    return TwinSettings.model_validate({"model": "", "kpis": ["any"], "submodels": {"it": table}}).submodels[
        "it"
    ]


def rows_of(submodel, columns):
    """Labels are given as indices. A column that is left out takes its default."""
    size = len(next(iter(columns.values())))
    return Rows.of(
        **{
            each.name: columns[each.name] if each.name in columns else np.full(size, float(each.default))
            for each in submodel.columns
        }
    )


def fit_to(table, columns, instances=64, seed=1, zone="UTC"):
    submodel = submodel_of(table)
    rows, rng = rows_of(submodel, columns), np.random.default_rng(seed)
    earlier, numbers = Rows.empty(submodel.columns), np.arange(len(rows))
    return submodel.fit(Training(rows, earlier, instances, rng, ZoneInfo(zone), numbers, seed))
