"""The contact centre as a model: from settings, a snapshot and instances to the kernel's arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from twin.arrays import Floats, Ints
from twin.errors import TwinError
from twin.models.base import Experiment, KpiRange, Simulation
from twin.models.contact_center import kernel, kpis
from twin.models.contact_center.state import State, read_state
from twin.models.contact_center.system import System
from twin.submodels.arrivals.rates import PackedRates, Rates, pack_rates
from twin.submodels.durations.table import Durations, Packed, pack

MOST_ARRIVALS = 1_000_000
_DURATION_USES = {"service": kernel.SERVICE, "patience": kernel.PATIENCE, "wrap_up": kernel.WRAP_UP}
_REMAINDER_USES = {"service": kernel.SERVICE_REMAINDER, "wrap_up": kernel.WRAP_UP_REMAINDER}


class ContactCenter:
    def __init__(self, system: Mapping[str, Any]) -> None:
        self.system = System.model_validate(system)
        self._classes = list(self.system.classes)
        self._sources = list(dict.fromkeys(each.arrivals for each in self.system.classes.values()))

    def needs(self) -> Sequence[tuple[str, str, str]]:
        return [
            (f"classes.{name}.{use}", submodel, "arrivals" if use == "arrivals" else "duration")
            for name, each in self.system.classes.items()
            for use in ("arrivals", *_DURATION_USES)
            if (submodel := getattr(each, use))
        ]

    def kpi_range(self, kpi: str) -> KpiRange:
        return kpis.kpi_range(kpi, self._classes)

    def read_state(self, state: Mapping[str, Any]) -> State:
        return read_state(self.system, state)

    def example_state(self) -> Mapping[str, Any]:
        return {"agents": dict.fromkeys(self.system.groups, 5), "waiting": [], "in_service": []}

    def prepare(self, experiment: Experiment) -> Simulation:
        centre, start = self._centre(experiment.horizon), _start(experiment.state)
        rates, durations, rows = self._inputs(
            experiment, ages_unknown=bool(np.isnan(start.busy_elapsed).any())
        )
        expected = float((rates.rates @ np.diff(rates.ends, prepend=0.0)).max())
        if expected > MOST_ARRIVALS:
            raise TwinError(
                f"{expected:,.0f} arrivals are expected in one epoch, and the limit is {MOST_ARRIVALS:,}; "
                "check the counts, or shorten the epoch"
            )
        least_room = len(start.waited) + len(start.busy_elapsed) + int(2 * expected) + 64

        def simulation(first: int, last: int) -> Floats:
            room = least_room
            while True:
                tallies = np.zeros(
                    (last - first, experiment.replications, len(self._classes), kernel.TALLIES)
                )
                if kernel.simulate(
                    centre, start, rates, durations, rows[first:last], experiment.key, first, room, tallies
                ):
                    measured = [
                        kpis.measure(kpi, tallies, self._classes, centre.horizon) for kpi in experiment.kpis
                    ]
                    return np.stack(measured, axis=-1)
                room *= 4

        return simulation

    def _centre(self, horizon: float) -> kernel.Centre:
        groups = [group.priorities() for group in self.system.groups.values()]
        # An arrival tries first the group that ranks it highest and, among equals, the most specialised.
        to_try = [
            sorted(
                (index for index, group in enumerate(groups) if name in group),
                key=lambda index: (groups[index][name], len(groups[index])),
            )
            for name in self._classes
        ]
        return kernel.Centre(
            _padded(to_try),
            _padded([[self._classes.index(name) for name in group] for group in groups]),
            _padded([list(group.values()) for group in groups]),
            np.array([self._sources.index(each.arrivals) for each in self.system.classes.values()]),
            float(self.system.service_level_threshold),
            float(horizon),
        )

    def _inputs(self, experiment: Experiment, *, ages_unknown: bool) -> tuple[PackedRates, Packed, Ints]:
        chosen = dict(zip(experiment.instances, experiment.design.T, strict=True))
        rates = [cast(Rates, experiment.instances[name]) for name in self._sources]
        size = len(rates[0].rates)
        durations: dict[Durations, int] = {}
        rows = np.full((len(experiment.design), len(self._classes), kernel.USES), kernel.NONE)
        for kind, each in enumerate(self.system.classes.values()):
            rows[:, kind, kernel.ARRIVALS] = self._sources.index(each.arrivals) * size + chosen[each.arrivals]
            for field, use in _DURATION_USES.items():
                if name := getattr(each, field):
                    uses = {use: cast(Durations, experiment.instances[name])}
                    if ages_unknown and field in _REMAINDER_USES:
                        uses[_REMAINDER_USES[field]] = uses[use].caught_at_random
                    for column, instances in uses.items():
                        rows[:, kind, column] = (
                            durations.setdefault(instances, len(durations)) * size + chosen[name]
                        )
        return pack_rates(rates), pack(list(durations)), rows


def _padded(lists: Sequence[Sequence[int]]) -> Ints:
    width = max(map(len, lists))
    return np.array([[*each, *[kernel.NONE] * (width - len(each))] for each in lists], np.int64)


def _start(state: State) -> kernel.Start:
    waited = np.nan_to_num(state.waiting.spent)
    order = np.argsort(-waited, kind="stable")
    serving, wrapping = state.in_service, state.wrapping_up
    return kernel.Start(
        np.array(state.agents, np.int64),
        state.waiting.classes[order],
        waited[order],
        np.append(serving.classes, wrapping.classes),
        np.append(serving.groups, wrapping.groups),
        np.append(serving.spent, wrapping.spent),
        np.repeat([kernel.SERVICE, kernel.WRAP_UP], [len(serving.spent), len(wrapping.spent)]),
    )
