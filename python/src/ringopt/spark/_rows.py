"""Chooses a DataFrame's columns on the driver, and turns their Arrow batches into features on an executor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse
from numpy.typing import NDArray
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import Column, DataFrame, functions
from pyspark.sql.pandas.types import to_arrow_type
from pyspark.sql.types import ArrayType, NumericType, StructField

# Among raw columns a vector is made dense, which a long one should not be.
_LONGEST_RAW_VECTOR = 10_000
_DENSE = 1  # the member "type" of a Spark vector


def find(frame: DataFrame, name: str, param: str) -> tuple[Column, StructField]:
    """Return the column that a Param names."""
    fields = [field for field in frame.schema if field.name == name]
    fields = fields or [field for field in frame.schema if field.name.lower() == name.lower()]
    if len(fields) != 1:
        problem = "several such columns" if fields else "no such column"
        raise ValueError(f"{param} names {name!r}, and the DataFrame has {problem}; it has {', '.join(frame.columns)}")
    return frame["`" + fields[0].name.replace("`", "``") + "`"], fields[0]


@dataclass(frozen=True)
class Source:
    """A column that gives features."""

    name: str
    arrow_type: Any
    is_vector: bool  # a Spark vector, or an array of numbers
    is_nominal: bool  # StringIndexer's numbers stand for categories

    @classmethod
    def of(cls, name: str, field: StructField) -> "Source":
        kind = field.dataType
        is_array = isinstance(kind, ArrayType) and isinstance(kind.elementType, NumericType)
        is_nominal = isinstance(kind, NumericType) and field.metadata.get("ml_attr", {}).get("type") == "nominal"
        return cls(name, to_arrow_type(kind), is_array or isinstance(kind, VectorUDT), is_nominal)


def select(frame: DataFrame, names: Sequence[str], *, is_raw: bool) -> tuple[list[Column], list[Source]]:
    """Return the columns that give features: some raw ones, or one of vectors."""
    found = [find(frame, name, "featuresCols" if is_raw else "featuresCol") for name in names]
    sources = [Source.of(name, field) for name, (_, field) in zip(names, found, strict=True)]
    if not is_raw and not sources[0].is_vector:
        raise ValueError(
            f"featuresCol names {names[0]!r}, which holds {found[0][1].dataType.simpleString()}; "
            "name a column of pyspark.ml vectors or of arrays of numbers, or list raw columns in featuresCols"
        )
    return [_members(column) if isinstance(field.dataType, VectorUDT) else column for column, field in found], sources


def _members(vectors: Column) -> Column:
    """Return vectors as structs, with an empty list in place of a dense one's null indices.

    After each row, Spark 4.1's Arrow writer goes over the batch's whole run of null lists again.
    That took 96% of the time that it needed for dense vectors of size 28.
    """
    members = functions.unwrap_udt(vectors)
    return members.withField("indices", functions.coalesce(members["indices"], functions.array().cast("array<int>")))


class _Vectors:
    """A growing column of vectors, dense or sparse. Each batch is copied once, and can then be freed."""

    def __init__(self, name: str, size: int | None) -> None:
        self.name = name
        self.size = size
        self._values = bytearray()
        self._indices = bytearray()  # of the sparse vectors only
        self._lengths = bytearray()
        self._is_dense = bytearray()

    def add(self, vectors: Any) -> None:
        if vectors.null_count:
            raise ValueError(f"the column {self.name!r} has a null; fill it, or leave the row out with dropna")
        is_array = not pa.types.is_struct(vectors.type)
        values = vectors if is_array else vectors.field("values")
        lengths = np.diff(values.offsets.to_numpy()).astype(np.int32, copy=False)
        is_dense = np.ones(len(vectors), bool) if is_array else vectors.field("type").to_numpy() == _DENSE
        if is_dense.all():
            self._check(lengths)
        else:
            self._check(np.where(is_dense, lengths, vectors.field("size").fill_null(0).to_numpy()))
            self._indices += vectors.field("indices").flatten().to_numpy().data
        self._values += values.flatten().cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False).data
        self._lengths += lengths.data
        self._is_dense += is_dense.data

    def _check(self, sizes: NDArray[Any]) -> None:
        if self.size is None and len(sizes) > 0:
            self.size = int(sizes[0])
        others = sizes[sizes != self.size]
        if len(others) > 0:
            raise ValueError(mixed_sizes(self.name, self.size, others[0]))

    def matrix(self, *, as_sparse: bool = False) -> Any:
        """Return a CSR matrix if that is asked for or some vector is sparse, and otherwise an array."""
        values = np.frombuffer(self._values, np.float64)
        lengths = np.frombuffer(self._lengths, np.int32)
        is_dense = np.frombuffer(self._is_dense, bool)
        shape = len(lengths), self.size or 0
        if is_dense.all() and not as_sparse:
            return values.reshape(shape)
        indices = np.frombuffer(self._indices, np.int32)
        if is_dense.any():
            in_dense_row = np.repeat(is_dense, lengths)
            merged = np.empty(len(values), np.int32)
            merged[~in_dense_row] = indices
            merged[in_dense_row] = np.tile(np.arange(shape[1], dtype=np.int32), np.count_nonzero(is_dense))
            indices = merged
        starts = np.zeros(len(lengths) + 1, np.int64)
        np.cumsum(lengths, out=starts[1:])
        return scipy.sparse.csr_matrix((values, indices, starts), shape)


def mixed_sizes(name: str, one: object, other: object) -> str:
    return f"the column {name!r} has a vector of size {other}, where {one} is expected; give all the same size"


class Features:
    """The features of some rows, which come a batch at a time."""

    def __init__(self, sources: Sequence[Source], sizes: dict[str, int], *, is_raw: bool) -> None:
        self._sources = sources
        self._is_raw = is_raw
        self._vectors = {s.name: _Vectors(s.name, sizes.get(s.name)) for s in sources if s.is_vector}
        self._chunks: dict[str, list[Any]] = {s.name: [] for s in sources if not s.is_vector}

    def add(self, columns: Sequence[Any]) -> None:
        for source, column in zip(self._sources, columns, strict=True):
            if source.is_vector:
                self._vectors[source.name].add(column)
            else:
                self._chunks[source.name].append(column)

    def sizes(self) -> dict[str, int]:
        """Return the size of the vectors in each column that has had some."""
        return {name: vectors.size for name, vectors in self._vectors.items() if vectors.size is not None}

    def expect(self, sizes: dict[str, int]) -> None:
        """Take the sizes of other ranks' vectors, which a rank without rows cannot know."""
        for name, size in sizes.items():
            self._vectors[name].size = size

    def whole(self, *, as_sparse: bool) -> Any:
        """Return an Arrow table of raw columns, or else the matrix of the vectors."""
        if not self._is_raw:
            return self._vectors[self._sources[0].name].matrix(as_sparse=as_sparse)
        columns: list[tuple[str, Any]] = []
        for source in self._sources:
            if source.is_vector:
                columns += _items(self._vectors[source.name])
                continue
            column = pa.chunked_array(self._chunks[source.name] or [pa.array([], source.arrow_type)])
            columns.append((source.name, column.combine_chunks().dictionary_encode() if source.is_nominal else column))
        return pa.table([column for _, column in columns], names=[name for name, _ in columns])


def _items(vectors: _Vectors) -> list[tuple[str, Any]]:
    """Return a column for each item, under the name that the command gives it in a Parquet file."""
    if (vectors.size or 0) > _LONGEST_RAW_VECTOR:
        raise ValueError(
            f"the vectors in {vectors.name!r} have {vectors.size} items, and beside other columns they may have "
            f"{_LONGEST_RAW_VECTOR}; join all with VectorAssembler and give featuresCol, or give the raw columns"
        )
    matrix = vectors.matrix()
    dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray(order="F")
    return [(f"{vectors.name}.{k}", pa.array(item)) for k, item in enumerate(dense.T)]
