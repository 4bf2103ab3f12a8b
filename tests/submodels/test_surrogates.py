"""Learned functions against scikit-learn and exact posteriors."""

import importlib
import sys

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import special, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from benchmarks.fitting import fit_to, rows_of, submodel_of
from twin.submodels.sampling import sampler
from twin.submodels.surrogates.estimators import COMPILED, build

CHOOSING = {"kind": "classifier", "choices": ["a", "b", "c"], "features": ["x", "y"]}
PREDICTING = {"kind": "regressor", "features": ["x", "y"]}
NETWORKS = [
    {"activation": each, "hidden_layer_sizes": [6, 5], "max_iter": 30}
    for each in ("relu", "tanh", "logistic")
]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def answers(fitted, *inputs):
    return fitted.instances.functions.evaluate_all(np.column_stack(inputs))


@pytest.mark.filterwarnings("ignore:Stochastic Optimizer")
@pytest.mark.parametrize("name", [*COMPILED, "KNeighborsClassifier", "SVR"])
def test_agrees_with_scikit_learn(name, rng):
    task = "classifier" if "Classifier" in name or "Logistic" in name else "regressor"
    inputs, asked = rng.normal(size=(2, 150, 2)) * [1, 20] + [0, 5]
    values = inputs @ [1, 0.05] + rng.normal(size=150) / 2
    # A choice that the log never shows must get no chance, and leave the others in their places.
    targets = [np.digitize(values, [0, 1]), 2 * (values > 0)] if task == "classifier" else [values]
    seeded = {"random_state": 1} if "random_state" in build(name, {}, task).get_params() else {}
    for target in targets:
        for more in (
            NETWORKS
            if "MLP" in name
            else [{"n_estimators": 3} if "Forest" in name or "Extra" in name else {}]
        ):
            table = {
                **(CHOOSING if task == "classifier" else PREDICTING),
                "resample": "none",
                "estimator": name,
            }
            columns = {"x": inputs[:, 0], "y": inputs[:, 1], "choice": target, "value": target}
            found = answers(fit_to({**table, "parameters": seeded | more}, columns, 2), asked)[1]
            own = build(name, seeded | more, task).fit(stats.zscore(inputs), target)
            scaled = stats.zmap(asked, inputs)
            if task == "classifier":
                chances = special.softmax(found, axis=1)[:, own.classes_]
                np.testing.assert_allclose(chances, own.predict_proba(scaled), atol=1e-6)
            else:
                np.testing.assert_allclose(found[:, 0], own.predict(scaled), atol=1e-6)


def test_only_the_slow_path_is_remarked_on():
    assert "slow path" in submodel_of({**CHOOSING, "estimator": "sklearn.svm.SVC"}).notes()[0]
    assert not submodel_of({**CHOOSING, "estimator": "RandomForestClassifier"}).notes()


def test_held_out_accuracy_is_not_flattered(rng):
    x, y = rng.random((2, 2000))
    choice = (x > 0.5) ^ (rng.random(2000) < 0.2)
    fitted = fit_to(
        {**CHOOSING, "estimator": "DecisionTreeClassifier"}, {"x": x, "y": y, "choice": choice}, 2
    )
    # A full tree repeats a neighbour's label, which is right if both or neither were flipped.
    assert fitted.held_out_accuracy() == pytest.approx(0.8**2 + 0.2**2, abs=4 * 0.013)


def test_a_choice_is_always_feasible(rng):
    x, y = rng.random((2, 200))
    chooser = sampler(fit_to(CHOOSING, {"x": x, "y": y, "choice": x > 0.5}, 2).instances, 0, rng)
    picks = [chooser.choose({"x": 0.9, "y": 0.5}, feasible) for feasible in (None, ["c", "a"], ["c"])]
    assert picks == ["b", "a", "c"]


def test_frequencies_have_the_dirichlet_posterior(rng):
    table = {"kind": "classifier", "choices": ["a", "b", "c"], "method": "bayes"}
    fitted = fit_to(table, {"choice": np.repeat([0, 1, 2], [3, 5, 12])}, 512)
    found = fitted.parametric(0, 1800, None)
    assert stats.kstest(found.values[:, 0], stats.beta(3, 17).cdf).pvalue > 1e-3
    chooser = sampler(found.build(found.estimate[None]), 0, rng)
    picks = [chooser.choose() for _ in range(2000)]
    assert stats.chisquare([picks.count(each) for each in "abc"], [300, 500, 1200]).pvalue > 1e-3


def test_a_linear_regression_has_its_exact_posterior(rng):
    x = rng.random(12)
    values = 2 * x + rng.normal(size=12)
    line = stats.linregress(x, values)
    fitted = fit_to(
        {"kind": "regressor", "features": ["x"], "method": "bayes"}, {"x": x, "value": values}, 1024
    )
    slopes = np.diff(answers(fitted, [0.0, 1.0])[:, :, 0]).ravel()
    assert stats.kstest(slopes, stats.t(10, line.slope, line.stderr).cdf).pvalue > 1e-3


