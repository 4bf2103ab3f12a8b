"""The synthetic model of Ghasemloo, Eckman and Li (section 5.2): Y = p(X1) + q(X2).

    python -m examples.synthetic.study [coverage] [ranking] [bagging] [factorial]

The paper does not say what it fits to p and q. Here each is a quadratic, so neither is exact.
"""

import argparse
import itertools

import numpy as np
from scipy import stats

import twin
from twin.analysis.tree import tree_scores

NAMES = ("X1", "X2", "p", "q")
INPUTS = {"X1": stats.norm(1, 0.5), "X2": stats.norm(1, 2)}
FUNCTIONS = {"p": lambda x: x**7 + x**4 + 3 * x**3 + np.sin(x) + 4, "q": lambda x: x**3 + x**2 + 4 * x}
CHAINS = (("X1", "p"), ("X2", "q"))
TRUTH = sum(INPUTS[source].expect(FUNCTIONS[function]) for source, function in CHAINS)
COMBINATIONS = ["".join(each) for each in itertools.product("01", repeat=4)]


def powers(x):
    return {"x": x, "square": x**2}


def submodels(seed, size=50, uncertain=NAMES):
    """Fitted to `size` runs of the true model. Those that are not `uncertain` stay at their estimate."""
    rng, tables = np.random.default_rng(seed), {}
    for source, function in CHAINS:
        x = INPUTS[source].rvs(size, rng)
        pairs = {**powers(x), "value": FUNCTIONS[function](x)}
        tables[source] = {"kind": "normal", "signed": True, "data": x}
        tables[function] = {"kind": "regressor", "features": list(powers(0)), "data": pairs}
    return {name: {**tables[name], "resample": "rows" if name in uncertain else "none"} for name in NAMES}


def model(state, submodels, horizon, rng):
    """One Y or, for speed, the mean of so many."""
    draws = state.get("draws")
    terms = (submodels[function].predict(powers(submodels[x].draw(size=draws))) for x, function in CHAINS)
    return {"Y": np.mean(sum(terms))}


def _with_error(values, digits=1):
    return f"{np.mean(values):.{digits}f} ± {stats.sem(values):.{digits}f}"


def coverage(repeats=500):
    print(f"90% intervals for {TRUTH:.3f}; B = 100, n = 50, {repeats} repeats")
    for case, uncertain in {"no epistemic uncertainty": (), "inputs only": INPUTS, "all": NAMES}.items():
        sizes = {"state": {"draws": 25}, "replications": 2, "instances": 100, "stacks": 1}
        found = [
            twin.experiment(model, submodels(seed, uncertain=uncertain), kpis=["Y"], seed=seed, **sizes)["Y"]
            for seed in range(repeats)
        ]
        for interval in ("quantile_interval", "confidence_interval"):
            lower, upper = np.array([getattr(each, interval) for each in found]).T
            covered = 100 * ((lower <= TRUTH) & (upper >= TRUTH))
            print(f"  {case}, {interval}: covers {_with_error(covered)}%, width {_with_error(upper - lower)}")


def ranking(repeats=40):
    print(f"Importance in percent; B = 100, n = 50, {repeats} repeats")
    sizes = {"instances": 100, "stacks": 1, "replications": 50}
    found = [twin.experiment(model, submodels(seed), seed=seed, **sizes)["Y"] for seed in range(repeats)]
    for method in ("tree", "variance"):
        shares = [getattr(each.importance, method) for each in found]
        parts = (f"{name} {_with_error([100 * each[name] for each in shares])}" for name in shares[0])
        print(f"  {method}: {', '.join(parts)}")


def bagging(repeats=100):
    print(f"Variance of one tree's scores over that of 50 bagged; B = 8, S = 64, n = 5, {repeats} repeats")
    shares = np.empty((repeats, 2, len(NAMES)))
    for seed in range(repeats):
        found = twin.experiment(model, submodels(seed, 25), instances=8, stacks=64, replications=5, seed=seed)
        outputs, design = found["Y"].outputs, np.column_stack([found["Y"].design[name] for name in NAMES])
        for bagged in (False, True):
            scores = tree_scores(outputs, design, seed, bagged=bagged, trees=50).scores
            shares[seed, int(bagged)] = (scores / scores.sum())[:-1]
    again = shares[np.random.default_rng(0).integers(repeats, size=(1000, repeats))].var(axis=1)
    factors, errors = np.divide(*shares.var(axis=0)), (again[:, 0] / again[:, 1]).std(axis=0)
    print("  " + ", ".join(map("{} {:.1f} ± {:.1f}".format, NAMES, factors, errors)))


def mixed_model(state, submodels, horizon, rng):
    """The mean of 500 Y for each combination. Its digits say which of X1, X2, p and q are the true ones."""
    means = {}
    for x, function in CHAINS:
        for true_x, values in enumerate((submodels[x].draw(size=500), INPUTS[x].rvs(500, rng))):
            means[x, str(true_x), "0"] = submodels[function].predict(powers(values)).mean()
            means[x, str(true_x), "1"] = FUNCTIONS[function](values).mean()
    return {each: means["X1", each[0], each[2]] + means["X2", each[1], each[3]] for each in COMBINATIONS}


def factorial(repeats=500):
    print(f"True (1) or estimated (0) X1, X2, p, q; n = 500, {repeats} repeats")
    sizes, errors = {"instances": 2, "stacks": 1, "replications": 1}, np.empty((repeats, len(COMBINATIONS)))
    for seed in range(repeats):
        found = twin.experiment(mixed_model, submodels(seed, uncertain=()), seed=seed, **sizes)
        errors[seed] = [found[each].outputs[0, 0] - TRUTH for each in COMBINATIONS]
    squares = (errors - errors.mean(axis=0)) ** 2
    for each, own, square in zip(COMBINATIONS, errors.T, squares.T, strict=True):
        print(f"  {each}: bias {_with_error(own)}, variance {_with_error(square)}")
    for place, name in enumerate(NAMES):
        contrast = np.array([1 if each[place] == "0" else -1 for each in COMBINATIONS]) / 8
        bias, variance = _with_error(errors @ contrast), _with_error(squares @ contrast)
        print(f"  estimating {name} adds {bias} to the bias and {variance} to the variance")


if __name__ == "__main__":
    studies = {each.__name__: each for each in (coverage, ranking, bagging, factorial)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", nargs="*", help=f"any of {', '.join(studies)}; all by default")
    for name in parser.parse_args().study or studies:
        studies.get(name, lambda name=name: parser.error(f"there is no study {name!r}"))()
