"""Times a multinomial fit by scikit-learn, until it is within 1e-6 of an objective.

Arguments: a LIBSVM file, a solver, the objective, and a limit in seconds.
Prints the seconds, the least gap that it reached, and the version.
"""

import math
import os
import sys
import threading
import time
import warnings
from typing import Any

import numpy as np
import sklearn
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression
from sklearn.linear_model._linear_loss import LinearModelLoss
from sklearn.metrics import log_loss


class Race:
    """Ends the program at the objective, or at the limit."""

    def __init__(self, objective: float, limit: float) -> None:
        self.objective, self.gap, self.start = objective, math.inf, time.perf_counter()
        timer = threading.Timer(limit, self.end)
        timer.daemon = True
        timer.start()

    def end(self) -> None:
        seconds = time.perf_counter() - self.start
        print(seconds, self.gap, sklearn.__version__, flush=True)
        os._exit(0)

    def see(self, value: float) -> None:
        self.gap = min(self.gap, value / self.objective - 1)
        if self.gap <= 1e-6:
            self.end()

    def watch(self, name: str) -> None:
        """Sees every value that one of the objective's methods computes."""
        method = getattr(LinearModelLoss, name)

        def watched(*args: Any, **kwargs: Any) -> Any:
            result = method(*args, **kwargs)
            self.see(result[0] if isinstance(result, tuple) else result)
            return result

        setattr(LinearModelLoss, name, watched)


def load(path: str) -> tuple[Any, Any]:
    """Reads dense rows, and keeps them beside the text."""
    if not os.path.exists(path + ".npz"):
        x, y = load_svmlight_file(path, zero_based=False)
        np.savez(path + ".new", x=x.toarray(), y=y)
        os.replace(path + ".new.npz", path + ".npz")
    saved = np.load(path + ".npz")
    return saved["x"], saved["y"]


def main(path: str, solver: str, objective: str, limit: str) -> None:
    warnings.simplefilter("ignore")
    x, y = load(path)
    race = Race(float(objective), float(limit))
    model = LogisticRegression(solver=solver, tol=0, max_iter=10**6, random_state=1)
    if solver in ("sag", "saga"):
        # These show no values on the way, so they go on in stretches.
        model.set_params(max_iter=10, warm_start=True)
        while True:
            loss = log_loss(y, model.fit(x, y).predict_proba(x))
            race.see(loss + np.sum(model.coef_**2) / (2 * len(y)))
    race.watch("loss")
    race.watch("loss_gradient")
    model.fit(x, y)
    race.end()


if __name__ == "__main__":
    main(*sys.argv[1:])
