"""Ranks, threads, forks and signals."""

import contextlib
import multiprocessing
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import pytest

import ringopt
from ringopt._model import as_rank
from ringopt._worker import pool

pytestmark = pytest.mark.filterwarnings("ignore::ringopt.Note", "ignore:.*fork:DeprecationWarning")


@pytest.mark.parametrize("transfer", ["direct", "socket"])
def test_local_ranks(rows: Any, table: Any, transfer: str, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("RINGOPT_LEND", transfer)
    for x, y in ((rows[0], rows[1]), (table[0].drop(columns="when"), table[1])):
        one, three = (ringopt.Classifier(n_ranks=n, tol=1e-12).fit(x, y) for n in (1, 3))
        assert (three.summary_["ranks"], three.summary_["rows"]) == (3, len(y))
        np.testing.assert_allclose(three.predict_proba(x), one.predict_proba(x), atol=1e-5)
    spoiled = rows[0].copy()
    spoiled[500, 0] = np.inf
    with pytest.raises(ValueError, match="row 500 of X"):
        ringopt.Classifier(n_ranks=3).fit(spoiled, rows[1])


def fit_as_ranks(parts: list[tuple[Any, Any]], **parameters: Any) -> list[Any]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        coordinator = f"127.0.0.1:{free.getsockname()[1]}"

    def fit(rank: int) -> Any:
        with as_rank(rank, len(parts), coordinator, "a secret that is long enough"):
            return ringopt.Classifier(tol=1e-12, join_timeout="20s").set_params(**parameters).fit(*parts[rank])

    with ThreadPoolExecutor(len(parts)) as threads:
        return list(threads.map(fit, range(len(parts))))


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame])
def test_ranks_with_their_own_rows(rows: Any, convert: Any) -> None:
    x, _, amounts = rows
    y = np.array(["low", "middle", "top"])[np.digitize(amounts, [-1, 1])]
    whole = ringopt.Classifier(tol=1e-12).fit(convert(x), y)
    # One rank has no rows, and none has all classes.
    for model in fit_as_ranks([(convert(x[part]), y[part]) for part in (y == "none", y != "top", y == "top")]):
        assert model.classes_.tolist() == ["low", "middle", "top"]
        np.testing.assert_allclose(model.predict_proba(convert(x)), whole.predict_proba(convert(x)), atol=1e-5)
    with pytest.raises((ValueError, ringopt.WorkerError), match="same columns"):
        fit_as_ranks([(convert(x), y), (convert(x[:, :3]), y)])


def test_ranks_stream_their_own_rows_several_times(rows: Any) -> None:
    x, y, _ = rows
    for model in fit_as_ranks([(x[::2], y[::2]), (x[1::2], y[1::2])], solver="mp-dsvrg", max_passes=3, holdout=0.2):
        assert model.summary_["passes"] == pytest.approx(3)
        assert model.summary_["metrics"]["accuracy"] > 0.7


