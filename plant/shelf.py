"""Helpers for laying many small tables end to end."""

from collections.abc import Callable, Hashable, Sequence
from typing import Generic, NamedTuple

import numpy as np

from plant.compiled import Ints, R, Table, joined


class Rows(NamedTuple):
    first: int
    last: int


class Shelf(Generic[R]):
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
