"""What ATP and the drivers allow for: their braking policies, and bounds on a train's motion."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

from plant.compiled import Table
from plant.physics.air import CREST
from plant.physics.braking import (
    SLIGHTEST_BRAKING,
    BrakingPolicy,
    full_braking_policy,
    full_deceleration,
)
from plant.physics.conditions import Conditions
from plant.physics.dynamics import GRAVITY, KMH, Stock, air_drag, braking_effort, resistance
from plant.physics.ground import Ground
from plant.physics.speed_steps import least_between
from plant.protection.equipment import Equipment, cycle_of
from plant.protection.etcs import T_DRIVER, Etcs, gradient_term, speed_error

SWING = 3 * KMH  # basic ATP lets a real train swing this much more round a limit
MOST_TOLERANCE = 4.5 * KMH  # but no more than this in all, to keep clear of an overspeed
MOST_OVERSPEED = 30 * KMH  # twice what ETCS tolerates: the drag at such a speed slows a train too
WHOLE_WIND = 10 * KMH  # a wind of this strength earns all of the swing
LEAST_RELEASE = 0.7  # m/s: a driver approaches a stop as if the release speed were no lower
USUAL_ACCELERATION = 1.5  # m/s2: a driver allows for no more than this while the brakes come on
SHORT_OF_EBI = 0.25  # s that an ATO keeps in hand, which is one cycle of ETCS
SPARE = 0.75  # of the time in hand is given up, to accelerate nearer a target
NOISE_SPAN = 3.0  # speed errors: the driver's reading and ATP's may differ by two, and one is spare


class Assumptions(NamedTuple):
    """This is the worst that ATP allows for, as the scenario states it."""

    brake_share: float = 1.0
    adhesion: float = inf
    traction: float = 1.0  # the true force over the commanded one
    wind: float = 0.0
    gusts: float = 0.0  # the strongest

    @property
    def strongest_wind(self) -> float:
        return abs(self.wind) + self.gusts


def _assuming(stock: Stock, assumed: Assumptions) -> Table[BrakingPolicy]:
    policy = full_braking_policy(stock)
    influences = (assumed.wind, assumed.gusts, assumed.adhesion, 1.0, assumed.brake_share)
    policy["assumes"] = (*influences, False, False)
    return policy


def atp_policy(
    stock: Stock, assumed: Assumptions, equipment: Equipment | None, step: float
) -> Table[BrakingPolicy]:
    """Give the policy of the ceiling that basic ATP keeps, or that the guard keeps beneath ETCS."""
    policy = _assuming(stock, assumed)
    if equipment and equipment.etcs is not None:
        policy["assumes"]["braking"] *= equipment.correction
        policy["assumes"]["emergency"] = True
        policy["reaction"] = 0.0
    if equipment and equipment.formation:  # cars take up a change of conditions a cycle late
        policy["reaction"] += cycle_of(step)
        policy["fade_lag"] = cycle_of(step) * full_deceleration(stock, Conditions(), 0.0, 0.0)
    return policy


def speed_tolerance(tolerance: float, assumed: Assumptions, equipment: Equipment | None) -> float:
    """Give how far above a limit basic ATP steps in. For a perfect train it is `tolerance`."""
    share = assumed.strongest_wind / WHOLE_WIND
    if equipment:
        share += equipment.share_of_allowances(equipment.imperfections)
    swing = SWING * min(share, 1.0)
    return min(tolerance + swing, max(MOST_TOLERANCE, tolerance - swing))


def braking_delay(equipment: Equipment) -> float:
    """Give the time from a need to brake, through the sensors and ATP, to the full braking."""
    known = equipment.known
    response = equipment.coarseness.changeover + known.response + known.spread
    build_up = 0.0 if equipment.etcs is None else equipment.build_up
    return known.speed_delay + max(build_up, response)


def driving_policy(
    stock: Stock,
    ground: Ground,
    assumed: Assumptions,
    equipment: Equipment | None,
    step: float,
    predictive: bool = False,
    driven: bool = True,
) -> Table[BrakingPolicy]:
    """Give the policy that keeps a driver clear of ATP.

    Under ETCS its curves lie under the permitted one. `driving_profile` fits them to each gradient.
    A `predictive` driver allows for the lags of its actuators itself. A train that is not `driven`
    by a controller is time-optimal, and late for nothing but ETCS.
    """
    policy = _assuming(stock, assumed)
    if predictive:
        policy["share"] = _share_left_by_gusts(stock, ground, assumed)
    if equipment is None:
        return policy
    driver = _Driver(stock, ground, assumed, equipment, step, predictive)
    braking, reaction = driver.allowance(min(0.0, float(ground.route.gradients.values.min())))
    policy["reaction"] = reaction
    policy["settling"] += max(equipment.known.slower_release, 0.0) / 2  # ATP does not count on it
    if equipment.etcs is None and not equipment.known.spread:
        return policy
    level, quickest = driver.allowance(0.0)
    if level > braking + 1e-9:
        policy["reaction_slope"] = (reaction - quickest) / (1 / braking - 1 / level)
    policy["steepest_braking"], policy["level_braking"] = driver.eased(braking), driver.eased(level)
    if equipment.etcs is not None:
        etcs = equipment.etcs[0]
        released = max(policy[0].approach_speed, etcs.release_speed)
        policy["approach_speed"] = driver.released(etcs) if predictive else released
        policy["cut_off"], policy["build_up"] = etcs.cut_off, etcs.build_up * etcs.target_factor
        policy["notice"], policy["etcs"] = reaction, True
        policy["automatic"] = etcs.automatic
        policy["spare"] = SPARE * _time_in_hand(etcs)
        unsupervised = replace(equipment, etcs=None, correction=1.0) if driven else None
        own = driving_policy(stock, ground, assumed, unsupervised, step, predictive)[0]
        policy["station_reaction"], policy["station_braking"] = own.reaction, own.steepest_braking
    return policy


def _time_in_hand(etcs: Etcs) -> float:
    """Give the time by which a driver keeps short of an intervention."""
    return SHORT_OF_EBI if etcs.automatic else T_DRIVER


def _share_left_by_gusts(stock: Stock, ground: Ground, assumed: Assumptions) -> float:
    """A driver who steers along a curve by feedback needs brakes in hand for a usual gust."""
    speed = min(stock.max_speed, ground.route.top_limit) / 2  # the mean of a braking
    steady, gusty = (
        air_drag(stock, Conditions(head_wind=abs(assumed.wind) + gust), speed)
        for gust in (0.0, assumed.gusts / CREST)
    )
    return 1.0 / (1.0 + (gusty - steady) / stock.inertia / stock.deceleration)


class _Driver(NamedTuple):
    """This works out the allowances of one driver on one route."""

    stock: Stock
    ground: Ground
    assumed: Assumptions
    equipment: Equipment
    step: float
    predictive: bool

    @property
    def top(self) -> float:
        return min(self.stock.max_speed, self.ground.route.top_limit)

    def released(self, etcs: Etcs) -> float:
        """Give the true speed below which the measured one is surely under the release speed."""
        return max(etcs.release_speed - self.equipment.known.speed_error, LEAST_RELEASE)

    def eased(self, braking: float) -> float:
        """A gentler curve keeps the cars' delays in hand, from half the top speed up."""
        spread = self.equipment.known.spread if self.predictive else 0.0
        return braking / (1.0 + 4.0 * braking * spread / self.top)

    def allowance(self, gradient: float) -> tuple[float, float]:
        """Give the braking that a curve may count on at a gradient, and the reaction to keep."""
        stock, assumed, equipment = self.stock, self.assumed, self.equipment
        here = Conditions(gradient, adhesion=assumed.adhesion, braking=assumed.brake_share)
        braking = strongest = full_deceleration(stock, here, 0.0, stock.max_speed)
        application, permitted = stock.application / 2, 0.0
        if equipment.etcs is not None:
            etcs = equipment.etcs[0]
            strongest, service = (
                least_between(steps, 0.0, stock.max_speed) + gradient_term(etcs, gradient)
                for steps in (etcs.safe, etcs.service)
            )
            braking = min(braking, strongest, service)
            permitted = self._permitted(etcs, max(braking, SLIGHTEST_BRAKING))
        braking = max(braking, SLIGHTEST_BRAKING)
        pull = min(strongest_acceleration(stock, gradient, 1.0, 0.0), USUAL_ACCELERATION)
        guard = self._delay() * (1.0 + pull / max(strongest, braking))
        if equipment.etcs is not None or not self.predictive:
            guard += NOISE_SPAN * equipment.known.speed_error / braking
        if equipment.etcs is not None:
            return braking, max(guard, permitted, application)
        return braking, guard + application

    def _delay(self) -> float:
        """Give the time for which the driver must expect to go on as it is, when it brakes."""
        equipment, cycle = self.equipment, cycle_of(self.step)
        if equipment.etcs is None:
            cycle *= equipment.share_of_allowances(equipment.known)
        delay = cycle + braking_delay(equipment)
        if not self.predictive:
            return delay + equipment.coarseness.hold
        uncounted = 1.0 - self.assumed.brake_share * equipment.correction  # of a brake that is on
        late = cycle if equipment.etcs is not None or equipment.formation else 0.0
        return late + uncounted * delay + equipment.known.speed_delay * (equipment.etcs is not None)

    def _permitted(self, etcs: Etcs, braking: float) -> float:
        """Give the time by which the curve that the driver keeps to lies before the braking."""
        known = self.equipment.known
        permitted, kept = max(etcs.build_up * etcs.target_factor, etcs.cut_off), _time_in_hand(etcs)
        if not etcs.automatic:
            permitted += etcs.service_build_up * etcs.target_factor * etcs.service_brake
        permitted += kept
        permitted += (speed_error(etcs, self.top) + known.speed_error) / braking + known.speed_delay
        if self.predictive:  # the way that the errors add while the brakes build up, at release
            errors = speed_error(etcs, 0.0) * etcs.build_up + known.speed_error * permitted
            permitted += max(0.0, errors / self.released(etcs) - kept / 2)
        return permitted