@pytest.mark.parametrize("launcher", ["mpirun.openmpi", "mpiexec.mpich"])
def test_under_mpirun(rows: Any, launcher: str, tmp_path: Path) -> None:
    if not shutil.which(launcher):
        assert os.environ.get("CI") != "true", f"{launcher} is missing"
        pytest.skip(f"{launcher} is missing")
    x, y, _ = rows
    np.savez(tmp_path / "rows.npz", x=x, y=y)
    script = """
import os, numpy, ringopt
rank = int(os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ["PMI_RANK"])
rows = numpy.load("rows.npz")
for l2 in (1.0, 0.01):
    model = ringopt.Classifier(l2=l2, tol=1e-12, quiet=True).fit(rows["x"][rank::2], rows["y"][rank::2])
numpy.save(f"weights{rank}.npy", model.coef_)
"""
    options = ["--allow-run-as-root", "--oversubscribe"] if "openmpi" in launcher else []
    subprocess.run([launcher, *options, "-n", "2", sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=60)
    for rank in range(2):
        whole = ringopt.Classifier(l2=0.01, tol=1e-12).fit(x, y)
        np.testing.assert_allclose(np.load(tmp_path / f"weights{rank}.npy"), whole.coef_, atol=1e-5)


def refit(model: Any, x: Any, y: Any) -> Any:
    return model.predict_proba(x), ringopt.Classifier(quiet=True).fit(x, y).predict_proba(x)


def test_forks_threads_and_joblib(rows: Any) -> None:
    x, y, _ = rows
    model = ringopt.Classifier().fit(x, y)
    wanted = model.predict_proba(x)
    with multiprocessing.get_context("fork").Pool(2) as forks:
        results = forks.starmap(refit, [(model, x, y)] * 4)
    for backend in ("threading", "loky"):
        results += joblib.Parallel(2, backend=backend)([joblib.delayed(refit)(model, x, y)] * 4)
    np.testing.assert_array_equal(results, np.broadcast_to(wanted, np.shape(results)))
    np.testing.assert_array_equal(model.predict_proba(x), wanted)


def test_a_model_outlives_its_worker(rows: Any) -> None:
    x, y, _ = rows
    pool.close_idle()
    model = ringopt.Classifier().fit(x, y)
    wanted = model.predict_proba(x)
    pool.idle[0].process.kill()
    pool.idle[0].process.wait()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(x), wanted)


@contextlib.contextmanager
def once_solving(checkpoints: Path, act: Any) -> Iterator[None]:
    """Call act from another thread when a checkpoint appears. That also shows that a fit releases the GIL."""

    def watch() -> None:
        deadline = time.monotonic() + 10
        while time.monotonic() < deadline and not list(checkpoints.glob("ringopt.checkpoint")):
            time.sleep(0.005)
        act()

    pool.close_idle()
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        watcher.join()


def slow_fit(checkpoints: Path, **parameters: Any) -> Any:
    random = np.random.default_rng(5)
    x = random.normal(size=(20_000, 10))
    slow = {"solver": "mp-dsvrg", "max_passes": 100_000, "checkpoint": checkpoints, "checkpoint_every": "20ms"}
    return ringopt.Classifier(max_time=10).set_params(**slow, **parameters).fit(x, random.random(len(x)) < 0.5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c_stops_a_fit_that_can_then_resume(ranks: int, tmp_path: Path) -> None:
    workers: list[Any] = []

    def interrupt() -> None:
        workers.extend(pool.everyone)
        os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), once_solving(tmp_path, interrupt):
        slow_fit(tmp_path, n_ranks=ranks)
    assert len(workers) == ranks
    assert all(worker.process.returncode is not None for worker in workers)
    assert slow_fit(tmp_path, n_ranks=ranks, max_time=0.2).summary_["resumed"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_lost_worker_is_an_error_or_a_restart(tmp_path: Path) -> None:
    def kill() -> None:
        next(iter(pool.everyone)).process.kill()

    with pytest.raises(ringopt.WorkerError, match="killed"), once_solving(tmp_path / "a", kill):
        slow_fit(tmp_path / "a", n_ranks=2)
    with once_solving(tmp_path / "b", kill):
        assert slow_fit(tmp_path / "b", n_ranks=2, restarts=1, max_time=0.6).summary_["resumed"]


def test_no_worker_outlives_python() -> None:
    script = """
import os, signal
from ringopt._worker import pool
pool.take()
os.kill(os.getpid(), signal.SIGKILL)
"""
    # The worker shares the pipe of standard error, so this returns only once it has gone too.
    done = subprocess.run([sys.executable, "-c", script], stderr=subprocess.PIPE, timeout=20, check=False)
    assert (done.returncode, done.stderr) == (-signal.SIGKILL, b"")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux resets a process's peak")
def test_a_large_fit_leaves_no_memory_behind(rows: Any) -> None:
    x, _, y = rows
    large = ringopt.Regressor().fit(np.tile(x, (2000, 1)), np.tile(y, 2000))
    small = ringopt.Regressor().fit(x, y)
    assert small.summary_["peak_rss_bytes"] < large.summary_["peak_rss_bytes"] - 2000 * x.nbytes / 2
