"""Starts the Go processes that do the work, and exchanges messages with them.

A worker lives as long as this process does, and serves one request at a time. Each thread that
needs one takes it from a pool. cmd/internal/bridge is the other side of the protocol.
"""

import atexit
import contextlib
import json
import os
import selectors
import signal
import socket
import struct
import subprocess
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ringopt._arrays import Loan
from ringopt._command import program
from ringopt._errors import WorkerError

_HEADER = struct.Struct("=QQQ")  # the bytes of the numbers, of the binary part and of the JSON
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class Reply(NamedTuple):
    fields: dict[str, Any]
    numbers: NDArray[np.float64]
    binary: memoryview


def _settings() -> dict[str, str]:
    """Return the variables of the environment that may steer a fit."""
    return {name: os.environ[name] for name in os.environ if name.startswith(("RINGOPT_", "AWS_"))}


def _launcher_sockets() -> list[int]:
    """Return the descriptor by which mpiexec's ranks find each other, if this process has one."""
    try:
        descriptor = int(os.environ["PMI_FD"])
        os.fstat(descriptor)
    except (KeyError, ValueError, OSError):
        return []
    return [descriptor]


class Worker:
    """One Go process. It exits when its standard input closes, so it never outlives this one."""

    def __init__(self) -> None:
        self.settings = _settings()
        # The worker copies straight from this process where it may. The variable makes it ask for each piece.
        self.lender = 0 if self.settings.get("RINGOPT_LEND") == "socket" else os.getpid()
        self.is_within_message = False  # an exception has left the socket there
        self.socket, theirs = socket.socketpair()
        self.socket.settimeout(None)  # whatever socket.setdefaulttimeout says
        with theirs:
            theirs.settimeout(None)
            # In a session of its own, it does not get the terminal's Ctrl-C.
            self.process = subprocess.Popen(
                [program(), "worker", f"--socket={theirs.fileno()}"],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno(), *_launcher_sockets()],
                start_new_session=True,
            )

    def send(self, request: dict[str, Any], binary: bytes = b"") -> None:
        text = _encode(request | {"lender": self.lender}).encode()
        self._write(b"".join((_HEADER.pack(0, len(binary), len(text)), binary, text)))

    def receive(self, loan: Loan) -> Reply | None:
        """Return the reply, or None if the worker only wanted a piece of the loan."""
        self.is_within_message = True
        numbers, binary, text = _HEADER.unpack(self._read(_HEADER.size))
        body = self._read(numbers + binary + text)
        if text == 0:
            self._write(loan.read(body))
        self.is_within_message = False
        if text == 0:
            return None
        fields = json.loads(str(body[numbers + binary :], "utf-8"))
        return Reply(fields, np.frombuffer(body, np.float64, numbers // 8), body[numbers : numbers + binary])

    def _read(self, size: int) -> memoryview:
        whole = memoryview(np.empty(size, np.uint8).data)
        rest = whole
        while len(rest) > 0:
            try:
                count = self.socket.recv_into(rest)
            except ConnectionError:
                count = 0
            if count == 0:
                raise self._death()
            rest = rest[count:]
        return whole

    def _write(self, data: bytes | memoryview) -> None:
        try:
            self.socket.sendall(data)
        except ConnectionError:
            raise self._death() from None

    def _death(self) -> WorkerError:
        code = self.process.wait()
        if code == -signal.SIGKILL:
            return WorkerError("ringopt's worker process was killed, perhaps for want of memory; fit fewer rows")
        cause = f"the signal {-code}" if code < 0 else f"the exit code {code}"
        return WorkerError(f"ringopt's worker process ended with {cause}; its standard error may say why")

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self.disown()

    def disown(self) -> None:
        """Close this process's ends, and leave the worker to whoever else has them."""
        self.socket.close()
        if self.process.stdin:
            self.process.stdin.close()
        if self.process.returncode is None:
            self.process.returncode = 0  # so that nothing here signals it or waits for it


class _Pool:
    def __init__(self) -> None:
        self.lock = threading.RLock()  # a signal's handler may fork or fit while its thread holds it
        self.everyone: set[Worker] = set()
        self.idle: list[Worker] = []

    def take(self, *, for_fit: bool = False) -> Worker:
        with self.lock:
            while self.idle:
                worker = self.idle.pop()
                if worker.process.poll() is None and (not for_fit or worker.settings == _settings()):
                    return worker
                self.discard(worker)
            worker = Worker()
            self.everyone.add(worker)
            return worker

    def give_back(self, worker: Worker) -> None:
        with self.lock:
            self.idle.append(worker)

    def discard(self, worker: Worker) -> None:
        with self.lock:
            self.everyone.discard(worker)
            worker.close()

    def close_idle(self) -> None:
        with self.lock:
            while self.idle:
                self.discard(self.idle.pop())

    def start_afresh(self) -> None:
        """In a forked child, leave the parent's workers to the parent."""
        for worker in self.everyone:
            worker.disown()
        self.lock, self.everyone, self.idle = threading.RLock(), set(), []


pool = _Pool()
atexit.register(pool.close_idle)
# No fork may come while a worker is half started, or the child would keep its pipe open.
os.register_at_fork(
    before=lambda: pool.lock.acquire(),
    after_in_parent=lambda: pool.lock.release(),
    after_in_child=pool.start_afresh,
)


def _wait(worker: Worker, loan: Loan) -> Reply:
    while True:
        reply = worker.receive(loan)
        if reply:
            return reply


def ask(request: dict[str, Any], loan: Loan, model: bytes) -> Reply:
    """Have a worker answer a request about a model, which is sent only if the worker lacks it."""
    worker = pool.take()
    try:
        worker.send(request)
        reply = _wait(worker, loan)
        if "needs_model" in reply.fields:
            worker.send(request, model)
            reply = _wait(worker, loan)
    except BaseException:
        pool.discard(worker)
        raise
    pool.give_back(worker)
    if "error" in reply.fields:
        raise ValueError(reply.fields["error"])
    return reply


def run_ranks(requests: Sequence[dict[str, Any]], loan: Loan, *, saves_checkpoint: bool) -> Reply:
    """Have a worker do each request at once, and return the first one's reply.

    Ctrl-C kills them. With saves_checkpoint they are first asked to stop, until a second Ctrl-C.
    """
    workers: list[Worker] = []
    replies: dict[Worker, Reply] = {}
    try:
        for request in requests:
            workers.append(pool.take(for_fit=True))
            workers[-1].send(request)
        try:
            _collect(workers, replies, loan)
        except KeyboardInterrupt:
            if saves_checkpoint:
                _let_stop(workers, replies, loan)
            raise
    except BaseException:
        for worker in workers:
            pool.discard(worker)
        raise

    errors = [reply.fields for reply in replies.values() if "error" in reply.fields]
    for worker in reversed(workers):  # the first has the model, so it should be the next to be taken
        # What a failed job of several ranks leaves running is not worth finding out.
        if errors and (len(workers) > 1 or "lost" in errors[0]):
            pool.discard(worker)
        else:
            pool.give_back(worker)
    causes = [fields for fields in errors if "lost" not in fields]
    if causes:
        raise ValueError(causes[0]["error"])
    if errors:
        raise WorkerError(errors[0]["error"])
    return replies[workers[0]]


def _collect(workers: list[Worker], replies: dict[Worker, Reply], loan: Loan) -> None:
    """Wait for the replies, or for the first error that is a rank's own: the others may never have met that rank."""
    with selectors.PollSelector() as selector:
        for worker in workers:
            if worker not in replies:
                selector.register(worker.socket, selectors.EVENT_READ, worker)
        while len(replies) < len(workers):
            # Only a return to Python notices a signal that another thread has taken.
            for key, _ in selector.select(timeout=0.1):
                reply = key.data.receive(loan)
                if reply is None:
                    continue
                replies[key.data] = reply
                selector.unregister(key.fileobj)
                if "error" in reply.fields and "lost" not in reply.fields:
                    return


def _let_stop(workers: list[Worker], replies: dict[Worker, Reply], loan: Loan) -> None:
    for worker in workers:
        worker.process.send_signal(signal.SIGINT)
    if any(worker.is_within_message for worker in workers):
        return  # it is still loading, or it has finished
    with contextlib.suppress(WorkerError):  # a worker that was still loading just exits
        _collect(workers, replies, loan)
