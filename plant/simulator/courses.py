"""Works out, before a run, each train's ceiling and what it can do on its route."""

from collections.abc import Hashable
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from plant.compiled import Rows, Table, TablePool, copied
from plant.physics.braking import BrakingPolicy, weakest_on
from plant.physics.conditions import Interval
from plant.physics.envelope import driving_profile, envelope
from plant.physics.ground import step_table
from plant.physics.track import UNLIMITED, widened
from plant.protection.allowances import (
    atp_policy,
    hardest_deceleration,
    speed_tolerance,
    strongest_acceleration,
    strongest_push,
)
from plant.simulator.inputs import Service, Settings


class Course(NamedTuple):
    """Services with the same stock, route, limits and equipment share these parts of a `Rating`."""

    limits: Rows
    permitted: Rows
    trip: Rows
    weakest_braking: float
    ceiling_braking: float
    hardest_braking: float
    even_curves: bool
    even_braking: bool
    top_acceleration: float
    tolerance: float
    policy: Table[BrakingPolicy]  # of the ceiling
    intervals_per_step: int


RATED = Course._fields[:-2]


class Courses:
    """This makes each course once, and puts its tables in a pool."""

    def __init__(self, settings: Settings, pool: TablePool[Interval]) -> None:
        self._settings, self._pool = settings, pool
        self._known: dict[Hashable, Course] = {}

    def of(self, service: Service) -> Course:
        s, settings = service, self._settings
        way = (id(s.stock), id(s.ground), s.max_speed, s.extra_limits, s.end)
        tolerance = speed_tolerance(settings.atp_tolerance, settings.assumed, s.equipment)
        factors = (s.traction_factor, s.brake_factor, bool(s.faults))
        key = (way, id(s.policy), s.controlled, s.sampled, tolerance, factors)
        if key not in self._known:
            self._known[key] = self._course(service, way, tolerance)
        return self._known[key]

    def _course(self, service: Service, way: Hashable, tolerance: float) -> Course:
        stock, ground, settings = service.stock[0], service.ground, self._settings
        policy = service.policy
        if service.controlled:
            policy = atp_policy(stock, settings.assumed, service.equipment, settings.step)
        limits, permitted, trip, pieces = self._ceilings(service, way, policy, tolerance)
        weakest = weakest_on(stock, service.policy[0], ground.extremes)
        by_service = copied(policy)
        by_service["assumes"]["emergency"] = False
        ceiling_braking = weakest_on(stock, by_service[0], ground.extremes)
        steady = policy[0].reaction == 0.0 and not policy[0].assumes.emergency
        even = steady and ceiling_braking == stock.deceleration
        wind = settings.assumed.strongest_wind
        push = strongest_push(stock, ground, wind) if wind else 0.0
        emergency = service.controlled and settings.etcs
        travel = 2 * max(service.max_speed, service.start_speed) * settings.step
        crossed = pieces["start"].searchsorted(pieces["start"] + travel) - np.arange(len(pieces))
        return Course(
            limits=limits,
            permitted=permitted,
            trip=trip,
            weakest_braking=weakest,
            ceiling_braking=ceiling_braking,
            hardest_braking=hardest_deceleration(
                stock, ground, wind, service.brake_factor, emergency
            ),
            even_curves=even,
            even_braking=even and _is_as_assumed(service),
            top_acceleration=strongest_acceleration(
                stock, ground.extremes[0].grade, service.traction_factor, push
            ),
            tolerance=tolerance,
            policy=policy,
            intervals_per_step=int(crossed.max()),
        )

    def _ceilings(
        self, service: Service, way: Hashable, policies: Table[BrakingPolicy], tolerance: float
    ) -> tuple[Rows, Rows, Rows, Table[Interval]]:
        """Give the rows of the limits, of their envelope and of ATP's; and the first envelope."""
        stock, policy, ground, pool = service.stock[0], policies[0], service.ground, self._pool
        limits = ground.route.limits_for(stock.length, service.max_speed, service.extra_limits)
        true_limits = pool.add((way, "limits"), partial(step_table, limits, "limit"))[0]
        early = 0.0 if service.controlled else policy.reaction + policy.settling
        if early > 0.0:
            limits = widened(limits, limits.values * early)
        intervals, key = (
            driving_profile(stock, policy, ground, limits),
            (way, policies.tobytes(), early),
        )

        def tripping() -> Table[Interval]:
            if self._settings.etcs:  # which keeps the limits itself
                return ground.profile(UNLIMITED)
            raised = copied(intervals)
            raised["limit"] += tolerance
            pieces = envelope(stock, policy, raised, service.end)
            pieces["limit"] -= tolerance
            return pieces

        permitted, pieces = pool.add(key, partial(envelope, stock, policy, intervals, service.end))
        trip = pool.add((key, tolerance), tripping)[0] if service.controlled else permitted
        return true_limits, permitted, trip, pieces


def _is_as_assumed(service: Service) -> bool:
    """Say whether nothing that is hidden from the braking curves can weaken the brakes."""
    hidden = service.ground.extremes[0].hidden_adhesion < inf
    return not (hidden or service.faults or service.brake_factor < 1.0)
