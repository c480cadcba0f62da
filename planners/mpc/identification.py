"""The controller's model of its actuators, and how it learns that they are not as it was told.

The model gets the same commands as the train. Where the measured force disagrees with it, the dead
times, lags and gains are fitted to the last seconds. A fit is taken only if it explains the data:
a slippery rail teaches nothing.
"""

from math import exp, inf, nan
from typing import Annotated

from plant.compiled import Floats, Record, Table, kernel, rule, table
from plant.protection.equipment import Imperfections, cycle_of
from plant.train.actuator import MEMORY, Actuator, actuate, settle

HISTORY = 128  # steps
WINDOW, FORGETTING = 40.0, 6.0  # s
MISFIT, MISFIT_SHARE = 0.001, 0.04  # m/s2, and of recent forces: the limits, left out, can do this
DOUBT, TRUST = 0.3, 3.0  # times its square: the error that a second's change must take away
EXPLAINED = 0.7  # of the squared error
LEAST_GAIN = 0.3
SHORTEST_LAG = 0.02  # s: a shorter one moves a stop by millimetres, so the model leaves it out
SURVEY = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0)  # s
LAGS = ("traction_delay", "traction_lag", "brake_delay", "brake_lag")


class Actuators(Record):
    model: Actuator
    trial: Actuator
    cycles: int  # in a step
    traction_gain: float  # the share of a command that comes
    brake_gain: float
    expected: float  # the mean force over the last step,
    moment: float  # and the way that its unevenness added, times the inertia
    misfit: float  # the error that is tolerated, if the last was more and a fit is due; else 0
    peak: float  # of recent forces
    surprise: float  # by how much the measured force was more
    changed: bool  # the dead times or lags
    told: Annotated[Floats, (float, len(LAGS))]
    least: Annotated[Floats, (float, len(LAGS))]  # what the train's build makes certain
    traction_prior: float  # `TRUST` in lags that it was told of, else `DOUBT`
    brake_prior: float
    steps: int  # so far
    rest: int  # steps before the next fit
    patience: int
    unsure: int  # steps for which the model's state is only a guess
    commands: Annotated[Floats, (float, HISTORY)]  # rings
    forces: Annotated[Floats, (float, HISTORY)]  # NaN where the measurement says nothing


def first_actuators(known: Imperfections, period: float) -> Table[Actuators]:
    cycle = cycle_of(period)
    actuators = table(Actuators, 1, cycles=round(period / cycle), changed=True)
    actuators["traction_gain"] = actuators["brake_gain"] = 1.0
    actuators["model"]["cycle"] = actuators["trial"]["cycle"] = cycle
    actuators["traction_prior"] = TRUST if known.traction_delay + known.traction_lag else DOUBT
    actuators["brake_prior"] = TRUST if known.brake_delay + known.brake_lag else DOUBT
    actuators["least"] = known.least_lags
    for row, name in enumerate(LAGS):
        lag = getattr(known, name)
        actuators["model"][name] = actuators["told"][0, row] = lag * (lag >= SHORTEST_LAG)
    return actuators


@rule
def response_time(model: Actuator) -> float:
    return max(model.traction_delay + model.traction_lag, model.brake_delay + model.brake_lag)


@rule
def gain_for(actuators: Actuators, command: float) -> float:
    return actuators.traction_gain if command > 0.0 else actuators.brake_gain


@rule
def _step(actuator: Actuator, cycles: int, command: float) -> tuple[float, float]:
    mean = moment = 0.0
    for cycle in range(cycles):
        force = actuate(actuator, command)
        mean, moment = mean + force, moment + force * ((cycles - 1) / 2 - cycle)
    return mean / cycles, moment * actuator.cycle**2


@rule
def restart(actuators: Actuators, force: float) -> None:
    """As if `force` had always been commanded."""
    settle(actuators.model, force)
    actuators.commands[0], actuators.forces[0], actuators.steps = force, nan, 1
    actuators.surprise = actuators.moment = 0.0


@rule
def give(actuators: Actuators, command: float) -> None:
    """Follow the command for the coming step."""
    row, effective = actuators.steps % HISTORY, command * gain_for(actuators, command)
    actuators.commands[row], actuators.forces[row], actuators.steps = (
        command,
        nan,
        actuators.steps + 1,
    )
    actuators.expected, actuators.moment = _step(actuators.model, actuators.cycles, effective)
    actuators.moment *= response_time(actuators.model) > 0.0


@rule
def compare(actuators: Actuators, force: float, low: float, high: float, inertia: float) -> None:
    """Take in the force that was measured over a step. One at its limits tells only of those."""
    actuators.surprise, actuators.rest = 0.0, actuators.rest - 1
    expected, period = actuators.expected, actuators.model.cycle * actuators.cycles
    actuators.peak = max(abs(force), actuators.peak * max(0.0, 1.0 - period / (2 * FORGETTING)))
    misfit = MISFIT * inertia + MISFIT_SHARE * actuators.peak
    if min(force, expected) >= 0.97 * high or max(force, expected) <= 0.97 * low:
        return
    if actuators.unsure > 0:
        actuators.unsure, actuators.surprise = actuators.unsure - 1, force - expected
        return
    actuators.forces[(actuators.steps - 1) % HISTORY] = force
    if abs(force - expected) <= misfit:
        return
    if force * expected > expected**2 and gain_for(actuators, force) < 1.0:  # a fault has ended
        actuators.traction_gain = actuators.brake_gain = 1.0
        for row in range(HISTORY):  # what was measured no longer holds
            actuators.forces[row] = nan
        _replay(actuators, actuators.model, False)
        return
    actuators.surprise, actuators.misfit = force - expected, misfit * (actuators.rest <= 0)


