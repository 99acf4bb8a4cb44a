"""The parameters do what the command's flags do."""

import datetime
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, ShuffleSplit

import ringopt

pytestmark = pytest.mark.filterwarnings("ignore::ringopt.Note")


def test_features_are_named_by_position_or_by_name(rows: Any) -> None:
    x, _, y = rows
    frame = pd.DataFrame(x, columns=["a", "b,c", "d", "e", "f", "g"])
    for data, second in ((x, 1), (frame, 1), (frame, "b,c")):
        model = ringopt.Regressor(lower={second: -0.1}, upper=0.9, l1=0.5, unpenalized=[0, second, 2]).fit(data, y)
        np.testing.assert_allclose(model.coef_[[0, 1, 2, 3, 5]], [0.9, -0.1, 0.9, 0, 0], atol=1e-9)
    model = ringopt.Regressor(l1=1, penalty_factor=[0, 100, 100, 100, 100, 100]).fit(x, y)
    assert np.flatnonzero(model.coef_).tolist() == [0]


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_matrix])
def test_an_array_takes_the_parameters_of_columns(rows: Any, convert: Any) -> None:
    x, y, _ = rows
    x = np.where((x > -1) | (np.arange(6) == 0), x, 0)
    whole = ringopt.Classifier(ignore=[1], tol=1e-12).fit(convert(x), y)
    part = ringopt.Classifier(tol=1e-12).fit(np.delete(x, 1, axis=1), y)
    np.testing.assert_allclose(whole.coef_, np.insert(part.coef_, 1, 0, axis=1), atol=1e-6)
    x[0] = 0
    for layout in (np.asarray, scipy.sparse.csr_matrix):
        np.testing.assert_allclose(whole.predict_proba(layout(x)), part.predict_proba(np.delete(x, 1, 1)), atol=1e-6)


def test_roles_of_columns_and_standard_errors(command: Any, tmp_path: Path) -> None:
    random = np.random.default_rng(4)
    frame = pd.DataFrame({"years": random.uniform(1, 3, 400), "kind": random.choice(["a", "b=c"], 400)})
    frame = frame.assign(firm=np.arange(400) // 10, copies=np.arange(400) % 3 + 1, claims=random.poisson(frame.years))
    frame.to_parquet(tmp_path / "rows.parquet")
    roles = {"label": "claims", "exposure": "years", "weight": "copies", "cluster": "firm", "loss": "poisson"}
    flags = [f"--{name}={value}" for name, value in roles.items()]
    command(
        "train", "-q", tmp_path / "rows.parquet", *flags, "--l2=0", "--reference=kind=b=c", "-o", tmp_path / "model"
    )
    (tmp_path / "table.csv").write_text(command("coef", "--table", tmp_path / "model"))

    model = ringopt.Regressor(l2=0, reference={"kind": "b=c"}).set_params(**roles).fit(frame)
    pd.testing.assert_frame_equal(
        pd.DataFrame(model.coef_table()), pd.read_csv(tmp_path / "table.csv"), check_dtype=False
    )
    new = pd.DataFrame({"kind": ["a", "a"], "years": [1, 2]})
    np.testing.assert_allclose(model.predict(new), np.exp(model.intercept_ + model.coef_[0]) * np.array([1, 2]))


def test_labels(rows: Any) -> None:
    x, y, amounts = rows
    plain, flipped = ringopt.Classifier().fit(x, y), ringopt.Classifier(positive=0).fit(x, y)
    assert flipped.summary_["positive"] == "0"
    np.testing.assert_allclose(flipped.predict_proba(x), plain.predict_proba(x), atol=1e-9)
    np.testing.assert_allclose(flipped.coef_, plain.coef_, atol=1e-9)
    merged = ringopt.Classifier(label_map={2: 1}).fit(x, y + y * (amounts > 2))
    np.testing.assert_array_equal(merged.coef_, plain.coef_)
    assert not hasattr(ringopt.Classifier(loss="hinge"), "predict_proba")
    assert ringopt.Regressor().fit(x, y).summary_["loss"] == "squared"
    with pytest.raises(ValueError, match="use a regressor"):
        ringopt.Classifier(loss="squared").fit(x, y)
    with pytest.raises(ValueError, match="use a classifier"):
        ringopt.Regressor(loss="logistic").fit(x, y)


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame])
def test_validation(rows: Any, convert: Any) -> None:
    x, y, _ = rows
    weights = np.arange(600) % 3
    unseen = (convert(x[400:]), y[400:], weights[400:])
    model = ringopt.Classifier().fit(convert(x[:400]), y[:400], weights[:400], validation=unseen)
    assert model.summary_["metrics"]["accuracy"] == pytest.approx(model.score(*unseen[:2]))
    assert model.summary_["weighted_metrics"]["accuracy"] == pytest.approx(model.score(*unseen))


