"""`mpcrail.signals`: the best layout found, with its proven gap."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpcrail.capacity.design import with_signals
from mpcrail.capacity.headways import Headways, warn_of_left_out
from mpcrail.capacity.search import OutOfTimeError, Search
from mpcrail.errors import InputError
from mpcrail.files.loading import as_scenario
from mpcrail.files.writing import write_scenario
from mpcrail.interruption import Interrupted, deferred_interrupt
from mpcrail.results.figures import write_plot
from mpcrail.results.output import staged, write_json
from mpcrail.scenario.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Layout:
    """`scenario` has the new signals; `summary` has them, the headways and the bound."""

    def __init__(self, scenario: Scenario, track: str, search: Search, bound: float) -> None:
        self.scenario, self._headways = scenario, Headways(scenario)
        passages, free = self._headways.passages, search.design.free
        trains = [
            {
                "id": train.id,
                "running_time_s": passages[kind].running_time,
                "least_running_time_s": free.get(kind, passages[kind]).running_time,
            }
            for train, kind in zip(scenario.trains, self._headways.kinds, strict=True)
        ]
        self.summary: dict[str, Any] = {
            "format": 1,
            "track": track,
            "signals_m": search.best,
            "headway_s": search.cost,
            "lower_bound_s": bound,
            "gap_percent": 100 * (search.cost - bound) / abs(search.cost) if search.cost else 0.0,
            "pairs": self._headways.summary["pairs"],
            "trains": trains,
        }

    def plot(self) -> "Figure":
        return self._headways.plot()

    def save(self, folder: str | Path) -> None:
        """Write `signals.json`, `signals.png`, and `scenario.yaml` with the new signals."""
        with staged(Path(folder), ("signals.json", "signals.png", "scenario.yaml")) as stage:
            write_json(stage / "signals.json", self.summary)
            write_plot(stage / "signals.png", self._headways.draw)
            write_scenario(self.scenario, stage / "scenario.yaml", "With optimised signals")


def signals(
    scenario: Scenario | str | Path,
    *,
    gap_percent: float = 1.0,
    time_limit_s: float = 60.0,
    progress: Callable[[float], None] | None = None,
) -> Layout:
    """Place one track's signals under the scenario's `signal_design`.

    It stops at the gap or, with the best layout so far, at the time limit.
    """
    if not (0 <= gap_percent <= 100 and time_limit_s >= 0):
        raise InputError("gap_percent should be from 0 to 100, and time_limit_s not negative")
    search = Search(as_scenario(scenario), time_limit_s)
    warn_of_left_out(search.scenario)
    try:
        with deferred_interrupt() as pressed:
            bound = search.solve(gap_percent / 100, progress, pressed)
    except OutOfTimeError:
        raise InputError(
            "signal_design: too large a problem; raise min_block_m, or split the track"
        ) from None
    layout = Layout(
        with_signals(search.scenario, search.track, search.best or []), search.track, search, bound
    )
    if pressed:
        raise Interrupted(layout)
    return layout
