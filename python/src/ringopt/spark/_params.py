"""The Params: Spark's usual ones for columns, and one for each of train's parameters."""

import datetime
import difflib
import inspect
import os
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import (
    HasFeaturesCol,
    HasLabelCol,
    HasPredictionCol,
    HasProbabilityCol,
    HasRawPredictionCol,
    HasWeightCol,
)

from ringopt._parameters import FLAGS, TrainParameters

# The parameters of train that are no Params, each with what to do instead.
_REPLACED = {
    "label": "give labelCol",
    "weight": "give weightCol",
    "n_ranks": "give numPartitions",
    "restarts": "set spark.stage.maxConsecutiveAttempts",
} | dict.fromkeys(("rank", "size", "coordinator", "rendezvous", "token_file"), "Spark places the ranks")
_DEFAULTS = {name: value for name, value in vars(TrainParameters()).items() if name not in _REPLACED}


def _as_json(value: Any) -> Any:
    """Return the value in the form that saving and loading would give it."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, Mapping):
        return {str(_as_json(key)): _as_json(item) for key, item in value.items()}
    if isinstance(value, Iterable):
        return [_as_json(item) for item in value]
    raise TypeError(f"a {type(value).__name__} is no number, string, list or dict")


class ColumnParams(HasFeaturesCol, HasLabelCol, HasPredictionCol):
    """The Params that estimators and models share."""

    featuresCols: Param[list[str]] = Param(
        Params._dummy(),
        "featuresCols",
        "raw columns to use as features, in place of featuresCol.",
        TypeConverters.toListString,
    )

    def setParams(self, **params: Any) -> Self:
        """Set some Params. None restores a default."""
        for name, value in params.items():
            if not isinstance(getattr(type(self), name, None), Param):
                near = difflib.get_close_matches(name, [param.name for param in self.params], 1)
                remedy = _REPLACED.get(name) or (f"did you mean {near[0]}?" if near else "see explainParams()")
                raise TypeError(f"{type(self).__name__} has no Param {name}; {remedy}")
            if value is None:
                self.clear(self.getParam(name))
            else:
                self._set(**{name: value})
        return self

    def _value(self, name: str) -> Any:
        return self.getOrDefault(name) if self.isDefined(name) else None

    def getFeaturesCols(self) -> list[str]:
        return list(self._value("featuresCols") or [])

    def setFeaturesCols(self, value: list[str]) -> Self:
        return self.setParams(featuresCols=value)

    def setFeaturesCol(self, value: str) -> Self:
        return self.setParams(featuresCol=value)

    def setLabelCol(self, value: str) -> Self:
        return self.setParams(labelCol=value)

    def setPredictionCol(self, value: str) -> Self:
        return self.setParams(predictionCol=value)


class ClassParams(HasProbabilityCol, HasRawPredictionCol, ColumnParams):
    def setProbabilityCol(self, value: str) -> Self:
        return self.setParams(probabilityCol=value)

    def setRawPredictionCol(self, value: str) -> Self:
        return self.setParams(rawPredictionCol=value)


class TrainParams(HasWeightCol, ColumnParams):
    numPartitions: Param[int] = Param(
        Params._dummy(),
        "numPartitions",
        "shuffle the rows into so many partitions first (default: a rank for each of the DataFrame's own).",
        TypeConverters.toInt,
    )

    if TYPE_CHECKING:
        # The loop below adds train's.
        def __getattr__(self, name: str) -> Param[Any]: ...

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self._setDefault(**{name: value for name, value in _DEFAULTS.items() if value is not None})
        self.setParams(**params)

    def setWeightCol(self, value: str) -> Self:
        return self.setParams(weightCol=value)

    def _train_parameters(self, columns: list[str]) -> dict[str, Any]:
        """Return the arguments for a rank's estimator, whose table has these columns."""
        given = {name: self._value(name) for name in _DEFAULTS if self._value(name) is not None}
        for name, value in given.items():
            # JSON's keys are strings, so a feature's position has become one.
            if isinstance(value, dict) and FLAGS[name].value.startswith(("COLUMN", "FEATURES")):
                given[name] = {int(k) if k.isdecimal() and k not in columns else k: v for k, v in value.items()}
        return given


def _help(name: str) -> str:
    entry = re.search(rf"^ *{name}( : .*)?\n((?: {{4}}.*\n?)+)", inspect.getdoc(TrainParameters) or "", re.MULTILINE)
    return " ".join(entry[2].split()) if entry else ""


for _name in _DEFAULTS:
    setattr(TrainParams, _name, Param(Params._dummy(), _name, _help(_name), _as_json))
