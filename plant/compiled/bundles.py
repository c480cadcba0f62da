"""Bundles: tables, records and kernels that compiled code reaches through one pointer.

A member that is a kernel is a `Link`. It is loaded only once it is put there, so a run compiles no
more than it uses.
"""

from array import array
from functools import cache
from struct import Struct
from typing import Any, Generic, NamedTuple, TypeVar, cast, dataclass_transform

import numpy as np

from plant.compiled.forms import Addressed, Form, Link, Listed, form_of

WORD_BYTES = 8


class Slot(NamedTuple):
    """A slot holds one member among a bundle's words."""

    word: int  # the first of its own
    form: Form
    layout: Struct


@cache
def slots_of(bundle: type) -> dict[str, Slot]:
    slots, word = {}, 0
    for name, hint in bundle.__annotations__.items():
        form = form_of(hint)
        slots[name] = Slot(word, form, Struct(form.codes))
        word += len(form.codes)
    return slots


@cache
def _blank(bundle: type) -> bytes:
    return bytes(sum(slot.layout.size for slot in slots_of(bundle).values()))


@dataclass_transform(eq_default=False, kw_only_default=True)
class Bundle(Addressed):
    """A subclass declares its members, and is built with every one of them, by keyword.

    A member that may be absent is a `Link`, or is annotated as `SomeBundle | None`. Compiled code
    asks `is_set` before it uses one. Only Python can replace a member.
    """

    def __init__(self, **members: Any) -> None:
        kind: type = type(self)
        slots = slots_of(kind)
        if members.keys() != slots.keys():
            lacking, unknown = slots.keys() - members.keys(), members.keys() - slots.keys()
            problem = f"has no member {sorted(unknown)}" if unknown else f"lacks {sorted(lacking)}"
            raise TypeError(f"{kind.__name__} {problem}")
        words = array("q", _blank(kind))
        vars(self).update(members, words=words, address=words.buffer_info()[0])
        for name, slot in slots.items():
            self._write(name, slot, members[name])

    def __setattr__(self, name: str, member: Any) -> None:
        kind: type = type(self)
        self._write(name, slots_of(kind)[name], member)
        vars(self)[name] = member

    def _write(self, name: str, slot: Slot, member: Any) -> None:
        try:
            words = slot.form.words(member)
        except TypeError as error:
            raise TypeError(f"{type(self).__name__}.{name} {error}") from None
        slot.layout.pack_into(vars(self)["words"], WORD_BYTES * slot.word, *words)

    def __getstate__(self) -> dict[str, Any]:
        """Give the members without their addresses, which a copy works out for itself."""
        return {name: vars(self)[name] for name in type(self).__annotations__}

    def __setstate__(self, members: dict[str, Any]) -> None:
        Bundle.__init__(self, **members)


B = TypeVar("B", bound=Bundle)


class Bundles(Listed, Generic[B]):
    """This is a list of a fixed length. Its places start empty, which `is_set` tells."""

    def __init__(self, length: int, items: dict[int, B] | None = None) -> None:
        self.addresses = np.zeros(length, np.int64)
        self.items: dict[int, B] = {}
        for row, item in (items or {}).items():
            self[row] = item

    def __len__(self) -> int:
        return len(self.addresses)

    def __getitem__(self, row: int) -> B:
        if not 0 <= row < len(self):
            raise IndexError(row)
        return cast(B, self.items.get(row))

    def __setitem__(self, row: int, item: B) -> None:
        self.addresses[row] = item.address
        self.items[row] = item

    def __delitem__(self, row: int) -> None:
        self.addresses[row] = 0
        del self.items[row]

    def __reduce__(self) -> tuple[Any, ...]:
        return Bundles, (len(self), self.items)


def call(link: Link, *arguments: Any) -> int:
    """Run a linked kernel from a rule. Compiled code does not check what the kernel takes."""
    if link is None:
        raise TypeError("this link holds no kernel; ask `is_set` first")
    return link(*arguments)


def is_set(member: Link | Bundle) -> bool:
    """Say whether a link or a bundle is there."""
    return member is not None
