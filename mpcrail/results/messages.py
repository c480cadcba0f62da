"""What happened to a train, in words."""

from mpcrail.assembly.assembly import Assembly
from plant.physics.dynamics import KMH
from plant.simulator.simulator import Simulator
from plant.train.journey import is_overruled
from plant.train.state import NOBODY, Brake, Event, Kind, Status

LONGEST_CIRCLE = 50  # that a message spells out


def why_unfinished(assembly: Assembly, plant: Simulator, number: int, status: Status) -> str:
    train = plant.trains[number]
    place = f"at {train.motion.position:.1f} m" if train.on_track else "off the track"
    short = min(train.journey.goal, train.authority.end) - train.motion.position
    stands = train.on_track and train.motion.speed == 0.0 and short > 0.0
    bound_for_stop = train.journey.goal <= train.authority.end
    if status == Status.TIMED_OUT and stands and bound_for_stop and is_overruled(train):
        return f"ATP held it {short:.1f} m from a stop"
    if status == Status.TIMED_OUT:
        cause = "a deadlock ended the run" if plant.deadlocked else "time ran out"
        return f"was {place} when {cause}"
    if train.authority.blocker == NOBODY:
        ruled = any(hold.service == number for hold in assembly.holds)
        cause = "under a rule that nothing lifts" if ruled else "for a way that locks nobody in"
        return f"waits {place} {cause}"
    blocker = train.authority.blocker
    if blocker >= len(plant.trains):
        owner = assembly.scenario.trains[plant.owners[blocker]].id
        return f"waits {place} for what {owner!r} left behind"
    chain = [number]
    while status == Status.DEADLOCKED and len(chain) <= LONGEST_CIRCLE:
        chain.append(int(plant.trains[chain[-1]].authority.blocker))
        if chain[-1] == number:
            return f"waits {place} in a circle: " + " waits for ".join(
                repr(assembly.scenario.trains[n].id) for n in chain
            )
        if not 0 <= chain[-1] < len(plant.trains):
            break
    return f"waits {place} for {assembly.scenario.trains[train.authority.blocker].id!r}"


def describe(assembly: Assembly, event: Event) -> str:
    place = f"at {event.position:.1f} m"
    match event.kind:
        case Kind.PASS:
            return assembly.point_names[event.mark]
        case Kind.STALL if (
            assembly.services[event.train].route.condition("neutral").at(event.position)
        ):
            return f"stalled {place}: it has come to rest in a neutral section"
        case Kind.STALL:
            return f"stalled {place}: it lacks {event.force_lacking / 1e3:.1f} kN to start"
        case Kind.COLLISION if event.other_train == NOBODY:
            return "ran away beyond its end, since its brakes cannot stop it"
        case Kind.COLLISION:
            other = assembly.scenario.trains[event.other_train].id
            return f"collided with {other!r} {place} at {event.closing_speed / KMH:.1f} km/h"
        case Kind.OVERSPEED:
            speed, limit = event.speed / KMH, event.limit / KMH
            return f"ran {speed:.1f} km/h {place}, where the limit is {limit:g}"
        case Kind.SIGNAL_PASSED_AT_DANGER:
            return f"overran its authority {place}"
        case Kind.MISSED_STOP:
            return f"missed its stop at {assembly.calls[event.stop][0]:g} m"
        case Kind.COUPLER_OVERLOAD:
            kind = "tension" if event.force > 0 else "compression"
            force = f"{abs(event.force) / 1e3:.0f} kN of {kind}"
            return f"joint {event.joint} passed its limit {place}, with {force}"
        case Kind.TRAIN_SPLIT:
            return f"split {place}, and left {event.length:.1f} m behind"
        case Kind.FAULT:
            how = "dead" if event.brake == Brake.NONE else "by its emergency brake"
            return f"stopped {how} {place}"
        case Kind.ATP_INTERVENTION if event.brake != Brake.NONE:
            return f"{Brake(event.brake).name.lower()} brake"
    return ""


def few(messages: list[str]) -> list[str]:
    if len(messages) <= 3:
        return messages
    return [messages[0], f"{len(messages) - 2} more in the events", messages[-1]]
