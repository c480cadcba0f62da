"""The drivers of Taskin (section 6.4.2.3) and a PID, with the same targets as the MPC.

Each knows the nominal resistance, and the deceleration of the braking curve that it is on.
Two careless drivers, which know neither, test ATP.
"""

from math import floor, inf

import numpy as np

from planners.controllers.options import require
from planners.interface import Briefing, Controller
from planners.observation import Observation
from plant.physics.dynamics import KMH

HOLDING = 0.3  # m/s2 of braking that keeps a train at its stop
NEAR = 0.3  # m


class _Driver(Controller):
    def force(self, observation: Observation) -> float:
        o, train = observation, self.briefing
        low, high = train.force_limits_n(o.position_m, o.speed_ms)
        holding = train.resistance_n(o.position_m, o.speed_ms)
        speed, acceleration = train.target(o)
        stopping = o.authority_speed_ms == 0 if o.authority_m < o.stop_m else o.stop_speed_ms == 0
        if o.dwell_s > 0 or (
            stopping and min(o.authority_m, o.stop_m) - o.position_m < NEAR and o.speed_ms < NEAR
        ):
            self._rest()
            return max(low, min(0.0, holding) - HOLDING * train.inertia_kg)
        if o.speed_ms == 0:  # it must set off, though beneath a braking curve
            acceleration = max(acceleration, 0.0)
        feed = holding + train.inertia_kg * acceleration
        return min(max(self._law(o.speed_ms, speed, feed, low, high), low), high)

    def _law(self, speed: float, target: float, feed: float, low: float, high: float) -> float:
        """The force, given the one that would keep a train on its target, and the two limits."""
        raise NotImplementedError

    def _rest(self) -> None:
        pass


class BangBang(_Driver):
    """Full traction below the target, and the full service brake above it."""

    def _law(self, speed: float, target: float, feed: float, low: float, high: float) -> float:
        train = self.briefing
        coming = (high - feed) / train.inertia_kg * (train.step_s + train.response_s)
        return high if speed + coming <= target or speed == 0 else low


class Proportional(_Driver):
    """Eq. 6.13: no correction in a dead band below the target; full effort beyond a band."""

    def __init__(self, *, dead_band_kmh: float = 0.5, band_kmh: float = 6.0) -> None:
        require("dead_band_kmh", dead_band_kmh, 0, 50)
        require("band_kmh", band_kmh, 0.1, 100)
        self._dead_band, self._band = dead_band_kmh * KMH, band_kmh * KMH

    def _law(self, speed: float, target: float, feed: float, low: float, high: float) -> float:
        train, error = self.briefing, target - speed
        error -= min(max(error, 0.0), self._dead_band, target / 4)
        steepest = train.inertia_kg / (train.step_s + 2 * train.response_s)  # any more would swing
        return feed + error * min(
            (max(high - feed, high / 4) if error > 0 else feed - low + high / 2) / self._band,
            steepest,
        )


class Notch(_Driver):
    """The highest notch that would not pass the target within the recovery time; else it coasts."""

    def __init__(
        self, *, notches: int = 10, recovery_s: float = 5.0, band_kmh: float = 2.0
    ) -> None:
        require("notches", notches, 1, 1000, whole=True)
        require("recovery_s", recovery_s, 0.1, 600)
        require("band_kmh", band_kmh, 0, 50)
        self._notches, self._recovery, self._band = notches, recovery_s, band_kmh * KMH

    def _law(self, speed: float, target: float, feed: float, low: float, high: float) -> float:
        train = self.briefing
        quickest = train.step_s + 2 * train.response_s
        braking = feed + train.inertia_kg * (target - speed) / quickest
        band = min(self._band, target / 4)
        if braking < 0 or speed > target - band or high <= 0:
            return min(braking, 0.0)
        wanted = min(
            braking, feed + train.inertia_kg * (target - speed) / max(self._recovery, quickest)
        )
        return high * max(floor(wanted / high * self._notches), speed == 0) / self._notches


class Pid(_Driver):
    """A PID on the speed, with feed-forward and no wind-up.

    The default gains are Skogestad's SIMC rules for an integrator with the step's and the train's
    delay, and the derivative cancels the brake's lag.
    """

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
        super().start(briefing)
        known, (gain, integral, derivative) = briefing.nominal.imperfections, self._options
        lag = min(known.brake_lag, known.traction_lag)
        delay = briefing.step_s + briefing.response_s - lag
        self._gain, self._integral = gain or 0.5 / delay, integral or 8 * delay
        self._derivative = lag if derivative is None else derivative
        self._rest()

    def _rest(self) -> None:
        self._sum = 0.0
        self._error: float | None = None

    def _law(self, speed: float, target: float, feed: float, low: float, high: float) -> float:
        error, period = target - speed, self.briefing.step_s
        slope = 0.0 if self._error is None else min(max((error - self._error) / period, -1.0), 1.0)
        correction = error + self._sum / self._integral + self._derivative * slope
        force = feed + self.briefing.inertia_kg * self._gain * correction
        if low < force < high and abs(error) < 1 * KMH:  # only near the target, or it overshoots
            self._sum += error * period
        self._error = error
        return force


class FullThrottle(Controller):
    """Ignores everything. It exists to test ATP."""

    def force(self, observation: Observation) -> float:
        return self.briefing.weight_n


class RandomDriver(Controller):
    """Holds a random force for a random time, mostly forwards. It too exists to test ATP."""

    def start(self, briefing: Briefing) -> None:
        self.briefing, self._rng = briefing, np.random.default_rng(briefing.seed)
        self._until, self._share = -inf, 0.0

    def force(self, observation: Observation) -> float:
        if observation.time_s >= self._until:
            self._until = observation.time_s + self._rng.exponential(8.0)
            self._share = min(1.0, self._rng.uniform(-1.0, 3.0))
        low, high = self.briefing.force_limits_n(observation.position_m, observation.speed_ms)
        return float(self._share * (high if self._share > 0.0 else -low))
