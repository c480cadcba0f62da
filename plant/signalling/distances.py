"""The lengths of line that the signalling reckons with for a train."""

from plant.compiled import hot_rule, rule
from plant.physics.braking import steady_distance
from plant.signalling.interlocking import TOLERANCE
from plant.train.state import Train

PREVIEW = 30.0  # s: controllers brake gently and plan ahead, so their trains claim further


@hot_rule
def braking_distance(train: Train, speed: float) -> float:
    return steady_distance(speed, train.rating.weakest_braking)


@hot_rule
def stopping_distance(train: Train, step: float) -> float:
    """How much clear line lets the train run unhindered through the next step."""
    gain = train.rating.top_acceleration * (step + train.rating.radio_delay)
    speed = train.motion.speed + gain + train.rating.overshoot
    braking = braking_distance(train, speed)
    reacting = train.rating.setback + speed * (step + train.rating.reaction)
    return reacting + (1.5 * braking + speed * PREVIEW if train.controlled else braking)


@rule
def entry_distance(train: Train) -> float:
    """The room to stop in, for a train that comes onto the line at a steady speed."""
    speed, rating = train.motion.speed, train.rating
    return braking_distance(train, speed) + speed * rating.reaction + rating.setback * (speed > 0.0)


@rule
def slowing_distance(train: Train, speed: float) -> float:
    """The room in which the train can surely come down to `speed`, whatever it is doing."""
    rating, peak = train.rating, train.motion.speed + train.rating.overshoot
    reacting = train.motion.speed * rating.reaction
    if peak <= speed:
        return reacting
    return (
        reacting + rating.setback + braking_distance(train, peak) - braking_distance(train, speed)
    )


@hot_rule
def trailing_length(train: Train) -> float:
    """Give how far behind its head a train keeps the line."""
    return max(train.length, 2 * TOLERANCE)


@hot_rule
def standing_length(train: Train) -> float:
    """Give how far behind the place at which it is to stand a train may keep the line."""
    return trailing_length(train) + train.rating.shortfall


@hot_rule
def known_rear(train: Train) -> float:
    """Give the place that the trackside knows a train's rear to have passed."""
    return train.report.rear if train.reports else train.motion.position - train.length


@hot_rule
def known_speed(train: Train) -> float:
    """Give the speed that a train surely had when its rear was there."""
    return train.report.speed if train.reports else train.motion.speed


@hot_rule
def cleared_to(train: Train) -> float:
    """Give the place up to which a train has given the line back."""
    return known_rear(train) - (trailing_length(train) - train.length)
