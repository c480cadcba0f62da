"""Following a train: the speed that keeps a gap, with the leader's motion predicted.

Behind an authority that moves, that is the speed at which the braking distance and a reserve just
fill the gap. A spacing policy's gap is closed like that of a constant time gap. Either way, the
speed follows the leader's through a lag, so a dip fades from train to train.
"""

from math import ceil, inf, log, sqrt
from typing import Annotated, NamedTuple

from planners.cab import Cab, predict
from planners.nominal import Nominal
from planners.trajectory.green_wave import stopping
from plant.compiled import Floats, Record, Table, kernel, rule, table
from plant.physics.braking import BrakingPolicy
from plant.physics.conditions import Interval
from plant.physics.dynamics import Stock
from plant.train.sensors import Observed
from plant.train.state import NOBODY

SAMPLES = 48
CLOSING = 4.0  # s: the quickest that an error of the gap is made good
SMOOTHING = 8.0  # s over which the speed of an authority is averaged
APPROACH = 0.2  # m/s2: the braking with which a long gap is closed
RARE, MOST_LOST = 1e-3, 10  # it rides out so many lost messages in a row that more are this rare
Course = Annotated[Floats, (float, (2, SAMPLES))]  # positions and speeds, `interval` apart


class Curve(NamedTuple):
    """This is a squared speed at a place, and the deceleration with which that falls there."""

    square: float
    braking: float


class Following(Record):
    interval: float
    trails: bool  # the authority moves, and is predicted
    authority: Course
    spaced: bool
    rear: Course
    standstill: float
    time_gap: float
    wishes: bool  # a user's configurer gives the speeds
    wished: Course
    silence: float  # s by which the authority may be out of date
    guard: float  # s from seeing that it must brake to braking in full
    clear: bool  # it can wait a step before it brakes for the authority
    # For the lookout
    period: float
    moving: bool  # the signalling is a moving block
    leader_braking: float
    fastest: float  # that an authority is believed to move
    keeps_gap: bool  # by a spacing policy
    predicts: bool  # the authority, since the train is late or loses messages
    longest: float  # s after which a message is too old
    sent: float  # of the last authority that has come: when, how far, and its age then
    reached: float
    age: float
    authority_speed: float


@rule
def _at(course: Floats, interval: float, time: float) -> tuple[float, float]:
    row = min(int(time / interval), SAMPLES - 2)
    since = time - row * interval
    speed = course[1, row] + min(since / interval, 1.0) * (course[1, row + 1] - course[1, row])
    return course[0, row] + since * (course[1, row] + speed) / 2, speed


@rule
def reserve(following: Following) -> float:
    """Give the seconds of running that it keeps in hand, behind a predicted authority."""
    return following.guard + following.silence + following.period


@rule
def _lower(curve: Curve, speed: float, time_gap: float) -> Curve:
    """Take a speed if it is the lower one. It falls by 1 m/s for each `time_gap` metres on."""
    square = speed * abs(speed)
    return Curve(square, abs(speed) / time_gap) if square < curve.square else curve


@rule
def kept_gap(
    following: Following,
    stock: Stock,
    policy: BrakingPolicy,
    line: Table[Interval],
    state: tuple[float, float, float],
) -> Curve:
    """Give the speed that the gaps allow, near a time from now, a position and a speed."""
    (time, position, speed), curve = state, Curve(inf, 0.0)
    if following.wishes:
        curve = _lower(curve, _at(following.wished, following.interval, time)[1], inf)
    if following.trails:
        end, kept = _at(following.authority, following.interval, time)[0], reserve(following)
        distance, slope = stopping(stock, policy, line, position, speed)
        spare = end - position - distance - speed * kept
        curve = _lower(curve, speed + spare / (slope + kept), slope + kept)
    if following.spaced:
        rear, pace = _at(following.rear, following.interval, time)
        spare = rear - position - following.standstill - following.time_gap * pace
        closes_in = max(following.time_gap, CLOSING, sqrt(abs(spare) / (2.0 * APPROACH)))
        curve = _lower(curve, pace + spare / closes_in, closes_in)
    return curve


def first_following(nominal: Nominal) -> Following:
    known, period, signalling = nominal.imperfections, nominal.period, nominal.signalling
    following = table(Following, 1, interval=max(period, 1.0), period=period, sent=-inf, age=inf)
    following["standstill"], following["time_gap"] = nominal.spacing or (0.0, 0.0)
    following["moving"], following["leader_braking"] = signalling.moving, signalling.leader_braking
    following["fastest"], following["keeps_gap"] = 3.0 * nominal.max_speed, bool(nominal.spacing)
    lost = ceil(log(RARE) / log(known.radio_loss) - 1e-9) if known.radio_loss else 0
    following["silence"] = known.radio_delay + min(lost, MOST_LOST) * period
    following["longest"] = known.radio_delay + (MOST_LOST + 1) * period
    following["predicts"] = known.response > 0.0 or known.radio_loss > 0.0 or bool(nominal.spacing)
    return following[0]


def preview_of(following: Following) -> float:
    """The seconds of the leader's plan that `look_out` reads."""
    reads = following.keeps_gap or (following.moving and following.predicts)
    return SAMPLES * following.interval if reads else 0.0


@rule
def _hear(following: Following, seen: Observed) -> None:
    """Learn how fast the authority moves, and of losses that it was not told of."""
    sent = seen.time - seen.authority_age
    if sent > following.sent + following.period / 2:
        pace = (seen.authority - following.reached) / (sent - following.sent)
        steady = following.moving and pace < following.fastest and seen.authority_speed == 0.0
        share = 1.0
        if following.authority_speed > 0.0:  # the last alone would carry each swing on too far
            share = min((sent - following.sent) / SMOOTHING, 1.0)
        following.authority_speed += share * (pace - following.authority_speed)
        if not (steady and pace > 0.0):
            following.authority_speed = 0.0
        following.sent, following.reached, following.age = sent, seen.authority, seen.authority_age
    elif seen.authority_age > following.age and following.authority_speed > 0.0:
        following.silence = max(following.silence, min(seen.authority_age, following.longest))
        following.predicts = True


@kernel
def look_out(following: Following, cab: Cab) -> int:
    """Turn the messages that a train gets into the courses of the authority and the rear ahead."""
    seen, ahead, authority = cab.desk.seen, cab.desk.ahead, following.authority
    _hear(following, seen)
    heard = seen.authority_age <= following.longest
    following.trails = following.predicts and heard and following.authority_speed > 0.0
    following.spaced = False
    moves = ahead.train != NOBODY and heard and ahead.speed > 0.0
    if moves and (following.trails or following.keeps_gap):
        before = 0.0
        for k in range(SAMPLES):
            rear, speed = predict(ahead, cab.plan, seen.time + following.interval * k)
            braking = (speed**2 - ahead.speed**2) / (2.0 * following.leader_braking)
            following.rear[0, k], following.rear[1, k] = rear, speed
            authority[0, k], authority[1, k] = seen.authority + rear - ahead.rear + braking, speed
            if k > 0:
                authority[1, k - 1] += (braking - before) / following.interval
            before = braking
        following.spaced = following.keeps_gap and following.rear[0, 0] < ahead.leaves
    elif following.trails:
        for k in range(SAMPLES):
            elapsed = seen.authority_age + following.interval * k
            authority[0, k] = seen.authority + following.authority_speed * elapsed
            authority[1, k] = following.authority_speed
    return 0
