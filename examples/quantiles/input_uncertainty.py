"""The input uncertainty of a quantile, in the two cases of Parmar (2023, section 5.4)."""

import numpy as np

import twin

GUMBEL_RATES = {"location": 2.0, "scale": 3.0}
ACTIVITY_RATES = dict.fromkeys(("a1", "a2", "a3", "a4", "a5"), 1.0)


def gumbel(state, submodels, horizon, rng):
    """The rates of two exponential inputs are the location and the scale of the output."""
    return {"output": rng.gumbel(1 / submodels["location"].mean(), 1 / submodels["scale"].mean())}


def exact_gumbel_variance(probability, observations):
    location, scale = GUMBEL_RATES.values()
    of_a_rate = observations**2 / ((observations - 1) ** 2 * (observations - 2))
    return of_a_rate * (location**2 + (scale * np.log(-np.log(probability))) ** 2)


def longest_path(a1, a2, a3, a4, a5):
    return np.maximum(np.maximum(a1 + a2, a1 + a3 + a5), a4 + a5)


def activity_network(state, submodels, horizon, rng):
    return {"output": longest_path(*(submodels[name].draw() for name in ACTIVITY_RATES))}


def observe(rates, observations, seed):
    rng = np.random.default_rng(seed)
    return {
        name: {"kind": "exponential", "data": rng.exponential(1 / rate, observations)}
        for name, rate in rates.items()
    }


def show(title, model, submodels, kpi, instances=64, replications=1000):
    design = {"instances": instances, "stacks": 1}
    found = twin.whatif(model, submodels, quantiles=kpi, replications=replications, **design).quantiles[kpi]
    taylor = twin.advise(
        model, submodels, kpi=kpi, budget=1000, method="taylor", replications=replications // 8, **design
    )
    lower, upper = found.confidence_interval
    print(f"{title}, {kpi}: {found.estimate:.3f}, with a 90% interval of {lower:.3f} to {upper:.3f}")
    print(
        f"  input variance: {found.input_variance:.4g} pooled, "
        f"{found.sectioning_variance:.4g} by sectioning, {taylor.input_variance:.4g} by Taylor series"
    )
    shares = (f"{name} {part / taylor.input_variance:.1%}" for name, part in taylor.contributions.items())
    print(f"  shares: {', '.join(shares)}")


if __name__ == "__main__":
    show("Gumbel", gumbel, observe(GUMBEL_RATES, 250, 1), "output.p95")
    print(f"  at the true rates it is exactly {exact_gumbel_variance(0.95, 250):.4g}")
    show("Activity network", activity_network, observe(ACTIVITY_RATES, 1000, 1), "output.p80")
