"""The drop-ins beside scikit-learn's classes."""

import inspect
from typing import Any

import numpy as np
import pytest
import scipy.sparse
from sklearn import datasets, linear_model

import ringopt

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Inconsistent values", "error::ringopt.Note")


def assert_alike(name: str, parameters: dict[str, Any], x: Any, y: Any, weights: Any = None) -> None:
    """Compare ringopt's fit, at its usual tolerance, with scikit-learn's at a tight one."""
    ours = getattr(ringopt, name)(**parameters).fit(x, y, sample_weight=weights)
    exact = parameters | {"tol": 1e-11, "max_iter": 100_000}
    theirs = getattr(linear_model, name)(**exact).fit(x, y, sample_weight=weights)
    if parameters.get("solver") == "liblinear":
        theirs.intercept_ = np.atleast_1d(theirs.intercept_)  # as the other solvers have it
    for attribute in ("coef_", "intercept_"):
        assert np.shape(getattr(ours, attribute)) == np.shape(getattr(theirs, attribute))
        np.testing.assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), atol=1e-4)
    np.testing.assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    for method in ("predict", "predict_proba", "decision_function"):
        if hasattr(theirs, method):
            assert getattr(ours, method)(x).shape == getattr(theirs, method)(x).shape
            np.testing.assert_allclose(getattr(ours, method)(x), getattr(theirs, method)(x), atol=1e-3)


@pytest.mark.parametrize("name", ["LogisticRegression", "Ridge", "Lasso", "ElasticNet"])
def test_parameters_are_scikit_learns(name: str) -> None:
    def parameters(module: Any) -> dict[str, Any]:
        return {p.name: (p.default, p.kind) for p in inspect.signature(getattr(module, name)).parameters.values()}

    assert parameters(linear_model).items() <= parameters(ringopt).items()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"C": 0.01, "fit_intercept": False},
        {"class_weight": "balanced", "C": 0.1},
        {"class_weight": {0: 3}, "C": 0.1},
        {"l1_ratio": 0.5, "C": 0.05, "solver": "saga"},
    ],
)
def test_logistic_regression(rows: Any, parameters: dict[str, Any], classes: int, weighted: bool) -> None:
    x, y, amounts = rows
    weights = np.arange(len(y)) % 4 if weighted else None
    assert_alike("LogisticRegression", parameters, x / x.std(0), y + (classes - 2) * y * (amounts > 2), weights)


@pytest.mark.parametrize(
    "parameters",
    [{"C": np.inf}, {"penalty": None}, {"penalty": "l1", "C": 0.05, "solver": "liblinear", "fit_intercept": False}],
)
def test_other_penalties(rows: Any, parameters: dict[str, Any]) -> None:
    assert_alike("LogisticRegression", parameters, scipy.sparse.csr_matrix(rows[0]), rows[1])


def test_class_weights_take_1_for_true(rows: Any) -> None:
    x, y, _ = rows
    assert_alike("LogisticRegression", {"class_weight": {0: 1, 1: 4}}, x, y > 0)
    assert_alike("LogisticRegression", {"class_weight": {True: 4}}, x, y)
    by_number = ringopt.Classifier(class_weight={1: 4}, quiet=True)
    np.testing.assert_array_equal(by_number.fit(x, y > 0).coef_, by_number.fit(x, y).coef_)


def test_a_warm_start_ends_where_scikit_learns_does(rows: Any) -> None:
    x, _, y = rows
    ours, theirs = ringopt.Lasso(warm_start=True), linear_model.Lasso(warm_start=True, tol=1e-12)
    for alpha in (1, 0.1):
        for model in (ours, theirs):
            model.set_params(alpha=alpha).fit(x, y)
        np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)


def test_remedies_name_the_classes_own_parameters(rows: Any) -> None:
    x, _, y = rows
    with pytest.raises(ValueError, match="separable.*finite C"):
        ringopt.LogisticRegression(C=np.inf).fit(x, x[:, 0] > 0)
    with pytest.warns(ringopt.Note, match="collinear.*with alpha"):
        ringopt.Ridge(alpha=0).fit(np.c_[x, x[:, 0]], y)


def test_raw_breast_cancer() -> None:
    assert_alike("LogisticRegression", {"solver": "newton-cholesky"}, *datasets.load_breast_cancer(return_X_y=True))


@pytest.mark.parametrize("shape", ["one", "column", "two", "weighted"])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("Ridge", {"alpha": 30}),
        ("Ridge", {"alpha": 0, "fit_intercept": False}),
        ("Lasso", {"alpha": 0.1}),
        ("Lasso", {"alpha": 0.05, "positive": True}),
        ("ElasticNet", {"alpha": 0.2, "l1_ratio": 0.3}),
        ("ElasticNet", {"fit_intercept": False}),
    ],
)
def test_least_squares(rows: Any, name: str, parameters: dict[str, Any], shape: str) -> None:
    x, classes, y = rows
    targets = {"column": y[:, None], "two": np.c_[y, classes]}.get(shape, y)
    assert_alike(name, parameters, x, targets, np.arange(len(y)) % 4 if shape == "weighted" else None)


def test_ridge_with_an_alpha_for_each_target_and_with_bounds(rows: Any) -> None:
    x, classes, y = rows
    assert_alike("Ridge", {"alpha": np.array([1.0, 500.0])}, x, np.c_[y, classes])
    assert_alike("Ridge", {"positive": True}, x, y)


@pytest.mark.parametrize(
    ("estimator", "named"),
    [
        (ringopt.LogisticRegression(solver="liblinear"), "solver='liblinear'"),
        (ringopt.LogisticRegression(dual=True), "dual"),
        (ringopt.LogisticRegression(C=-1), "C is -1"),
        (ringopt.LogisticRegression(l1_ratio=2), "l1_ratio"),
        (ringopt.Lasso(precompute=np.eye(6)), "precompute"),
        (ringopt.LogisticRegression(max_iter=5, warm_start=True), "max_iter is 5"),
        (ringopt.Lasso(max_iter=1), "max_iter is 1"),
        (ringopt.Ridge(alpha=[1, 2]), "alpha"),
        (ringopt.Ridge(solver="mine"), "solver"),
    ],
)
def test_refusals_name_the_parameter(rows: Any, estimator: Any, named: str) -> None:
    with pytest.raises(ValueError, match=named):
        estimator.fit(rows[0], rows[1])


def test_weights_cannot_be_changed_behind_the_models_back(rows: Any) -> None:
    model = ringopt.Ridge().fit(rows[0], rows[2])
    with pytest.raises(ValueError, match="read-only"):
        model.coef_[0] = 1
