"""Backtest a twin from a script or a notebook."""

import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from twin.backtests.outlook import nearest
from twin.backtests.run import Backtest, backtests_of, take_lines
from twin.core.errors import InputError
from twin.core.results import Result, to_json
from twin.ingest.settings_file import load_settings, settings_from
from twin.ingest.snapshot_files import read_snapshot_file, read_snapshot_texts
from twin.store.result_table import OUTLOOK_COLUMNS, outlook_rows, result_columns, result_rows

# A year's outlooks are close to a million rows, which must not all be dictionaries at once.
_ROWS_A_BATCH = 20_000


def backtest(
    settings: str | os.PathLike[str] | Mapping[str, Any],
    snapshots: str | os.PathLike[str] | pd.DataFrame | Iterable[Mapping[str, Any] | str],
    *,
    twin: str | None = None,
    outlook: bool = False,
) -> pd.DataFrame:
    """Run the daemon's pipeline over past snapshots, and return a row for each forecast and KPI.

    `settings` is the path of a settings file, or a dict of its tables. `snapshots` is the path of a file of
    JSON Lines, or the snapshots themselves. `twin` chooses one twin of several. The columns are those of
    `twin export`, and `outcome`: what was then observed in the epoch that the row forecasts. `day.outcome` is
    how its day ended, where the twin's outlook is on.

    With `outlook`, there is a row for each epoch ahead too, as in `twin export outlook`, with its `outcome`.

    A snapshot that cannot be used is left out with a warning. Raises `TwinError` for a mistake in the
    settings, or if no snapshot can be used.
    """
    if isinstance(settings, Mapping):
        checked = settings_from(settings, Path("settings"))
    elif isinstance(settings, str | os.PathLike):
        checked = load_settings(Path(settings))
    else:
        raise InputError(f"settings is {settings!r:.60}; give the path of a settings file, or a dict")
    if isinstance(snapshots, str | os.PathLike):
        source, lines = str(snapshots), read_snapshot_file(Path(snapshots), checked, twin)
    else:
        source, lines = "snapshots", read_snapshot_texts(enumerate(_as_json(snapshots), 1), checked, twin)
    with threadpool_limits(1, "blas"), backtests_of(checked, twin) as backtests:
        results = (each for _, each in take_lines(backtests, lines, checked, source, warnings.warn) if each)
        if outlook:
            return _outlook_table(results, backtests)
        for _ in results:
            pass
    submodels = [name for each in backtests.values() for name in each.blueprint.settings.submodels]
    columns = result_columns(list(dict.fromkeys(submodels)))
    columns.insert(columns.index("kpi") + 1, "outcome")
    columns.append("day.outcome")
    table = pd.DataFrame([row for each in backtests.values() for row in _rows(each)], columns=columns)
    table["time"] = pd.to_datetime(table["time"], utc=True, format="ISO8601")
    return table.astype({name: float for name in columns[3:] if table[name].isna().all()})


def _outlook_table(results: Iterable[Result], backtests: Mapping[str, Backtest]) -> pd.DataFrame:
    """Lay out each outlook as it comes, since a backtest does not keep them whole."""
    rows = (row for result in results for row in outlook_rows(to_json(result)))
    batches: list[pd.DataFrame] = []
    numbers = OUTLOOK_COLUMNS[OUTLOOK_COLUMNS.index("mean") :]
    while (batch := list(islice(rows, _ROWS_A_BATCH))) or not batches:
        part = pd.DataFrame(batch, columns=OUTLOOK_COLUMNS).astype(dict.fromkeys(numbers, float))
        for name in ("time", "start"):
            part[name] = pd.to_datetime(part[name], utc=True, format="ISO8601")
        batches.append(part)
    table = pd.concat(batches, ignore_index=True)
    starts = (table["start"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(np.float64)
    outcomes = np.full(len(table), np.nan)
    for name, run in backtests.items():
        settings = run.blueprint.settings
        for kpi in settings.kpis:
            seen = sorted((step.time, step.observed[kpi].value) for step in run.steps if kpi in step.observed)
            ends, values = np.array(seen, float).reshape(-1, 2).T
            own = ((table["twin"] == name) & (table["kpi"] == kpi) & table["median"].notna()).to_numpy()
            ends_of_own = np.asarray(starts[own] + settings.epoch, np.float64)
            outcomes[own] = np.append(values, np.nan)[nearest(ends, ends_of_own, settings)]
    table.insert(OUTLOOK_COLUMNS.index("mean"), "outcome", outcomes)
    return table


def _as_json(snapshots: object) -> Iterator[str]:
    if isinstance(snapshots, pd.DataFrame):
        snapshots = [row.dropna().to_dict() for _, row in snapshots.iterrows()]
    if isinstance(snapshots, Mapping) or not isinstance(snapshots, Iterable):
        raise InputError(f"snapshots is {snapshots!r:.60}; give the path of a file, or a list of snapshots")
    return (each if isinstance(each, str) else json.dumps(each, default=_plain) for each in snapshots)


def _plain(value: Any) -> Any:
    """Turn times, arrays and NumPy's numbers into what a message would hold."""
    if isinstance(value, date):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _rows(run: Backtest) -> Iterator[dict[str, object]]:
    outcomes = run.outcomes_by_forecast()
    for result in (step.result for step in run.steps if step.result):
        day = run.blueprint.settings.day_of(result.time)
        for row in result_rows(to_json(result)):
            kpi = str(row["kpi"])
            yield row | {
                "outcome": outcomes.get((result.time, kpi)),
                "day.outcome": run.days.get((kpi, day)),
            }
