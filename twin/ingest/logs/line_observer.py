"""The observations that the replay of a line's log gives its submodels."""

from collections import defaultdict
from typing import Any

from twin.core.clock import iso
from twin.ingest.logs.line import Beginning, LineState
from twin.settings.twins import TwinSettings


class Observer:
    """Collects `observations` by submodel, each with the features that the submodel asks for."""

    def __init__(self, line: LineState, settings: TwinSettings) -> None:
        self._line = line
        self.observations: dict[str, list[Any]] = defaultdict(list)
        self._columns = {name: {c.name: c for c in each.columns} for name, each in settings.submodels.items()}
        self._features = sorted({key for keys in self._columns.values() for key in keys if "." in key})

    def beginning(self) -> Beginning:
        return Beginning(self._line.now, {name: self._line.feature(name) for name in self._features})

    def observe(self, submodel: object, began: Beginning, outcome: float | str) -> None:
        """Record a duration or a choice. A fixed time in the place of a submodel learns nothing."""
        if not isinstance(submodel, str):
            return
        columns = self._columns[submodel]
        row: dict[str, Any] = {name: value for name, value in began.features.items() if name in columns}
        if "time" in columns:
            row["time"] = iso(began.time)
        if not isinstance(outcome, str):
            value = round(outcome, 3)
            self.observations[submodel].append({"value": value, **row} if row else value)
        elif outcome in columns["choice"].choices:
            self.observations[submodel].append({"choice": outcome, **row})
