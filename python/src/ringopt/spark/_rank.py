"""What each task of the barrier stage does: read its partition, meet the others, and fit.

A fault of the data or the parameters is a task's result, since a retry would meet it again. Any
other failure is raised, so that Spark runs the whole stage again.

Spark's allGather takes a second, as it looks for its answer only that often. So a fit that goes
well has one, which runs while the rows arrive.
"""

import itertools
import json
import secrets
import socket
import threading
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import BarrierTaskContext

import ringopt
from ringopt._errors import WorkerError
from ringopt._model import as_rank
from ringopt._parameters import FLAGS
from ringopt.spark._rows import Features, Source, mixed_sizes

RESULT_SCHEMA = "kind string, position int, content binary"
PIECE_BYTES = 1 << 24  # a model travels in pieces, as one value must stay under 2 GB

# How long ranks first wait for each other. After that they wait in Spark's barrier for those that are still reading.
_FIRST_JOIN_TIMEOUT = "5s"
# How long a rank whose job has broken waits to hear why. A rank that had finished would never answer.
_INQUIRY_SECONDS = 30
_TAKEN_PORT = "cannot listen for the other ranks", "cannot join "

Message = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Task:
    """A fit. Its batches have the sources' columns, then the label, then any weight."""

    classifies: bool
    parameters: dict[str, Any]
    sources: list[Source]
    is_raw: bool
    label: str
    weight: str | None
    # It travels inside the task's code, which Spark never prints.
    secret: str = field(repr=False)

    def run(self, batches: Iterable[Any]) -> Iterator[Any]:
        """Yield batches of RESULT_SCHEMA: an error from each rank that has one, or rank 0's model and its facts."""
        for kind, position, content in _Rank(self).run(iter(batches)):
            columns = [pa.array([kind]), pa.array([position], pa.int32()), pa.array([content], pa.binary())]
            yield pa.record_batch(columns, names=["kind", "position", "content"])


def pieces(file: bytes) -> Iterator[tuple[int, bytes]]:
    return enumerate(file[start : start + PIECE_BYTES] for start in range(0, len(file), PIECE_BYTES))


