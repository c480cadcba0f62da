"""A track as a scenario describes it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from mpcrail.errors import InputError
from mpcrail.fields import (
    LAZY,
    MAX_LENGTH_M,
    Limit,
    Name,
    Part,
    Position,
    Positive,
    number,
    require_ascending,
)

SMALLEST_RADIUS_M = 40  # Roeckl's formula has a pole at 30 m

Gradient = Annotated[float, *number(ge=-500, le=500)]
Radius = Annotated[float, *number()]


class Point(Part):
    """A place whose passing time is reported."""

    at_m: Position
    name: Name
    measure: Literal["front", "middle", "rear"] = "front"


class Switch(Part):
    at_m: Position
    speed_kmh: Limit


class Tunnel(Part):
    from_m: Position
    to_m: Position
    drag_factor: Annotated[float, *number(ge=1, le=20)] = 2.0
    area_m2: Positive | None = None


_ONE: TypeAdapter[float] = TypeAdapter(Position, config=LAZY)
_TWO: TypeAdapter[tuple[float, float]] = TypeAdapter(tuple[Position, Position], config=LAZY)


def _platform(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return _ONE.validate_python(value)
    ends = _TWO.validate_python(value)
    if ends[0] >= ends[1]:
        raise InputError("a platform's ends are [from_m, to_m], the lower first")
    return ends


class Link(Part):
    """Tracks that a train may run over, one after the other."""

    tracks: Annotated[list[Name], Field(min_length=2)]
    signals: bool = True
    one_way: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, data: Any) -> Any:
        return {"tracks": data} if isinstance(data, list) else data


class Track(Part):
    length_m: Annotated[float, *number(ge=0.1, le=MAX_LENGTH_M)]
    speed_limits_kmh: Annotated[list[tuple[Position, Limit]], Field(min_length=1)]
    gradients_permil: list[tuple[Position, Gradient]] = []
    curves_m: list[tuple[Position, Radius, Radius]] = []
    adhesion: list[tuple[Position, Annotated[float, *number(gt=0, le=1)]]] = []
    signals_m: list[Position] = []
    stops_m: list[Position] = []
    platforms_m: dict[
        Name, Annotated[Position | tuple[Position, Position], BeforeValidator(_platform)]
    ] = {}
    switches: list[Switch] = []
    points: list[Point] = []
    tunnels: list[Tunnel] = []
    signals_forward_m: list[Position] = []
    signals_backward_m: list[Position] = []
    speed_limits_backward_kmh: list[tuple[Position, Limit]] = []
    neutral_sections_m: list[tuple[Position, Position]] = []
    adhesion_announced: bool = False

    def signals(self, direction: int) -> list[float]:
        """Those that face a train: 1 runs as the track is measured, -1 backwards."""
        own = self.signals_forward_m if direction > 0 else self.signals_backward_m
        return sorted({*self.signals_m, *own}) if own else self.signals_m

    def limits(self, direction: int) -> list[tuple[float, float]]:
        return (direction < 0 and self.speed_limits_backward_kmh) or self.speed_limits_kmh

    def platform(self, name: str) -> tuple[float, float]:
        """Its two ends."""
        at = self.platforms_m[name]
        return at if isinstance(at, tuple) else (at, at)

    def stopping_place(self, name: str, direction: int) -> float:
        return self.platform(name)[direction > 0]

    @model_validator(mode="after")
    def _along_the_track(self) -> Self:
        limits = ("speed_limits_kmh", "speed_limits_backward_kmh")
        rows = (*limits, "gradients_permil", "curves_m", "adhesion")
        places = {key: [row[0] for row in getattr(self, key)] for key in rows}
        for key in ("signals_m", "signals_forward_m", "signals_backward_m", "stops_m"):
            places[key] = getattr(self, key)
        places["platforms_m"] = sorted({self.platform(name)[1] for name in self.platforms_m})
        places["switches"] = [switch.at_m for switch in self.switches]
        places["points"] = sorted({point.at_m for point in self.points})
        tunnels = [(tunnel.from_m, tunnel.to_m) for tunnel in self.tunnels]
        for key, spans in (("tunnels", tunnels), ("neutral_sections_m", self.neutral_sections_m)):
            ends = [at for span in spans for at in span]
            if ends != sorted(ends) or any(start == end for start, end in spans):
                raise InputError(
                    f"{key}: list them in order, without overlap, each with to_m over from_m"
                )
            places[key] = ends[-1:]
        for key, positions in places.items():
            require_ascending(key, positions)
            if positions and positions[-1] > self.length_m:
                raise InputError(
                    f"{key}: {positions[-1]:g} m lies beyond the track's end at"
                    f" {self.length_m:g} m; remove it or raise length_m"
                )
        for key in limits:
            if places[key] and places[key][0] != 0:
                raise InputError(f"{key}: no limit holds at 0 m; start the first row there")
        for row, (_, *radii) in enumerate(self.curves_m):
            if any(0 < abs(radius) < SMALLEST_RADIUS_M for radius in radii):
                raise InputError(
                    f"curves_m[{row}]: a radius is {SMALLEST_RADIUS_M} m or more, or 0 for straight"
                )
        return self
