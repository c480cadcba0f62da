"""Switches and flat crossings take time between two unlike moves.

The sections keep a second move off a switch until the first has released it. What is timed here
is the wait after that.
"""

from plant.compiled import rule
from plant.signalling.interlocking import Interlocking, Move, Reservation
from plant.train.state import INSTANT, NOBODY, rows


@rule
def _is_made(move: Move, reserved: Reservation, row: int) -> bool:
    """A train that is placed in a block does not pass the joint at its start."""
    first = reserved.first if reserved.next > reserved.rear else reserved.rear
    return move.crossing or row > first


@rule
def set_switches(signals: Interlocking, number: int, row: int) -> None:
    """Set the switches for the block that a train claims."""
    for move in signals.moves[rows(signals.blocks[row].moves)]:
        if _is_made(move, signals.reservations[number], row):
            switch = signals.switches[move.switch]
            switch.position, switch.user, switch.moving = move.position, number, False


@rule
def release_switches(signals: Interlocking, reserved: Reservation, time: float) -> None:
    """Note the time on the switches that are freed with a train's rearmost block."""
    for row in range(reserved.rear, min(reserved.rear + 2, reserved.next)):
        for move in signals.moves[rows(signals.blocks[row].moves)]:
            if move.early == (row > reserved.rear) and _is_made(move, reserved, row):
                switch = signals.switches[move.switch]
                switch.released = max(switch.released, time)


@rule
def last_over_switch(signals: Interlocking, number: int, row: int) -> int:
    """Give the train after which a switch into a block still moves, if there is one.

    A switch that has begun to move is of no use to a like move either.
    """
    reserved, scheme = signals.reservations[number], signals.scheme
    for move in signals.moves[rows(signals.blocks[row].moves)]:
        switch = signals.switches[move.switch]
        recent = scheme.time < switch.released + scheme.switch_time - INSTANT
        if switch.position != NOBODY and recent and _is_made(move, reserved, row):
            switch.moving |= switch.position != move.position
            if switch.moving:
                reserved.awaits_release = True
                return switch.user + 0
    return NOBODY
