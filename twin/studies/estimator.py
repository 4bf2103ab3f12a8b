"""An input model that a user fits, such as one with mixed effects, bootstrapped by whole subjects."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from twin.core.arrays import Floats
from twin.core.errors import InputError, suggest
from twin.submodels.resampled import FEWEST_GROUPS

Columns = dict[str, Any]


@dataclass(frozen=True)
class Estimates:
    """Fitted parameters, one row of `features` for each resample. A model is handed them by name."""

    names: tuple[str, ...]
    features: Floats
    observations: int

    def instance(self, index: int) -> dict[str, float]:
        return dict(zip(self.names, self.features[index].tolist(), strict=True))


@dataclass(frozen=True)
class Estimator:
    """A user's `fit`, from columns by name to parameters by name. `place` names it in errors."""

    place: str
    fit: Callable[[Columns], Mapping[str, float]]
    group_by: str | None

    @classmethod
    def of(cls, name: str, table: Mapping[str, Any]) -> "Estimator":
        place, known = f"submodels.{name}", ("fit", "group_by")
        for key in table:
            if key not in known:
                raise InputError(f"{place}: unknown key {key!r} beside fit; {suggest(str(key), known)}")
        if not callable(table["fit"]):
            raise InputError(f"{place}.fit: {table['fit']!r:.60} should be a function of the data")
        return cls(place, table["fit"], table.get("group_by"))

    def resample(self, data: Any, instances: int, rng: np.random.Generator) -> Estimates:
        """Fit each of `instances` resamples. In each, subjects are numbered from 0, repeats included."""
        columns = self._columns(data)
        size = len(next(iter(columns.values()), ()))
        subject_of = pd.factorize(columns[self.group_by])[0] if self.group_by else np.arange(size)
        rows_of = [np.flatnonzero(subject_of == each) for each in range(subject_of.max(initial=-1) + 1)]
        if len(rows_of) < FEWEST_GROUPS:
            raise InputError(f"{self.place} has {len(rows_of)} of the {FEWEST_GROUPS} subjects that it needs")
        found = []
        for _ in range(instances):
            drawn = [rows_of[each] for each in rng.integers(len(rows_of), size=len(rows_of))]
            rows = np.concatenate(drawn)
            resample = {name: values[rows] for name, values in columns.items()}
            if self.group_by:
                resample[self.group_by] = np.repeat(np.arange(len(drawn)), list(map(len, drawn)))
            found.append(self.fit(resample))
        return self._estimates(found, len(rows_of))

    def _columns(self, data: Any) -> Columns:
        try:
            table = pd.DataFrame(data)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.place}: {error}; give a dict of columns or a DataFrame") from None
        columns = {str(name): table[name].to_numpy() for name in table}
        if self.group_by and self.group_by not in columns:
            raise InputError(
                f"{self.place}.group_by: there is no column {self.group_by!r}; "
                f"{suggest(self.group_by, columns)}"
            )
        return columns

    def _estimates(self, found: list[Mapping[str, float]], subjects: int) -> Estimates:
        names = tuple(found[0]) if isinstance(found[0], Mapping) else ()
        values = []
        for each in found:
            try:
                values.append([float(each[name]) for name in names])
            except (KeyError, TypeError, ValueError):
                values.append([np.nan])
            if not names or not np.isfinite(values[-1]).all():
                raise InputError(
                    f"{self.place}.fit returned {each!r:.80}; return a dict of finite numbers, "
                    "with the same keys each time"
                )
        return Estimates(names, np.array(values), subjects)
