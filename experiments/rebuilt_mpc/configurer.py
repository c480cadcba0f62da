"""This is the estimated train, and the allowed speed of the manual's section "The configurer"."""

import math
from typing import Any

import numpy as np

from .filter import D_B, D_T, G_B, G_T, MU, QUIET, RHO, TAU_B, TAU_T, Array, Filter, G, W

LEAST_GAIN, LATE_ERROR, RIPPLE, REAL = 0.8, 0.04, 0.125, 0.08
SIGMAS, NEGLIGIBLE, RESERVE, NOTCH_RESERVE = 2, 0.002, 0.02, 0.3
MOST_SLACK, FLARE_SHARE, LAST_BRAKING, JOLT, RELEASE = 0.1, 0.85, 0.75, 1.0, 0.25
JERK_MS3, BRAKING_SHARE, SHORT = 1.0, 0.95, 0.02
PIECES = 60


class Estimate:
    """This is what the rest of the controller takes from the filter."""

    def __init__(self, kalman: Filter) -> None:
        train, state = kalman.train, kalman.state.tolist()
        self.kalman, self.step = kalman, train.step_s
        self.inertia: float = train.inertia_kg / state[MU]
        self.rho, self.w = state[RHO], state[W]
        self.gains: tuple[float, float] = max(state[G_T], LEAST_GAIN), state[G_B]
        self.lags: tuple[float, float] = state[TAU_T], state[TAU_B]
        self.delays: tuple[float, float] = state[D_T], state[D_B]
        brake = kalman.model.force_limits_n(0.0, 0.0)[0]
        self.stated = float(kalman.model.resistance_n(0.0, 0.0) - brake) / train.inertia_kg
        n = 1 / train.braking_notches if train.braking_notches else 0
        self.lateness = kalman.response + train.speed_delay_s + train.notch_hold_s / 2
        self.doubt = kalman.sigma - QUIET + LATE_ERROR * self.lateness
        self.doubt += RIPPLE * n * (self.step + self.lateness)
        self.realness = min(self.doubt / REAL, 1)
        self.slack = min(self.doubt / 2, MOST_SLACK)
        self.share = BRAKING_SHARE * (1 - self.realness * (RESERVE + NOTCH_RESERVE * n))
        sigmas = SIGMAS / 2 if train.force_sensor else SIGMAS
        self.gamma = min(
            1, state[G_B] - sigmas * self.realness * kalman.deviation(G_B) + NEGLIGIBLE
        )
        self.caution = 1 + SIGMAS * max(kalman.sigma_m - NEGLIGIBLE, 0)

    def load(self, grade: Any, speed: Any, heavier: float = 1) -> Any:
        """Return the resistance for each unit of inertia, for floats or arrays."""
        model = self.kalman.model
        running = model.a_n + (model.b_ns_per_m + model.c_ns2_per_m2 * speed) * speed
        level = (self.rho * running / model.inertia_kg + self.w) / heavier
        return level + model.mass_kg * G * grade / model.inertia_kg

    def mean_load(self, start: float, end: float, speed: float) -> float:
        """Return the load as a mean over a way."""
        grades = self.kalman.model.grade(np.array([start, (start + end) / 2, end]))
        return float(self.load(float(grades[0] + 4 * grades[1] + grades[2]) / 6, speed))

    def limits(self, load: float, speed: float) -> tuple[float, float]:
        """Return full braking and full traction for each unit of inertia, without the gains."""
        return min(load - self.stated, 0), self.kalman.effort(speed) / self.inertia

    def deceleration(self, places: Array, speeds: Array) -> Array:
        """Return the deceleration that is planned for the cautious train."""
        load = self.load(self.kalman.model.grade(places), speeds, self.caution)
        return np.asarray(self.share * (load - self.gamma * np.minimum(load - self.stated, 0)))


def read_limits(kalman: Filter, end: float, margin: float) -> list[tuple[float, float, float]]:
    """Return each limit as its start, its end and its speed, with the margins taken off."""
    train, step = kalman.train, kalman.step
    places = np.arange(kalman.last.position_m, end + 1)
    speeds = np.minimum(kalman.model.speed_limit_ms(places), train.max_speed_ms)
    edges, values = [-math.inf], [float(speeds[0])]
    for k in np.flatnonzero(np.diff(speeds)):
        low, high = float(places[k]), float(places[k + 1])
        for _ in range(30):
            middle = (low + high) / 2
            same = min(kalman.model.speed_limit_ms(middle), train.max_speed_ms) == speeds[k]
            low, high = (middle, high) if same else (low, middle)
        edges.append(high)
        values.append(float(speeds[k + 1]))
    swing = Estimate(kalman).stated * step**2 / 8
    return [
        (start - (speed - margin) * step - swing, until, speed - margin)
        for start, until, speed in zip(edges, [*edges[1:], math.inf], values, strict=True)
    ]


class Configurer:
    """The configurer gives W, the square of the speed that is allowed at each place."""

    def __init__(
        self, train: Estimate, limits: list[tuple[float, float, float]], here: float, stop: float
    ) -> None:
        self.train, self.target = train, stop - SHORT
        self.limits = [limit for limit in limits if limit[1] > here]
        self.top = max(limit[2] for limit in limits)
        self.b0 = float(train.deceleration(np.array([self.target]), np.zeros(1))[0])
        b0, j0 = self.b0, FLARE_SHARE * JERK_MS3
        real = LAST_BRAKING * train.realness * min(b0, j0 * JOLT)
        self.last = min(b0, max(j0 * train.step / 3, real))
        self.jerk = min(j0, RELEASE * b0 / max(train.lags[1], 1e-9))
        self.flare_s = (b0 - self.last) / self.jerk
        self.flare_m, speed = self.flare(self.flare_s)
        self.curves = [self.sweep(self.target - self.flare_m, speed)]
        self.curves += [self.sweep(at, speed) for at, _, speed in self.limits if here < at < stop]

    def flare(self, t: float) -> tuple[float, float]:
        """Return the distance and the speed of the flare with this time still to go."""
        return (self.last / 2 + self.jerk * t / 6) * t * t, (self.last + self.jerk * t / 2) * t

    def sweep(self, end: float, speed: float) -> tuple[float, float, Array, Array]:
        """Return a braking curve as its end, its pieces' length, their W and their b."""
        piece = max(self.top**2 - speed**2, 1) / (1.5 * self.b0) / PIECES
        places = end - piece * (np.arange(PIECES) + 0.5)
        b = self.train.deceleration(places, np.sqrt(speed**2 + 2 * self.b0 * (end - places)))
        return end, piece, speed**2 + 2 * piece * (np.cumsum(b) - b), b

    def limit(self, start: float, end: float) -> float:
        """Return the square of the lowest limit on a way."""
        return min(u for low, high, u in self.limits if low <= end and high > start) ** 2

    def at(self, place: float) -> tuple[float, float]:
        """Return W at a place, and the deceleration there."""
        found, left = [(self.limit(place, place), 0.0)], self.target - place
        if left <= 0:
            found.append((2 * self.last * left, self.last))
        elif left < self.flare_m:
            t = min(self.flare_s, math.sqrt(2 * left / self.last))
            for _ in range(8):
                distance, speed = self.flare(t)
                t -= (distance - left) / speed
            found.append((self.flare(t)[1] ** 2, self.last + self.jerk * t))
        for end, piece, squares, b in self.curves:
            if place <= end:
                k = min(int((end - place) / piece), PIECES - 1)
                found.append(
                    (float(squares[k] + 2 * b[k] * (end - place - k * piece)), float(b[k]))
                )
        return min(found)
