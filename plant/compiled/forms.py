"""How a value reaches compiled code: as words of 64 bits, in a form that its annotation decides.

A bundle's members and a kernel's arguments are both laid out in this way. Each form refuses a value
of another kind, since compiled code would misread it without a word.
"""

from collections.abc import Callable, Iterator
from ctypes import c_ssize_t, sizeof
from dataclasses import dataclass
from functools import cache
from itertools import chain
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

import numpy as np

from plant.compiled.records import Floats, Ints, Record, Table, row_type

Link = Callable[..., int] | None
"""A link holds a kernel that gives an int, or None. Compiled code runs it with `call`."""
Words = tuple[Any, ...]
# NumPy's C structs keep the address of the data here. Its `ctypes` attribute is far slower.
_IN_ARRAY = object.__basicsize__
_IN_RECORD = object.__basicsize__ + sizeof(c_ssize_t)


class Dimensions(NamedTuple):
    """This annotates an array of numbers that has more than one dimension."""

    number: int


Matrix = Annotated[Floats, Dimensions(2)]


class Addressed:
    """Compiled code reaches an object of this kind through its `address`: it is a bundle."""

    address: int


class Listed:
    """Compiled code reaches an object of this kind through its `addresses`: it lists bundles."""

    addresses: Ints


def address_of(data: Any) -> int:
    """Find where the data of an array or of a record are in memory."""
    offset = _IN_ARRAY if isinstance(data, np.ndarray) else _IN_RECORD
    return c_ssize_t.from_address(id(data) + offset).value


def _refusal(value: Any, wanted: str) -> TypeError:
    return TypeError(f"should be {wanted}, not {type(value).__name__}")


class Form:
    """A form turns the values of one annotation into words."""

    codes = "q"
    """Each word has a code of the `struct` module."""

    def words(self, value: Any) -> Words:
        raise NotImplementedError

    def value(self, words: Iterator[Any]) -> Any:
        """Read a kernel's result. Only numbers and tuples of them can be results."""
        raise NotImplementedError


class NothingForm(Form):
    """This is the result of a kernel that gives none."""

    codes = ""

    def value(self, words: Iterator[Any]) -> None:
        return None


class NumberForm(Form):
    def __init__(self, kind: type) -> None:
        self.kind = kind
        self.codes = "d" if kind is float else "q"

    def words(self, value: Any) -> Words:
        return (bool(value) if self.kind is bool else value,)

    def value(self, words: Iterator[Any]) -> Any:
        return self.kind(next(words))


@dataclass(eq=False)
class RecordForm(Form):
    """A record is the address of its row."""

    dtype: np.dtype[Any]

    def words(self, value: Any) -> Words:
        if not (isinstance(value, np.void) and _is_same(value.dtype, self.dtype)):
            raise _refusal(value, f"a record with the fields {self.dtype.names}")
        return (address_of(value),)


class ArrayForm(Form):
    """An array is the address of its data, and then its shape."""

    def __init__(self, dtype: np.dtype[Any], dimensions: int) -> None:
        self.dtype = dtype
        self.dimensions = dimensions
        self.codes = "q" * (1 + dimensions)

    def words(self, value: Any) -> Words:
        if not (isinstance(value, np.ndarray) and _is_same(value.dtype, self.dtype)):
            raise _refusal(value, f"an array of {self.dtype.names or self.dtype}")
        if value.ndim != self.dimensions or not value.flags.c_contiguous:
            raise TypeError(f"should be contiguous, with {self.dimensions} dimension(s)")
        return (address_of(value), *value.shape)


def _is_same(given: np.dtype[Any], wanted: np.dtype[Any]) -> bool:
    """NumPy compares records field by field, which takes too long for each call of a kernel."""
    if given is wanted:
        return True
    if given.names is None:
        return given == wanted
    return given.itemsize == wanted.itemsize and given.names == wanted.names


@dataclass(eq=False)
class BundleForm(Form):
    """A bundle is its address. An optional one that is absent is 0."""

    bundle: type[Addressed]
    optional: bool

    def words(self, value: Any) -> Words:
        if isinstance(value, self.bundle):
            return (value.address,)
        if value is None and self.optional:
            return (0,)
        raise _refusal(value, self.bundle.__name__)


@dataclass(eq=False)
class BundlesForm(Form):
    """A list of bundles is an array of their addresses."""

    bundle: type[Addressed]
    codes = "qq"

    def words(self, value: Any) -> Words:
        if not isinstance(value, Listed):
            raise _refusal(value, "Bundles")
        return address_of(value.addresses), len(value.addresses)


class LinkForm(Form):
    """A link is the address of a kernel's machine code, which is loaded at that moment."""

    def words(self, value: Any) -> Words:
        if value is None:
            return (0,)
        if not hasattr(value, "entry"):
            raise _refusal(value, "a kernel or None")
        return (value.entry,)


class TupleForm(Form):
    """A tuple is its parts, end to end. `named` is its class, if it is a named tuple."""

    def __init__(self, parts: list[Form], named: type | None = None) -> None:
        self.parts = parts
        self.named = named
        self.codes = "".join(part.codes for part in parts)

    def words(self, value: Any) -> Words:
        if len(value) != len(self.parts):
            raise TypeError(f"should be {len(self.parts)} values, not {len(value)}")
        return (*chain(*[part.words(each) for part, each in zip(self.parts, value, strict=True)]),)

    def value(self, words: Iterator[Any]) -> Any:
        parts = [part.value(words) for part in self.parts]
        return self.named(*parts) if self.named else tuple(parts)


@cache
def form_of(hint: Any) -> Form:
    """Give the form for the annotation of a bundle's member, or of a kernel's argument."""
    origin, inner = get_origin(hint), get_args(hint)
    if hint is None:
        return NothingForm()
    if hint in (float, int, bool):
        return NumberForm(hint)
    if hint == Link:
        return LinkForm()
    if hint in (Floats, Ints):
        return ArrayForm(_numbers(hint), 1)
    if origin is Annotated:
        return ArrayForm(_numbers(inner[0]), inner[1].number)
    if origin is Table:
        return ArrayForm(row_type(inner[0]), 1)
    if origin is tuple:
        return TupleForm([form_of(part) for part in inner])
    if origin in (Union, UnionType) and inner[1:] == (NoneType,) and _is_a(inner[0], Addressed):
        return BundleForm(inner[0], optional=True)
    if _is_a(origin, Listed):
        return BundlesForm(inner[0])
    if _is_a(hint, Addressed):
        return BundleForm(hint, optional=False)
    if _is_a(hint, Record):
        return RecordForm(row_type(hint))
    if _is_a(hint, tuple):
        return TupleForm([form_of(part) for part in hint.__annotations__.values()], hint)
    raise TypeError(f"compiled code cannot take {hint}")


def _numbers(hint: Any) -> np.dtype[Any]:
    return np.dtype(np.int64 if hint == Ints else np.float64)


def _is_a(hint: Any, kind: type) -> bool:
    return isinstance(hint, type) and issubclass(hint, kind)
