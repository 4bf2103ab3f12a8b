"""Do the intervals for the expected KPI and for the bias cover, and is the importance right?"""

import argparse
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import markov
from benchmarks.systems import EPOCH, MARKOV, START, SYSTEMS, WORKERS, System, exponential, steady
from twin.analysis import bias, importance, intervals, spread
from twin.analysis.predictive import Predictive
from twin.analysis.tree import tree_scores
from twin.app.demo.centre import Team
from twin.experiments.setup import Setup
from twin.submodels.base import Training

STATES = 18
LEVEL = 0.9


@dataclass(frozen=True)
class Truth:
    """States, the KPI's expected value in each, and outcomes from the independent simulator."""

    states: list
    means: np.ndarray
    outcomes: list

    @classmethod
    def of(cls, system, replications, states=STATES):
        states = system.states(states, 0)
        outcomes = [system.outcomes(state, replications, index) for index, state in enumerate(states)]
        if system is MARKOV:
            return cls(
                states, markov.mean_queue_lengths(6, 1 / 45, 270, 600)[list(map(present, states))], outcomes
            )
        return cls(states, np.array([each.mean() for each in outcomes]), outcomes)


def present(state):
    return sum(each["class"] == "regular" for each in state["waiting"] + state["in_service"])


class Trial:
    """One twin, fitted on its own training data, at the default design unless told otherwise."""

    def __init__(self, system: System, size, seed, **changes):
        self.blueprint, self.rng = system.blueprint(seed=seed, **changes), np.random.default_rng(seed)
        self.size = self.blueprint.settings.design.instances
        self.instances = {}
        for name, rows in sorted(system.training(size, seed).items()):
            training = Training(
                rows,
                rows.last(0),
                self.size,
                self.rng,
                self.blueprint.settings.zone,
                np.arange(len(rows)),
                seed,
            )
            fitted = self.blueprint.settings.submodels[name].fit(training)
            self.instances[name] = fitted.for_epoch(START, EPOCH, rows.last(0))

    def setup(self, state, number=0):
        snapshot = self.blueprint.snapshot_of(state, START + number * EPOCH)
        return Setup(self.blueprint, WORKERS, snapshot, instances=self.instances)

    def run(self, state, number=0):
        outputs = self.setup(state, number).run()
        values = outputs.values[:, :, 0]
        return values, outputs, spread.separate(values, outputs.design, outputs.features)

    def noise_free(self, state, design, replications=300, number=0):
        """Each configuration's mean: exact for the Markov system, else with common random numbers."""
        if self.blueprint.settings.kpis[0].endswith(MARKOV.kpi):
            column = {name.removeprefix("regular_"): index for index, name in enumerate(self.instances)}
            own = {name.removeprefix("regular_"): each for name, each in self.instances.items()}
            values = (own["calls"].rates[:, 0], own["handling"].means, own["patience"].means)
            chosen = zip(
                *(
                    each[design[:, column[name]]]
                    for each, name in zip(values, ("calls", "handling", "patience"), strict=True)
                ),
                strict=True,
            )
            return np.array([markov.mean_queue_lengths(6, *each, most=60)[present(state)] for each in chosen])
        experiment = replace(self.setup(state, number).experiment, replications=replications)
        return np.array(
            [
                np.nanmean(self.blueprint.model.prepare(replace(experiment, design=row[None]))(0, 1))
                for row in design
            ]
        )


def expected_kpi(system, truth, size, repeats, widths=20):
    """The coverage of the confidence and of the quantile interval, and the first's width over noise-free."""
    covered, ours, ideal = [], 0.0, 0.0
    for repeat in range(repeats):
        state, true = truth.states[repeat % len(truth.states)], truth.means[repeat % len(truth.states)]
        trial = Trial(system, size, repeat)
        values, outputs, separated = trial.run(state)
        both = (
            spread.confidence_interval(separated, trial.size, LEVEL),
            intervals.quantile_interval(values, LEVEL),
        )
        covered.append([lower <= true <= upper for lower, upper in both])
        if repeat < widths:
            ours += np.ptp(both[0])
            ideal += np.ptp(intervals.central(trial.noise_free(state, outputs.design), LEVEL))
    return *np.mean(covered, axis=0), ours / ideal


