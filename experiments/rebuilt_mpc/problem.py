"""These are the stages of the manual's section "The model", and the cost of "The problem"."""

import math
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from .configurer import FLARE_SHARE, JERK_MS3, SIGMAS, Configurer, Estimate
from .filter import Array, V, decay

N, WEIGHT_POSITION, WEIGHT_SPEED = 20, 0.5, 0.5
JERK_SHARE, NEAR, CRAWL, FAR_OFF, STOP_TIME = 0.97, 1.0, 0.3, 0.5, 6.0
CEILING, JERK, EXACT_CEILING, EXACT_JERK, EXACT = 30, 1000, 3e5, 1e4, 0.001
SLIGHTEST, CHANGE_BY_DOUBT, CHANGE_BY_LATENESS = 1e-7, 4, 0.04
DRAGGING, NO_FORCE, PARKING, HARMLESS = 10, 0.004, 0.25, 0.3
TEST, TEST_LEAD = 0.05, 3.0
TARGET_TERM, CHANGE_TERM, CEILING_TERM, JERK_TERM, FORCE_TERM = range(5)


@dataclass
class Start:
    """The start is the train at the moment when a new command can first reach it."""

    x: float
    v: float
    forces: list[float]
    lags: list[float]
    load: float
    dead_s: float
    further_brake_s: float
    halted: bool


def shares(h: float, lag: float) -> tuple[float, float, float]:
    """Return the shares of an actuator's first force in its last force, the speed and the way."""
    alpha = decay(h, lag)
    beta = lag / h * (1 - alpha)
    return alpha, beta, 2 * lag / h * (1 - beta)


def move(state: Array, u: Array, load: Array, h: float, lags: list[float]) -> Array:
    """Return x, v and both forces after a time.

    Each quantity is a row that has its value, and then its derivatives by the N commands.
    """
    x, v, f_t, f_b = state
    traction, brake = shares(h, lags[0]), shares(h, lags[1])
    pulls = u[0] > 0
    alpha, beta, kappa = traction if pulls else brake
    return np.array(
        [
            x + h * v + h * h / 2 * (traction[2] * f_t + brake[2] * f_b + (1 - kappa) * u - load),
            v + h * (traction[1] * f_t + brake[1] * f_b + (1 - beta) * u - load),
            traction[0] * f_t + pulls * (1 - alpha) * u,
            brake[0] * f_b + (not pulls) * (1 - alpha) * u,
        ]
    )


def halt(state: Array, u: Array, load: Array, h: float, lags: list[float]) -> Array:
    """Return the place of rest with its derivatives, from two steps of false position."""
    early, fast, late, slow = 0.0, state[1, 0], h, move(state, u, load, h, lags)[1, 0]
    for _ in range(3):
        t = max(early + (late - early) * fast / (fast - slow), 1e-9)
        rest = move(state, u, load, t, lags)
        if rest[1, 0] > 0:
            early, fast = t, rest[1, 0]
        else:
            late, slow = t, rest[1, 0]
    return np.asarray(rest[0])


