"""One epoch's experiment, offline."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from twin.api.arguments import Options, setup_from
from twin.core.results import Importance, Interval, Metamodel
from twin.pipeline.ledger import first_results


@dataclass(frozen=True, eq=False)
class Forecast:
    """What an experiment says of one KPI. Everything but the arrays is None if it was never defined.

    `outputs` has shape (configurations, replications), with NaN where the KPI was undefined. `design` gives,
    for each submodel, the instance that each configuration used. `metamodel` is None unless one was asked
    for.
    """

    mean: float | None
    median: float | None
    quantile_interval: Interval | None
    confidence_interval: Interval | None
    prediction_interval: Interval | None
    importance: Importance
    metamodel: Metamodel | None
    outputs: NDArray[np.float64] = field(repr=False)
    design: Mapping[str, NDArray[np.int64]] = field(repr=False)


def experiment(
    model: object, submodels: Mapping[str, Mapping[str, Any]], **options: Unpack[Options]
) -> dict[str, Forecast]:
    """Fit the submodels, run the model under their uncertainty, and return a `Forecast` for each KPI.

    `model` is a function, class or object as `Model` describes, which runs in this process, or anything that
    the setting `model` takes. Each of `submodels` is a table as in the settings, whose `data` is a list of
    values, a dict of columns, a DataFrame or a path. Raises `TwinError` for a mistake in any of them.

    The options, with their defaults: `kpis` (all that a Python model returns), `system={}`, `state={}`,
    `horizon="30m"`, `start=0`, `timezone="UTC"`, `instances=64`, `stacks=4`, `replications=32`, `level=0.9`,
    `seed=1` and `metamodel=None`.

    >>> def lead_time(state, submodels, horizon, rng):
    ...     return {"seconds": submodels["job"].draw() + submodels["job"].draw()}
    >>> data = [8, 9, 9, 10, 10, 10, 10, 11, 11, 12]
    >>> round(experiment(lead_time, {"job": {"kind": "normal", "data": data}})["seconds"].mean)
    20
    """
    with setup_from(model, submodels, **options) as setup:
        planned, outputs = setup.experiment, setup.run()
        results = first_results(setup, outputs)
    return {
        kpi: Forecast(
            each.mean,
            each.median,
            each.quantile_interval,
            each.confidence_interval,
            each.plain_prediction_interval,
            each.importance,
            each.metamodel,
            outputs.values[:, :, index],
            dict(zip(planned.instances, planned.design.T, strict=True)),
        )
        for index, (kpi, each) in enumerate(results.items())
    }
