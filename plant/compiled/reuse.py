"""Lets runs that follow each other use the same bundles again, in place of building them anew."""

from collections.abc import Callable, Hashable, Iterable
from ctypes import memmove, string_at
from typing import Any, TypeVar, cast

import numpy as np

from plant.compiled.bundles import Bundle, Bundles
from plant.compiled.forms import address_of

T = TypeVar("T")


class Snapshot:
    """A snapshot keeps what some bundles hold now, and all that they reach, to go back to.

    It keeps objects and never their addresses, so a copy of it restores the bundles' copies.
    """

    def __init__(self, *bundles: Bundle) -> None:
        self._members: list[tuple[Any, dict[Any, Any]]] = []
        self._data: list[tuple[Any, bytes]] = []
        seen: set[int] = set()
        for bundle in bundles:
            self._keep(bundle, seen)

    def _keep(self, member: Any, seen: set[int]) -> None:
        if id(member) in seen:
            return
        seen.add(id(member))
        if isinstance(member, np.ndarray | np.void) and member.nbytes:
            self._data.append((member, string_at(address_of(member), member.nbytes)))
        elif isinstance(member, Bundle | Bundles):
            held = dict(member.items) if isinstance(member, Bundles) else member.__getstate__()
            self._members.append((member, held))
            for inner in held.values():
                self._keep(inner, seen)

    def restore(self) -> None:
        for holder, then in self._members:
            if isinstance(holder, Bundles):
                _refill(holder, then)
                continue
            now = vars(holder)
            for name, member in then.items():
                if now[name] is not member:
                    setattr(holder, name, member)
        for data, content in self._data:
            memmove(address_of(data), content, len(content))


def _refill(bundles: Bundles[Any], items: dict[int, Bundle]) -> None:
    for row in bundles.items.keys() - items.keys():
        del bundles[row]
    for row, item in items.items():
        bundles[row] = item


class Spares:
    """Each run that gets these must be over before the next is built."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[object, Any, Snapshot | None]] = {}

    def take(
        self,
        slot: Hashable,
        key: object,
        make: Callable[[], T],
        bundles: Callable[[T], Iterable[Bundle]],
    ) -> T:
        """What `make` gives, which must follow from `key` alone and change only in its `bundles`.

        It is kept once a key has come twice in a row.
        """
        last, made, snapshot = self._kept.get(slot, (self, None, None))
        same = last == key
        if same and snapshot:
            snapshot.restore()
            return cast(T, made)
        fresh = make()
        kept = list(bundles(fresh)) if same else []
        self._kept[slot] = (key, fresh, Snapshot(*kept)) if kept else (key, None, None)
        return fresh
