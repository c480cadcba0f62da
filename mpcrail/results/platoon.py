"""How well trains keep their spacing, and whether a disturbance grows from one to the next."""

from dataclasses import dataclass, field

import numpy as np

from mpcrail.scenario.train import Train

STILL = 1e-6  # a root mean square below this gives no gain


@dataclass
class Gaps:
    """For each step with a train ahead: the true gap, the speed, and both accelerations."""

    ahead: str | None = None
    rows: list[tuple[float, float, float, float]] = field(default_factory=list)


def _gain(own: float | None, ahead: float | None) -> float | None:
    return own / ahead if own is not None and ahead is not None and ahead > STILL else None


def spacing_figures(
    trains: list[Train], gaps: dict[int, Gaps]
) -> dict[int, dict[str, float | None]]:
    """Root mean squares, and their ratios to those of the train ahead."""
    errors, swings = {}, {}
    for number, each in gaps.items():
        if each.rows and (policy := trains[number].spacing):
            gap, speed, *accelerations = np.transpose(each.rows)
            error = gap - policy.standstill_m - policy.time_gap_s * speed
            error, *swing = np.sqrt(np.mean(np.square([error, *accelerations]), axis=1)).tolist()
            errors[trains[number].id], swings[number] = float(error), _gain(*swing)
    return {
        number: {
            "spacing_error_m": (own := errors.get(trains[number].id)),
            "spacing_gain": _gain(own, errors.get(each.ahead or "")),
            "acceleration_gain": swings.get(number),
        }
        for number, each in gaps.items()
    }
