"""Least squares over the stages of a linear system, in a time that is linear in their number.

There are four states and one input, all as deviations from a guess. A term costs half the square
of how far its value lies outside its bounds, times its weight on that side. So the cost is convex,
and made of quadratic pieces. Each Levenberg-Marquardt step minimises one such piece by a Riccati
recursion. The solver knows nothing of trains.
"""

from math import copysign, isfinite
from typing import Annotated

from plant.compiled import Bundle, Floats, Record, Table, hot_rule, kernel, rule

STATES = 4
TERMS = 6  # in a stage
MAX_ITERATIONS = 200
DAMPING = 1e-9  # it keeps an input that no term feels where it is
WHOLE_STEPS = 8  # are taken at first, which is mostly quickest; later steps never raise the cost
LINE_STEPS = 40  # at most, in the search along a step
TOLERANCE = 1e-5  # on the slope of a term that has been held to the wrong side of its bound

Four = tuple[float, float, float, float]
Five = tuple[float, float, float, float, float]


class Stage(Record):
    """The five variables of a stage are the states at its start, and its input."""

    effects: Annotated[Floats, (float, (STATES + 1, STATES))]  # of each, on the next states
    factors: Annotated[Floats, (float, (TERMS, STATES + 1))]  # of each, in each term
    guessed: Annotated[Floats, (float, TERMS)]  # each term's value at the guess
    low: Annotated[Floats, (float, TERMS)]
    high: Annotated[Floats, (float, TERMS)]
    weight_below: Annotated[Floats, (float, TERMS)]
    weight_above: Annotated[Floats, (float, TERMS)]
    # The solution so far
    side: Annotated[Floats, (float, TERMS)]  # the bound that each is held to: -1, 1, or 0 for none
    value: Annotated[Floats, (float, TERMS)]
    input: float
    reached: Annotated[Floats, (float, STATES)]  # the states at its end
    # The solver's own
    gains: Annotated[Floats, (float, STATES + 1)]  # of the input, on the states and on nothing
    last_value: Annotated[Floats, (float, TERMS)]
    last_input: float


class Outcome(Record):
    converged: bool
    cost: float
    iterations: int


class Programme(Bundle):
    stages: Table[Stage]
    outcome: Outcome


@hot_rule
def _dot(a: Four, b: Four) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@hot_rule
def _plus(a: Five, share: float, b: Five) -> Five:
    first, second, third = a[0] + share * b[0], a[1] + share * b[1], a[2] + share * b[2]
    return first, second, third, a[3] + share * b[3], a[4] + share * b[4]


@hot_rule
def _states_of(a: Five) -> Four:
    return a[0], a[1], a[2], a[3]


@hot_rule
def _effect(stage: Stage, variable: int) -> Four:
    effects = stage.effects
    return effects[variable, 0], effects[variable, 1], effects[variable, 2], effects[variable, 3]


@hot_rule
def _factors(stage: Stage, term: int) -> Five:
    each = stage.factors
    return each[term, 0], each[term, 1], each[term, 2], each[term, 3], each[term, 4]


@hot_rule
def _by_variables(stage: Stage, slope: Four) -> Five:
    """Turn a slope by the next states into one by the stage's variables."""
    return (
        _dot(_effect(stage, 0), slope),
        _dot(_effect(stage, 1), slope),
        _dot(_effect(stage, 2), slope),
        _dot(_effect(stage, 3), slope),
        _dot(_effect(stage, 4), slope),
    )


@hot_rule
def _curvature_row(stage: Stage, later: tuple[Four, Four, Four, Four], variable: int) -> Five:
    """Give a row of the curvature that the later stages put on this one's variables."""
    moved = _effect(stage, variable)
    slope = (
        _dot(later[0], moved),
        _dot(later[1], moved),
        _dot(later[2], moved),
        _dot(later[3], moved),
    )
    return _by_variables(stage, slope)


@hot_rule
def _upper(a: Four, b: Four, c: Four, d: Four) -> tuple[Four, Four, Four, Four]:
    """Mirror the upper half of a symmetric matrix, so that the lower is never worked out."""
    return a, (a[1], b[1], b[2], b[3]), (a[2], b[2], c[2], c[3]), (a[3], b[3], c[3], d[3])


@hot_rule
def excess(stage: Stage, term: int, value: float) -> float:
    """Give how far a value lies above a term's upper bound, or less than 0 below its lower one."""
    return float(value - min(max(value, stage.low[term]), stage.high[term]))


@hot_rule
def _weight(stage: Stage, term: int, side: float) -> float:
    weight = stage.weight_above[term] if side > 0.0 else stage.weight_below[term]
    return float(weight) if side != 0.0 else 0.0


@hot_rule
def _held(stage: Stage, term: int) -> tuple[float, float]:
    """Give the weight and the bound on the side that a term is held to."""
    side = stage.side[term]
    return _weight(stage, term, side), float(stage.high[term] if side > 0.0 else stage.low[term])


