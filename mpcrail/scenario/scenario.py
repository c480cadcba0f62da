"""A scenario: stock, tracks, signalling, ATP and the trains that run."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from mpcrail.errors import InputError, unknown, within
from mpcrail.fields import Amount, Factors, Name, Part, Position, Time, factors, number
from mpcrail.readers.timetable import with_timetable
from mpcrail.scenario.itinerary import Itineraries
from mpcrail.scenario.layout import Layout
from mpcrail.scenario.operations import (
    Connection,
    Junctions,
    Order,
    Place,
    Rule,
    SignalDesign,
    Signalling,
    TemporaryLimit,
)
from mpcrail.scenario.places import calls_of, entries_of, refuse_crossing_itself
from mpcrail.scenario.references import resolve_stock, resolve_track
from mpcrail.scenario.reversal import in_parts
from mpcrail.scenario.routing import routed
from mpcrail.scenario.stock import BUILT_IN, Stock, built_in_stock
from mpcrail.scenario.supply import Supply
from mpcrail.scenario.track import Link, Track
from mpcrail.scenario.train import MAX_TRAINS, Actual, Train, expand

FORMAT = 1
DELAYS = ("traction_delay_s", "brake_delay_s", "radio_delay_s", "speed_delay_s")
MAX_STEPS = 200_000_000


class Atp(Part):
    system: Literal["basic", "etcs", "none"] = "basic"
    tolerance_kmh: Annotated[float, *number(ge=0, le=5)] = 0.3
    adhesion: Annotated[float, *number(ge=0.005, le=1)] | None = None
    brake_share: Annotated[float, *number(ge=0.05, le=1)] = 1.0
    speed_error: bool = True
    service_brake: bool = True
    release_speed_kmh: Annotated[float, *number(ge=0, le=100)] = 15.0
    wet_weighting: Annotated[float, *number(ge=0, le=1)] = 0.0
    traction_cut_off: bool = False
    kv_int: Annotated[Factors, *factors(2.54)] = 0.7
    kr_int: Annotated[Factors, *factors(1.55)] = 0.9
    kt_int: Annotated[float, *number(gt=0, le=1.55)] = 1.1
    traction_factor: Annotated[float, *number(ge=1, le=2)] = 1.2
    contact_s: Annotated[float, *number(gt=0, le=3600)] | None = None
    ato: bool = False


class Wind(Part):
    """It blows against trains that run the way in which their track is measured."""

    speed_kmh: Annotated[float, *number(ge=-200, le=200)] = 0.0
    gust_kmh: Annotated[float, *number(ge=0, le=100)] = 0.0
    gust_s: Annotated[float, *number(ge=1, le=1e5)] = 20.0


def _refuse_twins(trains: list[Train]) -> None:
    repeated, count = Counter(train.id for train in trains).most_common(1)[0]
    if count > 1:
        raise InputError(f"trains: {count} have the id {repeated!r}; give each its own")


def room_of(scenario: "Scenario") -> float:
    """Give how far short of a track's end a train may come to a stand."""
    return scenario.signalling.margin_m + scenario.stop_tolerance_m


def _longest_delay(actual: Actual, stock: Stock) -> tuple[float, str]:
    """Give the longest that the plant or a controller must remember, and what causes it."""
    delay, name = max((max(getattr(actual, key), actual.told.get(key, 0.0)), key) for key in DELAYS)
    if not stock.cars:
        return delay, name
    piped = stock.length_m / stock.air_brake.application_ms if stock.air_brake else 0.0
    return delay + piped + max(car.delay_s for car in stock.cars), f"{name} and the cars' delays"


@dataclass(frozen=True)
class _Source:
    """The trains as they were written, and what they became. No two scenarios differ by it."""

    written: tuple[Train, ...] = field(default=(), compare=False)
    derived: tuple[Train, ...] = field(default=(), compare=False)


