"""The expected yield of a protein batch, from 20 observations of each of eight inputs.

The process is that of Xie, Barton, Nelson and Wang (2023), section 5.1. The data are drawn from it here.
Run: python examples/biomanufacturing/protein_batch.py
"""

import math

import numpy as np

import twin

HARVEST_HOURS = 54
FIRST_IMPURITY = 14.64
MOST_IMPURE = 0.25
BATCHES = 2
INPUTS = {
    "biomass": ("normal", 15.98, 4.17),
    "growth": ("normal", 0.0475, 0.008),
    "protein_residual": ("normal", 0.0, 0.4918),
    "impurity_residual": ("normal", 0.0, 0.4918),
    "centrifuge": ("uniform", 0.4, 0.5),
    "protein_kept": ("uniform", 0.4833, 0.5907),
    "impurity_kept": ("uniform", 0.1458, 0.1782),
    "filter": ("uniform", 0.99, 1.0),
}


def product(draw):
    """The protein of one batch, or none if it is too impure. `draw` gives a value of an input by name."""
    grown = math.e ** (draw("growth") * HARVEST_HOURS)
    protein = (draw("biomass") * grown + draw("protein_residual")) * draw("protein_kept")
    impurity = FIRST_IMPURITY * grown + draw("impurity_residual")
    impurity *= draw("centrifuge") * draw("impurity_kept") * draw("filter")
    return protein * (impurity <= MOST_IMPURE * (protein + impurity))


def simulate(state, submodels, horizon, rng):
    return {"product": sum(product(lambda name: submodels[name].draw()) for _ in range(BATCHES)) / BATCHES}


def observe(size, rng):
    return {
        name: {
            "kind": kind,
            "signed": first == 0,
            "data": getattr(rng, kind)(first, second, size).clip(0 if first else None),
        }
        for name, (kind, first, second) in INPUTS.items()
    }


if __name__ == "__main__":
    submodels, options = observe(20, np.random.default_rng(1)), {"instances": 1000, "level": 0.95}
    found = twin.experiment(simulate, submodels, metamodel={"points": 40, "replications": 50}, **options)[
        "product"
    ]
    direct = twin.experiment(simulate, submodels, stacks=1, replications=2, **options)["product"]
    for name, (lower, upper) in {
        "CI0": found.metamodel.ci_zero,
        "CI+": found.metamodel.ci_plus,
        "CI+ for a small sample": found.confidence_interval,
        "direct bootstrap": direct.quantile_interval,
    }.items():
        print(f"{name:24}{lower:6.1f} to {upper:.1f}")
    for name, share in sorted(found.importance.shapley.items(), key=lambda each: -each[1]):
        print(f"{name:24}{share:6.1%}")
