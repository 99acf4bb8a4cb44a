"""Writes an estimator's parameters as the command's flags, and the command's messages in Python's terms."""

import datetime
import numbers
import os
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ringopt._parameters import FLAGS, Flag
from ringopt._tables import spell

# Gives the command's name for the column at a position, which counts from 0.
Namer = Callable[[int], str]


def to_flags(parameters: Mapping[str, Any], name_of: Namer) -> list[str]:
    """Return the flags for some parameters, none of which is None."""
    flags = []
    for name, value in parameters.items():
        flag = FLAGS[name]
        try:
            flags += [f"--{flag.name}={text}" for text in _values(flag, value, name_of)]
        except (TypeError, IndexError) as error:
            raise ValueError(f"{name} is {value!r}, which it cannot take: {error}") from None
    return flags


def _values(flag: Flag, value: Any, name_of: Namer) -> Iterator[str]:
    """Yield the value for each time that the flag is given. A string is passed on as it is."""
    names_columns = flag.value.startswith(("COLUMN", "FEATURES", "A:B"))

    def word(item: Any) -> str:
        if names_columns and isinstance(item, numbers.Integral) and not isinstance(item, bool):
            return name_of(int(item))
        if names_columns and isinstance(item, tuple | list):
            return ":".join(map(word, item))  # a cross
        return _word(item)

    if isinstance(value, str) or not flag.is_list:
        yield word(value)
    elif "=" in flag.value:
        for key, item in _pairs(flag, value):
            yield _pair(flag, word(key), _word(item))
    else:
        items = [word(item) for item in (value if np.iterable(value) else [value])]
        yield from items if flag.keeps_commas else [",".join(map(_quoted, items))]


def _pairs(flag: Flag, value: Any) -> list[tuple[Any, Any]]:
    if hasattr(value, "items"):
        return list(value.items())
    if not flag.value.startswith("FEATURES"):
        raise TypeError("give a dict")
    return [("all", value)]


def _pair(flag: Flag, key: str, value: str) -> str:
    if not flag.keeps_commas:
        return _quoted(f"{key}={value}")
    if flag.value == "COLUMN=LEVEL":
        return f"{key}={value}"
    if flag.value.startswith("FEATURES"):
        return f"{_quoted(key)}={value}"
    return f"{_quoted(key, also='=')}={_quoted(value, also='=')}"


def _quoted(text: str, also: str = ",") -> str:
    """Return a field of CSV."""
    if any(character in text for character in ',"\r\n' + also):
        return '"' + text.replace('"', '""') + '"'
    return text


def _word(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f}s"
    text = spell(value)
    if text is None:
        raise TypeError(f"a {type(value).__name__} is no number, string or boolean")
    return "nan" if isinstance(value, float) and not text else text


_PARAMETERS = {flag.name: name for name, flag in FLAGS.items()} | {"validate": "validation"}
_FLAG = re.compile(r"(?<![\w\"-])--([a-z][a-z0-9]*(?:-[a-z0-9]+)*)")
_FEATURE = re.compile(r"\bfeature (\d+)\b")
_PLACE = re.compile(r"\b((?:X|validation)(?: of rank \d+)?):(\d+)")


def reword(message: str) -> str:
    """Name parameters in place of flags, and count rows and a matrix's columns from 0."""
    # scikit-learn's checks look for the word zero.
    message = message.replace("lent:", "").replace("has the weight 0 in", "has zero weight in")
    message = _PLACE.sub(lambda match: f"row {int(match[2]) - 1} of {match[1]}", message)
    message = _FEATURE.sub(lambda match: f"column {int(match[1]) - 1}", message)
    return _FLAG.sub(lambda match: _PARAMETERS.get(match[1], match[0]), message)
