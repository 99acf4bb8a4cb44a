"""What all estimators share: taking rows in, holding a model, and predicting with it."""

import os
import re
import sys
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import validate_data

from ringopt._arrays import Description, Loan, is_plain_matrix
from ringopt._errors import Note
from ringopt._flags import reword
from ringopt._labels import as_column, as_numbers
from ringopt._model import Job, Model, Want
from ringopt._parameters import LOSSES_WITH_PROBABILITIES
from ringopt._tables import Table, is_table

if TYPE_CHECKING:
    # scikit-learn has no types, and a subclass of an unknown class would accept any attribute.
    from typing import Self

    class BaseEstimator:
        def get_params(self, deep: bool = True) -> dict[str, Any]: ...
        def set_params(self, **params: Any) -> Self: ...
        def __sklearn_tags__(self) -> Any: ...

    class ClassifierMixin:
        def score(self, X: Any, y: Any, sample_weight: Any = None) -> float: ...

    class RegressorMixin:
        def score(self, X: Any, y: Any, sample_weight: Any = None) -> float: ...
else:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

Floats = NDArray[np.float64]
_FOLDER = os.path.dirname(__file__)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def read_only(values: Floats) -> Floats:
    """Return a view that refuses changes, since predictions would not follow them."""
    view = values.view()
    view.flags.writeable = False
    return view


def row_weights(sample_weight: Any, rows: int) -> NDArray[Any] | None:
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        return np.full(rows, sample_weight, np.float64)
    return as_numbers(as_column(sample_weight, rows, "sample_weight"), "sample_weight")


class Estimator(BaseEstimator):
    """An estimator whose model a worker fits and applies."""

    #: The number of columns of the rows that it was fitted to.
    n_features_in_: int
    #: Their names, if those were strings.
    feature_names_in_: NDArray[Any]
    #: What the command prints with ``--json``.
    summary_: dict[str, Any]
    #: The solver's iterations.
    n_iter_: Any

    # A model for each target. Only the drop-in regressors may have several.
    _models: list[Model]
    # For a model of a table, the names that an array's columns get. None stands for x0, x1 and so on.
    _columns: list[str] | None
    # The names that the table itself had, the label's included. They need not be strings.
    _own_names: list[Any]

    def __sklearn_is_fitted__(self) -> bool:
        return "_models" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _model(self) -> Model:
        if "_models" not in vars(self):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet; call fit first.")
        return self._models[0]

    def _only_model(self) -> Model:
        model = self._model
        if len(self._models) > 1:
            raise ValueError("a model has one target, and this estimator has several; fit each on its own")
        return model

    def save(self, path: str | os.PathLike[str], model_format: Literal["json", "binary"] = "json") -> None:
        """Write the model as the command would. ``ringopt.load`` and every command read the file."""
        if model_format not in ("json", "binary"):
            raise ValueError(f"model_format is {model_format!r}; give 'json' or 'binary'")
        self._only_model().save(os.fspath(path), model_format)

    def _forget_fit(self, y: Any) -> None:
        for name in [name for name in vars(self) if name.endswith("_") or name in ("_models", "_columns")]:
            delattr(self, name)
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None.")

    def _matrix(self, X: Any, *, reset: bool) -> Any:
        """Return an array or a CSR matrix, and note or check its columns. A worker finds the values that are not finite."""
        if is_plain_matrix(X) and "feature_names_in_" not in vars(self):
            if reset:
                self.n_features_in_ = X.shape[1]
            if X.shape[1] == vars(self).get("n_features_in_"):
                return X
        # A rank of a larger job may have no rows.
        return validate_data(self, X, reset=reset, accept_sparse="csr", ensure_all_finite=False, ensure_min_samples=0)

    def _run(self, job: Job, loan: Loan, data: Description, validation: Description | None = None) -> Model:
        """Fit a model, and set summary_ and n_iter_."""
        try:
            model, summary = job.run(loan, data, validation)
        except ValueError as error:
            message = reword(str(error))
            raise ValueError(message + (" (X has 1 sample)" if data["rows"] == 1 else "")) from None
        if summary["status"] == "interrupted":
            raise InterruptedError("a signal stopped the fit before it was done")
        summary["notes"] = [reword(note) for note in summary.get("notes", [])]
        if "command" in summary:
            line = summary["command"].replace(" --model-format binary", "")
            summary["command"] = re.sub(r"'?lent:(X|validation)( of rank \{rank\}')?", r"\1", line)
        self.summary_ = summary
        self.n_iter_ = max(summary["iterations"], 1)
        return model

    def _warn_unless_converged(self) -> None:
        if self.summary_["status"] in ("stalled", "budget"):
            warn(f"the fit ended before it converged: {reword(self.summary_['reason'])}", ConvergenceWarning)

    def _pass_on(self, notes: Iterable[str]) -> None:
        if not vars(self).get("quiet"):
            for note in notes:
                warn(note.removeprefix("warning: "), Note)

    def _describe(self, X: Any, loan: Loan) -> Description:
        """Describe new rows in the form that the model was fitted to."""
        if self._model.columns is None:
            matrix = self._matrix(X, reset=False)
            return {"rows": matrix.shape[0], "matrix": loan.matrix(matrix)}
        if is_table(X) and not self._model.sparse_width:
            table = Table(X)
            self._check_positions(table)
        else:
            matrix = self._matrix(X, reset=False)
            if self._model.sparse_width:
                matrix = scipy.sparse.csr_matrix(matrix)
            elif not isinstance(matrix, np.ndarray):
                matrix = matrix.toarray()
            if self._columns is None:
                return {"rows": matrix.shape[0], "matrix": loan.matrix(matrix), "isTable": True}
            table = Table(matrix, self._columns)
        return {"rows": table.rows, "columns": table.lend(loan), "isTable": True}

    def _check_positions(self, table: Table) -> None:
        """Columns whose names are no strings go by position, so none may have been added or moved."""
        if table.has_names or "feature_names_in_" in vars(self) or "n_features_in_" not in vars(self):
            return
        fitted, given = vars(self).get("_own_names", []), table.own_names
        is_moved = given != fitted and set(given) == set(fitted)
        if is_moved or len(given) not in (self.n_features_in_, len(fitted)):
            raise ValueError(
                f"X has other columns than the {self.n_features_in_} that were fitted, or has them in another order; "
                "give the same, or name every column with a string, so that it is found by name"
            )

    def _apply(self, X: Any, want: Want) -> Floats:
        """Return a row of numbers for each row of X. Those of several targets come side by side."""
        loan = Loan()
        data = self._describe(X, loan)
        results = []
        for model in self._models:
            try:
                numbers, notes = model.predict(data, loan, want, int(vars(self).get("threads") or 0))
            except ValueError as error:
                raise ValueError(reword(str(error))) from None
            self._pass_on(map(reword, notes))
            results.append(numbers)
        return results[0] if len(results) == 1 else np.hstack(results)

    def _weights(self) -> Floats:
        model = self._model
        if model.weights.shape[1] != model.width:
            raise AttributeError(f"{model.width} features are too many for coef_; call coef_table")
        return model.weights


