"""Turns the force that the MPC wants into one that the train's controls can take."""

from math import ceil, floor

from plant.compiled import rule
from plant.physics.dynamics import Controls
from plant.train.controls import ForceLimits, Handle, force_of, notches_for, setting_of
from plant.train.state import INSTANT

HYSTERESIS = 0.6  # of a notch, by which the wanted force must differ before the handle is moved
FINEST = 100  # notches: a handle that is held but has none is moved for no less than one of these


@rule
def through_notches(
    controls: Controls, handle: Handle, limits: ForceLimits, force: float, time: float, rests: bool
) -> float:
    """Move the handle only once it has been held, and only to a notch that is clearly better.

    A train that `rests` needs at least the force that is wanted, to start or to stay.
    """
    wanted, notches = setting_of(limits, force), notches_for(controls, force)
    if notches == 0 and controls.hold == 0.0:
        handle.setting = wanted
        return force
    setting = wanted
    if notches > 0:
        size = abs(wanted) * notches
        setting = (ceil(size - INSTANT) if rests else floor(size + 0.5)) / notches
        setting = setting if wanted > 0.0 else -setting
    steps = notches_for(controls, wanted + handle.setting) or FINEST
    clearly = rests or abs(wanted - handle.setting) * steps > HYSTERESIS
    if clearly and setting != handle.setting and time >= handle.moved + controls.hold - INSTANT:
        handle.setting, handle.moved = setting, time
    return force_of(limits, handle.setting)
