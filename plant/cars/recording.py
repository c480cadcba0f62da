"""Keeps the peaks and the history of the coupler forces, and reports an overload."""

from plant.cars.consist import Consist, Peak
from plant.compiled import rule
from plant.train.state import Kind, Log, Train, log_event

CALM = 0.8  # of the limit: below this, an overload is over


@rule
def _place(consist: Consist, joint: int) -> float:
    car = consist.cars[joint]
    return float(consist.coupling.origin + consist.travel[joint] - car.behind + car.length / 2)


@rule
def _note(peak: Peak, consist: Consist, force: float, joint: int, time: float) -> None:
    if force > peak.force:
        peak.force, peak.joint, peak.time = force, joint, time
        peak.position = _place(consist, joint)


@rule
def _outermost(one: float, other: float) -> float:
    return one if abs(one) >= abs(other) else other


@rule
def _keep_history(consist: Consist) -> None:
    """Once it is full, each two rows become one."""
    coupling, history, joints = consist.coupling, consist.history, len(consist.cars) - 1
    if coupling.cycles // coupling.stride * joints >= len(history):
        for row in range(len(history) // joints):
            for joint in range(joints):
                first = 2 * row * joints + joint
                merged = (
                    _outermost(history[first], history[first + joints])
                    if first < len(history)
                    else 0.0
                )
                history[row * joints + joint] = merged
        coupling.stride *= 2
    coupling.rows = coupling.cycles // coupling.stride + 1
    for joint in range(joints):
        at = (coupling.rows - 1) * joints + joint
        history[at] = _outermost(history[at], consist.force[joint + 1])


@rule
def record(number: int, train: Train, consist: Consist, log: Log, time: float) -> None:
    """After each cycle."""
    coupling, worst = consist.coupling, 0
    for joint in range(1, len(consist.cars)):
        _note(coupling.tension, consist, consist.highest[joint], joint, time)
        _note(coupling.compression, consist, -consist.lowest[joint], joint, time)
        worst = joint if abs(consist.force[joint]) > abs(consist.force[worst]) else worst
    force = consist.force[worst]
    for peak, sign in ((coupling.tension, 1.0), (coupling.compression, -1.0)):
        if peak.time == time and peak.force > abs(force):  # between the cycle's two ends
            force, worst = sign * peak.force, peak.joint
    if abs(force) > coupling.limit and not coupling.overloaded:
        event = log_event(log, Kind.COUPLER_OVERLOAD, time, number, train)
        event.force, event.joint, event.position = force, worst, _place(consist, worst)
    coupling.overloaded = abs(force) > coupling.limit * (CALM if coupling.overloaded else 1.0)
    if len(consist.history) > 0:
        _keep_history(consist)
    coupling.cycles += 1
