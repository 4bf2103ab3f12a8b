"""What the twin raises on the real line of Lugaresi et al. (2023), wherever the epochs happen to fall.

python -m benchmarks.lego FOLDER
"""

import re
import sys
import tomllib
from pathlib import Path

from twin.backtests.run import Backtest
from twin.core.rows import Rows
from twin.experiments.workers import Workers
from twin.ingest.logs.importer import Importer
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import settings_from

CONFIG = Path(__file__).parent.parent / "examples" / "lego_line" / "config.toml"
# In speed-change.csv, when Machine 3 started the first of its quick parts.
CHANGE = 1681219536
SLOWDOWN_MINUTE = 18  # of slowdown.csv, in which Machine 3 goes from 13 s to 55 s
PHASES = 4


def standings(log, workers, epoch=60, shift=0):
    """Yield each epoch's end and the twin's standing, with the log's clock `shift` seconds ahead."""
    tables = tomllib.loads(CONFIG.read_text())
    tables["twins"]["line"]["epoch"] = epoch
    blueprint = settings_from(tables, CONFIG).one(None)
    importer, run = Importer(blueprint), Backtest.start(blueprint, workers)
    records = importer.read_file(log, 0)
    shifted = records.values + [shift * (name == "time") for name in records.names]
    timeline = importer.format.timeline(Rows(records.names, shifted))
    for each in importer.epochs(timeline):
        run.take(read_snapshot(importer.line(timeline, each), blueprint))
        yield each.end - shift, run.twin.standing()


def alarms(log, workers, epoch=60, shift=0):
    """When each submodel, and each KPI, first fired."""
    submodels, kpis = {}, {}
    for time, standing in standings(log, workers, epoch, shift):
        drifts = {name: submodel.drift for name, submodel in standing.submodels.items()}
        for fired, readings in ((submodels, drifts), (kpis, standing.kpi_drift)):
            fired |= {name: time for name, drift in readings.items() if drift.firing and name not in fired}
    return submodels, kpis


def first_event(log):
    return int(log.read_text().splitlines()[1].partition(",")[0])


def slowdown(log, workers, shift=0):
    """Give the minutes of slowdown.csv at which forecasts begin, and Machine 3 is named and fitted anew.

    It is fitted from when its mean stays within 20% of the 55 s that it takes.
    """
    origin, found = first_event(log), {}
    for time, standing in standings(log, workers, shift=shift):
        minute, machine = (time - origin) / 60, standing.submodels.get("machine_3")
        if standing.result:
            found.setdefault("forecasts", minute)
        if machine and minute > SLOWDOWN_MINUTE:
            if machine.drift.firing and machine.drift.episode.direction == "up":
                found.setdefault("named", minute)
            if abs(float(re.search(r"mean ([\d.]+) s", machine.fit)[1]) / 55 - 1) <= 0.2:
                found.setdefault("fitted", minute)
            else:
                found.pop("fitted", None)
    return found


def main(folder):
    with Workers(1) as workers:
        for shift in range(0, 60, 60 // PHASES):
            found = slowdown(folder / "slowdown.csv", workers, shift)
            minutes = ", ".join(f"{what} {minute:.1f}" for what, minute in found.items())
            print(f"slowdown.csv, shifted {shift} s: {minutes}", flush=True)
        for name, origin in (("speed-change.csv", CHANGE), ("steady.csv", None)):
            log = folder / name
            origin = origin or first_event(log)
            print(f"{name}: minutes after {'the change' if origin == CHANGE else 'the first event'}")
            for epoch in (60, 120):
                for shift in range(0, epoch, epoch // PHASES):
                    submodels, kpis = alarms(log, workers, epoch, shift)
                    found = (
                        f"{each} {(time - origin) / 60:.1f}" for each, time in (submodels | kpis).items()
                    )
                    print(
                        f"  epochs of {epoch} s, shifted {shift} s: {', '.join(found) or 'nothing'}",
                        flush=True,
                    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
