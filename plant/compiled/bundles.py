"""Bundles: tables, records and kernels that compiled code reaches through one pointer.

A member that is a kernel is a `Link`. It is compiled and cached on its own, and only once it is put
there, so a run compiles no more than it uses.
"""

import operator
from array import array
from collections.abc import Callable
from ctypes import c_ssize_t, memmove, sizeof, string_at
from functools import cache
from typing import (
    Any,
    ClassVar,
    Generic,
    Self,
    TypeVar,
    cast,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from plant.compiled.records import Ints, Record, Table, row_type

Link = Callable[..., int] | None
"""A kernel of bundles, records and numbers that gives an int. Compiled code uses `call`."""
LATER: Any = None
"""The default of a member that is given later, before compiled code reads it."""
WORD = ir.IntType(64)


class _BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, bundle: type) -> None:
        self.bundle = bundle
        super().__init__(f"{bundle.__module__}.{bundle.__name__}")


class _RowsType(types.Array):  # type: ignore[misc]
    """A bundle's array. It takes no negative index, which saves a fifth of the step's work."""

    def __init__(self, item: Any) -> None:
        super().__init__(item, 1, "C", name=f"rows({item})")

    def copy(self, *arguments: Any, **changes: Any) -> Any:
        """The type of a slice."""
        plain = super().copy(*arguments, **changes)
        return self if plain.key == self.key else plain


@dataclass_transform(eq_default=False)
class Bundle:
    """A subclass declares its members. Only Python can replace one.

    Members are given by position. Each has two words: its address or value, and its length.
    """

    _numba_type_: ClassVar[Any]
    _slots: ClassVar[dict[str, int]]

    def __init_subclass__(cls) -> None:
        cls._numba_type_ = _BundleType(cls)
        cls._slots = {name: 2 * row for row, name in enumerate(cls.__annotations__)}

    def __init__(self, *members: Any) -> None:
        own = vars(self)
        own.update(zip(self._slots, members, strict=False))
        words = array("q", [word for member in members for word in _words(member)])
        words.extend([0] * (2 * len(self._slots) - len(words)))
        own["_words"], own["address"] = words, words.buffer_info()[0]

    def __setattr__(self, name: str, member: Any) -> None:
        own, slot = vars(self), self._slots[name]
        own["_words"][slot], own["_words"][slot + 1] = _words(member)
        own[name] = member

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        """A copy has addresses of its own."""
        return type(self), tuple(vars(self).get(name) for name in self._slots)


B = TypeVar("B", bound=Bundle)


class Bundles(Generic[B]):
    """A list of a fixed length, whose places start empty."""

    def __init__(self, length: int, items: dict[int, B] | None = None) -> None:
        self.addresses, self.items = np.zeros(length, np.int64), dict[int, B]()
        for row, item in (items or {}).items():
            self[row] = item

    def __len__(self) -> int:
        return len(self.addresses)

    def __getitem__(self, row: int) -> B:
        return self.items[row]

    def __setitem__(self, row: int, item: B) -> None:
        self.items[row], self.addresses[row] = item, _words(item)[0]

    def __delitem__(self, row: int) -> None:
        self.addresses[row] = 0
        del self.items[row]

    def __reduce__(self) -> tuple[Any, ...]:
        return Bundles, (len(self), self.items)


def _data(member: Any, offset: int) -> int:
    """Where an array's or a record's data are, by NumPy's C structs: its `ctypes` is far slower."""
    return c_ssize_t.from_address(id(member) + offset).value


def _words(member: Any) -> tuple[int, int]:
    if isinstance(member, np.ndarray):
        if not member.flags.c_contiguous:
            raise ValueError("a bundle's arrays must be contiguous")
        return _data(member, object.__basicsize__), len(member)
    if isinstance(member, np.void):
        return _data(member, object.__basicsize__ + sizeof(c_ssize_t)), 0
    if isinstance(member, Bundle):
        return vars(member)["address"], 0
    if isinstance(member, Bundles):
        return _words(member.addresses)
    return _entry(member) if callable(member) else member or 0, 0


