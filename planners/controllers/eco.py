"""`eco`: the MPC follows the energy-optimal plan, and plans again when that no longer fits."""

from dataclasses import replace
from math import inf

import numpy as np

from planners.controllers.mpc import Mpc
from planners.interface import Briefing
from planners.observation import Observation, TimingPoint
from planners.trajectory.optimal import Profile, least_energy
from planners.trajectory.pacing import points_ahead, stop_allowance
from plant.train.state import State

TOLERATED = 1.0  # s off the plan
REST = 15.0  # s between plans, but for a new command
REST_SHARE = 0.02  # or this share of the time that is left, if that is longer
CATCH_UP = 80.0  # s in which a small lateness is made good
LAG = 0.25  # s that it tends to fall behind, and cannot make good at full power
MASS_CHANGE = 0.02
LAST_METRES = 50.0  # before a stop, where a new plan could change nothing


class Eco(Mpc):
    """It takes the options of `Mpc`. Without a time at its last point, it drives like that."""

    def __init__(self, *, braking_share: float = 0.98, **options: float) -> None:
        super().__init__(braking_share=braking_share, **options)  # type: ignore[arg-type]

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        self.plan: Profile | None = None
        self.plans = 0
        self._points: tuple[TimingPoint, ...] | None = None
        self._planned, self._mass, self._period = -inf, briefing.mass_kg, briefing.step_s

    def _pace(self, o: Observation) -> float:
        late = self._lateness(o)
        stock = self._reference.configurer.model
        misfit = abs(late) > TOLERATED or abs(stock.mass / self._mass - 1) > MASS_CHANGE
        braking = o.speed_ms**2 / (2 * self._reference.configurer.approach.braking or 1.0)
        free = min(o.authority_m, o.stop_m) - o.position_m > braking + LAST_METRES
        rest = max(REST, REST_SHARE * (self.plan.time[-1] - o.time_s)) if self.plan else REST
        if o.timing_points is not self._points or (
            misfit and free and o.time_s >= self._planned + rest
        ):
            self._replan(o)
            late = self._lateness(o)
        if self.plan is None or o.position_m >= self.plan.position[-1]:
            self._reference.follow(None)
            return super()._pace(o)
        self._reference.configurer.approach.speed_factor = 1.0 + float(
            np.clip(late / CATCH_UP, -0.05, 0.05)
        )
        return inf

    def _lateness(self, o: Observation) -> float:
        if self.plan is None:
            return 0.0
        plan, position = self.plan, o.position_m + 0.05 * (o.speed_ms == 0)
        row = int(
            np.clip(np.searchsorted(plan.position, position, "right") - 1, 0, len(plan.time) - 2)
        )
        covered = max(0.0, o.position_m - plan.position[row])
        speed = np.sqrt(
            np.interp(o.position_m, plan.position[row : row + 2], plan.speed[row : row + 2] ** 2)
        )
        since = 2 * covered / max(speed + plan.speed[row], 0.1)
        return float(o.time_s + o.dwell_s - plan.leaves[row] - since)

    def _replan(self, o: Observation) -> None:
        configurer, spare = self._reference.configurer, stop_allowance(self._period) + LAG
        self._points, self._planned, self._mass = o.timing_points, o.time_s, configurer.model.mass
        ahead = [
            _with_allowance(p, spare) for p in points_ahead(o) if p.position_m > o.position_m + 0.1
        ]
        while ahead and ahead[-1].arrive_s is None:
            ahead.pop()
        if ahead:
            state = State(o.time_s + o.dwell_s, o.position_m, o.speed_ms)
            plan = least_energy(self._reference.planning_stock(), configurer.profile, state, ahead)
            self.plans += 1
            self.solver_failures += not plan.converged
        self.plan = plan if ahead and plan.converged else None
        self._reference.follow(np.array([plan.position, plan.speed**2]) if self.plan else None)


def _with_allowance(point: TimingPoint, spare: float) -> TimingPoint:
    if point.speed_ms == inf:
        return point
    earliest, arrive = (
        None if time is None else time - spare for time in (point.earliest_s, point.arrive_s)
    )
    return replace(point, earliest_s=earliest, arrive_s=arrive, dwell_s=point.dwell_s + spare)
