"""A train as a scenario describes it."""

from itertools import pairwise
from math import inf
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from mpcrail.errors import InputError, unknown, within
from mpcrail.fields import Amount, Delay, Limit, Name, Part, Position, Speed, Time, number

DEFAULT_DWELL_S = 30.0
MAX_TRAINS = 200_000
NOISES = ("radio_loss", "speed_noise_kmh", "odometry_error_percent")  # drawn from the seed
MOMENTS = ("at_s", "earliest", "arrive", "depart", "latest_depart")
P = TypeVar("P", bound=Part)


class Stop(Part):
    at_m: Position | None = None
    at: Name | None = None
    passing: bool = False
    red_signal: bool = False
    dwell_s: Time = DEFAULT_DWELL_S
    earliest: Time | None = None
    arrive: Time | None = None
    depart: Time | None = None
    latest_depart: Time | None = None
    delay_s: Time = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"at": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if (self.at is None) == (self.at_m is None):
            raise InputError("give either at_m, or a platform's name as at")
        if self.passing and (self.depart is not None or self.delay_s):
            raise InputError("a point to pass has no depart or delay_s; use earliest and arrive")
        return self


class Command(Part):
    """New times for a stop or a point to pass, or for the end if no place is given."""

    at_s: Time
    at_m: Position | None = None
    at: Name | None = None
    earliest: Time | None = None
    arrive: Time | None = None
    depart: Time | None = None

    @model_validator(mode="after")
    def _forwards(self) -> Self:
        times = [time for time in (self.earliest, self.arrive, self.depart) if time is not None]
        if times != sorted(times):
            raise InputError(
                "the times run backwards; put them in the order earliest, arrive, depart"
            )
        return self


class Actual(Part):
    """How the plant's train differs from the controller's model."""

    mass_factor: Annotated[float, *number(ge=0.1, le=10)] = 1.0
    resistance_factor: Annotated[float, *number(ge=0, le=10)] = 1.0
    traction_delay_s: Delay = 0.0
    traction_lag_s: Delay = 0.0
    brake_delay_s: Delay = 0.0
    brake_lag_s: Delay = 0.0
    speed_noise_kmh: Annotated[float, *number(ge=0, le=10)] = 0.0
    odometry_error_percent: Annotated[float, *number(ge=0, le=20)] = 0.0
    balise_spacing_m: Annotated[float, *number(ge=1, le=1e5)] = 1000.0
    radio_delay_s: Delay = 0.0
    radio_loss: Annotated[float, *number(ge=0, le=0.99)] = 0.0
    disclosed: bool = True
    told: dict[str, Amount] = {}
    force_sensor: bool = True
    speed_delay_s: Delay = 0.0
    speed_step_kmh: Annotated[float, *number(ge=0, le=10)] = 0.0
    traction_factor: Annotated[float, *number(ge=0.1, le=2)] = 1.0
    brake_factor: Annotated[float, *number(ge=0.1, le=2)] = 1.0
    radio_burst_s: Annotated[float, *number(ge=0, le=3600)] = 0.0

    @model_validator(mode="after")
    def _can_be_told(self) -> Self:
        keys = [
            key
            for key in Actual.model_fields
            if key.endswith(("_s", "_m", "_kmh", "_percent", "_loss"))
        ]
        with within("told"):
            for key in self.told.keys() - keys:
                raise unknown("key", key, keys)
            if self.told:
                Actual.model_validate(self.told)
        return self


class Fault(Part):
    kind: Literal[
        "stop-dead",
        "emergency-brake",
        "traction-loss",
        "brake-loss",
        "radio-outage",
        "controller-error",
        "missed-deadline",
        "train-split",
    ]
    at_s: Time
    duration_s: Time | None = None
    share: Annotated[float, *number(ge=0, le=1)] = 1.0

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        if self.kind == "train-split" and self.share == 1:
            raise InputError("share: give the share of the length that is left behind, under 1")
        if self.share != 1 and not self.kind.endswith(("-loss", "-split")):
            raise InputError(f"share has no meaning for {self.kind}; remove it")
        if self.duration_s is not None and self.kind in (
            "stop-dead",
            "emergency-brake",
            "train-split",
        ):
            raise InputError(f"{self.kind} is for good; remove duration_s")
        return self

    @property
    def until_s(self) -> float:
        return inf if self.duration_s is None else self.at_s + self.duration_s


