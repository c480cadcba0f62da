"""Average power in windows from time zero: by substation, in total, and by train at each peak."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcrail.results.figures import COLOURS, finish, save_with_plot, show, text
from mpcrail.scenario.supply import Supply
from plant.compiled import Floats, Table
from plant.physics.dynamics import KWH
from plant.train.state import Event, Kind

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Demand:
    """`summary` has the totals, the same for each substation, and the trains behind each peak."""

    def __init__(self, supply: Supply, ids: list[str], readings: Table[Event]) -> None:
        self._names, self._window, self._ids = supply.names, supply.window_s, ids
        self._readings, self._rows = readings, np.round(readings["time"] / self._window).astype(int)
        self._kw, self._burnt_kw = (self._by_window(kind) for kind in (Kind.SUPPLY, Kind.BURNT))
        self.total_kw: Floats = self._kw.sum(axis=1)  # by window
        self.ok = True
        self.extra: dict[str, Any] = {"messages": []}

    def _by_window(self, kind: Kind) -> Floats:
        power = np.zeros((self._rows.max(initial=0) + 1, len(self._names)))
        chosen = self._readings["kind"] == kind
        readings = self._readings[chosen]
        np.add.at(power, (self._rows[chosen], readings["section"]), readings["energy"])
        return power / self._window / 1e3

    def _figures(self, kw: Floats) -> dict[str, Any]:
        peak, total = float(kw.max()), float(kw.sum() * 1e3 * self._window / KWH)
        return {
            "total_kwh": total,
            "peak_kw": peak,
            "load_factor": float(kw.mean()) / peak if peak > 0 else None,
        }

    @property
    def totals(self) -> dict[str, Any]:
        return self._figures(self.total_kw)

    def _report(self, sections: list[int]) -> dict[str, Any]:
        kw, readings = self._kw[:, sections].sum(axis=1), self._readings
        chosen = (readings["kind"] == Kind.ENERGY) & (self._rows == kw.argmax())
        chosen &= np.isin(readings["section"], sections)
        shares = (
            np.bincount(readings["train"][chosen], readings["energy"][chosen]) / self._window / 1e3
        )
        return self._figures(kw) | {
            "burnt_kwh": float(self._burnt_kw[:, sections].sum() * 1e3 * self._window / KWH),
            "peak_at_s": float(kw.argmax() * self._window),
            "peak_trains_kw": {
                self._ids[n]: float(shares[n])
                for n in np.argsort(-shares, kind="stable")
                if shares[n]
            },
        }

    @property
    def summary(self) -> dict[str, Any]:
        substations = [{"name": name} | self._report([n]) for n, name in enumerate(self._names)]
        whole = self._report(list(range(len(self._names))))
        head = {"format": 1, "window_s": self._window}
        return {**head, **whole, "substations": substations, **self.extra}

    @cached_property
    def windows(self) -> "pd.DataFrame":
        """A row for each window and section."""
        import pandas as pd

        starts = np.repeat(np.arange(len(self._kw)) * self._window, len(self._names))
        columns = {"power_kw": self._kw.ravel(), "burnt_kw": self._burnt_kw.ravel()}
        return pd.DataFrame({"from_s": starts, "section": self._names * len(self._kw)} | columns)

    def plot(self) -> "Figure":
        return show(self._draw)

    def save(self, folder: str | Path) -> None:
        """Write `demand.json`, `demand.png` and `windows.csv`."""
        save_with_plot(Path(folder), "demand", self.summary, self._draw, windows=self.windows)

    def _draw(self, figure: "Figure") -> None:
        axes, beside = figure.subplots(1, 2, sharey=True, width_ratios=(4, 1))
        edges, megawatts = np.arange(len(self._kw) + 1) * self._window / 3600, self._kw / 1e3
        tops = np.cumsum(megawatts, axis=1)
        for n, name in enumerate(self._names):
            style: dict[str, Any] = {
                "color": COLOURS[n % len(COLOURS)],
                "label": text(name) if n < len(COLOURS) else None,
            }
            axes.stairs(
                tops[:, n], edges, baseline=tops[:, n] - megawatts[:, n], fill=True, **style
            )
        if "before" in self.extra:
            axes.axhline(
                self.extra["before"]["peak_kw"] / 1e3, color="k", ls="--", lw=1, label="peak before"
            )
        beside.hist(tops[:, -1], bins=15, orientation="horizontal", color="#777777")
        finish(axes, "time (h)", f"mean power over {self._window / 60:g} min (MW)")
        finish(beside, "windows", "")
        figure.legend(loc="outside upper center", ncols=7, frameon=False)
