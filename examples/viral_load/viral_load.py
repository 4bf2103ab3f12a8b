"""Is it better to measure viral load often in a few people, or seldom in many?

The model is that of Parmar (2023), chapter 4: a lognormal curve for each person, whose width and peak differ
between people. A KPI is the chance that tests on certain days find an infection.
Run: python examples/viral_load/viral_load.py [REPEATS]
"""

import sys
from functools import partial

import numpy as np
from scipy import optimize, special

import twin

SHIFT_DAYS, OBSERVED_DAYS, DETECTION_LIMIT = 1.5, 21, 4.0
PEOPLE_SIMULATED = 2000
TRUE = {
    "location": 3.453,
    "width": 1.415,
    "peak": 7.023,
    "width_deviation": 0.030**0.5,
    "peak_slope": 0.046 / 0.030,
    "peak_deviation": (2.639 - 0.046**2 / 0.030) ** 0.5,
    "error": 0.25,
    "error_power": 1.0,
}
POLICIES = [(first + 2 * np.arange(tests)).tolist() for first in range(3, 7) for tests in (1, 2, 3)]
POLICIES += [[3, second] for second in range(4, 15) if second != 5]
KPIS = {"day_" + "_".join(map(str, days)): np.array(days) - 3 for days in POLICIES}


def people(model, count, rng):
    """Widths and peaks, each of shape (count, 1). The peak is normal about a line in the width."""
    wider, higher = rng.standard_normal((2, count, 1))
    wider *= model["width_deviation"]
    peaks = model["peak"] + model["peak_slope"] * wider + model["peak_deviation"] * higher
    return model["width"] + wider, np.maximum(peaks, 0.01)


def log_curve(days, location, widths):
    """The logarithm of the load as a share of its peak."""
    return -((np.log(days - SHIFT_DAYS) - location + widths**2) ** 2) / (2 * widths**2)


def detection(model, count, rng):
    widths, peaks = people(model, count, rng)
    loads = peaks * np.exp(log_curve(np.arange(3, 15), model["location"], widths)) + 1e-12
    missed = special.ndtr(
        (DETECTION_LIMIT - loads) / (model["error"] * loads ** model["error_power"])
    ).T.copy()
    return {kpi: 1 - missed[days].prod(axis=0).mean() for kpi, days in KPIS.items()}


def simulate(state, submodels, horizon, rng):
    return detection(submodels["load"], PEOPLE_SIMULATED, rng)


def collect(subjects, visits, rng):
    """Visits are evenly spaced over the 21 days, from a random first one."""
    days = SHIFT_DAYS + (rng.random((subjects, 1)) + np.arange(visits)) * OBSERVED_DAYS / visits
    widths, peaks = people(TRUE, subjects, rng)
    loads = peaks * np.exp(log_curve(days, TRUE["location"], widths))
    loads += TRUE["error"] * loads ** TRUE["error_power"] * rng.standard_normal(days.shape)
    return {
        "load": {
            "subject": np.repeat(np.arange(subjects), visits),
            "day": days.ravel(),
            "value": loads.ravel(),
        }
    }


WIDTHS = np.linspace(0.75, 2.1, 40)
NODES, NODE_WEIGHTS = special.roots_hermitenorm(5)
POSITIVE = np.array([name.endswith("deviation") or name == "error" for name in TRUE])
FIRST_GUESS = np.array([3.3, 1.35, 6.5, np.log(0.2), 0.0, np.log(1.5), np.log(0.3), 1.0])
# How far from it the search may stray, which keeps a wild step from overflowing.
ROOM = np.array([1.5, 0.5, 4.0, 1.5, 15.0, 2.0, 2.0, 0.9])


