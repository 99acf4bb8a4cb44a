"""Each kind of input gives the model and the predictions that the command gets from a file."""

import datetime
import decimal
import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

import ringopt

pytestmark = pytest.mark.filterwarnings("ignore::ringopt.Note")


@pytest.fixture(params=["direct", "socket"], autouse=True)
def transfer(request: Any, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("RINGOPT_LEND", request.param)


def read(csv: str) -> Any:
    return pd.read_csv(io.StringIO(csv), float_precision="round_trip", keep_default_na=False)


def scrambled(x: Any) -> Any:
    """A CSR matrix whose rows are in falling order, with each value in two halves."""
    count, width = x.shape
    indices = np.tile(np.repeat(np.arange(width)[::-1], 2), count)
    return scipy.sparse.csr_matrix((np.repeat(x[:, ::-1] / 2, 2), indices, np.arange(count + 1) * 2 * width), x.shape)


LAYOUTS: list[Any] = [
    np.asfortranarray,
    lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    lambda x: x.astype(np.float32),
    lambda x: x.astype(np.float16),
    lambda x: x.astype(">f8"),
    lambda x: x.astype(np.int8),
    lambda x: x.tolist(),
    scipy.sparse.csr_array,
    scipy.sparse.csc_matrix,
    scipy.sparse.coo_matrix,
    scrambled,
]


@pytest.mark.parametrize("density", [1, 0.1])
def test_layouts_of_a_matrix(rows: Any, density: float) -> None:
    x, _, y = rows
    x = np.round(2 * x) * (np.random.default_rng(3).random(x.shape) < density)
    x[:, -1] = 0
    # Ridge's normal equations, beside an intercept.
    centred = x - x.mean(0)
    weights = np.linalg.solve(centred.T @ centred + np.eye(6), centred.T @ y)
    for layout in [np.array, *LAYOUTS]:
        model = ringopt.Regressor(tol=1e-12).fit(layout(x), y)
        np.testing.assert_allclose(model.coef_, weights, atol=1e-7)
        np.testing.assert_allclose(model.predict(layout(x)), x @ model.coef_ + model.intercept_, atol=1e-12)


def test_matrix_beside_the_command(rows: Any, command: Any, tmp_path: Path) -> None:
    x, y, _ = rows
    x = x.round(6)
    dump_svmlight_file(x, y, str(tmp_path / "rows.svm"), zero_based=False)
    command("train", "-q", tmp_path / "rows.svm", "--l1", "0.02", "-o", tmp_path / "theirs")
    theirs = read(command("predict", "-q", "--margin", "-m", tmp_path / "theirs", tmp_path / "rows.svm"))
    for model in (ringopt.Classifier(l1=0.02).fit(x, y), ringopt.load(tmp_path / "theirs")):
        assert isinstance(model, ringopt.Classifier)
        np.testing.assert_allclose(model.predict_proba(x)[:, 1], theirs.probability, rtol=0, atol=1e-9)
        np.testing.assert_allclose(model.decision_function(x), theirs.margin, rtol=0, atol=1e-9)
        np.testing.assert_array_equal(model.predict(x), theirs.prediction)


def in_chunks(frame: Any) -> Any:
    whole = pa.Table.from_pandas(frame, preserve_index=False)
    return pa.concat_tables([whole[:5], whole[5:300], whole[300:]])


def sliced(frame: Any) -> Any:
    return in_chunks(pd.concat([frame[-3:], frame])).combine_chunks().to_batches()[0][3:]


def to_polars(frame: Any) -> Any:
    return pl.from_pandas(frame.astype({"zone": str})).with_columns(pl.col("zone").cast(pl.Categorical))


@pytest.mark.parametrize(
    "convert", [pd.DataFrame, lambda frame: frame.astype({"city": object}), in_chunks, sliced, to_polars]
)
def test_table_beside_the_command(table: Any, convert: Any, command: Any, tmp_path: Path) -> None:
    frame, y = table
    file = tmp_path / "rows.parquet"
    frame.assign(bought=y).to_parquet(file)
    terms = ["--date", "when", "--spline", "age", "--cross", "city:zone"]
    command("train", "-q", file, "--label", "bought", *terms, "-o", tmp_path / "theirs")
    theirs = read(command("predict", "-q", "-m", tmp_path / "theirs", file))

    model = ringopt.Classifier(date="when", spline=[0], cross=[("city", "zone")]).fit(convert(frame), y)
    np.testing.assert_allclose(model.predict_proba(convert(frame))[:, 1], theirs.probability, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(model.predict(convert(frame[frame.columns[::-1]])), theirs.prediction)
    assert {"city=NA", "city=(missing)", "city=São Paulo", "zone=35", "member"} <= set(model.coef_names_)
    assert model.coef_.shape == (1, len(model.coef_names_))
    model.save(tmp_path / "ours")
    ours, wanted = (json.loads((tmp_path / name).read_text()) for name in ("ours", "theirs"))
    assert (ours["classes"], ours["features"]) == (wanted["classes"], wanted["features"])
    model.save(tmp_path / "ours", "binary")
    again = read(command("predict", "-q", "-m", tmp_path / "ours", file))
    loaded = ringopt.load(tmp_path / "ours")
    assert isinstance(loaded, ringopt.Classifier)
    np.testing.assert_array_equal(again.probability, loaded.predict_proba(frame)[:, 1])


def test_rarer_types(command: Any, tmp_path: Path) -> None:
    import pyarrow.parquet

    k = np.arange(300)
    arrow = pa.table(
        {
            "day": [datetime.date(1969, 12, 30) + datetime.timedelta(int(i % 4)) for i in k],
            "clock": [datetime.time(int(i % 3), 30) for i in k],
            "instant": pa.array(k % 5 * 1500, pa.timestamp("ms", "Asia/Tokyo")),
            "price": [decimal.Decimal(int(i % 7)) / 4 for i in k],
            "flag": [None if i % 9 == 0 else bool(i % 2) for i in k],
            "account": pa.array(2**63 + (k % 3).astype(np.uint64)),
            "user": [{"age": float(i % 11), "plan": "ab"[i % 2]} for i in k],
            "scores": [[float(i % 13), float(i % 6)] for i in k],
        }
    )
    y = np.sin(k) + k % 4
    pyarrow.parquet.write_table(arrow.append_column("y", pa.array(y)), tmp_path / "rows.parquet")
    command("train", "-q", tmp_path / "rows.parquet", "--categorical=account", "--tol=1e-12", "-o", tmp_path / "model")
    theirs = ringopt.load(tmp_path / "model")
    wanted = read(command("predict", "-q", "-m", tmp_path / "model", tmp_path / "rows.parquet")).prediction
    for x in (arrow, pl.from_arrow(arrow), arrow.flatten().to_pandas(), arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        ours = ringopt.Regressor(categorical="account", tol=1e-12).fit(x, y)
        assert sorted(ours.coef_names_) == sorted(theirs.coef_names_)
        np.testing.assert_allclose(theirs.predict(x), wanted, rtol=0, atol=1e-9)
        np.testing.assert_allclose(ours.predict(x), wanted, rtol=0, atol=1e-6)


def test_a_column_that_cannot_be_read_must_be_ignored(table: Any) -> None:
    frame, y = table
    frame = frame.drop(columns="when").assign(odd=[{"a": i} for i in range(len(y))])
    with pytest.raises(ValueError, match='column "odd" has the type.*ignore'):
        ringopt.Classifier().fit(frame, y)
    assert ringopt.Classifier(ignore="odd").fit(frame, y).predict(frame).shape == y.shape


@pytest.mark.parametrize(
    "labels",
    [
        np.array([False, True]),
        np.array([-3, 7], np.int8),
        np.array([2.0, 1e6]),
        np.array(["10", "9"]),
        np.array(["NA", " a=b,c", "é"], object),
        np.array(["10", "9", "100"], object),
    ],
)
@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame])
def test_classes_come_back_as_they_were(labels: Any, convert: Any) -> None:
    codes = np.arange(90) % len(labels)
    x, y = convert(np.eye(len(labels))[codes]), labels[codes]
    model = ringopt.Classifier(class_weight={labels[0]: 2}).fit(x, y)
    np.testing.assert_array_equal(model.classes_, np.unique(labels), strict=True)
    np.testing.assert_array_equal(model.predict(x), y)
    np.testing.assert_array_equal(model.classes_[model.predict_proba(x).argmax(1)], y)
    margins = np.asarray(x) @ model.coef_.T + model.intercept_
    np.testing.assert_allclose(model.decision_function(x), margins.squeeze())


def test_bad_input_is_named(rows: Any, table: Any) -> None:
    x, y, amounts = rows
    spoiled = x.copy()
    spoiled[345, 2] = np.nan
    model = ringopt.Classifier().fit(x, y)
    for bad in (spoiled, np.asfortranarray(spoiled), scipy.sparse.csr_matrix(spoiled)):
        with pytest.raises(ValueError, match="row 345 of X: column 2 has NaN"):
            ringopt.Classifier().fit(bad, y)
        with pytest.raises(ValueError, match="row 345 of X: column 2 has NaN"):
            model.predict(bad)
    broken = scipy.sparse.csr_matrix(x)
    broken.indices[7] = -4
    with pytest.raises(ValueError, match="malformed"):
        model.predict(broken)
    with pytest.raises(ValueError, match="row 1 of X: the weight is -1"):
        ringopt.Classifier().fit(x, y, sample_weight=-np.arange(600.0))
    with pytest.raises(ValueError, match=r"row \d+ of X"):
        ringopt.Regressor(loss="poisson").fit(x, amounts)
    with pytest.raises(ValueError, match="for one class"):
        ringopt.Classifier().fit(x, np.array(["1", "1.0"])[y])
    with pytest.raises(ValueError, match="no rows"):
        ringopt.Classifier().fit(x[:0], y[:0])
    frame, labels = table
    with pytest.raises(ValueError, match="lacks the columns city"):
        ringopt.Classifier(ignore="when").fit(frame, labels).predict(frame.drop(columns="city"))


def test_columns_that_go_by_position_may_not_move(rows: Any) -> None:
    x, _, y = rows
    frame = pd.DataFrame(x).rename(columns={5: "last"})
    model = ringopt.Regressor(quiet=True).fit(frame, y)
    np.testing.assert_array_equal(model.predict(frame), model.predict(x))
    for other in (frame[[1, 0, 2, 3, 4, "last"]], pd.concat([pd.Series(y), frame], axis=1)):
        with pytest.raises(ValueError, match="other columns than the 6"):
            model.predict(other)
    labelled = pd.DataFrame(np.c_[x, y])
    model = ringopt.Regressor(label=6, quiet=True).fit(labelled)
    np.testing.assert_array_equal(model.predict(labelled), model.predict(pd.DataFrame(x)))


def test_durations_are_no_labels(rows: Any) -> None:
    with pytest.raises(ValueError, match="y has the type timedelta64"):
        ringopt.Regressor().fit(rows[0][:2], np.array([1, "NaT"], "m8[D]"))
