"""ringopt.spark on a cluster of two executor processes. All but the first test need RINGOPT_LONG=1."""

import os
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyspark
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.classification import LogisticRegression
from pyspark.ml.evaluation import BinaryClassificationEvaluator
from pyspark.ml.feature import StringIndexer, VectorAssembler
from pyspark.ml.linalg import Vectors
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import ringopt
from ringopt.spark import Classifier, ClassifierModel, Regressor, RegressorModel

pytestmark = pytest.mark.filterwarnings("ignore::ringopt.Note")
IS_LONG = os.environ.get("RINGOPT_LONG") == "1"
long = pytest.mark.skipif(not IS_LONG, reason="set RINGOPT_LONG=1")
SLOTS = 4


@pytest.fixture(scope="module")
def spark(tmp_path_factory: pytest.TempPathFactory) -> Iterator[SparkSession]:
    # Executors write their logs into Spark's home, so they get one of their own.
    home = tmp_path_factory.mktemp("spark")
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).with_name(name))
    (home / "events").mkdir()
    quick_start = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData"
    settings: dict[str, Any] = {
        "spark.master": f"local-cluster[2,{SLOTS // 2},1024]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.extraJavaOptions": quick_start,
        "spark.executor.extraJavaOptions": quick_start,
        "spark.executorEnv.PYTHONPATH": str(Path(ringopt.__file__).parents[1]),
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
        "spark.eventLog.enabled": IS_LONG,
        "spark.eventLog.compress": False,
        "spark.eventLog.dir": str(home / "events"),
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.cores.max": SLOTS,
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.execution.arrow.maxRecordsPerBatch": 100,
        "spark.sql.warehouse.dir": str(home / "warehouse"),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_HOME", str(home))
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        conda_java = Path(sys.base_prefix, "lib", "jvm")
        if conda_java.exists():
            patch.setenv("JAVA_HOME", str(conda_java))
        session = SparkSession.builder.config(map=settings).getOrCreate()
        yield session
        session.stop()


def frame_of(spark: SparkSession, parts: list[list[Any]], schema: str = "") -> Any:
    """Return a DataFrame with these partitions. By default a row is an id, a vector, a label and a weight."""
    rows = spark.sparkContext.parallelize(parts, len(parts)).flatMap(lambda part: part)
    if schema:
        return spark.createDataFrame(rows, schema)
    first = next(part for part in parts if part)[:1]
    return spark.createDataFrame(rows, spark.createDataFrame(first, ["id", "features", "label", "weight"]).schema)


def records(x: Any, y: Any, weights: Any = None, sparse_from: int | None = None) -> list[Any]:
    def vector(i: int) -> Any:
        if sparse_from is None or i < sparse_from:
            return Vectors.dense(x[i])
        return Vectors.sparse(x.shape[1], {int(j): float(x[i, j]) for j in np.flatnonzero(x[i])})

    return [(i, vector(i), label, 1.0 if weights is None else float(weights[i])) for i, label in enumerate(y.tolist())]


def scored(model: Any, frame: Any) -> Any:
    """Return the columns that transform gives, as arrays in the order of id."""
    rows = sorted(model.transform(frame).collect(), key=lambda row: row.id)
    outputs = {"prediction", "probability", "rawPrediction"} & set(rows[0].asDict())
    return {name: np.array([row[name] for row in rows]) for name in outputs}


def test_fit_and_transform(spark: SparkSession, rows: Any) -> None:
    x, y, _ = rows
    x = np.where(np.abs(x) < 0.5, 0, x)
    weights = 1 + np.arange(len(y)) % 3
    all_rows = records(x, y, weights, sparse_from=300)
    # The partitions are empty, dense, mixed and sparse.
    frame = frame_of(spark, [[], all_rows[:200], all_rows[200:400], all_rows[400:]])
    model = Classifier(l2=0.01, tol=1e-12, weightCol="weight").fit(frame)
    assert (model.summary["ranks"], model.summary["rows"], model.numFeatures, model.classes) == (4, 600, 6, [0, 1])
    whole = ringopt.Classifier(l2=0.01, tol=1e-12).fit(x, y, weights)
    np.testing.assert_allclose(model.coefficients.toArray(), whole.coef_[0], atol=1e-5)
    scores, local = scored(model, frame), model.toLocal()
    assert isinstance(local, ringopt.Classifier)
    np.testing.assert_allclose(scores["probability"], local.predict_proba(x), atol=1e-12)
    np.testing.assert_allclose(scores["rawPrediction"], np.outer(local.decision_function(x), [-1, 1]), atol=1e-12)
    np.testing.assert_array_equal(scores["prediction"], local.predict(x))


@long
def test_agrees_with_mllib(spark: SparkSession, rows: Any) -> None:
    frame = frame_of(spark, [records(rows[0], rows[1], 1 + np.arange(600) % 3)])
    ours = Classifier(l2=0.05, tol=1e-12, weightCol="weight").fit(frame)
    theirs = LogisticRegression(regParam=0.05, standardization=False, tol=1e-9, weightCol="weight").fit(frame.cache())
    np.testing.assert_allclose(ours.coefficients.toArray(), theirs.coefficients.toArray(), atol=1e-3)
    assert ours.intercept == pytest.approx(theirs.intercept, abs=1e-3)


@long
def test_kinds_of_label(spark: SparkSession, rows: Any, tmp_path: Path) -> None:
    x, y, amounts = rows
    words = np.array(["10", "9", "top"])[np.digitize(amounts, [-1, 1])]
    by_class = sorted(records(x, words), key=lambda row: row[2])
    frame = frame_of(spark, [by_class[:100], [], by_class[100:]])
    model = Classifier(tol=1e-12).fit(frame)
    model.save(str(tmp_path / "words"))
    loaded = ClassifierModel.load(str(tmp_path / "words"))
    assert (loaded.uid, loaded.classes, loaded.summary) == (model.uid, ["10", "9", "top"], model.summary)
    whole, scores = ringopt.Classifier(tol=1e-12).fit(x, words), scored(loaded, frame)
    np.testing.assert_allclose(scores["probability"], whole.predict_proba(x), atol=1e-5)
    np.testing.assert_allclose(loaded.coefficientMatrix.toArray(), whole.coef_, atol=1e-3)
    np.testing.assert_array_equal(scores["prediction"], whole.predict(x))
    with pytest.raises(ValueError, match="holds a ringopt.spark.ClassifierModel"):
        RegressorModel.load(str(tmp_path / "words"))

    frame = frame_of(spark, [records(x, y == 1), []])
    machine = Classifier(loss="squared-hinge", positive=False).fit(frame)
    scores = scored(machine, frame)
    assert set(scores) == {"prediction", "rawPrediction"}
    np.testing.assert_array_equal(scores["prediction"], scores["rawPrediction"][:, 1] > 0)
    assert (scores["prediction"] == y).mean() > 0.7


@long
def test_raw_columns(spark: SparkSession, table: Any) -> None:
    x, y = table
    x = x.assign(zone=x.zone.astype(int), visits=x.visits.astype(float)).rename(columns={"small": "a.b"})
    pairs = np.random.default_rng(3).normal(size=(len(y), 2))
    local = x.assign(id=range(len(y)), bought=y, pair=pairs.tolist(), when=x.when.dt.tz_localize("UTC"))
    frame = spark.createDataFrame(local.assign(city=x.city.astype(object).where(x.city.notna(), None)))
    frame = StringIndexer(inputCol="zone", outputCol="index").fit(frame).transform(frame).drop("zone")
    frame = frame.repartition(3, F.col("member"))  # which leaves a partition empty
    names = [*x.columns.drop("zone"), "index", "pair"]
    model = Classifier(featuresCols=names, labelCol="bought", tol=1e-12).fit(frame)
    x = x.assign(zone=pd.Categorical(x.zone), first=pairs[:, 0], second=pairs[:, 1])
    whole = ringopt.Classifier(tol=1e-12).fit(x, y)
    assert model.numFeatures == whole.coef_.size
    np.testing.assert_allclose(scored(model, frame)["probability"], whole.predict_proba(x), atol=1e-4)


@long
def test_regressor(spark: SparkSession, rows: Any, tmp_path: Path) -> None:
    x, _, amounts = rows
    all_rows = [(i, x[i].tolist(), float(amounts[i]), float(i % 5)) for i in range(len(x))]
    frame = frame_of(
        spark, [all_rows[:50], all_rows[50:], []], "id int, features array<double>, label double, o double"
    )
    parameters: dict[str, Any] = {"tol": 1e-12, "upper": {2: 1.0}, "log": [4]}
    Regressor(**parameters).save(str(tmp_path / "estimator"))
    model = Regressor.load(str(tmp_path / "estimator")).fit(frame)
    whole = ringopt.Regressor(**parameters).fit(x, amounts)
    np.testing.assert_allclose(model.coefficients.toArray(), whole.coef_, atol=1e-4)
    np.testing.assert_allclose(scored(model, frame)["prediction"], whole.predict(x), atol=1e-4)

    mixed = records(x, amounts, sparse_from=50)
    model = Regressor(**parameters).fit(frame_of(spark, [mixed[:50], mixed[50:]]))
    np.testing.assert_allclose(scored(model, frame)["prediction"], whole.predict(x), atol=1e-4)

    shifts = np.arange(len(x)) % 5
    wanted = ringopt.Regressor(tol=1e-12).fit(x, amounts - shifts).predict(x) + shifts
    model = Regressor(tol=1e-12, offset="o").fit(frame)
    np.testing.assert_allclose(scored(model, frame)["prediction"], wanted, atol=1e-4)


@long
def test_pipeline_and_cross_validator(spark: SparkSession, rows: Any, tmp_path: Path) -> None:
    x, y, _ = rows
    names = [f"c{j}" for j in range(6)]
    frame = spark.createDataFrame(pd.DataFrame(x, columns=names).assign(id=range(len(y)), label=y)).repartition(2)
    classifier = Classifier()
    search = CrossValidator(
        estimator=Pipeline(stages=[VectorAssembler(inputCols=names, outputCol="features"), classifier]),
        estimatorParamMaps=ParamGridBuilder().addGrid(classifier.l1, [10.0, 0.001]).build(),
        evaluator=BinaryClassificationEvaluator(numBins=0),
        numFolds=2,
        parallelism=2,
        seed=1,
    ).fit(frame)
    assert search.avgMetrics[0] == pytest.approx(0.5)
    assert search.avgMetrics[1] > 0.8
    assert isinstance(search.bestModel, PipelineModel)
    search.bestModel.save(str(tmp_path / "best"))
    wanted = ringopt.Classifier(l1=0.001).fit(x, y).predict_proba(x)
    np.testing.assert_allclose(
        scored(PipelineModel.load(str(tmp_path / "best")), frame)["probability"], wanted, atol=5e-3
    )


@long
def test_refusals(spark: SparkSession, rows: Any) -> None:
    good = records(rows[0], rows[1].astype(float))
    frame = frame_of(spark, [good[:300], good[300:]])

    def ending_with(vector: Any, label: Any) -> Any:
        return frame_of(spark, [good[:300], [*good[300:], (600, vector, label, 1.0)]])

    cases: list[tuple[Any, dict[str, Any], str]] = [
        (frame.repartition(SLOTS + 1), {}, rf"{SLOTS + 1} partitions.*repartition\({SLOTS}\)"),
        (frame.coalesce(1), {}, "after coalesce.*numPartitions"),
        (frame.where("id < 0"), {}, "no rows"),
        (frame, {"labelCol": "y"}, "labelCol names 'y'.*no such column"),
        (frame, {"featuresCol": "id"}, "list raw columns in featuresCols"),
        (frame, {"l2": -1}, "^l2"),
        (ending_with(good[0][1], None), {}, "partition 1: the column 'label' has a null"),
        (ending_with(Vectors.dense([np.inf] * 6), 1.0), {}, "row 300 of partition 1"),
        (ending_with(good[0][1], np.nan), {}, "partition 1: the column 'label' has NaN"),
        (frame_of(spark, [good, [(600, Vectors.sparse(9, {}), 1.0, 1.0)]]), {}, "partition 1: .* size 9, where 6"),
    ]
    for data, params, message in cases:
        with pytest.raises(ValueError, match=message):
            Classifier(**params).fit(data)
    with pytest.raises(TypeError, match="did you mean max_time"):
        Classifier(maxTime=3)
    model = Classifier(numPartitions=2).fit(frame.repartition(SLOTS + 1).coalesce(1))
    assert model.summary["ranks"] == 2
    with pytest.raises(ValueError, match="already has a column 'rawPrediction'"):
        model.transform(model.transform(frame))
    with pytest.raises(pyspark.errors.PythonException, match="size 1, where 6"):
        model.transform(ending_with(Vectors.dense([1]), 1.0)).collect()


@long
def test_ranks_wait_for_a_slow_partition(spark: SparkSession, rows: Any) -> None:
    def dawdle(row: Any) -> Any:
        time.sleep(10 if row.id == 599 else 0)
        return row

    good = records(rows[0], rows[1])
    frame = frame_of(spark, [good[:50], good[50:100], good[100:]])
    slow = spark.createDataFrame(frame.rdd.map(dawdle), frame.schema)
    assert Classifier(join_timeout="3s").fit(slow).summary["rows"] == 600


def descendants() -> dict[int, tuple[int, str]]:
    """Return the parent and the command line of each process under this one."""
    lines = subprocess.check_output(["ps", "-Aww", "-o", "pid=,ppid=,args="], text=True).splitlines()
    everyone = {int(pid): (int(parent), line) for pid, parent, line in (line.split(None, 2) for line in lines)}

    def is_ours(pid: int) -> bool:
        return pid == os.getpid() or (pid in everyone and pid > 1 and is_ours(everyone[pid][0]))

    return {pid: facts for pid, facts in everyone.items() if is_ours(pid)}


def holds_connection(pid: int) -> bool:
    """Tell a worker that is a rank from one that is idle, which has only its socket to Python."""
    try:
        return sum(os.readlink(path).startswith("socket:") for path in Path(f"/proc/{pid}/fd").iterdir()) > 2
    except OSError:
        return False


@long
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("victim", ["worker", "task", "executor"])
def test_spark_retries_after_a_kill(
    spark: SparkSession, victim: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    secret, token_hex = secrets.token_hex(32), secrets.token_hex
    monkeypatch.setattr(secrets, "token_hex", lambda size: secret if size == 32 else token_hex(size))
    features = F.array([F.randn(seed) for seed in range(10)])
    frame = spark.range(0, 20_000, 1, 2).select(features.alias("features"), (F.rand(10) < 0.5).alias("label"))
    slow = {"solver": "dsvrg", "settings": {"step": 1e-5}, "tol": 1e-12, "max_time": 2, "checkpoint_every": "20ms"}
    with ThreadPoolExecutor() as threads:
        fit = threads.submit(Classifier(checkpoint=tmp_path, **slow).fit, frame)
        while not fit.done() and not (tmp_path / "ringopt.checkpoint").exists():
            time.sleep(0.01)
        assert not fit.done(), fit.result()
        processes = descendants()
        ranks = [pid for pid, (_, line) in processes.items() if "ringopt worker" in line and holds_connection(pid)]
        assert len(ranks) == 2
        assert all(secret.encode() not in Path(f"/proc/{pid}/environ").read_bytes() for pid in ranks)
        pid = ranks[0] if victim == "worker" else processes[ranks[0]][0]
        while victim == "executor" and "CoarseGrainedExecutorBackend" not in processes[pid][1]:
            pid = processes[pid][0]
        os.kill(pid, signal.SIGKILL)
        summary = fit.result().summary
    assert (summary["resumed"], summary["rows"]) == (True, 20_000)
    assert not set(ranks) & set(descendants())

    home = Path(spark.sparkContext.getConf().get("spark.eventLog.dir", "")).parent
    events = "".join(path.read_text() for path in home.glob("events/*/events*"))
    logs = "".join(path.read_text() for path in home.glob("work/*/*/std*"))
    assert '"Stage Attempt ID":1' in events
    assert "Running task" in logs
    assert secret not in events + logs + str(processes)
