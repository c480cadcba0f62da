"""The driver's controls: notches that are held, and a pause between traction and braking."""

from math import floor
from typing import NamedTuple

from plant.compiled import Record, rule
from plant.physics.dynamics import Controls
from plant.train.state import INSTANT

WHOLE = 1e-9  # of a notch: a command this near one is that one


class ForceLimits(NamedTuple):
    """These are the train's full braking, which is negative, and its full traction."""

    braking: float
    traction: float


class Handle(Record):
    setting: float  # the share of full traction, or of full braking if negative
    moved: float  # when


class Side(NamedTuple):
    """This says which of traction and braking was last commanded, and how long ago."""

    sign: float  # 1 or -1; or 0 if neither was
    idle: float  # s without a command since


@rule
def notches_for(controls: Controls, command: float) -> int:
    return controls.traction_notches if command > 0.0 else controls.braking_notches


@rule
def setting_of(limits: ForceLimits, command: float) -> float:
    most = limits.traction if command > 0.0 else -limits.braking
    return min(max(command / most, -1.0), 1.0) if most > 0.0 else 0.0


@rule
def force_of(limits: ForceLimits, setting: float) -> float:
    return setting * (limits.traction if setting > 0.0 else -limits.braking)


@rule
def move_handle(
    controls: Controls, handle: Handle, limits: ForceLimits, command: float, time: float
) -> float:
    """Take the nearest notch, unless the last is still held. Give that notch's force."""
    setting, notches = setting_of(limits, command), notches_for(controls, command)
    if notches > 0:
        setting = floor(setting * notches + 0.5) / notches
    if setting != handle.setting and time >= handle.moved + controls.hold - INSTANT:
        handle.setting, handle.moved = setting, time
    return force_of(limits, handle.setting)


@rule
def notch_below(controls: Controls, limits: ForceLimits, command: float) -> float:
    """Give the force of the highest notch that is no more than a command."""
    notches = notches_for(controls, command)
    if notches == 0 or command <= limits.braking:
        return command
    return force_of(limits, floor(setting_of(limits, command) * notches + WHOLE) / notches)


@rule
def change_over(controls: Controls, side: Side, command: float, cycle: float) -> tuple[float, Side]:
    """Give the mean command that passes in a cycle, and the side after that cycle."""
    if command * side.sign < 0.0:
        left = controls.changeover - side.idle
        command *= 0.0 if left > cycle - INSTANT else min(1.0 - left / cycle, 1.0)
    if command == 0.0:
        return 0.0, Side(side.sign, side.idle + cycle)
    return command, Side(1.0 if command > 0.0 else -1.0, 0.0)


@rule
def pause_before_braking(controls: Controls, side: Side) -> float:
    return max(controls.changeover - side.idle, 0.0) if side.sign > 0.0 else 0.0
