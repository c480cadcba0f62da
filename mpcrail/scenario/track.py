"""A track as a scenario describes it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mpcrail.errors import InputError
from mpcrail.fields import MAX_LENGTH_M, Limit, Name, Part, Position, number, require_ascending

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


class Track(Part):
    length_m: Annotated[float, *number(ge=0.1, le=MAX_LENGTH_M)]
    speed_limits_kmh: Annotated[list[tuple[Position, Limit]], Field(min_length=1)]
    gradients_permil: list[tuple[Position, Gradient]] = []
    curves_m: list[tuple[Position, Radius, Radius]] = []
    adhesion: list[tuple[Position, Annotated[float, *number(gt=0, le=1)]]] = []
    signals_m: list[Position] = []
    stops_m: list[Position] = []
    platforms_m: dict[Name, Position] = {}
    switches: list[Switch] = []
    points: list[Point] = []
    tunnels: list[Tunnel] = []

    @model_validator(mode="after")
    def _along_the_track(self) -> Self:
        rows = ("speed_limits_kmh", "gradients_permil", "curves_m", "adhesion")
        places = {key: [row[0] for row in getattr(self, key)] for key in rows}
        places |= {"signals_m": self.signals_m, "stops_m": self.stops_m}
        places["platforms_m"] = sorted(set(self.platforms_m.values()))
        places["switches"] = [switch.at_m for switch in self.switches]
        places["points"] = sorted({point.at_m for point in self.points})
        portals = [at for tunnel in self.tunnels for at in (tunnel.from_m, tunnel.to_m)]
        if portals != sorted(portals) or any(t.from_m == t.to_m for t in self.tunnels):
            raise InputError(
                "tunnels: list them in order, without overlap, each with to_m over from_m"
            )
        places["tunnels"] = portals[-1:]
        for key, positions in places.items():
            require_ascending(key, positions)
            if positions and positions[-1] > self.length_m:
                raise InputError(
                    f"{key}: {positions[-1]:g} m lies beyond the track's end at"
                    f" {self.length_m:g} m; remove it or raise length_m"
                )
        if self.speed_limits_kmh[0][0] != 0:
            raise InputError("speed_limits_kmh: no limit holds at 0 m; start the first row there")
        for row, (_, *radii) in enumerate(self.curves_m):
            if any(0 < abs(radius) < SMALLEST_RADIUS_M for radius in radii):
                raise InputError(
                    f"curves_m[{row}]: a radius is {SMALLEST_RADIUS_M} m or more, or 0 for straight"
                )
        return self
