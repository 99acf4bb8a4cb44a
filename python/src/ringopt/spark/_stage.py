"""Runs a fit's barrier stage from the driver."""

import json
import re
import time
from typing import Any

from py4j.protocol import Py4JJavaError  # type: ignore[import-untyped]
from pyspark import RDD, SparkContext
from pyspark.sql import DataFrame

from ringopt._errors import WorkerError
from ringopt._model import Model
from ringopt.spark._rank import RESULT_SCHEMA, Task

# An application of this age has its executors. Spark's own scheduler waits as long for them.
_START_SECONDS = 30

# What Spark says when it will not run a barrier stage, and what to do about it.
_REFUSALS = {
    "following pattern of RDD chain": (
        "Spark cannot run a barrier stage straight after coalesce, union or another barrier stage; "
        "call repartition on the DataFrame, or set numPartitions"
    ),
    "dynamic resource allocation": (
        "Spark cannot run a barrier stage with dynamic allocation; set spark.dynamicAllocation.enabled to false"
    ),
}


def context_of(frame: DataFrame) -> SparkContext:
    if type(frame).__module__.startswith("pyspark.sql.connect"):
        raise ValueError("ringopt.spark does not work over Spark Connect; use a classic session")
    return frame.sparkSession.sparkContext


def run(rows: DataFrame, task: Task) -> tuple[Model, dict[str, Any]]:
    """Run a rank on each partition, and return the model and the facts of the fit."""
    context = context_of(rows)
    try:
        # Asking for the RDD runs any shuffles before the stage, and so settles the number of partitions.
        ranks: Any = rows.mapInArrow(task.run, RESULT_SCHEMA, barrier=True).rdd
        _check_slots(context, ranks.getNumPartitions())
        # Spark retries a barrier stage only if it ends in a shuffle. The JVM's needs no second Python worker.
        shuffled: RDD[Any] = RDD(ranks._jrdd.repartition(1), context, ranks._jrdd_deserializer)
        results = sorted(shuffled.collect())
    except Py4JJavaError as error:
        text = str(error)
        for words, remedy in _REFUSALS.items():
            if words in text:
                raise ValueError(remedy) from None
        lost = re.search(r"WorkerError: (.*)", text)
        if lost:
            raise WorkerError(f"Spark has given up on the fit; at the last attempt, {lost[1]}") from error
        raise

    errors = [content.decode() for kind, _, content in results if kind == "error"]
    if errors:
        raise ValueError(errors[0].replace("X of rank", "partition"))
    facts = next(json.loads(content) for kind, _, content in results if kind == "facts")
    return Model.from_bytes(b"".join(content for kind, _, content in results if kind == "model")), facts


def _check_slots(context: SparkContext, partitions: int) -> None:
    """Refuse more tasks than can run at once. Spark would say so only after ten minutes."""
    if partitions == 0:
        raise ValueError("the DataFrame has no rows; give it some")
    scala = context._jsc.sc()
    profile = scala.resourceProfileManager().defaultResourceProfile()
    deadline = 0 if scala.isLocal() else context.startTime / 1000 + _START_SECONDS
    while scala.maxNumConcurrentTasks(profile) < partitions and time.time() < deadline:
        time.sleep(0.1)
    slots = scala.maxNumConcurrentTasks(profile)
    if slots == 0:
        raise ValueError("the cluster has no executors yet; fit when they have started, with dynamic allocation off")
    if slots < partitions:
        raise ValueError(
            f"the DataFrame has {partitions} partitions, whose ranks must all run at once, and the cluster has "
            f"{slots} slots; call repartition({slots}) on it, or set numPartitions={slots}"
        )
