"""Times the Python package beside the command and scikit-learn, on L2 logistic regression with C = 1.

    python bench/python/peer.py cancer tall fashion wordnet

It needs the package installed, and Go, which builds the workloads.
"""

import argparse
import functools
import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import ringopt
import scipy.sparse
from sklearn import datasets, linear_model

GAP = 1e-6
# The likeliest winner comes first, since its time limits the others'.
DENSE_SOLVERS = ["newton-cholesky", "lbfgs", "newton-cg", "liblinear"]
SPARSE_SOLVERS = ["liblinear-dual", "newton-cg", "lbfgs", "liblinear"]


def workload(name: str, share: float, scratch: str) -> tuple[Any, Any, str]:
    """Return the rows in the layout that suits them, their labels, and their file."""
    if name == "cancer":
        x, y = datasets.load_breast_cancer(return_X_y=True)
        datasets.dump_svmlight_file(x, y, f"{scratch}/cancer.svm")
        return x, y, f"{scratch}/cancer.svm"
    build = ["go", "run", "./bench/data", "-share", str(share), name]
    path = name if os.path.exists(name) else output(build).strip()
    rows = Path(path + ".rows")  # bench/speed leaves these, which are quicker to read
    if rows.exists():
        parts = ("values", "f8"), ("indices", "i4"), ("starts", "i4")
        x = scipy.sparse.csr_matrix(tuple(np.fromfile(rows / a, b) for a, b in parts))
        y = np.fromfile(rows / "labels")
    else:
        x, y = datasets.load_svmlight_file(path)
    return x.toarray() if 3 * x.nnz >= x.shape[0] * x.shape[1] else x, y, path


def output(command: list[str]) -> str:
    return subprocess.check_output(command, text=True)


def timed(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def objective(model: Any, x: Any, y: Any) -> float:
    weights = model.coef_[0]
    margins = np.where(y == y.max(), 1, -1) * (x @ weights + model.intercept_[0])
    return float(np.logaddexp(0, -margins).mean() + weights @ weights / (2 * len(y)))


def peer_of(solver: str, tol: float) -> Any:
    # LIBLINEAR penalises the intercept. A larger scale makes that matter less.
    return linear_model.LogisticRegression(
        solver=solver.removesuffix("-dual"),
        dual=solver.endswith("-dual"),
        intercept_scaling=3,
        tol=tol,
        max_iter=100_000,
        random_state=1,
    )


def try_peer(peer: Any, x: Any, y: Any, runs: int, pipe: Connection) -> None:
    seconds = statistics.median(timed(lambda: peer.fit(x, y)) for _ in range(runs))
    pipe.send((seconds, objective(peer, x, y)))


def best_peer(x: Any, y: Any, optimum: float, runs: int, limit: float) -> Any:
    """Return the seconds of the fastest solver that reaches the gap, and its name.

    Each gets the loosest tolerance that does, and is stopped once it cannot win.
    """
    best = limit, "none within the limit"
    for solver in DENSE_SOLVERS if isinstance(x, np.ndarray) else SPARSE_SOLVERS:
        for tol in 10.0 ** -np.arange(0 if "dual" in solver else 1, 13):
            ours, theirs = multiprocessing.Pipe()
            arguments = peer_of(solver, tol), x, y, runs, theirs
            child = multiprocessing.get_context("fork").Process(
                target=try_peer, args=arguments
            )
            child.start()
            has_ended = ours.poll(1.1 * runs * best[0] + 0.2)
            seconds, value = ours.recv() if has_ended else (np.inf, np.inf)
            child.kill()
            child.join()
            gap = value / optimum - 1
            print(f"{solver} {tol:g}: {seconds:.3g} s, gap {gap:.1e}", file=sys.stderr)
            if gap <= GAP:
                best = min(best, (seconds, f"{solver}, tol {tol:g}"))
            if gap <= GAP or seconds > best[0]:
                break
    return best


def measure(name: str, options: argparse.Namespace, scratch: str) -> None:
    x, y, path = workload(name, options.share, scratch)
    is_small = x.size < 100_000
    runs = 21 if is_small else 5
    arrays = [x] if isinstance(x, np.ndarray) else [x.data, x.indices, x.indptr]
    figures: dict[str, Any] = {"data, MB": sum(a.nbytes for a in arrays) / 1e6}

    train = [sys.executable, "-m", "ringopt", "train", "-q", "--json", path]
    summaries = [json.loads(output([*train, "-o", os.devnull])) for _ in range(2)]
    solve = min(summary["solve_seconds"] for summary in summaries)
    figures["the command's solve, ms"] = 1e3 * solve
    figures["the command's peak, MB"] = summaries[0]["peak_rss_bytes"] / 1e6

    # A change in these variables starts a new worker, whose peak is this workload's.
    os.environ["RINGOPT_BENCH"] = name
    model = ringopt.Classifier(quiet=True)
    figures["first fit, ms"] = 1e3 * timed(lambda: model.fit(x, y))
    figures["worker's peak, MB"] = model.summary_["peak_rss_bytes"] / 1e6
    fits = [
        (timed(lambda: model.fit(x, y)), model.summary_["load_seconds"])
        for _ in range(runs)
    ]
    seconds, loading = sorted(fits)[runs // 2]
    figures["fit, ms"] = 1e3 * seconds
    figures["of which building the matrix, ms"] = 1e3 * loading
    figures["the rest, ms"] = 1e3 * (seconds - loading)
    figures["its limit, ms"] = 1e3 * (1.25 * solve + 0.03)

    drop_in = ringopt.LogisticRegression()
    fits_of_drop_in = [timed(lambda: drop_in.fit(x, y)) for _ in range(runs)]
    figures["LogisticRegression's fit, ms"] = 1e3 * statistics.median(fits_of_drop_in)
    peer = linear_model.LogisticRegression()
    peer.classes_, peer.n_features_in_ = model.classes_, x.shape[1]
    peer.coef_, peer.intercept_ = model.coef_, model.intercept_
    for title, fitted in (("ringopt", model), ("scikit-learn", peer)):
        for method in (fitted.predict, fitted.predict_proba):
            call = functools.partial(method, x)
            calls = [timed(call) for _ in range(501 if is_small else 3)]
            figures[f"{title}'s {method.__name__}, ms"] = 1e3 * statistics.median(calls)

    print(Path(name).stem)
    for title, figure in figures.items():
        print(f"  {title:36} {figure:10.3f}", flush=True)

    if options.limit > 0:
        optimum = objective(ringopt.Classifier(quiet=True, tol=1e-10).fit(x, y), x, y)
        if objective(model, x, y) - optimum > GAP * optimum:
            sys.exit(f"{name}: ringopt's fit is not within the gap")
        limit = min(options.limit, 100 * seconds)
        theirs, solver = best_peer(x, y, optimum, 5 if is_small else 1, limit)
        print(f"  scikit-learn's fit ({solver}): {1e3 * theirs:.1f} ms")
        print(f"  which is {theirs / seconds:.1f} times as long", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="+", help="cancer, a workload or a file")
    parser.add_argument("--share", type=float, default=1, help="shrink the workloads")
    parser.add_argument(
        "--limit", type=float, default=30, help="seconds for a peer's fit; 0 for none"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.workloads:
            measure(name, options, scratch)


if __name__ == "__main__":
    main()
