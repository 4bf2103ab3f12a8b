"""The input variance of a quantile by each method, and the coverage of its interval.

The models of examples/quantiles are run here on whole arrays, which allows the source's large designs.
"""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.advice import with_error
from examples.quantiles import input_uncertainty as example
from twin.api.arguments import setup_from
from twin.decisions.checking import with_requested
from twin.decisions.contributions import by_taylor
from twin.decisions.scenarios import what_if
from twin.models.plugin.model import PythonModel


class WholeArrays(PythonModel):
    """`outputs` takes a generator, a shape and each submodel's means, one for each configuration."""

    def __init__(self, outputs):
        super().__init__(None, {}, {})
        self.outputs = outputs

    def prepare(self, experiment):
        pairs = zip(experiment.instances.values(), experiment.design.T, strict=True)
        means = [each.means[chosen, None] for each, chosen in pairs]
        shape = len(experiment.design), experiment.replications
        values = self.outputs(np.random.default_rng(experiment.key), shape, *means)
        return lambda first, last: values[first:last, :, None]


def gumbel(rng, shape, location, scale):
    return 1 / location + rng.gumbel(size=shape) / scale


def activity_network(rng, shape, *means):
    return example.longest_path(*(mean * rng.standard_exponential(shape) for mean in means))


CASES = {
    "Gumbel": (gumbel, example.GUMBEL_RATES, [(250, 95), (1000, 95)]),
    "activity network": (activity_network, example.ACTIVITY_RATES, [(1000, 80), (1000, 95)]),
}


def estimates(outputs, rates, observations, percent, seed, *, taylor=False, **design):
    """The quantile's record or, with `taylor`, each input's contribution."""
    kpi, submodels = f"output.p{percent}", example.observe(rates, observations, seed)
    with setup_from(outputs, submodels, kpis=["output"], seed=seed, **design) as setup:
        blueprint = with_requested(replace(setup.blueprint, model=WholeArrays(outputs)), [kpi], {})
        setup = replace(setup, blueprint=blueprint)
        return list(by_taylor(setup, kpi).values()) if taylor else what_if(setup, [], []).quantiles[kpi]


def true_quantile(outputs, rates, percent):
    values = outputs(np.random.default_rng(0), 4_000_000, *(1 / rate for rate in rates.values()))
    return np.quantile(values, percent / 100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=300, help="A tenth as many for the large designs.")
    repeats = parser.parse_args().repeats
    for name, (outputs, rates, rows) in CASES.items():
        for observations, percent in rows:
            case, truth = (outputs, rates, observations, percent), true_quantile(outputs, rates, percent)
            usual = [estimates(*case, seed) for seed in range(repeats)]
            large = [estimates(*case, seed, stacks=1, replications=10_000) for seed in range(repeats // 10)]
            parts = np.array(
                [estimates(*case, seed, taylor=True, replications=256) for seed in range(repeats // 10)]
            )
            hits = [each.confidence_interval[0] <= truth <= each.confidence_interval[1] for each in usual]
            print(f"{name}, m={observations}, p{percent}: the interval covers {with_error(hits, '.1%')}")
            print(f"  pooled {with_error([each.input_variance for each in usual], '.5f')}")
            print(f"  sectioning {with_error([each.sectioning_variance for each in large], '.5f')}")
            print(f"  Taylor {with_error(parts.sum(axis=1), '.5f')}")
            shares = parts / parts.sum(axis=1, keepdims=True)
            print("  shares", ", ".join(with_error(each, ".1%") for each in shares.T), flush=True)


if __name__ == "__main__":
    main()
