"""Following a train: the acceleration that keeps a gap, with the leader's motion predicted.

Both gaps, to the authority and by the spacing policy, are kept by the constant-time-gap law
a = (u - v + CLOSING * error) / h. The speed then follows the leader's, u, through a lag of h, so
a dip fades from train to train. Towards the authority, h is the slope of the braking distance.
"""

from math import ceil, inf, log, sqrt
from typing import Annotated

import numpy as np

from planners.nominal import Nominal
from planners.observation import Observation
from planners.trajectory.green_wave import stopping
from plant.compiled import Floats, Record, Table, rule
from plant.physics.dynamics import Stock
from plant.physics.track import Interval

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
        (distance, slope), kept = stopping(stock, line, position, speed), reserve(following, period)
        error = end - position - distance - speed * kept
        wanted = min(wanted, (pace - speed + closing * error) / (slope + kept))
    if following.spaced:
        rear, pace = _at(following.rear, following.interval, time)
        error = rear - position - following.standstill - following.time_gap * speed
        closes = min(closing * error, sqrt(2.0 * APPROACH * abs(error)))
        wanted = min(wanted, (pace - speed + closes) / max(following.time_gap, period))
    return wanted


class Lookout:
    """Turns the messages that a train gets into its `Following`."""

    def __init__(self, nominal: Nominal, following: Following) -> None:
        known, self._period = nominal.imperfections, nominal.period
        self._nominal, self._following = nominal, following
        following.interval = max(nominal.period, 1.0)
        self.times = following.interval * np.arange(SAMPLES)
        following.standstill, following.time_gap = nominal.spacing or (0.0, 0.0)
        lost = ceil(log(RARE) / log(known.radio_loss) - 1e-9) if known.radio_loss else 0
        following.silence = known.radio_delay + min(lost, MOST_LOST) * nominal.period
        self._longest = known.radio_delay + (MOST_LOST + 1) * nominal.period
        self._predicts = known.response > 0.0 or known.radio_loss > 0.0 or bool(nominal.spacing)
        self._sent, self._authority, self._age = -inf, 0.0, inf
        self.authority_speed = 0.0
        self.needed = nominal.signalling.moving or bool(nominal.spacing)

    def _hear(self, seen: Observation) -> None:
        """Learn how fast the authority moves, and of losses that it was not told of."""
        sent, following = seen.time_s - seen.authority_age_s, self._following
        if sent > self._sent + self._period / 2:
            pace = (seen.authority_m - self._authority) / (sent - self._sent)
            steady = self._nominal.signalling.moving and pace < 3.0 * self._nominal.max_speed
            self.authority_speed = pace if steady and seen.authority_speed_ms == 0.0 else 0.0
            self._sent, self._authority, self._age = sent, seen.authority_m, seen.authority_age_s
        elif seen.authority_age_s > self._age and self.authority_speed > 0.0:
            following.silence = max(following.silence, min(seen.authority_age_s, self._longest))
            self._predicts = True

    def look(self, seen: Observation) -> None:
        self._hear(seen)
        following, ahead = self._following, seen.ahead
        heard = seen.authority_age_s <= self._longest
        following.trails = trails = self._predicts and heard and self.authority_speed > 0.0
        following.spaced = False
        if ahead and heard and ahead.speed_ms > 0.0 and (trails or self._nominal.spacing):
            rears, speeds = following.rear[:] = ahead.predict(seen.time_s + self.times)
            following.spaced = bool(self._nominal.spacing) and rears[0] < ahead.leaves_m
            stopping = (speeds**2 - ahead.speed_ms**2) / (
                2.0 * self._nominal.signalling.leader_braking
            )
            following.authority[0] = seen.authority_m + rears - ahead.rear_m + stopping
            following.authority[1] = speeds
            following.authority[1, :-1] += np.diff(stopping) / following.interval
        elif trails:
            elapsed = seen.authority_age_s + self.times
            following.authority[0] = seen.authority_m + self.authority_speed * elapsed
            following.authority[1] = self.authority_speed
