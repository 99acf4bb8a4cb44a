"""Times QuantileRegressor from memory, and scores its weights and ringopt's off the clock.

Arguments: LIBSVM rows, ringopt's model, the features' names, and the solvers.
Prints the fastest solver's result as JSON.
"""

import json
import sys
import time
import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss


@dataclass
class Fit:
    version: str
    solver: str
    seconds: float
    objective: float
    ours: float


def read_model(path: str, names: list[str]) -> tuple[Any, float]:
    """Returns ringopt's weights in the order of some names, and its intercept."""
    with open(path) as file:
        model = json.load(file)
    weights = dict(zip(model["features"], model["weights"], strict=True))
    return np.array([weights.get(name, 0.0) for name in names]), model["intercept"]


def main(path: str, model: str, names: str, *solvers: str) -> None:
    warnings.simplefilter("ignore")
    x, y = load_svmlight_file(path, zero_based=False)
    weights, intercept = read_model(model, list(pd.read_csv(names).iloc[:, -1]))
    ours = mean_pinball_loss(y, x @ weights + intercept)
    version = f"scikit-learn {sklearn.__version__}"
    fits = []
    for solver in solvers:
        estimator = QuantileRegressor(quantile=0.5, alpha=0, solver=solver)
        start = time.perf_counter()
        estimator.fit(x, y)
        seconds = time.perf_counter() - start
        objective = mean_pinball_loss(y, estimator.predict(x))
        fits.append(Fit(version, solver, seconds, objective, ours))
    print(json.dumps(asdict(min(fits, key=lambda fit: fit.seconds))))


if __name__ == "__main__":
    main(*sys.argv[1:])
