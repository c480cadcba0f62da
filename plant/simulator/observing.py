"""What a controller is shown of its train."""

from plant.compiled import hot_rule
from plant.simulator.world import World
from plant.train.motion import binding_restriction
from plant.train.sensors import Observed, measure
from plant.train.state import INSTANT, NOBODY, Train, rows


@hot_rule
def observe(world: World, train: Train, seen: Observed) -> None:
    authority, journey, clock = train.authority, train.journey, world.log.clock
    seen.time, seen.position, seen.speed = clock.time, train.motion.position, train.motion.speed
    seen.force, seen.applied = train.totals.impulse / clock.step, train.control.applied
    seen.overridden, train.control.overridden = train.control.overridden, False
    seen.authority, seen.authority_speed = authority.end, authority.end_speed
    seen.stop, seen.stop_speed = journey.goal, journey.goal_speed
    dwell = journey.resume - clock.time
    seen.dwell = dwell if journey.dwelling and dwell > INSTANT else 0.0
    intervals = world.line.intervals[rows(train.rating.permitted)]
    restrictions, stock = (
        world.line.restrictions[rows(train.authority.restrictions)],
        world.stocks[train.stock],
    )
    binding = binding_restriction(train, stock, intervals, restrictions)
    seen.restriction, seen.restriction_speed, seen.speed_cap = binding
    seen.authority_age = 0.0
    if train.onboard != NOBODY:
        onboard = world.onboards.units[train.onboard]
        seen.authority_age = (onboard.sensors.messages - 1 - onboard.sensors.heard) * clock.step
        seen.position, _, seen.speed = measure(onboard.sensors, train)
        seen.position -= train.motion.sway
        if not onboard.sensors.force_sensor:
            seen.force = seen.applied
        if authority.end < journey.end:  # balises make a stop exact, even one at a signal
            short = authority.end - onboard.setback
            seen.authority = max(short, journey.goal) if authority.end >= journey.goal else short
    if authority.holds and seen.dwell == 0.0:
        seen.authority, seen.authority_speed = min(seen.authority, seen.position), 0.0