class Problem:
    """The problem is posed round a guess, as five terms and two limits for each stage."""

    def __init__(
        self,
        train: Estimate,
        curves: Configurer,
        start: Start,
        lengths: list[float],
        guess: Array,
        testing: bool,
    ) -> None:
        self.train, self.curves, self.start, self.guess = train, curves, start, guess.copy()
        self.values, self.weights = np.zeros((5, N, N + 1)), np.zeros((5, N))
        self.lower, self.upper = np.full((5, N), -np.inf), np.full((5, N), np.inf)
        self.low, self.high, self.loads = np.zeros(N), np.zeros(N), np.zeros(N)
        self.states, self.allowed = np.zeros((N, 4, N + 1)), np.zeros(N)
        self.kinds: list[str] = []
        self.cap, self.price = math.inf, 0.0
        force, begins = sum(start.forces), np.cumsum(lengths) - lengths
        lead = TEST_LEAD + max(force, 0) / JERK_MS3 + 2 * start.lags[0]
        if testing and (guess[begins <= lead] < -PARKING).any():
            self.cap = max(force - FLARE_SHARE * JERK_MS3 * (lengths[0] + start.lags[0]), -TEST)
        self.pose(lengths)

    def wary(self) -> float:
        """Return how much further ahead the ceiling is read."""
        train, start = self.train, self.start
        b, e = self.curves.at(start.x)[1] or self.curves.b0, start.further_brake_s
        time = min(start.v / b + start.dead_s, 2 * (train.lateness + train.step))
        noisy = max(SIGMAS * train.kalman.deviation(V) * time - HARMLESS, 0)
        return e * min(b * (train.lags[1] + e / 2), start.v) + noisy

    def term(self, term: int, k: int, value: Array, weight: float, *bounds: float) -> None:
        """Set one term of a stage, with its upper bound and then any lower one."""
        self.values[term, k], self.weights[term, k] = value, weight
        self.upper[term, k] = bounds[0] if bounds else 0
        self.lower[term, k] = bounds[1] if len(bounds) > 1 else -np.inf

    def hold(self, k: int, state: Array, h: float, before: float, stands: bool) -> float:
        """Find a stage's load and limits, hold its guess to them, and return its largest notch."""
        train, u, (x, v, f_t, f_b) = self.train, self.guess[k], state[:, 0].tolist()
        beta = shares(h, self.start.lags[0 if u > 0 else 1])[1]
        speed = 0 if stands else max(v + (u + beta * (f_t + f_b - u) - before) * h / 2, v / 2)
        load = self.loads[k] = train.mean_load(x, x + speed * h, speed)
        brake, pull = train.limits(load, speed)
        p, high = min(train.gains[1], 1) * brake, train.gains[0] * pull
        self.low[k] = p + max(min(load, 0) - p, 0) * (1 - train.share) / 2
        self.high[k] = max(min(high, self.cap), self.low[k]) if k == 0 else high
        if v <= 0 and not stands:
            u = max(u, load)
        self.guess[k] = min(max(u, self.low[k]), self.high[k])
        told = train.kalman.train
        return max(
            high / (told.traction_notches or math.inf), -p / (told.braking_notches or math.inf)
        )

    def pose(self, lengths: list[float]) -> None:
        """Run the guess through the stages, and set each one's terms."""
        train, start, curves, unit = self.train, self.start, self.curves, np.eye(N + 1)
        state = np.outer([start.x, start.v, *start.forces], unit[0])
        exact, wary = 1 / (1 + (train.doubt / EXACT) ** 2), self.wary()
        change = CHANGE_BY_DOUBT * train.doubt + CHANGE_BY_LATENESS * train.lateness**4
        stands, load, last_h, limit = start.halted, start.load, train.step, math.inf
        for k, h in enumerate(lengths):
            x, v = state[:2, 0].tolist()
            before = state[2] + state[3] - load * unit[0]
            notch = self.hold(k, state, h, load, stands)
            load, guess, mean_h, last_h = self.loads[k], self.guess[k], (h + last_h) / 2, h
            u = guess * unit[0] + unit[k + 1]
            end = move(state, u, load * unit[0], h, start.lags)
            after, speed = end[2] + end[3] - load * unit[0], end[1, 0]
            kind = "stands" if stands else "runs" if v > 0 else "starts"
            if kind == "stands":
                end[0], end[1] = state[0], 0
            elif speed <= 0:
                end[:2, 0] = x + (h * v * v / (2 * (v - speed)) if v > 0 else 0), 0
                if v > 0 and end[0, 0] > curves.target - NEAR:
                    kind, stands = "halts", True
                    end[0], end[1] = halt(state, u, load * unit[0], h, start.lags), 0
                    self.high[k] = min(self.high[k], max(guess, (guess + load) / 2))
            elif kind == "starts":
                end[0, 0] = max(end[0, 0], x + speed**2 / (2 * max(speed / h, after[0])))
            self.kinds.append(kind)
            self.states[k], speed = end, end[1, 0]

            rate = (u - state[2] - state[3]) / (mean_h + max(train.lags))
            self.term(CHANGE_TERM, k, rate, max(change, SLIGHTEST) * h)
            if kind == "stands":
                self.term(FORCE_TERM, k, u, SLIGHTEST, min(load - PARKING, 0))
                state = end
                continue

            here = curves.limit(x, max(end[0, 0], x) + wary)
            limit = here if x - start.x <= start.v * start.lags[0] else min(limit, here)
            square, b = min(curves.at(end[0, 0] + wary), (limit, 0.0))
            root = self.allowed[k] = math.sqrt(max(square, 0))
            s = 1 / (speed + root + 2 * CRAWL)
            error = 2 * b * s * end[0] + (speed + root) * s * end[1]
            error[0] = (speed**2 - square) * s
            both = 1 + WEIGHT_POSITION / WEIGHT_SPEED
            weight = both * STOP_TIME if kind == "halts" else (both if b > 0 else 1) * h
            self.term(TARGET_TERM, k, error, weight * FAR_OFF / max(abs(error[0]), FAR_OFF))
            self.term(CEILING_TERM, k, error, (CEILING + exact * EXACT_CEILING) * h, train.slack)

            most, firm = max(JERK_SHARE * JERK_MS3 * mean_h, notch), JERK + exact * EXACT_JERK
            if kind == "halts":
                self.term(JERK_TERM, k, -state[1] / h - before, exact * EXACT_JERK, most, -most)
                self.term(
                    FORCE_TERM, k, state[1] / h, exact * EXACT_JERK, JERK_SHARE * JERK_MS3 * h
                )
            else:
                if kind == "starts":
                    self.term(JERK_TERM, k, after, firm / mean_h, most)
                else:
                    self.term(JERK_TERM, k, after - before, firm / mean_h, most, -most)
                price = abs(decay(h, start.lags[1]) * state[3, 0]) * (speed + DRAGGING)
                self.term(FORCE_TERM, k, u, h * price / max(guess, NO_FORCE))
                self.price = price if k == 0 else self.price
            state = end


