"""Compares the ways in which Python could hand an array to Go.

It times a call that reads one row, a call that reads a large array, and a call from a forked child.
The worker's call is a whole predict. The shared library only adds up the array, and needs a C compiler.
"""

import argparse
import ctypes
import mmap
import multiprocessing
import os
import statistics
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import ringopt

Read = Callable[[Any], object]


def seconds(read: Read, x: Any, runs: int) -> float:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        read(x)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def after_fork(call: Callable[[], object]) -> str:
    child = multiprocessing.get_context("fork").Process(target=call)
    child.start()
    child.join(2)
    outcome = {0: "works", None: "hangs"}.get(child.exitcode, "crashes")
    child.kill()
    child.join()
    return outcome


def report(title: str, read: Read, x: Any, forked: Callable[[], object]) -> None:
    row, whole = seconds(read, x[:1], 501), seconds(read, x, 5)
    print(f"| {title} | {1e6 * row:.0f} | {1e3 * whole:.0f} | {after_fork(forked)} |")


def through_worker(title: str, x: Any, prepare: Callable[[Any], Any]) -> None:
    model = ringopt.Ridge().fit(x[:100], x[:100, 0])
    report(
        title, lambda rows: model.predict(prepare(rows)), x, lambda: model.predict(x)
    )


def in_shared_memory(x: Any) -> Any:
    copy = np.frombuffer(mmap.mmap(-1, x.nbytes)).reshape(x.shape)
    copy[:] = x
    return copy


def through_library(x: Any, scratch: str) -> None:
    source = Path(__file__).parent / "testdata/library/main.go"
    path = f"{scratch}/library.so"
    build = ["go", "build", "-buildmode=c-shared", "-o", path, str(source)]
    subprocess.run(build, check=True, env=os.environ | {"CGO_ENABLED": "1"})
    library = ctypes.CDLL(path)
    library.Read.argtypes = ctypes.c_void_p, ctypes.c_long

    def read(rows: Any) -> None:
        library.Read(rows.ctypes.data, rows.size)

    def read_and_collect() -> None:
        read(x)
        library.Collect()  # as any fit would, sooner or later

    report("a shared library", read, x, read_and_collect)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=336)
    megabytes = parser.parse_args().megabytes
    warnings.simplefilter("ignore")
    x = np.random.default_rng(1).random((megabytes * 10**6 // (8 * 28), 28))
    print(f"| Design | One row, us | {megabytes} MB, ms | After a fork |")
    print("|---|---|---|---|")
    through_worker("a worker that reads Python's memory", x, np.asarray)
    through_worker("the same, after a copy to shared memory", x, in_shared_memory)
    os.environ["RINGOPT_LEND"] = "socket"
    through_worker("a worker that asks over its socket", x, np.asarray)
    with tempfile.TemporaryDirectory() as scratch:
        through_library(x, scratch)


if __name__ == "__main__":
    main()
