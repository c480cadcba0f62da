"""The base of every part of a scenario, and the kinds of value that they share."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, model_validator

from mpcrail.errors import InputError, unknown, within

MAX_LENGTH_M = 2e7
MAX_TIME_S = 1e8

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Friendly(ModelMetaclass):
    def __call__(cls, *args: Any, **fields: Any) -> Any:
        with within(""):
            return super().__call__(*args, **fields)


class Part(BaseModel, metaclass=_Friendly):
    """Immutable, and refuses an unknown key with the nearest known one."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=False,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key in data.keys() - cls.model_fields.keys():
                raise unknown("key", key, cls.model_fields)
        return data


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"should be a number, not {str(value).lower()}")
    return value


def seconds(value: Any) -> Any:
    """Read "hh:mm" or "hh:mm:ss" as seconds; hours may pass 24."""
    if not isinstance(value, str) or ":" not in value:
        return _not_a_flag(value)
    match = re.fullmatch(r"(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", value.strip())
    if not match:
        raise InputError(f'{value!r} is not a time; write seconds, "hh:mm" or "hh:mm:ss"')
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3] or 0)


def number(**bounds: float) -> Any:
    """The constraints of a number: `Annotated[float, *number(gt=0)]`."""
    return Field(**bounds), BeforeValidator(_not_a_flag)  # type: ignore[call-overload]


Position = Annotated[float, *number(ge=0, le=MAX_LENGTH_M)]
Speed = Annotated[float, *number(ge=0, le=2000)]
Limit = Annotated[float, *number(ge=0.1, le=2000)]
Amount = Annotated[float, *number(ge=0, le=1e9)]
Positive = Annotated[float, *number(gt=0, le=1e9)]
Time = Annotated[float, Field(ge=0, le=MAX_TIME_S), BeforeValidator(seconds)]
Delay = Annotated[float, *number(ge=0, le=60)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


def require_ascending(key: str, values: Sequence[float]) -> None:
    for row in range(1, len(values)):
        if values[row] <= values[row - 1]:
            raise InputError(
                f"{key}[{row}]: {values[row]:g} does not lie beyond {values[row - 1]:g};"
                " put the rows in ascending order, each value once"
            )


Factors = float | list[tuple[float, float]]  # one, or [above, factor] steps


def factors(most: float) -> Any:
    """The constraints of correction factors: `Annotated[Factors, *factors(1)]`."""

    def checked(value: Any) -> Any:
        if not isinstance(value, list):
            return _factor(value, most)
        if not 0 < len(value) <= 16:
            raise InputError("should be a number, or 1 to 16 rows of [from, factor]")
        steps = _STEPS.validate_python(value)
        require_ascending("rows", [start for start, _ in steps])
        return [(start, _factor(factor, most)) for start, factor in steps]

    return (BeforeValidator(checked),)


def _factor(value: Any, most: float) -> float:
    factor = _AMOUNT.validate_python(value)
    if not 0 < factor <= most:
        raise InputError(f"should be above 0 and at most {most:g}, not {factor:g}")
    return factor


LAZY = ConfigDict(defer_build=True, allow_inf_nan=False)
_AMOUNT: TypeAdapter[float] = TypeAdapter(Amount, config=LAZY)
_STEPS: TypeAdapter[list[tuple[float, float]]] = TypeAdapter(
    list[tuple[Amount, Amount]], config=LAZY
)
