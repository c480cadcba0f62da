"""Makes copies and pickles safe for what holds the state of compiled code."""

import pickle
from copy import deepcopy
from io import BytesIO
from types import FunctionType, ModuleType
from typing import Any, Self, SupportsIndex

PROTOCOL = 4  # the last that keeps every array inside the pickle


class CopiedWhole:
    """Even a shallow copy gets state of its own, or stepping it would also step the original.

    A pickle holds the state as one string of bytes. Other picklers, such as joblib's, would hand
    large arrays over as shared, read-only memory, and compiled code writes to them.
    """

    def __copy__(self) -> Self:
        return deepcopy(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        state: Any = deepcopy(self.__getstate__() or {}, memo)
        getattr(twin, "__setstate__", vars(twin).update)(state)
        return twin

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        packer = _Packer(packed := BytesIO())
        packer.dump(self)
        return _unpack, (packed.getvalue(), packer.code)


class _Packer(pickle.Pickler):
    """It leaves classes and functions to the caller's pickler, which may know how to send them."""

    def __init__(self, file: BytesIO) -> None:
        super().__init__(file, PROTOCOL)
        self.code: list[Any] = []

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, type | FunctionType | ModuleType):
            return None
        self.code.append(value)
        return len(self.code) - 1

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CopiedWhole):
            return object.__reduce_ex__(value, PROTOCOL)
        return NotImplemented


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes, code: list[Any]) -> None:
        super().__init__(BytesIO(packed))
        self._code = code

    def persistent_load(self, number: Any) -> Any:
        return self._code[number]


def _unpack(packed: bytes, code: list[Any]) -> Any:
    return _Unpacker(packed, code).load()
