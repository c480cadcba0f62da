"""This is the extended Kalman filter of the manual's section "The filter"."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

import mpcrail

Array = NDArray[np.float64]

G = 9.80665
X, V, MU, RHO, W, G_T, G_B, TAU_T, TAU_B, D_T, D_B, G_S = range(12)
PRIOR = np.array([0, 0, 0.15, 0.3, 0.003, 0.04, 0.06, 0.5, 0.5, 0.15, 0.15, 0.03])
WANDER = np.array([0, 0, 1e-5, 1e-4, 3e-4, 1e-3, 1e-3, 2e-3, 2e-3, 1e-3, 1e-3, 1e-4])
JUMP = np.array([0, 0, 0, 0, 0.03, 0.3, 0.1, 1, 1, 0.2, 0.2, 0])
BALANCE_ERROR, RESPONSE_ERROR, FORCE_ERROR = 0.001, 0.1, 0.01
QUIET, SLIP, UNSEEN, USUAL_JERK = 1e-4, 0.002, 1e-4, 1
OUTLIER, SENSOR_MEMORY, SCATTER = 4, 30, 5.5
UNIT = np.eye(12)


def decay(time: float, lag: float) -> float:
    """Return the share of its first force that an actuator keeps after this time."""
    return math.exp(-time / lag) if lag >= 1e-4 else 0.0


class Actuator:
    """An actuator is a dead time and then a lag, and carries the derivatives of its force."""

    def __init__(self, force: float, cycle: float) -> None:
        self.cycle, self.commands = cycle, [force]
        self.force, self.by_lag, self.by_delay = force, 0.0, 0.0

    def ago(self, cycles: int) -> float:
        """Return the command of so many cycles before the last."""
        return self.commands[max(len(self.commands) - 1 - cycles, 0)]

    def advance(self, command: float, lag: float, delay: float) -> tuple[float, float, float]:
        """Run a cycle, and return the mean force and its derivatives by lag and dead time."""
        c, force = self.cycle, self.force
        self.commands.append(command)
        k, phi = divmod(delay / c, 1)
        heard = (1 - phi) * self.ago(int(k)) + phi * self.ago(int(k) + 1)
        e, before = decay(c, lag), self.by_lag
        self.force = heard + (force - heard) * e
        self.by_lag = e * (before + (force - heard) * c / lag**2) if e else 0.0
        self.by_delay = (force - heard) * e / lag if e else 0.0
        fall = force - self.force
        return heard + lag * fall / c, (fall + lag * (before - self.by_lag)) / c, fall / c


class Filter:
    """The filter estimates twelve states from the position, the speed and the applied force."""

    def __init__(self, train: mpcrail.Briefing, seen: mpcrail.Observation) -> None:
        self.train, self.last = train, seen
        self.model: Any = train.model
        model, self.step = self.model, train.step_s
        self.cycles = math.ceil(self.step / 0.25 - 1e-9)
        self.cycle = self.step / self.cycles
        told = np.array(
            [model.traction_lag_s, model.brake_lag_s, model.traction_delay_s, model.brake_delay_s]
        )
        self.state = np.array([seen.position_m, seen.speed_ms, 1, 1, 0, 1, 1, *told, 1], float)
        self.prior = PRIOR.copy()
        self.prior[TAU_T:G_S] = np.maximum(0.2 * told, PRIOR[TAU_T:G_S] - told)
        self.covariance = np.diag(self.prior**2)
        longest = np.array([4, 4, 1.5, 1.5]) + 1.5 * told
        self.lowest = np.array([-np.inf, 0, 0.1, 0, -0.3, -0.1, 0.3, 0, 0, 0, 0, 0.2])
        self.highest = np.array([np.inf, np.inf, 10, 10, 0.3, 2, 2, *longest, 5])
        self.bound = train.speed_noise_ms + train.speed_step_ms / 2
        self.sigma = self.first_sigma = max(self.bound / math.sqrt(3), QUIET)
        self.sigma_m, self.slip, self.f, self.rate = 0.15, SLIP, 0.0, 0.0
        self.rates: list[float] = []
        self.has_sensor = False
        self.mismatch, self.changes, self.count, self.scatter = 0.0, [0.0, 0.0], 0, 0.0
        self.by = np.zeros((2, 12))
        force = seen.applied_n
        if force == 0:
            force = float(model.resistance_n(seen.position_m, seen.speed_ms))
            force = force if seen.speed_ms > 0 else min(force, 0)
        self.traction = Actuator(max(force, 0), self.cycle)
        self.brake = Actuator(max(-force, 0), self.cycle)

    def running(self, speed: float) -> float:
        """Return the nominal running resistance, in newtons."""
        model = self.model
        return float(model.a_n + (model.b_ns_per_m + model.c_ns2_per_m2 * speed) * speed)

    def effort(self, speed: float) -> float:
        """Return the tractive effort, in newtons."""
        return float(self.model.force_limits_n(self.last.position_m, max(speed, 0.0))[1])

    def update(self, seen: mpcrail.Observation, own: float) -> None:
        """Take in an observation, given the controller's own last command."""
        command = seen.applied_n
        if command >= 0.99 * self.effort(seen.speed_ms):
            command = max(command, own)
        q, bulge = self.predict(seen, command)
        news = min(abs(seen.force_n - seen.applied_n), abs(seen.force_n - own))
        self.has_sensor |= seen.speed_ms > 0 and news > FORCE_ERROR * self.train.inertia_kg
        unsure = self.sigma > QUIET or self.train.speed_delay_s > 0
        moves = unsure and seen.position_m > self.last.position_m and self.state[V] > 0
        if seen.dwell_s > 0 or (seen.speed_ms <= 0 and not moves):
            self.state[:2] = seen.position_m, 0 if seen.dwell_s > 0 else seen.speed_ms
            self.covariance[:2] = self.covariance[:, :2] = 0
            self.mismatch = 0.0
        else:
            self.correct(seen, q, bulge)
        self.last = seen

    def predict(self, seen: mpcrail.Observation, command: float) -> tuple[float, float]:
        """Carry the states over a step, and return the acceleration's error and the bulge."""
        x, v, mu, rho, w, g_t, g_b, tau_t, tau_b, d_t, d_b, _ = self.state.tolist()
        inertia, step, c = self.train.inertia_kg, self.step, self.cycle
        grades = self.model.grade(np.linspace(self.last.position_m, seen.position_m, 9))
        grade = float(np.mean(grades[1:] + grades[:-1])) / 2
        middle = self.running((v + seen.speed_ms) / 2)
        running = (self.running(v) + 4 * middle + self.running(seen.speed_ms)) / 6 / inertia
        load = rho * running + w + self.train.mass_kg * G * grade / inertia
        by, f, moved = UNIT[:2].copy(), 0.0, 0.0
        for _ in range(self.cycles):
            pull = np.array(self.traction.advance(max(command, 0), tau_t, d_t)) / inertia
            brake = np.array(self.brake.advance(max(-command, 0), tau_b, d_b)) / inertia
            cap = self.effort(v + self.rate * c / 2) / inertia
            pull = np.array([cap, 0, 0]) if 0.99 * pull[0] > cap else pull
            pull[0] = min(pull[0], cap)
            force = float(g_t * pull[0] - g_b * brake[0])
            a, slope = mu * force - load, np.zeros(12)
            slope[[MU, RHO, W]] = force, -running, -1
            slope[[G_T, TAU_T, D_T]] = mu * pull * (1, g_t, g_t)
            slope[[G_B, TAU_B, D_B]] = -mu * brake * (1, g_b, g_b)
            t = c if v + a * c > 0 else v / -a if v > 0 else 0.0
            by[X] += by[V] * t + slope * t * t / 2
            by[V] += slope * t
            x, v = x + v * t + a * t * t / 2, max(v + a * t, 0)
            f, moved, self.rate = f + force * t / step, moved + t, a * t / c
            self.rates.append(self.rate)
        bulge = x - self.state[X] - (v + self.state[V]) * step / 2
        self.state[:2] = x, v
        carry = np.vstack([by, UNIT[2:]])
        self.covariance = carry @ self.covariance @ carry.T + np.diag(WANDER**2 * step)
        change, self.f, self.by = abs(f - self.f), f, by
        q = BALANCE_ERROR + RESPONSE_ERROR * self.response * change / step
        q += G * float(np.ptp(grades)) / 4
        if seen.overridden or step - moved > c / 2:
            q += change + abs(f)
        return q, float(bulge)

    @property
    def response(self) -> float:
        """Return the longer of the two actuators' dead time plus lag."""
        state = self.state
        return float(max(state[D_T] + state[TAU_T], state[D_B] + state[TAU_B]))

    def widen(self, direction: Array, variance: float) -> None:
        """Add a variance to the covariance, along a direction."""
        self.covariance += variance * np.outer(direction, direction)

    def is_outlier(self, row: Array, innovation: float, noise: float) -> bool:
        """Say whether an innovation is over OUTLIER standard deviations."""
        return bool(innovation**2 > OUTLIER**2 * (row @ self.covariance @ row + noise))

    def take(self, row: Array, innovation: float, noise: float) -> None:
        """Take in one measurement."""
        shared = self.covariance @ row
        variance = row @ shared + noise
        if variance > 0:
            self.state += shared * innovation / variance
            self.covariance -= np.outer(shared, shared) / variance

    def expect_new_force(self, innovation: float) -> None:
        """Widen the covariance by as much as explains this innovation of the speed."""
        explained = float(np.sum((JUMP * self.by[V]) ** 2))
        k = innovation**2 / max(explained, innovation**2, 1e-300)
        for index in np.flatnonzero(JUMP):
            direction = UNIT[index].copy()
            direction[:2] = self.by[:, index]
            self.widen(direction, k * JUMP[index] ** 2)
        self.widen(UNIT[X] * self.step / 2 + UNIT[V], innovation**2 - k * explained)

    def learn_noise(self, seen: mpcrail.Observation, q: float, bulge: float) -> None:
        """Learn the noise of the speed from its mismatch with the way covered."""
        way = seen.position_m - self.last.position_m
        mismatch = (way - bulge) / self.step - (seen.speed_ms + self.last.speed_ms) / 2
        before, self.mismatch = self.mismatch, mismatch
        explained = (q / 4 + self.train.speed_delay_s * USUAL_JERK) * self.step
        change = max(abs(mismatch - before) - explained - UNSEEN * seen.speed_ms, 0)
        sample = SCATTER * min(change, self.changes[0]) ** 2
        self.changes, self.count = [self.changes[1], change], self.count + 1
        self.scatter += (sample - self.scatter) / min(self.count, SENSOR_MEMORY)
        root = math.sqrt(self.scatter)
        if root > 2 * self.sigma:
            self.sigma, kept = 2 * root, self.covariance[:2, :2]
            self.covariance = np.diag(self.prior**2)
            self.covariance[:2, :2] = kept
            self.covariance[V, V] += self.sigma**2
            self.state[[RHO, W]] = 1, 0
        else:
            self.sigma = max(self.sigma + (root - self.sigma) / SENSOR_MEMORY, self.first_sigma)

    def correct(self, seen: mpcrail.Observation, q: float, bulge: float) -> None:
        """Run the eight steps of the correction."""
        state, step, age, c = self.state, self.step, self.train.speed_delay_s, self.cycle
        before, way = state.copy(), abs(seen.position_m - self.last.position_m)
        self.widen(UNIT[X] * step**2 / 2 + UNIT[V] * step, q * q)
        self.widen(UNIT[X], (self.slip * way + q * step**2 / 4) ** 2)
        self.learn_noise(seen, q, bulge)

        recent = self.rates[: -math.ceil(age / c) - 1 : -1]
        speed = seen.speed_ms + sum(a * min(c, age - k * c) for k, a in enumerate(recent))
        gain = self.by[V, MU:] @ self.covariance[MU:, MU:] @ self.by[V, MU:]
        noise = self.sigma**2 + (UNSEEN * seen.speed_ms) ** 2
        noise += max(age / step, 1) * age**2 * (q * q + gain / step**2)
        if self.is_outlier(UNIT[V], speed - state[V], noise):
            self.expect_new_force(speed - state[V])

        if self.has_sensor:
            row = np.zeros(12)
            row[G_T:G_S] = self.by[V, G_T:G_S] * state[G_S] / (state[MU] * step)
            row[G_S] = self.f
            innovation = seen.force_n / self.train.inertia_kg - state[G_S] * self.f
            force_noise = (FORCE_ERROR + q) ** 2
            if self.is_outlier(row, innovation, force_noise):
                self.expect_new_force(step * innovation)
                force_noise += (innovation / OUTLIER) ** 2
            self.take(row, innovation, force_noise)
        self.take(UNIT[V], speed - state[V], noise)

        self.slip += (SLIP - self.slip) / SENSOR_MEMORY
        innovation = seen.position_m - state[X]
        if self.is_outlier(UNIT[X], innovation, 0):
            if abs(innovation) < OUTLIER * self.sigma * step:
                self.expect_new_force(innovation / step)
            else:
                self.slip = max(self.slip, abs(innovation) / (way + abs(innovation)))
                self.covariance[X] = self.covariance[:, X] = 0
                self.covariance[X, X] = innovation**2
        self.take(UNIT[X], innovation, 0)

        np.clip(state, self.lowest, self.highest, out=state)
        state[V] = max(state[V], min(seen.speed_ms, QUIET))
        moved = state - before
        for actuator, lag, delay in (self.traction, TAU_T, D_T), (self.brake, TAU_B, D_B):
            shift = actuator.by_lag * moved[lag] + actuator.by_delay * moved[delay]
            actuator.force = max(actuator.force + shift, 0)
            for k in lag, delay:
                room = max(PRIOR[k] ** 2 - self.covariance[k, k], 0)
                self.covariance[k, k] += min(moved[k] ** 2, room)
        self.learn_caution()

    def learn_caution(self) -> None:
        """Lower the share by which the mass is in doubt, if this step allows it."""
        counted = [MU, G_T, G_B, RHO, W] if self.f < 0 else [MU, G_T, G_B]
        row, part = self.by[V, counted], abs(self.state[MU] * self.by[V, MU])
        if part > 0:
            variance = row @ self.covariance[np.ix_(counted, counted)] @ row
            self.sigma_m = min(self.sigma_m, math.sqrt(max(variance, 0)) / part)

    def deviation(self, *states: int) -> float:
        """Return the standard deviation of the sum of some states."""
        return math.sqrt(max(self.covariance[np.ix_(states, states)].sum(), 0))