@rule
def _replay(actuators: Actuators, actuator: Actuator, refit: bool) -> tuple[float, float, float]:
    """The weighted squared error over the window, and the two gains: the present, or the best."""
    period = actuator.cycle * actuators.cycles
    first = max(0, actuators.steps - min(HISTORY, int(WINDOW / period) + 4))
    gains = (1.0, 1.0) if refit else (actuators.traction_gain, actuators.brake_gain)
    command = actuators.commands[first % HISTORY]
    settle(actuator, command * (gains[0] if command > 0.0 else gains[1]))
    squares = pull = pull_by = hold = hold_by = 0.0
    kept = exp(-period / FORGETTING)
    for step in range(first, actuators.steps):
        command, force = actuators.commands[step % HISTORY], actuators.forces[step % HISTORY]
        expected = _step(
            actuator, actuators.cycles, command * (gains[0] if command > 0.0 else gains[1])
        )[0]
        squares, pull, pull_by, hold, hold_by = (
            kept * squares,
            kept * pull,
            kept * pull_by,
            kept * hold,
            kept * hold_by,
        )
        if force == force and (first == 0 or 3 * (step - first) > actuators.steps - first):
            squares += (force - expected) ** 2
            if expected > 0.0:
                pull, pull_by = pull + expected**2, pull_by + expected * (force - expected)
            else:
                hold, hold_by = hold + expected**2, hold_by + expected * (force - expected)
    if not refit:
        return squares, gains[0], gains[1]
    lost, traction_gain = _best_gain(pull, pull_by)
    also_lost, brake_gain = _best_gain(hold, hold_by)
    return squares - lost - also_lost, traction_gain, brake_gain


@rule
def _best_gain(square: float, product: float) -> tuple[float, float]:
    """The error that a gain below 1 takes away, and that gain. Of equals, a lag is preferred."""
    loss = min(-product / square, 1.0 - LEAST_GAIN) if square > 0.0 else 0.0
    if loss <= MISFIT_SHARE:
        return 0.0, 1.0
    return 0.9 * loss * (-2.0 * product - loss * square), 1.0 - loss


@rule
def _try(actuators: Actuators, lags: tuple[float, float, float, float], unit: float) -> float:
    """The error with these dead times and lags, and a cost on their distance from the model's."""
    trial, model = actuators.trial, actuators.model
    longest = min(
        max(SURVEY[-1], max(model.traction_delay, model.brake_delay)), (MEMORY - 2) * trial.cycle
    )
    if max(lags[0], lags[2]) > longest or max(lags) > max(2.0 * SURVEY[-1], response_time(model)):
        return inf
    for row in range(len(lags)):
        if lags[row] < actuators.least[row]:
            return inf
    trial.traction_delay, trial.traction_lag, trial.brake_delay, trial.brake_lag = lags
    traction = abs(lags[0] - model.traction_delay) + abs(lags[1] - model.traction_lag)
    brake = abs(lags[2] - model.brake_delay) + abs(lags[3] - model.brake_lag)
    moved = actuators.traction_prior * traction + actuators.brake_prior * brake
    return _replay(actuators, trial, True)[0] + unit * moved


@kernel
def fit(actuators: Actuators) -> int:
    """A survey for each actuator, and then a pattern search. After a failure, it rests longer."""
    model, unit, actuators.misfit = actuators.model, (actuators.misfit / 2) ** 2, 0.0
    best = (model.traction_delay, model.traction_lag, model.brake_delay, model.brake_lag)
    least = _try(actuators, best, unit)
    before, told = _replay(actuators, actuators.trial, False)[0], actuators.told
    if sum(told) > 0.0:  # a fault that has passed may have led it astray
        lags = (told[0], told[1], told[2], told[3])
        error = _try(actuators, lags, 0.0)
        best, least = (lags, error) if error < least else (best, least)
    for brake in range(2):
        start = best
        for delay in SURVEY:
            for lag in SURVEY:
                lags = (
                    (start[0], start[1], delay, lag) if brake else (delay, lag, start[2], start[3])
                )
                error = _try(actuators, lags, unit)
                best, least = (lags, error) if error < least else (best, least)
    reach = 0.25
    for _ in range(40):
        start = best
        for move in range(18):
            delay, lag = reach * (move % 3 - 1), reach * (move // 3 % 3 - 1)
            lags = (start[0] + delay, start[1] + lag, start[2], start[3])
            if move >= 9:
                lags = (start[0], start[1], start[2] + delay, start[3] + lag)
            error = _try(actuators, lags, unit)
            best, least = (lags, error) if error < least else (best, least)
        reach = reach / 2 if best == start else reach
        if reach < 0.01:
            break
    _try(actuators, best, unit)
    after, traction_gain, brake_gain = _replay(actuators, actuators.trial, True)
    prior = actuators.traction_prior if actuators.expected > 0.0 else actuators.brake_prior
    dead = best[0] >= SURVEY[-1] > told[0] and sum(told) > 0.0  # the traction is lost, not late
    if dead or after > (1.0 - EXPLAINED) * before or before - after < prior * unit / 2:
        actuators.rest = actuators.patience = min(actuators.patience + 1, 8)
        return 0
    actuators.traction_gain, actuators.brake_gain = traction_gain, brake_gain
    model.traction_delay, model.traction_lag, model.brake_delay, model.brake_lag = best
    _replay(actuators, model, False)
    actuators.changed, actuators.patience, actuators.surprise = True, 0, 0.0
    return 0
