"""Data for compiled code: records, in tables that Python makes."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache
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


class Record:
    """A row of a `Table`. A subclass only declares fields; `table` makes the rows.

    A field is a float, int, bool or record, or `Annotated[type, numpy format]`.
    """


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
    def tolist(self) -> list[tuple[Any, ...]]: ...
    def copy(self) -> "Table[R]": ...


class _Row(np.void):  # type: ignore[misc]
    """Fields as attributes. `np.record` would also run Python each time that Numba takes one in."""

    def __getattr__(self, name: str) -> Any:
        if name not in (self.dtype.fields or ()):
            raise AttributeError(name)
        value = self[name]
        return value.view((_Row, value.dtype)) if isinstance(value, np.void) else value

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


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
    array = np.zeros(rows, row_type(cast(type, record)))
    for name, values in columns.items():
        array[name] = values
    return cast(Table[R], array)


def joined(record: type[R], parts: list[Table[R]]) -> Table[R]:
    """Put tables end to end."""
    whole = table(record, sum(map(len, parts)))
    row = 0
    for part in parts:
        whole[row : row + len(part)] = part
        row += len(part)
    return whole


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


def spans(sizes: Sequence[int]) -> tuple[Ints, Ints]:
    """The first and last rows of parts of these sizes, laid end to end."""
    ends = np.cumsum(sizes, dtype=np.int64)
    return ends - np.array(sizes, np.int64), ends


def from_rows(record: type[R], rows: Sequence[object], *names: str, **others: Any) -> Table[R]:
    """A table with the named attributes of some objects, or with all the record's fields."""
    columns = {
        name: [getattr(row, name) for row in rows] for name in names or record.__annotations__
    }
    return table(record, len(rows), **columns, **others)
