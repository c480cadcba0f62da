"""A scenario: stock, tracks, signalling, ATP and the trains that run."""

from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from mpcrail.errors import InputError, unknown, within
from mpcrail.fields import (
    MAX_LENGTH_M,
    Amount,
    Limit,
    Name,
    Part,
    Position,
    Speed,
    Time,
    number,
    require_ascending,
)
from mpcrail.files.parts import resolve_stock, resolve_track
from mpcrail.stock import BUILT_IN, Stock
from mpcrail.track import Track

FORMAT = 1
DEFAULT_DWELL_S = 30.0


class Signalling(Part):
    system: Literal["fixed-block", "moving-block"] = "fixed-block"
    margin_m: Position = 0.0
    overlap_m: Position = 0.0

    @model_validator(mode="after")
    def _keys_fit_system(self) -> Self:
        wrong, right = ("margin_m", "overlap_m")[:: 1 if self.system == "fixed-block" else -1]
        if getattr(self, wrong):
            raise InputError(f"{wrong} has no meaning under {self.system}; use {right}")
        return self


class Atp(Part):
    system: Literal["basic", "none"] = "basic"
    tolerance_kmh: Annotated[float, *number(ge=0, le=5)] = 0.3


class Stop(Part):
    at_m: Position
    dwell_s: Time = DEFAULT_DWELL_S
    arrive: Time | None = None
    depart: Time | None = None


class Actual(Part):
    """How the plant's train differs from the controller's model."""

    mass_factor: Annotated[float, *number(ge=0.1, le=10)] = 1.0
    resistance_factor: Annotated[float, *number(ge=0, le=10)] = 1.0


class Fault(Part):
    kind: Literal["stop-dead"]
    at_s: Time


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Train(Part):
    id: Name
    stock: Name
    route: Annotated[list[Name], Field(min_length=1), BeforeValidator(_listed)]
    controller: Any = "mpc"
    depart: Time = 0.0
    start_m: Position = 0.0
    end_m: Position | None = None
    start_speed_kmh: Speed = 0.0
    end_speed_kmh: Speed = 0.0
    at_end: Literal["leave", "stay"] = "leave"
    max_speed_kmh: Limit | None = None
    stops: list[Stop] | None = None
    arrive: Time | None = None
    actual: Actual = Field(default_factory=Actual)
    faults: list[Fault] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.at_end == "stay" and self.end_speed_kmh > 0:
            raise InputError("at_end: a train that stays must stop; set end_speed_kmh to 0")
        require_ascending("stops", [stop.at_m for stop in self.stops or ()])
        times = [("depart", self.depart)]
        for row, stop in enumerate(self.stops or ()):
            times += [(f"stops[{row}].{key}", getattr(stop, key)) for key in ("arrive", "depart")]
        given = [(key, time) for key, time in [*times, ("arrive", self.arrive)] if time is not None]
        for (earlier, first), (later, second) in pairwise(given):
            if second < first:
                raise InputError(
                    f"the timetable of {self.id!r} runs backwards: {later} at {second:g} s comes"
                    f" before {earlier} at {first:g} s; after midnight, write hours from 24 on"
                )
        return self


class Scenario(Part):
    """Everything that a run needs. It takes the keys of a scenario file, and holds no paths."""

    format: int = FORMAT
    step_s: Annotated[float, *number(ge=0.01, le=60)] = 1.0
    max_time_s: Time | None = None
    stop_tolerance_m: Annotated[Amount, Field(ge=0.05, le=100)] = 2.0
    stock: dict[Name, Stock] = {}
    tracks: dict[Name, Track]
    signalling: Signalling = Field(default_factory=Signalling)
    atp: Atp = Field(default_factory=Atp)
    trains: Annotated[list[Train], Field(min_length=1)]

    @model_validator(mode="before")
    @classmethod
    def _readable_format(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("format", FORMAT) != FORMAT:
            raise InputError(
                f"format: this mpcrail reads format {FORMAT}, not {data['format']!r};"
                " correct it, or upgrade mpcrail"
            )
        return data

    @field_validator("stock", "tracks", mode="before")
    @classmethod
    def _read_files(cls, parts: Any, info: ValidationInfo) -> Any:
        if not isinstance(parts, dict):
            return parts
        resolve = resolve_stock if info.field_name == "stock" else resolve_track
        folder = (info.context or {}).get("folder", Path())
        resolved = {}
        for name, part in parts.items():
            with within(name):
                resolved[name] = resolve(part, folder)
        return resolved

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in self.tracks:
            if name.startswith("-"):
                raise InputError(f"tracks: {name!r} would read as a track run backwards; rename it")
        repeated, count = Counter(train.id for train in self.trains).most_common(1)[0]
        if count > 1:
            raise InputError(f"trains: {count} have the id {repeated!r}; give each its own")
        lengths: dict[tuple[str, ...], float] = {}
        for row, train in enumerate(self.trains):
            with within(f"trains[{row}] ({train.id})"):
                if train.stock not in self.stock and train.stock not in BUILT_IN:
                    raise unknown("stock", train.stock, [*self.stock, *BUILT_IN])
                route = tuple(train.route)
                if route not in lengths:
                    lengths[route] = self._route_length(train.route)
                _check_places(train, lengths[route])
        return self

    def _route_length(self, route: list[str]) -> float:
        names = [leg.removeprefix("-") for leg in route]
        with within("route"):
            for name in names:
                if name not in self.tracks:
                    raise unknown("track", name, self.tracks)
            for one, other in pairwise(route):
                if f"-{one}" == other or one == f"-{other}":
                    raise InputError(
                        f"a train cannot turn from {one} to {other}; make it two trains"
                    )
            length = sum(self.tracks[name].length_m for name in names)
            if length > MAX_LENGTH_M:
                raise InputError(f"longer than the limit of {MAX_LENGTH_M / 1000:g} km; split it")
        return length

    def stock_of(self, train: Train) -> Stock:
        return self.stock.get(train.stock) or Stock(**BUILT_IN[train.stock])


def _check_places(train: Train, length: float) -> None:
    end = length if train.end_m is None else train.end_m
    if end > length + 1e-6:
        raise InputError(f"end_m: {end:g} lies beyond the route's end at {length:g} m; lower it")
    if train.start_m > end:
        raise InputError(
            f"start_m: {train.start_m:g} lies beyond the end at {end:g} m; lower it, or put a"
            " minus before a track's name to run it backwards"
        )
    for row, stop in enumerate(train.stops or ()):
        if not train.start_m <= stop.at_m <= end:
            raise InputError(
                f"stops[{row}].at_m: {stop.at_m:g} is not on the way; put it from"
                f" {train.start_m:g} to {end:g} m"
            )
