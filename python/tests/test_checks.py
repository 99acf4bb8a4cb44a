"""scikit-learn's own checks, and its tools."""

import pickle
from typing import Any

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import check_estimator

import ringopt

ESTIMATORS = [name for name in ringopt.__all__ if name not in ("Note", "WorkerError", "load")]
FINER_THAN_THE_GAP = {
    f"check_sample_weight_equivalence_on_{layout}_data": "it wants margins to 1e-7, which a gap of 1e-6 does not give"
    for layout in ("dense", "sparse")
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_check_estimator(name: str) -> None:
    is_coarse = name in ("ClassifierCV", "AutoClassifier")
    check_estimator(getattr(ringopt, name)(), expected_failed_checks=FINER_THAN_THE_GAP if is_coarse else None)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["ClassifierCV", "AutoClassifier"])
def test_the_finer_checks_pass_at_the_least_gap(name: str) -> None:
    for check in FINER_THAN_THE_GAP:
        getattr(estimator_checks, check)(name, getattr(ringopt, name)(tol=1e-14))


@pytest.mark.filterwarnings("ignore::ringopt.Note")
@pytest.mark.parametrize("name", ["ClassifierCV", "AutoClassifier"])
def test_a_weight_counts_as_copies_within_the_gap(name: str, rows: Any) -> None:
    x, y, amounts = (values[:90] for values in rows)
    y, copies, folds = y + y * (amounts > 2), np.arange(90) % 4, np.arange(90) % 3
    weighted = getattr(ringopt, name)(cv=PredefinedSplit(folds)).fit(x, y, copies)
    repeated = getattr(ringopt, name)(cv=PredefinedSplit(folds.repeat(copies)))
    repeated.fit(x.repeat(copies, axis=0), y.repeat(copies))
    np.testing.assert_allclose(weighted.predict_proba(x), repeated.predict_proba(x), atol=1e-3)


def test_grid_search_over_a_pipeline(rows: Any) -> None:
    x, y, _ = rows
    pipeline = make_pipeline(StandardScaler(), ringopt.Classifier(quiet=True))
    search = GridSearchCV(pipeline, {"classifier__l2": [100.0, "1/n"]}, scoring="neg_log_loss", cv=3).fit(x, y)
    assert search.best_params_ == {"classifier__l2": "1/n"}
    assert not hasattr(clone(search.best_estimator_)[-1], "coef_")
    copy = pickle.loads(pickle.dumps(search))
    np.testing.assert_array_equal(copy.predict_proba(x), search.predict_proba(x))
