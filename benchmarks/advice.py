"""Does `twin advise` find the best shares, and does the interval narrow by what it promised?"""

import argparse

import numpy as np

import twin
from benchmarks.whatif import CENTRE, LINE
from examples.collecting_data import single_queue, three_nodes

QUEUE_RATES = ((5.980, 9.364), (3.080, 11.516))
NETWORK_RATES = (
    (12.746, 19.617, 8.127, 6.005),
    (13.296, 18.683, 10.523, 7.403),
    (14.021, 18.226, 10.049, 8.357),
    (15.206, 20.313, 11.236, 9.808),
    (13.754, 19.228, 10.928, 9.467),
)
# About what the source's 250 hours of watching bring, at the middle of the ranges.
NETWORK_BUDGET = 10_000


def with_error(values, form):
    return f"{np.mean(values):{form}} ± {np.std(values, ddof=1) / len(values) ** 0.5:{form}}"


def queue_shares(repeats):
    plans = [single_queue.first_stage(seed=seed) for seed in range(repeats)]
    print(f"M/M/1: first stage {plans[0].allocation}")
    for rates in QUEUE_RATES:
        shares = [single_queue.final_share(plan, *rates, seed) for seed, plan in enumerate(plans)]
        print(
            f"  {rates}: {with_error(shares, '.3f')}; exactly {single_queue.exact_share(*rates):.3f}",
            flush=True,
        )


def network_gain(repeats):
    plan = three_nodes.first_stage(NETWORK_BUDGET)
    print(f"three nodes: first stage {plan.allocation}")
    for rates in NETWORK_RATES:
        # Judged by a longer run of its own, so that the advice gets no credit for fitting the noise.
        shares = three_nodes.best_shares(rates, replications=12, seed=1000)
        gains = [
            three_nodes.gain(shares, three_nodes.second_stage(plan, rates, seed)) for seed in range(repeats)
        ]
        print(
            f"  {rates}: {with_error(gains, '.1%')}; at best {1 - 1 / (4 * shares @ shares):.1%}", flush=True
        )


def followed(case, submodels, allocation, seed):
    """The same data, and then as many more from the true system as were advised."""
    extended = {}
    for name, table in submodels.items():
        more = case.observe(max(allocation[name], 1), seed)[name]["data"]
        if table["kind"] != "poisson":
            data = np.append(table["data"], more[: allocation[name]])
        else:
            data = {key: table["data"][key] + more[key][: allocation[name]] for key in more}
        extended[name] = table | {"data": data}
    return extended


def promised_and_real(case, size, budget, seed):
    """The widths after, as promised and as found; and the same as shares of the widths before."""
    kpi, submodels = case.options["kpis"][0], case.observe(size, seed)
    advice = twin.advise(case.model, submodels, kpi=kpi, budget=budget, seed=seed, **case.options)
    before, after = (
        np.ptp(twin.experiment(case.model, each, seed=seed, **case.options)[kpi].confidence_interval)
        for each in (submodels, followed(case, submodels, advice.allocation, seed + 10**6))
    )
    return advice.width_after, after, advice.width_after / advice.width_now, after / before


def promises(repeats):
    for case, size, budget in ((CENTRE, 100, 1000), (CENTRE, 700, 5000), (LINE, 30, 300)):
        widths = np.array([promised_and_real(case, size, budget, seed) for seed in range(repeats)])
        ratios = widths[:, 1] / widths[:, 0]
        print(
            f"{case.name}, {size} observations each and {budget} more: promised {widths[:, 2].mean():.2f} "
            f"of the width, found {widths[:, 3].mean():.2f}; found over promised "
            f"{with_error(ratios, '.2f')}, within 20% in {np.mean(abs(ratios - 1) <= 0.2):.0%}",
            flush=True,
        )


def main():
    studies = {"queue": (queue_shares, 10), "network": (network_gain, 5), "promises": (promises, 60)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=studies)
    only = parser.parse_args().only
    for name, (study, repeats) in studies.items():
        if only in (None, name):
            study(repeats)


if __name__ == "__main__":
    main()