class _Rank:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.context = BarrierTaskContext.get()
        self.rank = self.context.partitionId()
        self.hosts = [info.address.rpartition(":")[0] for info in self.context.getTaskInfos()]
        estimator = ringopt.Classifier if task.classifies else ringopt.Regressor
        self.estimator = estimator(threads=self.context.cpus()).set_params(**task.parameters)
        self.features = Features(task.sources, {}, is_raw=task.is_raw)
        self.labels: list[Any] = []
        self.weights: list[Any] = []
        self.refusal: ValueError | None = None  # what is wrong with this rank's rows or parameters
        self.port: socket.socket | None = None  # rank 0 holds it until its worker listens there

    def run(self, batches: Iterator[Any]) -> Iterator[tuple[str, int, bytes]]:
        try:
            self._read(itertools.islice(batches, 1))
            greeting = self._gather({"sizes": self.features.sizes(), "has_rows": bool(self.labels)})
            self._read(batches)
            messages = greeting.result()
            is_fitted = self._agree(messages) and self._fit_together(messages[0])
        finally:
            if self.port:
                self.port.close()
        if self.refusal:
            yield "error", self.rank, str(self.refusal).encode(errors="replace")
        elif is_fitted and self.rank == 0:
            yield "facts", 0, json.dumps({"summary": self.estimator.summary_, "sizes": self.features.sizes()}).encode()
            yield from (("model", position, piece) for position, piece in pieces(self.estimator._model.file))

    def _read(self, batches: Iterable[Any]) -> None:
        count = len(self.task.sources)
        for batch in batches:
            if self.refusal or batch.num_rows == 0:
                continue
            try:
                self.features.add(batch.columns[:count])
                self.labels.append(_values(batch.column(count), self.task.label))
                if self.task.weight:
                    self.weights.append(_values(batch.column(count + 1), self.task.weight))
            except ValueError as error:
                self.refusal = ValueError(f"partition {self.rank}: {error}")

    def _gather(self, message: Message) -> Future[list[Message]]:
        """Start to exchange messages through Spark. Rank 0 adds where the ranks meet next."""
        message = message | {"refuses": self.refusal is not None}
        if self.rank == 0:
            message |= {"coordinator": self._reserve_port(), "meeting": secrets.token_hex(8)}
        answer: Future[list[Message]] = Future()

        def exchange() -> None:
            try:
                answer.set_result([json.loads(text) for text in self.context.allGather(json.dumps(message))])
            except Exception as error:  # noqa: BLE001 (whoever waits for the answer gets it)
                answer.set_exception(error)

        threading.Thread(target=exchange, daemon=True).start()
        return answer

    def _reserve_port(self) -> str:
        """Return an address for rank 0. A job on one host stays on loopback."""
        is_one_host = len(set(self.hosts)) == 1
        if self.port:
            self.port.close()
        self.port = socket.socket()
        self.port.bind(("127.0.0.1" if is_one_host else "", 0))
        return f"{'127.0.0.1' if is_one_host else self.hosts[0]}:{self.port.getsockname()[1]}"

    def _agree(self, greetings: list[Message]) -> bool:
        """Tell whether the ranks' first rows can make a fit. All ranks come to the same answer."""
        if any(greeting["refuses"] for greeting in greetings):
            return False
        if not any(greeting["has_rows"] for greeting in greetings):
            self.refusal = ValueError("the DataFrame has no rows; give it some")
            return False
        sizes: dict[str, int] = {}
        for rank, greeting in enumerate(greetings):
            for name, size in greeting["sizes"].items():
                if sizes.setdefault(name, size) != size:
                    self.refusal = ValueError(f"partition {rank}: {mixed_sizes(name, sizes[name], size)}")
                    return False
        self.features.expect(sizes)
        return True

    def _fit_together(self, invitation: Message) -> bool:
        """Fit, and return True. Return False if some rank refuses, and raise an error if one is lost."""
        for join_timeout in (_FIRST_JOIN_TIMEOUT, self.task.parameters.get("join_timeout")):
            failure = self.refusal or self._try_fit(invitation, join_timeout)
            if failure is None:
                return True
            is_unmet = _is_missed_meeting(failure)
            if isinstance(failure, ValueError) and not is_unmet:
                self.refusal = failure
            is_lost = self.refusal is None and not is_unmet
            try:
                outcomes = self._gather({"is_lost": is_lost}).result(_INQUIRY_SECONDS if is_lost else None)
            except TimeoutError:
                break
            if any(outcome["refuses"] for outcome in outcomes):
                return False
            if all(outcome["is_lost"] for outcome in outcomes):
                break
            invitation = outcomes[0]
        raise WorkerError(f"rank {self.rank} of {len(self.hosts)}: {failure}")

    def _try_fit(self, invitation: Message, join_timeout: str | None) -> Exception | None:
        try:
            self._fit(invitation, join_timeout)
        except (ValueError, WorkerError) as error:
            return error
        return None

    def _fit(self, invitation: Message, join_timeout: str | None) -> None:
        # As a table, an array and a sparse matrix have different names for their columns, and all ranks need the same.
        x = self.features.whole(
            as_sparse=any(FLAGS[name].needs_table for name in self.task.parameters if name in FLAGS)
        )
        y = np.concatenate(self.labels or [np.empty(0)])
        weights = np.concatenate(self.weights or [np.empty(0)]) if self.task.weight else None
        self.estimator.set_params(join_timeout=join_timeout)
        if self.port:
            self.port.close()
        # With the meeting in the secret, a rank that is left over from an earlier attempt cannot join.
        token = self.task.secret + invitation["meeting"]
        with as_rank(self.rank, len(self.hosts), invitation["coordinator"], token), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the driver gives them, from the summary
            self.estimator.fit(x, y, weights)


def _values(column: Any, name: str) -> Any:
    """Return a copy, which does not keep the whole batch alive."""
    if column.null_count:
        raise ValueError(f"the column {name!r} has a null; fill it, or leave the row out with dropna")
    values = column.to_numpy(zero_copy_only=False, writable=True)
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise ValueError(f"the column {name!r} has NaN or infinity; give that row a number, or leave it out")
    return values


def _is_missed_meeting(error: Exception) -> bool:
    """Tell whether the ranks never met: one was late, or another program took the port."""
    text = str(error).replace("_", "-")
    return any(words in text for words in ("or raise --join-timeout", "or raise join-timeout", *_TAKEN_PORT))
