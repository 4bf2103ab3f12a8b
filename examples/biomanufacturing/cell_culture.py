"""The expected biomass of a cell culture that inhibits its own growth, from six observations an input.

The process is that of Xie, Barton, Nelson and Wang (2023), section 5.2. The data are drawn from it here, and
its three kinetic constants are taken as known. Run: python examples/biomanufacturing/cell_culture.py
"""

import math

import numpy as np

import twin

STEP_HOURS, EXTENSION_HOUR, LAST_HOUR = 4, 24, 40
DILUTION = 4
SENSITIVITY, THRESHOLD, DECAY = 3.4, 2.6, 0.005
INPUTS = {
    "seed_density": ("normal", 3.0, 0.03),
    "growth": ("normal", 0.037, 0.008),
    "density_residual": ("normal", 0.0, 0.01),
    "inhibitor_residual": ("normal", 0.0, 0.01),
}


def product(draw):
    """The biomass of one batch. `draw` gives a value of an input by name."""
    density, inhibitor, growth = draw("seed_density"), 0.0, draw("growth")
    for hour in range(0, LAST_HOUR, STEP_HOURS):
        if hour == EXTENSION_HOUR:
            density, inhibitor = density / DILUTION, inhibitor / DILUTION
        uninhibited = 1 - 1 / (1 + math.e ** (SENSITIVITY * (THRESHOLD - inhibitor)))
        grown = STEP_HOURS * growth * density * uninhibited + draw("density_residual")
        inhibitor = inhibitor + grown - STEP_HOURS * DECAY * inhibitor + draw("inhibitor_residual")
        density = density + grown
    return density * DILUTION


def simulate(state, submodels, horizon, rng):
    return {"product": product(lambda name: submodels[name].draw())}


def observe(size, rng):
    return {
        name: {
            "kind": kind,
            "signed": mean == 0,
            "min_observations": 3,
            "data": rng.normal(mean, deviation, size),
        }
        for name, (kind, mean, deviation) in INPUTS.items()
    }


if __name__ == "__main__":
    submodels = observe(6, np.random.default_rng(1))
    design = {"points": 40, "replications": 100}
    found = twin.experiment(simulate, submodels, metamodel=design, instances=1000, level=0.95)["product"]
    for name, (lower, upper) in {
        "CI0": found.metamodel.ci_zero,
        "CI+": found.metamodel.ci_plus,
        "CI+ for a small sample": found.confidence_interval,
    }.items():
        print(f"{name:24}{lower:6.2f} to {upper:.2f}")
    for name, share in sorted(found.importance.shapley.items(), key=lambda each: -each[1]):
        print(f"{name:24}{share:6.1%}")