class Spacing(Part):
    """The gap to keep to the rear ahead: so many metres, and so many seconds of running."""

    standstill_m: Annotated[float, *number(ge=0, le=1e5)] = 100.0
    time_gap_s: Annotated[float, *number(ge=0, le=1000)]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Train(Part):
    id: Name
    stock: Name
    route: Annotated[list[Name], BeforeValidator(_listed)] = []
    controller: Any = "mpc"
    category: Name | None = None
    depart: Time = 0.0
    delay_s: Time = 0.0
    every_min: Annotated[float, *number(gt=0, le=1e6)] | None = None
    count: Annotated[int, *number(ge=1, le=MAX_TRAINS)] | None = None
    until: Time | None = None
    formed_from: Name | None = None
    turnaround_s: Time = 0.0
    start_m: Position | None = None
    end_m: Position | None = None
    origin: Name | None = None
    destination: Name | None = None
    start_speed_kmh: Speed = 0.0
    end_speed_kmh: Speed = 0.0
    at_end: Literal["leave", "stay"] = "leave"
    max_speed_kmh: Limit | None = None
    power_share: Annotated[float, *number(ge=0.05, le=1)] = 1.0
    max_late_s: Time | None = None
    stops: list[Stop] | None = None
    earliest: Time | None = None
    arrive: Time | None = None
    commands: list[Command] = []
    actual: Actual = Field(default_factory=Actual)
    faults: list[Fault] = []
    spacing: Spacing | None = None
    any_platform: bool | None = None
    force_sharing: Literal["proportional", "low-forces"] = "proportional"

    @property
    def splits(self) -> int:
        return sum(fault.kind == "train-split" and fault.share > 0.0 for fault in self.faults)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.faults and self.splits > 1:
            raise InputError("faults: a train can split only once; remove the other train-split")
        if self.at_end == "stay" and self.end_speed_kmh > 0:
            raise InputError("at_end: a train that stays must stop; set end_speed_kmh to 0")
        for one, other in (("start_m", "origin"), ("end_m", "destination"), ("count", "until")):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise InputError(f"give {one} or {other}, not both")
        if (self.every_min is None) != (self.count is None and self.until is None):
            raise InputError("a repeated service needs every_min, and count or until")
        times: list[tuple[str, float | None]] = [("depart", self.depart)]
        for row, stop in enumerate(self.stops or ()):
            times += [
                (f"stops[{row}].{key}", getattr(stop, key))
                for key in ("earliest", "arrive", "depart")
            ]
        self._forwards([*times, ("earliest", self.earliest), ("arrive", self.arrive)])
        self._forwards([times[0], ("until", self.until)])
        for row, stop in enumerate(self.stops or ()):
            self._forwards(
                [("depart", stop.depart), (f"stops[{row}].latest_depart", stop.latest_depart)]
            )
        return self

    def _forwards(self, times: list[tuple[str, float | None]]) -> None:
        given = [(key, time) for key, time in times if time is not None]
        for (earlier, first), (later, second) in pairwise(given):
            if second < first:
                raise InputError(
                    f"the timetable of {self.id!r} runs backwards: {later} at {second:g} s comes"
                    f" before {earlier} at {first:g} s; after midnight, write hours from 24 on"
                )


def _later(part: P, seconds: float, **changes: Any) -> P:
    """A copy with every moment that it names shifted."""
    times = {key: t + seconds for key in MOMENTS if (t := vars(part).get(key)) is not None}
    return part.model_copy(update=times | changes)


def expand(trains: list[Train]) -> list[Train]:
    """Write each repeated service out as `id-1`, `id-2` and so on."""
    repeated = {train.id for train in trains if train.every_min}
    expanded: list[Train] = []
    for train in trains:
        if train.every_min is None:
            expanded.append(train)
            continue
        period = 60 * train.every_min
        count = train.count or int(((train.until or 0) - train.depart) / period + 1e-9) + 1
        if len(expanded) + count > MAX_TRAINS:
            raise InputError(
                f"{train.id!r} makes more than the limit of {MAX_TRAINS:,} trains; run fewer"
            )
        for copy in range(count):
            changes: dict[str, Any] = dict.fromkeys(("every_min", "count", "until"))
            changes["id"] = f"{train.id}-{copy + 1}"
            if train.formed_from in repeated:
                changes["formed_from"] = f"{train.formed_from}-{copy + 1}"
            for key in ("faults", "commands", "stops"):
                if parts := getattr(train, key):
                    changes[key] = [_later(part, copy * period) for part in parts]
            expanded.append(_later(train, copy * period, **changes))
    if len(expanded) > MAX_TRAINS:
        raise InputError(f"{len(expanded):,} are more than the limit of {MAX_TRAINS:,}; run fewer")
    return expanded
