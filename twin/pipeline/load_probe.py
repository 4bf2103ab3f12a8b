"""Turn each forecast's outcome into an observation of the hidden factor on the load."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from twin.core.arrays import Floats
from twin.core.results import DesignUsed
from twin.core.rows import Rows
from twin.experiments.setup import Setup
from twin.numerics.streams import generator, key_of
from twin.submodels.arrivals.rates import Rates
from twin.submodels.hidden_load import LoadSpreads

# Two runs of this size add a sixteenth to a default experiment, and give scores out to 2.9.
_REPLICATIONS = 256
# A tenth more load moves a large centre by about one standard deviation, and a small one by a third.
_MORE_LOAD = 0.1


@dataclass(frozen=True)
class LoadProbe:
    """A small run without the factor: its sorted `values` of the KPI, and their `sensitivity` to the load."""

    time: float
    kpi: str
    values: Floats
    sensitivity: float

    @classmethod
    def run(cls, setup: Setup, submodel: str, kpi: str) -> Self | None:
        """Run it twice, the second time with more arrivals. None if the KPI is seldom defined."""
        experiment, size = setup.experiment, setup.settings.design.instances
        design = experiment.design[:_REPLICATIONS]
        small = DesignUsed(size, 1, len(design), -(-_REPLICATIONS // len(design)))
        without = setup.paired(
            {submodel: LoadSpreads(np.zeros(size))},
            design=design,
            size=small,
            key=key_of(experiment.key, "probe"),
        )
        busier = {
            name: replace(each, rates=each.rates * np.exp(_MORE_LOAD))
            for name, each in experiment.instances.items()
            if isinstance(each, Rates)
        }
        column = setup.settings.kpis.index(kpi)
        usual, more = (each.run().values[:, :, column].ravel() for each in (without, without.paired(busier)))
        if (both := ~np.isnan(usual + more)).mean() < 0.5:
            return None
        values = np.sort(usual[~np.isnan(usual)])
        ties = generator(experiment.key, "ties").random(int(both.sum()))
        shift = np.mean(_scores(values, more[both], ties) - _scores(values, usual[both], ties))
        return cls(experiment.start, kpi, values, abs(float(shift)) / _MORE_LOAD)

    def observation(self, outcome: float, seed: int) -> Rows:
        tie = generator(seed, self.time, "tie").random(1)
        return Rows.of(score=_scores(self.values, np.array([outcome]), tie), sensitivity=[self.sensitivity])


def _scores(ordered: Floats, outcomes: Floats, ties: Floats) -> Floats:
    """Return normal scores. `ties` place each among equal values, so that a right model's are standard."""
    below, through = (np.searchsorted(ordered, outcomes, side) for side in ("left", "right"))
    return special.ndtri((below + 0.5 + ties * (through - below)) / (len(ordered) + 1))
