"""Lets runs that follow each other use the same bundles again, in place of building them anew."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar, cast

from plant.compiled.bundles import Bundle, Snapshot

T = TypeVar("T")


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
