"""The controller bridges the dead time, solves the problem and gives the manual's "command"."""

import math

import numpy as np

import mpcrail

from .configurer import JERK_MS3, Configurer, Estimate, read_limits
from .filter import D_B, TAU_B, Array, Filter, V, X, decay
from .problem import CEILING_TERM, CRAWL, NEAR, NO_FORCE, PARKING, N, Problem, Solver, Start

ALIKE, SLIGHT, SPAN_RESPONSES, SWING, SHORTEST_SPAN = 0.05, 0.02, 4, 3.0, 2.0
TRIED, BRAKE_TEST, TEST_SPEED, PASSES, LINEAR = 0.2, 3.0, 1.5, 8, 0.05
SETTLED, FULL_BRAKE, AT_CEILING, HYSTERESIS, FAINT = 0.025, 1.5, 0.03, 0.6, 0.01
UNTOLD_TIME = 2.0
TRACTION, BRAKE = 0, 1


class Rebuilt(mpcrail.Controller):
    """This is `mpc` with its default options, as the manual describes it."""

    def start(self, briefing: mpcrail.Briefing) -> None:
        """Get ready for a run."""
        self.briefing, self.solver = briefing, Solver()
        self.kalman: Filter | None = None
        self.commands: Array = np.zeros(N)
        self.own, self.braked_s, self.notch, self.moved_s = 0.0, 0.0, 0, -math.inf
        self.untried = briefing.model.brake_delay_s + briefing.model.brake_lag_s <= TRIED

    def force(self, seen: mpcrail.Observation) -> float:
        """Return the force for the next step."""
        if self.kalman is None:
            self.kalman = Filter(self.briefing, seen)
            self.first = Estimate(self.kalman)
            margin = max(self.kalman.bound / 2, self.first.slack)
            self.limits = read_limits(self.kalman, seen.timing_points[-1].position_m, margin)
        else:
            self.kalman.update(seen, self.own)
        train, (x, v) = Estimate(self.kalman), self.kalman.state[:2].tolist()
        seen.log(estimated_speed_ms=v, mass_factor=train.inertia / self.briefing.inertia_kg)
        self.braked_s += train.step * (v > 0 and seen.applied_n < 0)
        if self.kalman.deviation(TAU_B, D_B) < TRIED or self.braked_s >= BRAKE_TEST:
            self.untried = False
        authority = seen.authority_m - UNTOLD_TIME * max(train.doubt - self.first.doubt, 0)
        curves = Configurer(train, self.limits, x, min(seen.stop_m, authority))
        load = train.mean_load(x, x, v)
        brake, pull = train.limits(load, v)
        waits = seen.dwell_s > train.delays[TRACTION] + train.lags[TRACTION]
        if v <= 0 and (curves.target - x <= SETTLED or waits):
            u = min(load - PARKING, 0)
            self.commands = np.full(N, u)
        else:
            u = self.plan(seen, train, curves)
        force = min(max(u / train.gains[TRACTION if u > 0 else BRAKE], FULL_BRAKE * brake), pull)
        self.own = train.inertia * self.handle(seen.time_s, force, brake, pull, v <= 0)
        return self.own

    def handle(self, time: float, force: float, brake: float, pull: float, rests: bool) -> float:
        """Return the force of the notch that the handle is at, if the train has notches."""
        told = self.briefing
        if not (told.traction_notches and told.braking_notches):
            return force
        up, down = pull / told.traction_notches, -brake / told.braking_notches
        wanted = max(force / (up if force > 0 else down), -told.braking_notches)
        notch = (
            int(math.copysign(math.ceil(abs(wanted) - 1e-9), wanted)) if rests else round(wanted)
        )
        free = time - self.moved_s >= told.notch_hold_s - 1e-9
        if free and notch != self.notch and (rests or abs(wanted - self.notch) > HYSTERESIS):
            self.notch, self.moved_s = notch, time
        return self.notch * (up if self.notch > 0 else down)

    def lengths(self, train: Estimate) -> list[float]:
        """Return how long each stage lasts."""
        steps = max(math.ceil(self.briefing.notch_hold_s / train.step - 1e-9), 1)
        span = SPAN_RESPONSES * train.lateness + SWING / JERK_MS3 + SHORTEST_SPAN
        more = max(math.ceil(span / train.step - 1e-9) - N * steps, 0)
        given = [int(more * (max(k - N // 2, 0) / (N - N // 2)) ** 2) for k in range(N + 1)]
        return [(steps + given[k + 1] - given[k]) * train.step for k in range(N)]

    def bridge(self, seen: mpcrail.Observation, train: Estimate, own: int, target: float) -> Start:
        """Run the estimated train on until a new command can reach this actuator."""
        kalman, step = train.kalman, train.step
        left = max(self.moved_s + self.briefing.notch_hold_s - seen.time_s, 0)
        wait = math.ceil(left / step - 1e-9) * step
        actuators, dead = (kalman.traction, kalman.brake), train.delays[own] + wait
        scales = train.gains[TRACTION] / train.inertia, -train.gains[BRAKE] / train.inertia

        def hears(k: int, time: float) -> float:
            given = time - train.delays[k]
            return actuators[k].ago(max(math.floor(-given / kalman.cycle), 0)) * (given < wait)

        x, v, time, halted = float(kalman.state[X]), float(kalman.state[V]), 0.0, False
        forces, pieces = [each.force for each in actuators], math.ceil(dead / kalman.cycle - 1e-9)
        effort = kalman.effort(v)
        for piece in range(pieces):
            h, means = dead - (pieces - 1 - piece) * kalman.cycle - time, []
            for k, lag in enumerate(train.lags):
                heard, first = hears(k, time + h / 2), forces[k]
                forces[k] = heard + (first - heard) * decay(h, lag)
                means.append(heard + lag * (first - forces[k]) / h)
            effort, dwells, time = kalman.effort(v), time + h / 2 < seen.dwell_s, time + h
            a = min(means[0], effort) * scales[0] + means[1] * scales[1]
            a -= train.mean_load(x, x + v * h, v)
            if not dwells and v + a * h > 0:
                x, v = x + v * h + a * h * h / 2, v + a * h
            elif v > 0:
                x, v = x - v * v / (2 * a), 0.0
                halted = x > target - NEAR
        forces[0] = min(forces[0], effort)
        forces, lags, other = [forces[k] * scales[k] for k in (0, 1)], list(train.lags), 1 - own
        e = max(train.delays[other] - train.delays[own], 0)
        lags[other] += e
        if e > ALIKE:
            forces[other] *= train.lags[other] / lags[other]
        if e > 0 and v > 0:
            edges = np.minimum(np.arange(math.ceil(e / kalman.cycle) + 1) * kalman.cycle, e)
            middles = (edges[1:] + edges[:-1]) / 2
            impulses = np.diff(edges) * [hears(other, dead + middle) for middle in middles]
            given, moment = float(impulses.sum()), float(impulses @ middles)
            x, v = x - moment * scales[other], max(v + given * scales[other], v / 2)
        load = train.mean_load(x - v * step, x, v)
        return Start(x, v, forces, lags, load, dead, e * (other == BRAKE), halted and v <= 0)

    def plan(self, seen: mpcrail.Observation, train: Estimate, curves: Configurer) -> float:
        """Pose and solve the problem until it has settled, and return the first command."""
        lengths, guess = self.lengths(train), self.commands.copy()
        guess[:-1] += np.diff(guess) * train.step / np.array(lengths[:-1])
        own = TRACTION if seen.applied_n > 0 else BRAKE
        start = self.bridge(seen, train, own, curves.target)
        for _ in range(PASSES):
            testing = self.untried and start.v >= TEST_SPEED
            problem = Problem(train, curves, start, lengths, guess, testing)
            change = self.solver(problem)
            if np.isnan(change).any():
                raise ArithmeticError("The quadratic programme was not solved.")
            guess, speeds = problem.guess + change, problem.states[: N // 2, 1]
            u = float(guess[0])
            settled = all(abs(speeds[:, 1:] @ change) <= LINEAR * (speeds[:, 0] + CRAWL))
            if problem.kinds[0] == "halts" and abs(change[0]) > LINEAR * abs(u - problem.loads[0]):
                settled = False
            differ = abs(train.delays[TRACTION] - train.delays[BRAKE]) > ALIKE
            if differ and abs(u) > SLIGHT and (u > 0) != (own == TRACTION):
                own, settled = 1 - own, False
                start = self.bridge(seen, train, own, curves.target)
            if settled:
                break
        self.commands, point = guess, np.r_[1, change]
        seen.log(
            setpoint_speed_ms=problem.allowed,
            predicted_position_m=problem.states[:, 0] @ point,
            predicted_speed_ms=problem.states[:, 1] @ point,
            commands_n=guess * train.inertia,
        )
        if problem.kinds[0] == "stands":
            return min(u, float(problem.loads[0]) - PARKING, 0)
        if u >= problem.high[0] - 1e-6 and problem.cap == math.inf and problem.kinds[0] != "halts":
            return math.inf
        over = (problem.values[CEILING_TERM] @ point).max() - train.slack
        if u <= problem.low[0] + 1e-6 and over > AT_CEILING:
            return -math.inf
        return 0.0 if 0 < u < NO_FORCE and problem.price > FAINT else u
