"""Describes arrays to a worker, which reads them where they lie. internal/lent has the Go side."""

import ctypes
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Description = dict[str, Any]

# The types that a worker converts by itself.
_TYPES = {np.dtype(name): name for name in ("f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1")}
_TYPES[np.dtype(bool)] = "u1"

_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def is_plain_matrix(x: object) -> bool:
    """Tell whether x can be lent with no look at it by scikit-learn."""
    return type(x) is np.ndarray and x.ndim == 2 and x.shape[1] > 0 and x.dtype in _TYPES


class Loan:
    """The arrays of one request. It keeps them alive."""

    def __init__(self) -> None:
        self._arrays: list[NDArray[Any]] = []

    def array(self, values: NDArray[Any]) -> Description:
        """Describe an array. It is copied only if it has gaps, or a type that a worker cannot read."""
        if values.dtype not in _TYPES:
            is_swapped = values.dtype.newbyteorder() in _TYPES
            values = values.astype(values.dtype.newbyteorder() if is_swapped else np.float64)
        if not values.flags.c_contiguous:
            values = np.ascontiguousarray(values)
        self._arrays.append(values)
        return {"address": values.ctypes.data, "length": values.size, "type": _TYPES[values.dtype]}

    def matrix(self, x: Any) -> Description:
        """Describe a two-dimensional array, or a SciPy matrix in CSR form."""
        if isinstance(x, np.ndarray):
            by_column = x.flags.f_contiguous and not x.flags.c_contiguous
            return {"width": x.shape[1], "values": self.array(x.T if by_column else x), "byColumn": by_column}
        entries = min(len(x.data), len(x.indices))
        return {
            "width": x.shape[1],
            "values": self.array(x.data[:entries]),
            "indices": self.array(x.indices[:entries]),
            "starts": self.array(x.indptr),
        }

    def numbers(self, values: NDArray[Any], nulls: NDArray[np.bool_] | None = None) -> Description:
        """Describe a column of numbers. Booleans are the words false and true, as in a file."""
        column: Description = {"values": self.array(values)}
        if values.dtype.kind == "b":
            column["levels"] = self.words(["false", "true"])
        if nulls is not None and nulls.any():
            column["nulls"] = self.array(nulls)
        return column

    def words(self, words: Sequence[str]) -> Description:
        """Describe a column of strings."""
        encoded = [word.encode(errors="backslashreplace") for word in words]
        offsets = np.zeros(len(encoded) + 1, np.int64)
        np.cumsum(np.fromiter(map(len, encoded), np.int64, len(encoded)), out=offsets[1:])
        return self.text(offsets, np.frombuffer(b"".join(encoded), np.uint8))

    def text(self, offsets: NDArray[Any], utf8: NDArray[np.uint8]) -> Description:
        """Describe strings that are laid out as Arrow's are."""
        return {"values": self.array(offsets), "text": self.array(utf8), "declared": "string"}

    def coded(self, codes: NDArray[Any], levels: Description, declared: str) -> Description:
        """Describe a column whose values are positions in a column of levels. A negative one is missing."""
        return {"values": self.array(codes), "levels": levels, "declared": declared}

    def times(self, ticks: NDArray[Any], nulls: NDArray[np.bool_] | None, clock: str, unit: str = "s") -> Description:
        """Describe a column of dates in days, or of times or timestamps in a unit."""
        return self.numbers(ticks, nulls) | {"clock": clock, "ticksPerSecond": _TICKS_PER_SECOND[unit]}

    def datetimes(self, values: NDArray[Any]) -> Description:
        """Describe a column of NumPy's datetime64."""
        unit = np.datetime_data(values.dtype)[0]
        if unit in ("Y", "M", "W", "D"):
            return self.times(values.astype("M8[D]").view(np.int64), np.isnat(values), "date")
        if unit not in _TICKS_PER_SECOND:
            values, unit = values.astype("M8[us]"), "us"
        return self.times(values.view(np.int64), np.isnat(values), "timestamp", unit)

    def read(self, spans: memoryview) -> bytes | memoryview:
        """Return the pieces that a worker asks for, where it may not read them itself."""
        pieces = [
            memoryview((ctypes.c_char * size).from_address(address))
            for address, size in struct.iter_unpack("=QQ", spans)
        ]
        return pieces[0] if len(pieces) == 1 else b"".join(pieces)
