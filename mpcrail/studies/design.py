"""A study file: which keys of a scenario vary, and how."""

from copy import deepcopy
from itertools import product
from math import prod
from statistics import NormalDist
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mpcrail.assembly.controllers import check_controllers
from mpcrail.errors import InputError, unknown, within
from mpcrail.fields import Part, number
from mpcrail.scenario.scenario import Scenario

MAX_RUNS = 10_000_000
Real = Annotated[float, *number()]
Measure = Literal[
    "least_gap_m",
    "least_headway_s",
    "least_time_to_collision_s",
    "least_braking_reserve_m",
    "impact_speed_kmh",
    "overrun_m",
    "atp_interventions",
]


class Distribution(Part):
    uniform: tuple[Real, Real] | None = None
    log_uniform: tuple[Annotated[float, *number(gt=0)], Real] | None = None
    integers: tuple[int, int] | None = None
    choice: Annotated[list[Any], Field(min_length=1)] | None = None
    normal: tuple[Real, Annotated[float, *number(gt=0)]] | None = None
    between: tuple[Real, Real] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = [key for key, value in self if value is not None]
        if given != ["normal", "between"] and (
            len(given) != 1 or given[0] in ("normal", "between")
        ):
            raise InputError(
                "give one of uniform, log_uniform or integers as [low, high]; choice as a list;"
                " or normal as [mean, deviation] with between as [low, high]"
            )
        low, high = self.uniform or self.log_uniform or self.integers or self.between or (0, 0)
        if low > high:
            raise InputError(f"the range runs backwards, from {low:g} to {high:g}; swap its ends")
        return self

    def at(self, quantile: float) -> Any:
        """The value below which that share of the samples lies."""
        if self.choice:
            return self.choice[min(int(quantile * len(self.choice)), len(self.choice) - 1)]
        low, high = self.uniform or self.log_uniform or self.integers or self.between or (0, 0)
        if self.integers:
            return min(low + int(quantile * (high - low + 1)), high)
        value = (
            low * (high / low) ** quantile if self.log_uniform else low + quantile * (high - low)
        )
        if self.normal:
            bell = NormalDist(*self.normal)
            share = bell.cdf(low) + quantile * (bell.cdf(high) - bell.cdf(low))
            value = bell.inv_cdf(min(max(share, 1e-15), 1 - 1e-15))
        return float(min(max(value, low), high))

    def extremes(self) -> list[Any]:
        return self.choice or [self.at(0.0), self.at(1.0)]


class Search(Part):
    """Either the `worst` case within the sampled ranges, or the `least` safe value of a key."""

    worst: Measure | None = None
    rounds: Annotated[int, *number(ge=1, le=1000)] = 6
    least: str | None = None
    between: tuple[Real, Real] | None = None
    tolerance: Annotated[float, *number(gt=0)] = 1.0
    without: Literal["collision", "overrun", "overspeed", "intervention"] = "collision"

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.worst is None) == (self.least is None) or (self.least is None) != (
            self.between is None
        ):
            raise InputError("give either worst, or least with between")
        if self.between and self.between[0] >= self.between[1]:
            raise InputError("between: the range runs backwards; swap its ends")
        return self


class Design(Part):
    format: Literal[1] = 1
    scenario: Scenario
    runs: Annotated[int, *number(ge=1, le=MAX_RUNS)] = 1
    seed: Annotated[int, *number(ge=0, lt=2**63)] = 0
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    sample: dict[str, Distribution] = {}
    search: Search | None = None
    keep: Annotated[int, *number(ge=0, le=1000)] = 3

    @model_validator(mode="after")
    def _runnable(self) -> Self:
        if self.runs * prod(map(len, self.sweep.values())) > MAX_RUNS:
            raise InputError(f"more than the limit of {MAX_RUNS:,} runs; lower runs, or sweep less")
        if self.search and (self.sweep or (self.search.worst and not self.sample)):
            raise InputError(
                "search: it takes no sweep, and a worst case needs ranges under sample"
            )
        for key in self.sweep.keys() & self.sample.keys():
            raise InputError(f"{key} is both swept and sampled; keep one")
        return self

    def points(self) -> list[dict[str, Any]]:
        return [
            dict(zip(self.sweep, values, strict=True)) for values in product(*self.sweep.values())
        ]

    def trials(self) -> list[tuple[str, dict[str, Any]]]:
        """Changes that between them try every swept value and the ends of every range."""
        values = {("sweep", key): listed for key, listed in self.sweep.items()}
        values |= {("sample", key): spread.extremes() for key, spread in self.sample.items()}
        if self.search and self.search.least:
            values["search", self.search.least] = list(self.search.between or ())
        usual = {key: listed[0] for (_, key), listed in values.items()}
        return [(part, usual | {key: v}) for (part, key), listed in values.items() for v in listed]

    def check(self) -> None:
        base = self.scenario.model_dump()
        for part, changes in self.trials():
            with within(part):
                keys = changed(base, changes)
                with within(f"with {', '.join(f'{k} = {v}' for k, v in changes.items()):.300}"):
                    check_controllers(Scenario.model_validate(keys))


def changed(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A scenario's keys with some set anew, each named by a path such as `trains.front.depart`."""
    keys = dict(base)
    for path, value in changes.items():
        with within(path):
            keys = _with(keys, path.split("."), value)
    return keys


def _with(node: Any, path: list[str], value: Any) -> Any:
    """A copy that shares whatever does not change."""
    if not path:
        return deepcopy(value)
    step, rest = path[0], path[1:]
    if isinstance(node, str) and node and not rest:  # an option of a controller given by name
        node = {"name": node}
    if isinstance(node, dict):
        if step != "*" and step not in node and ("name" not in node or rest):
            raise unknown("key", step, node)
        return node | {
            key: _with(node.get(key), rest, value) for key in (node if step == "*" else [step])
        }
    if not isinstance(node, list | tuple):
        raise InputError(
            f"there is nothing in which to find {step!r}; give that part in the scenario"
        )
    names = [
        item["id"] if isinstance(item, dict) and "id" in item else str(n)
        for n, item in enumerate(node)
    ]
    wanted = (
        step if step in names or not step.isdecimal() else dict(enumerate(names)).get(int(step))
    )
    if step != "*" and wanted not in names:
        raise unknown("entry", step, names)
    return [
        _with(item, rest, value) if step == "*" or name == wanted else item
        for name, item in zip(names, node, strict=True)
    ]
