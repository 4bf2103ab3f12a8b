"""Whether a twin's outputs agree with each other and with the truth.

    python -m benchmarks.agreement real bank FOLDER/1999-0[12].csv
    python -m benchmarks.agreement made-up

`real` scores `mean` and `expected` on the working half hours after the first month. `made-up` counts how
often right twins are said to have a standing error, and asks a what-if of a twin that has one agent too many.
"""

import sys
from datetime import datetime

import numpy as np

from benchmarks.real_centres import TASKS, blueprint_of, parser_for, run
from benchmarks.systems import EPOCH, FROZEN, MARKOV, SYSTEMS, feed
from twin.experiments.workers import Workers
from twin.report.backtest_summary import summary_lines
from twin.report.tables import show

DESIGN = {"instances": 32, "stacks": 1, "replications": 16}
TRAINING, EPOCHS, RUNS = 20_000, 1000, 3
STATES, REPEATS = 30, 300


def real(arguments):
    given = parser_for(__doc__).parse_args(arguments)
    with Workers(given.workers) as workers:
        backtest = run(blueprint_of(given.centre, design=DESIGN, roster=given.roster), given.logs, workers)
    show(*summary_lines(backtest))
    settings, outcomes = backtest.blueprint.settings, backtest.outcomes_by_forecast()
    moments = {step.time: datetime.fromtimestamp(step.time, settings.zone) for step in backtest.steps}
    counted = {
        time for time, each in moments.items() if each.month > 1 and TASKS[given.centre].includes(each)
    }
    for kpi in settings.kpis:
        steps = [each for each in backtest.steps if each.time in counted and (each.time, kpi) in outcomes]
        results = [each.result.kpis[kpi] for each in steps]
        observed = np.array([outcomes[each.time, kpi] for each in steps])
        lower, upper = np.transpose([each.prediction_interval for each in results])
        print(f"\n{kpi}: {len(steps):,} epochs, {observed.mean():.3g} on average")
        for name in ("mean", "expected"):
            values = np.array([getattr(each, name) for each in results])
            outside, errors = (values < lower) | (values > upper), values - observed
            print(
                f"  {name}: outside in {outside.mean():.1%}, on an end in "
                f"{np.mean((values == lower) | (values == upper)):.1%}, bias {errors.mean():+.3g}, "
                f"root mean squared error {np.mean(errors**2) ** 0.5:.3g}"
            )


def right_twins():
    for system in SYSTEMS:
        results = []
        for seed in range(RUNS):
            (blueprint, twin), centre = (
                system.twin(TRAINING, seed, design=DESIGN, retrain=FROZEN),
                system.centre(seed),
            )
            steps = [feed(blueprint, twin, centre.run(EPOCH))[0] for _ in range(EPOCHS)]
            results += [step.result.kpis[system.kpi] for step in steps]
        faulted = [each.fit.grade != "good" for each in results if each.fit]
        unusual = [each.usual.side is not None for each in results if each.usual]
        print(
            f"{system.name}: a standing error in {sum(faulted)} of {len(faulted):,} epochs, "
            f"unusual in {np.mean(unusual):.1%}"
        )


def one_agent_too_many(seed):
    """Tell the twin of seven agents while six work, and ask what one more would bring."""
    scenarios = {"more": "state.agents.general += 1"}
    blueprint, twin = MARKOV.twin(TRAINING, seed, design=DESIGN, retrain=FROZEN, scenarios=scenarios)
    centre, first, rows = MARKOV.centre(seed), None, []
    for epoch in range(EPOCHS // 2):
        state = (message := centre.run(EPOCH))["state"]
        result = feed(blueprint, twin, message | {"state": state | {"agents": {"general": 7}}})[0].result
        fit = result.kpis[MARKOV.kpi].fit
        first = first or (epoch if fit and fit.grade != "good" else None)
        if epoch >= EPOCHS // 2 - STATES:
            found = result.scenarios["more"].kpis[MARKOV.kpi]
            six, seven = (true_mean(state, agents, (seed, epoch)) for agents in (6, 7))
            answers = [(each.present, each.difference) for each in (found.simulated or found, found)]
            rows.append([*answers, (six, seven - six)])
    print(
        f"run {seed}: a standing error from epoch {first}; the present, and the change with one agent more:"
    )
    for name, (present, change) in zip(
        ("simulated", "corrected", "true"), np.mean(rows, axis=0), strict=True
    ):
        print(f"  {name}: {present:.2f}, {change:+.2f}")


def true_mean(state, agents, seed):
    """Rerun the real centre. A new agent takes the first waiting call, if there is one."""
    return MARKOV.outcomes(state | {"agents": {"general": agents}}, REPEATS, seed).mean()


if __name__ == "__main__":
    if sys.argv[1:2] == ["real"]:
        real(sys.argv[2:])
    elif sys.argv[1:] == ["made-up"]:
        right_twins()
        for each in range(RUNS):
            one_agent_too_many(each)
    else:
        sys.exit(__doc__)
