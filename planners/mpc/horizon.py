"""The stages of the horizon, and how the force in each answers the commands."""

from math import ceil, exp

from planners.mpc.identification import Actuators, response_time
from planners.mpc.problem import Problem, Stage
from plant.compiled import Table, rule
from plant.train.actuator import Orders, lagged, respond

STAGES_PER_RESPONSE = 5  # so that the default horizon sees a lag through to its end


@rule
def arrived_share(delay: float, cycle: float, now: int, first: int, last: int) -> float:
    """How much of a command, given from cycle `first` to before `last`, arrives in cycle `now`."""
    whole = int(delay / cycle)
    older = delay / cycle - whole
    return (1.0 - older) * (first <= now - whole < last) + older * (first <= now - whole - 1 < last)


@rule
def lay_out_stages(
    actuators: Actuators, problem: Problem, stages: Table[Stage], horizon: int
) -> None:
    """The horizon counts from the dead time on. The first half of the stages are one step each."""
    model, period, count = actuators.model, problem.period, len(stages)
    problem.cycle, problem.traction_delay, problem.traction_lag = (
        model.cycle,
        model.traction_delay,
        model.traction_lag,
    )
    problem.brake_delay, problem.brake_lag = model.brake_delay, model.brake_lag
    problem.split = (
        model.traction_delay != model.brake_delay or model.traction_lag != model.brake_lag
    )
    span = horizon * max(period, response_time(model) / STAGES_PER_RESPONSE)
    extra = ceil((span + max(model.traction_delay, model.brake_delay)) / period - 1e-9) - count
    later, given, before = count - count // 2, 0, period
    for k in range(count):
        stage, share = stages[k], max(0, k + 1 - count // 2) / later
        stage.steps = 1 + int(extra * share**2) - given
        given, stage.duration = given + stage.steps - 1, stage.steps * period
        stage.spacing, before = (before + stage.duration) / 2, stage.duration
        stage.first, stage.traction_reach = k, 0.0
    begins = 0
    for j in range(count):
        ends = begins + stages[j].steps * actuators.cycles
        for mode in range(2):
            delay = model.brake_delay if mode else model.traction_delay
            lag, now, force = model.brake_lag if mode else model.traction_lag, begins, 0.0
            for stage in stages[j:]:
                cycles, mean, moment = stage.steps * actuators.cycles, 0.0, 0.0
                for cycle in range(cycles):
                    wanted = arrived_share(delay, model.cycle, now + cycle, begins, ends)
                    force, acting = lagged(force, wanted, lag, model.cycle)
                    mean, moment = mean + acting, moment + acting * ((cycles - 1) / 2 - cycle)
                now += cycles
                stage.response[mode, j], stage.moments[mode, j] = (
                    mean / cycles,
                    moment * model.cycle**2,
                )
                stage.first = min(stage.first, j) if mean != 0.0 else stage.first
                stage.traction_reach += (1 - mode) * mean / cycles
        begins = ends


@rule
def commit(actuators: Actuators, stages: Table[Stage], inertia: float) -> None:
    """The forces that the commands already given will bring. A surprise fades like the brake."""
    model, now = actuators.model, 0
    traction, brake, lags = model.traction, model.brake, response_time(model) > 0.0
    surprise, fading = (
        actuators.surprise,
        exp(-model.cycle / model.brake_lag) if model.brake_lag > 0.0 else 0.0,
    )
    for stage in stages:
        cycles, mean, moment = stage.steps * actuators.cycles, 0.0, 0.0
        for cycle in range(cycles if lags else 0):
            traction, brake, force = respond(
                model, now + cycle, Orders(0.0, 0.0, 0.0), traction, brake
            )
            surprise *= fading
            mean, moment = (
                mean + force + surprise,
                moment + (force + surprise) * ((cycles - 1) / 2 - cycle),
            )
        now += cycles
        stage.committed, stage.committed_moment = (
            mean / cycles / inertia,
            moment * model.cycle**2 / inertia,
        )
