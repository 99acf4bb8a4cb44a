"""The estimators whose parameters are the flags of train, cv and fit."""

import numbers
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ringopt._arrays import Description, Loan
from ringopt._base import ClassifierBase, Estimator, Floats, RegressorBase, row_weights
from ringopt._flags import to_flags
from ringopt._labels import Classes, as_column, as_numbers, check_finite, guess_classes, identity
from ringopt._model import Job, Model
from ringopt._parameters import FLAGS, CVParameters, FitParameters, TrainParameters
from ringopt._tables import Table, describe, is_table, spell

# fit looks for splines and crosses only in a table, so a dense array of at most so many columns is made one.
_MOST_SEARCHED_COLUMNS = 500
# In a number for each column, these say nothing, and so also suit a column that gives no features.
_NEUTRAL = {"penalty_factor": 1, "lower": -np.inf, "upper": np.inf}
_ARRAY_COLUMN = re.compile(r"x\.?(0|[1-9][0-9]*)")


@dataclass
class _Rows:
    """Labelled rows on their way to a worker."""

    x: Any  # a Table, an array or a CSR matrix
    y: NDArray[Any]
    classes: Classes | None
    weights: NDArray[Any] | None = None
    # Each row's group, or its fold, under the name of the parameter that takes such a column.
    keys: dict[str, Any] = field(default_factory=dict)

    def lend_labels(self, loan: Loan) -> Description:
        return self.classes.lend(loan) if self.classes else loan.numbers(self.y)

    def lend_matrix(self, loan: Loan) -> Description:
        data = {"rows": len(self.y), "matrix": loan.matrix(self.x), "labels": self.lend_labels(loan)}
        if self.weights is not None:
            data["weights"] = loan.array(self.weights)
        return data

    def lend_table(self, loan: Loan, roles: dict[str, Any]) -> Description:
        """Describe the rows as a table. roles names the columns to add: label, and the others that the rows have."""
        data: Description = {"rows": len(self.y), "isTable": True}
        if isinstance(self.x, Table):
            columns = self.x.lend(loan)
        else:
            columns, data["matrix"] = [], loan.matrix(self.x)
        columns.append(self.lend_labels(loan) | {"name": roles["label"]})
        if self.weights is not None:
            columns.append(loan.numbers(self.weights) | {"name": roles["weight"]})
        for role, values in self.keys.items():
            columns += [column | {"name": name} for name, column in describe(loan, roles[role], values)]
        return data | {"columns": columns}


def _free_name(wanted: str, taken: Iterable[str]) -> str:
    """Return a name that no column has, in any letter case."""
    names = {name.strip().lower() for name in taken} | {"x"}
    while wanted.lower() in names or _ARRAY_COLUMN.fullmatch(wanted):
        wanted += "_"
    return wanted


def _label_position(X: Any, y: Any, label: Any) -> int | None:
    """Return the position of the column that the parameter label names, if there is one."""
    if label is None:
        return None
    names = Table(X).names if is_table(X) else []
    if isinstance(label, numbers.Integral):
        if not -len(names) <= int(label) < len(names):
            raise ValueError(f"label is {label!r}, and X is no table with such a column; name one, or give only y")
        position = int(label) % len(names)
    elif label in names:
        position = names.index(label)
    else:
        return None
    if y is not None:
        raise ValueError(f"y is given, and label names the column {names[position]!r}; give one of the two")
    return position


def _by_position(given: dict[str, Any], width: int, label_position: int | None) -> dict[str, dict[int, Any]]:
    """Return, as dicts, the parameters that are given as a number for each column but the label's."""
    dicts = {}
    for name, value in given.items():
        is_sequence = np.iterable(value) and not isinstance(value, str) and not hasattr(value, "items")
        if is_sequence and FLAGS[name].value.startswith("FEATURES="):
            values = list(value)
            if len(values) != width:
                raise ValueError(f"{name} has {len(values)} numbers for {width} columns; give one for each, or a dict")
            positions = [j for j in range(width + 1) if j != label_position]
            dicts[name] = {j: x for j, x in zip(positions, values, strict=False) if x != _NEUTRAL.get(name)}
    return dicts


def _whole_number(name: str, value: Any, least: int) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}; give a whole number from {least} up")
    return int(value)


