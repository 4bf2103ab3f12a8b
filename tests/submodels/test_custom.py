"""A user's own family of durations."""

import numpy as np
import pytest
from scipy import stats

import twin
from twin.api.arguments import setup_from
from twin.app.checking.conformance import check_kind
from twin.core import serial
from twin.experiments.setup import first_fit
from twin.plugins.quantiles import fit_quantiles
from twin.plugins.reference import Reference

KINDS = """
import numpy as np
from scipy import stats

class Shifted:
    def __init__(self, least):
        self.least = least

    def fit(self, values, censored):
        return stats.expon(self.least, (values - self.least).sum() / (~censored).sum())

class Quantiles:
    def __init__(self, ppf):
        self.ppf = ppf

def in_minutes(values, censored):
    return Quantiles(lambda p: np.quantile(values, p) / 60)

def unseeded(values, censored):
    return Quantiles(lambda p, scale=np.random.default_rng().random(): scale * p)

falling = lambda values, censored: Quantiles(lambda p: 1 - p)
scalar = lambda values, censored: Quantiles(lambda p: 1.0)
number = lambda values, censored: 5
"""
WHOLE = 30 + np.random.default_rng(1).exponential(50, 400)
DATA = {"value": np.minimum(WHOLE, 100), "censored": WHOLE > 100}


@pytest.fixture(autouse=True)
def kinds(tmp_path, monkeypatch):
    (tmp_path / "kinds.py").write_text(KINDS)
    monkeypatch.chdir(tmp_path)


def test_it_is_resampled_hot_started_in_the_compiled_model_and_stored(tmp_path):
    submodels = {"work": {"kind": "kinds.py:Shifted", "options": {"least": 30}, "data": DATA}}
    network = {"system": {"stations": {"a": {"service": "work"}}}, "state": {"in_process": [10]}}
    with setup_from("queue_network", submodels, kpis=["utilisation_ratio"], **network) as setup:
        fitted, experiment = setup.fits["work"], setup.experiment
        rests = 1800 * setup.workers.simulate(setup.blueprint.model, experiment).mean(axis=(1, 2))
    ended = (~DATA["censored"]).sum()
    scale = (DATA["value"] - 30).sum() / ended
    assert rests.mean() == pytest.approx(20 + scale, abs=4 * stats.sem(rests))
    assert fitted.instances.means.std() == pytest.approx(scale / ended**0.5, rel=4 / 128**0.5)
    (tmp_path / "kinds.py").unlink()
    restored = setup.blueprint.settings.submodels["work"].restore(serial.dump(fitted))
    assert np.array_equal(restored.instances.tables, fitted.instances.tables)


def conformance(name):
    submodels = {"work": {"kind": f"kinds.py:{name}", "data": WHOLE}}
    with setup_from(print, submodels, kpis=["any"], instances=2) as setup:
        fits = [first_fit(setup.blueprint, "work", setup.rows["work"]) for _ in range(2)]
    return check_kind(*fits, setup.rows["work"])


def test_the_conformance_check_finds_wrong_units_and_chance():
    assert "check its units" in conformance("in_minutes")[0]
    with pytest.raises(twin.TwinError, match="another fit to the same data"):
        conformance("unseeded")


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("falling", "must not fall"),
        ("scalar", "one number for each probability"),
        ("number", "returned 5 from fit"),
        ("Shifted", "cannot be made from its settings: missing a required argument: 'least'"),
    ],
)
def test_nonsense_is_refused(tmp_path, monkeypatch, name, said):
    monkeypatch.syspath_prepend(tmp_path)
    resample = (WHOLE, DATA["censored"], np.ones((1, len(WHOLE)), int))
    with pytest.raises(twin.TwinError, match=said):
        fit_quantiles(Reference("kinds.py", name, tmp_path), {}, *resample, np.array([0.1, 0.9]), [1])
