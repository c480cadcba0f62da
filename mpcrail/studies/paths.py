"""Paths such as `trains.front.depart`, which name the keys of a scenario."""

from copy import deepcopy
from typing import Any

from mpcrail.errors import InputError, unknown, within
from mpcrail.fields import Part
from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.train import Train, expand


def _names(items: Any) -> dict[str, int]:
    """A list's entries by their ids, or else by their positions."""
    ids = [i.get("id") if isinstance(i, dict) else getattr(i, "id", None) for i in items]
    return {str(row if name is None else name): row for row, name in enumerate(ids)}


class _Draft:
    """A scenario's keys. Each part is copied when it is first changed."""

    def __init__(self, keys: dict[str, Any]) -> None:
        self.keys = keys
        self._own: dict[int, tuple[Any, dict[str, int]]] = {}

    def split(self, node: Any, path: list[str]) -> tuple[str, list[str]]:
        """The first step, and the rest. A name may have dots in it."""
        names = node if isinstance(node, dict) else self._own[id(node)][1]
        count = next((n for n in range(len(path), 1, -1) if ".".join(path[:n]) in names), 1)
        return ".".join(path[:count]), path[count:]

    def places(self, node: Any, step: str, last: bool) -> list[Any]:
        if isinstance(node, dict):
            if step != "*" and step not in node and not ("name" in node and last):
                raise unknown("key", step, node)
            return list(node) if step == "*" else [step]
        names = self._own[id(node)][1]
        if step == "*":
            return list(range(len(node)))
        if step not in names and not (step.isdecimal() and int(step) < len(node)):
            raise unknown("entry", step, names)
        return [names[step] if step in names else int(step)]

    def opened(self, node: Any, place: Any, rest: list[str]) -> Any:
        inner = node[place]
        if id(inner) not in self._own:
            if isinstance(inner, str) and inner and len(rest) == 1:  # a controller gets an option
                inner = {"name": inner}
            if isinstance(inner, list | tuple):
                node[place] = inner = list(inner)
            elif isinstance(inner, Part | dict):
                node[place] = inner = dict(vars(inner) if isinstance(inner, Part) else inner)
            else:
                raise InputError(
                    f"there is nothing in which to find {rest[0]!r}; give that part in the scenario"
                )
            self._own[id(inner)] = inner, _names(inner) if isinstance(inner, list) else {}
        return inner

    def put(self, node: Any, path: list[str], value: Any) -> None:
        step, rest = self.split(node, path)
        for place in self.places(node, step, not rest):
            if rest:
                self.put(self.opened(node, place, rest), rest, value)
            else:
                node[place] = value if isinstance(value, float | int) else deepcopy(value)

    def spelt_out(self, node: Any, path: list[str]) -> list[str]:
        step, rest = self.split(node, path)
        found = []
        for place in self.places(node, step, not rest):
            name = step
            if step == "*":
                names = list(node) if isinstance(node, dict) else list(self._own[id(node)][1])
                name = place if isinstance(node, dict) else names[place]
            tails = self.spelt_out(self.opened(node, place, rest), rest) if rest else []
            found += [f"{name}.{tail}" for tail in tails] if rest else [name]
        return found


def _with(keys: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    draft = _Draft(keys)
    for path, value in changes.items():
        with within(path):
            draft.put(draft.keys, path.split("."), value)
    return draft.keys


def changed(base: Scenario, changes: dict[str, Any]) -> dict[str, Any]:
    """A scenario's keys with some set anew. A part that stays as it is is not validated again.

    A repeated service is changed first, and then its single trains. Routes are found afterwards.
    """
    trains = base.written_trains()
    repeated = tuple(f"trains.{train.id}." for train in trains if train.every_min)
    first = {path: value for path, value in changes.items() if path.startswith(repeated)}
    if first:
        edited = _with({"trains": trains}, first)["trains"]
        with within(", ".join(first)):
            trains = [Train.model_validate(train) for train in edited]
    rest = {path: value for path, value in changes.items() if path not in first}
    return _with(vars(base) | {"trains": expand(trains)}, rest)


def spelt_out(base: Scenario, path: str) -> list[str]:
    """A path for each place that one with `*` stands for."""
    draft = _Draft(changed(base, {}))
    with within(path):
        return draft.spelt_out(draft.keys, path.split("."))
