"""Following a train: the acceleration that keeps a gap, with the leader's motion predicted.

Both gaps, to the authority and by the spacing policy, are kept by the constant-time-gap law
a = (u - v + CLOSING * error) / h. The speed then follows the leader's, u, through a lag of h, so
a dip fades from train to train. Towards the authority, h is the slope of the braking distance.
"""

from math import ceil, inf, log, sqrt
from typing import Annotated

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
CLOSING = 0.15  # per s
APPROACH = 0.2  # m/s2: the braking with which a long gap is closed
RARE, MOST_LOST = 1e-3, 10  # it rides out so many lost messages in a row that more are this rare
Course = Annotated[Floats, (float, (2, SAMPLES))]  # positions and speeds, `interval` apart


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
def reserve(following: Following, period: float) -> float:
    """The seconds of running that it keeps in hand, behind a predicted authority."""
    return following.guard + following.silence + period


@rule
def following_acceleration(
    following: Following,
    stock: Stock,
    policy: BrakingPolicy,
    line: Table[Interval],
    period: float,
    state: tuple[float, float, float],
) -> float:
    """The most that the gaps allow, at a time from now, a position and a speed."""
    (time, position, speed), wanted, closing = state, inf, min(CLOSING, 0.4 / period)
    if following.wishes:
        wanted = (_at(following.wished, following.interval, time + period)[1] - speed) / period
    if following.trails:
        end, pace = _at(following.authority, following.interval, time)
        (distance, slope), kept = (
            stopping(stock, policy, line, position, speed),
            reserve(following, period),
        )
        error = end - position - distance - speed * kept
        wanted = min(wanted, (pace - speed + closing * error) / (slope + kept))
    if following.spaced:
        rear, pace = _at(following.rear, following.interval, time)
        error = rear - position - following.standstill - following.time_gap * speed
        closes = min(closing * error, sqrt(2.0 * APPROACH * abs(error)))
        wanted = min(wanted, (pace - speed + closes) / max(following.time_gap, period))
    return wanted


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
        following.authority_speed = pace if steady else 0.0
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
