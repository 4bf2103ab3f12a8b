"""A twin's look beyond the coming epoch: the outlook, the whole day and the staff plan."""

import logging
from dataclasses import dataclass, field, replace

from twin.core import serial
from twin.core.errors import TwinError
from twin.core.results import Result
from twin.core.snapshot import Snapshot
from twin.decisions.staffing import plan_staff, staff_target
from twin.experiments.outlook import Paths, looking_ahead
from twin.experiments.setup import Setup
from twin.models.blueprint import Blueprint
from twin.models.planned import Staffable
from twin.pipeline.archive import Archive, fingerprint
from twin.pipeline.lead_ledger import LeadLedger, LeadMemory, coming_epoch
from twin.pipeline.today import Today

log = logging.getLogger(__name__)
_KEY = "outlook"
_STAFF_ROUNDS = 2


@dataclass
class OutlookMemory:
    """What is stored of the outlook, by KPI. The fingerprints are of the settings that each part rests on."""

    clock: int = 0
    forecasting: int = 0
    today: dict[str, Today] = field(default_factory=dict)
    ledgers: dict[str, LeadMemory] = field(default_factory=dict)


def load_outlook(archive: Archive, blueprint: Blueprint) -> OutlookMemory:
    """Load what was saved, and drop what the present settings make invalid."""
    settings = blueprint.settings
    kpis = settings.kpis if settings.outlook.is_on else []
    saved = serial.load(OutlookMemory, archive[_KEY]) if _KEY in archive else OutlookMemory()
    clock = fingerprint(settings.epoch, settings.zone.key)
    ranges = {kpi: str(each) for kpi, each in settings.kpi_ranges.items()}
    forecasting = fingerprint(clock, settings.model, settings.system, settings.level, ranges)
    today, ledgers = (
        saved.today if saved.clock == clock else {},
        saved.ledgers if saved.forecasting == forecasting else {},
    )
    return OutlookMemory(
        clock,
        forecasting,
        {kpi: today.get(kpi) or Today() for kpi in kpis},
        {kpi: ledgers.get(kpi) or LeadMemory() for kpi in kpis},
    )


class Outlook:
    """The part of a twin that looks further ahead. With the outlook off it remembers and runs nothing."""

    def __init__(self, blueprint: Blueprint, archive: Archive) -> None:
        self._archive, self._problem = archive, ""
        self._memory = memory = load_outlook(archive, blueprint)
        self._ledgers = [
            LeadLedger(kpi, blueprint, each, memory.today[kpi]) for kpi, each in memory.ledgers.items()
        ]

    def score(self, snapshot: Snapshot, *, late: bool, excluded: bool) -> None:
        for ledger in self._ledgers:
            ledger.score(snapshot, late=late, excluded=excluded)

    def ended_days(self) -> dict[tuple[str, float], float]:
        """Give the values of the days that ended last, by KPI and the day's end."""
        return {(kpi, end): value for kpi, each in self._memory.today.items() for end, value in each.ended}

    def added_to(self, result: Result, setup: Setup) -> Result:
        """Add the outlook to the coming epoch's result. If that fails, the result stands and says why."""
        kpis = {
            kpi: replace(each, outlook=[coming_epoch(each, result.time)]) for kpi, each in result.kpis.items()
        }
        result = replace(result, kpis=kpis)
        if not self._ledgers:
            return result
        try:
            paths = Paths.run(looking_ahead(setup))
            result = self._analysed(result, paths)
            result = self._with_staff(result, paths.setup)
        except TwinError as error:
            if str(error) != self._problem:
                log.warning("%s: the outlook is incomplete: %s", result.twin, error)
            result = replace(result, outlook_problem=str(error))
        self._problem = result.outlook_problem or ""
        return result

    def _analysed(self, result: Result, paths: Paths) -> Result:
        found = {each.kpi: each.analyse(paths, result.kpis[each.kpi]) for each in self._ledgers}
        targets = {kpi: target for kpi, (_, target) in found.items() if target}
        return replace(
            result, kpis={kpi: each for kpi, (each, _) in found.items()}, daily_targets=targets or None
        )

    def _with_staff(self, result: Result, setup: Setup) -> Result:
        """Plan the staff, from half as many replications as the outlook has, since it takes many runs."""
        settings, target = setup.settings, staff_target(setup.settings)
        if not (target and settings.outlook.plan_staff and isinstance(setup.blueprint.model, Staffable)):
            return result
        if not setup.blueprint.model.groups_behind(target[0]):
            return result
        smaller = looking_ahead(setup, setup.epochs, max(settings.outlook.replications // 2, 1))
        smaller = replace(smaller, instances=setup.experiment.instances, published=result.kpis)
        return replace(result, staff=plan_staff(smaller, *target, rounds=_STAFF_ROUNDS))

    def save(self) -> None:
        if self._ledgers:
            self._archive[_KEY] = serial.dump(self._memory)
        elif _KEY in self._archive:
            del self._archive[_KEY]
