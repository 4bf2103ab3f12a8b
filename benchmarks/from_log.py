"""The settings that `twin init --from` finds for a real centre, scored beside the example's own.

    python -m benchmarks.from_log bank FOLDER/1999-*.csv --design 32 1 16

It is given no flags. Both twins are scored as in `real_centres`, on the mean wait in March and April.
"""

from benchmarks.real_centres import TASKS, blueprint_of, parser_for, run, show_scores
from twin.experiments.workers import Workers
from twin.ingest.survey.survey import survey


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--design", type=int, nargs=3, default=(64, 4, 32), metavar=("B", "S", "N"))
    parser.add_argument("--only", choices=("found", "example"))
    given = parser.parse_args()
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
