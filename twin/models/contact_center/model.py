"""The contact centre as a model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from functools import partial
from typing import Any, Literal

import numpy as np

from twin.core.arrays import Floats
from twin.core.errors import suggest
from twin.core.snapshot import Snapshot
from twin.models.base import Experiment, KpiRange, Simulation, in_blocks
from twin.models.contact_center import features, kernel, kpis, packing
from twin.models.contact_center.layout import TALLIES
from twin.models.contact_center.staff import plans
from twin.models.contact_center.staff.layout import allocate_staff
from twin.models.contact_center.staff.packing import pack_staff
from twin.models.contact_center.state import State, groups_serving, read_state
from twin.models.contact_center.system import DURATIONS, Routed, System
from twin.models.contact_center.workspace import allocate
from twin.models.planned import StaffSteps
from twin.settings.input import InputSettings
from twin.submodels.base import Submodel
from twin.submodels.copula.submodel import Copula
from twin.submodels.sampling import check_arrivals
from twin.submodels.staff.away import TimeAway
from twin.submodels.wiring import wiring_mistakes


class ContactCenter:
    """The contact centre's `Simulator`. `zone` is that of the feature `hour`, and of a roster's times."""

    counted: Literal["agents", "servers"] = "agents"

    def __init__(self, system: Mapping[str, Any], zone: tzinfo = UTC) -> None:
        self.system, self._zone = System.model_validate(system), zone
        self._reading = InputSettings(timezone=str(zone))

    def _durations(self) -> Iterator[tuple[str, str, str, str]]:
        """Yield each duration's place in the settings, key, submodel and, in a copula, part."""
        for name, each in self.system.classes.items():
            for key in DURATIONS:
                if used := getattr(each, key):
                    submodel, _, part = used.partition(".")
                    yield (
                        f"classes.{name}.{'away' if each.away and key == 'wrap_up' else key}",
                        key,
                        submodel,
                        part,
                    )

    def _routed(self) -> Iterator[tuple[str, Routed, str, list[str]]]:
        """Yield each class's and group's place in the settings, table, kind of routing and options."""
        classes, groups = self.system.classes, self.system.groups
        for name, each in classes.items():
            yield f"classes.{name}.routing", each, "contact_routing", list(groups)
        for name, group in groups.items():
            yield f"groups.{name}.routing", group, "agent_routing", list(classes)

    def _of_staff(self) -> Iterator[tuple[str, str | None, str]]:
        """Yield the place, the submodel if any, and the role of each part of the staff."""
        for key in ("agents", "hidden_load"):
            yield key, getattr(self.system, key), key
        for name, group in self.system.groups.items():
            for key in ("staffing", "adherence"):
                yield f"groups.{name}.{key}", getattr(group, key), key

    def needs(self) -> Sequence[tuple[str, str, str]]:
        classes = self.system.classes.items()
        return [
            *((place, name, role) for place, name, role in self._of_staff() if name),
            *((f"classes.{name}.arrivals", each.arrivals, "arrivals") for name, each in classes),
            *((place, name, "joint" if part else "duration") for place, _, name, part in self._durations()),
            *(
                (place, name, "choice")
                for place, each, *_ in self._routed()
                if (name := each.routing_submodel)
            ),
        ]

    def mistakes(self, submodels: Mapping[str, Submodel]) -> Iterator[str]:
        found = []
        for place, key, name, part in self._durations():
            submodel = submodels[name]
            if isinstance(submodel, Copula) and part not in submodel.parts:
                found.append(f"system.{place}: {name} has no part {part!r}; {suggest(part, submodel.parts)}")
            if isinstance(submodel, TimeAway) != place.endswith(".away"):
                found.append(
                    f"system.{place}: {name!r} is of kind {submodel.kind!r}; "
                    'the key away and the kind "time_away" go only with each other'
                )
            wrong = wiring_mistakes(submodel, features.offered(self.system, key))
            found += [f"submodels.{name}.{mistake}" for mistake in wrong]
        for place, each, use, options in self._routed():
            if each.routing_submodel:
                wrong = wiring_mistakes(submodels[each.routing], features.offered(self.system, use), options)
                found += [f"submodels.{each.routing}.{mistake}" for mistake in wrong]
            elif each.routing in submodels and "routing" in each.model_fields_set:
                found.append(
                    f"system.{place}: {each.routing!r} is a rule and a submodel; rename the submodel"
                )
        return iter(dict.fromkeys(found))

    def kpi_range(self, kpi: str) -> KpiRange:
        return kpis.kpi_range(kpi, list(self.system.classes))

    def read_state(self, state: Mapping[str, Any]) -> State:
        return read_state(self.system, state, self._reading)

    def as_scenario(self, state: State, present: State) -> State:
        """Mark the agents that a scenario adds or removes, beside any roster. New ones are free at once."""
        same_groups = len(state.agents) == len(present.agents)
        return replace(state, added=state.agents - present.agents) if same_groups else state

    def planned_staff(self, experiment: Experiment) -> StaffSteps:
        return plans.planned_staff(self.system, experiment)

    def with_staff(self, state: State, start: float, steps: StaffSteps) -> State:
        return plans.with_staff(state, start, steps)

    def groups_behind(self, kpi: str) -> Sequence[str]:
        name = kpi.rpartition(".")[0]
        return groups_serving(self.system, name) if name else list(self.system.groups)

    def weight_parts(self, kpi: str, snapshot: Snapshot, epoch: float) -> tuple[float | None, float]:
        return kpis.weight_parts(kpi, self.system, snapshot, epoch)

    def congestion(self, state: State) -> list[float]:
        """Sum up the queue for the recalibration, in a number that varies by about 1.

        Who is at work is inferred, and recalibration learns to discount a simulation that rests on it. The
        queue is seen, and should not be discounted with it. A centre with no staff submodels gives nothing.
        """
        per_agent = len(state.waiting.spent) / max(int(state.agents.sum()), 1)
        return [2 * min(per_agent, 4.0) ** 0.5] if self.system.has_staff else []

    def example_state(self) -> Mapping[str, Any]:
        return {"agents": dict.fromkeys(self.system.groups, 5), "waiting": [], "in_service": []}

    def prepare(self, experiment: Experiment) -> Simulation:
        return _Simulation(self.system, experiment, self._zone)


