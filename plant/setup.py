"""What a run is made of, in SI units: the input of the simulator."""

from dataclasses import dataclass
from math import inf

from plant.compiled import Table
from plant.dynamics import Stock
from plant.track import Route


@dataclass(frozen=True)
class Call:
    """A stop on the way."""

    position: float
    dwell: float
    depart: float = 0.0  # not before


@dataclass(frozen=True, eq=False)
class Service:
    """One train's run. Services that share a `stock` object and a route share their curves."""

    stock: Table[Stock]  # one row: the train as it really is
    route: Route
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
    fail_time: float = inf


@dataclass(frozen=True)
class Settings:
    step: float
    time_limit: float
    stop_tolerance: float
    moving_block: bool
    margin: float
    overlap: float
    supervised: bool  # by ATP
    atp_tolerance: float
    sampled: bool  # whether to record the trajectory