class Snapshot:
    """What some bundles hold now, and all that they reach, to go back to."""

    def __init__(self, *bundles: Bundle) -> None:
        self._bundles = bundles
        self._members: dict[int, tuple[Any, Any]] = {}
        self._bytes: dict[tuple[int, int], bytes] = {}
        for bundle in bundles:
            self._keep(bundle)

    def _keep(self, member: Any) -> None:
        if isinstance(member, np.ndarray | np.void) and member.nbytes:
            self._bytes[_words(member)[0], member.nbytes] = string_at(
                _words(member)[0], member.nbytes
            )
        elif isinstance(member, Bundle | Bundles) and id(member) not in self._members:
            held = member.items if isinstance(member, Bundles) else vars(member)
            self._members[id(member)] = held, held.copy()
            for inner in [*held.values(), getattr(member, "addresses", None)]:
                self._keep(np.asarray(inner) if isinstance(inner, array) else inner)

    def restore(self) -> None:
        for held, then in self._members.values():
            held.clear()
            held.update(then)
        for (address, size), then in self._bytes.items():
            memmove(address, then, size)


@cache
def _entry(linked: Any) -> int:
    """Compile a kernel for its annotations, or load it, and give its address."""
    *given, _ = map(_numba_type, get_type_hints(linked.py_func).values())
    linked.compile(tuple(given))
    compiled = linked.overloads[tuple(given)]
    return int(types.CompileResultWAP(compiled).__wrapper_address__())


@cache
def _numba_type(hint: Any) -> Any:
    origin = get_origin(hint)
    if hint in (Link, int, float):
        return types.float64 if hint is float else types.int64
    if origin in (Table, Bundles):
        return _RowsType(_numba_type(get_args(hint)[0]))
    if origin is not None:  # an array of numbers
        return _RowsType(types.int64 if hint == Ints else types.float64)
    return from_dtype(row_type(hint)) if issubclass(hint, Record) else _BundleType(hint)


@cache
def _members(bundle: type[Bundle]) -> dict[str, tuple[int, Any]]:
    hints = get_type_hints(bundle)
    return {
        name: (2 * n, _numba_type(hints[name])) for n, name in enumerate(bundle.__annotations__)
    }


@register_model(_BundleType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


register_model(_RowsType)(models.ArrayModel)


@lower_builtin(operator.getitem, _RowsType, types.Integer)  # type: ignore[untyped-decorator]
def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, given = signature.args
    rows = context.make_array(kind)(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], given, types.intp)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, rows.nitems)
    return context.unpack_value(builder, kind.dtype, builder.gep(rows.data, [index], inbounds=True))


@unbox(_BundleType)  # type: ignore[untyped-decorator]
def _unbox(kind: Any, bundle: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(bundle, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return _members(kind.bundle).get(name, (0, None))[1]


@lower_getattr_generic(_BundleType)  # type: ignore[untyped-decorator]
def _member(context: Any, builder: Any, kind: Any, words: Any, name: str) -> Any:
    slot, member = _members(kind.bundle)[name]

    def load(row: int, held: Any) -> Any:
        word = builder.load(builder.bitcast(builder.gep(words, [WORD(row)]), held.as_pointer()))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    if not isinstance(member, types.Array):
        return load(slot, context.get_value_type(member))
    array, item = context.make_array(member)(context, builder), context.get_data_type(member.dtype)
    size, length = WORD(context.get_abi_sizeof(item)), load(slot + 1, WORD)
    data = load(slot, item.as_pointer())
    context.populate_array(
        array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None
    )
    return array._getvalue()  # noqa: SLF001


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, link: Any, *arguments: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], n) for n in range(len(arguments))]
        function = ir.FunctionType(WORD, [value.type for value in given])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), given)

    wide = [types.int64 if isinstance(each, types.Integer) else each for each in arguments]
    return types.int64(link, types.StarArgTuple.from_types(wide)), lower


@intrinsic  # type: ignore[untyped-decorator]
def _is_set(_: Any, member: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.icmp_unsigned("!=", values[0], values[0].type(None))

    return types.boolean(member), lower


call = cast(Callable[..., int], _call)
"""In compiled code, `call(link, *arguments)`. Nothing checks that they are what it takes."""
is_set = cast(Callable[[Link | Bundle], bool], _is_set)
"""In compiled code, whether a link or a bundle is there."""
