"""Describes the columns of pandas, Polars and Arrow tables, with their types.

None of those libraries is imported until a table of its own arrives, and none needs another.
"""

import datetime
import decimal
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ringopt._arrays import Description, Loan

Columns = Iterator[tuple[str, Description]]


def _is_instance(x: object, module: str, *classes: str) -> bool:
    library = sys.modules.get(module)
    return library is not None and isinstance(x, tuple(getattr(library, name) for name in classes))


def is_table(x: object) -> bool:
    return (
        _is_instance(x, "pandas", "DataFrame")
        or _is_instance(x, "polars", "DataFrame")
        or _is_instance(x, "pyarrow", "Table", "RecordBatch")
    )


class Table:
    """A table of any of the three libraries, or a matrix whose columns have been given names."""

    def __init__(self, x: Any, names: list[str] | None = None) -> None:
        self.rows = int(x.shape[0])
        if isinstance(x, np.ndarray):
            own, self.columns = [], list(x.T)
        elif _is_instance(x, "pandas", "DataFrame"):
            own, self.columns = list(x.columns), [column for _, column in x.items()]
        elif _is_instance(x, "polars", "DataFrame"):
            own, self.columns = x.columns, x.get_columns()
        else:
            own, self.columns = x.column_names, list(x.columns)
        self.own_names: list[Any] = list(own)
        self.has_names = bool(own) and all(isinstance(name, str) for name in own)
        self.names: list[str] = names or [name if isinstance(name, str) else f"x{j}" for j, name in enumerate(own)]

    def pop(self, name: str) -> Any:
        """Remove a column, and return it."""
        at = self.names.index(name)
        del self.names[at]
        return self.columns.pop(at)

    def lend(self, loan: Loan) -> list[Description]:
        return [
            column | {"name": name}
            for own_name, values in zip(self.names, self.columns, strict=True)
            for name, column in describe(loan, own_name, values)
        ]


