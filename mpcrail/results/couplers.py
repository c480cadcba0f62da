"""The coupler forces of a run's trains of cars: their peaks, and their history."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from plant.compiled import Floats
from plant.protection.equipment import cycle_of
from plant.simulator.simulator import Simulator

if TYPE_CHECKING:
    import pandas as pd


class Couplers(NamedTuple):
    """One train's, in kN."""

    peaks: dict[str, Any]  # for the summary
    tension: Floats  # the largest at each joint
    compression: Floats
    times: Floats
    history: Floats  # by time and joint

    def joints(self, train: str) -> "pd.DataFrame":
        import pandas as pd

        forces = {"max_tension_kn": self.tension, "max_compression_kn": self.compression}
        return pd.DataFrame({"train": train, "joint": np.arange(len(self.tension)) + 1} | forces)

    def forces(self) -> "pd.DataFrame":
        import pandas as pd

        joints = pd.RangeIndex(1, len(self.tension) + 1, name="joint")
        return pd.DataFrame(self.history, pd.Index(self.times, name="time_s"), joints)


def couplers_of(plant: Simulator, step: float) -> dict[int, Couplers]:
    found = {}
    for number, consist in plant.world.onboards.consists.items.items():
        coupling, joints = consist.coupling, len(consist.cars) - 1
        both = {"tension": coupling.tension, "compression": coupling.compression}
        peaks: dict[str, Any] = {
            f"max_{name}_kn": float(peak.force) / 1e3 for name, peak in both.items()
        }
        for name, peak in both.items():
            where = {
                "joint": int(peak.joint),
                "at_m": float(peak.position),
                "at_s": float(peak.time),
            }
            peaks |= {
                f"max_{name}_{key}": value if peak.force else None for key, value in where.items()
            }
        began = np.floor(plant.trains[number].journey.departure / step + 1e-9) * step
        ends = np.minimum(np.arange(1, coupling.rows + 1) * coupling.stride, coupling.cycles)
        history = consist.history[: coupling.rows * joints].reshape(-1, joints) / 1e3
        extremes = consist.highest[1:-1] / 1e3, abs(consist.lowest[1:-1]) / 1e3
        found[number] = Couplers(peaks, *extremes, began + ends * cycle_of(step), history)
    return found
