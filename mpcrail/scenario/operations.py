"""How a scenario's railway is operated: signalling, junctions, rules and temporary limits."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from mpcrail.errors import InputError
from mpcrail.fields import Limit, Name, Part, Position, Speed, Time, number, require_ascending

_KEYS = {
    "fixed-block": ("overlap_m", "release_s", "switch_s"),
    "lineside": (
        "overlap_m",
        "release_s",
        "aspects",
        "sighting_m",
        "speed_signalling",
        "caution_kmh",
        "switch_s",
    ),
    "speed-codes": ("overlap_m", "release_s", "codes_kmh", "switch_s"),
    "moving-block": ("margin_m", "separation", "switch_s", "report_s"),
    "virtual-coupling": ("margin_m", "leader_braking_ms2", "switch_s", "report_s"),
}


class Signalling(Part):
    system: Literal[
        "fixed-block", "lineside", "speed-codes", "moving-block", "virtual-coupling"
    ] = "fixed-block"
    overlap_m: Position = 0.0
    aspects: Annotated[int, *number(ge=2, le=6)] = 3
    sighting_m: Position = 100.0
    release_s: Time = 0.0
    speed_signalling: bool = False
    caution_kmh: Limit = 40.0
    codes_kmh: list[Limit] = []
    margin_m: Position = 0.0
    separation: Literal["pure", "time", "space"] = "pure"
    leader_braking_ms2: Annotated[float, *number(ge=0.01, le=100)] | None = None
    switch_s: Annotated[float, *number(ge=0, le=3600)] = 0.0
    report_s: Annotated[float, *number(ge=0, le=3600)] | None = None

    @field_validator("codes_kmh")
    @classmethod
    def _either_order(cls, codes: list[float]) -> list[float]:
        return codes[::-1] if codes == sorted(codes, reverse=True) else codes

    @model_validator(mode="after")
    def _keys_fit_system(self) -> Self:
        own = _KEYS[self.system]
        for key, field in type(self).model_fields.items():
            if key not in ("system", *own) and getattr(self, key) != field.default:
                raise InputError(
                    f"{key} has no meaning under {self.system}, which takes {', '.join(own)}"
                )
        if self.system == "speed-codes" and not self.codes_kmh:
            raise InputError("codes_kmh: is missing; list the speeds between a stop and line speed")
        if self.system == "virtual-coupling" and not self.leader_braking_ms2:
            raise InputError(
                "leader_braking_ms2: is missing; give the hardest that a leader may brake"
            )
        if self.speed_signalling and self.aspects == 2:
            raise InputError("speed_signalling needs a yellow signal; raise aspects to 3 or more")
        require_ascending("codes_kmh", self.codes_kmh)
        return self

    @property
    def moving(self) -> bool:
        return "margin_m" in _KEYS[self.system]


class Junctions(Part):
    policy: Literal["first-come", "timetable", "priority"] = "first-come"
    categories: list[Name] = []
    lookahead_s: Time = 120.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.policy == "priority" and not self.categories:
            raise InputError("categories: is missing; list the trains' categories, highest first")
        return self


class Order(Part):
    """These trains enter a track in this order."""

    track: Name
    trains: Annotated[list[Name], Field(min_length=2)]


class Connection(Part):
    """`train` waits at a platform for `feeder`."""

    train: Name
    feeder: Name
    at: Name
    feeder_at: Name | None = None
    after: Literal["arrival", "departure"] = "arrival"
    min_s: Time = 0.0
    max_wait_s: Time | None = None


class Place(Part):
    """A stretch of one train's route: a track, one of its blocks, or two positions."""

    train: Name
    track: Name | None = None
    block: Annotated[int, *number(ge=1)] | None = None
    from_m: Position = 0.0
    to_m: Position | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: Any) -> Any:
        if not isinstance(data, str):
            return data
        if not (match := re.fullmatch(r"(.+)@(.+?)(?::(\d{1,9}))?", data)):
            raise InputError(f"{data!r} is no place; write train@track or train@track:block")
        return dict(zip(("train", "track", "block"), match.groups(), strict=True))

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.track is None) == (self.to_m is None) or (self.block and not self.track):
            raise InputError("give a track (and a block), or from_m and to_m")
        return self


class Rule(Part):
    initially_blocked: Place | None = None
    blocks: Place | None = None
    unblocks: Place | None = None
    by: Place | None = None
    after_s: Time | None = None
    at: Time | None = None
    after_waiting_s: Time | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = (
            "initially_blocked",
            "blocks, by",
            "unblocks, by",
            "unblocks, by, after_s",
            "unblocks, at",
            "unblocks, after_waiting_s",
        )
        if ", ".join(key for key, value in self if value is not None) not in forms:
            raise InputError(f"a rule has one of these sets of keys: {'; '.join(forms)}")
        return self


class Weight(Part):
    leader: Name
    follower: Name
    weight: Annotated[float, *number(ge=0, le=1e6)]


class SignalDesign(Part):
    """The rules for placing the signals of one track."""

    track: Name | None = None
    min_block_m: Annotated[float, *number(ge=10, le=1e5)] = 400.0
    max_block_m: Annotated[float, *number(ge=10, le=1e5)] = 1800.0
    forbidden_m: list[tuple[Position, Position]] = []
    required_m: list[tuple[Position, Position]] = []
    weights: list[Weight] = []
    two_block_braking: bool = True
    switch_braking: bool = True
    braking_table_m: list[tuple[Speed, Position]] = []

    @model_validator(mode="after")
    def _forwards(self) -> Self:
        if self.min_block_m > self.max_block_m:
            raise InputError("min_block_m exceeds max_block_m; swap them")
        for key in ("forbidden_m", "required_m"):
            for row, (start, end) in enumerate(getattr(self, key)):
                if end < start:
                    raise InputError(f"{key}[{row}]: runs backwards; swap its ends")
        require_ascending("braking_table_m", [speed for speed, _ in self.braking_table_m])
        return self


class TemporaryLimit(Part):
    track: Name
    speed_kmh: Limit
    from_m: Position = 0.0
    to_m: Position | None = None
    from_s: Time | None = None
    to_s: Time | None = None
    trains: list[Name] | None = None

    @model_validator(mode="after")
    def _forwards(self) -> Self:
        for unit, start, end in (("m", self.from_m, self.to_m), ("s", self.from_s, self.to_s)):
            if end is not None and end <= (start or 0):
                raise InputError(f"to_{unit}: {end:g} does not come after from_{unit}; swap them")
        return self
