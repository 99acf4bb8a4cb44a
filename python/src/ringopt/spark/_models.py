"""Fitted models, which score rows on the executors, and their saved form."""

import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark import Broadcast, SparkContext, TaskContext
from pyspark.ml import Model as SparkModel
from pyspark.ml.functions import array_to_vector
from pyspark.ml.linalg import DenseMatrix, DenseVector
from pyspark.ml.util import DefaultParamsReader, DefaultParamsWriter, MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import Column, DataFrame, functions

import ringopt
from ringopt._arrays import Loan
from ringopt._estimators import _array_columns
from ringopt._flags import reword
from ringopt._labels import guess_classes
from ringopt._model import Model, Want
from ringopt._tables import Table
from ringopt.spark._params import ClassParams, ColumnParams
from ringopt.spark._rank import pieces
from ringopt.spark._rows import Features, Source, select
from ringopt.spark._stage import context_of

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class _Scorer:
    """Makes columns of scores for a DataFrame. Spark computes only those that a query uses."""

    model: Broadcast[Model]
    sources: list[Source]
    sizes: dict[str, int]
    is_raw: bool

    def function(self, want: Want, kind: str, finish: Callable[[Floats], Any]) -> Callable[..., Column]:
        """Return a function of the sources' columns. finish turns a batch's scores into an array of that kind."""

        def ringopt_score(*columns):  # type: ignore[no-untyped-def]  # Spark would read hints as a signature
            return finish(self._score(columns, want))

        return cast(Callable[..., Column], cast(Any, functions).arrow_udf(ringopt_score, kind))

    def _score(self, columns: tuple[Any, ...], want: Want) -> Floats:
        features = Features(self.sources, self.sizes, is_raw=self.is_raw)
        features.add(columns)
        model, loan = self.model.value, Loan()
        x = features.whole(as_sparse=model.sparse_width > 0)
        data = {"columns": Table(x).lend(loan)} if self.is_raw else {"matrix": loan.matrix(x)}
        context = TaskContext.get()
        try:
            rows = data | {"rows": x.shape[0], "isTable": model.columns is not None}
            return model.predict(rows, loan, want, context.cpus() if context else 0)[0]
        except ValueError as error:
            raise ValueError(reword(str(error))) from None


def _lists(rows: Floats) -> Any:
    return pa.ListArray.from_arrays(np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32), rows.ravel())


class FittedModel(ColumnParams, SparkModel, MLWritable, MLReadable[Any]):
    def __init__(self, model: Model, facts: dict[str, Any]) -> None:
        super().__init__()
        self._model = model
        self._facts = facts
        # The copies that Spark makes of a model share this, so that it is sent to the executors once.
        self._broadcasts: dict[str, Broadcast[Model]] = {}

    @property
    def summary(self) -> dict[str, Any]:
        """What the command prints with ``--json``."""
        return dict(self._facts["summary"])

    @property
    def numFeatures(self) -> int:
        """The size of the vectors, or the number of features that the raw columns give."""
        return int(self._model.width if self._facts["isRaw"] else next(iter(self._facts["sizes"].values())))

    @property
    def coefficients(self) -> DenseVector:
        """The weights. With two classes they speak for the second."""
        return DenseVector(self._only(np.atleast_2d(self.toLocal().coef_)).copy())

    @property
    def intercept(self) -> float:
        return float(self._only(np.atleast_1d(self.toLocal().intercept_)))

    @staticmethod
    def _only(by_class: Floats) -> Any:
        if len(by_class) > 1:
            raise AttributeError("this model has weights for each class; use coefficientMatrix and interceptVector")
        return by_class[0]

    def toLocal(self) -> "ringopt.Classifier | ringopt.Regressor":
        """Return the model as a scikit-learn estimator, which needs no Spark and can save the command's file."""
        with tempfile.NamedTemporaryFile(prefix="ringopt-") as file:
            file.write(self._model.file)
            file.flush()
            local = ringopt.load(file.name)
        local.summary_ = self.summary
        if not self._facts["isRaw"] and self._model.columns is not None:
            local.n_features_in_, local._weight_columns = self.numFeatures, _array_columns(self._model)
        if isinstance(self, ClassifierModel) and isinstance(local, ringopt.Classifier):
            local._keep(self._model, self._labels())
        return local

    def _transform(self, dataset: DataFrame) -> DataFrame:
        context = context_of(dataset)
        roles = self._facts["roles"]
        features = self.getFeaturesCols() or [self.getFeaturesCol()]
        names = [name for name in features if name != roles.get("cluster")]
        names = list(dict.fromkeys(names + [roles[role] for role in ("offset", "exposure") if role in roles]))
        is_raw, sizes = self._facts["isRaw"], self._facts["sizes"]
        if not is_raw:
            if self.getFeaturesCols():
                raise ValueError("this model was fitted to vectors; name a column of them in featuresCol")
            sizes = {names[0]: self.numFeatures}
        columns, sources = select(dataset, names, is_raw=is_raw)
        outputs = self._outputs(_Scorer(self._broadcast(context), sources, sizes, is_raw), columns)
        outputs.pop("", None)
        for name in outputs:
            if name.lower() in [taken.lower() for taken in dataset.columns]:
                raise ValueError(f"the DataFrame already has a column {name!r}; drop it, or name another output")
        return dataset.withColumns(outputs)

    def _outputs(self, scorer: _Scorer, columns: list[Column]) -> dict[str, Column]:
        raise NotImplementedError

    def _broadcast(self, context: SparkContext) -> Broadcast[Model]:
        if context.applicationId not in self._broadcasts:
            self._broadcasts[context.applicationId] = context.broadcast(self._model)
        return self._broadcasts[context.applicationId]

    def write(self) -> MLWriter:
        return _Writer(self)

    @classmethod
    def read(cls) -> MLReader[Self]:
        return _Reader(cls)

    @classmethod
    def load(cls, path: str) -> Self:
        return cls.read().load(path)


