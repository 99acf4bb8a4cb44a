"""Estimators with scikit-learn's parameters and results.

Each minimises the objective that scikit-learn's class of the same name does. The parameters that
only say how scikit-learn gets there are accepted, and change nothing. One that would lead it
elsewhere is refused.
"""

import math
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from ringopt._arrays import Description, Loan
from ringopt._base import ClassifierBase, Estimator, Floats, RegressorBase, read_only, row_weights
from ringopt._flags import to_flags
from ringopt._labels import Classes, as_column, as_numbers, check_finite
from ringopt._model import Job, Model

# The range of the relative gap that a fit proves. Rounding may keep it from the least, and then the most is good enough.
_LEAST_GAP, _MOST_GAP = 1e-13, 1e-6
# The least of scikit-learn's defaults for max_iter. A lower limit is taken as a wish to stop short of the optimum.
_LEAST_MAX_ITER = 100


def _number(name: str, value: Any, least: float, most: float = math.inf) -> float:
    if not isinstance(value, numbers.Real) or not least <= float(value) <= most:
        limits = f"from {least:g} up" if most == math.inf else f"from {least:g} to {most:g}"
        raise ValueError(f"{name} is {value!r}; give a number {limits}")
    return float(value)


def _choice(name: str, value: Any, *choices: Any) -> None:
    if not np.isscalar(value) and value is not None or value not in choices:
        raise ValueError(f"{name} is {value!r}; give one of {', '.join(map(repr, choices))}")


class _DropIn(Estimator):
    fit_intercept: bool
    tol: float
    n_ranks: int | None

    def _check_max_iter(self) -> None:
        limit = vars(self)["max_iter"]
        if limit is not None and _number("max_iter", limit, 0) < _LEAST_MAX_ITER:
            raise ValueError(
                f"max_iter is {limit!r}, and ringopt cannot stop where scikit-learn would after so few iterations; "
                "leave it out to reach the optimum, or give max_passes to ringopt.Classifier or Regressor"
            )

    def _in_own_terms(self, message: str) -> str:
        """Name the parameter that these classes have in place of l2."""
        if "C" in vars(self):
            return message.replace("a positive l2", "a penalty, with a finite C").replace("with l2", "with a finite C")
        return message.replace("a positive l2", "a positive alpha").replace("with l2", "with alpha")

    def _gap(self) -> float:
        """The gap is about the square of the error in the weights, which is what scikit-learn's tol limits."""
        return min(max(_number("tol", self.tol, 0) ** 2, _LEAST_GAP), _MOST_GAP)

    def _lend(self, loan: Loan, matrix: Any, sample_weight: Any) -> Description:
        data = {"rows": matrix.shape[0], "matrix": loan.matrix(matrix)}
        weights = row_weights(sample_weight, matrix.shape[0])
        if weights is not None:
            data["weights"] = loan.array(weights)
        return data

    def _train(self, parameters: dict[str, Any], loan: Loan, data: Description, classes: Classes | None) -> Model:
        _choice("fit_intercept", self.fit_intercept, True, False)
        self._check_max_iter()
        parameters |= {"intercept": bool(self.fit_intercept), "tol": self._gap()}
        flags = to_flags({name: value for name, value in parameters.items() if value is not None}, str)
        job = Job(command="train", flags=flags, classifies=bool(classes), labels=classes.words[:3] if classes else [])
        job.ranks = None if self.n_ranks is None else int(_number("n_ranks", self.n_ranks, 1))
        job.progress = bool(vars(self).get("verbose"))
        job.centers_intercepts = True  # as scikit-learn has those of several classes
        try:
            model = self._run(job, loan, data)
        except ValueError as error:
            raise ValueError(self._in_own_terms(str(error))) from None
        # Advice, most of all on the penalty, is in terms of parameters that these classes lack. It stays in summary_.
        warnings = [note for note in self.summary_["notes"] if note.startswith("warning: ") and "penalty" not in note]
        self._pass_on(map(self._in_own_terms, warnings))
        gap = self.summary_["gap"]
        if gap is None or gap > _MOST_GAP:
            self._warn_unless_converged()
        return model