class _CommandEstimator(Estimator):
    _command: ClassVar[str]
    _classifies: ClassVar[bool]
    _defaults: ClassVar[dict[str, Any]]
    verbose: bool
    # Where each weight goes among an array's columns, if a model of a table has only those for features.
    _weight_columns: NDArray[np.intp] | None

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        validation: tuple[Any, ...] | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, SciPy sparse matrix, or pandas, Polars or Arrow table
            The rows. Under mpirun or srun they are this process's own.
        y : array of shape (n_samples,)
            The labels. Leave it out if the parameter ``label`` names a column of X.
        sample_weight : array of shape (n_samples,), optional
            A row of weight 3 counts as three copies of it.
        groups : array of shape (n_samples,), optional
            Rows of one group stay in one fold. It is for the estimators that have folds.
        validation : (X, y) or (X, y, sample_weight), optional
            Other rows to score the model on, for ``summary_["metrics"]``.
        """
        given = {
            name: value for name, default in self._defaults.items() if _differs(value := vars(self)[name], default)
        }
        label = given.pop("label", None)
        self._forget_fit(y if label is None else label)
        label_position = _label_position(X, y, label)
        if label_position is not None:
            label = Table(X).names[label_position]
        rows = self._take(X, y, sample_weight, label)
        names = rows.x.names if isinstance(rows.x, Table) else None
        self._make_folds(rows, groups, given)
        unseen = None
        if validation is not None:
            if not isinstance(validation, tuple | list) or len(validation) not in (2, 3):
                raise ValueError("validation must be (X, y) or (X, y, sample_weight)")
            other_x, other_y, other_weights = [*validation, None][:3]
            unseen = self._take(other_x, other_y, other_weights, label, like=rows)
        if rows.classes and "class_weight" in given and "label_map" not in given:
            given["class_weight"] = rows.classes.rekey(given["class_weight"])

        loan = Loan()
        as_table = names is not None or bool(rows.keys) or self._needs_table(rows.x, given)
        if as_table:
            own_name = label if isinstance(label, str) else getattr(y, "name", None)
            roles = self._name_roles(given, rows, own_name, names or [])
            if unseen and unseen.weights is not None and "weight" not in roles:
                raise ValueError("only the validation rows have weights; give sample_weight too, or neither")
            given |= roles
            data, other = rows.lend_table(loan, roles), unseen and unseen.lend_table(loan, roles)
        else:
            data, other = rows.lend_matrix(loan), unseen and unseen.lend_matrix(loan)

        # A position counts all the columns of X, and so the label's too.
        all_names = names if label_position is None else Table(X).names

        def name_of(position: int) -> str:
            if all_names:
                return all_names[position]
            j = range(self.n_features_in_)[position]
            if not as_table:
                return str(j + 1)
            return f"x{j}" if isinstance(rows.x, np.ndarray) else f"x.{j}"

        given |= _by_position(given, self.n_features_in_, label_position)
        model = self._run(self._job(given, rows, name_of), loan, data, other or None)
        self._columns = names
        self._own_names = rows.x.own_names if isinstance(rows.x, Table) else []
        self._weight_columns = _array_columns(model) if as_table and names is None else None
        self._keep_fitted(model, rows.classes)
        self._pass_on(self.summary_["notes"])
        self._warn_unless_converged()
        return self

    def _take(self, X: Any, y: Any, sample_weight: Any, label: Any, like: _Rows | None = None) -> _Rows:
        """Check some rows and their labels. Validation rows take the form of the training rows, which are like."""
        is_training = like is None
        if is_table(X) and (like is None or isinstance(like.x, Table)):
            x: Any = Table(X)
            if label is not None and y is None:
                if label not in x.names:
                    raise ValueError(f"label is {label!r}, and X has no such column; name one, or give y")
                y = x.pop(label)
            if is_training:
                self.n_features_in_ = len(x.names)
            if is_training and x.has_names:
                self.feature_names_in_ = np.array(x.names, object)
            count = x.rows
        elif y is None:
            raise ValueError("label names a column of a table, and X is no table; give y")
        else:
            x = self._matrix(X, reset=is_training)
            count = x.shape[0]
            if like and isinstance(like.x, Table):
                x = Table(x if isinstance(x, np.ndarray) else x.toarray(), like.x.names)
        labels = as_column(y, count)
        if self._classifies:
            return _Rows(x, labels, Classes(labels), row_weights(sample_weight, count))
        labels = as_numbers(labels, "y")
        check_finite(labels)
        return _Rows(x, labels, None, row_weights(sample_weight, count))

    def _make_folds(self, rows: _Rows, groups: Any, given: dict[str, Any]) -> None:
        """Turn groups and the parameter cv into keys of the rows, or into other parameters."""
        cv = vars(self).get("cv")
        if groups is not None:
            if "group" not in self._defaults:
                raise ValueError(f"{type(self).__name__} has no folds for groups; use its CV or Auto form")
            as_column(groups, len(rows.y), "groups")
        if cv is not None and "folds" in given:
            raise ValueError("both cv and folds are given; keep one")
        if isinstance(cv, numbers.Integral):
            given["folds"] = cv
        elif cv is not None:
            rows.keys["fold"] = _folds_of(cv, rows.y, groups)
            return
        if groups is not None:
            rows.keys["group"] = groups

    def _needs_table(self, matrix: Any, given: dict[str, Any]) -> bool:
        """Tell whether a matrix must be given as a table, whose columns have names."""
        is_searched = self._command == "fit" and isinstance(matrix, np.ndarray)
        return (is_searched and matrix.shape[1] <= _MOST_SEARCHED_COLUMNS) or any(FLAGS[n].needs_table for n in given)

    def _name_roles(self, given: dict[str, Any], rows: _Rows, label: Any, taken: list[str]) -> dict[str, Any]:
        """Name the columns that y, sample_weight, groups and cv become."""
        is_plain = isinstance(label, str) and re.fullmatch(r"[^\W\d][\w ]*\w|[^\W\d]", label)
        roles = {"label": _free_name(label if is_plain else "label", taken)}
        for role in [*rows.keys, *([] if rows.weights is None else ["weight"])]:
            argument = {"weight": "sample_weight", "group": "groups", "fold": "cv"}[role]
            if role in given:
                raise ValueError(f"both {argument} and the parameter {role} are given; keep one")
            roles[role] = _free_name(argument, [*taken, *roles.values()])
        return roles

    def _job(self, given: dict[str, Any], rows: _Rows, name_of: Any) -> Job:
        ranks, restarts = given.pop("n_ranks", None), given.pop("restarts", 0)
        job = Job(command=self._command, flags=to_flags(given, name_of), classifies=self._classifies)
        job.ranks = None if ranks is None else _whole_number("n_ranks", ranks, 1)
        job.restarts = _whole_number("restarts", restarts, 0)
        if job.restarts and job.ranks is None:
            raise ValueError("only ranks that the estimator starts can be started again; give n_ranks with restarts")
        job.progress = bool(self.verbose)
        if rows.classes:
            job.labels = _mapped_labels(rows.classes, given.get("label_map"))
        return job

    def _keep_fitted(self, model: Model, classes: Classes | None) -> None:
        raise NotImplementedError

    def _weights(self) -> Floats:
        weights = super()._weights()
        if self._weight_columns is None:
            return weights
        by_column = np.zeros((len(weights), self.n_features_in_))
        by_column[:, self._weight_columns] = weights
        return by_column

    @property
    def coef_names_(self) -> NDArray[Any]:
        """The feature that each column of ``coef_`` is the weight of, such as ``age`` or ``city=Paris``."""
        model = self._model
        if self._weight_columns is None:
            return np.array(model.names(), object)
        return np.array([f"x{j}" for j in range(self.n_features_in_)], object)

    def coef_table(self) -> dict[str, NDArray[Any]]:
        """Return the columns of ``ringopt coef --table``, ready for any data frame's constructor."""
        model = self._model
        table = model.table()
        if model.columns is None:  # the command counts a matrix's columns from 1
            first = 0 if "0" in table["feature"] else 1
            names = [f"x{int(name) - first}" if name.isdigit() else name for name in table["feature"]]
            table["feature"] = np.array(names, object)
        return table


