"""Large linear models, fitted to a certified optimum, as scikit-learn estimators."""

import importlib
from typing import TYPE_CHECKING

from ringopt._errors import Note, WorkerError

__version__ = "0.1.0"

__all__ = [
    "AutoClassifier",
    "AutoRegressor",
    "Classifier",
    "ClassifierCV",
    "ElasticNet",
    "Lasso",
    "LogisticRegression",
    "Note",
    "Regressor",
    "RegressorCV",
    "Ridge",
    "WorkerError",
    "load",
]

if TYPE_CHECKING:
    from ringopt._dropins import ElasticNet, Lasso, LogisticRegression, Ridge
    from ringopt._estimators import (
        AutoClassifier,
        AutoRegressor,
        Classifier,
        ClassifierCV,
        Regressor,
        RegressorCV,
        load,
    )
else:
    # Importing scikit-learn takes a second, which the ringopt command must not wait for.
    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'ringopt' has no attribute {name!r}")
        is_drop_in = name in ("ElasticNet", "Lasso", "LogisticRegression", "Ridge")
        module = importlib.import_module("ringopt._dropins" if is_drop_in else "ringopt._estimators")
        globals()[name] = getattr(module, name)
        return globals()[name]

    def __dir__():
        return [*__all__, "__version__"]
