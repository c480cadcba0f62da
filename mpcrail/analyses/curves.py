"""The ETCS braking curves of a scenario's first train, towards its end."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.assembly.brakes import brakes_of
from mpcrail.errors import InputError
from mpcrail.files.loading import as_scenario
from mpcrail.results.figures import COLOURS, GREY, finish, save_with_plot, show
from mpcrail.scenario.scenario import Scenario
from plant.physics.dynamics import KMH
from plant.protection.etcs import distances
from plant.protection.fitting import lowest_gradients

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LABELS = {
    "ebd_m": "emergency brake deceleration",
    "ebi_m": "emergency brake intervention",
    "sbi_m": "service brake intervention",
    "warning_m": "warning",
    "permitted_m": "permitted",
    "indication_m": "indication",
    "sbd_m": "service brake deceleration",
}


@dataclass
class Curves:
    """`summary` has the distance from each curve to the target, at a steady `speed_kmh`."""

    speed_kmh: float
    summary: dict[str, float]
    _at: Callable[[float], dict[str, float]]

    def save(self, folder: str | Path) -> None:
        """Write `curves.json` and `curves.png`."""
        save_with_plot(Path(folder), "curves", self.summary, self._draw)

    def plot(self) -> "Figure":
        return show(self._draw)

    def _draw(self, figure: "Figure") -> None:
        axes = figure.subplots()
        finish(axes, "distance to the target (m)", "speed (km/h)")
        speeds = np.linspace(0, self.speed_kmh, 100)
        rows = [self._at(speed) for speed in speeds]
        for (key, label), colour in zip(LABELS.items(), (*COLOURS, GREY), strict=True):
            axes.plot([row[key] for row in rows], speeds, color=colour, label=label)
        axes.invert_xaxis()
        axes.legend(frameon=False, loc="lower left")


def curves(scenario: Scenario | str | Path, speed_kmh: float) -> Curves:
    """The curves to a stop at the first train's end, whichever ATP the scenario names."""
    if not 0 <= speed_kmh <= 2000:
        raise InputError(f"speed_kmh: should be from 0 to 2000, not {speed_kmh:g}")
    scenario = as_scenario(scenario)
    service = Assembly(scenario, [False] * len(scenario.trains)).services[0]
    stock = service.stock[0]
    etcs = brakes_of(scenario.stock_of(scenario.trains[0]), stock, scenario.atp).etcs[0]
    gradients = lowest_gradients(service.route, stock.length)

    def at(kmh: float) -> dict[str, float]:
        found = distances(etcs, gradients, service.end, float(kmh) * KMH)
        if found["sbi"] == inf:
            raise InputError(
                f"the brakes of {scenario.trains[0].id!r} cannot stop it on this descent"
            )
        return {f"{name}_m": float(distance) for name, distance in found.items()}

    return Curves(speed_kmh, at(speed_kmh), at)
