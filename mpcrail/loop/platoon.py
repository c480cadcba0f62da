"""How well trains keep their spacing, and whether a disturbance grows from one to the next."""

from math import sqrt
from typing import Any

from plant.compiled import Record, rule
from plant.signalling.ahead import Ahead
from plant.train.state import Motion

STILL = 1e-6  # a root mean square below this gives no gain


class Gaps(Record):
    """Sums of squares over the steps with a train ahead."""

    kept: bool  # the train has a spacing policy,
    standstill: float  # which is this
    time_gap: float
    ahead: int  # the last
    steps: int
    error: float
    own: float  # the two accelerations
    theirs: float


@rule
def record_gap(gaps: Gaps, motion: Motion, ahead: Ahead, step: float) -> None:
    gaps.ahead, gaps.steps = ahead.train, gaps.steps + 1
    gaps.error += (
        ahead.rear - motion.position - gaps.standstill - gaps.time_gap * motion.speed
    ) ** 2
    gaps.own += ((motion.speed - motion.last_speed) / step) ** 2
    gaps.theirs += ahead.acceleration**2


def _gain(own: float | None, ahead: float | None) -> float | None:
    return own / ahead if own is not None and ahead is not None and ahead > STILL else None


def spacing_figures(gaps: Any) -> dict[int, dict[str, float | None]]:
    """Root mean squares, and their ratios to those of the train ahead."""

    steps, aheads = gaps["steps"], gaps["ahead"]

    def mean(number: int, name: str) -> float | None:
        return sqrt(gaps[name][number] / steps[number]) if steps[number] else None

    return {
        number: {
            "spacing_error_m": mean(number, "error"),
            "spacing_gain": _gain(mean(number, "error"), mean(aheads[number], "error")),
            "acceleration_gain": _gain(mean(number, "own"), mean(number, "theirs")),
        }
        for number in gaps["kept"].nonzero()[0].tolist()
    }
