"""The settings that `twin init --from` finds for a real system, scored beside the example's own.

    python -m benchmarks.from_log bank FOLDER/1999-*.csv --design 32 1 16
    python -m benchmarks.from_log line FOLDER/*.csv

It is given no flags. A centre's twins are scored as in `real_centres`, on the mean wait in March and April.
The Lego line's are scored on each log apart, and the example is given the epoch and the KPIs that were found.
"""

import argparse
import tomllib
from pathlib import Path

from benchmarks.lego import CONFIG
from benchmarks.real_centres import TASKS, blueprint_of, run, show_scores
from twin.backtests.scores import Score, ScoredEpochs
from twin.experiments.workers import Workers
from twin.ingest.settings_file import settings_from
from twin.ingest.survey.survey import survey


def score_line(log, workers):
    found = survey([log], "line", {}).blueprint()
    tables = tomllib.loads(CONFIG.read_text())
    tables["twins"]["line"] |= {"epoch": found.settings.epoch, "kpis": list(found.settings.kpis)}
    for name, blueprint in (("found", found), ("example", settings_from(tables, CONFIG).one(None))):
        steps = run(blueprint, [log], workers).steps
        for kpi in found.settings.kpis:
            record = ScoredEpochs.of(steps, kpi, blueprint.settings)
            score = Score.of(record.twin, record.observed, 0.9)
            print(
                f"{log.name}, {name}, {kpi}: covers {score.coverage:.0%} of {len(record.times)} epochs, "
                f"score {score.interval_score:.3g}"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("centre", choices=[*TASKS, "line"])
    parser.add_argument("logs", type=Path, nargs="+")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--design", type=int, nargs=3, default=(64, 4, 32), metavar=("B", "S", "N"))
    parser.add_argument("--only", choices=("found", "example"))
    given = parser.parse_args()
    if given.centre == "line":
        with Workers(given.workers) as workers:
            for log in given.logs:
                score_line(log, workers)
        return
    design = dict(zip(("instances", "stacks", "replications"), given.design, strict=True))
    twins = {
        "found": lambda: survey(given.logs, given.centre, {}).blueprint(design=design),
        "example": lambda: blueprint_of(given.centre, design=design),
    }
    for name in [given.only] if given.only else twins:
        with Workers(given.workers) as workers:
            backtest = run(twins[name](), given.logs, workers)
        print(f"{name}:")
        show_scores(backtest, TASKS[given.centre], [(3, 4)])


if __name__ == "__main__":
    main()