def likelihood(at, days, values):
    """Each subject's log-likelihood and its gradient, with the width and the peak integrated out.

    Widths lie on a grid; for each, peaks lie around the one that fits the subject best. `days` and `values`
    are (visits, subjects, 1), and `at` holds the parameters, the positive ones as logarithms.
    """
    location, width, peak, width_deviation, slope, peak_deviation, error, power = np.where(
        POSITIVE, np.exp(at), at
    )
    logs = log_curve(days, location, WIDTHS).clip(-40)
    by_location = (np.log(days - SHIFT_DAYS) - location + WIDTHS**2) / WIDTHS**2
    seen, unit = values * np.exp(-power * logs), np.exp((1 - power) * logs)
    # A sum over visits of anything times the squared residual is a parabola in the peak.
    terms = np.array([seen * seen, seen * unit, unit * unit])
    plain, by_logs, moved = terms.sum(axis=1), (terms * logs).sum(axis=1), (terms * by_location).sum(axis=1)
    best = (plain[1] / plain[2]).clip(0.05, 30)
    reach = np.minimum(error * best ** (power - 1) / np.sqrt(plain[2]), 1.0)
    log_peaks = np.log(best) + reach * NODES[:, None, None]
    peaks, precision = np.exp(log_peaks), np.exp(-2 * power * log_peaks) / error**2

    def squares(sums):
        return precision * (sums[0] - peaks * (2 * sums[1] - peaks * sums[2]))

    misfit, visits, log_loads = squares(plain), len(days), len(days) * log_peaks + logs.sum(axis=0)
    wider = (WIDTHS - width) / width_deviation
    higher = (peaks - peak - slope * (WIDTHS - width)) / peak_deviation
    density = np.log(reach) + log_peaks - power * log_loads - (misfit + wider**2 + higher**2) / 2
    density += (np.log(NODE_WEIGHTS) + NODES**2 / 2)[:, None, None]
    top = density.max(axis=(0, 2))
    weights = np.exp(density - top[:, None])
    totals = weights.sum(axis=(0, 2))
    slopes = (
        power * (squares(moved) - by_location.sum(axis=0))
        + precision * peaks * (moved[1] - peaks * moved[2]),
        wider / width_deviation - higher * slope / peak_deviation,
        higher / peak_deviation,
        wider**2 - 1,
        higher * (WIDTHS - width) / peak_deviation,
        higher**2 - 1,
        misfit - visits,
        squares(by_logs) + log_peaks * misfit - log_loads,
    )
    scores = np.column_stack([(weights * each).sum(axis=(0, 2)) / totals for each in slopes])
    return top + np.log(totals / (width_deviation * peak_deviation * error**visits)), scores


def fit(data):
    """Maximum likelihood. Every subject has the same number of visits, in rows that follow each other."""
    subjects = data["subject"].max() + 1
    days, values = (
        np.ascontiguousarray(data[name].reshape(subjects, -1).T[:, :, None]) for name in ("day", "value")
    )
    # Scaled by the information, the problem is nearly round and takes few steps.
    scores = likelihood(FIRST_GUESS, days, values)[1]
    scale = np.linalg.cholesky(np.linalg.inv(scores.T @ scores + np.eye(len(TRUE))))

    def cost(step):
        at = FIRST_GUESS + scale @ step
        inside = at.clip(FIRST_GUESS - ROOM, FIRST_GUESS + ROOM)
        each, scores = likelihood(inside, days, values)
        return -each.sum(), -(scores.sum(axis=0) * (at == inside)) @ scale

    found = optimize.minimize(
        cost, np.zeros(len(TRUE)), jac=True, method="L-BFGS-B", options={"gtol": 0.1, "ftol": 0}
    )
    at = (FIRST_GUESS + scale @ found.x).clip(FIRST_GUESS - ROOM, FIRST_GUESS + ROOM)
    return dict(zip(TRUE, np.where(POSITIVE, np.exp(at), at), strict=True))


def study(repeats, instances=40):
    return twin.compare_strategies(
        simulate,
        {"load": {"fit": fit, "group_by": "subject"}},
        strategies={
            f"{subjects}x{visits}": partial(collect, subjects, visits)
            for subjects, visits in ((35, 10), (50, 7), (70, 5))
        },
        truth=detection(TRUE, 500_000, np.random.default_rng(0)),
        repeats=repeats,
        instances=instances,
        stacks=1,
        replications=2,
        level=0.95,
    )


if __name__ == "__main__":
    print("policy       truth  strategy: input variance x 10,000 (actual), coverage, bias")
    for kpi, ranking in study(int(sys.argv[1]) if sys.argv[1:] else 5).items():
        cells = [
            f"{name}: {each.input_variance * 1e4:5.2f} ± {each.input_variance_error * 1e4:.2f} "
            f"({each.actual_variance * 1e4:5.2f}) {each.coverage:4.0%} {each.bias:+.3f}"
            for name, each in ranking.strategies.items()
        ]
        print(f"{kpi:12} {ranking.truth:.3f}", *cells, f"best: {ranking.best}", sep="  ")
