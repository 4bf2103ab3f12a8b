"""Will a predictor of late jobs, trained on a simulation, score as well on the real line?

The line is that of Parmar (2023), chapter 6: three machines in a row, the last of which stops for 5 of every
100 units of time. Run: python examples/late_jobs/late_jobs.py
"""

import numpy as np

import twin

TRUE_RATES = {"arrivals": 4, "first": 6, "second": 8, "third": 6}
# The samples are scaled to the source's estimates, so that the figures can be compared.
ESTIMATED_RATES = {500: (4.29, 5.75, 8.16, 5.80), 10_000: (3.98, 5.91, 8.09, 6.03)}
CYCLE, WORKING = 100, 95
WARM_UP, LATE = 100, 2.5


def departures(arrivals, services):
    work = np.cumsum(services)
    return work + np.maximum.accumulate(arrivals - work + services)


def jobs(state, submodels, horizon, rng):
    """What each job sees when it arrives, and whether it is late. A stop interrupts the job under way."""
    arrivals = np.cumsum(submodels["arrivals"].draw(size=int(6 * horizon)))
    arrivals = arrivals[arrivals < horizon]
    first = departures(arrivals, submodels["first"].draw(size=len(arrivals)))
    second = departures(first, submodels["second"].draw(size=len(arrivals)))
    worked = second // CYCLE * WORKING + np.minimum(second % CYCLE, WORKING)
    worked = departures(worked, submodels["third"].draw(size=len(arrivals)))
    third = worked // WORKING * CYCLE + worked % WORKING
    present = -np.diff([np.searchsorted(each, arrivals) for each in (arrivals, first, second, third)], axis=0)
    features = np.column_stack([*(present > 0), *np.maximum(present - 1, 0), arrivals % CYCLE >= WORKING])
    steady = arrivals > WARM_UP
    return features[steady], (third - arrivals > LATE)[steady]


def study(observations, replications=100):
    rng, submodels = np.random.default_rng(1), {}
    for name, rate in zip(TRUE_RATES, ESTIMATED_RATES[observations], strict=True):
        sample = rng.exponential(size=observations)
        submodels[name] = {"kind": "exponential", "data": sample / sample.mean() / rate}
    truth = {f"{name}.mean": 1 / rate for name, rate in TRUE_RATES.items()}
    return twin.assess_predictor(
        jobs, submodels, at=truth, horizon=2000, replications=replications, instances=256, level=0.95
    )


if __name__ == "__main__":
    for observations in ESTIMATED_RATES:
        found = study(observations)
        means = [corner.mean for corner in found.corners]
        print(f"{observations:,} observations of each input")
        print(f"  F1 at the estimates {found.estimate.mean:.3f}, deviation {found.estimate.deviation:.3f}")
        print(f"  F1 at the truth {found.at.mean:.3f}, p = {found.at.p_value:.2g}")
        print(f"  F1 at the corners {min(means):.3f} to {max(means):.3f}")
        print(
            f"  corners with p < 0.05: {sum(each.p_value < 0.05 for each in found.corners)} of {len(means)}"
        )
        print(f"  after Holm's correction: {sum(corner.differs for corner in found.corners)}")
        for name, effect in list(found.effects.items())[:5]:
            print(f"  effect of {name} {effect:+.4f} ± {found.effect_error:.4f}")
