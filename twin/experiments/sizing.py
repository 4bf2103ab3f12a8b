"""Choose an epoch's stacks and replications: as configured, by the noise share, or by the time budget."""

import math
from collections.abc import Iterable

from twin.core.results import DesignUsed
from twin.settings.twins import Design, TwinSettings

# Runs of each instance, which is stacks times replications.
_FEWEST_BY_NOISE, _FEWEST_BY_TIME = 16, 2
_MOST_REPLICATIONS_BY_NOISE = 1 << 18
_MOST_STACKS = 8
# States differ in cost, so the aim is below the budget.
_HEADROOM = 0.8


def configured_size(settings: TwinSettings) -> DesignUsed:
    stacks = None if settings.metamodel else settings.design.stacks
    return DesignUsed(settings.design.instances, stacks, settings.configurations, settings.replications)


class Sizer:
    """The policy that sets each epoch's size.

    The machine's speed is not stored, so after a start a time budget begins with the smallest design.
    """

    def __init__(self, settings: TwinSettings) -> None:
        self._settings = settings
        self._affordable = _FEWEST_BY_TIME

    def next_size(self, noise_ratios: Iterable[float | None]) -> DesignUsed:
        """Choose a size. A KPI's noise ratio is one replication's variance over what the submodels cause."""
        design = self._settings.design
        if self._settings.metamodel:
            return configured_size(self._settings)
        stacks, replications = design.stacks, design.replications
        if design.auto and (known := [each for each in noise_ratios if each is not None]):
            stacks, replications = _split(_runs_for(max(known), design))
        cut = design.time_budget is not None and self._affordable < stacks * replications
        if cut:
            stacks, replications = _split(self._affordable)
        return DesignUsed(design.instances, stacks, design.instances * stacks, replications, cut)

    def record_time(self, used: DesignUsed, seconds: float) -> None:
        if budget := self._settings.design.time_budget:
            runs = used.configurations * used.replications / used.instances
            self._affordable = max(int(runs * _HEADROOM * budget / max(seconds, 1e-6)), _FEWEST_BY_TIME)


def _runs_for(noise_ratio: float, design: Design) -> int:
    """Return the runs an instance needs: a power of two, so that the size seldom changes with the state."""
    needed = min(noise_ratio * (1 - design.noise_share) / design.noise_share, _MOST_REPLICATIONS_BY_NOISE)
    return 2 ** math.ceil(math.log2(max(needed / design.instances, _FEWEST_BY_NOISE)))


def _split(runs: int) -> tuple[int, int]:
    """Split runs into stacks and replications.

    Stacks sharpen the analysis but cost it time, so they grow with the square root of the runs.
    """
    stacks = min(max(round(math.sqrt(runs / 8)), 1), _MOST_STACKS)
    return stacks, runs // stacks
