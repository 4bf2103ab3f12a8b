"""Systems whose answers are known exactly."""

import json
import shutil

import numpy as np

from tests.needs import ROOT

STAFFING = ROOT / "examples" / "staffing"
SMALL = {"instances": 32, "stacks": 1, "replications": 8}


def even_exponential(mean, size):
    """A sample with the exact mean and nearly the exact shape, so that no luck of the draw enters."""
    values = -np.log1p(-(np.arange(size) + 0.5) / size)
    return {"kind": "exponential", "data": mean * values / values.mean()}


def even_normal(mean, deviation, size, **more):
    """Likewise, with the exact deviation."""
    values = np.linspace(-1, 1, size)
    return {"kind": "normal", "data": mean + deviation * values / values.std(), **more}


def total(state, submodels, horizon, rng):
    """One draw of each submodel, weighted as the state says."""
    return {"total": sum(state.get(name, 1) * each.draw() for name, each in submodels.items())}


def staffing(folder, more="", **message):
    """A copy of the example, with more lines in the twin's table. Returns the settings and the snapshot."""
    shutil.copytree(STAFFING, folder, dirs_exist_ok=True)
    config, snapshot = folder / "config.toml", folder / "snapshot.json"
    config.write_text(config.read_text().replace("[twins.support]\n", f"[twins.support]\n{more}\n"))
    snapshot.write_text(json.dumps(json.loads(snapshot.read_text()) | message) + "\n")
    return config, snapshot


def holds(interval, value):
    return interval[0] <= value <= interval[1]
