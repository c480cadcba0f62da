"""A step of many episodes, compiled: actions in, observations and rewards out."""

from enum import IntEnum
from math import inf, nan

from mpcrail.loop.seats import Loop
from mpcrail.loop.stepping import observe
from planners.configurer.rules import Configurer
from planners.interface import forces_at
from plant.compiled import Bundle, Bundles, Floats, Link, Record, Table, call, is_set, kernel, rule
from plant.physics.conditions import Interval
from plant.physics.dynamics import KWH, Stock
from plant.train.state import NOBODY, Status

SPEED, DISTANCE, TIME, AGE = 100.0, 5000.0, 1000.0, 10.0  # what 1 stands for in an observation
OWN, WITH_AHEAD = 8, 12  # numbers in one


class Phase(IntEnum):
    """What an episode does next. Python has the last two, and helps with any other that stops."""

    ACT = 0
    RUN = 1  # the loop has a request
    SCORE = 2
    OBSERVE = 3
    END = 4
    RESET = 5


class Turn(Record):
    train: int
    phase: int
    request: int
    low: float  # the force limits, as last observed
    high: float
    score: float  # so far, by these three rewards
    per_km: float
    per_kwh: float
    per_intervention: float
    next_command: float  # the time of the scenario's


class Agent(Bundle):
    turn: Turn
    loop: Loop
    configurer: Configurer
    stock: Table[Stock]
    profile: Table[Interval]
    run: Link
    find_target: Link


class Batch(Bundle):
    agents: Bundles[Agent]
    actions: Floats
    observations: Floats  # end to end
    rewards: Floats


@kernel
def step_all(batch: Batch, first: int) -> int:
    """Step the episodes from `first` on. Gives the next that needs Python, or NOBODY."""
    width = len(batch.observations) // len(batch.agents)
    for row in range(first, len(batch.agents)):
        agent = batch.agents[row]
        turn, loop = agent.turn, agent.loop
        if turn.phase == Phase.ACT:
            share = min(max(batch.actions[row], -1.0), 1.0)
            loop.duties[turn.train].given = share * (turn.high if share > 0.0 else -turn.low)
            turn.request = call(agent.run, loop, 1, nan)
            due = (
                turn.request or loop.progress.full or loop.world.log.clock.time >= turn.next_command
            )
            turn.phase = Phase.RUN.value if due else Phase.SCORE.value
        if turn.phase == Phase.SCORE:
            before, turn.score = turn.score, _score(agent)
            batch.rewards[row], turn.phase = turn.score - before, Phase.OBSERVE.value
        if turn.phase != Phase.OBSERVE:
            return row
        running = loop.world.trains[turn.train].status == Status.RUNNING
        if running and not _observe(agent, batch.observations[row * width : (row + 1) * width]):
            return row
        if not running or loop.world.log.clock.done:
            turn.phase = Phase.END.value
            return row
        turn.phase = Phase.ACT.value
    return NOBODY


@rule
def _score(agent: Agent) -> float:
    turn, train = agent.turn, agent.loop.world.trains[agent.turn.train]
    gained = turn.per_km * train.motion.position / 1e3 + turn.per_kwh * train.totals.energy / KWH
    return gained + turn.per_intervention * train.totals.interventions


@rule
def _observe(agent: Agent, out: Floats) -> bool:
    """False if the target has a need."""
    turn, loop, configurer, row = agent.turn, agent.loop, agent.configurer, 0
    while loop.world.queues.observed[row] != turn.train:
        row += 1
    observe(loop, row, configurer.cab.desk)
    turn.request = call(agent.find_target, configurer)
    if turn.request:
        return False
    seen, due = configurer.cab.desk.seen, inf
    turn.low, turn.high, opposing = forces_at(agent.stock, agent.profile, seen.position, seen.speed)
    for point in configurer.keeper.points:
        due = point.latest if due == inf and point.position >= seen.stop else due
    out[0], out[1] = seen.speed / SPEED, configurer.approach.speed / SPEED
    out[2], out[3] = configurer.approach.acceleration, (seen.authority - seen.position) / DISTANCE
    out[4], out[5] = (seen.stop - seen.position) / DISTANCE, opposing / agent.stock[0].inertia
    out[6], out[7] = (due - seen.time) / TIME, seen.dwell / TIME
    heard = loop.duties[turn.train].heard
    if len(out) == WITH_AHEAD and is_set(loop.receive) and heard.ahead.train != NOBODY:
        out[8], out[9] = (heard.ahead.rear - seen.position) / DISTANCE, heard.ahead.speed / SPEED
        out[10], out[11] = heard.ahead.acceleration, (seen.time - heard.time) / AGE
    elif len(out) == WITH_AHEAD:
        out[8], out[9], out[10], out[11] = 1.0, 1.0, 0.0, 1.0
    for column in range(len(out)):
        out[column] = min(max(out[column], -1.0), 1.0)
    return True