def _differs(value: Any, default: Any) -> bool:
    return value is not None and not (type(value) is type(default) and value == default)


def _folds_of(cv: Any, y: NDArray[Any], groups: Any) -> NDArray[np.int32]:
    """Return each row's fold, given a splitter of scikit-learn's or a list of its splits."""
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise ValueError(f"cv is {cv!r}; give a number of folds, a splitter or a list of splits")
    folds = np.full(len(y), -1, np.int32)
    are_folds = True
    for fold, (train, test) in enumerate(cv.split(np.empty((len(y), 0)), y, groups) if hasattr(cv, "split") else cv):
        are_folds &= bool((folds[test] < 0).all())
        folds[test] = fold
        are_folds &= np.array_equal(np.sort(np.arange(len(y))[train]), np.flatnonzero(folds != fold))
    if not are_folds or (folds < 0).any():
        raise ValueError(
            "cv must score each row once, and train on all the others, as KFold does; "
            "for folds that train on the past, name a column in the parameter time"
        )
    return folds


def _array_columns(model: Model) -> NDArray[np.intp] | None:
    """Return the array's column for each feature, unless some feature is more than a column."""
    names = model.names()
    if not all(_ARRAY_COLUMN.fullmatch(name) for name in names):
        return None
    return np.array([int(name.lstrip("x.")) for name in names], np.intp)


