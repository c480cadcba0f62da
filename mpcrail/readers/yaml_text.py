"""YAML 1.2. ruamel.yaml decides what a text means, and libyaml reads the usual ones faster.

Whatever is unusual or wrong goes to ruamel.yaml, so the two need agree only on the rest.
"""

import re
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

from mpcrail.errors import InputError

MAX_DEPTH = 32
MAX_ALIASED_VALUES = 5_000_000
# Where YAML 1.1, which libyaml scans, may differ: tabs, directives, odd keys and line breaks
_UNUSUAL = [
    re.compile(pattern)
    for pattern in (
        r"[\t\x85\u2028\u2029\ufeff]",
        r"\n(?:%|\.\.\.)",
        r"\?(?<![\w)\"']\?)",
        r":[\[\]{},]",
        r":(?<![\w]:)\S",
    )
]
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,17})(\.[0-9]+)?")
_WORD = re.compile(r"(?!(?i:true|false|null)$)[A-Za-z].*")
_NAME = re.compile(r"[\w-]+")


class _UnusualError(Exception):
    pass


def read_yaml(text: str) -> Any:
    if not text.startswith("%") and not any(pattern.search(text) for pattern in _UNUSUAL):
        with suppress(Exception):
            return _Events(text).document()
    return _parse_yaml(text)


class _Events:
    """Builds the data straight from libyaml's events, with no tree of nodes between."""

    def __init__(self, text: str) -> None:
        import yaml

        self._yaml, self._next = yaml, yaml.CBaseLoader(text).get_event
        self._plain = cache(self._unquoted)
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its size and its height
        self._size, self._deepest, self._most = 0, 0, MAX_ALIASED_VALUES + len(text)

    @cached_property
    def _reader(self) -> Any:
        from ruamel.yaml import YAML

        return YAML(typ="safe", pure=True)

    def _unquoted(self, text: str) -> Any:
        if number := _NUMBER.fullmatch(text):
            return float(text) if number[1] else int(text)
        if _WORD.fullmatch(text):
            return text
        from ruamel.yaml.nodes import ScalarNode

        tag = self._reader.resolver.resolve(ScalarNode, text, (True, False))
        return self._reader.constructor.construct_document(ScalarNode(tag, text))

    def document(self) -> Any:
        self._next(), self._next()
        data = self._value(self._next(), 0)
        self._next()
        if type(self._next()) is not self._yaml.StreamEndEvent or self._size > self._most:
            raise _UnusualError
        return data

    def _value(self, event: Any, depth: int) -> Any:
        kind, yaml = type(event), self._yaml
        if kind is yaml.ScalarEvent and not (event.tag or event.anchor):  # by far the commonest
            self._size += 1
            return event.value if event.style else self._plain(event.value)
        before, deepest = self._size, self._deepest
        if kind is yaml.AliasEvent:
            value, size, height = self._anchors[event.anchor]
            self._size, self._deepest = before + size, max(deepest, depth + height)
        elif event.tag or (
            event.anchor and (event.anchor in self._anchors or not _NAME.fullmatch(event.anchor))
        ):
            raise _UnusualError
        else:
            self._size, self._deepest = before + 1, depth + (kind is not yaml.ScalarEvent)
            if kind is yaml.ScalarEvent:
                value = event.value if event.style else self._plain(event.value)
            elif depth >= MAX_DEPTH:
                raise _UnusualError
            elif kind is yaml.SequenceStartEvent:
                value = []
                while type(item := self._next()) is not yaml.SequenceEndEvent:
                    value.append(self._value(item, depth + 1))
            else:
                value = self._mapping(depth + 1)
            if event.anchor:
                self._anchors[event.anchor] = value, self._size - before, self._deepest - depth
            self._deepest = max(deepest, self._deepest)
        if self._deepest > MAX_DEPTH or self._size > self._most:
            raise _UnusualError
        return value

    def _mapping(self, depth: int) -> dict[Any, Any]:
        own: dict[Any, Any] = {}
        merged = None
        while type(event := self._next()) is not self._yaml.MappingEndEvent:
            if (
                event.value == "<<"
                and not (event.style or event.tag or event.anchor)
                and merged is None
            ):
                self._size += 1
                merged = self._value(self._next(), depth) | {}
            elif (key := self._value(event, depth)) in own:
                raise _UnusualError
            else:
                own[key] = self._value(self._next(), depth)
        return merged | own if merged else own


def _parse_yaml(text: str) -> Any:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import MarkedYAMLError, YAMLError

    try:
        yaml = YAML(typ="safe", pure=True)
        node = yaml.compose(text)
        if node is None:
            return None
        if _size(node, {}, 0) > MAX_ALIASED_VALUES + len(text):
            raise InputError(
                f"its aliases expand beyond the limit of {MAX_ALIASED_VALUES:,} values"
            )
        if yaml.version not in (None, (1, 2)):
            raise InputError("declares YAML 1.1, which reads 8:30 as 510; remove the %YAML line")
        return yaml.constructor.construct_document(node)
    except MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        problem = str(error.problem).split(" with value")[0].replace("'\\t'", "a tab (use spaces)")
        if "\xa0" in text:
            problem += "; the file holds a non-breaking space, so retype that"
        raise InputError(f"{line}not valid YAML: {problem}") from None
    except InputError:
        raise
    except (YAMLError, ValueError, TypeError, KeyError, AssertionError, OverflowError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None


def _size(node: Any, known: dict[int, int], depth: int) -> int:
    """How many values a YAML node stands for once its aliases are expanded."""
    if depth > MAX_DEPTH:
        raise RecursionError
    if not isinstance(node.value, list):
        return 1
    if id(node) not in known:
        children = [n for item in node.value for n in (item if isinstance(item, tuple) else [item])]
        known[id(node)] = 1 + sum(_size(child, known, depth + 1) for child in children)
    return known[id(node)]