def strongest_acceleration(stock: Stock, descent: float, factor: float, push: float) -> float:
    """Bound the acceleration on a descent, with a `factor` on the traction and a wind's `push`."""
    force = min(stock.max_force, stock.curve_force.max() if stock.curve_rows else inf)
    return float((factor * force + push - stock.mass * GRAVITY * min(descent, 0.0)) / stock.inertia)


def strongest_push(stock: Stock, ground: Ground, wind: float) -> float:
    """Bound the force with which a wind of this strength pushes a train from behind."""
    return -air_drag(stock, Conditions(drag=1.0 + ground.extremes[0].tunnel, head_wind=-wind), 0.0)


def hardest_deceleration(
    stock: Stock, ground: Ground, wind: float, brake_factor: float = 1.0, emergency: bool = False
) -> float:
    """Bound a train's deceleration, and so any that its driver or its ATP counts on."""
    climb = ground.extremes[2]
    here = Conditions(climb.grade, 1.0 + climb.tunnel, wind)
    coasting = resistance(stock, here, stock.max_speed + MOST_OVERSPEED) / stock.inertia
    hardest = min(stock.deceleration, braking_effort(stock, here, 0.0) / stock.inertia + coasting)
    if emergency:
        hardest = max(hardest, float(stock.emergency.value.max()) + coasting)
    if brake_factor > 1.0:  # the factor acts on the whole force, and so on what holds a descent
        push = strongest_push(stock, ground, wind)
        descent = strongest_acceleration(stock, ground.extremes[0].grade, 0.0, push)
        hardest += (brake_factor - 1.0) * (hardest + descent)
    return max(hardest, coasting)
