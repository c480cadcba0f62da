"""Data for compiled code: records, in tables that Python makes."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from copy import deepcopy
from functools import cache, partial
from operator import itemgetter
from typing import (
    Any,
    Generic,
    NamedTuple,
    Protocol,
    TypeVar,
    cast,
    get_args,
    get_type_hints,
    overload,
)

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
SMALL = 1 << 16  # bytes


class _Row(np.void):  # type: ignore[misc]
    """Fields as attributes. `np.record` would also run Python each time that Numba takes one in."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is the same row of the table's copy."""
        owner: Any = np.asarray(self)
        address = owner.ctypes.data
        while isinstance(owner.base, np.ndarray | np.void):
            owner = owner.base
        return _row_at, (owner, address - owner.ctypes.data, self.dtype)

    def __deepcopy__(self, memo: Any) -> Any:
        return _row_at(*deepcopy(self.__reduce__()[1], memo))


def _nested(name: str, row: Any) -> Any:
    value = row[name]  # in another record, that name may be a number's
    return value.view((_Row, value.dtype)) if isinstance(value, np.void) else value


def _set_field(name: str, row: Any, value: Any) -> None:
    row[name] = value


def _row_at(owner: Any, offset: int, dtype: Any) -> Any:
    return np.ndarray(1, dtype, owner, offset)[0]


class Record:
    """A row of a `Table`. A subclass only declares fields; `table` makes the rows.

    A field is a float, int, bool or record, or `Annotated[type, numpy format]`.
    """

    def __init_subclass__(cls) -> None:
        for name, hint in cls.__annotations__.items():
            nested = isinstance(hint, type) and issubclass(hint, Record)
            if nested or name not in vars(_Row):
                get = partial(_nested, name) if nested else itemgetter(name)
                setattr(_Row, name, property(get, partial(_set_field, name)))


R = TypeVar("R", bound=Record)


class Table(Protocol[R]):
    """A structured array: an index gives a record, a field's name gives a column."""

    @overload
    def __getitem__(self, key: int) -> R: ...
    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: slice | NDArray[Any]) -> "Table[R]": ...
    def __setitem__(self, key: int | str | slice, value: R | Any) -> None: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[R]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def tobytes(self) -> bytes: ...
    def tolist(self) -> list[tuple[Any, ...]]: ...
    def copy(self) -> "Table[R]": ...


@cache
def _layout(record: type) -> np.dtype[Any]:
    hints = get_type_hints(record, include_extras=True)
    homes = {name: union[0] for union in getattr(record, "UNIONS", ()) for name in union[1:]}
    own = [(name, _format(hint)) for name, hint in hints.items() if name not in homes]
    packed: Any = np.dtype(own, align=True)
    formats, offsets = zip(*(packed.fields[homes.get(name, name)] for name in hints), strict=True)
    layout: Any = {"names": list(hints), "formats": formats, "offsets": offsets}
    return cast(np.dtype[Any], np.dtype(layout | {"itemsize": packed.itemsize}, align=True))


@cache  # Numba recognises the same object at once, and compares an equal one field by field
def row_type(record: type) -> np.dtype[Any]:
    return np.dtype((_Row, _layout(record)))


def _format(hint: Any) -> Any:
    if get_args(hint):
        return get_args(hint)[1]
    return _layout(hint) if issubclass(hint, Record) else hint


def table(record: type[R], rows: int, **columns: Any) -> Table[R]:
    """Make `rows` records, zero but for the given columns."""
    kind = row_type(cast(type, record))
    size = rows * kind.itemsize  # `np.zeros` is slow for many fields, but touches no large memory
    array = np.ndarray(rows, kind, bytearray(size)) if 0 < size < SMALL else np.zeros(rows, kind)
    for name, values in columns.items():
        array[name] = values
    return cast(Table[R], array)


def joined(record: type[R], parts: list[Table[R]]) -> Table[R]:
    """Put tables end to end."""
    data = bytearray().join([part.tobytes() for part in parts])
    kind = row_type(cast(type, record))
    return cast(Table[R], np.ndarray(len(data) // kind.itemsize, kind, data))


def copied(rows: Table[R]) -> Table[R]:
    """As `copy`, which goes field by field."""
    return cast(Table[R], np.ndarray(len(rows), rows.dtype, bytearray(rows.tobytes())))


class Rows(NamedTuple):
    first: int
    last: int


class TablePool(Generic[R]):
    """Tables that are made once for each key and laid end to end."""

    def __init__(self, record: type[R]) -> None:
        self._record = record
        self._parts: dict[Hashable, tuple[Rows, Table[R]]] = {}
        self._size = 0

    def add(self, key: Hashable, make: Callable[[], Table[R]]) -> tuple[Rows, Table[R]]:
        if key not in self._parts:
            part = make()
            self._parts[key] = Rows(self._size, self._size + len(part)), part
            self._size += len(part)
        return self._parts[key]

    def whole(self) -> Table[R]:
        return joined(self._record, [part for _, part in self._parts.values()])


def chain(*parts: Any) -> NDArray[Any]:
    """Numbers and arrays end to end, as `np.r_` does ten times more slowly."""
    return np.concatenate(parts, axis=None)


def distinct(*parts: Any) -> Floats:
    """Their values in order, each once."""
    ordered: Floats = chain(*parts)
    ordered.sort()
    return cast(Floats, ordered[chain(True, ordered[1:] != ordered[:-1])])


def spans(sizes: Sequence[int]) -> tuple[Ints, Ints]:
    """The first and last rows of parts of these sizes, laid end to end."""
    counts = np.array(sizes, np.int64)
    ends = counts.cumsum()
    return ends - counts, ends


def from_rows(record: type[R], rows: Sequence[object], *names: str, **others: Any) -> Table[R]:
    """A table with the named attributes of some objects, or with all the record's fields."""
    columns = {
        name: [getattr(row, name) for row in rows] for name in names or record.__annotations__
    }
    return table(record, len(rows), **columns, **others)


def values(record: Record) -> tuple[Any, ...]:
    """A record's fields, as Python's own types."""
    return cast(tuple[Any, ...], cast(Any, record).item())


def fill(record: Record, name: str, fields: Sequence[Any]) -> None:
    """Set a nested record from its fields' values."""
    cast(Any, record)[name] = tuple(fields)
