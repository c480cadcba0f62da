"""Plays back a table of notches against time."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from math import inf

import numpy as np

from planners.controllers.options import require
from planners.interface import Briefing, Controller
from planners.observation import Observation
from plant.physics.conditions import Conditions
from plant.physics.dynamics import CREEP, KMH, effort_line, regenerative_effort

Rows = Sequence[Sequence[float]]


def _columns(name: str, rows: Rows, form: str) -> tuple[list[float], list[float]]:
    try:
        first, second = np.array(rows, float).T
        if np.isfinite([first, second]).all() and (np.diff(first) > 0).all():
            return first.tolist(), second.tolist()
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be rows of {form}, with the first column rising")


class Playback(Controller):
    """Each notch holds until the next row's time. It heeds no limit, stop or signal.

    With s the notch's share of `highest`, traction is s times the force and at most s squared times
    the power, as on a diesel locomotive. A negative notch gives s times the electric brake, or
    times the whole brake if there is none. `curves_kn` gives a notch [km/h, kN] rows of its own.
    """

    def __init__(
        self, *, notches: Rows = (), highest: int = 8, curves_kn: Mapping[int, Rows] | None = None
    ) -> None:
        require("highest", highest, 1, 1000, whole=True)
        self._times, self._notches = _columns("notches", notches, "[time in s, notch]")
        for notch in self._notches:
            require("a notch", notch, -highest, highest)
        if not isinstance(curves_kn or {}, Mapping):
            raise ValueError("curves_kn must give [km/h, kN] rows for each notch")
        self._highest = highest
        self._curves = {
            float(n): _columns("a curve", rows, "[km/h, kN]")
            for n, rows in (curves_kn or {}).items()
        }
        for notch in self._curves:
            require("a curve's notch", notch, -highest, highest)

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        self._stock = briefing.nominal.stock[0]

    def force(self, observation: Observation) -> float:
        row, speed = bisect_right(self._times, observation.time_s + 1e-9) - 1, observation.speed_ms
        notch, stock = self._notches[row] if row >= 0 else 0.0, self._stock
        if notch in self._curves:
            return float(np.sign(notch) * 1e3 * abs(np.interp(speed / KMH, *self._curves[notch])))
        share = notch / self._highest
        if share > 0:
            return float(
                min(
                    share * effort_line(stock, speed)[0],
                    share**2 * stock.max_power / max(speed, CREEP),
                )
            )
        if 0 < stock.regen_force < inf:
            return float(share * regenerative_effort(stock, Conditions(), speed))
        return float(-share * self.briefing.force_limits_n(observation.position_m, speed)[0])
