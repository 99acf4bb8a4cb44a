"""A fitted model, and the call that fits one. Nothing here needs scikit-learn."""

import contextlib
import contextvars
import os
import secrets
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ringopt import _worker
from ringopt._arrays import Description, Loan
from ringopt._errors import WorkerError

Want = Literal["margins", "predictions", "probabilities"]


class Model:
    """A model's file as bytes, with what a worker has said of it. It can be pickled, and never changes."""

    def __init__(self, key: str, file: bytes, described: _worker.Reply) -> None:
        self.key = key  # a worker that has the model knows it by this
        self.file = file
        facts = described.fields["model"]
        self.loss: str = facts["loss"]
        self.classes: list[str] = facts["classes"] or []
        self.has_probabilities: bool = facts["has_probabilities"]
        self.has_intercept: bool = facts["has_intercept"]
        self.training: dict[str, Any] = facts["training"]
        self.columns: list[str] | None = facts["columns"]  # None for a model of a matrix
        self.width: int = facts["width"]
        self.sparse_width: int = facts["sparse_width"]  # of a sparse matrix that was fitted as a table
        self.intercepts: NDArray[np.float64] = np.array(facts["intercepts"], np.float64)
        # A row for each output. It has no columns if the features are too many for a dense array.
        self.weights = described.numbers.reshape(len(self.intercepts), -1).copy()

    @classmethod
    def from_bytes(cls, file: bytes) -> "Model":
        """Read a model of any format that the command reads."""
        if not file:
            raise ValueError("the file is empty; name a model that was saved")
        key = secrets.token_hex(12)
        return cls(key, file, _worker.ask({"do": "describe", "model": key}, Loan(), file))

    def _ask(self, request: dict[str, Any], loan: Loan | None = None) -> _worker.Reply:
        return _worker.ask(request | {"model": self.key}, loan or Loan(), self.file)

    def predict(self, data: Description, loan: Loan, want: Want, threads: int) -> tuple[NDArray[np.float64], list[str]]:
        """Return a row of numbers for each row of the data, and notes. A class is given by its position."""
        reply = self._ask({"do": "predict", "data": data, "want": want, "threads": threads}, loan)
        width = {"margins": len(self.intercepts), "predictions": 1, "probabilities": len(self.classes)}[want]
        return reply.numbers.reshape(data["rows"], width), reply.fields.get("notes", [])

    def names(self) -> list[str]:
        """Return the name of each column of the weights."""
        if self.columns is None:
            return [f"x{j}" for j in range(self.weights.shape[1])]
        return list(self._ask({"do": "names"}).fields.get("names", []))

    def table(self) -> dict[str, NDArray[Any]]:
        """Return the columns of ``ringopt coef --table``."""
        reply = self._ask({"do": "table"})
        titles = ("weight", "std_error", "z", "p_value", "lower", "upper", "rows", "ratio")
        table: dict[str, NDArray[Any]] = {"feature": np.array(reply.fields.get("names", []), object)}
        table |= zip(titles, reply.numbers.reshape(-1, len(titles)).T, strict=True)
        if len(self.classes) > 2:
            table["class"] = np.array(reply.fields.get("classes", []), object)
        return table

    def save(self, path: str, model_format: str) -> None:
        try:
            self._ask({"do": "save", "path": os.path.abspath(path), "format": model_format})
        except ValueError as error:
            raise OSError(str(error)) from None


_place: contextvars.ContextVar[dict[str, Any] | None] = contextvars.ContextVar("place", default=None)


@contextlib.contextmanager
def as_rank(rank: int, size: int, coordinator: str, token: str) -> Iterator[None]:
    """Make this thread's fits one rank of a job, with the rows that each is given as that rank's own.

    Rank 0 listens at the coordinator, which is HOST:PORT. The token is the job's secret. A rank
    may have no rows, and every rank gets the whole model.
    """
    earlier = _place.set({"rank": rank, "size": size, "coordinator": coordinator, "token": token})
    try:
        yield
    finally:
        _place.reset(earlier)


@dataclass(kw_only=True)
class Job:
    """A fit, in the terms of the command."""

    command: str
    flags: list[str]
    classifies: bool
    # Three of this rank's classes, or all if there are fewer. They choose the default loss.
    labels: list[str] = field(default_factory=list)
    # None joins the job of whatever started this process, if anything did.
    ranks: int | None = None
    restarts: int = 0
    progress: bool = False
    centers_intercepts: bool = False

    def run(self, loan: Loan, data: Description, validation: Description | None = None) -> tuple[Model, dict[str, Any]]:
        """Return the model and the summary."""
        key = secrets.token_hex(12)
        fit = {
            "command": self.command,
            "flags": self.flags,
            "folder": _current_folder(),
            "classifies": self.classifies,
            "labels": self.labels,
            "progress": self.progress,
            "centersIntercepts": self.centers_intercepts,
        }
        request = {"do": "fit", "model": key, "data": data, "validation": validation}
        saves_checkpoint = any(flag.startswith("--checkpoint=") for flag in self.flags)
        restarts = self.restarts
        while True:
            try:
                with self._places() as places:
                    requests = [request | {"fit": fit | {"place": place}} for place in places]
                    reply = _worker.run_ranks(requests, loan, saves_checkpoint=saves_checkpoint)
                return Model(key, bytes(reply.binary), reply), reply.fields["summary"]
            except WorkerError:
                if restarts <= 0:
                    raise
                restarts -= 1

    @contextlib.contextmanager
    def _places(self) -> Iterator[list[dict[str, Any] | None]]:
        """Give the place of each worker to start. None leaves it to the environment."""
        if self.ranks is None or _place.get():
            yield [_place.get()]
        elif self.ranks == 1:
            yield [{"rank": 0, "size": 1}]
        else:
            with tempfile.TemporaryDirectory(prefix="ringopt-") as folder:
                job = {"size": self.ranks, "rendezvous": folder, "sharesRows": True}
                yield [job | {"rank": rank} for rank in range(self.ranks)]


def _current_folder() -> str:
    try:
        return os.getcwd()
    except FileNotFoundError:
        return "/"
