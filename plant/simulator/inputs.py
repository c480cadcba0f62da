"""What a run is made of, in SI units: the input of the simulator."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from plant.compiled import Table
from plant.physics.air import Weather
from plant.physics.braking import BrakingPolicy
from plant.physics.dynamics import Stock
from plant.physics.ground import Ground
from plant.physics.track import Route, Spans
from plant.protection.allowances import Assumptions
from plant.protection.equipment import Equipment
from plant.train.faults import FaultKind, OrderedFault
from plant.train.state import NOBODY


@dataclass(frozen=True)
class Call:
    """A stop on the way."""

    position: float
    dwell: float
    depart: float = 0.0  # not before
    delay: float = 0.0  # it leaves this much later than it could


@dataclass(frozen=True)
class Change:
    """A blocking (1) or an unblocking (-1) of a hold. It has a time, a source, or a wait."""

    change: int
    time: float = inf
    source: int = NOBODY  # the service that sets it off at `position`
    position: float = 0.0
    on_arrival: bool = False
    on_waiting: bool = False
    delay: float = 0.0


class OrderedLimit(NamedTuple):
    start: float
    end: float
    speed: float
    begins: float
    ends: float


@dataclass
class Hold:
    """A place that a service may not pass while its count of blockings is positive."""

    service: int
    position: float
    count: int = 0
    changes: list[Change] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Service:
    """One train's run. Services that share a `stock` object and a route share their curves."""

    stock: Table[Stock]  # one row: the train as it really is
    policy: Table[BrakingPolicy]  # one row: that of a driver who keeps its lags in hand
    ground: Ground
    controlled: bool
    depart: float
    start: float
    end: float
    start_speed: float
    end_speed: float
    max_speed: float
    stays: bool = False
    calls: tuple[Call, ...] = ()
    marks: tuple[float, ...] = ()  # head positions to time, ascending
    faults: tuple[OrderedFault, ...] = ()
    traction_factor: float = 1.0  # the true force over the commanded one
    brake_factor: float = 1.0
    extra_limits: Spans = ()
    timed_limits: tuple[OrderedLimit, ...] = ()
    predecessor: int = NOBODY  # the service that forms this one
    turns: bool = False  # it leaves the way that its predecessor came
    turnaround: float = 0.0
    priority: float = 0.0
    lookahead: float = 0.0
    equipment: Equipment | None = None
    feeds: tuple[tuple[float, int], ...] = ()  # each feeding section's end and number
    left_by: int = NOBODY  # for the part that a split leaves behind: whose it is

    @property
    def route(self) -> Route:
        return self.ground.route

    @property
    def sampled(self) -> bool:
        """The time-optimal driver has perfect sensors, controls and actuators on any train."""
        return self.controlled and self.equipment is not None and self.equipment.sampled


@dataclass(frozen=True)
class Settings:
    step: float
    time_limit: float
    stop_tolerance: float
    moving_block: bool
    margin: float
    overlap: float
    supervised: bool  # by ATP
    etcs: bool
    atp_tolerance: float
    sample_steps: int  # between rows of the trajectory; 0 for none
    separation: int = 0
    leader_braking: float = inf
    aspects: int = 0
    sighting: float = 0.0
    caution: float = 0.0
    release_time: float = 0.0
    window_steps: int = 0  # over which power is averaged; 0 for no metering
    feed_back: bool = False
    feeding_sections: int = 0
    codes: tuple[float, ...] = ()
    assumed: Assumptions = field(default_factory=Assumptions)
    weather: Weather = field(default_factory=Weather)
    switch_time: float = 0.0
    report_period: float | None = None  # without one, the trackside sees the trains themselves
    contact_time: float = inf


def with_remnants(services: Sequence[Service]) -> list[Service]:
    """Add, after all the services, the part that each one which splits will leave behind."""
    parts = [
        Service(
            s.stock,
            s.policy,
            s.ground,
            False,
            inf,
            0.0,
            s.end,
            0.0,
            0.0,
            s.max_speed,
            True,
            feeds=s.feeds,
            left_by=n,
        )
        for n, s in enumerate(services)
        if s.faults and any(fault.kind == FaultKind.TRAIN_SPLIT for fault in s.faults)
    ]
    return [*services, *parts]