def _mapped_labels(classes: Classes, label_map: Any) -> list[str]:
    """Return up to three of the classes that a label map leaves."""
    if not label_map:
        return classes.words[:3]
    if not hasattr(label_map, "items"):
        raise ValueError(f"label_map is {label_map!r}; give a dict")
    words = classes.words if classes.codes is not None else [spell(x) or "" for x in np.unique(classes.values)]
    mapping = {identity(spell(old) or ""): spell(new) or "" for old, new in label_map.items()}
    return sorted({str(identity(mapping.get(identity(word), word))) for word in words})[:3]


class _Classifier(_CommandEstimator, ClassifierBase):
    _classifies = True

    def _keep_fitted(self, model: Model, classes: Classes | None) -> None:
        self._keep(model, classes.restore(model.classes) if classes else guess_classes(model.classes))


class _Regressor(_CommandEstimator, RegressorBase):
    _classifies = False

    def _keep_fitted(self, model: Model, classes: Classes | None) -> None:
        self._keep(model)


def _defaults_of(parameters: type) -> dict[str, Any]:
    return {name: value for name, value in vars(parameters()).items() if name in FLAGS}


class Classifier(TrainParameters, _Classifier):
    """Classes, as ``ringopt train`` fits them. The default loss is logistic, or multinomial for three or more."""

    _command, _defaults = "train", _defaults_of(TrainParameters)


class Regressor(TrainParameters, _Regressor):
    """Amounts, as ``ringopt train`` fits them. The default loss is squared."""

    _command, _defaults = "train", _defaults_of(TrainParameters)


class ClassifierCV(CVParameters, _Classifier):
    """A Classifier whose penalty ``ringopt cv`` chooses. ``summary_["path"]`` has the penalties that it tried."""

    _command, _defaults = "cv", _defaults_of(CVParameters)


class RegressorCV(CVParameters, _Regressor):
    """A Regressor whose penalty ``ringopt cv`` chooses. ``summary_["path"]`` has the penalties that it tried."""

    _command, _defaults = "cv", _defaults_of(CVParameters)


class AutoClassifier(FitParameters, _Classifier):
    """A Classifier whose terms and penalty ``ringopt fit`` chooses. ``summary_["choices"]`` says which, and why."""

    _command, _defaults = "fit", _defaults_of(FitParameters)


class AutoRegressor(FitParameters, _Regressor):
    """A Regressor whose loss, terms and penalty ``ringopt fit`` chooses. ``summary_["choices"]`` says which."""

    _command, _defaults = "fit", _defaults_of(FitParameters)


for _estimator in (Classifier, Regressor, ClassifierCV, RegressorCV, AutoClassifier, AutoRegressor):
    _estimator.__doc__ = f"{_estimator.__doc__}\n\n{_estimator.__bases__[0].__doc__}"


def load(path: str | os.PathLike[str]) -> Classifier | Regressor:
    """Return a fitted estimator for a model that ``save`` or the command has written.

    Its ``summary_`` has only what the file records of the training.
    """
    try:
        model = Model.from_bytes(Path(path).read_bytes())
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    estimator = Classifier() if model.classes else Regressor()
    estimator.set_params(loss=model.loss, l2=model.training["l2"], l1=model.training["l1"] or None)
    estimator.set_params(group_l1=model.training.get("group_l1"), intercept=model.has_intercept)
    estimator.summary_ = model.training | {"loss": model.loss}
    estimator._columns = estimator._weight_columns = None
    if model.columns is None:
        estimator.n_features_in_ = model.width
    elif model.sparse_width:
        estimator.n_features_in_ = model.sparse_width
    elif not all(map(_ARRAY_COLUMN.fullmatch, model.columns)):
        estimator._columns = model.columns
        estimator.n_features_in_ = len(model.columns)
        estimator.feature_names_in_ = np.array(model.columns, object)
    estimator._keep_fitted(model, None)
    return estimator
