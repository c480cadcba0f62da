"""The controller's model of how its commands become forces: changeover, dead time and lag."""

from math import ceil, copysign, exp
from typing import Annotated, NamedTuple

from plant.compiled import Floats, Record, hot_rule, rule
from plant.physics.dynamics import Controls
from plant.train.actuator import MEMORY
from plant.train.controls import Side, change_over

SHORTEST_LAG = 1e-4  # s: a shorter one is taken as none, which keeps the formulas finite


class Channel(Record):
    """This is the traction or the brake. Its force is positive."""

    sign: float  # of the commands that are for it
    delay: float
    lag: float
    slower_release: float  # s by which the lag is longer while the force falls
    force: float
    by_lag: float  # the force's derivatives
    by_delay: float


class Response(Record):
    traction: Channel
    brake: Channel
    cycle: float
    side: float  # these two are the changeover's `Side`
    idle: float
    commands: Annotated[Floats, (float, MEMORY)]  # a ring, of those that passed the changeover
    latest: int


class Mean(NamedTuple):
    """This is a channel's mean force over a cycle, and its derivatives."""

    force: float
    by_lag: float
    by_delay: float


@rule
def response_time(response: Response) -> float:
    """Give the time after which a change of either force has mostly come."""
    traction, brake = response.traction, response.brake
    return max(traction.delay + traction.lag, brake.delay + brake.lag)


@hot_rule
def lag_towards(channel: Channel, force: float, wanted: float) -> float:
    return max(channel.lag + channel.slower_release, 0.0) if wanted < force else channel.lag


@hot_rule
def share_left(lag: float, duration: float) -> float:
    """Give the share of a force's distance from its command that is left after a while."""
    return exp(-duration / lag) if lag >= SHORTEST_LAG else 0.0


@hot_rule
def given(response: Response, ago: float) -> float:
    """Give the command that was in force so many seconds ago."""
    return float(response.commands[(response.latest + 1 - ceil(ago / response.cycle)) % MEMORY])


@rule
def _arriving(response: Response, channel: Channel) -> float:
    """Give the mean command that reaches a channel in the latest cycle."""
    whole = int(channel.delay / response.cycle)
    older = channel.delay / response.cycle - whole
    new = max(channel.sign * response.commands[(response.latest - whole) % MEMORY], 0.0)
    old = max(channel.sign * response.commands[(response.latest - whole - 1) % MEMORY], 0.0)
    return float(new + older * (old - new))


@rule
def _follow(response: Response, channel: Channel) -> Mean:
    wanted, cycle = _arriving(response, channel), response.cycle
    lag, gap = lag_towards(channel, channel.force, wanted), channel.force - wanted
    left = share_left(lag, cycle)
    by_lag = left * (channel.by_lag + gap * cycle / lag**2) if left > 0.0 else 0.0
    fall = gap * (1.0 - left)
    mean_by_lag = (fall + lag * (channel.by_lag - by_lag)) / cycle
    channel.force, channel.by_lag = wanted + gap * left, by_lag
    channel.by_delay = gap * left / lag if left > 0.0 else 0.0
    return Mean(wanted + lag * fall / cycle, mean_by_lag, fall / cycle)


@rule
def respond(response: Response, controls: Controls, command: float) -> tuple[Mean, Mean]:
    """Take a cycle's command, and give the traction and the braking in that cycle."""
    passed, side = change_over(
        controls, Side(response.side, response.idle), command, response.cycle
    )
    response.side, response.idle = side
    response.latest = (response.latest + 1) % MEMORY
    response.commands[response.latest] = passed
    return _follow(response, response.traction), _follow(response, response.brake)


@rule
def settle(response: Response, force: float) -> None:
    """Make it as if `force` had always been commanded."""
    for row in range(MEMORY):
        response.commands[row] = force
    response.traction.force, response.brake.force = max(force, 0.0), max(-force, 0.0)
    response.traction.by_lag = response.brake.by_lag = 0.0
    response.traction.by_delay = response.brake.by_delay = 0.0
    response.side, response.idle = 0.0 if force == 0.0 else copysign(1.0, force), 0.0
