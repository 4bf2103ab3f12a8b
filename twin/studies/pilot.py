"""Strategies that are only amounts of data, drawn from pilot data that stand for the whole population."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.core.errors import InputError, TwinError, suggest
from twin.core.rows import Rows
from twin.experiments.setup import Setup, first_fit
from twin.numerics.streams import generator
from twin.studies.strategies import MEAN, Strategy, estimates, reseeded
from twin.submodels.arrivals.submodel import FittedArrivals
from twin.submodels.base import Fitted, Submodel
from twin.submodels.resampled import Resampled
from twin.submodels.surrogates.learning import Supervised

Draw = Callable[[np.random.Generator], Rows]
_POPULATION = 20_000  # rows that stand for unlimited data
_TRUE_EXPERIMENTS = 16
_MOST_EPOCHS = 100_000


@dataclass(frozen=True)
class Pilot:
    """A source of new data sets, drawn from the data that `setup` was fitted on."""

    setup: Setup

    def truth(self) -> dict[str, float]:
        """Estimate the KPIs that an endless supply of such data would give."""
        population = replace(
            self.setup, fits={name: self._population_fit(name) for name in self.setup.fits}, recent={}
        )
        runs = [estimates(reseeded(population, "truth", each)) for each in range(_TRUE_EXPERIMENTS)]
        means, kpis = np.array([run[:, MEAN] for run in runs]), self.setup.settings.kpis
        for kpi, undefined in zip(kpis, np.isnan(means).all(axis=0), strict=True):
            if undefined:
                raise TwinError(f"{kpi} is undefined in this state; choose another state or KPI")
        return dict(zip(kpis, np.nanmean(means, axis=0).tolist(), strict=True))

    def _population_fit(self, name: str) -> Fitted:
        fitted, rows = self.setup.fits[name], self.setup.rows[name]
        submodel = self.setup.settings.submodels[name]
        if fitted.is_placeholder():
            return fitted
        if isinstance(fitted, FittedArrivals):
            rates = np.tile(fitted.fit.instances.mean(axis=0), (len(fitted.fit.instances), 1))
            return replace(fitted, fit=replace(fitted.fit, instances=rates), follow_level=False)
        copies = max(min(_POPULATION, submodel.window) // len(rows), 1)
        if key := _group_key(submodel):
            many = _as_new_groups(rows, key, _groups(rows, key) * copies)
        else:
            many = rows.take(np.tile(np.arange(len(rows)), copies))
        return first_fit(self.setup.blueprint, name, many)

    def strategy(self, name: str, amounts: Mapping[str, Any]) -> Strategy:
        """Make a strategy that draws these amounts. A submodel that is left out gets as much as it has."""
        submodels = self.setup.settings.submodels
        try:
            for each in amounts:
                if each not in submodels:
                    raise InputError(f"there is no submodel {each!r}; {suggest(str(each), submodels)}")
            draws = {each: self._draw(each, amounts.get(each)) for each in submodels}
        except InputError as error:
            raise InputError(f"the strategy {name!r}: {error}") from None

        def follow(setup: Setup) -> Setup:
            # Tied submodels are measured on the same rows, so they draw alike.
            seed, tie = setup.settings.seed, setup.settings.tie_label
            return setup.fitted_to({each: draw(generator(seed, tie(each))) for each, draw in draws.items()})

        return follow

    def _draw(self, name: str, amount: object) -> Draw:
        fitted, rows = self.setup.fits[name], self.setup.rows[name]
        submodel = self.setup.settings.submodels[name]
        key = _group_key(submodel)
        counts = None if amount is None else _counts(name, amount, grouped=key is not None)
        if fitted.is_placeholder():
            if counts:
                raise InputError(
                    f"{name} has too few observations to draw from; give it data, or leave it out"
                )
            return lambda _: rows
        if isinstance(fitted, FittedArrivals):
            return self._arrivals(name, fitted, counts[0] if counts else None)
        if counts and np.prod(counts, dtype=float) > submodel.window:
            raise InputError(
                f"{name}={amount} is more than the {submodel.window:,} that it is fitted on; raise its window"
            )
        if isinstance(submodel, Supervised) and key in (*submodel.features, *submodel.categories):
            raise InputError(
                f"{name} has {key!r} as a feature, so it can have no new subjects; "
                "give twin.compare_strategies functions that collect the data"
            )
        if key:
            return lambda rng: _subjects(rows, key, counts, rng)
        size, block = counts[0] if counts else len(rows), 1
        if isinstance(submodel, Resampled) and submodel.resample == "blocks":
            block = submodel.block or round(len(rows) ** 0.5)
        return lambda rng: rows.take(
            (rng.integers(len(rows), size=(-(-size // block), 1)) + np.arange(block)).ravel()[:size]
            % len(rows)
        )

    def _arrivals(self, name: str, fitted: FittedArrivals, count: int | None) -> Draw:
        """Draw Poisson counts over the spans at hand, or from the present until `count` are expected."""
        starts, ends = self.setup.rows[name]["start"], self.setup.rows[name]["end"]
        if count is not None:
            settings = self.setup.settings
            most = min(settings.submodels[name].window, _MOST_EPOCHS)
            edges = self.setup.snapshot.time + settings.epoch * np.arange(most + 1.0)
            reached = np.append(0.0, np.cumsum(_expected(fitted, edges[:-1], edges[1:])))
            if reached[-1] < count:
                raise InputError(
                    f"{name}={count} would take more than {most:,} epochs to arrive; ask for fewer"
                )
            starts = edges[reached < count]
            ends = np.append(starts[1:], max(float(np.interp(count, reached, edges)), starts[-1] + 1))
        expected = _expected(fitted, starts, ends)
        return lambda rng: Rows.of(start=starts, end=ends, count=rng.poisson(expected))


def _expected(fitted: FittedArrivals, starts: Floats, ends: Floats) -> Floats:
    pieces = fitted.fit.profile.slots.cut(starts, ends)
    rates = fitted.fit.instances.mean(axis=0)
    return np.bincount(pieces.spans, pieces.seconds * rates[pieces.slots]).astype(float)


def _counts(name: str, amount: object, *, grouped: bool) -> list[int]:
    text = str(amount) if isinstance(amount, str | Integral) else ""
    parts = re.split(r"\s*[xX*\u00d7]\s*", text.strip())
    if not all(re.fullmatch(r"0*[1-9][0-9]{0,8}", part) for part in parts) or len(parts) > 2:
        raise InputError(f"{name}={amount} is not an amount; write observations as 200, or subjects as 35x10")
    if grouped and len(parts) == 1:
        raise InputError(
            f"{name} is resampled by groups; write subjects x observations of each, such as 35x10"
        )
    if len(parts) == 2 and not grouped:
        raise InputError(
            f'{name}={amount} needs subjects; give it resample = "groups" and group_by, or write one number'
        )
    return [int(part) for part in parts]


def _group_key(submodel: Submodel) -> str | None:
    return submodel.group_by if isinstance(submodel, Resampled) else None


def _groups(rows: Rows, key: str) -> list[Ints]:
    labels, group_of = np.unique(rows[key], return_inverse=True)
    return [np.flatnonzero(group_of == group) for group in range(len(labels))]


def _as_new_groups(rows: Rows, key: str, groups: list[Ints]) -> Rows:
    """Take these groups' rows and number the groups anew, so that a subject drawn twice counts as two."""
    taken = rows.take(np.concatenate(groups))
    taken.values[:, rows.names.index(key)] = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    return taken


def _subjects(rows: Rows, key: str, counts: list[int] | None, rng: np.random.Generator) -> Rows:
    groups = _groups(rows, key)
    drawn = [groups[each] for each in rng.integers(len(groups), size=counts[0] if counts else len(groups))]
    return _as_new_groups(rows, key, [rng.choice(each, counts[1]) for each in drawn] if counts else drawn)
