"""All that a twin carries from one snapshot to the next, apart from observations and instances."""

from dataclasses import dataclass, field, replace

from twin.analysis.monitor import Monitor
from twin.core.results import Episode, Observed, Outcome, Result, Trigger
from twin.models.blueprint import Blueprint
from twin.pipeline.archive import Archive, fingerprint
from twin.pipeline.learner import Learner, LearnerMemory
from twin.pipeline.ledger import LedgerMemory
from twin.pipeline.load_probe import LoadProbe
from twin.pipeline.saving import Change, Saver

_KEY = "memory"
_LEDGER_LISTS = ("misses", "trees", "components", "shapley", "values")


@dataclass(frozen=True)
class Announced:
    """An episode whose beginning has been sent as an event, and whose end has not."""

    kpi: str | None
    submodel: str | None
    episode: Episode


@dataclass
class Memory:
    """A twin's stored state. `fingerprints` are of the settings that the KPIs' records rest on."""

    fingerprints: dict[str, int] = field(default_factory=dict)
    time: float | None = None
    result: Result | None = None
    observed: dict[str, Observed] = field(default_factory=dict)
    failure: str | None = None
    excluded: bool = False
    events: int = 0
    announced: list[Announced] = field(default_factory=list)
    retrainings: dict[Trigger, dict[Outcome, int]] = field(default_factory=dict)
    ledgers: dict[str, LedgerMemory] = field(default_factory=dict)
    learners: dict[str, LearnerMemory] = field(default_factory=dict)
    load_probe: LoadProbe | None = None


def memory_saver(archive: Archive) -> Saver[Memory]:
    return Saver(archive, _KEY, Memory, _with_series)


def _with_series(memory: Memory, change: Change) -> Memory:
    """Copy the memory with `change` applied to each long series. What is not named here is always written."""

    def of_monitors(owner: str, monitors: dict[str, Monitor]) -> dict[str, Monitor]:
        return {
            aspect: replace(each, stream=change(f"{owner}/monitors/{aspect}", each.stream))
            for aspect, each in monitors.items()
        }

    def of_ledger(owner: str, ledger: LedgerMemory) -> LedgerMemory:
        rows = change(f"{owner}/recalibration", ledger.recalibration.rows)
        return replace(
            ledger,
            recalibration=replace(ledger.recalibration, rows=rows),
            monitors=of_monitors(owner, ledger.monitors),
            **{name: change(f"{owner}/{name}", getattr(ledger, name)) for name in _LEDGER_LISTS},
        )

    return replace(
        memory,
        ledgers={kpi: of_ledger(f"ledgers/{kpi}", each) for kpi, each in memory.ledgers.items()},
        learners={
            name: replace(each, monitors=of_monitors(f"learners/{name}", each.monitors))
            for name, each in memory.learners.items()
        },
    )


def load_memory(archive: Archive, blueprint: Blueprint) -> Memory:
    """Load what was saved, and drop what the present settings make invalid."""
    memory = memory_saver(archive).load() or Memory()
    settings = blueprint.settings
    now = {
        "system": fingerprint(settings.model, settings.system, settings.epoch),
        "level": fingerprint(settings.level),
        "configurations": fingerprint(settings.configurations),
        "submodels": fingerprint(sorted(settings.submodels)),
        "clock": fingerprint(settings.zone.key),
        **{f"range of {kpi}": fingerprint(str(blueprint.model.kpi_range(kpi))) for kpi in settings.kpis},
    }
    # An older release kept fewer fingerprints, and what it left out is taken to be as it was.
    changed = {part for part in now if memory.fingerprints.get(part, now[part]) != now[part]}
    if changed or set(memory.ledgers) != set(settings.kpis):
        memory.result, memory.observed, memory.load_probe = None, {}, None
    kept = {} if "system" in changed else memory.ledgers
    memory.ledgers = {kpi: kept.get(kpi) or LedgerMemory() for kpi in settings.kpis}
    for kpi, ledger in memory.ledgers.items():
        # Recalibration remembers values on a scale that the range sets, and by the local time of day.
        if changed & {"level", "clock", f"range of {kpi}"}:
            ledger.open, ledger.covered, ledger.recalibration = [], [], LedgerMemory().recalibration
        if "clock" in changed:
            ledger.values = LedgerMemory().values
        if "configurations" in changed:
            ledger.trees = []
        if "submodels" in changed:
            ledger.trees, ledger.components, ledger.deviations = [], [], []
        if "submodels" in changed or not settings.metamodel:
            ledger.shapley = []
    for name in set(memory.learners) - set(settings.submodels):
        Learner.forget(name, archive)
        del memory.learners[name]
    memory.fingerprints = now
    return memory