def _has_probabilities(estimator: "ClassifierBase") -> bool:
    if estimator.__sklearn_is_fitted__():
        return estimator._model.has_probabilities
    loss = vars(estimator).get("loss")
    return loss is None or loss in LOSSES_WITH_PROBABILITIES


class ClassifierBase(ClassifierMixin, Estimator):
    #: The classes, in rising order.
    classes_: NDArray[Any]
    # The model's position of each of those, and the inverse.
    _order: NDArray[np.intp]
    _positions: NDArray[np.intp]

    def _keep(self, model: Model, classes: NDArray[Any]) -> None:
        """Keep a model, whose classes these are in its own order."""
        if not model.classes:
            raise ValueError(f"the {model.loss} loss fits amounts, not classes; use a regressor, or another loss")
        self._order = np.argsort(classes, kind="stable")
        self._positions = np.argsort(self._order)
        self.classes_ = classes[self._order]
        self._models = [model]

    def _in_order(self, by_output: Floats) -> Floats:
        """Put an array that has a row for each of the model's outputs into the order of classes_."""
        if len(by_output) == 1:
            return by_output if self._order[0] == 0 else -by_output
        return by_output[self._order]

    @property
    def coef_(self) -> Floats:
        """The weights: a row for each class, or with two classes one row, which speaks for the second."""
        return read_only(self._in_order(self._weights()))

    @property
    def intercept_(self) -> Floats:
        """The intercept for each row of ``coef_``."""
        return read_only(self._in_order(self._model.intercepts))

    def decision_function(self, X: Any) -> Floats:
        """Return the margins: one for each row, or with three or more classes a column for each."""
        margins = self._in_order(self._apply(X, "margins").T).T
        return margins[:, 0] if margins.shape[1] == 1 else margins

    def predict(self, X: Any) -> NDArray[Any]:
        """Return each row's likeliest class."""
        chosen = self._apply(X, "predictions")[:, 0].astype(np.intp)
        return self.classes_[self._positions].take(chosen)

    def predict_proba(self, X: Any) -> Floats:
        """Return each row's probabilities, with a column for each of ``classes_``."""
        return self._apply(X, "probabilities").take(self._order, axis=1)

    def predict_log_proba(self, X: Any) -> Floats:
        """Return the logarithms of ``predict_proba``."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    if not TYPE_CHECKING:
        predict_proba = available_if(_has_probabilities)(predict_proba)
        predict_log_proba = available_if(_has_probabilities)(predict_log_proba)


class RegressorBase(RegressorMixin, Estimator):
    def _keep(self, *models: Model) -> None:
        if models[0].classes:
            raise ValueError(f"the {models[0].loss} loss took y for classes; use a classifier, or another loss")
        self._models = list(models)

    @property
    def coef_(self) -> Floats:
        """The weights."""
        return read_only(self._weights()[0])

    @property
    def intercept_(self) -> Any:
        """The intercept."""
        return self._model.intercepts[0]

    def predict(self, X: Any) -> Floats:
        """Return each row's prediction: its mean, or with the quantile loss its quantile."""
        return self._apply(X, "predictions")[:, 0]