class Scenario(Part):
    """Everything that a run needs. It takes the keys of a scenario file, and holds no paths."""

    format: int = FORMAT
    step_s: Annotated[float, *number(ge=0.01, le=60)] = 1.0
    seed: Annotated[int, *number(ge=0, lt=2**63)] = 0
    max_time_s: Time | None = None
    stop_tolerance_m: Annotated[Amount, Field(ge=0.05, le=100)] = 2.0
    stock: dict[Name, Stock] = {}
    tracks: dict[Name, Track]
    links: list[Link] = []
    signalling: Signalling = Field(default_factory=Signalling)
    atp: Atp = Field(default_factory=Atp)
    trains: Annotated[list[Train], Field(min_length=1, max_length=MAX_TRAINS)]
    timetable: Annotated[str | None, Field(exclude=True)] = None
    crossings: list[Annotated[dict[Name, Position], Field(min_length=2, max_length=2)]] = []
    junctions: Junctions = Field(default_factory=Junctions)
    order: list[Order] = []
    connections: list[Connection] = []
    rules: list[Rule] = []
    temporary_limits: list[TemporaryLimit] = []
    supply: Supply | None = None
    signal_design: SignalDesign = Field(default_factory=SignalDesign)
    wind: Wind = Field(default_factory=Wind)
    sharing: Literal["none", "state", "plan"] = "plan"
    _source: _Source = PrivateAttr(default_factory=_Source)

    @model_validator(mode="before")
    @classmethod
    def _readable_format(cls, data: Any) -> Any:
        if isinstance(data, dict) and str(data.get("format", FORMAT)) not in ("1", "1.0"):
            raise InputError(
                f"format: this mpcrail reads format {FORMAT}, not {data['format']!r};"
                " correct it, or upgrade mpcrail"
            )
        return data

    @model_validator(mode="before")
    @classmethod
    def _read_timetable(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("timetable"), str | Path):
            return data
        path = (info.context or {}).get("folder", Path()) / data["timetable"]
        trains = data.get("trains") or []
        with within("timetable"):
            trains = with_timetable(trains, path) if isinstance(trains, list) else trains
        return data | {"trains": trains, "timetable": None}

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
        layout = Layout(self.tracks, self.links)
        written = tuple(self.trains)
        with within("trains"):
            repeated = expand(self.trains)
        _refuse_twins(repeated)
        self.trains[:] = in_parts(routed(repeated, layout, self.stock_of, room_of(self)), layout)
        _refuse_twins(self.trains)
        if (derived := tuple(self.trains)) != written:
            self._source = _Source(written, derived)
        for row, crossing in enumerate(self.crossings):
            with within(f"crossings[{row}]"):
                for name, at in crossing.items():
                    self._on_track(name, at)
        trains = Itineraries(self.trains, layout, self.stock_of)
        refuse_crossing_itself(self.crossings, trains)
        for row, limit in enumerate(self.temporary_limits):
            with within(f"temporary_limits[{row}]"):
                self._on_track(limit.track, limit.to_m or limit.from_m)
                for name in limit.trains or ():
                    trains.number(name)
        for train in self.trains:
            if train.faults and train.splits and not self.stock_of(train).length_m:
                raise InputError(f"train {train.id!r}: to split it needs a length; give length_m")
            delay, name = _longest_delay(train.actual, self.stock_of(train))
            if delay > 250 * min(self.step_s, 0.25):
                raise InputError(
                    f"train {train.id!r}: a delay is too long for this step_s ({name}); raise the"
                    " step"
                )
        if self.supply is not None:
            with within("supply"):
                self.supply.check(self.tracks, self.step_s)
        with within("signal_design"):
            if self.signal_design.track is not None:
                self._on_track(self.signal_design.track, 0.0)
            for weight in self.signal_design.weights:
                trains.number(weight.leader), trains.number(weight.follower)
        categories = self.junctions.categories
        for train in self.trains if categories else ():
            if train.category is not None and train.category not in categories:
                with within(f"train {train.id!r}"):
                    raise unknown("category", train.category, categories)
        self._check_places(trains)
        self._within_step_limit(trains)
        return self

    def _check_places(self, trains: Itineraries) -> None:
        for row, rule in enumerate(self.rules):
            with within(f"rules[{row}]"):
                for place in (value for _, value in rule if isinstance(value, Place)):
                    trains.locate(place)
        for row, order in enumerate(self.order):
            with within(f"order[{row}]"):
                entries_of(order, trains)
        for row, connection in enumerate(self.connections):
            with within(f"connections[{row}]"):
                calls_of(connection, trains)

    def _within_step_limit(self, trains: Itineraries) -> None:
        """Judged by the earliest time at which each train could arrive."""
        limits = {
            name: max(kmh for _, kmh in t.limits(1) + t.limits(-1))
            for name, t in self.tracks.items()
        }
        for each in trains:
            kmh = min(
                max(limits[name] for name, _ in each.way.legs),
                each.train.max_speed_kmh or self.stock_of(each.train).max_speed_kmh,
            )
            arrival = each.depart + each.delay + 3.6 * (each.end - each.start) / kmh
            arrival += sum(stop.dwell_s + stop.delay_s for _, stop in each.calls)
            arrival = max([arrival, *(stop.depart or 0.0 for _, stop in each.calls)])
            if min(arrival, self.max_time_s or arrival) > MAX_STEPS * self.step_s:
                raise InputError(
                    f"train {each.train.id!r}: cannot arrive within the limit of {MAX_STEPS:,}"
                    " steps; raise step_s, or set max_time_s"
                )

    def _on_track(self, name: str, at: float) -> None:
        if name not in self.tracks:
            raise unknown("track", name, self.tracks)
        if at > self.tracks[name].length_m:
            raise InputError(f"{at:g} m lies beyond the end of {name!r}; lower it")

    def written_trains(self) -> list[Train]:
        """Before they were repeated, routed, and split where they turn back."""
        unchanged = self._source.derived == tuple(self.trains)
        return list(self._source.written if unchanged else self.trains)

    def itineraries(self) -> Itineraries:
        return Itineraries(self.trains, Layout(self.tracks, self.links), self.stock_of)

    def stock_of(self, train: Train) -> Stock:
        if train.stock in self.stock:
            return self.stock[train.stock]
        if train.stock not in BUILT_IN:
            raise unknown("stock", train.stock, [*self.stock, *BUILT_IN])
        return built_in_stock(train.stock)