class _Simulation:
    def __init__(self, system: System, experiment: Experiment, zone: tzinfo) -> None:
        self._experiment, self._classes = experiment, list(system.classes)
        self._centre = packing.centre(system, experiment.edges, kpis.counts_present(experiment.kpis))
        self._staff = pack_staff(system, experiment)
        self._start = packing.start(self._staff.state if self._staff else experiment.state)
        if self._staff:
            self._start.idle[:] = 0  # Each agent comes free by an event of their own.
        self._submodels = packing.Submodels(system, experiment, self._start.uses, zone)
        rates = self._submodels.rates
        expected = float((rates.rates @ np.diff(rates.ends, prepend=0.0)).max())
        check_arrivals(expected)
        woken = min(int(self._start.idle.clip(0).sum()), self._start.waiting * len(system.groups))
        self._shape = experiment.replications, experiment.epochs or 1, len(self._classes), TALLIES
        self._room = len(self._start.spent) + woken + int(2 * expected) + 64

    def __call__(self, first: int, last: int) -> Floats:
        return in_blocks(self._run, first, last, math.prod(self._shape))

    def _run(self, first: int, last: int) -> Floats:
        experiment, centre, start, submodels = self._experiment, self._centre, self._start, self._submodels
        tallies = np.empty((last - first, *self._shape))
        packed, room = (submodels.rates, submodels.durations, submodels.rows, submodels.routing), self._room
        while True:
            staff = self._staff
            spaces = allocate(centre, start, submodels.learned, room, staff.most_events if staff else None)
            people = allocate_staff(staff.staff, staff.most_agents, room) if staff else None
            if kernel.simulate(centre, start, *packed, *spaces, people, experiment.key, first, tallies):
                break
            room *= 4
        submodels.bank.raise_failure()
        return experiment.outputs(tallies, partial(kpis.measure, classes=self._classes))