def test_a_gaussian_process_draws_whole_functions_from_the_posterior(rng):
    x, asked = rng.uniform(0, 6, 40), np.array([1.0, 1.2, 4.0, 7.5])
    values = np.sin(x) + rng.normal(0, 0.2, 40)
    table = {"kind": "regressor", "features": ["x"], "estimator": "gaussian_process"}
    fitted = fit_to(table, {"x": x, "value": values}, 400)
    drawn = answers(fitted, asked)[:, :, 0]
    exact = GaussianProcessRegressor(ConstantKernel() * RBF() + WhiteKernel(), normalize_y=True).fit(
        x[:, None], values
    )
    mean, covariance = exact.predict(asked[:, None], return_cov=True)
    covariance -= np.eye(4) * exact.kernel_.k2.noise_level * values.var()
    spreads = np.sqrt(np.diag(covariance))
    assert (abs(drawn.mean(axis=0) - mean) < 4 * spreads / 20).all()
    np.testing.assert_allclose(
        np.cov((drawn / spreads).T), covariance / np.outer(spreads, spreads), atol=0.28
    )
    np.testing.assert_array_equal(answers(fitted, asked[::-1])[:, ::-1, 0], drawn)


def test_a_bayesian_network_learns_and_doubts_far_from_its_data(rng):
    x, y = rng.uniform(-1, 1, (2, 600))
    network = {"estimator": "bayesian_network", "parameters": {"steps": 300}}
    assert fit_to(CHOOSING | network, {"x": x, "y": y, "choice": x * y > 0}, 2).held_out_accuracy() > 0.9
    fitted = fit_to(PREDICTING | network, {"x": x, "y": y, "value": x * x + rng.normal(0, 0.1, 600)}, 8)
    near, far = answers(fitted, [0.5, 6.0], [0.0, 6.0])[:, :, 0].T
    assert near.mean() == pytest.approx(0.25, abs=0.05) and far.std() > 5 * near.std()


def test_a_stochastic_regressor_draws_the_scatter(rng):
    x, y = rng.random((2, 3000))
    fitted = fit_to(
        {**PREDICTING, "stochastic": True}, {"x": x, "y": y, "value": x + rng.exponential(1, 3000)}, 2
    )
    drawn = sampler(fitted.instances, 0, rng).draw({"x": np.full(3000, 0.5), "y": 0.5})
    assert np.quantile(drawn, [0.1, 0.5, 0.9]) == pytest.approx(
        stats.expon(0.5).ppf([0.1, 0.5, 0.9]), abs=0.25
    )


@pytest.mark.parametrize(
    "table",
    [
        CHOOSING,
        {**CHOOSING, "estimator": "DecisionTreeClassifier", "method": "bayes"},
        {**CHOOSING, "estimator": "GaussianNB"},
        {**CHOOSING, "estimator": "bayesian_network", "parameters": {"steps": 20}},
        PREDICTING,
        {**PREDICTING, "method": "bayes", "stochastic": True},
        {**PREDICTING, "estimator": "gaussian_process"},
    ],
)
def test_degenerate_logs_give_usable_fits(table):
    same, once = np.zeros(10), np.arange(10) == 3
    for x, target in ((same, same), (np.arange(10), same), (np.arange(10), once), (same, once)):
        columns = {"x": x, "y": x, "choice": target, "value": target}
        fitted, rows = fit_to(table, columns, 4), rows_of(submodel_of(table), columns)
        evidence = fitted.evidence(rows)
        assert np.isfinite([fitted.loss(rows), evidence.departure, *fitted.instances.features.ravel()]).all()
        assert evidence.variance > 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "gama"}, "did you mean 'gamma'"),
        ({**CHOOSING, "estimator": "RandomForest"}, "did you mean 'RandomForestClassifier'"),
        ({**CHOOSING, "estimator": "os.system"}, "scikit-learn has no classifier"),
        ({**CHOOSING, "estimator": "VotingClassifier"}, "wraps other estimators"),
        ({**CHOOSING, "parameters": {"max_itr": 5}}, "did you mean 'max_iter'"),
        ({**CHOOSING, "parameters": {"C": -1}}, "'C' parameter"),
        ({**CHOOSING, "estimator": "KNeighborsClassifier", "method": "bayes"}, "cannot weigh its rows"),
        ({**CHOOSING, "estimator": "gaussian_process"}, "predicts numbers"),
        ({**CHOOSING, "features": ["choice"]}, "two keys 'choice'"),
        ({"kind": "regressor"}, "needs features"),
        ({"kind": "gamma", "signed": True}, "cannot be negative"),
        ({"kind": "gamma", "periods": ["25:00", "08:00"]}, "not a time of day"),
        ({"kind": "gamma", "resample": "groups"}, "add group_by"),
        ({"kind": "gamma", "block": 5}, "add resample"),
        ({"kind": "gamma", "resample": "none", "tie": "log"}, "remove tie"),
        ({"kind": "copula", "parts": {"a": "gamma"}}, "joins two durations"),
    ],
)
def test_a_mistake_in_the_settings_is_named_with_its_mend(table, message):
    with pytest.raises(ValidationError, match=message):
        submodel_of(table)


def test_a_cached_kernel_notices_a_change_in_a_step(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (package := tmp_path / "cached").mkdir()
    (package / "outer.py").write_text(
        "from twin.numerics.compiled import kernel\nfrom cached.inner import part\n"
        "@kernel\ndef whole():\n    return part()\n"
    )
    for value, hits in ((1, 0), (1, 1), (2, 0)):
        (package / "inner.py").write_text(
            f"from twin.numerics.compiled import step\n@step\ndef part():\n    return {value}\n"
        )
        whole = importlib.import_module("cached.outer").whole
        assert (whole(), whole.stats.cache_hits.total()) == (value, hits)
        del sys.modules["cached.outer"], sys.modules["cached.inner"]
