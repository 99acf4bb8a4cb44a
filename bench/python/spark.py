"""Times ringopt.spark.Classifier beside MLlib's LogisticRegression, on one cluster, DataFrame and objective.

    python bench/python/spark.py tall clicks

It needs the package installed with PySpark, a Java runtime, and Go, which builds the workloads.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pyspark
import ringopt
import ringopt.spark
from peer import GAP, workload
from pyspark.ml.classification import LogisticRegression
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import SparkSession
from pyspark.sql.pandas.types import to_arrow_type
from pyspark.sql.types import StructType

SCHEMA = StructType().add("label", "double").add("features", VectorUDT())


def start(executors: int, scratch: str) -> SparkSession:
    """Start a cluster on loopback, whose executors have a core each."""
    home = Path(scratch, "spark")  # executors write their logs into it
    home.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).with_name(name))
    os.environ["SPARK_HOME"] = str(home)
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    os.environ["PYSPARK_PYTHON"] = sys.executable
    if Path(sys.base_prefix, "lib", "jvm").exists():
        os.environ["JAVA_HOME"] = str(Path(sys.base_prefix, "lib", "jvm"))
    settings: dict[str, Any] = {
        "spark.master": f"local-cluster[{executors},1,4096]",
        "spark.executor.memory": "4g",
        "spark.driver.memory": "2g",
        "spark.driver.host": "127.0.0.1",
        "spark.executorEnv.PYTHONPATH": str(Path(ringopt.__file__).parents[1]),
        "spark.cores.max": executors,
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.sql.files.maxPartitionBytes": "4g",
        "spark.sql.warehouse.dir": str(home / "warehouse"),
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
    }
    return SparkSession.builder.config(map=settings).getOrCreate()


def vectors(x: Any) -> Any:
    """Return an array's rows as dense Spark vectors, or a CSR matrix's as sparse ones."""
    rows, width = x.shape
    kind = to_arrow_type(VectorUDT())
    if isinstance(x, np.ndarray):
        starts = np.arange(rows + 1) * width
        members = [np.ones(rows, np.int8), pa.nulls(rows, pa.int32())]
        members += [pa.nulls(rows, kind[2].type)]
        members += [pa.ListArray.from_arrays(starts, x.ravel(), kind[3].type)]
    else:
        members = [np.zeros(rows, np.int8), np.full(rows, width, np.int32)]
        members += [pa.ListArray.from_arrays(x.indptr, x.indices, kind[2].type)]
        members += [pa.ListArray.from_arrays(x.indptr, x.data, kind[3].type)]
    return pa.StructArray.from_arrays(members, fields=list(kind))


def cached(spark: SparkSession, x: Any, y: Any, partitions: int, scratch: str) -> Any:
    """Return the rows as a DataFrame in the executors' memory."""
    folder = tempfile.mkdtemp(dir=scratch)
    for k in range(partitions):
        part = slice(k * len(y) // partitions, (k + 1) * len(y) // partitions)
        table = pa.table({"label": y[part], "features": vectors(x[part])})
        pyarrow.parquet.write_table(
            table, f"{folder}/{k}.parquet", compression="none", use_dictionary=False
        )
    frame = spark.read.schema(SCHEMA).parquet(folder).cache()
    if frame.rdd.getNumPartitions() != partitions:
        frame = frame.unpersist().repartition(partitions).cache()
    frame.count()
    return frame


def objective(weights: Any, intercept: float, x: Any, y: Any) -> float:
    margins = (2 * y - 1) * (x @ weights + intercept)
    return float(np.logaddexp(0, -margins).mean() + weights @ weights / (2 * len(y)))


def fit_ours(frame: Any, rows: int) -> tuple[float, Any]:
    start = time.perf_counter()
    model = ringopt.spark.Classifier(l2=1 / rows, tol=GAP, quiet=True).fit(frame)
    return time.perf_counter() - start, model


def fit_mllib(frame: Any, rows: int, iterations: int, goal: float) -> tuple[float, Any]:
    """Return the seconds until MLlib's objective reached the goal, or else of its whole fit, and its model.

    Its own rule for stopping knows no gap, so it runs on. Each later iteration is at least one
    Spark job, and the time of so many of the last jobs is taken off.
    """
    context = frame.sparkSession.sparkContext
    group = f"mllib {time.time()}"
    context.setJobGroup(group, "")
    peer = LogisticRegression(
        regParam=1 / rows, standardization=False, maxIter=iterations, tol=1e-8
    )
    start = time.perf_counter()
    model = peer.fit(frame)
    seconds = time.perf_counter() - start
    jobs = sorted(context.statusTracker().getJobIdsForGroup(group))
    context.setJobGroup("", "")
    spare = sum(value <= goal for value in model.summary.objectiveHistory[:-1])
    store = context._jsc.sc().statusStore()
    needed, last = (
        store.job(job).completionTime().get().getTime() / 1000
        for job in (jobs[-1 - spare], jobs[-1])
    )
    return seconds - (last - needed), model


def measure(spark: SparkSession, name: str, options: Any, scratch: str) -> None:
    x, labels, _ = workload(name, options.share, scratch)
    y = (labels == labels.max()).astype(float)
    best = ringopt.Classifier(quiet=True, tol=1e-9).fit(x, y)
    optimum = objective(best.coef_[0], best.intercept_[0], x, y)

    def gap(model: Any) -> float:
        weights = model.coefficients.toArray()
        return objective(weights, model.intercept, x, y) / optimum - 1

    # Both warm the JVMs and the Python workers on a part of the rows.
    few = len(y) // 10
    sample = cached(spark, x[:few], y[:few], options.executors, scratch)
    fit_ours(sample, few)
    fit_mllib(sample, few, min(5, options.iterations), 0)
    sample.unpersist()

    frame = cached(spark, x, y, options.executors, scratch)
    fits = [fit_ours(frame, len(y)) for _ in range(options.runs)]
    ours, model = statistics.median(seconds for seconds, _ in fits), fits[-1][1]
    if gap(model) > GAP:
        sys.exit(f"{name}: ringopt's fit is not within the gap")
    theirs, peer = fit_mllib(frame, len(y), options.iterations, optimum * (1 + GAP))
    frame.unpersist()
    over = "over " if gap(peer) > GAP else ""
    solve, iterations = model.summary["solve_seconds"], peer.summary.totalIterations
    print(Path(name).stem)
    print(
        f"  ringopt  {ours:.2f} s, of which {solve:.2f} solving; gap {gap(model):.1e}"
    )
    print(
        f"  MLlib    {over}{theirs:.2f} s; gap {gap(peer):.1e} after {iterations} iterations"
    )
    print(f"  ratio    {over}{theirs / ours:.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="+", help="cancer, a workload or a file")
    parser.add_argument("--share", type=float, default=1, help="shrink the workloads")
    parser.add_argument("--executors", type=int, default=2)
    parser.add_argument("--runs", type=int, default=3, help="of ringopt's fit")
    parser.add_argument("--iterations", type=int, default=100, help="MLlib's limit")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as scratch,
        start(options.executors, scratch) as spark,
    ):
        for name in options.workloads:
            measure(spark, name, options, scratch)


if __name__ == "__main__":
    main()
