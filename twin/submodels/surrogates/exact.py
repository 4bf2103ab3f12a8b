"""Functions that have a closed form."""

import numpy as np

from twin.core.arrays import Floats
from twin.submodels.surrogates.forms import Examples, Form, constant, network


def frequencies(examples: Examples, weights: Floats) -> list[Form]:
    """Fit a choice with no features. Under Dirichlet weights this is the conjugate posterior."""
    return fixed_chances(weights @ (examples.targets[:, None] == np.arange(examples.outputs)))


def fixed_chances(odds: Floats) -> list[Form]:
    with np.errstate(divide="ignore"):
        return [constant(0, np.log(each / each.sum())) for each in odds]


def least_squares(examples: Examples, weights: Floats) -> list[Form]:
    """Fit what scikit-learn's LinearRegression would, without its overhead for each resample."""
    forms = []
    for weight in weights:
        centre, level = weight @ examples.inputs / weight.sum(), weight @ examples.targets / weight.sum()
        roots = np.sqrt(weight)
        design, targets = (examples.inputs - centre) * roots[:, None], (examples.targets - level) * roots
        slopes = np.linalg.lstsq(design, targets, rcond=1e-10)[0]
        forms.append(network([(slopes[:, None], np.array([level - centre @ slopes]))]))
    return forms


def linear_posterior(examples: Examples, included: Floats, rng: np.random.Generator) -> list[Form]:
    """Draw from the normal-inverse-gamma posterior of a linear regression, under a flat prior."""
    forms = []
    for rows in included > 0:
        design = np.column_stack([np.ones(rows.sum()), examples.inputs[rows]])
        targets = examples.targets[rows]
        inverse = np.linalg.pinv(design, rcond=1e-10)
        residuals = targets - design @ (inverse @ targets)
        freedom = max(len(targets) - round(float(np.trace(inverse @ design))), 1)
        noise = rng.normal(0, np.sqrt(residuals @ residuals / rng.chisquare(freedom)), len(targets))
        drawn = inverse @ (targets + noise)
        forms.append(network([(drawn[1:, None], drawn[:1])]))
    return forms
