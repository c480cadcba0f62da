"""The ETCS braking curves of a scenario's first train, towards its end."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.assembly.equipment import supervisor_of
from mpcrail.errors import InputError
from mpcrail.files.loading import as_scenario
from mpcrail.results.figures import COLOURS, finish, save_with_plot, show
from mpcrail.scenario.scenario import Scenario
from plant.physics.dynamics import KMH
from plant.physics.track import UNLIMITED
from plant.protection.equipment import lowest_gradients
from plant.protection.supervision import T_DRIVER, T_WARNING, curve_distances

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LABELS = {
    "ebd_m": "emergency brake deceleration",
    "ebi_m": "emergency brake intervention",
    "sbi_m": "service brake intervention",
    "warning_m": "warning",
    "permitted_m": "permitted",
    "indication_m": "indication",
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
        for (key, label), colour in zip(LABELS.items(), COLOURS, strict=True):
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
    supervisor = supervisor_of(scenario, scenario.trains[0], stock, True)[0]
    line = lowest_gradients(service.route, stock.length, UNLIMITED)
    service_time = supervisor.service_build_up * supervisor.service_brake

    def at(kmh: float) -> dict[str, float]:
        speed = float(kmh) * KMH
        ebd, ebi, sbi = curve_distances(supervisor, stock, line, service.end, speed)
        if sbi >= 1e6:
            raise InputError(
                f"the brakes of {scenario.trains[0].id!r} cannot stop it on this descent"
            )
        permitted = sbi + T_DRIVER * speed  # 3.13.9.3.5
        indication = permitted + (max(0.8 * service_time, 5.0) + T_DRIVER) * speed  # 3.13.9.3.6
        distances = (ebd, ebi, sbi, sbi + T_WARNING * speed, permitted, indication)
        return {key: float(distance) for key, distance in zip(LABELS, distances, strict=True)}

    return Curves(speed_kmh, at(speed_kmh), at)
