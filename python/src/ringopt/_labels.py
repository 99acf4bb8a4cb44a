"""Lends labels to a worker, and turns a model's classes back into the values that they came from."""

import re
import unicodedata
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import DataConversionWarning

from ringopt._arrays import Description, Loan
from ringopt._tables import factorize, spell

_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def as_column(y: Any, rows: int, name: str = "y") -> NDArray[Any]:
    """Return an array that has one value for each row."""
    values = np.asarray(y)
    if values.ndim == 2 and values.shape[1] == 1 and name == "y":
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected. Give it the shape (n_samples,), as ravel does.",
            DataConversionWarning,
            stacklevel=4,
        )
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"{name} should be a 1d array, and has the shape {values.shape}; give one value for each row")
    if len(values) != rows:
        raise ValueError(f"X and {name} have inconsistent numbers of samples: {rows} and {len(values)}")
    return values


def as_numbers(values: NDArray[Any], name: str) -> NDArray[Any]:
    if values.dtype.kind in "fiu":
        return values
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported in {name}")
    if values.dtype.kind in "mM":  # a cast would count ticks of any unit, and take NaT for a number
        raise ValueError(f"{name} has the type {values.dtype}; give numbers, such as its seconds or days")
    try:
        return values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None


def check_finite(values: NDArray[Any]) -> None:
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        cause = "NaN" if np.isnan(values[row]) else "infinity"
        raise ValueError(f"Input y contains {cause}, first in row {row}; give that row a label, or leave it out")


def identity(text: str) -> str | float:
    """Return what two labels have in common if a model takes them for the same."""
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\r\n", "\n").replace("\r", "\n").strip()
    if _DECIMAL.fullmatch(text):
        return float(text)
    return text.lower() if text.lower() in ("true", "false") else text


class Classes:
    """The labels of a classifier's rows."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values
        self.codes: NDArray[Any] | None = None
        kind = values.dtype.kind
        if kind in "fiu":
            self.levels = self._some_numbers()
        elif kind == "b":
            self.codes, self.levels = values, [False, True]
        elif kind in "OUST":
            self.codes, self.levels = factorize(values)
        else:
            raise ValueError(f"Unknown label type: y has the type {values.dtype}; give numbers, booleans or strings")
        self.words = [spell(level) or "" for level in self.levels]
        self.by_identity: dict[str | float, Any] = {}
        for word, level in zip(self.words, self.levels, strict=True):
            if not word.strip():
                raise ValueError(f"Unknown label type: y has {level!r}; give every row a class, or leave the row out")
            earlier = self.by_identity.setdefault(identity(word), level)
            if earlier is not level:
                raise ValueError(f"a model takes the labels {earlier!r} and {level!r} for one class; rename one")

    def _some_numbers(self) -> list[Any]:
        """Return three distinct labels, if there are so many. Sorting them all would take longer than some fits."""
        values = self.values
        if len(values) == 0:
            return []
        least, most = values.min(), values.max()
        if not (np.isfinite(least) and np.isfinite(most)):
            check_finite(values)
        if max(-float(least), float(most)) >= 2**53:
            raise ValueError("y has labels from 2**53 up, which a model cannot tell apart; number the classes from 0")
        is_between = (values != least) & (values != most)
        some = [least, most, values[is_between.argmax()]] if is_between.any() else [least, most]
        to_check = values if len(some) > 2 else np.array(some)
        if values.dtype.kind == "f" and (to_check != np.trunc(to_check)).any():
            raise ValueError("Unknown label type: y is continuous, and a classifier needs classes; use a regressor")
        return list(dict.fromkeys(some))

    def rekey(self, weights: Any) -> Any:
        """Return class weights with keys of the labels' own type, since to Python 1 and True are one key."""
        kind = self.values.dtype.kind
        is_untyped = kind == "f" and len(self.values) == 0  # as the [] of a rank without rows is
        if not isinstance(weights, dict) or kind not in "bfiu" or is_untyped:
            return weights
        own_type = bool if kind == "b" else int
        return {own_type(key) if key in (0, 1) else key: weight for key, weight in weights.items()}

    def lend(self, loan: Loan) -> Description:
        if self.codes is None:
            return loan.numbers(self.values)
        return loan.coded(self.codes, loan.words(self.words), "")

    def restore(self, classes: list[str]) -> NDArray[Any]:
        """Return a model's classes in the labels' own type. Some may be another rank's, or come from a label map."""
        guessed = guess_classes(classes)
        if len(self.values) == 0:
            return guessed
        if self.codes is None or self.values.dtype.kind == "b":
            is_alike = guessed.dtype.kind in ("if" if self.codes is None else "b")
            keeps_values = is_alike and (guessed.astype(self.values.dtype) == guessed).all()
            return guessed.astype(self.values.dtype) if keeps_values else guessed
        are_strings = all(isinstance(level, str) for level in self.levels)
        others = classes if are_strings else guessed.tolist()
        known = [self.by_identity.get(identity(text), other) for text, other in zip(classes, others, strict=True)]
        return np.array(known, object if self.values.dtype.kind == "O" else None)


def guess_classes(classes: list[str]) -> NDArray[Any]:
    """Return a model's classes as booleans, whole numbers or numbers if all are such, and otherwise as strings."""
    identities = [identity(text) for text in classes]
    if set(identities) == {"false", "true"}:
        return np.array([word == "true" for word in identities])
    if not all(isinstance(x, float) for x in identities):
        return np.array(classes, object)
    numbers = np.array(identities, np.float64)
    are_whole = (numbers == np.trunc(numbers)).all() and (np.abs(numbers) < 2**53).all()
    return numbers.astype(np.int64) if are_whole else numbers
