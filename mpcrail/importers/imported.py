"""An imported scenario, and its text: YAML for a person to read and edit."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import count
from pathlib import Path
from textwrap import wrap
from typing import Any

from mpcrail.errors import InputError
from mpcrail.results.output import staged
from mpcrail.scenario.scenario import Scenario
from mpcrail.text import plain

_SPECIAL = re.compile(r"true|false|null|yes|no|on|off|y|n", re.I)
_PLAIN = re.compile(r"-?[A-Za-z_][\w.>/+-]*( [\w.>/+-]+)*", re.ASCII)
_UNPRINTABLE = re.compile("[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]")


@dataclass
class Imported:
    """A scenario's keys, what had to be assumed for them, and what they leave out."""

    title: str
    keys: dict[str, Any] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    @cached_property
    def scenario(self) -> Scenario:
        return Scenario(**self.keys)

    @property
    def summary(self) -> dict[str, Any]:
        counts = {key: len(self.keys[key]) for key in ("trains", "tracks")}
        return {"format": 1, **counts, "assumed": self.assumed, "left_out": self.left_out}

    def save(self, path: str | Path) -> None:
        """Write the scenario. Another file of that name, perhaps edited, is kept beside it."""
        path, text = Path(path), "\n".join(self._lines()) + "\n"
        if path.is_dir() or path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError(f"{path}: give a file for the scenario, ending in .yaml")
        with staged(path.parent, (path.name,)) as stage:
            (stage / path.name).write_bytes(text.encode())
            if path.is_file() and (old := path.read_bytes()) != text.encode():
                names = (path.with_stem(f"{path.stem}.earlier-{number}") for number in count(1))
                next(name for name in names if not name.exists()).write_bytes(old)

    def _lines(self) -> Iterator[str]:
        yield f"# {plain(self.title)}"
        for heading, notes in (("Assumed", self.assumed), ("Left out", self.left_out)):
            yield from ("#", f"# {heading}:") if notes else ()
            for note in notes:
                yield from wrap(plain(note), 100, initial_indent="# - ", subsequent_indent="#   ")
        yield "format: 1"
        anchors: dict[tuple[str, ...], str] = {}
        for key, value in self.keys.items():
            if key == "trains":
                yield "trains:"
                for train in value:
                    yield from _train(train, anchors)
            elif key in ("stock", "tracks") and value:
                yield f"{key}:"
                for name, part in value.items():
                    yield f"  {_flow(name)}:"
                    yield from (f"    {k}: {_flow(v)}" for k, v in part.items())
            elif isinstance(value, list) and value:
                yield from (f"{key}:", *(f"  - {_flow(item)}" for item in value))
            elif value:
                yield f"{key}: {_flow(value)}"


def _train(train: dict[str, Any], anchors: dict[tuple[str, ...], str]) -> Iterator[str]:
    """A route is written once, and then referred to."""
    for row, (key, value) in enumerate(train.items()):
        start = f"  {' ' if row else '-'} {key}:"
        if key == "stops" and value:
            yield from (start, *(f"      - {_flow(stop)}" for stop in value))
        elif key == "route" and tuple(value) in anchors:
            yield f"{start} *{anchors[tuple(value)]}"
        elif key == "route":
            anchors[tuple(value)] = name = f"route-{len(anchors) + 1}"
            yield f"{start} &{name} {_flow(value)}"
        else:
            yield f"{start} {_flow(value)}"


def _flow(value: Any) -> str:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_text(k)}: {_flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_flow, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value)


@lru_cache(4096)
def _text(text: str) -> str:
    if _PLAIN.fullmatch(text) and not _SPECIAL.fullmatch(text):
        return text
    return json.dumps(text, ensure_ascii=bool(_UNPRINTABLE.search(text)))


def some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
