"""`mpc-paper`: the rules and the algorithm of Zhou, Yang and Mi as published.

What the paper leaves open is chosen here: its period of 1 s is written out as T, forces are clipped
to their limits after each step, the line's resistance r_e is known, v_max caps the speed
update, and mu and its rate are ours.
It is mostly plain NumPy so that it can be read beside the paper.
"""

from math import inf

import numpy as np

from planners.controllers.options import require
from planners.interface import Briefing, Controller, forces_at
from planners.observation import Observation
from plant.compiled import Floats, Matrix, Table, kernel
from plant.physics.braking import deceleration
from plant.physics.conditions import Interval
from plant.physics.dynamics import Stock
from plant.physics.ground import step_table
from plant.physics.track import LEVEL

MU, MU_MIN, MU_MAX, MU_RATE = 1.0, 1e-9, 1e9, 2.0  # for forces in kN
L_MIN = 1e-12
SAME_SPEED = 0.01  # m/s: a measured speed is never exactly the limit
KILO = 1e3


class MpcPaper(Controller):
    """It keeps each step's `setpoints`, `forces` and `costs`, which the paper's figures show."""

    def __init__(
        self,
        *,
        horizon: int = 20,
        weight_position: float = 0.5,
        weight_speed: float = 0.5,
        weight_force: float = 0.0,
        cycles: int = 200,
    ) -> None:
        require("horizon", horizon, 1, 1000, whole=True)
        require("cycles", cycles, 1, 100_000, whole=True)
        self._weights = (weight_position, weight_speed, weight_force)
        for name, weight in zip(("position", "speed", "force"), self._weights, strict=True):
            require(f"weight_{name}", weight, 0, 1e6)
        self._horizon, self._cycles = int(horizon), int(cycles)

    def start(self, briefing: Briefing) -> None:
        self.briefing, self.solver_failures = briefing, 0
        self.forces: Floats = np.zeros(self._horizon)  # N
        self._restriction = (inf, inf, inf)
        self.costs: list[float] = []
        self.setpoints: Floats = np.zeros((2, self._horizon))
        # Figure 2(f): the distance to stop from each speed on level track.
        stock = briefing.nominal.stock[0]
        self._speeds = np.linspace(0.0, 2.0 * stock.max_speed, 4001)
        policy, level = briefing.nominal.policy[0], step_table(LEVEL, "grade")[0]
        level.curve_braking = policy.steepest_braking
        rates = [deceleration(stock, policy, level, 0.0, v) for v in self._speeds]
        per_speed = self._speeds / rates
        steps = (per_speed[1:] + per_speed[:-1]) / 2 * np.diff(self._speeds)
        self._stopping = np.r_[0.0, np.cumsum(steps)]

    def braking_distance(self, speed: Floats | float) -> Floats:
        return np.asarray(np.interp(speed, self._speeds, self._stopping))

    def next_speed(self, x: float, v: float, end: float, end_speed: float) -> float:
        """Section 3.1, the speed update."""
        period, limits = self.briefing.step_s, self.briefing.nominal.limits
        low, high = self.briefing.force_limits_n(x, v)
        opposing = self.briefing.resistance_n(x, v)
        a = (high - opposing) / self.briefing.inertia_kg * period
        b = (opposing - low) / self.briefing.inertia_kg * period
        place, slow, cap = self._restriction
        v_lim = min(self.briefing.speed_limit_ms(x), cap, slow if x >= place else inf)
        v = v_lim if abs(v - v_lim) < SAME_SPEED else v
        if v > v_lim or x > end:
            return max(v - b, 0.0)
        ahead = (limits.starts > x) & (limits.starts < end) & (limits.values < v_lim)
        places, speeds = np.r_[limits.starts[ahead], end], np.r_[limits.values[ahead], end_speed]
        if x < place < end and slow < v_lim:
            places, speeds = np.r_[places, place], np.r_[speeds, slow]
        binding = np.argmin(places + self.braking_distance(speeds))
        d_t, v_t = float(places[binding]) - x, float(speeds[binding])
        d_m = end - x if end_speed == 0.0 else inf
        d_b = max(0.0, float(self.braking_distance(v) - self.braking_distance(v_t)))
        d_r = d_b + v * period
        if v == v_lim and d_t >= d_r:
            return v
        if d_t > d_r:
            v_max = self.briefing.max_speed_ms
            return max(0.0, min(v + a, v + (d_t - d_r) / period, v_max))
        if d_t == d_r or v == v_t != 0.0:
            return v
        return min(max(v - b, v - (d_r - d_t) / period, v_t), d_m / period)

    def force(self, observation: Observation) -> float:
        o, period = observation, self.briefing.step_s
        end = min((o.authority_m, o.authority_speed_ms), (o.stop_m, o.stop_speed_ms))
        self._restriction = (o.restriction_m, o.restriction_speed_ms, o.speed_cap_ms)
        x, v = o.position_m, o.speed_ms
        self.setpoints = np.empty((2, self._horizon))
        for i in range(self._horizon):
            v = self.next_speed(x, v, *end)
            x += v * period
            self.setpoints[:, i] = x, v
        self._optimise(o.position_m, o.speed_ms)
        if np.isfinite(self.forces).all() and np.isfinite(self.costs[-1]):
            return float(self.forces[0])
        self.solver_failures += 1
        self.forces = np.zeros(self._horizon)
        return -2 * self.briefing.weight_n

    def _optimise(self, x: float, v: float) -> None:
        """Section 4.4, steps 3 to 10."""
        l_x, l_v, l_u = self._weights
        nominal = self.briefing.nominal
        stock, period = nominal.stock[0], nominal.period
        trial, best, mu = np.r_[self.forces[1:], self.forces[-1]], inf, MU
        self.costs, states = [], np.empty((2, self._horizon))
        for _ in range(self._cycles):
            _predict(nominal.stock, nominal.profile, period, (x, v), trial, states)
            e_x, e_v = self.setpoints - states
            u = trial / KILO
            self.costs.append(cost := float(l_x * e_x @ e_x + l_v * e_v @ e_v + l_u * u @ u) / 2)
            if cost < best:
                self.forces, best, mu = trial.copy(), cost, max(mu / MU_RATE, MU_MIN)
            else:
                mu = min(mu * MU_RATE, MU_MAX)
            if not cost >= L_MIN:
                return
            drag = (stock.davis_b + 2.0 * stock.davis_c * states[1, :-1]) / stock.inertia
            decay = np.cumprod(np.r_[1.0, 1.0 - period * drag])
            delta = np.tril(np.outer(decay, 1.0 / decay)) * period * KILO / stock.inertia  # eq. 19
            gamma = period * np.cumsum(delta, axis=0)  # eq. 18
            normal = l_x * gamma.T @ gamma + l_v * delta.T @ delta + (l_u + mu) * np.eye(len(u))
            gradient = l_u * u - l_x * gamma.T @ e_x - l_v * delta.T @ e_v
            trial = trial - KILO * np.linalg.solve(normal, gradient)  # eq. 15


@kernel
def _predict(
    stock: Table[Stock],
    line: Table[Interval],
    period: float,
    state: tuple[float, float],
    forces: Floats,
    states: Matrix,
) -> None:
    """Eqs. 3 and 4, into `states`. Clips `forces` to their limits on the way."""
    x, v = state
    for i in range(len(forces)):
        low, high, opposing = forces_at(stock, line, x, v)
        forces[i] = min(max(forces[i], low), high)
        v += period * (forces[i] - opposing) / stock[0].inertia
        x += v * period
        states[0, i], states[1, i] = x, v
