"""The power that a traction chain loses, as a table over load and speed."""

from typing import Annotated

import numpy as np

from plant.compiled import Floats, Record, rule

LOADS, SPEEDS = 12, 24


class Losses(Record):
    """Linear between its rows and columns, and flat beyond them. No loads: no table."""

    loads: int
    speeds: int
    load: Annotated[Floats, (float, LOADS)]  # the force, as a share of the most at that speed
    speed: Annotated[Floats, (float, SPEEDS)]
    power: Annotated[Floats, (float, LOADS * SPEEDS)]  # by load, and then by speed


def fill_losses(losses: Losses, rows: Floats) -> None:
    """From rows of load, speed and power that make a whole grid."""
    loads, speeds = np.unique(rows[:, 0]), np.unique(rows[:, 1])
    losses.loads, losses.speeds = len(loads), len(speeds)
    losses.load[: len(loads)], losses.speed[: len(speeds)] = loads, speeds
    losses.power[: len(rows)] = rows[np.lexsort((rows[:, 1], rows[:, 0])), 2]


@rule
def lost_power(losses: Losses, load: float, speed: float) -> float:
    row = column = 0
    while row < losses.loads - 2 and losses.load[row + 1] <= load:
        row += 1
    while column < losses.speeds - 2 and losses.speed[column + 1] <= speed:
        column += 1
    down = (load - losses.load[row]) / (losses.load[row + 1] - losses.load[row])
    along = (speed - losses.speed[column]) / (losses.speed[column + 1] - losses.speed[column])
    down, along, power = min(max(down, 0.0), 1.0), min(max(along, 0.0), 1.0), losses.power
    low = row * losses.speeds + column
    high = low + losses.speeds
    lighter = power[low] + along * (power[low + 1] - power[low])
    heavier = power[high] + along * (power[high + 1] - power[high])
    return float(lighter + down * (heavier - lighter))
