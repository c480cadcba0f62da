"""Step functions of the speed, as ETCS gives its brakes (SUBSET-026, 3.13.2.2.3.1)."""

from collections.abc import Sequence
from math import prod
from typing import Annotated

from plant.compiled import Floats, Record, Table, rule, table

MAX_STEPS = 48
StepRows = Sequence[tuple[float, float]]  # each value holds above its speed, up to and at the next


class SpeedSteps(Record):
    steps: int
    speed: Annotated[Floats, (float, MAX_STEPS)]
    value: Annotated[Floats, (float, MAX_STEPS)]


def speed_steps(rows: StepRows) -> Table[SpeedSteps]:
    steps = table(SpeedSteps, 1, steps=len(rows))
    for row, (speed, value) in enumerate(rows):
        steps["speed"][0, row], steps["value"][0, row] = speed * bool(row), value
    return steps


def product(*factors: StepRows) -> StepRows:
    def above(rows: StepRows, speed: float) -> float:
        return [rows[0][1], *(value for start, value in rows if start <= speed)][-1]

    speeds = sorted({0.0, *(speed for rows in factors for speed, _ in rows[1:])})
    return [(speed, prod(above(rows, speed) for rows in factors)) for speed in speeds]


@rule
def step_at(steps: SpeedSteps, speed: float) -> int:
    row = steps.steps - 1
    while row > 0 and steps.speed[row] >= speed:
        row -= 1
    return row


@rule
def least_between(steps: SpeedSteps, slow: float, fast: float) -> float:
    row = step_at(steps, fast)
    least = steps.value[row]
    while row > 0 and steps.speed[row] >= slow:
        row -= 1
        least = min(least, steps.value[row])
    return float(least)
