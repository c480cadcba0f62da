"""Teaches Numba about bundles, links and frames, through its interface for extensions."""

import operator
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from plant.compiled.bundles import call, is_set, slots_of
from plant.compiled.forms import (
    ArrayForm,
    BundleForm,
    BundlesForm,
    Form,
    LinkForm,
    NumberForm,
    RecordForm,
    TupleForm,
    form_of,
)
from plant.compiled.registry import Function

WORD, STATUS = ir.IntType(64), ir.IntType(32)
FRAME = types.CPointer(types.int64)


class _BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, bundle: type) -> None:
        self.bundle = bundle
        super().__init__(f"{bundle.__module__}.{bundle.__name__}")


class _RowsType(types.Array):  # type: ignore[misc]
    """A bundle's array takes no negative index, which saves a fifth of the step's work."""

    def __init__(self, item: Any) -> None:
        super().__init__(item, 1, "C", name=f"rows({item})")

    def copy(self, *arguments: Any, **changes: Any) -> Any:
        """Give the type of a slice."""
        plain = super().copy(*arguments, **changes)
        return self if plain.key == self.key else plain


@register_model(_BundleType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


register_model(_RowsType)(models.ArrayModel)


def _type_of(form: Form) -> Any:
    match form:
        case NumberForm():
            return {float: types.float64, int: types.int64, bool: types.boolean}[form.kind]
        case LinkForm():
            return types.int64
        case RecordForm():
            return from_dtype(form.dtype)
        case ArrayForm() if form.dimensions == 1:
            return _RowsType(from_dtype(form.dtype))
        case ArrayForm():
            return types.Array(from_dtype(form.dtype), form.dimensions, "C")
        case BundleForm():
            return _BundleType(form.bundle)
        case BundlesForm():
            return _RowsType(_BundleType(form.bundle))
        case TupleForm():
            return types.BaseTuple.from_types(list(map(_type_of, form.parts)), form.named)
    return types.none


class _Words:
    """This emits the code that reads or writes words, one after another."""

    def __init__(self, context: Any, builder: Any, words: Any, first: int, fixed: bool) -> None:
        """Words are `fixed` if only Python changes them, as it is with a bundle's."""
        self._context, self._builder = context, builder
        self._words, self._fixed = words, fixed
        self._rows: Iterator[int] = count(first)

    def _next(self, held: Any) -> Any:
        place = self._builder.gep(self._words, [WORD(next(self._rows))])
        return self._builder.bitcast(place, held.as_pointer())

    def _load(self, held: Any) -> Any:
        word = self._builder.load(self._next(held))
        if self._fixed:
            word.set_metadata("invariant.load", self._builder.module.add_metadata([]))
        return word

    def read(self, kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return self._context.make_tuple(self._builder, kind, [self.read(part) for part in kind])
        if isinstance(kind, types.Array):
            return self._read_array(kind)
        if isinstance(kind, types.Boolean):
            return self._builder.icmp_unsigned("!=", self._load(WORD), WORD(0))
        return self._load(self._context.get_value_type(kind))

    def _read_array(self, kind: Any) -> Any:
        context, builder = self._context, self._builder
        item = context.get_data_type(kind.dtype)
        data = self._load(item.as_pointer())
        shape = [self._load(WORD) for _ in range(kind.ndim)]
        strides = [WORD(context.get_abi_sizeof(item))]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()  # noqa: SLF001  # as in Numba's manual

    def write(self, kind: Any, value: Any) -> None:
        if isinstance(kind, types.BaseTuple):
            for row, part in enumerate(kind):
                self.write(part, self._builder.extract_value(value, row))
        elif isinstance(kind, types.Boolean):
            self._builder.store(self._builder.zext(value, WORD), self._next(WORD))
        elif kind != types.none:
            self._builder.store(value, self._next(value.type))


@lower_builtin(operator.getitem, _RowsType, types.Integer)  # type: ignore[untyped-decorator]
def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, given = signature.args
    rows = context.make_array(kind)(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], given, types.intp)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, rows.nitems)
    return context.unpack_value(builder, kind.dtype, builder.gep(rows.data, [index], inbounds=True))


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        slot = slots_of(kind.bundle).get(name)
        return slot and _type_of(slot.form)


@lower_getattr_generic(_BundleType)  # type: ignore[untyped-decorator]
def _member(context: Any, builder: Any, kind: Any, words: Any, name: str) -> Any:
    slot = slots_of(kind.bundle)[name]
    return _Words(context, builder, words, slot.word, fixed=True).read(_type_of(slot.form))


@type_callable(is_set)  # type: ignore[untyped-decorator]
def _type_is_set(_: Any) -> Any:
    return lambda member: types.boolean


@lower_builtin(is_set, types.Any)  # type: ignore[untyped-decorator]
def _is_set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.icmp_unsigned("!=", values[0], values[0].type(None))


@infer_global(call)
class _Call(AbstractTemplate):  # type: ignore[misc]
    def generic(self, given: Any, keywords: Any) -> Any:
        return types.int64(
            *[
                types.int64 if each in types.integer_domain else each
                for each in map(types.unliteral, given)
            ]
        )


@lower_builtin(call, types.Integer, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A link takes bundles, records and numbers, each in one word after that of its result."""
    link, *arguments = values
    frame = cgutils.alloca_once(builder, WORD, 1 + len(arguments))
    words = _Words(context, builder, frame, 1, fixed=False)
    for kind, argument in zip(signature.args[1:], arguments, strict=True):
        words.write(kind, argument)
    entry = builder.inttoptr(link, ir.FunctionType(STATUS, [frame.type]).as_pointer())
    failed = builder.icmp_signed("!=", builder.call(entry, [frame]), STATUS(0))
    with builder.if_then(failed, likely=False):
        context.call_conv.return_user_exc(builder, RuntimeError)
    return builder.load(frame)


def framed(function: Function) -> Callable[[Any], None]:
    """Wrap a kernel's function in one that takes a frame, as `Kernel` lays it out."""
    *hints, returned = function.__annotations__.values()
    given = _type_of(TupleForm([form_of(hint) for hint in hints]))
    result, result_words = _type_of(form_of(returned)), len(form_of(returned).codes)

    def read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _Words(context, builder, values[0], result_words, fixed=False).read(given)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _Words(context, builder, values[0], 0, fixed=False).write(result, values[1])
        return context.get_dummy_value()

    arguments_in = intrinsic(lambda _, frame: (given(frame), read))
    put_result = intrinsic(lambda _, frame, value: (types.none(frame, result), write))

    def entry(frame: Any) -> None:
        put_result(frame, function(*arguments_in(frame)))

    return entry
