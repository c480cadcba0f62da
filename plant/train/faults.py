"""Faults that a scenario orders. Nothing on board is told of them."""

from enum import IntEnum

from plant.compiled import Record, Table, rule
from plant.train.journey import INSTANT
from plant.train.state import Index


class FaultKind(IntEnum):
    TRACTION_LOSS = 0
    BRAKE_LOSS = 1
    RADIO_OUTAGE = 2
    EMERGENCY_BRAKE = 3


class Fault(Record):
    kind: Index
    begins: float
    ends: float
    share: float  # that is lost


@rule
def lost(faults: Table[Fault], kind: FaultKind, time: float) -> float:
    share = 0.0
    for fault in faults:
        if fault.kind == kind and fault.begins <= time + INSTANT < fault.ends:
            share = max(share, fault.share)
    return share
