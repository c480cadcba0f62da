"""Commands that reach a car late: by radio to a remote locomotive, and along the brake pipe."""

from plant.cars.consist import Car, Consist
from plant.compiled import Floats, rule
from plant.train.actuator import lagged
from plant.train.state import rows


@rule
def _past(ring: Floats, now: int, cycles: float) -> float:
    """What was put in so many cycles ago, linear in between."""
    whole = int(cycles)
    newer, older = ring[(now - whole) % len(ring)], ring[(now - whole - 1) % len(ring)]
    return float(newer + (cycles - whole) * (older - newer))


@rule
def _put(ring: Floats, now: int, value: float) -> None:
    """The first is as if it had always been there."""
    for row in range(now, now + 1 if now > 0 else len(ring)):
        ring[row % len(ring)] = value


@rule
def follow_late(consist: Consist, car: Car) -> None:
    """What the sharing moves between cars follows from the map, and so needs no message."""
    ring, now = consist.orders[rows(car.orders)], consist.coupling.cycles
    _put(ring, now, car.even)
    car.motor += (_past(ring, now, car.delay) - car.even) * (not consist.coupling.tripped)


@rule
def blend(consist: Consist, demand: float, part: float, cycle: float) -> float:
    """Put the train's demand for braking into the pipe, and give the electric brake's force.

    That follows as slowly as the air brake does on average. So the locomotives do not bunch the
    train, and the levels above see one brake, with one delay and one lag. The demand beyond the
    electric brake's `part` is the air brake's.
    """
    coupling = consist.coupling
    _put(consist.pipe, coupling.cycles, demand)
    wanted = min(_past(consist.pipe, coupling.cycles, coupling.blending), part)
    coupling.electric, mean = lagged(
        coupling.electric, wanted, coupling.fill_lag * (coupling.cycles > 0), cycle
    )
    return mean


@rule
def taken_over(consist: Consist, limit: float, cycle: float) -> float:
    """Give the most that the air brake may leave to an electric brake with this limit.

    The limit rises as the train slows. Air is let out faster than the electric brake follows, so
    a share that went by the limit itself would leave a gap in the braking.
    """
    coupling = consist.coupling
    lag = coupling.fill_lag * (coupling.cycles > 0)
    coupling.electric_limit = min(lagged(coupling.electric_limit, limit, lag, cycle)[0], limit)
    return coupling.electric_limit


@rule
def piped_demand(consist: Consist, car: Car) -> float:
    """The train's demand as it reaches a car. A rise travels faster than a fall."""
    pipe, now = consist.pipe, consist.coupling.cycles
    demand = max(_past(pipe, now, car.applies), _past(pipe, now, car.releases))
    for age in range(int(car.applies) + 1, int(car.releases) + 1):
        demand = max(demand, pipe[(now - age) % len(pipe)])
    return demand


@rule
def fill_cylinder(consist: Consist, car: Car, wanted: float, cycle: float) -> float:
    """Move a car's friction towards what is wanted. Gives its mean over the cycle."""
    coupling = consist.coupling
    lag = coupling.fill_lag if wanted > car.friction else coupling.release_lag
    car.friction, mean = lagged(car.friction, wanted, lag * (coupling.cycles > 0), cycle)
    return mean
