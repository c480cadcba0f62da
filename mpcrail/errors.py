"""Bad input, reported as one message that names the file, the key and the mend."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from reprlib import repr as brief

from pydantic import ValidationError


class InputError(ValueError):
    """A file, scenario or argument that cannot be used."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, suggesting the nearest."""
    names = list(known)
    near = get_close_matches(str(name).lower(), names, 1, 0.6)
    near = near or [other for other in names if other.startswith(f"{name}_")]
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    mend = f"did you mean {near[0]!r}?" if near else f"use one of: {listed}"
    return InputError(f"unknown {kind} {brief(name)}; {mend if names else 'none is defined'}")


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put a file's name or a key before the message of any bad input in the block."""
    prefix = f"{place}: " if place else ""
    try:
        yield
    except ValidationError as error:
        raise InputError(prefix + _describe(error)) from None
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def _describe(error: ValidationError) -> str:
    first = error.errors(include_url=False)[0]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
    if first["type"] == "missing":
        problem = "is missing; add it"
    elif first["type"] == "value_error":
        problem = str(first["ctx"]["error"])
    elif first["type"] in ("model_type", "dict_type"):
        problem = f"should be a mapping of keys to values, not {brief(first['input'])}"
    else:
        message = first["msg"].removeprefix("Input ").replace(" after validation", "")
        problem = message[0].lower() + message[1:]
        if not first["type"].startswith("too_"):
            problem += f", not {brief(first['input'])}"
    return f"{key.removeprefix('.')}: {problem}" if key else problem
