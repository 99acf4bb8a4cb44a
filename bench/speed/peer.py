"""Times one fit by scikit-learn, on data already in memory.

Arguments: a LIBSVM file, a solver, its tolerance, a limit in seconds, the threads,
and a file for the weights. Prints the seconds. At the limit SIGALRM ends it.
"""

import os
import signal
import sys
import time
import warnings
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits


def load(path: str) -> tuple[Any, Any]:
    """Reads the rows in the layout that suits them, and keeps them beside the text."""
    cache = path + ".npz"
    if not os.path.exists(cache):
        x, y = load_svmlight_file(path, zero_based=False)
        indices, starts = x.indices.astype(np.int32), x.indptr.astype(np.int32)
        np.savez(path + ".new", values=x.data, indices=indices, starts=starts, y=y)
        os.replace(path + ".new.npz", cache)
    saved = np.load(cache)
    x = scipy.sparse.csr_matrix((saved["values"], saved["indices"], saved["starts"]))
    dense = 3 * x.nnz >= x.shape[0] * x.shape[1]
    return x.toarray() if dense else x, saved["y"]


def fit(path: str, solver: str, tol: str, limit: str, threads: str, out: str) -> None:
    warnings.simplefilter("ignore")
    x, y = load(path)
    model = LogisticRegression(
        solver=solver.removesuffix("-dual"),
        dual=solver.endswith("-dual"),
        tol=float(tol),
        fit_intercept=False,
        max_iter=1_000_000,
        random_state=1,
    )
    with threadpool_limits(int(threads)):
        signal.setitimer(signal.ITIMER_REAL, float(limit))
        start = time.perf_counter()
        model.fit(x, y)
        took = time.perf_counter() - start
        signal.setitimer(signal.ITIMER_REAL, 0)
    np.savetxt(out, model.coef_[0])
    print(took)


if __name__ == "__main__":
    fit(*sys.argv[1:])
