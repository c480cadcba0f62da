"""The power supply as a scenario describes it."""

from math import inf
from typing import Annotated, Any

from pydantic import Field, model_validator

from mpcrail.errors import InputError, unknown, within
from mpcrail.fields import Name, Part, Position, Time, number
from mpcrail.scenario.itinerary import Way
from mpcrail.scenario.track import Track

WHOLE = "network"


class Stretch(Part):
    track: Name
    from_m: Position = 0.0
    to_m: Position | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"track": data} if isinstance(data, str) else data


class Supply(Part):
    sections: dict[Name, Annotated[list[Stretch], Field(min_length=1)]] = {}
    window_s: Annotated[Time, Field(ge=1)] = 1800.0
    feed_back: bool = False
    max_late_s: Time = 0.0
    hold_step_s: Annotated[Time, Field(ge=1)] = 300.0
    power_shares: list[Annotated[float, *number(ge=0.05, le=1)]] = [0.8, 0.6]

    @property
    def names(self) -> list[str]:
        return list(self.sections) or [WHOLE]

    def _on(self, name: str, track: Track) -> list[tuple[float, float, int]]:
        """The stretches of a track in order, each with its section's number."""
        if not self.sections:
            return [(0.0, track.length_m, 0)]
        return sorted(
            (s.from_m, track.length_m if s.to_m is None else s.to_m, section)
            for section, stretches in enumerate(self.sections.values())
            for s in stretches
            if s.track == name
        )

    def check(self, tracks: dict[str, Track], step: float) -> None:
        """The sections must cover every track, once."""
        if abs(self.window_s / step - round(self.window_s / step)) > 1e-6 or self.window_s < step:
            raise InputError(
                f"window_s: {self.window_s:g} is not a whole number of steps of {step:g} s;"
                " change either"
            )
        for section, stretches in self.sections.items():
            with within(f"sections.{section}"):
                for s in stretches:
                    if s.track not in tracks:
                        raise unknown("track", s.track, tracks)
                    length = tracks[s.track].length_m
                    if not s.from_m < (length if s.to_m is None else s.to_m) <= length:
                        raise InputError(
                            f"from_m and to_m should run forwards within the {length:g} m of"
                            f" {s.track!r}"
                        )
        for name, track in tracks.items():
            reached, last = 0.0, "its start"
            for start, end, number_ in [*self._on(name, track), (track.length_m, inf, -1)]:
                section = "its end" if number_ < 0 else repr(self.names[number_])
                if start != reached:
                    fault = "leave a gap" if start > reached else "overlap"
                    low, high = sorted((start, min(reached, end)))
                    raise InputError(
                        f"sections: on {name!r}, {last} and {section} {fault} from {low:g} to"
                        f" {high:g} m; make them meet"
                    )
                reached, last = end, section

    def along(self, way: Way) -> tuple[tuple[float, int], ...]:
        """Where each section ends on a route, and its number. The last one never ends."""
        feeds = sorted(
            (way.stretch(leg, start, end)[1], section)
            for leg, (name, _) in enumerate(way.legs)
            for start, end, section in self._on(name, way.tracks[leg])
        )
        return (*feeds[:-1], (inf, feeds[-1][1]))
