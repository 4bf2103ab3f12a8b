"""Metamodel-assisted bootstrapping: against the direct bootstrap on two processes, and in a running twin."""

import argparse

import numpy as np

from benchmarks import markov
from benchmarks.intervals import present, with_error
from benchmarks.systems import EPOCH, FROZEN, MARKOV, feed
from examples.biomanufacturing import cell_culture, protein_batch
from twin.analysis.intervals import quantile_interval
from twin.api.arguments import setup_from
from twin.experiments.expected_value import ExpectedValue

INTERVALS = ("CI0", "CI+", "CI+ for a small sample", "direct bootstrap")
POINTS, INSTANCES, LEVEL = 40, 1000, 0.95


def long_run(process, batches=4_000_000):
    """The mean product and its standard error, from NumPy's own distributions."""
    rng = np.random.default_rng(0)

    def draw(name):
        kind, first, second = process.INPUTS[name]
        return getattr(rng, kind)(first, second, batches)

    products = process.product(draw)
    return products.mean(), products.std() / batches**0.5


def one_repeat(process, size, budget, seed, *, direct=True):
    """The intervals from one data set, and the Shapley effects by name with the simulation's variance."""
    submodels = process.observe(size, np.random.default_rng([size, seed]))
    options = {"kpis": ["product"], "instances": INSTANCES, "stacks": 1, "replications": budget // INSTANCES}
    design = {"points": POINTS, "replications": budget // POINTS}
    with setup_from(
        process.simulate, submodels, metamodel=design, level=LEVEL, seed=seed, **options
    ) as setup:
        outputs = setup.run()
        found = ExpectedValue.of(setup, outputs, outputs.values[:, :, 0], "product").assisted
        published = found.published(LEVEL)
        intervals = [published.ci_zero, published.ci_plus, found.confidence_interval(LEVEL), (np.nan,) * 2]
        if direct:
            outputs = setup.with_settings(metamodel=None).run()
            intervals[-1] = quantile_interval(outputs.values[:, :, 0], LEVEL)
    return np.array(intervals), found.variances


def mean_with_error(values, form):
    return f"{np.mean(values):{form}} ± {np.std(values, ddof=1) / len(values) ** 0.5:{form}}"


def published(process, size, budget, repeats, direct_repeats):
    truth, error = long_run(process)
    print(f"{process.__name__}, m = {size}, budget {budget}: truth {truth:.3f} ± {error:.3f}")
    found = [one_repeat(process, size, budget, seed, direct=seed < direct_repeats) for seed in range(repeats)]
    intervals, variances = (np.array(each) for each in zip(*found, strict=True))
    for name, ends in zip(INTERVALS, intervals.transpose(1, 0, 2), strict=True):
        lower, upper = ends[~np.isnan(ends[:, 0])].T
        covers = with_error(np.mean((lower <= truth) & (truth <= upper)), len(lower))
        print(f"  {name}: covers {covers} of {len(lower)}, width {mean_with_error(upper - lower, '.2f')}")
    model = variances[:, :-1].sum(axis=1)
    print(f"  the model's share of the variance: {mean_with_error(model / variances.sum(axis=1), '.1%')}")
    for name, effects in zip(sorted(process.INPUTS), variances.T, strict=False):
        print(f"  {name}: {mean_with_error(effects / model, '.1%')}", flush=True)


def running_twin(size, seed, epochs, **design):
    """The coverage of the confidence, prediction and last bias intervals, and the alarms raised."""
    blueprint, twin = MARKOV.twin(
        size, seed, metamodel=design, retrain=FROZEN, analysis={"recalibrate": False}
    )
    centre, exact = MARKOV.centre(f"live {seed}"), markov.mean_queue_lengths(6, 1 / 45, 270, 600)
    confident, predicted, errors, alarms = [], [], [], 0
    for _ in range(epochs + 1):
        message = centre.run(EPOCH)
        step, events = feed(blueprint, twin, message)
        found, truth = step.result.kpis[MARKOV.kpi], exact[present(message["state"])]
        confident.append(found.confidence_interval[0] <= truth <= found.confidence_interval[1])
        errors.append(found.mean - truth)
        alarms += sum(event.kind == "drift_began" for event in events)
        if interval := found.observed.prediction_interval:
            predicted.append(interval[0] <= found.observed.value <= interval[1])
    lower, upper = found.bias.confidence_interval
    return np.mean(confident), np.mean(predicted), lower <= np.mean(errors[-49:-1]) <= upper, alarms


def live(size, twins, epochs, **design):
    found = np.array([running_twin(size, seed, epochs, **design) for seed in range(twins)])
    confidence, prediction, bias = (mean_with_error(each, ".1%") for each in found.T[:3])
    print(
        f"{twins} twins of {epochs} epochs, {size} observations, {design}: confidence {confidence}, "
        f"prediction {prediction}, bias {bias}; {found[:, 3].sum():.0f} alarms",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("protein", "cells", "live"))
    study = parser.parse_args().study
    if study == "protein":
        published(protein_batch, 20, 2000, 500, 500)
        for size in (10, 40):
            published(protein_batch, size, 2000, 150, 30)
    elif study == "cells":
        for size in (3, 6, 20):
            published(cell_culture, size, 4000, 100, 20)
    else:
        live(100, 60, 16, points=40, replications=16)
        live(5000, 60, 16, points=20, replications=4)


if __name__ == "__main__":
    main()
