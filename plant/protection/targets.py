"""What ATP supervises: the line's data, and the movement authority."""

from typing import NamedTuple

from plant.compiled import Table
from plant.physics.conditions import Interval
from plant.train.state import Restriction


class Targets(NamedTuple):
    limits: Table[Interval]  # by the head's position
    restrictions: Table[Restriction]
    ground: Table[Interval]  # the conditions under the train
    gradients: Table[Interval]  # the lowest under the train, for ETCS
    ceiling: Table[Interval]  # the envelope of the limits, with ATP's tolerance added
    end: float  # of the authority
    end_speed: float
    clear_to: float  # the train must be able to stop here; infinite if it may leave the line
