"""``pyspark.ml`` estimators that run a rank in each task of a barrier stage."""

try:
    from pyspark.sql.functions import arrow_udf  # type: ignore[attr-defined]  # noqa: F401
except ImportError as error:
    raise ImportError("ringopt.spark needs PySpark 4.1 or later; pip install 'pyspark[sql]>=4.1'") from error

from ringopt.spark._estimators import Classifier, Regressor
from ringopt.spark._models import ClassifierModel, RegressorModel

__all__ = ["Classifier", "ClassifierModel", "Regressor", "RegressorModel"]

# A saved pipeline names its stages' classes, and these names last.
for _class in (Classifier, ClassifierModel, Regressor, RegressorModel):
    _class.__module__ = __name__