def state_average_bias(system, truth, twins, repeats, size=700, epochs=48):
    """The coverage of the confidence and of the quantile interval, over draws of states and outcomes."""
    covered = []
    for seed in range(twins):
        trial, forecasts = Trial(system, size, seed), []
        for number, state in enumerate(truth.states):
            values, _, separated = trial.run(state, number)
            deviations = Predictive.of(np.sort(values[~np.isnan(values)])).deviations()
            forecasts.append((separated.mean, intervals.configuration_means(values), deviations))
        for _ in range(repeats):
            visited, misses = trial.rng.integers(len(forecasts), size=epochs), []
            for index in visited:
                mean, by_configuration, deviations = forecasts[index]
                observed = trial.rng.choice(truth.outcomes[index])
                misses.append(
                    bias.Miss(mean - observed, trial.rng.permutation(by_configuration) - observed, deviations)
                )
            true = np.mean([forecasts[index][0] - truth.means[index] for index in visited])
            both = bias.confidence_interval(misses, LEVEL, trial.rng), bias.quantile_interval(misses, LEVEL)
            covered.append([lower <= true <= upper for lower, upper in both])
    return np.mean(covered, axis=0)


def with_bystanders(system):
    """The system beside a second centre that shares nothing with it, whose three submodels are inert."""
    first = next(iter(system.demands))
    kinds = {
        name if len(system.demands) > 1 else f"{first}_{name}": kind for name, kind in system.kinds.items()
    }
    return replace(
        system,
        demands={**system.demands, "inert": steady(45, exponential(100), exponential(200))},
        teams={**system.teams, "apart": Team(2, {"inert": 0})},
        kinds={**kinds, "inert_calls": "poisson", "inert_handling": "gamma", "inert_patience": "exponential"},
        kpi=f"{first}.{system.kpi}",
    )


def shares(system, size, seed, states=STATES):
    """The inert submodels' share by variance and by tree, and the largest error of a variance share.

    The exact shares come from varying one submodel at a time, free of noise, the rest at their medians.
    """
    system = with_bystanders(system)
    trial, components, trees = Trial(system, size, seed), [], []
    inert = np.array([name.startswith("inert") for name in trial.instances])
    typical = [np.argsort(each.features[:, 0])[trial.size // 2] for each in trial.instances.values()]
    exact = np.zeros(len(inert))
    for number, state in enumerate(system.states(states, seed)):
        values, outputs, separated = trial.run(state, number)
        components.append(separated.components)
        trees.append(tree_scores(values, outputs.design, outputs.key))
        for column in np.flatnonzero(~inert):
            design = np.tile(typical, (trial.size, 1))
            design[:, column] = np.arange(trial.size)
            # Common random numbers leave some noise, which two independent runs do not share.
            runs = [trial.noise_free(state, design, 150, 2 * number + each) for each in range(2)]
            exact[column] += np.cov(runs)[0, 1]
    found = importance.variance_shares(components, trial.size)[0][:-1]
    by_tree = importance.tree_shares(trees, weighted=False)[:-1]
    return found[inert].sum(), by_tree[inert].sum(), np.abs(found - exact / exact.sum()).max()


def with_error(share, count):
    return f"{share:.1%} ± {np.sqrt(share * (1 - share) / count):.1%}"


def show_coverage(system, sizes, repeats):
    truth = Truth.of(system, 3000)
    for size in sizes:
        confidence, quantile, width = expected_kpi(system, truth, size, repeats)
        print(
            f"  {size} observations: confidence {with_error(confidence, repeats)} "
            f"at {width:.2f} of the noise-free width; quantile {quantile:.1%}",
            flush=True,
        )
    confidence, quantile = state_average_bias(system, truth, 10, 200)
    print(f"  bias: confidence {with_error(confidence, 2000)}; quantile {quantile:.1%}", flush=True)


def show_importance(system):
    for size in (700, 5000):
        for seed in range(3):
            inert, by_tree, error = shares(system, size, seed)
            print(
                f"  {size} observations: inert {inert:.1%} (tree {by_tree:.1%}); largest error {error:.3f}",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=540)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 700, 5000])
    parser.add_argument("study", choices=["coverage", "importance"])
    arguments = parser.parse_args()
    for system in SYSTEMS:
        print(system.name, flush=True)
        if arguments.study == "coverage":
            show_coverage(system, arguments.sizes, arguments.repeats)
        else:
            show_importance(system)


if __name__ == "__main__":
    main()