@rule
def _backward_pass(stages: Table[Stage]) -> None:
    """Find each stage's best input as a law of its states, with each term held to its side."""
    zero = (0.0, 0.0, 0.0, 0.0)
    curvature, slope = (zero, zero, zero, zero), zero  # of the cost to come, by the states
    for row in range(len(stages) - 1, -1, -1):
        stage = stages[row]
        first, second = _curvature_row(stage, curvature, 0), _curvature_row(stage, curvature, 1)
        third, fourth = _curvature_row(stage, curvature, 2), _curvature_row(stage, curvature, 3)
        by_input, gradient = _curvature_row(stage, curvature, 4), _by_variables(stage, slope)
        for term in range(TERMS):
            if stage.side[term] != 0.0:
                each, (weight, bound) = _factors(stage, term), _held(stage, term)
                gradient = _plus(gradient, weight * (stage.guessed[term] - bound), each)
                first = _plus(first, weight * each[0], each)
                second = _plus(second, weight * each[1], each)
                third = _plus(third, weight * each[2], each)
                fourth = _plus(fourth, weight * each[3], each)
                by_input = _plus(by_input, weight * each[4], each)
        share = -1.0 / (by_input[4] + DAMPING)
        for state in range(STATES):
            stage.gains[state] = share * by_input[state]
        stage.gains[STATES] = share * gradient[4]
        curvature = _upper(
            _states_of(_plus(first, share * by_input[0], by_input)),
            _states_of(_plus(second, share * by_input[1], by_input)),
            _states_of(_plus(third, share * by_input[2], by_input)),
            _states_of(_plus(fourth, share * by_input[3], by_input)),
        )
        slope = _states_of(_plus(gradient, share * gradient[4], by_input))


@hot_rule
def _after(stage: Stage, states: Four, state: int) -> float:
    effects = stage.effects
    by_states = (effects[0, state], effects[1, state], effects[2, state], effects[3, state])
    stage.reached[state] = reached = _dot(by_states, states) + effects[4, state] * stage.input
    return float(reached)


@rule
def _forward_pass(stages: Table[Stage], by_laws: bool) -> tuple[float, bool]:
    """Follow the laws, or else the inputs as they are, and give each term the side that it is on.

    Give the cost, and whether each term was held to that side, which makes a law's end the optimum.
    """
    states, cost, settled = (0.0, 0.0, 0.0, 0.0), 0.0, True
    for stage in stages:
        if by_laws:
            gains = stage.gains
            stage.input = _dot((gains[0], gains[1], gains[2], gains[3]), states) + gains[STATES]
        for term in range(TERMS):
            each, (weight, bound) = _factors(stage, term), _held(stage, term)
            value = stage.guessed[term] + _dot(_states_of(each), states) + each[4] * stage.input
            beyond = excess(stage, term, value)
            pull = _weight(stage, term, beyond) * beyond
            stage.value[term], cost = value, cost + pull * beyond
            if abs(pull - weight * (value - bound)) > TOLERANCE:
                stage.side[term], settled = 0.0 if pull == 0.0 else copysign(1.0, pull), False
        states = (
            _after(stage, states, 0),
            _after(stage, states, 1),
            _after(stage, states, 2),
            _after(stage, states, 3),
        )
    return cost / 2, settled


@rule
def _best_share(stages: Table[Stage]) -> float:
    """Find the share of the last step that costs least, by Newton's method within a bracket."""
    low, high, share = 0.0, 1.0, 0.0
    for _ in range(LINE_STEPS):
        slope = curvature = 0.0
        for stage in stages:
            for term in range(TERMS):
                step = stage.value[term] - stage.last_value[term]
                beyond = excess(stage, term, stage.last_value[term] + share * step)
                weight = _weight(stage, term, beyond)
                slope, curvature = slope + weight * beyond * step, curvature + weight * step**2
        low, high = (share, high) if slope <= 0.0 else (low, share)
        better = min(share - slope / (curvature + DAMPING), 1.0)
        if abs(better - share) <= DAMPING * share:
            break
        share = better if low < better < high or better == high == 1.0 else (low + high) / 2
    return share


@rule
def _damped_step(stages: Table[Stage]) -> tuple[float, bool]:
    """Follow the laws only as far as the cost falls."""
    for stage in stages:
        stage.last_input = stage.input
        for term in range(TERMS):
            stage.last_value[term] = stage.value[term]
    cost, settled = _forward_pass(stages, True)
    if settled:
        return cost, True
    share = _best_share(stages)
    for stage in stages:
        stage.input = stage.last_input + share * (stage.input - stage.last_input)
    return _forward_pass(stages, False)[0], False


@kernel
def solve(programme: Programme, most_iterations: int) -> int:
    """Move the stages to the optimum. The sides that they come with are a guess at its sides."""
    stages, outcome = programme.stages, programme.outcome
    for iteration in range(1, most_iterations + 1):
        _backward_pass(stages)
        if iteration <= WHOLE_STEPS:
            cost, settled = _forward_pass(stages, True)
        else:
            cost, settled = _damped_step(stages)
        outcome.converged = settled and isfinite(cost)
        outcome.cost, outcome.iterations = cost, iteration
        if settled or not isfinite(cost):
            break
    return 0


@kernel
def evaluate(programme: Programme) -> int:
    """Work out the values, the states and the cost that the stages' inputs lead to."""
    programme.outcome.cost = _forward_pass(programme.stages, False)[0]
    return 0