@dataclass(repr=False, eq=False)
class LogisticRegression(_DropIn, ClassifierBase):
    """scikit-learn's LogisticRegression. Any ``solver`` takes any penalty.

    It refuses ``solver="liblinear"`` with an intercept, since that solver penalises the intercept.
    ``n_ranks`` is as in Classifier.
    """

    penalty: str | None = "deprecated"
    _: KW_ONLY
    C: float = 1.0
    l1_ratio: float | None = 0.0
    dual: bool = False
    tol: float = 1e-4
    fit_intercept: bool = True
    intercept_scaling: float = 1
    class_weight: dict[Any, float] | str | None = None
    random_state: Any = None
    solver: str = "lbfgs"
    max_iter: int = 100
    verbose: int = 0
    warm_start: bool = False
    n_jobs: int | None = None
    n_ranks: int | None = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model to an array, a sparse matrix or a table of numbers."""
        self._forget_fit(y)
        parameters = self._penalties()
        matrix = self._matrix(X, reset=True)
        classes = Classes(as_column(y, matrix.shape[0]))
        self._check_solver(classes)
        if self.class_weight is not None and not isinstance(self.class_weight, dict):
            _choice("class_weight", self.class_weight, "balanced")
        loan = Loan()
        data = self._lend(loan, matrix, sample_weight) | {"labels": classes.lend(loan)}
        model = self._train(parameters | {"class_weight": classes.rekey(self.class_weight)}, loan, data, classes)
        self._columns = None
        self._keep(model, classes.restore(model.classes))
        self.n_iter_ = np.array([self.n_iter_], np.int32)
        return self

    def _penalties(self) -> dict[str, Any]:
        _choice("penalty", self.penalty, "deprecated", "l2", "l1", "elasticnet", None)
        if self.C == 0 or (self.penalty == "elasticnet" and self.l1_ratio is None):
            raise ValueError("C is 0; give a number above 0" if self.C == 0 else "penalty='elasticnet' needs l1_ratio")
        strength = 0.0 if self.penalty is None else 1 / _number("C", self.C, 0)
        ratio = _number("l1_ratio", self.l1_ratio or 0, 0, 1)
        ratio = {"l2": 0.0, "l1": 1.0}.get(self.penalty or "", ratio)
        return {"l2": f"{strength * (1 - ratio)!r}/n", "l1": f"{strength * ratio!r}/n"}

    def _check_solver(self, classes: Classes) -> None:
        _choice("solver", self.solver, "lbfgs", "liblinear", "newton-cg", "newton-cholesky", "sag", "saga")
        if self.solver != "liblinear":
            if self.dual:
                raise ValueError("dual=True is for solver='liblinear'; leave it out")
        elif self.fit_intercept:
            raise ValueError(
                "solver='liblinear' penalises the intercept, by intercept_scaling, and ringopt never does; "
                "leave out solver, or give fit_intercept=False"
            )
        elif len(classes.words) > 2:
            raise ValueError("solver='liblinear' takes two classes; leave out solver")


class _LeastSquares(_DropIn, RegressorBase):
    positive: bool
    # Whether y had two dimensions.
    _has_targets: bool

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _penalties(self, targets: int) -> list[dict[str, Any]]:
        """Check the parameters, and return each target's penalties."""
        raise NotImplementedError

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> list[dict[str, Any]]:
        """Fit a model to each target, and return their summaries."""
        self._forget_fit(y)
        _choice("positive", self.positive, True, False)
        matrix = self._matrix(X, reset=True)
        targets = as_numbers(np.asarray(y), "y")
        self._has_targets = targets.ndim == 2
        columns = list(targets.T) if self._has_targets else [targets]
        if not columns:
            raise ValueError("y has no columns; give it one for each target")
        loan = Loan()
        data = self._lend(loan, matrix, sample_weight)
        models, summaries = [], []
        for column, penalties in zip(columns, self._penalties(len(columns)), strict=True):
            check_finite(as_column(column, matrix.shape[0]))
            parameters = penalties | {"lower": 0 if self.positive else None}
            models.append(self._train(parameters, loan, data | {"labels": loan.numbers(column)}, None))
            summaries.append(self.summary_)
        self._columns = None
        self._keep(*models)
        return summaries

    @property
    def coef_(self) -> Floats:
        """The weights, with a row for each target if there are several."""
        if len(self._model.intercepts) == len(self._models):
            return read_only(self._weights()[0])
        return read_only(np.vstack([model.weights for model in self._models]))

    @property
    def intercept_(self) -> Any:
        """The intercept, or if y had two dimensions, that of each target."""
        if not self._model.has_intercept:
            return 0.0
        intercepts = np.concatenate([model.intercepts for model in self._models])
        return read_only(intercepts) if self._has_targets else intercepts[0]

    def predict(self, X: Any) -> Floats:
        """Return each row's prediction, with a column for each target if there are several."""
        predictions = self._apply(X, "predictions")
        return predictions if len(self._models) > 1 else predictions[:, 0]