M = TypeVar("M", bound=FittedModel)


class ClassifierModel(FittedModel, ClassParams):
    """A fitted Classifier. ``transform`` adds rawPrediction, probability if the loss has one, and prediction."""

    def _labels(self) -> NDArray[Any]:
        """Return the classes in the model's own order."""
        classes = self._model.classes
        labels = np.array(classes, object) if self._facts["hasWords"] else guess_classes(classes)
        return labels.astype(np.float64) if labels.dtype.kind == "i" else labels

    @property
    def classes(self) -> list[Any]:
        """The classes in rising order, which is that of the items of probability and rawPrediction."""
        return sorted(self._labels().tolist())

    @property
    def numClasses(self) -> int:
        return len(self._model.classes)

    @property
    def coefficientMatrix(self) -> DenseMatrix:
        """The weights: a row for each class, or with two classes one row."""
        weights = self.toLocal().coef_
        return DenseMatrix(weights.shape[0], weights.shape[1], weights.flatten(), isTransposed=True)

    @property
    def interceptVector(self) -> DenseVector:
        return DenseVector(np.array(self.toLocal().intercept_))

    def _outputs(self, scorer: _Scorer, columns: list[Column]) -> dict[str, Column]:
        labels = self._labels()
        order = np.argsort(labels, kind="stable")
        choices = pa.array(labels)

        def by_class(scores: Floats) -> Any:
            return _lists((np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores)[:, order])

        def vectors(want: Want) -> Column:
            return array_to_vector(scorer.function(want, "array<double>", by_class)(*columns))

        outputs = {self.getRawPredictionCol(): vectors("margins")}
        if self._model.has_probabilities:
            outputs[self.getProbabilityCol()] = vectors("probabilities")
        kind = {"f": "double", "b": "boolean", "O": "string"}[labels.dtype.kind]
        choose = scorer.function("predictions", kind, lambda chosen: choices.take(chosen[:, 0].astype(np.int64)))
        return outputs | {self.getPredictionCol(): choose(*columns)}


class RegressorModel(FittedModel):
    """A fitted Regressor. ``transform`` adds prediction."""

    def _outputs(self, scorer: _Scorer, columns: list[Column]) -> dict[str, Column]:
        predict = scorer.function("predictions", "double", lambda scores: pa.array(scores[:, 0]))
        return {self.getPredictionCol(): predict(*columns)}


class _Writer(MLWriter):
    """Writes Spark's metadata, and the model's own file as pieces in Parquet, so any of Spark's file systems serves."""

    def __init__(self, instance: FittedModel) -> None:
        super().__init__()
        self.instance = instance

    def saveImpl(self, path: str) -> None:
        DefaultParamsWriter.saveMetadata(self.instance, path, self.sparkSession, {"ringopt": self.instance._facts})
        rows = list(pieces(self.instance._model.file))
        frame = self.sparkSession.createDataFrame(rows, "position int, content binary")
        frame.coalesce(1).write.parquet(os.path.join(path, "data"))


class _Reader(MLReader[M]):
    def __init__(self, cls: type[M]) -> None:
        super().__init__()
        self.cls = cls

    def load(self, path: str) -> M:
        metadata = DefaultParamsReader.loadMetadata(path, self.sparkSession)
        if metadata["class"] != f"{self.cls.__module__}.{self.cls.__name__}":
            raise ValueError(f"{path} holds a {metadata['class']}; load it with that class")
        rows = sorted(self.sparkSession.read.parquet(os.path.join(path, "data")).collect())
        instance = self.cls(Model.from_bytes(b"".join(row.content for row in rows)), metadata["ringopt"])
        instance._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(instance, metadata)
        return instance
