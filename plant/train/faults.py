"""Faults that a scenario orders, of every kind. Nothing on board is told of them."""

from enum import IntEnum
from math import inf
from typing import NamedTuple

from plant.compiled import Record, Table, rule
from plant.train.state import INSTANT, Index

NEVER = 1e18  # s: a fault that still holds then is for good


class FaultKind(IntEnum):
    TRACTION_LOSS = 0
    BRAKE_LOSS = 1
    RADIO_OUTAGE = 2
    EMERGENCY_BRAKE = 3
    STOP_DEAD = 4
    CONTROLLER_ERROR = 5  # the train brakes
    MISSED_DEADLINE = 6  # it keeps its last command
    TRAIN_SPLIT = 7


class Fault(Record):
    kind: Index
    begins: float
    ends: float
    share: float  # that is lost


class OrderedFault(NamedTuple):
    """This is a `Fault` as the simulator's input."""

    kind: FaultKind
    begins: float
    ends: float
    share: float


@rule
def lost(faults: Table[Fault], kind: FaultKind, time: float) -> float:
    """Give the share that is lost to one kind of fault at a time. It is 0 without any."""
    share = 0.0
    for fault in faults:
        if fault.kind == kind and fault.begins <= time + INSTANT < fault.ends:
            share = max(share, fault.share)
    return share


@rule
def next_change(faults: Table[Fault], time: float) -> float:
    """Find the next time at which a fault begins or ends."""
    change = inf
    for fault in faults:
        if fault.begins > time + INSTANT:
            change = min(change, fault.begins)
        elif fault.ends > time + INSTANT:
            change = min(change, fault.ends)
    return change