def describe(loan: Loan, name: str, values: Any) -> Columns:
    """Yield a column, or for a struct or a list, each member under a dotted name."""
    if _is_instance(values, "pandas", "Series", "Index"):
        return _from_pandas(loan, name, values)
    if _is_instance(values, "polars", "Series"):
        return _from_polars(loan, name, values)
    if _is_instance(values, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(loan, name, values)
    return iter([(name, _from_numpy(loan, np.asarray(values)))])


def _only(columns: Columns) -> Description:
    return next(columns)[1]


def _unreadable(type_name: object) -> Description:
    """Describe a column that is an error unless the fit ignores it."""
    return {"unreadable": str(type_name)}


def _category(loan: Loan, codes: NDArray[Any], levels: Description) -> Description:
    if "levels" in levels or "unreadable" in levels:
        return _unreadable("category of such values")
    return loan.coded(codes, levels, "category")


def _items(loan: Loan, name: str, rows: NDArray[Any]) -> Columns:
    for k, item in enumerate(rows.T):
        yield f"{name}.{k}", loan.numbers(item)


def _from_numpy(loan: Loan, values: NDArray[Any]) -> Description:
    kind = values.dtype.kind
    if kind in "fiub":
        return loan.numbers(values)
    if kind == "M":
        return loan.datetimes(values)
    if kind == "m":
        return loan.numbers(values / np.timedelta64(1, "s"))
    if kind not in "OUST":
        return _unreadable(values.dtype)
    try:
        codes, levels = factorize(values)
    except TypeError:
        return _unreadable("object, with values such as lists")
    return _from_objects(loan, codes, levels)


def factorize(values: NDArray[Any]) -> tuple[NDArray[np.int32], list[Any]]:
    """Return the position of each value in a list of the distinct ones, and that list."""
    positions: dict[Any, int] = {}
    codes = np.fromiter((positions.setdefault(x, len(positions)) for x in values.tolist()), np.int32, len(values))
    return codes, list(positions)


def _from_objects(loan: Loan, codes: NDArray[Any], levels: list[Any]) -> Description:
    """Describe a column of Python's objects, given the distinct ones."""
    if all(type(level) is str for level in levels):
        return loan.coded(codes, loan.words(levels), "string")
    words = [spell(level) for level in levels]
    if None in words:
        return _unreadable(type(levels[words.index(None)]).__name__)
    return loan.coded(codes, loan.words([word or "" for word in words]), "")


def spell(value: object) -> str | None:
    """Return a level or a label as a file would have it: "" if it is missing, and None if no file could."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, datetime.datetime) and value.tzinfo:
        return str(value.astimezone(datetime.UTC).replace(tzinfo=None))
    if isinstance(value, int | np.integer | decimal.Decimal | datetime.date | datetime.time):
        return str(value)
    return None


def _from_pandas(loan: Loan, name: str, values: Any) -> Columns:
    import pandas as pd

    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = dtype.categories
        if levels.dtype.kind in "fiu":
            described = loan.numbers(np.asarray(levels))
        else:
            described = loan.words([spell(level) or str(level) for level in levels.tolist()])
        yield name, _category(loan, values.array.codes, described)
    elif isinstance(dtype, pd.ArrowDtype) or getattr(dtype, "storage", None) == "pyarrow":
        yield from _from_arrow(loan, name, values.array.__arrow_array__())
    elif isinstance(dtype, pd.DatetimeTZDtype):
        yield name, loan.datetimes(values.array.tz_convert(None).to_numpy())
    elif isinstance(dtype, pd.PeriodDtype):
        yield name, loan.datetimes(values.array.to_timestamp().to_numpy())
    elif isinstance(dtype, pd.SparseDtype) or (isinstance(dtype, np.dtype) and dtype.kind != "O"):
        yield name, _from_numpy(loan, np.asarray(values))
    elif dtype.kind in "fiub":
        yield name, loan.numbers(values.to_numpy(dtype.numpy_dtype, na_value=0), np.asarray(values.isna()))
    else:
        try:
            codes, levels = pd.factorize(values)
        except TypeError:
            yield from _from_lists(loan, name, values.tolist())
        else:
            yield name, _from_objects(loan, codes.astype(np.int32), levels.tolist())


def _from_lists(loan: Loan, name: str, lists: list[Any]) -> Columns:
    """Describe lists of numbers that all have the same length."""
    try:
        rows = np.array(lists, np.float64)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim == 2:
        yield from _items(loan, name, rows)
    else:
        yield name, _unreadable("object, with values such as lists of different lengths")


def _from_polars(loan: Loan, name: str, values: Any) -> Columns:
    import polars as pl

    dtype = values.dtype
    nulls = values.is_null().to_numpy() if values.null_count() else None

    def stored() -> NDArray[Any]:
        physical = values.to_physical()
        array: NDArray[Any] = (physical if nulls is None else physical.fill_null(strategy="zero")).to_numpy()
        return array

    if dtype.is_float() or dtype.is_decimal() or dtype == pl.Null:
        yield name, loan.numbers((values if dtype == pl.Float32 else values.cast(pl.Float64)).to_numpy())
    elif dtype == pl.Boolean or (dtype.is_integer() and "128" not in str(dtype)):
        yield name, loan.numbers(stored(), nulls)
    elif dtype in (pl.String, pl.Categorical, pl.Enum):
        words = values.cast(pl.String)
        levels = words.drop_nulls().unique(maintain_order=True)
        codes = words.cast(pl.Enum(levels)).to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
        yield name, loan.coded(codes, loan.words(levels.to_list()), "string" if dtype == pl.String else "category")
    elif dtype == pl.Date:
        yield name, loan.times(stored(), nulls, "date")
    elif dtype == pl.Datetime:
        yield name, loan.times(stored(), nulls, "timestamp", dtype.time_unit)
    elif dtype == pl.Time:
        yield name, loan.times(stored(), nulls, "time", "ns")
    elif dtype == pl.Duration:
        yield name, _from_numpy(loan, values.to_numpy())
    elif dtype == pl.Struct:
        for member in values.struct.unnest().get_columns():
            yield from _from_polars(loan, f"{name}.{member.name}", member)
    elif dtype in (pl.List, pl.Array) and dtype.inner.is_numeric() and nulls is None:
        lengths = values.list.len().unique() if dtype == pl.List else [dtype.size]
        if len(lengths) == 1 and lengths[0] > 0:
            yield from _items(loan, name, values.cast(pl.Array(pl.Float64, lengths[0])).to_numpy())
        else:
            yield name, _unreadable("list of varying length")
    else:
        yield name, _unreadable(dtype)


def _from_arrow(loan: Loan, name: str, values: Any) -> Columns:
    import pyarrow as pa
    import pyarrow.compute as pc

    if isinstance(values, pa.ChunkedArray):
        if pa.types.is_string(values.type) and values.num_chunks > 1:
            values = values.cast(pa.large_string())  # all chunks together may pass 2 GB
        values = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
    kind, types = values.type, pa.types
    nulls = values.is_null().to_numpy(zero_copy_only=False) if values.null_count else None

    def stored(of: Any, storage: Any) -> NDArray[Any]:
        start, end = of.offset, of.offset + len(of)
        array: NDArray[Any] = np.frombuffer(of.buffers()[1] or b"", storage, end)[start:]
        return array

    if types.is_floating(kind) or types.is_integer(kind):
        letter = "f" if types.is_floating(kind) else "i" if types.is_signed_integer(kind) else "u"
        yield name, loan.numbers(stored(values, f"{letter}{kind.bit_width // 8}"), nulls)
    elif types.is_boolean(kind):
        yield name, loan.numbers(values.fill_null(False).to_numpy(zero_copy_only=False), nulls)
    elif types.is_decimal(kind) or types.is_null(kind):
        yield from _from_arrow(loan, name, values.cast(pa.float64()))
    elif types.is_string(kind) or types.is_large_string(kind):
        yield name, _from_arrow_text(loan, values, nulls)
    elif str(kind) == "string_view":
        yield name, _from_arrow_text(loan, values.cast(pa.large_string()), nulls)
    elif types.is_dictionary(kind):
        levels = values.dictionary
        if types.is_boolean(levels.type):
            levels = levels.cast(pa.string())
        codes = stored(values.indices.cast(pa.int32()).fill_null(-1), "i4")
        yield name, _category(loan, codes, _only(_from_arrow(loan, name, levels)))
    elif types.is_date(kind):
        yield name, loan.times(stored(values.cast(pa.date32()), "i4"), nulls, "date")
    elif types.is_timestamp(kind) or types.is_time(kind):
        clock = "time" if types.is_time(kind) else "timestamp"
        yield name, loan.times(stored(values, f"i{kind.bit_width // 8}"), nulls, clock, kind.unit)
    elif types.is_duration(kind):
        yield name, _from_numpy(loan, values.to_numpy(zero_copy_only=False))
    elif types.is_struct(kind):
        for field, member in zip(kind, values.flatten(), strict=True):
            yield from _from_arrow(loan, f"{name}.{field.name}", member)
    elif _is_list_of_numbers(kind) and nulls is None:
        lengths = pc.list_value_length(values).unique().to_pylist()
        if len(lengths) == 1 and lengths[0] > 0:
            items = values.flatten().to_numpy(zero_copy_only=False)
            yield from _items(loan, name, items.reshape(len(values), lengths[0]))
        else:
            yield name, _unreadable("list of varying length")
    else:
        yield name, _unreadable(kind)


def _is_list_of_numbers(kind: Any) -> bool:
    from pyarrow import types

    is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
    return bool(is_list and (types.is_floating(kind.value_type) or types.is_integer(kind.value_type)))


def _from_arrow_text(loan: Loan, values: Any, nulls: NDArray[np.bool_] | None) -> Description:
    if len(values) == 0:
        return loan.words([])
    _, offsets, utf8 = values.buffers()
    storage = "i8" if str(values.type) == "large_string" else "i4"
    own_offsets = np.frombuffer(offsets, storage, values.offset + len(values) + 1)[values.offset :]
    column = loan.text(own_offsets, np.frombuffer(utf8 or b"", np.uint8))
    if nulls is not None:
        column["nulls"] = loan.array(nulls)
    return column
