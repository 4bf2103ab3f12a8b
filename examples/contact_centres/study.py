"""The experiments of both papers on their contact centres, at their sizes.

python -m examples.contact_centres.study skilled|pooled [--repeats N]
"""

import argparse
import json
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from examples.contact_centres.real import EPOCH, EPOCHS, OPENING, PLANS, Centre, days
from twin.analysis.importance import tree_shares
from twin.analysis.intervals import central, configuration_means, quantile_interval
from twin.analysis.tree import tree_scores
from twin.experiments.setup import Setup, first_fit
from twin.experiments.workers import Workers
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import load_settings
from twin.models.blueprint import Blueprint
from twin.settings.twins import Design
from twin.submodels.arrivals.rates import Rates

CONFIG = Path(__file__).with_name("config.toml")
ROUTING = ("agent_routing", "contact_routing")
WORKERS = Workers(1)


def changed(blueprint, **settings):
    return Blueprint(blueprint.name, blueprint.settings.model_copy(update=settings), blueprint.model)


def logged(blueprint, snapshots):
    """All their observations, as rows by submodel."""
    observations = defaultdict(list)
    for snapshot in snapshots:
        for name, each in snapshot["observations"].items():
            observations[name] += each
    return read_snapshot(json.dumps({**snapshots[-1], "observations": observations}), blueprint).observations


class Trial:
    """A twin that is fitted to one log twice: with five instances, and with only the estimates."""

    def __init__(self, name, snapshots, seed, epoch=EPOCH):
        blueprint = load_settings(CONFIG).one(name)
        self.blueprint = changed(blueprint, seed=seed, epoch=epoch, design=Design(instances=5))
        rows, submodels = logged(blueprint, snapshots), blueprint.settings.submodels
        self.fits = {name: first_fit(self.blueprint, name, rows[name]) for name in submodels}
        fixed = {
            name: each.model_copy(update={"resample": "none", "method": "bootstrap"})
            for name, each in submodels.items()
            if each.role != "arrivals"
        }
        self.estimates = {
            name: first_fit(changed(self.blueprint, submodels=fixed), name, rows[name]) for name in fixed
        }

    def run(self, state, time, uncertain, stacks, replications):
        """The outputs and the design, with all but the `uncertain` submodels held at their estimates."""
        blueprint = changed(
            self.blueprint, design=Design(instances=5, stacks=stacks, replications=replications)
        )
        fits = {
            name: each if name in uncertain else self.estimates.get(name, each)
            for name, each in self.fits.items()
        }
        setup = Setup(blueprint, WORKERS, blueprint.snapshot_of(state, time), fits)
        held = {
            name: replace(each, rates=np.tile(each.rates.mean(axis=0), (5, 1)))
            for name, each in setup.experiment.instances.items()
            if isinstance(each, Rates) and name not in uncertain
        }
        outputs = setup.paired(held).run()
        return outputs.values[:, :, 0], outputs.design

    def report(self, figures, trees):
        shares = tree_shares(trees, weighted=False)
        for name, share in zip([*sorted(self.fits), "simulation_noise"], shares, strict=True):
            figures[f"tree importance of {name}, %"].append(100 * share)
        for name in ROUTING:
            figures[f"held-out accuracy of {name}, %"].append(100 * self.fits[name].held_out_accuracy())


def conventional(outputs):
    values = outputs[~np.isnan(outputs)]
    return stats.t.interval(0.9, len(values) - 1, values.mean(), stats.sem(values))


def score(figures, case, intervals, truths):
    lower, upper = np.transpose(intervals)
    figures[f"{case}: covers, %"].append(100 * np.mean((lower <= truths) & (upper >= truths)))
    figures[f"{case}: width, s"].append(np.mean(upper - lower))


def skilled(repeats):
    """One day's log, and a forecast from the start of each of its 18 epochs."""
    plan, kpi, figures = PLANS["skilled"], "two.mean_wait_seconds", defaultdict(lambda: defaultdict(list))
    times = OPENING + EPOCH * np.arange(EPOCHS)
    for seed in range(repeats):
        snapshots = list(days(plan, 1, seed))
        states = [Centre(plan, OPENING, 0).state(), *(each["state"] for each in snapshots[:-1])]
        outcomes = [
            [Centre(plan, time, f"{seed} {time} {run}", state).run()["kpis"].get(kpi) for run in range(300)]
            for time, state in zip(times.tolist(), states, strict=True)
        ]
        truths = np.nanmean(np.array(outcomes, float), axis=1)
        observed = np.array([each["kpis"].get(kpi) for each in snapshots], float)
        for name in ("skilled", "skilled_bayesian"):
            trial, own = Trial(name, snapshots, seed), figures[name]
            alone = [trial.run(state, time, (), 1, 20)[0] for state, time in zip(states, times, strict=True)]
            full = [
                trial.run(state, time, trial.fits, 2, 100) for state, time in zip(states, times, strict=True)
            ]
            score(own, "estimates only", [conventional(each) for each in alone], truths)
            score(own, "all submodels", [quantile_interval(outputs, 0.9) for outputs, _ in full], truths)
            means = np.array([configuration_means(outputs) for outputs, _ in full])
            bias = central(np.nanmean(means - observed[:, None], axis=0), 0.9)
            own["bias interval excludes zero, %"].append(100 * (bias[0] > 0 or bias[1] < 0))
            trial.report(own, [tree_scores(*each, seed) for each in full])
    return figures


def _first_class_wait(plan, seed):
    centre, waits = Centre(plan, OPENING, f"truth {seed}"), []
    for _ in range(EPOCHS):
        centre.run()
        waits += centre.waits["one"]
    return np.mean(waits)


def pooled(repeats):
    """Five days' log, and the mean wait of a day that starts empty."""
    plan, figures = PLANS["pooled"], defaultdict(lambda: defaultdict(list))
    truth = [_first_class_wait(plan, seed) for seed in range(1000)]
    figures["the real centre"]["mean wait, s"] = truth
    empty = Centre(plan, OPENING, 0).state()
    for seed in range(repeats):
        for name in ("pooled", "pooled_bayesian"):
            trial = Trial(name, list(days(plan, 5, seed)), seed, EPOCH * EPOCHS)
            cases = {
                "estimates only": (),
                "inputs": set(trial.fits) - set(ROUTING),
                "all submodels": trial.fits,
            }
            for case, uncertain in cases.items():
                outputs, design = trial.run(empty, OPENING, uncertain, 25, 10)
                interval = quantile_interval(outputs, 0.9) if uncertain else conventional(outputs)
                score(figures[name], case, [interval], np.mean(truth))
            trial.report(figures[name], [tree_scores(outputs, design, seed)])
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("centre", choices=list(PLANS))
    parser.add_argument("--repeats", type=int, default=12)
    asked = parser.parse_args()
    for twin, figures in {"skilled": skilled, "pooled": pooled}[asked.centre](asked.repeats).items():
        print(twin)
        for what, values in figures.items():
            print(f"  {what}: {np.mean(values):.1f} ± {stats.sem(values):.1f}")