def test_streaming_and_files(rows: Any, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    x, y, _ = rows
    exact = ringopt.Classifier().fit(x, y)
    monkeypatch.chdir(tmp_path)
    exact.save("start.model")
    again = ringopt.Classifier(init=Path("start.model"), trace="trace", max_time=datetime.timedelta(minutes=1)).fit(
        x, y
    )
    assert again.summary_["passes"] < exact.summary_["passes"]
    assert (tmp_path / "trace").stat().st_size > 0
    streamed = ringopt.Classifier(solver="mp-dsvrg", max_passes=3).fit(x, y, np.ones(600))
    assert streamed.summary_["streaming"]
    assert streamed.score(x, y) > exact.score(x, y) - 0.03


def test_cv_and_fit_beside_the_command(table: Any, command: Any, tmp_path: Path) -> None:
    frame, y = table
    frame = frame.drop(columns="when")
    groups = np.arange(len(y)) // 7
    frame.assign(bought=y, groups=groups).to_parquet(tmp_path / "rows.parquet")
    for name, estimator in (("cv", ringopt.ClassifierCV(folds=3)), ("fit", ringopt.AutoClassifier(cv=3))):
        flags = ["--label=bought", "--group=groups", "--folds=3", "--json", "-q", "-o", tmp_path / "model"]
        theirs = json.loads(command(name, tmp_path / "rows.parquet", *flags))
        estimator.fit(frame, y, groups=groups)
        assert estimator.summary_["l2"] == pytest.approx(theirs["l2"])
        np.testing.assert_allclose(estimator.predict(frame) == ringopt.load(tmp_path / "model").predict(frame), 1)


def test_a_splitter_makes_the_folds(rows: Any) -> None:
    x, _, y = rows
    model = ringopt.RegressorCV(cv=GroupKFold(4)).fit(x, y, groups=np.arange(600) // 20)
    assert (model.summary_["folds"], model.summary_["folds_by"], model.coef_.shape) == (4, "column", (6,))
    with pytest.raises(ValueError, match="each row once"):
        ringopt.RegressorCV(cv=ShuffleSplit(random_state=0)).fit(x, y)


def test_auto_regressor_finds_a_curve_in_an_array(rows: Any) -> None:
    x = rows[0][:, :2]
    y = np.round(x[:, 0] ** 2).clip(0, 4)
    assert ringopt.AutoRegressor().fit(x, y).score(x, y) > 0.7


def test_notes_are_warnings_and_errors_name_parameters(rows: Any, table: Any) -> None:
    frame, labels = table
    model = ringopt.Classifier(ignore="when").fit(frame, labels)
    with pytest.warns(ringopt.Note, match="city") as caught:
        model.predict(frame.assign(city="Bergen"))
    assert caught[0].filename == __file__
    with pytest.warns(ringopt.Note, match="user_id"):
        model.fit(frame.assign(user_id=np.arange(len(labels))), labels)
    x, y, _ = rows
    with pytest.warns(ConvergenceWarning):
        ringopt.Classifier(max_passes=2).fit(x, y)
    refusals: list[tuple[dict[str, Any], str]] = [
        ({"huber_delta": 2}, "^huber_delta|[^-]huber_delta"),
        ({"seed": 1.5}, "seed is"),
        ({"n_ranks": 0}, "n_ranks"),
        ({"l2": [1]}, "l2 is"),
        ({"unpenalized": [6]}, "unpenalized"),
        ({"settings": {"none": 1}}, "none"),
    ]
    for parameters, message in refusals:
        with pytest.raises(ValueError, match=message):
            ringopt.Classifier().set_params(**parameters).fit(x, y)


@pytest.mark.parametrize("label", ["y", 0, -4])
def test_positions_count_the_labels_column(rows: Any, label: Any) -> None:
    x, _, y = rows
    frame = pd.DataFrame({"y": y, "a": x[:, 0], "b": x[:, 1], "c": x[:, 2]})
    assert list(ringopt.Regressor(label=label, ignore=[1], quiet=True).fit(frame).coef_names_) == ["b", "c"]
    bounded = ringopt.Regressor(label=label, upper=[9, 9, 0.25], quiet=True).fit(frame)
    assert bounded.coef_[0] > 0.5 and bounded.coef_[2] == 0.25
    with pytest.raises(ValueError, match="give one of the two"):
        ringopt.Regressor(label=label).fit(frame, y)


def test_a_sequence_needs_a_number_for_each_column(rows: Any) -> None:
    with pytest.raises(ValueError, match="penalty_factor has 2 numbers for 6 columns"):
        ringopt.Regressor(penalty_factor=[1, 2]).fit(rows[0], rows[2])
    frame = pd.DataFrame(rows[0][:, :3], columns=["a", "b", "base"])
    model = ringopt.Regressor(offset="base", penalty_factor=[1, 1, 1], lower=[-np.inf, 0, -np.inf], quiet=True)
    assert model.fit(frame, rows[2]).coef_[1] == 0


@pytest.mark.filterwarnings("ignore:X .* feature names")
def test_validation_rows_may_come_in_another_form(rows: Any) -> None:
    x, _, y = rows
    frame = pd.DataFrame(x, columns=list("abcdef"))
    model = ringopt.Regressor(quiet=True)
    wanted = model.fit(x, y, validation=(x[:50], y[:50])).summary_["metrics"]
    assert model.fit(x, y, validation=(frame[:50], y[:50])).summary_["metrics"] == pytest.approx(wanted)
    assert model.fit(frame, y, validation=(x[:50], y[:50])).summary_["metrics"] == pytest.approx(wanted)
