"""The drivers of Taskin (section 6.4.2.3) and a PID, with the same targets as the MPC.

Each knows the nominal resistance, and the deceleration of the braking curve that it is on.
Two careless drivers, which know neither, test ATP.
"""

from math import inf, nan
from typing import Any

import numpy as np

from planners.cab import Autopilot
from planners.configurer.reference import find_target
from planners.controllers.laws import Driver, Law, Tuning, drive
from planners.controllers.options import require
from planners.interface import Briefing, Controller
from planners.observation import Observation
from plant.compiled import CopiedWhole, table
from plant.physics.dynamics import KMH

DRAWS = 64  # at a time


def _lateness(briefing: Briefing) -> float:
    """Give the time from a change of the true speed until the force has mostly answered it."""
    return briefing.speed_delay_s + briefing.notch_hold_s / 2 + briefing.response_s


class _Driver(CopiedWhole, Controller):
    _law: Law
    _tuning: dict[str, Any] = {}

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        nominal, self._reference = briefing.nominal, briefing.reference
        tuning = table(Tuning, 1, law=self._law, step=briefing.step_s, error=nan, **self._tuning)
        tuning["response"], tuning["until"] = _lateness(briefing), -inf
        self._driver = Driver(
            configurer=self._reference.configurer,
            tuning=tuning[0],
            stock=nominal.stock,
            profile=nominal.profile,
            draws=np.empty(0),
            find_target=find_target if self._law < Law.FULL_THROTTLE else None,
        )

    def autopilot(self) -> Autopilot:
        return Autopilot(
            drive,
            self._driver,
            self._reference.cab,
            self._provide,
            self._reference.retime,
            self._law != Law.RANDOM,
        )

    def force(self, observation: Observation) -> float:
        self._reference.take(observation)
        while need := drive(self._driver):
            self._provide(need)
        return float(self._reference.cab.desk.force)

    def _provide(self, need: int) -> None:
        self._reference.provide(need)


class BangBang(_Driver):
    """Full traction below the target, and the full service brake above it."""

    _law = Law.BANG_BANG


class Proportional(_Driver):
    """Eq. 6.13: no correction in a dead band below the target; full effort beyond a band."""

    _law = Law.PROPORTIONAL

    def __init__(self, *, dead_band_kmh: float = 0.5, band_kmh: float = 6.0) -> None:
        require("dead_band_kmh", dead_band_kmh, 0, 50)
        require("band_kmh", band_kmh, 0.1, 100)
        self._tuning = {"dead_band": dead_band_kmh * KMH, "band": band_kmh * KMH}


class Notch(_Driver):
    """The highest notch that would not pass the target within the recovery time; else it coasts."""

    _law = Law.NOTCH

    def __init__(
        self, *, notches: int = 10, recovery_s: float = 5.0, band_kmh: float = 2.0
    ) -> None:
        require("notches", notches, 1, 1000, whole=True)
        require("recovery_s", recovery_s, 0.1, 600)
        require("band_kmh", band_kmh, 0, 50)
        self._tuning = {"notches": notches, "recovery": recovery_s, "band": band_kmh * KMH}


class Pid(_Driver):
    """A PID on the speed, with feed-forward and no wind-up.

    The default gains are Skogestad's SIMC rules for an integrator with the step's and the train's
    delay, and the derivative cancels the brake's lag.
    """

    _law = Law.PID

    def __init__(
        self,
        *,
        gain_per_s: float | None = None,
        integral_s: float | None = None,
        derivative_s: float | None = None,
    ) -> None:
        self._options = (gain_per_s, integral_s, derivative_s)
        for name, value in zip(
            ("gain_per_s", "integral_s", "derivative_s"), self._options, strict=True
        ):
            require(name, 1 if value is None else value, 0 if name == "derivative_s" else 1e-3, 1e6)

    def start(self, briefing: Briefing) -> None:
        known, (gain, integral, derivative) = briefing.nominal.imperfections, self._options
        lag = min(known.brake_lag, known.traction_lag)
        delay = briefing.step_s + _lateness(briefing) - lag
        self._tuning = {"gain": gain or 0.5 / delay, "integral": integral or 8 * delay}
        self._tuning["derivative"] = lag if derivative is None else derivative
        super().start(briefing)


class FullThrottle(_Driver):
    """Ignores everything. It exists to test ATP."""

    _law = Law.FULL_THROTTLE


class RandomDriver(_Driver):
    """Holds a random force for a random time, mostly forwards. It too exists to test ATP."""

    _law = Law.RANDOM

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        self._rng = np.random.default_rng(briefing.seed)

    def _provide(self, need: int) -> None:
        pairs = [(self._rng.exponential(8.0), self._rng.uniform(-1.0, 3.0)) for _ in range(DRAWS)]
        self._driver.draws, self._driver.tuning.drawn = np.ravel(pairs), 0