class Solver:
    """The solver finds a problem's optimum as a quadratic programme with a slack for each bound.

    Every weight has the factor λ_v, which is therefore left out.
    """

    def __init__(self) -> None:
        shapes = {
            "h": casadi.Sparsity.dense(4 * N, 4 * N),
            "a": casadi.Sparsity.dense(3 * N, 4 * N),
        }
        options: Any = {"error_on_fail": False, "daqp": {"primal_tol": 1e-8}}
        self.programme: Any = casadi.conic("problem", "daqp", shapes, options)

    def __call__(self, problem: Problem) -> Array:
        """Return the changes of the commands, which are no numbers if the solve fails."""
        root = np.sqrt(problem.weights)
        rows = (problem.values * root[:, :, None]).reshape(5 * N, N + 1)
        plain, bounded = rows[: 2 * N], rows[2 * N :]
        scale = np.maximum(root[2:], 1e-100).ravel()
        hessian, free = np.eye(4 * N), np.full(3 * N, np.inf)
        hessian[:N, :N] = plain[:, 1:].T @ plain[:, 1:] + 1e-10 * np.eye(N)
        found = self.programme(
            h=hessian,
            g=np.r_[plain[:, 1:].T @ plain[:, 0], np.zeros(3 * N)],
            a=np.hstack([bounded[:, 1:], -np.eye(3 * N)]),
            lba=problem.lower[2:].ravel() * scale - bounded[:, 0],
            uba=problem.upper[2:].ravel() * scale - bounded[:, 0],
            lbx=np.r_[problem.low - problem.guess, -free],
            ubx=np.r_[problem.high - problem.guess, free],
        )
        if not self.programme.stats()["success"]:
            return np.full(N, np.nan)
        return np.asarray(found["x"].full().ravel()[:N])