@dataclass(repr=False, eq=False)
class Ridge(_LeastSquares):
    """scikit-learn's Ridge. ``n_ranks`` is as in Regressor."""

    alpha: Any = 1.0
    _: KW_ONLY
    fit_intercept: bool = True
    copy_X: bool = True
    max_iter: int | None = None
    tol: float = 1e-4
    solver: str = "auto"
    positive: bool = False
    random_state: Any = None
    n_ranks: int | None = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model to an array, a sparse matrix or a table of numbers. y may have a column for each target."""
        summaries = self._fit(X, y, sample_weight)
        self.n_iter_ = np.array([max(summary["iterations"], 1) for summary in summaries], np.int32)
        return self

    def _gap(self) -> float:
        """Whatever tol is, scikit-learn's usual solver is exact."""
        return min(super()._gap(), 1e-12)

    def _penalties(self, targets: int) -> list[dict[str, Any]]:
        _choice("solver", self.solver, "auto", "svd", "cholesky", "lsqr", "sparse_cg", "sag", "saga", "lbfgs")
        alphas = np.ravel(self.alpha).tolist()
        if len(alphas) not in (1, targets):
            raise ValueError(f"alpha has {len(alphas)} numbers for {targets} targets; give one, or one for each")
        return [{"l2": f"{_number('alpha', alpha, 0)!r}/n"} for alpha in alphas] * (targets // len(alphas))


class _CoordinateDescent(_LeastSquares):
    """What scikit-learn's Lasso and ElasticNet share."""

    alpha: float
    precompute: Any
    selection: str
    #: A proved bound on how far the objective is above its minimum.
    dual_gap_: Any

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fit the model to an array, a sparse matrix or a table of numbers. y may have a column for each target."""
        summaries = self._fit(X, y, sample_weight)
        iterations = [max(summary["iterations"], 1) for summary in summaries]
        gaps: NDArray[np.float64] = np.array([(summary["gap"], summary["objective"]) for summary in summaries], float)
        self.n_iter_ = iterations if len(summaries) > 1 else iterations[0]
        self.dual_gap_ = gaps.prod(axis=1) if len(summaries) > 1 else gaps.prod()
        return self

    @property
    def sparse_coef_(self) -> Any:
        """``coef_`` as a sparse matrix."""
        return scipy.sparse.csr_matrix(self.coef_)

    def _penalties(self, targets: int) -> list[dict[str, Any]]:
        if np.ndim(self.precompute) > 0:
            raise ValueError("precompute is a Gram matrix, and ringopt makes its own; give True or False")
        _choice("selection", self.selection, "cyclic", "random")
        alpha, ratio = _number("alpha", self.alpha, 0), _number("l1_ratio", vars(self).get("l1_ratio", 1), 0, 1)
        return [{"l2": alpha * (1 - ratio), "l1": alpha * ratio}] * targets


@dataclass(repr=False, eq=False)
class ElasticNet(_CoordinateDescent):
    """scikit-learn's ElasticNet. It refuses a Gram matrix in ``precompute``. ``n_ranks`` is as in Regressor."""

    alpha: float = 1.0
    _: KW_ONLY
    l1_ratio: float = 0.5
    fit_intercept: bool = True
    precompute: Any = False
    max_iter: int = 1000
    copy_X: bool = True
    tol: float = 1e-4
    warm_start: bool = False
    positive: bool = False
    random_state: Any = None
    selection: str = "cyclic"
    n_ranks: int | None = None


@dataclass(repr=False, eq=False)
class Lasso(_CoordinateDescent):
    """scikit-learn's Lasso. It refuses a Gram matrix in ``precompute``. ``n_ranks`` is as in Regressor."""

    alpha: float = 1.0
    _: KW_ONLY
    fit_intercept: bool = True
    precompute: Any = False
    copy_X: bool = True
    max_iter: int = 1000
    tol: float = 1e-4
    warm_start: bool = False
    positive: bool = False
    random_state: Any = None
    selection: str = "cyclic"
    n_ranks: int | None = None
