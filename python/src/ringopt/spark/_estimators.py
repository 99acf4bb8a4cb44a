"""The estimators."""

import secrets
from typing import Any, ClassVar, TypeVar

from pyspark.ml import Estimator
from pyspark.ml.util import DefaultParamsReadable, DefaultParamsWritable
from pyspark.sql import Column, DataFrame
from pyspark.sql.types import BooleanType, NumericType, StringType
from sklearn.exceptions import ConvergenceWarning

from ringopt._base import warn
from ringopt._errors import Note
from ringopt._flags import reword
from ringopt.spark import _stage
from ringopt.spark._models import ClassifierModel, FittedModel, RegressorModel
from ringopt.spark._params import ClassParams, TrainParams
from ringopt.spark._rank import Task
from ringopt.spark._rows import find, select

M = TypeVar("M", bound=FittedModel)

# The parameters that name a column which gives no features.
_ROLES = ("offset", "exposure", "cluster")


class _Estimator(TrainParams, Estimator[M], DefaultParamsWritable):
    _classifies: ClassVar[bool]
    _model_class: type[M]

    def _fit(self, dataset: DataFrame) -> M:
        _stage.context_of(dataset)
        roles = {role: str(self._value(role)) for role in _ROLES if self._value(role) is not None}
        for role, name in roles.items():
            find(dataset, name, role)
        names = list(dict.fromkeys([*self._feature_columns(), *roles.values()]))
        is_raw = bool(self.getFeaturesCols() or roles)
        columns, sources = select(dataset, names, is_raw=is_raw)
        label, has_words = self._label(dataset)
        columns.append(label)
        weight = self._value("weightCol") or None
        if weight:
            columns.append(_numbers(dataset, weight, "weightCol"))

        # mapInArrow cannot take every name that a column can have.
        rows = dataset.select([column.alias(f"c{k}") for k, column in enumerate(columns)])
        task = Task(
            classifies=self._classifies,
            parameters=self._train_parameters(names),
            sources=sources,
            is_raw=is_raw,
            label=self.getLabelCol(),
            weight=weight,
            secret=secrets.token_hex(32),
        )
        fitted, facts = _stage.run(self._partitioned(rows), task)
        facts |= {"isRaw": is_raw, "roles": roles, "hasWords": has_words}
        self._report(facts["summary"])
        return self._copyValues(self._model_class(fitted, facts))

    def _feature_columns(self) -> list[str]:
        raw = self.getFeaturesCols()
        if raw and self.isSet(self.featuresCol):
            raise ValueError("both featuresCol and featuresCols are set; keep one")
        if self.getLabelCol().lower() in [name.lower() for name in raw]:
            raise ValueError(f"featuresCols has the label, {self.getLabelCol()!r}; leave it out")
        return raw or [self.getFeaturesCol()]

    def _label(self, dataset: DataFrame) -> tuple[Column, bool]:
        """Return the labels, and whether they are strings."""
        column, field = find(dataset, self.getLabelCol(), "labelCol")
        if self._classifies and isinstance(field.dataType, StringType | BooleanType):
            return column, isinstance(field.dataType, StringType)
        return _numbers(dataset, self.getLabelCol(), "labelCol"), False

    def _partitioned(self, rows: DataFrame) -> DataFrame:
        count = self._value("numPartitions")
        if count is not None and count < 1:
            raise ValueError(f"numPartitions is {count}; give a whole number from 1 up")
        return rows if count is None else rows.repartition(count)

    def _report(self, summary: dict[str, Any]) -> None:
        if not self._value("quiet"):
            for note in summary["notes"]:
                warn(note.removeprefix("warning: "), Note)
        if summary["status"] in ("stalled", "budget"):
            warn(f"the fit ended before it converged: {reword(summary['reason'])}", ConvergenceWarning)


def _numbers(dataset: DataFrame, name: str, param: str) -> Column:
    column, field = find(dataset, name, param)
    if isinstance(field.dataType, NumericType | BooleanType):
        return column.cast("double")
    raise ValueError(f"{param} names {name!r}, which holds {field.dataType.simpleString()}; cast it to double")


class Classifier(_Estimator[ClassifierModel], ClassParams, DefaultParamsReadable["Classifier"]):
    """Classes, as ``ringopt.Classifier`` fits them, with a rank on each partition. See ``explainParams()``."""

    _classifies, _model_class = True, ClassifierModel


class Regressor(_Estimator[RegressorModel], DefaultParamsReadable["Regressor"]):
    """Amounts, as ``ringopt.Regressor`` fits them, with a rank on each partition. See ``explainParams()``."""

    _classifies, _model_class = False, RegressorModel
